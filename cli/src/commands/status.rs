//! `status`. It only asks servers, and never opens an application that is not running.

use serde_json::{Value as Json, json};
use tokio::task::block_in_place;

use crate::api::answers::{PeerStatus, Status};
use crate::api::json::{items, text};
use crate::api::operations::Operation;
use crate::arguments::{self, Format};
use crate::client::{Remote, typed};
use crate::failure::Result;
use crate::output;
use crate::output::answer::print_rows;
use crate::project::config::Config;
use crate::words::counted;

pub async fn status(config: &Config, arguments: arguments::Status) -> Result<()> {
    let names = match &arguments.app {
        Some(only) => vec![only.as_str()],
        None => config.local().collect(),
    };
    let mut all = Vec::new();
    for name in names {
        all.push(status_of(config, name).await?);
    }

    match arguments.format {
        Format::Json => output::print_json(&json!({ "applications": all })),
        Format::Csv => {
            let row = |it: &Json| {
                json!([
                    it["application"],
                    it["running"],
                    items(&it["in_doubt"]).len()
                ])
            };
            let rows: Vec<Json> = all.iter().map(row).collect();
            print_rows(&["application", "running", "in_doubt"], &rows, Format::Csv)
        }
        Format::Table | Format::Dot => {
            let mut lines = Vec::new();
            for status in &all {
                if status["running"] == true {
                    lines.extend(describe(&typed(status)?));
                } else {
                    lines.push(format!("{} is not running", text(&status["application"])));
                }
            }
            output::print_harmless(lines)
        }
    }
}

/// What the application's server answers, if it has one, and the field `running`.
async fn status_of(config: &Config, name: &str) -> Result<Json> {
    let Some(server) = Remote::find(config, name).await? else {
        return Ok(json!({ "application": name, "running": false }));
    };
    let mut status = block_in_place(|| server.ask(&Operation::Status))?;
    status["running"] = true.into();
    Ok(status)
}

fn describe(status: &Status) -> Vec<String> {
    let elements = counted(
        status.counts.values().filter_map(Json::as_u64).sum(),
        "element",
    );
    let mut lines = vec![format!(
        "{} is running, with {elements}",
        status.application
    )];
    for peer in &status.peers {
        lines.push(describe_peer(peer));
        for mismatch in &peer.mismatches {
            lines.push(format!("    {mismatch}"));
        }
    }
    for doubt in &status.in_doubt {
        let seconds = doubt.age_ms / 1000.0;
        lines.push(format!(
            "  in doubt: {}, waiting {seconds:.1} s for {}",
            doubt.id, doubt.waits_for
        ));
    }
    if status.in_doubt.is_empty() {
        lines.push("  no transaction is in doubt".to_owned());
    }
    if status.undelivered_commits > 0 {
        let commits = counted(status.undelivered_commits, "commit");
        lines.push(format!("  {commits} not yet told to every peer"));
    }
    lines
}

fn describe_peer(peer: &PeerStatus) -> String {
    let PeerStatus {
        name,
        address,
        referred,
        ..
    } = peer;
    let link = match (peer.round_trip_ms, &peer.problem) {
        (Some(milliseconds), _) => format!("connected, round trip {milliseconds:.2} ms"),
        (None, Some(problem)) => format!("not connected: {problem}"),
        (None, None) => "not connected yet".to_owned(),
    };
    let references = counted(peer.references, "reference");
    format!("  peer {name} at {address}: {link}; {references} to it, {referred} from it")
}
