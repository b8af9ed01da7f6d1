//! The tables in PostgreSQL as the first release has written them. The fixture never changes.

use pleach_test_postgres::Server;
use serde_json::json;

use crate::support::{Project, eventually, free_address};

/// Both processes were killed, with their leases held, after B had voted on a third note and before
/// A had decided. B has a checkpoint with every sort of element, and a log with every sort of
/// change.
const TABLES: &str = include_str!("../../../../sim-tests/fixtures/format-1/postgres/tables.sql");
const A: &str = include_str!("../../../../sim-tests/fixtures/format-1/postgres/a.pleach");
const B: &str = include_str!("../../../../sim-tests/fixtures/format-1/postgres/b.pleach");

#[test]
fn tables_of_format_1_open_whole() {
    let Some(server) = Server::start("the test of stored tables", "fsync = off") else {
        return;
    };
    server.sql("postgres", TABLES);
    let mut project = Project::empty();
    let section = |name: &str| {
        format!(
            "[app.{name}]\nspec = '{name}.pleach'\nlisten = '{}'\ndata = '{}'\n",
            free_address(),
            server.url("postgres")
        )
    };
    project.write("pleach.toml", section("A") + &section("B"));
    project.write("A.pleach", A);
    project.write("B.pleach", B);

    project.serve("B");
    assert!(project.ok(&["status", "B"]).contains("in doubt: A-"));
    project.serve("A");
    eventually(|| {
        project
            .ok(&["status", "B"])
            .contains("no transaction is in doubt")
    });
    let notes = "MATCH (n:Note)-[e:about]->(t)
        RETURN n.id, e.text, t.count, t.flag, t.share, t.price, t.day, t.time, t.colour ORDER BY n.id";
    let note = |id: u32| {
        json!([
            id,
            "é",
            2,
            true,
            0.5,
            "-9.90",
            "1815-12-23",
            "2020-01-02T03:04:05Z",
            "GREEN"
        ])
    };
    assert_eq!(project.query("A", notes), json!([note(1), note(2)]));
    assert_eq!(
        project.query(
            "B",
            "MATCH (t:Thing) RETURN t.id, type(t), t.tags ORDER BY t.id"
        ),
        json!([[1, "Thing", null], [2, "Box", null], [4, "Box", ["a", "b"]]])
    );
    let pair = "MATCH (b)-[h:holds]->(t), (:Pair [:End -> (h), :End -> (t)]) WHERE t.count = 2 RETURN b.id";
    assert_eq!(project.query("B", pair), json!([[2]]));
    project.fails(
        &[
            "query",
            "B",
            "MATCH (t:Thing {id: 1}), (p:Pair) DETACH DELETE p, t",
        ],
        3,
        "on delete restrict",
    );

    // What is written now follows on what was there.
    project.ok(&[
        "query",
        "A",
        "MATCH (t:Thing {id: 4}) SET t.count = 9 CREATE (:Note)-[:about {text: ''}]->(t)",
    ]);
    project.stop("A");
    project.stop("B");
    let all = "MATCH (n:Note)-[:about]->(t) RETURN n.id, t.count ORDER BY n.id";
    assert_eq!(project.query("A", all), json!([[1, 2], [2, 2], [3, 9]]));
}
