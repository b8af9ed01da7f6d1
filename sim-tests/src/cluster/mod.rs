//! Real applications, each on a simulated host. A test drives them from outside, a millisecond at a
//! time.
//!
//! Nothing happens between two steps, so a test can look at the cluster, or break it, at an exact
//! moment. [`Cluster::submit`] and [`Cluster::spawn`] only queue their work. Every method that
//! returns an application's answer, even [`Cluster::status`], steps until that answer is there.

mod host;

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use pleach_node::{
    Application, Error, Identity, Member, Outcome, PeerStatus, Request, Status, System, Value,
};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use crate::disk::Disk;
use crate::network::Weather;
use crate::simulator;
pub use host::Host;
use host::Surroundings;

const TICK: Duration = Duration::from_millis(1);
/// A test fails if an answer takes longer than this, in simulated time.
const LONGEST_WAIT: Duration = Duration::from_secs(900);
/// [`Cluster::settle`] looks for leftovers this many times, with this pause after each.
const SETTLING_ROUNDS: usize = 120;
const SETTLING_PAUSE_MS: u64 = 250;

#[derive(Clone)]
pub struct Settings {
    pub seed: u64,
    /// How long a datagram takes, one way.
    pub latency: Duration,
    /// Whether the applications keep their graphs on their disks, or only in memory.
    pub is_durable: bool,
    /// The remote offset that each application's planner uses for each of its peers.
    pub offset: Option<f64>,
    /// The bug that is planted in every application.
    pub bug: Option<&'static str>,
    /// How many bytes one call may use.
    pub call_memory: usize,
    /// The application that speaks only the first version of the wire format.
    pub released: Option<&'static str>,
    /// Whether tiny graphs reach the code for large ones.
    pub shrinks_thresholds: bool,
    /// The applications whose graphs are writable tables, each in a simulated database.
    pub tables: &'static [&'static str],
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            seed: 0,
            latency: Duration::from_millis(10),
            is_durable: true,
            offset: None,
            bug: None,
            call_memory: 1 << 30,
            released: None,
            shrinks_thresholds: false,
            tables: &[],
        }
    }
}

impl Settings {
    pub fn in_memory() -> Self {
        Self {
            is_durable: false,
            ..Self::default()
        }
    }

    pub fn with_released(app: &'static str) -> Self {
        Self {
            released: Some(app),
            ..Self::default()
        }
    }
}

/// The result of work that runs on a host.
pub struct Pending<T> {
    /// The work holds the only other reference, until it ends or is dropped.
    result: Rc<RefCell<Option<T>>>,
}

pub type PendingCall = Pending<Result<Outcome, Error>>;

impl<T> Pending<T> {
    pub fn take(&self) -> Option<T> {
        self.result.take()
    }

    /// Whether the work has ended, or its host has crashed.
    pub fn is_over(&self) -> bool {
        Rc::strong_count(&self.result) == 1
    }
}

pub struct Cluster {
    pub sim: turmoil::Sim<'static>,
    pub hosts: BTreeMap<String, Rc<Host>>,
    weather: Arc<Mutex<Weather>>,
    /// Gives each host its seed, and decides what a crash leaves on a disk.
    rng: SmallRng,
    elapsed_ms: Arc<AtomicU64>,
}

/// Starting a cluster, and running work on it.
impl Cluster {
    /// Starts an application for each name and specification, and waits until all have met.
    pub fn start(specifications: &[(&str, &str)], settings: Settings) -> Self {
        pleach_node::shrink_thresholds(settings.shrinks_thresholds);
        let mut cluster = Self {
            sim: simulator::new(settings.seed, TICK, settings.latency..=settings.latency),
            hosts: BTreeMap::new(),
            weather: Arc::new(Mutex::new(Weather::new(settings.seed))),
            rng: SmallRng::seed_from_u64(!settings.seed),
            elapsed_ms: Arc::default(),
        };
        let mut system = system(specifications);
        for &(name, text) in specifications {
            if settings.tables.contains(&name) {
                system = system.member(member(name, text).writable_tables());
            }
        }
        let surroundings = Rc::new(Surroundings {
            applications: specifications
                .iter()
                .map(|&(name, _)| name.to_owned())
                .collect(),
            settings,
            weather: cluster.weather.clone(),
            elapsed_ms: cluster.elapsed_ms.clone(),
        });
        for &(name, _) in specifications {
            let seed = cluster.rng.random();
            let host = Rc::new(Host::new(name, system.clone(), surroundings.clone(), seed));
            cluster.hosts.insert(name.to_owned(), host.clone());
            cluster.sim.host(name, move || host.clone().boot());
        }
        cluster.meet();
        cluster
    }

