//! Steps and rows on their way between homes.
//!
//! | File | Its job |
//! |---|---|
//! | `network` | the connections, and requests that have one answer |
//! | `exchange` | which of a session's waiting steps leave when |
//! | `message` | one request of steps to one home, and its answer |
//! | `tables` | steps for the application's own tables |
//! | `delegation` | the message that hands the decision on |
//! | `traffic` | what a call's messages have cost |
//! | `statistics` | what a peer has published of its data, for the planner |
//! | `caller` | the other end: a peer whose request is being served |
//! | `errors` | what a peer is told of an error, and what is made of a peer's |
//! | `wire`, `framing` | values to cells, and cells to frames |
//!
//! This room carries steps, and does not run them or decide on their votes. It trusts nothing that
//! arrives: a peer may be of another release, or have another interface than was expected.

mod caller;
mod delegation;
mod errors;
mod exchange;
mod framing;
mod message;
mod network;
mod statistics;
mod tables;
mod traffic;
pub(crate) mod wire;

pub(crate) use caller::{Caller, Parameters};
pub(crate) use delegation::Verdict;
pub(crate) use errors::refusal;
pub(crate) use exchange::{Description, Exchange, Votes};
pub(crate) use network::Network;
pub(crate) use statistics::read_statistics;
pub(crate) use traffic::Traffic;
