//! The latency of each strategy against the round-trip time, as a table and a picture.

use std::path::Path;
use std::time::{Duration, Instant};

use pleach_node::{Application, Request, Strategy, Value};

use super::data::{APPLICATIONS, Trade};
use crate::Result;
use crate::cluster::Cluster;
use crate::measure::{median, milliseconds_since, patient, verify};

const ROUND_TRIPS_MS: [f64; 6] = [0.5, 1.0, 2.0, 5.0, 10.0, 40.0];
/// Each with the colour of its line.
const STRATEGIES: [(Strategy, &str); 3] = [
    (Strategy::Auto, "#2a7f3f"),
    (Strategy::Paper, "#2b63b3"),
    (Strategy::Naive, "#b3492b"),
];
const CUSTOMERS: usize = 3;

type Rows = Vec<Vec<Value>>;

pub async fn run(picture: Option<&Path>) -> Result {
    let cluster = Cluster::in_memory(&APPLICATIONS).await?;
    cluster.import(&Trade::with_a_hot_book().sheets).await?;
    println!("AdvertiseAuthor, median ms of three customers");
    println!("round trip      auto     paper     naive");

    let mut table = Vec::new();
    let mut answers = Vec::new();
    for round_trip in ROUND_TRIPS_MS {
        cluster
            .set_round_trip(Duration::from_secs_f64(round_trip / 1e3))
            .await?;
        let mut row = Vec::new();
        for (strategy, _) in STRATEGIES {
            row.push(latency(cluster.get("Shop"), strategy, &mut answers).await?);
        }
        println!(
            "{round_trip:>10} {:>9.1} {:>9.1} {:>9.1}",
            row[0], row[1], row[2]
        );
        table.push(row);
    }
    cluster.stop().await;
    if let Some(path) = picture {
        std::fs::write(path, draw(&table))?;
    }
    Ok(())
}

/// The median milliseconds. `answers` has the first answer for each customer, which every later one
/// must repeat.
async fn latency(shop: &Application, strategy: Strategy, answers: &mut Vec<Rows>) -> Result<f64> {
    let mut samples = Vec::new();
    for customer in 0..CUSTOMERS {
        let request = Request::call("AdvertiseAuthor").argument("c", customer as i64);
        let start = Instant::now();
        let outcome = shop.run(patient(request.strategy(strategy))).await?;
        samples.push(milliseconds_since(start));
        match answers.get(customer) {
            Some(earlier) => verify("the authors", outcome.rows(), earlier)?,
            None => answers.push(outcome.rows().to_vec()),
        }
    }
    Ok(median(samples))
}

/// Draws a table that has a row for each round-trip time, and a column for each strategy.
fn draw(table: &[Vec<f64>]) -> String {
    let mut svg = String::from(
        "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 600 370' \
         font-family='sans-serif' font-size='13'>\n\
         <rect width='600' height='370' fill='#fff'/>\n",
    );
    let title = "AdvertiseAuthor: latency against round-trip time, both in ms";
    svg += &label(300.0, 22.0, "middle", "#222", title);
    for latency in [1.0, 10.0, 100.0, 1000.0, 10_000.0] {
        let y = y_of(latency);
        svg += &format!("<path d='M70 {y:.0}H525' stroke='#ddd'/>\n");
        svg += &label(62.0, y + 4.0, "end", "#555", &latency.to_string());
    }
    for round_trip in ROUND_TRIPS_MS {
        svg += &label(
            x_of(round_trip),
            335.0,
            "middle",
            "#555",
            &round_trip.to_string(),
        );
    }
    svg += &label(300.0, 358.0, "middle", "#555", "round-trip time");

    for (column, (strategy, colour)) in STRATEGIES.into_iter().enumerate() {
        let mut points = Vec::new();
        for (round_trip, row) in ROUND_TRIPS_MS.into_iter().zip(table) {
            points.push((x_of(round_trip), y_of(row[column])));
        }
        svg += &curve(&points, colour, &strategy.to_string());
    }
    svg + "</svg>\n"
}

/// Both axes are logarithmic.
fn x_of(round_trip_ms: f64) -> f64 {
    150.0 + 230.0 * round_trip_ms.log10()
}

fn y_of(latency_ms: f64) -> f64 {
    310.0 - 62.0 * latency_ms.log10()
}

/// A line with a dot at each point, and its name at its end.
fn curve(points: &[(f64, f64)], colour: &str, name: &str) -> String {
    let corners: Vec<String> = points
        .iter()
        .map(|(x, y)| format!("{x:.0},{y:.0}"))
        .collect();
    let mut svg = format!(
        "<polyline points='{}' fill='none' stroke='{colour}' stroke-width='2'/>\n",
        corners.join(" ")
    );
    for (x, y) in points {
        svg += &format!("<circle cx='{x:.0}' cy='{y:.0}' r='3' fill='{colour}'/>\n");
    }
    if let Some((x, y)) = points.last() {
        svg += &label(x + 12.0, y + 4.0, "start", colour, name);
    }
    svg
}

fn label(x: f64, y: f64, anchor: &str, colour: &str, text: &str) -> String {
    format!("<text x='{x:.0}' y='{y:.0}' text-anchor='{anchor}' fill='{colour}'>{text}</text>\n")
}
