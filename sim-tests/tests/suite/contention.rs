//! What is in doubt, large or contended holds what it has touched, and no more.

use std::time::Duration;

use pleach_node::{Error, Member, Outcome, Request};
use pleach_sim_tests::cluster::{Cluster, Pending, Settings, show};

const A: &str = "application A  use B { Y }
    node X { key id: Int, n: Int = 0 }  edge bought: X -> Y
    rule Buy(x: X) { MATCH (y:Y {id: 1}) WHERE y.n > 0 SET y.n = y.n - 1 CREATE (x)-[:bought]->(y) RETURN y.n }";
const B: &str = "application B
    node Y { key id: Int, n: Int = 0, note: String? }  node Other { key id: Int, n: Int = 0 }
    export { Y { * }, set Y, create Y, delete Y }";

fn start(settings: Settings, count: u32) -> Cluster {
    let mut cluster = Cluster::start(&[("A", A), ("B", B)], settings);
    cluster.query("A", "UNWIND range(1, 32) AS id CREATE (:X {id: id})");
    cluster.query(
        "B",
        &format!("UNWIND range(1, {count}) AS id CREATE (:Y {{id: id, n: 100}})"),
    );
    cluster.query("B", "CREATE (:Other {id: 0})");
    cluster.settle().unwrap();
    cluster
}

fn buy(cluster: &Cluster, customer: i64) -> Pending<Result<Outcome, Error>> {
    cluster.submit("A", Request::call("Buy").argument("x", customer))
}

/// It must neither wait nor be tried again. A commit takes a tick or two of the disk.
#[track_caller]
fn at_once(cluster: &mut Cluster, text: &str) {
    let outcome = cluster.run(
        "B",
        Request::statement(text).timeout(Duration::from_secs(1)),
    );
    let stats = outcome
        .unwrap_or_else(|error| panic!("{text}: {error}"))
        .stats()
        .clone();
    assert!(
        stats.retries == 0 && stats.elapsed <= Duration::from_millis(5),
        "{text}: {stats:?}"
    );
}

fn use_the_other_type(cluster: &mut Cluster, id: i64) {
    at_once(cluster, "MATCH (o:Other) RETURN count(o), sum(o.n)");
    at_once(cluster, &format!("CREATE (:Other {{id: {id}}})"));
    at_once(cluster, "MATCH (o:Other {id: 0}) SET o.n = o.n / 1 + 1");
}

fn refusal_at_b(cluster: &mut Cluster, text: &str) -> String {
    cluster
        .run(
            "B",
            Request::statement(text).timeout(Duration::from_secs(2)),
        )
        .unwrap_err()
        .to_string()
}

#[test]
fn a_large_transaction_in_doubt_holds_only_its_types_and_attributes() {
    for (change, check, after) in [
        (
            "MATCH (y:Y) SET y.n = y.n + 1",
            "MATCH (y:Y) RETURN sum(y.n)",
            "6060000",
        ),
        (
            "UNWIND range(60001, 120000) AS id CREATE (:Y {id: id})",
            "MATCH (y:Y) RETURN count(y)",
            "120000",
        ),
        ("MATCH (y:Y) DELETE y", "MATCH (y:Y) RETURN count(y)", "0"),
    ] {
        for restarts in [false, true] {
            let mut cluster = start(Settings::default(), 60_000);
            let call = cluster.submit("A", Request::statement(change));
            while cluster.status("B").in_doubt.is_empty() {
                assert!(!call.is_over(), "{:?}", call.take());
            }
            cluster.cut("A", "B");
            assert!(cluster.wait(&call).unwrap().wrote());
            if restarts {
                cluster.restart("B");
            }
            cluster.pass(1000);

            use_the_other_type(&mut cluster, 1);
            if change.contains("SET") {
                at_once(
                    &mut cluster,
                    "MATCH (y:Y {id: 7}) SET y.note = 'another attribute'",
                );
            }
            assert!(
                refusal_at_b(&mut cluster, check).contains("waits for A"),
                "{change}"
            );

            cluster.heal();
            cluster.settle().unwrap();
            assert_eq!(cluster.query("B", check), after);
            assert_eq!(
                cluster.query("B", "MATCH (o:Other) RETURN count(o), sum(o.n)"),
                "2, 1"
            );
        }
    }
}

