//! The data on disk: bounded, and refused if damaged.

use pleach_node::Request;
use pleach_sim_tests::cluster::{Cluster, Settings};

const NOTES: &str = "application A  node Note { key id: Int, text: String }";

fn start() -> Cluster {
    let mut cluster = Cluster::start(&[("A", NOTES)], Settings::default());
    cluster.query(
        "A",
        "UNWIND range(1, 100) AS id CREATE (:Note {id: id, text: 'needle ' + id})",
    );
    cluster
}

fn rewrite(round: usize) -> Request {
    Request::statement("MATCH (n:Note) SET n.text = $text")
        .argument("text", format!("{round:1000}"))
}

/// Stops the application, changes a file, and returns why it then does not start.
fn refusal(file: &str, damage: impl FnOnce(&mut Vec<u8>)) -> String {
    let mut cluster = start();
    cluster.on("A", async |it| it.stop().await);
    cluster.crash("A");
    cluster.hosts["A"].disk.edit(file, damage);
    cluster.restart("A");
    cluster.pass(10);
    let error = cluster.hosts["A"]
        .started
        .take()
        .unwrap()
        .expect_err("it started");
    assert_eq!(error.code(), "damaged_data");
    error.to_string()
}

#[test]
fn damage_or_a_newer_format_is_refused_and_never_read_as_empty() {
    let flip = |bytes: &mut Vec<u8>| {
        (0..bytes.len() - 9)
            .filter(|&at| &bytes[at..at + 9] == b"needle 50")
            .collect::<Vec<_>>()
            .into_iter()
            .for_each(|at| bytes[at] ^= 1)
    };
    assert!(refusal("graph.redb", flip).contains("damaged"));
    assert!(refusal("graph.redb", Vec::clear).contains("emptied"));
    assert!(refusal("graph.redb", |bytes| bytes.truncate(bytes.len() / 64)).contains("damaged"));
    assert!(refusal("graph.redb", |bytes| bytes.fill(7)).contains("damaged"));
    assert!(
        refusal("format", |bytes| *bytes = b"pleach data format 2\n".into())
            .contains("use a newer pleach")
    );
}

#[test]
fn a_full_disk_fails_the_call_and_loses_nothing() {
    let mut cluster = start();
    cluster.hosts["A"].disk.state().is_full = true;
    assert_eq!(cluster.run("A", rewrite(0)).unwrap_err().code(), "storage");
    assert_eq!(
        cluster.query("A", "MATCH (n:Note {id: 1}) RETURN n.text"),
        "needle 1"
    );
    cluster.hosts["A"].disk.state().is_full = false;
    cluster.query("A", "CREATE (:Note {id: 0, text: 'needle'})");
    cluster.restart("A");
    assert_eq!(
        cluster.query(
            "A",
            "MATCH (n:Note) WHERE n.text STARTS WITH 'needle' RETURN count(n)"
        ),
        "101"
    );
}

#[test]
fn checkpoints_bound_the_log_and_survive_a_crash_at_any_point() {
    let mut cluster = start();
    for round in 0..400 {
        assert!(
            cluster
                .run("A", rewrite(round))
                .unwrap()
                .stats()
                .elapsed
                .as_millis()
                <= 3
        );
        if round % 7 == 0 {
            cluster.pass(round as u64 % 3);
            cluster.restart("A");
            assert_eq!(
                cluster.query("A", "MATCH (n:Note) RETURN DISTINCT trim(n.text)"),
                round.to_string()
            );
        }
    }
    assert!(
        cluster.hosts["A"].disk.bytes() < 12 << 20,
        "40 MB were written, and {} bytes are kept",
        cluster.hosts["A"].disk.bytes()
    );
}

#[test]
fn concurrent_commits_share_a_sync() {
    let mut cluster = start();
    let before = cluster.hosts["A"].disk.state().syncs;
    let create =
        |id: i64| Request::statement("CREATE (:Note {id: $id, text: ''})").argument("id", id);
    let calls: Vec<_> = (200..300)
        .map(|id| cluster.submit("A", create(id)))
        .collect();
    calls
        .iter()
        .for_each(|call| drop(cluster.wait(call).unwrap()));
    assert!(cluster.hosts["A"].disk.state().syncs - before <= 4);
}
