//! Rewriting on one machine, by rules and by hand.

mod flat;

use std::time::Instant;

use pleach_node::{Application, Request, Value};

use crate::Result;
use crate::measure::{REPEATS, alone, number, patient, verify};
use crate::trial::Trial;

pub const SIERPINSKI: &str = include_str!("../../../examples/sierpinski/sierpinski.pleach");
const MUTEX: &str = include_str!("../../../examples/mutex/mutex.pleach");
const TURING: &str = include_str!("../../../examples/turing/turing.pleach");
const GROWTH: &str = include_str!("../../rules/growth.pleach");
const BEAVER: &str = "1LB 1RC 1LC 1LB 1LD 0RE 1RA 1RD 1LH 0RA";
pub const BEAVER_STEPS: i64 = 47_176_870;
const SOME_STEPS: &str = "program Steps(table: String, steps: Int) {
  let state, cell = Load(table)
  for step in range(1, steps) {
    let next, movesRight = Write(state, cell)
    if movesRight { let cell = Right(cell) } else { let cell = Left(cell) }
    let state = next
  }
  let ones = Ones()
  return steps, ones
}";

fn triangles(generations: i64) -> [i64; 2] {
    let edges = 3i64.pow(generations as u32 + 1);
    [(edges + 3) / 2, edges]
}

async fn elements(application: &Application) -> Result<[i64; 2]> {
    Ok([
        number(application, "MATCH (x) RETURN count(*)").await?,
        number(application, "MATCH ()-->() RETURN count(*)").await?,
    ])
}

async fn timed(application: &Application, request: Request) -> Result<(f64, Vec<Vec<Value>>)> {
    let start = Instant::now();
    let outcome = application.run(patient(request)).await?;
    verify("it applies", outcome.applied(), true)
        .map(|()| (start.elapsed().as_secs_f64(), outcome.rows().to_vec()))
}

pub fn by_hand(trial: Trial, size: i64) -> Result<f64> {
    let start = Instant::now();
    match trial {
        Trial::SierpinskiByHand => {
            verify("nodes and edges", flat::sierpinski(size), triangles(size))?
        }
        Trial::MutexByHand => verify("nodes and edges", flat::mutex(size), Some([size + 1; 2]))?,
        _ => verify(
            "steps and ones",
            flat::turing(BEAVER, size),
            [BEAVER_STEPS, 4098],
        )?,
    }
    Ok(start.elapsed().as_secs_f64())
}

pub async fn sierpinski(generations: i64, is_durable: bool) -> Result<f64> {
    let (folder, builder) = (tempfile::tempdir()?, alone(SIERPINSKI)?);
    let application = if is_durable {
        builder.data(folder.path())
    } else {
        builder
    }
    .start()
    .await?;
    let seconds = timed(
        &application,
        Request::call("Grow").argument("generations", generations),
    )
    .await?
    .0;
    verify(
        "nodes and edges",
        elements(&application).await?,
        triangles(generations),
    )
    .map(|()| seconds)
}

pub async fn mutex(processes: i64) -> Result<f64> {
    let application = alone(MUTEX)?.start().await?;
    let seconds = timed(
        &application,
        Request::call("Run").argument("processes", processes),
    )
    .await?
    .0;
    verify(
        "tokens",
        number(&application, "MATCH ()-[:token]->() RETURN count(*)").await?,
        1,
    )?;
    verify(
        "nodes and edges",
        elements(&application).await?,
        [processes + 1; 2],
    )
    .map(|()| seconds)
}

pub async fn beaver(steps: i64) -> Result<f64> {
    let application = alone(&format!("{TURING}{SOME_STEPS}"))?.start().await?;
    let request = if steps == BEAVER_STEPS {
        Request::call("Demo")
    } else {
        Request::call("Steps").argument("steps", steps)
    };
    let (seconds, rows) = timed(&application, request.argument("table", BEAVER)).await?;
    verify(
        "steps and ones",
        rows,
        vec![flat::turing(BEAVER, steps).map(Value::Int).into()],
    )
    .map(|()| seconds)
}

/// Runs a program of `growth.pleach`, which must leave this many items, all done.
pub async fn growth(program: &str, items: i64, left: i64) -> Result<f64> {
    let application = alone(GROWTH)?.start().await?;
    timed(&application, Request::call("Fill").argument("items", items)).await?;
    let seconds = timed(&application, Request::call(program)).await?.0;
    verify(
        "items",
        number(&application, "MATCH ()-->(i {done: true}) RETURN count(*)").await?,
        left,
    )?;
    verify(
        "nodes and edges",
        elements(&application).await?,
        [left + 1, left],
    )
    .map(|()| seconds)
}

pub fn run() -> Result {
    println!(
        "Rewriting in memory, median of {REPEATS} processes\n{:<24}  by hand    pleach   ratio  peak MB",
        ""
    );
    for (name, by_hand, by_rules, size) in [
        (
            "Sierpinski 13",
            Trial::SierpinskiByHand,
            Trial::Sierpinski,
            13,
        ),
        (
            "the same, durable",
            Trial::SierpinskiByHand,
            Trial::SierpinskiDurable,
            13,
        ),
        (
            "mutex 1,000,000",
            Trial::MutexByHand,
            Trial::Mutex,
            1_000_000,
        ),
        (
            "busy beaver",
            Trial::BeaverByHand,
            Trial::Beaver,
            BEAVER_STEPS,
        ),
    ] {
        let ([hand, _], [rules, peak]) = (by_hand.isolated(size)?, by_rules.isolated(size)?);
        println!(
            "{name:<24} {hand:>6.3} s {rules:>7.3} s {:>7.1} {peak:>8.0}",
            rules / hand
        );
    }
    Ok(())
}
