//! Brings an application back from its checkpoint and its log, or starts it empty.

pub(super) mod backup;
pub(super) mod migrate;

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, AtomicU64, Ordering};

use pleach_schema::{ElementId, HomeId, Schema};

use crate::datum::{Slot, mix};
use crate::engine::Counters;
use crate::error::{Result, refuse};
use crate::limits::Threshold;
use crate::store::{Graph, Layout, Paged};
use crate::txn::Timestamp;
use crate::txn::ledger::feed::{Feed, Position};
use crate::txn::ledger::proposal::Proposal;
use crate::txn::ledger::{Decision, Held, Ledger, Prepared};
use crate::txn::log::bytes::{Reader, damaged};
use crate::txn::log::checkpoint::{ELEMENTS, ENDS, HEADER, RECORDS, load_elements, load_ends};
use crate::txn::log::record::{ChangeReader, Record};
use crate::txn::log::storage::{Batch, Fault, Storage};
use crate::txn::log::stored_schema;
use crate::txn::recovery::migrate::Upgrade;

/// How many parts of a first checkpoint are stored at a time.
const PARTS_AT_ONCE: usize = 64;
/// A larger record is replayed without being held in memory, so subscribers get no list of its
/// changes.
const LISTED_BYTES: usize = 4 << 20;

impl Ledger {
    pub(in crate::txn) fn empty(layout: Arc<Layout>, epoch: u64) -> Self {
        let highest_keys = layout.keys.iter().map(|_| AtomicI64::new(0)).collect();
        let counters = Arc::new(Counters {
            next_number: AtomicU64::new(ElementId::first_number(epoch)),
            highest_keys,
        });
        let (
            lock,
            clock,
            history,
            held,
            tickets,
            next_ticket,
            decided,
            receipts,
            peers,
            journal,
            unused,
        ) = Default::default();
        let head = Arc::new(Graph::new(layout));
        Self {
            queue: Default::default(),
            since_compaction: None,
            drift: Default::default(),
            feed: Feed::at(Position {
                count: 0,
                digest: mix(0, epoch),
            }),
            schema: Arc::default(),
            rules: 0,
            head,
            counters,
            epoch,
            lock,
            clock,
            history,
            held,
            tickets,
            next_ticket,
            decided,
            receipts,
            peers,
            journal,
            unused,
        }
    }

    fn replay(&mut self, frame: &[u8]) -> Result<()> {
        let layout = self.head.layout.clone();
        match Record::decode(frame)? {
            Record::Commit {
                at,
                numbers,
                duty,
                receipt,
                changes,
            } => {
                let (head, reader) = (
                    Arc::make_mut(&mut self.head),
                    ChangeReader::new(changes, &layout),
                );
                self.feed.push(
                    at,
                    match changes.len() > LISTED_BYTES {
                        true => head.apply(reader).map(|()| None)?,
                        false => head.apply_noting(
                            &reader.collect::<Result<Vec<_>>>()?,
                            Threshold::SmallTransaction.get(),
                        )?,
                    },
                );
                numbers.raise(&self.counters);
                self.clock = self.clock.max(at);
                self.decided
                    .extend(duty.map(|(attempt, children)| (attempt, Decision { at, children })));
                receipt
                    .into_iter()
                    .for_each(|(key, receipt)| self.receipts.insert(&key, receipt));
            }
            Record::Prepare {
                vote,
                numbers,
                duty: (attempt, children),
                parent,
                reads,
                writes,
                changes,
            } => {
                numbers.raise(&self.counters);
                self.clock = self.clock.max(vote);
                let changes = ChangeReader::new(changes, &layout).collect::<Result<_>>()?;
                let proposal = Proposal::recovered(reads, writes, changes);
                self.insert_held(Held {
                    proposal,
                    vote,
                    prepared: Some(Prepared {
                        attempt,
                        parent,
                        children,
                        record: Some(frame.into()),
                        is_overdue: true,
                    }),
                });
            }
            Record::Resolve { attempt, commit } => {
                self.resolve(&attempt, commit, 0, None);
                // No snapshot from before a restart is ever served, and a kept one would make each
                // commit copy pages.
                self.history.expire(Timestamp::MAX);
            }
            Record::Forget(attempt) => drop(self.decided.remove(&attempt)),
            Record::Ceiling(ceiling) => self.journal.ceiling = ceiling,
            Record::Peer {
                name,
                reconciled,
                forgotten,
            } => drop(self.peers.insert(name, (reconciled, forgotten))),
        }
        self.failure().cloned().map_or(Ok(()), Err)
    }
}

/// What has been read so far.
struct Loading<'a> {
    layout: &'a Arc<Layout>,
    schema: &'a [u8],
    ledger: Option<Ledger>,
    slots: Paged<Slot>,
}

