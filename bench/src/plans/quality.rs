//! How good the plans of `auto` are, found by running the alternatives.
//!
//! An alternative is the plan that the planner makes when its estimates are wrong at random. Every
//! plan that runs must give the same rows.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use pleach_node::{Application, Request, Strategy};

use super::{SOCIAL, patterns};
use crate::cluster::Cluster;
use crate::measure::verify;
use crate::railway::model;
use crate::trade::data::{APPLICATIONS, Trade};
use crate::{Result, sheet};

const ROUND_TRIPS_MS: [u64; 3] = [0, 2, 40];
/// How often a pattern is planned with wrong estimates.
const DRAWS: u64 = 200;
/// The most different plans that are run for a pattern, beside that of `auto`.
const MAX_ALTERNATIVES: usize = 16;
/// A plan runs at least twice, and then until it has had its time or its runs.
const MIN_RUNS: usize = 2;
const MAX_RUNS: usize = 15;
const TIME_PER_PLAN: Duration = Duration::from_millis(60);
/// How many generated patterns each kind of data gets.
const GENERATED_PATTERNS: u64 = 6;

struct Case {
    label: String,
    /// The application that is asked.
    application: &'static str,
    request: Request,
}

/// The least time of some runs of a plan, and its rows in sorted order.
struct Run {
    seconds: f64,
    rows: Vec<String>,
}

struct Comparison {
    auto_ms: f64,
    /// The time of `auto` over that of the fastest plan.
    ratio: f64,
    plans: usize,
}

pub async fn run() -> Result {
    println!(
        "auto's plan against the fastest of the others, at round trips of {ROUND_TRIPS_MS:?} ms"
    );
    let columns = "   auto ms ratio plans".repeat(ROUND_TRIPS_MS.len());
    println!("{:<34}{columns}", "pattern");

    let mut ratios = trade("uniform", Trade::small_uniform(), 0).await?;
    ratios.extend(trade("skewed", Trade::small_skewed(), GENERATED_PATTERNS).await?);
    ratios.extend(railway().await?);
    ratios.extend(social().await?);

    let good = ratios.iter().filter(|&&ratio| ratio <= 1.5).count();
    let worst = ratios.iter().copied().fold(1.0, f64::max);
    println!(
        "within 1.5 times the best: {good} of {} ({}%); the worst: {worst:.2}",
        ratios.len(),
        100 * good / ratios.len()
    );
    Ok(())
}

async fn trade(label: &str, data: Trade, first_seed: u64) -> Result<Vec<f64>> {
    let cluster = Cluster::in_memory(&APPLICATIONS).await?;
    cluster.import(&data.sheets).await?;
    let case = |name: &str, text: &str| Case {
        label: format!("{label}, {name}"),
        application: "Shop",
        request: Request::statement(text),
    };
    let mut cases = Vec::new();
    for (name, text) in patterns::WRITTEN {
        cases.push(case(name, text));
    }
    for seed in first_seed..first_seed + GENERATED_PATTERNS {
        cases.push(case(
            &format!("generated {seed}"),
            &patterns::generated(seed),
        ));
    }
    judge(cluster, &cases).await
}

async fn railway() -> Result<Vec<f64>> {
    let cluster = Cluster::in_memory(&model::APPLICATIONS).await?;
    cluster.import(&model::generate(50)).await?;
    let cases = model::CHECKS.map(|check| Case {
        label: check.name.to_owned(),
        application: check.application,
        request: Request::call(check.name),
    });
    judge(cluster, &cases).await
}

async fn social() -> Result<Vec<f64>> {
    let Some(folder) = sheet::outside_data("lsqb/sf0.003") else {
        return Ok(Vec::new());
    };
    let cluster = Cluster::in_memory(&SOCIAL).await?;
    cluster.import(&sheet::social(&folder)?).await?;
    let mut cases = Vec::new();
    for number in 1..=9 {
        cases.push(Case {
            label: format!("LSQB {number}"),
            application: "Forums",
            request: Request::call(format!("Q{number}")),
        });
    }
    judge(cluster, &cases).await
}

