//! The data on disk: it stays bounded, survives crashes, and is refused if it is damaged.

use std::time::Duration;

use pleach_node::Request;
use pleach_sim_tests::cluster::{Cluster, Settings};

use crate::common::code;

const NOTES: &str = "application A  node Note { key id: Int, text: String }";

/// Starts one application with 100 notes, whose texts are `needle 1` and so on.
fn start() -> Cluster {
    let mut cluster = Cluster::start(&[("A", NOTES)], Settings::default());
    cluster.query(
        "A",
        "UNWIND range(1, 100) AS id CREATE (:Note {id: id, text: 'needle ' + id})",
    );
    cluster
}

/// Sets every note to the number of the round, padded to 1000 bytes.
fn rewrite(round: u64) -> Request {
    Request::statement("MATCH (n:Note) SET n.text = $text")
        .argument("text", format!("{round:1000}"))
}

/// Stops the application and damages a file. It must then refuse to start, with these words.
#[track_caller]
fn expect_refusal(file: &str, damage: impl FnOnce(&mut Vec<u8>), words: &str) {
    let mut cluster = start();
    cluster.on("A", async |it| it.stop().await);
    cluster.crash("A");
    cluster.disk("A").edit(file, damage);

    cluster.restart("A");
    cluster.pass(10);

    let error = cluster.hosts["A"]
        .start_error()
        .expect("it was not refused");
    assert_eq!(error.code(), "damaged_data");
    assert!(error.to_string().contains(words), "{error}");
}

/// Flips one bit in every copy of the text.
fn flip_a_bit_in(text: &[u8], bytes: &mut [u8]) {
    for at in 0..bytes.len() {
        if bytes[at..].starts_with(text) {
            bytes[at] ^= 1;
        }
    }
}

#[test]
fn damage_or_a_newer_format_is_refused_and_never_read_as_empty() {
    let graph = "graph.redb";
    expect_refusal(graph, |bytes| flip_a_bit_in(b"needle 50", bytes), "damaged");
    expect_refusal(graph, Vec::clear, "emptied");
    expect_refusal(graph, |bytes| bytes.truncate(bytes.len() / 64), "damaged");
    expect_refusal(graph, |bytes| bytes.fill(7), "damaged");

    let newer_format = b"pleach data format 2\n".to_vec();
    expect_refusal(
        "format",
        |bytes| *bytes = newer_format,
        "use a newer pleach",
    );
}

/// Reads go on meanwhile, and writes work again as soon as there is room.
#[test]
fn a_full_disk_fails_the_call_and_loses_nothing() {
    let mut cluster = start();

    cluster.disk("A").state().is_full = true;
    assert_eq!(code(cluster.run("A", rewrite(0))), "storage");
    assert_eq!(
        cluster.query("A", "MATCH (n:Note {id: 1}) RETURN n.text"),
        "needle 1"
    );

    cluster.disk("A").state().is_full = false;
    cluster.query("A", "CREATE (:Note {id: 0, text: 'needle'})");
    cluster.restart("A");
    let count_needles = "MATCH (n:Note) WHERE n.text STARTS WITH 'needle' RETURN count(n)";
    assert_eq!(cluster.query("A", count_needles), "101");
}

/// No write waits for a checkpoint, and the crashes come at varying moments after a commit.
#[test]
fn checkpoints_bound_the_log_and_survive_a_crash_at_any_point() {
    let mut cluster = start();
    for round in 0..400 {
        let write = cluster.run("A", rewrite(round)).unwrap();
        assert!(write.stats().elapsed < Duration::from_millis(4));

        if round % 7 == 0 {
            cluster.pass(round % 3);
            cluster.restart("A");
            let texts = cluster.query("A", "MATCH (n:Note) RETURN DISTINCT trim(n.text)");
            assert_eq!(texts, round.to_string());
        }
    }

    let kept = cluster.disk("A").bytes();
    assert!(
        kept < 12 << 20,
        "40 MB were written, and {kept} bytes are kept"
    );
}

#[test]
fn concurrent_commits_share_a_sync() {
    let mut cluster = start();
    let syncs_before = cluster.disk("A").state().syncs;

    let mut calls = Vec::new();
    for id in 200..300 {
        let create = Request::statement("CREATE (:Note {id: $id, text: ''})").argument("id", id);
        calls.push(cluster.submit("A", create));
    }
    for call in &calls {
        cluster.wait(call).unwrap();
    }

    let syncs = cluster.disk("A").state().syncs - syncs_before;
    assert!(syncs <= 4, "100 commits took {syncs} syncs");
}
