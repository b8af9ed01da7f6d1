//! Two applications with two processes each, which share their storage and take it from each other
//! by its lease.
//!
//! A seed picks crashes, cuts between a process and its storage, jumps of clocks and loss on the
//! network. Whichever process serves has clients, which check each answer against all that any
//! process has answered before. In the end everything is healed, and both applications must get on
//! again.

mod clients;
mod process;

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use crate::network::Weather;
use clients::History;
use process::{Process, Storage};

const APPLICATIONS: [&str; 2] = ["Bank", "Branch"];
const TICK: Duration = Duration::from_millis(5);
/// Several times the length of a lease.
const STORM: Duration = Duration::from_secs(25);
const LONGEST_RECOVERY: Duration = Duration::from_secs(90);

#[derive(Clone, Copy, Debug)]
enum Fault {
    Crash,
    /// The process does not reach its lease, and goes on running. To the others it is as if it were
    /// paused.
    CutFromStorage,
    /// Neither process of the application reaches it.
    StorageAway,
    ClockJump,
    Loss,
}

const FAULTS: [Fault; 6] = {
    use Fault::*;
    [
        Crash,
        CutFromStorage,
        CutFromStorage,
        StorageAway,
        ClockJump,
        Loss,
    ]
};

/// A fault that has not been mended yet.
struct Active {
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

struct Simulation {
    sim: turmoil::Sim<'static>,
    processes: Vec<Rc<Process>>,
    weather: Arc<Mutex<Weather>>,
    history: Rc<RefCell<History>>,
    active: Vec<Active>,
    rng: SmallRng,
}

impl Simulation {
    fn new(seed: u64, bug: Option<&'static str>) -> Self {
        let mut rng = SmallRng::seed_from_u64(seed);
        let mut builder = turmoil::Builder::new();
        builder
            .simulation_duration(Duration::MAX)
            .tick_duration(TICK)
            .rng_seed(seed)
            .udp_capacity(1 << 20);
        let mut sim = builder
            .min_message_latency(TICK)
            .max_message_latency(4 * TICK)
            .build();
        let weather = Arc::new(Mutex::new(Weather::new(seed)));
        let history = Rc::new(RefCell::new(History::default()));
        // A process that is no longer the holder finds that out by its first write, unless writes
        // are rare.
        let longest_pause = Duration::from_millis([200, 2000, 8000][rng.random_range(0..3)]);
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
                    rng: SmallRng::seed_from_u64(rng.random()).into(),
                    has_failed: false.into(),
                    longest_pause,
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

    fn step(&mut self) -> Result<(), String> {
        let now = self.sim.elapsed();
        for ended in self
            .active
            .extract_if(.., |it| it.until <= now)
            .collect::<Vec<_>>()
        {
            self.mend(&ended);
        }
        // A supervisor starts a process again that has given up, and then it stands by.
        for process in self.processes.iter().filter(|it| it.has_failed.take()) {
            self.sim.bounce(&*process.name);
        }
        self.sim.step().map_err(|error| error.to_string())?;
        self.history
            .borrow_mut()
            .violation
            .take()
            .map_or(Ok(()), Err)
    }

    fn break_something(&mut self) {
        let fault = FAULTS[self.rng.random_range(0..FAULTS.len())];
        let process = self.processes[self.rng.random_range(0..self.processes.len())].clone();
        let now = self.sim.elapsed();
        self.history
            .borrow_mut()
            .note(now, format!("{fault:?} at {}", process.name));
        match fault {
            Fault::Crash => self.sim.crash(&*process.name),
            Fault::CutFromStorage => process.machine.is_cut_off.store(true, Relaxed),
            Fault::StorageAway => process.storage.is_away.store(true, Relaxed),
            Fault::ClockJump => process
                .machine
                .skew_ms
                .store(self.rng.random_range(-5000..5000), Relaxed),
            Fault::Loss => self.weather.lock().unwrap().loss = self.rng.random_range(0.0..0.3),
        }
        let until = now + Duration::from_millis(self.rng.random_range(100..12_000));
        self.active.push(Active {
            fault,
            process,
            until,
        });
    }

    /// Clocks stay as wrong as they are.
    fn mend(&mut self, Active { fault, process, .. }: &Active) {
        self.history.borrow_mut().note(
            self.sim.elapsed(),
            format!("end of {fault:?} at {}", process.name),
        );
        match fault {
            Fault::Crash => self.sim.bounce(&*process.name),
            Fault::CutFromStorage => process.machine.is_cut_off.store(false, Relaxed),
            Fault::StorageAway => process.storage.is_away.store(false, Relaxed),
            Fault::ClockJump => {}
            Fault::Loss => self.weather.lock().unwrap().loss = 0.0,
        }
    }

    fn run(&mut self) -> Result<(), String> {
        while self.sim.elapsed() < STORM {
            if self.rng.random_bool(TICK.as_secs_f64() / 3.0) {
                self.break_something();
            }
            self.step()?;
        }
        for active in std::mem::take(&mut self.active) {
            self.mend(&active);
        }
        while !self.history.borrow().has_got_on_since(STORM) {
            if self.sim.elapsed() > STORM + LONGEST_RECOVERY {
                return Err("an application does not get on after all was healed".into());
            }
            self.step()?;
        }
        Ok(())
    }
}

/// Runs one seed, perhaps with a safeguard left out. A failure comes with the trace.
pub fn simulate(seed: u64, bug: Option<&'static str>) -> Result<Summary, String> {
    let mut simulation = Simulation::new(seed, bug);
    let verdict = simulation.run();
    // Sockets must be dropped inside their simulation.
    for process in &simulation.processes {
        simulation.sim.crash(&*process.name);
    }
    let history = simulation.history.take();
    match verdict {
        Ok(()) => Ok(Summary {
            commits: history.commits(),
            takeovers: history.takeovers,
            trace: history.trace,
        }),
        Err(why) => Err(format!("{}\nseed {seed}: {why}", history.trace.join("\n"))),
    }
}
