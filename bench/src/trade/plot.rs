//! The latency of each strategy against the round-trip time, as a table and a picture.

use std::path::Path;
use std::time::{Duration, Instant};

use pleach_node::{Request, Strategy};

use super::data::{TEXTS, Trade};
use crate::Result;
use crate::cluster::Cluster;
use crate::measure::{median, verify};

const ROUND_TRIPS: [f64; 6] = [0.5, 1.0, 2.0, 5.0, 10.0, 40.0];
const STRATEGIES: [(Strategy, &str); 3] = [
    (Strategy::Auto, "#2a7f3f"),
    (Strategy::Paper, "#2b63b3"),
    (Strategy::Naive, "#b3492b"),
];

pub async fn run(picture: Option<&Path>) -> Result {
    let cluster = Cluster::start(&TEXTS, None).await?;
    cluster.import(&Trade::with_a_hot_book().sheets).await?;
    println!(
        "AdvertiseAuthor, median ms of three customers\nround trip      auto     paper     naive"
    );
    let (mut table, mut answers) = (Vec::new(), [None, None, None]);
    for trip in ROUND_TRIPS {
        cluster
            .set_round_trip(Duration::from_secs_f64(trip / 1e3))
            .await?;
        let mut row = Vec::new();
        for (strategy, _) in STRATEGIES {
            let mut samples = Vec::new();
            for (customer, answer) in (0i64..).zip(&mut answers) {
                let (request, start) = (
                    Request::call("AdvertiseAuthor").argument("c", customer),
                    Instant::now(),
                );
                let outcome = cluster
                    .get("Shop")
                    .run(crate::measure::patient(request.strategy(strategy)))
                    .await?;
                samples.push(start.elapsed().as_secs_f64() * 1e3);
                verify(
                    "the authors",
                    outcome.rows(),
                    answer.get_or_insert_with(|| outcome.rows().to_vec()),
                )?;
            }
            row.push(median(samples));
        }
        println!("{trip:>10} {:>9.1} {:>9.1} {:>9.1}", row[0], row[1], row[2]);
        table.push(row);
    }
    cluster.stop().await;
    Ok(picture
        .iter()
        .try_for_each(|path| std::fs::write(path, draw(&table)))?)
}

/// Both axes are logarithmic.
fn draw(table: &[Vec<f64>]) -> String {
    let (x, y) = (
        |trip: f64| 150.0 + 230.0 * trip.log10(),
        |time: f64| 310.0 - 62.0 * time.log10(),
    );
    let text = |x: f64, y: f64, anchor: &str, colour: &str, text: String| {
        format!(
            "<text x='{x:.0}' y='{y:.0}' text-anchor='{anchor}' fill='{colour}'>{text}</text>\n"
        )
    };
    let mut out = String::from(
        "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 600 370' font-family='sans-serif' font-size='13'>\n<rect width='600' height='370' fill='#fff'/>\n",
    );
    out += &text(
        300.0,
        22.0,
        "middle",
        "#222",
        "AdvertiseAuthor: latency against round-trip time, both in ms".into(),
    );
    for time in [1.0, 10.0, 100.0, 1000.0, 10_000.0] {
        out += &format!("<path d='M70 {:.0}H525' stroke='#ddd'/>\n", y(time));
        out += &text(62.0, y(time) + 4.0, "end", "#555", time.to_string());
    }
    out.extend(ROUND_TRIPS.map(|trip| text(x(trip), 335.0, "middle", "#555", trip.to_string())));
    out += &text(300.0, 358.0, "middle", "#555", "round-trip time".into());
    for (at, (strategy, colour)) in STRATEGIES.into_iter().enumerate() {
        let points: Vec<[f64; 2]> = ROUND_TRIPS
            .iter()
            .zip(table)
            .map(|(&trip, row)| [x(trip), y(row[at])])
            .collect();
        let line: Vec<String> = points
            .iter()
            .map(|[x, y]| format!("{x:.0},{y:.0}"))
            .collect();
        out += &format!(
            "<polyline points='{}' fill='none' stroke='{colour}' stroke-width='2'/>\n",
            line.join(" ")
        );
        out.extend(
            points
                .iter()
                .map(|[x, y]| format!("<circle cx='{x:.0}' cy='{y:.0}' r='3' fill='{colour}'/>\n")),
        );
        out.extend(
            points
                .last()
                .map(|[x, y]| text(x + 12.0, y + 4.0, "start", colour, strategy.to_string())),
        );
    }
    out + "</svg>\n"
}
