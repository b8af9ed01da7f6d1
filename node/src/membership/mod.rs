//! Keeps this application in step with its peers.
//!
//! An edge to another home's element ends at a *reference node* here, and that home records this
//! application as a *referrer* of the element. Transactions change the two records together. This
//! room mends them when something else has come between, and tidies them up:
//!
//! | File | Its job |
//! |---|---|
//! | `greeting` | meets each peer, and learns its epoch, its interface and its statistics |
//! | `references` | releases the unused, and reconciles all after a loss of data |
//! | `agreement` | notices a loss of data that neither side knows of |
//! | `sweep` | removes edges to rows that are gone from a peer's tables |
//!
//! Whatever it changes, it changes in ordinary transactions.

mod agreement;
mod greeting;
mod references;
mod sweep;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use crate::commit::Transactions;
use crate::error::{Code, Error, Result};
use crate::home::Home;
use crate::host::{Host, Signal, lock};
use crate::limits;
use crate::plans::Plans;
use crate::remote::Network;
use crate::storage::SharedLedger;

const UPKEEP: Duration = Duration::from_secs(1);
/// The timeout of a transaction that looks at all references to a home.
const THOROUGH_TIMEOUT: Duration = limits::DEFAULT_TIMEOUT.saturating_mul(20);

pub(crate) struct Membership {
    host: Arc<Host>,
    ledger: Arc<SharedLedger>,
    plans: Arc<Plans>,
    network: Arc<Network>,
    home: Arc<dyn Home>,
    transactions: Arc<Transactions>,
    peers: Mutex<BTreeMap<String, Standing>>,
    standing_changed: Signal,
}

/// How this application stands with a peer.
#[derive(Clone)]
pub(crate) enum Standing {
    /// It has been greeted, and references to it are reconciled.
    Met,
    /// It is about to be greeted, for the first time or again.
    Unmet,
    /// The last try to meet it has failed, or the connection is lost.
    Troubled(Error),
}

impl Membership {
    pub(crate) fn new(
        host: Arc<Host>,
        ledger: Arc<SharedLedger>,
        plans: Arc<Plans>,
        network: Arc<Network>,
        home: Arc<dyn Home>,
        transactions: Arc<Transactions>,
        peers: impl Iterator<Item = String>,
    ) -> Arc<Self> {
        let peers = Mutex::new(peers.map(|name| (name, Standing::Unmet)).collect());
        Arc::new(Self {
            host,
            ledger,
            plans,
            network,
            home,
            transactions,
            peers,
            standing_changed: Signal::default(),
        })
    }

    pub(crate) fn peer_names(&self) -> Vec<String> {
        lock(&self.peers).keys().cloned().collect()
    }

    pub(crate) fn standings(&self) -> BTreeMap<String, Standing> {
        lock(&self.peers).clone()
    }

    fn is_met(&self, peer: &str) -> bool {
        matches!(lock(&self.peers).get(peer), Some(Standing::Met))
    }

    fn set_standing(&self, peer: &str, standing: Standing) {
        lock(&self.peers).insert(peer.to_owned(), standing);
        self.standing_changed.send();
    }

    /// Returns once the peer is met. It fails only for what waiting cannot cure.
    pub(crate) async fn reach(&self, peer: &str) -> Result<()> {
        let outcome = || match lock(&self.peers).get(peer) {
            Some(Standing::Met) => Some(Ok(())),
            Some(Standing::Troubled(error)) if error.cause() == Code::Untrusted => {
                Some(Err(error.clone()))
            }
            Some(_) => None,
            None => {
                let message = format!("{} has no peer `{peer}`", self.host.name());
                Some(Err(Error::new(Code::UnknownName, message)))
            }
        };
        self.standing_changed.until(outcome).await
    }

    /// Does the chores of each second.
    pub(crate) async fn keep_up(self: Arc<Self>) {
        loop {
            tokio::time::sleep(UPKEEP).await;
            self.host.may_panic("a panic in the upkeep");
            self.ledger.with(|ledger| ledger.expire(self.host.wall()));
            self.measure_links();
            self.release_unused().await;
        }
    }

    fn measure_links(&self) {
        for peer in self.peer_names() {
            if let Some(time) = self.network.round_trip_time(&peer) {
                self.plans.note_round_trip(&peer, time);
            }
        }
    }
}
