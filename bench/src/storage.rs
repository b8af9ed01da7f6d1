//! What durability costs over time, and at a restart.

use std::path::Path;
use std::time::{Duration, Instant};

use pleach_node::Request;
use tokio::task::JoinSet;

use crate::Result;
use crate::measure::{REPEATS, alone, median, memory_mb, number, verify};

const ACCOUNTS: &str = "application Bench
    node Account { key id: Int, balance: Int = 0, note: String? }
    edge pays: Account -> Account
    rule Update(a: Account, note: String) { SET a.balance = a.balance + 1, a.note = note }";
const CLIENTS: i64 = 200;
const ROUND: i64 = 100_000;

fn disk_mb(folder: &Path) -> Result<f64> {
    let sizes = std::fs::read_dir(folder)?.map(|entry| Ok(entry?.metadata()?.len() as f64 / 1e6));
    sizes.sum()
}

pub async fn updates() -> Result {
    let folder = tempfile::tempdir()?;
    let bank = alone(ACCOUNTS)?.data(folder.path()).start().await?;
    bank.run(Request::statement(
        "UNWIND range(0, 9999) AS i CREATE (:Account {id: i})",
    ))
    .await?;
    println!("Durable updates of 10,000 accounts by {CLIENTS} clients");
    println!("transactions  memory MB  disk MB  calls/s");
    for round in 1..=10 {
        let (start, mut tasks) = (Instant::now(), JoinSet::new());
        for client in 0..CLIENTS {
            let bank = bank.clone();
            tasks.spawn(async move {
                for turn in (client..ROUND).step_by(CLIENTS as usize) {
                    bank.run(
                        Request::call("Update")
                            .argument("a", turn % 10_000)
                            .argument("note", format!("{round} {turn}")),
                    )
                    .await?;
                }
                Result::Ok(())
            });
        }
        tasks.join_all().await.into_iter().collect::<Result>()?;
        let rate = ROUND as f64 / start.elapsed().as_secs_f64();
        println!(
            "{:>12} {:>10.1} {:>8.1} {rate:>8.0}",
            round * ROUND,
            memory_mb("VmRSS"),
            disk_mb(folder.path())?
        );
    }
    verify(
        "balances",
        number(&bank, "MATCH (a:Account) RETURN sum(a.balance)").await?,
        10 * ROUND,
    )?;
    bank.stop().await;
    Ok(())
}

pub async fn restart() -> Result {
    let folder = tempfile::tempdir()?;
    let start = async || Result::Ok(alone(ACCOUNTS)?.data(folder.path()).start().await?);
    let (bank, began) = (start().await?, Instant::now());
    let edges = "MATCH (a:Account) UNWIND range(1, 4) AS n MATCH (b:Account {id: (a.id + n * n) % 2000000}) CREATE (a)-[:pays]->(b)";
    for statement in [
        "UNWIND range(0, 1999999) AS i CREATE (:Account {id: i, note: 'Account ' + i})",
        edges,
    ] {
        bank.run(Request::statement(statement).timeout(Duration::from_secs(600)))
            .await?;
    }
    let building = began.elapsed().as_secs_f64();
    bank.stop().await;
    drop(bank);
    let (mut reads, mut restarts) = (Vec::new(), Vec::new());
    for _ in 0..REPEATS {
        let began = Instant::now();
        std::fs::read_dir(folder.path())?
            .try_for_each(|entry| std::fs::read(entry?.path()).map(drop))?;
        reads.push(began.elapsed().as_secs_f64());
        let began = Instant::now();
        let bank = start().await?;
        restarts.push(began.elapsed().as_secs_f64());
        verify(
            "elements",
            number(&bank, "RETURN COUNT { () } + COUNT { ()-->() }").await?,
            10_000_000,
        )?;
        bank.stop().await;
    }
    let (read, restart) = (median(reads), median(restarts));
    println!(
        "Restart of 2 million nodes and 8 million edges, {:.0} MB, median of {REPEATS}",
        disk_mb(folder.path())?
    );
    println!(
        "restart {restart:.2} s; reading the cached files {read:.2} s; building the graph {building:.2} s"
    );
    Ok(())
}
