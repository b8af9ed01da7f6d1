//! The publisher and the shop of the starter project.

use pleach_node::Request;

use crate::cluster::{Cluster, Settings};

pub const PUBLISHER: &str = include_str!("../../cli/starter/publisher.pleach");
pub const SHOP: &str = include_str!("../../cli/starter/shop.pleach");

/// Both applications without data, each with some more declarations.
pub fn start_with(publisher: &str, shop: &str, settings: Settings) -> Cluster {
    Cluster::start(
        &[
            ("Publisher", &format!("{PUBLISHER}\n{publisher}")),
            ("Shop", &format!("{SHOP}\n{shop}")),
        ],
        settings,
    )
}

/// Books from 1 that have each sold 200, by three authors in turn, and customer 1, who wishes them
/// all. Customer 2 likes those three, and many other customers like other authors.
pub fn start(wishes: i64, settings: Settings) -> Cluster {
    let mut cluster = start_with("", "", settings);
    cluster.query(
        "Publisher",
        "UNWIND range(0, 2) AS i CREATE (:Author {id: i, name: 'Author ' + i})",
    );
    let book = "CREATE (a)-[:hasWritten]->(:Book {id: i, title: 'Book ' + i, sellings: 200})";
    cluster.query(
        "Publisher",
        &format!("UNWIND range(1, {wishes}) AS i MATCH (a:Author {{id: i % 3}}) {book}"),
    );
    cluster.query(
        "Shop",
        "CREATE (c:Customer {id: 1, name: 'Ada'}) WITH c MATCH (b:Book) CREATE (c)-[:wishes]->(b)",
    );
    cluster.query(
        "Shop",
        "CREATE (c:Customer {id: 2, name: 'Ben'}) WITH c MATCH (a:Author) CREATE (c)-[:likes]->(a)",
    );
    let others = "UNWIND range(10, 2000) AS id CREATE (c:Customer {id: id, name: ''}) WITH c";
    cluster.query(
        "Publisher",
        "UNWIND range(10, 209) AS i CREATE (:Author {id: i, name: 'Other'})",
    );
    cluster.query("Shop", &format!("{others} UNWIND range(0, 3) AS i MATCH (a:Author {{id: 10 + (c.id + i) % 200}}) CREATE (c)-[:likes]->(a)"));
    cluster.settle().unwrap();
    cluster
}

pub fn buy(customer: i64, book: i64) -> Request {
    Request::call("BuyBook")
        .argument("c", customer)
        .argument("b", book)
}
