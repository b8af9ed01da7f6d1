//! How an attempt waits for its turn at this home, and what the home remembers when it loses.
//!
//! The queue (`txn::queue`) and the lock (`txn::lock`) must not wait for each other in a circle. So
//! a queued attempt waits for whoever holds the lock, and an attempt that holds a lock anywhere
//! never waits for the queue.

use crate::commit::retry::LONG_ATTEMPT;
use crate::disclosure::sentence;
use crate::error::Result;
use crate::runtime::node::Node;
use crate::session::state::{Session, State, completion, conflict};
use crate::store::FactSet;
use crate::txn::{Admission, CallId, Ledger, Turn};

impl Session {
    pub(crate) fn call(&self) -> CallId {
        self.claim().call()
    }
}

impl Node {
    /// Waits until nothing older wants, and nothing prepared holds, what the call has lost on here
    /// before.
    pub(crate) async fn wait_in_queue(&self, session: &Session) -> Result<()> {
        {
            let mut state = session.state();
            if session.ended.has_happened() {
                return Err(conflict("the attempt has ended"));
            }
            state.has_place = true;
            state.waits_for = Some(sentence!(
                "older calls that want the same data at {}",
                self.own_name()
            ));
            self.ledger(|ledger| ledger.queue.enter(&session.claim()));
        }
        let call = session.call();
        loop {
            let changed = self.changed();
            let (wake, woken) = completion();
            // Nothing means that it follows an older call, and need not look again before that has
            // left.
            let clearance = self.ledger(|ledger| {
                (!ledger.queue.follow(call, wake)).then(|| ledger.clearance(call))
            });
            match clearance {
                None => drop(woken.await),
                Some(Admission::Later) => changed.await,
                Some(Admission::InDoubt(peer)) => return Err(self.in_doubt_error(&peer)),
                Some(_) => return Ok(()),
            }
        }
    }

    /// Takes the whole home.
    pub(crate) async fn wait_for_lock(
        &self,
        session: &Session,
        holds_other_locks: bool,
    ) -> Result<()> {
        session.state().waits_for = Some(sentence!(
            "another call that has {} to itself",
            self.own_name()
        ));
        let acquire = |ledger: &mut Ledger| match ledger.queue.has_older_than(session.call()) {
            true if holds_other_locks => Turn::GiveUp,
            true => {
                // The lock goes to its oldest waiter, and must not stay idle for this one.
                ledger.lock.release(&session.claim());
                Turn::Wait
            }
            false => ledger.lock.acquire(&session.claim(), holds_other_locks),
        };
        let turn = || {
            let mut state = session.state();
            state.has_lock = true;
            let turn = if session.ended.has_happened() {
                Turn::GiveUp
            } else {
                self.ledger(acquire)
            };
            (turn != Turn::Wait).then_some(turn)
        };
        if self.until(turn).await == Turn::GiveUp {
            return Err(conflict("an older call has the application to itself"));
        }
        // A younger call that waits must learn that it now has to give up.
        self.signal();
        Ok(())
    }

    /// Remembers what the attempt has lost on, so that the call's next attempt can queue for it.
    pub(crate) fn note_loss(&self, ledger: &mut Ledger, session: &Session, loss: Loss) {
        let is_costly = loss
            .began
            .is_some_and(|began| began.elapsed() > LONG_ATTEMPT);
        ledger.queue.lose(
            session.call(),
            loss.reads,
            loss.writes,
            is_costly,
            self.wall(),
        );
    }

    /// For a writer that has read something stale, and has not come to its writes.
    pub(crate) fn note_stale_reads(&self, session: &Session) {
        let state = session.state();
        let Some(reads) = state
            .space
            .as_ref()
            .and_then(|space| space.reads.facts.as_ref())
        else {
            return;
        };
        let loss = Loss {
            reads,
            writes: &FactSet::default(),
            began: state.began,
        };
        self.ledger(|ledger| self.note_loss(ledger, session, loss));
    }

    /// A large writer would lose much work to any commit in its scopes, so it takes a place as soon
    /// as it has them.
    pub(crate) fn claim_if_large(&self, session: &Session) -> Result<()> {
        let mut guard = session.state();
        let State {
            space: Some(space),
            snapshot: Some(snapshot),
            has_place,
            claimed_scopes,
            began,
            ..
        } = &mut *guard
        else {
            return Ok(());
        };
        let Some(reads) = space.large_reads() else {
            return Ok(());
        };
        let scopes = reads.scopes.as_ref().map_or(0, |scopes| scopes.len());
        if std::mem::replace(claimed_scopes, scopes) == scopes && *has_place {
            return Ok(());
        }
        *has_place = true;
        let writes = &FactSet::default();
        self.ledger(|ledger| {
            ledger.queue.enter(&session.claim());
            ledger.queue.extend(session.call(), reads, writes);
            if ledger.still_holds(reads, snapshot) {
                return Ok(());
            }
            self.note_loss(
                ledger,
                session,
                Loss {
                    reads,
                    writes,
                    began: *began,
                },
            );
            Err(conflict("another call has changed what it read"))
        })
    }
}

pub(crate) struct Loss<'a> {
    pub(crate) reads: &'a FactSet,
    pub(crate) writes: &'a FactSet,
    /// When the attempt got its workspace.
    pub(crate) began: Option<tokio::time::Instant>,
}
