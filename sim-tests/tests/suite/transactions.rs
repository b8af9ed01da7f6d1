//! One test for each rule that transactions rest on. Where a rule can be switched off, the test
//! also fails without it.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use pleach_node::{Error, ErrorKind, Outcome, Request};
use pleach_sim_tests::cluster::{Cluster, Pending, Settings, show};
use pleach_sim_tests::trade::{self, buy};

const A: &str = "application A  use B { Y, yz, yx }  use C { Z }
    node X { key id: Int, n: Int = 0 }  edge xy: X -> Y  edge onEdge: X -> yz
    export { X { * }, set X }
    rule Bump(id: Int) { MATCH (y:Y {id: id}) SET y.n = y.n + 1 RETURN y.n }
    rule Mark() { MATCH (z:Z {id: 1}) SET z.n = 7 }
    rule Nonzero() { MATCH (y:Y {id: 1}) WHERE y.n <> 0 SET y.n = 0 }
    rule Look(id: Int) { MATCH (y:Y {id: id}) WHERE y.n > 0 RETURN y.n }
    program Pause() { Bump(1); Look(1); repeat 400 { Mark(); let n = COUNT { (:Z {n: 9}) } }; Bump(2) }
    program UnlessSet() { not Nonzero(); repeat 5 { Mark(); let n = COUNT { (:Z {n: 9}) } } }";
const B: &str = "application B  use A { X }  use C { Z }
    node Y { key id: Int, n: Int = 0, secret: String? }  edge yz: Y -> Z  edge yx: Y -> X
    node Hidden { key name: String }  edge pins: Hidden -> Y on delete restrict
    export { Y { n }, yz, yx, set Y, create Y, create yz, create yx, delete Y }";
const C: &str = "application C  node Z { key id: Int, n: Int = 0 }  export { Z { * }, set Z }";
const BOTH: &str = "MATCH (y:Y {id: 1}), (x:X {id: 1}) SET y.n = 5, x.n = 5";

fn start(settings: Settings) -> Cluster {
    let mut cluster = Cluster::start(&[("A", A), ("B", B), ("C", C)], settings);
    for (app, ty) in [("A", "X"), ("B", "Y"), ("C", "Z")] {
        cluster.query(
            app,
            &format!("UNWIND [1, 2, 3] AS id CREATE (:{ty} {{id: id}})"),
        );
    }
    cluster.query("A", "MATCH (y:Y), (z:Z) RETURN count(*)");
    cluster.settle().unwrap();
    cluster
}

fn statement(text: &str) -> Request {
    Request::statement(text).timeout(Duration::from_secs(3))
}

/// The scenario says whether all went right.
#[track_caller]
fn needs(safeguard: &'static str, scenario: impl Fn(Settings) -> bool) {
    assert!(scenario(Settings::default()));
    assert!(
        !scenario(Settings {
            bug: Some(safeguard),
            ..Settings::default()
        }),
        "it passes with `{safeguard}`"
    );
}

/// Starts a call at A, and returns as soon as `home` has prepared it.
fn until_prepared(
    cluster: &mut Cluster,
    text: &str,
    home: &str,
) -> Pending<Result<Outcome, Error>> {
    let call = cluster.submit("A", Request::statement(text));
    while cluster.status(home).in_doubt.is_empty() {
        assert!(!call.is_over());
    }
    call
}

/// Commits at A, while `home` does not hear the decision.
fn leave_in_doubt(cluster: &mut Cluster, text: &str, home: &str) {
    let call = until_prepared(cluster, text, home);
    cluster.cut("A", home);
    assert!(cluster.wait(&call).unwrap().wrote());
}

fn code(result: Result<Outcome, Error>) -> &'static str {
    result.map_or_else(|error| error.code(), |_| "ok")
}

#[test]
fn a_home_that_was_only_read_holds_the_reads_through_a_crash() {
    needs("no read validation", |settings| {
        let mut cluster = start(settings);
        leave_in_doubt(
            &mut cluster,
            "MATCH (y:Y {id: 1}), (x:X {id: 1}) SET x.n = y.n + 1",
            "B",
        );
        cluster.restart("B");
        cluster.query("B", "MATCH (y:Y {id: 2}) SET y.n = 1");
        code(cluster.run("B", statement("MATCH (y:Y {id: 1}) SET y.n = 1"))) == "in_doubt"
    });
}

