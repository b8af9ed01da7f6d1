//! One attempt at one home: its workspace, and its links to other homes.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard};

use pleach_protocol::message::{Attempt, Mode};
use pleach_schema::{DateTime, HomeId};
use tokio::sync::oneshot;
use tokio::time::Instant;

use crate::disclosure::{Part, Sentence, sentence};
use crate::engine::{Reads, Workspace};
use crate::error::{Code, Error, Result, refuse_publicly};
use crate::host::environment::lock;
use crate::runtime::node::{Event, Node};
use crate::store::FactSet;
use crate::txn::{Claim, OnStored, Snapshot, Timestamp, Verdict};

pub(crate) struct Session {
    pub(crate) attempt: Attempt,
    pub(crate) mode: Mode,
    pub(crate) read_at: Timestamp,
    pub(crate) born: Timestamp,
    pub(crate) deadline: Instant,
    pub(crate) trace: u64,
    pub(crate) seed: u64,
    pub(crate) state: Mutex<State>,
    /// Set before `ended`, to stop work that holds the state.
    pub(crate) is_abandoned: Arc<AtomicBool>,
    pub(crate) ended: Event,
}

#[derive(Default)]
pub(crate) struct State {
    pub(crate) space: Option<Workspace>,
    pub(crate) snapshot: Option<Snapshot>,
    /// The number of messages so far on each link.
    pub(crate) sent: BTreeMap<HomeId, u32>,
    pub(crate) received: BTreeMap<HomeId, u32>,
    /// The requests that are being worked on. A callback makes it more than one.
    pub(crate) active: u32,
    /// When it got its workspace.
    pub(crate) began: Option<Instant>,
    pub(crate) has_lock: bool,
    /// It has a place in the queue, with this many scopes if it has taken that for being large.
    pub(crate) has_place: bool,
    pub(crate) claimed_scopes: usize,
    pub(crate) is_preparing: bool,
    pub(crate) is_repairing: bool,
    /// It must not call other homes.
    pub(crate) is_confined: bool,
    /// From here on, only the decision may tell other homes to give up.
    pub(crate) has_voted: bool,
    /// What it is waiting for, should time run out.
    pub(crate) waits_for: Option<Sentence>,
    pub(crate) advice: Advice,
    /// For a source, the connection that holds its snapshot of the tables.
    pub(crate) loan: Option<Arc<tokio::sync::Mutex<Option<crate::postgres::Loan>>>>,
    /// The graph as a trace has last seen it.
    pub(crate) reported: Option<crate::store::Graph>,
}

/// What the next attempt should do differently.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Advice {
    #[default]
    None,
    /// Read at the same timestamp. A later one might meet new prepared writes for ever.
    SameTime,
    /// Read all homes at one timestamp, since there is no commit to show that the reads fit
    /// together.
    OneSnapshot,
    /// Have all homes repair before any is asked to vote.
    MoreWork,
}

pub(crate) fn conflict(reason: &'static str) -> Error {
    Error::fixed(Code::Conflict, reason)
}

/// A callback for the ledger, and the wait for it.
pub(crate) fn completion() -> (
    OnStored,
    impl Future<Output = Result<Timestamp>> + Send + 'static,
) {
    let (sender, receiver) = oneshot::channel();
    let lost = |_| {
        Error::new(
            Code::OutcomeUnknown,
            "the application halted while the call was being stored",
        )
    };
    (
        Box::new(move |outcome| drop(sender.send(outcome))),
        async move { receiver.await.map_err(lost)? },
    )
}

impl Session {
    pub(crate) fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }

    pub(crate) fn claim(&self) -> Claim {
        Claim {
            born: self.born,
            attempt: self.attempt.clone(),
        }
    }

    /// Whether it reads each home as that is when its turn comes, and not at its timestamp.
    pub(crate) fn reads_head(&self) -> bool {
        matches!(self.mode, Mode::Queued | Mode::Exclusive)
    }

    pub(crate) fn with<T>(&self, work: impl FnOnce(&mut Workspace) -> Result<T>) -> Result<T> {
        work(
            self.state()
                .space
                .as_mut()
                .ok_or_else(|| conflict("its workspace is gone"))?,
        )
    }

    pub(crate) fn advise(&self, advice: Advice, reason: &'static str) -> Error {
        self.state().advice = advice;
        conflict(reason)
    }
}

impl Node {
    pub(crate) fn in_doubt_error(&self, peer: &str) -> Error {
        let message = sentence!(
            "at {}, the call needs what a transaction in doubt holds, which waits for {}",
            self.own_name(),
            Part::application(peer),
        );
        Error::public(Code::InDoubt, message)
    }

    /// Without its lease, another process may have taken over and committed more.
    pub(crate) fn check_lease(&self) -> Result<()> {
        match self
            .lease
            .as_ref()
            .is_none_or(|lease| lease.holds() || self.has_bug("no lease check"))
        {
            true => Ok(()),
            false => {
                refuse_publicly!(
                    Unreachable,
                    "{} has lost touch with its data in PostgreSQL",
                    self.own_name()
                )
            }
        }
    }

