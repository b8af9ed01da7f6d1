//! An application whose data is in a PostgreSQL that stalls, fails over, or is behind a pooler.

use std::net::TcpListener;
use std::time::Duration;

use pleach_test_postgres::Server;
use serde_json::{Value as Json, json};

use crate::support::{Project, eventually, post};

const IDS: &str = "MATCH (n:N) WITH n ORDER BY n.id RETURN collect(n.id)";

fn stored_in(url: &str) -> Project {
    let project = Project::alone("node N { key id: Int, text: String? }");
    project.edit(
        "pleach.toml",
        "[app.A]",
        &format!("[app.A]\ndata = '{url}'"),
    );
    project
}

/// The status of the answer, or zero if there is none.
fn create(project: &Project, id: u32, timeout_ms: u32) -> u16 {
    let body = json!({ "query": "CREATE (:N {id: $id})", "params": { "id": id }, "timeout_ms": timeout_ms });
    post(project.folder.path(), "A", "query", &[], &body.to_string()).map_or(0, |answer| answer.0)
}

fn await_ids(project: &Project, ids: Json) {
    let ask = || {
        post(
            project.folder.path(),
            "A",
            "query",
            &[],
            &json!({ "query": IDS }).to_string(),
        )
    };
    eventually(|| ask().is_some_and(|(_, answer)| answer["rows"] == json!([[ids]])));
}

fn sessions(server: &Server, condition: &str) -> usize {
    let count = format!(
        "SELECT count(*) FROM pg_stat_activity WHERE application_name = 'pleach' AND {condition}"
    );
    server.sql("postgres", &count).parse().unwrap()
}

/// Stops an asynchronous replica once it has all that there is so far.
fn fall_behind(replica: &Server, primary: &Server) {
    let position = primary.sql("postgres", "SELECT pg_current_wal_lsn()");
    eventually(|| {
        replica.sql(
            "postgres",
            &format!("SELECT pg_last_wal_replay_lsn() >= '{position}'"),
        ) == "t"
    });
    replica.sql("postgres", "CHECKPOINT");
    replica.crash();
}

/// A primary and its synchronous replica. Sessions there do not wait for anything unless they ask
/// to.
fn replicated(what: &str) -> Option<[Server; 2]> {
    let primary = Server::start(what, "fsync = off\nsynchronous_commit = off")?;
    let replica = primary.replica();
    primary.set("synchronous_standby_names", "replica");
    eventually(|| primary.sql("postgres", "SELECT sync_state FROM pg_stat_replication") == "sync");
    Some([primary, replica])
}

#[test]
fn no_call_is_acknowledged_before_the_synchronous_replica_has_it() {
    let Some([primary, replica]) = replicated("the test of a synchronous replica") else {
        return;
    };
    let mut project = stored_in(&primary.url("postgres"));
    project.serve("A");
    assert_eq!(create(&project, 1, 30_000), 200);

    // A beat that waits for the replica would keep the write from even beginning, so the write is
    // let in first.
    let mut gate = primary.session("BEGIN; LOCK TABLE pleach_application");
    let batch = || primary.sql("postgres", "SELECT batch FROM pleach_application");
    let status = std::thread::scope(|scope| {
        let call = scope.spawn(|| create(&project, 2, 15_000));
        eventually(|| {
            sessions(
                &primary,
                "wait_event = 'relation' AND query LIKE 'WITH holder%'",
            ) == 1
        });
        replica.crash();
        primary.sql(
            "postgres",
            "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE query LIKE 'UPDATE pleach%'",
        );
        gate.run("ROLLBACK");
        eventually(|| call.is_finished() || sessions(&primary, "wait_event = 'SyncRep'") > 0);
        // After a restart, and after a cancelled wait, the write is visible although the replica
        // does not have it.
        primary.crash();
        primary.resume();
        let cancel =
            "SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE wait_event = 'SyncRep'";
        while !call.is_finished() {
            primary.sql("postgres", cancel);
        }
        call.join().unwrap()
    });
    let written = batch();
    project.kill("A");
    primary.crash();
    replica.resume();
    replica.promote();
    project.edit(
        "pleach.toml",
        &primary.url("postgres"),
        &replica.url("postgres"),
    );
    assert_ne!(
        replica.sql("postgres", "SELECT batch FROM pleach_application"),
        written
    );
    assert_eq!((status, project.query("A", IDS)), (504, json!([[[1]]])));
}

