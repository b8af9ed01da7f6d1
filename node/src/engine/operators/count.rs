//! Counts the ways in which a match can go on over one or two more edges, without taking each.

use std::ops::Range;

use foldhash::HashMap;

use crate::datum::{Datum, NO_SLOT, Slot};
use crate::engine::instruction::{Register, Word};
use crate::engine::machine::frame::Registers;
use crate::engine::workspace::Workspace;
use crate::error::{Result, refuse};
use crate::store::{Fact, KindSet, Lane};

/// An element with no more edges than this is not worth remembering.
const FEW_EDGES: u64 = 6;
/// What is remembered is dropped when it has this many edges.
const MOST_EDGES: usize = 1 << 21;
/// Searching for one edge costs about as much as marking this many neighbours.
const MARKS_PER_SEARCH: u64 = 16;

/// The edges at an element.
#[derive(Debug)]
pub(crate) struct Around {
    pub(crate) element: Word,
    pub(crate) lanes: Box<[Lane]>,
    pub(crate) either_way: bool,
}

/// Sums the weights of the far ends of some edges.
#[derive(Debug)]
pub(crate) struct Weigh {
    pub(crate) around: Around,
    /// The kinds that a far end must have, if that is in doubt.
    pub(crate) kinds: Option<KindSet>,
    /// Up to two elements that the edge must not be, and two that its far end must not be.
    pub(crate) other_edges: Vec<Word>,
    pub(crate) other_ends: Vec<Word>,
    /// The far end must be among these neighbours, or must not.
    pub(crate) beside: Option<(Around, bool)>,
    /// The weight of a far end is the product of its degrees in these groups of lanes.
    pub(crate) factors: Box<[Box<[Lane]>]>,
    pub(crate) scales: usize,
    pub(crate) out: Register,
}

#[derive(Clone, Copy)]
struct Far {
    weight: u64,
    slot: Slot,
    /// The last element among whose neighbours it was found.
    beside: Slot,
}

/// Adjacency lists as flat arrays, over a dense numbering of their far ends. They hold while
/// nothing is written.
#[derive(Default)]
pub(in crate::engine) struct Scales {
    version: u64,
    numbers: HashMap<Slot, u32>,
    fars: Vec<Far>,
    /// Each with the number of its far end.
    edges: Vec<(Slot, u32)>,
    /// For `around` and for `beside`: where each element's edges lie, and the sum of their weights.
    lists: [HashMap<Slot, (Range<u32>, u64)>; 2],
    marked: Slot,
}

impl Weigh {
    fn weight(&self, far: Slot, space: &mut Workspace) -> u64 {
        if self
            .kinds
            .as_ref()
            .is_some_and(|kinds| !kinds.contains(space.graph.kind(far)))
        {
            return 0;
        }
        self.factors.iter().fold(1, |product: u64, lanes| {
            product.saturating_mul(degrees(far, lanes, space))
        })
    }
}

fn degrees(element: Slot, lanes: &[Lane], space: &mut Workspace) -> u64 {
    lanes
        .iter()
        .for_each(|&lane| space.note(element, |it| Fact::Neighbours(it, lane)));
    space.graph.edges.degrees(element, lanes)
}

impl Scales {
    fn list(
        &mut self,
        which: usize,
        element: Slot,
        around: &Around,
        weigh: &Weigh,
        space: &mut Workspace,
    ) -> (Range<usize>, u64) {
        let (range, total) = self.lists[which].get(&element).cloned().unwrap_or_else(|| {
            let (first, mut total) = (self.edges.len(), 0u64);
            space
                .graph
                .edges
                .around(element, &around.lanes, around.either_way, |edge, far| {
                    self.edges.push((edge, far))
                });
            for (_, far) in &mut self.edges[first..] {
                let slot = *far;
                *far = *self.numbers.entry(slot).or_insert_with(|| {
                    self.fars.push(Far {
                        weight: weigh.weight(slot, space),
                        slot,
                        beside: NO_SLOT,
                    });
                    self.fars.len() as u32 - 1
                });
                total = total.saturating_add(self.fars[*far as usize].weight);
            }
            self.lists[which]
                .entry(element)
                .or_insert((first as u32..self.edges.len() as u32, total))
                .clone()
        });
        (range.start as usize..range.end as usize, total)
    }
}

