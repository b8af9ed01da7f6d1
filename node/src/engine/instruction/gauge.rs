//! What one step of a plan has really done.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

/// The instructions of the step add to it while they run, and `explain` reads it afterwards.
#[derive(Debug, Default)]
pub(crate) struct Gauge {
    pub(crate) rows: AtomicU64,
    /// With the waits for other homes.
    pub(crate) nanos: AtomicU64,
    /// For a block: its parameter and result rows, and the bytes of its messages.
    pub(crate) sent: AtomicU64,
    pub(crate) received: AtomicU64,
    pub(crate) bytes: AtomicU64,
}

impl Gauge {
    /// Adds to the field that `reading` picks.
    pub(crate) fn add(&self, reading: fn(&Self) -> &AtomicU64, amount: usize) {
        reading(self).fetch_add(amount as u64, Relaxed);
    }
}
