//! Real applications, each on a host of turmoil. A test drives them from outside, a millisecond at
//! a time.

use std::cell::RefCell;
use std::collections::{BTreeMap, VecDeque};
use std::pin::Pin;
use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI64, AtomicU64};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use pleach_node::{
    Application, Environment, Error, Identity, Member, Outcome, Peer, Request, Status, System,
    Value,
};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use tokio::sync::Notify;

use crate::disk::Disk;
use crate::network::{PORT, Socket, Weather};

/// The wall clock at the start: some day in 2030.
const START: Duration = Duration::from_secs(1_900_000_000);
const LONGEST_WAIT: Duration = Duration::from_secs(900);

#[derive(Clone)]
pub struct Settings {
    pub seed: u64,
    /// One way.
    pub latency: Duration,
    pub is_durable: bool,
    pub offset: Option<f64>,
    pub bug: Option<&'static str>,
    pub call_memory: usize,
    /// The application that speaks only the first version of the wire format.
    pub released: Option<&'static str>,
    /// Tiny graphs take the ways of large ones.
    pub shrinks_thresholds: bool,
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
        }
    }
}

type Task = Box<dyn FnOnce(Application) -> Pin<Box<dyn Future<Output = ()>>>>;

/// What outlives the crashes of one application.
#[derive(Default)]
pub struct Host {
    pub disk: Disk,
    /// How far its clock is ahead, in milliseconds.
    pub skew: Arc<AtomicI64>,
    pub bug: Arc<Mutex<Option<&'static str>>>,
    pub system: RefCell<System>,
    /// Set when it has started, or has failed to.
    pub started: RefCell<Option<Result<(), Error>>>,
    tasks: RefCell<VecDeque<Task>>,
    arrived: Notify,
}

struct World {
    host_disk: Disk,
    skew: Arc<AtomicI64>,
    socket: Arc<Socket>,
    ticks: Arc<AtomicU64>,
    seed: u64,
    bug: Arc<Mutex<Option<&'static str>>>,
}

impl Environment for World {
    fn socket(&self) -> Arc<dyn pleach_node::Socket> {
        self.socket.clone()
    }

    fn file(&self, name: &str) -> std::io::Result<Arc<dyn pleach_node::File>> {
        Ok(self.host_disk.open(name))
    }

    fn now(&self) -> Duration {
        Duration::from_millis(
            (START.as_millis() as u64 + self.ticks.load(Relaxed))
                .saturating_add_signed(self.skew.load(Relaxed)),
        )
    }

    fn seed(&self) -> u64 {
        self.seed
    }

    fn plants(&self, bug: &str) -> bool {
        *self.bug.lock().unwrap() == Some(bug)
    }
}

/// The result of something that runs in a host.
pub struct Pending<T>(Rc<RefCell<Option<T>>>);

impl<T> Pending<T> {
    pub fn take(&self) -> Option<T> {
        self.0.take()
    }

    /// It has a result, or its host has crashed.
    pub fn is_over(&self) -> bool {
        Rc::strong_count(&self.0) == 1
    }
}

pub struct Cluster {
    pub sim: turmoil::Sim<'static>,
    pub hosts: BTreeMap<String, Rc<Host>>,
    pub weather: Arc<Mutex<Weather>>,
    pub rng: SmallRng,
    ticks: Arc<AtomicU64>,
}

pub fn identity(name: &str) -> Identity {
    Identity::from_seed(std::array::from_fn(|at| {
        name.as_bytes().get(at).copied().unwrap_or(0)
    }))
}

pub fn system(specifications: &[(&str, &str)]) -> System {
    specifications
        .iter()
        .fold(System::new(), |all, (name, text)| {
            all.member(Member::new(name, &format!("{name}.pleach"), text))
        })
}

impl Cluster {
    /// Starts an application for each name and text, and waits until all have met.
    pub fn start(specifications: &[(&str, &str)], settings: Settings) -> Self {
        let mut cluster = Self::launch(specifications, settings);
        cluster.meet();
        cluster
    }

