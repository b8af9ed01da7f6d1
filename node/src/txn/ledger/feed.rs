//! The latest commits, for subscribers.
//!
//! A position stands for the set of all commits so far, by their count and a sum of hashes. A
//! restart may replay commits that did not conflict in another order; a position that is found
//! again is right all the same.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::datum::mix;
use crate::limits;
use crate::store::Delta;
use crate::txn::{Timestamp, nanos};

/// As text, it is a subscriber's cursor.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Position {
    pub(crate) count: u64,
    pub(crate) digest: u64,
}

impl Position {
    pub(crate) fn parse(cursor: &str) -> Option<Self> {
        let (count, digest) = cursor.split_once('-')?;
        Some(Self {
            count: count.parse().ok()?,
            digest: u64::from_str_radix(digest, 16).ok()?,
        })
    }
}

impl std::fmt::Display for Position {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}-{:016x}", self.count, self.digest)
    }
}

/// One commit.
pub(crate) struct Event {
    /// The position after it.
    pub(crate) position: Position,
    pub(crate) at: Timestamp,
    /// Nothing if they were too many.
    pub(crate) deltas: Option<Vec<Delta>>,
    bytes: usize,
}

/// What comes after a position.
pub(crate) enum Following {
    Event(Arc<Event>),
    NothingYet,
    /// The position is too old, or was never one of this data.
    Unknown,
}

pub(crate) struct Feed {
    /// The position before the first event.
    start: Position,
    events: VecDeque<Arc<Event>>,
    bytes: usize,
}

impl Feed {
    pub(in crate::txn) fn at(start: Position) -> Self {
        Self {
            start,
            events: VecDeque::new(),
            bytes: 0,
        }
    }

    /// The feed of new data, which no cursor of another epoch fits.
    pub(in crate::txn) fn of_epoch(epoch: u64) -> Self {
        Self::at(Position {
            count: 0,
            digest: mix(0, epoch),
        })
    }

    pub(crate) fn end(&self) -> Position {
        self.events.back().map_or(self.start, |last| last.position)
    }

    pub(in crate::txn) fn push(&mut self, at: Timestamp, deltas: Option<Vec<Delta>>) {
        if deltas.as_ref().is_some_and(Vec::is_empty) {
            return;
        }
        let end = self.end();
        let position = Position {
            count: end.count + 1,
            digest: end.digest.wrapping_add(mix(0, at)),
        };
        let delta_bytes: usize = deltas.iter().flatten().map(Delta::bytes).sum();
        let bytes = 2 * size_of::<Event>() + delta_bytes;
        while self.bytes + bytes > limits::FEED_BYTES && !self.events.is_empty() {
            self.drop_oldest();
        }
        self.bytes += bytes;
        self.events.push_back(Arc::new(Event {
            position,
            at,
            deltas,
            bytes,
        }));
    }

    /// The latest event is kept whatever its size, but one that is over the limit not for long.
    pub(super) fn expire(&mut self, wall: Timestamp) {
        if self.bytes > limits::FEED_BYTES
            && let Some(only) = self.events.front()
            && only.at.abs_diff(wall) > nanos(limits::HISTORY_AGE)
        {
            self.drop_oldest();
        }
    }

    fn drop_oldest(&mut self) {
        if let Some(oldest) = self.events.pop_front() {
            self.start = oldest.position;
            self.bytes -= oldest.bytes;
        }
    }

    pub(crate) fn after(&self, position: Position) -> Following {
        let Some(next) = self.index_after(position) else {
            return Following::Unknown;
        };
        match self.events.get(next) {
            Some(event) => Following::Event(event.clone()),
            None => Following::NothingYet,
        }
    }

    fn index_after(&self, position: Position) -> Option<usize> {
        let index = usize::try_from(position.count.checked_sub(self.start.count)?).ok()?;
        let known = match index {
            0 => self.start,
            _ => self.events.get(index - 1)?.position,
        };
        (known == position).then_some(index)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_position_does_not_depend_on_the_order_of_the_commits_before_it() {
        let mut first_run = Feed::of_epoch(1);
        first_run.push(10, None);
        let after_one = first_run.end();
        first_run.push(20, None);

        let mut replayed = Feed::of_epoch(1);
        replayed.push(20, None);
        replayed.push(10, None);

        assert!(matches!(
            replayed.after(first_run.end()),
            Following::NothingYet
        ));
        assert!(matches!(replayed.after(after_one), Following::Unknown));
        assert!(matches!(first_run.after(after_one), Following::Event(event) if event.at == 20));
    }
}
