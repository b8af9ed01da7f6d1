//! No task of an application ends unnoticed, and no panic takes more with it than it must.
//!
//! A panic in a call fails that call. One in a task that must always run is logged, and the task
//! starts again. Only where the data's state is then unknown, in the ledger or the log's driver,
//! does the application stop.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use futures_util::FutureExt;
use tokio::time::Instant;

use crate::error::{Code, Error, Result};
use crate::interrupt::{self, Bounds, Interruption};
use crate::runtime::node::Node;
use crate::txn::{Ledger, Storage};

const PAUSE_BEFORE_RESTART: Duration = Duration::from_secs(1);

impl Node {
    /// Runs a task until it ends or the application halts.
    pub(crate) fn spawn(self: &Arc<Self>, task: impl Future<Output = ()> + Send + 'static) {
        let node = self.clone();
        // A call's future may be dropped after its runtime is gone.
        let Ok(runtime) = tokio::runtime::Handle::try_current() else {
            return;
        };
        runtime.spawn(async move {
            tokio::select! {
                biased;
                () = node.halted.wait() => {}
                _ = node.survive("a task", task) => {}
            }
        });
    }

    /// The same, and starts it again whenever it panics.
    pub(crate) fn keep_running<F: Future<Output = ()> + Send>(
        self: &Arc<Self>,
        name: &'static str,
        task: impl Fn(Arc<Self>) -> F + Send + Sync + 'static,
    ) {
        let node = self.clone();
        self.spawn(async move {
            while !node.survive(name, task(node.clone())).await {
                tokio::time::sleep(PAUSE_BEFORE_RESTART).await;
            }
        });
    }

    /// Returns whether the task has come to its end.
    async fn survive(&self, name: &str, task: impl Future<Output = ()>) -> bool {
        let Err(payload) = AssertUnwindSafe(task).catch_unwind().await else {
            return true;
        };
        let cause = interrupt::panic_message(&*payload);
        tracing::error!(
            application = self.name(),
            task = name,
            cause,
            "a background task has died"
        );
        false
    }

    /// Without its driver, every commit would wait for ever.
    pub(crate) async fn supervise_log(self: Arc<Self>, storage: Box<dyn Storage>) {
        self.survive("the log's driver", self.clone().drive_log(storage))
            .await;
        if !self.halted.has_happened() {
            self.update(|ledger| {
                if ledger.failure().is_none() {
                    self.give_up(ledger, "the task that stores its commits has died");
                }
            });
        }
        self.log_closed.raise();
    }

    /// Stops serving, since only a restart can tell what has been committed.
    pub(crate) fn give_up(&self, ledger: &mut Ledger, why: &str) {
        tracing::error!(
            application = self.name(),
            why,
            "the application cannot go on"
        );
        let refusal = Error::new(
            Code::Storage,
            format!("{} has stopped, since {why}", self.name()),
        );
        let doubt = Error::new(
            Code::OutcomeUnknown,
            format!("the call may or may not have committed: {refusal}"),
        );
        ledger.lost(refusal, &doubt);
    }

    /// Runs a call's work here, within its deadline and its memory.
    pub(crate) async fn within<T>(
        &self,
        deadline: Instant,
        is_abandoned: Option<Arc<AtomicBool>>,
        work: impl Future<Output = Result<T>>,
    ) -> Result<Result<T>, Interruption> {
        let bounds = Bounds {
            deadline: self.environment.is_none().then(|| deadline.into_std()),
            is_abandoned,
            budget: self.budget.clone(),
            call_bytes: self.call_bytes,
        };
        interrupt::within(bounds, work).await
    }

    /// A peer does not know when the call started.
    pub(crate) fn interruption_error(
        &self,
        interruption: Interruption,
        start: Option<Instant>,
    ) -> Error {
        match interruption {
            Interruption::Deadline => self.timeout_error(start, None, None),
            Interruption::Abandoned => Error::fixed(Code::Conflict, "its caller has gone"),
            Interruption::Panic(cause) => {
                tracing::error!(application = self.name(), cause, "a call has panicked");
                Error::internal(&cause)
            }
        }
    }

    /// For tests: panics if that is planted here.
    pub(crate) fn may_panic(&self, place: &str) {
        assert!(!self.has_bug(place), "{place}");
    }
}
