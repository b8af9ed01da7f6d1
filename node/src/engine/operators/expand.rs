//! Finds the edges at an element, lane after lane.
//!
//! Like a scan, an expansion can resume. If it is begun at the element where it was last left
//! unfinished, it starts at the edge that it found then, and goes round to there again. So a rule
//! that works off the edges of one hub does not pass over the same ones in each call.
//!
//! Its cursor is five registers:
//!
//! | Name | Holds |
//! |---|---|
//! | `lanes_begun` | how many lanes have been begun, so the current one is the one before |
//! | `next_edge` | the next edge in the current lane, if there is one |
//! | `left_at` | the element at which the search was left unfinished, if it was |
//! | `first_lane`, `first_edge` | where a resumed search began; any other has no `first_edge` |

use crate::datum::{NO_SLOT, Slot};
use crate::engine::Workspace;
use crate::engine::instruction::{Entrance, Expansion, Word};
use crate::engine::machine::Registers;
use crate::store::{Fact, Graph, Lane, Side};

/// A list as short as this is searched from its start.
pub(super) const FEW_EDGES: u64 = 2;

// Positions in the cursor.
const LANES_BEGUN: usize = 0;
const NEXT_EDGE: usize = 1;
const LEFT_AT: usize = 2;
const FIRST_LANE: usize = 3;
const FIRST_EDGE: usize = 4;

#[derive(Clone, Copy)]
struct Found {
    edge: Slot,
    far: Slot,
}

impl Registers {
    /// The same as [`expand`](Self::expand), for one lane in one direction. It returns nothing for
    /// any other search, and for one that is resumed.
    #[inline(always)]
    pub(crate) fn expand_quickly(
        &mut self,
        expansion: &Expansion,
        entrance: Entrance,
        space: &mut Workspace,
    ) -> Option<bool> {
        let &[lane] = &*expansion.lanes else {
            return None;
        };
        if expansion.either_way {
            return None;
        }
        let from = self.words[expansion.from];
        let [lanes_begun, next_edge, left_at, _, first_edge] =
            self.words.get_mut(expansion.cursor..)?.first_chunk_mut()?;

        if entrance.is_first() {
            let (first, degree) = space.graph.edges.first_and_degree(from, lane);
            let is_worth_resuming = u64::from(degree) > FEW_EDGES && *left_at == from;
            if is_worth_resuming && expansion.resumes && self.resumes {
                return None;
            }
            space.note(from, |it| Fact::Neighbours(it, lane));
            *lanes_begun = 1;
            *next_edge = first;
            *first_edge = NO_SLOT;
        } else if *first_edge != NO_SLOT {
            return None;
        }

        let edge = *next_edge;
        if edge == NO_SLOT {
            *left_at = NO_SLOT;
            return Some(false);
        }
        let (far, after) = space.graph.edges.step(edge, lane.side);
        *next_edge = after;
        *left_at = from;
        self.words[expansion.edge] = edge;
        self.words[expansion.to] = far;
        Some(true)
    }

    /// Puts the next edge and its far end into their registers, if there is one.
    #[inline(always)]
    pub(crate) fn expand(
        &mut self,
        expansion: &Expansion,
        entrance: Entrance,
        space: &mut Workspace,
    ) -> bool {
        let cursor = expansion.cursor;
        let from = self.words[expansion.from];
        let found = if expansion.resumes && self.is_resumed(from, cursor, entrance) {
            match entrance {
                Entrance::First => self.begin_resumed(from, expansion, space),
                Entrance::Again => self.next_resumed(from, expansion, space),
            }
        } else {
            if entrance.is_first() {
                self.rewind_lanes(cursor);
            }
            self.next_edge(from, expansion, space)
        };

        if expansion.resumes {
            self.words[cursor + LEFT_AT] = if found.is_some() { from } else { NO_SLOT };
        }
        let Some(Found { edge, far }) = found else {
            return false;
        };
        self.words[expansion.edge] = edge;
        self.words[expansion.to] = far;
        true
    }

    #[inline(always)]
    fn rewind_lanes(&mut self, cursor: Word) {
        self.words[cursor + LANES_BEGUN] = 0;
        self.words[cursor + NEXT_EDGE] = NO_SLOT;
    }

