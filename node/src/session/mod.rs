//! One attempt at one home: its workspace, and its links to other homes.
//!
//! An attempt has exactly one session at each home that it reaches. If a peer that it has called
//! calls back, that *callback* enters the same session, and so sees the attempt's own writes.
//!
//! A session waits for its `turn` if it must, takes a `snapshot`, is worked in, and may end in the
//! `admission` of its changes. It sends no messages, and knows nothing of votes.
//!
//! Its state is behind one lock, which a running machine holds. Once the session is closed it has
//! no workspace, so nothing more can be done in it, and it can no longer be admitted.

mod admission;
mod databases;
mod links;
mod snapshot;
mod turn;

use std::collections::BTreeMap;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use pleach_protocol::message::{Attempt, Ending, Mode, UsedDatabase};
use pleach_schema::HomeId;
use tokio::time::Instant;

pub(crate) use links::Directory;
pub(crate) use turn::OtherLocks;

use crate::database::{Database, Terms, Transaction};
use crate::disclosure::{Part, Sentence, sentence};
use crate::engine::Workspace;
use crate::error::{Code, Error, Result};
use crate::host::{Event, Host, lock};
use crate::storage::SharedLedger;
use crate::store::Graph;
use crate::txn::{CallId, Claim, Snapshot, Timestamp};

/// What is the same for an attempt at every home.
pub(crate) struct Setup {
    pub(crate) attempt: Attempt,
    pub(crate) mode: Mode,
    /// The timestamp of its snapshots.
    pub(crate) read_at: Timestamp,
    /// When the first attempt of its call began. The oldest call wins.
    pub(crate) born: Timestamp,
    pub(crate) deadline: Instant,
    /// Ties together the log lines of one call at all homes.
    pub(crate) trace: u64,
    /// For `random` and `rand()`.
    pub(crate) seed: u64,
}

impl Setup {
    fn terms(&self) -> Terms {
        Terms {
            is_reader: self.mode == Mode::Read,
            deadline: self.deadline,
            age: Duration::from_nanos(self.read_at.saturating_sub(self.born)),
            now: self.read_at,
        }
    }
}

pub(crate) struct Session {
    pub(crate) host: Arc<Host>,
    pub(crate) ledger: Arc<SharedLedger>,
    pub(crate) setup: Setup,
    state: Mutex<State>,
    /// Set before `closed`, to stop a machine that holds the state.
    pub(crate) is_abandoned: Arc<AtomicBool>,
    pub(crate) closed: Event,
}

#[derive(Default)]
struct State {
    /// These two are there from the opening until the admission or the close.
    space: Option<Workspace>,
    snapshot: Option<Snapshot>,
    /// When it got them.
    opened: Option<Instant>,

    /// It holds the home's lock, or waits for it.
    has_lock: bool,
    /// It has a place in the home's queue.
    has_place: bool,
    /// If it has taken that place for being large, the scopes that it had read by then.
    claimed_scopes: usize,

    /// The number of messages so far to each home, and from each.
    sent: BTreeMap<HomeId, u32>,
    received: BTreeMap<HomeId, u32>,
    /// The requests that are being worked on. A callback makes it more than one.
    active: u32,
    /// A round of repairs is passing through.
    is_repairing: bool,
    /// It must not call other homes.
    is_confined: bool,

    /// What it is waiting for, should time run out.
    waits_for: Option<Sentence>,
    advice: Advice,
    /// The graph as a trace has last seen it.
    reported: Option<Graph>,
    /// If the application's data is tables, its work there. It lasts until the close.
    transaction: Option<Arc<dyn Transaction>>,
    /// The rest is explained in `databases`.
    databases: Vec<UsedDatabase>,
    ending: Option<Ending>,
    is_held: bool,
    is_handed_over: bool,
    commit_heard: Option<Timestamp>,
}

