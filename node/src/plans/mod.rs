//! Compiled plans.

pub(crate) mod arguments;
pub(crate) mod cache;
pub(crate) mod interfaces;
