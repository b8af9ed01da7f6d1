//! Measures what steps and links cost, and finds the offsets at which plans flip.

use std::time::Instant;

use pleach_node::{Application, Member, Request, System};
use serde_json::{Value as Json, json};

use crate::api::json::from_value;
use crate::failure::Result;
use crate::output::{counted, items};

const REPEATS: usize = 9;
const ECHOED_ROWS: usize = 10_000;
const RING: i64 = 50_000;
const HOPS: usize = 8;
/// Several seconds, in steps. No link is slower.
const HIGHEST_OFFSET: u64 = 1 << 28;

async fn median<F: Future<Output = Result<f64>>>(measure: impl Fn() -> F) -> Result<f64> {
    let mut samples = Vec::new();
    for _ in 0..REPEATS {
        samples.push(measure().await?);
    }
    samples.sort_by(f64::total_cmp);
    Ok(samples[REPEATS / 2])
}

/// The nanoseconds of one to-one step on this machine, from walks round a scattered ring of its
/// own.
async fn step_nanos() -> Result<f64> {
    let text = "application Ring node N { key id: Int } edge next: N -> N";
    let ring = Application::builder(
        System::new()
            .member(Member::new("Ring", "ring", text))
            .check("Ring")?,
    )
    .start()
    .await?;
    ring.run(Request::statement(format!(
        "UNWIND range(0, {RING} - 1) AS id CREATE (:N {{id: id}})"
    )))
    .await?;
    ring.run(Request::statement(format!(
        "MATCH (a:N) MATCH (b:N {{id: (a.id + 7919) % {RING}}}) CREATE (a)-[:next]->(b)"
    )))
    .await?;
    let hops: String = (0..HOPS)
        .map(|hop| format!(" MATCH (n{hop})-[:next]->(n{})", hop + 1))
        .collect();
    let walk = Request::statement(format!("MATCH (n0:N){hops} RETURN max(n{HOPS}.id + n0.id)"));
    let time = || async {
        let start = Instant::now();
        ring.run(walk.clone()).await?;
        Ok(start.elapsed().as_nanos() as f64 / (RING as f64 * HOPS as f64))
    };
    Ok(median(time).await?.max(0.1))
}

/// A plan in one line, with what tells it from others.
#[derive(Clone)]
struct Summary {
    steps: Vec<Json>,
    line: String,
    blocks: usize,
    rows: f64,
}

async fn summary(application: &Application, request: Request) -> Result<Summary> {
    let plan = from_value(&application.explain(request).await?.to_value());
    let waiting: Vec<&Json> = items(&plan["blocks"])
        .iter()
        .filter(|block| block["waits"] == true)
        .collect();
    let rows = waiting
        .iter()
        .flat_map(|it| ["rows_sent", "rows_received"].map(|name| it["estimated"][name].as_f64()))
        .flatten()
        .sum::<f64>();
    let mut chosen: Vec<&Json> = items(&plan["patterns"][0]["operations"])
        .iter()
        .filter(|it| it["chosen"].is_number())
        .collect();
    chosen.sort_by_key(|it| it["chosen"].as_u64());
    let mut homes: Vec<&str> = items(&plan["steps"])
        .iter()
        .filter_map(|step| step["home"].as_str())
        .collect();
    homes.dedup();
    let start = chosen
        .first()
        .and_then(|it| it["operation"].as_str())
        .map(|first| format!("{first} first; "))
        .unwrap_or_default();
    let line = format!(
        "{start}{}; {}, about {rows:.0} rows travel",
        homes.join(" → "),
        counted(waiting.len() as u64, "block")
    );
    Ok(Summary {
        steps: items(&plan["steps"])
            .iter()
            .map(|step| step["text"].clone())
            .collect(),
        line,
        blocks: waiting.len(),
        rows,
    })
}

/// Each plan with the least offset of the peer from which it is chosen, to a hundredth.
pub async fn sweep(application: &Application, request: &Request, peer: &str) -> Result<Json> {
    let plan = |offset: u64| summary(application, request.clone().offset(peer, offset as f64));
    let (mut low, mut last) = (0, plan(0).await?);
    let mut ranges = vec![json!({ "from_offset": 0, "plan": last.line })];
    while low < HIGHEST_OFFSET {
        let mut high = low * 4 + 1;
        let mut next = plan(high).await?;
        if next.steps != last.steps {
            while high - low > 1 + high / 100 {
                let middle = plan(low.midpoint(high)).await?;
                if middle.steps == last.steps {
                    low = low.midpoint(high)
                } else {
                    (high, next) = (low.midpoint(high), middle)
                }
            }
            ranges.push(json!({ "from_offset": high, "plan": next.line }));
        }
        (low, last) = (high, next);
    }
    Ok(ranges.into())
}

/// Fits `time = offset + rows × row cost` for each link, in local steps, and compares the plans.
pub async fn tune(application: &Application) -> Result<Json> {
    let (step, mut links, mut costs) = (step_nanos().await?, Vec::new(), Vec::new());
    for peer in application.status().peers.into_iter().map(|peer| peer.name) {
        let echo = async |rows: usize| Ok(application.echo(&peer, rows).await?.as_nanos() as f64);
        let (trip, loaded) = (
            median(|| echo(1)).await?,
            median(|| echo(ECHOED_ROWS)).await?,
        );
        let row = (loaded - trip).max(0.0) / (2 * ECHOED_ROWS) as f64;
        let [offset, row_cost] = [trip, row].map(|nanos| (nanos / step).round().max(1.0));
        links.push(json!({ "peer": peer, "round_trip_ms": (trip / 1e3).round() / 1e3, "row_ns": row.round() as i64, "offset": offset as i64, "row_cost": row_cost as i64 }));
        costs.push((peer, offset, row_cost));
    }
    let (mut changes, mut sweeps) = (Vec::new(), Vec::new());
    for name in application
        .specification()
        .routines()
        .map(str::to_owned)
        .collect::<Vec<_>>()
    {
        let tuned = costs.iter().fold(Request::call(&name), |request, it| {
            request.offset(&it.0, it.1).row_cost(&it.0, it.2)
        });
        // A pattern may need arguments to have a plan.
        let (Ok(before), Ok(after)) = (
            summary(application, Request::call(&name)).await,
            summary(application, tuned.clone()).await,
        ) else {
            continue;
        };
        let why = match (after.blocks.cmp(&before.blocks), after.rows < before.rows) {
            (std::cmp::Ordering::Less, _) => {
                "a round trip is dearer than was assumed, so saving one is worth more rows and work"
            }
            (std::cmp::Ordering::Greater, _) => {
                "a round trip is cheaper than was assumed, so another one is worth the rows and work that it saves"
            }
            (_, true) => "a row is dearer than was assumed, so fewer travel",
            (_, false) => "a row is cheaper than was assumed, so more may travel to save work",
        };
        changes.extend((before.steps != after.steps).then(
            || json!({ "routine": name, "before": before.line, "after": after.line, "why": why }),
        ));
        for (peer, ..) in costs.iter().filter(|_| after.blocks > 0) {
            let sweep = sweep(application, &tuned, peer).await?;
            sweeps.extend(
                (items(&sweep).len() > 1)
                    .then(|| json!({ "routine": name, "peer": peer, "sweep": sweep })),
            );
        }
    }
    Ok(
        json!({ "step_ns": (step * 10.0).round() / 10.0, "links": links, "changes": changes, "sweeps": sweeps }),
    )
}
