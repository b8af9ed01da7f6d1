//! What `auto` makes of statistics: where plans start, what travels, and how many round trips that
//! takes.

use std::time::Duration;

use pleach_node::{Outcome, Request, Value};
use pleach_sim_tests::cluster::{Cluster, Settings, show};
use pleach_sim_tests::oracle::judge::borrowed;
use pleach_sim_tests::trade::{self, buy, wish_list};

use crate::common::{code, expect_round_trips, round_trips_in};

/// Starts the starter project in memory, and fills it.
fn start(books: i64, customers: i64) -> Cluster {
    let mut cluster = trade::start_with("", "", Settings::in_memory());
    fill(&mut cluster, books, customers);
    cluster
}

/// Creates 100 authors, books that have sold as many as their id says, and customers who wish five
/// books each. All ids count from 0. A customer's name is the title of the book with the same id.
fn fill(cluster: &mut Cluster, books: i64, customers: i64) {
    let create_authors =
        "UNWIND range(0, 99) AS id CREATE (:Author {id: id, name: 'Author ' + id})".to_owned();
    let create_books = format!(
        "UNWIND range(0, {books} - 1) AS id MATCH (a:Author {{id: id % 100}}) \
         CREATE (a)-[:hasWritten]->(:Book {{id: id, title: 'Book ' + id, sellings: id}})"
    );
    let create_customers = format!(
        "UNWIND range(0, {customers} - 1) AS id CREATE (:Customer {{id: id, name: 'Book ' + id}})"
    );
    let create_wishes = format!(
        "MATCH (c:Customer) UNWIND range(0, 4) AS n \
         MATCH (b:Book {{id: (c.id * 5 + n) % {books}}}) CREATE (c)-[:wishes]->(b)"
    );
    for (app, statement) in [
        ("Publisher", create_authors),
        ("Publisher", create_books),
        ("Shop", create_customers),
        ("Shop", create_wishes),
    ] {
        let request = Request::statement(statement).timeout(Duration::from_secs(800));
        cluster.run(app, request).unwrap();
    }
    cluster.pass(200);
}

/// The section of the shop's plan that says what each application does.
fn plan(cluster: &mut Cluster, request: Request) -> String {
    let explanation = cluster
        .on("Shop", async |shop| shop.explain(request).await)
        .unwrap();
    let text = explanation.to_string();
    text.split("Who does what\n").nth(1).unwrap().to_owned()
}

#[track_caller]
fn run_in_one_round_trip(cluster: &mut Cluster, statement: &str) -> Outcome {
    let request = Request::statement(statement);
    let outcome = cluster.run("Shop", request.clone()).unwrap();
    assert_eq!(
        outcome.stats().round_trips,
        1,
        "{statement}\n{}",
        plan(cluster, request)
    );
    outcome
}

/// The same statement gets another plan for other arguments, and then the first plan again.
#[test]
fn a_selective_remote_filter_starts_the_plan_at_its_home_and_a_weak_one_does_not() {
    let mut cluster = start(20_000, 20_000);
    let statement = "MATCH (c:Customer)-[:wishes]->(b) \
                     WHERE b.sellings > $least AND c.id < $below RETURN count(c)";
    for (least, below, first_home, count) in [
        (19_989, 20_000, "Publisher", "50"),
        (5, 4, "Shop", "14"),
        (19_989, 20_000, "Publisher", "50"),
    ] {
        let request = Request::statement(statement)
            .argument("least", least)
            .argument("below", below);

        let plan = plan(&mut cluster, request.clone());
        let outcome = cluster.run("Shop", request).unwrap();

        assert!(plan.trim_start().starts_with(first_home), "{least}: {plan}");
        assert_eq!(show(outcome.rows()), count);
        assert!(outcome.stats().bytes < 1000, "{outcome:?}");
    }
}