impl Loading<'_> {
    fn part(&mut self, frame: &[u8]) -> Result<()> {
        let (tag, mut from) = Reader::unseal(frame)?;
        match (tag, &mut self.ledger) {
            (HEADER, None) => {
                let (epoch, stored) = (from.number()?, from.bytes()?);
                let layout = if stored == self.schema {
                    self.layout.clone()
                } else {
                    Arc::new(stored_schema::decode(stored)?)
                };
                let ledger = self.ledger.insert(Ledger::empty(layout, epoch));
                Arc::make_mut(&mut ledger.head).unfold(usize::MAX);
                ledger.rules = from.number()?;
                ledger.feed = Feed::at(Position {
                    count: from.number()?,
                    digest: from.fixed()?,
                });
            }
            (ELEMENTS, Some(ledger)) => {
                load_elements(from, Arc::make_mut(&mut ledger.head), &mut self.slots)?
            }
            (ENDS, Some(ledger)) => load_ends(from, Arc::make_mut(&mut ledger.head), &self.slots)?,
            (RECORDS, Some(ledger)) => {
                Arc::make_mut(&mut ledger.head).fold();
                while !from.is_empty() {
                    ledger.replay(from.bytes()?)?;
                }
            }
            _ => return Err(damaged("its checkpoint is out of order")),
        }
        Ok(())
    }
}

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
    /// A hash of the constraints, and their check of data that was stored under others.
    pub(crate) rules: u32,
    pub(crate) verify: &'a dyn Fn(&Ledger) -> Result<()>,
}

pub(crate) fn recover(
    mut storage: Option<&mut dyn Storage>,
    backup: Option<&mut dyn std::io::Read>,
    opening: &Opening,
) -> Result<Ledger> {
    let (layout, is_restoring) = (&opening.layout, backup.is_some());
    let encoded = stored_schema::encode(opening.schema, &layout.catalog);
    let mut loading = Loading {
        layout,
        schema: &encoded,
        ledger: None,
        slots: Paged::default(),
    };
    if let Some(from) = backup {
        backup::read(from, |frame| loading.part(frame))?;
        loading
            .ledger
            .as_mut()
            .ok_or_else(|| damaged("the backup is empty"))?
            .begin_epoch(opening.epoch);
    }
    if let Some(storage) = &mut storage {
        storage.read(&mut |frame, is_log| match &mut loading.ledger {
            _ if is_restoring => Ok(()),
            Some(ledger) if is_log => ledger.replay(frame),
            _ => loading.part(frame),
        })?;
    }
    let is_current = loading
        .ledger
        .as_ref()
        .is_some_and(|it| Arc::ptr_eq(&it.head.layout, layout) && it.rules == opening.rules);
    let is_new = loading.ledger.is_none();
    if let Some(advice) = opening.expects_data.filter(|_| is_new) {
        refuse!(
            Configuration,
            "there is no data, so its peers would drop all their edges to it. {advice}"
        );
    }
    let mut ledger = loading
        .ledger
        .unwrap_or_else(|| Ledger::empty(layout.clone(), opening.epoch));
    if !is_new && !is_restoring {
        // The data may be older than what peers have seen, and nothing here would show it.
        ledger
            .counters
            .next_number
            .fetch_add(opening.skipped_ids, Ordering::Relaxed);
    }
    // What was served before is unknown, except that it lies below the ceiling.
    ledger.clock = ledger.clock.max(ledger.journal.ceiling);
    ledger.history.floor = ledger.clock;
    ledger.receipts.sort();
    (ledger.schema, ledger.rules) = (encoded.into(), opening.rules);
    if !is_current && !is_new {
        adopt(&mut ledger, opening)?;
        (opening.verify)(&ledger)?;
    }
    match storage.filter(|_| !opening.is_trial) {
        Some(storage) => {
            if !is_current || is_restoring {
                write_checkpoint(&ledger, storage)?;
            }
            ledger.journal.is_durable = true;
        }
        None => ledger.clock = ledger.clock.max(opening.wall),
    }
    let graph = &ledger.head;
    let references = (1..graph.layout.catalog.homes().len())
        .flat_map(|home| graph.members(graph.layout.reference_kind(HomeId::from_index(home))));
    ledger.unused = references
        .filter(|&slot| graph.incident(slot).next().is_none())
        .map(|slot| graph.ident(slot))
        .collect();
    Ok(ledger)
}

/// Moves the data under the current specification.
fn adopt(ledger: &mut Ledger, opening: &Opening) -> Result<()> {
    let layout = opening.layout.clone();
    if Arc::ptr_eq(&ledger.head.layout, &layout) {
        return Ok(());
    }
    let [then, now] =
        [&ledger.head.layout, &layout].map(|layout| layout.catalog.home_name(HomeId::LOCAL));
    if then != now {
        refuse!(
            Configuration,
            "this is the data of {then}, and not of {now}"
        );
    }
    if let Some(attempt) = ledger.doubts().next().filter(|_| !opening.is_trial) {
        let coordinator = &attempt.coordinator;
        refuse!(
            Specification,
            "the types have changed while a transaction of {coordinator} is in doubt: start once with the old ones"
        );
    }
    let (has_lost, mut position);
    (ledger.head, ledger.counters, has_lost) =
        migrate::migrate(&ledger.head, &ledger.counters, layout, opening.upgrade)?;
    position = ledger.feed.end();
    if has_lost {
        // Peers learn from this count that they must reconcile their references, and subscribers
        // that they have missed something.
        for peer in &opening.layout.catalog.homes()[1..] {
            ledger.peers.entry(peer.clone()).or_default().1 += 1;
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
        storage
            .write(&batch)
            .map_err(|(Fault::Refused(error) | Fault::Unknown(error))| error)?;
        batch.begins_checkpoint = false;
    }
    Ok(())
}
