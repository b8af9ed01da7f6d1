//! The edges at an element.
//!
//! A *side* is 0 for the source of an edge, and 1 for its target. Where one count is divided by
//! another, both are raised a little, so that empty types give no zero and no infinity.

use std::sync::Arc;

use pleach_schema::{TypeId, TypeSet};

use super::{Estimator, FEW_ROWS, KnownKey, UNKNOWN_COUNT};
use crate::compile::statistics::Whereabouts;
use crate::datum::Datum;
use crate::ir::{Link, Var};
use crate::store::{Ends, Graph, KeyId, Kind, Lane, Side};

/// What is assumed of a remote edge type until its home has told.
const UNKNOWN_FANOUT: f64 = 10.0;
const SAMPLED_EDGES: u32 = 96;
/// An average of fewer sampled degrees says too little.
const LEAST_SAMPLE: usize = 8;
/// What a sample has missed may still be there.
const LEAST_SHARE: f64 = 0.002;
const TINY_COUNT: f64 = 1e-9;

/// Edges of some types, and the sides of them at which an element can be.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Incidence<'a> {
    pub(crate) edges: &'a TypeSet,
    pub(crate) sides: &'static [usize],
}

impl<'a> Incidence<'a> {
    /// For the end of a link at that position.
    pub(crate) fn new(link: Link, edges: &'a TypeSet, end: usize) -> Self {
        let sides: &[usize] = match end {
            _ if link.either_way => &[0, 1],
            0 => &[0],
            _ => &[1],
        };
        Self { edges, sides }
    }
}

