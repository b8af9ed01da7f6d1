//! What a finished workspace asks its home to commit: what it has read, what it writes, and how to
//! make those writes on the head.
//!
//! A proposal is made outside the ledger's lock, so everything that takes long is done here. That
//! includes encoding the changes for the log.

use std::sync::Arc;

use super::queue::CallId;
use crate::datum::Datum;
use crate::engine::Workspace;
use crate::error::Result;
use crate::interrupt;
use crate::limits::{self, Threshold};
use crate::memory::Reservation;
use crate::store::{Change, ColumnId, Difference, Fact, FactSet, Graph, Ident, PAGE};
use crate::txn::log::changes::ChangeWriter;

/// The changes as they are encoded, their record, and the storage's own buffers.
const COPIES_IN_LOG: usize = 3;

pub(crate) enum Effect {
    /// To be replayed onto whatever the head is by then.
    Changes(Arc<[Change]>),
    /// For a large transaction. If the head is still `base`, then `changed` simply replaces it.
    Graph {
        changed: Arc<Graph>,
        base: Arc<Graph>,
        difference: Difference,
    },
}

/// An `Int` attribute of one of the application's own elements.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Counter {
    pub(super) element: u64,
    pub(super) column: ColumnId,
}

pub(crate) struct Proposal {
    pub(super) reads: FactSet,
    pub(super) writes: Arc<FactSet>,
    pub(super) effect: Effect,
    /// The changes as the log stores them, if there is a log.
    pub(super) encoded: Vec<u8>,
    /// References that may have lost their last edge.
    pub(super) unused: Vec<Ident>,
    /// Unknown after a restart.
    pub(super) call: Option<CallId>,
    /// Roughly the memory that stays alive for as long as the version before it is kept.
    pub(super) kept_bytes: usize,
    /// For the workspace's values, and for their copies on the way to the log.
    pub(super) reservation: Reservation,
}

impl Proposal {
    /// `difference` is what the workspace has changed in `base`, its snapshot.
    pub(crate) fn new(
        space: &mut Workspace,
        base: &Arc<Graph>,
        difference: Difference,
        call: CallId,
        is_durable: bool,
    ) -> Result<Self> {
        space.numbering.return_numbers();
        let mut reservation = std::mem::take(&mut space.memory.reservation);
        let mut reads = space.reads.facts.take().unwrap_or_else(FactSet::unknown);

        let graph = &space.graph;
        let is_large = difference.len() > Threshold::SmallTransaction.get();
        let writes = if is_large {
            read_all_assigned(&mut reads, graph, base, &difference);
            graph.coarse_writes(base, &difference)
        } else {
            read_huge_steps(&mut reads, graph, base, &difference);
            graph.writes(base, &difference)
        };

        let mut changes = Vec::new();
        let mut encoder = ChangeWriter::default();
        let mut reserved_for = 0;
        let mut room = Ok(());
        if is_durable || !is_large {
            graph.changes(base, &difference, &reads, |change| {
                interrupt::check();
                if is_durable && room.is_ok() {
                    encoder.write(&change);
                    if encoder.bytes() > reserved_for + limits::HEAVY_BYTES {
                        reserved_for = encoder.bytes();
                        room = reservation.resize(space.bytes() + COPIES_IN_LOG * reserved_for);
                    }
                }
                if !is_large {
                    changes.push(change);
                }
            });
        }
        room?;

        let change_bytes: usize = changes.iter().map(Change::bytes).sum();
        let kept_bytes = replaced_bytes(base, &difference) + change_bytes;
        let unused = unused_references(graph, base, &difference);
        let effect = if is_large {
            let changed = Arc::new(space.final_graph(&difference));
            Effect::Graph {
                changed,
                base: base.clone(),
                difference,
            }
        } else {
            Effect::Changes(changes.into())
        };
        Ok(Self {
            reads,
            writes: Arc::new(writes),
            effect,
            encoded: encoder.finish(),
            unused,
            call: Some(call),
            kept_bytes,
            reservation,
        })
    }

    /// For a call that only leaves its receipt.
    pub(crate) fn empty() -> Self {
        Self::recovered(FactSet::default(), FactSet::default(), Arc::default())
    }

