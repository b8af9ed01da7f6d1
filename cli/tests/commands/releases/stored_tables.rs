//! The tables in PostgreSQL as the first release has written them. The fixture never changes.

use serde_json::json;

use crate::support::{Project, REFUSED, assert_contains, eventually, free_address, start_postgres};

/// Both processes were killed, with their leases held, after B had voted on a third note and before
/// A had decided. B has a checkpoint with every sort of element, and a log with every sort of
/// change.
const TABLES: &str = include_str!("../../../../sim-tests/fixtures/format-1/postgres/tables.sql");
const A: &str = include_str!("../../../../sim-tests/fixtures/format-1/postgres/a.pleach");
const B: &str = include_str!("../../../../sim-tests/fixtures/format-1/postgres/b.pleach");

/// Today's binary recovers from a crash of the release, without that release at hand.
#[test]
fn tables_of_format_1_open_whole() {
    let Some(server) = start_postgres("the test of stored tables") else {
        return;
    };
    server.sql("postgres", TABLES);
    let mut project = Project::empty();
    for (app, specification) in [("A", A), ("B", B)] {
        let address = free_address();
        let section = format!("[app.{app}]\nspec = '{app}.pleach'\nlisten = '{address}'\n");
        project.append("pleach.toml", &section);
        project.store_in(app, &server.url("postgres"));
        project.write(&format!("{app}.pleach"), specification);
    }

    // B is in doubt about the third note until A is back.
    project.serve("B");
    assert_contains(&project.ok("status B"), "in doubt: A-");
    project.serve("A");
    eventually(|| {
        project
            .ok("status B")
            .contains("no transaction is in doubt")
    });

    // The other two notes are there, and so is a value of every type.
    let notes = "MATCH (n:Note)-[e:about]->(t)
        RETURN n.id, e.text, t.count, t.flag, t.share, t.price, t.day, t.time, t.colour
        ORDER BY n.id";
    let day = "1815-12-23";
    let time = "2020-01-02T03:04:05Z";
    let note = |id: u32| json!([id, "é", 2, true, 0.5, "-9.90", day, time, "GREEN"]);
    assert_eq!(project.query("A", notes), json!([note(1), note(2)]));

    let things = project.query(
        "B",
        "MATCH (t:Thing) RETURN t.id, type(t), t.tags ORDER BY t.id",
    );
    assert_eq!(
        things,
        json!([[1, "Thing", null], [2, "Box", null], [4, "Box", ["a", "b"]]])
    );
    let pair = "MATCH (b)-[h:holds]->(t), (:Pair [:End -> (h), :End -> (t)])
        WHERE t.count = 2 RETURN b.id";
    assert_eq!(project.query("B", pair), json!([[2]]));

    // B still knows that A refers to its thing.
    let delete = "MATCH (t:Thing {id: 1}), (p:Pair) DETACH DELETE p, t";
    project.query_fails("B", delete, REFUSED, "on delete restrict");

    // What is written now follows on what was there.
    project.execute(
        "A",
        "MATCH (t:Thing {id: 4}) SET t.count = 9 CREATE (:Note)-[:about {text: ''}]->(t)",
    );
    project.stop("A");
    project.stop("B");
    let all = "MATCH (n:Note)-[:about]->(t) RETURN n.id, t.count ORDER BY n.id";
    assert_eq!(project.query("A", all), json!([[1, 2], [2, 2], [3, 9]]));
}
