//! What a call gives back: its rows, whether it applied, and what it cost.

use std::time::Duration;

use pleach_schema::Value;

use super::convert;
use crate::error::{Error, refuse};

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
    pub(crate) trace: Option<Value>,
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

    /// Whether more rows follow in a [`Stream`](crate::Stream). Only the last part has statistics
    /// and a timestamp.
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

    /// The rows as structs with a field for each column, as tuples or, if there is one column, as
    /// its values.
    ///
    /// An element is a map of its attributes, with `@id`, `@type` and `@home` beside them. A
    /// `Decimal`, a date and an enum value are strings.
    pub fn rows_as<T: serde::de::DeserializeOwned>(&self) -> Result<Vec<T>, Error> {
        let mut converted = Vec::with_capacity(self.rows.len());
        for row in &self.rows {
            let columns = self.columns.iter().map(String::as_str);
            match convert::from_row(columns, row) {
                Ok(row) => converted.push(row),
                Err(reason) => refuse!(
                    Argument,
                    "a row does not fit the type that was asked for: {reason}"
                ),
            }
        }
        Ok(converted)
    }

    /// What was recorded for [`Request::trace`](crate::Request::trace): a map of `messages`,
    /// `changes` and `steps`, as the manual describes it for HTTP.
    pub fn trace(&self) -> Option<&Value> {
        self.trace.as_ref()
    }

    /// What the call cost.
    pub fn stats(&self) -> &Stats {
        &self.stats
    }

    /// Its place in the order of all transactions: when it committed or, if it changed nothing, the
    /// moment that it read. A call that read under an exclusive lock and changed nothing has none.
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
