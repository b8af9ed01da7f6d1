//! Two-phase commit: what a prepared transaction holds, and how its decision reaches every home.

use std::time::Duration;

use pleach_node::Request;
use pleach_sim_tests::cluster::Settings;
use pleach_sim_tests::trade::{self, buy};

use super::{READ_A_AND_B, READ_B, WRITE_A_AND_B, holds_except_with, start, statement};
use crate::common::{code, leave_in_doubt, run_until_prepared, wait_for_prepare};

/// Until B learns the decision, nobody may change what the transaction has read there.
#[test]
fn a_home_that_was_only_read_holds_the_reads_through_a_crash() {
    holds_except_with("no read validation", |settings| {
        let mut cluster = start(settings);
        let reads_b_writes_a = "MATCH (y:Y {id: 1}), (x:X {id: 1}) SET x.n = y.n + 1";
        leave_in_doubt(&mut cluster, reads_b_writes_a, "B");

        cluster.restart("B");

        cluster.query("B", "MATCH (y:Y {id: 2}) SET y.n = 1");
        let overwrite = cluster.run("B", statement("MATCH (y:Y {id: 1}) SET y.n = 1"));
        code(overwrite) == "in_doubt"
    });
}

/// A home that heard "aborted" too early would drop its part of a transaction that then commits.
#[test]
fn aborted_is_only_said_of_an_attempt_that_can_no_longer_commit() {
    holds_except_with("early abort answer", |settings| {
        let mut cluster = start(settings);
        let write = "MATCH (y:Y {id: 1}), (z:Z {id: 1}) SET y.n = 5, z.n = 5";
        let call = cluster.submit("A", Request::statement(write));

        // B has voted and asks for the decision, while A still waits for the vote of C.
        cluster.pass(15);
        cluster
            .sim
            .set_link_latency("A", "C", Duration::from_millis(700));
        cluster.wait(&call).unwrap();

        cluster.query("A", "MATCH (y:Y {id: 1}), (z:Z {id: 1}) RETURN y.n, z.n") == "5, 5"
    });
}

/// Neither a long wait nor a restart makes the coordinator forget what B has yet to hear.
#[test]
fn a_commit_is_kept_until_every_home_has_stored_it() {
    holds_except_with("forgets a commit early", |settings| {
        let mut cluster = start(settings);
        leave_in_doubt(&mut cluster, WRITE_A_AND_B, "B");

        cluster.pass(15_000);
        cluster.restart("A");
        cluster.heal();
        cluster.settle().unwrap();

        cluster.query("B", READ_B) == "5"
    });
}

/// B has learnt of the commit, but its disk is too full to store that.
#[test]
fn a_subscriber_hears_of_a_peers_commit_only_once_a_crash_cannot_move_it() {
    let mut cluster = start(Settings::default());
    let next_change = cluster.spawn("B", async |b| {
        b.changes(None).unwrap().next().await.unwrap()
    });
    let call = run_until_prepared(&mut cluster, WRITE_A_AND_B, "B");
    cluster.pass(5);

    cluster.disk("B").state().is_full = true;
    cluster.wait(&call).unwrap();
    cluster.pass(300);
    assert!(cluster.status("B").in_doubt.is_empty());
    assert!(!next_change.is_over());

    cluster.disk("B").state().is_full = false;
    assert_eq!(cluster.wait(&next_change).changes.unwrap().len(), 1);
}

/// The operator commits it at B, and the coordinator's own decision does no harm when it comes.
#[test]
fn an_operator_can_end_a_transaction_in_doubt() {
    let mut cluster = start(Settings::default());
    leave_in_doubt(&mut cluster, WRITE_A_AND_B, "B");
    let transaction = cluster.status("B").in_doubt.remove(0);
    assert_eq!(transaction.waits_for, "A");

    cluster
        .on("B", async move |b| b.resolve(&transaction.id, true).await)
        .unwrap();

    assert_eq!(cluster.query("B", READ_B), "5");
    cluster.heal();
    cluster.settle().unwrap();
}