#[test]
fn a_commit_takes_a_timestamp_above_all_that_any_of_its_homes_has_served() {
    let mut cluster = start(Settings::default());
    cluster.hosts["B"].skew.store(60_000, Relaxed);
    let read = cluster
        .run("B", statement("MATCH (y:Y) RETURN y.n"))
        .unwrap();
    let written = cluster.run("A", statement(BOTH)).unwrap();
    assert!(written.timestamp() > read.timestamp());
    assert_eq!(cluster.query("A", "MATCH (y:Y {id: 1}) RETURN y.n"), "5");
}

#[test]
fn a_read_waits_for_the_prepared_writes_that_it_overlaps_and_for_no_others() {
    needs("no wait for prepared writes", |settings| {
        let mut cluster = start(settings);
        leave_in_doubt(&mut cluster, BOTH, "B");
        assert_eq!(
            cluster.query(
                "B",
                "MATCH (y:Y {id: 2}), (z:Y {id: 1}) RETURN y.n, z.secret"
            ),
            "0, null"
        );
        let read = cluster.submit("B", Request::statement("MATCH (y:Y {id: 1}) RETURN y.n"));
        cluster.pass(300);
        cluster.heal();
        show(cluster.wait(&read).unwrap().rows()) == "5"
    });
}

#[test]
fn what_was_served_before_a_crash_stays_below_later_commits() {
    needs("no clock ceiling", |settings| {
        let mut cluster = start(settings);
        cluster.hosts["A"].skew.store(60_000, Relaxed);
        let read = cluster
            .run("A", statement("MATCH (z:Z) RETURN z.n"))
            .unwrap();
        cluster.crash("A");
        cluster.restart("C");
        cluster
            .run("C", statement("MATCH (z:Z) SET z.n = 1"))
            .unwrap()
            .timestamp()
            > read.timestamp()
    });
}

#[test]
fn a_clock_that_is_implausibly_far_ahead_is_refused() {
    let mut cluster = start(Settings::default());
    cluster.hosts["A"].skew.store(3_600_000, Relaxed);
    assert_eq!(code(cluster.run("A", statement(BOTH))), "clock_skew");
    assert_eq!(
        cluster.query("B", "MATCH (y:Y), (z:Z) RETURN sum(y.n)"),
        "0"
    );
}

#[test]
fn a_read_below_what_a_home_has_collected_starts_again() {
    let mut cluster = start(Settings::default());
    cluster.hosts["A"].skew.store(-1_000, Relaxed);
    cluster.hosts["C"].skew.store(20_000, Relaxed);
    cluster.query("C", "MATCH (z:Z) SET z.n = 1");
    cluster.restart("C");
    cluster.pass(2000);
    let read = cluster
        .run("A", statement("MATCH (z:Z) RETURN sum(z.n)"))
        .unwrap();
    assert_eq!((&*show(read.rows()), read.stats().retries), ("3", 1));
}

#[test]
fn a_long_read_keeps_its_snapshot_and_delays_no_writer() {
    let mut cluster = start(Settings::default());
    let long = "UNWIND range(1, 700) AS i MATCH (y:Y {id: 1 + i % 3}) WHERE y.id + i > 0 MATCH (z:Z {id: y.id + y.n}) WHERE z.id + i > 0 RETURN sum(y.n), count(*)";
    let read = cluster.submit(
        "A",
        Request::statement(long)
            .strategy(pleach_node::Strategy::Paper)
            .timeout(Duration::from_secs(200)),
    );
    cluster.pass(100);
    while !read.is_over() {
        let write = cluster
            .run("B", statement("MATCH (y:Y) SET y.n = y.n + 1"))
            .unwrap();
        assert!(write.stats().retries == 0 && write.stats().elapsed <= Duration::from_millis(3));
        cluster.pass(500);
    }
    let read = read.take().unwrap().unwrap();
    assert!(
        read.stats().elapsed > Duration::from_secs(12),
        "it must outlast the history"
    );
    assert_eq!((&*show(read.rows()), read.stats().retries), ("0, 700", 0));
}

