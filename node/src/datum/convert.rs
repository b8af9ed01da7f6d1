//! Conversions between text, the public [`Value`] and a [`Datum`] of a wanted type.

use std::sync::Arc;

use pleach_schema::{EnumType, Value, ValueType};
use rust_decimal::Decimal;

use super::{Datum, Slot};
use crate::diagnostic::{excerpt, suggest};
use crate::error::{Code, Error, Result, refuse};
use crate::limits;

pub(crate) fn to_value(datum: &Datum, element: &mut impl FnMut(Slot) -> Value) -> Value {
    match datum {
        Datum::Null => Value::Null,
        Datum::Bool(value) => Value::Bool(*value),
        Datum::Int(value) => Value::Int(*value),
        Datum::Float(value) => Value::Float(*value),
        Datum::Decimal(value) => {
            pleach_schema::Decimal::new(value.mantissa(), value.scale()).into()
        }
        Datum::Text(_) | Datum::Enum(..) => datum.as_text().into(),
        Datum::Date(value) => Value::Date(*value),
        Datum::DateTime(value) => Value::DateTime(*value),
        Datum::List(items) => {
            Value::List(items.iter().map(|item| to_value(item, element)).collect())
        }
        Datum::Map(map) => Value::Map(
            map.entries()
                .map(|it| (it.0.to_owned(), to_value(it.1, element)))
                .collect(),
        ),
        Datum::Element(slot) => element(*slot),
    }
}

pub(crate) fn record<'a>(fields: impl IntoIterator<Item = (&'a str, Value)>) -> Value {
    Value::Map(
        fields
            .into_iter()
            .map(|(name, value)| (name.to_owned(), value))
            .collect(),
    )
}

/// Reads text as a value of the given type, as in a file or on a command line.
pub(crate) fn parse_as(text: &str, wanted: &ValueType) -> Result<Datum> {
    let expected = |what: &dyn std::fmt::Display| {
        Error::new(
            Code::Value,
            format!("{what}, and found '{}'", excerpt(text).escape_debug()),
        )
    };
    let trimmed = text.trim();
    match wanted {
        ValueType::String => Ok(Datum::text(text)),
        ValueType::Bool if trimmed.eq_ignore_ascii_case("true") || trimmed == "1" => {
            Ok(Datum::Bool(true))
        }
        ValueType::Bool if trimmed.eq_ignore_ascii_case("false") || trimmed == "0" => {
            Ok(Datum::Bool(false))
        }
        ValueType::Bool => Err(expected(&"expected true or false")),
        ValueType::Int => {
            let whole = trimmed
                .split_once('.')
                .filter(|(_, zeros)| zeros.bytes().all(|digit| digit == b'0'));
            let digits = whole.map_or(trimmed, |(digits, _)| digits);
            digits
                .parse()
                .map(Datum::Int)
                .map_err(|_| expected(&"expected a whole number of at most 64 bits"))
        }
        ValueType::Float => match trimmed.parse::<f64>() {
            Ok(float)
                if float.is_infinite() && trimmed.contains(|it: char| it.is_ascii_digit()) =>
            {
                Err(expected(&"expected a number that a Float can hold"))
            }
            parsed => parsed
                .map(Datum::Float)
                .map_err(|_| expected(&"expected a number")),
        },
        ValueType::Decimal => trimmed
            .parse()
            .map(decimal)
            .map_err(|error| expected(&error)),
        ValueType::Date => trimmed
            .parse()
            .map(Datum::Date)
            .map_err(|error| expected(&error)),
        ValueType::DateTime => trimmed
            .parse()
            .map(Datum::DateTime)
            .map_err(|error| expected(&error)),
        ValueType::Enum(choices) => variant(choices, trimmed),
        other => Err(expected(&format_args!("expected a {other}"))),
    }
}

/// Like [`parse_as`], and a list may be written as `[1, 2]`, `["a, b", "c"]` or `1;2`.
pub(crate) fn parse_cell(text: &str, wanted: &ValueType) -> Result<Datum> {
    let ValueType::List(item) = wanted else {
        return parse_as(text, wanted);
    };
    if !text.trim_start().starts_with('[') {
        return Datum::list(
            text.split(';')
                .map(|part| parse_as(part, item))
                .collect::<Result<_>>()?,
        );
    }
    let mut rest = text;
    match parse_list(&mut rest, wanted) {
        Some(list) if rest.trim().is_empty() => list,
        _ => refuse!(
            Value,
            "expected a list such as [1, 2] or [\"a\", \"b\"], and found '{}'",
            excerpt(text).escape_debug()
        ),
    }
}

