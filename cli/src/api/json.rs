//! The values of the language as JSON, and JSON as values.
//!
//! No digit may be lost in either direction. A `Decimal` is written as a string, and a number that
//! a `Float` might not hold is handed on as text, to be read once its type is known.

use pleach_node::{ElementId, Value};
use serde::ser::{Serialize, SerializeMap, Serializer};
use serde_json::{Map, Number, Value as Json};

/// A Float holds every number of this many significant digits.
const FLOAT_DIGITS: usize = 15;

/// The fields of an element: `id`, `type`, `home` and `attributes`.
const ELEMENT_FIELDS: usize = 4;

/// Only a key that is no text, or a failing writer, can make serializing fail.
const INFALLIBLE: &str = "answers have text keys, and are written to memory";

/// A value that can be written straight to text. A tree of JSON would take several times its
/// memory.
pub struct AsJson<'a>(pub &'a Value);

/// A list of values, likewise.
pub struct ListAsJson<'a>(pub &'a [Value]);

struct MapAsJson<'a>(&'a [(String, Value)]);

impl Serialize for AsJson<'_> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let Self(value) = self;
        match value {
            Value::Null => out.serialize_unit(),
            Value::Bool(value) => out.serialize_bool(*value),
            Value::Int(value) => out.serialize_i64(*value),
            Value::Float(value) if value.is_finite() => out.serialize_f64(*value),
            // JSON has no number for these, so they are strings that JavaScript can parse.
            Value::Float(value) => out.serialize_str(&value.to_string().replace("inf", "Infinity")),
            Value::String(text) => out.serialize_str(text),
            Value::List(items) => ListAsJson(items).serialize(out),
            Value::Map(entries) => MapAsJson(entries).serialize(out),
            Value::Element(element) => {
                let mut object = out.serialize_map(Some(ELEMENT_FIELDS))?;
                object.serialize_entry("id", &element.id().to_string())?;
                object.serialize_entry("type", element.type_name())?;
                object.serialize_entry("home", element.id().home())?;
                object.serialize_entry("attributes", &MapAsJson(element.attributes()))?;
                object.end()
            }
            other => out.collect_str(other),
        }
    }
}

impl Serialize for ListAsJson<'_> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let Self(items) = self;
        out.collect_seq(items.iter().map(AsJson))
    }
}

impl Serialize for MapAsJson<'_> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let Self(entries) = self;
        out.collect_map(entries.iter().map(|(name, value)| (name, AsJson(value))))
    }
}

pub fn to_json(answer: &impl Serialize) -> Json {
    serde_json::to_value(answer).expect(INFALLIBLE)
}

pub fn to_text(answer: &impl Serialize) -> String {
    serde_json::to_string(answer).expect(INFALLIBLE)
}

pub fn from_value(value: &Value) -> Json {
    to_json(&AsJson(value))
}

/// The items of a list. Anything else, such as a missing field, has none.
pub fn items(list: &Json) -> &[Json] {
    list.as_array().map_or(&[], Vec::as_slice)
}

/// The text of a string. Anything else, such as a missing field, has the empty text.
pub fn text(string: &Json) -> &str {
    string.as_str().unwrap_or("")
}

/// Whether an object is an element as [`AsJson`] writes it, and not a map.
pub fn is_element(object: &Map<String, Json>) -> bool {
    let field = |name: &str| object.get(name).and_then(Json::as_str);
    if object.len() != ELEMENT_FIELDS || field("type").is_none() {
        return false;
    }
    let Some(Ok(id)) = field("id").map(str::parse::<ElementId>) else {
        return false;
    };
    field("home") == Some(id.home()) && object.get("attributes").is_some_and(Json::is_object)
}

/// An argument. An element of an earlier answer stands for its id.
pub fn to_value(json: Json) -> Value {
    match json {
        Json::Null => Value::Null,
        Json::Bool(value) => value.into(),
        Json::Number(number) => number_to_value(&number),
        Json::String(text) => text.into(),
        Json::Array(items) => Value::List(items.into_iter().map(to_value).collect()),
        Json::Object(object) if is_element(&object) => object["id"].as_str().into(),
        Json::Object(object) => {
            let entries = object
                .into_iter()
                .map(|(name, value)| (name, to_value(value)));
            Value::Map(entries.collect())
        }
    }
}

fn number_to_value(number: &Number) -> Value {
    if let Some(int) = number.as_i64() {
        return int.into();
    }
    let digits = number.to_string();
    // A fraction keeps its digits, since it may be wanted as a Decimal.
    if digits.contains('.') {
        return Value::Untyped(digits);
    }
    if let Some(float) = as_exact_float(&digits) {
        return float.into();
    }
    // With an exponent, the digits are still taken for a number, and not for text.
    if digits.contains(['e', 'E']) {
        Value::Untyped(digits)
    } else {
        Value::Untyped(digits + "e0")
    }
}

/// A number without a point as a Float, if that keeps all its digits.
fn as_exact_float(number: &str) -> Option<f64> {
    let float: f64 = number.parse().ok()?;
    let (mantissa, _) = number.split_once(['e', 'E']).unwrap_or((number, ""));
    let digits = mantissa.trim_start_matches('-').trim_matches('0');
    let is_exact = digits.is_empty() || (digits.len() <= FLOAT_DIGITS && float.is_normal());
    if is_exact { Some(float) } else { None }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_number_becomes_a_float_only_if_no_digit_is_lost() {
        let value = |text: &str| to_value(serde_json::from_str(text).unwrap());
        assert_eq!(value("7"), Value::Int(7));
        assert_eq!(value("1e3"), Value::Float(1000.0));
        assert_eq!(value("1.50"), Value::Untyped("1.50".into()));
        assert_eq!(
            value("12345678901234567891"),
            Value::Untyped("12345678901234567891e0".into())
        );
    }
}
