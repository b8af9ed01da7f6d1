//! The rules for a section `[app.NAME]`. The error is the first that is broken, in words.

use pleach_node::PublicKey;

use super::{App, Config, Storage};
use crate::api::invocation::LONGEST_TIMEOUT_MS;
use crate::project::database::{self, may_hold_password};
use crate::words::suggestion;

type Checked = Result<(), String>;

pub(super) fn section(config: &Config, name: &str, app: &App) -> Checked {
    // The name becomes that of a folder.
    if name.is_empty()
        || !name
            .chars()
            .all(|it| it.is_alphanumeric() || "_-".contains(it))
    {
        return Err("the name may hold only letters, digits, `_` and `-`".into());
    }
    origin(app)?;
    settings(app)?;
    addresses(app)?;
    links(config, name, app)?;
    data(config, name, app)?;
    source(app)
}

/// An application either runs here, or is another team's.
fn origin(app: &App) -> Checked {
    let has_both = app.spec.is_some() && app.interface.is_some();
    // A peer that exports nothing needs no interface, and is known by its key alone.
    let has_nothing = app.spec.is_none() && app.interface.is_none() && app.public_key.is_none();
    if has_both || has_nothing {
        return Err("give either `spec`, or `interface` for another team's application".into());
    }
    if app.spec.is_some() {
        if app.listens().len() > 1 {
            return Err(
                "an application listens at one address: give its peers further ones under \
                        `address`"
                    .into(),
            );
        }
        return Ok(());
    }
    if app.public_keys().is_empty() {
        return Err(
            "an application without a `spec` needs a `public_key`: its team gets it from \
                    `pleach key`"
                .into(),
        );
    }
    if app.listens().is_empty() {
        return Err("an application without a `spec` needs `listen`, where it is reached".into());
    }
    Ok(())
}

fn settings(app: &App) -> Checked {
    if app
        .max_timeout_ms
        .is_some_and(|longest| longest.get() > LONGEST_TIMEOUT_MS)
    {
        return Err(format!(
            "`max_timeout_ms` may be at most {LONGEST_TIMEOUT_MS}, which is 24 hours"
        ));
    }
    if app.tls_cert.is_some() != app.tls_key.is_some() {
        return Err("give both `tls_cert` and `tls_key`, or neither".into());
    }
    for key in app.public_keys() {
        key.parse::<PublicKey>()
            .map_err(|error| format!("`public_key`: {error}"))?;
    }
    Ok(())
}

fn addresses(app: &App) -> Checked {
    let of_peers = app.peer.values().flat_map(|peer| peer.addresses());
    let all: Vec<&String> = app
        .listens()
        .iter()
        .chain(&app.http)
        .chain(of_peers)
        .collect();
    if all.iter().any(|address| may_hold_password(address)) {
        return Err("a URL is no address: write HOST:PORT".into());
    }
    if let Some(wrong) = all.iter().find(|address| !is_host_and_port(address)) {
        // What stands before an `@` may be a password.
        let shown = wrong
            .rsplit_once('@')
            .map_or(wrong.as_str(), |(_, host)| host);
        return Err(format!("`{shown}` is no address: write HOST:PORT"));
    }
    Ok(())
}

fn is_host_and_port(address: &str) -> bool {
    match address.rsplit_once(':') {
        Some((host, port)) => !host.is_empty() && port.parse::<u16>().is_ok(),
        None => false,
    }
}

fn links(config: &Config, name: &str, app: &App) -> Checked {
    let others = || config.names().filter(|other| *other != name);
    for named in app.peer.keys().chain(app.bind.values()) {
        if !others().any(|other| other == named) {
            let help = suggestion(named, others()).unwrap_or_default();
            return Err(format!("there is no other application `{named}`{help}"));
        }
    }
    let mut costs = app
        .peer
        .values()
        .flat_map(|peer| [peer.offset, peer.row_cost])
        .flatten();
    if costs.any(|cost| cost < 0.0 || !cost.is_finite()) {
        return Err("an `offset` or a `row_cost` is a number that is not negative".into());
    }
    Ok(())
}

fn data(config: &Config, name: &str, app: &App) -> Checked {
    let Storage::Folder(folder) = app.storage() else {
        return Ok(());
    };
    // A connection string of `keyword=value` pairs would otherwise become the name of a folder.
    if may_hold_password(folder) || folder.contains("host=") || folder.contains("dbname=") {
        return Err("`data` is a folder, \"memory\", a postgres:// URL or \"env:NAME\"".into());
    }
    if folder.starts_with("~/") {
        return Err("`~` means nothing in `data`: write the whole path".into());
    }
    for (other, section) in &config.app {
        if other != name && section.data == app.data {
            return Err(format!(
                "{other} has the same `data`, and each needs a folder of its own"
            ));
        }
    }
    Ok(())
}

fn source(app: &App) -> Checked {
    match &app.source {
        None if app.writable => Err("`writable` needs a `source`".into()),
        None if app.tables.is_empty() => Ok(()),
        None => Err("`tables` needs a `source`".into()),
        Some(source) if !database::is_address(source) => {
            Err("`source` is a postgres:// URL or \"env:NAME\"".into())
        }
        Some(_) if app.data.is_some() || app.spec.is_none() => {
            Err("a `source` needs a `spec`, and has no `data` of its own".into())
        }
        Some(_) => Ok(()),
    }
}