    /// For a transaction that the log has as prepared.
    pub(in crate::txn) fn recovered(
        reads: FactSet,
        writes: FactSet,
        changes: Arc<[Change]>,
    ) -> Self {
        Self {
            reads,
            writes: Arc::new(writes),
            kept_bytes: changes.iter().map(Change::bytes).sum(),
            effect: Effect::Changes(changes),
            encoded: Vec::new(),
            unused: Vec::new(),
            call: None,
            reservation: Reservation::default(),
        }
    }

    pub(crate) fn writes(&self) -> &FactSet {
        &self.writes
    }

    pub(crate) fn reads(&self) -> &FactSet {
        &self.reads
    }

    /// Only for the planted bug that leaves validation out.
    pub(crate) fn forget_reads(&mut self) {
        self.reads = FactSet::default();
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.writes.is_empty()
    }

    /// The counters that it adds to without having read them, each with the amount.
    pub(super) fn increments(&self) -> impl Iterator<Item = (Counter, i64)> + '_ {
        let changes: &[Change] = match &self.effect {
            Effect::Changes(changes) => changes,
            Effect::Graph { .. } => &[],
        };
        changes.iter().filter_map(|change| match *change {
            Change::Add {
                number,
                column,
                delta,
            } => Some((
                Counter {
                    element: number,
                    column,
                },
                delta,
            )),
            _ => None,
        })
    }
}

/// A large transaction's graph holds new values and not increments, so all that it assigns counts
/// as read.
fn read_all_assigned(reads: &mut FactSet, graph: &Graph, base: &Graph, difference: &Difference) {
    reads.coarsen();
    for (slot, column) in graph.one_of_each_assignment(base, difference) {
        reads.insert(Fact::Attribute(base.subject(slot), column));
        reads.insert(Fact::Attribute(graph.subject(slot), column));
    }
}

/// An `Int` that was not read travels as an increment. One whose step is itself no `Int` cannot, so
/// it counts as read.
fn read_huge_steps(reads: &mut FactSet, graph: &Graph, base: &Graph, difference: &Difference) {
    for &(slot, column) in &difference.assigned {
        if let Datum::Int(new) = graph.get(slot, column)
            && let Datum::Int(old) = base.get(slot, column)
            && new.checked_sub(old).is_none()
        {
            reads.insert(Fact::Attribute(graph.subject(slot), column));
        }
    }
}

/// The values and the pages of `base` that the next version no longer shares.
fn replaced_bytes(base: &Graph, difference: &Difference) -> usize {
    // Few old versions are kept whole, so the pages of a small commit hardly count.
    const FREE_PAGES: usize = 8;
    const PAGE_BYTES: usize = 4096;
    const ELEMENT_BYTES: usize = 64;

    let Difference {
        assigned, deleted, ..
    } = difference;
    let mut bytes = 0;
    for &(slot, column) in assigned {
        bytes += base.get(slot, column).bytes();
    }
    for &slot in deleted {
        bytes += ELEMENT_BYTES;
        for field in &base.layout.info(base.kind(slot)).fields {
            bytes += base.get(slot, field.column).bytes();
        }
    }

    let assigned_pages = assigned
        .chunk_by(|(a, _), (b, _)| a / PAGE == b / PAGE)
        .count();
    let deleted_pages = deleted.chunk_by(|a, b| a / PAGE == b / PAGE).count();
    bytes + (assigned_pages + deleted_pages).saturating_sub(FREE_PAGES) * PAGE_BYTES
}

/// Another transaction may have taken the other edges away, so each reference that lost one is a
/// candidate. So is a new one that has none.
fn unused_references(graph: &Graph, base: &Graph, difference: &Difference) -> Vec<Ident> {
    let layout = &graph.layout;
    let mut unused = Vec::new();
    if layout.catalog.homes().len() == 1 {
        return unused;
    }
    for &slot in difference.deleted.iter().chain(&difference.reshaped) {
        if !layout.info(base.kind(slot)).is_edge {
            continue;
        }
        for end in base.edges.ends(slot) {
            if layout.is_reference(base.kind(end)) {
                unused.push(base.ident(end));
            }
        }
    }
    for &slot in &difference.created {
        if layout.is_reference(graph.kind(slot)) && graph.incident(slot).next().is_none() {
            unused.push(graph.ident(slot));
        }
    }
    unused
}
