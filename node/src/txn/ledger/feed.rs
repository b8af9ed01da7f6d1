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
use crate::txn::{Timestamp, span};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Position {
    pub(crate) count: u64,
    pub(crate) digest: u64,
}

impl std::fmt::Display for Position {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}-{:016x}", self.count, self.digest)
    }
}

pub(crate) struct Event {
    /// After it.
    pub(crate) position: Position,
    pub(crate) at: Timestamp,
    /// Nothing if they were too many.
    pub(crate) deltas: Option<Vec<Delta>>,
    bytes: usize,
}

#[derive(Default)]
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
            ..Self::default()
        }
    }

    pub(crate) fn end(&self) -> Position {
        self.events.back().map_or(self.start, |last| last.position)
    }

    pub(in crate::txn) fn push(&mut self, at: Timestamp, deltas: Option<Vec<Delta>>) {
        if deltas.as_ref().is_some_and(Vec::is_empty) {
            return;
        }
        let Position { count, digest } = self.end();
        let position = Position {
            count: count + 1,
            digest: digest.wrapping_add(mix(0, at)),
        };
        let bytes =
            2 * size_of::<Event>() + deltas.iter().flatten().map(Delta::bytes).sum::<usize>();
        while let Some(first) = self
            .events
            .pop_front_if(|_| self.bytes + bytes > limits::FEED_BYTES)
        {
            (self.start, self.bytes) = (first.position, self.bytes - first.bytes);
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
    pub(in crate::txn) fn expire(&mut self, wall: Timestamp) {
        let is_old = |event: &mut Arc<Event>| event.at.abs_diff(wall) > span(limits::HISTORY_AGE);
        if self.bytes > limits::FEED_BYTES
            && let Some(only) = self.events.pop_front_if(is_old)
        {
            self.start = only.position;
            self.bytes -= only.bytes;
        }
    }

    /// The event that follows a position, if there is one yet; or nothing at all if the position is
    /// not known.
    pub(crate) fn after(&self, position: Position) -> Option<Option<Arc<Event>>> {
        let next = usize::try_from(position.count.checked_sub(self.start.count)?).ok()?;
        let known = next
            .checked_sub(1)
            .map_or(Some(self.start), |at| Some(self.events.get(at)?.position))?;
        (known == position).then(|| self.events.get(next).cloned())
    }
}
