//! Finds the edges between two elements that are both known.
//!
//! In each lane it searches the shorter of their two lists, or the index if both are hubs. Its
//! cursor is three registers: the position of the lane, the way in which that is searched, and the
//! next edge of the list or, in the index, the last that was found.

use super::expand::FEW_EDGES;
use super::neighbours::Known;
use crate::datum::{NO_SLOT, Slot};
use crate::engine::Workspace;
use crate::engine::instruction::Word;
use crate::engine::machine::Registers;
use crate::store::{Graph, Lane, Side};

// The ways in which a lane is searched.
const UNSTARTED: u32 = 0;
const FROM_SOURCE: u32 = 1;
const FROM_TARGET: u32 = 2;
const BY_INDEX: u32 = 3;
/// A position past all lanes.
const FINISHED: u32 = u32::MAX;

/// A `Between` instruction, with the two elements that it is about.
pub(crate) struct PairSearch<'a> {
    pub(crate) pair: [Slot; 2],
    /// Those of the first element.
    pub(crate) lanes: &'a [Lane],
    pub(crate) either_way: bool,
    pub(crate) cursor: Word,
}

#[inline(always)]
fn way_from(side: Side) -> u32 {
    match side {
        Side::Source => FROM_SOURCE,
        Side::Target => FROM_TARGET,
    }
}

/// Goes on through the list at `side`, up to an edge whose far end is `wanted`.
#[inline(always)]
fn next_in_list(graph: &Graph, next: &mut Slot, side: Side, wanted: Slot) -> Option<Slot> {
    while *next != NO_SLOT {
        let edge = *next;
        let (far, after) = graph.edges.step(edge, side);
        *next = after;
        if far == wanted {
            return Some(edge);
        }
    }
    None
}

impl Registers {
    #[inline(never)]
    pub(crate) fn first_between(
        &mut self,
        search: &PairSearch,
        neighbours: usize,
        space: &mut Workspace,
    ) -> Option<Slot> {
        let [near, far] = search.pair;
        let [at, way, next] = self.words[search.cursor..].first_chunk_mut()?;

        // Where the first element has few edges, nothing else is worth a look.
        if let &[lane] = search.lanes
            && !search.either_way
            && let (first, degree) = space.graph.edges.first_and_degree(near, lane)
            && u64::from(degree) <= FEW_EDGES
        {
            space.note_pair(lane.kind, lane.ends(near, far));
            *at = 0;
            *way = way_from(lane.side);
            *next = first;
            return next_in_list(&space.graph, next, lane.side, far);
        }

        *way = UNSTARTED;
        match self.neighbours[neighbours].look_up(search, space) {
            Known::OnlyEdge(edge) => {
                *at = FINISHED;
                Some(edge)
            }
            Known::NoEdge => {
                *at = FINISHED;
                None
            }
            Known::Nothing => {
                *at = 0;
                self.next_between(search, space)
            }
        }
    }

    #[inline(never)]
    pub(crate) fn next_between(
        &mut self,
        search: &PairSearch,
        space: &mut Workspace,
    ) -> Option<Slot> {
        let [near, far] = search.pair;
        let [at, way, next] = &mut self.words[search.cursor..search.cursor + 3] else {
            return None;
        };
        loop {
            let lane = *search.lanes.get(*at as usize)?;
            let kind = lane.kind;
            let ends = lane.ends(near, far);

            if *way == UNSTARTED {
                space.note_pair(kind, ends);
                let edges = &space.graph.edges;
                let has_had_loops = search.either_way && lane.side == Side::Target && near == far;
                *next = NO_SLOT;
                if has_had_loops {
                    *way = FROM_SOURCE;
                } else if let Some(side) = edges.shorter_side(kind, ends) {
                    *way = way_from(side);
                    *next = edges.first(ends[side as usize], Lane { kind, side });
                } else {
                    *way = BY_INDEX;
                }
            }

            let [source, target] = ends;
            let found = match *way {
                FROM_SOURCE => next_in_list(&space.graph, next, Side::Source, target),
                FROM_TARGET => next_in_list(&space.graph, next, Side::Target, source),
                _ => {
                    let found = space.graph.edges.between_hubs(kind, ends, *next);
                    found.inspect(|&edge| *next = edge)
                }
            };
            if found.is_some() {
                return found;
            }
            *at += 1;
            *way = UNSTARTED;
        }
    }
}
