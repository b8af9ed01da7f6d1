//! A transaction that is stuck or slow holds up only the calls that touch the same data.

use std::time::Duration;

use pleach_node::{Request, Strategy};
use pleach_sim_tests::cluster::{Cluster, Settings};

use super::{buy, expect_no_wait, expect_other_type_is_free, start};
use crate::common::{leave_in_doubt, wait_for_prepare};

/// Runs a statement at B that must give up, and name A as the cause.
#[track_caller]
fn expect_wait_for_a(cluster: &mut Cluster, text: &str) {
    let request = Request::statement(text).timeout(Duration::from_secs(2));
    let error = cluster.run("B", request).unwrap_err();
    assert!(error.to_string().contains("waits for A"), "{text}: {error}");
}

/// That holds for updates, creations and deletions, and also after B has read it back from disk.
#[test]
fn a_large_transaction_in_doubt_holds_only_its_types_and_attributes() {
    let count = "MATCH (y:Y) RETURN count(y)";
    for (change, check, expected) in [
        (
            "MATCH (y:Y) SET y.n = y.n + 1",
            "MATCH (y:Y) RETURN sum(y.n)",
            "6060000",
        ),
        (
            "UNWIND range(60001, 120000) AS id CREATE (:Y {id: id})",
            count,
            "120000",
        ),
        ("MATCH (y:Y) DELETE y", count, "0"),
    ] {
        for restarts in [false, true] {
            let mut cluster = start(Settings::default(), 60_000);
            leave_in_doubt(&mut cluster, change, "B");
            if restarts {
                cluster.restart("B");
            }
            cluster.pass(1000);

            expect_other_type_is_free(&mut cluster, 1);
            if change.contains("SET") {
                expect_no_wait(
                    &mut cluster,
                    "MATCH (y:Y {id: 7}) SET y.note = 'another attribute'",
                );
            }
            expect_wait_for_a(&mut cluster, check);

            cluster.heal();
            cluster.settle().unwrap();
            assert_eq!(cluster.query("B", check), expected, "{change}");
            assert_eq!(
                cluster.query("B", "MATCH (o:Other) RETURN count(o), sum(o.n)"),
                "2, 1"
            );
        }
    }
}

/// A dies with one purchase prepared and more of them queued. Only the item they want is blocked.
#[test]
fn a_caller_that_dies_amid_contention_leaves_the_rest_of_the_home_alone() {
    let mut cluster = start(Settings::default(), 2);
    let _lost_purchases: Vec<_> = (1..=24).map(|customer| buy(&cluster, customer)).collect();
    cluster.pass(700);
    wait_for_prepare(&mut cluster, "B");

    cluster.crash("A");

    for round in 1..8 {
        expect_other_type_is_free(&mut cluster, round);
        expect_no_wait(&mut cluster, "MATCH (y:Y {id: 2}) SET y.n = 2 * y.n");
        cluster.pass(1000);
    }
    expect_wait_for_a(&mut cluster, "MATCH (y:Y {id: 1}) SET y.n = 0");
}

/// Without a way to go first, the long writer would lose to a short one in every attempt.
#[test]
fn a_long_writer_wins_against_a_stream_of_short_ones_and_lets_unrelated_ones_pass() {
    let mut cluster = start(Settings::default(), 250_000);
    let long_writer = cluster.submit("B", Request::statement("MATCH (y:Y) SET y.n = 2 * y.n"));

    let mut short_writers = Vec::new();
    while !long_writer.is_over() {
        let conflicting = Request::statement("MATCH (y:Y {id: 1}) SET y.n = y.n / 1 + 1");
        short_writers.push(cluster.submit("B", conflicting));
        expect_other_type_is_free(&mut cluster, short_writers.len());
    }

    let outcome = long_writer.take().unwrap().unwrap();
    assert!(outcome.stats().retries <= 1);
    for call in &short_writers {
        cluster.wait(call).unwrap();
    }
    let doubled = cluster.query("B", "MATCH (y:Y) WHERE y.n = 200 RETURN count(y)");
    assert_eq!(doubled, "249999");
    let others = cluster.query("B", "MATCH (o:Other) RETURN count(o)");
    assert_eq!(others, (short_writers.len() + 1).to_string());
}

/// B must still be able to validate reads that are older than the commits that it usually keeps.
#[test]
fn a_writer_that_outlasts_the_history_is_not_failed_by_unrelated_commits() {
    let mut cluster = start(Settings::default(), 3);
    let slow = "UNWIND range(1, 700) AS i \
                MATCH (x:X {id: 1 + i % 3}) WHERE x.id + i > 0 \
                MATCH (y:Y {id: x.id + x.n}) WHERE y.id + i > 0 \
                WITH count(*) AS rows MATCH (y:Y {id: 1}) SET y.n = rows";
    let slow = Request::statement(slow)
        .strategy(Strategy::Paper)
        .timeout(Duration::from_secs(200));
    let writer = cluster.submit("A", slow);

    let mut round = 0;
    while !writer.is_over() {
        round += 1;
        expect_other_type_is_free(&mut cluster, round);
        cluster.pass(500);
    }

    let outcome = writer.take().unwrap().unwrap();
    let stats = outcome.stats();
    assert!(stats.elapsed > Duration::from_secs(12), "{stats:?}");
    assert_eq!(stats.retries, 0, "{stats:?}");
}