#[test]
fn aborted_is_only_said_of_an_attempt_that_can_no_longer_commit() {
    needs("early abort answer", |settings| {
        let mut cluster = start(settings);
        // B has voted and asks, while A still waits for the vote of C.
        let call = cluster.submit(
            "A",
            Request::statement("MATCH (y:Y {id: 1}), (z:Z {id: 1}) SET y.n = 5, z.n = 5"),
        );
        cluster.pass(15);
        cluster
            .sim
            .set_link_latency("A", "C", Duration::from_millis(700));
        cluster.wait(&call).unwrap();
        cluster.query("A", "MATCH (y:Y {id: 1}), (z:Z {id: 1}) RETURN y.n, z.n") == "5, 5"
    });
}

#[test]
fn a_commit_is_kept_until_every_home_has_stored_it() {
    needs("forgets a commit early", |settings| {
        let mut cluster = start(settings);
        leave_in_doubt(&mut cluster, BOTH, "B");
        cluster.pass(15_000);
        cluster.restart("A");
        cluster.heal();
        cluster.settle().unwrap();
        cluster.query("B", "MATCH (y:Y {id: 1}) RETURN y.n") == "5"
    });
}

#[test]
fn a_failed_sync_stops_the_application() {
    let mut cluster = start(Settings::default());
    cluster.hosts["C"].disk.state().fails_to_sync = true;
    assert_eq!(
        cluster
            .run("C", statement("CREATE (:Z {id: 4})"))
            .unwrap_err()
            .kind(),
        ErrorKind::OutcomeUnknown
    );
    cluster.hosts["C"].disk.state().fails_to_sync = false;
    assert_eq!(
        cluster.on("C", async |it| it.failure().await).code(),
        "storage"
    );
    assert_eq!(
        code(cluster.run("C", statement("MATCH (z:Z) RETURN z"))),
        "storage"
    );
}

#[test]
fn a_home_that_lost_its_workspace_aborts_the_attempt() {
    needs("no gap check", |settings| {
        // B gives its workspace up while it cannot ask after the call. A is busy with C, and
        // notices nothing.
        let mut cluster = start(settings);
        let call = cluster.submit(
            "A",
            Request::call("Pause").timeout(Duration::from_secs(120)),
        );
        cluster.pass(200);
        cluster.cut("B", "A");
        while cluster.status("B").workspaces > 0 {
            assert!(!call.is_over());
            cluster.pass(100);
        }
        cluster.heal();
        cluster.wait(&call).unwrap();
        cluster.query("A", "MATCH (y:Y) RETURN y.n ORDER BY y.id") == "1; 1; 0"
    });
}

#[test]
fn the_steps_that_ride_on_the_prepare_of_a_large_transaction_arrive() {
    let large = "CALL { UNWIND range(10, 60000) AS id CREATE (:X {id: id}) }";
    for (last_step, check, expected) in [
        (
            "MATCH (y:Y {id: 2}), (z:Z {id: 2}) CREATE (y)-[:yz]->(z)",
            "MATCH ()-[e:yz]->() RETURN count(e)",
            "1",
        ),
        (
            "MATCH (x:X {id: 1}), (y:Y {id: 2}) SET y.n = x.n + 4",
            "MATCH (y:Y) RETURN sum(y.n)",
            "4",
        ),
        (
            "MATCH (x:X {id: 1}) DETACH DELETE x",
            "MATCH ()-[e:yx]->() RETURN count(e)",
            "0",
        ),
    ] {
        let mut cluster = start(Settings::default());
        cluster.query(
            "A",
            "MATCH (x:X {id: 1}), (y:Y {id: 1}) CREATE (y)-[:yx]->(x)",
        );
        cluster.query("A", &format!("{large} {last_step}"));
        assert_eq!(cluster.query("B", check), expected, "{last_step}");
    }
}

#[test]
fn a_subscriber_hears_of_a_peers_commit_only_once_a_crash_cannot_move_it() {
    let mut cluster = start(Settings::default());
    let heard = cluster.spawn("B", async |it| {
        it.changes(None).unwrap().next().await.unwrap()
    });
    let call = until_prepared(&mut cluster, BOTH, "B");
    cluster.pass(5);
    cluster.hosts["B"].disk.state().is_full = true;
    cluster.wait(&call).unwrap();
    cluster.pass(300);
    assert!(cluster.status("B").in_doubt.is_empty() && !heard.is_over());
    cluster.hosts["B"].disk.state().is_full = false;
    assert_eq!(cluster.wait(&heard).changes.unwrap().len(), 1);
}

