//! A *source* is an application that reads existing tables. These tests run one, mostly with a
//! peer, while the tables' owner goes on using them.

use pleach_test_postgres::Server;
use serde_json::json;

use crate::support::{
    BAD_INPUT, Project, REFUSED, UNAVAILABLE, assert_contains, assert_lacks, eventually, items,
    start_postgres,
};

/// A hundred authors, and 20,000 books.
pub(super) const LIBRARY: &str = "CREATE TABLE author (id int PRIMARY KEY, name text NOT NULL);
    CREATE TABLE book (
        id int PRIMARY KEY, book_title text NOT NULL, sellings int NOT NULL, print_cost numeric,
        author_id int REFERENCES author
    );
    INSERT INTO author SELECT n, 'Author ' || n FROM generate_series(0, 99) n;
    INSERT INTO book
        SELECT n, 'Book ' || n, n % 200, NULL, n % 100 FROM generate_series(1, 20000) n;
    ANALYZE";
const MAPPING: &str = "[app.Publisher.tables]
    Book = { table = 'book', columns = { title = 'book_title' } }
    hasWritten = { table = 'book', from = 'author_id', to = 'id' }";

/// The starter project, with the Publisher's books in tables. On the way, `check` must point out
/// each thing that a source cannot do.
fn trade_on_tables(server: &Server) -> Project {
    server.sql("postgres", LIBRARY);
    let project = Project::example("trade");
    project.read_tables_of("Publisher", &server.url("postgres"));
    project.append("pleach.toml", MAPPING);

    project.fails("check", BAD_INPUT, "it cannot grant a write");
    project.edit(
        "publisher.pleach",
        "export to Shop { set Book.sellings }",
        "",
    );
    // The Shop's rules that write to the Publisher begin at this comment.
    project.truncate_at("shop.pleach", "// Changes both");

    project.fails(
        "check",
        BAD_INPUT,
        "`on delete restrict` cannot hold at Publisher",
    );
    project.edit("shop.pleach", " on delete restrict", "");
    project
}

fn served_trade_on_tables(server: &Server) -> Project {
    let mut project = trade_on_tables(server);
    project.serve("Publisher");
    project.serve("Shop");
    project
}

/// Creates a customer who wishes for the books from 1 to `last_book`.
fn create_customer(project: &Project, id: usize, last_book: usize) {
    let create = format!(
        "CREATE (c:Customer {{id: {id}, name: ''}})
         WITH c MATCH (b:Book) WHERE b.id <= {last_book} CREATE (c)-[:wishes]->(b)"
    );
    project.execute("Shop", &create);
}

/// How often a server that logs all statements has been asked for rows of the graph.
fn count_selects(server: &Server) -> usize {
    let log = server.log();
    log.matches("FROM unnest(").count() + log.matches(": SELECT (r").count()
}

