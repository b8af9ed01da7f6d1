//! Snapshots and the timestamps of commits, which must fit together although clocks disagree.

use std::time::Duration;

use pleach_node::{Request, Strategy};
use pleach_sim_tests::cluster::{Settings, show};

use super::{READ_B, WRITE_A_AND_B, holds_except_with, start, statement};
use crate::common::{code, leave_in_doubt};

const MINUTE_MS: i64 = 60_000;

/// A commit below a read that B has served would change that read's snapshot afterwards.
#[test]
fn a_commit_takes_a_timestamp_above_all_that_any_of_its_homes_has_served() {
    let mut cluster = start(Settings::default());
    cluster.hosts["B"].set_clock_skew(MINUTE_MS);
    let read = cluster
        .run("B", statement("MATCH (y:Y) RETURN y.n"))
        .unwrap();

    let write = cluster.run("A", statement(WRITE_A_AND_B)).unwrap();

    assert!(write.timestamp() > read.timestamp());
    assert_eq!(cluster.query("A", READ_B), "5");
}

/// A has acknowledged the commit, so a read at B must not answer with the old value.
#[test]
fn a_read_waits_for_the_prepared_writes_that_it_overlaps_and_for_no_others() {
    holds_except_with("no wait for prepared writes", |settings| {
        let mut cluster = start(settings);
        leave_in_doubt(&mut cluster, WRITE_A_AND_B, "B");

        let other_node_and_other_attribute =
            "MATCH (y:Y {id: 2}), (z:Y {id: 1}) RETURN y.n, z.secret";
        assert_eq!(
            cluster.query("B", other_node_and_other_attribute),
            "0, null"
        );

        let overlapping = cluster.submit("B", Request::statement(READ_B));
        cluster.pass(300);
        cluster.heal();
        show(cluster.wait(&overlapping).unwrap().rows()) == "5"
    });
}

/// C has served a read from A's fast clock. After the crashes, only C's disk can know that.
#[test]
fn what_was_served_before_a_crash_stays_below_later_commits() {
    holds_except_with("no clock ceiling", |settings| {
        let mut cluster = start(settings);
        cluster.hosts["A"].set_clock_skew(MINUTE_MS);
        let read = cluster
            .run("A", statement("MATCH (z:Z) RETURN z.n"))
            .unwrap();

        cluster.crash("A");
        cluster.restart("C");

        let write = cluster
            .run("C", statement("MATCH (z:Z) SET z.n = 1"))
            .unwrap();
        write.timestamp() > read.timestamp()
    });
}

/// One wrong clock must not drag the timestamps of all other applications along.
#[test]
fn a_clock_that_is_implausibly_far_ahead_is_refused() {
    let mut cluster = start(Settings::default());
    cluster.hosts["A"].set_clock_skew(60 * MINUTE_MS);

    let write = cluster.run("A", statement(WRITE_A_AND_B));

    assert_eq!(code(write), "clock_skew");
    assert_eq!(
        cluster.query("B", "MATCH (y:Y), (z:Z) RETURN sum(y.n)"),
        "0"
    );
}

/// A's slow clock asks for a snapshot from before C's last commit, which C no longer has.
#[test]
fn a_read_below_what_a_home_has_collected_starts_again() {
    let mut cluster = start(Settings::default());
    cluster.hosts["A"].set_clock_skew(-1_000);
    cluster.hosts["C"].set_clock_skew(20_000);
    cluster.query("C", "MATCH (z:Z) SET z.n = 1");
    cluster.restart("C");
    cluster.pass(2000);

    let read = cluster
        .run("A", statement("MATCH (z:Z) RETURN sum(z.n)"))
        .unwrap();

    assert_eq!(show(read.rows()), "3");
    assert_eq!(read.stats().retries, 1);
}

/// The read keeps coming back to B for longer than B keeps old versions that nobody has asked for.
#[test]
fn a_long_read_keeps_its_snapshot_and_delays_no_writer() {
    let mut cluster = start(Settings::default());
    let slow = "UNWIND range(1, 700) AS i \
                MATCH (y:Y {id: 1 + i % 3}) WHERE y.id + i > 0 \
                MATCH (z:Z {id: y.id + y.n}) WHERE z.id + i > 0 \
                RETURN sum(y.n), count(*)";
    let slow = Request::statement(slow)
        .strategy(Strategy::Paper)
        .timeout(Duration::from_secs(200));
    let read = cluster.submit("A", slow);
    cluster.pass(100);

    while !read.is_over() {
        let write = cluster
            .run("B", statement("MATCH (y:Y) SET y.n = y.n + 1"))
            .unwrap();
        assert_eq!(write.stats().retries, 0);
        assert!(write.stats().elapsed <= Duration::from_millis(3));
        cluster.pass(500);
    }

    let read = read.take().unwrap().unwrap();
    assert!(
        read.stats().elapsed > Duration::from_secs(12),
        "it must outlast the history"
    );
    assert_eq!(show(read.rows()), "0, 700");
    assert_eq!(read.stats().retries, 0);
}
