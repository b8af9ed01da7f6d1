//! How many round trips the calls of the starter project take.

use pleach_node::Request;
use pleach_sim_tests::cluster::{Settings, show};
use pleach_sim_tests::trade::{self, buy, wish_list};

use crate::common::expect_round_trips;

/// Neither a hundred times as many rows nor a disk adds a round trip.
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

        let list = expect_round_trips(&mut cluster, wish_list(1), 1);
        assert_eq!(list.rows().len() as i64, wishes);

        let advertise = Request::call("AdvertiseAuthor").argument("c", 1);
        let authors = expect_round_trips(&mut cluster, advertise, 2);
        assert_eq!(authors.rows().len(), 3);

        let purchase = expect_round_trips(&mut cluster, buy(1, 7), 2);
        assert!(purchase.applied());
        assert_eq!(
            cluster.query("Publisher", "MATCH (b:Book {id: 7}) RETURN b.sellings"),
            "201"
        );
    }
}

/// Customer 2 wishes nothing, so there is nothing to ask the publisher.
#[test]
fn no_rows_means_no_message() {
    let mut cluster = trade::start(3, Settings::default());

    let list = expect_round_trips(&mut cluster, wish_list(2), 0);

    assert!(list.rows().is_empty());
}

#[test]
fn nested_and_optional_patterns_cost_no_round_trip_per_row() {
    let mut cluster = trade::start(500, Settings::default());
    for (rest, round_trips, rows) in [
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
    ] {
        let statement = format!("MATCH (c:Customer {{id: 1}})-[:wishes]->(b) {rest}");
        let outcome = expect_round_trips(&mut cluster, Request::statement(statement), round_trips);
        assert_eq!(show(outcome.rows()), rows, "{rest}");
    }
}
