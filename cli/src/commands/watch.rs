//! `watch`. It keeps the cursor of the last commit that it has seen, and so misses nothing when the
//! server goes down and comes back.

use std::io::BufRead;
use std::time::Duration;

use serde_json::Value as Json;
use tokio::task::block_in_place;

use super::not_running;
use crate::api::json::text;
use crate::arguments::{Watch, WatchFormat};
use crate::client::Remote;
use crate::failure::{Failure, Result};
use crate::output;
use crate::output::changes::Names;
use crate::project::config::Config;

/// The time between two tries to reach the server again.
const PAUSE: Duration = Duration::from_millis(200);

pub async fn watch(config: &Config, Watch { app, after, format }: Watch) -> Result<()> {
    let mut cursor = after;
    let mut server = Remote::find(config, &app)
        .await?
        .ok_or_else(|| not_running(&app))?;
    loop {
        match block_in_place(|| follow(&server, &mut cursor, format)) {
            Err(failure) if failure.is_unavailable() => {
                output::note(&format!("Waiting for {app} to come back"));
            }
            ended => return ended,
        }
        server = wait_for_server(config, &app).await?;
    }
}

async fn wait_for_server(config: &Config, app: &str) -> Result<Remote> {
    loop {
        tokio::time::sleep(PAUSE).await;
        if let Some(server) = Remote::find(config, app).await? {
            return Ok(server);
        }
    }
}

/// Prints commits until the connection ends. It succeeds only once nobody reads any more.
fn follow(server: &Remote, cursor: &mut Option<String>, format: WatchFormat) -> Result<()> {
    let lines = server.changes(cursor.as_deref())?.lines();
    // A line that is no JSON has been cut off.
    let commits = lines.map_while(|line| serde_json::from_str::<Json>(&line.ok()?).ok());
    for (index, commit) in commits.enumerate() {
        if let Some(failure) = Failure::from_late_body(&commit, "") {
            return Err(failure);
        }
        let at = text(&commit["cursor"]);
        *cursor = Some(at.to_owned());
        if index == 0 {
            output::note(&format!("Watching {} after {at}", server.app));
        }

        let changes = &commit["changes"];
        // Such a line only tells the cursor.
        if changes.as_array().is_some_and(Vec::is_empty) {
            continue;
        }
        let printed = match format {
            WatchFormat::Json => format!("{commit}\n"),
            WatchFormat::Table if changes.is_null() => {
                format!("{at}\n  too many changes to list\n")
            }
            WatchFormat::Table => format!("{at}\n{}", Names::default().changes(&commit, "  ")),
        };
        if output::print_while_read(&printed)?.is_break() {
            return Ok(());
        }
    }
    Err(Failure::unreachable("the connection has ended"))
}
