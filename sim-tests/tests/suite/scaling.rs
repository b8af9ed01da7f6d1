//! What a construct costs, in round trips and in virtual time. A millisecond of that passes for
//! each 50,000 instructions.

use pleach_node::Request;
use pleach_sim_tests::cluster::{Cluster, Settings, show};
use pleach_sim_tests::trade;

use crate::round_trips::expect_round_trips;

const LAND: &str = "application Land
node Town { key id: Int, size: Int = 0 }
edge road: Town -> Town
forbid Negative { MATCH (t:Town) WHERE t.size < 0 }
forbid Lonely { MATCH (t:Town) WHERE t.size > 0 AND NOT (t)-[:road]-() } repair { SET t.size = 0 }
forbid Uphill { MATCH (a:Town)-[:road]->()-[:road]->(b) WHERE b.size > a.size + 100 }
export { Town { * }, road, set Town, delete road }";
const SHOP: &str = "application Shop
use Land { Town, road }
pattern Reaches(a: Town, b: Town) { WHERE a = b } or { MATCH (a)-[:road]->(m) WHERE Reaches(m, b) }";

/// Towns from 0, each with roads to the next few, in a ring.
fn towns(count: i64, roads: i64) -> Cluster {
    let mut cluster = Cluster::start(
        &[("Land", LAND), ("Shop", SHOP)],
        Settings {
            is_durable: false,
            ..Settings::default()
        },
    );
    cluster.query(
        "Land",
        &format!("UNWIND range(0, {count} - 1) AS id CREATE (:Town {{id: id}})"),
    );
    let next =
        format!("UNWIND range(1, {roads}) AS step MATCH (b:Town {{id: (a.id + step) % {count}}})");
    cluster.query(
        "Land",
        &format!("MATCH (a:Town) {next} CREATE (a)-[:road]->(b)"),
    );
    cluster
}

#[test]
fn recursion_inside_one_remote_home_is_one_block_and_lists_no_paths() {
    // The dense graph has more paths than could ever be listed.
    for (count, roads) in [(3000, 1), (100, 50)] {
        let mut cluster = towns(count, roads);
        for statement in [
            "MATCH (:Town {id: 0})-[:road*]->(b) RETURN count(DISTINCT b)",
            "MATCH (a:Town {id: 0}), Reaches(a, b) RETURN count(b)",
            "MATCH ANY SHORTEST (:Town {id: 0})-[:road]->+(b) RETURN count(*)",
            "MATCH (a:Town {id: 0}) RETURN COUNT { MATCH (a)-[:road*]-(b) RETURN DISTINCT b }",
        ] {
            let outcome = expect_round_trips(&mut cluster, Request::statement(statement), 1);
            assert_eq!(show(outcome.rows()), count.to_string(), "{statement}");
        }
    }
}

#[test]
fn checking_constraints_costs_the_same_on_a_graph_100_times_larger() {
    let cost = |count: i64| {
        let mut cluster = towns(count, 1);
        let changes = [
            "MATCH (t:Town {id: 7}) SET t.size = 5",
            "MATCH (:Town {id: 7})-[r:road]-() DELETE r",
        ];
        let costs = changes.map(|change| {
            cluster
                .run("Shop", Request::statement(change))
                .unwrap()
                .stats()
                .elapsed
        });
        assert_eq!(
            cluster.query("Land", "MATCH (t:Town {id: 7}) RETURN t.size"),
            "0"
        );
        costs
    };
    assert_eq!(cost(1000), cost(100_000));
}

#[test]
fn every_wish_gives_one_row_at_the_edges_of_a_batch() {
    let mut cluster = trade::start(
        65_537,
        Settings {
            is_durable: false,
            ..Settings::default()
        },
    );
    cluster.query(
        "Publisher",
        "MATCH (:Author {id: 0})-[w:hasWritten]->() DELETE w",
    );
    for wishes in [1, 1023, 1024, 1025, 65_535, 65_536, 65_537] {
        let wished = format!("MATCH (:Customer {{id: 1}})-[:wishes]->(b) WITH b LIMIT {wishes}");
        for end in ["", "WITH b, a LIMIT 100000"] {
            let counts = cluster.query(
                "Shop",
                &format!("{wished} OPTIONAL MATCH (b)<-[:hasWritten]-(a) {end} RETURN count(*), count(DISTINCT b)"),
            );
            assert_eq!(counts, format!("{wishes}, {wishes}"));
        }
    }
}

#[test]
fn a_key_moves_the_same_few_bytes_in_the_pattern_and_in_where() {
    let mut cluster = trade::start_with(
        "",
        "",
        Settings {
            is_durable: false,
            ..Settings::default()
        },
    );
    cluster.query(
        "Publisher",
        "UNWIND range(1, 100000) AS id CREATE (:Book {id: id, title: 'Book ' + id})",
    );
    let [first, second] = ["(b:Book {id: 777})", "(b:Book) WHERE b.id = 777"].map(|pattern| {
        let outcome = expect_round_trips(
            &mut cluster,
            Request::statement(format!("MATCH {pattern} RETURN b.title")),
            1,
        );
        assert_eq!(show(outcome.rows()), "Book 777");
        (outcome.stats().bytes, outcome.stats().elapsed)
    });
    assert!(first == second && first.0 < 300, "{first:?} {second:?}");
}

#[test]
fn retyping_many_elements_asks_those_who_refer_to_them_once() {
    let round_trips = |wishes: i64| {
        let mut cluster =
            trade::start_with("node Classic extends Book {}", "", Settings::default());
        cluster.query(
            "Publisher",
            &format!("UNWIND range(1, {wishes}) AS id CREATE (:Book {{id: id, title: ''}})"),
        );
        cluster.query(
            "Shop",
            "CREATE (c:Customer {id: 1, name: ''}) WITH c MATCH (b:Book) CREATE (c)-[:wishes]->(b)",
        );
        cluster
            .run(
                "Publisher",
                Request::statement("MATCH (b:Book) RETYPE b TO Classic"),
            )
            .unwrap()
            .stats()
            .round_trips
    };
    assert_eq!(round_trips(2), round_trips(500));
}

#[test]
fn many_wished_books_by_few_authors_take_one_request() {
    let mut cluster = trade::start(500, Settings::default());
    let outcome = expect_round_trips(&mut cluster, Request::call("WishList").argument("c", 1), 1);
    assert_eq!((outcome.rows().len(), outcome.stats().messages), (500, 2));
}
