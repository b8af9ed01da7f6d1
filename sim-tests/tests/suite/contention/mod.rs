//! What is in doubt, large or contended holds what it has touched, and no more.
//!
//! A is a shop, whose customers `X` buy the items `Y` of B. An item's `n` is its stock. B also has
//! nodes of the type `Other`, which no fight is about, and which must stay usable throughout.

mod isolation;
mod large_values;
mod queues;

use std::time::Duration;

use pleach_node::Request;
use pleach_sim_tests::cluster::{Cluster, PendingCall, Settings};

const A: &str = "application A
    use B { Y }
    node X { key id: Int, n: Int = 0 }
    edge bought: X -> Y
    rule Buy(x: X) {
        MATCH (y:Y {id: 1}) WHERE y.n > 0 SET y.n = y.n - 1 CREATE (x)-[:bought]->(y) RETURN y.n
    }";

const B: &str = "application B
    node Y { key id: Int, n: Int = 0, note: String? }
    node Other { key id: Int, n: Int = 0 }
    export { Y { * }, set Y, create Y, delete Y }";

const CUSTOMERS: i64 = 32;

/// Starts A with its customers, and B with this many items, each with a stock of 100.
fn start(settings: Settings, items: u32) -> Cluster {
    let mut cluster = Cluster::start(&[("A", A), ("B", B)], settings);
    cluster.query(
        "A",
        &format!("UNWIND range(1, {CUSTOMERS}) AS id CREATE (:X {{id: id}})"),
    );
    cluster.query(
        "B",
        &format!("UNWIND range(1, {items}) AS id CREATE (:Y {{id: id, n: 100}})"),
    );
    cluster.query("B", "CREATE (:Other {id: 0})");
    cluster.settle().unwrap();
    cluster
}

/// Starts a purchase of the first item.
fn buy(cluster: &Cluster, customer: i64) -> PendingCall {
    cluster.submit("A", Request::call("Buy").argument("x", customer))
}

/// Runs a statement at B that must neither wait nor be tried again.
#[track_caller]
fn expect_no_wait(cluster: &mut Cluster, text: &str) {
    let request = Request::statement(text).timeout(Duration::from_secs(1));
    let outcome = cluster
        .run("B", request)
        .unwrap_or_else(|error| panic!("{text}: {error}"));
    let stats = outcome.stats();
    assert_eq!(stats.retries, 0, "{text}: {stats:?}");
    // A commit takes a tick or two of the disk.
    assert!(
        stats.elapsed <= Duration::from_millis(5),
        "{text}: {stats:?}"
    );
}

/// Reads, creates and changes nodes of the type `Other`, none of which may wait.
#[track_caller]
fn expect_other_type_is_free(cluster: &mut Cluster, new_id: usize) {
    expect_no_wait(cluster, "MATCH (o:Other) RETURN count(o), sum(o.n)");
    expect_no_wait(cluster, &format!("CREATE (:Other {{id: {new_id}}})"));
    // The division makes it a read and a write. A plain increment would commute with others.
    expect_no_wait(cluster, "MATCH (o:Other {id: 0}) SET o.n = o.n / 1 + 1");
}
