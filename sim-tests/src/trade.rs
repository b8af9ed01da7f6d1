//! The publisher and the shop of the starter project, on a simulated cluster.

use pleach_node::Request;

use crate::cluster::{Cluster, Settings};

pub const PUBLISHER: &str = include_str!("../../cli/starter/publisher.pleach");
pub const SHOP: &str = include_str!("../../cli/starter/shop.pleach");

/// Starts both applications without data, and adds these declarations to their specifications.
pub fn start_with(publisher: &str, shop: &str, settings: Settings) -> Cluster {
    let publisher = format!("{PUBLISHER}\n{publisher}");
    let shop = format!("{SHOP}\n{shop}");
    Cluster::start(&[("Publisher", &publisher), ("Shop", &shop)], settings)
}

/// Starts both applications with this data:
///
/// - the books 1 to `wishes`, which have each sold 200, by the authors 0 to 2 in turn;
/// - customer 1, who wishes all of those books;
/// - customer 2, who likes those three authors;
/// - the customers 10 to 2000, who each like four of the authors 10 to 209.
pub fn start(wishes: i64, settings: Settings) -> Cluster {
    let mut cluster = start_with("", "", settings);
    cluster.query(
        "Publisher",
        "UNWIND range(0, 2) AS i CREATE (:Author {id: i, name: 'Author ' + i})",
    );
    let books = format!(
        "UNWIND range(1, {wishes}) AS i MATCH (a:Author {{id: i % 3}}) \
         CREATE (a)-[:hasWritten]->(:Book {{id: i, title: 'Book ' + i, sellings: 200}})"
    );
    cluster.query("Publisher", &books);
    cluster.query(
        "Shop",
        "CREATE (c:Customer {id: 1, name: 'Ada'}) WITH c MATCH (b:Book) CREATE (c)-[:wishes]->(b)",
    );
    cluster.query(
        "Shop",
        "CREATE (c:Customer {id: 2, name: 'Ben'}) WITH c MATCH (a:Author) CREATE (c)-[:likes]->(a)",
    );

    cluster.query(
        "Publisher",
        "UNWIND range(10, 209) AS i CREATE (:Author {id: i, name: 'Other'})",
    );
    cluster.query(
        "Shop",
        "UNWIND range(10, 2000) AS id CREATE (c:Customer {id: id, name: ''}) WITH c \
         UNWIND range(0, 3) AS i MATCH (a:Author {id: 10 + (c.id + i) % 200}) \
         CREATE (c)-[:likes]->(a)",
    );
    cluster.settle().unwrap();
    cluster
}

pub fn buy(customer: i64, book: i64) -> Request {
    Request::call("BuyBook")
        .argument("c", customer)
        .argument("b", book)
}

pub fn wish_list(customer: i64) -> Request {
    Request::call("WishList").argument("c", customer)
}
