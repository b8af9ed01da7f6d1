//! The functions on text. Positions and lengths count characters, and an enum value counts as its
//! name.

use super::regex;
use crate::datum::Datum::{Bool, Int, Text};
use crate::datum::{Datum, Function as F, make_room};
use crate::error::{Code, Error, Result};

pub(super) fn apply(function: F, arguments: &[Datum]) -> Result<Option<Datum>> {
    let [first, others @ ..] = arguments else {
        return Ok(None);
    };
    let Some(text) = first.as_text() else {
        return Ok(None);
    };
    let second = others.first().and_then(Datum::as_text);
    let count = |number: &i64| character_count(function, *number);

    Ok(Some(match (function, others) {
        (F::StartsWith, _) if let Some(part) = second => Bool(text.starts_with(part)),
        (F::EndsWith, _) if let Some(part) = second => Bool(text.ends_with(part)),
        (F::Contains, _) if let Some(part) = second => Bool(text.contains(part)),
        (F::Matches, [Text(pattern)]) => Bool(regex::matches(text, pattern)?),

        (F::ToUpper, _) => Datum::text(text.to_uppercase()),
        (F::ToLower, _) => Datum::text(text.to_lowercase()),
        (F::Trim, _) => Datum::text(text.trim()),
        (F::LeftTrim, _) => Datum::text(text.trim_start()),
        (F::RightTrim, _) => Datum::text(text.trim_end()),
        (F::Size, _) => Int(text.chars().count() as i64),
        (F::IsEmpty, _) => Bool(text.is_empty()),
        (F::Reverse, _) => Datum::text(text.chars().rev().collect::<String>()),

        (F::Replace, [_, Text(new)]) if let Some(old) = second => replace(text, old, new)?,
        (F::Split, _) if let Some(separator) = second => split(text, separator)?,
        (F::Substring, [Int(start)]) => Datum::text(skip(text, count(start)?)),
        (F::Substring, [Int(start), Int(length)]) => {
            let rest = skip(text, count(start)?);
            Datum::text(take(rest, count(length)?))
        }
        (F::Left, [Int(length)]) => Datum::text(take(text, count(length)?)),
        (F::Right, [Int(length)]) => {
            let skipped = text.chars().count().saturating_sub(count(length)?);
            Datum::text(skip(text, skipped))
        }
        _ => return Ok(None),
    }))
}

fn character_count(function: F, number: i64) -> Result<usize> {
    usize::try_from(number).map_err(|_| {
        let message = format!("`{}` takes no negative number", function.name());
        Error::new(Code::Value, message)
    })
}

/// The first so many characters, or all if there are fewer.
fn take(text: &str, characters: usize) -> &str {
    match text.char_indices().nth(characters) {
        Some((offset, _)) => &text[..offset],
        None => text,
    }
}

fn skip(text: &str, characters: usize) -> &str {
    &text[take(text, characters).len()..]
}

fn replace(text: &str, old: &str, new: &str) -> Result<Datum> {
    let added_bytes = text.matches(old).count().saturating_mul(new.len());
    make_room(added_bytes.saturating_add(text.len()))?;
    Ok(Datum::text(text.replace(old, new)))
}

fn split(text: &str, separator: &str) -> Result<Datum> {
    let part_count = text.split(separator).count();
    make_room(part_count.saturating_mul(size_of::<Datum>()))?;
    // An empty separator gives the characters, without an empty part at either end.
    let parts = text
        .split(separator)
        .filter(|part| !separator.is_empty() || !part.is_empty());
    Datum::list(parts.map(Datum::text).collect())
}
