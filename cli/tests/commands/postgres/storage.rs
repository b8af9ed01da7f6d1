//! An application whose data is in a healthy PostgreSQL: moving there, and how much it writes.

use serde_json::json;

use crate::support::{BAD_INPUT, MIB, Project, start_postgres};

/// A backup does not depend on where the data was, and peers notice nothing of the move.
#[test]
fn a_backup_moves_an_application_to_postgres_and_back() {
    let Some(server) = start_postgres("the move to PostgreSQL") else {
        return;
    };
    let url = server.url("postgres");
    let project = Project::trade();
    let state = || {
        let books = project.query(
            "Publisher",
            "MATCH (a)-[e]->(b) RETURN a, e, b ORDER BY b.id",
        );
        let wishes = project.rows("call Shop WishList c=1");
        [books, wishes]
    };
    let on_disk = state();

    project.ok("backup there Publisher");
    project.store_in("Publisher", &url);
    project.ok("restore there Publisher");
    assert_eq!(state(), on_disk);

    project.ok("call Shop BuyBook c=1 b=5");
    let in_postgres = state();
    assert_ne!(in_postgres, on_disk);

    project.ok("backup back Publisher");
    project.edit("pleach.toml", &url, "elsewhere");
    project.ok("restore back Publisher");
    assert_eq!(state(), in_postgres);
}

/// The tables hold less than all that was ever written, and are not read if they are not whole.
#[test]
fn checkpoints_bound_the_log_and_damage_is_refused() {
    let Some(server) = start_postgres("the test of checkpoints in PostgreSQL") else {
        return;
    };
    let mut project = Project::alone("node N { key id: Int, text: String }");
    project.store_in("A", &server.url("postgres"));
    project.serve("A");

    // Twelve versions of one text make 108 MiB of log.
    for digit in "0123456789ab".chars() {
        let request = json!({
            "query": "MERGE (n:N {id: 1}) SET n.text = $text",
            "params": { "text": digit.to_string().repeat(9 * MIB) },
        });
        assert_eq!(project.client("A").query(&request).status, 200);
    }
    project.stop("A");

    let text = project.query("A", "MATCH (n:N) RETURN size(n.text), left(n.text, 1)");
    assert_eq!(text, json!([[9 * MIB, "b"]]));
    let is_bounded = "SELECT sum(length(bytes)) < 9e7 FROM pleach_piece";
    assert_eq!(server.sql("postgres", is_bounded), "t");

    server.sql("postgres", "UPDATE pleach_application SET format = 2");
    project.query_fails("A", "RETURN 1", BAD_INPUT, "use a newer pleach");
    server.sql("postgres", "UPDATE pleach_application SET format = 1");

    // Series 0 is the log, and the others are checkpoints.
    server.sql(
        "postgres",
        "DELETE FROM pleach_piece WHERE series > 0 AND position = 0",
    );
    project.query_fails("A", "RETURN 1", BAD_INPUT, "damaged");
}

/// Notes what each transaction stores in the log, and plays a disk that is full after `room.bytes`.
const METER: &str = "CREATE TABLE noted (transaction xid8, size int);
    CREATE TABLE room AS SELECT 30e6 AS bytes;
    CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        INSERT INTO noted VALUES (pg_current_xact_id(), length(new.bytes));
        IF (SELECT sum(size) FROM noted) > (SELECT bytes FROM room) THEN RAISE disk_full; END IF;
        RETURN new;
    END $$;
    CREATE TRIGGER note BEFORE INSERT ON pleach_piece
        FOR EACH ROW WHEN (new.series = 0) EXECUTE FUNCTION note()";

/// One commit takes several of PostgreSQL's transactions, and is still all or nothing.
#[test]
fn a_large_commit_is_stored_in_parts_and_counts_only_with_the_last() {
    let Some(server) = start_postgres("the test of a large commit") else {
        return;
    };
    let mut project = Project::alone("node N { key id: Int, text: String? }");
    project.store_in("A", &server.url("postgres"));
    project.execute("A", "CREATE (:N {id: 0})");
    server.sql("postgres", METER);
    let client = project.client("A");
    let write_50_mib = json!({
        "query": "UNWIND range(1, 50) AS id CREATE (:N {id: id, text: toString(id) + $text})",
        "params": { "text": "x".repeat(MIB) },
        "timeout_ms": 120_000,
    });
    let nodes_and_mib = "MATCH (n:N) RETURN count(n), sum(size(n.text)) / 1048576";

    // The disk fills up in the middle of the commit.
    project.serve("A");
    assert_eq!(client.query(&write_50_mib).status, 503);
    project.kill("A");
    server.sql("postgres", "UPDATE room SET bytes = 1e9");
    project.serve("A");
    assert_eq!(project.query("A", nodes_and_mib), json!([[1, 0]]));

    assert_eq!(client.query(&write_50_mib).status, 200);
    project.kill("A");
    assert_eq!(project.query("A", nodes_and_mib), json!([[51, 50]]));

    let parts_are_small = "SELECT max(size) <= 8 << 20
        FROM (SELECT sum(size) AS size FROM noted GROUP BY transaction) each";
    assert_eq!(server.sql("postgres", parts_are_small), "t");
}
