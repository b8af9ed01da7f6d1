//! What `auto` makes of statistics: where plans start, what travels, and how many round trips that
//! takes.

use pleach_node::{Outcome, Request, Value};
use pleach_sim_tests::cluster::{Cluster, Settings, show};
use pleach_sim_tests::trade;

use crate::round_trips::expect_round_trips;

fn in_memory() -> Settings {
    Settings {
        is_durable: false,
        ..Settings::default()
    }
}

/// Books that have sold as many as their id says, by 100 authors, and customers who wish five each.
fn shop(books: i64, customers: i64, more: &str, settings: Settings) -> Cluster {
    let mut cluster = trade::start_with("", more, settings);
    let mut load = |app, statement: String| {
        drop(
            cluster
                .run(
                    app,
                    Request::statement(statement).timeout(std::time::Duration::from_secs(800)),
                )
                .unwrap(),
        )
    };
    load(
        "Publisher",
        "UNWIND range(0, 99) AS id CREATE (:Author {id: id, name: 'Author ' + id})".into(),
    );
    let book = "(:Book {id: id, title: 'Book ' + id, sellings: id})";
    load(
        "Publisher",
        format!(
            "UNWIND range(0, {books} - 1) AS id MATCH (a:Author {{id: id % 100}}) CREATE (a)-[:hasWritten]->{book}"
        ),
    );
    load(
        "Shop",
        format!(
            "UNWIND range(0, {customers} - 1) AS id CREATE (:Customer {{id: id, name: 'Book ' + id}})"
        ),
    );
    load(
        "Shop",
        format!(
            "MATCH (c:Customer) UNWIND range(0, 4) AS n MATCH (b:Book {{id: (c.id * 5 + n) % {books}}}) CREATE (c)-[:wishes]->(b)"
        ),
    );
    cluster.pass(200);
    cluster
}

fn plan(cluster: &mut Cluster, request: Request) -> String {
    let text = cluster
        .on("Shop", async |shop| shop.explain(request).await)
        .unwrap()
        .to_string();
    text.split("Who does what\n").nth(1).unwrap().to_owned()
}

fn one_trip(cluster: &mut Cluster, statement: &str) -> Outcome {
    let outcome = cluster.run("Shop", Request::statement(statement)).unwrap();
    assert_eq!(
        outcome.stats().round_trips,
        1,
        "{statement}\n{}",
        plan(cluster, Request::statement(statement))
    );
    outcome
}

#[test]
fn a_selective_remote_filter_starts_the_plan_at_its_home_and_a_weak_one_does_not() {
    let mut cluster = shop(20_000, 20_000, "", in_memory());
    let wished = |least: i64, below: i64| {
        let statement = "MATCH (c:Customer)-[:wishes]->(b) WHERE b.sellings > $least AND c.id < $below RETURN count(c)";
        Request::statement(statement)
            .argument("least", least)
            .argument("below", below)
    };
    for (least, below, first, count) in [
        (19_989, 20_000, "Publisher", "50"),
        (5, 4, "Shop", "14"),
        (19_989, 20_000, "Publisher", "50"),
    ] {
        assert!(
            plan(&mut cluster, wished(least, below))
                .trim_start()
                .starts_with(first),
            "{least}"
        );
        let outcome = cluster.run("Shop", wished(least, below)).unwrap();
        assert!(
            show(outcome.rows()) == count && outcome.stats().bytes < 1000,
            "{outcome:?}"
        );
    }
}

#[test]
fn a_local_branch_that_is_expanded_after_a_block_is_tested_before_it() {
    let mut cluster = shop(2000, 2000, "", in_memory());
    cluster.query(
        "Shop",
        "MATCH (c:Customer), (a:Author {id: 1 + c.id % 2}) WHERE c.id > 3 CREATE (c)-[:likes]->(a)",
    );
    cluster.query(
        "Shop",
        "MATCH (c:Customer), (a:Author {id: 3}) WHERE c.id IN [1, 2] CREATE (c)-[:likes]->(a)",
    );
    let statement = "MATCH (:Customer {id: $id})-[:likes]->(a)<-[:likes]-(c)-[:wishes]->(b), (a)<-[:likes]-(other)
        WHERE c.id < 100 AND b.sellings = 50 AND other.name ENDS WITH '0' RETURN count(*)";
    for (id, count, round_trips) in [(4, "198", 1), (1, "0", 0)] {
        let request = Request::statement(statement).argument("id", id);
        let text = plan(&mut cluster, request.clone());
        assert_eq!(text.matches("ENDS WITH").count(), 2, "{text}");
        assert_eq!(
            show(expect_round_trips(&mut cluster, request, round_trips).rows()),
            count
        );
    }
}

