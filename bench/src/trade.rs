//! The publisher and the shop, durable, with a delaying relay between them.

use std::net::UdpSocket;
use std::path::Path;
use std::time::{Duration, Instant};

use pleach_node::{Application, Identity, Member, Peer, Request, System};
use tokio::task::JoinSet;

use crate::measure::{number, verify};
use crate::{Result, relay};

const NAMES: [&str; 2] = ["Publisher", "Shop"];
const TEXTS: [&str; 2] =
    [include_str!("../../cli/starter/publisher.pleach"), include_str!("../../cli/starter/shop.pleach")];
const ONE_WAY: Duration = Duration::from_millis(10);
const DURATION: Duration = Duration::from_secs(5);
const CUSTOMERS: i64 = 50_000;
const BOOKS: i64 = 100_000;

/// Besides book 0, which everybody wishes, a customer wishes nine books.
fn wish(customer: i64, number: i64) -> i64 {
    1 + (customer * 7919 + number * 104_729) % (BOOKS - 1)
}

async fn start(folder: &Path) -> Result<[Application; 2]> {
    let system = (0..2).fold(System::new(), |all, at| all.member(Member::new(NAMES[at], NAMES[at], TEXTS[at])));
    let sockets = [UdpSocket::bind("127.0.0.1:0")?, UdpSocket::bind("127.0.0.1:0")?];
    let relay = relay::start([sockets[0].local_addr()?, sockets[1].local_addr()?], ONE_WAY)?;
    let identity = |at: usize| Identity::from_seed([at as u8; 32]);
    let launch = async |at: usize| -> Result<Application> {
        let peer = Peer::new(NAMES[1 - at], relay.to_string(), identity(1 - at).public_key());
        let builder = Application::builder(system.check(NAMES[at])?).identity(identity(at)).peer(peer);
        Ok(builder.socket(sockets[at].try_clone()?).data(folder.join(NAMES[at])).start().await?)
    };
    let [publisher, shop] = [launch(0).await?, launch(1).await?];
    let data = [
        (&publisher, "UNWIND range(0, 9999) AS i CREATE (:Author {id: i, name: 'Author ' + i})".to_owned()),
        (
            &publisher,
            format!(
                "UNWIND range(0, {BOOKS} - 1) AS i MATCH (a:Author {{id: i % 10000}}) CREATE (a)-[:hasWritten]->(:Book {{id: i, title: 'Book ' + i}})"
            ),
        ),
        (
            &shop,
            format!("UNWIND range(0, {CUSTOMERS} - 1) AS i CREATE (:Customer {{id: i, name: 'Customer ' + i}})"),
        ),
        (
            &shop,
            format!(
                "MATCH (c:Customer) UNWIND range(0, 8) AS n WITH c, 1 + (c.id * 7919 + n * 104729) % ({BOOKS} - 1) AS id MATCH (b:Book {{id: id}}) CREATE (c)-[:wishes]->(b)"
            ),
        ),
        (&shop, "MATCH (b:Book {id: 0}), (c:Customer) CREATE (c)-[:wishes]->(b)".to_owned()),
    ];
    for (application, statement) in data {
        application.run(Request::statement(statement).timeout(Duration::from_secs(600))).await?;
    }
    Ok([publisher, shop])
}

/// The purchases that some clients make in a fixed time, with their round trips and retries.
async fn load(shop: &Application, clients: i64, book: fn(i64) -> i64) -> Result<[u64; 3]> {
    let (end, mut tasks) = (Instant::now() + DURATION, JoinSet::new());
    for client in 0..clients {
        let shop = shop.clone();
        tasks.spawn(async move {
            let mut sums = [0; 3];
            for customer in (client..CUSTOMERS).step_by(clients as usize).take_while(|_| Instant::now() < end) {
                let outcome = shop
                    .run(Request::call("BuyBook").argument("c", customer).argument("b", book(customer)))
                    .await?;
                verify("a purchase applies", outcome.applied(), true)?;
                sums = [sums[0] + 1, sums[1] + outcome.stats().round_trips, sums[2] + outcome.stats().retries];
            }
            Result::Ok(sums)
        });
    }
    tasks
        .join_all()
        .await
        .into_iter()
        .try_fold([0; 3], |all, sums| sums.map(|sums| [0, 1, 2].map(|at| all[at] + sums[at])))
}

pub async fn purchases() -> Result {
    let folder = tempfile::tempdir()?;
    let [publisher, shop] = start(folder.path()).await?;
    println!("BuyBook, durable, {ONE_WAY:?} each way, {DURATION:?} each");
    println!("clients  books    calls/s  ratio  round trips  retries");
    let cases =
        [(1, "random", (|it| wish(it, 0)) as fn(i64) -> i64), (32, "random", |it| wish(it, 1)), (32, "one", |_| 0)];
    let (mut total, mut one_client) = (0, None);
    for (clients, books, book) in cases {
        let [calls, trips, retries] = load(&shop, clients, book).await?;
        let rate = calls as f64 / DURATION.as_secs_f64();
        let (ratio, trips) = (rate / *one_client.get_or_insert(rate), trips as f64 / calls as f64);
        println!("{clients:>7}  {books:<6} {rate:>9.0} {ratio:>6.1} {trips:>12.2} {retries:>8}");
        total += calls as i64;
    }
    verify("sellings", number(&shop, "MATCH (b:Book) RETURN sum(b.sellings)").await?, total)?;
    verify("orders", number(&shop, "MATCH (o:Order) RETURN count(o)").await?, total)?;
    shop.stop().await;
    publisher.stop().await;
    Ok(())
}