#[test]
fn a_running_application_follows_a_failover_to_its_second_host() {
    let Some([primary, replica]) = replicated("the test of a failover") else {
        return;
    };
    let hosts = format!("127.0.0.1:{},127.0.0.1:{}", replica.port, primary.port);
    let mut project = stored_in(&format!(
        "postgres://pleach@{hosts}/postgres?target_session_attrs=read-write"
    ));
    project.serve("A");
    assert_eq!(create(&project, 1, 30_000), 200);
    primary.crash();
    replica.promote();
    await_ids(&project, json!([1]));
    assert_eq!(create(&project, 2, 30_000), 200);
    project.stop("A");
    assert_eq!(project.query("A", IDS), json!([[[1, 2]]]));
}

#[test]
fn an_application_stops_when_its_database_has_gone_back_in_time() {
    let Some(primary) = Server::start("the test of a lossy failover", "fsync = off") else {
        return;
    };
    let replica = primary.replica();
    let hosts = format!("127.0.0.1:{},127.0.0.1:{}", primary.port, replica.port);
    let mut project = stored_in(&format!("postgres://pleach@{hosts}/postgres"));
    project.launch("A", &["serve", "A"]);
    await_ids(&project, json!([]));
    fall_behind(&replica, &primary);
    assert_eq!(create(&project, 1, 30_000), 200);
    primary.crash();
    replica.resume();
    replica.promote();
    project.await_log("A", "PostgreSQL has lost writes that it had confirmed");
    assert_ne!(project.await_end("A"), Some(0));
}

#[test]
fn the_id_of_a_book_that_a_failover_has_lost_names_no_other_book() {
    let Some(primary) = Server::start("the test of ids after a lossy failover", "fsync = off")
    else {
        return;
    };
    let replica = primary.replica();
    let data = format!(
        "postgres://pleach@127.0.0.1:{},127.0.0.1:{}/postgres",
        primary.port, replica.port
    );
    let mut project = Project::example("trade");
    project.edit(
        "pleach.toml",
        "[app.Publisher]",
        &format!("[app.Publisher]\ndata = '{data}'"),
    );
    project.serve("Publisher");
    project.serve("Shop");
    project.ok(&[
        "query",
        "Publisher",
        "CREATE (:Book {id: 1, title: 'Kept'})",
    ]);
    fall_behind(&replica, &primary);
    let lost = project.query(
        "Publisher",
        "CREATE (b:Book {id: 2, title: 'Lost'}) RETURN elementId(b)",
    );
    project.ok(&[
        "query",
        "Shop",
        "MATCH (b:Book) CREATE (:Customer {id: b.id, name: ''})-[:wishes]->(b)",
    ]);

    project.kill("Publisher");
    primary.crash();
    replica.resume();
    replica.promote();
    project.serve("Publisher");
    assert_ne!(
        project.query(
            "Publisher",
            "CREATE (b:Book {id: 3, title: 'New'}) RETURN elementId(b)"
        ),
        lost
    );
    eventually(|| project.query("Shop", "MATCH ()-[w:wishes]->() RETURN count(w)") == json!([[1]]));
    assert_eq!(
        project.query("Shop", "MATCH ()-[:wishes]->(b:Book) RETURN b.title"),
        json!([["Kept"]])
    );
}

#[test]
fn a_database_that_confirms_nothing_holds_up_neither_calls_nor_a_stop_and_is_not_flooded() {
    let Some(server) = Server::start("the test of a stalled database", "fsync = off") else {
        return;
    };
    let mut project = stored_in(&server.url("postgres"));
    project.serve("A");
    server.set("synchronous_standby_names", "gone");
    eventually(|| sessions(&server, "wait_event = 'SyncRep'") > 0);
    std::thread::scope(|scope| {
        let call = scope.spawn(|| create(&project, 1, 1000));
        let mut most = 0;
        for _ in 0..40 {
            std::thread::sleep(Duration::from_millis(400));
            most = most.max(sessions(&server, "true"));
        }
        let is_answered = call.is_finished();
        project.signal("A", if is_answered { "TERM" } else { "KILL" });
        assert!(
            is_answered && most <= 4,
            "answered: {is_answered}, with {most} connections"
        );
        assert!([503, 504].contains(&call.join().unwrap()));
    });
    project.await_end("A");
}

