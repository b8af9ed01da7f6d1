//! Wire messages and QUIC transport between pleach applications.
//!
//! Each request has a QUIC stream of its own, on one connection per peer. Both sides prove that they hold a key
//! which the other has pinned; there is no mode without that. Nothing here knows plans or storage.

mod codec;
mod endpoint;
mod error;
mod identity;
pub mod limits;
pub mod message;
mod socket;
mod stream;
mod tls;

pub use codec::{Message, decode, encode};
pub use endpoint::{Endpoint, Peer};
pub use error::Error;
pub use identity::{Identity, KeyError, PublicKey};
pub use socket::Socket;
pub use stream::Stream;
