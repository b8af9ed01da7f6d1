//! What a sweep is asked to do, and what it has done.
//!
//! A *sweep* removes an application's edges to rows that have gone from a peer's PostgreSQL tables.

use std::collections::BTreeMap;

/// How far a sweep may go.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sweep {
    /// It removes only a few edges, to rows that are certainly gone.
    Careful,
    /// It removes every edge to a row that is not found.
    Confirmed,
}

/// The edges to rows that a sweep has not found, counted by their types.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Swept {
    /// These are gone.
    pub removed: BTreeMap<String, usize>,
    /// These are kept, since their rows may only be hidden.
    pub maybe_hidden: BTreeMap<String, usize>,
    /// These are kept, since they are too many.
    pub too_many: BTreeMap<String, usize>,
}

impl Swept {
    /// Adds the counts of the sweep of another peer.
    pub(crate) fn add(&mut self, other: Swept) {
        add_counts(&mut self.removed, other.removed);
        add_counts(&mut self.maybe_hidden, other.maybe_hidden);
        add_counts(&mut self.too_many, other.too_many);
    }
}

fn add_counts(sums: &mut BTreeMap<String, usize>, counts: BTreeMap<String, usize>) {
    for (edge_type, count) in counts {
        *sums.entry(edge_type).or_default() += count;
    }
}