/// The filter on `other` is in the plan twice. Where it rules out every row, no block is sent.
#[test]
fn a_local_branch_that_is_expanded_after_a_block_is_tested_before_it() {
    let mut cluster = start(2000, 2000);
    cluster.query(
        "Shop",
        "MATCH (c:Customer), (a:Author {id: 1 + c.id % 2}) WHERE c.id > 3 CREATE (c)-[:likes]->(a)",
    );
    cluster.query(
        "Shop",
        "MATCH (c:Customer), (a:Author {id: 3}) WHERE c.id IN [1, 2] CREATE (c)-[:likes]->(a)",
    );
    let statement = "MATCH (:Customer {id: $id})-[:likes]->(a)<-[:likes]-(c)-[:wishes]->(b),
                           (a)<-[:likes]-(other)
                     WHERE c.id < 100 AND b.sellings = 50 AND other.name ENDS WITH '0'
                     RETURN count(*)";

    for (customer, count, round_trips) in [(4, "198", 1), (1, "0", 0)] {
        let request = Request::statement(statement).argument("id", customer);

        let plan = plan(&mut cluster, request.clone());
        let outcome = expect_round_trips(&mut cluster, request, round_trips);

        assert_eq!(plan.matches("ENDS WITH").count(), 2, "{plan}");
        assert_eq!(show(outcome.rows()), count);
    }
}

/// At first one book is unsold, and then all are. The old plan would fetch all 20,000 of them.
#[test]
fn a_plan_is_made_anew_when_the_data_of_a_peer_has_drifted() {
    let mut cluster = start(20_000, 100);
    let unsold = Request::statement(
        "MATCH (c:Customer)-[:wishes]->(b) WHERE b.sellings = 0 RETURN count(c)",
    )
    .offset("Publisher", 50.0)
    .row_cost("Publisher", 1000.0);
    let before = cluster.run("Shop", unsold.clone()).unwrap();
    assert!(before.stats().bytes < 500, "{before:?}");

    cluster.query("Publisher", "MATCH (b:Book) SET b.sellings = 0");
    cluster.pass(100);

    let after = cluster.run("Shop", unsold).unwrap();
    assert_eq!(show(after.rows()), "500");
    assert!(after.stats().bytes < 15_000, "{after:?}");
}

/// Aggregates, sorting, limits and `DISTINCT` are worked out where the data is.
#[test]
fn totals_and_top_tens_over_a_million_remote_elements_move_few_bytes() {
    let mut cluster = start(1_000_000, 1);
    for (statement, expected) in [
        ("MATCH (b:Book) RETURN count(*)", "1000000"),
        (
            "MATCH (b:Book) WHERE b.sellings < 0 RETURN count(b), max(b.id), collect(b.id)",
            "0, null, []",
        ),
        (
            "MATCH (b:Book) RETURN avg(b.sellings), count(DISTINCT b.sellings % 7)",
            "499999.5, 7",
        ),
        (
            "MATCH (b:Book) RETURN b.title ORDER BY b.sellings DESC SKIP 9 LIMIT 1",
            "Book 999990",
        ),
        (
            "MATCH (b:Book) WITH b ORDER BY b.title LIMIT 10 RETURN max(b.id)",
            "100003",
        ),
        (
            "MATCH (a)-[:hasWritten]->(b) \
             RETURN a.name, sum(b.sellings) AS sold ORDER BY sold DESC LIMIT 1",
            "Author 99, 5000490000",
        ),
        (
            "MATCH (b:Book) WITH DISTINCT b.sellings % 3 AS rest RETURN sum(rest)",
            "3",
        ),
        (
            "MATCH (a:Author) WHERE NOT (a)-[:hasWritten]->(:Book {sellings: 5}) RETURN count(*)",
            "99",
        ),
        (
            "MATCH (:Customer)-[:wishes]->()<-[:hasWritten]-()-[:hasWritten]->(b) \
             RETURN count(*), min(b.id)",
            "49995, 100",
        ),
    ] {
        let outcome = run_in_one_round_trip(&mut cluster, statement);
        assert_eq!(show(outcome.rows()), expected, "{statement}");
        assert!(outcome.stats().bytes < 10_000, "{statement}: {outcome:?}");
    }
}