#[test]
fn a_plan_is_made_anew_when_the_data_of_a_peer_has_drifted() {
    let mut cluster = shop(20_000, 100, "", in_memory());
    let unsold = || {
        Request::statement("MATCH (c:Customer)-[:wishes]->(b) WHERE b.sellings = 0 RETURN count(c)")
            .offset("Publisher", 50.0)
            .row_cost("Publisher", 1000.0)
    };
    assert!(cluster.run("Shop", unsold()).unwrap().stats().bytes < 500);
    cluster.query("Publisher", "MATCH (b:Book) SET b.sellings = 0");
    cluster.pass(100);
    let outcome = cluster.run("Shop", unsold()).unwrap();
    assert!(
        show(outcome.rows()) == "500" && outcome.stats().bytes < 15_000,
        "{outcome:?}"
    );
}

#[test]
fn totals_and_top_tens_over_a_million_remote_elements_move_few_bytes() {
    let mut cluster = shop(1_000_000, 1, "", in_memory());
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
            "MATCH (a)-[:hasWritten]->(b) RETURN a.name, sum(b.sellings) AS sold ORDER BY sold DESC LIMIT 1",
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
            "MATCH (:Customer)-[:wishes]->()<-[:hasWritten]-()-[:hasWritten]->(b) RETURN count(*), min(b.id)",
            "49995, 100",
        ),
    ] {
        let outcome = one_trip(&mut cluster, statement);
        assert!(
            show(outcome.rows()) == expected && outcome.stats().bytes < 10_000,
            "{statement}: {outcome:?}"
        );
    }
}

#[test]
fn a_join_on_a_plain_attribute_takes_one_scan() {
    let mut cluster = shop(20_000, 20_000, "", in_memory());
    let outcome = one_trip(
        &mut cluster,
        "MATCH (c:Customer), (b:Book) WHERE b.title = c.name RETURN count(*)",
    );
    assert!(
        show(outcome.rows()) == "20000" && outcome.stats().elapsed.as_millis() < 100,
        "{outcome:?}"
    );
}

#[test]
fn a_purchase_rule_takes_the_same_round_trips_for_10_matches_and_for_1000() {
    let rule = "rule Fulfil() { MATCH (c:Customer)-[w:wishes]->(b)<-[:hasWritten]-(a) WHERE b.title <> ''
        DELETE w CREATE (c)-[:has]->(o:Order)-[:contains]->(b) MERGE (c)-[:likes]->(a) SET b.sellings = b.sellings + 1 RETURN o, b.title }";
    for customers in [2, 200] {
        let mut cluster = shop(2000, customers, rule, Settings::default());
        let outcome = expect_round_trips(&mut cluster, Request::call("Fulfil").all(true), 2);
        assert_eq!(outcome.rows().len() as i64, 5 * customers);
        assert_eq!(
            cluster.query("Publisher", "MATCH (b:Book) RETURN sum(b.sellings - b.id)"),
            (5 * customers).to_string()
        );
    }
}

#[test]
fn a_result_far_larger_than_the_memory_of_a_call_streams_through() {
    let mut cluster = shop(
        1000,
        1,
        "",
        Settings {
            call_memory: 8 << 20,
            ..in_memory()
        },
    );
    let all = || Request::statement("MATCH (a:Book), (b:Book) RETURN a.id, b");
    assert_eq!(cluster.run("Shop", all()).unwrap_err().code(), "limit");
    let rows = cluster.on("Shop", async move |shop| {
        let (mut stream, mut rows) = (shop.stream(all()), 0);
        while let Some(part) = stream.next().await {
            rows += part
                .unwrap()
                .rows()
                .iter()
                .filter(|row| matches!(row[1], Value::Element(_)))
                .count();
        }
        rows
    });
    assert_eq!(rows, 1_000_000);
}

#[test]
fn a_limit_and_a_client_that_leaves_stop_the_remote_work() {
    let mut cluster = shop(3000, 3000, "", in_memory());
    let endless = "MATCH (a:Book), (b:Book), (c:Book) WITH a.id + b.id + c.id AS sum";
    // The limit cannot travel, since a local filter comes first.
    let outcome = one_trip(
        &mut cluster,
        &format!("{endless} WHERE EXISTS {{ (:Customer {{id: sum}}) }} RETURN sum LIMIT 5"),
    );
    assert!(
        outcome.rows().len() == 5 && outcome.stats().bytes < 100_000,
        "{outcome:?}"
    );
    let request = Request::statement(format!("{endless} RETURN sum"));
    assert!(cluster.on("Shop", async |shop| {
        shop.stream(request)
            .next()
            .await
            .unwrap()
            .unwrap()
            .is_partial()
    }));
    cluster.pass(100);
    assert_eq!(cluster.leftovers(), None);
}

