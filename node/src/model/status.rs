//! How an application is doing.

use std::time::Duration;

/// An application at one moment.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Status {
    /// For each of its own types, how many elements have exactly that type.
    pub counts: Vec<(String, u64)>,
    /// Its peers.
    pub peers: Vec<PeerStatus>,
    /// Transactions that it has voted for, and whose outcome it has not heard.
    pub in_doubt: Vec<InDoubt>,
    /// Commits that it has not yet been able to tell every home.
    pub undelivered: usize,
    /// Attempts that span applications and have a workspace here.
    pub workspaces: usize,
    /// A large or contended call keeps others from some of the data, or waits for its turn.
    pub is_locked: bool,
}

/// A peer, as one application sees it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PeerStatus {
    /// Its name.
    pub name: String,
    /// Where it is looked for.
    pub address: String,
    /// As measured, if there is a connection.
    pub round_trip_time: Option<Duration>,
    /// Why the last attempt to reach it failed, if it did.
    pub problem: Option<String>,
    /// The reference nodes that are held for its elements.
    pub references: u64,
    /// The elements here to which it refers.
    pub referred: u64,
    /// Where its interface is not as expected, each in a sentence.
    pub mismatches: Vec<String>,
}

/// A prepared transaction. What it read and wrote is held until its outcome is known.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct InDoubt {
    /// Its name for [`Application::resolve`](crate::Application::resolve).
    pub id: String,
    /// The application that must tell the outcome.
    pub waits_for: String,
    /// How long ago the vote was given.
    pub age: Duration,
}
