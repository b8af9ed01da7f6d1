//! Builds a ledger from stored frames: the parts of a checkpoint, and then the records after it.

use std::sync::Arc;

use crate::datum::Slot;
use crate::error::Result;
use crate::limits::Threshold;
use crate::store::{Change, Layout, Paged};
use crate::txn::Timestamp;
use crate::txn::ledger::Ledger;
use crate::txn::ledger::feed::{Feed, Position};
use crate::txn::ledger::held::{Held, Prepared};
use crate::txn::ledger::proposal::Proposal;
use crate::txn::log::bytes::{Reader, damaged};
use crate::txn::log::changes::ChangeReader;
use crate::txn::log::checkpoint::{ELEMENTS, ENDS, HEADER, RECORDS, load_elements, load_ends};
use crate::txn::log::record::{CommitRecord, PrepareRecord, Record};
use crate::txn::log::storage::Series;
use crate::txn::log::stored_schema;

/// A larger record is replayed without being held in memory, so subscribers get no list of its
/// changes.
const LISTED_BYTES: usize = 4 << 20;

pub(super) struct Loader<'a> {
    /// The current layout, which is used if the data was stored under the current schema.
    layout: &'a Arc<Layout>,
    schema: &'a [u8],
    /// Nothing until the header has been read.
    pub(super) ledger: Option<Ledger>,
    /// Where each slot of the checkpoint has gone.
    slots: Paged<Slot>,
}

impl<'a> Loader<'a> {
    pub(super) fn new(layout: &'a Arc<Layout>, schema: &'a [u8]) -> Self {
        Self {
            layout,
            schema,
            ledger: None,
            slots: Paged::default(),
        }
    }

    pub(super) fn load(&mut self, series: Series, frame: &[u8]) -> Result<()> {
        match &mut self.ledger {
            Some(ledger) if series == Series::Log => ledger.replay(frame),
            _ => self.load_part(frame),
        }
    }

    pub(super) fn load_part(&mut self, frame: &[u8]) -> Result<()> {
        let (tag, mut from) = Reader::unseal(frame)?;
        match (tag, &mut self.ledger) {
            (HEADER, None) => self.ledger = Some(self.read_header(from)?),
            (ELEMENTS, Some(ledger)) => {
                load_elements(from, Arc::make_mut(&mut ledger.head), &mut self.slots)?;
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

    fn read_header(&self, mut from: Reader) -> Result<Ledger> {
        let epoch = from.number()?;
        let schema = from.bytes()?;
        let layout = if schema == self.schema {
            self.layout.clone()
        } else {
            Arc::new(stored_schema::decode(schema)?)
        };
        let mut ledger = Ledger::empty(layout, epoch);
        ledger.rules = from.number()?;
        ledger.feed = Feed::at(Position {
            count: from.number()?,
            digest: from.fixed()?,
        });
        // Nothing forks the graph while its elements are loaded, and flat tables fill faster.
        Arc::make_mut(&mut ledger.head).unfold(usize::MAX);
        Ok(ledger)
    }
}

impl Ledger {
    /// The ledger is not durable yet, so what this does is not logged again.
    fn replay(&mut self, frame: &[u8]) -> Result<()> {
        match Record::decode(frame)? {
            Record::Commit(commit) => self.replay_commit(commit)?,
            Record::Prepare(prepare) => self.replay_prepare(prepare, frame)?,
            Record::Resolve { attempt, commit } => {
                self.resolve(&attempt, commit, 0, None);
                // No snapshot from before a restart is ever served, and a kept one would make each
                // commit copy pages.
                self.history.expire(Timestamp::MAX);
            }
            Record::Forget(attempt) => {
                self.decided.remove(&attempt);
            }
            Record::Ceiling(ceiling) => self.journal.ceiling = ceiling,
            Record::Peer { name, peer } => {
                self.peers.insert(name, peer);
            }
        }
        match self.failure() {
            Some(error) => Err(error.clone()),
            None => Ok(()),
        }
    }

    fn replay_commit(&mut self, commit: CommitRecord) -> Result<()> {
        let layout = self.head.layout.clone();
        let changes = ChangeReader::new(commit.changes, &layout);
        let head = Arc::make_mut(&mut self.head);
        let deltas = if commit.changes.len() > LISTED_BYTES {
            head.apply(changes)?;
            None
        } else {
            let changes: Vec<Change> = changes.collect::<Result<_>>()?;
            head.apply_noting(&changes, Threshold::SmallTransaction.get())?
        };
        self.feed.push(commit.at, deltas);
        commit.numbers.raise(&self.counters);
        self.clock = self.clock.max(commit.at);
        self.note_own_commit(commit.at, commit.participants, commit.receipt);
        Ok(())
    }

    fn replay_prepare(&mut self, prepare: PrepareRecord, frame: &[u8]) -> Result<()> {
        prepare.numbers.raise(&self.counters);
        self.clock = self.clock.max(prepare.vote);
        let changes =
            ChangeReader::new(prepare.changes, &self.head.layout).collect::<Result<_>>()?;
        let prepared = Prepared {
            record: Some(frame.into()),
            is_overdue: true,
            ..Prepared::new(prepare.voter)
        };
        self.hold(Held {
            proposal: Proposal::recovered(prepare.reads, prepare.writes, changes),
            vote: prepare.vote,
            prepared: Some(prepared),
        });
        Ok(())
    }
}
