//! The publisher and the shop, durable, with a delaying relay between them: in pleach, and in two
//! PostgreSQL servers. All rivals must give the same answers, and no purchase may be lost.

pub mod data;
pub mod plot;
mod rival;
pub mod tables;

use std::sync::Arc;
use std::time::{Duration, Instant};

use pleach_node::Strategy;
use tokio::task::JoinSet;

use crate::Result;
use crate::cluster::Cluster;
use crate::measure::{median, milliseconds_since, number, verify};
use crate::postgres::{self, Server};
use crate::relay::{self, Delay};
use data::{APPLICATIONS, CUSTOMERS, Trade};
use rival::{ADVERTISE, Bridge, Caller, Read, Rival, WISH_LIST};

const ROUND_TRIP: Duration = Duration::from_millis(20);
const DURATION: Duration = Duration::from_secs(5);
/// A read is timed for this many customers, or for at least three if it is slow.
const MAX_READS: usize = 41;
const MIN_READS: usize = 3;
const CLIENTS: usize = 32;
/// A purchase uses up a wish, so each of the five rivals has customers of its own.
const CUSTOMERS_PER_RIVAL: usize = CUSTOMERS / 5;
/// Every customer's first wish is the same book.
const HOT_WISH: usize = 0;
const SELLINGS: &str = "MATCH (b:Book) RETURN sum(b.sellings)";

pub async fn run() -> Result {
    let folder = tempfile::tempdir()?;
    let trade = Arc::new(Trade::with_a_hot_book());
    let cluster = Cluster::durable(&APPLICATIONS, folder.path()).await?;
    cluster.import(&trade.sheets).await?;
    let shop = cluster.get("Shop");
    let databases = Databases::start(&trade, &cluster.delay).await?;

    let mut rivals = Vec::new();
    for strategy in [Strategy::Auto, Strategy::Paper, Strategy::Naive] {
        rivals.push(Rival::Pleach { shop, strategy });
    }
    if let Some(databases) = &databases {
        rivals.push(databases.rival(Bridge::Dblink));
        rivals.push(databases.rival(Bridge::ForeignTables));
    }
    cluster.set_round_trip(ROUND_TRIP).await?;

    // All reads come before the purchases, which would change their answers.
    let lines = time_reads(&rivals).await?;
    println!("Trade, durable, {:?} each way", ROUND_TRIP / 2);
    println!("{:<20} {:>24}  {:>33}", "", "median ms", "BuyBook calls/s");
    println!(
        "{:<20} WishList AdvertiseAuthor  1 client  32 clients  one book",
        ""
    );

    let sold_before = number(shop, SELLINGS).await?;
    let mut bought_in_pleach = 0;
    let mut bought_in_postgres = 0;
    for (index, (rival, line)) in rivals.iter().zip(lines).enumerate() {
        let callers = rival.callers(CLIENTS).await?;
        let first_customer = index * CUSTOMERS_PER_RIVAL;
        let alone = purchases(&callers[..1], &trade, first_customer, 5).await?;
        let together = purchases(&callers, &trade, first_customer, 6).await?;
        let one_book = purchases(&callers, &trade, first_customer, HOT_WISH).await?;
        println!(
            "{line} {:>9.1} {:>11.1} {:>9.1}",
            alone.rate, together.rate, one_book.rate
        );

        let bought = alone.count + together.count + one_book.count;
        match rival {
            Rival::Pleach { .. } => bought_in_pleach += bought,
            Rival::Postgres { .. } => bought_in_postgres += bought,
        }
    }

    let sellings = number(shop, SELLINGS).await?;
    verify("sellings", sellings, sold_before + bought_in_pleach)?;
    let orders = number(shop, "MATCH (o:Order) RETURN count(o)").await?;
    verify("orders", orders, bought_in_pleach)?;
    if let Some(databases) = &databases {
        databases
            .verify_totals(sold_before, bought_in_postgres)
            .await?;
    }
    cluster.stop().await;
    Ok(())
}

/// The shop and the publisher as two PostgreSQL servers.
struct Databases {
    shop: Server,
    publisher: Server,
    /// The port of the relay to the publisher.
    publisher_port: u16,
}

