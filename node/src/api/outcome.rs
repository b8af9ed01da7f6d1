//! What a call gives back.

use std::time::Duration;

use pleach_schema::Value;

/// The result of a call that ended without an error.
#[derive(Clone, Debug, Default)]
pub struct Outcome {
    pub(crate) applied: bool,
    pub(crate) columns: Vec<String>,
    pub(crate) rows: Vec<Vec<Value>>,
    pub(crate) stats: Stats,
    pub(crate) timestamp: Option<u64>,
    pub(crate) has_writes: bool,
    pub(crate) is_partial: bool,
}

impl Outcome {
    /// False if a rule had no match or a program failed. Then nothing has changed.
    pub fn applied(&self) -> bool {
        self.applied
    }

    /// Whether it wrote anything, in any application. After a dry run, whether it would have.
    pub fn wrote(&self) -> bool {
        self.has_writes
    }

    /// Whether more rows follow in a [`Stream`](crate::Stream). Only the last part has statistics and a timestamp.
    pub fn is_partial(&self) -> bool {
        self.is_partial
    }

    /// The names of the columns.
    pub fn columns(&self) -> &[String] {
        &self.columns
    }

    /// The rows, each with a value for each column.
    pub fn rows(&self) -> &[Vec<Value>] {
        &self.rows
    }

    /// What the call cost.
    pub fn stats(&self) -> &Stats {
        &self.stats
    }

    /// Its place in the order of all transactions: when it committed or, if it changed nothing, the moment that it
    /// read. A call that read under an exclusive lock and changed nothing has none.
    pub fn timestamp(&self) -> Option<u64> {
        self.timestamp
    }
}

/// What a call cost, over all its attempts.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// The waits for a peer, one after another, before the answer was ready.
    pub round_trips: u64,
    /// The requests and answers of those waits.
    pub messages: u64,
    /// Their size.
    pub bytes: u64,
    /// The attempts that were given up and made again.
    pub retries: u64,
    /// The time inside the application.
    pub elapsed: Duration,
}
