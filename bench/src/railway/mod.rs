//! The Train Benchmark's cycle of checks and repairs beside SQLite, and the import of its files
//! beside DuckDB.

pub mod model;

use std::collections::BTreeSet;
use std::process::Command;
use std::time::Instant;

use pleach_node::{Application, Request, Value};

use crate::Result;
use crate::measure::{REPEATS, alone, median, merged, output, patient, verify};
use crate::programs::{self, Timed};
use crate::sheet::{self, Sheet};
use model::{CHECKS, Check};

const SMALL_ROUTES: usize = 400;
const LARGE_ROUTES: usize = 4000;
/// Each round repairs a fifth of the mistakes. `rivals.py` does the same.
const ROUNDS: i64 = 5;

pub async fn run() -> Result {
    for routes in [SMALL_ROUTES, LARGE_ROUTES] {
        let sheets = model::generate(routes);
        let ours = cycle(&load(routes).await?).await?;
        let theirs = programs::rivals("cycle", sheet::write(&sheets)?.path())?;
        println!(
            "{} elements in memory: {} checks with {ROUNDS} repairs between them",
            element_count(&sheets),
            ROUNDS + 1
        );
        println!("{:<18}  matches    pleach    SQLite  times as fast", "");
        for ((own, other), check) in ours.iter().zip(&theirs).zip(CHECKS) {
            verify(check.name, &own.numbers, &other.numbers)?;
            print_row(check.name, own.numbers[0], own.seconds, other.seconds);
        }
        let matches = ours.iter().map(|check| check.numbers[0]).sum();
        print_row("all", matches, total_seconds(&ours), total_seconds(&theirs));
    }
    Ok(())
}

fn print_row(label: &str, matches: i64, own: f64, other: f64) {
    println!(
        "{label:<18} {matches:>8} {own:>7.3} s {other:>7.3} s {:>8.1}",
        other / own
    );
}

fn total_seconds(checks: &[Timed]) -> f64 {
    checks.iter().map(|check| check.seconds).sum()
}

fn element_count(sheets: &[Sheet]) -> i64 {
    sheets.iter().map(Sheet::element_count).sum()
}

/// The seconds of all checks and repairs on a model.
pub async fn time_cycle(routes: usize) -> Result<f64> {
    Ok(total_seconds(&cycle(&load(routes).await?).await?))
}

/// The seconds that it takes to import a model into memory.
pub async fn time_import(routes: usize) -> Result<f64> {
    let application = start().await?;
    let sheets = model::generate(routes);
    let start = Instant::now();
    application.run(sheet::import(&sheets)).await?;
    Ok(start.elapsed().as_secs_f64())
}

/// One application in memory, with the types of all three.
async fn start() -> Result<Application> {
    Ok(alone(&merged(&model::APPLICATIONS))?.start().await?)
}

async fn load(routes: usize) -> Result<Application> {
    let application = start().await?;
    let sheets = model::generate(routes);
    application.run(sheet::import(&sheets)).await?;
    Ok(application)
}

/// For each check, the seconds of its rounds, and the number of matches that each round found.
async fn cycle(application: &Application) -> Result<Vec<Timed>> {
    let mut results = Vec::new();
    for check in &CHECKS {
        let start = Instant::now();
        let mut counts = Vec::new();
        for round in 0..=ROUNDS {
            counts.push(check_and_repair(application, check, round).await?);
        }
        verify("there are matches at first", counts[0] > 0, true)?;
        verify("the matches at last", counts[ROUNDS as usize], 0)?;
        results.push(Timed {
            seconds: start.elapsed().as_secs_f64(),
            numbers: counts,
        });
    }
    Ok(results)
}

/// Finds the matches of a check, repairs this round's share of them, and returns how many it found.
async fn check_and_repair(application: &Application, check: &Check, round: i64) -> Result<i64> {
    let found = application
        .run(patient(Request::statement(check.query)))
        .await?;
    let mut chosen = BTreeSet::new();
    for row in found.rows() {
        let ids = row.iter().map(id).collect::<Result<Vec<i64>>>()?;
        // Choosing by id makes every engine repair the same matches, in whatever order it finds them.
        if ids[0] % ROUNDS == round {
            chosen.insert(ids);
        }
    }
    if !chosen.is_empty() {
        let request = Request::statement(format!("UNWIND $matches AS m {}", check.repair))
            .argument("matches", Vec::from_iter(chosen));
        application.run(patient(request)).await?;
    }
    Ok(found.rows().len() as i64)
}

fn id(value: &Value) -> Result<i64> {
    match value {
        Value::Int(id) => Ok(*id),
        other => Err(format!("a check returned {other:?} for an id").into()),
    }
}

/// `pleach import`, from the start of the process until the data is on disk.
pub fn import() -> Result {
    let pleach = programs::pleach()?;
    let sheets = model::generate(LARGE_ROUTES);
    let files = sheet::write(&sheets)?;
    let total = element_count(&sheets);

    let mut samples = Vec::new();
    for _ in 0..REPEATS {
        let project = programs::project(&merged(&model::APPLICATIONS))?;
        let mut command = Command::new(&pleach);
        command.args(["import", "Bench"]).arg(files.path());
        let start = Instant::now();
        output(command.current_dir(project.path()))?;
        samples.push(start.elapsed().as_secs_f64());

        let count = "RETURN COUNT { () } + COUNT { ()-->() } AS n";
        let stored = programs::query(&pleach, project.path(), count)?;
        verify("elements", stored, total.to_string())?;
    }
    let own = median(samples);
    println!("Importing {total} elements from CSV files to disk, median of {REPEATS}");
    println!("pleach import {own:>30.2} s");

    let labels = ["DuckDB, primary keys", "DuckDB, primary and foreign keys"];
    for (label, duckdb) in labels
        .into_iter()
        .zip(programs::rivals("load", files.path())?)
    {
        verify("rows", duckdb.numbers, vec![total])?;
        println!(
            "{label:<36} {:>7.2} s, ratio {:.1}",
            duckdb.seconds,
            own / duckdb.seconds
        );
    }
    Ok(())
}
