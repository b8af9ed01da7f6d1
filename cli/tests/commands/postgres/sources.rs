//! Existing tables as an application.

use pleach_test_postgres::Server;
use serde_json::{Value as Json, json};

use crate::support::{Project, eventually, outside_data};

const TABLES: &str = "CREATE TABLE author (id int PRIMARY KEY, name text NOT NULL);
    CREATE TABLE book (id int PRIMARY KEY, book_title text NOT NULL, sellings int NOT NULL, print_cost numeric, author_id int REFERENCES author);
    INSERT INTO author SELECT n, 'Author ' || n FROM generate_series(0, 99) n;
    INSERT INTO book SELECT n, 'Book ' || n, n % 200, NULL, n % 100 FROM generate_series(1, 20000) n;
    ANALYZE";
const MAPPING: &str = "[app.Publisher.tables]
    Book = { table = 'book', columns = { title = 'book_title' } }
    hasWritten = { table = 'book', from = 'author_id', to = 'id' }";

/// The starter project, with the publisher's books in tables, and without what writes to them.
fn trade(server: &Server) -> Project {
    let project = Project::example("trade");
    server.sql("postgres", TABLES);
    project.edit(
        "pleach.toml",
        "[app.Publisher]",
        &format!("[app.Publisher]\nsource = '{}'", server.url("postgres")),
    );
    project.write("pleach.toml", project.read("pleach.toml") + MAPPING);
    project.fails(&["check"], 2, "it cannot grant a write");
    project.edit(
        "publisher.pleach",
        "export to Shop { set Book.sellings }",
        "",
    );
    project.write(
        "shop.pleach",
        project
            .read("shop.pleach")
            .split("// Changes both")
            .next()
            .unwrap(),
    );
    project.fails(
        &["check"],
        2,
        "`on delete restrict` cannot hold at Publisher",
    );
    project.edit("shop.pleach", " on delete restrict", "");
    project
}

fn wish(project: &Project, customer: u32, books: u32) {
    let create = format!(
        "CREATE (c:Customer {{id: {customer}, name: ''}}) WITH c MATCH (b:Book) WHERE b.id <= {books} CREATE (c)-[:wishes]->(b)"
    );
    project.ok(&["query", "Shop", &create]);
}

#[test]
fn a_wish_list_takes_one_round_trip_and_one_select() {
    let Some(server) = Server::start(
        "the wish list against tables",
        "fsync = off\nlog_statement = all",
    ) else {
        return;
    };
    let mut project = trade(&server);
    ["Publisher", "Shop"]
        .into_iter()
        .for_each(|app| project.serve(app));
    for wishes in [10, 10_000] {
        wish(&project, wishes, wishes);
        let selects = || {
            server.log().matches("FROM unnest(").count()
                + server.log().matches(": SELECT (r").count()
        };
        let before = selects();
        let answer: Json = serde_json::from_str(&project.ok(&[
            "call",
            "Shop",
            "WishList",
            &format!("c={wishes}"),
            "--format",
            "json",
        ]))
        .unwrap();
        assert_eq!(answer["rows"].as_array().unwrap().len(), wishes as usize);
        assert_eq!(answer["rows"][1], json!(["Book 10", "Author 10"]));
        assert_eq!(
            (&answer["stats"]["round_trips"], selects() - before),
            (&json!(1), 1)
        );
    }
    let plan = project.ok(&["explain", "Shop", "WishList"]);
    assert!(
        plan.contains("FROM \"public\".\"book\"")
            && plan.contains("snapshot")
            && !plan.contains("print_cost"),
        "{plan}"
    );
    project.fails(
        &["query", "Publisher", "CREATE (:Author {id: 500, name: ''})"],
        3,
        "read-only",
    );
    project.fails(&["backup", "b", "Publisher"], 2, "existing tables");
}

