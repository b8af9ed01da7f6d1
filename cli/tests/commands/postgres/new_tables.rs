//! `pleach tables`: its SQL runs, its mapping fits, and the tables keep what the types promise.

use pleach_test_postgres::Server;
use serde_json::json;

use crate::support::{BAD_INPUT, Project, REFUSED, assert_contains, start_postgres};

const LIBRARY: &str = r"enum Binding { HARD, `it's soft` }
    abstract node Item { key id: Int auto, title: String, index title }
    node Book extends Item {
        isbn: String?, unique isbn
        binding: Binding = 'HARD'
        note: String = 'a\\b\'c'
        price: Decimal = 9.90
        weight: Float = 0.5
        tags: List<String> = ['a,b', 'NULL']
        bindings: List<Binding>?
        day: Date = date('2020-02-29')
        at: DateTime = datetime('2020-02-29T10:00:00Z')
        isNew: Bool = true
        derived shout: String = toUpper(self.title)
    }
    node Disc extends Item {}
    node Author { key id: Int auto }
    edge wrote: Author [0..1] -> Item { share: Int = 100 }
    edge sequel: Book [0..1] -> Book [0..1] on delete cascade
    edge favourite: Author -> Book [1]";

/// Makes the tables of `A`, and has it read them.
fn move_into_tables(project: &Project, server: &Server) {
    server.sql("postgres", &project.ok("tables A"));
    let section = project.ok("tables A --mapping");
    assert_contains(&section, "source = \"env:DATABASE_URL\"\nwritable = true\n");
    project.write(
        "pleach.toml",
        section.replace("env:DATABASE_URL", &server.url("postgres")),
    );
}

/// The SQLSTATE with which some statements fail, or else `ok`. They change nothing.
fn outcome(server: &Server, statements: &str) -> String {
    let script = format!(
        "SET search_path = \"A\";\n\\set ON_ERROR_STOP off\n\\set LAST_ERROR_SQLSTATE ok\n\
         BEGIN; DO $$ BEGIN {statements}; SET CONSTRAINTS ALL IMMEDIATE; END $$; ROLLBACK;\n\
         \\echo :LAST_ERROR_SQLSTATE"
    );
    server.sql("postgres", &script)
}

