//! What the tests share.

mod project;

pub use project::{Project, TODAY, eventually, free_address, outside_data, post, skip};