#[test]
fn edges_to_a_deleted_row_match_nothing_until_a_sweep_or_a_reused_key() {
    let Some(server) = Server::start("the test of deleted rows", "") else {
        return;
    };
    let mut project = trade(&server);
    ["Publisher", "Shop"]
        .into_iter()
        .for_each(|app| project.serve(app));
    wish(&project, 1, 3);
    let titles = || {
        project.query(
            "Shop",
            "MATCH (:Customer)-[:wishes]->(b) WITH b.title AS t ORDER BY t RETURN collect(t)",
        )
    };
    server.sql("postgres", "DELETE FROM book WHERE id < 3");
    assert_eq!(titles(), json!([[["Book 3"]]]));
    for column in ["b.id", "b {.id}.id", "count(*) * 3"] {
        assert_eq!(
            project.query(
                "Shop",
                &format!("MATCH (:Customer)-[:wishes]->(b) RETURN {column}")
            ),
            json!([[3]])
        );
    }
    server.sql("postgres", "INSERT INTO book VALUES (1, 'Another', 0)");
    project.ok(&["sweep", "Shop"]);
    server.sql("postgres", "INSERT INTO book VALUES (2, 'Too late', 0)");
    assert_eq!(titles(), json!([[["Another", "Book 3"]]]));
    server.crash();
    project.fails(
        &["call", "Shop", "WishList", "c=1"],
        4,
        "at Publisher, PostgreSQL cannot be reached",
    );
    server.resume();
    assert_eq!(titles(), json!([[["Another", "Book 3"]]]));
    server.sql("postgres", "ALTER TABLE book RENAME book_title TO heading");
    project.fails(
        &["call", "Shop", "WishList", "c=1"],
        3,
        "the tables of Publisher are not as they are mapped",
    );
    project.fails(
        &["query", "Publisher", "MATCH (b:Book) RETURN b.title"],
        3,
        "book_title",
    );
}

#[test]
fn a_peer_is_told_the_value_at_fault_only_where_it_may_read_it() {
    let Some(server) = Server::start("the test of errors at tables", "fsync = off") else {
        return;
    };
    let project = trade(&server);
    let parse = "MATCH (b:Book {id: 7}) WHERE date(b.title).year = 1 RETURN b.id";
    project.fails(&["query", "Shop", parse], 3, "'Book 7'");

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
    project.fails(
        &["query", "Publisher", "MATCH (b:Book {id: 7}) RETURN b"],
        3,
        "NaN",
    );
    let told = project
        .run(&["query", "Shop", "MATCH (b:Book {id: 7}) RETURN b.isDear, b"])
        .err;
    assert!(
        !told.contains("NaN") && !told.contains("printCost"),
        "{told}"
    );
}

#[test]
fn rows_from_the_tables_count_against_the_budget() {
    let Some(server) = Server::start("the test of memory at tables", "fsync = off") else {
        return;
    };
    let project = trade(&server);
    server.sql("postgres", "UPDATE book SET book_title = repeat('x', 2000)");
    project.edit(
        "pleach.toml",
        "[app.Publisher]",
        "[app.Publisher]\nmemory_mb = 32",
    );
    project.fails(
        &["query", "Publisher", "MATCH (b:Book) RETURN b.title"],
        3,
        "memory_mb",
    );
    assert_eq!(
        project.query("Publisher", "MATCH (b:Book {id: 1}) RETURN size(b.title)"),
        json!([[2000]])
    );
}

#[test]
fn a_deadline_ends_the_statement() {
    let Some(server) = Server::start("the test of deadlines at tables", "fsync = off") else {
        return;
    };
    let mut project = trade(&server);
    ["Publisher", "Shop"]
        .into_iter()
        .for_each(|app| project.serve(app));
    let endless = "MATCH (a:Book), (b:Book), (c:Book) WHERE a.sellings + b.sellings > c.sellings RETURN count(*)";
    project.fails(&["query", "Shop", endless, "--timeout", "1"], 4, "");
    eventually(|| {
        server.sql(
            "postgres",
            "SELECT count(*) FROM pg_stat_activity WHERE application_name = 'pleach' AND state <> 'idle'",
        ) == "0"
    });
}

