//! The small commands of an operator: `key`, `token`, `console`, `resolve`, `forget` and `sweep`.

use std::collections::BTreeMap;

use super::not_running;
use crate::api::answers::Swept;
use crate::api::operations::{ForgetBody, Operation, ResolveBody, SweepBody};
use crate::arguments::{Decision, Forget, Key, Resolve, Sweep, Token};
use crate::client::{Client, Remote, typed};
use crate::failure::{Failure, Result};
use crate::output;
use crate::project::config::Config;
use crate::project::state::{Access, State};
use crate::server::access::login_link;
use crate::words::{counted, harmless};

pub fn key(config: &Config, Key { app, replace }: Key) -> Result<()> {
    config.local_app(&app)?;
    let state = State::of(config, &app);
    if replace {
        state.replace_key()?;
        output::note(&format!(
            "{app} uses this key from its next start. Its peers need it by then, and read keys \
             when they start."
        ));
    }
    output::print_line(&state.public_key()?.to_string())
}

pub fn token(config: &Config, token: Token) -> Result<()> {
    config.local_app(&token.app)?;
    let state = State::of(config, &token.app);
    let access = if token.read_only {
        Access::ReadOnly
    } else {
        Access::Full
    };
    if token.replace {
        state.replace_token(access)?;
    }
    output::print_line(&state.token(access)?)
}

pub async fn console(config: &Config, app: &str) -> Result<()> {
    let server = Remote::find(config, app)
        .await?
        .ok_or_else(|| not_running(app))?;
    output::print_line(&login_link(&State::of(config, app), &server.address)?)
}

pub async fn resolve(config: Config, resolve: Resolve) -> Result<()> {
    config.local_app(&resolve.app)?;
    if !resolve.yes {
        return Err(unconfirmed(
            "If the coordinator decided otherwise, the transaction takes effect in some \
             applications and not in others, and edges may be left dangling. The safe way is to \
             start the coordinator again instead.",
        ));
    }
    let body = ResolveBody {
        transaction: resolve.transaction,
        commit: resolve.outcome == Decision::Commit,
    };
    Client::ask_once(config, &resolve.app, Operation::Resolve(body)).await?;
    output::note("Done.");
    Ok(())
}

pub async fn forget(config: Config, Forget { app, peer, yes }: Forget) -> Result<()> {
    config.local_app(&app)?;
    if !yes {
        return Err(unconfirmed(&format!(
            "{app} then deletes elements without asking {peer}, and no longer tells it of commits. \
             Should {peer} come back, it loses its edges to those elements, `restrict` or not, and \
             aborts what it has in doubt even if that committed here."
        )));
    }
    Client::ask_once(config, &app, Operation::Forget(ForgetBody { peer })).await?;
    output::note("Done.");
    Ok(())
}

fn unconfirmed(risk: &str) -> Failure {
    Failure::usage(format!(
        "{risk}\nNothing has been done. To accept the risk, repeat the command with --yes."
    ))
}

pub async fn sweep(config: Config, sweep: Sweep) -> Result<()> {
    let operation = Operation::Sweep(SweepBody {
        confirmed: sweep.yes,
    });
    let swept: Swept = typed(&Client::ask_once(config, &sweep.app, operation).await?)?;
    if !swept.removed.is_empty() {
        output::note(&format!("Removed {}.", edges_by_type(&swept.removed)));
    }
    if !swept.maybe_hidden.is_empty() {
        output::note(&format!(
            "Kept {} to rows that may only be hidden, as by a view. If they are gone for good, \
             repeat the command with --yes.",
            edges_by_type(&swept.maybe_hidden)
        ));
    }
    if !swept.too_many.is_empty() {
        return Err(Failure::usage(format!(
            "the sweep would remove {}, which is so much that a table may be in the middle of a \
             reload.\n\
             They are kept. If their rows are gone for good, repeat the command with --yes.",
            edges_by_type(&swept.too_many)
        )));
    }
    Ok(())
}

fn edges_by_type(counts: &BTreeMap<String, usize>) -> String {
    let mut parts = Vec::new();
    for (edge_type, &count) in counts {
        parts.push(format!(
            "{} of `{}`",
            counted(count as u64, "edge"),
            harmless(edge_type)
        ));
    }
    parts.join(", ")
}
