//! Counts the ways in which a match can go on over one or two more edges, without taking each.
//!
//! The count is a sum over the edges at one element. Each edge that passes the tests adds the
//! *weight* of its far end, which is the number of ways to go on from there. There are three
//! methods:
//!
//! - With no tests and no weights, the count is the element's degree.
//! - An element with few edges has them walked.
//! - Any other is likely to come again, so its edges and their weights go into a [`CountCache`].

use std::ops::Range;

use foldhash::HashMap;

use crate::datum::{Datum, NO_SLOT, Slot};
use crate::engine::Workspace;
use crate::engine::instruction::{Around, CountEdges, Register, Word};
use crate::engine::machine::Registers;
use crate::error::{Result, refuse};
use crate::store::{Fact, Graph, Kind, Lane};

/// An element with no more edges than this is not worth remembering.
const FEW_EDGES: u64 = 6;
/// What is remembered is dropped when it has this many edges.
const MOST_EDGES: usize = 1 << 21;
/// Searching for one edge costs about as much as marking this many neighbours.
const MARKS_PER_SEARCH: u64 = 16;
/// Counting this many edges costs about as much as one instruction.
const EDGES_PER_STEP: u64 = 4;

impl Registers {
    /// Counts the elements of some kinds, and returns whether there are any.
    pub(crate) fn count_members(
        &mut self,
        kinds: &[Kind],
        out: Register,
        space: &mut Workspace,
    ) -> bool {
        space.note_members(kinds);
        let count: i64 = kinds
            .iter()
            .map(|&kind| i64::from(space.graph.count(kind)))
            .sum();
        self.put(out, Datum::Int(count));
        count > 0
    }

    /// Counts the ways to go on from an element, and returns whether there are any.
    pub(crate) fn count_edges(
        &mut self,
        op: &CountEdges,
        fuel: &mut u32,
        space: &mut Workspace,
    ) -> Result<bool> {
        let count = Count::new(op, &self.words);
        let cache = &mut self.count_caches[op.cache];

        let degree = read_degree(count.from, &op.around.lanes, space);
        let mut marks_needed = 0;
        if let Some(beside) = count.beside {
            let neighbours = read_degree(beside.element, &beside.around.lanes, space);
            if beside.element != cache.marked {
                marks_needed = neighbours;
            }
        }
        cache.drop_if_stale(space.version());
        *fuel = fuel.saturating_sub((degree / EDGES_PER_STEP) as u32);

        let has_few_edges = degree == 0 || (degree <= FEW_EDGES && count.beside.is_none());
        let total = if count.is_degree() {
            degree
        } else if has_few_edges || marks_needed > degree * MARKS_PER_SEARCH {
            count.by_walking(&mut cache.edges, space)
        } else {
            cache.count(&count, space)
        };

        let Ok(total) = i64::try_from(total) else {
            refuse!(Arithmetic, "the count does not fit an Int")
        };
        self.put(op.out, Datum::Int(total));
        Ok(total > 0)
    }
}

/// An element's degree in some lanes, noted as a read.
fn read_degree(element: Slot, lanes: &[Lane], space: &mut Workspace) -> u64 {
    for &lane in lanes {
        space.note(element, |it| Fact::Neighbours(it, lane));
    }
    space.graph.edges.degrees(element, lanes)
}

/// A [`CountEdges`], with the elements that its registers hold for the current row.
struct Count<'a> {
    op: &'a CountEdges,
    from: Slot,
    /// Both are filled up with [`NO_SLOT`], which no edge and no end is.
    other_edges: [Slot; 2],
    other_ends: [Slot; 2],
    beside: Option<Beside<'a>>,
}

/// The test of whether a far end is a neighbour of another element.
#[derive(Clone, Copy)]
struct Beside<'a> {
    element: Slot,
    around: &'a Around,
    must_be_neighbour: bool,
}

impl Beside<'_> {
    fn admits(self, far: Slot, graph: &Graph) -> bool {
        let joins = |lane: &Lane| graph.edges.joins(lane.kind, lane.ends(self.element, far));
        self.around.lanes.iter().any(joins) == self.must_be_neighbour
    }
}

impl<'a> Count<'a> {
    #[inline]
    fn new(op: &'a CountEdges, words: &[u32]) -> Self {
        let first_two =
            |all: &[Word]| [0, 1].map(|at| all.get(at).map_or(NO_SLOT, |&it| words[it]));
        let beside = op
            .beside
            .as_ref()
            .map(|(around, must_be_neighbour)| Beside {
                element: words[around.element],
                around,
                must_be_neighbour: *must_be_neighbour,
            });
        Self {
            op,
            from: words[op.around.element],
            other_edges: first_two(&op.other_edges),
            other_ends: first_two(&op.other_ends),
            beside,
        }
    }

    /// Whether an edge can be left out for a reason that differs from row to row.
    fn has_tests(&self) -> bool {
        !self.op.other_edges.is_empty() || !self.op.other_ends.is_empty() || self.beside.is_some()
    }

    /// Whether every entry of the element's lists counts once.
    fn is_degree(&self) -> bool {
        let CountEdges {
            kinds,
            factors,
            around,
            ..
        } = self.op;
        !self.has_tests() && kinds.is_none() && factors.is_empty() && !around.either_way
    }

