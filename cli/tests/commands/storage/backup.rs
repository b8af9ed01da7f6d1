//! `backup` and `restore`.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;

use serde_json::json;

use crate::support::{Project, post};

const SELL: &str = r#"{"query": "MATCH (c:Customer {id: 1}), (b:Book {id: 1}) CREATE (c)-[:has]->(:Order)-[:contains]->(b) SET b.sellings = b.sellings + 1"}"#;
const BALANCE: &str =
    "MATCH (b:Book {id: 1}) RETURN b.sellings - COUNT { (:Order)-[:contains]->(b) }, b.sellings";

#[test]
fn a_backup_under_load_restores_to_a_consistent_whole() {
    let mut project = Project::trade();
    project.serve("Publisher");
    project.serve("Shop");
    let (is_done, folder) = (AtomicBool::new(false), project.folder.path().to_owned());
    std::thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| {
                while !is_done.load(SeqCst) {
                    post(&folder, "Shop", "query", &[], SELL);
                }
            });
        }
        let ran = [0, 1, 2, 3, 4].map(|number| project.run(&["backup", &format!("b{number}")]));
        is_done.store(true, SeqCst);
        ran.iter()
            .for_each(|ran| assert_eq!(ran.status, 0, "{}", ran.err));
    });
    project.fails(&["backup", "b0"], 2, "exists already");
    project.fails(&["restore", "b0", "--yes"], 2, "stop it first");
    project.stop("Shop");
    project.stop("Publisher");
    project.fails(&["restore", "b0"], 2, "--yes");
    let sold = [0, 1, 2, 3, 4].map(|number| {
        project.ok(&["restore", &format!("b{number}"), "--yes"]);
        let rows = project.query("Shop", BALANCE);
        assert_eq!(rows[0][0], 120);
        rows[0][1].as_i64().unwrap()
    });
    assert!(sold.is_sorted() && sold[0] < sold[4], "{sold:?}");
}

#[test]
fn after_restoring_one_application_no_old_reference_names_a_new_element() {
    let project = Project::trade();
    project.ok(&["backup", "b"]);
    let create = |title: &str| {
        project.query(
            "Publisher",
            &format!("CREATE (b:Book {{id: 50, title: '{title}'}}) RETURN id(b)"),
        )
    };
    let lost = create("Lost");
    project.ok(&[
        "query",
        "Shop",
        "MATCH (c:Customer {id: 4}), (b:Book {id: 50}) CREATE (c)-[:wishes]->(b)",
    ]);
    project.ok(&["restore", "b", "Publisher", "--yes"]);
    assert_ne!(create("New"), lost);
    assert_eq!(
        project.query(
            "Shop",
            "MATCH (:Customer {id: 4})-[:wishes]->(b) RETURN b.title"
        ),
        json!([["Beowulf"]])
    );
    project.ok(&[
        "query",
        "Publisher",
        "MATCH (b:Book {id: 10}) DETACH DELETE b",
    ]);
    assert_eq!(
        project.query("Shop", "RETURN COUNT { (:Customer {id: 4})-[:wishes]->() }"),
        json!([[0]])
    );
}

#[test]
fn a_damaged_backup_replaces_nothing_and_a_good_one_replaces_damaged_data() {
    let project = Project::alone("node N { key id: Int }");
    project.ok(&["query", "A", "CREATE (:N {id: 1})"]);
    project.ok(&["backup", "b"]);
    project.ok(&["query", "A", "CREATE (:N {id: 2})"]);
    let whole = std::fs::read(project.folder.path().join("b/A.backup")).unwrap();
    let changed = |at: usize, byte: u8| [&whole[..at], &[byte], &whole[at + 1..]].concat();
    for (bytes, message) in [
        (whole[..whole.len() - 4].to_vec(), "cut short"),
        (changed(30, !whole[30]), "checksum"),
        (changed(14, b'2'), "use a newer pleach"),
    ] {
        project.write("b/A.backup", bytes);
        project.fails(&["restore", "b", "--yes"], 2, message);
    }
    assert_eq!(project.query("A", "RETURN COUNT { (:N) }"), json!([[2]]));
    project.write("b/A.backup", whole);
    project.write(".pleach/A/graph.redb", "nonsense");
    project.ok(&["restore", "b", "--yes"]);
    assert_eq!(project.query("A", "MATCH (n:N) RETURN n.id"), json!([[1]]));
}

#[test]
fn a_restore_that_is_killed_leaves_all_or_nothing_or_a_refusal_to_start() {
    let project = Project::trade();
    let sell = "MATCH (c:Customer {id: 1}), (b:Book {id: 1}) CREATE (c)-[:has]->(:Order)-[:contains]->(b) SET b.sellings = b.sellings + 1";
    project.ok(&["backup", "b"]);
    project.query("Shop", sell);

    // The Shop's turn comes second. A pipe in place of its file lets the restore check it once, and
    // then stalls it.
    #[cfg(unix)]
    {
        let path = project.folder.path().join("b/Shop.backup");
        let bytes = std::fs::read(&path).unwrap();
        std::fs::remove_file(&path).unwrap();
        assert!(
            std::process::Command::new("mkfifo")
                .arg(&path)
                .status()
                .unwrap()
                .success()
        );
        let data = project.folder.path().join(".pleach/Publisher/graph.redb");
        let before = std::fs::read(&data).unwrap();
        let mut restore = project.command(&["restore", "b", "--yes"]).spawn().unwrap();
        std::fs::write(&path, &bytes).unwrap();
        crate::support::eventually(|| std::fs::read(&data).unwrap() != before);
        let stalled = std::fs::File::create(&path).unwrap();
        restore.kill().and_then(|()| restore.wait()).unwrap();
        drop(stalled);

        for app in ["Shop", "Publisher"] {
            project.fails(&["query", app, "RETURN 1"], 2, "restore again");
            project.fails(&["serve", app], 2, "restore again");
        }
        std::fs::remove_file(&path)
            .and_then(|()| std::fs::write(&path, bytes))
            .unwrap();
    }
    project.ok(&["restore", "b", "--yes"]);
    assert_eq!(project.query("Shop", BALANCE), json!([[120, 120]]));

    project.write("b/incomplete", "");
    project.fails(&["restore", "b", "--yes"], 2, "did not finish");
}
