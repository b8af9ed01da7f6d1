//! An attempt has one workspace at each home, which holds all that it has read and written there.

use std::time::Duration;

use pleach_node::Request;
use pleach_sim_tests::cluster::Settings;

use super::{count_edges, holds_except_with, start};

/// If the attempt went on in a fresh workspace, its first write at B would be lost.
#[test]
fn a_home_that_lost_its_workspace_aborts_the_attempt() {
    holds_except_with("no gap check", |settings| {
        let mut cluster = start(settings);
        let call = cluster.submit(
            "A",
            Request::call("Pause").timeout(Duration::from_secs(120)),
        );
        cluster.pass(200);

        // B gives its workspace up when it cannot ask after the call. A is busy with C, and notices
        // nothing.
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

/// A write whose result nobody needs travels with the next message, which here is the prepare.
#[test]
fn the_steps_that_ride_on_the_prepare_of_a_large_transaction_arrive() {
    let large_step = "CALL { UNWIND range(10, 60000) AS id CREATE (:X {id: id}) }";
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

        cluster.query("A", &format!("{large_step} {last_step}"));

        assert_eq!(cluster.query("B", check), expected, "{last_step}");
    }
}

/// B's new edge refers to a node that so far exists only in the attempt's workspace at A.
#[test]
fn a_callback_enters_the_same_workspace_and_sees_what_it_has_created() {
    let mut cluster = start(Settings::default());

    cluster.query("A", "CREATE (x:X {id: 4})-[:xy]->(y:Y {id: 4})-[:yx]->(x)");
    assert_eq!(
        cluster.query("B", "MATCH (y)-[:yx]->(x) RETURN y.id, x.id"),
        "4, 4"
    );

    // A has recorded that reference, so deleting the node reaches the edge.
    cluster.query("A", "MATCH (x:X {id: 4}) DETACH DELETE x");
    assert_eq!(count_edges(&mut cluster, "B", "yx"), 0);
    cluster.settle().unwrap();
}

/// The program goes on because a rule has no match. A commit that gives it one is a conflict.
#[test]
fn an_undone_branch_keeps_its_reads() {
    let mut cluster = start(Settings::default());
    let call = cluster.submit("A", Request::call("UnlessSet"));
    cluster.pass(40);

    cluster.query("B", "MATCH (y:Y {id: 1}) SET y.n = 1");

    assert!(!cluster.wait(&call).unwrap().applied());
}
