//! Round trips, read from virtual time at 10 ms each way.

use pleach_node::{Outcome, Request};
use pleach_sim_tests::cluster::{Cluster, Settings};
use pleach_sim_tests::trade::{self, buy};

/// Runs a request, and checks that both the clock and the counter show this many round trips.
#[track_caller]
pub fn expect_round_trips(cluster: &mut Cluster, request: Request, expected: u64) -> Outcome {
    cluster.pass(100);
    let start = cluster.now();
    let outcome = cluster.run("Shop", request).unwrap();
    let elapsed = (cluster.now() - start).as_millis() as u64;
    assert_eq!(
        (elapsed / 20, outcome.stats().round_trips),
        (expected, expected),
        "it took {elapsed} ms"
    );
    outcome
}

#[test]
fn round_trips_follow_the_plan_and_not_the_data() {
    for (wishes, is_durable) in [(10, false), (1000, false), (10, true), (1000, true)] {
        let mut cluster = trade::start(
            wishes,
            Settings {
                is_durable,
                ..Settings::default()
            },
        );
        let list = expect_round_trips(&mut cluster, Request::call("WishList").argument("c", 1), 1);
        assert_eq!(list.rows().len() as i64, wishes);
        let authors = expect_round_trips(
            &mut cluster,
            Request::call("AdvertiseAuthor").argument("c", 1),
            2,
        );
        assert_eq!(authors.rows().len(), 3);
        assert!(expect_round_trips(&mut cluster, buy(1, 7), 2).applied());
        assert_eq!(
            cluster.query("Publisher", "MATCH (b:Book {id: 7}) RETURN b.sellings"),
            "201"
        );
    }
}

#[test]
fn no_rows_means_no_message() {
    let mut cluster = trade::start(3, Settings::default());
    assert!(
        expect_round_trips(&mut cluster, Request::call("WishList").argument("c", 2), 0)
            .rows()
            .is_empty()
    );
}

#[test]
fn nested_and_optional_patterns_cost_no_round_trip_per_row() {
    let mut cluster = trade::start(500, Settings::default());
    let wished = "MATCH (c:Customer {id: 1})-[:wishes]->(b)";
    let cases = [
        (
            "OPTIONAL MATCH (b)<-[:hasWritten]-(a) RETURN count(a.name)",
            1,
            "500",
        ),
        (
            "WHERE NOT EXISTS { (b)<-[:hasWritten]-(a)<-[:likes]-() } RETURN count(*)",
            1,
            "0",
        ),
        (
            "RETURN sum(COUNT { (b)<-[:hasWritten]-(a)<-[:likes]-() })",
            1,
            "500",
        ),
        (
            "SET c.name = b.title, b.sellings = b.sellings + c.id",
            2,
            "",
        ),
    ];
    for (rest, round_trips, rows) in cases {
        let outcome = expect_round_trips(
            &mut cluster,
            Request::statement(format!("{wished} {rest}")),
            round_trips,
        );
        assert_eq!(
            pleach_sim_tests::cluster::show(outcome.rows()),
            rows,
            "{rest}"
        );
    }
}
