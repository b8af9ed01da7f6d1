//! Brings an application back from its checkpoint and its log, or from a backup, or starts it
//! empty.
//!
//! The data is loaded under the types with which it was stored, and then moved under the current
//! ones. Nothing is written until all of that has worked, so a start that fails leaves the stored
//! data as it was.

mod backup;
pub(super) mod migrate;
mod replay;

use std::io::Read;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use pleach_schema::{HomeId, Schema};

use self::migrate::{Upgrade, migrate};
use self::replay::Loader;
use super::Timestamp;
use super::ledger::Ledger;
use super::ledger::feed::Feed;
use super::log::bytes::damaged;
use super::log::storage::{Batch, Fault, Storage};
use super::log::stored_schema;
use crate::datum::mix;
use crate::error::{Result, refuse};
use crate::store::Layout;

/// How many parts of a first checkpoint are stored at a time.
const PARTS_AT_ONCE: usize = 64;

/// How an application's data is to be opened.
pub(crate) struct Opening<'a> {
    pub(crate) schema: &'a Schema,
    pub(crate) layout: Arc<Layout>,
    /// It is used if there is no data yet, or if a backup replaces it.
    pub(crate) epoch: u64,
    /// How many ids are passed over if there is data.
    pub(crate) skipped_ids: u64,
    pub(crate) wall: Timestamp,
    pub(crate) upgrade: Upgrade<'a>,
    /// What to say if there is no data, unless that is fine.
    pub(crate) expects_data: Option<&'a str>,
    /// It is only to be seen whether the data fits. Nothing is written, and the holder will settle
    /// what is in doubt.
    pub(crate) is_trial: bool,
    /// A hash of the constraints.
    pub(crate) rules: u32,
    /// Checks data that was stored under other types or constraints.
    pub(crate) verify: &'a dyn Fn(&Ledger) -> Result<()>,
}

pub(crate) fn recover(
    mut storage: Option<&mut Box<dyn Storage>>,
    backup: Option<&mut Box<dyn Read + Send>>,
    opening: &Opening,
) -> Result<Ledger> {
    let schema = stored_schema::encode(opening.schema, &opening.layout.catalog);
    let mut loader = Loader::new(&opening.layout, &schema);
    let is_restoring = backup.is_some();
    if let Some(backup) = backup {
        backup::read(backup, |frame| loader.load_part(frame))?;
        let Some(ledger) = &mut loader.ledger else {
            return Err(damaged("the backup is empty"));
        };
        ledger.begin_epoch(opening.epoch);
    }
    if let Some(storage) = &mut storage {
        // Storage that a backup replaces is read all the same, so that it learns its own size.
        storage.read(&mut |series, frame| {
            if is_restoring {
                Ok(())
            } else {
                loader.load(series, frame)
            }
        })?;
    }

    let is_new = loader.ledger.is_none();
    if is_new && let Some(advice) = opening.expects_data {
        refuse!(
            Configuration,
            "there is no data, so its peers would drop all their edges to it. {advice}"
        );
    }
    let mut ledger = match loader.ledger {
        Some(ledger) => ledger,
        None => Ledger::empty(opening.layout.clone(), opening.epoch),
    };
    let has_same_types = Arc::ptr_eq(&ledger.head.layout, &opening.layout);
    let has_changed = !is_new && (!has_same_types || ledger.rules != opening.rules);

    if !is_new && !is_restoring {
        // The data may be older than what peers have seen, and nothing here would show it.
        ledger
            .counters
            .next_number
            .fetch_add(opening.skipped_ids, Relaxed);
    }
    // What was served before is unknown, except that it lies below the ceiling.
    ledger.clock = ledger.clock.max(ledger.journal.ceiling);
    ledger.history.floor = ledger.clock;
    ledger.receipts.sort();
    ledger.schema = schema.into();
    ledger.rules = opening.rules;

    if !has_same_types {
        adopt_types(&mut ledger, opening)?;
    }
    if has_changed {
        (opening.verify)(&ledger)?;
    }

    match storage {
        Some(storage) if !opening.is_trial => {
            if is_new || has_changed || is_restoring {
                write_checkpoint(&ledger, storage.as_mut())?;
            }
            ledger.journal.is_durable = true;
        }
        // Without a stored ceiling, only the wall clock is above what an earlier run has served.
        _ => ledger.clock = ledger.clock.max(opening.wall),
    }
    find_unused_references(&mut ledger);
    Ok(ledger)
}

/// Moves the data under the current types.
fn adopt_types(ledger: &mut Ledger, opening: &Opening) -> Result<()> {
    let catalog = &opening.layout.catalog;
    let stored_name = ledger.head.layout.catalog.home_name(HomeId::LOCAL);
    let name = catalog.home_name(HomeId::LOCAL);
    if stored_name != name {
        refuse!(
            Configuration,
            "this is the data of {stored_name}, and not of {name}"
        );
    }
    // A prepared transaction is stored in terms of the old types, and cannot be migrated.
    if !opening.is_trial
        && let Some(attempt) = ledger.attempts_in_doubt().next()
    {
        refuse!(
            Specification,
            "the types have changed while a transaction of {} is in doubt: \
             start once with the old ones",
            attempt.coordinator
        );
    }

    let migrated = migrate(
        &ledger.head,
        &ledger.counters,
        opening.layout.clone(),
        opening.upgrade,
    )?;
    ledger.head = Arc::new(migrated.graph);
    ledger.counters = Arc::new(migrated.counters);

    let mut position = ledger.feed.end();
    if migrated.has_dropped {
        // Peers must reconcile their references, and subscribers must learn that they have missed
        // something.
        for peer in &catalog.homes()[1..] {
            ledger.peers.entry(peer.clone()).or_default().resets += 1;
        }
        position.digest = mix(position.digest, 1);
    }
    ledger.feed = Feed::at(position);
    Ok(())
}

fn write_checkpoint(ledger: &Ledger, storage: &mut dyn Storage) -> Result<()> {
    let mut parts = ledger.checkpoint().peekable();
    let mut batch = Batch {
        begins_checkpoint: true,
        ..Batch::default()
    };
    while !batch.ends_checkpoint {
        batch.parts = parts.by_ref().take(PARTS_AT_ONCE).collect();
        batch.ends_checkpoint = parts.peek().is_none();
        if let Err(Fault::Refused(error) | Fault::Unknown(error)) = storage.write(&batch) {
            return Err(error);
        }
        batch.begins_checkpoint = false;
    }
    Ok(())
}

/// The last run may have ended before it had released them.
fn find_unused_references(ledger: &mut Ledger) {
    let graph = &ledger.head;
    ledger.unused.clear();
    for peer in 1..graph.layout.catalog.homes().len() {
        let kind = graph.layout.reference_kind(HomeId::from_index(peer));
        for reference in graph.members(kind) {
            if graph.incident(reference).next().is_none() {
                ledger.unused.insert(graph.ident(reference));
            }
        }
    }
}
