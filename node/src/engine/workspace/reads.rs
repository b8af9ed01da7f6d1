//! What a workspace has read, and which prepared writes it has read over.

use std::sync::Arc;

use crate::limits::Threshold;
use crate::store::{Fact, FactSet};

#[derive(Default)]
pub(crate) struct Reads {
    /// For a writer, which will be validated: its reads so far. Otherwise nothing is recorded.
    pub(crate) facts: Option<FactSet>,
    /// The writes of prepared transactions that may yet belong into the snapshot, each with a
    /// number.
    pending: Vec<(u64, Arc<FactSet>)>,
    /// Those of `pending` that a read has met. Nothing that was read may leave until they are
    /// decided.
    pub(crate) met: Vec<u64>,
    pub(in crate::engine) is_active: bool,
}

impl Reads {
    pub(crate) fn new(records: bool, pending: Vec<(u64, Arc<FactSet>)>) -> Self {
        let is_active = records || !pending.is_empty();
        Self {
            facts: records.then(FactSet::default),
            pending,
            met: Vec::new(),
            is_active,
        }
    }

    #[inline]
    pub(crate) fn note<'a>(&mut self, fact: impl FnOnce() -> Fact<'a>) {
        if self.is_active {
            self.add(fact());
        }
    }

    #[inline(never)]
    fn add(&mut self, fact: Fact) {
        if !self.pending.is_empty() {
            let met = self
                .pending
                .extract_if(.., |(_, writes)| writes.may_contain(fact));
            self.met.extend(met.map(|(number, _)| number));
            self.is_active = self.is_recording() || !self.pending.is_empty();
        }
        if let Some(facts) = &mut self.facts {
            facts.insert(fact);
            if facts.listed() > Threshold::TrackedReads.get() {
                facts.coarsen();
            }
        }
    }

    /// Whether a change that is not among the reads can be told to be an increment.
    #[inline]
    pub(crate) fn is_recording(&self) -> bool {
        self.facts.is_some()
    }

    /// Watches other pending writes, after the snapshot has been renewed.
    pub(crate) fn watch(&mut self, pending: Vec<(u64, Arc<FactSet>)>) {
        self.is_active = self.is_recording() || !pending.is_empty();
        self.pending = pending;
        self.met.clear();
    }
}
