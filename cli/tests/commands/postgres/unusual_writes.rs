//! Writes to tables that hide something from pleach: rows, places, or what a delete takes along.

use std::thread;

use serde_json::json;

use super::fixture::Fixture;
use crate::support::{REFUSED, eventually};

fn writable(sql: &str, types: &str, tables: &str) -> Option<Fixture> {
    let it = Fixture::start("unusual writes", sql, types, tables)?;
    it.project.configure("A", "writable = true");
    Some(it)
}

#[test]
fn rows_are_locked_through_a_view_and_with_rights_on_some_columns() {
    let sql = "CREATE TABLE account (id int PRIMARY KEY, balance int, secret text);
        CREATE TABLE base (LIKE account INCLUDING ALL); CREATE VIEW shown AS TABLE base;
        INSERT INTO account VALUES (1, 0); INSERT INTO base VALUES (1, 0);
        CREATE ROLE app LOGIN PASSWORD 'word'; GRANT CREATE ON SCHEMA public TO app;
        GRANT SELECT (id, balance), UPDATE ON account TO app; GRANT ALL ON shown TO app";
    let types =
        "node Account { key id: Int, balance: Int } node Shown { key id: Int, balance: Int }";
    let Some(mut it) = writable(sql, types, "") else {
        return;
    };
    it.project.edit("pleach.toml", "pleach@", "app:word@");
    it.project.serve("A");

    for table in ["Account", "Shown"] {
        let mut other = it
            .server
            .session(&format!("BEGIN; UPDATE {table} SET balance = 500"));
        let client = it.project.client("A");
        let statement =
            format!("MATCH (a:{table} {{id: 1}}) WITH a, a.balance AS old SET a.balance = old + 1");
        let call = thread::spawn(move || client.query(&json!({ "query": statement })));
        eventually(|| it.sql("SELECT count(*) FROM pg_locks WHERE NOT granted") == "1");
        other.run("COMMIT");
        assert_eq!(call.join().unwrap().code(), "ok");
        assert_eq!(it.sql(&format!("SELECT balance FROM {table}")), "501");
    }
}

#[test]
fn a_peers_restriction_holds_wherever_the_database_cascades() {
    let sql = "CREATE TABLE doc (id int PRIMARY KEY, hidden bool, up int REFERENCES doc ON DELETE CASCADE);
        CREATE TABLE middle (id int PRIMARY KEY, doc int REFERENCES doc ON DELETE CASCADE);
        CREATE TABLE leaf (id int PRIMARY KEY, middle int REFERENCES middle ON DELETE CASCADE);
        INSERT INTO doc VALUES (1), (2), (3), (4);
        INSERT INTO doc VALUES (20, true, 2), (21, null, 20), (30, null, 3);
        INSERT INTO middle VALUES (1, 1); INSERT INTO leaf VALUES (10, 1)";
    let types = "node Doc { key id: Int } node Leaf { key id: Int } node Twin { key id: Int }
        export { Doc { * }, Leaf { * }, Twin { * } }";
    let tables = "Doc.where = 'hidden IS NULL'\nTwin = { table = 'doc', where = 'id = 4' }";
    let Some(mut it) = writable(sql, types, tables) else {
        return;
    };
    it.add_peer("use A { Doc, Leaf, Twin } node Note {} edge keeps: Note -> Doc|Leaf|Twin on delete restrict");
    it.project.serve("A");
    it.project.serve("B");
    let link = "MATCH (x:Doc|Leaf|Twin) WHERE x.id >= 10 OR x:Twin CREATE (:Note)-[:keeps]->(x)";
    it.project.execute("B", link);
    it.sql("UPDATE doc SET hidden = true WHERE id = 30");

    // The way leads through an unmapped table, through a hidden row, to one, and to another type.
    for id in 1..=4 {
        let delete = format!("MATCH (d:Doc {{id: {id}}}) DELETE d");
        it.project
            .query_fails("A", &delete, REFUSED, "on delete restrict");
    }
    assert_eq!(it.sql("SELECT count(*) FROM doc"), "7");
}

#[test]
fn a_write_that_would_miss_its_row_or_hit_another_is_refused() {
    let sql = "CREATE TABLE n (id int, part text, v int); INSERT INTO n VALUES (1, 'a'), (2, 'a'), (2, 'b');
        CREATE TABLE e (a int, b int, w int); INSERT INTO e VALUES (1, 1, 5);
        CREATE FUNCTION shift() RETURNS trigger LANGUAGE plpgsql AS
            $$ BEGIN NEW.id = NEW.id + 10; RETURN NEW; END $$;
        CREATE TRIGGER shift BEFORE UPDATE ON n FOR EACH ROW WHEN (NEW.v = 9) EXECUTE FUNCTION shift()";
    let types = "node N { key id: Int, part: String, v: Int? } edge e: N -> N { w: Int }";
    let Some(it) = writable(sql, types, "e = { from = 'a', to = 'b' }") else {
        return;
    };
    for (change, message) in [
        (
            "MATCH ()-[e:e]->() SET e.w = 6 DELETE e",
            "cannot write to it again",
        ),
        (
            "MATCH ()-[e:e]->() SET e.w = 6 SET e.w = 7",
            "cannot write to it again",
        ),
        ("MATCH (n:N {part: 'b'}) SET n.v = 1", "several rows of N"),
        ("MATCH (n:N {id: 1}) SET n.v = 9", "would change `id`"),
    ] {
        it.project.query_fails("A", change, REFUSED, message);
    }
    assert_eq!(it.sql("SELECT count(v) FROM n; SELECT w FROM e"), "0\n5");
    assert_eq!(
        it.query("MATCH ()-[e:e]->() SET e.w = 6 RETURN e.w"),
        json!([[6]])
    );
}
