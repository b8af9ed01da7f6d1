//! Transactions at one home: snapshots, validation, prepared and committed changes, the log and
//! recovery.
//!
//! Everything here is a state machine. Time comes in as an argument, and what must be stored goes
//! out as records.

mod backup;
mod bytes;
mod checkpoint;
mod drift;
mod embedded;
mod feed;
mod history;
mod journal;
mod ledger;
mod lock;
mod migrate;
mod proposal;
mod queue;
mod receipt;
mod record;
mod recovery;
mod storage;
mod stored_schema;

pub(crate) use checkpoint::Checkpoint;
pub(crate) use embedded::Embedded;
pub(crate) use feed::Position;
pub(crate) use journal::Done;
pub(crate) use ledger::{Admission, Ledger, Snapshot, Verdict};
pub(crate) use lock::{Claim, Turn};
pub(crate) use migrate::Upgrade;
pub(crate) use proposal::Proposal;
pub(crate) use queue::CallId;
pub(crate) use receipt::Receipt;
pub(crate) use recovery::{Opening, recover};
pub use storage::File;
pub(crate) use storage::{Batch, Fault, Storage};

/// Nanoseconds since 1970, from a hybrid logical clock.
pub(crate) type Timestamp = u64;

pub(crate) const fn span(duration: std::time::Duration) -> Timestamp {
    duration.as_nanos() as Timestamp
}
