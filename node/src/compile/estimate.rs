//! How many rows an operation is expected to find.

use pleach_schema::{HomeId, TypeSet};

use super::distribute::Distributor;
use crate::store::Graph;

/// What is assumed of a remote type. It is large, so that no plan fetches a whole type on a guess.
const UNKNOWN_COUNT: f64 = 1e6;
const UNKNOWN_FANOUT: f64 = 10.0;

pub(crate) struct Statistics<'a> {
    pub(crate) graph: &'a Graph,
    /// For each home, its remote offset in local to-one steps, if it is configured or measured.
    pub(crate) offsets: Vec<Option<f64>>,
}

impl Distributor<'_> {
    /// The elements of these types that this application stores: its own, and references for the others.
    fn stored(&mut self, types: &TypeSet) -> f64 {
        let graph = self.compiler.statistics.graph;
        let counts = graph.layout.kinds_of(types).into_iter().map(|kind| (kind, graph.count(kind)));
        self.basis.extend(counts.clone());
        counts.map(|it| f64::from(it.1)).sum()
    }

    pub(super) fn count(&mut self, types: &TypeSet) -> f64 {
        let own = self.view.at_home(types, HomeId::LOCAL);
        self.stored(&own) + if own == *types { 0.0 } else { UNKNOWN_COUNT }
    }

    /// Whether the schema allows at most one such edge at an element at this side.
    pub(super) fn is_to_one(&self, edges: &TypeSet, side: usize) -> bool {
        let catalog = &self.view.catalog;
        let limits = |id| catalog.info(id).ends[1 - side].cardinality.max.is_some_and(|max| max <= 1);
        match catalog.roots(edges).iter().collect::<Vec<_>>()[..] {
            [root] => catalog.info(root).supertypes.iter().any(limits),
            _ => false,
        }
    }

    fn declared_ends(&self, edges: &TypeSet, side: usize) -> TypeSet {
        edges.iter().fold(TypeSet::default(), |all, id| all.union(&self.view.catalog.info(id).ends[side].types))
    }

    /// The edges of these types at one element at this side.
    pub(super) fn fanout(&mut self, edges: &TypeSet, side: usize) -> f64 {
        let fanout = match self.view.catalog.homes_of(edges)[..] {
            [HomeId::LOCAL] => (self.stored(edges) + 1.0) / (self.stored(&self.declared_ends(edges, side)) + 1.0),
            _ => UNKNOWN_FANOUT,
        };
        if self.is_to_one(edges, side) { fanout.min(1.0) } else { fanout }
    }

    /// The edges of these types between two given elements. Patterns ask because they expect some, hence the floor.
    pub(super) fn density(&mut self, edges: &TypeSet) -> f64 {
        (self.fanout(edges, 0) / (self.count(&self.declared_ends(edges, 1)) + 1.0)).clamp(0.01, 1.0)
    }
}
