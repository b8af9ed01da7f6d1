//! Failures inside an application: a disk that does not sync, and panics in its own code.

use pleach_node::ErrorKind;
use pleach_sim_tests::cluster::{Cluster, Settings};

use super::{READ_A_AND_B, WRITE_A_AND_B, start, statement};
use crate::common::code;

/// Waits until the application has stopped, and returns the code of the reason.
fn stop_reason(cluster: &mut Cluster, app: &str) -> &'static str {
    cluster.on(app, async |it| it.failure().await).code()
}

/// How many elements of its peers an application refers to.
fn references(cluster: &mut Cluster, app: &str) -> u64 {
    cluster
        .status(app)
        .peers
        .iter()
        .map(|peer| peer.references)
        .sum()
}

/// After a failed sync nobody knows what the disk holds, even if it works again.
#[test]
fn a_failed_sync_stops_the_application() {
    let mut cluster = start(Settings::default());
    cluster.disk("C").state().fails_to_sync = true;

    let error = cluster
        .run("C", statement("CREATE (:Z {id: 4})"))
        .unwrap_err();
    assert_eq!(error.kind(), ErrorKind::OutcomeUnknown);

    cluster.disk("C").state().fails_to_sync = false;
    assert_eq!(stop_reason(&mut cluster, "C"), "storage");
    let read = cluster.run("C", statement("MATCH (z:Z) RETURN z"));
    assert_eq!(code(read), "storage");
}

/// The panic costs only that call: nothing stays locked, and the same call succeeds afterwards.
#[test]
fn a_panic_in_a_call_is_an_internal_error_that_changes_nothing_at_either_home() {
    for panicking in ["A", "B"] {
        let mut cluster = start(Settings::default());
        cluster.hosts[panicking].plant_bug("a panic in a call");

        assert_eq!(code(cluster.run("A", statement(WRITE_A_AND_B))), "internal");

        cluster.hosts[panicking].remove_bug();
        cluster.settle().unwrap();
        assert_eq!(cluster.query("A", READ_A_AND_B), "0, 0");
        cluster.query("A", WRITE_A_AND_B);
    }
}

/// The task here is the one that releases references which no edge needs any more.
#[test]
fn a_background_task_that_dies_starts_again() {
    let mut cluster = start(Settings::default());
    cluster.query("B", "MATCH (y:Y {id: 1}), (z:Z) CREATE (y)-[:yz]->(z)");

    cluster.hosts["B"].plant_bug("a panic in the upkeep");
    cluster.query("B", "MATCH ()-[e:yz]->() DELETE e");
    cluster.pass(3000);
    assert_eq!(references(&mut cluster, "B"), 3);

    cluster.hosts["B"].remove_bug();
    cluster.pass(3000);
    assert_eq!(references(&mut cluster, "B"), 0);
}

#[test]
fn an_application_whose_log_has_died_stops_and_leaves_no_call_waiting() {
    let mut cluster = start(Settings::default());
    cluster.hosts["C"].plant_bug("a panic in the log");

    let write = cluster.run("C", statement("CREATE (:Z {id: 4})"));

    assert_eq!(code(write), "outcome_unknown");
    assert_eq!(stop_reason(&mut cluster, "C"), "storage");
}