    pub fn launch(specifications: &[(&str, &str)], settings: Settings) -> Self {
        pleach_node::shrink_thresholds(settings.shrinks_thresholds);
        let mut builder = turmoil::Builder::new();
        builder
            .simulation_duration(Duration::MAX)
            .rng_seed(settings.seed)
            .udp_capacity(1 << 20);
        let sim = builder
            .min_message_latency(settings.latency)
            .max_message_latency(settings.latency)
            .build();
        let (weather, rng) = (
            Arc::new(Mutex::new(Weather::new(settings.seed))),
            SmallRng::seed_from_u64(!settings.seed),
        );
        let mut cluster = Self {
            sim,
            hosts: BTreeMap::new(),
            weather,
            rng,
            ticks: Arc::default(),
        };
        let names: Vec<String> = specifications.iter().map(|it| it.0.to_owned()).collect();
        for name in names.clone() {
            let host = Rc::new(Host {
                system: system(specifications).into(),
                ..Host::default()
            });
            *host.bug.lock().unwrap() = settings.bug;
            cluster.hosts.insert(name.clone(), host.clone());
            let (names, settings, weather, ticks) = (
                names.clone(),
                settings.clone(),
                cluster.weather.clone(),
                cluster.ticks.clone(),
            );
            let seeds = RefCell::new(SmallRng::seed_from_u64(cluster.rng.random()));
            cluster.sim.host(name.clone(), move || {
                let (host, name, names, settings, weather, ticks) = (
                    host.clone(),
                    name.clone(),
                    names.clone(),
                    settings.clone(),
                    weather.clone(),
                    ticks.clone(),
                );
                let seed = seeds.borrow_mut().random();
                async move {
                    let socket = Socket::bind(&name, weather, host.disk.clone()).await;
                    let world = World {
                        host_disk: host.disk.clone(),
                        skew: host.skew.clone(),
                        socket,
                        ticks,
                        seed,
                        bug: host.bug.clone(),
                    };
                    host.serve(&name, &names, &settings, world).await;
                    std::future::pending().await
                }
            });
        }
        cluster
    }

    pub fn meet(&mut self) {
        let names: Vec<String> = self.hosts.keys().cloned().collect();
        for (name, peer) in names.iter().flat_map(|name| {
            names
                .iter()
                .filter(move |peer| *peer != name)
                .map(move |peer| (name, peer.clone()))
        }) {
            self.on(name, async move |application| {
                application.reach(&peer).await
            })
            .unwrap();
        }
    }

    pub fn now(&self) -> Duration {
        Duration::from_millis(self.ticks.load(Relaxed))
    }

    pub fn step(&mut self) {
        self.ticks.fetch_add(1, Relaxed);
        self.sim.step().unwrap();
    }

    pub fn pass(&mut self, milliseconds: u64) {
        (0..milliseconds).for_each(|_| self.step());
    }

