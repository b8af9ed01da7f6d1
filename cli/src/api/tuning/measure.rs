//! Times a local step and the links to the peers. Each figure is the median of several runs.

use std::time::Instant;

use pleach_node::{Application, Member, Request, System};

use super::LinkCosts;
use crate::failure::Result;

const REPEATS: usize = 9;
const ECHOED_ROWS: usize = 10_000;

const RING_NODES: i64 = 50_000;
/// The distance between neighbours in the ring. It is prime, so the ring passes through all nodes,
/// and large, so that neighbours do not lie side by side in memory.
const RING_STRIDE: i64 = 7919;
const HOPS: usize = 8;

/// Costs are divided by the time of a step, which must therefore not be zero.
const MIN_STEP_NANOS: f64 = 0.1;

async fn median<F: Future<Output = Result<f64>>>(measure: impl Fn() -> F) -> Result<f64> {
    let mut samples = Vec::new();
    for _ in 0..REPEATS {
        samples.push(measure().await?);
    }
    samples.sort_by(f64::total_cmp);
    Ok(samples[REPEATS / 2])
}

/// The nanoseconds of one to-one step on this machine. It is timed on a graph of its own, so the
/// user's data plays no part.
pub async fn step_nanos() -> Result<f64> {
    let ring = ring().await?;
    let mut text = "MATCH (n0:N)".to_owned();
    for hop in 0..HOPS {
        text += &format!(" MATCH (n{hop})-[:next]->(n{})", hop + 1);
    }
    let walk = Request::statement(format!("{text} RETURN max(n{HOPS}.id + n0.id)"));
    let time_walk = || async {
        let start = Instant::now();
        ring.run(walk.clone()).await?;
        Ok(start.elapsed().as_nanos() as f64 / (RING_NODES as f64 * HOPS as f64))
    };
    Ok(median(time_walk).await?.max(MIN_STEP_NANOS))
}

async fn ring() -> Result<Application> {
    let text = "application Ring node N { key id: Int } edge next: N -> N";
    let specification = System::new()
        .member(Member::new("Ring", "ring", text))
        .check("Ring")?;
    let ring = Application::builder(specification).start().await?;
    let nodes = format!("UNWIND range(0, {RING_NODES} - 1) AS id CREATE (:N {{id: id}})");
    ring.run(Request::statement(nodes)).await?;
    let edges = format!(
        "MATCH (a:N) MATCH (b:N {{id: (a.id + {RING_STRIDE}) % {RING_NODES}}}) \
         CREATE (a)-[:next]->(b)"
    );
    ring.run(Request::statement(edges)).await?;
    Ok(ring)
}

/// Fits the costs of a link to the times of an echo of one row and an echo of many.
pub async fn link(application: &Application, peer: String, step_nanos: f64) -> Result<LinkCosts> {
    let echo = async |rows: usize| Ok(application.echo(&peer, rows).await?.as_nanos() as f64);
    let trip_nanos = median(|| echo(1)).await?;
    let loaded_nanos = median(|| echo(ECHOED_ROWS)).await?;
    // Each row travels there and back.
    let row_nanos = (loaded_nanos - trip_nanos).max(0.0) / (2 * ECHOED_ROWS) as f64;
    let in_steps = |nanos: f64| (nanos / step_nanos).round().max(1.0) as i64;
    Ok(LinkCosts {
        peer,
        round_trip_ms: (trip_nanos / 1e3).round() / 1e3,
        row_ns: row_nanos.round() as i64,
        offset: in_steps(trip_nanos),
        row_cost: in_steps(row_nanos),
    })
}
