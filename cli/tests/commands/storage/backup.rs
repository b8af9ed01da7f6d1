//! `backup` and `restore`.

use serde_json::json;

use crate::support::{BAD_INPUT, Project, under_load};

/// Writes at both applications: an order at the Shop, and its count at the Publisher.
const SELL: &str = "MATCH (c:Customer {id: 1}), (b:Book {id: 1})
    CREATE (c)-[:has]->(:Order)-[:contains]->(b) SET b.sellings = b.sellings + 1";
/// The sellings that have no order, and all sellings. No sale changes the first number, unless only
/// one of the applications has it.
const BALANCE: &str =
    "MATCH (b:Book {id: 1}) RETURN b.sellings - COUNT { (:Order)-[:contains]->(b) }, b.sellings";
const INITIAL_SELLINGS: i64 = 120;

/// A backup shows all applications at one moment, although sales go on while it is taken.
#[test]
fn a_backup_under_load_restores_to_a_consistent_whole() {
    let mut project = Project::served_trade();
    let backups = ["b0", "b1", "b2", "b3", "b4"];
    let shop = project.client("Shop");
    let sell = |_| {
        shop.try_query(&json!({ "query": SELL }));
    };
    under_load(4, sell, || {
        for backup in backups {
            project.ok(&["backup", backup]);
        }
    });

    // Nothing is overwritten by accident, or under a running server.
    project.fails("backup b0", BAD_INPUT, "exists already");
    project.fails("restore b0 --yes", BAD_INPUT, "stop it first");
    project.stop("Shop");
    project.stop("Publisher");
    project.fails("restore b0", BAD_INPUT, "--yes");

    let mut sellings = Vec::new();
    for backup in backups {
        project.ok(&["restore", backup, "--yes"]);
        let balance = &project.query("Shop", BALANCE)[0];
        assert_eq!(balance[0], INITIAL_SELLINGS);
        sellings.push(balance[1].as_i64().unwrap());
    }
    assert!(sellings.is_sorted(), "{sellings:?}");
    assert!(sellings.first() < sellings.last(), "{sellings:?}");
}

/// A restored application must not give out an id again that a peer may still refer to.
#[test]
fn after_restoring_one_application_no_old_reference_names_a_new_element() {
    let project = Project::trade();
    let create_book = |title| {
        let create = format!("CREATE (b:Book {{id: 50, title: '{title}'}}) RETURN id(b)");
        project.query("Publisher", &create)
    };
    project.ok("backup b");
    let lost_id = create_book("Lost");
    project.execute(
        "Shop",
        "MATCH (c:Customer {id: 4}), (b:Book {id: 50}) CREATE (c)-[:wishes]->(b)",
    );

    project.ok("restore b Publisher --yes");

    assert_ne!(create_book("New"), lost_id);
    let wishes = "MATCH (:Customer {id: 4})-[:wishes]->(b) RETURN b.title";
    assert_eq!(project.query("Shop", wishes), json!([["Beowulf"]]));

    // A deletion at the restored Publisher still reaches the Shop's edges.
    project.execute("Publisher", "MATCH (b:Book {id: 10}) DETACH DELETE b");
    let count = "RETURN COUNT { (:Customer {id: 4})-[:wishes]->() }";
    assert_eq!(project.query("Shop", count), json!([[0]]));
}

/// A restore checks its backup before it touches the data, and needs nothing of the data.
#[test]
fn a_damaged_backup_replaces_nothing_and_a_good_one_replaces_damaged_data() {
    let project = Project::alone("node N { key id: Int }");
    project.execute("A", "CREATE (:N {id: 1})");
    project.ok("backup b");
    project.execute("A", "CREATE (:N {id: 2})");

    let intact = project.read_bytes("b/A.backup");
    let truncated = intact[..intact.len() - 4].to_vec();
    let mut flipped = intact.clone();
    flipped[30] = !intact[30];
    // The file starts with the line `pleach backup 1`.
    let mut newer = intact.clone();
    newer["pleach backup ".len()] = b'2';

    for (bytes, message) in [
        (truncated, "cut short"),
        (flipped, "checksum"),
        (newer, "use a newer pleach"),
    ] {
        project.write("b/A.backup", bytes);
        project.fails("restore b --yes", BAD_INPUT, message);
    }
    assert_eq!(project.query("A", "RETURN COUNT { (:N) }"), json!([[2]]));

    project.write("b/A.backup", intact);
    project.write(".pleach/A/graph.redb", "nonsense");
    project.ok("restore b --yes");
    assert_eq!(project.query("A", "MATCH (n:N) RETURN n.id"), json!([[1]]));
}

/// If only some applications were restored, none may run: together they show no single moment.
#[test]
fn a_restore_that_is_killed_leaves_all_or_nothing_or_a_refusal_to_start() {
    let project = Project::trade();
    project.ok("backup b");
    project.query("Shop", SELL);

    #[cfg(unix)]
    {
        kill_a_restore_between_publisher_and_shop(&project);
        for app in ["Shop", "Publisher"] {
            project.query_fails(app, "RETURN 1", BAD_INPUT, "restore again");
            project.fails(&["serve", app], BAD_INPUT, "restore again");
        }
    }

    project.ok("restore b --yes");
    let without_the_sale = json!([[INITIAL_SELLINGS, INITIAL_SELLINGS]]);
    assert_eq!(project.query("Shop", BALANCE), without_the_sale);

    // A backup that was itself interrupted has this file.
    project.write("b/incomplete", "");
    project.fails("restore b --yes", BAD_INPUT, "did not finish");
}

/// The Shop's turn comes second. A pipe in place of its file lets the restore check it once, and
/// then stalls it. The backup `b` is whole again afterwards.
#[cfg(unix)]
fn kill_a_restore_between_publisher_and_shop(project: &Project) {
    use std::fs::File;
    use std::process::Command;

    use crate::support::{eventually, succeed};

    let shop_backup = "b/Shop.backup";
    let bytes = project.read_bytes(shop_backup);
    project.remove(shop_backup);
    succeed(Command::new("mkfifo").arg(project.path(shop_backup)));
    let publisher_data = || project.read_bytes(".pleach/Publisher/graph.redb");
    let before = publisher_data();

    let mut restore = project.command("restore b --yes").spawn().unwrap();
    project.write(shop_backup, &bytes);
    eventually(|| publisher_data() != before);
    // Opening a pipe waits for its reader, so the restore has now come back for the Shop.
    let silent_pipe = File::create(project.path(shop_backup)).unwrap();
    restore.kill().unwrap();
    restore.wait().unwrap();
    drop(silent_pipe);

    project.remove(shop_backup);
    project.write(shop_backup, bytes);
}
