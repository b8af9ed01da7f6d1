//! What a transaction can read and another can change. Two transactions conflict when that happens
//! to one fact.
//!
//! A fact is known by a hash of ids, never of slots, so it means the same in every version of the
//! graph. A collision can only cause a needless retry.
//!
//! Each fact also lies in a *scope*, such as one attribute of all elements of a type. A set that
//! grows too large keeps only its scopes. So if a read and a write can share a fact, they must also
//! share a scope.
//!
//! Prepared transactions are stored with the hashes of both, so these must never change.

use std::collections::HashSet;
use std::hash::{BuildHasherDefault, Hasher};

use pleach_schema::HomeId;

use super::graph::Ident;
use super::layout::{ColumnId, IndexId, KeyId, Kind, Lane};
use crate::datum::{Datum, mix};

/// The element that a fact is about.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Subject {
    pub(crate) ident: Ident,
    pub(crate) kind: Kind,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Fact<'a> {
    /// The element exists, with its type and its ends.
    Exists(Subject),
    /// No element has this id. Only a creation changes that, and it may be of any type.
    Missing(Ident),
    Attribute(Subject, ColumnId),
    /// The element's edges in one lane.
    Neighbours(Subject, Lane),
    /// The edges of one kind from one element to another.
    Pair(Kind, [Ident; 2]),
    /// All that points at the element: its edges, and the applications that refer to it.
    Incident(Subject),
    /// No application has released its reference to the element.
    Kept(Subject),
    /// The set of all elements of a kind.
    Members(Kind),
    /// The set of all elements to which an application refers.
    Referred(HomeId),
    /// Which elements have this value in an index or, without one, all that the index holds.
    Indexed(IndexId, Option<&'a Datum>),
    /// Which element has this key, if any.
    Key(KeyId, &'a Datum),
}

/// The hash of a fact about one element. `class` tells the variants of [`Fact`] apart.
fn about(class: u64, detail: u64, element: Ident) -> u64 {
    let class_and_home = class << 56 | (element.home.index() as u64) << 32;
    mix(mix(class_and_home, detail), element.number)
}

impl Fact<'_> {
    #[inline]
    fn hash(self) -> u64 {
        match self {
            Fact::Exists(Subject { ident, .. }) | Fact::Missing(ident) => about(1, 0, ident),
            Fact::Attribute(element, column) => about(2, column.into(), element.ident),
            Fact::Neighbours(element, lane) => about(3, lane.index() as u64, element.ident),
            Fact::Pair(kind, [source, target]) => about(4, about(4, kind.into(), source), target),
            Fact::Incident(element) => about(5, 0, element.ident),
            Fact::Kept(element) => about(6, 0, element.ident),
            Fact::Members(kind) => mix(7 << 56, kind.into()),
            Fact::Key(key, value) => mix(8 << 56 | u64::from(key), value.digest()),
            Fact::Referred(home) => mix(9 << 56, home.index() as u64),
            Fact::Indexed(index, None) => mix(10 << 56 | u64::from(index), 0),
            Fact::Indexed(index, Some(value)) => mix(11 << 56 | u64::from(index), value.digest()),
        }
    }

    #[inline]
    fn scope(self) -> u64 {
        let (class, detail): (u64, u64) = match self {
            Fact::Exists(element) => (1, element.kind.into()),
            Fact::Missing(_) => (2, 0),
            Fact::Attribute(element, column) => {
                (3, u64::from(element.kind) << 32 | u64::from(column))
            }
            Fact::Members(kind) | Fact::Neighbours(_, Lane { kind, .. }) | Fact::Pair(kind, _) => {
                (4, kind.into())
            }
            Fact::Incident(element) => (5, element.kind.into()),
            Fact::Kept(element) => (6, element.kind.into()),
            Fact::Key(key, _) => (7, key.into()),
            Fact::Referred(home) => (8, home.index() as u64),
            Fact::Indexed(index, _) => (9, index.into()),
        };
        mix(class << 56, detail)
    }
}

/// Uses a key as its own hash.
#[derive(Default)]
pub(crate) struct AlreadyHashed(u64);

impl Hasher for AlreadyHashed {
    fn finish(&self) -> u64 {
        self.0
    }

    fn write(&mut self, bytes: &[u8]) {
        for &byte in bytes {
            self.0 = mix(self.0, byte.into());
        }
    }

    fn write_u64(&mut self, hash: u64) {
        self.0 = hash;
    }
}

pub(crate) type Hashes = HashSet<u64, BuildHasherDefault<AlreadyHashed>>;

/// Facts, as far as they are known. A set of which nothing is known may hold any.
#[derive(Clone, Debug)]
pub(crate) struct FactSet {
    /// Nothing once the set is *coarse*.
    pub(crate) facts: Option<Hashes>,
    /// Nothing only for a prepared transaction that was stored without them.
    pub(crate) scopes: Option<Hashes>,
}

impl Default for FactSet {
    fn default() -> Self {
        Self {
            facts: Some(Hashes::default()),
            scopes: Some(Hashes::default()),
        }
    }
}

impl FactSet {
    /// The set that may hold any fact.
    pub(crate) fn unknown() -> Self {
        Self {
            facts: None,
            scopes: None,
        }
    }

    pub(crate) fn may_contain(&self, fact: Fact) -> bool {
        match (&self.facts, &self.scopes) {
            (Some(facts), _) => facts.contains(&fact.hash()),
            (None, Some(scopes)) => scopes.contains(&fact.scope()),
            (None, None) => true,
        }
    }

    #[inline]
    pub(crate) fn insert(&mut self, fact: Fact) {
        if let Some(facts) = &mut self.facts {
            facts.insert(fact.hash());
        }
        if let Some(scopes) = &mut self.scopes {
            scopes.insert(fact.scope());
        }
    }

    /// Adds all that `other` may contain.
    pub(crate) fn extend(&mut self, other: &FactSet) {
        unite(&mut self.facts, other.facts.as_ref());
        unite(&mut self.scopes, other.scopes.as_ref());
    }

    /// Keeps only the scopes.
    pub(crate) fn coarsen(&mut self) {
        self.facts = None;
    }

    pub(crate) fn is_coarse(&self) -> bool {
        self.facts.is_none()
    }

    /// The number of facts that it lists one by one.
    pub(crate) fn listed(&self) -> usize {
        self.facts.as_ref().map_or(0, Hashes::len)
    }

    pub(crate) fn is_empty(&self) -> bool {
        let finest = self.facts.as_ref().or(self.scopes.as_ref());
        finest.is_some_and(Hashes::is_empty)
    }

    /// Whether the two may share a fact, judged at the finest level that both still have.
    pub(crate) fn overlaps(&self, other: &FactSet) -> bool {
        if let (Some(own), Some(others)) = (&self.facts, &other.facts) {
            return !own.is_disjoint(others);
        }
        if let (Some(own), Some(others)) = (&self.scopes, &other.scopes) {
            return !own.is_disjoint(others);
        }
        !self.is_empty() && !other.is_empty()
    }
}

/// A union is only known if both of its parts are.
fn unite(own: &mut Option<Hashes>, others: Option<&Hashes>) {
    match (own.as_mut(), others) {
        (Some(own), Some(others)) => own.extend(others),
        _ => *own = None,
    }
}
