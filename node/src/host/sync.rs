//! How tasks wait for each other.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Mutex, MutexGuard, PoisonError};

use tokio::sync::Notify;
use tokio::sync::futures::Notified;

/// Takes a lock under which a panic can leave nothing half done that matters more than going on.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Wakes all who wait for some state to change.
#[derive(Default)]
pub(crate) struct Signal(Notify);

impl Signal {
    pub(crate) fn send(&self) {
        self.0.notify_waiters();
    }

    /// Resolves at the first signal after this call, even if it is awaited later. So it must be
    /// called before the look at the state.
    pub(crate) fn next(&self) -> Notified<'_> {
        self.0.notified()
    }

    /// Asks again after every signal, until there is an answer.
    pub(crate) async fn until<T>(&self, mut answer: impl FnMut() -> Option<T>) -> T {
        loop {
            let changed = self.next();
            if let Some(answer) = answer() {
                return answer;
            }
            changed.await;
        }
    }
}

/// Something that happens once, and can be waited for.
#[derive(Default)]
pub(crate) struct Event {
    has_happened: AtomicBool,
    signal: Signal,
}

impl Event {
    /// Returns whether this was the first time.
    pub(crate) fn raise(&self) -> bool {
        let is_first = !self.has_happened.swap(true, SeqCst);
        self.signal.send();
        is_first
    }

    pub(crate) fn has_happened(&self) -> bool {
        self.has_happened.load(SeqCst)
    }

    pub(crate) async fn wait(&self) {
        let raised = self.signal.next();
        if !self.has_happened() {
            raised.await;
        }
    }
}
