//! Two applications with two processes each, which share their storage and take it from each other
//! by its lease.
//!
//! A seed picks crashes, cuts between a process and its storage, jumps of clocks and loss on the
//! network. Whichever process serves has clients, which check each answer against all that any
//! process has answered before. In the end everything is healed, and both applications must make
//! progress again.

mod clients;
mod history;
mod process;

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use crate::network::Weather;
use crate::seeds::pick;
use crate::simulator;
use history::History;
use process::{Process, Storage};

const APPLICATIONS: [&str; 2] = ["Bank", "Branch"];
const TICK: Duration = Duration::from_millis(5);
/// How long faults come: several times the length of a lease.
const STORM: Duration = Duration::from_secs(25);
const MEAN_SECONDS_BETWEEN_FAULTS: f64 = 3.0;
const LONGEST_RECOVERY: Duration = Duration::from_secs(90);
/// Each run picks one of these. A process that has lost its lease finds that out by its first
/// write, so only runs in which writes are rare give it the time for a stale read.
const LONGEST_PAUSES_BETWEEN_WRITES_MS: [u64; 3] = [200, 2000, 8000];

#[derive(Clone, Copy, Debug)]
enum Fault {
    Crash,
    /// The process does not reach its lease, and goes on running. To the others it is as if it were
    /// paused.
    CutFromStorage,
    /// Neither process of the application reaches its lease.
    StorageAway,
    ClockJump,
    Loss,
}

/// A cut from the storage is listed twice, so that it is drawn twice as often.
const FAULTS: [Fault; 6] = [
    Fault::Crash,
    Fault::CutFromStorage,
    Fault::CutFromStorage,
    Fault::StorageAway,
    Fault::ClockJump,
    Fault::Loss,
];

/// A fault that has not been mended yet.
struct ActiveFault {
    fault: Fault,
    process: Rc<Process>,
    until: Duration,
}

#[derive(Debug, PartialEq)]
pub struct Summary {
    pub commits: usize,
    /// How often a process has taken the lease from another.
    pub takeovers: usize,
    pub trace: Vec<String>,
}

/// Runs one seed, perhaps with a planted bug. A failure comes with the trace.
pub fn simulate(seed: u64, bug: Option<&'static str>) -> Result<Summary, String> {
    let mut simulation = Simulation::new(seed, bug);
    let verdict = simulation.storm_and_heal();
    // turmoil's sockets must be dropped inside their simulation, which a crash does.
    for process in &simulation.processes {
        simulation.sim.crash(process.name.as_str());
    }

    let history = simulation.history.take();
    verdict.map_err(|reason| history.trace.failure(seed, &reason))?;
    Ok(Summary {
        commits: history.commits(),
        takeovers: history.takeovers,
        trace: history.trace.into_lines(),
    })
}

struct Simulation {
    sim: turmoil::Sim<'static>,
    processes: Vec<Rc<Process>>,
    weather: Arc<Mutex<Weather>>,
    history: Rc<RefCell<History>>,
    active: Vec<ActiveFault>,
    rng: SmallRng,
}

impl Simulation {
    fn new(seed: u64, bug: Option<&'static str>) -> Self {
        let mut rng = SmallRng::seed_from_u64(seed);
        let mut sim = simulator::new(seed, TICK, TICK..=4 * TICK);
        let weather = Arc::new(Mutex::new(Weather::new(seed)));
        let history = Rc::new(RefCell::new(History::default()));
        let longest_pause_ms = pick(&LONGEST_PAUSES_BETWEEN_WRITES_MS, &mut rng);

        let mut processes = Vec::new();
        for application in APPLICATIONS {
            let storage = Arc::new(Storage::default());
            for name in Process::names(application) {
                let process = Rc::new(Process {
                    name,
                    application,
                    storage: storage.clone(),
                    machine: Arc::default(),
                    weather: weather.clone(),
                    history: history.clone(),
                    rng: RefCell::new(SmallRng::seed_from_u64(rng.random())),
                    has_failed: Cell::new(false),
                    longest_pause_between_writes: Duration::from_millis(longest_pause_ms),
                    bug,
                });
                processes.push(process.clone());
                sim.host(process.name.clone(), move || process.clone().run());
            }
        }
        Self {
            sim,
            processes,
            weather,
            history,
            active: Vec::new(),
            rng,
        }
    }

    fn storm_and_heal(&mut self) -> Result<(), String> {
        let fault_chance = TICK.as_secs_f64() / MEAN_SECONDS_BETWEEN_FAULTS;
        while self.sim.elapsed() < STORM {
            if self.rng.random_bool(fault_chance) {
                self.break_something();
            }
            self.step()?;
        }

        for active in std::mem::take(&mut self.active) {
            self.mend(&active);
        }
        while !self.history.borrow().has_progressed_since(STORM) {
            if self.sim.elapsed() > STORM + LONGEST_RECOVERY {
                return Err("an application does not get on after all was healed".into());
            }
            self.step()?;
        }
        Ok(())
    }

    /// Lets one tick pass, and fails if a client was told something wrong in it.
    fn step(&mut self) -> Result<(), String> {
        let now = self.sim.elapsed();
        let due: Vec<ActiveFault> = self.active.extract_if(.., |it| it.until <= now).collect();
        for active in due {
            self.mend(&active);
        }
        // A supervisor restarts a process that has given up, and then it stands by.
        for process in &self.processes {
            if process.has_failed.take() {
                self.sim.bounce(process.name.as_str());
            }
        }

        self.sim.step().map_err(|error| error.to_string())?;
        match self.history.borrow_mut().violation.take() {
            Some(violation) => Err(violation),
            None => Ok(()),
        }
    }

    fn break_something(&mut self) {
        let fault = pick(&FAULTS, &mut self.rng);
        let process = pick(&self.processes, &mut self.rng);
        self.note(&format!("{fault:?} at {}", process.name));
        match fault {
            Fault::Crash => self.sim.crash(process.name.as_str()),
            Fault::CutFromStorage => process.machine.is_cut_off.store(true, Relaxed),
            Fault::StorageAway => process.storage.is_away.store(true, Relaxed),
            Fault::ClockJump => {
                let skew_ms = self.rng.random_range(-5000..5000);
                process.machine.skew_ms.store(skew_ms, Relaxed);
            }
            Fault::Loss => self.weather.lock().unwrap().loss = self.rng.random_range(0.0..0.3),
        }
        let duration = Duration::from_millis(self.rng.random_range(100..12_000));
        let until = self.sim.elapsed() + duration;
        self.active.push(ActiveFault {
            fault,
            process,
            until,
        });
    }

    fn mend(&mut self, active: &ActiveFault) {
        let ActiveFault { fault, process, .. } = active;
        self.note(&format!("end of {fault:?} at {}", process.name));
        match fault {
            Fault::Crash => self.sim.bounce(process.name.as_str()),
            Fault::CutFromStorage => process.machine.is_cut_off.store(false, Relaxed),
            Fault::StorageAway => process.storage.is_away.store(false, Relaxed),
            // A clock stays as wrong as it is.
            Fault::ClockJump => {}
            Fault::Loss => self.weather.lock().unwrap().loss = 0.0,
        }
    }

    fn note(&self, what: &str) {
        self.history
            .borrow_mut()
            .trace
            .note(self.sim.elapsed(), what);
    }
}

/// The true time since the start, as seen from inside a host.
fn now() -> Duration {
    turmoil::sim_elapsed().unwrap_or_default()
}