/// A scan of the books for each customer would take many seconds of simulated time.
#[test]
fn a_join_on_a_plain_attribute_takes_one_scan() {
    let mut cluster = start(20_000, 20_000);

    let join = "MATCH (c:Customer), (b:Book) WHERE b.title = c.name RETURN count(*)";
    let outcome = run_in_one_round_trip(&mut cluster, join);

    assert_eq!(show(outcome.rows()), "20000");
    assert!(
        outcome.stats().elapsed < Duration::from_millis(100),
        "{outcome:?}"
    );
}

#[test]
fn a_purchase_rule_takes_the_same_round_trips_for_10_matches_and_for_1000() {
    let rule = "rule Fulfil() {
        MATCH (c:Customer)-[w:wishes]->(b)<-[:hasWritten]-(a) WHERE b.title <> ''
        DELETE w
        CREATE (c)-[:has]->(o:Order)-[:contains]->(b)
        MERGE (c)-[:likes]->(a)
        SET b.sellings = b.sellings + 1
        RETURN o, b.title
    }";
    for customers in [2, 200] {
        let mut cluster = trade::start_with("", rule, Settings::default());
        fill(&mut cluster, 2000, customers);

        let outcome = expect_round_trips(&mut cluster, Request::call("Fulfil").all(true), 2);

        let wishes = 5 * customers;
        assert_eq!(outcome.rows().len() as i64, wishes);
        let sold = cluster.query("Publisher", "MATCH (b:Book) RETURN sum(b.sellings - b.id)");
        assert_eq!(sold, wishes.to_string());
    }
}

#[test]
fn a_result_far_larger_than_the_memory_of_a_call_streams_through() {
    let settings = Settings {
        call_memory: 8 << 20,
        ..Settings::in_memory()
    };
    let mut cluster = trade::start_with("", "", settings);
    fill(&mut cluster, 1000, 1);
    let all_pairs = Request::statement("MATCH (a:Book), (b:Book) RETURN a.id, b");
    assert_eq!(code(cluster.run("Shop", all_pairs.clone())), "limit");

    let streamed_books = cluster.on("Shop", async move |shop| {
        let mut stream = shop.stream(all_pairs);
        let mut books = 0;
        while let Some(part) = stream.next().await {
            let part = part.unwrap();
            books += part
                .rows()
                .iter()
                .filter(|row| matches!(row[1], Value::Element(_)))
                .count();
        }
        books
    });

    assert_eq!(streamed_books, 1_000_000);
}

#[test]
fn a_limit_and_a_client_that_leaves_stop_the_remote_work() {
    let mut cluster = start(3000, 3000);
    let endless = "MATCH (a:Book), (b:Book), (c:Book) WITH a.id + b.id + c.id AS sum";

    // The limit cannot travel to the publisher, since a local filter comes first.
    let limited =
        format!("{endless} WHERE EXISTS {{ (:Customer {{id: sum}}) }} RETURN sum LIMIT 5");
    let outcome = run_in_one_round_trip(&mut cluster, &limited);
    assert_eq!(outcome.rows().len(), 5);
    assert!(outcome.stats().bytes < 100_000, "{outcome:?}");

    // This client drops the stream after its first part.
    let unlimited = Request::statement(format!("{endless} RETURN sum"));
    let first_part = cluster.on("Shop", async |shop| shop.stream(unlimited).next().await);
    assert!(first_part.unwrap().unwrap().is_partial());

    cluster.pass(100);
    assert_eq!(cluster.leftovers(), None);
}

/// Writes the template once for each spoke of a star, with its number in place of `#`.
fn for_spokes(spokes: usize, template: &str, separator: &str) -> String {
    let texts: Vec<String> = (0..spokes)
        .map(|spoke| for_spoke(spoke, template))
        .collect();
    texts.join(separator)
}