    /// It has no branches, since it stands in the innermost loop.
    #[inline(always)]
    fn is_other(&self, edge: Slot, far: Slot) -> bool {
        (edge != self.other_edges[0])
            & (edge != self.other_edges[1])
            & (far != self.other_ends[0])
            & (far != self.other_ends[1])
    }

    fn weight(&self, far: Slot, space: &mut Workspace) -> u64 {
        if let Some(kinds) = &self.op.kinds
            && !kinds.contains(space.graph.kind(far))
        {
            return 0;
        }
        let mut product: u64 = 1;
        for lanes in &self.op.factors {
            product = product.saturating_mul(read_degree(far, lanes, space));
        }
        product
    }

    /// The edges are listed before they are weighed, since weighing notes reads in the workspace.
    /// For that it borrows the end of `buffer`, and leaves it as it was.
    fn by_walking(&self, buffer: &mut Vec<ListedEdge>, space: &mut Workspace) -> u64 {
        let first = buffer.len();
        append_edges(self.from, &self.op.around, &space.graph, buffer);
        let mut total: u64 = 0;
        for ListedEdge { edge, far } in buffer.drain(first..) {
            if self.is_other(edge, far) && self.beside.is_none_or(|it| it.admits(far, &space.graph))
            {
                total = total.saturating_add(self.weight(far, space));
            }
        }
        total
    }
}

#[derive(Clone, Copy)]
struct ListedEdge {
    edge: Slot,
    /// The slot of its far end when it is listed. The cache replaces that by a position in `fars`.
    far: u32,
}

fn append_edges(element: Slot, around: &Around, graph: &Graph, edges: &mut Vec<ListedEdge>) {
    graph
        .edges
        .around(element, &around.lanes, around.either_way, |edge, far| {
            edges.push(ListedEdge { edge, far });
        });
}

#[derive(Clone, Copy)]
struct FarEnd {
    weight: u64,
    slot: Slot,
    /// The last element among whose neighbours it was found.
    beside: Slot,
}

/// Where the edges of one element lie in the cache.
#[derive(Clone, Copy)]
struct EdgeList {
    start: u32,
    end: u32,
    /// The sum of the weights of their far ends.
    weight: u64,
}

impl EdgeList {
    fn range(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }
}

/// Lists of edges as flat arrays, over a dense numbering of their far ends. They hold while nothing
/// is written.
#[derive(Default)]
pub(crate) struct CountCache {
    version: u64,
    /// The position of each far end in `fars`.
    positions: HashMap<Slot, u32>,
    fars: Vec<FarEnd>,
    edges: Vec<ListedEdge>,
    /// By element: the edges that are counted, and those that lead to its neighbours for `beside`.
    counted_lists: HashMap<Slot, EdgeList>,
    beside_lists: HashMap<Slot, EdgeList>,
    /// The element whose neighbours have been marked last.
    marked: Slot,
}

impl CountCache {
    fn drop_if_stale(&mut self, version: u64) {
        if self.version != version || self.edges.len() > MOST_EDGES {
            *self = Self {
                version,
                ..Self::default()
            };
        }
    }

    fn count(&mut self, count: &Count, space: &mut Workspace) -> u64 {
        if let Some(beside) = count.beside
            && beside.element != self.marked
        {
            self.mark_neighbours(beside, count, space);
        }
        let list = match self.counted_lists.get(&count.from) {
            Some(&list) => list,
            None => {
                let list = self.add_list(count.from, &count.op.around, count, space);
                self.counted_lists.insert(count.from, list);
                list
            }
        };
        // A part of a sum that has not saturated cannot overflow.
        if !count.has_tests() || list.weight == u64::MAX {
            return list.weight;
        }

        // Without that test, every far end passes it by not being beside an impossible element.
        let element = count.beside.map_or(Slot::MAX, |it| it.element);
        let must_be_neighbour = count.beside.is_some_and(|it| it.must_be_neighbour);
        let mut total = 0;
        for listed in &self.edges[list.range()] {
            let far = self.fars[listed.far as usize];
            let is_neighbour = far.beside == element;
            let passes =
                count.is_other(listed.edge, far.slot) & (is_neighbour == must_be_neighbour);
            total += far.weight * u64::from(passes);
        }
        total
    }

    fn mark_neighbours(&mut self, beside: Beside, count: &Count, space: &mut Workspace) {
        let list = match self.beside_lists.get(&beside.element) {
            Some(&list) => list,
            None => {
                let list = self.add_list(beside.element, beside.around, count, space);
                self.beside_lists.insert(beside.element, list);
                list
            }
        };
        for listed in &self.edges[list.range()] {
            self.fars[listed.far as usize].beside = beside.element;
        }
        self.marked = beside.element;
    }

    fn add_list(
        &mut self,
        element: Slot,
        around: &Around,
        count: &Count,
        space: &mut Workspace,
    ) -> EdgeList {
        let start = self.edges.len();
        append_edges(element, around, &space.graph, &mut self.edges);
        let mut weight: u64 = 0;
        for listed in &mut self.edges[start..] {
            let slot = listed.far;
            listed.far = *self.positions.entry(slot).or_insert_with(|| {
                self.fars.push(FarEnd {
                    weight: count.weight(slot, space),
                    slot,
                    beside: NO_SLOT,
                });
                self.fars.len() as u32 - 1
            });
            weight = weight.saturating_add(self.fars[listed.far as usize].weight);
        }
        EdgeList {
            start: start as u32,
            end: self.edges.len() as u32,
            weight,
        }
    }
}
