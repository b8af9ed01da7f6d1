//! Existing tables, mapped to a graph, give the answers of that graph.

use serde_json::json;

use super::fixture::is_all_in_sql;
use super::inferring::inferred_project;
use super::sources::LIBRARY;
use crate::support::{BAD_INPUT, Project, REFUSED, assert_contains, outside_data, start_postgres};

/// Extreme values and nulls of every type. `e` has parallel edges, a cycle and a loop. Both `e` and
/// the column `up` also lead to null, and to a row that does not exist.
const AWKWARD_TABLES: &str = r#"
    CREATE TABLE n (
        id int PRIMARY KEY, big int8, s text, f float8, d numeric, day date, at timestamptz,
        tags text[], b bool
    );
    INSERT INTO n VALUES
        (1, 9223372036854775807, 'a', 0.5, 1.10, '2020-02-29', '2020-01-01 10:00:00.5+02',
            '{x,"y,z"}', true),
        (2, 0, 'B', -1e300, -3, NULL, NULL, '{}', false),
        (3, -7, 'é''%', NULL, NULL, '1999-12-31', NULL, NULL, NULL);
    INSERT INTO n (id) VALUES (4);
    ALTER TABLE n ADD up int;
    UPDATE n SET up = (ARRAY[2, 2, 99, NULL])[id];
    CREATE TABLE e (a int, b int);
    INSERT INTO e VALUES (1, 2), (1, 2), (2, 3), (3, 1), (3, 3), (4, NULL), (4, 99)"#;
const AWKWARD_SPECIFICATION: &str = "application N
    node N {
        key id: Int, big: Int?, s: String?, f: Float?, d: Decimal?, day: Date?, at: DateTime?,
        tags: List<String>?, b: Bool?
    }
    edge e: N -> N
    edge up: N -> N";

/// Statements that PostgreSQL runs from start to end.
const ALL_IN_SQL: [&str; 14] = [
    "MATCH (n:N) RETURN n.big, n.s, n.f, n.d, n.day, n.at, n.tags, n.b ORDER BY n.id",
    "MATCH (n:N) RETURN n.s ORDER BY n.s DESC SKIP 1 LIMIT 2",
    "MATCH (n:N) WHERE n.s < 'a' OR n.s CONTAINS '%' RETURN count(n), min(n.s), max(n.s), sum(n.d)",
    "MATCH (n:N) RETURN (0 - n.id) / 2, (0 - n.id) % 2, n.id * 2147483647 ORDER BY n.id",
    "MATCH (n:N) WHERE NOT (n)-[:e]->() RETURN n.id",
    "MATCH (a:N {id: 1})-[x:e]->(b)<-[y:e]-(a) RETURN count(*)",
    "MATCH (a:N {id: 1})-[:e]->+(b) RETURN b.id, count(*) ORDER BY b.id",
    "MATCH (a:N {id: 2})-[:e]->*(b) RETURN DISTINCT b.id AS id ORDER BY id",
    "MATCH (n:N) OPTIONAL MATCH (n)-[:e]->(m) RETURN n.id, count(m) ORDER BY n.id",
    "MATCH (a)-[:up]->(b)-[:up]->(c) RETURN a.id, b.id, c.id ORDER BY a.id",
    "MATCH (a:N) WHERE NOT (a)-[:up]->() RETURN a.id ORDER BY a.id",
    "MATCH (a:N) OPTIONAL MATCH (a)-[u:up]->(b) RETURN a.id, count(u), min(b.id) ORDER BY a.id",
    "MATCH (a)-[:up]-(b) RETURN a.id, b.id ORDER BY a.id, b.id",
    "MATCH (a:N {id: 1})-[:up]->+(b) RETURN b.id, count(*) ORDER BY b.id",
];
/// Statements of which the engine runs a part.
const PARTLY_IN_THE_ENGINE: [&str; 6] = [
    "MATCH (n:N) RETURN n.big + 1 ORDER BY n.id",
    "MATCH (n:N) RETURN 1 / n.big ORDER BY n.id",
    "MATCH (n:N) WHERE n.big <> 0 RETURN 14 / n.big ORDER BY n.id",
    "MATCH (n:N) RETURN sum(n.big), avg(n.d)",
    "MATCH (n:N) RETURN toUpper(n.s), n.d / 3, n.f * 2, size(n.tags) ORDER BY n.id",
    "MATCH p = ANY SHORTEST (a:N {id: 1})-[:e]->+(b:N {id: 3}) RETURN length(p)",
];

