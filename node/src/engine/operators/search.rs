//! The instructions that find elements and list items. Each keeps its position in registers.

use pleach_schema::ValueType;

use crate::datum::{Comparison, Datum, NO_SLOT, Slot};
use crate::engine::instruction::{Expr, Register, Seek, Word};
use crate::engine::machine::fast_path::Simple;
use crate::engine::machine::frame::Registers;
use crate::engine::workspace::Workspace;
use crate::error::{Result, refuse};
use crate::store::{Fact, KeyId, Kind, KindSet, Lane, Side};

/// How a search between two elements goes through one lane.
const UNSTARTED: u32 = 0;
const BY_INDEX: u32 = 3;
/// A list as short as this is searched from its start.
pub(in crate::engine) const FEW_EDGES: u64 = 2;

impl Registers {
    /// The cursor holds the kind and slot last found, the kind and slot at which it began, and
    /// whether it has wrapped.
    #[inline(never)]
    pub(in crate::engine) fn scan(
        &mut self,
        kinds: &[Kind],
        cursor: Word,
        resumes: bool,
        again: bool,
        space: &mut Workspace,
    ) -> Option<Slot> {
        let [kind, slot, first_kind, first_slot, has_wrapped] = &mut self.words[cursor..cursor + 5]
        else {
            return None;
        };
        if again {
            *slot += 1;
        } else {
            if space.reads.is_active {
                kinds
                    .iter()
                    .for_each(|&kind| space.reads.note(|| Fact::Members(kind)));
            }
            if !resumes {
                (*kind, *slot) = (0, 0);
            }
            (*first_kind, *first_slot, *has_wrapped) =
                (*kind, *slot, u32::from((*kind, *slot) == (0, 0)) * 2);
        }
        loop {
            match kinds
                .get(*kind as usize)
                .map(|&wanted| space.graph.next_of(wanted, *slot))
            {
                Some(Some(found))
                    if *has_wrapped == 1 && (*kind, found) >= (*first_kind, *first_slot) =>
                {
                    break;
                }
                Some(Some(found)) => {
                    *slot = found;
                    return Some(found);
                }
                Some(None) => (*kind, *slot) = (*kind + 1, 0),
                None if *has_wrapped == 0 => (*kind, *slot, *has_wrapped) = (0, 0, 1),
                None => break,
            }
        }
        (*kind, *slot) = (0, 0);
        None
    }

    pub(in crate::engine) fn lookup(
        &mut self,
        keys: &[KeyId],
        kinds: &KindSet,
        value: &Expr,
        cursor: Word,
        space: &mut Workspace,
    ) -> Result<Option<Slot>> {
        while let Some(&key) = keys.get(self.words[cursor] as usize) {
            let earlier = &keys[..self.words[cursor] as usize];
            self.words[cursor] += 1;
            let value = self.evaluate(value, space)?;
            space.reads.note(|| Fact::Key(key, &value));
            let is_new = |kind: Kind| {
                !space
                    .graph
                    .layout
                    .info(kind)
                    .keys
                    .iter()
                    .any(|key| earlier.contains(key))
            };
            let found = space.graph.with_key(key, &value).next();
            if let Some(slot) = found.filter(|&slot| {
                kinds.contains(space.graph.kind(slot)) && is_new(space.graph.kind(slot))
            }) {
                return Ok(Some(slot));
            }
        }
        Ok(None)
    }

