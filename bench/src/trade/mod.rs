//! The publisher and the shop, durable, with a delaying relay between them: in pleach, and in two
//! PostgreSQL servers.

pub mod data;
pub mod plot;
pub mod tables;

use std::sync::Arc;
use std::time::{Duration, Instant};

use pleach_node::{Application, Request, Strategy};
use tokio::task::JoinSet;
use tokio_postgres::error::SqlState;

use crate::cluster::Cluster;
use crate::measure::{median, number, verify};
use crate::postgres::{self, Server};
use crate::{Result, relay};
use data::{CUSTOMERS, TEXTS, Trade};

const ROUND_TRIP: Duration = Duration::from_millis(20);
const DURATION: Duration = Duration::from_secs(5);
const READS: [(&str, &str); 2] = [("WishList", "wish_list"), ("AdvertiseAuthor", "advertise")];

/// One client's way to the shop.
enum Caller {
    Pleach(Application, Strategy),
    /// With the prefix of the functions that it calls.
    Postgres(tokio_postgres::Client, &'static str),
}

impl Caller {
    async fn read(&self, (query, function): (&str, &str), customer: usize) -> Result<Vec<String>> {
        Ok(match self {
            Caller::Pleach(shop, strategy) => {
                let outcome = shop
                    .run(
                        Request::call(query)
                            .argument("c", customer as i64)
                            .strategy(*strategy),
                    )
                    .await?;
                outcome
                    .rows()
                    .iter()
                    .map(|row| {
                        row.iter()
                            .map(ToString::to_string)
                            .collect::<Vec<_>>()
                            .join(" ")
                    })
                    .collect()
            }
            Caller::Postgres(client, prefix) => {
                let rows = client
                    .query_typed(&format!("SELECT {prefix}_{function}({customer})"), &[])
                    .await?;
                rows.iter().map(|row| row.get(0)).collect()
            }
        })
    }

    async fn buy(&self, customer: usize, book: usize) -> Result {
        match self {
            Caller::Pleach(shop, strategy) => {
                let request = Request::call("BuyBook")
                    .argument("c", customer as i64)
                    .argument("b", book as i64);
                verify(
                    "a purchase applies",
                    shop.run(request.strategy(*strategy)).await?.applied(),
                    true,
                )
            }
            Caller::Postgres(client, prefix) => {
                let verb = if *prefix == "fdw" { "SELECT" } else { "CALL" };
                loop {
                    // postgres_fdw reads repeatably at the other server, so two buyers of one book
                    // conflict.
                    match client
                        .batch_execute(&format!("{verb} {prefix}_buy({customer}, {book})"))
                        .await
                    {
                        Err(error)
                            if error.code() == Some(&SqlState::T_R_SERIALIZATION_FAILURE) => {}
                        done => return Ok(done?),
                    }
                }
            }
        }
    }
}

#[derive(Clone, Copy)]
enum Rival<'a> {
    Pleach(&'a Application, Strategy),
    /// The shop's server, the port at which it reaches the publisher, and the prefix.
    Postgres(&'a Server, u16, &'static str),
}

impl Rival<'_> {
    fn name(self) -> String {
        match self {
            Rival::Pleach(_, strategy) => format!("pleach, {strategy}"),
            Rival::Postgres(_, _, "fdw") => "postgres_fdw, tuned".into(),
            Rival::Postgres(..) => "dblink, by hand".into(),
        }
    }

    /// With warm connections.
    async fn callers(self, count: usize) -> Result<Vec<Arc<Caller>>> {
        let caller = async |_| {
            let caller = match self {
                Rival::Pleach(shop, strategy) => Caller::Pleach(shop.clone(), strategy),
                Rival::Postgres(server, port, prefix) => {
                    let client = postgres::connect(server.port).await?;
                    if prefix == "dblink" {
                        client
                            .execute(
                                "SELECT dblink_connect('link', $1)",
                                &[&postgres::address(port)],
                            )
                            .await?;
                    }
                    Caller::Postgres(client, prefix)
                }
            };
            caller
                .read(READS[0], CUSTOMERS - 1)
                .await
                .map(|_| Arc::new(caller))
        };
        futures_util::future::try_join_all((0..count).map(caller)).await
    }
}

/// The median milliseconds of a query. `answers` has those of the customers that an earlier rival
/// was asked about.
async fn latency(
    caller: &Caller,
    query: (&str, &str),
    answers: &mut Vec<Vec<String>>,
) -> Result<f64> {
    let (began, mut samples) = (Instant::now(), Vec::new());
    for customer in (0..41).take_while(|&customer| customer < 3 || began.elapsed() < 2 * DURATION) {
        let start = Instant::now();
        let answer = caller.read(query, customer).await?;
        samples.push(start.elapsed().as_secs_f64() * 1e3);
        answers.extend((answers.len() == customer).then(|| answer.clone()));
        verify(query.0, &answer, &answers[customer])?;
    }
    Ok(median(samples))
}