/// The same graph as tables in `T`, and stored in `E`.
#[test]
fn tables_answer_and_fail_as_the_engine_does() {
    let Some(server) = Server::start("the comparison with tables", "fsync = off") else {
        return;
    };
    server.sql(
        "postgres",
        "CREATE DATABASE icu TEMPLATE template0 LOCALE_PROVIDER icu ICU_LOCALE 'en'",
    );
    server.sql(
        "icu",
        "CREATE TABLE n (id int PRIMARY KEY, big int8, s text, f float8, d numeric, day date, at timestamptz, tags text[], b bool);
         INSERT INTO n VALUES (1, 9223372036854775807, 'a', 0.5, 1.10, '2020-02-29', '2020-01-01 10:00:00.5+02', '{x,\"y,z\"}', true),
           (2, 0, 'B', -1e300, -3, NULL, NULL, '{}', false), (3, -7, 'é''%', NULL, NULL, '1999-12-31', NULL, NULL, NULL);
         INSERT INTO n (id) VALUES (4);
         ALTER TABLE n ADD up int; UPDATE n SET up = (ARRAY[2, 2, 99, NULL])[id];
         CREATE TABLE e (a int, b int); INSERT INTO e VALUES (1, 2), (1, 2), (2, 3), (3, 1), (3, 3), (4, NULL), (4, 99)",
    );
    let project = Project::empty();
    project.write("n.pleach", "application N\nnode N { key id: Int, big: Int?, s: String?, f: Float?, d: Decimal?, day: Date?, at: DateTime?, tags: List<String>?, b: Bool? }\nedge e: N -> N\nedge up: N -> N");
    project.write("pleach.toml", format!("[app.E]\nspec = 'n.pleach'\n[app.T]\nspec = 'n.pleach'\nsource = '{}'\ntables.e = {{ from = 'a', to = 'b' }}\ntables.up = {{ table = 'n', from = 'id', to = 'up' }}", server.url("icu")));
    project.ok(&["export", "T", "copy"]);
    project.ok(&["import", "E", "copy"]);
    assert_eq!(
        project.query("E", "RETURN COUNT { (:N) }, COUNT { ()-[:e]->() }"),
        json!([[4, 5]])
    );
    for (statement, is_all_sql) in [
        (
            "MATCH (n:N) RETURN n.big, n.s, n.f, n.d, n.day, n.at, n.tags, n.b ORDER BY n.id",
            true,
        ),
        (
            "MATCH (n:N) RETURN n.s ORDER BY n.s DESC SKIP 1 LIMIT 2",
            true,
        ),
        (
            "MATCH (n:N) WHERE n.s < 'a' OR n.s CONTAINS '%' RETURN count(n), min(n.s), max(n.s), sum(n.d)",
            true,
        ),
        (
            "MATCH (n:N) RETURN (0 - n.id) / 2, (0 - n.id) % 2, n.id * 2147483647 ORDER BY n.id",
            true,
        ),
        ("MATCH (n:N) WHERE NOT (n)-[:e]->() RETURN n.id", true),
        (
            "MATCH (a:N {id: 1})-[x:e]->(b)<-[y:e]-(a) RETURN count(*)",
            true,
        ),
        (
            "MATCH (a:N {id: 1})-[:e]->+(b) RETURN b.id, count(*) ORDER BY b.id",
            true,
        ),
        (
            "MATCH (a:N {id: 2})-[:e]->*(b) RETURN DISTINCT b.id AS id ORDER BY id",
            true,
        ),
        (
            "MATCH (n:N) OPTIONAL MATCH (n)-[:e]->(m) RETURN n.id, count(m) ORDER BY n.id",
            true,
        ),
        (
            "MATCH (a)-[:up]->(b)-[:up]->(c) RETURN a.id, b.id, c.id ORDER BY a.id",
            true,
        ),
        (
            "MATCH (a:N) WHERE NOT (a)-[:up]->() RETURN a.id ORDER BY a.id",
            true,
        ),
        (
            "MATCH (a:N) OPTIONAL MATCH (a)-[u:up]->(b) RETURN a.id, count(u), min(b.id) ORDER BY a.id",
            true,
        ),
        (
            "MATCH (a)-[:up]-(b) RETURN a.id, b.id ORDER BY a.id, b.id",
            true,
        ),
        (
            "MATCH (a:N {id: 1})-[:up]->+(b) RETURN b.id, count(*) ORDER BY b.id",
            true,
        ),
        ("MATCH (n:N) RETURN n.big + 1 ORDER BY n.id", false),
        ("MATCH (n:N) RETURN 1 / n.big ORDER BY n.id", false),
        (
            "MATCH (n:N) WHERE n.big <> 0 RETURN 14 / n.big ORDER BY n.id",
            false,
        ),
        ("MATCH (n:N) RETURN sum(n.big), avg(n.d)", false),
        (
            "MATCH (n:N) RETURN toUpper(n.s), n.d / 3, n.f * 2, size(n.tags) ORDER BY n.id",
            false,
        ),
        (
            "MATCH p = ANY SHORTEST (a:N {id: 1})-[:e]->+(b:N {id: 3}) RETURN length(p)",
            false,
        ),
    ] {
        let [stored, tables] =
            ["E", "T"].map(|app| project.run(&["query", app, statement, "--format", "csv"]));
        assert_eq!(
            (tables.status, tables.out),
            (stored.status, stored.out),
            "{statement}: {}",
            tables.err
        );
        let is_arithmetic = ["does not fit", "by zero"]
            .iter()
            .any(|it| stored.err.contains(it));
        assert!(
            stored.status == 0 || is_arithmetic,
            "{statement}: {}",
            stored.err
        );
        let plan = project.ok(&["explain", "T", statement]);
        assert_eq!(!plan.contains("in the engine"), is_all_sql, "{plan}");
    }
}