/// Takes one value off the front of `rest`. The type bounds the nesting.
fn parse_list(rest: &mut &str, wanted: &ValueType) -> Option<Result<Datum>> {
    let eat = |rest: &mut &str, symbol: &str| {
        rest.trim_start()
            .strip_prefix(symbol)
            .map(|after| *rest = after)
            .is_some()
    };
    if eat(rest, "null") {
        return Some(Ok(Datum::Null));
    }
    if let ValueType::List(item) = wanted {
        let mut items = Vec::new();
        eat(rest, "[").then_some(())?;
        while !eat(rest, "]") {
            (items.is_empty() || eat(rest, ",")).then_some(())?;
            items.push(parse_list(rest, item)?);
        }
        return Some(
            items
                .into_iter()
                .collect::<Result<_>>()
                .and_then(Datum::list),
        );
    }
    if !eat(rest, "\"") {
        let bare;
        (bare, *rest) = rest.split_at(rest.find([',', ']'])?);
        return Some(parse_as(bare.trim(), wanted));
    }
    let (mut text, mut characters) = (String::new(), rest.chars());
    loop {
        text.push(match characters.next()? {
            '"' => break,
            '\\' => match characters.next()? {
                'n' => '\n',
                'r' => '\r',
                't' => '\t',
                'b' => '\u{8}',
                'f' => '\u{c}',
                'u' => char::from_u32(
                    u32::from_str_radix(&characters.by_ref().take(4).collect::<String>(), 16)
                        .ok()?,
                )?,
                plain @ ('"' | '\\' | '/') => plain,
                _ => return None,
            },
            plain => plain,
        });
    }
    *rest = characters.as_str();
    Some(parse_as(&text, wanted))
}

fn decimal(value: pleach_schema::Decimal) -> Datum {
    Decimal::try_from_i128_with_scale(value.mantissa(), value.scale())
        .map_or(Datum::Null, |it| Datum::Decimal(it.into()))
}

fn variant(choices: &Arc<EnumType>, name: &str) -> Result<Datum> {
    match choices.variants.iter().position(|variant| variant == name) {
        Some(ordinal) => Ok(Datum::Enum(choices.clone(), ordinal as u32)),
        None => {
            let help = suggest(name, &choices.variants)
                .unwrap_or_else(|| format!("it has {}", excerpt(&choices.variants.join(", "))));
            refuse!(
                Value,
                "'{}' is not a value of {}: {help}",
                excerpt(name).escape_debug(),
                choices.name.name
            )
        }
    }
}

impl Datum {
    /// The value that `value` is when nothing says what it should be. An element stands for its id.
    pub(crate) fn from_value(value: &Value) -> Result<Datum> {
        Self::from_nested(value, 0)
    }

    fn from_nested(value: &Value, depth: u32) -> Result<Datum> {
        if depth > limits::VALUE_NESTING {
            refuse!(
                Limit,
                "lists and maps may nest at most {} deep",
                limits::VALUE_NESTING
            );
        }
        Ok(match value {
            Value::Bool(value) => Datum::Bool(*value),
            Value::Int(value) => Datum::Int(*value),
            Value::Float(value) => Datum::Float(*value),
            Value::Decimal(value) => decimal(*value),
            Value::String(text) => Datum::text(&**text),
            Value::Untyped(text) => guess(text),
            Value::Date(value) => Datum::Date(*value),
            Value::DateTime(value) => Datum::DateTime(*value),
            Value::List(items) => Datum::list(
                items
                    .iter()
                    .map(|item| Self::from_nested(item, depth + 1))
                    .collect::<Result<_>>()?,
            )?,
            Value::Map(entries) => {
                let entries = entries
                    .iter()
                    .map(|(name, it)| Ok((Arc::from(&**name), Self::from_nested(it, depth + 1)?)));
                Datum::map(entries.collect::<Result<indexmap::IndexMap<_, _>>>()?)?
            }
            Value::Element(element) => Datum::text(element.id().to_string()),
            _ => Datum::Null,
        })
    }

