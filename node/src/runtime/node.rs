//! What all tasks of one application share, and its start and stop.

use std::collections::{BTreeMap, BTreeSet};
use std::net::UdpSocket;
use std::path::PathBuf;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};

use dashmap::DashMap;
use pleach_protocol::message::Attempt;
use pleach_protocol::{Endpoint, Identity, Peer};
use pleach_schema::HomeId;
use tokio::sync::Notify;
use tokio::time::timeout;

use crate::datum::{Implementation, mix};
use crate::disclosure::sentence;
use crate::error::{Code, Error, Result, refuse};
use crate::host::environment::{Environment, is_planted, lock};
use crate::interrupt::heavy;
use crate::ir::{Mismatch, Module};
use crate::memory::Budget;
use crate::model::Assumptions;
use crate::plans::cache::Plans;
use crate::postgres::{Postgres, Source};
use crate::runtime::opening::{Functions, functions, open};
use crate::session::state::Session;
use crate::storage::lease::{LEASE_LOST, Lease, Simulated};
use crate::store::Layout;
use crate::txn::{Ledger, Timestamp, nanos};

/// How long a stop waits for the calls under way, and then for their commits to be heard
/// everywhere.
const GRACE: Duration = Duration::from_secs(5);
const DELIVERY: Duration = Duration::from_secs(1);

pub(crate) struct Settings {
    pub(crate) module: Arc<Module>,
    pub(crate) identity: Option<Identity>,
    pub(crate) socket: Option<UdpSocket>,
    pub(crate) peers: Vec<Peer>,
    pub(crate) costs: Assumptions,
    pub(crate) data: Option<PathBuf>,
    pub(crate) environment: Option<Arc<dyn Environment>>,
    pub(crate) call_bytes: usize,
    pub(crate) memory_bytes: Option<usize>,
    pub(crate) longest_timeout: Duration,
    pub(crate) functions: BTreeMap<String, Implementation>,
    pub(crate) drops: Vec<String>,
    /// Why it must not start empty, if so.
    pub(crate) expects_data: Option<String>,
    pub(crate) postgres: Option<Postgres>,
    /// The address of a source, and where its types are.
    pub(crate) source: Option<(String, BTreeMap<String, crate::sql::TableMapping>)>,
    pub(crate) backup: Option<Box<dyn std::io::Read + Send>>,
}

/// Something that happens once, and can be waited for.
#[derive(Default)]
pub(crate) struct Event(AtomicBool, Notify);

impl Event {
    /// Returns whether this was the first time.
    pub(crate) fn raise(&self) -> bool {
        let is_first = !self.0.swap(true, SeqCst);
        self.1.notify_waiters();
        is_first
    }

    pub(crate) fn has_happened(&self) -> bool {
        self.0.load(SeqCst)
    }

    pub(crate) async fn wait(&self) {
        let raised = self.1.notified();
        if !self.has_happened() {
            raised.await;
        }
    }
}

pub(crate) struct Node {
    pub(crate) module: Arc<Module>,
    pub(crate) layout: Arc<Layout>,
    ledger: Mutex<Ledger>,
    /// Raised after anything for which a task may be waiting.
    changed: Notify,
    pub(crate) log_wanted: Notify,
    pub(crate) endpoint: Option<Endpoint>,
    /// For each peer, nothing if it has been greeted and reconciled, or else why not.
    pub(crate) peers: Mutex<BTreeMap<String, Result<(), Option<Error>>>>,
    /// What is configured about the links.
    pub(crate) costs: Assumptions,
    /// Raised when the data has changed enough for new statistics.
    pub(crate) drifted: Notify,
    /// The attempts that span applications. Nothing iterates over this, since its order is random.
    pub(crate) sessions: DashMap<Attempt, Arc<Session>>,
    pub(crate) plans: Plans,
    /// The idempotency keys of the calls under way.
    pub(crate) open_keys: Mutex<BTreeSet<String>>,
    pub(crate) open_calls: AtomicUsize,
    pub(crate) call_bytes: usize,
    pub(crate) budget: Arc<Budget>,
    pub(crate) longest_timeout: Duration,
    pub(crate) functions: Functions,
    pub(crate) lease: Option<Arc<Lease>>,
    pub(crate) source: Option<Source>,
    /// For each peer, where its interface is not as expected.
    pub(crate) mismatches: Mutex<BTreeMap<HomeId, Vec<Mismatch>>>,
    pub(crate) environment: Option<Arc<dyn Environment>>,
    pub(crate) run: u64,
    draws: AtomicU64,
    pub(crate) attempts: AtomicU64,
    pub(crate) stopping: Event,
    pub(crate) halted: Event,
    pub(crate) log_closed: Event,
}

