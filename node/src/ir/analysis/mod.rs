//! Questions about the core form.

pub(super) mod effects;
pub(super) mod homes;
pub(super) mod recursion;