    /// Waits until every application has reached every other.
    pub fn meet(&mut self) {
        let names = self.names();
        for name in &names {
            for peer in &names {
                if peer != name {
                    let peer = peer.clone();
                    self.on(name, async move |it| it.reach(&peer).await)
                        .unwrap();
                }
            }
        }
    }

    /// The names of the applications, in alphabetical order.
    pub fn names(&self) -> Vec<String> {
        self.hosts.keys().cloned().collect()
    }

    /// The simulated time since the start.
    pub fn now(&self) -> Duration {
        Duration::from_millis(self.elapsed_ms.load(Relaxed))
    }

    /// Lets one millisecond pass.
    pub fn step(&mut self) {
        self.elapsed_ms.fetch_add(1, Relaxed);
        self.sim.step().unwrap();
    }

    pub fn pass(&mut self, milliseconds: u64) {
        for _ in 0..milliseconds {
            self.step();
        }
    }

    /// Queues work for an application. It begins with the next step in which that is running.
    pub fn spawn<T: 'static>(
        &self,
        app: &str,
        work: impl AsyncFnOnce(Application) -> T + 'static,
    ) -> Pending<T> {
        let result = Rc::new(RefCell::new(None));
        let pending = Pending {
            result: result.clone(),
        };
        self.hosts[app].enqueue(Box::new(move |application| {
            Box::pin(async move {
                let output = work(application).await;
                result.replace(Some(output));
            })
        }));
        pending
    }

    pub fn submit(&self, app: &str, request: Request) -> PendingCall {
        self.spawn(app, async move |application| application.run(request).await)
    }

    /// Steps until the work has ended, and returns its result.
    pub fn wait<T>(&mut self, pending: &Pending<T>) -> T {
        let start = self.now();
        while !pending.is_over() {
            for (name, host) in &self.hosts {
                if let Some(error) = host.start_error() {
                    panic!("{name} did not start: {error}");
                }
            }
            assert!(self.now() - start < LONGEST_WAIT, "no answer came");
            self.step();
        }
        pending.take().expect("the application crashed")
    }

    /// Runs work on an application, and waits for its result.
    pub fn on<T: 'static>(
        &mut self,
        app: &str,
        work: impl AsyncFnOnce(Application) -> T + 'static,
    ) -> T {
        let pending = self.spawn(app, work);
        self.wait(&pending)
    }

    pub fn run(&mut self, app: &str, request: Request) -> Result<Outcome, Error> {
        let pending = self.submit(app, request);
        self.wait(&pending)
    }

    /// Runs a statement that must succeed, and returns its rows as [`show`] writes them.
    #[track_caller]
    pub fn query(&mut self, app: &str, statement: &str) -> String {
        match self.run(app, Request::statement(statement)) {
            Ok(outcome) => show(outcome.rows()),
            Err(error) => panic!("{statement}\n{error}"),
        }
    }

    pub fn status(&mut self, app: &str) -> Status {
        self.on(app, async |application| application.status())
    }
}

/// Breaking things, and mending them.
impl Cluster {
    pub fn disk(&self, app: &str) -> &Disk {
        &self.hosts[app].disk
    }

