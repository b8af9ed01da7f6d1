//! What a workspace has read, and which pending writes it has read over.
//!
//! Every read of the graph that another transaction could change must be noted here. A read that is
//! missed is a write skew that validation cannot see.

use std::sync::Arc;

use crate::datum::Slot;
use crate::limits::Threshold;
use crate::store::{Fact, FactSet};

/// The writes of an undecided transaction that may yet commit into the snapshot.
#[derive(Clone)]
pub(crate) struct PendingWrites {
    /// The ledger's number for the transaction.
    pub(crate) ticket: u64,
    pub(crate) facts: Arc<FactSet>,
}

/// By default it notes nothing.
#[derive(Default)]
pub(crate) struct Reads {
    /// Only a writer has them, since only a writer is validated.
    pub(crate) facts: Option<FactSet>,
    pending: Vec<PendingWrites>,
    /// The tickets of the pending writes that a read has met. Nothing that was read may leave until
    /// they are decided.
    pub(crate) met: Vec<u64>,
    /// There is something to record or to watch for. Most readers have neither, and pay one test.
    pub(super) is_active: bool,
    /// The workspace has created all elements from this slot on, so no other transaction can touch
    /// them, and reads of them need not be noted.
    pub(super) own_from: Slot,
}

impl Reads {
    pub(crate) fn recording() -> Self {
        Self {
            facts: Some(FactSet::default()),
            is_active: true,
            ..Self::default()
        }
    }

    /// Watches for these pending writes, in place of any others.
    pub(crate) fn watch(&mut self, pending: Vec<PendingWrites>) {
        self.is_active = self.is_recording() || !pending.is_empty();
        self.pending = pending;
        self.met.clear();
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
            for writes in self
                .pending
                .extract_if(.., |writes| writes.facts.may_contain(fact))
            {
                self.met.push(writes.ticket);
            }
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
}