#[test]
fn a_caller_that_dies_amid_contention_leaves_the_rest_of_the_home_alone() {
    let mut cluster = start(Settings::default(), 2);
    let _lost: Vec<_> = (1..=24).map(|customer| buy(&cluster, customer)).collect();
    cluster.pass(700);
    while cluster.status("B").in_doubt.is_empty() {}
    cluster.crash("A");
    for id in 1..8 {
        use_the_other_type(&mut cluster, id);
        at_once(&mut cluster, "MATCH (y:Y {id: 2}) SET y.n = 2 * y.n");
        cluster.pass(1000);
    }
    assert!(refusal_at_b(&mut cluster, "MATCH (y:Y {id: 1}) SET y.n = 0").contains("waits for A"));
}

#[test]
fn calls_that_fight_over_one_item_queue_for_it_oldest_first_and_others_go_on() {
    let mut cluster = start(Settings::default(), 2);
    let mut calls = Vec::new();
    for customer in 1..=32 {
        calls.push(buy(&cluster, customer));
        cluster.step();
    }
    let mut id = 0;
    while !calls.iter().all(Pending::is_over) {
        id += 1;
        use_the_other_type(&mut cluster, id);
        at_once(&mut cluster, "MATCH (y:Y {id: 2}) SET y.n = y.n / 2");
    }
    for (call, left) in calls.iter().zip((68..100).rev()) {
        let outcome = call.take().unwrap().unwrap();
        assert_eq!(show(outcome.rows()), left.to_string());
        assert!(outcome.stats().retries <= 1, "{:?}", outcome.stats());
    }
    cluster.settle().unwrap();
}

#[test]
fn those_who_queue_for_the_last_items_learn_that_none_is_left() {
    let mut cluster = start(Settings::default(), 1);
    cluster.query("B", "MATCH (y:Y) SET y.n = 5");
    let calls: Vec<_> = (1..=32).map(|customer| buy(&cluster, customer)).collect();
    assert_eq!(
        calls
            .iter()
            .filter(|call| cluster.wait(call).unwrap().applied())
            .count(),
        5
    );
    assert_eq!(
        cluster.query("A", "MATCH ()-[e:bought]->(y) RETURN count(e), min(y.n)"),
        "5, 0"
    );
}

/// A queued attempt reads B as it is at its first block. A later block there waits for C's commit,
/// and meanwhile B moves 30 from what the attempt has read to what it is about to read.
#[test]
fn a_queued_call_that_waits_between_two_reads_does_not_see_half_of_a_commit() {
    let mut cluster = Cluster::start(
        &[("A", A), ("B", B), ("C", "application C  use B { Y }")],
        Settings::default(),
    );
    cluster.query("A", "CREATE (:X {id: 1})");
    cluster.query("B", "UNWIND range(1, 2) AS id CREATE (:Y {id: id, n: 100})");
    cluster.settle().unwrap();

    let sum = "MATCH (x:X), (first:Y {id: 1}) SET x.n = x.n + first.n
               MATCH (second:Y {id: 2}) WHERE coalesce(second.note, '') <> toString(x.n)
               SET x.n = x.n + second.n RETURN x.n";
    let sum = cluster.submit("A", Request::statement(sum));
    cluster.pass(2);
    // It loses at A, so it has nothing to queue for at B.
    cluster.query("A", "MATCH (x:X) SET x.n = 1000");

    let note = cluster.submit(
        "C",
        Request::statement("MATCH (y:Y {id: 2}) SET y.note = 'seen'"),
    );
    while cluster.status("B").in_doubt.is_empty() {}
    cluster.cut("C", "B");
    cluster.wait(&note).unwrap();
    cluster.pass(100);
    at_once(
        &mut cluster,
        "MATCH (a:Y {id: 1}), (b:Y {id: 2}) SET a.n = a.n - 30, b.n = b.n + 30",
    );
    assert!(!sum.is_over());
    cluster.heal();

    let outcome = cluster.wait(&sum).unwrap();
    assert_eq!(
        (show(outcome.rows()).as_str(), outcome.stats().retries),
        ("1200", 2)
    );
}

