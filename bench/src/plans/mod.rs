//! How good `auto`'s plans are, found by running the alternatives, and how long planning takes.

mod patterns;

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use pleach_node::{Application, Request, Strategy};

use crate::cluster::Cluster;
use crate::measure::{REPEATS, median, memory_mb, patient, verify};
use crate::railway::model;
use crate::trade::data::{TEXTS, Trade};
use crate::{Result, sheet};

pub const SOCIAL: [(&str, &str); 3] = [
    (
        "World",
        include_str!("../../../examples/social/world.pleach"),
    ),
    (
        "People",
        include_str!("../../../examples/social/people.pleach"),
    ),
    (
        "Forums",
        include_str!("../../../examples/social/forums.pleach"),
    ),
];
const ROUND_TRIPS: [u64; 3] = [0, 2, 40];
/// How often a pattern is planned with wrong estimates, and the most different plans that are then
/// run.
const DRAWS: u64 = 200;
const ALTERNATIVES: usize = 16;

/// Its name, the application that is asked, and the request.
type Case = (String, &'static str, Request);

/// The least time of some runs and the sorted rows, unless it takes longer than the limit.
async fn time(
    application: &Application,
    request: &Request,
    limit: Duration,
) -> Result<Option<(f64, Vec<String>)>> {
    let (began, mut best) = (Instant::now(), None::<(f64, Vec<String>)>);
    for _ in (0..15).take_while(|&run| run < 2 || began.elapsed() < Duration::from_millis(60)) {
        let start = Instant::now();
        let outcome = match application.run(request.clone().timeout(limit)).await {
            Err(error) if error.code() == "timeout" => break,
            outcome => outcome?,
        };
        let seconds = start
            .elapsed()
            .as_secs_f64()
            .min(best.map_or(f64::MAX, |it| it.0));
        let mut rows: Vec<String> = outcome
            .rows()
            .iter()
            .map(|row| format!("{row:?}"))
            .collect();
        rows.sort();
        best = Some((seconds, rows));
    }
    Ok(best)
}

/// The milliseconds of `auto`, its ratio to the best, and the number of plans that were tried.
async fn compare(application: &Application, request: &Request) -> Result<(f64, f64, usize)> {
    let steps = async |request: &Request| {
        let text = application.explain(request.clone()).await?.to_string();
        Result::Ok(
            text.split("Who does what")
                .nth(1)
                .unwrap_or_default()
                .to_owned(),
        )
    };
    let own = async || {
        time(application, request, Duration::from_secs(60))
            .await?
            .ok_or_else(|| "auto is too slow".into())
    };
    let (first, expected): (f64, _) = Result::<_>::from(own().await)?;
    let (mut seen, mut best) = (BTreeSet::from([steps(request).await?]), f64::MAX);
    let others = [request.clone().strategy(Strategy::Paper)]
        .into_iter()
        .chain((1..DRAWS).map(|draw| request.clone().alternative(draw)));
    for other in others {
        if seen.len() <= ALTERNATIVES
            && seen.insert(steps(&other).await?)
            && let Some((seconds, rows)) = time(
                application,
                &other,
                Duration::from_secs_f64(1.3 * first + 0.005),
            )
            .await?
        {
            verify("the rows of another plan", &rows, &expected)?;
            if seconds * 3.0 < first.min(best) {
                eprintln!(
                    "{request:?}{}{}",
                    steps(request).await?,
                    steps(&other).await?
                );
            }
            best = best.min(seconds);
        }
    }
    let auto = first.min(own().await?.0);
    Ok((auto * 1e3, (auto / best).max(1.0), seen.len()))
}

async fn judge(cluster: Cluster, cases: Vec<Case>, ratios: &mut Vec<f64>) -> Result {
    let mut lines: Vec<String> = cases.iter().map(|case| format!("{:<34}", case.0)).collect();
    for trip in ROUND_TRIPS {
        cluster.set_round_trip(Duration::from_millis(trip)).await?;
        for ((_, name, request), line) in cases.iter().zip(&mut lines) {
            let (auto, ratio, plans) = compare(cluster.get(name), request).await?;
            *line += &format!(" {auto:>9.2} {ratio:>5.2} {plans:>5}");
            ratios.push(ratio);
        }
    }
    println!("{}", lines.join("\n"));
    cluster.stop().await;
    Ok(())
}

pub async fn quality() -> Result {
    println!("auto's plan against the fastest of the others, at round trips of {ROUND_TRIPS:?} ms");
    println!(
        "{:<34}{}",
        "pattern",
        "   auto ms ratio plans".repeat(ROUND_TRIPS.len())
    );
    let mut ratios = Vec::new();
    for (label, is_skewed) in [("uniform", false), ("skewed", true)] {
        let cluster = Cluster::start(&TEXTS, None).await?;
        cluster.import(&Trade::small(is_skewed).sheets).await?;
        let written = patterns::WRITTEN
            .into_iter()
            .map(|(name, text)| (name.to_owned(), text.to_owned()));
        let generated = (0..6)
            .map(|at| at + 6 * u64::from(is_skewed))
            .map(|seed| (format!("generated {seed}"), patterns::generated(seed)));
        let cases = written
            .chain(generated)
            .map(|(name, text)| (format!("{label}, {name}"), "Shop", Request::statement(text)));
        judge(cluster, cases.collect(), &mut ratios).await?;
    }
    let cluster = Cluster::start(&model::TEXTS, None).await?;
    cluster.import(&model::generate(50)).await?;
    judge(
        cluster,
        model::CHECKS
            .map(|(name, check)| (check.to_owned(), name, Request::call(check)))
            .into(),
        &mut ratios,
    )
    .await?;
    if let Some(folder) = sheet::outside_data("lsqb/sf0.003") {
        let cluster = Cluster::start(&SOCIAL, None).await?;
        cluster.import(&sheet::social(&folder)?).await?;
        judge(
            cluster,
            (1..=9)
                .map(|at| {
                    (
                        format!("LSQB {at}"),
                        "Forums",
                        Request::call(format!("Q{at}")),
                    )
                })
                .collect(),
            &mut ratios,
        )
        .await?;
    }
    let (good, worst) = (
        ratios.iter().filter(|&&it| it <= 1.5).count(),
        ratios.iter().copied().fold(1.0, f64::max),
    );
    println!(
        "within 1.5 times the best: {good} of {} ({}%); the worst: {worst:.2}",
        ratios.len(),
        100 * good / ratios.len()
    );
    Ok(())
}

/// The time to a first plan, and the memory while a large result streams.
pub async fn overhead() -> Result {
    let cluster = Cluster::start(&TEXTS, None).await?;
    cluster.import(&Trade::small(false).sheets).await?;
    let shop = cluster.get("Shop");
    println!(
        "Parsing, checking and planning a ring of nodes over two applications, median of {REPEATS}"
    );
    for nodes in [12, 60] {
        let triple = |at: usize| {
            format!("(c{at}:Customer)-[:wishes]->(b{at})<-[:hasWritten]-(a{at})<-[:likes]-")
        };
        let ring: String = (0..nodes / 3).map(triple).collect();
        let mut samples = Vec::new();
        for round in 0..REPEATS {
            let (text, start) = (
                format!("MATCH {ring}(c0) WHERE b1.sellings > {round} RETURN a0.name"),
                Instant::now(),
            );
            shop.explain(Request::statement(text)).await?;
            samples.push(start.elapsed().as_secs_f64() * 1e3);
        }
        println!("{nodes:>3} nodes {:>8.2} ms", median(samples));
    }
    println!("Streaming rows from the other application\n      rows  memory MB  seconds");
    let all = Request::statement("MATCH (a:Author), (b:Book) RETURN a.name, b.title, b.sellings");
    let (mut stream, mut rows, start) = (shop.stream(patient(all)), 0, Instant::now());
    while let Some(part) = stream.next().await {
        let (before, count) = (rows, part?.rows().len());
        rows += count;
        if rows / 2_000_000 > before / 2_000_000 || before == 0 {
            println!(
                "{rows:>10} {:>10.1} {:>8.1}",
                memory_mb("VmRSS"),
                start.elapsed().as_secs_f64()
            );
        }
    }
    verify("rows", rows, 10_000_000)?;
    cluster.stop().await;
    Ok(())
}
