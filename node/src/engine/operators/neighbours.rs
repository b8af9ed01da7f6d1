//! The neighbours of an element that one instruction keeps asking about, so that each question
//! takes one look.

use foldhash::HashMap;

use crate::datum::{GONE, NO_SLOT, Slot};
use crate::engine::workspace::Workspace;
use crate::store::Lane;

/// Listing this many neighbours costs about as much as one search for an edge.
const LISTED_PER_SEARCH: u64 = 16;
const FEWEST_SEARCHES: u64 = 2;
const FEWEST_EDGES: u64 = 4;
const MOST_EDGES: u64 = 1 << 16;

#[derive(Default)]
pub(in crate::engine) struct Neighbours {
    /// The last pair, the version of the workspace then, and how often in a row each of the two has
    /// come.
    pair: [Slot; 2],
    version: u64,
    streaks: [u64; 2],
    /// The position in the pair of the element whose neighbours are listed.
    listed: Option<usize>,
    /// For each neighbour, the edge to it, or [`GONE`] if there are several.
    edges: HashMap<Slot, Slot>,
}

impl Neighbours {
    /// The edge between the pair, if it is known that there is at most one.
    #[inline]
    pub(in crate::engine) fn only_edge(
        &mut self,
        pair: [Slot; 2],
        lanes: &[Lane],
        either_way: bool,
        space: &mut Workspace,
    ) -> Option<Option<Slot>> {
        let at = match self.listed {
            Some(at) if pair[at] == self.pair[at] && self.version == space.version() => at,
            _ => self.list(pair, lanes, either_way, space)?,
        };
        lanes
            .iter()
            .for_each(|lane| space.note_pair(lane.kind, lane.ends(pair[0], pair[1])));
        Some(self.edges.get(&pair[1 - at]).copied()).filter(|&edge| edge != Some(GONE))
    }

    /// Lists the neighbours of one of the two, once the searches for it have cost as much.
    fn list(
        &mut self,
        pair: [Slot; 2],
        lanes: &[Lane],
        either_way: bool,
        space: &Workspace,
    ) -> Option<usize> {
        let is_current = std::mem::replace(&mut self.version, space.version()) == space.version();
        self.streaks = [0, 1].map(|at| {
            if is_current && pair[at] == self.pair[at] {
                self.streaks[at] + 1
            } else {
                0
            }
        });
        (self.pair, self.listed) = (pair, None);
        let at = usize::from(self.streaks[1] > self.streaks[0]);
        if self.streaks[at] < FEWEST_SEARCHES || pair[at] == NO_SLOT {
            return None;
        }
        let own = |&Lane { kind, side }: &Lane| Lane {
            kind,
            side: if at == 0 { side } else { side.other() },
        };
        let degree: u64 = lanes
            .iter()
            .map(|lane| u64::from(space.graph.edges.degree(pair[at], own(lane))))
            .sum();
        if !(FEWEST_EDGES..MOST_EDGES.min(self.streaks[at] * LISTED_PER_SEARCH)).contains(&degree) {
            return None;
        }
        self.edges.clear();
        self.edges.shrink_to(16 * degree as usize);
        for lane in lanes {
            space
                .graph
                .edges
                .around(pair[at], &[own(lane)], either_way, |edge, far| {
                    self.edges
                        .entry(far)
                        .and_modify(|known| *known = GONE)
                        .or_insert(edge);
                });
        }
        self.listed = Some(at);
        self.listed
    }
}
