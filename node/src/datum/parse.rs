//! Reads values from text, as it stands in a file or on a command line.

use std::fmt::Display;
use std::str::Chars;

use pleach_schema::{Value, ValueType};

use super::Datum;
use super::convert::{from_decimal, variant};
use crate::diagnostic::excerpt;
use crate::error::{Code, Error, Result, refuse};

/// A `Float` keeps any number of up to this many digits.
const FLOAT_DIGITS: usize = 15;

/// Reads text as a value of the given type. Spaces around it count only in a `String`.
pub(crate) fn parse_as(text: &str, wanted: &ValueType) -> Result<Datum> {
    let trimmed = text.trim();
    match wanted {
        ValueType::String => Ok(Datum::text(text)),
        ValueType::Bool => parse_bool(trimmed).map_err(|why| mismatch(text, why)),
        ValueType::Int => parse_int(trimmed).map_err(|why| mismatch(text, why)),
        ValueType::Float => parse_float(trimmed).map_err(|why| mismatch(text, why)),
        ValueType::Decimal => trimmed
            .parse()
            .map(from_decimal)
            .map_err(|why| mismatch(text, why)),
        ValueType::Date => trimmed
            .parse()
            .map(Datum::Date)
            .map_err(|why| mismatch(text, why)),
        ValueType::DateTime => trimmed
            .parse()
            .map(Datum::DateTime)
            .map_err(|why| mismatch(text, why)),
        ValueType::Enum(choices) => variant(choices, trimmed),
        other => Err(mismatch(text, format_args!("expected a {other}"))),
    }
}

fn mismatch(text: &str, expectation: impl Display) -> Error {
    let message = format!(
        "{expectation}, and found '{}'",
        excerpt(text).escape_debug()
    );
    Error::new(Code::Value, message)
}

fn parse_bool(text: &str) -> Result<Datum, &'static str> {
    if text.eq_ignore_ascii_case("true") || text == "1" {
        return Ok(Datum::Bool(true));
    }
    if text.eq_ignore_ascii_case("false") || text == "0" {
        return Ok(Datum::Bool(false));
    }
    Err("expected true or false")
}

/// `7.00` is an integer too.
fn parse_int(text: &str) -> Result<Datum, &'static str> {
    let digits = match text.split_once('.') {
        Some((digits, fraction)) if fraction.bytes().all(|digit| digit == b'0') => digits,
        _ => text,
    };
    digits
        .parse()
        .map(Datum::Int)
        .map_err(|_| "expected a whole number of at most 64 bits")
}

/// Infinity must be asked for by name.
fn parse_float(text: &str) -> Result<Datum, &'static str> {
    let float: f64 = text.parse().map_err(|_| "expected a number")?;
    if float.is_infinite() && has_digit(text) {
        return Err("expected a number that a Float can hold");
    }
    Ok(Datum::Float(float))
}

pub(super) fn has_digit(text: &str) -> bool {
    text.contains(|it: char| it.is_ascii_digit())
}

/// Like [`parse_as`], and a list may be written as `[1, 2]`, `["a, b", "c"]` or `1;2`.
pub(crate) fn parse_cell(text: &str, wanted: &ValueType) -> Result<Datum> {
    let ValueType::List(item_type) = wanted else {
        return parse_as(text, wanted);
    };
    if !text.trim_start().starts_with('[') {
        return Datum::try_list(text.split(';').map(|part| parse_as(part, item_type)));
    }
    let mut reader = ListReader { rest: text };
    match reader.value(wanted) {
        Some(list) if reader.rest.trim().is_empty() => list,
        _ => refuse!(
            Value,
            "expected a list such as [1, 2] or [\"a\", \"b\"], and found '{}'",
            excerpt(text).escape_debug()
        ),
    }
}

/// Reads a list in brackets. Its methods give nothing if the list is malformed, and an error if an
/// item is no value of its type. The former is reported first, wherever it stands.
struct ListReader<'a> {
    rest: &'a str,
}