#[test]
fn chinooks_catalogue_in_tables_and_its_sales_in_pleach_give_the_revenue() {
    let Some(data) = outside_data("books/chinook") else {
        return;
    };
    let Some(server) = Server::start("Chinook in tables", "fsync = off") else {
        return;
    };
    let mut script = String::new();
    for (table, columns) in [
        ("Artist", "ArtistId int PRIMARY KEY, Name text"),
        ("Album", "AlbumId int PRIMARY KEY, Title text, ArtistId int"),
        (
            "Track",
            "TrackId int PRIMARY KEY, Name text, AlbumId int, m int, g int, c text, ms int, b int, p numeric",
        ),
    ] {
        script += &format!(
            "CREATE TABLE {table} ({columns});\n\\copy {table} FROM '{}/{table}.csv' CSV HEADER\n",
            data.display()
        );
    }
    server.sql("postgres", &script);
    let project = Project::example("music");
    let is_kept = |line: &&str| {
        !["Genre", "MediaType", "Playlist"]
            .iter()
            .any(|it| line.contains(it))
    };
    project.write(
        "catalogue.pleach",
        project
            .read("catalogue.pleach")
            .lines()
            .filter(is_kept)
            .collect::<Vec<_>>()
            .join("\n"),
    );
    project.edit(
        "catalogue.pleach",
        ", Composer: String?, Milliseconds: Int, Bytes: Int, UnitPrice: Decimal",
        "",
    );
    project.edit("sales.pleach", "Track on delete restrict", "Track");
    let source = format!(
        "[app.Catalogue]\nsource = '{}'
         tables.byArtist = {{ table = 'album', from = 'AlbumId', to = 'ArtistId' }}
         tables.onAlbum = {{ table = 'track', from = 'TrackId', to = 'AlbumId' }}",
        server.url("postgres")
    );
    project.edit("pleach.toml", "[app.Catalogue]", &source);
    project.import_music(&data, &["People", "Sales"]);
    let stored = Project::example("music");
    stored.import_music(&data, &["Catalogue", "People", "Sales"]);
    assert_eq!(
        project.rows(&["call", "Sales", "Figures"]),
        json!([[3503, 412, "2328.60", "2328.60", 71]])
    );
    let revenue = project.rows(&["call", "Sales", "Revenue"]);
    assert_eq!(
        (&revenue[0], &revenue),
        (
            &json!(["Iron Maiden", "138.60"]),
            &stored.rows(&["call", "Sales", "Revenue"])
        )
    );
}