impl Registers {
    pub(in crate::engine) fn weigh(
        &mut self,
        weigh: &Weigh,
        fuel: &mut u32,
        space: &mut Workspace,
    ) -> Result<bool> {
        let Weigh {
            around,
            kinds,
            other_edges,
            other_ends,
            beside,
            factors,
            ..
        } = weigh;
        let (from, scales) = (self.words[around.element], &mut self.scales[weigh.scales]);
        let [edges, ends] = [other_edges, other_ends]
            .map(|all| [0, 1].map(|at| all.get(at).map_or(NO_SLOT, |&it| self.words[it])));
        let is_other = |edge: Slot, far: Slot| {
            (edge != edges[0]) & (edge != edges[1]) & (far != ends[0]) & (far != ends[1])
        };
        let (degree, has_tests) = (
            degrees(from, &around.lanes, space),
            !(other_edges.is_empty() && other_ends.is_empty() && beside.is_none()),
        );
        let beside = beside
            .as_ref()
            .map(|(it, wanted)| (self.words[it.element], it, *wanted));
        let marks = beside.map_or(0, |(element, it, _)| {
            degrees(element, &it.lanes, space) * u64::from(element != scales.marked)
        });
        if scales.version != space.version() || scales.edges.len() > MOST_EDGES {
            *scales = Scales {
                version: space.version(),
                ..Scales::default()
            };
        }
        *fuel = fuel.saturating_sub((degree / 4) as u32);
        let total = if !has_tests && kinds.is_none() && factors.is_empty() && !around.either_way {
            degree
        } else if degree <= FEW_EDGES && beside.is_none()
            || marks > degree * MARKS_PER_SEARCH
            || degree == 0
        {
            let (mut found, mut total) = (std::mem::take(&mut scales.edges), 0u64);
            let first = found.len();
            space
                .graph
                .edges
                .around(from, &around.lanes, around.either_way, |edge, far| {
                    found.push((edge, far))
                });
            for (_, far) in found
                .drain(first..)
                .filter(|&(edge, far)| is_other(edge, far))
            {
                let joins = |element: Slot, lane: &Lane| {
                    space.graph.edges.joins(lane.kind, lane.ends(element, far))
                };
                if beside.is_none_or(|(element, it, wanted)| {
                    it.lanes.iter().any(|lane| joins(element, lane)) == wanted
                }) {
                    total = total.saturating_add(weigh.weight(far, space));
                }
            }
            scales.edges = found;
            total
        } else {
            if let Some((element, it, _)) = beside.filter(|it| it.0 != scales.marked) {
                let list = scales.list(1, element, it, weigh, space).0;
                scales.edges[list]
                    .iter()
                    .for_each(|&(_, far)| scales.fars[far as usize].beside = element);
                scales.marked = element;
            }
            let (list, all) = scales.list(0, from, around, weigh, space);
            let (element, wanted) = beside.map_or((Slot::MAX, false), |it| (it.0, it.2));
            let weight = |&(edge, far): &(Slot, u32)| {
                let far = scales.fars[far as usize];
                far.weight
                    * u64::from(is_other(edge, far.slot) & ((far.beside == element) == wanted))
            };
            if has_tests && all < u64::MAX {
                scales.edges[list].iter().map(weight).sum()
            } else {
                all
            }
        };
        let Ok(total) = i64::try_from(total) else {
            refuse!(Arithmetic, "the count does not fit an Int")
        };
        self.put(weigh.out, Datum::Int(total));
        Ok(total > 0)
    }
}