pub(crate) fn wall_clock(environment: Option<&dyn Environment>) -> Timestamp {
    nanos(environment.map_or_else(
        || SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default(),
        Environment::now,
    ))
}

pub(crate) fn random_seed() -> u64 {
    std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), SystemTime::now())
}

impl Node {
    pub(crate) async fn start(mut settings: Settings) -> Result<Arc<Self>> {
        let (module, environment) = (settings.module.clone(), settings.environment.clone());
        let run = environment
            .as_ref()
            .map_or_else(random_seed, |environment| environment.seed());
        let layout = Arc::new(Layout::new(
            module.catalog().clone(),
            module.view.reachable(),
        ));
        if module.view.is_interface {
            refuse!(
                Configuration,
                "{} is given only by its interface, and cannot run",
                module.name()
            );
        }
        let source = match settings.source.take() {
            given if given.is_some() != module.is_source(HomeId::LOCAL) => {
                refuse!(
                    Configuration,
                    "{} needs its tables exactly if it is read-only",
                    module.name()
                )
            }
            Some((url, tables)) => Some(Source::open(&module, &url, tables).await?),
            None => None,
        };
        let lease = match &environment {
            Some(world) if world.shares_files() => {
                Some(Simulated::hold(world, module.name()).await?)
            }
            _ => settings
                .postgres
                .as_ref()
                .map(Postgres::held_lease)
                .transpose()?,
        };
        let (mut ledger, storage) = heavy(|| open(&mut settings, layout.clone(), run))?;
        let budget = match (settings.memory_bytes, &environment) {
            (bytes, Some(_)) => Budget::simulated(bytes.unwrap_or(usize::MAX)),
            (Some(bytes), None) => Budget::new(bytes),
            (None, None) => Budget::of_process(),
        };
        ledger.set_budget(budget.clone());
        let peers = settings
            .peers
            .iter()
            .map(|peer| (peer.name().to_owned(), Err(None)))
            .collect();
        let (
            changed,
            log_wanted,
            sessions,
            plans,
            open_keys,
            open_calls,
            draws,
            attempts,
            stopping,
            halted,
            log_closed,
        ) = Default::default();
        let node = Arc::new(Self {
            endpoint: endpoint(&mut settings, run)?,
            ledger: Mutex::new(ledger),
            functions: functions(&settings)?,
            mismatches: Mutex::default(),
            lease,
            source,
            peers: Mutex::new(peers),
            costs: settings.costs,
            drifted: Notify::new(),
            call_bytes: settings.call_bytes,
            budget,
            longest_timeout: settings.longest_timeout,
            module,
            layout,
            environment,
            run,
            changed,
            log_wanted,
            sessions,
            plans,
            open_keys,
            open_calls,
            draws,
            attempts,
            stopping,
            halted,
            log_closed,
        });
        match storage {
            Some(storage) => drop(tokio::spawn(node.clone().supervise_log(storage))),
            None => drop(node.log_closed.raise()),
        }
        node.resume_commits();
        node.keep_running("serving peers", Self::serve);
        node.keep_running("upkeep", Self::keep_up);
        node.keep_running("compaction", Self::keep_compact);
        node.keep_running("following the catalogue", Self::follow_catalogue);
        node.keep_running("watching the lease", Self::watch_lease);
        let peers: Vec<String> = lock(&node.peers).keys().cloned().collect();
        for peer in peers {
            node.keep_running("staying in touch", move |node| {
                node.stay_in_touch(peer.clone())
            });
        }
        Ok(node)
    }

    pub(crate) fn name(&self) -> &str {
        self.module.name()
    }

    pub(crate) fn home_name(&self, home: HomeId) -> &str {
        self.layout.catalog.home_name(home)
    }

    pub(crate) fn wall(&self) -> Timestamp {
        wall_clock(self.environment.as_deref())
    }

    pub(crate) fn random(&self) -> u64 {
        mix(self.run, self.draws.fetch_add(1, SeqCst) + 1)
    }