impl ListReader<'_> {
    fn eat(&mut self, symbol: &str) -> bool {
        let Some(after) = self.rest.trim_start().strip_prefix(symbol) else {
            return false;
        };
        self.rest = after;
        true
    }

    /// The type bounds the depth of the recursion.
    fn value(&mut self, wanted: &ValueType) -> Option<Result<Datum>> {
        if self.eat("null") {
            return Some(Ok(Datum::Null));
        }
        if let ValueType::List(item_type) = wanted {
            return self.list(item_type);
        }
        if self.eat("\"") {
            return Some(parse_as(&self.rest_of_string()?, wanted));
        }
        let (bare, after) = self.rest.split_at(self.rest.find([',', ']'])?);
        self.rest = after;
        Some(parse_as(bare.trim(), wanted))
    }

    fn list(&mut self, item_type: &ValueType) -> Option<Result<Datum>> {
        if !self.eat("[") {
            return None;
        }
        let mut items = Vec::new();
        while !self.eat("]") {
            if !items.is_empty() && !self.eat(",") {
                return None;
            }
            items.push(self.value(item_type)?);
        }
        Some(Datum::try_list(items.into_iter()))
    }

    /// Reads up to the closing quote, with the escapes of JSON.
    fn rest_of_string(&mut self) -> Option<String> {
        let mut text = String::new();
        let mut characters = self.rest.chars();
        loop {
            match characters.next()? {
                '"' => break,
                '\\' => text.push(escaped(&mut characters)?),
                plain => text.push(plain),
            }
        }
        self.rest = characters.as_str();
        Some(text)
    }
}

/// The character that stands after a backslash.
fn escaped(characters: &mut Chars) -> Option<char> {
    match characters.next()? {
        'n' => Some('\n'),
        'r' => Some('\r'),
        't' => Some('\t'),
        'b' => Some('\u{8}'),
        'f' => Some('\u{c}'),
        'u' => {
            let digits: String = characters.take(4).collect();
            char::from_u32(u32::from_str_radix(&digits, 16).ok()?)
        }
        plain @ ('"' | '\\' | '/') => Some(plain),
        _ => None,
    }
}

/// Text is taken for a number or a truth value only if that is exactly how the value is spelled:
/// `007` is text.
pub(super) fn guess(text: &str) -> Datum {
    if let Ok(truth) = text.parse() {
        return Datum::Bool(truth);
    }
    let digits = text.strip_prefix('-').unwrap_or(text).as_bytes();
    let is_numeral = matches!(digits, [b'1'..=b'9', ..] | [b'0'] | [b'0', b'.', ..]);
    if is_numeral && let Ok(int) = text.parse() {
        return Datum::Int(int);
    }
    // An integer that is too large stays text, and so loses no digits.
    if is_numeral
        && text.contains(['.', 'e', 'E'])
        && let Ok(float) = text.parse()
    {
        return Datum::Float(float);
    }
    Datum::text(text)
}

/// Whether a list or map holds a number with more digits than the `Float` that it is taken for.
pub(crate) fn has_long_number(value: &Value) -> bool {
    let is_long = |item: &Value| match item {
        Value::Untyped(text) => loses_digits(text),
        nested => has_long_number(nested),
    };
    match value {
        Value::List(items) => items.iter().any(is_long),
        Value::Map(entries) => entries.iter().any(|(_, item)| is_long(item)),
        _ => false,
    }
}

fn loses_digits(text: &str) -> bool {
    if text.len() <= FLOAT_DIGITS {
        return false;
    }
    let Datum::Float(float) = guess(text) else {
        return false;
    };
    significant_digits(&format!("{float:e}")) != significant_digits(text)
}

fn significant_digits(number: &str) -> String {
    let mantissa = number
        .split_once(['e', 'E'])
        .map_or(number, |(mantissa, _)| mantissa);
    mantissa
        .replace(['-', '.'], "")
        .trim_matches('0')
        .to_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_list_may_have_brackets_or_semicolons() {
        let texts = ValueType::List(Box::new(ValueType::String));
        let expected = Datum::list(vec![Datum::text("a, b"), Datum::text("c")]).unwrap();
        for cell in [r#"["a,\u0020b", c]"#, "a, b;c"] {
            assert!(
                parse_cell(cell, &texts).unwrap().is_identical(&expected),
                "{cell}"
            );
        }
        assert!(parse_cell(r#"["a" "b"]"#, &texts).is_err());
    }

    #[test]
    fn only_the_usual_spelling_is_taken_for_a_number() {
        let kinds = ["7", "0.5", "007", "99999999999999999999", "true"].map(|it| guess(it).kind());
        assert_eq!(
            kinds,
            ["an Int", "a Float", "a String", "a String", "a Bool"]
        );
    }
}
