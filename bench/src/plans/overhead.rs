//! The time to a first plan, and the memory while a large result streams.

use std::time::Instant;

use pleach_node::{Application, Request};

use crate::Result;
use crate::cluster::Cluster;
use crate::measure::{REPEATS, median, memory_mb, milliseconds_since, patient, verify};
use crate::trade::data::{APPLICATIONS, Trade};

const ROWS_PER_REPORT: usize = 2_000_000;

pub async fn run() -> Result {
    let cluster = Cluster::in_memory(&APPLICATIONS).await?;
    cluster.import(&Trade::small_uniform().sheets).await?;
    planning(cluster.get("Shop")).await?;
    streaming(cluster.get("Shop")).await?;
    cluster.stop().await;
    Ok(())
}

async fn planning(shop: &Application) -> Result {
    println!(
        "Parsing, checking and planning a ring of nodes over two applications, median of {REPEATS}"
    );
    for nodes in [12, 60] {
        let mut ring = String::new();
        for n in 0..nodes / 3 {
            ring += &format!("(c{n}:Customer)-[:wishes]->(b{n})<-[:hasWritten]-(a{n})<-[:likes]-");
        }
        let mut samples = Vec::new();
        for round in 0..REPEATS {
            // The text differs in each round, so that no plan comes from the cache.
            let text = format!("MATCH {ring}(c0) WHERE b1.sellings > {round} RETURN a0.name");
            let start = Instant::now();
            shop.explain(Request::statement(text)).await?;
            samples.push(milliseconds_since(start));
        }
        println!("{nodes:>3} nodes {:>8.2} ms", median(samples));
    }
    Ok(())
}

/// Memory must stay level, however many rows have passed.
async fn streaming(shop: &Application) -> Result {
    println!("Streaming rows from the other application");
    println!("      rows  memory MB  seconds");
    let all = Request::statement("MATCH (a:Author), (b:Book) RETURN a.name, b.title, b.sellings");
    let mut stream = shop.stream(patient(all));
    let mut rows = 0;
    let start = Instant::now();
    while let Some(part) = stream.next().await {
        let before = rows;
        rows += part?.rows().len();
        if before == 0 || rows / ROWS_PER_REPORT > before / ROWS_PER_REPORT {
            let seconds = start.elapsed().as_secs_f64();
            println!("{rows:>10} {:>10.1} {seconds:>8.1}", memory_mb());
        }
    }
    verify("rows", rows, 10_000_000)
}
