//! Transactions at one home: snapshots, validation, prepared and committed changes, the log and
//! recovery.
//!
//! Everything here is a state machine. Time comes in as an argument, and what must be stored goes
//! out as records.

mod ledger;
mod log;
mod recovery;

pub(crate) use ledger::feed::Position;
pub(crate) use ledger::journal::Done;
pub(crate) use ledger::lock::{Claim, Turn};
pub(crate) use ledger::proposal::Proposal;
pub(crate) use ledger::queue::CallId;
pub(crate) use ledger::{Admission, Ledger, Snapshot, Verdict};
pub(crate) use log::checkpoint::Checkpoint;
pub(crate) use log::embedded::Embedded;
pub(crate) use log::receipt::Receipt;
pub use log::storage::File;
pub(crate) use log::storage::{Batch, Fault, Storage};
pub(crate) use recovery::migrate::Upgrade;
pub(crate) use recovery::{Opening, recover};

/// Nanoseconds since 1970, from a hybrid logical clock.
pub(crate) type Timestamp = u64;

pub(crate) const fn span(duration: std::time::Duration) -> Timestamp {
    duration.as_nanos() as Timestamp
}
