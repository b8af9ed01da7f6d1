//! What a finished workspace asks its home to commit.

use std::sync::Arc;

use crate::datum::Datum;
use crate::engine::Workspace;
use crate::error::Result;
use crate::interrupt;
use crate::limits::{self, Threshold};
use crate::memory::Reservation;
use crate::store::{Change, Difference, Fact, FactSet, Graph, Ident, PAGE};
use crate::txn::ledger::queue::CallId;
use crate::txn::log::record::ChangeWriter;

/// The changes as they are encoded, their record, and the storage's own buffers.
const COPIES_IN_LOG: usize = 3;

pub(in crate::txn) enum Effect {
    /// To be replayed onto whatever the head is by then.
    Changes(Arc<[Change]>),
    /// For a large transaction. If the head is still `base`, then `changed` simply replaces it.
    Graph {
        changed: Arc<Graph>,
        base: Arc<Graph>,
        difference: Difference,
    },
}

pub(crate) struct Proposal {
    pub(in crate::txn) reads: FactSet,
    pub(in crate::txn) writes: Arc<FactSet>,
    pub(in crate::txn) effect: Effect,
    /// The changes as the log stores them, if there is a log.
    pub(in crate::txn) encoded: Vec<u8>,
    /// References that may have lost their last edge.
    pub(crate) unused: Vec<Ident>,
    /// Unknown after a restart.
    pub(in crate::txn) call: Option<CallId>,
    /// Roughly the memory that stays alive for as long as the version before it is kept.
    pub(in crate::txn) kept_bytes: usize,
    /// For the workspace's values, and for their copies on the way to the log.
    pub(in crate::txn) reservation: Reservation,
}

impl Proposal {
    pub(crate) fn new(
        space: &mut Workspace,
        base: &Arc<Graph>,
        difference: Difference,
        call: CallId,
        is_durable: bool,
    ) -> Result<Self> {
        space.return_numbers();
        let mut reservation = std::mem::take(&mut space.reservation);
        let graph = &space.graph;
        let is_large = difference.len() > Threshold::SmallTransaction.get();
        let mut reads = space.reads.facts.take().unwrap_or(FactSet {
            facts: None,
            scopes: None,
        });
        let writes = if is_large {
            // Its graph holds the new values and not the increments, so all that it assigns counts
            // as read.
            reads.coarsen();
            for (slot, column) in graph.one_of_each_assignment(base, &difference) {
                reads.insert(Fact::Attribute(base.subject(slot), column));
                reads.insert(Fact::Attribute(graph.subject(slot), column));
            }
            graph.coarse_writes(base, &difference)
        } else {
            for &(slot, column) in &difference.assigned {
                // A step that no increment can express.
                if let (Datum::Int(new), Datum::Int(old)) =
                    (graph.get(slot, column), base.get(slot, column))
                    && new.checked_sub(old).is_none()
                {
                    reads.insert(Fact::Attribute(graph.subject(slot), column));
                }
            }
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
                    if encoder.out.0.len() > reserved_for + limits::HEAVY_BYTES {
                        reserved_for = encoder.out.0.len();
                        room = reservation.resize(space.bytes() + COPIES_IN_LOG * reserved_for);
                    }
                }
                if !is_large {
                    changes.push(change);
                }
            });
        }
        room?;
        let kept_bytes =
            replaced_bytes(base, &difference) + changes.iter().map(Change::bytes).sum::<usize>();
        let unused = unused_references(graph, base, &difference);
        let effect = if is_large {
            Effect::Graph {
                changed: Arc::new(space.final_graph(&difference)),
                base: base.clone(),
                difference,
            }
        } else {
            Effect::Changes(changes.into())
        };
        let writes = Arc::new(writes);
        Ok(Self {
            reads,
            writes,
            effect,
            encoded: encoder.out.0,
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

    pub(crate) fn forget_reads(&mut self) {
        self.reads = FactSet::default();
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.writes.is_empty()
    }

    pub(in crate::txn) fn increments(&self) -> impl Iterator<Item = (u64, u32, i64)> + '_ {
        let changes = if let Effect::Changes(changes) = &self.effect {
            &changes[..]
        } else {
            &[]
        };
        changes.iter().filter_map(|change| match *change {
            Change::Add {
                number,
                column,
                delta,
            } => Some((number, column, delta)),
            _ => None,
        })
    }
}

/// The values and the pages of `base` that the next version no longer shares.
fn replaced_bytes(base: &Graph, difference: &Difference) -> usize {
    // Few old versions are kept whole, so the pages of a small commit hardly count.
    const FREE_PAGES: usize = 8;
    const PAGE_BYTES: usize = 4096;
    let mut bytes = 0;
    for &(slot, column) in &difference.assigned {
        bytes += base.get(slot, column).bytes();
    }
    for &slot in &difference.deleted {
        let fields = &base.layout.info(base.kind(slot)).fields;
        bytes += 64
            + fields
                .iter()
                .map(|field| base.get(slot, field.column).bytes())
                .sum::<usize>();
    }
    let pages = difference
        .assigned
        .chunk_by(|a, b| a.0 / PAGE == b.0 / PAGE)
        .count()
        + difference
            .deleted
            .chunk_by(|a, b| a / PAGE == b / PAGE)
            .count();
    bytes + pages.saturating_sub(FREE_PAGES) * PAGE_BYTES
}

/// Another transaction may have taken the other edges away, so each reference that lost one is a
/// candidate.
fn unused_references(graph: &Graph, base: &Graph, difference: &Difference) -> Vec<Ident> {
    let layout = &graph.layout;
    if layout.catalog.homes().len() == 1 {
        return Vec::new();
    }
    let edges = difference
        .deleted
        .iter()
        .chain(&difference.reshaped)
        .filter(|&&slot| layout.info(base.kind(slot)).is_edge);
    let left = edges
        .flat_map(|&edge| base.edges.ends(edge))
        .filter(|&end| layout.is_reference(base.kind(end)));
    let idle = difference.created.iter().filter(|&&slot| {
        layout.is_reference(graph.kind(slot)) && graph.incident(slot).next().is_none()
    });
    left.map(|slot| base.ident(slot))
        .chain(idle.map(|&slot| graph.ident(slot)))
        .collect()
}
