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

use super::clients::SYSTEM;
use super::history::History;
use super::{APPLICATIONS, now};
use crate::cluster::{identity, system};
use crate::disk::Disk;
use crate::network::{Socket, Weather, address_of};
use crate::simulator::wall_clock;

/// What the two processes of an application share.
#[derive(Default)]
pub(super) struct Storage {
    disk: Disk,
    lease: Mutex<LeaseRow>,
    pub is_away: AtomicBool,
}

/// The faults of one process that its environment acts out.
#[derive(Default)]
pub(super) struct Machine {
    pub is_cut_off: AtomicBool,
    pub skew_ms: AtomicI64,
}

/// It outlives its crashes: turmoil calls [`Process::run`] again after each.
pub(super) struct Process {
    pub name: String,
    pub application: &'static str,
    pub storage: Arc<Storage>,
    pub machine: Arc<Machine>,
    pub weather: Arc<Mutex<Weather>>,
    pub history: Rc<RefCell<History>>,
    pub rng: RefCell<SmallRng>,
    /// Whether it has given up, and waits to be restarted.
    pub has_failed: Cell<bool>,
    pub longest_pause_between_writes: Duration,
    pub bug: Option<&'static str>,
}

impl Process {
    pub fn names(application: &str) -> [String; 2] {
        [1, 2].map(|number| format!("{application}-{number}"))
    }

    /// Stands by until it gets the lease, and then serves until it can no longer.
    pub async fn run(self: Rc<Self>) -> turmoil::Result {
        let application = self.start().await?;
        self.history.borrow_mut().note_start(&self);
        // Without `biased`, the order of the branches would not follow from the seed.
        let failure = tokio::select! {
            biased;
            failure = application.failure() => failure,
            never = self.keep_writing(&application) => match never {},
            never = self.keep_reading(&application) => match never {},
        };
        let farewell = format!("{} gives up: {failure}", self.name);
        self.history.borrow_mut().trace.note(now(), &farewell);
        self.has_failed.set(true);
        std::future::pending().await
    }

    async fn start(&self) -> Result<Application, Error> {
        // The socket asks a disk whether the power is on. Here it never goes off.
        let socket = Socket::bind(&self.name, self.weather.clone(), Disk::default()).await;
        let environment = ProcessEnvironment {
            storage: self.storage.clone(),
            machine: self.machine.clone(),
            socket,
            seed: self.rng.borrow_mut().random(),
            bug: self.bug,
        };
        let mut builder = Application::builder(system(&SYSTEM).check(self.application)?)
            .identity(identity(self.application))
            .environment(Arc::new(environment))
            .data("data");
        for name in APPLICATIONS {
            if name != self.application {
                let [first, second] = Self::names(name).map(|process| address_of(&process));
                let peer = Peer::new(name, first, identity(name).public_key()).or_address(second);
                builder = builder.peer(peer);
            }
        }
        builder.start().await
    }
}

/// The machine and the storage as the application sees them.
struct ProcessEnvironment {
    storage: Arc<Storage>,
    machine: Arc<Machine>,
    socket: Arc<Socket>,
    seed: u64,
    bug: Option<&'static str>,
}

impl Environment for ProcessEnvironment {
    fn socket(&self) -> Arc<dyn pleach_node::Socket> {
        self.socket.clone()
    }

    fn file(&self, name: &str) -> std::io::Result<Arc<dyn pleach_node::File>> {
        Ok(self.storage.disk.open(name))
    }

    fn now(&self) -> Duration {
        wall_clock(now().as_millis() as u64, self.machine.skew_ms.load(Relaxed))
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
        let former_fence = lease.fence;
        change(&mut lease);
        if lease.fence != former_fence {
            // From now on, every write through the former holder's files fails.
            self.storage.disk.fence();
        }
        true
    }

    fn plants(&self, bug: &str) -> bool {
        self.bug == Some(bug)
    }
}
