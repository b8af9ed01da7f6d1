//! Starts an application and stops it.
//!
//! It builds the rooms from the bottom up, and gives each the ones below it that it needs. No room
//! knows the runtime. `opening` loads the data, and `serving` hands each request of a peer to its
//! room.

mod opening;
mod serving;
mod settings;

use std::sync::Arc;
use std::time::Duration;

use pleach_protocol::Endpoint;
use pleach_schema::HomeId;
use tokio::time::timeout;

pub(crate) use opening::try_data;
pub(crate) use settings::Settings;
#[cfg(feature = "postgres")]
pub(crate) use settings::SharedStorage;

use self::serving::PeerServer;
use crate::admin::Admin;
use crate::call::Calls;
use crate::commit::Transactions;
use crate::database::Database;
use crate::error::{Code, Error, Result, refuse};
use crate::home::{GraphHome, Home, TablesHome};
use crate::host::{Host, random_seed};
use crate::interrupt::heavy;
use crate::membership::Membership;
use crate::plans::Plans;
use crate::remote::Network;
use crate::storage::SharedLedger;
use crate::storage::lease::Lease;

/// How long a stop waits for the calls under way.
const GRACE: Duration = Duration::from_secs(5);
/// How long it then waits for each of its last dealings with peers.
const DELIVERY: Duration = Duration::from_secs(1);

pub(crate) struct Runtime {
    pub(crate) host: Arc<Host>,
    pub(crate) ledger: Arc<SharedLedger>,
    network: Arc<Network>,
    transactions: Arc<Transactions>,
    pub(crate) membership: Arc<Membership>,
    pub(crate) admin: Admin,
    pub(crate) calls: Arc<Calls>,
}

impl Runtime {
    pub(crate) async fn start(mut settings: Settings) -> Result<Self> {
        let run = random_seed(settings.environment.as_deref());
        let name = settings.module.name().to_owned();
        check_can_run(&settings)?;
        let lease = match settings.environment.clone() {
            Some(environment) if environment.shares_files() => {
                Some(Lease::simulated(&environment, &name).await?)
            }
            _ => claimed_lease(&settings)?,
        };
        let host = settings.host(run)?;
        let database = open_database(&mut settings, &host).await?;
        let (recovered, storage) = heavy(|| opening::open(&mut settings, &host))?;

        let ledger = SharedLedger::new(host.clone(), recovered, lease);
        let network = Network::new(host.clone(), endpoint(&mut settings, run)?);
        let plans = Plans::new(
            host.clone(),
            ledger.clone(),
            database.clone(),
            settings.costs,
        );
        let home: Arc<dyn Home> = match database {
            Some(database) => Arc::new(TablesHome::new(
                host.clone(),
                ledger.clone(),
                plans.clone(),
                network.clone(),
                database,
            )),
            None => Arc::new(GraphHome {
                host: host.clone(),
                ledger: ledger.clone(),
            }),
        };
        let transactions = Transactions::new(
            host.clone(),
            ledger.clone(),
            plans.clone(),
            network.clone(),
            home.clone(),
        );
        let membership = Membership::new(
            host.clone(),
            ledger.clone(),
            plans.clone(),
            network.clone(),
            home.clone(),
            transactions.clone(),
            settings.peers.iter().map(|peer| peer.name().to_owned()),
        );
        let admin = Admin {
            host: host.clone(),
            ledger: ledger.clone(),
            plans: plans.clone(),
            network: network.clone(),
            home: home.clone(),
            transactions: transactions.clone(),
            membership: membership.clone(),
        };
        let calls = Calls::new(
            host.clone(),
            ledger.clone(),
            plans,
            home.clone(),
            transactions.clone(),
        );

        let runtime = Self {
            host,
            ledger,
            network,
            transactions,
            membership,
            admin,
            calls,
        };
        runtime.ledger.start_log(storage);
        runtime.transactions.resume();
        runtime.transactions.follow_markers().await?;
        runtime.start_tasks(&home);
        Ok(runtime)
    }

