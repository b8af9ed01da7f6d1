//! The ledger, and its way to the disk.

pub(crate) mod lease;
pub(crate) mod log;