#[test]
fn an_application_and_its_standby_ride_through_a_read_only_database() {
    let Some(server) = Server::start("the test of a read-only database", "fsync = off") else {
        return;
    };
    let mut project = stored_in(&server.url("postgres"));
    project.serve("A");
    project.launch("standby", &["serve", "A"]);
    project.await_log("standby", "it stands by");
    let refusals = || server.log().matches("in a read-only transaction").count();

    server.set("default_transaction_read_only", "on");
    eventually(|| refusals() > 0);
    std::thread::scope(|scope| {
        let call = scope.spawn(|| create(&project, 1, 30_000));
        eventually(|| call.is_finished() || server.log().contains("STATEMENT:  WITH holder"));
        server.set("default_transaction_read_only", "off");
        assert_eq!(call.join().unwrap(), 200);
    });
    await_ids(&project, json!([1]));

    // This time it is the takeover that is refused.
    server.set("default_transaction_read_only", "on");
    project.kill("A");
    project.await_log("standby", "read-only transaction");
    server.set("default_transaction_read_only", "off");
    await_ids(&project, json!([1]));
}

#[test]
fn the_host_after_a_silent_one_is_tried() {
    let Some(server) = Server::start("the test of a silent host", "fsync = off") else {
        return;
    };
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!(
        "postgres://pleach@{},127.0.0.1:{}/postgres",
        silent.local_addr().unwrap(),
        server.port
    );
    let project = stored_in(&url);
    project.ok(&["query", "A", "CREATE (:N {id: 1})"]);
    let tables = project.ok(&["infer", &format!("{url}?connect_timeout=1")]);
    assert!(tables.starts_with("application"), "{tables}");
}

#[test]
fn a_large_commit_is_stored_in_parts_and_counts_only_with_the_last() {
    let Some(server) = Server::start("the test of a large commit", "fsync = off") else {
        return;
    };
    let mut project = stored_in(&server.url("postgres"));
    project.ok(&["query", "A", "CREATE (:N {id: 0})"]);
    // It notes what each transaction stores in the log, and can refuse a piece in the middle of a
    // commit.
    server.sql(
        "postgres",
        "CREATE TABLE noted (transaction xid8, size int); CREATE TABLE room AS SELECT 30e6 AS bytes;
         CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
           INSERT INTO noted VALUES (pg_current_xact_id(), length(new.bytes));
           IF (SELECT sum(size) FROM noted) > (SELECT bytes FROM room) THEN RAISE disk_full; END IF;
           RETURN new;
         END $$;
         CREATE TRIGGER note BEFORE INSERT ON pleach_piece FOR EACH ROW WHEN (new.series = 0) EXECUTE FUNCTION note()",
    );
    let body = json!({
        "query": "UNWIND range(1, 50) AS id CREATE (:N {id: id, text: toString(id) + $text})",
        "params": { "text": "x".repeat(1 << 20) },
        "timeout_ms": 120_000,
    });
    let commit = |project: &Project| {
        post(project.folder.path(), "A", "query", &[], &body.to_string())
            .unwrap()
            .0
    };
    let total = "MATCH (n:N) RETURN count(n), sum(size(n.text)) / 1048576";

    project.serve("A");
    assert_eq!(commit(&project), 503);
    project.kill("A");
    server.sql("postgres", "UPDATE room SET bytes = 1e9");
    project.serve("A");
    assert_eq!(project.query("A", total), json!([[1, 0]]));
    assert_eq!(commit(&project), 200);
    project.kill("A");
    assert_eq!(project.query("A", total), json!([[51, 50]]));
    let largest = "SELECT max(size) <= 8 << 20 FROM (SELECT sum(size) AS size FROM noted GROUP BY transaction) each";
    assert_eq!(server.sql("postgres", largest), "t");
}

#[test]
fn data_is_kept_through_a_pooler_which_is_left_with_nothing_in_its_sessions() {
    let Some(server) = Server::start(
        "the test of pooled storage",
        "fsync = off\nsynchronous_commit = off",
    ) else {
        return;
    };
    let Some(pooler) = server.pooler("the test of pooled storage", 1) else {
        return;
    };
    let before = pooler.session_state();
    let mut project = stored_in(&pooler.url);
    project.serve("A");
    project.launch("standby", &["serve", "A"]);
    project.await_log("standby", "it stands by");
    for id in 1..=3 {
        assert_eq!(create(&project, id, 30_000), 200);
    }
    project.stop("A");
    await_ids(&project, json!([1, 2, 3]));
    assert_eq!(create(&project, 4, 30_000), 200);
    assert_eq!(pooler.session_state(), before);
    project.stop("standby");
    assert_eq!(project.query("A", IDS), json!([[[1, 2, 3, 4]]]));
}
