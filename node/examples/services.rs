//! A publisher and a shop, each inside a tokio service of its own. Here they share a process only
//! to be short.
//!
//! Run it with `cargo run -p pleach-node --example services`.

use std::net::UdpSocket;

use pleach_node::{Application, Builder, Identity, Member, Peer, Request, System};
use serde::{Deserialize, Serialize};
use tokio::sync::oneshot;

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

const PUBLISHER: &str = "application Publisher
    node Book { key id: Int, title: String, sellings: Int = 0 }
    export { Book { title, sellings } }
    export to Shop { set Book.sellings }";

const SHOP: &str = "application Shop
    use Publisher { Book }
    node Order { card: String }
    edge contains: Order -> Book on delete restrict
    function isValidCard(number: String): Bool
    rule Buy(book: Book, card: String) {
      WHERE isValidCard(card)
      CREATE (:Order {card: right(card, 4)})-[:contains]->(book)
      SET book.sellings = book.sellings + 1
      RETURN book.title AS title, book.sellings AS sellings
    }";

#[derive(Serialize)]
struct Purchase<'a> {
    book: i64,
    card: &'a str,
}

#[derive(Debug, Deserialize, PartialEq)]
struct Receipt {
    title: String,
    sellings: i64,
}

/// Stocks a book, says so, and waits until it is sold.
async fn run_publisher(builder: Builder, stocked: oneshot::Sender<()>) -> Result<Application> {
    let publisher = builder.start().await?;
    let stock = Request::statement("CREATE (:Book {id: 1, title: 'Emma'})");
    publisher.run(stock).await?;

    let mut commits = publisher.changes(None)?;
    let _ = stocked.send(());
    let commit = commits.next().await?;
    for change in commit.changes.unwrap_or_default() {
        if let Some(book) = change.after {
            println!("the publisher sees {:?}", book.attributes());
        }
    }
    Ok(publisher)
}

/// Tries to buy the book with a mistyped card, and then with a valid one.
async fn run_shop(builder: Builder) -> Result<Application> {
    let shop = builder
        .function("isValidCard", |number: String| Ok(is_valid_card(&number)))
        .start()
        .await?;
    for card in ["4242 4242 4242 4241", "4242 4242 4242 4242"] {
        let purchase = Request::call("Buy").arguments(&Purchase { book: 1, card })?;
        let outcome = shop.run(purchase).await?;
        let receipts: Vec<Receipt> = outcome.rows_as()?;
        println!("the shop gets {receipts:?} for the card {card}");
        assert_eq!(outcome.applied(), card.ends_with('2'));
    }
    Ok(shop)
}

/// Luhn's check: every second digit from the right is doubled, and all digits add up to tens.
fn is_valid_card(number: &str) -> bool {
    let digits = number.chars().rev().filter_map(|it| it.to_digit(10));
    let mut sum = 0;
    for (position, digit) in digits.enumerate() {
        let value = if position % 2 == 1 { 2 * digit } else { digit };
        sum += value / 10 + value % 10;
    }
    sum % 10 == 0
}

#[tokio::main]
async fn main() -> Result {
    let system = System::new()
        .member(Member::new("Publisher", "publisher", PUBLISHER))
        .member(Member::new("Shop", "shop", SHOP));

    // Each service has a socket and a secret key, and is told the other's address and public key.
    let publisher_socket = UdpSocket::bind("127.0.0.1:0")?;
    let publisher_identity = Identity::generate()?;
    let publisher_address = publisher_socket.local_addr()?.to_string();
    let to_publisher = Peer::new(
        "Publisher",
        publisher_address,
        publisher_identity.public_key(),
    );

    let shop_socket = UdpSocket::bind("127.0.0.1:0")?;
    let shop_identity = Identity::generate()?;
    let shop_address = shop_socket.local_addr()?.to_string();
    let to_shop = Peer::new("Shop", shop_address, shop_identity.public_key());

    let publisher = Application::builder(system.check("Publisher")?)
        .socket(publisher_socket)
        .identity(publisher_identity)
        .peer(to_shop);
    let shop = Application::builder(system.check("Shop")?)
        .socket(shop_socket)
        .identity(shop_identity)
        .peer(to_publisher);

    let (stocked, is_stocked) = oneshot::channel();
    let publisher = tokio::spawn(run_publisher(publisher, stocked));
    is_stocked.await?;
    let shop = run_shop(shop).await?;
    let publisher = publisher.await??;
    shop.stop().await;
    publisher.stop().await;
    Ok(())
}

#[test]
fn it_runs() {
    main().unwrap();
}
