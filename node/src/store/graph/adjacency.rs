//! Who is joined to whom: for each element and lane, a doubly linked list that runs through the
//! edges themselves. Every edge is in two lists, that of its source and that of its target.
//!
//! A new edge goes to the front. A detached edge keeps its links, so undoing puts it back in the
//! very same place and a cursor stays valid.
//!
//! To find the edges between two elements, the shorter of their two lists is searched. That is too
//! slow if both are long. So an element with a long list is marked as a *hub* in that lane, and the
//! edges between two hubs are also kept in an ordered set.

use std::iter::successors;

use imbl::OrdSet;

use crate::datum::{NO_SLOT, Slot};
use crate::limits::Threshold;
use crate::store::collections::paged::{ArrayVisitor, Paged};
use crate::store::layout::{Kind, Lane, Side};

/// An element that has once been a hub in a lane stays one, so that undoing keeps cursors valid.
const HUB: u32 = 1 << 31;

/// An edge's place in its two lists. Each array has an entry for the source and one for the target.
#[derive(Clone, Copy, Default)]
pub(super) struct Link {
    ends: [Slot; 2],
    next: [Slot; 2],
    previous: [Slot; 2],
}

#[derive(Clone, Copy, Default)]
struct Head {
    first: Slot,
    /// The length of the list, and the [`HUB`] bit. So a hub compares as longer than any other.
    degree: u32,
}

/// The order of the fields keeps the edges between one pair together.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct HubEdge {
    kind: Kind,
    ends: [Slot; 2],
    edge: Slot,
}

#[derive(Clone)]
pub(crate) struct Adjacency {
    /// By edge.
    links: Paged<Link>,
    /// By lane, and then by element.
    heads: Vec<Paged<Head>>,
    hub_edges: OrdSet<HubEdge>,
}

#[inline(always)]
fn hub_degree() -> u32 {
    Threshold::HubDegree.get() as u32
}

/// Whether a list is long enough for a hub's, and not yet marked.
#[inline(always)]
fn is_new_hub(degree: u32) -> bool {
    (hub_degree()..HUB).contains(&degree)
}

#[inline(always)]
fn as_edge(link: Slot) -> Option<Slot> {
    if link == NO_SLOT { None } else { Some(link) }
}

impl Adjacency {
    pub(super) fn new(kind_count: usize) -> Self {
        Self {
            links: Paged::default(),
            heads: vec![Paged::default(); kind_count * 2],
            hub_edges: OrdSet::new(),
        }
    }

    /// The source and the target of a live or dead edge.
    #[inline]
    pub(crate) fn ends(&self, edge: Slot) -> [Slot; 2] {
        self.links.get(edge).map_or([NO_SLOT; 2], |link| link.ends)
    }

    #[inline]
    pub(crate) fn end(&self, edge: Slot, side: Side) -> Slot {
        self.ends(edge)[side as usize]
    }

    #[inline(always)]
    fn head(&self, element: Slot, lane: Lane) -> Head {
        self.heads[lane.index()].at(element)
    }

    /// The first edge of a list, or [`NO_SLOT`].
    #[inline]
    pub(crate) fn first(&self, element: Slot, lane: Lane) -> Slot {
        self.head(element, lane).first
    }

    #[inline]
    pub(crate) fn degree(&self, element: Slot, lane: Lane) -> u32 {
        self.head(element, lane).degree & !HUB
    }

    /// Both, for the price of one.
    #[inline(always)]
    pub(crate) fn first_and_degree(&self, element: Slot, lane: Lane) -> (Slot, u32) {
        let head = self.head(element, lane);
        (head.first, head.degree & !HUB)
    }

    /// The sum of an element's degrees in some lanes.
    #[inline]
    pub(crate) fn degrees(&self, element: Slot, lanes: &[Lane]) -> u64 {
        lanes
            .iter()
            .map(|&lane| u64::from(self.degree(element, lane)))
            .sum()
    }