    /// Gives the session its workspace.
    pub(crate) async fn open(&self, session: &Session, holds_other_locks: bool) -> Result<()> {
        match session.mode {
            Mode::Queued => self.wait_in_queue(session).await?,
            Mode::Exclusive => self.wait_for_lock(session, holds_other_locks).await?,
            _ => {}
        }
        let (snapshot, counters) = (
            self.snapshot(session)?,
            self.ledger(|ledger| ledger.counters.clone()),
        );
        let mut reads = if session.mode == Mode::Read {
            Reads::default()
        } else {
            Reads::recording()
        };
        reads.watch(snapshot.pending.clone());
        let mut space = Workspace::new((*snapshot.graph).clone(), reads, counters, session.seed);
        space.functions = self.functions.clone();
        space.now = DateTime::from_micros((session.read_at / 1000) as i64);
        let mut state = session.state();
        if !session.ended.has_happened() {
            (state.space, state.snapshot, state.waits_for) = (Some(space), Some(snapshot), None);
            state.began = Some(Instant::now());
        }
        Ok(())
    }

    fn snapshot(&self, session: &Session) -> Result<Snapshot> {
        let read_at = if session.reads_head() {
            Timestamp::MAX
        } else {
            session.read_at
        };
        let snapshot = self.ledger(|ledger| {
            ledger
                .failure()
                .cloned()
                .map_or(Ok(ledger.snapshot(read_at)), Err)
        })?;
        self.check_lease()?;
        let mut snapshot = snapshot
            .ok_or_else(|| conflict("its snapshot is no longer kept"))?
            .complete()?;
        snapshot
            .pending
            .retain(|_| !self.has_bug("no wait for prepared writes"));
        Ok(snapshot)
    }

    /// Waits until no crash can make this home vote at or below a timestamp that it serves.
    pub(crate) async fn secure_clock(&self, read_at: Timestamp) -> Result<()> {
        while !self.has_bug("no clock ceiling") && !self.ledger(|ledger| ledger.may_serve(read_at))
        {
            let (done, stored) = completion();
            self.ledger(|ledger| ledger.raise_ceiling(read_at, Some(done)));
            stored
                .await
                .map_err(|error| error.reworded(Code::Storage, str::to_owned))?;
        }
        Ok(())
    }

    /// Waits for the prepared writes that the workspace has read over. Returns whether what it read
    /// still holds.
    pub(crate) async fn confirm_reads(&self, session: &Session) -> Result<bool> {
        if session.with(|space| Ok(space.reads.met.is_empty()))? {
            return Ok(true);
        }
        let verdict = || {
            let mut guard = session.state();
            let State {
                space: Some(space),
                snapshot: Some(snapshot),
                has_lock,
                has_place,
                waits_for,
                ..
            } = &mut *guard
            else {
                return Some(Err(conflict("its workspace is gone")));
            };
            match self.ledger(|ledger| ledger.verdict(snapshot, &space.reads.met)) {
                // Waiting with the lock or a place would stop other writers too.
                Verdict::Undecided(Some(peer)) if *has_lock || *has_place => {
                    Some(Err(self.in_doubt_error(&peer)))
                }
                Verdict::Undecided(peer) => {
                    *waits_for = peer.map(|peer| {
                        let peer = Part::application(&peer);
                        sentence!(
                            "a transaction in doubt at {}, which waits for {}",
                            self.own_name(),
                            peer
                        )
                    });
                    None
                }
                Verdict::Stale => Some(Ok(false)),
                Verdict::Fresh => {
                    space.reads.met.clear();
                    Some(Ok(true))
                }
            }
        };
        self.until(verdict).await
    }

    /// Whether all that the session has read so far would be the same in a renewed snapshot.
    ///
    /// At one timestamp or under the lock, a snapshot can only gain prepared writes, and a read
    /// that meets one waits for it. But a queued attempt's would gain every commit since, and its
    /// reads would not be validated against those.
    pub(crate) fn reads_survive_renewal(&self, session: &Session) -> Result<bool> {
        if session.mode != Mode::Queued || self.has_bug("renews over earlier reads") {
            return Ok(true);
        }
        session.with(|space| Ok(space.reads.facts.as_ref().is_some_and(FactSet::is_empty)))
    }

    /// Takes the snapshot anew under a workspace that nothing has written to, and whose slots
    /// nobody holds.
    pub(crate) fn renew(&self, session: &Session) -> Result<bool> {
        let snapshot = self.snapshot(session)?;
        let mut guard = session.state();
        let State {
            space: Some(space),
            snapshot: old,
            active: 1,
            ..
        } = &mut *guard
        else {
            return Ok(false);
        };
        let is_renewed = space.renew(&snapshot.graph, snapshot.pending.clone());
        *old = if is_renewed {
            Some(snapshot)
        } else {
            old.take()
        };
        Ok(is_renewed)
    }

    /// Ends the session. Unless it has voted, the homes that it has called are told to give up too.
    pub(crate) fn end(self: &Arc<Self>, session: &Session) {
        session.is_abandoned.store(true, Relaxed);
        let mut state = session.state();
        if !session.ended.raise() {
            return;
        }
        let space = state.space.take();
        let snapshot = state.snapshot.take();
        let had_turn = state.has_lock || state.has_place;
        let links: Vec<HomeId> = state
            .sent
            .keys()
            .copied()
            .filter(|_| !state.has_voted)
            .collect();
        let is_listed = !state.sent.is_empty() || !state.received.is_empty();
        state.loan = None;
        drop(state);
        if let Some(mut space) = space {
            space.return_numbers();
            space.return_keys();
        }
        drop(snapshot);
        if had_turn {
            self.update(|ledger| ledger.end_turn(&session.claim(), self.wall()));
        }
        if is_listed {
            self.sessions.remove(&session.attempt);
        }
        let others = links
            .into_iter()
            .map(|home| self.home_name(home))
            .filter(|&name| name != session.attempt.coordinator);
        others.for_each(|peer| self.tell_abort(peer, &session.attempt));
    }
}
