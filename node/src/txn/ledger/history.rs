//! Recent commits, for validation and for readers of the past.
//!
//! They are kept in the order in which they were applied. That is not always the order of their
//! timestamps, since decisions arrive from other homes in any order. So a snapshot is named by two
//! numbers: its timestamp, and its *position*, the number of commits that had been applied when it
//! was taken. It lacks every commit that is later by either.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use super::held::Ticket;
use crate::limits;
use crate::memory::{Budget, Reservation};
use crate::store::{Change, FactSet, Graph};
use crate::txn::{Timestamp, nanos};

/// The graph from before each of this many latest commits is kept. Older ones thin out
/// exponentially.
const DENSE_VERSIONS: u64 = 64;
const THINNING_LEVELS: u32 = 24;

pub(crate) struct PastCommit {
    pub(crate) ticket: Ticket,
    pub(crate) at: Timestamp,
    /// The highest timestamp of this and all earlier commits. Unlike `at`, it can be searched.
    pub(crate) highest: Timestamp,
    /// When it was applied, by the wall clock.
    pub(crate) applied: Timestamp,
    pub(crate) writes: Arc<FactSet>,
    /// Nothing without peers, and for a large transaction. That has a graph on both its sides, and
    /// is never replayed.
    pub(crate) changes: Option<Arc<[Change]>>,
    pub(crate) before: Option<Arc<Graph>>,
    /// About the number of its changes.
    pub(crate) weight: usize,
    /// The memory that it keeps alive.
    pub(crate) bytes: usize,
}

/// The graph at a timestamp: one that holds nothing later, and the commits that it lacks.
pub(super) struct Version {
    pub(super) graph: Arc<Graph>,
    pub(super) missing: Vec<Arc<[Change]>>,
}

/// The highest position and the highest timestamp of some commits.
#[derive(Clone, Copy)]
struct Latest {
    position: u64,
    at: Timestamp,
}

#[derive(Default)]
pub(crate) struct History {
    commits: VecDeque<PastCommit>,
    /// The number of commits that have been dropped, which is the position of the first one kept.
    dropped: u64,
    /// No snapshot below this can be made.
    pub(crate) floor: Timestamp,
    weight: usize,
    bytes: usize,
    most_bytes: usize,
    reservation: Reservation,
    /// For each scope, the latest of the dropped commits that wrote in it. A long call is validated
    /// against these.
    dropped_writes: HashMap<u64, Latest>,
    /// The same for dropped commits whose scopes are unknown.
    dropped_unknown: Option<Latest>,
}

impl History {
    pub(super) fn set_budget(&mut self, budget: Arc<Budget>) {
        self.most_bytes = limits::HISTORY_BYTES.min(budget.limit() / 8);
        self.reservation = Reservation::of(budget);
    }

    /// The position that the next commit will have.
    pub(super) fn end(&self) -> u64 {
        self.dropped + self.commits.len() as u64
    }

    pub(super) fn highest(&self) -> Timestamp {
        self.commits.back().map_or(self.floor, |last| last.highest)
    }

    pub(super) fn push(&mut self, mut commit: PastCommit) {
        commit.highest = commit.at.max(self.highest());
        self.weight += commit.weight;
        self.bytes += commit.bytes;
        let position = self.end();
        let now = commit.applied;
        self.commits.push_back(commit);
        self.thin_out(position);
        self.expire(now);
    }

    /// Drops old graphs that can be made again by replaying. The more factors of two a position
    /// has, the longer it keeps its graph, so a replay is never long beside the snapshot's age.
    fn thin_out(&mut self, newest: u64) {
        for level in 0..THINNING_LEVELS {
            let age = DENSE_VERSIONS.max(4 << level);
            let Some(position) = newest.checked_sub(age) else {
                continue;
            };
            // The first commit always keeps its graph.
            if position.trailing_zeros() != level || position <= self.dropped {
                continue;
            }
            let index = (position - self.dropped) as usize;
            if self.commits[index].changes.is_some() && self.commits[index - 1].changes.is_some() {
                self.commits[index].before = None;
            }
        }
    }

