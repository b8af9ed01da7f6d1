//! Notices when commits have changed a graph enough to make its statistics stale.

use crate::store::{Graph, Kind};

/// Changes to fewer elements than this alter no plan.
const SLACK: u64 = 16;

#[derive(Default)]
pub(crate) struct Drift {
    /// It has been noticed, and nobody has acted on it yet.
    pub(crate) is_new: bool,
    /// The elements of each kind at that time, and the changes since.
    counts: Vec<u32>,
    changes: u64,
    next_look: u64,
}

impl Drift {
    pub(in crate::txn) fn note(&mut self, graph: &Graph, changes: u64) {
        self.changes = self.changes.saturating_add(changes);
        if self.changes < self.next_look {
            return;
        }
        self.next_look = self.changes.saturating_add(SLACK / 4);
        self.counts.resize(graph.layout.kinds.len(), 0);
        let counts = (0..)
            .zip(&self.counts)
            .map(|(kind, &then): (Kind, _)| [then, graph.count(kind)].map(u64::from));
        let has_moved = |[then, now]: [u64; 2]| {
            (then == 0) != (now == 0) && then.max(now) > 1 || then.abs_diff(now) > SLACK + then / 4
        };
        if counts.clone().any(has_moved)
            || self.changes > 64 * SLACK + counts.map(|it| it[1]).sum::<u64>() / 4
        {
            let counts = (0..self.counts.len())
                .map(|kind| graph.count(kind as Kind))
                .collect();
            *self = Self {
                is_new: true,
                counts,
                changes: 0,
                next_look: 0,
            };
        }
    }
}
