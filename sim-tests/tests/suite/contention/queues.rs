//! A call that has lost a conflict is tried again. It then queues, so that it does not starve.

use std::time::Duration;

use pleach_node::Request;
use pleach_sim_tests::cluster::{Cluster, Pending, PendingCall, Settings, show};

use super::{A, B, CUSTOMERS, buy, expect_no_wait, expect_other_type_is_free, start};
use crate::common::wait_for_prepare;

fn buy_for_every_customer(cluster: &Cluster) -> Vec<PendingCall> {
    (1..=CUSTOMERS)
        .map(|customer| buy(cluster, customer))
        .collect()
}

#[test]
fn calls_that_fight_over_one_item_queue_for_it_oldest_first_and_others_go_on() {
    let mut cluster = start(Settings::default(), 2);
    let mut purchases = Vec::new();
    for customer in 1..=CUSTOMERS {
        purchases.push(buy(&cluster, customer));
        cluster.step();
    }

    let mut round = 0;
    while !purchases.iter().all(Pending::is_over) {
        round += 1;
        expect_other_type_is_free(&mut cluster, round);
        expect_no_wait(&mut cluster, "MATCH (y:Y {id: 2}) SET y.n = y.n / 2");
    }

    // A purchase returns the stock that it has left, which shows its place in the order.
    let mut stock = 100;
    for purchase in purchases {
        stock -= 1;
        let outcome = purchase.take().unwrap().unwrap();
        assert_eq!(show(outcome.rows()), stock.to_string());
        assert!(outcome.stats().retries <= 1, "{:?}", outcome.stats());
    }
    cluster.settle().unwrap();
}

/// A queued call reads the stock afresh, so nothing is sold twice.
#[test]
fn those_who_queue_for_the_last_items_learn_that_none_is_left() {
    let mut cluster = start(Settings::default(), 1);
    cluster.query("B", "MATCH (y:Y) SET y.n = 5");

    let purchases = buy_for_every_customer(&cluster);

    let sold = purchases
        .iter()
        .filter(|call| cluster.wait(call).unwrap().applied())
        .count();
    assert_eq!(sold, 5);
    let sales_and_stock = cluster.query("A", "MATCH ()-[e:bought]->(y) RETURN count(e), min(y.n)");
    assert_eq!(sales_and_stock, "5, 0");
}

/// A queued attempt reads B as it is at its first block. A later block there waits for C's commit,
/// and meanwhile B moves 30 from what the attempt has read to what it is about to read.
#[test]
fn a_queued_call_that_waits_between_two_reads_does_not_see_half_of_a_commit() {
    let c = "application C  use B { Y }";
    let mut cluster = Cluster::start(&[("A", A), ("B", B), ("C", c)], Settings::default());
    cluster.query("A", "CREATE (:X {id: 1})");
    cluster.query("B", "UNWIND range(1, 2) AS id CREATE (:Y {id: id, n: 100})");
    cluster.settle().unwrap();

    // The sum loses its first attempt at A, so it has nothing to queue for at B.
    let sum = "MATCH (x:X), (first:Y {id: 1}) SET x.n = x.n + first.n
               MATCH (second:Y {id: 2}) WHERE coalesce(second.note, '') <> toString(x.n)
               SET x.n = x.n + second.n RETURN x.n";
    let sum = cluster.submit("A", Request::statement(sum));
    cluster.pass(2);
    cluster.query("A", "MATCH (x:X) SET x.n = 1000");

    // C's note stays in doubt at B, where the sum's second read has to wait for it.
    let note = Request::statement("MATCH (y:Y {id: 2}) SET y.note = 'seen'");
    let note = cluster.submit("C", note);
    wait_for_prepare(&mut cluster, "B");
    cluster.cut("C", "B");
    cluster.wait(&note).unwrap();
    cluster.pass(100);

    let transfer = "MATCH (a:Y {id: 1}), (b:Y {id: 2}) SET a.n = a.n - 30, b.n = b.n + 30";
    expect_no_wait(&mut cluster, transfer);
    assert!(!sum.is_over());
    cluster.heal();

    let outcome = cluster.wait(&sum).unwrap();
    assert_eq!(show(outcome.rows()), "1200");
    assert_eq!(outcome.stats().retries, 2);
}

/// Every call gets through, whichever side speaks only the first version of the wire format.
#[test]
fn contention_with_a_released_peer_starves_neither_side() {
    for released in ["A", "B"] {
        let mut cluster = start(Settings::with_released(released), 1);

        let mut calls = buy_for_every_customer(&cluster);
        for _ in 0..8 {
            cluster.pass(100);
            let sale_at_home = Request::statement("MATCH (y:Y) WHERE y.n > 0 SET y.n = y.n - 1");
            calls.push(cluster.submit("B", sale_at_home));
        }

        for call in calls {
            cluster.wait(&call).unwrap();
        }
        assert_eq!(cluster.query("B", "MATCH (y:Y) RETURN y.n"), "60");
        cluster.settle().unwrap();
    }
}

/// B's attribute `m` becomes one that is derived from C's data, and A does not know that. So A has
/// C vote before B comes to ask it.
#[test]
fn a_call_that_nobody_expected_during_the_vote_costs_one_more_attempt() {
    let a = "application A  use B { Y }  use C { Z }";
    let b_before = "application B  use C { Z }
        node Y { key id: Int, n: Int = 0, m: Int? }
        export { Y { * }, set Y.n }";
    let b_after = b_before.replace("m: Int?", "derived m: Int? = COUNT { (:Z) }");
    let c = "application C  node Z { key id: Int, n: Int = 0 }  export { Z { * }, set Z }";

    for released in [None, Some("B"), Some("C")] {
        let settings = Settings {
            released,
            ..Settings::default()
        };
        let mut cluster = Cluster::start(&[("A", a), ("B", b_before), ("C", c)], settings);
        cluster.query("B", "CREATE (:Y {id: 1})");
        cluster.query("C", "CREATE (:Z {id: 1})");
        cluster.settle().unwrap();
        cluster.change_specification("B", &b_after);
        cluster.restart("B");
        cluster.pass(3000);

        let request = Request::statement("MATCH (y:Y), (z:Z) SET y.n = coalesce(y.m, 0), z.n = 7");
        let result = cluster.run("A", request.timeout(Duration::from_secs(5)));

        let outcome = result.unwrap_or_else(|error| panic!("{released:?}: {error}"));
        assert_eq!(outcome.stats().retries, 1, "{released:?}");
        assert_eq!(
            cluster.query("A", "MATCH (y:Y), (z:Z) RETURN y.n, z.n"),
            "1, 7"
        );
    }
}
