//! A client's request.

pub(crate) mod admission;
pub(crate) mod explain;
