//! Recent commits, in the order in which they were applied. That is not always the order of their
//! timestamps.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use crate::limits;
use crate::memory::{Budget, Reservation};
use crate::store::{Change, FactSet, Graph};
use crate::txn::{Timestamp, span};

/// The graph from before each of this many latest commits is kept. Older ones thin out
/// exponentially.
const DENSE_ROOTS: u64 = 64;

type Commits = Vec<Arc<[Change]>>;

pub(in crate::txn) struct Entry {
    pub(in crate::txn) ticket: u64,
    pub(in crate::txn) at: Timestamp,
    pub(in crate::txn) writes: Arc<FactSet>,
    /// None for a large transaction, which has a graph on both sides and is never replayed, and
    /// without peers.
    pub(in crate::txn) changes: Option<Arc<[Change]>>,
    pub(in crate::txn) before: Option<Arc<Graph>>,
    /// When it was applied, by the wall clock.
    pub(in crate::txn) applied: Timestamp,
    /// The highest timestamp of this and all earlier commits.
    pub(in crate::txn) highest: Timestamp,
    /// About the number of its changes, and the memory that it keeps alive.
    pub(in crate::txn) weight: usize,
    pub(in crate::txn) bytes: usize,
}

#[derive(Default)]
pub(in crate::txn) struct History {
    entries: VecDeque<Entry>,
    /// The number of commits that have been dropped, which is the position of the first entry.
    dropped: u64,
    /// No snapshot below this can be made.
    pub(in crate::txn) floor: Timestamp,
    weight: usize,
    bytes: usize,
    /// For those bytes, and the most that they may be.
    reservation: Reservation,
    most_bytes: Option<usize>,
    /// For each scope, the latest of the dropped commits that wrote in it. A long call is validated
    /// against these.
    dropped_writes: HashMap<u64, Latest>,
    /// The same for dropped commits whose scopes are unknown.
    dropped_unknown: Option<Latest>,
}

/// The highest position and the highest timestamp of some commits.
#[derive(Clone, Copy)]
struct Latest {
    position: u64,
    at: Timestamp,
}

impl History {
    pub(in crate::txn) fn set_budget(&mut self, budget: Arc<Budget>) {
        self.most_bytes = Some(limits::HISTORY_BYTES.min(budget.limit() / 8));
        self.reservation = Reservation::of(budget);
    }

    /// The position that the next commit will have.
    pub(in crate::txn) fn end(&self) -> u64 {
        self.dropped + self.entries.len() as u64
    }

    pub(in crate::txn) fn highest(&self) -> Timestamp {
        self.entries.back().map_or(self.floor, |last| last.highest)
    }

    pub(in crate::txn) fn push(&mut self, mut entry: Entry) {
        entry.highest = entry.at.max(self.highest());
        self.weight += entry.weight;
        self.bytes += entry.bytes;
        let (position, now) = (self.end(), entry.applied);
        self.entries.push_back(entry);
        for level in 0..24 {
            let aged = position
                .checked_sub(DENSE_ROOTS.max(4 << level))
                .filter(|it| it.trailing_zeros() == level);
            if let Some(at) = aged
                .and_then(|it| it.checked_sub(self.dropped + 1))
                .map(|before| before as usize + 1)
                && self.entries[at].changes.is_some()
                && self.entries[at - 1].changes.is_some()
            {
                self.entries[at].before = None;
            }
        }
        self.expire(now);
    }

    /// Drops what is too old or too much. A first entry without its graph could not be read before,
    /// and goes too.
    pub(in crate::txn) fn expire(&mut self, now: Timestamp) {
        let keeps_roots = self
            .entries
            .back()
            .is_some_and(|last| last.before.is_some());
        while let Some(first) = self.entries.pop_front_if(|first| {
            let is_old = first.applied.abs_diff(now) > span(limits::HISTORY_AGE);
            let is_full =
                self.weight > limits::HISTORY_CHANGES || self.bytes > self.most_bytes.unwrap_or(0);
            is_old || is_full || keeps_roots && first.before.is_none()
        }) {
            self.weight -= first.weight;
            self.bytes -= first.bytes;
            let latest = Latest {
                position: self.dropped,
                at: first.highest,
            };
            match &first.writes.scopes {
                Some(scopes) => self
                    .dropped_writes
                    .extend(scopes.iter().map(|&scope| (scope, latest))),
                None => self.dropped_unknown = Some(latest),
            }
            self.floor = first.highest;
            self.dropped += 1;
        }
        self.reservation.force(self.bytes);
    }

    /// Whether a commit that a snapshot at this timestamp and position does not hold may have
    /// changed these reads.
    pub(in crate::txn) fn has_changed(
        &self,
        reads: &FactSet,
        read_at: Timestamp,
        position: u64,
    ) -> bool {
        if self
            .kept_after(read_at, position)
            .any(|entry| entry.writes.overlaps(reads))
        {
            return true;
        }
        if self.knows_all_after(read_at, position) || reads.is_empty() {
            return false;
        }
        let is_later = |latest: &Latest| latest.position >= position || latest.at > read_at;
        let Some(scopes) = &reads.scopes else {
            return true;
        };
        let mut writers = scopes
            .iter()
            .filter_map(|scope| self.dropped_writes.get(scope));
        writers.any(is_later) || self.dropped_unknown.as_ref().is_some_and(is_later)
    }

    fn knows_all_after(&self, read_at: Timestamp, position: u64) -> bool {
        position >= self.dropped && read_at >= self.floor
    }

    /// What a snapshot at this timestamp and position does not hold, if all of that is still known.
    pub(in crate::txn) fn missing_from(
        &self,
        read_at: Timestamp,
        position: u64,
    ) -> Option<impl Iterator<Item = &Entry>> {
        self.knows_all_after(read_at, position)
            .then(|| self.kept_after(read_at, position))
    }

    /// Those of them that are still kept.
    fn kept_after(&self, read_at: Timestamp, position: u64) -> impl Iterator<Item = &Entry> {
        let applied_later = position.saturating_sub(self.dropped) as usize;
        let first = applied_later.min(
            self.entries
                .partition_point(|entry| entry.highest <= read_at),
        );
        let entries = self.entries.iter().enumerate().skip(first);
        entries
            .filter(move |(at, entry)| *at >= applied_later || entry.at > read_at)
            .map(|it| it.1)
    }

    /// A graph that holds nothing later than the timestamp, and the commits that it lacks.
    pub(in crate::txn) fn recipe(
        &self,
        head: &Arc<Graph>,
        read_at: Timestamp,
    ) -> Option<(Arc<Graph>, Commits)> {
        let first_later = self
            .entries
            .partition_point(|entry| entry.highest <= read_at);
        match first_later == self.entries.len() {
            _ if read_at < self.floor => None,
            true => Some((head.clone(), Vec::new())),
            false => {
                let start = self
                    .entries
                    .range(..=first_later)
                    .rposition(|entry| entry.before.is_some())?;
                let missing = self
                    .entries
                    .range(start..)
                    .filter(|entry| entry.at <= read_at)
                    .map(|entry| entry.changes.clone());
                Some((
                    self.entries[start].before.clone()?,
                    missing.collect::<Option<_>>()?,
                ))
            }
        }
    }
}
