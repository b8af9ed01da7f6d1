//! What a transaction reads: the graph at one timestamp.
//!
//! A held transaction whose vote is at or below that timestamp may yet commit into the snapshot.
//! The reader does not wait for all of those beforehand. It gets their writes as *pending*, and
//! waits only for the ones that its reads meet. Then it asks for a [`Verdict`].

use std::sync::Arc;

use super::Ledger;
use super::held::Ticket;
use crate::engine::PendingWrites;
use crate::error::Result;
use crate::store::{Change, FactSet, Graph};
use crate::txn::Timestamp;

/// A version of the graph, and what a reader of it must watch out for.
#[derive(Clone)]
pub(crate) struct Snapshot {
    pub(crate) graph: Arc<Graph>,
    /// Commits that the graph lacks until [`complete`](Self::complete) has replayed them.
    missing: Vec<Arc<[Change]>>,
    /// How many commits had been applied when it was taken.
    position: u64,
    /// It is the highest timestamp for a call that has waited for its turn, and reads the head.
    read_at: Timestamp,
    pub(crate) pending: Vec<PendingWrites>,
}

impl Snapshot {
    /// Replays what is missing. This is a step of its own because it needs no lock on the ledger.
    pub(crate) fn complete(mut self) -> Result<Self> {
        for changes in std::mem::take(&mut self.missing) {
            Arc::make_mut(&mut self.graph).apply(changes.iter().map(Ok))?;
        }
        Ok(self)
    }
}

/// What has become of the pending writes that a reader has met.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    /// They have aborted or committed later, so what was read holds.
    Fresh,
    /// One of them is undecided. If it is overdue, this is the peer that it waits for.
    Undecided(Option<String>),
    /// One has committed into the snapshot, so what was read is void.
    Stale,
}

impl Ledger {
    /// The state at a timestamp that the clock has seen or, with `Timestamp::MAX`, the head.
    /// Nothing if that state is no longer kept.
    pub(crate) fn snapshot(&self, read_at: Timestamp) -> Option<Snapshot> {
        let version = self.history.version(&self.head, read_at)?;
        let mut pending = Vec::new();
        for (&ticket, held) in &self.held {
            if held.vote <= read_at && !held.proposal.is_empty() {
                let facts = held.proposal.writes.clone();
                pending.push(PendingWrites { ticket, facts });
            }
        }
        Some(Snapshot {
            graph: version.graph,
            missing: version.missing,
            position: self.history.end(),
            read_at,
            pending,
        })
    }

    /// Whether a read at this timestamp would miss a commit that is only later because a clock has
    /// run ahead.
    pub(crate) fn is_ahead_of(&self, read_at: Timestamp, wall: Timestamp) -> bool {
        self.history.highest() > read_at.max(wall)
    }

    pub(crate) fn verdict(&self, snapshot: &Snapshot, met: &[Ticket]) -> Verdict {
        if let Some(held) = met.iter().find_map(|ticket| self.held.get(ticket)) {
            return Verdict::Undecided(held.overdue_parent());
        }
        let Snapshot {
            read_at, position, ..
        } = *snapshot;
        if !self.history.knows_all_after(read_at, position) {
            return Verdict::Stale;
        }
        let mut later = self.history.kept_after(read_at, position);
        if later.any(|commit| commit.at <= read_at && met.contains(&commit.ticket)) {
            Verdict::Stale
        } else {
            Verdict::Fresh
        }
    }

    /// Whether no commit since the snapshot has changed these reads.
    pub(crate) fn still_holds(&self, reads: &FactSet, snapshot: &Snapshot) -> bool {
        !self
            .history
            .has_changed(reads, snapshot.read_at, snapshot.position)
    }
}
