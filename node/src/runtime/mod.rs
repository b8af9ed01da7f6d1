//! Start and stop.

pub(crate) mod node;
pub(crate) mod opening;
