//! Many writers on a healthy cluster, so that most calls lose and are queued. A serial replay
//! judges the outcome.
//!
//! A queued attempt reads each home at another moment, and only validation makes those reads fit
//! together. So the calls here keep coming back to homes that they have read, over links of unequal
//! length, while quick ones commit.

use std::time::Duration;

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use super::clauses::{HOMES, add, find, node, returning, type_of};
use super::workload::{FIRST_BALANCE, NODES, Workload, WorkloadKind};
use super::{Replay, Run};
use crate::cluster::Settings;
use crate::oracle::judge::Call;
use crate::oracle::syntax::{Clause, attribute, binary, int};

const CALLS: usize = 120;
const TIMEOUT: Duration = Duration::from_secs(120);
/// Two nodes have the same home if their ids differ by a multiple of this.
const HOME_STRIDE: i64 = HOMES as i64;

/// Runs one seed, perhaps with a planted bug, and returns the number of retries.
pub fn simulate_crowd(seed: u64, bug: Option<&'static str>) -> Result<u64, String> {
    let mut rng = SmallRng::seed_from_u64(seed);
    let workload = Workload::new(WorkloadKind::Bank, &mut rng);
    let settings = Settings {
        seed,
        bug,
        ..Settings::default()
    };
    let mut run = Run::start(&workload, settings)?;
    for (one, other) in [("A0", "A1"), ("A0", "A2"), ("A1", "A2")] {
        let latency = Duration::from_millis(rng.random_range(1..=6));
        run.cluster.sim.set_link_latency(one, other, latency);
    }
    play(&mut run, &mut rng).map_err(|reason| run.trace.failure(seed, &reason))?;
    Ok(run.retries)
}

fn play(run: &mut Run, rng: &mut SmallRng) -> Result<(), String> {
    let nodes = HOME_STRIDE * rng.random_range(4..=8);
    let more_nodes = (NODES..nodes)
        .map(|id| node(&format!("n{id}"), type_of(id), id, FIRST_BALANCE))
        .collect();
    run.submit(
        Call::statement(0, vec![Clause::Create(more_nodes)]),
        TIMEOUT,
    );
    run.drain()?;

    let clients = rng.random_range(6..=14);
    while run.submitted < CALLS {
        if run.open_calls() < clients {
            let clauses = if rng.random_bool(0.3) {
                tour(nodes, rng)
            } else {
                transfer(nodes, rng)
            };
            let caller = rng.random_range(0..HOMES as i64) as usize;
            run.submit(Call::statement(caller, clauses), TIMEOUT);
        }
        run.step()?;
    }

    if run.finish(Vec::new())? == Replay::Abandoned {
        return Err("the replay could not follow the calls to the end".into());
    }
    if run.given_up > 0 {
        return Err(format!(
            "{} calls were given up, although nothing was broken",
            run.given_up
        ));
    }
    Ok(())
}

/// Moves an amount between two nodes of one home. If that home is the caller, the call commits at
/// once. Otherwise it is prepared first.
fn transfer(nodes: i64, rng: &mut SmallRng) -> Vec<Clause> {
    let from = rng.random_range(0..nodes);
    let strides = rng.random_range(1..nodes / HOME_STRIDE);
    let to = (from + HOME_STRIDE * strides) % nodes;
    let amount = rng.random_range(1..12);
    vec![
        find("a", from),
        find("b", to),
        Clause::Set(vec![add("a", -amount), add("b", amount)]),
    ]
}

/// Reads nodes one after the other, mostly at one home, and adds each to the same node before it
/// goes on.
fn tour(nodes: i64, rng: &mut SmallRng) -> Vec<Clause> {
    let mut clauses = vec![find("a", rng.random_range(0..nodes))];
    let mut id = rng.random_range(0..nodes);
    for stop in 0..rng.random_range(2..=5) {
        let stride = if rng.random_bool(0.8) { HOME_STRIDE } else { 1 };
        id = (id + stride) % nodes;
        let name = format!("b{stop}");
        let sum = binary(attribute("a", "n"), "+", attribute(&name, "n"));
        let bounded_sum = binary(sum, "%", int(1000));
        clauses.push(find(&name, id));
        clauses.push(Clause::Set(vec![("a".into(), "n", bounded_sum)]));
    }
    clauses.push(returning(&["a"]));
    clauses
}
