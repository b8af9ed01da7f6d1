//! The task that stores the ledger's records, and a checkpoint part by part between them.
//!
//! Each round writes all the records that have queued up, with one sync. So the busier the
//! application is, the more commits share a sync. When the write returns, the ledger is told, and
//! the votes and commits among those records are durable.
//!
//! If it is unknown whether a write got through, the application stops. Going on could contradict
//! what a restart will find.

use std::iter::Peekable;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::sleep;

use super::SharedLedger;
use crate::error::Code;
use crate::limits;
use crate::txn::{Batch, Checkpoint, Fault, Ledger, Storage};

/// How long records that nobody waits for stay unstored.
const LINGER: Duration = Duration::from_secs(1);
/// How long a full disk is left alone.
const PAUSE_AFTER_REFUSAL: Duration = Duration::from_millis(20);
/// The parts of a checkpoint that are stored at a time when no commit is waiting.
const IDLE_PARTS: usize = 4;

struct Log {
    storage: Box<dyn Storage>,
    /// The rest of the checkpoint that is being written.
    checkpoint: Option<Peekable<Checkpoint>>,
    /// After a checkpoint has failed, the size that the log must reach before the next.
    next_try: u64,
    /// The ledger takes no more records.
    is_closing: bool,
}

impl Log {
    /// A checkpoint is written once the log is half its size, so each byte is copied a bounded
    /// number of times. At a stop it is written sooner, to make the next start quick.
    fn is_checkpoint_due(&self) -> bool {
        let sizes = self.storage.sizes();
        let share = if self.is_closing { 8 } else { 2 };
        let bound = (sizes.checkpoint / share)
            .max(limits::LOG_BYTES)
            .max(self.next_try);
        self.checkpoint.is_none() && sizes.log > bound
    }

    fn has_work(&self) -> bool {
        self.checkpoint.is_some() || self.is_closing || self.is_checkpoint_due()
    }

    /// Under the ledger's lock, so that a new checkpoint and the records fit together.
    fn next_batch(&mut self, ledger: &Ledger) -> Batch {
        // A head that has failed to take a commit must not become a checkpoint.
        let is_sound = ledger
            .failure()
            .is_none_or(|failure| failure.cause() == Code::Stopping);
        let begins_checkpoint = is_sound && self.is_checkpoint_due();
        if begins_checkpoint {
            self.checkpoint = Some(ledger.checkpoint().peekable());
        }
        Batch {
            begins_checkpoint,
            records: ledger.unstored(),
            ..Batch::default()
        }
    }

    /// Adds the next of the checkpoint to the batch, and blocks until that is stored.
    fn write(&mut self, mut batch: Batch) -> Result<(), Fault> {
        if let Some(parts) = &mut self.checkpoint {
            let count = if batch.records.is_empty() {
                IDLE_PARTS
            } else {
                1
            };
            batch.parts = parts.take(count).collect();
            batch.ends_checkpoint = parts.peek().is_none();
        }
        if let Err(fault) = self.storage.write(&batch) {
            if self.checkpoint.take().is_some() {
                self.next_try = self.storage.sizes().log + limits::LOG_BYTES;
            }
            return Err(fault);
        }
        if batch.ends_checkpoint {
            self.checkpoint = None;
            self.next_try = 0;
        }
        Ok(())
    }
}

impl SharedLedger {
    /// Starts the task. An application that keeps nothing has no storage, and needs none.
    pub(crate) fn start_log(self: &Arc<Self>, storage: Option<Box<dyn Storage>>) {
        match storage {
            // It watches for a halt by itself, so that it is never dropped in the middle of a write.
            Some(storage) => drop(tokio::spawn(self.clone().supervise_log(storage))),
            None => drop(self.log_closed.raise()),
        }
    }

    /// Without the task, every commit would wait for ever. So if it dies, the application stops.
    async fn supervise_log(self: Arc<Self>, storage: Box<dyn Storage>) {
        self.host
            .survive("the log's driver", self.drive_log(storage))
            .await;
        if !self.host.halted.has_happened() {
            self.update(|ledger| {
                if ledger.failure().is_none() {
                    self.give_up(ledger, "the task that stores its commits has died");
                }
            });
        }
        self.log_closed.raise();
    }

    /// Returns when the log is closed or broken, or the application halts.
    async fn drive_log(&self, storage: Box<dyn Storage>) {
        let host = &self.host;
        let mut log = Log {
            storage,
            checkpoint: None,
            next_try: 0,
            is_closing: false,
        };
        while !host.halted.has_happened() {
            log.is_closing = self.with(|ledger| ledger.failure().is_some());
            if !log.has_work() && !self.with(|ledger| ledger.is_awaited()) {
                tokio::select! {
                    biased;
                    () = host.halted.wait() => return,
                    () = self.log_wanted.notified() => continue,
                    () = sleep(LINGER) => {}
                }
            }

            let batch = self.with(|ledger| log.next_batch(ledger));
            let count = batch.records.len();
            if count > 0 {
                host.may_panic("a panic in the log");
            } else if log.checkpoint.is_none() {
                if !log.is_closing {
                    continue;
                }
                // Closing the storage writes too.
                host.blocking(move || drop(log)).await;
                return;
            }

            let write = move || (log.write(batch), log);
            let Some((written, returned)) = host.blocking(write).await else {
                return;
            };
            log = returned;

            let application = host.name();
            match written {
                Ok(()) => self.update(|ledger| ledger.stored(count, host.wall())),
                Err(Fault::Refused(error)) => {
                    tracing::warn!(application, %error, "the log cannot be written");
                    let error = error
                        .recoded(Code::Storage)
                        .prefixed(format!("{application}: "));
                    self.update(|ledger| ledger.not_stored(count, &error));
                    sleep(PAUSE_AFTER_REFUSAL).await;
                    if log.is_closing {
                        return;
                    }
                }
                Err(Fault::Unknown(error)) => {
                    tracing::error!(application, %error, "the log has failed");
                    self.update(|ledger| self.lose_track(ledger, &error.to_string()));
                    return;
                }
            }
        }
    }
}
