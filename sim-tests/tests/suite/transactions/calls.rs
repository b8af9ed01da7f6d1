//! What a client can rely on: idempotency keys, deadlines, the limit on open calls, and errors.

use std::time::Duration;

use pleach_node::{Error, Request};
use pleach_sim_tests::cluster::{Cluster, Settings, show};

use super::{start, statement};
use crate::common::code;

/// Adds one to a node of B, always under the same idempotency key, and returns the node's count.
fn bump(cluster: &mut Cluster, id: i64) -> Result<String, Error> {
    let request = Request::call("Bump")
        .argument("id", id)
        .idempotency_key("k");
    let outcome = cluster.run("A", request)?;
    Ok(show(outcome.rows()))
}

#[test]
fn an_idempotency_key_commits_with_its_call_and_lasts_an_hour() {
    let mut cluster = start(Settings::default());
    assert_eq!(bump(&mut cluster, 1).unwrap(), "1");

    // Even after a crash, the same request gets the stored answer, and any other is refused.
    cluster.restart("A");
    assert_eq!(bump(&mut cluster, 1).unwrap(), "1");
    let refusal = bump(&mut cluster, 2).unwrap_err();
    assert!(refusal.to_string().contains("another request"), "{refusal}");

    let over_an_hour_ms = 3_700_000;
    for host in cluster.hosts.values() {
        host.set_clock_skew(over_an_hour_ms);
    }
    cluster.pass(1100);
    assert_eq!(bump(&mut cluster, 1).unwrap(), "2");
}

/// A node that B does not export forbids a deletion. Only B's own users are told which it is.
#[test]
fn an_error_for_a_peer_holds_nothing_unexported() {
    let mut cluster = start(Settings::default());
    cluster.query(
        "B",
        "MATCH (y:Y {id: 1}) CREATE (:Hidden {name: 'classified'})-[:pins]->(y)",
    );

    let delete = "MATCH (y:Y {id: 1}) DETACH DELETE y";
    let at_home = cluster.run("B", statement(delete)).unwrap_err().to_string();
    let at_peer = cluster.run("A", statement(delete)).unwrap_err().to_string();

    assert!(at_home.contains("classified"), "{at_home}");
    assert!(!at_peer.contains("classified"), "{at_peer}");
    assert!(!at_peer.contains("Hidden"), "{at_peer}");
}

/// B must not go on working for a call that nobody waits for.
#[test]
fn a_deadline_and_a_client_that_leaves_both_reach_the_homes() {
    let mut cluster = start(Settings::default());
    let endless = Request::statement(
        "MATCH (y:Y) WHERE COUNT { UNWIND range(1, 9000000000) AS i FILTER i = y.n } > 0 \
         RETURN y.id",
    );

    let with_deadline = endless.clone().timeout(Duration::from_millis(100));
    assert_eq!(code(cluster.run("A", with_deadline)), "timeout");

    let has_left = cluster.on("A", async move |a| {
        let patience = Duration::from_millis(50);
        tokio::time::timeout(patience, a.run(endless))
            .await
            .is_err()
    });
    assert!(has_left);

    cluster.pass(30);
    assert_eq!(cluster.leftovers(), None);
}

#[test]
fn calls_beyond_the_limit_are_shed() {
    let most_open_calls = 4096;
    let mut cluster = start(Settings::default());

    let mut calls = Vec::new();
    for id in (10..).take(most_open_calls + 4) {
        calls.push(cluster.submit("C", statement(&format!("CREATE (:Z {{id: {id}}})"))));
    }

    let shed = calls
        .iter()
        .filter(|call| code(cluster.wait(call)) == "overloaded")
        .count();
    assert_eq!(shed, 4);
}