/// Prints a line for each case, and returns the ratios of all cases at all round-trip times.
async fn judge(cluster: Cluster, cases: &[Case]) -> Result<Vec<f64>> {
    let mut lines: Vec<String> = cases.iter().map(|it| format!("{:<34}", it.label)).collect();
    let mut ratios = Vec::new();
    for round_trip in ROUND_TRIPS_MS {
        cluster
            .set_round_trip(Duration::from_millis(round_trip))
            .await?;
        for (case, line) in cases.iter().zip(&mut lines) {
            let application = cluster.get(case.application);
            let Comparison {
                auto_ms,
                ratio,
                plans,
            } = compare(application, &case.request).await?;
            *line += &format!(" {auto_ms:>9.2} {ratio:>5.2} {plans:>5}");
            ratios.push(ratio);
        }
    }
    println!("{}", lines.join("\n"));
    cluster.stop().await;
    Ok(ratios)
}

async fn compare(application: &Application, request: &Request) -> Result<Comparison> {
    let auto = time_auto(application, request).await?;
    let auto_steps = steps(application, request).await?;
    // A plan that is clearly slower than `auto` need not run to its end.
    let limit = Duration::from_secs_f64(1.3 * auto.seconds + 0.005);

    let mut alternatives = vec![request.clone().strategy(Strategy::Paper)];
    alternatives.extend((1..DRAWS).map(|draw| request.clone().alternative(draw)));
    let mut seen = BTreeSet::from([auto_steps.clone()]);
    let mut best = f64::MAX;
    for alternative in alternatives {
        if seen.len() > MAX_ALTERNATIVES {
            break;
        }
        let other_steps = steps(application, &alternative).await?;
        if !seen.insert(other_steps.clone()) {
            continue;
        }
        let Some(other) = time(application, &alternative, limit).await? else {
            continue;
        };
        verify("the rows of another plan", &other.rows, &auto.rows)?;
        if other.seconds * 3.0 < auto.seconds.min(best) {
            // Whoever tunes the planner wants to see a plan that is so much better.
            eprintln!("{request:?}{auto_steps}{other_steps}");
        }
        best = best.min(other.seconds);
    }

    // The alternatives ran with warm caches, so `auto` gets that chance too.
    let seconds = auto
        .seconds
        .min(time_auto(application, request).await?.seconds);
    Ok(Comparison {
        auto_ms: seconds * 1e3,
        ratio: (seconds / best).max(1.0),
        plans: seen.len(),
    })
}

/// The part of an explanation that tells two plans apart.
async fn steps(application: &Application, request: &Request) -> Result<String> {
    let explanation = application.explain(request.clone()).await?.to_string();
    let steps = explanation.split("Who does what").nth(1);
    Ok(steps.unwrap_or_default().to_owned())
}

async fn time_auto(application: &Application, request: &Request) -> Result<Run> {
    let run = time(application, request, Duration::from_secs(60)).await?;
    Ok(run.ok_or("auto is too slow")?)
}

/// Runs a request several times. Returns nothing if the first run takes longer than the limit.
async fn time(
    application: &Application,
    request: &Request,
    limit: Duration,
) -> Result<Option<Run>> {
    let began = Instant::now();
    let mut best: Option<Run> = None;
    for runs in 0..MAX_RUNS {
        if runs >= MIN_RUNS && began.elapsed() >= TIME_PER_PLAN {
            break;
        }
        let start = Instant::now();
        let outcome = match application.run(request.clone().timeout(limit)).await {
            Err(error) if error.code() == "timeout" => break,
            outcome => outcome?,
        };
        let mut seconds = start.elapsed().as_secs_f64();
        if let Some(earlier) = best {
            seconds = seconds.min(earlier.seconds);
        }
        let mut rows: Vec<String> = outcome
            .rows()
            .iter()
            .map(|row| format!("{row:?}"))
            .collect();
        rows.sort();
        best = Some(Run { seconds, rows });
    }
    Ok(best)
}
