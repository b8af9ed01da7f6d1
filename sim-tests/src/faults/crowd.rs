//! Many writers on a healthy cluster, so that most calls lose and are queued. A serial replay
//! judges the outcome.
//!
//! A queued attempt reads each home at another moment, and only validation makes those reads fit
//! together. So the calls here keep coming back to homes that they have read, over links of unequal
//! length, while quick ones commit.

use std::time::Duration;

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use super::Run;
use super::workload::{NODES, Sort, Workload, add, find, node, returning};
use crate::cluster::Settings;
use crate::oracle::judge::Call;
use crate::oracle::syntax::{Clause, attribute, binary, int};

const HOMES: i64 = 3;
const CALLS: usize = 120;
const TIMEOUT: Duration = Duration::from_secs(120);

/// Moves an amount between two nodes. At their own home that commits at once, and from another it
/// is prepared first.
fn transfer(nodes: i64, rng: &mut SmallRng) -> Call {
    let from = rng.random_range(0..nodes);
    let to = (from + HOMES * rng.random_range(1..nodes / HOMES)) % nodes;
    let amount = rng.random_range(1..12);
    let clauses = vec![
        find("a", from),
        find("b", to),
        Clause::Set(vec![add("a", -amount), add("b", amount)]),
    ];
    Call::statement(rng.random_range(0..HOMES) as usize, clauses)
}

/// Reads nodes one after the other, mostly at one home, and mixes each into the same node before it
/// goes on.
fn tour(nodes: i64, rng: &mut SmallRng) -> Call {
    let mut clauses = vec![find("a", rng.random_range(0..nodes))];
    let mut id = rng.random_range(0..nodes);
    for stop in 0..rng.random_range(2..=5) {
        let stride = if rng.random_bool(0.8) { HOMES } else { 1 };
        id = (id + stride) % nodes;
        let name = format!("b{stop}");
        let sum = binary(attribute("a", "n"), "+", attribute(&name, "n"));
        clauses.push(find(&name, id));
        clauses.push(Clause::Set(vec![(
            "a".into(),
            "n",
            binary(sum, "%", int(1000)),
        )]));
    }
    clauses.push(returning(&["a"]));
    Call::statement(rng.random_range(0..HOMES) as usize, clauses)
}

/// Runs one seed, perhaps with a safeguard left out, and returns the number of retries.
pub fn simulate_crowd(seed: u64, bug: Option<&'static str>) -> Result<u64, String> {
    let mut rng = SmallRng::seed_from_u64(seed);
    let workload = Workload::new(Sort::Bank, &mut rng);
    let mut run = Run::start(
        &workload,
        Settings {
            seed,
            bug,
            ..Settings::default()
        },
    )?;
    for (one, other) in [("A0", "A1"), ("A0", "A2"), ("A1", "A2")] {
        run.cluster.sim.set_link_latency(
            one,
            other,
            Duration::from_millis(rng.random_range(1..=6)),
        );
    }
    play(&mut run, &mut rng).map_err(|why| run.failure(seed, &why))?;
    Ok(run.retries)
}

fn play(run: &mut Run, rng: &mut SmallRng) -> Result<(), String> {
    let nodes = HOMES * rng.random_range(4..=8);
    let more = (NODES..nodes)
        .map(|id| node(&format!("n{id}"), (id % HOMES) as usize, id, 10))
        .collect();
    run.submit(Call::statement(0, vec![Clause::Create(more)]), TIMEOUT);
    run.drain()?;

    let clients = rng.random_range(6..=14);
    while run.keys < CALLS {
        if run.open.len() < clients {
            let call = if rng.random_bool(0.3) {
                tour(nodes, rng)
            } else {
                transfer(nodes, rng)
            };
            run.submit(call, TIMEOUT);
        }
        run.step()?;
    }
    let was_replayed = run.finish(Vec::new())?;
    if !was_replayed {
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
