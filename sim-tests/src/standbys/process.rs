//! One process of an application, and the storage that it shares with the other.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicI64};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use pleach_node::{Application, Environment, Error, LeaseRow, Peer};
use rand::Rng;
use rand::rngs::SmallRng;

use super::APPLICATIONS;
use super::clients::{History, SYSTEM, now};
use crate::cluster::{identity, system};
use crate::disk::Disk;
use crate::network::{PORT, Socket, Weather};

/// The wall clock at the start, in milliseconds: some day in 2030.
const START_MS: u64 = 1_900_000_000_000;

#[derive(Default)]
pub struct Storage {
    disk: Disk,
    lease: Mutex<LeaseRow>,
    pub is_away: AtomicBool,
}

/// What outlives the crashes of one process.
#[derive(Default)]
pub struct Machine {
    pub is_cut_off: AtomicBool,
    pub skew_ms: AtomicI64,
}

pub struct Process {
    pub name: String,
    pub application: &'static str,
    pub storage: Arc<Storage>,
    pub machine: Arc<Machine>,
    pub weather: Arc<Mutex<Weather>>,
    pub history: Rc<RefCell<History>>,
    pub rng: RefCell<SmallRng>,
    pub has_failed: Cell<bool>,
    /// Between two of its writes.
    pub longest_pause: Duration,
    pub bug: Option<&'static str>,
}

struct World {
    storage: Arc<Storage>,
    machine: Arc<Machine>,
    socket: Arc<Socket>,
    seed: u64,
    bug: Option<&'static str>,
}

impl Environment for World {
    fn socket(&self) -> Arc<dyn pleach_node::Socket> {
        self.socket.clone()
    }

    fn file(&self, name: &str) -> std::io::Result<Arc<dyn pleach_node::File>> {
        Ok(self.storage.disk.open(name))
    }

    fn now(&self) -> Duration {
        let true_ms = START_MS + now().as_millis() as u64;
        Duration::from_millis(true_ms.saturating_add_signed(self.machine.skew_ms.load(Relaxed)))
    }

    fn seed(&self) -> u64 {
        self.seed
    }

    fn shares_files(&self) -> bool {
        true
    }

    fn update_lease(&self, change: &mut dyn FnMut(&mut LeaseRow)) -> bool {
        if self.machine.is_cut_off.load(Relaxed) || self.storage.is_away.load(Relaxed) {
            return false;
        }
        let mut lease = self.storage.lease.lock().unwrap();
        let fence = lease.fence;
        change(&mut lease);
        if lease.fence != fence {
            // As a fence does, this makes every write through the former holder's files fail.
            self.storage.disk.crash(None);
        }
        true
    }

    fn plants(&self, bug: &str) -> bool {
        self.bug == Some(bug)
    }
}

impl Process {
    pub fn names(application: &str) -> [String; 2] {
        [1, 2].map(|number| format!("{application}-{number}"))
    }

    /// Stands by, and then serves until it can no longer.
    pub async fn run(self: Rc<Self>) -> turmoil::Result {
        let application = self.start().await?;
        self.history.borrow_mut().note_start(&self);
        let failure = tokio::select! {
            biased;
            failure = application.failure() => failure,
            never = self.keep_writing(&application) => never,
            never = self.keep_reading(&application) => never,
        };
        self.history
            .borrow_mut()
            .note(now(), format!("{} gives up: {failure}", self.name));
        self.has_failed.set(true);
        std::future::pending().await
    }

    async fn start(&self) -> Result<Application, Error> {
        let socket = Socket::bind(&self.name, self.weather.clone(), Disk::default()).await;
        let seed = self.rng.borrow_mut().random();
        let world = World {
            storage: self.storage.clone(),
            machine: self.machine.clone(),
            socket,
            seed,
            bug: self.bug,
        };
        let mut builder = Application::builder(system(&SYSTEM).check(self.application)?)
            .identity(identity(self.application))
            .environment(Arc::new(world))
            .data("data");
        for peer in APPLICATIONS
            .into_iter()
            .filter(|peer| *peer != self.application)
        {
            let [first, second] =
                Self::names(peer).map(|name| format!("{}:{PORT}", turmoil::lookup(name)));
            builder = builder
                .peer(Peer::new(peer, first, identity(peer).public_key()).or_address(second));
        }
        builder.start().await
    }
}
