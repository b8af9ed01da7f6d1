//! Values, outcomes and statuses as JSON, and JSON as arguments.

use pleach_node::{Commit, ElementId, Outcome, Status, Value};
use serde_json::{Map, Value as Json, json};

pub fn from_value(value: &Value) -> Json {
    let object = |entries: &[(String, Value)]| {
        entries.iter().map(|(name, value)| (name.clone(), from_value(value))).collect()
    };
    match value {
        Value::Null => Json::Null,
        Value::Bool(value) => json!(value),
        Value::Int(value) => json!(value),
        Value::Float(value) if value.is_finite() => json!(value),
        Value::Float(value) => json!(value.to_string().replace("inf", "Infinity")),
        Value::List(items) => items.iter().map(from_value).collect(),
        Value::Map(entries) => object(entries),
        Value::Element(it) => {
            json!({ "id": it.id().to_string(), "type": it.type_name(), "home": it.id().home(), "attributes": object(it.attributes()) })
        }
        other => json!(other.to_string()),
    }
}

pub fn is_element(object: &Map<String, Json>) -> bool {
    let text = |name: &str| object.get(name).and_then(Json::as_str);
    object.len() == 4
        && text("type").is_some()
        && text("id").and_then(|id| id.parse::<ElementId>().ok()).is_some_and(|id| Some(id.home()) == text("home"))
        && object.get("attributes").is_some_and(Json::is_object)
}

/// Whether the Float that a number reads as has all its digits.
fn is_whole_in(float: f64, number: &str) -> bool {
    let mantissa = number.split(['e', 'E']).next().unwrap_or_default();
    let digits = mantissa.trim_start_matches('-').trim_matches('0');
    digits.is_empty() || digits.len() <= 15 && float.is_normal()
}

pub fn to_value(json: Json) -> Value {
    match json {
        Json::Null => Value::Null,
        Json::Bool(value) => value.into(),
        Json::Number(number) => match (number.as_i64(), number.to_string()) {
            (Some(whole), _) => whole.into(),
            // Its digits are kept, since it may be wanted as a Decimal.
            (None, digits) if digits.contains('.') => Value::Untyped(digits),
            (None, digits) => match digits.parse::<f64>() {
                Ok(float) if is_whole_in(float, &digits) => float.into(),
                // A Float would lose digits. With an exponent they are still taken for a number, and not for text.
                _ if digits.contains(['e', 'E']) => Value::Untyped(digits),
                _ => Value::Untyped(digits + "e0"),
            },
        },
        Json::String(text) => text.into(),
        Json::Array(items) => Value::List(items.into_iter().map(to_value).collect()),
        Json::Object(object) if is_element(&object) => object["id"].as_str().into(),
        Json::Object(object) => {
            Value::Map(object.into_iter().map(|(name, value)| (name, to_value(value))).collect())
        }
    }
}

fn milliseconds(duration: std::time::Duration) -> f64 {
    duration.as_micros() as f64 / 1000.0
}

pub fn rows_of(outcome: &Outcome) -> Json {
    outcome.rows().iter().map(|row| row.iter().map(from_value).collect::<Json>()).collect()
}

pub fn from_outcome(outcome: &Outcome) -> Json {
    let stats = outcome.stats();
    let mut answer = json!({ "applied": outcome.applied(), "columns": outcome.columns() });
    answer["rows"] = rows_of(outcome);
    answer["stats"] = json!({
        "round_trips": stats.round_trips,
        "messages": stats.messages,
        "bytes": stats.bytes,
        "retries": stats.retries,
        "elapsed_ms": milliseconds(stats.elapsed), });
    outcome.trace().into_iter().for_each(|trace| answer["trace"] = from_value(trace));
    answer
}

/// The timestamp is text, since JavaScript would round it.
pub fn from_commit(commit: Commit) -> Json {
    let changes =
        commit.changes.map(|all| all.into_iter().map(|change| from_value(&change.into())).collect::<Json>());
    json!({ "cursor": commit.cursor, "timestamp": commit.timestamp.to_string(), "changes": changes })
}

pub fn from_status(name: &str, status: &Status) -> Json {
    let peers = status.peers.iter().map(|peer| {
        json!({
            "name": peer.name,
            "address": peer.address,
            "connected": peer.round_trip_time.is_some(),
            "round_trip_ms": peer.round_trip_time.map(milliseconds),
            "problem": peer.problem,
            "references": peer.references,
            "referred": peer.referred, "mismatches": peer.mismatches,
        })
    });
    let doubts = status
        .in_doubt
        .iter()
        .map(|it| json!({ "id": it.id, "waits_for": it.waits_for, "age_ms": milliseconds(it.age) }));
    json!({
        "application": name,
        "counts": status.counts.iter().map(|(name, count)| (name.clone(), json!(count))).collect::<Json>(),
        "peers": peers.collect::<Json>(),
        "in_doubt": doubts.collect::<Json>(),
        "undelivered_commits": status.undelivered,
        "workspaces": status.workspaces,
        "locked": status.is_locked,
    })
}