#[test]
fn contention_with_a_released_peer_starves_neither_side() {
    for released in ["A", "B"] {
        let mut cluster = start(
            Settings {
                released: Some(released),
                ..Settings::default()
            },
            1,
        );
        let mut calls: Vec<_> = (1..=32).map(|customer| buy(&cluster, customer)).collect();
        for _ in 0..8 {
            cluster.pass(100);
            calls.push(cluster.submit(
                "B",
                Request::statement("MATCH (y:Y) WHERE y.n > 0 SET y.n = y.n - 1"),
            ));
        }
        for call in calls {
            cluster.wait(&call).unwrap();
        }
        assert_eq!(cluster.query("B", "MATCH (y:Y) RETURN y.n"), "60");
        cluster.settle().unwrap();
    }
}

/// B's new interface has a home call C where A expects no call, so C has voted before B asks it.
#[test]
fn a_call_that_nobody_expected_during_the_vote_costs_one_more_attempt() {
    let a = "application A  use B { Y }  use C { Z }";
    let b = |m: &str| {
        format!(
            "application B  use C {{ Z }}  node Y {{ key id: Int, n: Int = 0, {m} }}  export {{ Y {{ * }}, set Y.n }}"
        )
    };
    let c = "application C  node Z { key id: Int, n: Int = 0 }  export { Z { * }, set Z }";
    for released in [None, Some("B"), Some("C")] {
        let settings = Settings {
            released,
            ..Settings::default()
        };
        let mut cluster = Cluster::start(&[("A", a), ("B", &b("m: Int?")), ("C", c)], settings);
        cluster.query("B", "CREATE (:Y {id: 1})");
        cluster.query("C", "CREATE (:Z {id: 1})");
        cluster.settle().unwrap();
        let host = cluster.hosts["B"].clone();
        let changed = Member::new("B", "B.pleach", &b("derived m: Int? = COUNT { (:Z) }"));
        host.system.replace(host.system.take().member(changed));
        cluster.restart("B");
        cluster.pass(3000);

        let request = Request::statement("MATCH (y:Y), (z:Z) SET y.n = coalesce(y.m, 0), z.n = 7");
        let outcome = cluster.run("A", request.timeout(Duration::from_secs(5)));
        let outcome = outcome.unwrap_or_else(|error| panic!("{released:?}: {error}"));
        assert_eq!(outcome.stats().retries, 1, "{released:?}");
        assert_eq!(
            cluster.query("A", "MATCH (y:Y), (z:Z) RETURN y.n, z.n"),
            "1, 7"
        );
    }
}

#[test]
fn a_long_writer_wins_against_a_stream_of_short_ones_and_lets_unrelated_ones_pass() {
    let mut cluster = start(Settings::default(), 250_000);
    let long = cluster.submit("B", Request::statement("MATCH (y:Y) SET y.n = 2 * y.n"));
    let mut short = Vec::new();
    while !long.is_over() {
        short.push(cluster.submit(
            "B",
            Request::statement("MATCH (y:Y {id: 1}) SET y.n = y.n / 1 + 1"),
        ));
        use_the_other_type(&mut cluster, short.len() as i64);
    }
    assert!(long.take().unwrap().unwrap().stats().retries <= 1);
    for call in &short {
        cluster.wait(call).unwrap();
    }
    assert_eq!(
        cluster.query("B", "MATCH (y:Y) WHERE y.n = 200 RETURN count(y)"),
        "249999"
    );
    assert_eq!(
        cluster.query("B", "MATCH (o:Other) RETURN count(o)"),
        (short.len() + 1).to_string()
    );
}

