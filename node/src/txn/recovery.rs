//! Brings an application back from its checkpoint and its log, or starts it empty.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, AtomicU64};

use pleach_schema::{ElementId, HomeId, Schema};

use super::bytes::{Reader, damaged};
use super::checkpoint::{ELEMENTS, ENDS, HEADER, RECORDS, load_elements, load_ends};
use super::ledger::{Decision, Held, Ledger, Prepared};
use super::proposal::{Effect, Proposal};
use super::record::{ChangeReader, Record};
use super::storage::{Batch, Fault, Storage};
use super::{Timestamp, migrate, stored_schema};
use crate::datum::Slot;
use crate::engine::Counters;
use crate::error::{Result, refuse};
use crate::store::{Graph, Layout, Paged};

/// How many parts of a first checkpoint are stored at a time.
const PARTS_AT_ONCE: usize = 64;

impl Ledger {
    pub(super) fn empty(layout: Arc<Layout>, epoch: u64) -> Self {
        let highest_keys = layout.keys.iter().map(|_| AtomicI64::new(0)).collect();
        let counters =
            Arc::new(Counters { next_number: AtomicU64::new(ElementId::first_number(epoch)), highest_keys });
        let (lock, clock, history, held, tickets, next_ticket, decided, receipts, peers, journal, unused) =
            Default::default();
        let head = Arc::new(Graph::new(layout));
        Self {
            drift: Default::default(),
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
            Record::Commit { at, numbers, duty, receipt, changes } => {
                Arc::make_mut(&mut self.head).apply(ChangeReader::new(changes, &layout))?;
                numbers.raise(&self.counters);
                self.clock = self.clock.max(at);
                self.decided.extend(duty.map(|(attempt, children)| (attempt, Decision { at, children })));
                receipt.into_iter().for_each(|(key, receipt)| self.receipts.insert(&key, receipt));
            }
            Record::Prepare { vote, numbers, duty: (attempt, children), parent, reads, writes, changes } => {
                numbers.raise(&self.counters);
                self.clock = self.clock.max(vote);
                let effect = Effect::Changes(ChangeReader::new(changes, &layout).collect::<Result<_>>()?);
                let proposal =
                    Proposal { reads, writes: Arc::new(writes), effect, encoded: Vec::new(), unused: Vec::new() };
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
                // No snapshot from before a restart is ever served, and a kept one would make each commit copy pages.
                self.history.expire(Timestamp::MAX);
            }
            Record::Forget(attempt) => drop(self.decided.remove(&attempt)),
            Record::Ceiling(ceiling) => self.journal.ceiling = ceiling,
            Record::Peer { name, reconciled, forgotten } => drop(self.peers.insert(name, (reconciled, forgotten))),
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
                self.ledger = Some(Ledger::empty(layout, epoch));
            }
            (ELEMENTS, Some(ledger)) => load_elements(from, Arc::make_mut(&mut ledger.head), &mut self.slots)?,
            (ENDS, Some(ledger)) => load_ends(from, Arc::make_mut(&mut ledger.head), &self.slots)?,
            (RECORDS, Some(ledger)) => {
                while !from.is_empty() {
                    ledger.replay(from.bytes()?)?;
                }
            }
            _ => return Err(damaged("its checkpoint is out of order")),
        }
        Ok(())
    }
}

/// Also returns the schema as checkpoints store it. `epoch` is used if there is no data yet.
pub(crate) fn recover(
    storage: Option<&mut dyn Storage>,
    schema: &Schema,
    layout: Arc<Layout>,
    epoch: u64,
    wall: Timestamp,
) -> Result<(Ledger, Vec<u8>)> {
    let encoded = stored_schema::encode(schema, &layout.catalog);
    let Some(storage) = storage else {
        let mut ledger = Ledger::empty(layout, epoch);
        ledger.clock = wall;
        return Ok((ledger, encoded));
    };
    let mut loading = Loading { layout: &layout, schema: &encoded, ledger: None, slots: Paged::default() };
    storage.read(&mut |frame, is_log| match &mut loading.ledger {
        Some(ledger) if is_log => ledger.replay(frame),
        _ => loading.part(frame),
    })?;
    let is_current = loading.ledger.as_ref().is_some_and(|ledger| Arc::ptr_eq(&ledger.head.layout, &layout));
    let mut ledger = loading.ledger.unwrap_or_else(|| Ledger::empty(layout.clone(), epoch));
    // What was served before is unknown, except that it lies below the ceiling.
    ledger.clock = ledger.clock.max(ledger.journal.ceiling);
    ledger.history.floor = ledger.clock;
    ledger.receipts.sort();
    if !is_current {
        adopt(&mut ledger, layout)?;
        write_checkpoint(&ledger, &encoded, storage)?;
    }
    ledger.journal.is_durable = true;
    let graph = &ledger.head;
    let references = (1..graph.layout.catalog.homes().len())
        .flat_map(|home| graph.members(graph.layout.reference_kind(HomeId::from_index(home))));
    ledger.unused =
        references.filter(|&slot| graph.incident(slot).next().is_none()).map(|slot| graph.ident(slot)).collect();
    Ok((ledger, encoded))
}

/// Moves the data under the current specification.
fn adopt(ledger: &mut Ledger, layout: Arc<Layout>) -> Result<()> {
    if Arc::ptr_eq(&ledger.head.layout, &layout) {
        return Ok(());
    }
    let [then, now] = [&ledger.head.layout, &layout].map(|layout| layout.catalog.home_name(HomeId::LOCAL));
    if then != now {
        refuse!(Configuration, "this is the data of {then}, and not of {now}");
    }
    if let Some(attempt) = ledger.doubts().next() {
        let coordinator = &attempt.coordinator;
        refuse!(
            Specification,
            "the types have changed while a transaction of {coordinator} is in doubt: start once with the old ones"
        );
    }
    (ledger.head, ledger.counters) = migrate::migrate(&ledger.head, &ledger.counters, layout)?;
    Ok(())
}

fn write_checkpoint(ledger: &Ledger, schema: &[u8], storage: &mut dyn Storage) -> Result<()> {
    let mut parts = ledger.checkpoint(schema).peekable();
    let mut batch = Batch { begins_checkpoint: true, ..Batch::default() };
    while !batch.ends_checkpoint {
        batch.parts = parts.by_ref().take(PARTS_AT_ONCE).collect();
        batch.ends_checkpoint = parts.peek().is_none();
        storage.write(&batch).map_err(|(Fault::Refused(error) | Fault::Unknown(error))| error)?;
        batch.begins_checkpoint = false;
    }
    Ok(())
}
