//! What a construct costs, in round trips and in simulated time. A millisecond of that passes for
//! each 50,000 instructions.

use std::time::Duration;

use pleach_node::Request;
use pleach_sim_tests::cluster::{Cluster, Settings, show};
use pleach_sim_tests::trade::{self, wish_list};

use crate::common::expect_round_trips;

const LAND: &str = "application Land
    node Town { key id: Int, size: Int = 0 }
    edge road: Town -> Town
    forbid Negative { MATCH (t:Town) WHERE t.size < 0 }
    forbid Lonely { MATCH (t:Town) WHERE t.size > 0 AND NOT (t)-[:road]-() }
        repair { SET t.size = 0 }
    forbid Uphill { MATCH (a:Town)-[:road]->()-[:road]->(b) WHERE b.size > a.size + 100 }
    export { Town { * }, road, set Town, delete road }";

const SHOP: &str = "application Shop
    use Land { Town, road }
    pattern Reaches(a: Town, b: Town) { WHERE a = b }
        or { MATCH (a)-[:road]->(m) WHERE Reaches(m, b) }";

/// Starts Land with a ring of towns, whose ids count from 0. Each has roads to the next few.
fn start_ring(towns: i64, roads_each: i64) -> Cluster {
    let mut cluster = Cluster::start(&[("Land", LAND), ("Shop", SHOP)], Settings::in_memory());
    cluster.query(
        "Land",
        &format!("UNWIND range(0, {towns} - 1) AS id CREATE (:Town {{id: id}})"),
    );
    let roads = format!(
        "MATCH (a:Town) UNWIND range(1, {roads_each}) AS step \
         MATCH (b:Town {{id: (a.id + step) % {towns}}}) CREATE (a)-[:road]->(b)"
    );
    cluster.query("Land", &roads);
    cluster
}

/// One graph is very deep. The other is so dense that its paths could never be listed.
#[test]
fn recursion_inside_one_remote_home_is_one_block_and_lists_no_paths() {
    for (towns, roads_each) in [(3000, 1), (100, 50)] {
        let mut cluster = start_ring(towns, roads_each);
        for statement in [
            "MATCH (:Town {id: 0})-[:road*]->(b) RETURN count(DISTINCT b)",
            "MATCH (a:Town {id: 0}), Reaches(a, b) RETURN count(b)",
            "MATCH ANY SHORTEST (:Town {id: 0})-[:road]->+(b) RETURN count(*)",
            "MATCH (a:Town {id: 0}) RETURN COUNT { MATCH (a)-[:road*]-(b) RETURN DISTINCT b }",
        ] {
            let outcome = expect_round_trips(&mut cluster, Request::statement(statement), 1);
            assert_eq!(show(outcome.rows()), towns.to_string(), "{statement}");
        }
    }
}

/// How long it takes to let a town grow, and then to cut it off, which needs a repair.
fn cost_of_constraints(towns: i64) -> Vec<Duration> {
    let mut cluster = start_ring(towns, 1);
    let mut costs = Vec::new();
    for change in [
        "MATCH (t:Town {id: 7}) SET t.size = 5",
        "MATCH (:Town {id: 7})-[r:road]-() DELETE r",
    ] {
        let outcome = cluster.run("Shop", Request::statement(change)).unwrap();
        costs.push(outcome.stats().elapsed);
    }
    assert_eq!(
        cluster.query("Land", "MATCH (t:Town {id: 7}) RETURN t.size"),
        "0"
    );
    costs
}

/// A constraint is checked from the elements that have changed, and not on the whole graph.
#[test]
fn checking_constraints_costs_the_same_on_a_graph_100_times_larger() {
    assert_eq!(cost_of_constraints(1000), cost_of_constraints(100_000));
}

/// Rows travel in batches. At their edges, an optional match must neither lose nor double a row.
#[test]
fn every_wish_gives_one_row_at_the_edges_of_a_batch() {
    let mut cluster = trade::start(65_537, Settings::in_memory());
    // A third of the books now have no author.
    cluster.query(
        "Publisher",
        "MATCH (:Author {id: 0})-[w:hasWritten]->() DELETE w",
    );

    for wishes in [1, 1023, 1024, 1025, 65_535, 65_536, 65_537] {
        for further_limit in ["", "WITH b, a LIMIT 100000"] {
            let statement = format!(
                "MATCH (:Customer {{id: 1}})-[:wishes]->(b) WITH b LIMIT {wishes} \
                 OPTIONAL MATCH (b)<-[:hasWritten]-(a) {further_limit} \
                 RETURN count(*), count(DISTINCT b)"
            );
            assert_eq!(
                cluster.query("Shop", &statement),
                format!("{wishes}, {wishes}")
            );
        }
    }
}

/// Either spelling is a lookup by key at the publisher, and not a scan.
#[test]
fn a_key_moves_the_same_few_bytes_in_the_pattern_and_in_where() {
    let mut cluster = trade::start_with("", "", Settings::in_memory());
    cluster.query(
        "Publisher",
        "UNWIND range(1, 100000) AS id CREATE (:Book {id: id, title: 'Book ' + id})",
    );
    let mut cost_of = |statement| {
        let outcome = expect_round_trips(&mut cluster, Request::statement(statement), 1);
        assert_eq!(show(outcome.rows()), "Book 777");
        outcome.stats().clone()
    };

    let in_pattern = cost_of("MATCH (b:Book {id: 777}) RETURN b.title");
    let in_where = cost_of("MATCH (b:Book) WHERE b.id = 777 RETURN b.title");

    assert_eq!(in_pattern.bytes, in_where.bytes);
    assert_eq!(in_pattern.elapsed, in_where.elapsed);
    assert!(in_pattern.bytes < 300, "{in_pattern:?}");
}

/// How many round trips it takes to retype this many books, all of which the shop refers to.
fn round_trips_to_retype(books: i64) -> u64 {
    let mut cluster = trade::start_with("node Classic extends Book {}", "", Settings::default());
    let create = format!("UNWIND range(1, {books}) AS id CREATE (:Book {{id: id, title: ''}})");
    cluster.query("Publisher", &create);
    cluster.query(
        "Shop",
        "CREATE (c:Customer {id: 1, name: ''}) WITH c MATCH (b:Book) CREATE (c)-[:wishes]->(b)",
    );

    let retype = Request::statement("MATCH (b:Book) RETYPE b TO Classic");
    cluster
        .run("Publisher", retype)
        .unwrap()
        .stats()
        .round_trips
}

#[test]
fn retyping_many_elements_asks_those_who_refer_to_them_once() {
    assert_eq!(round_trips_to_retype(2), round_trips_to_retype(500));
}

#[test]
fn many_wished_books_by_few_authors_take_one_request() {
    let mut cluster = trade::start(500, Settings::default());

    let list = expect_round_trips(&mut cluster, wish_list(1), 1);

    assert_eq!(list.rows().len(), 500);
    assert_eq!(list.stats().messages, 2, "one request and its reply");
}
