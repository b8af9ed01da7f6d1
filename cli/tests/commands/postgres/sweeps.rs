//! A source whose tables are rewritten, hidden or emptied, and the edges that its peer has to their
//! rows.

use pleach_test_postgres::Server;
use serde_json::json;

use crate::support::{Project, eventually, free_address};

const TABLES: &str = "CREATE TABLE author AS SELECT 1 AS id;
    CREATE TABLE book (id int PRIMARY KEY, is_hidden bool NOT NULL DEFAULT false);
    INSERT INTO book SELECT generate_series(1, 100);
    CREATE TABLE spare (LIKE book INCLUDING ALL);
    CREATE VIEW shown AS SELECT id FROM book WHERE NOT is_hidden;
    CREATE MATERIALIZED VIEW listed AS SELECT id FROM shown;
    CREATE USER guest PASSWORD 'guest';
    GRANT SELECT ON author TO guest";
const PUBLISHER: &str = "application Publisher
    node Author { key id: Int }
    node Book { key id: Int }
    export { Author { * }, Book { * } }";
const SHOP: &str = "application Shop
    use Publisher { Author, Book }
    node Customer { key id: Int }
    edge wishes: Customer -> Book";
const WISHES: &str = "MATCH (:Customer)-[:wishes]->(b) RETURN count(b)";

/// A customer who wishes for all the books of that table or view.
fn shop(url: &str, table: &str) -> Project {
    shop_of(PUBLISHER, url, table)
}

fn shop_of(publisher: &str, url: &str, table: &str) -> Project {
    let mut project = Project::empty();
    project.write("publisher.pleach", publisher);
    project.write("shop.pleach", SHOP);
    project.write(
        "pleach.toml",
        format!(
            "[app.Publisher]\nspec = 'publisher.pleach'\nlisten = '{}'\nsource = '{url}'\ntables.Book.table = '{table}'
             [app.Shop]\nspec = 'shop.pleach'\nlisten = '{}'",
            free_address(),
            free_address()
        ),
    );
    project.serve("Publisher");
    project.launch("Shop", &["serve", "Shop"]);
    eventually(|| project.read(".pleach/Shop/server").ends_with('\n'));
    eventually(|| project.ok(&["status", "Shop"]).contains(": connected"));
    project.ok(&[
        "query",
        "Shop",
        "CREATE (c:Customer {id: 1}) WITH c MATCH (b:Book) CREATE (c)-[:wishes]->(b)",
    ]);
    project
}

fn guest(server: &Server) -> String {
    server.url("postgres").replace("pleach@", "guest:guest@")
}

/// The Shop sweeps by itself when its source asks for that, every ten minutes, or comes with a new
/// epoch.
fn stop_and_end_epoch(project: &mut Project) {
    project.stop("Publisher");
    for file in ["format", "graph.redb"] {
        std::fs::remove_file(project.folder.path().join(".pleach/Publisher").join(file)).unwrap();
    }
}

/// It returns before the sweep has ended.
fn sweep_automatically(project: &mut Project) {
    stop_and_end_epoch(project);
    eventually(|| project.ok(&["status", "Shop"]).contains("not connected"));
    project.serve("Publisher");
}

#[test]
fn a_table_that_is_rewritten_under_a_query_or_a_sweep_never_looks_empty() {
    let Some(server) = Server::start("the test of rewritten tables", "fsync = off") else {
        return;
    };
    server.sql(
        "postgres",
        &format!("{TABLES}; GRANT SELECT (id) ON book, spare TO guest"),
    );
    let alter = "ALTER TABLE book ADD added float8 DEFAULT random(); ALTER TABLE book DROP added";
    let reload = "TRUNCATE book; INSERT INTO book SELECT generate_series(1, 100)";
    let swap =
        "INSERT INTO spare SELECT id FROM book; ALTER TABLE book RENAME TO old; ALTER TABLE spare RENAME TO book;
        ALTER TABLE old RENAME TO spare; DELETE FROM spare";
    // The books are read by the second statement of its transaction.
    let later = "MATCH (a:Author) WITH max(a.id) AS id MATCH (:Customer {id: id})-[:wishes]->(b) RETURN count(b)";
    let owner = server.url("postgres");
    // Neither a view nor a table with grants on single columns is locked beforehand.
    for (url, table, changes) in [
        (&owner, "shown", &[alter, reload][..]),
        (&owner, "book", &[alter, reload, swap]),
        (&guest(&server), "book", &[alter, swap]),
    ] {
        let project = shop(url, table);
        for change in changes {
            let mut session = server.session(&format!("BEGIN; {change}"));
            std::thread::scope(|scope| {
                let counts = ["MATCH (b:Book) RETURN count(b)", later]
                    .map(|statement| scope.spawn(|| project.query("Shop", statement)));
                let sweep = scope.spawn(|| project.run(&["sweep", "Shop"]));
                eventually(|| {
                    server.sql(
                        "postgres",
                        "SELECT count(*) FROM pg_locks WHERE NOT granted",
                    ) == "3"
                });
                session.run("COMMIT");
                for count in counts {
                    assert_eq!(count.join().unwrap(), json!([[100]]), "{table}: {change}");
                }
                let sweep = sweep.join().unwrap();
                assert_eq!((sweep.status, &*sweep.err), (0, ""), "{table}: {change}");
            });
            assert_eq!(
                project.query("Shop", WISHES),
                json!([[100]]),
                "{table}: {change}"
            );
        }
    }
}