    /// Goes on from the cursor, up to the end of the last lane.
    #[inline(always)]
    fn next_edge(
        &mut self,
        from: Slot,
        expansion: &Expansion,
        space: &mut Workspace,
    ) -> Option<Found> {
        let lanes = &*expansion.lanes;
        let cursor = expansion.cursor;
        let [lanes_begun, next_edge] = &mut self.words[cursor..cursor + 2] else {
            return None;
        };
        loop {
            while *next_edge == NO_SLOT {
                let lane = *lanes.get(*lanes_begun as usize)?;
                space.note(from, |it| Fact::Neighbours(it, lane));
                *lanes_begun += 1;
                *next_edge = space.graph.edges.first(from, lane);
            }
            let edge = *next_edge;
            let side = lanes[*lanes_begun as usize - 1].side;
            let (far, after) = space.graph.edges.step(edge, side);
            *next_edge = after;
            let is_loop_again = expansion.either_way && far == from && side == Side::Target;
            if !is_loop_again {
                return Some(Found { edge, far });
            }
        }
    }

    /// Whether the search is a resumed one. At the first entrance, it forgets that the last was.
    #[inline(always)]
    fn is_resumed(&mut self, from: Slot, cursor: Word, entrance: Entrance) -> bool {
        if entrance.is_again() {
            return self.words[cursor + FIRST_EDGE] != NO_SLOT;
        }
        self.words[cursor + FIRST_EDGE] = NO_SLOT;
        self.words[cursor + LEFT_AT] == from && self.resumes
    }

    /// Starts at the edge that was found last or, if that is gone, at the one after it. If both are
    /// gone, it is an ordinary search from the start.
    #[inline(never)]
    fn begin_resumed(
        &mut self,
        from: Slot,
        expansion: &Expansion,
        space: &mut Workspace,
    ) -> Option<Found> {
        let cursor = expansion.cursor;
        let lanes_begun = self.words[cursor + LANES_BEGUN] as usize;
        let mut start = None;
        if let Some(&lane) = expansion.lanes.get(lanes_begun.wrapping_sub(1)) {
            if space.graph.edges.degrees(from, &expansion.lanes) > FEW_EDGES {
                let candidates = [self.words[expansion.edge], self.words[cursor + NEXT_EDGE]];
                let can_start_at = |&edge: &Slot| expansion.finds(edge, from, lane, &space.graph);
                start = candidates.into_iter().find(can_start_at);
            }
            // `next_edge` only notes the lanes that it begins itself.
            space.note(from, |it| Fact::Neighbours(it, lane));
        }

        match start {
            Some(edge) => self.words[cursor + NEXT_EDGE] = edge,
            None => self.rewind_lanes(cursor),
        }
        self.words[cursor + FIRST_LANE] = self.words[cursor + LANES_BEGUN];
        self.words[cursor + FIRST_EDGE] = self.words[cursor + NEXT_EDGE];
        self.next_edge(from, expansion, space)
    }

    /// Goes round after the last lane, and ends at the edge with which it began.
    #[inline(never)]
    fn next_resumed(
        &mut self,
        from: Slot,
        expansion: &Expansion,
        space: &mut Workspace,
    ) -> Option<Found> {
        let cursor = expansion.cursor;
        let found = match self.next_edge(from, expansion, space) {
            Some(found) => found,
            None => {
                self.rewind_lanes(cursor);
                self.next_edge(from, expansion, space)?
            }
        };
        let has_come_round = self.words[cursor + LANES_BEGUN] == self.words[cursor + FIRST_LANE]
            && found.edge == self.words[cursor + FIRST_EDGE];
        if has_come_round { None } else { Some(found) }
    }
}

impl Expansion {
    /// Whether it would find this edge in that lane of `from`. The slot may have been reused.
    fn finds(&self, edge: Slot, from: Slot, lane: Lane, graph: &Graph) -> bool {
        let ends = graph.edges.ends(edge);
        let lies_in_lane = graph.live_kind(edge) == lane.kind && ends[lane.side as usize] == from;
        let is_loop_again = self.either_way && lane.side == Side::Target && ends == [from; 2];
        lies_in_lane && !is_loop_again
    }
}
