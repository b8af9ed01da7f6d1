//! What the functions on numbers, text, lists and times compute.

mod regex;

use pleach_schema::{Date, DateTime, ValueType};
use rust_decimal::prelude::ToPrimitive;
use rust_decimal::{Decimal, RoundingStrategy};

use super::arithmetic::overflow;
use super::{Amount, Datum, Function as F, check_size, parse_as};
use crate::error::{Code, Error, Result, refuse};

pub(super) fn apply(function: F, arguments: &[Datum]) -> Result<Datum> {
    match (function, arguments) {
        (F::In, [item, Datum::List(items)]) => return Ok(items.includes(item).into()),
        (F::NullIf, [a, b]) => {
            return Ok(if a.equals(b) == Some(true) {
                Datum::Null
            } else {
                a.clone()
            });
        }
        _ if arguments.iter().any(Datum::is_null) => return Ok(Datum::Null),
        (F::Xor, [Datum::Bool(a), Datum::Bool(b)]) => return Ok(Datum::Bool(a != b)),
        _ => {}
    }
    for group in [lists, text, numbers, conversions] {
        if let Some(result) = group(function, arguments)? {
            return Ok(result);
        }
    }
    let kinds: Vec<&str> = arguments.iter().map(Datum::kind).collect();
    refuse!(
        Value,
        "`{}` does not take {}",
        function.name(),
        kinds.join(" and ")
    )
}