    pub fn spawn<T: 'static>(
        &self,
        app: &str,
        work: impl AsyncFnOnce(Application) -> T + 'static,
    ) -> Pending<T> {
        let result = Rc::new(RefCell::new(None));
        let pending = Pending(result.clone());
        let host = &self.hosts[app];
        host.tasks
            .borrow_mut()
            .push_back(Box::new(move |application| {
                Box::pin(async move { drop(result.replace(Some(work(application).await))) })
            }));
        host.arrived.notify_one();
        pending
    }

    pub fn submit(&self, app: &str, request: Request) -> Pending<Result<Outcome, Error>> {
        self.spawn(app, async move |application| application.run(request).await)
    }

    pub fn wait<T>(&mut self, pending: &Pending<T>) -> T {
        let start = self.now();
        while !pending.is_over() {
            if let Some((name, error)) = self
                .hosts
                .iter()
                .find_map(|(name, host)| Some((name, host.started.borrow().clone()?.err()?)))
            {
                panic!("{name} did not start: {error}");
            }
            assert!(self.now() - start < LONGEST_WAIT, "no answer came");
            self.step();
        }
        pending.take().expect("the application crashed")
    }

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

    /// The rows of a statement that must succeed, with `, ` between cells and `; ` between rows.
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

    /// The disk stops first, so that nothing is flushed on the way down.
    pub fn crash(&mut self, app: &str) {
        self.hosts[app].disk.crash(Some(&mut self.rng));
        self.sim.crash(app);
        self.hosts[app].tasks.take();
        self.hosts[app].started.take();
    }

    /// Crashes the application if it is up, and starts it.
    pub fn restart(&mut self, app: &str) {
        self.crash(app);
        self.sim.bounce(app);
    }

    pub fn cut(&mut self, from: &str, to: &str) {
        self.weather
            .lock()
            .unwrap()
            .cut
            .insert((self.sim.lookup(from), self.sim.lookup(to)));
    }

    pub fn heal(&mut self) {
        let mut weather = self.weather.lock().unwrap();
        (weather.loss, weather.repeats, weather.cut) = (0.0, 0.0, Default::default());
    }

    /// What should be gone once the cluster has been left in peace, if anything.
    pub fn leftovers(&mut self) -> Option<String> {
        let statuses: BTreeMap<String, Status> = self
            .hosts
            .clone()
            .into_keys()
            .map(|name| (name.clone(), self.status(&name)))
            .collect();
        statuses.iter().find_map(|(name, status)| {
            let is_recorded = |peer: &pleach_node::PeerStatus| {
                statuses[&peer.name]
                    .peers
                    .iter()
                    .any(|back| back.name == *name && back.referred == peer.references)
            };
            let is_quiet = status.in_doubt.is_empty()
                && status.undelivered + status.workspaces == 0
                && !status.is_locked;
            (!is_quiet || !status.peers.iter().all(is_recorded))
                .then(|| format!("{name}: {statuses:?}"))
        })
    }

    /// Waits until nothing is left over.
    pub fn settle(&mut self) -> Result<(), String> {
        for _ in 0..120 {
            if self.leftovers().is_none() {
                return Ok(());
            }
            self.pass(250);
        }
        self.leftovers().map_or(Ok(()), Err)
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        // Sockets must be dropped inside their simulation.
        if !std::thread::panicking() {
            self.hosts.clone().keys().for_each(|name| self.crash(name));
        }
    }
}

impl Host {
    async fn serve(&self, name: &str, names: &[String], settings: &Settings, world: World) {
        let specification = self.system.borrow().check(name);
        let start = async {
            let mut builder = Application::builder(specification?)
                .identity(identity(name))
                .environment(Arc::new(world))
                .call_memory(settings.call_memory);
            for peer in names.iter().filter(|peer| *peer != name) {
                let address = format!("{}:{PORT}", turmoil::lookup(&**peer));
                let link = Peer::new(peer, address, identity(peer).public_key());
                builder = builder.peer(if settings.released == Some(name) {
                    link.with_wire_version(1)
                } else {
                    link
                });
                builder = settings
                    .offset
                    .into_iter()
                    .fold(builder, |builder, offset| builder.offset(peer, offset));
            }
            if settings.is_durable {
                builder.data("data")
            } else {
                builder
            }
            .start()
            .await
        };
        let started = start.await;
        self.started
            .replace(Some(started.as_ref().map(drop).map_err(Clone::clone)));
        let Ok(application) = started else { return };
        loop {
            self.tasks
                .take()
                .into_iter()
                .for_each(|task| drop(tokio::task::spawn_local(task(application.clone()))));
            self.arrived.notified().await;
        }
    }
}

pub fn show(rows: &[Vec<Value>]) -> String {
    rows.iter()
        .map(|row| {
            row.iter()
                .map(Value::to_string)
                .collect::<Vec<_>>()
                .join(", ")
        })
        .collect::<Vec<_>>()
        .join("; ")
}
