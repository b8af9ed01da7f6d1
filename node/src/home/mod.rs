//! Runs work on the data.

pub(crate) mod compaction;
pub(crate) mod constraints;
pub(crate) mod results;
pub(crate) mod run;
pub(crate) mod steps;
pub(crate) mod trace;
