//! Who is joined to whom: for each element and lane, a doubly linked list that runs through the
//! edges themselves.
//!
//! A detached edge keeps its links, so undoing puts it back in the very same place and a cursor
//! stays valid.

use imbl::OrdSet;

use crate::datum::{NO_SLOT, Slot};
use crate::limits::Threshold;
use crate::store::collections::paged::{Folding, Paged};
use crate::store::layout::{Kind, Lane, Side};

/// An element that has once been a hub in a lane stays one, so that undoing keeps cursors valid.
const HUB: u32 = 1 << 31;

/// Each array has an entry for the source's list and one for the target's.
#[derive(Clone, Copy, Default)]
pub(crate) struct Link {
    pub(in crate::store) ends: [Slot; 2],
    next: [Slot; 2],
    previous: [Slot; 2],
}

#[derive(Clone, Copy, Default)]
struct Head {
    first: Slot,
    /// The length of the list, and the [`HUB`] bit.
    degree: u32,
}

#[derive(Clone)]
pub(crate) struct Adjacency {
    pub(in crate::store) links: Paged<Link>,
    heads: Vec<Paged<Head>>,
    /// The edges between two hubs, as kind, ends and edge. Any other pair has a short list to
    /// search.
    pairs: OrdSet<(Kind, [Slot; 2], Slot)>,
}

impl Adjacency {
    pub(in crate::store) fn new(kinds: usize) -> Self {
        Self {
            links: Paged::default(),
            heads: vec![Paged::default(); kinds * 2],
            pairs: OrdSet::new(),
        }
    }

    #[inline]
    pub(crate) fn ends(&self, edge: Slot) -> [Slot; 2] {
        self.links.get(edge).map_or([NO_SLOT; 2], |link| link.ends)
    }

    #[inline]
    pub(crate) fn first(&self, element: Slot, lane: Lane) -> Slot {
        self.heads[lane.index()].at(element).first
    }

    /// The first edge of a list, and its length.
    #[inline(always)]
    pub(crate) fn head(&self, element: Slot, lane: Lane) -> (Slot, u32) {
        let head = self.heads[lane.index()].at(element);
        (head.first, head.degree & !HUB)
    }

    /// The far end of an edge that was found at `side`, and the next edge of that list.
    #[inline(always)]
    pub(crate) fn step(&self, edge: Slot, side: Side) -> (Slot, Slot) {
        let link = self.links.get(edge);
        link.map_or((NO_SLOT, NO_SLOT), |link| {
            (link.ends[side.other() as usize], link.next[side as usize])
        })
    }

    #[inline]
    pub(crate) fn degree(&self, element: Slot, lane: Lane) -> u32 {
        self.heads[lane.index()].at(element).degree & !HUB
    }

