//! `watch`.

use std::io::BufRead;
use std::time::Duration;

use serde_json::Value as Json;

use crate::client::Client;
use crate::client::remote::{Http, Remote};
use crate::failure::{Failure, Result};
use crate::files::names::encoded;
use crate::output::changes::Names;
use crate::output::{self, items};
use crate::project::config::Config;

const PAUSE: Duration = Duration::from_millis(200);

pub async fn watch(
    config: &Config,
    app: &str,
    mut cursor: Option<String>,
    as_json: bool,
) -> Result<()> {
    let mut has_connected = false;
    loop {
        match Client::find(config, app).await? {
            Some(Client::Remote(remote)) => {
                match tokio::task::block_in_place(|| follow(&remote, &mut cursor, as_json)) {
                    Ok(()) => return Ok(()),
                    Err(failure) if failure.status == 503 => {
                        has_connected = true;
                        output::note(&format!("Waiting for {app} to come back"));
                    }
                    Err(failure) => return Err(failure),
                }
            }
            _ if has_connected => {}
            _ => {
                return Err(Failure::new(
                    503,
                    "unreachable",
                    format!("{app} is not running: start it with `pleach up`"),
                ));
            }
        }
        tokio::time::sleep(PAUSE).await;
    }
}

/// Returns once nobody reads any more.
fn follow(remote: &Remote, cursor: &mut Option<String>, as_json: bool) -> Result<()> {
    let path = cursor.as_ref().map_or("changes".into(), |cursor| {
        format!("changes?after={}", encoded(cursor))
    });
    let lines = remote
        .open(
            Http {
                path,
                ..Http::default()
            },
            "",
        )?
        .lines()
        .map_while(|line| line.ok());
    for (number, commit) in lines
        .map_while(|line| serde_json::from_str::<Json>(&line).ok())
        .enumerate()
    {
        if let Some(status) = commit["status"].as_u64() {
            return Err(Failure::from_json(status as u16, &commit, ""));
        }
        let at = cursor.insert(commit["cursor"].as_str().unwrap_or_default().to_owned());
        if number == 0 {
            output::note(&format!("Watching {} after {at}", remote.app));
        }
        let text = match &commit["changes"] {
            Json::Array(_) if items(&commit["changes"]).is_empty() => continue,
            _ if as_json => format!("{commit}\n"),
            Json::Null => format!("{at}\n  too many changes to list\n"),
            _ => format!("{at}\n{}", Names::default().changes(&commit, "  ")),
        };
        if !output::print_if_read(&text)? {
            return Ok(());
        }
    }
    Err(Failure::new(503, "unreachable", "the connection has ended"))
}