    /// An argument as a value of the wanted type. Text may spell what JSON has no type for.
    pub(crate) fn from_argument(value: &Value, wanted: &ValueType) -> Result<Datum> {
        match (value, wanted) {
            (Value::Untyped(text), _) => parse_as(text, wanted),
            (Value::String(text), ValueType::Decimal | ValueType::Date | ValueType::DateTime) => {
                parse_as(text, wanted)
            }
            (Value::Float(number), ValueType::Decimal | ValueType::Int) => {
                parse_as(&number.to_string(), wanted)
            }
            (Value::List(items), ValueType::List(item)) => Datum::list(
                items
                    .iter()
                    .map(|it| Self::from_argument(it, item))
                    .collect::<Result<_>>()?,
            ),
            _ => Self::from_value(value)?.conform(wanted),
        }
    }

    /// The value as an attribute of the given type holds it.
    #[inline]
    pub(crate) fn conform(self, wanted: &ValueType) -> Result<Datum> {
        match (&self, wanted) {
            (Datum::Null, _)
            | (Datum::Bool(_), ValueType::Bool)
            | (Datum::Int(_), ValueType::Int)
            | (Datum::Float(_), ValueType::Float)
            | (Datum::Decimal(_), ValueType::Decimal)
            | (Datum::Text(_), ValueType::String)
            | (Datum::Date(_), ValueType::Date)
            | (Datum::DateTime(_), ValueType::DateTime) => Ok(self),
            _ => self.widen(wanted),
        }
    }

    fn widen(&self, wanted: &ValueType) -> Result<Datum> {
        match (self, wanted) {
            (Datum::Int(value), ValueType::Float) => Ok(Datum::Float(*value as f64)),
            (Datum::Int(value), ValueType::Decimal) => Ok(Datum::Decimal((*value).into())),
            (Datum::Date(value), ValueType::DateTime) => Ok(Datum::DateTime((*value).into())),
            (Datum::Enum(own, _), ValueType::Enum(choices)) if Arc::ptr_eq(own, choices) => {
                Ok(self.clone())
            }
            (Datum::Text(_) | Datum::Enum(..), ValueType::Enum(choices)) => {
                variant(choices, self.as_text().unwrap_or_default())
            }
            (Datum::Enum(..), ValueType::String) => {
                Ok(Datum::text(self.as_text().unwrap_or_default()))
            }
            (Datum::List(items), ValueType::List(item)) => Datum::list(
                items
                    .iter()
                    .map(|it| it.clone().conform(item))
                    .collect::<Result<_>>()?,
            ),
            _ => refuse!(
                Value,
                "expected a value of type {wanted}, and found {}",
                self.kind()
            ),
        }
    }
}

/// Text is taken for a number or a truth value only if that is exactly how the value is spelled:
/// `007` is text.
fn guess(text: &str) -> Datum {
    let digits = text.strip_prefix('-').unwrap_or(text).as_bytes();
    let is_numeral = matches!(digits, [b'1'..=b'9', ..] | [b'0'] | [b'0', b'.', ..]);
    match text {
        "true" | "false" => Datum::Bool(text == "true"),
        _ if !is_numeral => Datum::text(text),
        _ => match (text.parse(), text.parse()) {
            (Ok(whole), _) => Datum::Int(whole),
            (_, Ok(fraction)) if text.contains(['.', 'e', 'E']) => Datum::Float(fraction),
            _ => Datum::text(text),
        },
    }
}

/// Whether a list or map holds a number with more digits than the `Float` that it is taken for.
pub(crate) fn has_long_number(value: &Value) -> bool {
    fn digits(number: &str) -> String {
        let mantissa = number.split(['e', 'E']).next().unwrap_or_default();
        mantissa
            .replace(['-', '.'], "")
            .trim_matches('0')
            .to_owned()
    }
    let is_long = |item: &Value| match item {
        // A Float keeps any number of up to 15 digits.
        Value::Untyped(text) if text.len() > 15 => {
            matches!(guess(text), Datum::Float(number) if digits(&format!("{number:e}")) != digits(text))
        }
        nested => has_long_number(nested),
    };
    match value {
        Value::List(items) => items.iter().any(is_long),
        Value::Map(entries) => entries.iter().any(|(_, item)| is_long(item)),
        _ => false,
    }
}
