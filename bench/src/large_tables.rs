//! Twenty million rows, and an application that has far less memory than they take.

use std::collections::BTreeMap;
use std::process::Command;
use std::time::Instant;

use pleach_node::{Application, Member, Request, System, TableMapping};

use crate::measure::{number, output, patient, peak_memory_mb, verify};
use crate::{Result, postgres};

const ROWS: i64 = 20_000_000;
const MEMORY_KIB: usize = 512 << 10;
const ADDRESS_VARIABLE: &str = "PLEACH_BENCH_SOURCE";
const KEYED_CALLS: i64 = 2000;

/// A tree in which each part has ten below it.
const SPECIFICATION: &str = "application Parts
    node Part { key id: Int, name: String, stock: Int }
    edge within: Part -> Part [0..1]
    pattern Below(a: Part, b: Part) { MATCH (a)-[:within]->(b) }
        or { MATCH (a)-[:within]->(middle) WHERE Below(middle, b) }
    query Name(p: Part) { RETURN p.name }
    rule Take(p: Part) { SET p.stock = p.stock - 1 }";

pub fn run() -> Result {
    let Some(server) = postgres::start() else {
        return Ok(());
    };
    // Without a log the table is loaded sooner.
    let script = format!(
        "CREATE UNLOGGED TABLE part AS SELECT id, 'Part ' || id AS name, 0 AS stock,
            nullif(id / 10, 0) AS parent FROM generate_series(1, {ROWS}) id;
        SET maintenance_work_mem = '1GB';
        ALTER TABLE part ADD PRIMARY KEY (id); CREATE INDEX ON part (parent); ANALYZE part"
    );
    server.sql("postgres", &script);

    println!(
        "{ROWS} rows, in a process whose data may take {} MiB",
        MEMORY_KIB >> 10
    );
    let script =
        format!("ulimit -d {MEMORY_KIB} && exec \"$0\" --trial large-tables --size {ROWS}");
    let mut limited = Command::new("sh");
    limited.args(["-c", &script]).arg(std::env::current_exe()?);
    let printed = output(limited.env(ADDRESS_VARIABLE, server.url("postgres")))?;
    // The last line is that of every trial.
    let (table, _) = printed.trim_end().rsplit_once('\n').unwrap_or_default();
    println!("{table}");
    Ok(())
}

/// The part that runs in the limited process. Returns its seconds.
pub async fn trial(rows: i64) -> Result<f64> {
    let began = Instant::now();
    let parts = start().await?;
    println!("{:<44} seconds  peak MB", "");
    let mut start = Instant::now();
    let mut report = |what: &str| {
        println!(
            "{what:<44} {:>7.2} {:>8.0}",
            start.elapsed().as_secs_f64(),
            peak_memory_mb()
        );
        start = Instant::now();
    };

    let keys = || (0..KEYED_CALLS).map(|call| 1 + call * (rows / KEYED_CALLS));
    for id in keys() {
        let outcome = parts.run(Request::call("Name").argument("p", id)).await?;
        verify(
            "a name",
            outcome.rows()[0][0].to_string(),
            format!("Part {id}"),
        )?;
    }
    report(&format!("{KEYED_CALLS} reads by key"));
    for id in keys() {
        parts.run(Request::call("Take").argument("p", id)).await?;
    }
    report(&format!("{KEYED_CALLS} writes by key"));

    let repetition = "MATCH (a:Part)-[:within]->+(:Part {id: 500}) RETURN count(a)";
    verify("parts below", number(&parts, repetition).await?, 11_110)?;
    report("a repeated edge, to 11,110 parts");
    let pattern = "MATCH (b:Part {id: 500}) MATCH Below(a, b) RETURN count(a)";
    verify("parts below", number(&parts, pattern).await?, 11_110)?;
    report("a recursive pattern, to the same");

    let mut stream = parts.stream(patient(Request::statement(
        "MATCH (p:Part) RETURN p.name, p.stock",
    )));
    let mut count = 0;
    while let Some(part) = stream.next().await {
        count += part?.rows().len() as i64;
    }
    verify("rows", count, rows)?;
    report("a streamed scan");
    verify(
        "the stock",
        number(&parts, "MATCH (p:Part) RETURN sum(p.stock)").await?,
        -KEYED_CALLS,
    )?;
    parts.stop().await;
    Ok(began.elapsed().as_secs_f64())
}

async fn start() -> Result<Application> {
    let within = TableMapping {
        table: Some("part".into()),
        from: Some("id".into()),
        to: Some("parent".into()),
        ..TableMapping::default()
    };
    let member = Member::new("Parts", "parts.pleach", SPECIFICATION).writable_tables();
    let builder = Application::builder(System::new().member(member).check("Parts")?);
    let mappings = BTreeMap::from([("within".into(), within)]);
    Ok(builder
        .source(&std::env::var(ADDRESS_VARIABLE)?, mappings)
        .start()
        .await?)
}