#[test]
fn with_16_applications_round_trips_follow_the_depth_of_the_plan() {
    for count in [3, 15] {
        let each = |text: &dyn Fn(usize) -> String, separator: &str| {
            (0..count).map(text).collect::<Vec<_>>().join(separator)
        };
        let all_types = each(&|at| format!("T{at}"), "|");
        let hub = format!(
            "application Shop {} node Hub {{ n: Int }} edge to: Hub -> {all_types}",
            each(&|at| format!("use A{at} {{ T{at}, e{at} }}"), " ")
        );
        let spoke = |at| {
            format!(
                "application A{at} node T{at} {{ key id: Int, n: Int = 1 }} edge e{at}: T{at} -> T{at} export {{ T{at} {{ * }}, e{at}, set T{at} }}"
            )
        };
        let texts: Vec<(String, String)> = (0..count)
            .map(|at| (format!("A{at}"), spoke(at)))
            .chain([("Shop".into(), hub)])
            .collect();
        let mut cluster = Cluster::start(
            &pleach_sim_tests::oracle::judge::borrowed(&texts),
            in_memory(),
        );
        (0..count).for_each(|at| {
            drop(cluster.query(
                &format!("A{at}"),
                &format!("CREATE (:T{at} {{id: 1}})-[:e{at}]->(:T{at} {{id: 2}})"),
            ))
        });
        cluster.query(
            "Shop",
            &format!("CREATE (h:Hub {{n: 0}}) WITH h MATCH (x:{all_types} {{id: 1}}) CREATE (h)-[:to]->(x)"),
        );
        let edges = each(&|at| format!("e{at}"), "|");
        for (statement, round_trips, expected) in [
            (
                format!("MATCH (x:{all_types}) RETURN count(*)"),
                1,
                2 * count,
            ),
            ("MATCH (:Hub)-[:to]->(x) RETURN sum(x.n)".into(), 1, count),
            (
                format!("MATCH (:Hub)-[:to]->()-[:{edges}]->(y) RETURN sum(y.id)"),
                1,
                2 * count,
            ),
            (
                format!(
                    "MATCH {} RETURN {}",
                    each(&|at| format!("(:T{at} {{id: 1}})-[:e{at}]->(y{at})"), ", "),
                    each(&|at| format!("y{at}.n"), " + ")
                ),
                1,
                count,
            ),
            (
                format!(
                    "CALL {{ {} }} RETURN sum(n)",
                    each(
                        &|at| format!("MATCH (x:T{at}) RETURN x.n AS n"),
                        " UNION ALL "
                    )
                ),
                1,
                2 * count,
            ),
            (
                "MATCH (h:Hub)-[:to]->(x) SET x.n = 2 RETURN count(*)".into(),
                1,
                count,
            ),
        ] {
            let outcome = cluster.run("Shop", Request::statement(&statement)).unwrap();
            let found = (
                outcome.stats().round_trips,
                outcome.stats().elapsed.as_millis() as u64 / 20,
                show(outcome.rows()),
            );
            assert_eq!(
                found,
                (round_trips, round_trips, expected.to_string()),
                "{statement}\n{}",
                plan(&mut cluster, Request::statement(&statement))
            );
        }
    }
}

#[test]
fn an_analysis_counts_rows_and_bytes_and_changes_nothing() {
    let mut cluster = shop(2000, 100, "", in_memory());
    let buy = || trade::buy(1, 7);
    let analysis = cluster
        .on("Shop", async move |shop| shop.analyze(buy()).await)
        .unwrap()
        .to_value()
        .to_string();
    assert!(
        analysis.contains("actual: {rows_sent: 1, rows_received: 1, bytes: "),
        "{analysis}"
    );
    assert!(cluster.run("Shop", buy()).unwrap().applied());
    let text = cluster
        .on("Shop", async |shop| {
            shop.analyze(Request::call("WishList").argument("c", 2))
                .await
        })
        .unwrap()
        .to_string();
    assert!(
        text.contains("5 rows sent (estimated 5), 5 rows received (estimated 5)"),
        "{text}"
    );
}
