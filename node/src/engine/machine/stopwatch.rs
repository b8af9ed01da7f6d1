//! Gives the time of a measured call to the steps of its plan.
//!
//! The clock is only read when the next instruction belongs to another step. It goes on while the
//! machine pauses, so a step's time includes its waits.

use std::sync::Arc;

use crate::engine::instruction::Gauge;

pub(super) struct Stopwatch {
    /// In nanoseconds.
    clock: fn() -> u64,
    /// The gauge that the time since then belongs to.
    running: Option<Arc<Gauge>>,
    since: u64,
}

impl Stopwatch {
    pub(super) fn start(clock: fn() -> u64) -> Self {
        Self {
            clock,
            running: None,
            since: clock(),
        }
    }

    #[cold]
    pub(super) fn switch_to(&mut self, next: Option<&Arc<Gauge>>) {
        if self.running.as_ref().map(Arc::as_ptr) == next.map(Arc::as_ptr) {
            return;
        }
        let now = (self.clock)();
        if let Some(gauge) = &self.running {
            gauge.add(|it| &it.nanos, (now - self.since) as usize);
        }
        self.running = next.cloned();
        self.since = now;
    }
}
