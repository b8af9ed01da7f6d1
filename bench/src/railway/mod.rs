//! The Train Benchmark's cycle of checks and repairs beside SQLite, and the import of its files
//! beside DuckDB.

pub mod model;

use std::collections::BTreeSet;
use std::process::Command;
use std::time::Instant;

use pleach_node::{Application, Request, Value};

use crate::measure::{REPEATS, alone, median, merged, output, patient, verify};
use crate::sheet::{self, Sheet};
use crate::{Result, programs};

const ROUTES: [i64; 2] = [400, 4000];
const ROUNDS: i64 = 5;
/// For each check: the ids that it returns, and the repair of one such row `m`.
const STEPS: [(&str, &str); 6] = [
    (
        "MATCH (s:Segment) WHERE s.length <= 0 RETURN s.id",
        "MATCH (s:Segment {id: m[0]}) SET s.length = 1 - s.length",
    ),
    (
        "MATCH (s:Switch) WHERE NOT (s)-[:monitoredBy]->() RETURN s.id",
        "MATCH (s:Switch {id: m[0]}) CREATE (s)-[:monitoredBy]->(:Sensor)",
    ),
    (
        "CALL RouteSensor() YIELD route, sensor RETURN route.id, sensor.id",
        "MATCH (r:Route {id: m[0]}), (s:Sensor {id: m[1]}) CREATE (r)-[:requires]->(s)",
    ),
    (
        "CALL SwitchSet() YIELD wanted, switch RETURN wanted.id, switch.id",
        "MATCH (p:SwitchPosition {id: m[0]}), (s:Switch {id: m[1]}) SET s.currentPosition = p.position",
    ),
    (
        "CALL ConnectedSegments() YIELD a, b, c RETURN a.id, b.id, c.id",
        "MATCH (a:Segment {id: m[0]}), (b:Segment {id: m[1]}), (c:Segment {id: m[2]}) DETACH DELETE b CREATE (a)-[:connectsTo]->(c)",
    ),
    (
        "CALL SemaphoreNeighbor() YIELD route2, semaphore RETURN route2.id, semaphore.id",
        "MATCH (r:Route {id: m[0]}), (s:Semaphore {id: m[1]}) CREATE (r)-[:entry]->(s)",
    ),
];

/// One application in memory that holds a model, and the seconds of its import.
pub async fn load(routes: i64) -> Result<(Application, f64)> {
    let (application, sheets) = (
        alone(&merged(&model::TEXTS))?.start().await?,
        model::generate(routes as usize),
    );
    let start = Instant::now();
    application
        .run(patient(Request::import(
            sheets.iter().map(Sheet::table).collect(),
        )))
        .await?;
    Ok((application, start.elapsed().as_secs_f64()))
}

/// For each check, the seconds and the matches of its rounds. Each round repairs a fifth of the
/// first matches.
pub async fn cycle(application: &Application) -> Result<Vec<(f64, Vec<i64>)>> {
    let mut all = Vec::new();
    for (check, repair) in STEPS {
        let (start, mut counts) = (Instant::now(), Vec::new());
        for round in 0..=ROUNDS {
            let found = application.run(patient(Request::statement(check))).await?;
            counts.push(found.rows().len() as i64);
            let ids = |row: &Vec<Value>| {
                row.iter()
                    .map(|it| if let Value::Int(id) = it { *id } else { -1 })
                    .collect()
            };
            let chosen: BTreeSet<Vec<i64>> = found
                .rows()
                .iter()
                .map(ids)
                .filter(|ids: &Vec<i64>| ids[0] % ROUNDS == round)
                .collect();
            if !chosen.is_empty() {
                let request = Request::statement(format!("UNWIND $matches AS m {repair}"));
                application
                    .run(patient(request.argument("matches", Vec::from_iter(chosen))))
                    .await?;
            }
        }
        verify(
            "there are matches at first, and none at last",
            (counts[0] > 0, counts[ROUNDS as usize]),
            (true, 0),
        )?;
        all.push((start.elapsed().as_secs_f64(), counts));
    }
    Ok(all)
}

fn elements(sheets: &[Sheet]) -> i64 {
    sheets
        .iter()
        .map(|it| it.text.lines().count() as i64 - 1)
        .sum()
}

pub async fn run() -> Result {
    for routes in ROUTES {
        let sheets = model::generate(routes as usize);
        let (ours, theirs) = (
            cycle(&load(routes).await?.0).await?,
            programs::rivals("cycle", sheet::write(&sheets)?.path())?,
        );
        println!(
            "{} elements in memory: {} checks with {ROUNDS} repairs between them",
            elements(&sheets),
            ROUNDS + 1
        );
        println!("{:<18}  matches    pleach    SQLite  times as fast", "");
        let line = |name: &str, matches: i64, own: f64, other: f64| {
            println!(
                "{name:<18} {matches:>8} {own:>7.3} s {other:>7.3} s {:>8.1}",
                other / own
            )
        };
        for ((own, other), (_, name)) in ours.iter().zip(&theirs).zip(model::CHECKS) {
            verify(name, &own.1, &other.1)?;
            line(name, own.1[0], own.0, other.0);
        }
        line(
            "all",
            ours.iter().map(|it| it.1[0]).sum(),
            ours.iter().map(|it| it.0).sum(),
            theirs.iter().map(|it| it.0).sum(),
        );
    }
    Ok(())
}

pub fn import() -> Result {
    let (pleach, sheets, mut samples) = (
        programs::pleach()?,
        model::generate(ROUTES[1] as usize),
        Vec::new(),
    );
    let (files, total) = (sheet::write(&sheets)?, elements(&sheets));
    for _ in 0..REPEATS {
        let project = programs::project(&merged(&model::TEXTS))?;
        let start = Instant::now();
        output(
            Command::new(&pleach)
                .args(["import", "Bench"])
                .arg(files.path())
                .current_dir(project.path()),
        )?;
        samples.push(start.elapsed().as_secs_f64());
        let count = [
            "query",
            "Bench",
            "RETURN COUNT { () } + COUNT { ()-->() } AS n",
            "--format",
            "csv",
        ];
        verify(
            "elements",
            output(
                Command::new(&pleach)
                    .args(count)
                    .current_dir(project.path()),
            )?
            .lines()
            .last(),
            Some(&*total.to_string()),
        )?;
    }
    let own = median(samples);
    println!(
        "Importing {total} elements from CSV files to disk, median of {REPEATS}\npleach import {own:>30.2} s"
    );
    for ((seconds, rows), keys) in programs::rivals("load", files.path())?
        .into_iter()
        .zip(["primary", "primary and foreign"])
    {
        verify("rows", rows, vec![total])?;
        println!(
            "{:<36} {seconds:>7.2} s, ratio {:.1}",
            format!("DuckDB, {keys} keys"),
            own / seconds
        );
    }
    Ok(())
}
