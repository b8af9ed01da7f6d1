//! The order of transactions at one home.
//!
//! The ledger holds the *head*, which is the graph after all commits so far, and the clock that
//! gives each commit its timestamp. A writer meets it in this order:
//!
//! | File | Step |
//! |---|---|
//! | `snapshot` | It gets a version of the graph to read. |
//! | `proposal` | It says what it has read, and what it wants to change. |
//! | `admission` | That is validated against what others have done since. |
//! | `held` | It is protected until it is decided, and then applied to the head. |
//! | `journal` | Its vote or its commit goes to the log. |
//!
//! `history` keeps recent commits for the first and the third step. `queue` and `lock` give a turn
//! to a writer that has lost. `feed` and `drift` watch the commits go by.
//!
//! The clock is at least every timestamp that has been served or committed here, and every vote is
//! above the clock. So nothing can commit into a snapshot that a reader already has, unless that
//! reader was told of it as pending.

pub(super) mod admission;
mod drift;
pub(super) mod feed;
pub(super) mod held;
mod history;
pub(super) mod journal;
pub(super) mod lock;
pub(super) mod proposal;
pub(super) mod queue;
pub(super) mod snapshot;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use pleach_protocol::message::Attempt;
use pleach_schema::{ElementId, HomeId};

use self::drift::Drift;
use self::feed::Feed;
use self::held::{Decision, Held, Ticket};
use self::history::History;
use self::journal::Journal;
use self::lock::Lock;
use self::queue::Queue;
use super::log::receipt::{Receipt, Receipts};
use super::{Timestamp, nanos};
use crate::disclosure::Part;
use crate::engine::Counters;
use crate::error::{Result, refuse_publicly};
use crate::limits;
use crate::memory::Budget;
use crate::store::{Change, Graph, Ident, Layout};

/// What is remembered of a peer across restarts.
#[derive(Clone, Copy, Default)]
pub(crate) struct PeerRecord {
    /// A hash of its epoch and ours, as they were when references to it were last reconciled.
    pub(crate) reconciled: u64,
    /// How often it has been made to reconcile its references to us, as after being forgotten.
    pub(crate) resets: u64,
}

pub(crate) struct Ledger {
    pub(crate) head: Arc<Graph>,
    pub(crate) counters: Arc<Counters>,
    /// Changes when the data is lost or replaced, so that an old id never means a new element.
    pub(crate) epoch: u64,
    pub(crate) lock: Lock,
    pub(crate) queue: Queue,
    pub(crate) drift: Drift,
    pub(crate) feed: Feed,
    /// References that committed transactions may have left without edges.
    pub(crate) unused: BTreeSet<Ident>,

    /// The types, as checkpoints store them.
    pub(super) schema: Arc<[u8]>,
    /// A hash of the constraints that the data was checked against.
    pub(super) rules: u32,
    pub(super) clock: Timestamp,
    pub(super) history: History,
    pub(super) held: BTreeMap<Ticket, Held>,
    /// Those held transactions that are peers'. They are *in doubt* here.
    in_doubt: BTreeMap<Attempt, Ticket>,
    last_ticket: Ticket,
    pub(super) decided: BTreeMap<Attempt, Decision>,
    pub(super) receipts: Receipts,
    pub(super) peers: BTreeMap<String, PeerRecord>,
    pub(super) journal: Journal,
    /// While a copy of the head is being compacted: the commits that it lacks.
    since_compaction: Option<Vec<Arc<[Change]>>>,
}

impl Ledger {
    pub(super) fn empty(layout: Arc<Layout>, epoch: u64) -> Self {
        let counters = Counters {
            next_number: ElementId::first_number(epoch).into(),
            highest_keys: layout.keys.iter().map(|_| 0.into()).collect(),
        };
        Self {
            head: Arc::new(Graph::new(layout)),
            counters: Arc::new(counters),
            epoch,
            lock: Lock::default(),
            queue: Queue::default(),
            drift: Drift::default(),
            feed: Feed::of_epoch(epoch),
            unused: BTreeSet::new(),
            schema: Arc::default(),
            rules: 0,
            clock: 0,
            history: History::default(),
            held: BTreeMap::new(),
            in_doubt: BTreeMap::new(),
            last_ticket: 0,
            decided: BTreeMap::new(),
            receipts: Receipts::default(),
            peers: BTreeMap::new(),
            journal: Journal::default(),
            since_compaction: None,
        }
    }

    pub(crate) fn clock(&self) -> Timestamp {
        self.clock
    }

    /// Brings the clock up to the wall clock, and reads it.
    pub(crate) fn now(&mut self, wall: Timestamp) -> Timestamp {
        self.clock = self.clock.max(wall);
        self.clock
    }

    /// A time that no other call here is born at. Calls of one age could take turns at giving way
    /// for ever.
    pub(crate) fn tick(&mut self, wall: Timestamp) -> Timestamp {
        self.now(wall.max(self.clock.saturating_add(1)))
    }

    /// Takes note of a peer's timestamp, unless that would drag this clock far into the future.
    pub(crate) fn observe(&mut self, seen: Timestamp, wall: Timestamp, peer: &str) -> Result<()> {
        let latest_plausible = wall.saturating_add(nanos(limits::CLOCK_SKEW));
        if seen > self.clock.max(latest_plausible) {
            let own_name = self.head.layout.catalog.home_name(HomeId::LOCAL);
            refuse_publicly!(
                Clock,
                "the clock of {} is {} s ahead of that of {}",
                Part::application(peer),
                (seen - wall) / 1_000_000_000,
                Part::application(own_name)
            );
        }
        self.clock = self.clock.max(seen);
        Ok(())
    }

    /// Drops what has been kept long enough.
    pub(crate) fn expire(&mut self, wall: Timestamp) {
        self.history.expire(wall);
        self.receipts.expire(wall);
        self.queue.expire(wall);
        self.feed.expire(wall);
    }

    /// Counts the kept versions against a budget from now on.
    pub(crate) fn set_budget(&mut self, budget: Arc<Budget>) {
        self.history.set_budget(budget);
    }

    /// The head, if it is worth compacting. Commits are then noted for
    /// [`end_compaction`](Self::end_compaction).
    pub(crate) fn begin_compaction(&mut self) -> Option<Arc<Graph>> {
        if !self.head.is_sparse() {
            self.since_compaction = None;
            return None;
        }
        self.since_compaction = Some(Vec::new());
        Some(self.head.clone())
    }

    /// Brings a compacted copy up to date and makes it the head, unless a large commit has come in
    /// between.
    pub(crate) fn end_compaction(&mut self, compacted: Result<Graph>) -> Result<()> {
        let Some(later_commits) = self.since_compaction.take() else {
            return Ok(());
        };
        let mut graph = compacted?;
        for changes in later_commits {
            graph.apply(changes.iter().map(Ok))?;
        }
        self.head = Arc::new(graph);
        Ok(())
    }

    pub(crate) fn receipt(&self, key: &str) -> Option<&Receipt> {
        self.receipts.by_key.get(key)
    }

    pub(crate) fn receipt_count(&self) -> usize {
        self.receipts.by_key.len()
    }

    pub(crate) fn peer(&self, name: &str) -> PeerRecord {
        self.peers.get(name).copied().unwrap_or_default()
    }
}
