//! Keeps in step with peers.

pub(crate) mod agreement;
pub(crate) mod references;
pub(crate) mod statistics;
pub(crate) mod sweep;
