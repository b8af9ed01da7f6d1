//! Opens an application's data: from its storage or a backup, and under a specification that may
//! have changed. All of it blocks.

use std::path::Path;

use super::Settings;
use crate::datum::mix;
use crate::error::{Code, Result, refuse};
use crate::home::verify_constraints;
use crate::host::Host;
use crate::interrupt::heavy;
use crate::storage::open_folder;
use crate::txn::{Ledger, Opening, Rename, Storage, Upgrade, recover};

/// An id starts with this many bits of its epoch.
const EPOCH_BITS: u32 = 23;

/// The storage is nothing for an application that keeps nothing.
pub(super) fn open(
    settings: &mut Settings,
    host: &Host,
) -> Result<(Ledger, Option<Box<dyn Storage>>)> {
    let place = if settings.backup.is_some() {
        "its backup".to_owned()
    } else if settings.shared_storage.is_some() {
        "PostgreSQL".to_owned()
    } else if let Some(folder) = &settings.folder {
        folder.display().to_string()
    } else {
        "memory".to_owned()
    };
    let loaded = match settings.folder.clone() {
        Some(folder) if host.tables().is_some() => load_beside_graph(&folder, settings, host),
        _ => load(settings, host),
    };
    loaded.map_err(|error| error.prefixed(format!("{} cannot start from {place}: ", host.name())))
}

/// An application of tables stores no elements. If its folder has the graph that it had before it
/// moved, that is left as it is, and a folder inside is used from then on.
fn load_beside_graph(
    folder: &Path,
    settings: &mut Settings,
    host: &Host,
) -> Result<(Ledger, Option<Box<dyn Storage>>)> {
    let inner = folder.join("tables");
    if !inner.exists() {
        match load(settings, host) {
            Err(error) if error.cause() == Code::Specification => {}
            loaded => return loaded,
        }
    }
    settings.folder = Some(inner);
    load(settings, host)
}

fn load(settings: &mut Settings, host: &Host) -> Result<(Ledger, Option<Box<dyn Storage>>)> {
    let is_trial = is_held_by_another(settings);
    let mut storage: Option<Box<dyn Storage>> =
        match (settings.shared_storage.take(), &settings.folder) {
            (Some(shared), _) => Some(shared.storage),
            (None, Some(folder)) => {
                Some(Box::new(open_folder(folder, host.environment.as_deref())?))
            }
            (None, None) => None,
        };

    let module = &host.module;
    let mut renames = Vec::new();
    for rename in &module.renames {
        renames.push(Rename {
            type_name: &rename.type_name,
            attribute: rename.attribute.as_deref(),
            former: &rename.former.text,
        });
    }
    let opening = Opening {
        schema: &module.schema,
        layout: host.layout.clone(),
        epoch: mix(host.run, 0) >> (u64::BITS - EPOCH_BITS),
        skipped_ids: skipped_ids(host),
        wall: host.wall(),
        upgrade: Upgrade {
            renames: &renames,
            drops: &settings.drops,
        },
        expects_data: settings.expects_data.as_deref(),
        is_trial,
        rules: module.rules,
        verify: &|ledger| verify_constraints(host, ledger),
    };
    let ledger = recover(storage.as_mut(), settings.backup.take().as_mut(), &opening)?;
    Ok((ledger, storage))
}

/// Each start takes its ids from a far and random place. Were it a fixed distance, two starts from
/// the same old data would meet there.
fn skipped_ids(host: &Host) -> u64 {
    const LEAST: u64 = 1 << 32;
    const MOST: u64 = 1 << 40;
    if host.has_bug("ids go on where they were") {
        return 0;
    }
    LEAST + mix(!host.run, 0) % (MOST - LEAST)
}

fn is_held_by_another(settings: &Settings) -> bool {
    settings
        .shared_storage
        .as_ref()
        .is_some_and(|shared| shared.lease.is_none())
}

/// Finds out whether data that another process holds would open under this specification.
pub(crate) fn try_data(mut settings: Settings) -> Result<()> {
    if !is_held_by_another(&settings) {
        refuse!(
            Configuration,
            "only data that another process holds can be tried"
        );
    }
    // The holder may not have stored anything yet.
    settings.expects_data = None;
    let host = settings.host(0)?;
    heavy(|| open(&mut settings, &host).map(drop))
}
