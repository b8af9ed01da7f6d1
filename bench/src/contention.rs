//! What clients that fight over one item cost the writers that have nothing to do with it.

use std::time::{Duration, Instant};

use pleach_node::{Application, Request};
use tokio::task::JoinSet;

use crate::Result;
use crate::cluster::Cluster;
use crate::measure::{REPEATS, Specification, median, number, verify};

const SHOP: Specification = Specification {
    name: "Shop",
    text: "application Shop
        use Depot { Item }
        node Purchase {}
        edge of: Purchase -> Item
        rule Buy() {
          MATCH (i:Item {id: 1}) WHERE i.stock > 0
          SET i.stock = i.stock - 1
          CREATE (:Purchase)-[:of]->(i)
        }",
};
const DEPOT: Specification = Specification {
    name: "Depot",
    text: "application Depot
        node Item { key id: Int, stock: Int }
        node Note {}
        rule Jot() { CREATE (:Note) }
        export { Item { stock }, set Item.stock }",
};
const STOCK: i64 = 1_000_000;
const FIGHTERS: usize = 32;
const ROUND_TRIP: Duration = Duration::from_millis(20);
const DURATION: Duration = Duration::from_secs(2);

pub async fn run() -> Result {
    let folder = tempfile::tempdir()?;
    let cluster = Cluster::durable(&[SHOP, DEPOT], folder.path()).await?;
    let shop = cluster.get("Shop");
    let depot = cluster.get("Depot");
    let fill = format!("CREATE (:Item {{id: 1, stock: {STOCK}}})");
    depot.run(Request::statement(fill)).await?;
    cluster.set_round_trip(ROUND_TRIP).await?;

    let mut rates_alone = Vec::new();
    let mut rates_beside = Vec::new();
    let mut purchase_rates = Vec::new();
    let mut sold = 0;
    for _ in 0..REPEATS {
        rates_alone.push(write_rate(depot).await?);

        // The fight is in full swing before the writer starts, and still is when it ends.
        let start = Instant::now();
        let mut fighters = JoinSet::new();
        for _ in 0..FIGHTERS {
            fighters.spawn(client(shop.clone(), "Buy", start + DURATION * 3 / 2));
        }
        tokio::time::sleep(DURATION / 2).await;
        rates_beside.push(write_rate(depot).await?);
        let purchases = fighters.join_all().await.into_iter().sum::<Result<i64>>()?;
        purchase_rates.push(purchases as f64 / start.elapsed().as_secs_f64());
        sold += purchases;
    }
    let stock = number(shop, "MATCH (i:Item) RETURN i.stock").await?;
    verify("the stock", stock, STOCK - sold)?;
    let purchases = number(shop, "MATCH (p:Purchase) RETURN count(p)").await?;
    verify("the purchases", purchases, sold)?;

    let alone = median(rates_alone);
    let beside = median(rates_beside);
    println!(
        "Durable local writes by one client, while {FIGHTERS} clients 20 ms away buy one item"
    );
    println!("writes/s alone  writes/s beside them  ratio  purchases/s");
    println!(
        "{alone:>14.0} {beside:>21.0} {:>6.2} {:>12.1}",
        beside / alone,
        median(purchase_rates)
    );
    cluster.stop().await;
    Ok(())
}

/// The writes per second of one client that never touches the item.
async fn write_rate(depot: &Application) -> Result<f64> {
    let writes = tokio::spawn(client(depot.clone(), "Jot", Instant::now() + DURATION)).await??;
    Ok(writes as f64 / DURATION.as_secs_f64())
}

/// Calls a rule again and again until `end`, and returns how often.
async fn client(application: Application, rule: &'static str, end: Instant) -> Result<i64> {
    let mut calls = 0;
    while Instant::now() < end {
        let outcome = application.run(Request::call(rule)).await?;
        verify("it applies", outcome.applied(), true)?;
        calls += 1;
    }
    Ok(calls)
}