/// `T` reads the tables, and `E` stores a copy of their graph. The database has a collation that
/// orders text differently from pleach.
#[test]
fn tables_answer_and_fail_as_the_engine_does() {
    let Some(server) = start_postgres("the comparison with tables") else {
        return;
    };
    server.sql(
        "postgres",
        "CREATE DATABASE icu TEMPLATE template0 LOCALE_PROVIDER icu ICU_LOCALE 'en'",
    );
    server.sql("icu", AWKWARD_TABLES);
    let project = Project::empty();
    project.write("n.pleach", AWKWARD_SPECIFICATION);
    project.write(
        "pleach.toml",
        "[app.E]
         spec = 'n.pleach'
         [app.T]
         spec = 'n.pleach'
         tables.e = { from = 'a', to = 'b' }
         tables.up = { table = 'n', from = 'id', to = 'up' }",
    );
    project.read_tables_of("T", &server.url("icu"));

    // A row that leads nowhere is no edge.
    project.ok("export T copy");
    project.ok("import E copy");
    let counts = project.query("E", "RETURN COUNT { (:N) }, COUNT { ()-[:e]->() }");
    assert_eq!(counts, json!([[4, 5]]));

    for statement in ALL_IN_SQL {
        assert_same_outcome(&project, statement);
        let explained = project.ok(&["explain", "T", statement]);
        assert!(is_all_in_sql(&explained), "{explained}");
        assert_eq!(explained.matches("SQL at").count(), 1, "{explained}");
    }
    for statement in PARTLY_IN_THE_ENGINE {
        assert_same_outcome(&project, statement);
    }
    assert!(!is_all_in_sql(&project.ok(&[
        "explain",
        "T",
        PARTLY_IN_THE_ENGINE[0]
    ])));
}

fn assert_same_outcome(project: &Project, statement: &str) {
    let stored = project.run(&["query", "E", statement, "--format", "csv"]);
    let tables = project.run(&["query", "T", statement, "--format", "csv"]);
    assert_eq!(tables.status, stored.status, "{statement}: {}", tables.err);
    assert_eq!(tables.out, stored.out, "{statement}: {}", tables.err);

    // A statement with a typo would also fail alike at both.
    let fails_in_arithmetic = stored.err.contains("does not fit") || stored.err.contains("by zero");
    assert!(
        stored.status == 0 || fails_in_arithmetic,
        "{statement}: {}",
        stored.err
    );
}

/// The music example, with a Catalogue that reads its artists, albums and tracks from tables.
fn music_on_tables(url: &str) -> Project {
    let project = Project::example("music");
    let mut catalogue = String::new();
    for line in project.read("catalogue.pleach").lines() {
        let has_no_table = ["Genre", "MediaType", "Playlist"]
            .iter()
            .any(|it| line.contains(it));
        if !has_no_table {
            catalogue += &format!("{line}\n");
        }
    }
    project.write("catalogue.pleach", catalogue);
    let unmapped = ", Composer: String?, Milliseconds: Int, Bytes: Int, UnitPrice: Decimal";
    project.edit("catalogue.pleach", unmapped, "");
    project.edit("sales.pleach", "Track on delete restrict", "Track");

    project.configure(
        "Catalogue",
        "tables.byArtist = { table = 'album', from = 'AlbumId', to = 'ArtistId' }
         tables.onAlbum = { table = 'track', from = 'TrackId', to = 'AlbumId' }",
    );
    project.read_tables_of("Catalogue", url);
    project
}

/// On real data, a peer cannot tell a source from an application that stores its graph.
#[test]
fn chinooks_catalogue_in_tables_and_its_sales_in_pleach_give_the_revenue() {
    let Some(data) = outside_data("books/chinook") else {
        return;
    };
    let Some(server) = start_postgres("Chinook in tables") else {
        return;
    };
    let artist = "ArtistId int PRIMARY KEY, Name text";
    let album = "AlbumId int PRIMARY KEY, Title text, ArtistId int";
    let track = "TrackId int PRIMARY KEY, Name text, AlbumId int, \
        m int, g int, c text, ms int, b int, p numeric";
    for (table, columns) in [("Artist", artist), ("Album", album), ("Track", track)] {
        let file = data.join(format!("{table}.csv"));
        let load = format!("\\copy {table} FROM '{}' CSV HEADER", file.display());
        server.sql(
            "postgres",
            &format!("CREATE TABLE {table} ({columns});\n{load}\n"),
        );
    }
    let mixed = music_on_tables(&server.url("postgres"));
    mixed.import_music(&data, &["People", "Sales"]);
    let stored = Project::example("music");
    stored.import_music(&data, &["Catalogue", "People", "Sales"]);

    let figures = mixed.rows("call Sales Figures");
    let revenue = mixed.rows("call Sales Revenue");

    assert_eq!(figures, json!([[3503, 412, "2328.60", "2328.60", 71]]));
    assert_eq!(revenue[0], json!(["Iron Maiden", "138.60"]));
    assert_eq!(revenue, stored.rows("call Sales Revenue"));
}