    /// A bound of another type than the attribute bounds nothing here. The filter that follows
    /// decides.
    pub(in crate::engine) fn seek(
        &mut self,
        seek: &Seek,
        again: bool,
        space: &mut Workspace,
    ) -> Result<bool> {
        let (index, layout) = (seek.index as usize, space.graph.layout.clone());
        if !again {
            let wanted = &layout.columns[layout.indexes[index].column as usize].value_type;
            let (mut start, mut only) = (Datum::Null, None);
            for (at, (comparison, bound)) in seek.bounds.iter().enumerate() {
                let bound = match self.evaluate(bound, space)? {
                    Datum::Null => return Ok(false),
                    number
                        if number.is_number()
                            && matches!(wanted, ValueType::Int | ValueType::Float) =>
                    {
                        number
                    }
                    other => other.conform(wanted).unwrap_or_default(),
                };
                let is_lower =
                    !matches!(comparison, Some(Comparison::Less | Comparison::LessOrEqual))
                        && !bound.is_null();
                start = if is_lower && (start.is_null() || bound.order(&start).is_gt()) {
                    bound.clone()
                } else {
                    start
                };
                only =
                    only.or(
                        (is_lower && *comparison == Some(Comparison::Equal)).then(|| bound.clone())
                    );
                self.values[seek.held + 1 + at] = bound;
            }
            space
                .reads
                .note(|| Fact::Indexed(seek.index, only.as_ref()));
            (self.values[seek.held], self.words[seek.out]) = (start, NO_SLOT);
        }
        while let Some((value, slot)) =
            space.graph.ordered[index].next(&self.values[seek.held], self.words[seek.out] + 1)
        {
            let is_past = |((comparison, _), bound): (&(Option<Comparison>, Expr), &Datum)| {
                match comparison {
                    _ if bound.is_null() => false,
                    Some(Comparison::Greater | Comparison::GreaterOrEqual) => false,
                    Some(_) => value.order(bound).is_gt(),
                    None => value
                        .as_text()
                        .zip(bound.as_text())
                        .is_some_and(|(text, prefix)| !text.starts_with(prefix)),
                }
            };
            if seek
                .bounds
                .iter()
                .zip(&self.values[seek.held + 1..])
                .any(is_past)
            {
                break;
            }
            (self.values[seek.held], self.words[seek.out]) = (value.clone(), slot);
            if seek.kinds.contains(space.graph.kind(slot)) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The cursor holds the number of lanes begun, and the next edge. Returns an edge and its far
    /// end.
    #[inline(always)]
    pub(in crate::engine) fn expand(
        &mut self,
        from: Slot,
        lanes: &[Lane],
        either_way: bool,
        cursor: Word,
        space: &mut Workspace,
    ) -> Option<(Slot, Slot)> {
        let [begun, next] = &mut self.words[cursor..cursor + 2] else {
            return None;
        };
        loop {
            while *next == NO_SLOT {
                let lane = *lanes.get(*begun as usize)?;
                space.note(from, |it| Fact::Neighbours(it, lane));
                (*begun, *next) = (*begun + 1, space.graph.edges.first(from, lane));
            }
            let (edge, side) = (*next, lanes[*begun as usize - 1].side);
            let far;
            (far, *next) = space.graph.edges.step(edge, side);
            if !(either_way && far == from && side == Side::Target) {
                return Some((edge, far));
            }
        }
    }

    /// The third register of the cursor holds the element at which the search was left unfinished,
    /// if it was. The fourth and fifth hold the lane and the edge at which a resumed search began.
    #[inline(always)]
    pub(in crate::engine) fn is_resuming(&mut self, from: Slot, cursor: Word, again: bool) -> bool {
        if again {
            return self.words[cursor + 4] != NO_SLOT;
        }
        self.words[cursor + 4] = NO_SLOT;
        self.words[cursor + 2] == from && self.resumes
    }

    /// Expands from the edge that was found last, or the one after it, and round to there again.
    #[inline(never)]
    pub(in crate::engine) fn resume(
        &mut self,
        [from, last]: [Slot; 2],
        lanes: &[Lane],
        either_way: bool,
        cursor: Word,
        again: bool,
        space: &mut Workspace,
    ) -> Option<(Slot, Slot)> {
        let [begun, next, _, first_lane, first_edge] = &mut self.words[cursor..cursor + 5] else {
            return None;
        };
        if !again {
            let (graph, lane) = (
                &space.graph,
                lanes.get((*begun as usize).wrapping_sub(1)).copied(),
            );
            let lies_in = |edge: Slot, lane: Lane| {
                graph.live_kind(edge) == lane.kind
                    && graph.edges.ends(edge)[lane.side as usize] == from
            };
            let start = lane
                .filter(|_| graph.edges.degrees(from, lanes) > FEW_EDGES)
                .and_then(|lane| {
                    let is_second_of_loop = |edge: Slot| {
                        either_way && lane.side == Side::Target && graph.edges.ends(edge)[0] == from
                    };
                    [last, *next]
                        .into_iter()
                        .find(|&edge| lies_in(edge, lane) && !is_second_of_loop(edge))
                });
            (*begun, *next) = start.map_or((0, NO_SLOT), |edge| (*begun, edge));
            (*first_lane, *first_edge) = (*begun, *next);
            lane.into_iter()
                .for_each(|lane| space.note(from, |it| Fact::Neighbours(it, lane)));
            return self.expand(from, lanes, either_way, cursor, space);
        }
        let first = (*first_lane, *first_edge);
        let found = self
            .expand(from, lanes, either_way, cursor, space)
            .or_else(|| {
                self.words[cursor..cursor + 2].fill(0);
                self.expand(from, lanes, either_way, cursor, space)
            });
        found.filter(|found| (self.words[cursor], found.0) != first)
    }

    /// Begins a search between two elements. Where one has few edges, no list of neighbours would
    /// pay.
    #[inline(never)]
    pub(in crate::engine) fn first_between(
        &mut self,
        pair: [Slot; 2],
        lanes: &[Lane],
        either_way: bool,
        cursor: Word,
        neighbours: usize,
        space: &mut Workspace,
    ) -> Option<Slot> {
        let [at, way, next] = self.words[cursor..].first_chunk_mut()?;
        if let (&[lane], false) = (lanes, either_way)
            && let (first, degree) = space.graph.edges.head(pair[0], lane)
            && u64::from(degree) <= FEW_EDGES
        {
            space.note_pair(lane.kind, lane.ends(pair[0], pair[1]));
            (*at, *way, *next) = (0, 1 + lane.side as u32, first);
            while *next != NO_SLOT {
                let (edge, far);
                (edge, (far, *next)) = (*next, space.graph.edges.step(*next, lane.side));
                if far == pair[1] {
                    return Some(edge);
                }
            }
            return None;
        }
        let known = self.neighbours[neighbours].only_edge(pair, lanes, either_way, space);
        (*at, *way) = (if known.is_some() { u32::MAX } else { 0 }, UNSTARTED);
        known.unwrap_or_else(|| self.between(pair, lanes, either_way, cursor, space))
    }

    /// The cursor holds the lane, the way in which it is searched, and the next edge or, in the
    /// index, the last.
    #[inline(never)]
    pub(in crate::engine) fn between(
        &mut self,
        pair: [Slot; 2],
        lanes: &[Lane],
        either_way: bool,
        cursor: Word,
        space: &mut Workspace,
    ) -> Option<Slot> {
        let [at, way, next] = &mut self.words[cursor..cursor + 3] else {
            return None;
        };
        loop {
            let Lane { kind, side } = *lanes.get(*at as usize)?;
            let ends = if side == Side::Source {
                pair
            } else {
                [pair[1], pair[0]]
            };
            if *way == UNSTARTED {
                space.note_pair(kind, ends);
            }
            let edges = &space.graph.edges;
            if *way == UNSTARTED {
                (*way, *next) = match edges.shorter_side(kind, ends) {
                    _ if either_way && side == Side::Target && pair[0] == pair[1] => (1, NO_SLOT),
                    Some(side) => (
                        1 + side as u32,
                        edges.first(ends[side as usize], Lane { kind, side }),
                    ),
                    None => (BY_INDEX, NO_SLOT),
                };
            }
            if *way == BY_INDEX {
                if let Some(edge) = edges.between_hubs(kind, ends, *next) {
                    *next = edge;
                    return Some(edge);
                }
            } else {
                let side = if *way == 1 {
                    Side::Source
                } else {
                    Side::Target
                };
                while *next != NO_SLOT {
                    let (edge, far);
                    (edge, (far, *next)) = (*next, edges.step(*next, side));
                    if far == ends[side.other() as usize] {
                        return Some(edge);
                    }
                }
            }
            (*at, *way) = (*at + 1, UNSTARTED);
        }
    }

    /// As in openCypher, null has no items, and any other single value is its own only item.
    pub(in crate::engine) fn unwind(&mut self, held: usize, out: Register, cursor: Word) -> bool {
        let item = match &self.values[held] {
            Datum::List(items) => items.get(self.words[cursor] as usize).cloned(),
            single => Some(single.clone()).filter(|it| !it.is_null() && self.words[cursor] == 0),
        };
        self.words[cursor] += 1;
        item.map(|item| self.put(out, item)).is_some()
    }

    /// The held values are the next number, the last, and the step.
    pub(in crate::engine) fn range(&mut self, held: usize, out: Register) -> Result<bool> {
        let (next, last, step) = match &self.values[held..held + 3] {
            [_, _, Datum::Int(0)] => refuse!(Value, "the step of a range cannot be 0"),
            [Datum::Int(next), Datum::Int(last), Datum::Int(step)] => (*next, *last, *step),
            bounds if bounds.iter().any(Datum::is_null) => return Ok(false),
            _ => refuse!(Value, "`range` takes whole numbers"),
        };
        self.values[held] = next.checked_add(step).map_or(Datum::Null, Datum::Int);
        self.put_simple(out, Simple::Int(next));
        Ok(if step > 0 { next <= last } else { next >= last })
    }
}