#[test]
fn a_writer_that_outlasts_the_history_is_not_failed_by_unrelated_commits() {
    let mut cluster = start(Settings::default(), 3);
    let slow = "UNWIND range(1, 700) AS i MATCH (x:X {id: 1 + i % 3}) WHERE x.id + i > 0
                MATCH (y:Y {id: x.id + x.n}) WHERE y.id + i > 0 WITH count(*) AS rows MATCH (y:Y {id: 1}) SET y.n = rows";
    let slow = Request::statement(slow)
        .strategy(pleach_node::Strategy::Paper)
        .timeout(Duration::from_secs(200));
    let slow = cluster.submit("A", slow);
    let mut id = 0;
    while !slow.is_over() {
        id += 1;
        use_the_other_type(&mut cluster, id);
        cluster.pass(500);
    }
    let stats = slow.take().unwrap().unwrap().stats().clone();
    assert!(
        stats.elapsed > Duration::from_secs(12) && stats.retries == 0,
        "{stats:?}"
    );
}

#[test]
fn a_row_may_be_larger_than_a_frame_in_both_directions() {
    let mut cluster = start(Settings::default(), 3);
    let ids: Vec<i64> = (3..2_000_003)
        .map(|id| if id == 3 { id } else { id << 20 })
        .collect();
    let listed =
        Request::statement("MATCH (y:Y) WHERE y.id IN $list RETURN y.id").argument("list", ids);
    assert_eq!(show(cluster.run("A", listed).unwrap().rows()), "3");

    let text = "é".repeat(5 << 20);
    cluster
        .run(
            "A",
            Request::statement("MATCH (y:Y {id: 1}) SET y.note = $text").argument("text", &*text),
        )
        .unwrap();
    assert!(cluster.query("A", "MATCH (y:Y {id: 1}) RETURN y.note") == text);

    let mut cluster = start(
        Settings {
            released: Some("B"),
            ..Settings::default()
        },
        3,
    );
    let refusal = cluster.run(
        "A",
        Request::statement("MATCH (y:Y) SET y.note = $text").argument("text", &*text),
    );
    assert_eq!(refusal.unwrap_err().code(), "limit");
}

#[test]
fn a_value_that_all_rows_share_is_counted_and_sent_once() {
    let mut cluster = start(Settings::default(), 20_000);
    let ids: Vec<i64> = (1..=20_000).collect();
    for app in ["B", "A"] {
        for (statement, expected) in [
            (
                "UNWIND range(0, size($ids) - 1) AS at MATCH (y:Y {id: $ids[at]}) SET y.n = at RETURN count(y)",
                "20000",
            ),
            ("MATCH (y:Y) SET y.note = $text RETURN count(y)", "20000"),
            (
                "MATCH (y:Y) WITH collect(y.id) AS all MATCH (y:Y) SET y.n = size(all) RETURN max(y.n)",
                "20000",
            ),
            (
                "MATCH (y:Y) WITH collect(y.id) AS all, collect(y) AS ys UNWIND ys[..900] AS y WITH y, all WHERE y.id IN all RETURN count(*)",
                "900",
            ),
        ] {
            let mut request = Request::statement(statement).dry_run(true);
            if statement.contains("$ids") {
                request = request.argument("ids", ids.clone());
            }
            if statement.contains("$text") {
                request = request.argument("text", "x".repeat(20_000));
            }
            let outcome = cluster
                .run(app, request)
                .unwrap_or_else(|error| panic!("{statement}: {error}"));
            assert_eq!(show(outcome.rows()), expected, "{statement}");
            assert!(
                outcome.stats().bytes < 3 << 20,
                "{statement}: {:?}",
                outcome.stats()
            );
        }
    }

    // A released peer gets the value with every row.
    let mut cluster = start(
        Settings {
            released: Some("B"),
            ..Settings::default()
        },
        50,
    );
    let set = Request::statement("MATCH (y:Y) WITH y ORDER BY y.id SET y.note = $text");
    cluster
        .run("A", set.argument("text", "x".repeat(1000)))
        .unwrap();
    assert_eq!(
        cluster.query("B", "MATCH (y:Y) RETURN sum(size(y.note))"),
        "50000"
    );
}