    pub(crate) fn of(&self, element: Slot, lane: Lane) -> impl Iterator<Item = Slot> + '_ {
        let some = |edge: Slot| (edge != NO_SLOT).then_some(edge);
        std::iter::successors(some(self.first(element, lane)), move |&edge| {
            some(self.step(edge, lane.side).1)
        })
    }

    /// The side whose list is best searched for edges between `ends`, or none if both are hubs.
    #[inline]
    pub(crate) fn shorter_side(&self, kind: Kind, ends: [Slot; 2]) -> Option<Side> {
        let [out, into] = Side::BOTH.map(|side| {
            self.heads[Lane { kind, side }.index()]
                .at(ends[side as usize])
                .degree
        });
        (out & into & HUB == 0).then_some(if out <= into {
            Side::Source
        } else {
            Side::Target
        })
    }

    pub(crate) fn joins(&self, kind: Kind, ends: [Slot; 2]) -> bool {
        match self.shorter_side(kind, ends) {
            Some(side) => self
                .of(ends[side as usize], Lane { kind, side })
                .any(|edge| self.ends(edge) == ends),
            None => self.between_hubs(kind, ends, NO_SLOT).is_some(),
        }
    }

    /// The edges in some lanes, each with its far end. With `either_way` a loop, which lies in two,
    /// comes once.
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
                if !(either_way && far == element && lane.side == Side::Target) {
                    visit(edge, far);
                }
                edge = next;
            }
        }
    }

    #[inline]
    pub(crate) fn degrees(&self, element: Slot, lanes: &[Lane]) -> u64 {
        lanes
            .iter()
            .map(|&lane| u64::from(self.degree(element, lane)))
            .sum()
    }

    /// The first edge between two hubs whose slot lies after `after`.
    pub(crate) fn between_hubs(&self, kind: Kind, ends: [Slot; 2], after: Slot) -> Option<Slot> {
        self.pairs
            .get_next(&(kind, ends, after + 1))
            .filter(|it| (it.0, it.1) == (kind, ends))
            .map(|it| it.2)
    }

    #[inline(always)]
    pub(crate) fn attach(&mut self, edge: Slot, kind: Kind, ends: [Slot; 2]) {
        let mut link = Link {
            ends,
            ..Link::default()
        };
        let mut degrees = [0; 2];
        for side in Side::BOTH {
            let at = side as usize;
            (degrees[at], link.next[at]) =
                self.heads[Lane { kind, side }.index()].update(ends[at], |head| {
                    head.degree += 1;
                    (head.degree, std::mem::replace(&mut head.first, edge))
                });
            if link.next[at] != NO_SLOT {
                self.links
                    .update(link.next[at], |other| other.previous[at] = edge);
            }
        }
        self.links.set(edge, link);
        // Only a new hub, or an edge between two, needs the index.
        let hub_degree = Threshold::HubDegree.get() as u32;
        if degrees[0].min(degrees[1]) >= hub_degree
            || (hub_degree..HUB).contains(&degrees[0].max(degrees[1]))
        {
            self.index(edge, kind, ends);
        }
    }

    #[inline(always)]
    pub(crate) fn detach(&mut self, edge: Slot, kind: Kind) {
        let link = self.links.at(edge);
        let mut hubs = HUB;
        for side in Side::BOTH {
            let at = side as usize;
            self.heads[Lane { kind, side }.index()].update(link.ends[at], |head| {
                hubs &= head.degree;
                head.degree -= 1;
                if link.previous[at] == NO_SLOT {
                    head.first = link.next[at];
                }
            });
            if link.previous[at] != NO_SLOT {
                self.links
                    .update(link.previous[at], |other| other.next[at] = link.next[at]);
            }
            if link.next[at] != NO_SLOT {
                self.links.update(link.next[at], |other| {
                    other.previous[at] = link.previous[at]
                });
            }
        }
        if hubs != 0 {
            self.pairs.remove(&(kind, link.ends, edge));
        }
    }

    /// Takes back the latest [`detach`](Self::detach).
    pub(crate) fn reattach(&mut self, edge: Slot, kind: Kind) {
        let link = self.links.at(edge);
        for side in Side::BOTH {
            let at = side as usize;
            let head = self.heads[Lane { kind, side }.index()].entry(link.ends[at]);
            head.degree += 1;
            match link.previous[at] {
                NO_SLOT => head.first = edge,
                previous => self.links.update(previous, |other| other.next[at] = edge),
            }
            if link.next[at] != NO_SLOT {
                self.links
                    .update(link.next[at], |other| other.previous[at] = edge);
            }
        }
        self.index(edge, kind, link.ends);
    }

    pub(in crate::store) fn each_array(&mut self, visit: &mut dyn FnMut(&mut dyn Folding)) {
        visit(&mut self.links);
        self.heads.iter_mut().for_each(|heads| visit(heads));
    }

    /// Keeps `pairs` complete after an edge has joined its lists.
    fn index(&mut self, edge: Slot, kind: Kind, ends: [Slot; 2]) {
        for side in Side::BOTH {
            let (lane, element) = (Lane { kind, side }, ends[side as usize]);
            if (Threshold::HubDegree.get() as u32..HUB)
                .contains(&self.heads[lane.index()].at(element).degree)
            {
                self.heads[lane.index()].entry(element).degree |= HUB;
                let edges: Vec<Slot> = self.of(element, lane).collect();
                edges
                    .into_iter()
                    .for_each(|edge| self.index_if_between_hubs(edge, kind));
            }
        }
        self.index_if_between_hubs(edge, kind);
    }

    fn index_if_between_hubs(&mut self, edge: Slot, kind: Kind) {
        let ends = self.ends(edge);
        if self.shorter_side(kind, ends).is_none() {
            self.pairs.insert((kind, ends, edge));
        }
    }
}