/// The purchases that the callers finish, and their rate. Each customer from `first` on buys the
/// wish at `wish`.
async fn purchases(
    callers: &[Arc<Caller>],
    trade: &Arc<Trade>,
    first: usize,
    wish: usize,
) -> Result<(i64, f64)> {
    let (start, mut tasks, count) = (Instant::now(), JoinSet::new(), callers.len());
    for (at, caller) in callers.iter().cloned().enumerate() {
        let trade = trade.clone();
        tasks.spawn(async move {
            let mut calls = 0;
            for customer in (first + at..first + CUSTOMERS / 5)
                .step_by(count)
                .take_while(|_| start.elapsed() < DURATION)
            {
                caller.buy(customer, trade.wishes[customer][wish]).await?;
                calls += 1;
            }
            Result::Ok(calls)
        });
    }
    let calls = tasks.join_all().await.into_iter().sum::<Result<i64>>()?;
    Ok((calls, calls as f64 / start.elapsed().as_secs_f64()))
}

pub async fn run() -> Result {
    let (folder, trade) = (tempfile::tempdir()?, Arc::new(Trade::with_a_hot_book()));
    let cluster = Cluster::start(&TEXTS, Some(folder.path())).await?;
    cluster.import(&trade.sheets).await?;
    let (shop, servers) = (
        cluster.get("Shop"),
        postgres::start().and_then(|it| Some((it, postgres::start()?))),
    );
    let mut rivals: Vec<Rival> = [Strategy::Auto, Strategy::Paper, Strategy::Naive]
        .map(|it| Rival::Pleach(shop, it))
        .into();
    if let Some((publisher, shop)) = &servers {
        let port = relay::streams(publisher.port, &cluster.delay)?;
        postgres::load(
            publisher,
            &trade.sheets[..3],
            include_str!("../../sql/publisher.sql"),
        )
        .await?;
        postgres::load(
            shop,
            &trade.sheets[4..],
            &include_str!("../../sql/shop.sql").replace("$port", &port.to_string()),
        )
        .await?;
        rivals.extend(["dblink", "fdw"].map(|prefix| Rival::Postgres(shop, port, prefix)));
    }
    cluster.set_round_trip(ROUND_TRIP).await?;
    let (mut answers, mut lines) = ([Vec::new(), Vec::new()], Vec::new());
    for rival in &rivals {
        let caller = &rival.callers(1).await?[0];
        let times = [
            latency(caller, READS[0], &mut answers[0]).await?,
            latency(caller, READS[1], &mut answers[1]).await?,
        ];
        lines.push(format!(
            "{:<20} {:>8.1} {:>15.1}",
            rival.name(),
            times[0],
            times[1]
        ));
    }
    println!("Trade, durable, {:?} each way", ROUND_TRIP / 2);
    println!("{:<20} {:>24}  {:>33}", "", "median ms", "BuyBook calls/s");
    println!(
        "{:<20} WishList AdvertiseAuthor  1 client  32 clients  one book",
        ""
    );
    let (sold, mut bought) = (
        number(shop, "MATCH (b:Book) RETURN sum(b.sellings)").await?,
        [0, 0],
    );
    for (at, (rival, line)) in rivals.iter().zip(lines).enumerate() {
        let (callers, mut rates) = (rival.callers(32).await?, Vec::new());
        for (clients, wish) in [(1, 5), (32, 6), (32, 0)] {
            let (calls, rate) =
                purchases(&callers[..clients], &trade, at * CUSTOMERS / 5, wish).await?;
            bought[usize::from(matches!(rival, Rival::Postgres(..)))] += calls;
            rates.push(rate);
        }
        println!(
            "{line} {:>9.1} {:>11.1} {:>9.1}",
            rates[0], rates[1], rates[2]
        );
    }
    verify(
        "sellings",
        number(shop, "MATCH (b:Book) RETURN sum(b.sellings)").await?,
        sold + bought[0],
    )?;
    verify(
        "orders",
        number(shop, "MATCH (o:Order) RETURN count(o)").await?,
        bought[0],
    )?;
    if let Some((_, shop)) = &servers {
        let row = postgres::connect(shop.port)
            .await?
            .query_one(
                "SELECT (SELECT sum(sellings) FROM books), count(*) FROM orders",
                &[],
            )
            .await?;
        verify(
            "sellings and orders in PostgreSQL",
            (row.get(0), row.get(1)),
            (sold + bought[1], bought[1]),
        )?;
    }
    cluster.stop().await;
    Ok(())
}