/// A transaction in doubt blocks only the book that it has changed.
#[test]
fn with_the_shop_down_in_mid_commit_the_publisher_serves_all_other_books() {
    let mut cluster = trade::start(2, Settings::default());
    let _lost_purchase = cluster.submit("Shop", buy(1, 1));
    wait_for_prepare(&mut cluster, "Publisher");

    cluster.crash("Shop");

    let write_other = "MATCH (b:Book {id: 2}) SET b.sellings = 2 * b.sellings RETURN b.sellings";
    assert_eq!(cluster.query("Publisher", write_other), "400");
    let read_bought = "MATCH (b:Book {id: 1}) RETURN b.sellings";
    let error = cluster
        .run("Publisher", statement(read_bought))
        .unwrap_err();
    assert!(error.to_string().contains("waits for Shop"), "{error}");

    // The shop had not decided, so the purchase is aborted.
    cluster.restart("Shop");
    assert_eq!(cluster.query("Publisher", read_bought), "200");
}

/// The rows are ready when B prepares, but then A cannot store its decision.
#[test]
fn a_writer_gives_its_rows_only_after_its_commit() {
    let mut cluster = start(Settings::default());
    let call = run_until_prepared(&mut cluster, &format!("{WRITE_A_AND_B} RETURN y.n"), "B");

    cluster.disk("A").state().is_full = true;

    assert_eq!(code(cluster.wait(&call)), "storage");
    cluster.disk("A").state().is_full = false;
    assert_eq!(cluster.query("A", READ_A_AND_B), "0, 0");
}

/// Increments of one counter commute, so 32 purchases of one book all commit side by side.
#[test]
fn a_best_seller_is_no_queue() {
    let mut cluster = trade::start(1, Settings::default());
    cluster.query(
        "Shop",
        "MATCH (c:Customer), (b:Book {id: 1}) WHERE 10 <= c.id < 42 CREATE (c)-[:wishes]->(b)",
    );
    cluster.settle().unwrap();

    let purchases: Vec<_> = (10..42)
        .map(|id| cluster.submit("Shop", buy(id, 1)))
        .collect();

    for purchase in purchases {
        let outcome = cluster.wait(&purchase).unwrap();
        let stats = outcome.stats();
        assert_eq!(stats.retries, 0, "{stats:?}");
        assert!(stats.elapsed < Duration::from_millis(60), "{stats:?}");
    }
    assert_eq!(
        cluster.query("Shop", "MATCH (b:Book {id: 1}) RETURN b.sellings"),
        "232"
    );
}

/// Each of the two increments would fit by itself.
#[test]
fn increments_that_would_overflow_together_are_not_both_admitted() {
    let mut cluster = start(Settings::default());
    cluster.query(
        "C",
        &format!("MATCH (z:Z {{id: 1}}) SET z.n = {}", i64::MAX - 1),
    );

    let increment = "MATCH (z:Z {id: 1}) SET z.n = z.n + 1";
    let calls = ["A", "B"].map(|app| cluster.submit(app, statement(increment)));

    let mut codes = calls.map(|call| code(cluster.wait(&call)));
    codes.sort_unstable();
    assert_eq!(codes, ["arithmetic", "ok"]);
}

/// Two callers fight over nodes of three homes. None of their calls may deadlock or starve.
#[test]
fn calls_that_all_conflict_all_get_through() {
    let mut cluster = start(Settings::default());
    let rotate = "MATCH (y:Y {id: 1}), (z:Z {id: 1}), (x:X {id: 1}) \
                  SET y.n = z.n + 1, z.n = x.n + 1, x.n = y.n + 1";

    let mut calls = Vec::new();
    for _ in 0..15 {
        calls.push(cluster.submit("A", Request::statement(rotate)));
        calls.push(cluster.submit("B", Request::statement(rotate)));
    }

    for call in &calls {
        cluster.wait(call).unwrap();
    }
    assert_eq!(cluster.query("A", "MATCH (x:X {id: 1}) RETURN x.n"), "30");
    cluster.settle().unwrap();
}
