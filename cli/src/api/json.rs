//! Values, outcomes and statuses as JSON, and JSON as arguments.

use pleach_node::{Commit, ElementId, Outcome, Status, Value};
use serde::ser::{Serialize, SerializeMap, Serializer};
use serde_json::{Map, Value as Json, json};

/// A value as JSON. Written straight to text, it needs no tree, which would take several times its
/// memory.
struct Shown<'a>(&'a Value);

struct Entries<'a>(&'a [(String, Value)]);

struct Row<'a>(&'a [Value]);

impl Serialize for Shown<'_> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        match self.0 {
            Value::Null => out.serialize_unit(),
            Value::Bool(value) => out.serialize_bool(*value),
            Value::Int(value) => out.serialize_i64(*value),
            Value::Float(value) if value.is_finite() => out.serialize_f64(*value),
            Value::Float(value) => out.serialize_str(&value.to_string().replace("inf", "Infinity")),
            Value::String(text) => out.serialize_str(text),
            Value::List(items) => Row(items).serialize(out),
            Value::Map(entries) => Entries(entries).serialize(out),
            Value::Element(element) => {
                let mut object = out.serialize_map(Some(4))?;
                object.serialize_entry("id", &element.id().to_string())?;
                object.serialize_entry("type", element.type_name())?;
                object.serialize_entry("home", element.id().home())?;
                object.serialize_entry("attributes", &Entries(element.attributes()))?;
                object.end()
            }
            other => out.collect_str(other),
        }
    }
}

impl Serialize for Entries<'_> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.collect_map(self.0.iter().map(|(name, value)| (name, Shown(value))))
    }
}

impl Serialize for Row<'_> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.collect_seq(self.0.iter().map(Shown))
    }
}

/// Only a key that is no text, or a failing writer, can make serializing fail.
const INFALLIBLE: &str = "values have text keys, and are written to memory";

pub fn from_value(value: &Value) -> Json {
    serde_json::to_value(Shown(value)).expect(INFALLIBLE)
}

pub fn is_element(object: &Map<String, Json>) -> bool {
    let text = |name: &str| object.get(name).and_then(Json::as_str);
    object.len() == 4
        && text("type").is_some()
        && text("id")
            .and_then(|id| id.parse::<ElementId>().ok())
            .is_some_and(|id| Some(id.home()) == text("home"))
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
                // A Float would lose digits. With an exponent they are still taken for a number,
                // and not for text.
                _ if digits.contains(['e', 'E']) => Value::Untyped(digits),
                _ => Value::Untyped(digits + "e0"),
            },
        },
        Json::String(text) => text.into(),
        Json::Array(items) => Value::List(items.into_iter().map(to_value).collect()),
        Json::Object(object) if is_element(&object) => object["id"].as_str().into(),
        Json::Object(object) => Value::Map(
            object
                .into_iter()
                .map(|(name, value)| (name, to_value(value)))
                .collect(),
        ),
    }
}

fn milliseconds(duration: std::time::Duration) -> f64 {
    duration.as_micros() as f64 / 1000.0
}

/// An outcome as it is answered.
#[derive(serde::Serialize)]
struct Answer<'a> {
    applied: bool,
    columns: &'a [String],
    rows: Vec<Row<'a>>,
    stats: Json,
    #[serde(skip_serializing_if = "Option::is_none")]
    trace: Option<Shown<'a>>,
}

fn rows(outcome: &Outcome) -> Vec<Row<'_>> {
    outcome.rows().iter().map(|row| Row(row)).collect()
}

pub fn stats_of(outcome: &Outcome) -> Json {
    let stats = outcome.stats();
    json!({
        "round_trips": stats.round_trips,
        "messages": stats.messages,
        "bytes": stats.bytes,
        "retries": stats.retries,
        "elapsed_ms": milliseconds(stats.elapsed),
    })
}

fn answer(outcome: &Outcome) -> Answer<'_> {
    Answer {
        applied: outcome.applied(),
        columns: outcome.columns(),
        rows: rows(outcome),
        stats: stats_of(outcome),
        trace: outcome.trace().map(Shown),
    }
}

pub fn from_outcome(outcome: &Outcome) -> Json {
    serde_json::to_value(answer(outcome)).expect(INFALLIBLE)
}

pub fn outcome_text(outcome: &Outcome) -> String {
    serde_json::to_string(&answer(outcome)).expect(INFALLIBLE)
}

/// The rows, as the text of a JSON list.
pub fn rows_text(outcome: &Outcome) -> String {
    serde_json::to_string(&rows(outcome)).expect(INFALLIBLE)
}

/// The timestamp is text, since JavaScript would round it.
pub fn from_commit(commit: Commit) -> Json {
    let changes = commit.changes.map(|all| {
        all.into_iter()
            .map(|change| from_value(&change.into()))
            .collect::<Json>()
    });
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
    let doubts = status.in_doubt.iter().map(
        |it| json!({ "id": it.id, "waits_for": it.waits_for, "age_ms": milliseconds(it.age) }),
    );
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
