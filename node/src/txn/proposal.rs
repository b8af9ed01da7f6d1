//! What a finished workspace asks its home to commit.

use std::sync::Arc;

use super::queue::CallId;
use super::record::ChangeWriter;
use crate::datum::Datum;
use crate::engine::Workspace;
use crate::limits::Threshold;
use crate::store::{Change, Difference, Fact, FactSet, Graph, Ident};

pub(super) enum Effect {
    /// To be replayed onto whatever the head is by then.
    Changes(Arc<[Change]>),
    /// For a large transaction. If the head is still `base`, then `changed` simply replaces it.
    Graph { changed: Arc<Graph>, base: Arc<Graph>, difference: Difference },
}

pub(crate) struct Proposal {
    pub(super) reads: FactSet,
    pub(super) writes: Arc<FactSet>,
    pub(super) effect: Effect,
    /// The changes as the log stores them, if there is a log.
    pub(super) encoded: Vec<u8>,
    /// References that may have lost their last edge.
    pub(crate) unused: Vec<Ident>,
    /// Unknown after a restart.
    pub(super) call: Option<CallId>,
}

impl Proposal {
    pub(crate) fn new(
        space: &mut Workspace,
        base: &Arc<Graph>,
        difference: Difference,
        call: CallId,
        is_durable: bool,
    ) -> Self {
        space.return_numbers();
        let graph = &space.graph;
        let is_large = difference.len() > Threshold::SmallTransaction.get();
        let mut reads = space.reads.facts.take().unwrap_or(FactSet { facts: None, scopes: None });
        let writes = if is_large {
            // Its graph holds the new values and not the increments, so all that it assigns counts as read.
            reads.coarsen();
            for (slot, column) in graph.one_of_each_assignment(base, &difference) {
                reads.insert(Fact::Attribute(base.subject(slot), column));
                reads.insert(Fact::Attribute(graph.subject(slot), column));
            }
            graph.coarse_writes(base, &difference)
        } else {
            for &(slot, column) in &difference.assigned {
                // A step that no increment can express.
                if let (Datum::Int(new), Datum::Int(old)) = (graph.get(slot, column), base.get(slot, column))
                    && new.checked_sub(old).is_none()
                {
                    reads.insert(Fact::Attribute(graph.subject(slot), column));
                }
            }
            graph.writes(base, &difference)
        };

        let mut changes = Vec::new();
        let mut encoder = ChangeWriter::default();
        if is_durable || !is_large {
            graph.changes(base, &difference, &reads, |change| {
                if is_durable {
                    encoder.write(&change);
                }
                if !is_large {
                    changes.push(change);
                }
            });
        }
        let unused = unused_references(graph, base, &difference);
        let effect = if is_large {
            Effect::Graph { changed: Arc::new(space.final_graph(&difference)), base: base.clone(), difference }
        } else {
            Effect::Changes(changes.into())
        };
        Self { reads, writes: Arc::new(writes), effect, encoded: encoder.out.0, unused, call: Some(call) }
    }

    /// For a call that only leaves its receipt.
    pub(crate) fn empty() -> Self {
        let (reads, writes, encoded, unused) = Default::default();
        Self { reads, writes, effect: Effect::Changes(Arc::default()), encoded, unused, call: None }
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

    pub(super) fn increments(&self) -> impl Iterator<Item = (u64, u32, i64)> + '_ {
        let changes = if let Effect::Changes(changes) = &self.effect { &changes[..] } else { &[] };
        changes.iter().filter_map(|change| match *change {
            Change::Add { number, column, delta } => Some((number, column, delta)),
            _ => None,
        })
    }
}

/// Another transaction may have taken the other edges away, so each reference that lost one is a candidate.
fn unused_references(graph: &Graph, base: &Graph, difference: &Difference) -> Vec<Ident> {
    let layout = &graph.layout;
    if layout.catalog.homes().len() == 1 {
        return Vec::new();
    }
    let edges =
        difference.deleted.iter().chain(&difference.reshaped).filter(|&&slot| layout.info(base.kind(slot)).is_edge);
    let left = edges.flat_map(|&edge| base.edges.ends(edge)).filter(|&end| layout.is_reference(base.kind(end)));
    let idle = difference
        .created
        .iter()
        .filter(|&&slot| layout.is_reference(graph.kind(slot)) && graph.incident(slot).next().is_none());
    left.map(|slot| base.ident(slot)).chain(idle.map(|&slot| graph.ident(slot))).collect()
}