fn for_spoke(spoke: usize, template: &str) -> String {
    template.replace('#', &spoke.to_string())
}

/// Starts a shop with one hub node, and this many other applications. Each of those has two nodes
/// with an edge between them, and the hub has an edge to the first.
fn start_star(spokes: usize) -> Cluster {
    let spoke_template = "application A# \
        node T# { key id: Int, n: Int = 1 } \
        edge e#: T# -> T# \
        export { T# { * }, e#, set T# }";
    let mut specifications = Vec::new();
    for spoke in 0..spokes {
        specifications.push((format!("A{spoke}"), for_spoke(spoke, spoke_template)));
    }
    let uses = for_spokes(spokes, "use A# { T#, e# }", " ");
    let any_type = for_spokes(spokes, "T#", "|");
    let shop = format!("application Shop {uses} node Hub {{ n: Int }} edge to: Hub -> {any_type}");
    specifications.push(("Shop".into(), shop));

    let mut cluster = Cluster::start(&borrowed(&specifications), Settings::in_memory());
    for spoke in 0..spokes {
        let create = for_spoke(spoke, "CREATE (:T# {id: 1})-[:e#]->(:T# {id: 2})");
        cluster.query(&format!("A{spoke}"), &create);
    }
    let create_hub = format!(
        "CREATE (h:Hub {{n: 0}}) WITH h MATCH (x:{any_type} {{id: 1}}) CREATE (h)-[:to]->(x)"
    );
    cluster.query("Shop", &create_hub);
    cluster
}

/// Blocks that do not depend on each other are sent side by side, to however many homes.
#[test]
fn with_16_applications_round_trips_follow_the_depth_of_the_plan() {
    for spokes in [3, 15] {
        let mut cluster = start_star(spokes);
        let any_type = for_spokes(spokes, "T#", "|");
        let any_edge = for_spokes(spokes, "e#", "|");
        let paths = for_spokes(spokes, "(:T# {id: 1})-[:e#]->(y#)", ", ");
        let sum_of_ends = for_spokes(spokes, "y#.n", " + ");
        let union = for_spokes(spokes, "MATCH (x:T#) RETURN x.n AS n", " UNION ALL ");

        for (statement, expected) in [
            (format!("MATCH (x:{any_type}) RETURN count(*)"), 2 * spokes),
            ("MATCH (:Hub)-[:to]->(x) RETURN sum(x.n)".into(), spokes),
            (
                format!("MATCH (:Hub)-[:to]->()-[:{any_edge}]->(y) RETURN sum(y.id)"),
                2 * spokes,
            ),
            (format!("MATCH {paths} RETURN {sum_of_ends}"), spokes),
            (format!("CALL {{ {union} }} RETURN sum(n)"), 2 * spokes),
            (
                "MATCH (h:Hub)-[:to]->(x) SET x.n = 2 RETURN count(*)".into(),
                spokes,
            ),
        ] {
            let outcome = run_in_one_round_trip(&mut cluster, &statement);
            assert_eq!(round_trips_in(outcome.stats().elapsed), 1, "{statement}");
            assert_eq!(show(outcome.rows()), expected.to_string(), "{statement}");
        }
    }
}

#[test]
fn an_analysis_counts_rows_and_bytes_and_changes_nothing() {
    let mut cluster = start(2000, 100);

    let purchase = cluster
        .on("Shop", async |shop| shop.analyze(buy(1, 7)).await)
        .unwrap();
    let value = purchase.to_value().to_string();
    assert!(
        value.contains("actual: {rows_sent: 1, rows_received: 1, bytes: "),
        "{value}"
    );
    // The wish is still there, so the real purchase applies.
    assert!(cluster.run("Shop", buy(1, 7)).unwrap().applied());

    let list = cluster
        .on("Shop", async |shop| shop.analyze(wish_list(2)).await)
        .unwrap();
    let text = list.to_string();
    assert!(
        text.contains("5 rows sent (estimated 5), 5 rows received (estimated 5)"),
        "{text}"
    );
}
