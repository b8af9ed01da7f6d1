//! What a finished workspace asks its home to commit.

use std::sync::Arc;

use super::record::ChangeWriter;
use crate::datum::Datum;
use crate::engine::Workspace;
use crate::limits;
use crate::store::{Change, Difference, Fact, FactSet, Graph, Ident};

pub(super) enum Effect {
    /// To be replayed onto whatever the head is by then.
    Changes(Arc<[Change]>),
    /// To replace the head, which nothing else may change first.
    Graph(Arc<Graph>),
}

pub(crate) struct Proposal {
    pub(super) reads: FactSet,
    pub(super) writes: Arc<FactSet>,
    pub(super) effect: Effect,
    /// The changes as the log stores them, if there is a log.
    pub(super) encoded: Vec<u8>,
    /// References that may have lost their last edge.
    pub(crate) unused: Vec<Ident>,
}

impl Proposal {
    /// `is_alone` says that nothing has been committed or prepared since `base`.
    pub(crate) fn new(
        space: &mut Workspace,
        base: &Graph,
        difference: &Difference,
        is_alone: bool,
        is_durable: bool,
    ) -> Self {
        space.return_numbers();
        let graph = &space.graph;
        let is_large = difference.len() > limits::SMALL_TRANSACTION;
        let mut reads = space.reads.facts.take().filter(|_| !is_large).unwrap_or(FactSet::All);
        for &(slot, column) in &difference.assigned {
            if matches!((graph.get(slot, column), base.get(slot, column)), (Datum::Int(new), Datum::Int(old)) if new.checked_sub(old).is_none())
            {
                reads.insert(Fact::attribute(graph.ident(slot), column));
            }
        }
        let writes = Arc::new(if is_large { FactSet::All } else { graph.writes(base, difference) });
        let installs = is_large && is_alone;
        let (mut changes, mut encoder) = (Vec::new(), ChangeWriter::default());
        if is_durable || !installs {
            graph.changes(base, difference, &reads, |change| {
                if is_durable {
                    encoder.write(&change);
                }
                changes.extend((!installs).then_some(change));
            });
        }
        let unused = unused_references(graph, base, difference);
        let effect = if installs {
            Effect::Graph(Arc::new(space.final_graph(difference)))
        } else {
            Effect::Changes(changes.into())
        };
        Self { reads, writes, effect, encoded: encoder.out.0, unused }
    }

    /// For a call that only leaves its receipt.
    pub(crate) fn empty() -> Self {
        let (reads, writes, encoded, unused) = Default::default();
        Self { reads, writes, effect: Effect::Changes(Arc::default()), encoded, unused }
    }

    pub(crate) fn reads(&self) -> &FactSet {
        &self.reads
    }

    pub(crate) fn forget_reads(&mut self) {
        self.reads = FactSet::default();
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.writes.len() == 0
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
