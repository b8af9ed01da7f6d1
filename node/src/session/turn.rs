//! How an attempt waits for its turn at this home, and what the home remembers when it loses.
//!
//! The ledger's queue and its lock must not wait for each other in a circle. So a queued attempt
//! waits for whoever holds the lock, and an attempt that holds a lock anywhere never waits for the
//! queue.

use tokio::time::Instant;

use super::{Session, State};
use crate::disclosure::sentence;
use crate::error::{Error, Result};
use crate::limits;
use crate::storage::completion;
use crate::store::FactSet;
use crate::txn::{Admission, Ledger, Turn};

/// Whether the attempt may hold the locks of other homes. It does everywhere but at its first.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum OtherLocks {
    None,
    Held,
}

impl Session {
    /// Waits until nothing older wants, and nothing prepared holds, what the call has lost on here
    /// before.
    pub(super) async fn wait_in_queue(&self) -> Result<()> {
        self.take_place()?;
        let call = self.call();
        loop {
            let changed = self.ledger.changed();
            let (waker, has_left) = completion();
            let clearance = self.ledger.with(|ledger| {
                let follows = ledger.queue.follow(call, waker);
                (!follows).then(|| ledger.clearance(call))
            });
            match clearance {
                // It need not look again before the older call that it follows has left.
                None => drop(has_left.await),
                Some(Admission::Later) => changed.await,
                Some(Admission::InDoubt(peer)) => return Err(self.in_doubt_error(&peer)),
                Some(_) => return Ok(()),
            }
        }
    }

    fn take_place(&self) -> Result<()> {
        let mut state = self.state();
        // Nobody would give up the place of a closed session.
        if self.closed.has_happened() {
            return Err(Error::conflict("the attempt has ended"));
        }
        state.has_place = true;
        let own_name = self.host.own_name();
        state.waits_for = Some(sentence!(
            "older calls that want the same data at {}",
            own_name
        ));
        self.ledger.with(|ledger| ledger.queue.enter(&self.claim()));
        Ok(())
    }

    /// Takes the whole home.
    pub(super) async fn wait_for_lock(&self, other_locks: OtherLocks) -> Result<()> {
        let own_name = self.host.own_name();
        self.set_wait(Some(sentence!(
            "another call that has {} to itself",
            own_name
        )));
        let decided_turn =
            || Some(self.ask_for_lock(other_locks)).filter(|&turn| turn != Turn::Wait);
        if self.ledger.until(decided_turn).await == Turn::GiveUp {
            return Err(Error::conflict(
                "an older call has the application to itself",
            ));
        }
        // A younger call that waits must learn that it now has to give up.
        self.ledger.signal();
        Ok(())
    }

    fn ask_for_lock(&self, other_locks: OtherLocks) -> Turn {
        let mut state = self.state();
        state.has_lock = true;
        if self.closed.has_happened() {
            return Turn::GiveUp;
        }
        let claim = self.claim();
        let holds_others = other_locks == OtherLocks::Held;
        self.ledger.with(|ledger| {
            if !ledger.queue.has_older_than(claim.call()) {
                return ledger.lock.acquire(&claim, holds_others);
            }
            if holds_others {
                return Turn::GiveUp;
            }
            // The lock goes to its oldest waiter, and must not stay idle for this one.
            ledger.lock.release(&claim);
            Turn::Wait
        })
    }

    /// Remembers what the attempt has lost on, so that the call's next attempt can queue for it.
    pub(super) fn note_loss(
        &self,
        ledger: &mut Ledger,
        reads: &FactSet,
        writes: &FactSet,
        opened: Option<Instant>,
    ) {
        let is_costly = opened.is_some_and(|opened| opened.elapsed() > limits::LONG_ATTEMPT);
        ledger
            .queue
            .lose(self.call(), reads, writes, is_costly, self.host.wall());
    }

    /// For a writer that has read something stale, and has not come to its writes.
    pub(super) fn note_stale_reads(&self) {
        let state = self.state();
        if let Some(space) = &state.space
            && let Some(reads) = &space.reads.facts
        {
            let no_writes = FactSet::default();
            self.ledger
                .with(|ledger| self.note_loss(ledger, reads, &no_writes, state.opened));
        }
    }

    /// A large writer would lose much work to any commit in its scopes, so it takes a place as soon
    /// as it has them.
    pub(crate) fn claim_if_large(&self) -> Result<()> {
        let State {
            space: Some(space),
            snapshot: Some(snapshot),
            has_place,
            claimed_scopes,
            opened,
            ..
        } = &mut *self.state()
        else {
            return Ok(());
        };
        let Some(reads) = space.large_reads() else {
            return Ok(());
        };
        let scopes = reads.scopes.as_ref().map_or(0, |scopes| scopes.len());
        if *has_place && *claimed_scopes == scopes {
            return Ok(());
        }
        *has_place = true;
        *claimed_scopes = scopes;

        let no_writes = FactSet::default();
        self.ledger.with(|ledger| {
            ledger.queue.enter(&self.claim());
            ledger.queue.extend(self.call(), reads, &no_writes);
            if ledger.still_holds(reads, snapshot) {
                return Ok(());
            }
            // It has lost already, and need not run to its end to learn that.
            self.note_loss(ledger, reads, &no_writes, *opened);
            Err(Error::conflict("another call has changed what it read"))
        })
    }
}
