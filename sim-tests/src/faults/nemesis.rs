//! Breaks things at random, and mends each after a while.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

use super::Run;

#[derive(Clone, Copy, Debug)]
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

const FAULTS: [Fault; 9] = {
    use Fault::*;
    [
        Crash,
        PowerLossAtSync,
        FailingSync,
        FullDisk,
        OneWayCut,
        Loss,
        Repeats,
        Delay,
        ClockJump,
    ]
};

pub struct Nemesis {
    rng: SmallRng,
    /// Each run has only some sorts, so that one sort does not hide what another would find.
    faults: Vec<Fault>,
    rate: f64,
    /// When each fault ends, and where.
    active: Vec<(Duration, Fault, [String; 2])>,
    pub crashes: usize,
}

impl Nemesis {
    pub fn new(rng: &mut SmallRng) -> Self {
        let faults = FAULTS
            .into_iter()
            .filter(|_| rng.random_bool(0.5))
            .collect();
        let rate = [0.001, 0.004, 0.012][rng.random_range(0..3)];
        Self {
            rng: SmallRng::seed_from_u64(rng.random()),
            faults,
            rate,
            active: Vec::new(),
            crashes: 0,
        }
    }

    pub fn act(&mut self, run: &mut Run) -> Result<(), String> {
        let now = run.cluster.now();
        for (_, fault, pair) in self
            .active
            .extract_if(.., |it| it.0 <= now)
            .collect::<Vec<_>>()
        {
            self.end(run, fault, &pair);
        }
        for (name, host) in run.cluster.hosts.clone() {
            if let Some(Err(error)) = host
                .started
                .borrow()
                .as_ref()
                .filter(|_| !self.active.iter().any(|it| it.2[0] == name))
            {
                return Err(format!("{name} did not start: {error}"));
            }
        }
        let Some(&fault) = self
            .faults
            .choose(&mut self.rng)
            .filter(|_| self.rng.random_bool(self.rate))
        else {
            return Ok(());
        };
        let names: Vec<String> = run.cluster.hosts.keys().cloned().collect();
        let mut chosen = names.choose_multiple(&mut self.rng, 2).cloned();
        let pair = [(); 2].map(|()| chosen.next().unwrap());
        run.note(format!("{fault:?} {pair:?}"));
        self.begin(&mut run.cluster, fault, &pair);
        let longest = [20, 200, 1500, 7000][self.rng.random_range(0..4)];
        self.active.push((
            now + Duration::from_millis(self.rng.random_range(1..longest)),
            fault,
            pair,
        ));
        Ok(())
    }

    fn begin(
        &mut self,
        cluster: &mut crate::cluster::Cluster,
        fault: Fault,
        [app, other]: &[String; 2],
    ) {
        let host = cluster.hosts[app].clone();
        match fault {
            Fault::Crash => cluster.crash(app),
            Fault::PowerLossAtSync => {
                host.disk.state().syncs_until_power_loss = Some(self.rng.random_range(1..4))
            }
            Fault::FailingSync => host.disk.state().fails_to_sync = true,
            Fault::FullDisk => host.disk.state().is_full = true,
            Fault::OneWayCut => cluster.cut(app, other),
            Fault::Loss => cluster.weather.lock().unwrap().loss = self.rng.random_range(0.0..0.4),
            Fault::Repeats => cluster.weather.lock().unwrap().repeats = 0.3,
            Fault::Delay => {
                cluster
                    .sim
                    .set_link_latency(&**app, &**other, Duration::from_millis(1));
                cluster.sim.set_link_max_message_latency(
                    &**app,
                    &**other,
                    Duration::from_millis(self.rng.random_range(2..700)),
                );
            }
            Fault::ClockJump => {
                let most = [5, 500, 20_000][self.rng.random_range(0..3)];
                host.skew.store(self.rng.random_range(-most..most), Relaxed);
            }
        }
    }

    /// Clocks stay as wrong as they are.
    fn end(&mut self, run: &mut Run, fault: Fault, [app, other]: &[String; 2]) {
        run.note(format!("end of {fault:?} {app}"));
        let cluster = &mut run.cluster;
        let host = cluster.hosts[app].clone();
        host.disk.state().is_full &= !matches!(fault, Fault::FullDisk);
        match fault {
            Fault::OneWayCut => drop(
                cluster
                    .weather
                    .lock()
                    .unwrap()
                    .cut
                    .remove(&(cluster.sim.lookup(&**app), cluster.sim.lookup(&**other))),
            ),
            Fault::Loss => cluster.weather.lock().unwrap().loss = 0.0,
            Fault::Repeats => cluster.weather.lock().unwrap().repeats = 0.0,
            Fault::Delay => {
                cluster
                    .sim
                    .set_link_latency(&**app, &**other, Duration::from_millis(2))
            }
            _ => {}
        }
        // A start on a broken disk may have failed, or may be about to.
        let has_started = matches!(*host.started.borrow(), Some(Ok(())));
        if matches!(
            fault,
            Fault::Crash | Fault::PowerLossAtSync | Fault::FailingSync
        ) || !has_started && !self.is_down(app)
        {
            cluster.restart(app);
            self.crashes += 1;
        }
    }

    fn is_down(&self, app: &str) -> bool {
        self.active
            .iter()
            .any(|it| matches!(it.1, Fault::Crash) && it.2[0] == app)
    }

    pub fn heal(&mut self, run: &mut Run) {
        while let Some((_, fault, pair)) = self.active.pop() {
            self.end(run, fault, &pair);
        }
    }
}