fn lists(function: F, arguments: &[Datum]) -> Result<Option<Datum>> {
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
                .map(|item| super::Equivalent([item.clone()]))
                .collect();
            Datum::Bool(
                !b.iter()
                    .any(|item| known.contains(&super::Equivalent([item.clone()]))),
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

fn range(first: i64, last: i64, step: i64) -> Result<Datum> {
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

fn time_field(time: DateTime, name: &str) -> Result<Datum> {
    let (year, month, day) = time.date().parts();
    let micros = time.micros().rem_euclid(86_400_000_000);
    Ok(Datum::Int(match name {
        "year" => year,
        "quarter" => (month + 2) / 3,
        "month" => month,
        "day" => day,
        "dayOfWeek" => (time.date().days() + 3).rem_euclid(7) + 1,
        "hour" => micros / 3_600_000_000,
        "minute" => micros / 60_000_000 % 60,
        "second" => micros / 1_000_000 % 60,
        "millisecond" => micros / 1000 % 1000,
        "microsecond" => micros % 1_000_000,
        "epochDays" => time.date().days(),
        "epochSeconds" => time.micros().div_euclid(1_000_000),
        "epochMillis" => time.micros().div_euclid(1000),
        _ => refuse!(
            Value,
            "a date or time has no part `{}`",
            crate::diagnostic::excerpt(name)
        ),
    }))
}

fn text(function: F, arguments: &[Datum]) -> Result<Option<Datum>> {
    let Some(text) = arguments.first().and_then(Datum::as_text) else {
        return Ok(None);
    };
    let count = |number: i64| {
        usize::try_from(number).map_err(|_| {
            Error::new(
                Code::Value,
                format!("`{}` takes no negative number", function.name()),
            )
        })
    };
    let offset = |text: &str, characters: usize| {
        text.char_indices()
            .nth(characters)
            .map_or(text.len(), |it| it.0)
    };
    let second = arguments.get(1).and_then(Datum::as_text);
    Ok(Some(match (function, &arguments[1..], second) {
        (F::StartsWith, _, Some(part)) => Datum::Bool(text.starts_with(part)),
        (F::EndsWith, _, Some(part)) => Datum::Bool(text.ends_with(part)),
        (F::Contains, _, Some(part)) => Datum::Bool(text.contains(part)),
        (F::Matches, [Datum::Text(pattern)], _) => Datum::Bool(regex::matches(text, pattern)?),
        (F::ToUpper, ..) => Datum::text(text.to_uppercase()),
        (F::ToLower, ..) => Datum::text(text.to_lowercase()),
        (F::Trim, ..) => Datum::text(text.trim()),
        (F::LeftTrim, ..) => Datum::text(text.trim_start()),
        (F::RightTrim, ..) => Datum::text(text.trim_end()),
        (F::Size, ..) => Datum::Int(text.chars().count() as i64),
        (F::IsEmpty, ..) => Datum::Bool(text.is_empty()),
        (F::Reverse, ..) => Datum::text(text.chars().rev().collect::<String>()),
        (F::Replace, [_, Datum::Text(new)], Some(old)) => {
            check_size(
                text.matches(old)
                    .count()
                    .saturating_mul(new.len())
                    .saturating_add(text.len()),
            )?;
            Datum::text(text.replace(old, new))
        }
        (F::Substring, [Datum::Int(start)], _) => {
            Datum::text(&text[offset(text, count(*start)?)..])
        }
        (F::Substring, [Datum::Int(start), Datum::Int(length)], _) => {
            let rest = &text[offset(text, count(*start)?)..];
            Datum::text(&rest[..offset(rest, count(*length)?)])
        }
        (F::Left, [Datum::Int(length)], _) => Datum::text(&text[..offset(text, count(*length)?)]),
        (F::Right, [Datum::Int(length)], _) => {
            Datum::text(&text[offset(text, text.chars().count().saturating_sub(count(*length)?))..])
        }
        (F::Split, _, Some(separator)) => {
            check_size(
                text.split(separator)
                    .count()
                    .saturating_mul(size_of::<Datum>()),
            )?;
            let parts = text
                .split(separator)
                .filter(|part| !(separator.is_empty() && part.is_empty()));
            Datum::list(parts.map(Datum::text).collect())?
        }
        _ => return Ok(None),
    }))
}

fn numbers(function: F, arguments: &[Datum]) -> Result<Option<Datum>> {
    use Datum::{Decimal as Exact, Float, Int};
    // Whoever rounds a quotient says that these digits are the value.
    let unsigned_zero = |value: Decimal| Exact(Amount::from(value).with(value));
    let half_up = RoundingStrategy::MidpointAwayFromZero;
    Ok(Some(match (function, arguments) {
        (F::Pi, []) => Float(std::f64::consts::PI),
        (F::E, []) => Float(std::f64::consts::E),
        (F::Negate, [Int(value)]) => Int(value.checked_neg().ok_or_else(|| overflow("an Int"))?),
        (F::Abs, [Int(value)]) => Int(value.checked_abs().ok_or_else(|| overflow("an Int"))?),
        (F::Negate, [Exact(value)]) => Exact(value.with(-value.value)),
        (F::Abs, [Exact(value)]) => Exact(value.with(value.abs())),
        (F::Ceil, [Exact(value)]) => unsigned_zero(value.ceil()),
        (F::Floor, [Exact(value)]) => unsigned_zero(value.floor()),
        (F::Round, [Exact(value)]) => unsigned_zero(value.round_dp_with_strategy(0, half_up)),
        (F::Round, [_, Int(places)]) if !(0..=28).contains(places) => {
            refuse!(Value, "`round` takes 0 to 28 places")
        }
        (F::Round, [Exact(value), Int(places)]) => {
            unsigned_zero(value.round_dp_with_strategy(*places as u32, half_up))
        }
        (F::Round, [value, Int(places)]) if value.is_number() => {
            // Rounding the shortest decimal spelling gives what people expect of 2.675.
            let exact = parse_as(&value.to_string(), &ValueType::Decimal).ok();
            let rounded = exact
                .map(|exact| apply(F::Round, &[exact, Int(*places)]))
                .transpose()?;
            Float(
                rounded
                    .as_ref()
                    .unwrap_or(value)
                    .as_float()
                    .unwrap_or_default(),
            )
        }
        (F::Atan2, [y, x]) => {
            return Ok(y
                .as_float()
                .zip(x.as_float())
                .map(|(y, x)| Float(y.atan2(x))));
        }
        (_, [value]) => {
            let Some(x) = value.as_float() else {
                return Ok(None);
            };
            Float(match function {
                F::Sign => return Ok(Some(Int(i64::from(x > 0.0) - i64::from(x < 0.0)))),
                F::IsNan => return Ok(Some(Datum::Bool(x.is_nan()))),
                F::Negate => -x,
                F::Abs => x.abs(),
                F::Ceil => x.ceil(),
                F::Floor => x.floor(),
                F::Round if x - x.floor() == 0.5 => x.ceil() + 0.0,
                F::Round => x.round() + 0.0,
                F::Sqrt => x.sqrt(),
                F::Exp => x.exp(),
                F::Log => x.ln(),
                F::Log10 => x.log10(),
                F::Sin => x.sin(),
                F::Cos => x.cos(),
                F::Tan => x.tan(),
                F::Cot => x.tan().recip(),
                F::Asin => x.asin(),
                F::Acos => x.acos(),
                F::Atan => x.atan(),
                F::Degrees => x.to_degrees(),
                F::Radians => x.to_radians(),
                _ => return Ok(None),
            })
        }
        _ => return Ok(None),
    }))
}

/// As in openCypher, text that spells no number or truth value converts to null.
fn conversions(function: F, arguments: &[Datum]) -> Result<Option<Datum>> {
    use Datum::{Bool, Decimal as Exact, Float, Int, Text};
    let [value] = arguments else { return Ok(None) };
    let or_null = |text: &str, wanted: ValueType| parse_as(text, &wanted).unwrap_or_default();
    Ok(Some(match (function, value) {
        (F::ToString, Text(_))
        | (F::ToInteger, Int(_))
        | (F::ToBoolean, Bool(_))
        | (F::ToDecimal, Exact(_)) => value.clone(),
        (F::ToString, Datum::List(_) | Datum::Map(_) | Datum::Element(_)) => return Ok(None),
        (F::ToString, _) => Datum::text(value.to_string()),
        (F::ToInteger, Bool(value)) => Int(i64::from(*value)),
        (F::ToInteger, Float(value)) => Int(value.to_i64().ok_or_else(|| overflow("an Int"))?),
        (F::ToInteger, Exact(value)) => Int(value.to_i64().ok_or_else(|| overflow("an Int"))?),
        (F::ToInteger, Text(text)) => match (
            or_null(text, ValueType::Decimal),
            or_null(text, ValueType::Float),
        ) {
            (Datum::Null, Float(fraction)) if !fraction.is_finite() => Datum::Null,
            (Datum::Null, number) | (number, _) => apply(F::ToInteger, &[number])?,
        },
        (F::ToFloat, Text(text)) => or_null(text, ValueType::Float),
        (F::ToFloat, _) => return Ok(value.as_float().map(Float)),
        (F::ToBoolean, Int(value)) => Bool(*value != 0),
        (F::ToBoolean, Text(text)) if matches!(text.trim(), "0" | "1") => Datum::Null,
        (F::ToBoolean, Text(text)) => or_null(text, ValueType::Bool),
        (F::ToDecimal, Int(value)) => Exact((*value).into()),
        (F::ToDecimal, Float(number)) => match parse_as(&number.to_string(), &ValueType::Decimal) {
            Ok(exact) => exact,
            Err(_) => {
                let nearest = Decimal::try_from(*number)
                    .ok()
                    .filter(|nearest| !nearest.is_zero());
                Exact(Amount {
                    value: nearest.ok_or_else(|| overflow("a Decimal"))?,
                    is_rounded: true,
                })
            }
        },
        (F::ToDecimal, Text(text)) => match or_null(text, ValueType::Decimal) {
            // It does spell a number, so null would hide that digits are lost.
            Datum::Null
                if text.contains(|it: char| it.is_ascii_digit())
                    && text.trim().parse::<f64>().is_ok() =>
            {
                return Err(overflow("a Decimal"));
            }
            other => other,
        },
        (F::ToDate, Datum::Date(_)) | (F::ToDateTime, Datum::DateTime(_)) => value.clone(),
        (F::ToDate, Datum::DateTime(time)) => Datum::Date(time.date()),
        (F::ToDateTime, Datum::Date(day)) => Datum::DateTime((*day).into()),
        (F::ToDate, Text(text)) => parse_as(text, &ValueType::Date)?,
        (F::ToDateTime, Text(text)) => parse_as(text, &ValueType::DateTime)?,
        (F::ToDate, Datum::Map(parts)) => Datum::Date(time_from_parts(parts)?.date()),
        (F::ToDateTime, Datum::Map(parts)) => Datum::DateTime(time_from_parts(parts)?),
        _ => return Ok(None),
    }))
}

fn time_from_parts(parts: &super::Items) -> Result<DateTime> {
    const CLOCK: [(&str, i64, i64); 3] =
        [("hour", 24, 3600), ("minute", 60, 60), ("second", 60, 1)];
    let part = |name: &str, default: Option<i64>| match parts.field(name) {
        Some(Datum::Int(number)) => Some(*number),
        Some(_) => None,
        None => default,
    };
    let build = || {
        for (name, micros) in [
            ("epochDays", 86_400_000_000),
            ("epochSeconds", 1_000_000),
            ("epochMillis", 1000),
        ] {
            if let (Some(count), 2) = (part(name, None), parts.len()) {
                return DateTime::from_micros(count.checked_mul(micros)?);
            }
        }
        let is_known = |name: &str| {
            ["year", "month", "day"].contains(&name) || CLOCK.iter().any(|it| it.0 == name)
        };
        parts
            .entries()
            .all(|entry| is_known(entry.0))
            .then_some(())?;
        let day = Date::from_parts(
            part("year", None)?,
            part("month", Some(1))?,
            part("day", Some(1))?,
        )?;
        let seconds = CLOCK.iter().map(|&(name, below, seconds)| {
            part(name, Some(0))
                .filter(|count| (0..below).contains(count))
                .map(|count| count * seconds)
        });
        DateTime::from_micros(
            DateTime::from(day).micros() + seconds.sum::<Option<i64>>()? * 1_000_000,
        )
    };
    let expected = "expected a valid year, month, day, hour, minute and second, or one of epochDays, epochSeconds, epochMillis";
    build().ok_or_else(|| Error::new(Code::Value, expected))
}
