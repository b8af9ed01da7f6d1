//! One attempt's private version of one application's graph.
//!
//! A workspace is a fork of a snapshot, which the attempt changes in place. Nobody else sees it.
//! Around the graph stand the parts that make those changes a transaction:
//!
//! | Part | Keeps |
//! |---|---|
//! | [`Reads`] | what has been read, for validation |
//! | [`Trail`] | how to take writes back, as far as some mark |
//! | [`Deletions`] | what has been deleted, and still has its slot |
//! | [`Outbox`] | the steps for other homes |
//! | [`Numbering`] | the ids and automatic keys that it has taken |
//! | [`MemoryAccount`] | what its graph takes beyond the snapshot |
//! | [`Environment`] | the time, chance, and the functions of the embedding program |
//!
//! Work on the graph goes through methods that keep all of these in step. They are in `view` for
//! reading, in `write`, `unique`, `reshape` and `delete` for writing, and in `settle` for the
//! commit.
//!
//! A branch that is taken back keeps its reads, since what it has read has decided that it fails.

mod delete;
mod environment;
mod memory;
mod numbering;
mod outbox;
mod reads;
mod reshape;
mod settle;
mod trail;
mod unique;
mod view;
pub(crate) mod violations;
mod write;

use std::collections::BTreeSet;
use std::sync::Arc;

use self::delete::Deletions;
#[cfg(feature = "postgres")]
pub(crate) use self::delete::RestrictedEdge;
pub(super) use self::delete::{DeleteOutcome, DeleteStage};
use self::environment::Environment;
use self::memory::MemoryAccount;
pub(crate) use self::numbering::Counters;
use self::numbering::Numbering;
use self::outbox::Outbox;
pub(crate) use self::reads::{PendingWrites, Reads};
use self::trail::Trail;
use crate::datum::{Datum, Native, Slot};
use crate::error::Result;
use crate::limits::Threshold;
use crate::store::{Difference, Graph};

/// What expressions have cost beyond their instruction, until the machine pays for it.
#[derive(Default)]
pub(super) struct Unpaid {
    /// In fuel.
    pub(super) steps: usize,
    /// The size of the values that they have made.
    pub(super) bytes: usize,
}

/// What a trace has not looked at yet.
#[derive(Default)]
pub(crate) struct Tracing {
    /// The machine has paused to show this witness, with its arguments.
    pub(crate) witnessed: Option<(Arc<Native>, Vec<Datum>)>,
    /// Something has been taken back.
    pub(crate) has_undone: bool,
}

pub(crate) struct Workspace {
    pub(crate) graph: Graph,
    pub(crate) reads: Reads,
    trail: Trail,
    pub(super) deletions: Deletions,
    pub(crate) outbox: Outbox,
    pub(crate) numbering: Numbering,
    pub(crate) memory: MemoryAccount,
    pub(crate) environment: Environment,
    pub(crate) tracing: Tracing,
    pub(super) unpaid: Unpaid,

    /// The references that have been loose at some time, and may have to be freed.
    pub(super) loose: Vec<Slot>,
    /// What was retyped or redirected, even if that was taken back.
    reshaped: BTreeSet<Slot>,
    /// The instructions that have run in it, roughly.
    work: usize,
    /// An element may not have the type that its variable promises, so the ends of new edges are
    /// checked.
    pub(crate) distrusts_types: bool,
    /// Edges have lost their ends through no fault of this transaction, so a lower bound cannot
    /// refuse it.
    pub(crate) is_salvaging: bool,
}

impl Workspace {
    pub(crate) fn new(
        mut graph: Graph,
        mut reads: Reads,
        counters: Arc<Counters>,
        seed: u64,
    ) -> Self {
        graph.begin_private_pages();
        reads.own_from = graph.capacity();
        Self {
            memory: MemoryAccount::beyond(&graph),
            graph,
            reads,
            trail: Trail::default(),
            deletions: Deletions::default(),
            outbox: Outbox::default(),
            numbering: Numbering::new(counters),
            environment: Environment::new(seed),
            tracing: Tracing::default(),
            unpaid: Unpaid::default(),
            loose: Vec::new(),
            reshaped: BTreeSet::new(),
            work: 0,
            distrusts_types: false,
            is_salvaging: false,
        }
    }

    /// Swaps the snapshot, unless that would lose a write. The reads stay.
    pub(crate) fn renew(&mut self, graph: &Graph, pending: Vec<PendingWrites>) -> bool {
        if self.has_written() || self.outbox.has_writes() {
            return false;
        }
        self.graph = graph.clone();
        self.graph.begin_private_pages();
        self.memory.set_snapshot(graph);
        self.loose.clear();
        self.reads.own_from = graph.capacity();
        self.reads.watch(pending);
        true
    }

    /// Changes whenever what a read would find may have changed, here or at another home.
    pub(crate) fn version(&self) -> u64 {
        self.trail.writes() + self.outbox.writes
    }

    /// The graph has been written to, apart from loose references.
    pub(crate) fn has_written(&self) -> bool {
        self.trail.writes() > 0
    }

    /// What differs from an earlier version of its graph.
    pub(crate) fn difference(&self, base: &Graph) -> Difference {
        self.graph.difference(base, &self.reshaped)
    }

    /// A long call unfolds its graph, once that is cheap beside what it has done. It asks whenever
    /// its work has doubled.
    pub(crate) fn note_work(&mut self, instructions: usize) {
        let before = self.work;
        self.work += instructions;
        if self.work.leading_zeros() < before.leading_zeros() {
            let affordable_pages = self.work.checked_div(Threshold::UnfoldingCost.get());
            self.graph.unfold(affordable_pages.unwrap_or(usize::MAX));
        }
    }

    /// Roughly the memory that it takes beyond its snapshot.
    pub(crate) fn bytes(&self) -> usize {
        self.memory.graph_bytes(&self.graph)
            + self.trail.bytes()
            + self.deletions.dead.len() * size_of::<Slot>()
            + self.outbox.bytes
    }

    /// Takes that much of the budget, or fails.
    pub(crate) fn reserve_memory(&mut self) -> Result<()> {
        self.memory.reservation.resize(self.bytes())
    }
}
