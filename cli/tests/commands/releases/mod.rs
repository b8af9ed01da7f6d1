//! Today's binary with what a released one has written, and with that binary as its peer.

mod released;
mod stored_tables;
