//! The neighbours of an element that one instruction keeps asking about, so that each question
//! takes one look.
//!
//! When a pattern closes a cycle, one element of the pair mostly stays the same for many rows. Its
//! neighbours are put into a hash table once the searches for it have cost as much as that does.
//! The table holds until the element changes or anything is written.

use foldhash::HashMap;

use super::between::PairSearch;
use crate::datum::{GONE, NO_SLOT, Slot};
use crate::engine::Workspace;
use crate::store::{Graph, Lane};

/// Listing this many neighbours costs about as much as one search for an edge.
const LISTED_PER_SEARCH: u64 = 16;
const FEWEST_SEARCHES: u64 = 2;
const FEWEST_EDGES: u64 = 4;
const MOST_EDGES: u64 = 1 << 16;
/// Clearing a table costs its capacity, so that is kept within this factor of what is needed.
const SPARE_CAPACITY: usize = 16;
/// Stands for more than one edge to a neighbour.
const SEVERAL: Slot = GONE;

/// What is known of the edges between a pair.
pub(super) enum Known {
    NoEdge,
    OnlyEdge(Slot),
    /// They must be searched for.
    Nothing,
}

#[derive(Default)]
pub(crate) struct Neighbours {
    /// The last pair, the version of the workspace then, and how often in a row each of the two has
    /// come.
    pair: [Slot; 2],
    version: u64,
    streaks: [u64; 2],
    /// The position in the pair of the element whose neighbours are listed.
    listed: Option<usize>,
    /// For each neighbour, the edge to it, or [`SEVERAL`].
    edges: HashMap<Slot, Slot>,
}

impl Neighbours {
    #[inline]
    pub(super) fn look_up(&mut self, search: &PairSearch, space: &mut Workspace) -> Known {
        let pair = search.pair;
        let at = match self.listed {
            Some(at) if pair[at] == self.pair[at] && self.version == space.version() => at,
            _ => match self.list_if_worthwhile(search, space) {
                Some(at) => at,
                None => return Known::Nothing,
            },
        };
        // The answer depends on this pair alone, however much was listed.
        for lane in search.lanes {
            space.note_pair(lane.kind, lane.ends(pair[0], pair[1]));
        }
        match self.edges.get(&pair[1 - at]) {
            None => Known::NoEdge,
            Some(&SEVERAL) => Known::Nothing,
            Some(&edge) => Known::OnlyEdge(edge),
        }
    }

    /// Returns the position in the pair of the element whose neighbours it has listed.
    fn list_if_worthwhile(&mut self, search: &PairSearch, space: &Workspace) -> Option<usize> {
        self.listed = None;
        self.count_streaks(search.pair, space.version());
        let at = usize::from(self.streaks[1] > self.streaks[0]);
        let element = search.pair[at];
        if self.streaks[at] < FEWEST_SEARCHES || element == NO_SLOT {
            return None;
        }

        let mut degree = 0;
        for lane in lanes_of(search, at) {
            degree += u64::from(space.graph.edges.degree(element, lane));
        }
        let affordable = MOST_EDGES.min(self.streaks[at] * LISTED_PER_SEARCH);
        if !(FEWEST_EDGES..affordable).contains(&degree) {
            return None;
        }

        self.edges.clear();
        self.edges.shrink_to(SPARE_CAPACITY * degree as usize);
        self.list(search, at, &space.graph);
        self.listed = Some(at);
        self.listed
    }

    fn count_streaks(&mut self, pair: [Slot; 2], version: u64) {
        for at in [0, 1] {
            if self.version == version && self.pair[at] == pair[at] {
                self.streaks[at] += 1;
            } else {
                self.streaks[at] = 0;
            }
        }
        self.pair = pair;
        self.version = version;
    }

    fn list(&mut self, search: &PairSearch, at: usize, graph: &Graph) {
        for lane in lanes_of(search, at) {
            graph
                .edges
                .around(search.pair[at], &[lane], search.either_way, |edge, far| {
                    self.edges
                        .entry(far)
                        .and_modify(|known| *known = SEVERAL)
                        .or_insert(edge);
                });
        }
    }
}

/// The lanes of a search, as the element at that position in the pair has them.
fn lanes_of<'a>(search: &PairSearch<'a>, at: usize) -> impl Iterator<Item = Lane> + use<'a> {
    search
        .lanes
        .iter()
        .map(move |&lane| if at == 0 { lane } else { lane.reversed() })
}
