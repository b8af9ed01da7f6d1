//! A source whose tables are rewritten, hidden or emptied, and the edges that its peer has to their
//! rows.
//!
//! A sweep removes the edges whose rows are gone, and they never come back. So it must keep those
//! whose rows only seem to be gone. The tests see what it has kept by bringing the rows back.

use pleach_test_postgres::Server;
use serde_json::json;

use crate::support::{
    BAD_INPUT, Project, assert_contains, assert_lacks, eventually, free_address, start_postgres,
};

/// A hundred books, as a table and through two sorts of view.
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

fn start_with_tables(what: &str) -> Option<Server> {
    let server = start_postgres(what)?;
    server.sql("postgres", TABLES);
    Some(server)
}

/// The address for a user who has only the rights that a test grants.
fn guest_url(server: &Server) -> String {
    server.url("postgres").replace("pleach@", "guest:guest@")
}

/// Serves both applications, with a customer who wishes for all the books of that table or view.
fn wish_for_all(publisher: &str, url: &str, table: &str) -> Project {
    let mut project = Project::empty();
    project.write("publisher.pleach", publisher);
    project.write("shop.pleach", SHOP);
    let publisher_address = free_address();
    let shop_address = free_address();
    let config = format!(
        "[app.Publisher]
         spec = 'publisher.pleach'
         listen = '{publisher_address}'
         source = '{url}'
         tables.Book.table = '{table}'
         [app.Shop]
         spec = 'shop.pleach'
         listen = '{shop_address}'"
    );
    project.write("pleach.toml", config);

    project.serve("Publisher");
    project.launch("Shop", "serve Shop");
    eventually(|| project.has_address("Shop"));
    eventually(|| project.ok("status Shop").contains(": connected"));
    project.execute(
        "Shop",
        "CREATE (c:Customer {id: 1}) WITH c MATCH (b:Book) CREATE (c)-[:wishes]->(b)",
    );
    project
}

/// The number of wishes that match, which takes both the edge and its row.
fn count_wishes(project: &Project) -> i64 {
    project.query("Shop", WISHES)[0][0].as_i64().unwrap()
}

/// The Shop sweeps by itself every ten minutes, and when its source comes with a new epoch. The
/// Publisher starts one if it finds no data of its own.
fn stop_publisher_and_end_its_epoch(project: &mut Project) {
    project.stop("Publisher");
    project.remove(".pleach/Publisher/format");
    project.remove(".pleach/Publisher/graph.redb");
}

/// It returns before the sweep has ended.
fn provoke_automatic_sweep(project: &mut Project) {
    stop_publisher_and_end_its_epoch(project);
    eventually(|| project.ok("status Shop").contains("not connected"));
    project.serve("Publisher");
}

/// PostgreSQL shows a rewritten table as empty to a snapshot from before the rewrite.
#[test]
fn a_table_that_is_rewritten_under_a_query_or_a_sweep_never_looks_empty() {
    let Some(server) = start_with_tables("the test of rewritten tables") else {
        return;
    };
    server.sql("postgres", "GRANT SELECT (id) ON book, spare TO guest");
    let alter = "ALTER TABLE book ADD added float8 DEFAULT random(); ALTER TABLE book DROP added";
    let reload = "TRUNCATE book; INSERT INTO book SELECT generate_series(1, 100)";
    let swap = "INSERT INTO spare SELECT id FROM book;
        ALTER TABLE book RENAME TO old;
        ALTER TABLE spare RENAME TO book;
        ALTER TABLE old RENAME TO spare;
        DELETE FROM spare";
    let owner = server.url("postgres");
    let guest = guest_url(&server);

    // Neither a view nor a table with grants on single columns is locked beforehand.
    for (url, table, rewrites) in [
        (&owner, "shown", vec![alter, reload]),
        (&owner, "book", vec![alter, reload, swap]),
        (&guest, "book", vec![alter, swap]),
    ] {
        let project = wish_for_all(PUBLISHER, url, table);
        for rewrite in rewrites {
            let case = format!("{table}: {rewrite}");
            read_and_sweep_during(&server, &project, rewrite, &case);
            assert_eq!(count_wishes(&project), 100, "{case}");
        }
    }
}

/// Starts two queries and a sweep, and commits the rewrite once all three wait for it.
fn read_and_sweep_during(server: &Server, project: &Project, rewrite: &str, case: &str) {
    let at_once = "MATCH (b:Book) RETURN count(b)";
    // The books are read by the second statement of its transaction.
    let later = "MATCH (a:Author) WITH max(a.id) AS id
        MATCH (:Customer {id: id})-[:wishes]->(b) RETURN count(b)";
    let waiting = "SELECT count(*) FROM pg_locks WHERE NOT granted";

    let mut session = server.session(&format!("BEGIN; {rewrite}"));
    std::thread::scope(|scope| {
        let first_query = scope.spawn(|| project.query("Shop", at_once));
        let second_query = scope.spawn(|| project.query("Shop", later));
        let sweep = scope.spawn(|| project.run("sweep Shop"));
        eventually(|| server.sql("postgres", waiting) == "3");

        session.run("COMMIT");

        assert_eq!(first_query.join().unwrap(), json!([[100]]), "{case}");
        assert_eq!(second_query.join().unwrap(), json!([[100]]), "{case}");
        let sweep = sweep.join().unwrap();
        assert_eq!(sweep.err, "", "{case}");
        assert_eq!(sweep.status, 0, "{case}");
    });
}

