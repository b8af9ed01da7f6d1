//! Rewriting on one machine, by rules and by hand. Each function returns the seconds that the
//! rewriting took, and checks the graph that it left.

mod by_hand;
mod flat;

use std::path::Path;
use std::time::Instant;

use pleach_node::{Application, Outcome, Request, Value};

use crate::Result;
use crate::measure::{REPEATS, alone, number, patient, verify};
use crate::trial::Trial;
use by_hand::Halted;
use flat::Size;

pub const SIERPINSKI: &str = include_str!("../../../examples/sierpinski/sierpinski.pleach");
const MUTEX: &str = include_str!("../../../examples/mutex/mutex.pleach");
const TURING: &str = include_str!("../../../examples/turing/turing.pleach");
const GROWTH: &str = include_str!("../../rules/growth.pleach");

/// The busy beaver of five states, and what it is known to do.
const BEAVER: &str = "1LB 1RC 1LC 1LB 1LD 0RE 1RA 1RD 1LH 0RA";
const BEAVER_STEPS: i64 = 47_176_870;
const BEAVER_ONES: i64 = 4098;
/// The example runs a machine until it halts. This stops it after some steps.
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

/// The label of each row, its trials by hand and by rules, and their size.
#[rustfmt::skip]
const ROWS: [(&str, Trial, Trial, i64); 4] = [
    ("Sierpinski 13",     Trial::SierpinskiByHand, Trial::Sierpinski,        13),
    ("the same, durable", Trial::SierpinskiByHand, Trial::SierpinskiDurable, 13),
    ("mutex 1,000,000",   Trial::MutexByHand,      Trial::Mutex,             1_000_000),
    ("busy beaver",       Trial::BeaverByHand,     Trial::Beaver,            BEAVER_STEPS),
];

pub fn run() -> Result {
    println!("Rewriting in memory, median of {REPEATS} processes");
    println!("{:<24}  by hand    pleach   ratio  peak MB", "");
    for (label, by_hand, by_rules, size) in ROWS {
        let by_hand = by_hand.isolated(size)?;
        let by_rules = by_rules.isolated(size)?;
        println!(
            "{label:<24} {:>6.3} s {:>7.3} s {:>7.1} {:>8.0}",
            by_hand.seconds,
            by_rules.seconds,
            by_rules.seconds / by_hand.seconds,
            by_rules.peak_mb
        );
    }
    Ok(())
}

/// With a folder, the graph is durable.
pub async fn sierpinski(generations: i64, folder: Option<&Path>) -> Result<f64> {
    let mut builder = alone(SIERPINSKI)?;
    if let Some(folder) = folder {
        builder = builder.data(folder);
    }
    let application = builder.start().await?;
    let request = Request::call("Grow").argument("generations", generations);
    let (seconds, _) = timed(&application, request).await?;
    verify(
        "the graph",
        size(&application).await?,
        sierpinski_size(generations),
    )?;
    Ok(seconds)
}

pub fn sierpinski_by_hand(generations: i64) -> Result<f64> {
    let start = Instant::now();
    verify(
        "the graph",
        by_hand::sierpinski(generations),
        sierpinski_size(generations),
    )?;
    Ok(start.elapsed().as_secs_f64())
}

fn sierpinski_size(generations: i64) -> Size {
    let edges = 3i64.pow(generations as u32 + 1);
    Size {
        nodes: (edges + 3) / 2,
        edges,
    }
}

pub async fn mutex(processes: i64) -> Result<f64> {
    let application = alone(MUTEX)?.start().await?;
    let request = Request::call("Run").argument("processes", processes);
    let (seconds, _) = timed(&application, request).await?;
    let tokens = number(&application, "MATCH ()-[:token]->() RETURN count(*)").await?;
    verify("tokens", tokens, 1)?;
    verify(
        "the graph",
        size(&application).await?,
        mutex_size(processes),
    )?;
    Ok(seconds)
}

pub fn mutex_by_hand(processes: i64) -> Result<f64> {
    let start = Instant::now();
    verify(
        "the graph",
        by_hand::mutex(processes),
        Some(mutex_size(processes)),
    )?;
    Ok(start.elapsed().as_secs_f64())
}

/// The ring of processes, and the resource with its token.
fn mutex_size(processes: i64) -> Size {
    Size {
        nodes: processes + 1,
        edges: processes + 1,
    }
}

pub async fn beaver(steps: i64) -> Result<f64> {
    let application = alone(&format!("{TURING}{SOME_STEPS}"))?.start().await?;
    let request = if steps == BEAVER_STEPS {
        Request::call("Demo")
    } else {
        Request::call("Steps").argument("steps", steps)
    };
    let (seconds, outcome) = timed(&application, request.argument("table", BEAVER)).await?;
    let expected = by_hand::turing(BEAVER, steps);
    let row = vec![Value::Int(expected.steps), Value::Int(expected.ones)];
    verify("steps and ones", outcome.rows(), &[row])?;
    Ok(seconds)
}

pub fn beaver_by_hand(steps: i64) -> Result<f64> {
    let expected = Halted {
        steps: BEAVER_STEPS,
        ones: BEAVER_ONES,
    };
    let start = Instant::now();
    verify("steps and ones", by_hand::turing(BEAVER, steps), expected)?;
    Ok(start.elapsed().as_secs_f64())
}

/// Runs a program of `growth.pleach` on so many items. It must leave `left` of them, all done.
pub async fn growth(program: &str, items: i64, left: i64) -> Result<f64> {
    let application = alone(GROWTH)?.start().await?;
    timed(&application, Request::call("Fill").argument("items", items)).await?;
    let (seconds, _) = timed(&application, Request::call(program)).await?;
    let done = number(&application, "MATCH ()-->(i {done: true}) RETURN count(*)").await?;
    verify("items", done, left)?;
    let expected = Size {
        nodes: left + 1,
        edges: left,
    };
    verify("the graph", size(&application).await?, expected)?;
    Ok(seconds)
}

/// Runs a request that must apply, and returns its seconds with its outcome.
async fn timed(application: &Application, request: Request) -> Result<(f64, Outcome)> {
    let start = Instant::now();
    let outcome = application.run(patient(request)).await?;
    let seconds = start.elapsed().as_secs_f64();
    verify("it applies", outcome.applied(), true)?;
    Ok((seconds, outcome))
}

async fn size(application: &Application) -> Result<Size> {
    Ok(Size {
        nodes: number(application, "MATCH (x) RETURN count(*)").await?,
        edges: number(application, "MATCH ()-->() RETURN count(*)").await?,
    })
}
