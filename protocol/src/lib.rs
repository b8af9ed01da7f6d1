//! Wire messages and QUIC transport between pleach applications.
//!
//! Each request has a QUIC stream of its own, on a connection to the peer. Both sides prove that
//! they hold a key which the other has pinned; there is no mode without that. Nothing here knows
//! plans or storage.
//!
//! What is hidden from this documentation serves `pleach-node`, and may change in any release. The
//! messages on the wire do not.

mod codec;
mod endpoint;
mod error;
mod identity;
#[doc(hidden)]
pub mod limits;
mod link;
#[doc(hidden)]
pub mod message;
mod socket;
mod stream;
mod tls;

#[doc(hidden)]
pub use {
    codec::{Message, decode, encode},
    endpoint::Endpoint,
    error::Error,
    socket::Socket,
    stream::Stream,
};

pub use endpoint::Peer;
pub use identity::{Identity, KeyError, PublicKey};
