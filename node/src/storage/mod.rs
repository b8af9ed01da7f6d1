//! The ledger as all tasks share it, and its way to the disk.
//!
//! `txn` decides what is stored, and this room stores it: `log` is the task that writes the
//! ledger's records, `folder` opens the files, and `lease` decides which process has data that
//! several could reach.
//!
//! The ledger is behind one mutex. Nothing may wait, run long or be interrupted while it is held.
//! It is taken after a session's lock, and never before.

mod folder;
pub(crate) mod lease;
mod log;

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::{Arc, Mutex, MutexGuard};

use tokio::sync::futures::Notified;
use tokio::sync::{Notify, oneshot};

pub(crate) use folder::open_folder;

use self::lease::{LEASE_LOST, Lease};
use crate::error::{Code, Error, Result, refuse_publicly};
use crate::host::{Event, Host, Signal};
use crate::store::Graph;
use crate::txn::{Ledger, OnStored, Timestamp};

pub(crate) struct SharedLedger {
    host: Arc<Host>,
    ledger: Mutex<Ledger>,
    /// Only if other processes can reach the same data.
    lease: Option<Arc<Lease>>,
    /// Sent after anything for which a task may be waiting.
    changed: Signal,
    log_wanted: Notify,
    log_closed: Event,
    /// How often the data has changed enough for new plans and statistics.
    drifts: AtomicU64,
    pub(crate) drifted: Signal,
}

/// A callback for the ledger, and the wait for it.
pub(crate) fn completion() -> (
    OnStored,
    impl Future<Output = Result<Timestamp>> + Send + 'static,
) {
    let (sender, receiver) = oneshot::channel();
    let on_stored = Box::new(move |outcome| drop(sender.send(outcome)));
    let stored = async move {
        receiver.await.unwrap_or_else(|_| {
            let message = "the application halted while the call was being stored";
            Err(Error::new(Code::OutcomeUnknown, message))
        })
    };
    (on_stored, stored)
}

impl SharedLedger {
    pub(crate) fn new(host: Arc<Host>, mut ledger: Ledger, lease: Option<Arc<Lease>>) -> Arc<Self> {
        ledger.set_budget(host.limits.budget.clone());
        Arc::new(Self {
            host,
            ledger: Mutex::new(ledger),
            lease,
            changed: Signal::default(),
            log_wanted: Notify::new(),
            log_closed: Event::default(),
            drifts: AtomicU64::new(0),
            drifted: Signal::default(),
        })
    }

    /// Uses the ledger in a way that no other task waits for.
    pub(crate) fn with<T>(&self, work: impl FnOnce(&mut Ledger) -> T) -> T {
        let mut ledger = self.lock();
        let result = work(&mut ledger);
        if ledger.is_awaited() {
            self.log_wanted.notify_one();
        }
        if ledger.drift.take() {
            self.drifts.fetch_add(1, Release);
            self.drifted.send();
        }
        result
    }

    /// Changes the ledger, and wakes those who wait for it.
    pub(crate) fn update<T>(&self, work: impl FnOnce(&mut Ledger) -> T) -> T {
        let result = self.with(work);
        self.signal();
        result
    }

    fn lock(&self) -> MutexGuard<'_, Ledger> {
        self.ledger.lock().unwrap_or_else(|poisoned| {
            self.ledger.clear_poison();
            let mut ledger = poisoned.into_inner();
            self.give_up(
                &mut ledger,
                "a panic has left its transactions in an unknown state",
            );
            self.signal();
            ledger
        })
    }

    pub(crate) fn signal(&self) {
        self.changed.send();
    }

    /// Resolves at the first change after this call.
    pub(crate) fn changed(&self) -> Notified<'_> {
        self.changed.next()
    }

    /// Asks again after every change, until there is an answer.
    pub(crate) async fn until<T>(&self, answer: impl FnMut() -> Option<T>) -> T {
        self.changed.until(answer).await
    }

    pub(crate) fn head(&self) -> Arc<Graph> {
        self.with(|ledger| ledger.head.clone())
    }

    /// A timestamp at or after all that has been committed here.
    pub(crate) fn now(&self) -> Timestamp {
        self.with(|ledger| ledger.now(self.host.wall()))
    }

    /// See [`Ledger::observe`].
    pub(crate) fn observe(&self, seen: Timestamp, peer: &str) -> Result<()> {
        self.with(|ledger| ledger.observe(seen, self.host.wall(), peer))
    }

    pub(crate) fn drifts(&self) -> u64 {
        self.drifts.load(Acquire)
    }

    /// Waits until no crash can make this home vote at or below a timestamp that it serves.
    pub(crate) async fn secure_clock(&self, read_at: Timestamp) -> Result<()> {
        if self.host.has_bug("no clock ceiling") {
            return Ok(());
        }
        while !self.with(|ledger| ledger.may_serve(read_at)) {
            let (on_stored, stored) = completion();
            self.with(|ledger| ledger.raise_ceiling(read_at, Some(on_stored)));
            // Whatever has become of that record, the call has not committed.
            stored.await.map_err(|error| error.recoded(Code::Storage))?;
        }
        Ok(())
    }

    /// Without its lease, another process may have taken over and committed more.
    pub(crate) fn check_lease(&self) -> Result<()> {
        if let Some(lease) = &self.lease
            && !lease.holds()
            && !self.host.has_bug("no lease check")
        {
            let name = self.host.own_name();
            refuse_publicly!(
                Unreachable,
                "{} has lost touch with its data in PostgreSQL",
                name
            );
        }
        Ok(())
    }

    /// Why shared storage cannot be counted on now. Nothing if it can, or if there is none.
    pub(crate) fn trouble(&self) -> Option<String> {
        self.lease.as_ref()?.trouble()
    }

    /// Closes the ledger if the lease is lost.
    pub(crate) async fn watch_lease(self: Arc<Self>) {
        if let Some(lease) = &self.lease {
            lease.lost.wait().await;
            self.update(|ledger| ledger.close(self.stopped_error(LEASE_LOST)));
        }
    }

    /// Returns once nothing more can be stored, for any other reason than an orderly stop.
    pub(crate) async fn failure(&self) -> Error {
        self.until(|| {
            let failure = self.with(|ledger| ledger.failure().cloned());
            failure.filter(|error| error.cause() != Code::Stopping)
        })
        .await
    }

    /// From now on, storage that is away is not waited for long.
    pub(crate) fn expect_closing(&self) {
        if let Some(lease) = &self.lease {
            lease.closing.raise();
        }
    }

    /// Refuses all further work, and returns once the rest of the log is stored.
    pub(crate) async fn close(&self) {
        self.update(|ledger| ledger.close(self.host.stopping_error()));
        self.log_wanted.notify_one();
        self.log_closed.wait().await;
    }

    fn give_up(&self, ledger: &mut Ledger, why: &str) {
        tracing::error!(
            application = self.host.name(),
            why,
            "the application cannot go on"
        );
        self.lose_track(ledger, why);
    }

    /// Stops serving, since only a restart can tell what has been committed.
    fn lose_track(&self, ledger: &mut Ledger, why: &str) {
        let refusal = self.stopped_error(why);
        let message = format!("the call may or may not have committed: {refusal}");
        ledger.lost(refusal, &Error::new(Code::OutcomeUnknown, message));
    }

    fn stopped_error(&self, why: &str) -> Error {
        Error::new(
            Code::Storage,
            format!("{} has stopped, since {why}", self.host.name()),
        )
    }
}
