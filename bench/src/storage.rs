//! What durability costs: memory and disk over many updates, and time at a restart.

use std::path::Path;
use std::time::Instant;

use pleach_node::{Application, Request};
use tokio::task::JoinSet;

use crate::Result;
use crate::measure::{REPEATS, alone, median, memory_mb, number, patient, verify};

const ACCOUNTS: &str = "application Bench
    node Account { key id: Int, balance: Int = 0, note: String? }
    edge pays: Account -> Account
    rule Update(a: Account, note: String) { SET a.balance = a.balance + 1, a.note = note }";
const CLIENTS: i64 = 200;
const UPDATED_ACCOUNTS: i64 = 10_000;
const ROUNDS: i64 = 10;
const UPDATES_PER_ROUND: i64 = 100_000;

/// The graph stays the same size, so memory and disk must level off.
pub async fn updates() -> Result {
    let folder = tempfile::tempdir()?;
    let bank = open(folder.path()).await?;
    let fill = format!("UNWIND range(0, {UPDATED_ACCOUNTS} - 1) AS i CREATE (:Account {{id: i}})");
    bank.run(Request::statement(fill)).await?;

    println!("Durable updates of 10,000 accounts by {CLIENTS} clients");
    println!("transactions  memory MB  disk MB  calls/s");
    for round in 1..=ROUNDS {
        let start = Instant::now();
        let mut clients = JoinSet::new();
        for client in 0..CLIENTS {
            clients.spawn(update_share(bank.clone(), round, client));
        }
        for result in clients.join_all().await {
            result?;
        }
        let rate = UPDATES_PER_ROUND as f64 / start.elapsed().as_secs_f64();
        println!(
            "{:>12} {:>10.1} {:>8.1} {rate:>8.0}",
            round * UPDATES_PER_ROUND,
            memory_mb(),
            disk_mb(folder.path())?
        );
    }
    let balances = number(&bank, "MATCH (a:Account) RETURN sum(a.balance)").await?;
    verify("balances", balances, ROUNDS * UPDATES_PER_ROUND)?;
    bank.stop().await;
    Ok(())
}

/// Makes one client's share of the updates of a round.
async fn update_share(bank: Application, round: i64, client: i64) -> Result {
    for turn in (client..UPDATES_PER_ROUND).step_by(CLIENTS as usize) {
        let request = Request::call("Update")
            .argument("a", turn % UPDATED_ACCOUNTS)
            .argument("note", format!("{round} {turn}"));
        bank.run(request).await?;
    }
    Ok(())
}

/// A restart, beside the time that it takes only to read its files.
pub async fn restart() -> Result {
    let folder = tempfile::tempdir()?;
    let building = build_large_graph(folder.path()).await?;

    let mut reads = Vec::new();
    let mut restarts = Vec::new();
    for _ in 0..REPEATS {
        let start = Instant::now();
        for entry in std::fs::read_dir(folder.path())? {
            std::fs::read(entry?.path())?;
        }
        reads.push(start.elapsed().as_secs_f64());

        let start = Instant::now();
        let bank = open(folder.path()).await?;
        restarts.push(start.elapsed().as_secs_f64());

        let elements = number(&bank, "RETURN COUNT { () } + COUNT { ()-->() }").await?;
        verify("elements", elements, 10_000_000)?;
        bank.stop().await;
    }
    let size = disk_mb(folder.path())?;
    let read = median(reads);
    let restart = median(restarts);
    println!("Restart of 2 million nodes and 8 million edges, {size:.0} MB, median of {REPEATS}");
    println!(
        "restart {restart:.2} s; reading the cached files {read:.2} s; \
         building the graph {building:.2} s"
    );
    Ok(())
}

/// Stores two million accounts with four edges each, and returns the seconds that this took.
async fn build_large_graph(folder: &Path) -> Result<f64> {
    let nodes = "UNWIND range(0, 1999999) AS i CREATE (:Account {id: i, note: 'Account ' + i})";
    let edges = "MATCH (a:Account) UNWIND range(1, 4) AS n
        MATCH (b:Account {id: (a.id + n * n) % 2000000})
        CREATE (a)-[:pays]->(b)";
    let bank = open(folder).await?;
    let start = Instant::now();
    bank.run(patient(Request::statement(nodes))).await?;
    bank.run(patient(Request::statement(edges))).await?;
    let seconds = start.elapsed().as_secs_f64();
    bank.stop().await;
    Ok(seconds)
}

async fn open(folder: &Path) -> Result<Application> {
    Ok(alone(ACCOUNTS)?.data(folder).start().await?)
}

fn disk_mb(folder: &Path) -> Result<f64> {
    let mut bytes = 0;
    for entry in std::fs::read_dir(folder)? {
        bytes += entry?.metadata()?.len();
    }
    Ok(bytes as f64 / 1e6)
}