#[test]
fn a_callback_enters_the_same_workspace_and_sees_what_it_has_created() {
    let mut cluster = start(Settings::default());
    cluster.query("A", "CREATE (x:X {id: 4})-[:xy]->(y:Y {id: 4})-[:yx]->(x)");
    assert_eq!(
        cluster.query("B", "MATCH (y)-[:yx]->(x) RETURN y.id, x.id"),
        "4, 4"
    );
    cluster.query("A", "MATCH (x:X {id: 4}) DETACH DELETE x");
    assert_eq!(
        cluster.query("B", "MATCH ()-[e:yx]->() RETURN count(e)"),
        "0"
    );
    cluster.settle().unwrap();
}

#[test]
fn an_undone_branch_keeps_its_reads() {
    let mut cluster = start(Settings::default());
    let call = cluster.submit("A", Request::call("UnlessSet"));
    cluster.pass(40);
    cluster.query("B", "MATCH (y:Y {id: 1}) SET y.n = 1");
    assert!(!cluster.wait(&call).unwrap().applied());
}

#[test]
fn a_deletion_cascades_through_homes_that_its_caller_does_not_know() {
    needs("no registration", |settings| {
        let mut cluster = start(settings);
        cluster.query(
            "A",
            "MATCH (x:X {id: 1}), (y:Y {id: 1}), (z:Z {id: 1}) CREATE (y)-[e:yz]->(z), (x)-[:onEdge]->(e)",
        );
        cluster.query("C", "MATCH (z:Z {id: 1}) DELETE z");
        cluster.query("A", "MATCH ()-[e:onEdge]->() RETURN count(e)") == "0"
    });
}

#[test]
fn a_referrer_that_is_down_stops_a_deletion_until_it_has_released_or_is_forgotten() {
    let mut cluster = start(Settings::default());
    cluster.query(
        "B",
        "MATCH (y:Y), (z:Z) WHERE y.id = z.id CREATE (y)-[:yz]->(z)",
    );
    cluster.query("B", "MATCH (:Y {id: 1})-[e:yz]->() DELETE e");
    cluster.pass(2000);
    cluster.crash("B");
    cluster.query("C", "MATCH (z:Z {id: 1}) DELETE z");
    let refusal = cluster
        .run("C", statement("MATCH (z:Z {id: 2}) DELETE z"))
        .unwrap_err();
    assert!(
        refusal.kind() == ErrorKind::Unavailable && refusal.to_string().contains('B'),
        "{refusal}"
    );
    cluster.on("C", async |it| it.forget("B").await).unwrap();
    cluster.query("C", "MATCH (z:Z {id: 2}) DELETE z");
    cluster.restart("B");
    cluster.settle().unwrap();
    assert_eq!(cluster.query("B", "MATCH (y)-[:yz]->() RETURN y.id"), "3");
}

#[test]
fn an_operator_can_end_a_transaction_in_doubt() {
    let mut cluster = start(Settings::default());
    leave_in_doubt(&mut cluster, BOTH, "B");
    let doubt = cluster.status("B").in_doubt.remove(0);
    assert_eq!(doubt.waits_for, "A");
    cluster
        .on("B", async move |it| it.resolve(&doubt.id, true).await)
        .unwrap();
    assert_eq!(cluster.query("B", "MATCH (y:Y {id: 1}) RETURN y.n"), "5");
    cluster.heal();
    cluster.settle().unwrap();
}

#[test]
fn a_best_seller_is_no_queue() {
    let mut cluster = trade::start(1, Settings::default());
    cluster.query(
        "Shop",
        "MATCH (c:Customer), (b:Book {id: 1}) WHERE 10 <= c.id < 42 CREATE (c)-[:wishes]->(b)",
    );
    cluster.settle().unwrap();
    let calls: Vec<_> = (10..42)
        .map(|customer| cluster.submit("Shop", buy(customer, 1)))
        .collect();
    for call in calls {
        let stats = cluster.wait(&call).unwrap().stats().clone();
        assert!(
            stats.retries == 0 && stats.elapsed < Duration::from_millis(60),
            "{stats:?}"
        );
    }
    assert_eq!(
        cluster.query("Shop", "MATCH (b:Book {id: 1}) RETURN b.sellings"),
        "232"
    );
}

