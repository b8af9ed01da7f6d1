//! The shop in pleach and the publisher's books in tables, beside a shop that sends the same
//! `SELECT` by hand.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use pleach_node::{Application, Request, TableMapping};
use tokio_postgres::{Client, Statement};

use super::data::{SHOP, Trade};
use crate::cluster::Cluster;
use crate::measure::{Specification, median, milliseconds_since, patient, verify};
use crate::{Result, postgres, relay};

const PUBLISHER: Specification = Specification {
    name: "Publisher",
    text: "application Publisher
        node Author { key id: Int, name: String }
        node Book { key id: Int, title: String, sellings: Int }
        edge hasWritten: Author [0..1] -> Book
        export { Author { name }, Book { title, sellings }, hasWritten }",
};
const BY_HAND: &str = "SELECT b.title, a.name FROM books b JOIN authors a ON a.id = b.author \
                       WHERE b.id = ANY ($1) ORDER BY b.title";
const LAST_BOOK: i32 = 99_999;
const SAMPLES: usize = 41;

pub async fn run() -> Result {
    let trade = Trade::with_a_hot_book();
    let Some(server) = postgres::start() else {
        return Ok(());
    };
    let script = include_str!("../../sql/publisher.sql");
    postgres::load(&server, trade.publisher_sheets(), script).await?;
    let cluster = start_cluster(&server.url("postgres")).await?;
    let shop = cluster.get("Shop");
    let client = postgres::connect(relay::streams(server.port, &cluster.delay)?).await?;
    let select = client.prepare(BY_HAND).await?;

    println!("WishList against tables, median ms");
    println!("round trip   wishes  by hand   pleach  ratio");
    let mut customer = 0;
    for round_trip in [20, 0] {
        for wishes in [10, 10_000] {
            let books = add_customer(shop, customer, wishes).await?;
            cluster
                .set_round_trip(Duration::from_millis(round_trip))
                .await?;
            let mut by_hand = Vec::new();
            let mut by_pleach = Vec::new();
            // The two take turns, so that a busy moment of the machine slows both.
            for _ in 0..SAMPLES {
                let expected = ask_by_hand(&client, &select, &books).await?;
                let found = ask_pleach(shop, customer).await?;
                verify("the wish list", found.rows, expected.rows)?;
                by_hand.push(expected.milliseconds);
                by_pleach.push(found.milliseconds);
            }
            let theirs = median(by_hand);
            let ours = median(by_pleach);
            let ratio = ours / theirs;
            println!("{round_trip:>7} ms {wishes:>8} {theirs:>8.2} {ours:>8.2} {ratio:>6.2}");
            customer += 1;
        }
    }
    cluster.stop().await;
    Ok(())
}

async fn start_cluster(url: &str) -> Result<Cluster> {
    // Tables cannot be written or protected, so the shop keeps only what comes before its rule.
    let queries = SHOP
        .text
        .split("// Changes both")
        .next()
        .unwrap_or_default();
    let text = queries.replace(" on delete restrict", "");
    let shop = Specification {
        name: "Shop",
        text: &text,
    };
    Cluster::start(&[PUBLISHER, shop], Some(PUBLISHER.name), |name, builder| {
        if name == PUBLISHER.name {
            builder.source(url, mappings())
        } else {
            builder
        }
    })
    .await
}

fn mappings() -> BTreeMap<String, TableMapping> {
    let table = |name: &str| TableMapping {
        table: Some(name.into()),
        ..TableMapping::default()
    };
    let has_written = TableMapping {
        from: Some("author".into()),
        to: Some("id".into()),
        ..table("books")
    };
    BTreeMap::from([
        ("Author".into(), table("authors")),
        ("Book".into(), table("books")),
        ("hasWritten".into(), has_written),
    ])
}

/// Adds a customer whose wishes are spread over all books, and returns their ids.
async fn add_customer(shop: &Application, customer: i64, wishes: i32) -> Result<Vec<i32>> {
    let books: Vec<i32> = (0..wishes)
        .map(|index| index * (LAST_BOOK / wishes))
        .collect();
    let statement = format!(
        "CREATE (c:Customer {{id: {customer}, name: ''}}) WITH c \
         UNWIND {books:?} AS id MATCH (b:Book {{id: id}}) CREATE (c)-[:wishes]->(b)"
    );
    shop.run(patient(Request::statement(statement))).await?;
    Ok(books)
}

struct WishList {
    /// The title of each book, and its author.
    rows: Vec<[String; 2]>,
    milliseconds: f64,
}

async fn ask_by_hand(client: &Client, select: &Statement, books: &[i32]) -> Result<WishList> {
    let start = Instant::now();
    let found = client.query(select, &[&books]).await?;
    let rows = found.iter().map(|row| [row.get(0), row.get(1)]).collect();
    Ok(WishList {
        rows,
        milliseconds: milliseconds_since(start),
    })
}

async fn ask_pleach(shop: &Application, customer: i64) -> Result<WishList> {
    let start = Instant::now();
    let outcome = shop
        .run(Request::call("WishList").argument("c", customer))
        .await?;
    let milliseconds = milliseconds_since(start);
    let mut rows = Vec::new();
    for row in outcome.rows() {
        rows.push([row[0].to_string(), row[1].to_string()]);
    }
    Ok(WishList { rows, milliseconds })
}
