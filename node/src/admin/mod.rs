//! An operator's work: status, backups, imports, the feed of changes, and the two ways to override
//! the protocol.
//!
//! It looks into the rooms below, and has no state of its own.

mod backup;
mod feed;
mod import;
mod overrides;
mod status;

use std::sync::Arc;

pub(crate) use feed::Subscription;
pub(crate) use import::Import;

use crate::commit::Transactions;
use crate::home::Home;
use crate::host::Host;
use crate::membership::Membership;
use crate::plans::Plans;
use crate::remote::Network;
use crate::storage::SharedLedger;

pub(crate) struct Admin {
    pub(crate) host: Arc<Host>,
    pub(crate) ledger: Arc<SharedLedger>,
    pub(crate) plans: Arc<Plans>,
    pub(crate) network: Arc<Network>,
    pub(crate) home: Arc<dyn Home>,
    pub(crate) transactions: Arc<Transactions>,
    pub(crate) membership: Arc<Membership>,
}
