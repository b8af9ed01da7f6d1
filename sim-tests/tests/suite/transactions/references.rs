//! References between applications. None may dangle or come to mean another element, even if a home
//! loses data.

use std::collections::BTreeSet;

use pleach_node::ErrorKind;
use pleach_sim_tests::cluster::{Cluster, Settings};
use pleach_sim_tests::disk::Snapshot;

use super::{count_edges, holds_except_with, start, statement};

/// Long enough for the peers to notice that an application has lost data, and to reconcile.
const RECONCILIATION_MS: u64 = 8000;

/// Restarts an application on an earlier state of its disk.
fn rewind(cluster: &mut Cluster, app: &str, past: &Snapshot) {
    cluster.crash(app);
    cluster.disk(app).rewind(past);
    cluster.restart(app);
}

/// An edge of A ends at an edge of B, which ends at a node of C. C uses neither application.
#[test]
fn a_deletion_cascades_through_homes_that_its_caller_does_not_know() {
    holds_except_with("no registration", |settings| {
        let mut cluster = start(settings);
        cluster.query(
            "A",
            "MATCH (x:X {id: 1}), (y:Y {id: 1}), (z:Z {id: 1}) \
             CREATE (y)-[e:yz]->(z), (x)-[:onEdge]->(e)",
        );

        cluster.query("C", "MATCH (z:Z {id: 1}) DELETE z");

        count_edges(&mut cluster, "A", "onEdge") == 0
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

    // B has released the first node, and still refers to the second.
    cluster.query("C", "MATCH (z:Z {id: 1}) DELETE z");
    let delete_second = "MATCH (z:Z {id: 2}) DELETE z";
    let refusal = cluster.run("C", statement(delete_second)).unwrap_err();
    assert_eq!(refusal.kind(), ErrorKind::Unavailable, "{refusal}");
    assert!(refusal.to_string().contains('B'), "{refusal}");

    cluster.on("C", async |c| c.forget("B").await).unwrap();
    cluster.query("C", delete_second);

    // When B is back, it drops its edge to what was deleted without it.
    cluster.restart("B");
    cluster.settle().unwrap();
    assert_eq!(cluster.query("B", "MATCH (y)-[:yz]->() RETURN y.id"), "3");
}

/// B's old edges never lead to C's new nodes, and in time they are removed.
#[test]
fn a_memory_application_restarts_in_a_new_epoch_and_its_peers_reconcile() {
    holds_except_with("no reconciliation", |settings| {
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
        cluster.pass(RECONCILIATION_MS);
        count_edges(&mut cluster, "B", "yz") == 0
    });
}

/// A disk that is set back has forgotten which ids it gave out, but a peer may still hold them.
#[test]
fn an_id_never_names_another_element_however_the_storage_went_back() {
    holds_except_with("ids go on where they were", |settings| {
        let mut cluster = start(settings);
        let past = cluster.disk("C").snapshot();

        let mut ids = BTreeSet::new();
        for _ in 0..4 {
            ids.insert(cluster.query("C", "CREATE (z:Z {id: 4}) RETURN elementId(z)"));
            rewind(&mut cluster, "C", &past);
        }

        ids.len() == 4
    });
}

/// C loses a node that B refers to, and also its record that B refers to another.
#[test]
fn peers_reconcile_with_a_home_whose_storage_went_back() {
    let scenario = |settings| {
        let mut cluster = start(settings);
        let past = cluster.disk("C").snapshot();
        cluster.query("C", "CREATE (:Z {id: 4})");
        cluster.query(
            "B",
            "MATCH (y:Y {id: 1}), (z:Z) WHERE z.id >= 3 CREATE (y)-[:yz]->(z)",
        );
        cluster.settle().unwrap();

        rewind(&mut cluster, "C", &past);
        cluster.query("C", "CREATE (:Z {id: 5})");
        cluster.pass(RECONCILIATION_MS);

        // The edge to the lost node is gone. C knows of the other again, so a deletion reaches it.
        let is_lost_edge_gone = count_edges(&mut cluster, "B", "yz") == 1;
        cluster.query("C", "MATCH (z:Z {id: 3}) DELETE z");
        is_lost_edge_gone && count_edges(&mut cluster, "B", "yz") == 0
    };
    holds_except_with("no comparison of references", scenario);
    assert!(scenario(Settings::with_released("B")));
}

/// B's old disk brings back an edge to a node that C has deleted meanwhile.
#[test]
fn a_referrer_whose_storage_went_back_drops_what_has_been_deleted_since() {
    holds_except_with("no comparison of references", |settings| {
        let mut cluster = start(settings);
        cluster.query("B", "MATCH (y:Y {id: 1}), (z:Z) CREATE (y)-[:yz]->(z)");
        cluster.settle().unwrap();
        let past = cluster.disk("B").snapshot();
        cluster.query("C", "MATCH (z:Z {id: 3}) DELETE z");
        cluster.settle().unwrap();

        rewind(&mut cluster, "B", &past);
        cluster.pass(RECONCILIATION_MS);

        count_edges(&mut cluster, "B", "yz") == 2
    });
}

/// Deleting thousands of nodes makes each home compact its graph, while small commits go on.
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
    let list_ids =
        "MATCH (x)-[e:xy]->(y) RETURN elementId(x), elementId(e), elementId(y), y.id ORDER BY x.id";
    let ids_before = cluster.query("A", list_ids);

    for (app, ty) in [("A", "X"), ("B", "Y")] {
        cluster.query(
            app,
            &format!("UNWIND range(10, 9000) AS id CREATE (:{ty} {{id: id}})"),
        );
        cluster.query(app, &format!("MATCH (n:{ty}) WHERE n.id >= 10 DELETE n"));
        for _ in 0..600 {
            cluster.query(app, &format!("MATCH (n:{ty} {{id: 1}}) SET n.n = n.n + 1"));
        }
        let totals = cluster.query(app, &format!("MATCH (n:{ty}) RETURN sum(n.n), count(n)"));
        assert_eq!(totals, "600, 3");
    }

    assert_eq!(cluster.query("A", list_ids), ids_before);
    // B still knows that A refers to its nodes.
    cluster.query("B", "MATCH (y:Y {id: 2}) DELETE y");
    assert_eq!(count_edges(&mut cluster, "A", "xy"), 2);
}
