//! What is given to a transaction, and what it gives back.

use std::time::Duration;

use pleach_planner::Strategy;
use pleach_schema::Value;
use tokio::time::Instant;

use crate::error::Result;
use crate::home::Run;
use crate::limits;
use crate::model::{Stats, Trace};
use crate::txn::{KeyedReceipt, Timestamp};

/// The body of a transaction: a client's call, or some housekeeping. It may be run several times,
/// so it must have no effect outside its run.
pub(crate) trait Job: Sync {
    type Output: Send;

    fn attempt(&self, run: &mut Run) -> impl Future<Output = Result<Self::Output>> + Send;

    /// What a job that has not applied has written is thrown away.
    fn has_applied(_output: &Self::Output) -> bool {
        true
    }

    /// What is to be stored with the commit, for a request with an idempotency key.
    fn receipt(&self, _output: &Self::Output, _effect: Effect) -> Option<KeyedReceipt> {
        None
    }

    /// It cannot once its client has had some of its rows.
    fn can_start_again(&self) -> bool {
        true
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Options {
    pub(crate) writes: bool,
    pub(crate) dry_run: bool,
    pub(crate) strategy: Strategy,
    /// When its time began to run.
    pub(crate) start: Instant,
    pub(crate) timeout: Duration,
    /// For how much of that time it tries to reach a peer that is down.
    pub(crate) patience: Duration,
    pub(crate) seed: Option<u64>,
    pub(crate) trace: Option<Trace>,
}

impl Options {
    /// For a reader that starts now.
    pub(crate) fn reading() -> Self {
        Self {
            writes: false,
            dry_run: false,
            strategy: Strategy::default(),
            start: Instant::now(),
            timeout: limits::DEFAULT_TIMEOUT,
            patience: limits::PATIENCE,
            seed: None,
            trace: None,
        }
    }

    pub(crate) fn writing() -> Self {
        Self {
            writes: true,
            ..Self::reading()
        }
    }

    /// It may take this long, also in waiting for a peer.
    pub(crate) fn within(self, timeout: Duration) -> Self {
        Self {
            timeout,
            patience: timeout,
            ..self
        }
    }

    pub(crate) fn deadline(&self) -> Instant {
        self.start + self.timeout
    }
}

/// What a transaction has done to the data.
#[derive(Clone, Copy)]
pub(crate) struct Effect {
    pub(crate) has_writes: bool,
    /// When it committed or, until then and if it has no writes, the moment that it has read.
    pub(crate) timestamp: Option<Timestamp>,
}

impl Effect {
    /// A call that only stores its receipt keeps the timestamp at which it read.
    pub(crate) fn note_commit(&mut self, at: Timestamp) {
        if self.has_writes {
            self.timestamp = Some(at);
        }
    }
}

/// A transaction that has ended without an error.
pub(crate) struct Finished<T> {
    pub(crate) output: T,
    pub(crate) effect: Effect,
    pub(crate) stats: Stats,
    pub(crate) trace: Option<Value>,
}
