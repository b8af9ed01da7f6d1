//! A publisher and a shop, each inside a tokio service of its own. Here they share a process only
//! to be short.
//!
//! Run it with `cargo run -p pleach-node --example services`.

use std::net::UdpSocket;

use pleach_node::{Application, Identity, Member, Peer, Request, System};
use serde::{Deserialize, Serialize};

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

/// What a service has of its own, and what it is told of the other.
struct Link {
    socket: UdpSocket,
    identity: Identity,
    peer: Peer,
}

/// Stocks a book, and waits until it is sold.
async fn publisher(
    system: System,
    link: Link,
    stocked: tokio::sync::oneshot::Sender<()>,
) -> Result<Application> {
    let builder = Application::builder(system.check("Publisher")?);
    let publisher = builder
        .socket(link.socket)
        .identity(link.identity)
        .peer(link.peer)
        .start()
        .await?;
    publisher
        .run(Request::statement("CREATE (:Book {id: 1, title: 'Emma'})"))
        .await?;
    let mut changes = publisher.changes(None)?;
    let _ = stocked.send(());
    for book in changes
        .next()
        .await?
        .changes
        .into_iter()
        .flatten()
        .filter_map(|change| change.after)
    {
        println!("the publisher sees {:?}", book.attributes());
    }
    Ok(publisher)
}

async fn shop(system: System, link: Link) -> Result<Application> {
    let luhn = |number: String| {
        let digits = number
            .chars()
            .rev()
            .filter_map(|it| it.to_digit(10))
            .zip([1, 2].into_iter().cycle());
        Ok(digits
            .map(|(digit, weight)| digit * weight / 10 + digit * weight % 10)
            .sum::<u32>()
            % 10
            == 0)
    };
    let builder = Application::builder(system.check("Shop")?).function("isValidCard", luhn);
    let shop = builder
        .socket(link.socket)
        .identity(link.identity)
        .peer(link.peer)
        .start()
        .await?;
    for card in ["4242 4242 4242 4241", "4242 4242 4242 4242"] {
        let outcome = shop
            .run(Request::call("Buy").arguments(&Purchase { book: 1, card })?)
            .await?;
        println!(
            "the shop gets {:?} for the card {card}",
            outcome.rows_as::<Receipt>()?
        );
        assert_eq!(outcome.applied(), card.ends_with('2'));
    }
    Ok(shop)
}

#[tokio::main]
async fn main() -> Result {
    let system = System::new()
        .member(Member::new("Publisher", "publisher", PUBLISHER))
        .member(Member::new("Shop", "shop", SHOP));
    let [at_publisher, at_shop] = [
        UdpSocket::bind("127.0.0.1:0")?,
        UdpSocket::bind("127.0.0.1:0")?,
    ];
    let [of_publisher, of_shop] = [Identity::generate()?, Identity::generate()?];
    let to_publisher = Peer::new(
        "Publisher",
        at_publisher.local_addr()?.to_string(),
        of_publisher.public_key(),
    );
    let to_shop = Peer::new(
        "Shop",
        at_shop.local_addr()?.to_string(),
        of_shop.public_key(),
    );

    let (stocked, is_stocked) = tokio::sync::oneshot::channel();
    let publisher = tokio::spawn(publisher(
        system.clone(),
        Link {
            socket: at_publisher,
            identity: of_publisher,
            peer: to_shop,
        },
        stocked,
    ));
    is_stocked.await?;
    let shop = shop(
        system,
        Link {
            socket: at_shop,
            identity: of_shop,
            peer: to_publisher,
        },
    )
    .await?;
    let publisher = publisher.await??;
    shop.stop().await;
    publisher.stop().await;
    Ok(())
}

#[test]
fn it_runs() {
    main().unwrap();
}
