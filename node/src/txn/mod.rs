//! Transactions at one home: snapshots, validation, prepared and committed changes, the log and
//! recovery.
//!
//! - `ledger` is the state in memory. It orders transactions, and decides which may commit.
//! - `log` is the disk format, and the trait for the places where that is kept.
//! - `recovery` makes a ledger from what is stored.
//!
//! Nothing here waits, and nothing reads a clock or a socket. Time comes in as an argument, and
//! what must be stored goes out as records.

mod ledger;
mod log;
mod recovery;

pub(crate) use ledger::Ledger;
pub(crate) use ledger::admission::Admission;
pub(crate) use ledger::feed::{Following, Position};
pub(crate) use ledger::held::Doubt;
pub(crate) use ledger::journal::OnStored;
pub(crate) use ledger::lock::{Claim, Turn};
pub(crate) use ledger::proposal::Proposal;
pub(crate) use ledger::queue::CallId;
pub(crate) use ledger::snapshot::{Snapshot, Verdict};
pub(crate) use log::checkpoint::Checkpoint;
#[cfg(feature = "postgres")]
pub(crate) use log::contents::{Contents, Extent, Piece};
pub(crate) use log::embedded::Embedded;
pub(crate) use log::receipt::{KeyedReceipt, Receipt};
pub(crate) use log::record::{Participants, Voter};
pub use log::storage::File;
pub(crate) use log::storage::{Batch, Fault, Storage};
#[cfg(feature = "postgres")]
pub(crate) use log::storage::{Series, Sizes, Visit};
pub(crate) use recovery::migrate::{Rename, Upgrade};
pub(crate) use recovery::{Opening, recover};

/// Nanoseconds since 1970, from a hybrid logical clock: one that follows the wall clock, never
/// goes back, and jumps ahead to any later timestamp that it sees.
pub(crate) type Timestamp = u64;

/// A duration in the unit of timestamps.
pub(crate) const fn nanos(duration: std::time::Duration) -> Timestamp {
    duration.as_nanos() as Timestamp
}