impl Databases {
    /// Returns nothing if PostgreSQL is not installed.
    async fn start(trade: &Trade, delay: &Delay) -> Result<Option<Self>> {
        let Some(publisher) = postgres::start() else {
            return Ok(None);
        };
        let shop = postgres::start().ok_or("the second server does not start")?;
        let publisher_port = relay::streams(publisher.port, delay)?;
        let script = include_str!("../../sql/publisher.sql");
        postgres::load(&publisher, trade.publisher_sheets(), script).await?;
        let script =
            include_str!("../../sql/shop.sql").replace("$port", &publisher_port.to_string());
        postgres::load(&shop, trade.shop_edge_sheets(), &script).await?;
        Ok(Some(Self {
            shop,
            publisher,
            publisher_port,
        }))
    }

    fn rival(&self, bridge: Bridge) -> Rival<'static> {
        Rival::Postgres {
            shop_port: self.shop.port,
            publisher_port: self.publisher_port,
            bridge,
        }
    }

    async fn verify_totals(&self, sold_before: i64, bought: i64) -> Result {
        let client = postgres::connect(self.shop.port).await?;
        let sql = "SELECT (SELECT sum(sellings) FROM books), count(*) FROM orders";
        let row = client.query_one(sql, &[]).await?;
        verify("sellings in PostgreSQL", row.get(0), sold_before + bought)?;
        verify("orders in PostgreSQL", row.get(1), bought)
    }
}

/// For each rival, the beginning of its line in the table: its name and the times of both reads.
async fn time_reads(rivals: &[Rival<'_>]) -> Result<Vec<String>> {
    let mut wish_lists = Vec::new();
    let mut advertisements = Vec::new();
    let mut lines = Vec::new();
    for rival in rivals {
        let caller = &rival.callers(1).await?[0];
        let wish_list_ms = latency(caller, WISH_LIST, &mut wish_lists).await?;
        let advertise_ms = latency(caller, ADVERTISE, &mut advertisements).await?;
        lines.push(format!(
            "{:<20} {wish_list_ms:>8.1} {advertise_ms:>15.1}",
            rival.name()
        ));
    }
    Ok(lines)
}

/// The median milliseconds of a read. `answers` has the first answer that any rival gave for each
/// customer, which every later one must repeat.
async fn latency(caller: &Caller, read: Read, answers: &mut Vec<Vec<String>>) -> Result<f64> {
    let began = Instant::now();
    let mut samples = Vec::new();
    for customer in 0..MAX_READS {
        if customer >= MIN_READS && began.elapsed() >= 2 * DURATION {
            break;
        }
        let start = Instant::now();
        let answer = caller.read(read, customer).await?;
        samples.push(milliseconds_since(start));
        match answers.get(customer) {
            Some(earlier) => verify(read.query, &answer, earlier)?,
            None => answers.push(answer),
        }
    }
    Ok(median(samples))
}

struct Purchases {
    count: i64,
    /// Per second.
    rate: f64,
}

/// The callers share out a rival's customers, and each customer buys the wish with this index.
async fn purchases(
    callers: &[Arc<Caller>],
    trade: &Arc<Trade>,
    first_customer: usize,
    wish: usize,
) -> Result<Purchases> {
    let start = Instant::now();
    let end_customer = first_customer + CUSTOMERS_PER_RIVAL;
    let mut tasks = JoinSet::new();
    for (index, caller) in callers.iter().enumerate() {
        let customers = (first_customer + index..end_customer).step_by(callers.len());
        let caller = caller.clone();
        let trade = trade.clone();
        tasks.spawn(async move {
            let mut count = 0;
            for customer in customers {
                if start.elapsed() >= DURATION {
                    break;
                }
                caller.buy(customer, trade.wishes[customer][wish]).await?;
                count += 1;
            }
            Result::Ok(count)
        });
    }
    let count = tasks.join_all().await.into_iter().sum::<Result<i64>>()?;
    Ok(Purchases {
        count,
        rate: count as f64 / start.elapsed().as_secs_f64(),
    })
}
