//! What can be asked of an application, and what it answers.

pub mod json;
pub mod operations;
pub mod streaming;
pub mod tuning;