#[test]
fn a_sweep_keeps_the_edges_to_rows_that_may_only_be_hidden() {
    let Some(server) = Server::start("the test of hidden rows", "fsync = off") else {
        return;
    };
    let policy = "GRANT SELECT ON book TO guest; CREATE POLICY shown ON book USING (NOT is_hidden)";
    server.sql("postgres", &format!("{TABLES}; {policy}"));
    let hide = |is_hidden: bool| {
        let change = format!("UPDATE book SET is_hidden = {is_hidden} WHERE id <= 2");
        let secure = format!(
            "ALTER TABLE book {} ROW LEVEL SECURITY",
            if is_hidden { "ENABLE" } else { "DISABLE" }
        );
        server.sql(
            "postgres",
            &format!("{change}; {secure}; REFRESH MATERIALIZED VIEW listed"),
        );
    };
    let owner = server.url("postgres");
    for (url, table) in [
        (&owner, "shown"),
        (&owner, "listed"),
        (&guest(&server), "book"),
    ] {
        let mut project = shop(url, table);
        hide(true);
        let told = project.run(&["sweep", "Shop"]);
        assert!(
            told.status == 0 && told.err.contains("Kept 2 edges of `wishes`"),
            "{table}: {}",
            told.err
        );
        sweep_automatically(&mut project);
        eventually(|| {
            project
                .read("Shop.log")
                .matches("may only be hidden")
                .count()
                == 2
        });
        assert_eq!(project.query("Shop", WISHES), json!([[98]]), "{table}");
        hide(false);
        assert_eq!(project.query("Shop", WISHES), json!([[100]]), "{table}");

        hide(true);
        assert_eq!(
            project.run(&["sweep", "Shop", "--yes"]).err,
            "Removed 2 edges of `wishes`.\n"
        );
        hide(false);
        assert_eq!(project.query("Shop", WISHES), json!([[98]]), "{table}");
    }
}

#[test]
fn a_sweep_keeps_the_edges_to_rows_whose_keys_are_only_spelled_anew() {
    let Some(server) = Server::start("the test of respelled keys", "fsync = off") else {
        return;
    };
    server.sql(
        "postgres",
        &format!("{TABLES}; CREATE TABLE priced (k numeric PRIMARY KEY, id int)"),
    );
    server.sql(
        "postgres",
        "INSERT INTO priced SELECT n, n FROM generate_series(1, 100) n",
    );
    let publisher = PUBLISHER.replace("Book { key id: Int }", "Book { key k: Decimal }");
    let project = shop_of(&publisher, &server.url("postgres"), "priced");
    server.sql("postgres", "UPDATE priced SET k = 7.0 WHERE k = 7");
    let told = project.run(&["sweep", "Shop"]).err;
    assert!(
        told.contains("Kept 1 edge") && !told.contains("Removed"),
        "{told}"
    );
    server.sql("postgres", "UPDATE priced SET k = 7 WHERE k = 7");
    assert_eq!(project.query("Shop", WISHES), json!([[100]]));
}

#[test]
fn a_sweep_logs_what_it_removes_and_waits_for_consent_to_remove_much() {
    let Some(server) = Server::start("the test of large sweeps", "fsync = off") else {
        return;
    };
    server.sql("postgres", TABLES);
    let mut project = shop(&server.url("postgres"), "book");
    let reload = || {
        server.sql(
            "postgres",
            "INSERT INTO book SELECT generate_series(1, 100) ON CONFLICT DO NOTHING",
        )
    };

    server.sql("postgres", "TRUNCATE book");
    sweep_automatically(&mut project);
    project.await_log("Shop", "waits for `pleach sweep --yes`");
    project.fails(&["sweep", "Shop"], 2, "would remove 100 edges of `wishes`");
    reload();
    assert_eq!(project.query("Shop", WISHES), json!([[100]]));

    server.sql("postgres", "DELETE FROM book WHERE id <= 10");
    sweep_automatically(&mut project);
    project.await_log("Shop", "removed edges to rows that are gone application=\"Shop\" source=\"Publisher\" edge_type=\"wishes\" edges=10\n");
    reload();
    assert_eq!(project.query("Shop", WISHES), json!([[90]]));

    server.sql("postgres", "DELETE FROM book WHERE id <= 20");
    project.fails(&["sweep", "Shop"], 2, "--yes");
    project.ok(&["sweep", "Shop", "--yes"]);
    reload();
    assert_eq!(project.query("Shop", WISHES), json!([[80]]));

    // A command that opens the applications itself logs nothing else.
    project.stop("Shop");
    stop_and_end_epoch(&mut project);
    server.sql("postgres", "DELETE FROM book WHERE id = 100");
    assert!(
        project
            .run(&["query", "Shop", WISHES])
            .err
            .contains("a sweep has removed")
    );
}