    pub fn weather(&self) -> MutexGuard<'_, Weather> {
        self.weather.lock().unwrap()
    }

    /// Ends an application as a loss of power does.
    pub fn crash(&mut self, app: &str) {
        // turmoil runs the destructors of a host that it crashes, and redb's would flush what a
        // real crash loses. So the disk must stop first.
        self.hosts[app].disk.crash(&mut self.rng);
        self.sim.crash(app);
        self.hosts[app].forget_process();
    }

    /// Crashes the application if it is running, and starts it.
    pub fn restart(&mut self, app: &str) {
        self.crash(app);
        self.sim.bounce(app);
    }

    /// Gives an application another specification for its next start. Its peers keep the old one.
    pub fn change_specification(&self, app: &str, specification: &str) {
        let system = &self.hosts[app].system;
        system.replace(system.take().member(member(app, specification)));
    }

    /// Drops every datagram from one application to another. The other direction still works.
    pub fn cut(&mut self, from: &str, to: &str) {
        let link = (self.sim.lookup(from), self.sim.lookup(to));
        self.weather().cut.insert(link);
    }

    /// Undoes one [`Cluster::cut`].
    pub fn reconnect(&mut self, from: &str, to: &str) {
        let link = (self.sim.lookup(from), self.sim.lookup(to));
        self.weather().cut.remove(&link);
    }

    /// Ends all cuts, and all loss and duplication of datagrams.
    pub fn heal(&mut self) {
        let mut weather = self.weather();
        weather.loss = 0.0;
        weather.repeats = 0.0;
        weather.cut.clear();
    }
}

/// Checking that the cluster comes to rest.
impl Cluster {
    /// Describes what should be gone once the cluster has been left in peace, if there is any.
    pub fn leftovers(&mut self) -> Option<String> {
        let mut statuses = BTreeMap::new();
        for name in self.names() {
            let status = self.status(&name);
            statuses.insert(name, status);
        }
        for (name, status) in &statuses {
            let is_recorded = |peer: &PeerStatus| {
                records_references(&statuses[&peer.name], name, peer.references)
            };
            if !is_idle(status) || !status.peers.iter().all(is_recorded) {
                return Some(format!("{name}: {statuses:?}"));
            }
        }
        None
    }

    /// Waits until nothing is left over.
    pub fn settle(&mut self) -> Result<(), String> {
        for _ in 0..SETTLING_ROUNDS {
            if self.leftovers().is_none() {
                return Ok(());
            }
            self.pass(SETTLING_PAUSE_MS);
        }
        match self.leftovers() {
            None => Ok(()),
            Some(leftovers) => Err(leftovers),
        }
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        // turmoil's sockets must be dropped inside their simulation, which a crash does.
        if !std::thread::panicking() {
            for name in self.names() {
                self.crash(&name);
            }
        }
    }
}

fn is_idle(status: &Status) -> bool {
    status.in_doubt.is_empty()
        && status.undelivered == 0
        && status.workspaces == 0
        && !status.is_locked
}

/// Whether a home has on record that `referrer` refers to exactly `count` of its elements.
fn records_references(home: &Status, referrer: &str, count: u64) -> bool {
    home.peers
        .iter()
        .any(|peer| peer.name == referrer && peer.referred == count)
}

/// An application's keys, which depend only on its name.
pub fn identity(name: &str) -> Identity {
    let mut seed = [0; 32];
    for (slot, byte) in seed.iter_mut().zip(name.bytes()) {
        *slot = byte;
    }
    Identity::from_seed(seed)
}

/// The system with a member for each name and specification.
pub fn system(specifications: &[(&str, &str)]) -> System {
    let mut system = System::new();
    for (name, specification) in specifications {
        system = system.member(member(name, specification));
    }
    system
}

fn member(name: &str, specification: &str) -> Member {
    Member::new(name, &format!("{name}.pleach"), specification)
}

/// Writes rows on one line, with `, ` between cells and `; ` between rows.
pub fn show(rows: &[Vec<Value>]) -> String {
    let mut shown = Vec::new();
    for row in rows {
        let cells: Vec<String> = row.iter().map(Value::to_string).collect();
        shown.push(cells.join(", "));
    }
    shown.join("; ")
}