/// Hides two books from both views, and from `guest` by row-level security.
const HIDE_TWO: &str = "UPDATE book SET is_hidden = true WHERE id <= 2;
    ALTER TABLE book ENABLE ROW LEVEL SECURITY;
    REFRESH MATERIALIZED VIEW listed";
const SHOW_ALL: &str = "UPDATE book SET is_hidden = false WHERE id <= 2;
    ALTER TABLE book DISABLE ROW LEVEL SECURITY;
    REFRESH MATERIALIZED VIEW listed";

/// A row that a view or a policy leaves out may well come back. Only `--yes` gives it up.
#[test]
fn a_sweep_keeps_the_edges_to_rows_that_may_only_be_hidden() {
    let Some(server) = start_with_tables("the test of hidden rows") else {
        return;
    };
    server.sql(
        "postgres",
        "GRANT SELECT ON book TO guest; CREATE POLICY shown ON book USING (NOT is_hidden)",
    );
    let owner = server.url("postgres");
    let guest = guest_url(&server);

    for (url, table) in [(&owner, "shown"), (&owner, "listed"), (&guest, "book")] {
        let mut project = wish_for_all(PUBLISHER, url, table);
        server.sql("postgres", HIDE_TWO);

        // A sweep by command and an automatic one each log that they have kept the edges.
        let sweep = project.run("sweep Shop");
        assert_eq!(sweep.status, 0, "{table}: {}", sweep.err);
        assert_contains(&sweep.err, "Kept 2 edges of `wishes`");
        provoke_automatic_sweep(&mut project);
        eventually(|| {
            project
                .read("Shop.log")
                .matches("may only be hidden")
                .count()
                == 2
        });
        assert_eq!(count_wishes(&project), 98, "{table}");
        server.sql("postgres", SHOW_ALL);
        assert_eq!(count_wishes(&project), 100, "{table}");

        server.sql("postgres", HIDE_TWO);
        let forced = project.run("sweep Shop --yes");
        assert_eq!(forced.err, "Removed 2 edges of `wishes`.\n");
        server.sql("postgres", SHOW_ALL);
        assert_eq!(count_wishes(&project), 98, "{table}");
    }
}

/// For PostgreSQL, 7 and 7.0 are the same key.
#[test]
fn a_sweep_keeps_the_edges_to_rows_whose_keys_are_only_spelled_anew() {
    let Some(server) = start_with_tables("the test of respelled keys") else {
        return;
    };
    server.sql(
        "postgres",
        "CREATE TABLE priced (k numeric PRIMARY KEY, id int);
         INSERT INTO priced SELECT n, n FROM generate_series(1, 100) n",
    );
    let publisher = PUBLISHER.replace("Book { key id: Int }", "Book { key k: Decimal }");
    let project = wish_for_all(&publisher, &server.url("postgres"), "priced");
    server.sql("postgres", "UPDATE priced SET k = 7.0 WHERE k = 7");

    let report = project.run("sweep Shop").err;

    assert_contains(&report, "Kept 1 edge");
    assert_lacks(&report, "Removed");
    server.sql("postgres", "UPDATE priced SET k = 7 WHERE k = 7");
    assert_eq!(count_wishes(&project), 100);
}

/// A table that has lost more than a tenth of its rows may be in the middle of a reload.
#[test]
fn a_sweep_logs_what_it_removes_and_waits_for_consent_to_remove_much() {
    let Some(server) = start_with_tables("the test of large sweeps") else {
        return;
    };
    let mut project = wish_for_all(PUBLISHER, &server.url("postgres"), "book");
    let reload = "INSERT INTO book SELECT generate_series(1, 100) ON CONFLICT DO NOTHING";

    // All books are gone, and neither sort of sweep removes anything.
    server.sql("postgres", "TRUNCATE book");
    provoke_automatic_sweep(&mut project);
    project.await_log("Shop", "waits for `pleach sweep --yes`");
    project.fails(
        "sweep Shop",
        BAD_INPUT,
        "would remove 100 edges of `wishes`",
    );
    server.sql("postgres", reload);
    assert_eq!(count_wishes(&project), 100);

    // Ten of a hundred go without consent.
    server.sql("postgres", "DELETE FROM book WHERE id <= 10");
    provoke_automatic_sweep(&mut project);
    let record = "removed edges to rows that are gone \
        application=\"Shop\" source=\"Publisher\" edge_type=\"wishes\" edges=10\n";
    project.await_log("Shop", record);
    server.sql("postgres", reload);
    assert_eq!(count_wishes(&project), 90);

    // Ten of ninety need it.
    server.sql("postgres", "DELETE FROM book WHERE id <= 20");
    project.fails("sweep Shop", BAD_INPUT, "--yes");
    project.ok("sweep Shop --yes");
    server.sql("postgres", reload);
    assert_eq!(count_wishes(&project), 80);

    // A command that opens the applications itself tells of a sweep, though it logs nothing else.
    project.stop("Shop");
    stop_publisher_and_end_its_epoch(&mut project);
    server.sql("postgres", "DELETE FROM book WHERE id = 100");
    let query = project.run(&["query", "Shop", WISHES]);
    assert_contains(&query.err, "a sweep has removed");
}
