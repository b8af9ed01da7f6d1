//! Finds elements without starting from another: by kind, by key, or by a range in an index.
//!
//! A scan that *resumes* starts at the element where it last stopped, goes to the end, and then
//! from the beginning up to where it started. A rule that is applied again and again would
//! otherwise pass over the same elements each time, which makes a loop over a graph quadratic.

use pleach_schema::ValueType;

use crate::datum::{Comparison, Datum, NO_SLOT, Slot};
use crate::engine::Workspace;
use crate::engine::instruction::{Entrance, Expr, Seek, Word};
use crate::engine::machine::Registers;
use crate::error::Result;
use crate::store::{Fact, KeyId, Kind, KindSet};

// The values of a scan's `lap`.
/// It has begun in the middle, and has not yet reached the end.
const BEFORE_WRAP: u32 = 0;
/// It has gone back to the beginning, and ends where it began.
const AFTER_WRAP: u32 = 1;
/// It has begun at the beginning, and ends at the end.
const NO_WRAP: u32 = 2;

impl Registers {
    /// The cursor holds the position among `kinds` and the slot last found, the position and the
    /// slot at which it began, and its lap.
    #[inline(never)]
    pub(crate) fn scan(
        &mut self,
        kinds: &[Kind],
        cursor: Word,
        resumes: bool,
        entrance: Entrance,
        space: &mut Workspace,
    ) -> Option<Slot> {
        let [at, slot, first_at, first_slot, lap] = &mut self.words[cursor..cursor + 5] else {
            return None;
        };
        if entrance.is_again() {
            *slot += 1;
        } else {
            space.note_members(kinds);
            if !resumes {
                *at = 0;
                *slot = 0;
            }
            *first_at = *at;
            *first_slot = *slot;
            *lap = if *at == 0 && *slot == 0 {
                NO_WRAP
            } else {
                BEFORE_WRAP
            };
        }

        loop {
            let Some(&kind) = kinds.get(*at as usize) else {
                if *lap != BEFORE_WRAP {
                    break;
                }
                *lap = AFTER_WRAP;
                *at = 0;
                *slot = 0;
                continue;
            };
            let Some(found) = space.graph.next_of(kind, *slot) else {
                *at += 1;
                *slot = 0;
                continue;
            };
            if *lap == AFTER_WRAP && (*at, found) >= (*first_at, *first_slot) {
                break;
            }
            *slot = found;
            return Some(found);
        }
        *at = 0;
        *slot = 0;
        None
    }

    /// The cursor holds the number of keys that have been tried. Each gives at most one element.
    pub(crate) fn lookup(
        &mut self,
        keys: &[KeyId],
        kinds: &KindSet,
        value: &Expr,
        cursor: Word,
        entrance: Entrance,
        space: &mut Workspace,
    ) -> Result<Option<Slot>> {
        if entrance.is_first() {
            self.words[cursor] = 0;
        }
        while let Some(&key) = keys.get(self.words[cursor] as usize) {
            let earlier_keys = &keys[..self.words[cursor] as usize];
            self.words[cursor] += 1;
            let value = self.evaluate(value, space)?;
            space.reads.note(|| Fact::Key(key, &value));

            let graph = &space.graph;
            let Some(slot) = graph.with_key(key, &value).next() else {
                continue;
            };
            // An element that has two of the keys has been found by the first.
            let is_repeated = graph
                .kind_info(slot)
                .keys
                .iter()
                .any(|it| earlier_keys.contains(it));
            if kinds.contains(graph.kind(slot)) && !is_repeated {
                return Ok(Some(slot));
            }
        }
        Ok(None)
    }

    /// Its position is the value that it holds first, with the slot that it has found last.
    pub(crate) fn seek(
        &mut self,
        seek: &Seek,
        entrance: Entrance,
        space: &mut Workspace,
    ) -> Result<bool> {
        if entrance.is_first() && !self.begin_seek(seek, space)? {
            return Ok(false);
        }
        let index = &space.graph.ordered[seek.index as usize];
        while let Some((value, slot)) =
            index.next(&self.values[seek.held], self.words[seek.out] + 1)
        {
            let mut bounds = seek.bounds.iter().zip(&self.values[seek.held + 1..]);
            if bounds.any(|((comparison, _), bound)| is_past(value, *comparison, bound)) {
                break;
            }
            self.values[seek.held] = value.clone();
            self.words[seek.out] = slot;
            if seek.kinds.contains(space.graph.kind(slot)) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Evaluates the bounds, and starts at the greatest lower one. Returns false if one is null,
    /// since nothing compares with that.
    fn begin_seek(&mut self, seek: &Seek, space: &mut Workspace) -> Result<bool> {
        let column = space.graph.layout.indexes[seek.index as usize].column;
        let mut start = Datum::Null;
        let mut only_value = None;
        for (at, (comparison, bound)) in seek.bounds.iter().enumerate() {
            let bound = self.evaluate(bound, space)?;
            if bound.is_null() {
                return Ok(false);
            }
            let bound = comparable(bound, &space.graph.layout.column_info(column).value_type);
            let is_upper = matches!(comparison, Some(Comparison::Less | Comparison::LessOrEqual));
            if !is_upper && !bound.is_null() {
                if start.is_null() || bound.order(&start).is_gt() {
                    start = bound.clone();
                }
                if only_value.is_none() && *comparison == Some(Comparison::Equal) {
                    only_value = Some(bound.clone());
                }
            }
            self.values[seek.held + 1 + at] = bound;
        }
        space
            .reads
            .note(|| Fact::Indexed(seek.index, only_value.as_ref()));
        self.values[seek.held] = start;
        self.words[seek.out] = NO_SLOT;
        Ok(true)
    }
}

/// A bound as it compares in an index of this type. One of another type becomes null, and bounds
/// nothing. The filter that follows decides.
fn comparable(bound: Datum, indexed: &ValueType) -> Datum {
    if bound.is_number() && matches!(indexed, ValueType::Int | ValueType::Float) {
        return bound;
    }
    bound.conform(indexed).unwrap_or(Datum::Null)
}

/// Whether neither this value nor any later one can be within the bound.
fn is_past(value: &Datum, comparison: Option<Comparison>, bound: &Datum) -> bool {
    if bound.is_null() {
        return false;
    }
    match comparison {
        Some(Comparison::Greater | Comparison::GreaterOrEqual) => false,
        Some(_) => value.order(bound).is_gt(),
        None => match (value.as_text(), bound.as_text()) {
            (Some(text), Some(prefix)) => !text.starts_with(prefix),
            _ => false,
        },
    }
}
