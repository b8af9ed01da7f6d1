use super::*;

pub(super) fn lists(function: F, arguments: &[Datum]) -> Result<Option<Datum>> {
    use Datum::{Int, List, Map};
    let from_end = |index: i64, length: usize| {
        if index < 0 {
            index + length as i64
        } else {
            index
        }
    };
    Ok(Some(match (function, arguments) {
        (F::Index, [List(items), Int(index)]) => usize::try_from(from_end(*index, items.len()))
            .ok()
            .and_then(|at| items.get(at))
            .cloned()
            .unwrap_or_default(),
        (F::Index, [Map(map), Datum::Text(name)]) => map.field(name).cloned().unwrap_or_default(),
        (F::Index, [Datum::Date(day), Datum::Text(name)]) => time_field((*day).into(), name)?,
        (F::Index, [Datum::DateTime(time), Datum::Text(name)]) => time_field(*time, name)?,
        (F::Slice, [List(items), Int(from), Int(to)]) => {
            let [from, to] = [*from, *to]
                .map(|at| from_end(at, items.len()).clamp(0, items.len() as i64) as usize);
            Datum::list(items.get(from..to).unwrap_or_default().to_vec())?
        }
        (F::Size, [List(items)]) => Int(items.len() as i64),
        (F::IsEmpty, [List(items) | Map(items)]) => Datum::Bool(items.is_empty()),
        (F::Reverse, [List(items)]) => Datum::list(items.iter().rev().cloned().collect())?,
        (F::Head, [List(items)]) => items.first().cloned().unwrap_or_default(),
        (F::Last, [List(items)]) => items.last().cloned().unwrap_or_default(),
        (F::Tail, [List(items)]) => Datum::list(items.get(1..).unwrap_or_default().to_vec())?,
        (F::Nodes | F::Edges, [List(path)]) => Datum::list(
            path.iter()
                .skip(usize::from(function == F::Edges))
                .step_by(2)
                .cloned()
                .collect(),
        )?,
        (F::ExactlyOne, [List(items)]) => {
            let truths = items.iter().map(Datum::truth).collect::<Result<Vec<_>>>()?;
            let count = truths.iter().filter(|truth| **truth == Some(true)).count();
            (count > 1 || !truths.contains(&None))
                .then_some(count == 1)
                .into()
        }
        (F::Disjoint, [List(a), List(b)]) => {
            #[allow(
                clippy::mutable_key_type,
                reason = "a list's index is no part of its hash"
            )]
            let known: std::collections::HashSet<_> = a
                .iter()
                .map(|item| crate::datum::Equivalent([item.clone()]))
                .collect();
            Datum::Bool(
                !b.iter()
                    .any(|item| known.contains(&crate::datum::Equivalent([item.clone()]))),
            )
        }
        (F::Interleave, [List(first), ..]) => {
            let item = |list: &Datum, at: usize| {
                if let List(items) = list {
                    items.get(at).cloned()
                } else {
                    None
                }
            };
            check_size(first.len().saturating_mul(size_of_val(arguments)))?;
            Datum::list(
                (0..first.len())
                    .flat_map(|at| {
                        arguments
                            .iter()
                            .map(move |list| item(list, at).unwrap_or_default())
                    })
                    .collect(),
            )?
        }
        (F::Keys, [Map(map)]) => Datum::list(map.iter().step_by(2).cloned().collect())?,
        (F::Range, [Int(first), Int(last)]) => range(*first, *last, 1)?,
        (F::Range, [Int(first), Int(last), Int(step)]) => range(*first, *last, *step)?,
        _ => return Ok(None),
    }))
}

pub(super) fn range(first: i64, last: i64, step: i64) -> Result<Datum> {
    if step == 0 {
        refuse!(Value, "the step of a range cannot be 0");
    }
    let [first, last, step] = [first, last, step].map(i128::from);
    let count = ((last - first + step) / step).max(0);
    check_size(
        usize::try_from(count)
            .unwrap_or(usize::MAX)
            .saturating_mul(size_of::<Datum>()),
    )?;
    Datum::list(
        (0..count)
            .map(|index| Datum::Int((first + index * step) as i64))
            .collect(),
    )
}