    pub(crate) fn has_bug(&self, bug: &str) -> bool {
        is_planted(self.environment.as_deref(), bug)
    }

    /// Uses the ledger in a way that no other task waits for.
    pub(crate) fn ledger<T>(&self, work: impl FnOnce(&mut Ledger) -> T) -> T {
        let mut ledger = self.ledger.lock().unwrap_or_else(|poisoned| {
            self.ledger.clear_poison();
            let mut ledger = poisoned.into_inner();
            self.give_up(
                &mut ledger,
                "a panic has left its transactions in an unknown state",
            );
            self.signal();
            ledger
        });
        let result = work(&mut ledger);
        if ledger.is_awaited() {
            self.log_wanted.notify_one();
        }
        if ledger.drift.take() {
            self.plans.clear();
            self.drifted.notify_waiters();
        }
        result
    }

    pub(crate) fn update<T>(&self, work: impl FnOnce(&mut Ledger) -> T) -> T {
        let result = self.ledger(work);
        self.signal();
        result
    }

    pub(crate) fn signal(&self) {
        self.changed.notify_waiters();
    }

    /// Resolves at the first signal after this call.
    pub(crate) fn changed(&self) -> tokio::sync::futures::Notified<'_> {
        self.changed.notified()
    }

    /// Asks again after every change, until there is an answer.
    pub(crate) async fn until<T>(&self, mut answer: impl FnMut() -> Option<T>) -> T {
        loop {
            let changed = self.changed.notified();
            if let Some(answer) = answer() {
                return answer;
            }
            changed.await;
        }
    }

    pub(crate) fn stopping_error(&self) -> Error {
        Error::public(Code::Stopping, sentence!("{} is stopping", self.own_name()))
    }

    async fn watch_lease(self: Arc<Self>) {
        let Some(lease) = &self.lease else { return };
        lease.lost.wait().await;
        let refusal = Error::new(
            Code::Storage,
            format!("{} has stopped, since {LEASE_LOST}", self.name()),
        );
        self.update(|ledger| ledger.close(refusal));
    }

    pub(crate) async fn failure(&self) -> Error {
        self.until(|| {
            self.ledger(|ledger| {
                ledger
                    .failure()
                    .filter(|error| error.cause() != Code::Stopping)
                    .cloned()
            })
        })
        .await
    }

    pub(crate) async fn stop(self: &Arc<Self>) {
        if self.stopping.raise() {
            if let Some(lease) = &self.lease {
                lease.closing.raise();
            }
            let _ = timeout(
                GRACE,
                self.until(|| (self.open_calls.load(SeqCst) == 0).then_some(())),
            )
            .await;
            let _ = timeout(DELIVERY, self.release_unused()).await;
            let is_settled = |ledger: &mut Ledger| {
                let is_up = |peer: &String| {
                    self.endpoint
                        .as_ref()
                        .is_some_and(|endpoint| endpoint.round_trip_time(peer).is_some())
                };
                let awaits = |attempt| {
                    ledger
                        .doubt(attempt)
                        .is_some_and(|doubt| is_up(&doubt.parent))
                };
                !ledger.decisions().flat_map(|it| &it.1.children).any(is_up)
                    && !ledger.attempts_in_doubt().any(awaits)
            };
            let _ = timeout(
                DELIVERY,
                self.until(|| self.ledger(is_settled).then_some(())),
            )
            .await;
            self.update(|ledger| ledger.close(self.stopping_error()));
            self.log_wanted.notify_one();
            self.log_closed.wait().await;
            if let Some(endpoint) = &self.endpoint {
                endpoint.close().await;
            }
            self.halt();
        }
        self.halted.wait().await;
    }

    pub(crate) fn halt(&self) {
        self.stopping.raise();
        self.halted.raise();
        self.signal();
    }
}

fn endpoint(settings: &mut Settings, seed: u64) -> Result<Option<Endpoint>> {
    let name = settings.module.name();
    if let Some(stranger) = settings
        .peers
        .iter()
        .find(|peer| !settings.module.peer_views.contains_key(peer.name()))
    {
        refuse!(
            Configuration,
            "the peer `{}` of {name} is no other member of its system",
            stranger.name()
        );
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
    endpoint.map(Some).map_err(|error| {
        Error::new(
            Code::Configuration,
            format!("{name} cannot listen for peers: {error}"),
        )
    })
}
