//! Between users' serde types and values, by way of JSON's data model.

use pleach_schema::Value;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value as Json;

pub(crate) fn to_value(given: &impl Serialize) -> Result<Value, String> {
    serde_json::to_value(given)
        .map(from_json)
        .map_err(|error| error.to_string())
}

fn from_json(json: Json) -> Value {
    match json {
        Json::Null => Value::Null,
        Json::Bool(value) => value.into(),
        // Its digits are kept, since it may be wanted as a Decimal. With an exponent it is no text.
        Json::Number(number) if number.is_u64() && !number.is_i64() => {
            Value::Untyped(format!("{number}e0"))
        }
        Json::Number(number) => number.as_i64().map_or(number.as_f64().into(), Value::Int),
        Json::String(text) => text.into(),
        Json::Array(items) => Value::List(items.into_iter().map(from_json).collect()),
        Json::Object(entries) => Value::Map(
            entries
                .into_iter()
                .map(|it| (it.0, from_json(it.1)))
                .collect(),
        ),
    }
}

fn to_json(value: &Value) -> Json {
    let entry = |(name, value): &(String, Value)| (name.clone(), to_json(value));
    match value {
        Value::Null => Json::Null,
        Value::Bool(value) => (*value).into(),
        Value::Int(value) => (*value).into(),
        Value::Float(value) if value.is_finite() => (*value).into(),
        Value::List(items) => items.iter().map(to_json).collect(),
        Value::Map(entries) => entries.iter().map(entry).collect(),
        Value::Element(it) => {
            let id = it.id().to_string();
            let own = [
                ("@id", &*id),
                ("@type", it.type_name()),
                ("@home", it.id().home()),
            ];
            it.attributes()
                .iter()
                .map(entry)
                .chain(own.map(|it| (it.0.to_owned(), it.1.into())))
                .collect()
        }
        other => other.to_string().into(),
    }
}

/// Tries the only value, the values by name, and the values in order.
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
    let by_name = serde_json::from_value(names.zip(values.iter().cloned()).collect());
    let whole = if values.is_empty() {
        Json::Null
    } else {
        Json::Array(values)
    };
    // A struct would take the values in order too, and so hide a misspelt field.
    match by_name {
        Err(error) if error.to_string().starts_with("invalid type: map") => {
            serde_json::from_value(whole)
        }
        found => found,
    }
    .map_err(|error| error.to_string())
}