#[test]
fn increments_that_would_overflow_together_are_not_both_admitted() {
    let mut cluster = start(Settings::default());
    cluster.query("C", "MATCH (z:Z {id: 1}) SET z.n = 9223372036854775806");
    let calls = ["A", "B"]
        .map(|app| cluster.submit(app, statement("MATCH (z:Z {id: 1}) SET z.n = z.n + 1")));
    let mut codes = calls.map(|call| code(cluster.wait(&call)));
    codes.sort_unstable();
    assert_eq!(codes, ["arithmetic", "ok"]);
}

#[test]
fn calls_that_all_conflict_all_get_through() {
    let mut cluster = start(Settings::default());
    let text = "MATCH (y:Y {id: 1}), (z:Z {id: 1}), (x:X {id: 1}) SET y.n = z.n + 1, z.n = x.n + 1, x.n = y.n + 1";
    let calls: Vec<_> = (0..30)
        .map(|number| cluster.submit(["A", "B"][number % 2], Request::statement(text)))
        .collect();
    calls
        .iter()
        .for_each(|call| drop(cluster.wait(call).unwrap()));
    assert_eq!(cluster.query("A", "MATCH (x:X {id: 1}) RETURN x.n"), "30");
    cluster.settle().unwrap();
}

#[test]
fn with_the_shop_down_in_mid_commit_the_publisher_serves_all_other_books() {
    let mut cluster = trade::start(2, Settings::default());
    let _lost = cluster.submit("Shop", buy(1, 1));
    while cluster.status("Publisher").in_doubt.is_empty() {}
    cluster.crash("Shop");
    assert_eq!(
        cluster.query(
            "Publisher",
            "MATCH (b:Book {id: 2}) SET b.sellings = 2 * b.sellings RETURN b.sellings"
        ),
        "400"
    );
    let error = cluster
        .run(
            "Publisher",
            statement("MATCH (b:Book {id: 1}) RETURN b.sellings"),
        )
        .unwrap_err();
    assert!(error.to_string().contains("waits for Shop"), "{error}");
    cluster.restart("Shop");
    assert_eq!(
        cluster.query("Publisher", "MATCH (b:Book {id: 1}) RETURN b.sellings"),
        "200"
    );
}

#[test]
fn a_writer_gives_its_rows_only_after_its_commit() {
    let mut cluster = start(Settings::default());
    let call = until_prepared(&mut cluster, &format!("{BOTH} RETURN y.n"), "B");
    cluster.hosts["A"].disk.state().is_full = true;
    assert_eq!(code(cluster.wait(&call)), "storage");
    cluster.hosts["A"].disk.state().is_full = false;
    assert_eq!(
        cluster.query("A", "MATCH (y:Y {id: 1}), (x:X {id: 1}) RETURN y.n, x.n"),
        "0, 0"
    );
}

#[test]
fn an_idempotency_key_commits_with_its_call_and_lasts_an_hour() {
    let mut cluster = start(Settings::default());
    let bump = |cluster: &mut Cluster, id: i64| {
        cluster
            .run(
                "A",
                Request::call("Bump")
                    .argument("id", id)
                    .idempotency_key("k"),
            )
            .map(|it| show(it.rows()))
    };
    assert_eq!(bump(&mut cluster, 1).unwrap(), "1");
    cluster.restart("A");
    assert_eq!(bump(&mut cluster, 1).unwrap(), "1");
    assert!(
        bump(&mut cluster, 2)
            .unwrap_err()
            .to_string()
            .contains("another request")
    );
    cluster
        .hosts
        .values()
        .for_each(|host| host.skew.store(3_700_000, Relaxed));
    cluster.pass(1100);
    assert_eq!(bump(&mut cluster, 1).unwrap(), "2");
}