    /// Drops what is too old or too much.
    pub(crate) fn expire(&mut self, now: Timestamp) {
        let keeps_graphs = self
            .commits
            .back()
            .is_some_and(|last| last.before.is_some());
        while let Some(first) = self.commits.pop_front_if(|first| {
            let is_old = first.applied.abs_diff(now) > nanos(limits::HISTORY_AGE);
            let is_full = self.weight > limits::HISTORY_CHANGES || self.bytes > self.most_bytes;
            // Without a graph at or before it, no snapshot could be made from it.
            let is_useless = keeps_graphs && first.before.is_none();
            is_old || is_full || is_useless
        }) {
            self.weight -= first.weight;
            self.bytes -= first.bytes;
            let latest = Latest {
                position: self.dropped,
                at: first.highest,
            };
            match &first.writes.scopes {
                Some(scopes) => {
                    for &scope in scopes {
                        self.dropped_writes.insert(scope, latest);
                    }
                }
                None => self.dropped_unknown = Some(latest),
            }
            self.floor = first.highest;
            self.dropped += 1;
        }
        self.reservation.force(self.bytes);
    }

    /// Whether a commit that the snapshot lacks may have changed these reads.
    pub(super) fn has_changed(&self, reads: &FactSet, read_at: Timestamp, position: u64) -> bool {
        let mut later = self.kept_after(read_at, position);
        if later.any(|commit| commit.writes.overlaps(reads)) {
            return true;
        }
        if self.knows_all_after(read_at, position) || reads.is_empty() {
            return false;
        }

        // Of the commits that have been dropped, only the scopes are left.
        let Some(scopes) = &reads.scopes else {
            return true;
        };
        let writers = scopes
            .iter()
            .filter_map(|scope| self.dropped_writes.get(scope));
        writers
            .chain(&self.dropped_unknown)
            .any(|latest| latest.position >= position || latest.at > read_at)
    }

    /// Whether all the commits that the snapshot lacks are still kept.
    pub(super) fn knows_all_after(&self, read_at: Timestamp, position: u64) -> bool {
        position >= self.dropped && read_at >= self.floor
    }

    /// The commits that the snapshot lacks, as far as they are kept.
    pub(super) fn kept_after(
        &self,
        read_at: Timestamp,
        position: u64,
    ) -> impl Iterator<Item = &PastCommit> {
        let first_applied_later = position.saturating_sub(self.dropped) as usize;
        let first = first_applied_later.min(self.first_above(read_at));
        let candidates = self.commits.iter().enumerate().skip(first);
        candidates
            .filter(move |&(index, commit)| index >= first_applied_later || commit.at > read_at)
            .map(|(_, commit)| commit)
    }

    /// The index of the first commit whose timestamp is above this one.
    fn first_above(&self, read_at: Timestamp) -> usize {
        self.commits
            .partition_point(|commit| commit.highest <= read_at)
    }

    /// Nothing if the graph at that timestamp can no longer be made.
    pub(super) fn version(&self, head: &Arc<Graph>, read_at: Timestamp) -> Option<Version> {
        if read_at < self.floor {
            return None;
        }
        let first_later = self.first_above(read_at);
        if first_later == self.commits.len() {
            return Some(Version {
                graph: head.clone(),
                missing: Vec::new(),
            });
        }

        let mut earlier = self.commits.range(..=first_later);
        let start = earlier.rposition(|commit| commit.before.is_some())?;
        let mut missing = Vec::new();
        for commit in self.commits.range(start..) {
            if commit.at <= read_at {
                missing.push(commit.changes.clone()?);
            }
        }
        let graph = self.commits[start].before.clone()?;
        Some(Version { graph, missing })
    }
}
