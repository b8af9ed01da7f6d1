//! Numbers that are handed out across transactions, so that two creators never conflict.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI64, AtomicU64};

use crate::store::BLOCK;

/// The most ids that a workspace reserves at a time.
const MOST_RESERVED: u64 = 4096;

pub(crate) struct Counters {
    pub(crate) next_number: AtomicU64,
    /// For each key, the highest value so far.
    pub(crate) highest_keys: Vec<AtomicI64>,
}

/// The ids that one workspace has taken.
#[derive(Default)]
pub(in crate::engine) struct Reservation {
    unused: Range<u64>,
    size: u64,
    pub(in crate::engine) blocks: usize,
}

impl Reservation {
    /// A workspace that has taken many gets a block for each new page. Returns whether the number
    /// begins one.
    #[inline(never)]
    pub(in crate::engine) fn take(
        &mut self,
        counters: &Counters,
        begins_page: bool,
    ) -> (u64, bool) {
        if begins_page && self.size >= BLOCK {
            let after = |next: u64| Some(next.next_multiple_of(BLOCK) + BLOCK);
            let (Ok(next) | Err(next)) = counters.next_number.fetch_update(Relaxed, Relaxed, after);
            self.blocks += 1;
            return (next.next_multiple_of(BLOCK), true);
        }
        if self.unused.is_empty() {
            self.size = (self.size * 2).clamp(4, MOST_RESERVED);
            let first = counters.next_number.fetch_add(self.size, Relaxed);
            self.unused = first..first + self.size;
        }
        self.unused.start += 1;
        (self.unused.start - 1, false)
    }

    /// Hands back the ids that were not used, if nobody has reserved any since.
    pub(in crate::engine) fn give_back(&mut self, counters: &Counters) {
        let Range { start, end } = std::mem::take(&mut self.unused);
        let _ = counters
            .next_number
            .compare_exchange(end, start, Relaxed, Relaxed);
    }
}
