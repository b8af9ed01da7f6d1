//! The containers that a graph is made of. All are cheap to clone, and clones share their memory.

pub(super) mod bitmap;
pub(super) mod column;
pub(super) mod hash_index;
pub(super) mod ordered_index;
pub(super) mod paged;
