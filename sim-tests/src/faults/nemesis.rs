//! Breaks things at random, and mends each after a while.

use std::time::Duration;

use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

use super::Run;
use crate::cluster::Cluster;
use crate::seeds::pick;

/// Each run picks one of these as the chance that a fault begins in a millisecond.
const RATES: [f64; 3] = [0.001, 0.004, 0.012];
/// Each fault picks one of these as the limit of its duration.
const LONGEST_DURATIONS_MS: [u64; 4] = [20, 200, 1500, 7000];
/// Each jump of a clock picks one of these as the limit of its distance from the true time.
const LARGEST_SKEWS_MS: [i64; 3] = [5, 500, 20_000];

#[derive(Clone, Copy, Debug, PartialEq)]
enum Fault {
    Crash,
    PowerLossAtSync,
    FailingSync,
    FullDisk,
    OneWayCut,
    Loss,
    Repeats,
    Delay,
    ClockJump,
}

impl Fault {
    const ALL: [Fault; 9] = [
        Fault::Crash,
        Fault::PowerLossAtSync,
        Fault::FailingSync,
        Fault::FullDisk,
        Fault::OneWayCut,
        Fault::Loss,
        Fault::Repeats,
        Fault::Delay,
        Fault::ClockJump,
    ];

    fn stops_the_application(self) -> bool {
        matches!(
            self,
            Fault::Crash | Fault::PowerLossAtSync | Fault::FailingSync
        )
    }
}

/// A fault that has not been mended yet.
struct ActiveFault {
    fault: Fault,
    victim: String,
    /// The other end, if the fault is one of a link.
    peer: String,
    until: Duration,
}

pub(super) struct Nemesis {
    rng: SmallRng,
    /// Each run has only some kinds of fault, so that one does not hide what another would find.
    faults: Vec<Fault>,
    rate: f64,
    active: Vec<ActiveFault>,
    pub restarts: usize,
}

impl Nemesis {
    pub fn new(rng: &mut SmallRng) -> Self {
        let mut faults = Vec::new();
        for fault in Fault::ALL {
            if rng.random_bool(0.5) {
                faults.push(fault);
            }
        }
        let rate = pick(&RATES, rng);
        Self {
            rng: SmallRng::seed_from_u64(rng.random()),
            faults,
            rate,
            active: Vec::new(),
            restarts: 0,
        }
    }

    /// Takes its turn in one millisecond: mends what is due, and perhaps breaks something.
    pub fn act(&mut self, run: &mut Run) -> Result<(), String> {
        let now = run.cluster.now();
        let due: Vec<ActiveFault> = self.active.extract_if(.., |it| it.until <= now).collect();
        for active in due {
            self.mend(run, &active);
        }
        self.check_starts(&run.cluster)?;

        if let Some(&fault) = self.faults.choose(&mut self.rng)
            && self.rng.random_bool(self.rate)
        {
            self.begin(run, fault);
        }
        Ok(())
    }

    /// Mends everything that is still broken.
    pub fn heal(&mut self, run: &mut Run) {
        while let Some(active) = self.active.pop() {
            self.mend(run, &active);
        }
    }

    /// Only the victim of an active fault may fail to start.
    fn check_starts(&self, cluster: &Cluster) -> Result<(), String> {
        for (name, host) in &cluster.hosts {
            let is_victim = self.active.iter().any(|active| active.victim == *name);
            if !is_victim && let Some(error) = host.start_error() {
                return Err(format!("{name} did not start: {error}"));
            }
        }
        Ok(())
    }

    fn begin(&mut self, run: &mut Run, fault: Fault) {
        let names = run.cluster.names();
        let mut chosen = names.choose_multiple(&mut self.rng, 2).cloned();
        let victim = chosen.next().unwrap();
        let peer = chosen.next().unwrap();
        run.note(&format!("{fault:?} [{victim:?}, {peer:?}]"));
        self.inflict(&mut run.cluster, fault, &victim, &peer);

        let longest = pick(&LONGEST_DURATIONS_MS, &mut self.rng);
        let until = run.cluster.now() + Duration::from_millis(self.rng.random_range(1..longest));
        self.active.push(ActiveFault {
            fault,
            victim,
            peer,
            until,
        });
    }

    fn inflict(&mut self, cluster: &mut Cluster, fault: Fault, victim: &str, peer: &str) {
        match fault {
            Fault::Crash => cluster.crash(victim),
            Fault::PowerLossAtSync => {
                let syncs = self.rng.random_range(1..4);
                cluster.disk(victim).state().syncs_until_power_loss = Some(syncs);
            }
            Fault::FailingSync => cluster.disk(victim).state().fails_to_sync = true,
            Fault::FullDisk => cluster.disk(victim).state().is_full = true,
            Fault::OneWayCut => cluster.cut(victim, peer),
            Fault::Loss => cluster.weather().loss = self.rng.random_range(0.0..0.4),
            Fault::Repeats => cluster.weather().repeats = 0.3,
            Fault::Delay => {
                // Each datagram gets a latency of its own in this range, which also reorders them.
                let longest = Duration::from_millis(self.rng.random_range(2..700));
                cluster
                    .sim
                    .set_link_latency(victim, peer, Duration::from_millis(1));
                cluster
                    .sim
                    .set_link_max_message_latency(victim, peer, longest);
            }
            Fault::ClockJump => {
                let largest = pick(&LARGEST_SKEWS_MS, &mut self.rng);
                cluster.hosts[victim].set_clock_skew(self.rng.random_range(-largest..largest));
            }
        }
    }

    fn mend(&mut self, run: &mut Run, active: &ActiveFault) {
        let fault = active.fault;
        let victim = active.victim.as_str();
        let peer = active.peer.as_str();
        run.note(&format!("end of {fault:?} {victim}"));

        let cluster = &mut run.cluster;
        match fault {
            Fault::FullDisk => cluster.disk(victim).state().is_full = false,
            Fault::OneWayCut => cluster.reconnect(victim, peer),
            Fault::Loss => cluster.weather().loss = 0.0,
            Fault::Repeats => cluster.weather().repeats = 0.0,
            Fault::Delay => cluster
                .sim
                .set_link_latency(victim, peer, Duration::from_millis(2)),
            // The restart below mends these.
            Fault::Crash | Fault::PowerLossAtSync | Fault::FailingSync => {}
            // A clock stays as wrong as it is.
            Fault::ClockJump => {}
        }

        // A start on a broken disk may have failed, or may be about to.
        let is_running = matches!(cluster.hosts[victim].start_result(), Some(Ok(())));
        let should_be_running = !self.keeps_down(victim);
        if fault.stops_the_application() || (should_be_running && !is_running) {
            cluster.restart(victim);
            self.restarts += 1;
        }
    }

    fn keeps_down(&self, app: &str) -> bool {
        self.active
            .iter()
            .any(|active| active.fault == Fault::Crash && active.victim == app)
    }
}
