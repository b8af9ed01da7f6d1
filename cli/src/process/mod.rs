//! What concerns the process as a whole, whichever command it runs.

pub mod allocator;
pub mod logging;
pub mod signals;
