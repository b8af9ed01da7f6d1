//! `status`, `key`, `console`, `resolve`, `forget` and `sweep`.

use serde_json::{Value as Json, json};

use crate::api::operations::Route;
use crate::arguments::Format;
use crate::client::Client;
use crate::failure::{Failure, Result};
use crate::output::{self, counted, items};
use crate::project::config::Config;
use crate::project::state::State;
use crate::server::access::login_link;

pub async fn status(config: &Config, only: Option<&str>, format: Format) -> Result<()> {
    only.map(|name| config.local_app(name)).transpose()?;
    let mut all = Vec::new();
    for name in config
        .local()
        .filter(|name| only.is_none_or(|only| only == *name))
    {
        let mut status = json!({ "application": name });
        let server = Client::find(config, name).await?;
        if let Some(client) = &server {
            status = client.send(Route::Status, json!({}), None).await?;
        }
        status["running"] = json!(server.is_some());
        all.push(status);
    }
    match format {
        Format::Json => output::print(&format!("{}\n", json!({ "applications": all }))),
        Format::Table | Format::Dot => output::print(&all.iter().map(describe).collect::<String>()),
        Format::Csv => {
            let rows: Vec<Json> = all
                .iter()
                .map(|it| {
                    json!([
                        it["application"],
                        it["running"],
                        items(&it["in_doubt"]).len()
                    ])
                })
                .collect();
            output::rows(
                &json!({ "columns": ["application", "running", "in_doubt"], "rows": rows }),
                format,
            )
        }
    }
}

fn describe(status: &Json) -> String {
    let text = |value: &Json| output::harmless(value.as_str().unwrap_or_default());
    let name = text(&status["application"]);
    if status["running"] == false {
        return format!("{name} is not running\n");
    }
    let elements = status["counts"]
        .as_object()
        .into_iter()
        .flatten()
        .filter_map(|count| count.1.as_u64())
        .sum();
    let mut lines = vec![format!(
        "{name} is running, with {}",
        counted(elements, "element")
    )];
    for peer in items(&status["peers"]) {
        let link = match peer["round_trip_ms"].as_f64() {
            Some(milliseconds) => format!("connected, round trip {milliseconds:.2} ms"),
            None if peer["problem"].is_string() => {
                format!("not connected: {}", text(&peer["problem"]))
            }
            None => "not connected yet".into(),
        };
        let references = counted(peer["references"].as_u64().unwrap_or(0), "reference");
        lines.push(format!(
            "  peer {} at {}: {link}; {references} to it, {} from it",
            text(&peer["name"]),
            text(&peer["address"]),
            peer["referred"]
        ));
        lines.extend(
            items(&peer["mismatches"])
                .iter()
                .map(|sentence| format!("    {}", text(sentence))),
        );
    }
    for doubt in items(&status["in_doubt"]) {
        let seconds = doubt["age_ms"].as_f64().unwrap_or(0.0) / 1000.0;
        lines.push(format!(
            "  in doubt: {}, waiting {seconds:.1} s for {}",
            text(&doubt["id"]),
            text(&doubt["waits_for"])
        ));
    }
    lines.extend(
        items(&status["in_doubt"])
            .is_empty()
            .then(|| "  no transaction is in doubt".to_owned()),
    );
    let undelivered = status["undelivered_commits"]
        .as_u64()
        .filter(|&count| count > 0);
    lines.extend(
        undelivered
            .map(|count| format!("  {} not yet told to every peer", counted(count, "commit"))),
    );
    lines.join("\n") + "\n"
}

async fn override_with(
    config: Config,
    app: &str,
    route: Route,
    body: Json,
    risk: &str,
    is_confirmed: bool,
) -> Result<()> {
    config.local_app(app)?;
    if !is_confirmed {
        return Err(Failure::usage(format!(
            "{risk}\nNothing has been done. To accept the risk, repeat the command with --yes."
        )));
    }
    Client::once(config, app, route, body, None).await?;
    output::note("Done.");
    Ok(())
}

pub async fn resolve(
    config: Config,
    app: &str,
    transaction: &str,
    commit: bool,
    is_confirmed: bool,
) -> Result<()> {
    let risk = "If the coordinator decided otherwise, the transaction takes effect in some applications and not in others, and edges \
                may be left dangling. The safe way is to start the coordinator again instead.";
    override_with(
        config,
        app,
        Route::Resolve,
        json!({ "transaction": transaction, "commit": commit }),
        risk,
        is_confirmed,
    )
    .await
}

pub async fn forget(config: Config, app: &str, peer: &str, is_confirmed: bool) -> Result<()> {
    let risk = format!(
        "{app} then deletes elements without asking {peer}, and no longer tells it of commits. Should {peer} come back, it loses its \
         edges to those elements, `restrict` or not, and aborts what it has in doubt even if that committed here."
    );
    override_with(
        config,
        app,
        Route::Forget,
        json!({ "peer": peer }),
        &risk,
        is_confirmed,
    )
    .await
}

pub async fn sweep(config: Config, app: &str, is_confirmed: bool) -> Result<()> {
    // A server of the first release knows no such field.
    let body = if is_confirmed {
        json!({ "confirmed": true })
    } else {
        json!({})
    };
    let answer = Client::once(config, app, Route::Sweep, body, None).await?;
    let edges = |field: &str| {
        let mut parts = Vec::new();
        for (edge_type, count) in answer[field].as_object()? {
            parts.push(format!(
                "{} of `{}`",
                counted(count.as_u64()?, "edge"),
                output::harmless(edge_type)
            ));
        }
        (!parts.is_empty()).then(|| parts.join(", "))
    };
    if let Some(removed) = edges("removed") {
        output::note(&format!("Removed {removed}."));
    }
    if let Some(kept) = edges("maybe_hidden") {
        output::note(&format!(
            "Kept {kept} to rows that may only be hidden, as by a view. If they are gone for good, repeat the command with --yes."
        ));
    }
    match edges("too_many") {
        Some(kept) => Err(Failure::usage(format!(
            "the sweep would remove {kept}, which is so much that a table may be in the middle of a reload.\n\
             They are kept. If their rows are gone for good, repeat the command with --yes."
        ))),
        None => Ok(()),
    }
}

pub fn key(config: &Config, app: &str, replaces: bool) -> Result<()> {
    let state = config.local_app(app).map(|_| State::of(config, app))?;
    if replaces {
        state.replace_key()?;
        output::note(&format!(
            "{app} uses this key from its next start. Its peers need it by then, and read keys when they start."
        ));
    }
    output::print(&format!("{}\n", state.public_key()?))
}

pub async fn console(config: &Config, app: &str) -> Result<()> {
    match Client::find(config, app).await? {
        Some(Client::Remote(remote)) => {
            output::print(&(login_link(&State::of(config, app), &remote.address)? + "\n"))
        }
        _ => Err(Failure::new(
            503,
            "unreachable",
            format!("{app} is not running: start it with `pleach up`"),
        )),
    }
}
