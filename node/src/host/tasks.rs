//! Background tasks. None ends unnoticed, and none outlives its application.
//!
//! A panic in a task that must always run is logged, and the task starts again.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;

use super::Host;
use crate::interrupt;

const PAUSE_BEFORE_RESTART: Duration = Duration::from_secs(1);

impl Host {
    /// Runs a task until it ends or the application halts.
    pub(crate) fn spawn(self: &Arc<Self>, task: impl Future<Output = ()> + Send + 'static) {
        // A call's future may be dropped after its runtime is gone.
        let Ok(runtime) = tokio::runtime::Handle::try_current() else {
            return;
        };
        let host = self.clone();
        runtime.spawn(async move {
            tokio::select! {
                biased;
                () = host.halted.wait() => {}
                _ = host.survive("a task", task) => {}
            }
        });
    }

    /// The same for a task of a room, which is started again whenever it panics.
    pub(crate) fn keep_running<Room, Task>(
        self: &Arc<Self>,
        name: &'static str,
        room: &Arc<Room>,
        task: impl Fn(Arc<Room>) -> Task + Send + Sync + 'static,
    ) where
        Room: ?Sized + Send + Sync + 'static,
        Task: Future<Output = ()> + Send,
    {
        let host = self.clone();
        let room = room.clone();
        self.spawn(async move {
            while !host.survive(name, task(room.clone())).await {
                tokio::time::sleep(PAUSE_BEFORE_RESTART).await;
            }
        });
    }

    /// Returns whether the task has come to its end, and not to a panic.
    pub(crate) async fn survive(&self, name: &str, task: impl Future<Output = ()>) -> bool {
        let Err(payload) = AssertUnwindSafe(task).catch_unwind().await else {
            return true;
        };
        let application = self.name();
        let cause = interrupt::panic_message(&*payload);
        tracing::error!(
            application,
            task = name,
            cause,
            "a background task has died"
        );
        false
    }

    /// Lets other tasks run, timers among them.
    pub(crate) async fn yield_now(&self) {
        if self.is_simulated() {
            // Virtual time only passes while a task sleeps.
            tokio::time::sleep(Duration::from_micros(1)).await;
        } else {
            tokio::task::yield_now().await;
        }
    }

    /// Runs work that blocks its thread. Nothing if it has panicked.
    pub(crate) async fn blocking<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Option<T> {
        if !self.is_simulated() {
            return tokio::task::spawn_blocking(work).await.ok();
        }
        // A simulation has no threads. The work takes a tick, during which a crash can come.
        let result = work();
        self.yield_now().await;
        Some(result)
    }
}
