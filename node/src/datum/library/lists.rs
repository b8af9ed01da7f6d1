//! The functions on lists and maps, and `[]`. A path is a list in which nodes and edges alternate.

use std::collections::HashSet;

use super::time;
use crate::datum::Datum::{Int, List, Map, Text};
use crate::datum::{Datum, Equivalent, Function as F, make_room};
use crate::error::{Result, refuse};

pub(super) fn apply(function: F, arguments: &[Datum]) -> Result<Option<Datum>> {
    Ok(Some(match (function, arguments) {
        (F::Index, [List(items), Int(index)]) => or_null(item_at(items, *index)),
        (F::Index, [Map(map), Text(name)]) => or_null(map.field(name)),
        (F::Index, [Datum::Date(day), Text(name)]) => time::part((*day).into(), name)?,
        (F::Index, [Datum::DateTime(moment), Text(name)]) => time::part(*moment, name)?,
        (F::Slice, [List(items), Int(from), Int(to)]) => list_of(slice(items, *from, *to))?,

        (F::Size, [List(items)]) => Int(items.len() as i64),
        (F::IsEmpty, [List(items) | Map(items)]) => Datum::Bool(items.is_empty()),
        (F::Reverse, [List(items)]) => list_of(items.iter().rev())?,
        (F::Head, [List(items)]) => or_null(items.first()),
        (F::Last, [List(items)]) => or_null(items.last()),
        (F::Tail, [List(items)]) => list_of(items.iter().skip(1))?,
        (F::Keys, [Map(map)]) => list_of(map.iter().step_by(2))?,
        (F::Range, [Int(first), Int(last)]) => range(*first, *last, 1)?,
        (F::Range, [Int(first), Int(last), Int(step)]) => range(*first, *last, *step)?,

        (F::Nodes, [List(path)]) => list_of(path.iter().step_by(2))?,
        (F::Edges, [List(path)]) => list_of(path.iter().skip(1).step_by(2))?,
        (F::Interleave, [List(first), ..]) => interleave(arguments, first.len())?,
        (F::Disjoint, [List(a), List(b)]) => Datum::Bool(are_disjoint(a, b)),
        (F::ExactlyOne, [List(items)]) => exactly_one(items)?.into(),
        _ => return Ok(None),
    }))
}

fn or_null(item: Option<&Datum>) -> Datum {
    item.cloned().unwrap_or(Datum::Null)
}

fn list_of<'a>(items: impl IntoIterator<Item = &'a Datum>) -> Result<Datum> {
    Datum::list(items.into_iter().cloned().collect())
}

/// A negative index counts from the end.
fn position(index: i64, items: &[Datum]) -> i64 {
    if index < 0 {
        index + items.len() as i64
    } else {
        index
    }
}

fn item_at(items: &[Datum], index: i64) -> Option<&Datum> {
    items.get(usize::try_from(position(index, items)).ok()?)
}

fn slice(items: &[Datum], from: i64, to: i64) -> &[Datum] {
    let within = |index| position(index, items).clamp(0, items.len() as i64) as usize;
    items.get(within(from)..within(to)).unwrap_or(&[])
}

fn range(first: i64, last: i64, step: i64) -> Result<Datum> {
    if step == 0 {
        refuse!(Value, "the step of a range cannot be 0");
    }
    // The distance between two integers need not fit one.
    let first = i128::from(first);
    let step = i128::from(step);
    let count = ((i128::from(last) - first + step) / step).max(0);
    let items = usize::try_from(count).unwrap_or(usize::MAX);
    make_room(items.saturating_mul(size_of::<Datum>()))?;
    Datum::list(
        (0..count)
            .map(|index| Int((first + index * step) as i64))
            .collect(),
    )
}

/// The first item of each list, then the second of each, for so many rounds.
fn interleave(lists: &[Datum], rounds: usize) -> Result<Datum> {
    make_room(rounds.saturating_mul(size_of_val(lists)))?;
    let mut items = Vec::with_capacity(rounds * lists.len());
    for at in 0..rounds {
        for list in lists {
            items.push(match list {
                List(list) => or_null(list.get(at)),
                _ => Datum::Null,
            });
        }
    }
    Datum::list(items)
}

#[allow(
    clippy::mutable_key_type,
    reason = "a list's index is no part of its hash"
)]
fn are_disjoint(a: &[Datum], b: &[Datum]) -> bool {
    let key = |item: &Datum| Equivalent([item.clone()]);
    let known: HashSet<_> = a.iter().map(key).collect();
    !b.iter().any(|item| known.contains(&key(item)))
}

/// Whether exactly one condition is true. With a null among them, only a "no" can be certain.
fn exactly_one(conditions: &[Datum]) -> Result<Option<bool>> {
    let mut true_count = 0;
    let mut has_unknown = false;
    for condition in conditions {
        match condition.truth()? {
            Some(true) => true_count += 1,
            Some(false) => {}
            None => has_unknown = true,
        }
    }
    if has_unknown && true_count <= 1 {
        return Ok(None);
    }
    Ok(Some(true_count == 1))
}
