//! The shop in pleach and the publisher's books in tables, beside a shop that sends the same
//! `SELECT` by hand, and one that buys with a hand-written two-phase commit.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use pleach_node::{Application, Request, Strategy, TableMapping};
use tokio_postgres::{Client, Statement};

use super::Databases;
use super::data::{CUSTOMERS, SHOP, Trade};
use super::rival::{Bridge, Caller};
use crate::cluster::Cluster;
use crate::measure::{Specification, median, milliseconds_since, number, patient, verify};
use crate::{Result, postgres, relay};

const PUBLISHER: Specification = Specification {
    name: "Publisher",
    text: "application Publisher
        node Author { key id: Int, name: String }
        node Book { key id: Int, title: String, sellings: Int }
        edge hasWritten: Author [0..1] -> Book
        export { Author { name }, Book { title, sellings }, hasWritten, set Book.sellings }",
};
const BY_HAND: &str = "SELECT b.title, a.name FROM books b JOIN authors a ON a.id = b.author \
                       WHERE b.id = ANY ($1) ORDER BY b.title";
const LAST_BOOK: i32 = 99_999;
const SAMPLES: usize = 41;
const PURCHASES: usize = 201;
const ROUND_TRIPS_MS: [u64; 2] = [20, 0];

pub async fn run() -> Result {
    let folder = tempfile::tempdir()?;
    let trade = Trade::with_a_hot_book();
    let delay = relay::Delay::default();
    let Some(databases) = Databases::start(&trade, &delay).await? else {
        return Ok(());
    };
    let url = databases.publisher.url("postgres");
    let cluster = Cluster::start(&[PUBLISHER, SHOP], Some(PUBLISHER.name), |name, builder| {
        if name == PUBLISHER.name {
            builder.source(&url, mappings())
        } else {
            builder.data(folder.path())
        }
    })
    .await?;
    cluster
        .import(&trade.sheets[trade.publisher_sheets().len()..])
        .await?;

    let bench = Bench {
        cluster,
        databases,
        delay,
    };
    bench.wish_lists().await?;
    bench.purchases(&trade).await?;
    bench.cluster.stop().await;
    Ok(())
}

/// The rivals share the publisher's database, and each has a relay on its way there.
struct Bench {
    cluster: Cluster,
    databases: Databases,
    delay: relay::Delay,
}

impl Bench {
    async fn set_round_trip(&self, milliseconds: u64) -> Result {
        let time = Duration::from_millis(milliseconds);
        self.delay.set_round_trip(time);
        self.cluster.set_round_trip(time).await
    }

    async fn purchases(&self, trade: &Trade) -> Result {
        let shop = self.cluster.get("Shop");
        let by_hand = self
            .databases
            .rival(Bridge::Dblink)
            .callers(1)
            .await?
            .remove(0);
        let by_pleach = Caller::Pleach(shop.clone(), Strategy::Auto);
        let sold_before = number(shop, super::SELLINGS).await?;

        println!("BuyBook of a row, durable, median ms");
        println!("round trip  by hand   pleach  ratio");
        let mut customers = 0..;
        for round_trip in ROUND_TRIPS_MS {
            self.set_round_trip(round_trip).await?;
            let mut times = [Vec::new(), Vec::new()];
            for customer in customers.by_ref().take(PURCHASES) {
                for (caller, times) in [&*by_hand, &by_pleach].into_iter().zip(&mut times) {
                    let start = Instant::now();
                    caller.buy(customer, trade.wishes[customer][5]).await?;
                    times.push(milliseconds_since(start));
                }
            }
            let [theirs, ours] = times.map(median);
            println!(
                "{round_trip:>7} ms {theirs:>8.2} {ours:>8.2} {:>6.2}",
                ours / theirs
            );
        }
        let bought = (ROUND_TRIPS_MS.len() * PURCHASES) as i64;
        verify(
            "orders",
            number(shop, "MATCH (o:Order) RETURN count(o)").await?,
            bought,
        )?;
        self.databases
            .verify_totals(sold_before + bought, bought)
            .await
    }

    async fn wish_lists(&self) -> Result {
        let shop = self.cluster.get("Shop");
        let client = postgres::connect(self.databases.publisher_port).await?;
        let select = client.prepare(BY_HAND).await?;

        println!("WishList against tables, median ms");
        println!("round trip   wishes  by hand   pleach  ratio");
        let mut customer = CUSTOMERS as i64;
        for round_trip in ROUND_TRIPS_MS {
            for wishes in [10, 10_000] {
                let books = add_customer(shop, customer, wishes).await?;
                self.set_round_trip(round_trip).await?;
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
        Ok(())
    }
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
