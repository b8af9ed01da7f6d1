//! Concurrent clients under faults. A seed picks the workload and the faults, and a serial replay
//! judges the outcome.
//!
//! A simulation has two phases. In the storm, clients make the calls of a [`Workload`] while the
//! nemesis breaks things. Then everything is healed, and [`Run::finish`] demands that calls succeed
//! again, that nothing unfinished is left, and that the oracle explains every answer.

pub mod clauses;
pub mod crowd;
mod nemesis;
mod replay;
mod run;
pub mod transfers;
pub mod workload;

use std::time::Duration;

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use crate::cluster::Settings;
use crate::seeds::pick;
use nemesis::Nemesis;
pub use replay::Replay;
pub use run::Run;
use workload::{Workload, WorkloadKind};

/// How long clients start calls while faults come.
const STORM_MS: u64 = 2500;
/// Each call in the storm has one of these timeouts. The shortest may end it in mid-commit.
const TIMEOUTS_MS: [u64; 4] = [40, 300, 3000, 8000];
/// How many calls must succeed once everything is healed.
const PROBES: usize = 3;

#[derive(Debug, PartialEq)]
pub struct Summary {
    pub commits: usize,
    /// The calls that ended without an effect because something was unavailable.
    pub given_up: usize,
    pub restarts: usize,
    pub replay: Replay,
    pub trace: Vec<String>,
}

/// Runs one seed, perhaps with a planted bug. A failure comes with the trace.
pub fn simulate(seed: u64, bug: Option<&'static str>) -> Result<Summary, String> {
    let mut rng = SmallRng::seed_from_u64(seed);
    let kind = WorkloadKind::ALL[seed as usize % WorkloadKind::ALL.len()];
    let mut workload = Workload::new(kind, &mut rng);
    let mut run = Run::start(&workload, settings(seed, bug, &mut rng))?;
    if bug == Some("no sync") {
        for host in run.cluster.hosts.values() {
            host.disk.state().ignores_syncs = true;
        }
    }

    let mut nemesis = Nemesis::new(&mut rng);
    let replay = storm_and_heal(&mut run, &mut workload, &mut nemesis, &mut rng)
        .map_err(|reason| run.trace.failure(seed, &reason))?;

    // With this count, two traces differ even if their runs differ only in what was sent.
    let datagrams = run.cluster.weather().datagrams;
    run.note(&format!("{datagrams} datagrams"));
    Ok(Summary {
        commits: run.commits(),
        given_up: run.given_up,
        restarts: nemesis.restarts,
        replay,
        trace: run.trace.into_lines(),
    })
}

fn settings(seed: u64, bug: Option<&'static str>, rng: &mut SmallRng) -> Settings {
    // The remainder has chosen the workload. The quotient gives each workload every variant.
    let variant = seed / WorkloadKind::ALL.len() as u64;
    Settings {
        seed,
        latency: Duration::from_millis(rng.random_range(1..=8)),
        bug,
        shrinks_thresholds: variant % 3 == 1,
        released: (variant % 5 == 4).then_some("A1"),
        ..Settings::default()
    }
}

fn storm_and_heal(
    run: &mut Run,
    workload: &mut Workload,
    nemesis: &mut Nemesis,
    rng: &mut SmallRng,
) -> Result<Replay, String> {
    let clients = rng.random_range(2..=6);
    for _ in 0..STORM_MS {
        let may_call = run.open_calls() < clients && run.submitted < workload.most_calls();
        if may_call && rng.random_bool(workload.pace()) {
            let timeout = Duration::from_millis(pick(&TIMEOUTS_MS, rng));
            run.submit(workload.call(rng), timeout);
        }
        nemesis.act(run)?;
        run.step()?;
    }

    nemesis.heal(run);
    let probes = (0..PROBES).map(|_| workload.call(rng)).collect();
    run.finish(probes)
}