#[test]
fn an_inferred_specification_and_mapping_work_as_they_are() {
    let Some(server) = Server::start("the inference from tables", "fsync = off") else {
        return;
    };
    server.sql("postgres", TABLES);
    server.sql(
        "postgres",
        r#"CREATE TABLE "odd ""tag`" (name text PRIMARY KEY, "match" uuid, doc jsonb); INSERT INTO "odd ""tag`" VALUES ('x', NULL, '{}');
           CREATE TABLE tagged (book_id int REFERENCES book, tag text REFERENCES "odd ""tag`", weight real);
           INSERT INTO tagged VALUES (7, 'x', 0.5), (7, 'x', 1); CREATE TABLE loose (a int)"#,
    );
    let (project, url) = (Project::empty(), server.url("postgres"));
    project.write(
        "library.pleach",
        project.ok(&["infer", &url, "--name", "Library"]),
    );
    project.write(
        "pleach.toml",
        project.ok(&["infer", &url, "--name", "Library", "--mapping"]),
    );
    assert!(
        project
            .read("library.pleach")
            .contains("\"loose\" has no primary key")
    );
    let statement = "MATCH (a:author)<-[:book_author]-(b)-[t:tagged]->(x) RETURN a.name, x.name, x.doc, sum(t.weight)";
    assert_eq!(
        project.query("Library", statement),
        json!([["Author 7", "x", "{}", 1.5]])
    );
    project.edit("library.pleach", "book_title", "book_titel");
    project.fails(
        &["query", "Library", "RETURN 1"],
        2,
        "did you mean `book_title`?",
    );
}

#[test]
fn keys_compare_as_the_database_does_and_bad_rows_are_named() {
    let Some(server) = Server::start("the test of awkward keys", "fsync = off") else {
        return;
    };
    server.sql(
        "postgres",
        "CREATE EXTENSION citext;
         CREATE TABLE mail (k citext PRIMARY KEY); CREATE TABLE amount (k numeric PRIMARY KEY);
         CREATE TABLE code (k char(4) PRIMARY KEY); CREATE TABLE guid (k uuid PRIMARY KEY);
         CREATE TABLE post (id int PRIMARY KEY, m citext REFERENCES mail, a numeric REFERENCES amount, c varchar(4) REFERENCES code, day date);
         INSERT INTO mail VALUES ('ann'); INSERT INTO amount VALUES (1.0); INSERT INTO code VALUES ('ab');
         INSERT INTO post VALUES (1, 'Ann', 1.00, 'ab ', 'infinity'); INSERT INTO guid SELECT md5(n::text)::uuid FROM generate_series(1, 9) n;
         CREATE TABLE base (id int PRIMARY KEY, v text); CREATE TABLE heir () INHERITS (base);
         INSERT INTO base VALUES (1, 'a'); INSERT INTO heir VALUES (1, 'b')",
    );
    let (project, url) = (Project::empty(), server.url("postgres"));
    project.write("p.pleach", project.ok(&["infer", &url, "--name", "P"]));
    project.write(
        "pleach.toml",
        project.ok(&["infer", &url, "--name", "P", "--mapping"]),
    );
    let ends = "MATCH (m:mail)<--(p:post)-->(a:amount), (p)-->(c:code) RETURN m.k, a.k, c.k";
    assert_eq!(project.query("P", ends), json!([["ann", "1.0", "ab"]]));
    let one = "c4ca4238-a0b9-2382-0dcc-509a6f75849b";
    let counts = format!(
        "RETURN COUNT {{ (:mail {{k: 'ANN'}}) }}, COUNT {{ (:code {{k: 'ab'}}) }}, COUNT {{ (:guid {{k: '{one}'}}) }},
         COUNT {{ (g:guid) WHERE g.k IN ['{one}', 'x'] }}, COUNT {{ (g:guid) WHERE NOT g.k = 'x' }}"
    );
    assert_eq!(project.query("P", &counts), json!([[0, 1, 1, 1, 9]]));
    assert!(
        project
            .ok(&["explain", "P", "MATCH (g:guid {k: 'x'}) RETURN g"])
            .contains("::uuid")
    );
    project.fails(
        &["query", "P", "MATCH (p:post) RETURN p"],
        3,
        "`day` of post '1' does not fit",
    );
    project.fails(
        &["query", "P", "MATCH (p:post) RETURN p.day"],
        3,
        "`post.day` does not fit",
    );
    project.fails(
        &["query", "P", "MATCH (b:base) RETURN b"],
        3,
        "several rows of base have the key '1'",
    );
}

