//! Gives a session its snapshot, and makes sure of what it has read there.
//!
//! A session reads straight over the pending writes of undecided transactions, and only notes that
//! it has met them. Nothing that it has read may leave the home, not even in an error, before
//! [`Session::confirm_reads`] has waited for those.

use std::sync::Arc;

use pleach_protocol::message::Mode;
use tokio::time::Instant;

use super::{Advice, OtherLocks, Session, State, workspace_gone};
use crate::disclosure::{Part, sentence};
use crate::engine::Reads;
use crate::error::{Error, Result};
use crate::store::{FactSet, Graph};
use crate::txn::{Snapshot, Timestamp, Verdict};

impl Session {
    /// Waits for its turn if it must, and makes its workspace.
    pub(crate) async fn open(&self, other_locks: OtherLocks) -> Result<()> {
        match self.setup.mode {
            Mode::Queued => self.wait_in_queue().await?,
            Mode::Exclusive => self.wait_for_lock(other_locks).await?,
            _ => {}
        }

        let snapshot = self.take_snapshot()?;
        let mut reads = if self.is_reader() {
            Reads::default()
        } else {
            Reads::recording()
        };
        reads.watch(snapshot.pending.clone());
        let counters = self.ledger.with(|ledger| ledger.counters.clone());
        let fork = (*snapshot.graph).clone();
        let space = self
            .host
            .workspace(fork, reads, counters, self.setup.seed, self.setup.read_at);

        let mut state = self.state();
        if !self.closed.has_happened() {
            state.space = Some(space);
            state.snapshot = Some(snapshot);
            state.opened = Some(Instant::now());
            state.waits_for = None;
        }
        Ok(())
    }

    fn take_snapshot(&self) -> Result<Snapshot> {
        let read_at = if self.reads_head() {
            Timestamp::MAX
        } else {
            self.setup.read_at
        };
        let snapshot = self.ledger.with(|ledger| match ledger.failure() {
            Some(failure) => Err(failure.clone()),
            None => Ok(ledger.snapshot(read_at)),
        })?;
        // Only a lease that still holds afterwards shows that the snapshot was the latest.
        self.ledger.check_lease()?;
        let Some(snapshot) = snapshot else {
            return Err(Error::conflict("its snapshot is no longer kept"));
        };
        let mut snapshot = snapshot.complete()?;
        if !snapshot.pending.is_empty() && self.host.has_bug("no wait for prepared writes") {
            snapshot.pending.clear();
        }
        Ok(snapshot)
    }

    /// The graph as it was before the attempt changed anything.
    pub(crate) fn base(&self) -> Result<Arc<Graph>> {
        match &self.state().snapshot {
            Some(snapshot) => Ok(snapshot.graph.clone()),
            None => Err(workspace_gone()),
        }
    }

    /// Waits for the pending writes that it has read over, and fails if what it read is void.
    pub(crate) async fn confirm_reads(&self) -> Result<()> {
        if self.are_reads_fresh().await? {
            Ok(())
        } else {
            Err(self.stale_error())
        }
    }

    /// The same, for a caller that can do better than fail.
    pub(crate) async fn are_reads_fresh(&self) -> Result<bool> {
        if self.with(|space| space.reads.met.is_empty())? {
            return Ok(true);
        }
        self.ledger.until(|| self.judge_reads()).await
    }

    /// Nothing while a transaction that it has met is undecided.
    fn judge_reads(&self) -> Option<Result<bool>> {
        let state = &mut *self.state();
        let (Some(space), Some(snapshot)) = (&mut state.space, &state.snapshot) else {
            return Some(Err(workspace_gone()));
        };
        match self
            .ledger
            .with(|ledger| ledger.verdict(snapshot, &space.reads.met))
        {
            Verdict::Fresh => {
                space.reads.met.clear();
                Some(Ok(true))
            }
            Verdict::Stale => Some(Ok(false)),
            // Waiting for long with the lock or a place would stop other writers too.
            Verdict::Undecided(Some(peer)) if state.has_lock || state.has_place => {
                Some(Err(self.in_doubt_error(&peer)))
            }
            Verdict::Undecided(overdue_peer) => {
                state.waits_for = overdue_peer.map(|peer| {
                    let own_name = self.host.own_name();
                    let peer = Part::application(&peer);
                    sentence!(
                        "a transaction in doubt at {}, which waits for {}",
                        own_name,
                        peer
                    )
                });
                None
            }
        }
    }

    /// The error of an attempt whose snapshot lacked a commit that belongs into it.
    pub(crate) fn stale_error(&self) -> Error {
        self.note_stale_reads();
        self.give_up(
            Advice::SameTime,
            "it read while another call was committing",
        )
    }

    /// Whether all that the session has read so far would be the same in a renewed snapshot.
    ///
    /// At one timestamp or under the lock, a snapshot can only gain prepared writes, and a read
    /// that meets one waits for it. But a queued attempt's would gain every commit since, and its
    /// reads would not be validated against those.
    pub(crate) fn reads_survive_renewal(&self) -> Result<bool> {
        if self.setup.mode != Mode::Queued || self.host.has_bug("renews over earlier reads") {
            return Ok(true);
        }
        self.with(|space| space.reads.facts.as_ref().is_some_and(FactSet::is_empty))
    }

    /// Takes the snapshot anew, which saves the whole attempt from starting again. Returns false if
    /// the workspace has been written to, or another request holds slots of it.
    pub(crate) fn renew(&self) -> Result<bool> {
        let renewed = self.take_snapshot()?;
        let State {
            space: Some(space),
            snapshot,
            active: 1,
            ..
        } = &mut *self.state()
        else {
            return Ok(false);
        };
        if !space.renew(&renewed.graph, renewed.pending.clone()) {
            return Ok(false);
        }
        *snapshot = Some(renewed);
        Ok(true)
    }
}
