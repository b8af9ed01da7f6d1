//! Ids and automatic keys. They are handed out across transactions, so that two creators never
//! conflict.
//!
//! What a workspace does not use is handed back if nobody has taken any since. Otherwise it is
//! lost, and leaves a gap.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI64, AtomicU64};

use crate::store::{BLOCK, KeyId, NewNumber};

/// The fewest and the most ids that a workspace reserves at a time.
const FEWEST_RESERVED: u64 = 4;
const MOST_RESERVED: u64 = 4096;

/// What all workspaces of an application draw from.
pub(crate) struct Counters {
    pub(crate) next_number: AtomicU64,
    /// For each key, the highest value so far.
    pub(crate) highest_keys: Vec<AtomicI64>,
}

impl Counters {
    /// For a graph in which nothing is created by a machine.
    #[cfg(feature = "postgres")]
    pub(crate) fn for_keys(count: usize) -> Self {
        Self {
            next_number: AtomicU64::new(1),
            highest_keys: (0..count).map(|_| AtomicI64::new(0)).collect(),
        }
    }
}

/// The latest run of a key's values that one workspace has taken without another in between.
struct KeyRun {
    key: KeyId,
    /// The counter before the run, and after it.
    before: i64,
    after: i64,
}

/// What one workspace has taken.
pub(crate) struct Numbering {
    counters: Arc<Counters>,
    unused: Range<u64>,
    /// How many it reserved last. That doubles each time.
    reserved: u64,
    blocks: usize,
    key_runs: Vec<KeyRun>,
}

impl Numbering {
    pub(super) fn new(counters: Arc<Counters>) -> Self {
        Self {
            counters,
            unused: 0..0,
            reserved: 0,
            blocks: 0,
            key_runs: Vec::new(),
        }
    }

    /// A workspace that has taken many gets a block for each new page.
    #[inline(never)]
    pub(super) fn next_number(&mut self, begins_page: bool) -> NewNumber {
        if begins_page && self.reserved >= BLOCK {
            return NewNumber::Block(self.take_block());
        }
        if self.unused.is_empty() {
            self.reserved = (self.reserved * 2).clamp(FEWEST_RESERVED, MOST_RESERVED);
            let first = self.counters.next_number.fetch_add(self.reserved, Relaxed);
            self.unused = first..first + self.reserved;
        }
        let number = self.unused.start;
        self.unused.start += 1;
        NewNumber::Single(number)
    }

    fn take_block(&mut self) -> u64 {
        let after_block = |next: u64| Some(next.next_multiple_of(BLOCK) + BLOCK);
        let (Ok(next) | Err(next)) =
            self.counters
                .next_number
                .fetch_update(Relaxed, Relaxed, after_block);
        self.blocks += 1;
        next.next_multiple_of(BLOCK)
    }

    /// The ids that it has taken in blocks, which is about what it has created in bulk.
    pub(super) fn taken_in_blocks(&self) -> usize {
        self.blocks * BLOCK as usize
    }

    /// Hands back the ids that were not used.
    pub(crate) fn return_numbers(&mut self) {
        let Range { start, end } = std::mem::take(&mut self.unused);
        let _ = self
            .counters
            .next_number
            .compare_exchange(end, start, Relaxed, Relaxed);
    }

    /// The next value of an automatic key, unless there is none left.
    pub(super) fn next_key(&mut self, key: KeyId) -> Option<i64> {
        let highest = &self.counters.highest_keys[key as usize];
        let before = highest
            .fetch_update(Relaxed, Relaxed, |last| last.checked_add(1))
            .ok()?;
        let after = before + 1;
        match self.key_runs.iter_mut().find(|run| run.key == key) {
            Some(run) if run.after == before => run.after = after,
            Some(run) => *run = KeyRun { key, before, after },
            None => self.key_runs.push(KeyRun { key, before, after }),
        }
        Some(after)
    }

    /// Makes an automatic key go on above a value that an element has.
    #[inline]
    pub(super) fn skip_key(&self, key: KeyId, value: i64) {
        self.counters.highest_keys[key as usize].fetch_max(value, Relaxed);
    }

    /// Hands back the automatic keys of an attempt that will not commit.
    pub(crate) fn return_keys(&mut self) {
        for KeyRun { key, before, after } in self.key_runs.drain(..) {
            let highest = &self.counters.highest_keys[key as usize];
            let _ = highest.compare_exchange(after, before, Relaxed, Relaxed);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_go_back_only_as_far_as_nobody_else_has_taken_one() {
        let counters = Arc::new(Counters {
            next_number: AtomicU64::new(1),
            highest_keys: vec![AtomicI64::new(0)],
        });
        let mut aborting = Numbering::new(counters.clone());
        let mut other = Numbering::new(counters);
        assert_eq!(aborting.next_key(0), Some(1));
        assert_eq!(other.next_key(0), Some(2));
        assert_eq!(aborting.next_key(0), Some(3));
        assert_eq!(aborting.next_key(0), Some(4));

        aborting.return_keys();
        assert_eq!(other.next_key(0), Some(3));
    }
}
