//! The shop in pleach and the publisher's books in tables, beside a shop that sends the same
//! `SELECT` by hand.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use pleach_node::{Request, TableMapping};

use super::data::{TEXTS, Trade};
use crate::cluster::Cluster;
use crate::measure::{median, patient, verify};
use crate::{Result, postgres, relay};

const PUBLISHER: &str = "application Publisher
    node Author { key id: Int, name: String }
    node Book { key id: Int, title: String, sellings: Int }
    edge hasWritten: Author [0..1] -> Book
    export { Author { name }, Book { title, sellings }, hasWritten }";
const BY_HAND: &str = "SELECT b.title, a.name FROM books b JOIN authors a ON a.id = b.author WHERE b.id = ANY ($1) ORDER BY b.title";

pub async fn run() -> Result {
    let (trade, Some(server)) = (Trade::with_a_hot_book(), postgres::start()) else {
        return Ok(());
    };
    postgres::load(
        &server,
        &trade.sheets[..3],
        include_str!("../../sql/publisher.sql"),
    )
    .await?;
    let table = |name: &str| TableMapping {
        table: Some(name.into()),
        ..TableMapping::default()
    };
    let written = TableMapping {
        from: Some("author".into()),
        to: Some("id".into()),
        ..table("books")
    };
    let tables = [
        ("Author", table("authors")),
        ("Book", table("books")),
        ("hasWritten", written),
    ];
    let tables = BTreeMap::from(tables.map(|(name, mapping)| (name.to_owned(), mapping)));
    let queries = TEXTS[1]
        .1
        .split("// Changes both")
        .next()
        .unwrap_or_default()
        .replace(" on delete restrict", "");
    let cluster = Cluster::start_with(
        &[("Publisher", PUBLISHER), ("Shop", &queries)],
        Some("Publisher"),
        |name, it| {
            if name == "Publisher" {
                it.source(&server.url("postgres"), tables.clone())
            } else {
                it
            }
        },
    )
    .await?;
    let (shop, client) = (
        cluster.get("Shop"),
        postgres::connect(relay::streams(server.port, &cluster.delay)?).await?,
    );
    let select = client.prepare(BY_HAND).await?;
    println!("WishList against tables, median ms\nround trip   wishes  by hand   pleach  ratio");
    for (customer, (round_trip, wishes)) in
        (0..).zip([(20, 10), (20, 10_000), (0, 10), (0, 10_000)])
    {
        let books: Vec<i32> = (0..wishes).map(|at| at * (99_999 / wishes)).collect();
        let wish = format!(
            "CREATE (c:Customer {{id: {customer}, name: ''}}) WITH c UNWIND {books:?} AS id MATCH (b:Book {{id: id}}) CREATE (c)-[:wishes]->(b)"
        );
        shop.run(patient(Request::statement(wish))).await?;
        cluster
            .set_round_trip(Duration::from_millis(round_trip))
            .await?;
        let (mut theirs, mut ours) = (Vec::new(), Vec::new());
        for _ in 0..41 {
            let start = Instant::now();
            let rows = client.query(&select, &[&books]).await?;
            let expected: Vec<[String; 2]> =
                rows.iter().map(|row| [row.get(0), row.get(1)]).collect();
            theirs.push(start.elapsed().as_secs_f64() * 1e3);
            let start = Instant::now();
            let outcome = shop
                .run(Request::call("WishList").argument("c", customer))
                .await?;
            ours.push(start.elapsed().as_secs_f64() * 1e3);
            let found = outcome
                .rows()
                .iter()
                .map(|row| [row[0].to_string(), row[1].to_string()]);
            verify("the wish list", found.collect(), expected)?;
        }
        let [theirs, ours] = [theirs, ours].map(median);
        println!(
            "{round_trip:>7} ms {wishes:>8} {theirs:>8.2} {ours:>8.2} {:>6.2}",
            ours / theirs
        );
    }
    cluster.stop().await;
    Ok(())
}
