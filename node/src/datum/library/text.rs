use super::*;

pub(super) fn text(function: F, arguments: &[Datum]) -> Result<Option<Datum>> {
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
