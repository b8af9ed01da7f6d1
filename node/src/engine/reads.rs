//! What a workspace has read.

use std::sync::Arc;

use crate::limits;
use crate::store::{Fact, FactSet};

#[derive(Default)]
pub(crate) struct Reads {
    /// For a writer that will be validated: its reads so far. Otherwise nothing is recorded.
    pub(crate) facts: Option<FactSet>,
    /// The writes of prepared transactions that may yet belong into the snapshot, each with a number.
    pending: Vec<(u64, Arc<FactSet>)>,
    /// Those of `pending` that a read has met. Nothing that was read may leave until they are decided.
    pub(crate) met: Vec<u64>,
    pub(super) is_active: bool,
}

impl Reads {
    pub(crate) fn new(records: bool, pending: Vec<(u64, Arc<FactSet>)>) -> Self {
        let is_active = records || !pending.is_empty();
        Self { facts: records.then(FactSet::default), pending, met: Vec::new(), is_active }
    }

    #[inline]
    pub(crate) fn note(&mut self, fact: impl FnOnce() -> Fact) {
        if self.is_active {
            self.add(fact());
        }
    }

    #[inline(never)]
    fn add(&mut self, fact: Fact) {
        self.pending.retain(|(number, writes)| {
            self.met.extend(writes.contains(fact).then_some(*number));
            !writes.contains(fact)
        });
        if let Some(facts) = &mut self.facts {
            facts.insert(fact);
            if facts.len() > limits::TRACKED_READS {
                *facts = FactSet::All;
            }
        }
        self.is_active = self.is_exact() || !self.pending.is_empty();
    }

    /// Whether a change that is not among the reads can be told to be an increment.
    #[inline]
    pub(crate) fn is_exact(&self) -> bool {
        matches!(self.facts, Some(FactSet::Some(_)))
    }

    pub(super) fn overflow(&mut self) {
        self.facts.iter_mut().for_each(|facts| *facts = FactSet::All);
        self.is_active = !self.pending.is_empty();
    }

    pub(crate) fn has_overflowed(&self) -> bool {
        matches!(self.facts, Some(FactSet::All))
    }

    /// Watches other pending writes, after the snapshot has been renewed.
    pub(crate) fn watch(&mut self, pending: Vec<(u64, Arc<FactSet>)>) {
        self.is_active = self.is_exact() || !pending.is_empty();
        self.pending = pending;
        self.met.clear();
    }
}
