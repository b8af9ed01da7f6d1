//! Converts between users' serde types and values.
//!
//! The way leads through JSON's data model, so that a Rust program sees a row as a client of the
//! HTTP routes does, and any type that can be read from JSON can be read from a row.

use pleach_schema::{Element, Value};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Number, Value as Json};

pub(crate) fn to_value(given: &impl Serialize) -> Result<Value, String> {
    let json = serde_json::to_value(given).map_err(|error| error.to_string())?;
    Ok(from_json(json))
}

fn from_json(json: Json) -> Value {
    match json {
        Json::Null => Value::Null,
        Json::Bool(value) => value.into(),
        Json::Number(number) => from_number(&number),
        Json::String(text) => text.into(),
        Json::Array(items) => Value::List(items.into_iter().map(from_json).collect()),
        Json::Object(entries) => {
            let entries = entries
                .into_iter()
                .map(|(name, value)| (name, from_json(value)));
            Value::Map(entries.collect())
        }
    }
}

fn from_number(number: &Number) -> Value {
    if let Some(int) = number.as_i64() {
        return Value::Int(int);
    }
    if number.is_u64() {
        // It is too large for an Int, but may be wanted as a Decimal, so all its digits are kept.
        // The exponent marks it as a number and not a text.
        return Value::Untyped(format!("{number}e0"));
    }
    number.as_f64().into()
}

fn to_json(value: &Value) -> Json {
    match value {
        Value::Null => Json::Null,
        Value::Bool(value) => (*value).into(),
        Value::Int(value) => (*value).into(),
        Value::Float(value) if value.is_finite() => (*value).into(),
        Value::List(items) => items.iter().map(to_json).collect(),
        Value::Map(entries) => to_object(entries).into(),
        Value::Element(element) => element_to_json(element),
        other => other.to_string().into(),
    }
}

fn to_object(entries: &[(String, Value)]) -> Map<String, Json> {
    let mut object = Map::new();
    for (name, value) in entries {
        object.insert(name.clone(), to_json(value));
    }
    object
}

fn element_to_json(element: &Element) -> Json {
    let mut object = to_object(element.attributes());
    object.insert("@id".into(), element.id().to_string().into());
    object.insert("@type".into(), element.type_name().into());
    object.insert("@home".into(), element.id().home().into());
    object.into()
}

/// Reads a row in the first of three ways that fits `T`: as its only value, as a struct with a
/// field for each name, or as a tuple.
pub(crate) fn from_row<'a, T: DeserializeOwned>(
    names: impl Iterator<Item = &'a str>,
    row: &[Value],
) -> Result<T, String> {
    let values: Vec<Json> = row.iter().map(to_json).collect();
    if let [only] = &values[..]
        && let Ok(found) = T::deserialize(only)
    {
        return Ok(found);
    }

    let by_name: Json = names.zip(values.iter().cloned()).collect();
    let reason = match serde_json::from_value(by_name) {
        Ok(found) => return Ok(found),
        Err(error) => error.to_string(),
    };
    // A struct would take the values in order too, and so hide a misspelt field. They are only
    // offered to a type that takes no map at all.
    if !reason.starts_with("invalid type: map") {
        return Err(reason);
    }

    let in_order = if values.is_empty() {
        Json::Null
    } else {
        Json::Array(values)
    };
    serde_json::from_value(in_order).map_err(|error| error.to_string())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Debug, PartialEq, serde::Deserialize)]
    struct Book {
        title: String,
        stock: i64,
    }

    #[test]
    fn a_row_is_read_as_a_struct_a_tuple_or_its_only_value() {
        let names = || ["title", "stock"].into_iter();
        let row = ["Emma".into(), Value::Int(3)];

        let book = Book {
            title: "Emma".into(),
            stock: 3,
        };
        assert_eq!(from_row(names(), &row), Ok(book));
        assert_eq!(from_row(names(), &row), Ok(("Emma".to_owned(), 3)));
        assert_eq!(from_row(names(), &row[..1]), Ok("Emma".to_owned()));
    }

    #[test]
    fn a_struct_whose_field_has_no_column_is_not_filled_in_order() {
        let row = ["Emma".into(), Value::Int(3)];
        let read = from_row::<Book>(["title", "copies"].into_iter(), &row);
        assert_eq!(read, Err("missing field `stock`".to_owned()));
    }
}
