//! The instructions that search, and those that hold rows.

pub(super) mod count;
pub(super) mod group;
pub(super) mod memo;
pub(super) mod neighbours;
pub(super) mod search;
pub(super) mod table;
pub(super) mod walk;
