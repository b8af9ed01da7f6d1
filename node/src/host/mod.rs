//! What the process gives an application.

pub(crate) mod environment;
pub(crate) mod supervision;
