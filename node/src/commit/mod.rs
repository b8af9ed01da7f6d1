//! Two-phase commit.

pub(crate) mod coordinating;
pub(crate) mod decisions;
pub(crate) mod retry;
pub(crate) mod serving;