#[test]
fn a_memory_application_restarts_in_a_new_epoch_and_its_peers_reconcile() {
    needs("no reconciliation", |settings| {
        let mut cluster = start(Settings {
            is_durable: false,
            ..settings
        });
        cluster.query("B", "MATCH (y:Y), (z:Z) CREATE (y)-[:yz]->(z)");
        cluster.restart("C");
        cluster.query("C", "UNWIND [1, 2, 3] AS id CREATE (:Z {id: id})");
        assert_eq!(
            cluster.query("B", "MATCH ()-[:yz]->(z) RETURN count(z.id)"),
            "0"
        );
        cluster.pass(8000);
        cluster.query("B", "MATCH ()-[e:yz]->() RETURN count(e)") == "0"
    });
}

#[test]
fn an_error_for_a_peer_holds_nothing_unexported() {
    let mut cluster = start(Settings::default());
    cluster.query(
        "B",
        "MATCH (y:Y {id: 1}) CREATE (:Hidden {name: 'classified'})-[:pins]->(y)",
    );
    let [own, theirs] = ["B", "A"].map(|app| {
        cluster
            .run(app, statement("MATCH (y:Y {id: 1}) DETACH DELETE y"))
            .unwrap_err()
            .to_string()
    });
    assert!(
        own.contains("classified") && !theirs.contains("classified") && !theirs.contains("Hidden"),
        "{theirs}"
    );
}

#[test]
fn a_deadline_and_a_client_that_leaves_both_reach_the_homes() {
    let mut cluster = start(Settings::default());
    let endless = "MATCH (y:Y) WHERE COUNT { UNWIND range(1, 9000000000) AS i FILTER i = y.n } > 0 RETURN y.id";
    assert_eq!(
        code(cluster.run(
            "A",
            Request::statement(endless).timeout(Duration::from_millis(100))
        )),
        "timeout"
    );
    let left = cluster.on("A", async move |it| {
        tokio::time::timeout(
            Duration::from_millis(50),
            it.run(Request::statement(endless)),
        )
        .await
        .is_err()
    });
    cluster.pass(30);
    assert!(left && cluster.leftovers().is_none());
}

#[test]
fn calls_beyond_the_limit_are_shed() {
    let mut cluster = start(Settings::default());
    let calls: Vec<_> = (0..4100)
        .map(|id| cluster.submit("C", statement(&format!("CREATE (:Z {{id: {}}})", id + 10))))
        .collect();
    assert_eq!(
        calls
            .iter()
            .filter(|call| code(cluster.wait(call)) == "overloaded")
            .count(),
        4
    );
}

#[test]
fn an_id_never_names_another_element_however_the_storage_went_back() {
    needs("ids go on where they were", |settings| {
        let mut cluster = start(settings);
        let past = cluster.hosts["C"].disk.snapshot();
        let mut ids = std::collections::BTreeSet::new();
        (0..4).all(|_| {
            let is_new = ids.insert(cluster.query("C", "CREATE (z:Z {id: 4}) RETURN elementId(z)"));
            cluster.crash("C");
            cluster.hosts["C"].disk.rewind(&past);
            cluster.restart("C");
            is_new
        })
    });
}

#[test]
fn peers_reconcile_with_a_home_whose_storage_went_back() {
    let scenario = |settings: Settings| {
        let mut cluster = start(settings);
        let past = cluster.hosts["C"].disk.snapshot();
        cluster.query("C", "CREATE (:Z {id: 4})");
        cluster.query(
            "B",
            "MATCH (y:Y {id: 1}), (z:Z) WHERE z.id >= 3 CREATE (y)-[:yz]->(z)",
        );
        cluster.settle().unwrap();
        cluster.crash("C");
        cluster.hosts["C"].disk.rewind(&past);
        cluster.restart("C");
        cluster.query("C", "CREATE (:Z {id: 5})");
        cluster.pass(8000);
        // The edge to the lost element is gone, and the home knows again of the other.
        let edges = cluster.query("B", "MATCH ()-[e:yz]->() RETURN count(e)");
        cluster.query("C", "MATCH (z:Z {id: 3}) DELETE z");
        edges == "1" && cluster.query("B", "MATCH ()-[e:yz]->() RETURN count(e)") == "0"
    };
    needs("no comparison of references", scenario);
    assert!(scenario(Settings {
        released: Some("B"),
        ..Settings::default()
    }));
}

