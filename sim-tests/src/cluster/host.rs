//! The simulated machine of one application.
//!
//! turmoil calls [`Host::boot`] at the first start and after every crash. The host outlives those
//! crashes, and with it the disk, the clock and the specification. A test cannot call into the
//! simulation, so it leaves tasks in the host's queue, and the host spawns them from inside.

use std::cell::RefCell;
use std::pin::Pin;
use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI64, AtomicU64};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use pleach_node::{Application, Environment, Error, Peer, SimulatedDatabase, System};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use tokio::sync::Notify;

use super::{Settings, identity};
use crate::disk::Disk;
use crate::network::{Socket, Weather, address_of};
use crate::simulator::wall_clock;

type Task = Box<dyn FnOnce(Application) -> Pin<Box<dyn Future<Output = ()>>>>;

/// What all hosts of a cluster share.
pub(super) struct Surroundings {
    pub applications: Vec<String>,
    pub settings: Settings,
    pub weather: Arc<Mutex<Weather>>,
    pub elapsed_ms: Arc<AtomicU64>,
}

pub struct Host {
    name: String,
    surroundings: Rc<Surroundings>,
    pub disk: Disk,
    /// If its application's graph is tables. A crash of the host does not touch it.
    pub database: Option<Arc<SimulatedDatabase>>,
    /// The specifications that the application reads at its next start.
    pub system: RefCell<System>,
    skew_ms: Arc<AtomicI64>,
    bug: Arc<Mutex<Option<&'static str>>>,
    /// Gives each start another seed.
    rng: RefCell<SmallRng>,
    start_result: RefCell<Option<Result<(), Error>>>,
    tasks: RefCell<Vec<Task>>,
    task_arrived: Notify,
}

impl Host {
    pub(super) fn new(
        name: &str,
        system: System,
        surroundings: Rc<Surroundings>,
        seed: u64,
    ) -> Self {
        let bug = surroundings.settings.bug;
        let mut database = None;
        if surroundings.settings.tables.contains(&name) {
            let elapsed_ms = surroundings.elapsed_ms.clone();
            let clock = move || Duration::from_millis(elapsed_ms.load(Relaxed));
            database = Some(Arc::new(SimulatedDatabase::new(clock)));
        }
        Self {
            database,
            name: name.to_owned(),
            surroundings,
            disk: Disk::default(),
            system: RefCell::new(system),
            skew_ms: Arc::default(),
            bug: Arc::new(Mutex::new(bug)),
            rng: RefCell::new(SmallRng::seed_from_u64(seed)),
            start_result: RefCell::default(),
            tasks: RefCell::default(),
            task_arrived: Notify::new(),
        }
    }

    /// Sets the clock this far ahead of the true time.
    pub fn set_clock_skew(&self, milliseconds: i64) {
        self.skew_ms.store(milliseconds, Relaxed);
    }

    /// Plants a bug in the running application, in place of any other.
    pub fn plant_bug(&self, bug: &'static str) {
        *self.bug.lock().unwrap() = Some(bug);
    }

    pub fn remove_bug(&self) {
        *self.bug.lock().unwrap() = None;
    }

    /// How the latest start ended. `None` while the application is down or still starting.
    pub fn start_result(&self) -> Option<Result<(), Error>> {
        self.start_result.borrow().clone()
    }

    pub fn start_error(&self) -> Option<Error> {
        self.start_result()?.err()
    }

    pub(super) fn enqueue(&self, task: Task) {
        self.tasks.borrow_mut().push(task);
        self.task_arrived.notify_one();
    }

    /// Drops what belonged to a process that has crashed.
    pub(super) fn forget_process(&self) {
        self.tasks.take();
        self.start_result.take();
    }

    /// The life of one process, which only a crash ends.
    pub(super) fn boot(self: Rc<Self>) -> impl Future<Output = turmoil::Result> {
        // The seed is drawn even if the host crashes again before the future is first polled.
        let seed = self.rng.borrow_mut().random();
        async move {
            match self.start(seed).await {
                Ok(application) => {
                    self.start_result.replace(Some(Ok(())));
                    self.serve(application).await;
                }
                Err(error) => {
                    self.start_result.replace(Some(Err(error)));
                }
            }
            std::future::pending().await
        }
    }

    async fn start(&self, seed: u64) -> Result<Application, Error> {
        let Surroundings {
            applications,
            settings,
            weather,
            elapsed_ms,
        } = &*self.surroundings;
        let environment = HostEnvironment {
            socket: Socket::bind(&self.name, weather.clone(), self.disk.clone()).await,
            disk: self.disk.clone(),
            database: self.database.clone(),
            elapsed_ms: elapsed_ms.clone(),
            skew_ms: self.skew_ms.clone(),
            seed,
            bug: self.bug.clone(),
        };
        let specification = self.system.borrow().check(&self.name)?;
        let mut builder = Application::builder(specification)
            .identity(identity(&self.name))
            .environment(Arc::new(environment))
            .call_memory(settings.call_memory);
        for name in applications.iter().filter(|name| **name != self.name) {
            let mut peer = Peer::new(name, address_of(name), identity(name).public_key());
            if settings.released == Some(self.name.as_str()) {
                peer = peer.with_wire_version(1);
            }
            builder = builder.peer(peer);
            if let Some(offset) = settings.offset {
                builder = builder.offset(name, offset);
            }
        }
        if settings.is_durable && self.database.is_none() {
            builder = builder.data("data");
        }
        builder.start().await
    }

    async fn serve(&self, application: Application) {
        loop {
            for task in self.tasks.take() {
                tokio::task::spawn_local(task(application.clone()));
            }
            self.task_arrived.notified().await;
        }
    }
}

/// The host as its application sees it.
struct HostEnvironment {
    socket: Arc<Socket>,
    disk: Disk,
    database: Option<Arc<SimulatedDatabase>>,
    elapsed_ms: Arc<AtomicU64>,
    skew_ms: Arc<AtomicI64>,
    seed: u64,
    bug: Arc<Mutex<Option<&'static str>>>,
}

impl Environment for HostEnvironment {
    fn socket(&self) -> Arc<dyn pleach_node::Socket> {
        self.socket.clone()
    }

    fn file(&self, name: &str) -> std::io::Result<Arc<dyn pleach_node::File>> {
        Ok(self.disk.open(name))
    }

    fn now(&self) -> Duration {
        wall_clock(self.elapsed_ms.load(Relaxed), self.skew_ms.load(Relaxed))
    }

    fn seed(&self) -> u64 {
        self.seed
    }

    fn database(&self) -> Option<Arc<dyn std::any::Any + Send + Sync>> {
        Some(self.database.clone()?)
    }

    fn plants(&self, bug: &str) -> bool {
        *self.bug.lock().unwrap() == Some(bug)
    }
}
