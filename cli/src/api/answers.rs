//! The bodies of answers, with their fields in the order in which they are sent.
//!
//! A command may talk to a server of an earlier release. So a field that is added to an answer
//! which commands read needs a default.

use std::collections::BTreeMap;
use std::time::Duration;

use pleach_node::Application;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value as Json};
use utoipa::ToSchema;

use super::json::{AsJson, ListAsJson, from_value};

/// The result of a statement, a call or an import.
#[derive(Serialize, ToSchema)]
pub struct Outcome<'a> {
    applied: bool,
    #[schema(value_type = Vec<String>)]
    columns: &'a [String],
    #[schema(value_type = Vec<Vec<Value>>)]
    rows: Vec<ListAsJson<'a>>,
    #[schema(inline)]
    stats: Stats,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = described::Trace, inline)]
    trace: Option<AsJson<'a>>,
}

impl<'a> Outcome<'a> {
    pub fn of(outcome: &'a pleach_node::Outcome) -> Self {
        Self {
            applied: outcome.applied(),
            columns: outcome.columns(),
            rows: outcome.rows().iter().map(|row| ListAsJson(row)).collect(),
            stats: Stats::of(outcome.stats()),
            trace: outcome.trace().map(AsJson),
        }
    }
}

#[derive(Serialize, ToSchema)]
pub struct Stats {
    round_trips: u64,
    messages: u64,
    bytes: u64,
    retries: u64,
    elapsed_ms: f64,
}

impl Stats {
    pub fn of(stats: &pleach_node::Stats) -> Self {
        Self {
            round_trips: stats.round_trips,
            messages: stats.messages,
            bytes: stats.bytes,
            retries: stats.retries,
            elapsed_ms: milliseconds(stats.elapsed),
        }
    }
}

/// A commit, or without a timestamp only the place at which the subscriber stands.
#[derive(Serialize, ToSchema)]
pub struct Commit {
    cursor: String,
    // It is text, since JavaScript would round the number.
    timestamp: Option<String>,
    /// Null if they were too many to list.
    #[schema(value_type = Option<Vec<described::Change>>)]
    changes: Option<Vec<Json>>,
}

impl Commit {
    pub fn of(commit: pleach_node::Commit) -> Self {
        let to_json = |change: pleach_node::Change| from_value(&change.into());
        Self {
            cursor: commit.cursor,
            timestamp: Some(commit.timestamp.to_string()),
            changes: commit
                .changes
                .map(|all| all.into_iter().map(to_json).collect()),
        }
    }

    pub fn heartbeat(cursor: String) -> Self {
        Self {
            cursor,
            timestamp: None,
            changes: Some(Vec::new()),
        }
    }
}

#[derive(Default, Serialize, Deserialize, ToSchema)]
pub struct Status {
    pub application: String,
    /// The number of elements of exactly each type.
    #[schema(value_type = Object)]
    pub counts: Map<String, Json>,
    #[schema(inline)]
    pub peers: Vec<PeerStatus>,
    #[schema(inline)]
    pub in_doubt: Vec<InDoubt>,
    #[serde(default)]
    pub undelivered_commits: u64,
    #[serde(default)]
    pub workspaces: u64,
    #[serde(default)]
    pub locked: bool,
    #[serde(default)]
    pub timestamp: String,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct PeerStatus {
    pub name: String,
    pub address: String,
    pub connected: bool,
    pub round_trip_ms: Option<f64>,
    pub problem: Option<String>,
    pub references: u64,
    pub referred: u64,
    #[serde(default)]
    pub mismatches: Vec<String>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct InDoubt {
    pub id: String,
    pub waits_for: String,
    pub age_ms: f64,
}

impl Status {
    pub fn of(application: &Application) -> Self {
        let status = application.status();
        let counts = status
            .counts
            .into_iter()
            .map(|(name, count)| (name, count.into()));
        let peers = status.peers.into_iter().map(|peer| PeerStatus {
            name: peer.name,
            address: peer.address,
            connected: peer.round_trip_time.is_some(),
            round_trip_ms: peer.round_trip_time.map(milliseconds),
            problem: peer.problem,
            references: peer.references,
            referred: peer.referred,
            mismatches: peer.mismatches,
        });
        let in_doubt = status.in_doubt.into_iter().map(|doubt| InDoubt {
            id: doubt.id,
            waits_for: doubt.waits_for,
            age_ms: milliseconds(doubt.age),
        });
        Self {
            application: application.specification().name().to_owned(),
            counts: counts.collect(),
            peers: peers.collect(),
            in_doubt: in_doubt.collect(),
            undelivered_commits: status.undelivered as u64,
            workspaces: status.workspaces as u64,
            locked: status.is_locked,
            timestamp: application.timestamp().to_string(),
        }
    }
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Swept {
    #[serde(default)]
    pub removed: BTreeMap<String, usize>,
    /// Kept, since a view or a policy may hide their rows.
    #[serde(default)]
    pub maybe_hidden: BTreeMap<String, usize>,
    /// Kept, since they are a large part of their type.
    #[serde(default)]
    pub too_many: BTreeMap<String, usize>,
}

fn milliseconds(duration: Duration) -> f64 {
    duration.as_micros() as f64 / 1000.0
}

/// The answers that an application makes as values of its own. These types only describe them.
#[allow(dead_code, reason = "only their schemas are used")]
pub mod described {
    use serde_json::Value as Json;
    use utoipa::ToSchema;

    #[derive(ToSchema)]
    pub struct Schema {
        application: String,
        #[schema(value_type = Vec<Object>)]
        types: Json,
        #[schema(value_type = Vec<Object>)]
        routines: Json,
        functions: Vec<String>,
        #[schema(value_type = Vec<Object>)]
        peers: Json,
    }

    #[derive(ToSchema)]
    pub struct Plan {
        strategy: String,
        #[schema(value_type = Vec<Object>)]
        patterns: Json,
        #[schema(value_type = Vec<Object>)]
        steps: Json,
        #[schema(value_type = Vec<Object>)]
        blocks: Json,
        text: String,
        dot: String,
    }

    #[derive(ToSchema)]
    pub struct Trace {
        #[schema(value_type = Vec<Object>, required = false)]
        messages: Json,
        #[schema(value_type = Vec<Object>, required = false)]
        steps: Json,
        #[schema(required = false)]
        changes: Vec<Change>,
        #[schema(required = false)]
        omitted: u64,
        #[schema(required = false)]
        cut: bool,
    }

    #[derive(ToSchema)]
    pub struct Change {
        #[schema(inline)]
        change: ChangeKind,
        id: String,
        home: String,
        #[schema(inline)]
        before: Option<ElementState>,
        #[schema(inline)]
        after: Option<ElementState>,
    }

    #[derive(ToSchema)]
    #[schema(rename_all = "lowercase")]
    enum ChangeKind {
        Created,
        Updated,
        Deleted,
    }

    #[derive(ToSchema)]
    struct ElementState {
        r#type: String,
        #[schema(value_type = Object)]
        attributes: Json,
        #[schema(required = false)]
        from: String,
        #[schema(required = false)]
        to: String,
    }
}