#[test]
fn a_referrer_whose_storage_went_back_drops_what_has_been_deleted_since() {
    needs("no comparison of references", |settings| {
        let mut cluster = start(settings);
        cluster.query("B", "MATCH (y:Y {id: 1}), (z:Z) CREATE (y)-[:yz]->(z)");
        cluster.settle().unwrap();
        let past = cluster.hosts["B"].disk.snapshot();
        cluster.query("C", "MATCH (z:Z {id: 3}) DELETE z");
        cluster.settle().unwrap();
        cluster.crash("B");
        cluster.hosts["B"].disk.rewind(&past);
        cluster.restart("B");
        cluster.pass(8000);
        cluster.query("B", "MATCH ()-[e:yz]->() RETURN count(e)") == "2"
    });
}

#[test]
fn a_panic_in_a_call_is_an_internal_error_that_changes_nothing_at_either_home() {
    for panicking in ["A", "B"] {
        let mut cluster = start(Settings::default());
        *cluster.hosts[panicking].bug.lock().unwrap() = Some("a panic in a call");
        assert_eq!(code(cluster.run("A", statement(BOTH))), "internal");
        *cluster.hosts[panicking].bug.lock().unwrap() = None;
        cluster.settle().unwrap();
        assert_eq!(
            cluster.query("A", "MATCH (y:Y {id: 1}), (x:X {id: 1}) RETURN y.n, x.n"),
            "0, 0"
        );
        cluster.query("A", BOTH);
    }
}

#[test]
fn a_background_task_that_dies_starts_again() {
    let mut cluster = start(Settings::default());
    cluster.query("B", "MATCH (y:Y {id: 1}), (z:Z) CREATE (y)-[:yz]->(z)");
    *cluster.hosts["B"].bug.lock().unwrap() = Some("a panic in the upkeep");
    cluster.query("B", "MATCH ()-[e:yz]->() DELETE e");
    let references = |cluster: &mut Cluster| {
        cluster
            .status("B")
            .peers
            .iter()
            .map(|it| it.references)
            .sum::<u64>()
    };
    cluster.pass(3000);
    assert_eq!(references(&mut cluster), 3);
    *cluster.hosts["B"].bug.lock().unwrap() = None;
    cluster.pass(3000);
    assert_eq!(references(&mut cluster), 0);
}

#[test]
fn an_application_whose_log_has_died_stops_and_leaves_no_call_waiting() {
    let mut cluster = start(Settings::default());
    *cluster.hosts["C"].bug.lock().unwrap() = Some("a panic in the log");
    assert_eq!(
        code(cluster.run("C", statement("CREATE (:Z {id: 4})"))),
        "outcome_unknown"
    );
    assert_eq!(
        cluster.on("C", async |it| it.failure().await).code(),
        "storage"
    );
}

#[test]
fn commits_during_a_compaction_are_kept_and_so_is_every_id() {
    let mut cluster = start(Settings {
        shrinks_thresholds: true,
        ..Settings::default()
    });
    cluster.query(
        "A",
        "MATCH (x:X), (y:Y) WHERE x.id = y.id CREATE (x)-[:xy]->(y)",
    );
    let ids =
        "MATCH (x)-[e:xy]->(y) RETURN elementId(x), elementId(e), elementId(y), y.id ORDER BY x.id";
    let before = cluster.query("A", ids);
    for (app, ty) in [("A", "X"), ("B", "Y")] {
        cluster.query(
            app,
            &format!("UNWIND range(10, 9000) AS id CREATE (:{ty} {{id: id}})"),
        );
        cluster.query(app, &format!("MATCH (n:{ty}) WHERE n.id >= 10 DELETE n"));
        for _ in 0..600 {
            cluster.query(app, &format!("MATCH (n:{ty} {{id: 1}}) SET n.n = n.n + 1"));
        }
        assert_eq!(
            cluster.query(app, &format!("MATCH (n:{ty}) RETURN sum(n.n), count(n)")),
            "600, 3"
        );
    }
    assert_eq!(cluster.query("A", ids), before);
    cluster.query("B", "MATCH (y:Y {id: 2}) DELETE y");
    assert_eq!(
        cluster.query("A", "MATCH ()-[e:xy]->() RETURN count(e)"),
        "2"
    );
}