/// The cost of a join across the border does not grow with the number of rows that cross it.
#[test]
fn a_wish_list_takes_one_round_trip_and_one_select() {
    let settings = "fsync = off\nlog_statement = all";
    let Some(server) = Server::start("the wish list against tables", settings) else {
        return;
    };
    let project = served_trade_on_tables(&server);

    for wishes in [10, 10_000] {
        let customer = wishes;
        create_customer(&project, customer, wishes);
        let selects_before = count_selects(&server);

        let answer = project.json(&format!("call Shop WishList c={customer}"));

        assert_eq!(items(&answer["rows"]).len(), wishes);
        assert_eq!(answer["rows"][1], json!(["Book 10", "Author 10"]));
        assert_eq!(answer["stats"]["round_trips"], 1);
        assert_eq!(count_selects(&server) - selects_before, 1);
    }

    // The plan shows the SQL, without the column that is not exported.
    let plan = project.ok("explain Shop WishList");
    assert_contains(&plan, r#"FROM "public"."book""#);
    assert_contains(&plan, "snapshot");
    assert_lacks(&plan, "print_cost");

    // The tables are not pleach's to change, or to back up.
    project.query_fails(
        "Publisher",
        "CREATE (:Author {id: 500, name: ''})",
        REFUSED,
        "read-only",
    );
    project.fails("backup b Publisher", BAD_INPUT, "existing tables");
}

/// The tables' owner deletes rows, restarts the database and renames columns without asking.
#[test]
fn edges_to_a_deleted_row_match_nothing_until_a_sweep_or_a_reused_key() {
    let Some(server) = Server::start("the test of deleted rows", "") else {
        return;
    };
    let project = served_trade_on_tables(&server);
    create_customer(&project, 1, 3);
    let titles = "MATCH (:Customer)-[:wishes]->(b) WITH b.title AS t ORDER BY t RETURN collect(t)";

    server.sql("postgres", "DELETE FROM book WHERE id < 3");
    assert_eq!(project.query("Shop", titles), json!([[["Book 3"]]]));
    // That holds even for a statement that reads no more of a book than its key.
    for column in ["b.id", "b {.id}.id", "count(*) * 3"] {
        let statement = format!("MATCH (:Customer)-[:wishes]->(b) RETURN {column}");
        assert_eq!(project.query("Shop", &statement), json!([[3]]));
    }

    // A key that comes back before the sweep gets the old edges. One that comes after it does not.
    server.sql("postgres", "INSERT INTO book VALUES (1, 'Another', 0)");
    project.ok("sweep Shop");
    server.sql("postgres", "INSERT INTO book VALUES (2, 'Too late', 0)");
    let remaining = json!([[["Another", "Book 3"]]]);
    assert_eq!(project.query("Shop", titles), remaining);

    let wish_list = "call Shop WishList c=1";
    server.crash();
    project.fails(
        wish_list,
        UNAVAILABLE,
        "at Publisher, PostgreSQL cannot be reached",
    );
    server.resume();
    assert_eq!(project.query("Shop", titles), remaining);

    // The source's own users are told which column is missing.
    server.sql("postgres", "ALTER TABLE book RENAME book_title TO heading");
    project.fails(
        wish_list,
        REFUSED,
        "the tables of Publisher are not as they are mapped",
    );
    project.query_fails(
        "Publisher",
        "MATCH (b:Book) RETURN b.title",
        REFUSED,
        "book_title",
    );
}

/// An error message must not leak what an export holds back.
#[test]
fn a_peer_is_told_the_value_at_fault_only_where_it_may_read_it() {
    let Some(server) = start_postgres("the test of errors at tables") else {
        return;
    };
    let project = trade_on_tables(&server);

    let title_as_date = "MATCH (b:Book {id: 7}) WHERE date(b.title).year = 1 RETURN b.id";
    project.query_fails("Shop", title_as_date, REFUSED, "'Book 7'");

    // The cost is private, and no Decimal. An exported attribute is derived from it.
    server.sql(
        "postgres",
        "UPDATE book SET print_cost = 'NaN' WHERE id = 7",
    );
    project.edit(
        "publisher.pleach",
        "printCost: Decimal?",
        "printCost: Decimal?\n derived isDear: Bool? = self.printCost > 9",
    );
    project.edit(
        "publisher.pleach",
        "Book { title, sellings }",
        "Book { title, sellings, isDear }",
    );

    project.query_fails(
        "Publisher",
        "MATCH (b:Book {id: 7}) RETURN b",
        REFUSED,
        "NaN",
    );
    let at_shop = project.run(&["query", "Shop", "MATCH (b:Book {id: 7}) RETURN b.isDear, b"]);
    assert_lacks(&at_shop.err, "NaN");
    assert_lacks(&at_shop.err, "printCost");
}

/// Tables can be far larger than the application's memory. Here the titles take 40 MB.
#[test]
fn rows_from_the_tables_count_against_the_budget() {
    let Some(server) = start_postgres("the test of memory at tables") else {
        return;
    };
    let project = trade_on_tables(&server);
    server.sql("postgres", "UPDATE book SET book_title = repeat('x', 2000)");
    project.configure("Publisher", "memory_mb = 32");

    let all_titles = project.run(&["query", "Publisher", "MATCH (b:Book) RETURN b.title"]);
    assert_contains(&all_titles.err, "memory_mb");
    // Rows that are not kept pass in parts.
    let letters = "MATCH (b:Book) RETURN sum(size(toUpper(b.title))) / count(*)";
    assert_eq!(project.query("Publisher", letters), json!([[2000]]));

    let one_title = project.query("Publisher", "MATCH (b:Book {id: 1}) RETURN size(b.title)");
    assert_eq!(one_title, json!([[2000]]));
}

/// A call that has timed out must not leave its SQL running in someone else's database.
#[test]
fn a_deadline_ends_the_statement() {
    let Some(server) = start_postgres("the test of deadlines at tables") else {
        return;
    };
    let project = served_trade_on_tables(&server);
    let endless = "MATCH (a:Book), (b:Book), (c:Book)
        WHERE a.sellings + b.sellings > c.sellings RETURN count(*)";

    let outcome = project.run(&["query", "Shop", endless, "--timeout", "1"]);

    assert_eq!(outcome.status, UNAVAILABLE, "{}", outcome.err);
    let busy_sessions = "SELECT count(*) FROM pg_stat_activity
        WHERE application_name = 'pleach' AND state <> 'idle'";
    eventually(|| server.sql("postgres", busy_sessions) == "0");
}

/// The rest of the database is none of a source's business.
#[test]
fn tables_that_are_not_mapped_may_be_locked_or_dropped_at_any_time() {
    let Some(server) = start_postgres("the test of unrelated tables") else {
        return;
    };
    server.sql(
        "postgres",
        "CREATE TABLE n AS SELECT 1 AS id;
         CREATE TABLE m AS SELECT 1 AS id;
         CREATE TABLE other (id int)",
    );
    let project = Project::alone("node N { key id: Int }\nnode M { key id: Int }");
    project.read_tables_of("A", &server.url("postgres"));
    // Each command reads the catalogue anew.
    let read_n = || assert_eq!(project.query("A", "MATCH (n:N) RETURN n.id"), json!([[1]]));

    // `m` is mapped, but this statement does not need it.
    let locks = server.session("BEGIN; LOCK TABLE other, m");
    read_n();
    drop(locks);

    let mut create_and_drop = String::from("BEGIN; ");
    for number in 0..40 {
        create_and_drop += &format!("CREATE TABLE t{number} (id int PRIMARY KEY, a int, b int); ");
    }
    create_and_drop += "COMMIT; ";
    for number in (0..40).rev() {
        create_and_drop += &format!("DROP TABLE t{number}; ");
    }
    let mut owner = server.session("SET client_min_messages = error");
    std::thread::scope(|scope| {
        let reader = scope.spawn(|| {
            for _ in 0..40 {
                read_n();
            }
        });
        while !reader.is_finished() {
            owner.run(&create_and_drop);
        }
    });
}

/// The pooler's one session has a time zone and a date style that would garble a DateTime. pleach
/// must neither depend on them nor change them for the next client.
#[test]
fn a_source_works_through_a_pooler_and_leaves_nothing_in_its_sessions() {
    let what = "the test of a pooled source";
    let settings = "fsync = off\ntimezone = 'Asia/Tokyo'\ndatestyle = 'German'";
    let Some(server) = Server::start(what, settings) else {
        return;
    };
    let Some(pooler) = server.pooler(what, 1) else {
        return;
    };
    server.sql(
        "postgres",
        "CREATE TABLE n AS
         SELECT id, timestamp '2030-01-02 03:04:05' AS at FROM generate_series(0, 9) id",
    );
    let untouched = pooler.session_state();
    let mut project = Project::alone("node N { key id: Int, at: DateTime }");
    project.read_tables_of("A", &pooler.url);
    let read_thrice = |project: &Project, id: u32| {
        let statement = format!("MATCH (n:N {{id: {id}}}) RETURN n.at");
        for _ in 0..3 {
            assert_eq!(
                project.query("A", &statement),
                json!([["2030-01-02T03:04:05Z"]])
            );
        }
    };

    // The second server gets the session that the first has used.
    for _ in 0..2 {
        project.serve("A");
        std::thread::scope(|scope| {
            let project = &project;
            for id in 0..6 {
                scope.spawn(move || read_thrice(project, id));
            }
        });
        assert_eq!(pooler.session_state(), untouched);
        project.stop("A");
    }
}
