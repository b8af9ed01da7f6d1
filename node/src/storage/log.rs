//! Stores the ledger's records in groups, and a checkpoint part by part between them.

use std::iter::Peekable;
use std::sync::Arc;
use std::time::Duration;

use crate::error::{Code, Error};
use crate::limits;
use crate::runtime::node::Node;
use crate::txn::{Batch, Checkpoint, Fault, Storage};

/// How long records that nobody waits for stay unstored, and how long a full disk is left alone.
const LINGER: Duration = Duration::from_secs(1);
const PAUSE_AFTER_REFUSAL: Duration = Duration::from_millis(20);
/// The parts of a checkpoint that are stored at a time when no commit is waiting.
const IDLE_PARTS: usize = 4;

struct Log {
    storage: Box<dyn Storage>,
    checkpoint: Option<Peekable<Checkpoint>>,
    /// After a checkpoint has failed, the size that the log must reach before the next.
    next_try: u64,
}

impl Log {
    fn is_checkpoint_due(&self, is_closing: bool) -> bool {
        let crate::txn::Sizes { checkpoint, log } = self.storage.sizes();
        let bound = if is_closing {
            checkpoint / 8
        } else {
            checkpoint / 2
        };
        self.checkpoint.is_none() && log > bound.max(limits::LOG_BYTES).max(self.next_try)
    }

    fn write(&mut self, mut batch: Batch) -> Result<(), Fault> {
        if let Some(parts) = &mut self.checkpoint {
            batch.parts = parts
                .take(if batch.records.is_empty() {
                    IDLE_PARTS
                } else {
                    1
                })
                .collect();
            batch.ends_checkpoint = parts.peek().is_none();
        }
        let written = self.storage.write(&batch);
        match written {
            Ok(()) if batch.ends_checkpoint => (self.checkpoint, self.next_try) = (None, 0),
            Err(_) if self.checkpoint.take().is_some() => {
                self.next_try = self.storage.sizes().log + limits::LOG_BYTES
            }
            _ => {}
        }
        written
    }
}

impl Node {
    pub(crate) async fn drive_log(self: Arc<Self>, storage: Box<dyn Storage>) {
        let mut log = Some(Log {
            storage,
            checkpoint: None,
            next_try: 0,
        });
        while let Some(current) = log.take().filter(|_| !self.halted.has_happened()) {
            log = self.log_round(current).await;
        }
        self.log_closed.raise();
    }

    /// Gives the log back, unless it is closed or broken.
    async fn log_round(&self, mut log: Log) -> Option<Log> {
        let is_closing = self.ledger(|ledger| ledger.failure().is_some());
        if log.checkpoint.is_none()
            && !is_closing
            && !log.is_checkpoint_due(false)
            && !self.ledger(|ledger| ledger.is_awaited())
        {
            tokio::select! {
                biased;
                () = self.halted.wait() => return None,
                () = self.log_wanted.notified() => return Some(log),
                () = tokio::time::sleep(LINGER) => {}
            }
        }
        let batch = self.ledger(|ledger| {
            // A head that has failed to take a commit must not become a checkpoint.
            let is_sound = ledger
                .failure()
                .is_none_or(|failure| failure.cause() == Code::Stopping);
            let begins_checkpoint = is_sound && log.is_checkpoint_due(is_closing);
            log.checkpoint = log
                .checkpoint
                .take()
                .or_else(|| begins_checkpoint.then(|| ledger.checkpoint().peekable()));
            Batch {
                begins_checkpoint,
                records: ledger.unstored(),
                ..Batch::default()
            }
        });
        let count = batch.records.len();
        if count > 0 {
            self.may_panic("a panic in the log");
        }
        if count == 0 && log.checkpoint.is_none() {
            return if is_closing {
                self.blocking(move || drop(log)).await.and(None)
            } else {
                Some(log)
            };
        }
        let (log, written) = self
            .blocking(move || (log.write(batch), log))
            .await
            .map(|(written, log)| (log, written))?;
        match written {
            Ok(()) => self.update(|ledger| ledger.stored(count, self.wall())),
            Err(Fault::Refused(error)) => {
                tracing::warn!(application = self.name(), %error, "the log cannot be written");
                self.update(|ledger| {
                    ledger.not_stored(
                        count,
                        &error.reworded(Code::Storage, |it| format!("{}: {it}", self.name())),
                    )
                });
                tokio::time::sleep(PAUSE_AFTER_REFUSAL).await;
                return Some(log).filter(|_| !is_closing);
            }
            Err(Fault::Unknown(error)) => {
                tracing::error!(application = self.name(), %error, "the log has failed");
                let refusal = Error::new(
                    Code::Storage,
                    format!("{} has stopped, since {error}", self.name()),
                );
                let doubt = Error::new(
                    Code::OutcomeUnknown,
                    format!("the call may or may not have committed: {refusal}"),
                );
                self.update(|ledger| ledger.lost(refusal, &doubt));
                return None;
            }
        }
        Some(log)
    }

    /// In a simulation the disk takes no thread, and a tick of virtual time during which a crash
    /// can come.
    async fn blocking<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Option<T> {
        if self.environment.is_none() {
            return tokio::task::spawn_blocking(work).await.ok();
        }
        let result = work();
        tokio::time::sleep(Duration::from_micros(1)).await;
        Some(result)
    }
}