/// What the next attempt should do differently.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Advice {
    #[default]
    None,
    /// Read at the same timestamp. A later one might meet new prepared writes for ever.
    SameTime,
    /// Read all homes at one timestamp, since there is no commit to show that the reads fit
    /// together.
    OneSnapshot,
    /// Have all homes repair before any is asked to vote.
    RepairFirst,
}

fn workspace_gone() -> Error {
    Error::conflict("its workspace is gone")
}

impl Session {
    /// It has no workspace until it is [opened](Self::open).
    pub(crate) fn new(
        host: Arc<Host>,
        ledger: Arc<SharedLedger>,
        database: Option<Arc<dyn Database>>,
        setup: Setup,
    ) -> Arc<Self> {
        let state = State {
            transaction: database.map(|database| database.begin(setup.terms())),
            ..State::default()
        };
        Arc::new(Self {
            host,
            ledger,
            setup,
            state: Mutex::new(state),
            is_abandoned: Arc::default(),
            closed: Event::default(),
        })
    }

    fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }

    pub(crate) fn call(&self) -> CallId {
        CallId::new(self.setup.born, &self.setup.attempt)
    }

    fn claim(&self) -> Claim {
        Claim {
            born: self.setup.born,
            attempt: self.setup.attempt.clone(),
        }
    }

    pub(crate) fn is_reader(&self) -> bool {
        self.setup.mode == Mode::Read
    }

    /// Whether it reads each home as that is when its turn comes, and not at its timestamp.
    pub(crate) fn reads_head(&self) -> bool {
        matches!(self.setup.mode, Mode::Queued | Mode::Exclusive)
    }

    /// Works in the workspace. It is an error if the session has none any more.
    pub(crate) fn with<T>(&self, work: impl FnOnce(&mut Workspace) -> T) -> Result<T> {
        match &mut self.state().space {
            Some(space) => Ok(work(space)),
            None => Err(workspace_gone()),
        }
    }

    /// After work in it was stopped half-way.
    pub(crate) fn discard_workspace(&self) {
        self.state().space = None;
    }

    /// Swaps the graph as a trace has last seen it.
    pub(crate) fn swap_reported(&self, graph: Option<Graph>) -> Option<Graph> {
        std::mem::replace(&mut self.state().reported, graph)
    }

    /// Says what it is waiting for from now on, and returns what it was waiting for.
    pub(crate) fn set_wait(&self, what: Option<Sentence>) -> Option<Sentence> {
        std::mem::replace(&mut self.state().waits_for, what)
    }

    pub(crate) fn advice(&self) -> Advice {
        self.state().advice
    }

    pub(crate) fn set_advice(&self, advice: Advice) {
        self.state().advice = advice;
    }

    /// The error with which the attempt gives up for a next one that follows the advice.
    pub(crate) fn give_up(&self, advice: Advice, reason: &'static str) -> Error {
        self.set_advice(advice);
        Error::conflict(reason)
    }

    fn in_doubt_error(&self, peer: &str) -> Error {
        let message = sentence!(
            "at {}, the call needs what a transaction in doubt holds, which waits for {}",
            self.host.own_name(),
            Part::application(peer),
        );
        Error::public(Code::InDoubt, message)
    }

    /// Gives back all that it holds here. Returns false if it was closed already.
    pub(crate) fn close(&self) -> bool {
        self.is_abandoned.store(true, Relaxed);
        let mut state = self.state();
        if !self.closed.raise() {
            return false;
        }
        let space = state.space.take();
        let snapshot = state.snapshot.take();
        let had_turn = state.has_lock || state.has_place;
        let transaction = state.transaction.take();
        // Freeing a large workspace takes long, and others may want the state meanwhile.
        drop(state);

        if let Some(mut space) = space {
            space.numbering.return_numbers();
            space.numbering.return_keys();
        }
        drop(snapshot);
        drop(transaction);
        if had_turn {
            self.ledger
                .update(|ledger| ledger.end_turn(&self.claim(), self.host.wall()));
        }
        true
    }
}