/// That includes names that need quoting, a table that joins two others, and one without a key.
#[test]
fn an_inferred_specification_and_mapping_work_as_they_are() {
    let Some(server) = start_postgres("the inference from tables") else {
        return;
    };
    server.sql("postgres", LIBRARY);
    server.sql(
        "postgres",
        r#"CREATE TABLE "odd ""tag`" (name text PRIMARY KEY, "match" uuid, doc jsonb);
           INSERT INTO "odd ""tag`" VALUES ('x', NULL, '{}');
           CREATE TABLE tagged (
               book_id int REFERENCES book, tag text REFERENCES "odd ""tag`", weight real
           );
           INSERT INTO tagged VALUES (7, 'x', 0.5), (7, 'x', 1);
           CREATE TABLE loose (a int)"#,
    );

    let project = inferred_project(&server.url("postgres"), "Library", &[]);

    assert_contains(
        &project.read("library.pleach"),
        "\"loose\" has no primary key",
    );
    let tags = "MATCH (a:author)<-[:book_author]-(b)-[t:tagged]->(x)
        RETURN a.name, x.name, x.doc, sum(t.weight)";
    assert_eq!(
        project.query("Library", tags),
        json!([["Author 7", "x", "{}", 1.5]])
    );

    // A mistake in a later edit shows at the start, and not when the column is first read.
    project.edit("library.pleach", "book_title", "book_titel");
    project.query_fails(
        "Library",
        "RETURN 1",
        BAD_INPUT,
        "did you mean `book_title`?",
    );
}

/// The post spells each of its foreign keys differently from the row that it names, and has a day
/// that is no Date. `heir` gives `base` a second row with the same key.
const AWKWARD_KEYS: &str = "CREATE EXTENSION citext;
    CREATE TABLE mail (k citext PRIMARY KEY);
    CREATE TABLE amount (k numeric PRIMARY KEY);
    CREATE TABLE code (k char(4) PRIMARY KEY);
    CREATE TABLE guid (k uuid PRIMARY KEY);
    CREATE TABLE post (
        id int PRIMARY KEY, m citext REFERENCES mail, a numeric REFERENCES amount,
        c varchar(4) REFERENCES code, day date
    );
    INSERT INTO mail VALUES ('ann');
    INSERT INTO amount VALUES (1.0);
    INSERT INTO code VALUES ('ab');
    INSERT INTO post VALUES (1, 'Ann', 1.00, 'ab ', 'infinity');
    INSERT INTO guid SELECT md5(n::text)::uuid FROM generate_series(1, 9) n;

    CREATE TABLE base (id int PRIMARY KEY, v text);
    CREATE TABLE heir () INHERITS (base);
    INSERT INTO base VALUES (1, 'a');
    INSERT INTO heir VALUES (1, 'b')";

/// Every foreign key that PostgreSQL accepts is an edge. A row that is no node is an error.
#[test]
fn keys_compare_as_the_database_does_and_bad_rows_are_named() {
    let Some(server) = start_postgres("the test of awkward keys") else {
        return;
    };
    server.sql("postgres", AWKWARD_KEYS);
    let project = inferred_project(&server.url("postgres"), "P", &[]);

    let ends = "MATCH (m:mail)<--(p:post)-->(a:amount), (p)-->(c:code) RETURN m.k, a.k, c.k";
    assert_eq!(project.query("P", ends), json!([["ann", "1.0", "ab"]]));

    // In a statement these keys are Strings, so `ANN` is not `ann`, and `x` is no error.
    let md5_of_1 = "c4ca4238-a0b9-2382-0dcc-509a6f75849b";
    let counts = format!(
        "RETURN COUNT {{ (:mail {{k: 'ANN'}}) }},
                COUNT {{ (:code {{k: 'ab'}}) }},
                COUNT {{ (:guid {{k: '{md5_of_1}'}}) }},
                COUNT {{ (g:guid) WHERE g.k IN ['{md5_of_1}', 'x'] }},
                COUNT {{ (g:guid) WHERE NOT g.k = 'x' }}"
    );
    assert_eq!(project.query("P", &counts), json!([[0, 1, 1, 1, 9]]));
    // The lookup is by UUID, and so can use the key's index.
    let plan = project.ok(&["explain", "P", "MATCH (g:guid {k: 'x'}) RETURN g"]);
    assert_contains(&plan, "::uuid");

    for (statement, message) in [
        ("MATCH (p:post) RETURN p", "`day` of post '1' does not fit"),
        (
            "MATCH (p:post) RETURN p.day",
            "`post.day` in the row '1' does not fit",
        ),
        (
            "MATCH (b:base) RETURN b",
            "several rows of base have the key '1'",
        ),
    ] {
        project.query_fails("P", statement, REFUSED, message);
    }
}
