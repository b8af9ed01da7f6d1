//! What a transaction can read and another can change. Two transactions conflict when that happens to one fact.
//!
//! A fact is a hash of ids, never of slots, so it means the same in every version of the graph. A collision can
//! only cause a needless retry. Prepared transactions are stored with these hashes, so they must never change.

use std::collections::HashSet;
use std::hash::{BuildHasherDefault, Hasher};

use pleach_schema::HomeId;

use super::graph::Ident;
use super::layout::{ColumnId, IndexId, KeyId, Kind, Lane};
use crate::datum::{Datum, mix};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Fact(pub(crate) u64);

impl Fact {
    fn about(class: u64, detail: u64, element: Ident) -> Self {
        Self(mix(mix(class << 56 | (element.home.index() as u64) << 32, detail), element.number))
    }

    /// The element exists, with its type and its ends.
    pub(crate) fn exists(element: Ident) -> Self {
        Self::about(1, 0, element)
    }

    pub(crate) fn attribute(element: Ident, column: ColumnId) -> Self {
        Self::about(2, column.into(), element)
    }

    /// The element's edges in one lane.
    pub(crate) fn neighbours(element: Ident, lane: Lane) -> Self {
        Self::about(3, lane.index() as u64, element)
    }

    /// The edges of one kind from one element to another.
    pub(crate) fn pair(kind: Kind, [source, target]: [Ident; 2]) -> Self {
        Self::about(4, Self::about(4, kind.into(), source).0, target)
    }

    /// All that points at the element: its edges, and the applications that refer to it.
    pub(crate) fn incident(element: Ident) -> Self {
        Self::about(5, 0, element)
    }

    /// No application has released its reference to the element.
    pub(crate) fn kept(element: Ident) -> Self {
        Self::about(6, 0, element)
    }

    /// The set of all elements of a kind.
    pub(crate) fn members(kind: Kind) -> Self {
        Self(mix(7 << 56, kind.into()))
    }

    /// The set of all elements to which an application refers.
    pub(crate) fn referred(home: HomeId) -> Self {
        Self(mix(9 << 56, home.index() as u64))
    }

    /// Which elements have this value in an index or, without one, all that the index holds.
    pub(crate) fn indexed(index: IndexId, value: Option<&Datum>) -> Self {
        Self(mix((10 + u64::from(value.is_some())) << 56 | u64::from(index), value.map_or(0, Datum::digest)))
    }

    /// Which element has this key, if any.
    pub(crate) fn key(key: KeyId, value: &Datum) -> Self {
        Self(mix(8 << 56 | u64::from(key), value.digest()))
    }
}

#[derive(Default)]
pub(crate) struct AlreadyHashed(u64);

impl Hasher for AlreadyHashed {
    fn finish(&self) -> u64 {
        self.0
    }

    fn write(&mut self, bytes: &[u8]) {
        self.0 = bytes.iter().fold(self.0, |hash, &byte| mix(hash, byte.into()));
    }

    fn write_u64(&mut self, hash: u64) {
        self.0 = hash;
    }
}

#[derive(Clone, Debug)]
pub(crate) enum FactSet {
    Some(HashSet<Fact, BuildHasherDefault<AlreadyHashed>>),
    All,
}

impl Default for FactSet {
    fn default() -> Self {
        FactSet::Some(HashSet::default())
    }
}

impl FactSet {
    pub(crate) fn contains(&self, fact: Fact) -> bool {
        match self {
            FactSet::Some(facts) => facts.contains(&fact),
            FactSet::All => true,
        }
    }

    pub(crate) fn insert(&mut self, fact: Fact) {
        if let FactSet::Some(facts) = self {
            facts.insert(fact);
        }
    }

    pub(crate) fn len(&self) -> usize {
        match self {
            FactSet::Some(facts) => facts.len(),
            FactSet::All => usize::MAX,
        }
    }

    pub(crate) fn overlaps(&self, other: &FactSet) -> bool {
        match (self, other) {
            (FactSet::Some(a), FactSet::Some(b)) => !a.is_disjoint(b),
            _ => self.len() > 0 && other.len() > 0,
        }
    }
}
