//! The bounds that the transport keeps.

use std::time::Duration;

/// The largest frame, without its four bytes of length.
pub const FRAME_BYTES: usize = 8 << 20;
/// The most requests that one peer may have open at a time.
pub const STREAMS_PER_PEER: u32 = 4096;
/// A connection over which nothing arrives for this long is given up.
pub const SILENCE: Duration = Duration::from_secs(5);