#[test]
fn tables_that_are_not_mapped_may_be_locked_or_dropped_at_any_time() {
    let Some(server) = Server::start("the test of unrelated tables", "fsync = off") else {
        return;
    };
    server.sql(
        "postgres",
        "CREATE TABLE n AS SELECT 1 AS id; CREATE TABLE m AS SELECT 1 AS id; CREATE TABLE other (id int)",
    );
    let project = Project::alone("node N { key id: Int }\nnode M { key id: Int }");
    project.edit(
        "pleach.toml",
        "[app.A]",
        &format!("[app.A]\nsource = '{}'", server.url("postgres")),
    );
    // Each command reads the catalogue anew.
    let ask = || assert_eq!(project.query("A", "MATCH (n:N) RETURN n.id"), json!([[1]]));

    let locks = server.session("BEGIN; LOCK TABLE other, m");
    ask();
    drop(locks);

    let mut churn = server.session("SET client_min_messages = error");
    let create: String = (0..40)
        .map(|at| format!("CREATE TABLE t{at} (id int PRIMARY KEY, a int, b int); "))
        .collect();
    let remove: String = (0..40)
        .rev()
        .map(|at| format!("DROP TABLE t{at}; "))
        .collect();
    std::thread::scope(|scope| {
        let asking = scope.spawn(|| (0..40).for_each(|_| ask()));
        while !asking.is_finished() {
            churn.run(&format!("BEGIN; {create} COMMIT; {remove}"));
        }
    });
}

#[test]
fn a_source_works_through_a_pooler_and_leaves_nothing_in_its_sessions() {
    let Some(server) = Server::start(
        "the test of a pooled source",
        "fsync = off\ntimezone = 'Asia/Tokyo'\ndatestyle = 'German'",
    ) else {
        return;
    };
    let Some(pooler) = server.pooler("the test of a pooled source", 1) else {
        return;
    };
    server.sql(
        "postgres",
        "CREATE TABLE n AS SELECT id, timestamp '2030-01-02 03:04:05' AS at FROM generate_series(0, 9) id",
    );
    let before = pooler.session_state();
    let mut project = Project::alone("node N { key id: Int, at: DateTime }");
    project.edit(
        "pleach.toml",
        "[app.A]",
        &format!("[app.A]\nsource = '{}'", pooler.url),
    );
    for _ in 0..2 {
        project.serve("A");
        std::thread::scope(|scope| {
            for id in 0..6 {
                let statement = format!("MATCH (n:N {{id: {id}}}) RETURN n.at");
                let project = &project;
                scope.spawn(move || {
                    for _ in 0..3 {
                        assert_eq!(
                            project.query("A", &statement),
                            json!([["2030-01-02T03:04:05Z"]])
                        );
                    }
                });
            }
        });
        assert_eq!(pooler.session_state(), before);
        project.stop("A");
    }
}