    fn start_tasks(&self, home: &Arc<dyn Home>) {
        let host = &self.host;
        let server = Arc::new(PeerServer {
            host: host.clone(),
            network: self.network.clone(),
            home: home.clone(),
            transactions: self.transactions.clone(),
            membership: self.membership.clone(),
        });
        host.keep_running("serving peers", &server, PeerServer::serve);
        if home.database().is_some_and(|it| it.markers().is_some()) {
            host.keep_running(
                "tending markers",
                &self.transactions,
                Transactions::tend_markers,
            );
        }
        host.keep_running("upkeep", &self.membership, Membership::keep_up);
        host.keep_running("looking after the data", home, Home::keep_up);
        host.keep_running(
            "watching the lease",
            &self.ledger,
            SharedLedger::watch_lease,
        );
        for peer in self.membership.peer_names() {
            let stay_in_touch =
                move |membership: Arc<Membership>| membership.stay_in_touch(peer.clone());
            host.keep_running("staying in touch", &self.membership, stay_in_touch);
        }
    }

    /// Nothing is lost if one of its waits runs out: the next start takes up what is left.
    pub(crate) async fn stop(&self) {
        let is_first_to_ask = self.host.stopping.raise();
        if is_first_to_ask {
            self.ledger.expect_closing();
            let _ = timeout(GRACE, self.calls.all_ended()).await;
            let _ = timeout(DELIVERY, self.membership.release_unused()).await;
            let settled = self
                .ledger
                .until(|| self.transactions.are_settled().then_some(()));
            let _ = timeout(DELIVERY, settled).await;
            let _ = timeout(DELIVERY, self.transactions.follow_markers()).await;
            self.ledger.close().await;
            self.network.close().await;
            self.halt();
        }
        self.host.halted.wait().await;
    }

    /// Ends all tasks at once, as a crash would.
    fn halt(&self) {
        self.host.stopping.raise();
        self.host.halted.raise();
        self.ledger.signal();
    }
}

impl Drop for Runtime {
    fn drop(&mut self) {
        self.halt();
    }
}

/// Nothing for an application whose data is a graph.
async fn open_database(
    settings: &mut Settings,
    host: &Arc<Host>,
) -> Result<Option<Arc<dyn Database>>> {
    #[cfg(feature = "postgres")]
    if let Some(source) = settings.source.take() {
        return Ok(Some(source.open(host).await?));
    }
    #[cfg(feature = "planted-bugs")]
    if let Some(database) = settings.simulated_database() {
        return Ok(Some(database.connect(host)));
    }
    let _ = (settings, host);
    Ok(None)
}

fn check_can_run(settings: &Settings) -> Result<()> {
    let module = &settings.module;
    let name = module.name();
    if module.view.is_interface {
        refuse!(
            Configuration,
            "{name} is given only by its interface, and cannot run"
        );
    }
    if settings.has_source() != module.is_source(HomeId::LOCAL) {
        refuse!(
            Configuration,
            "{name} needs its tables exactly if its graph is existing tables"
        );
    }
    Ok(())
}

/// Nothing if no other process can reach the data.
fn claimed_lease(settings: &Settings) -> Result<Option<Arc<Lease>>> {
    match &settings.shared_storage {
        Some(shared) if shared.lease.is_none() => {
            refuse!(InUse, "the data in PostgreSQL has not been claimed")
        }
        Some(shared) => Ok(shared.lease.clone()),
        None => Ok(None),
    }
}

/// Nothing for an application that has neither peers nor a socket.
fn endpoint(settings: &mut Settings, seed: u64) -> Result<Option<Endpoint>> {
    let name = settings.module.name();
    for peer in &settings.peers {
        if !settings.module.peer_views.contains_key(peer.name()) {
            refuse!(
                Configuration,
                "the peer `{}` of {name} is no other member of its system",
                peer.name()
            );
        }
    }
    let peers = settings.peers.clone();
    let endpoint = match (
        &settings.identity,
        &settings.environment,
        settings.socket.take(),
    ) {
        (_, _, None) if peers.is_empty() => return Ok(None),
        (Some(identity), Some(environment), _) => {
            Endpoint::simulated(environment.socket(), seed, identity, peers)
        }
        (Some(identity), None, Some(socket)) => Endpoint::new(socket, identity, peers),
        _ => refuse!(
            Configuration,
            "{name} needs an identity and a socket to talk to peers"
        ),
    };
    match endpoint {
        Ok(endpoint) => Ok(Some(endpoint)),
        Err(error) => Err(Error::new(
            Code::Configuration,
            format!("{name} cannot listen for peers: {error}"),
        )),
    }
}