    /// The far end of an edge that was found at `side`, and the next edge of that list.
    #[inline(always)]
    pub(crate) fn step(&self, edge: Slot, side: Side) -> (Slot, Slot) {
        match self.links.get(edge) {
            Some(link) => (link.ends[side.other() as usize], link.next[side as usize]),
            None => (NO_SLOT, NO_SLOT),
        }
    }

    /// The edges of one list, the newest first.
    pub(crate) fn of(&self, element: Slot, lane: Lane) -> impl Iterator<Item = Slot> + '_ {
        successors(as_edge(self.first(element, lane)), move |&edge| {
            let (_, next) = self.step(edge, lane.side);
            as_edge(next)
        })
    }

    /// Visits the edges in some lanes, each with its far end. With `either_way` a loop, which lies
    /// in two, comes once.
    pub(crate) fn around(
        &self,
        element: Slot,
        lanes: &[Lane],
        either_way: bool,
        mut visit: impl FnMut(Slot, Slot),
    ) {
        for &lane in lanes {
            let mut edge = self.first(element, lane);
            while edge != NO_SLOT {
                let (far, next) = self.step(edge, lane.side);
                let is_loop_again = either_way && far == element && lane.side == Side::Target;
                if !is_loop_again {
                    visit(edge, far);
                }
                edge = next;
            }
        }
    }

    /// The side whose list is best searched for edges between `ends`, or none if both are hubs.
    #[inline]
    pub(crate) fn shorter_side(&self, kind: Kind, [source, target]: [Slot; 2]) -> Option<Side> {
        let outgoing = self.head(source, Lane::outgoing(kind)).degree;
        let incoming = self.head(target, Lane::incoming(kind)).degree;
        if outgoing & incoming & HUB != 0 {
            None
        } else if outgoing <= incoming {
            Some(Side::Source)
        } else {
            Some(Side::Target)
        }
    }

    /// Whether an edge of this kind leads from the first element to the second.
    pub(crate) fn joins(&self, kind: Kind, ends: [Slot; 2]) -> bool {
        let Some(side) = self.shorter_side(kind, ends) else {
            return self.between_hubs(kind, ends, NO_SLOT).is_some();
        };
        let mut edges = self.of(ends[side as usize], Lane { kind, side });
        edges.any(|edge| self.ends(edge) == ends)
    }

    /// The first edge between two hubs whose slot lies after `after`.
    pub(crate) fn between_hubs(&self, kind: Kind, ends: [Slot; 2], after: Slot) -> Option<Slot> {
        let from = HubEdge {
            kind,
            ends,
            edge: after + 1,
        };
        let found = self.hub_edges.get_next(&from)?;
        if found.kind == kind && found.ends == ends {
            Some(found.edge)
        } else {
            None
        }
    }

    /// Puts an edge at the front of its two lists.
    #[inline(always)]
    pub(crate) fn attach(&mut self, edge: Slot, kind: Kind, ends: [Slot; 2]) {
        let mut link = Link {
            ends,
            ..Link::default()
        };
        let mut degrees = [0; 2];
        for side in Side::BOTH {
            let at = side as usize;
            self.heads[Lane { kind, side }.index()].update(ends[at], |head| {
                head.degree += 1;
                degrees[at] = head.degree;
                link.next[at] = std::mem::replace(&mut head.first, edge);
            });
            self.set_previous(link.next[at], side, edge);
        }
        self.links.set(edge, link);

        // Only an edge between two hubs, or one that makes a new hub, concerns the index.
        let [outgoing, incoming] = degrees;
        if outgoing.min(incoming) >= hub_degree() || is_new_hub(outgoing.max(incoming)) {
            self.update_hubs(edge, kind, ends);
        }
    }

    /// Takes an edge out of its two lists, and leaves its own links as they are.
    #[inline(always)]
    pub(super) fn detach(&mut self, edge: Slot, kind: Kind) {
        let link = self.links.at(edge);
        let mut both_hubs = HUB;
        for side in Side::BOTH {
            let at = side as usize;
            let previous = link.previous[at];
            let next = link.next[at];
            self.heads[Lane { kind, side }.index()].update(link.ends[at], |head| {
                both_hubs &= head.degree;
                head.degree -= 1;
                if previous == NO_SLOT {
                    head.first = next;
                }
            });
            self.set_next(previous, side, next);
            self.set_previous(next, side, previous);
        }
        if both_hubs != 0 {
            self.hub_edges.remove(&HubEdge {
                kind,
                ends: link.ends,
                edge,
            });
        }
    }

    /// Takes back the latest [`detach`](Self::detach).
    pub(super) fn reattach(&mut self, edge: Slot, kind: Kind) {
        let link = self.links.at(edge);
        for side in Side::BOTH {
            let at = side as usize;
            let head = self.heads[Lane { kind, side }.index()].entry(link.ends[at]);
            head.degree += 1;
            if link.previous[at] == NO_SLOT {
                head.first = edge;
            }
            self.set_next(link.previous[at], side, edge);
            self.set_previous(link.next[at], side, edge);
        }
        self.update_hubs(edge, kind, link.ends);
    }

    #[inline(always)]
    fn set_next(&mut self, edge: Slot, side: Side, next: Slot) {
        if edge != NO_SLOT {
            self.links
                .update(edge, |link| link.next[side as usize] = next);
        }
    }

    #[inline(always)]
    fn set_previous(&mut self, edge: Slot, side: Side, previous: Slot) {
        if edge != NO_SLOT {
            self.links
                .update(edge, |link| link.previous[side as usize] = previous);
        }
    }

    pub(super) fn link(&self, edge: Slot) -> Link {
        self.links.at(edge)
    }

    /// Gives a detached edge the place to which [`reattach`](Self::reattach) will return it.
    pub(super) fn set_link(&mut self, edge: Slot, link: Link) {
        self.links.set(edge, link);
    }

    /// Keeps `hub_edges` complete after an edge has joined its lists.
    fn update_hubs(&mut self, edge: Slot, kind: Kind, ends: [Slot; 2]) {
        for side in Side::BOTH {
            let lane = Lane { kind, side };
            let element = ends[side as usize];
            if is_new_hub(self.head(element, lane).degree) {
                self.make_hub(element, lane);
            }
        }
        self.index_if_between_hubs(edge, kind);
    }

    fn make_hub(&mut self, element: Slot, lane: Lane) {
        self.heads[lane.index()].entry(element).degree |= HUB;
        let edges: Vec<Slot> = self.of(element, lane).collect();
        for edge in edges {
            self.index_if_between_hubs(edge, lane.kind);
        }
    }

    fn index_if_between_hubs(&mut self, edge: Slot, kind: Kind) {
        let ends = self.ends(edge);
        if self.shorter_side(kind, ends).is_none() {
            self.hub_edges.insert(HubEdge { kind, ends, edge });
        }
    }

    pub(super) fn each_array(&mut self, visit: &mut ArrayVisitor) {
        visit(&mut self.links);
        for heads in &mut self.heads {
            visit(heads);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const KIND: Kind = 1;
    const ENDS: [Slot; 2] = [2, 3];

    fn outgoing(edges: &Adjacency) -> Vec<Slot> {
        edges.of(ENDS[0], Lane::outgoing(KIND)).collect()
    }

    #[test]
    fn a_reattached_edge_returns_to_its_place() {
        let mut edges = Adjacency::new(2);
        for edge in [10, 11, 12] {
            edges.attach(edge, KIND, ENDS);
        }
        edges.detach(11, KIND);
        assert_eq!(outgoing(&edges), [12, 10]);
        edges.reattach(11, KIND);
        assert_eq!(outgoing(&edges), [12, 11, 10]);
    }

    #[test]
    fn edges_from_before_their_ends_became_hubs_are_indexed_too() {
        let mut edges = Adjacency::new(2);
        for edge in 10..10 + hub_degree() {
            assert!(edges.shorter_side(KIND, ENDS).is_some());
            edges.attach(edge, KIND, ENDS);
        }
        assert_eq!(edges.shorter_side(KIND, ENDS), None);
        assert_eq!(edges.between_hubs(KIND, ENDS, NO_SLOT), Some(10));
    }
}