impl Estimator<'_> {
    /// Whether the schema allows at most one such edge at an element at this side.
    pub(crate) fn is_to_one(&self, edges: &TypeSet, side: usize) -> bool {
        let catalog = &self.view.catalog;
        let roots: Vec<TypeId> = catalog.roots(edges).iter().collect();
        let [root] = roots[..] else {
            return false;
        };
        catalog.info(root).supertypes.iter().any(|id| {
            let cardinality = &catalog.info(id).ends[1 - side].cardinality;
            cardinality.max.is_some_and(|max| max <= 1)
        })
    }

    /// The edges at an average element of these types.
    pub(crate) fn average_degree(&mut self, at: Incidence, types: &TypeSet) -> f64 {
        at.sides
            .iter()
            .map(|&side| self.fanout(at.edges, side, types))
            .sum()
    }

    /// The same for one side.
    pub(crate) fn fanout(&mut self, edges: &TypeSet, side: usize, types: &TypeSet) -> f64 {
        let mut fanout = UNKNOWN_FANOUT;
        if edges.iter().all(|id| self.is_known(id)) {
            let edge_count = self.edges_at(edges, side, types);
            let element_count = if types.iter().all(|id| self.is_known(id)) {
                self.count(types)
            } else {
                self.stored(types)
            };
            fanout = (edge_count + 1.0) / (element_count + 1.0);
        }
        if self.is_to_one(edges, side) {
            fanout.min(1.0)
        } else {
            fanout
        }
    }

    /// The number of these edges whose end at this side has one of the types.
    pub(crate) fn edges_at(&mut self, edges: &TypeSet, side: usize, types: &TypeSet) -> f64 {
        let of_type = |id| self.count(&TypeSet::from_iter([id])) * self.share_at(id, side, types);
        edges.iter().map(of_type).sum()
    }

    /// The share of the edges of one type whose end at this side has one of the types.
    fn share_at(&mut self, edge: TypeId, side: usize, types: &TypeSet) -> f64 {
        let view = self.view;
        let declared = &view.catalog.info(edge).ends[side].types;
        if !declared.overlaps(types) {
            return 0.0;
        }
        if declared.is_subset(types) {
            return 1.0;
        }
        let Some(ends) = self.ends(edge, side) else {
            return 1.0;
        };

        let mut total = 0.0;
        for &((home, found), share) in &ends.shares {
            total += match found {
                Some(found) if types.contains(found) => share,
                Some(_) => 0.0,
                // A reference does not tell its type, so it is taken to be like the others there.
                None => {
                    let possible = view.at_home(declared, home);
                    let fitting = self.count(&possible.intersection(types));
                    share * (fitting + TINY_COUNT) / (self.count(&possible) + TINY_COUNT)
                }
            };
        }
        total.max(LEAST_SHARE)
    }

    /// The different elements at this side of the edges.
    pub(crate) fn distinct_ends(&mut self, edges: &TypeSet, side: usize) -> f64 {
        let of_type = |id| {
            self.ends(id, side)
                .map_or(UNKNOWN_COUNT, |ends| ends.distinct)
        };
        edges.iter().map(of_type).sum()
    }

    fn ends(&mut self, edge: TypeId, side: usize) -> Option<Arc<Ends<Whereabouts>>> {
        if !self.is_own(edge) {
            return self.profile(edge)?.ends.get(side).cloned();
        }
        let kind = self.graph.layout.kind(edge);
        let known = self.samples.ends.entry((kind, side));
        Some(
            known
                .or_insert_with(|| sample_ends(self.graph, kind, side))
                .clone(),
        )
    }

    /// The `next` edges at an element of these types that was reached over one of the `last`, if
    /// that can be told.
    pub(crate) fn degree_after(
        &mut self,
        last: Incidence,
        next: Incidence,
        types: &TypeSet,
    ) -> Option<f64> {
        if last
            .edges
            .union(next.edges)
            .iter()
            .all(|id| self.is_own(id))
        {
            return self.sampled_degree_after(last, next, types);
        }
        // A peer only says how crowded the ends of each edge type are with edges of that same type.
        if last != next {
            return None;
        }
        let mut crowding = 0.0;
        for id in last.edges.iter() {
            for &side in last.sides {
                crowding += self.ends(id, side)?.crowding;
            }
        }
        Some(crowding)
    }

    fn sampled_degree_after(
        &self,
        last: Incidence,
        next: Incidence,
        types: &TypeSet,
    ) -> Option<f64> {
        let graph = self.graph;
        let lanes = self.lanes(next);
        let kinds = graph.layout.kind_set(types);
        let mut reached = 0;
        let mut degrees = 0.0;
        for edge in graph.sample(&graph.layout.kinds_of(last.edges), SAMPLED_EDGES) {
            for &side in last.sides {
                let end = graph.edges.ends(edge)[side];
                if kinds.contains(graph.kind(end)) {
                    reached += 1;
                    degrees += graph.edges.degrees(end, &lanes) as f64;
                }
            }
        }
        if reached < LEAST_SAMPLE {
            return None;
        }
        Some((degrees + 1.0) / reached as f64)
    }

    /// The edges that an element here really has, if it is known by its key.
    pub(crate) fn known_degree(&mut self, var: Var, at: Incidence, types: &TypeSet) -> Option<f64> {
        let KnownKey { name, value } = self.keyed.get(&var)?.clone();
        if !at.edges.union(types).iter().all(|id| self.is_own(id)) {
            return None;
        }
        let key = self.key_named(&name, types)?;
        let lanes = self.lanes(at);
        self.by_value(
            &value,
            FEW_ROWS,
            move |value: &Datum, graph: &Graph| match graph.with_key(key, value).next() {
                Some(element) => graph.edges.degrees(element, &lanes).max(1) as f64,
                None => 1.0,
            },
        )
    }

    fn key_named(&self, name: &str, types: &TypeSet) -> Option<KeyId> {
        let layout = &self.graph.layout;
        let kinds = layout.kinds_of(types).into_iter();
        let mut keys = kinds.flat_map(|kind| layout.info(kind).keys.iter().copied());
        keys.find(|&key| {
            let column = layout.keys[key as usize].column;
            *layout.columns[column as usize].name == *name
        })
    }

    fn lanes(&self, at: Incidence) -> Vec<Lane> {
        let mut lanes = Vec::new();
        for kind in self.graph.layout.kinds_of(at.edges) {
            for &side in at.sides {
                lanes.push(Lane {
                    kind,
                    side: Side::BOTH[side],
                });
            }
        }
        lanes
    }
}

fn sample_ends(graph: &Graph, edges: Kind, side: usize) -> Arc<Ends<Whereabouts>> {
    let ends = graph.ends(&[edges], Side::BOTH[side], SAMPLED_EDGES);
    let mut shares = Vec::new();
    for (kind, share) in ends.shares {
        let whereabouts = (graph.layout.info(kind).home, graph.layout.type_of(kind));
        shares.push((whereabouts, share));
    }
    Arc::new(Ends {
        distinct: ends.distinct,
        crowding: ends.crowding,
        shares,
    })
}