#[test]
fn the_tables_hold_the_types_with_their_defaults_keys_and_indexes() {
    let Some(server) = start_postgres("tables for a specification") else {
        return;
    };
    let project = Project::alone(LIBRARY);
    assert_eq!(
        project.run("tables A").err,
        "The tables do not check that `Item.id` is unique across its subtypes.\n\
         The tables do not check all of the cardinality [1] of `favourite`.\n\
         The tables do not check that the ends of `wrote` exist, since one has several tables.\n"
    );
    move_into_tables(&project, &server);
    server.sql(
        "postgres",
        r#"SET search_path = "A";
           INSERT INTO "Book" (title, isbn) VALUES ('Emma', 'x'), ('Persuasion', NULL);
           INSERT INTO "Disc" (title) VALUES ('Kind of Blue');
           INSERT INTO "Author" DEFAULT VALUES;
           INSERT INTO wrote (_from, _to) SELECT a._id, d._id FROM "Author" a, "Disc" d;
           INSERT INTO sequel (_from, _to) SELECT min(_id), max(_id) FROM "Book""#,
    );

    // A graph gives the same book.
    let book = "MATCH (b:Book {id: 1}) RETURN properties(b), b.shout";
    let graph = Project::alone(LIBRARY);
    graph.execute("A", "CREATE (:Book {title: 'Emma', isbn: 'x'})");
    assert_eq!(project.query("A", book), graph.query("A", book));
    assert_eq!(
        project.query(
            "A",
            "MATCH (a)-[w:wrote]->(i) RETURN a.id, w.share, type(i), i.id, id(i)"
        ),
        json!([[1, 100, "Disc", 3, "A:000000:1073741826"]])
    );

    let second_sequel = "INSERT INTO sequel (_from, _to) SELECT _from, _from FROM sequel";
    for (statements, state) in [
        (r#"INSERT INTO "Book" (id, title) VALUES (1, '')"#, "23505"),
        (
            r#"INSERT INTO "Book" (title, isbn) VALUES ('', 'x')"#,
            "23505",
        ),
        (r#"INSERT INTO "Disc" DEFAULT VALUES"#, "23502"),
        ("INSERT INTO favourite (_from, _to) VALUES (1, 1)", "23503"),
        (second_sequel, "23505"),
        (
            &format!("{second_sequel}; DELETE FROM sequel WHERE _from <> _to"),
            "ok",
        ),
        (
            r#"DELETE FROM "Book" WHERE id = 2; ASSERT NOT EXISTS (TABLE sequel)"#,
            "ok",
        ),
    ] {
        assert_eq!(outcome(&server, statements), state, "{statements}");
    }
    let indexes = "SELECT string_agg(indexname, ' ' ORDER BY indexname) FROM pg_indexes
        WHERE tablename IN ('Disc', 'wrote')";
    assert_eq!(
        server.sql("postgres", indexes),
        "Disc_id_idx Disc_pkey Disc_title_idx wrote__from_idx wrote__to_key wrote_pkey"
    );
}

#[test]
fn a_graph_moves_into_tables_and_its_peers_keep_their_edges() {
    let Some(server) = Server::start("a move", "fsync = off\nlog_statement = all") else {
        return;
    };
    let mut project = Project::trade();
    let questions = ["call Shop WishList c=1", "call Shop AdvertiseAuthor c=1"];
    let answers = questions.map(|it| project.rows(it));
    let books = "MATCH (a)-[e:hasWritten]->(b) RETURN a, id(e), b ORDER BY b.id";
    let graph = project.query("Publisher", books);
    assert_ne!(answers[0], json!([]));

    project.ok("export Publisher out");
    server.sql("postgres", &project.ok("tables Publisher"));
    let section = project.ok("tables Publisher --mapping");
    let (_, tables) = section.split_once("[app.Publisher.tables]").unwrap();
    project.read_tables_of("Publisher", &server.url("postgres"));
    project.configure("Publisher", "writable = true");
    project.append("pleach.toml", &format!("\n[app.Publisher.tables]{tables}"));
    // The shop meets the tables while they are still empty.
    project.serve("Publisher");
    project.serve("Shop");
    project.run("sweep Shop");

    let exported = project.read("out/Book.csv");
    project.append("out/Book.csv", "99,Late,0,\n");
    project.fails(
        "import Publisher out",
        BAD_INPUT,
        "has changed since its export",
    );
    project.write("out/Book.csv", exported);
    project.ok("import Publisher out");
    assert_contains(&server.log(), r#"COPY "Publisher"."Book""#);

    project.ok("sweep Shop");
    assert_eq!(project.query("Publisher", books), graph);
    assert_eq!(questions.map(|it| project.rows(it)), answers);
    project.ok("call Shop BuyWish c=1");
}

#[test]
fn an_import_leaves_the_sequences_ahead_of_its_keys() {
    let Some(server) = start_postgres("an import into tables") else {
        return;
    };
    let project = Project::alone(LIBRARY);
    project.execute(
        "A",
        r#"CREATE (a:Author)-[:favourite]->(b:Book {title: '', note: '"\\."', isbn: null}),
            (a)-[:wrote]->(:Disc {title: 'a,\nb'}),
            (b)-[:sequel]->(:Book {title: '\\.', tags: []})"#,
    );
    let all = "MATCH (x)-[e]->(y) RETURN properties(x), type(e) AS t, properties(y) ORDER BY t";
    let graph = project.query("A", all);
    project.ok("export A out");
    move_into_tables(&project, &server);

    project.fails(
        "import A out/Author.csv",
        REFUSED,
        "0 outgoing `favourite` edges",
    );
    project.ok("import A out");
    assert_eq!(project.query("A", all), graph);
    assert_eq!(
        project.query("A", "CREATE (d:Disc {title: ''}) RETURN d.id"),
        json!([[4]])
    );
}

#[test]
fn names_that_collide_or_are_too_long_get_others() {
    let Some(server) = start_postgres("tables with awkward names") else {
        return;
    };
    let long = "é".repeat(40);
    let project = Project::alone(&format!(
        "enum text {{ {long}a, {long}b }}
         enum date {{ x }}
         node {long}1 {{ {long}1: Int = 1, {long}2: Int = 2, _id: Int = 3, xmin: Int = 4 }}
         node {long}2 {{ kind: text = '{long}b', kinds: List<text>?, day: date = 'x' }}
         node ids {{ key id: Int auto }}
         node ids_pkey {{}}
         node ids_id_seq {{}}
         node pg_class {{}}
         edge `a\"; --`: {long}1 -> {long}2 {{ _from: String = 'own' }}"
    ));
    move_into_tables(&project, &server);
    let cut = "é".repeat(31);
    server.sql(
        "postgres",
        &format!(
            r#"SET search_path = "A";
               INSERT INTO "{cut}" DEFAULT VALUES; INSERT INTO "{cut}2" DEFAULT VALUES;
               INSERT INTO "a""; --" (_from2, _to) SELECT a._id2, b._id FROM "{cut}" a, "{cut}2" b"#
        ),
    );

    let statement = format!(
        "MATCH (a)-[e]->(b) RETURN a.{long}1, a.{long}2, a._id, a.xmin, e._from, b.kind, b.day"
    );
    assert_eq!(
        project.query("A", &statement),
        json!([[1, 2, 3, 4, "own", format!("{long}b"), "x"]])
    );
    assert_eq!(
        outcome(
            &server,
            &format!(r#"UPDATE "{cut}2" SET kinds = '{{odd}}'"#)
        ),
        "23514"
    );
}

#[test]
fn what_tables_cannot_hold_is_refused_by_name() {
    let project = Project::alone(
        "node N { grid: List<List<Int>> }
         edge e: N -> N
         edge doubts: N -> e
         forbid Few { MATCH (:N)-[:e]->(:N) }",
    );
    for obstacle in [
        "`Few` is a constraint",
        "`N.grid` is a list of lists",
        "`doubts` is an edge to the edge type `e`",
    ] {
        project.fails("tables A", BAD_INPUT, obstacle);
    }
    let trade = Project::example("trade");
    trade.fails(
        "tables Shop --mapping",
        BAD_INPUT,
        "`wishes` is an edge to the application Publisher",
    );
}
