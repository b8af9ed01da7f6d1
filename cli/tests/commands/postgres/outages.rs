//! An application whose data is in a PostgreSQL that stalls, fails over, or is behind a pooler.

use std::net::TcpListener;
use std::time::Duration;

use pleach_test_postgres::Server;
use serde_json::json;

use crate::support::{Project, eventually, start_postgres};

const IDS: &str = "MATCH (n:N) WITH n ORDER BY n.id RETURN collect(n.id)";
/// Sessions of such a server wait for no replica and no disk, unless they ask to.
const ASYNCHRONOUS: &str = "fsync = off\nsynchronous_commit = off";

fn stored_in(url: &str) -> Project {
    let project = Project::alone("node N { key id: Int, text: String? }");
    project.store_in("A", url);
    project
}

/// An address with two hosts, which are tried in this order.
fn url_of_both(first: &Server, second: &Server) -> String {
    format!(
        "postgres://pleach@127.0.0.1:{},127.0.0.1:{}/postgres",
        first.port, second.port
    )
}

/// Creates a node, and returns the HTTP status if there is an answer.
fn create_within(project: &Project, id: u32, timeout_ms: u32) -> Option<u16> {
    let request = json!({
        "query": "CREATE (:N {id: $id})",
        "params": { "id": id },
        "timeout_ms": timeout_ms,
    });
    let answer = project.client("A").try_query(&request)?;
    Some(answer.status)
}

/// Creates a node, which must succeed.
#[track_caller]
fn create(project: &Project, id: u32) {
    assert_eq!(create_within(project, id, 30_000), Some(200));
}

/// Waits until a server of `A` answers, and has exactly these nodes.
#[track_caller]
fn await_ids(project: &Project, ids: &[u32]) {
    project.client("A").await_rows(IDS, &json!([[ids]]));
}

fn launch_standby(project: &mut Project) {
    project.launch("standby", "serve A");
    project.await_log("standby", "it stands by");
}

/// How many of pleach's sessions meet a condition on `pg_stat_activity`.
fn count_sessions(server: &Server, condition: &str) -> usize {
    let count = format!(
        "SELECT count(*) FROM pg_stat_activity WHERE application_name = 'pleach' AND {condition}"
    );
    server.sql("postgres", &count).parse().unwrap()
}

fn waits_for_replica(server: &Server) -> bool {
    count_sessions(server, "wait_event = 'SyncRep'") > 0
}

struct Cluster {
    primary: Server,
    replica: Server,
}

impl Cluster {
    fn with_synchronous_replica(what: &str) -> Option<Self> {
        let primary = Server::start(what, ASYNCHRONOUS)?;
        let replica = primary.replica();
        primary.set("synchronous_standby_names", "replica");
        let state = "SELECT sync_state FROM pg_stat_replication";
        eventually(|| primary.sql("postgres", state) == "sync");
        Some(Self { primary, replica })
    }

    fn with_asynchronous_replica(what: &str) -> Option<Self> {
        let primary = start_postgres(what)?;
        let replica = primary.replica();
        Some(Self { primary, replica })
    }

    /// Stops the replica once it has all that there is so far. It misses whatever comes later.
    fn let_replica_fall_behind(&self) {
        let position = self.primary.sql("postgres", "SELECT pg_current_wal_lsn()");
        let has_caught_up = format!("SELECT pg_last_wal_replay_lsn() >= '{position}'");
        eventually(|| self.replica.sql("postgres", &has_caught_up) == "t");
        self.replica.sql("postgres", "CHECKPOINT");
        self.replica.crash();
    }

    /// Ends the primary, and promotes the stopped replica, which gets no chance to catch up.
    fn fail_over_with_loss(&self) {
        self.primary.crash();
        self.replica.resume();
        self.replica.promote();
    }
}

/// PostgreSQL can show a write that its replica lacks. pleach must not take that for a commit.
#[test]
fn no_call_is_acknowledged_before_the_synchronous_replica_has_it() {
    let Some(cluster) = Cluster::with_synchronous_replica("the test of a synchronous replica")
    else {
        return;
    };
    let Cluster { primary, replica } = &cluster;
    let mut project = stored_in(&primary.url("postgres"));
    project.serve("A");
    create(&project, 1);

    // A heartbeat that waits for the replica would keep the write from even beginning. So a lock
    // holds both up, and only the write is still there when the replica is gone.
    let mut gate = primary.session("BEGIN; LOCK TABLE pleach_application");
    let write_is_at_gate = "wait_event = 'relation' AND query LIKE 'WITH holder%'";
    let end_heartbeats =
        "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE query LIKE 'UPDATE pleach%'";
    let cancel_waits =
        "SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE wait_event = 'SyncRep'";
    let status = std::thread::scope(|scope| {
        let call = scope.spawn(|| create_within(&project, 2, 15_000));
        eventually(|| count_sessions(primary, write_is_at_gate) == 1);
        replica.crash();
        primary.sql("postgres", end_heartbeats);
        gate.run("ROLLBACK");
        eventually(|| call.is_finished() || waits_for_replica(primary));

        // After a restart, and after a cancelled wait, the write is visible although the replica
        // does not have it.
        primary.crash();
        primary.resume();
        while !call.is_finished() {
            primary.sql("postgres", cancel_waits);
        }
        call.join().unwrap()
    });

    // The client is told that the outcome is unknown, and a failover does lose the write.
    assert_eq!(status, Some(504));
    let last_batch = "SELECT batch FROM pleach_application";
    let batch_at_primary = primary.sql("postgres", last_batch);
    project.kill("A");
    cluster.fail_over_with_loss();
    project.edit(
        "pleach.toml",
        &primary.url("postgres"),
        &replica.url("postgres"),
    );
    assert_ne!(replica.sql("postgres", last_batch), batch_at_primary);
    assert_eq!(project.query("A", IDS), json!([[[1]]]));
}

/// A failover that loses nothing needs no restart of the application.
#[test]
fn a_running_application_follows_a_failover_to_its_second_host() {
    let Some(cluster) = Cluster::with_synchronous_replica("the test of a failover") else {
        return;
    };
    // The replica is named first, and must be passed over for as long as it is read-only.
    let url = url_of_both(&cluster.replica, &cluster.primary);
    let mut project = stored_in(&format!("{url}?target_session_attrs=read-write"));
    project.serve("A");
    create(&project, 1);

    cluster.primary.crash();
    cluster.replica.promote();

    await_ids(&project, &[1]);
    create(&project, 2);
    project.stop("A");
    assert_eq!(project.query("A", IDS), json!([[[1, 2]]]));
}

/// It would otherwise go on serving from memory what is no longer stored.
#[test]
fn an_application_stops_when_its_database_has_gone_back_in_time() {
    let Some(cluster) = Cluster::with_asynchronous_replica("the test of a lossy failover") else {
        return;
    };
    let mut project = stored_in(&url_of_both(&cluster.primary, &cluster.replica));
    project.launch("A", "serve A");
    await_ids(&project, &[]);
    cluster.let_replica_fall_behind();
    create(&project, 1);

    cluster.fail_over_with_loss();

    project.await_log("A", "PostgreSQL has lost writes that it had confirmed");
    assert_ne!(project.await_end("A"), Some(0));
}

/// A peer's edge to a lost book must go, and must never lead to a book that is made later.
#[test]
fn the_id_of_a_book_that_a_failover_has_lost_names_no_other_book() {
    let what = "the test of ids after a lossy failover";
    let Some(cluster) = Cluster::with_asynchronous_replica(what) else {
        return;
    };
    let mut project = Project::example("trade");
    project.store_in(
        "Publisher",
        &url_of_both(&cluster.primary, &cluster.replica),
    );
    project.serve("Publisher");
    project.serve("Shop");
    project.execute("Publisher", "CREATE (:Book {id: 1, title: 'Kept'})");
    cluster.let_replica_fall_behind();
    let lost_id = project.query(
        "Publisher",
        "CREATE (b:Book {id: 2, title: 'Lost'}) RETURN elementId(b)",
    );
    project.execute(
        "Shop",
        "MATCH (b:Book) CREATE (:Customer {id: b.id, name: ''})-[:wishes]->(b)",
    );

    project.kill("Publisher");
    cluster.fail_over_with_loss();
    project.serve("Publisher");

    let new_id = project.query(
        "Publisher",
        "CREATE (b:Book {id: 3, title: 'New'}) RETURN elementId(b)",
    );
    assert_ne!(new_id, lost_id);
    let wishes = "MATCH ()-[w:wishes]->() RETURN count(w)";
    eventually(|| project.query("Shop", wishes) == json!([[1]]));
    let titles = project.query("Shop", "MATCH ()-[:wishes]->(b:Book) RETURN b.title");
    assert_eq!(titles, json!([["Kept"]]));
}

/// Every commit waits for a replica that does not exist. Retries must not pile up sessions.
#[test]
fn a_database_that_confirms_nothing_holds_up_neither_calls_nor_a_stop_and_is_not_flooded() {
    let Some(server) = start_postgres("the test of a stalled database") else {
        return;
    };
    let mut project = stored_in(&server.url("postgres"));
    project.serve("A");
    server.set("synchronous_standby_names", "gone");
    eventually(|| waits_for_replica(&server));

    std::thread::scope(|scope| {
        let call = scope.spawn(|| create_within(&project, 1, 1000));
        let mut most_sessions = 0;
        for _ in 0..40 {
            std::thread::sleep(Duration::from_millis(400));
            most_sessions = most_sessions.max(count_sessions(&server, "true"));
        }

        // A call that hangs would keep this scope from ending, unless its server is killed.
        if !call.is_finished() {
            project.signal("A", "KILL");
            panic!("the call is not answered, with {most_sessions} connections");
        }
        project.signal("A", "TERM");
        assert!(most_sessions <= 4, "{most_sessions} connections");
        let status = call.join().unwrap();
        assert!(matches!(status, Some(503 | 504)), "{status:?}");
    });
    project.await_end("A");
}

/// A database that refuses writes for a while is an outage to wait out, and no reason to give up.
#[test]
fn an_application_and_its_standby_ride_through_a_read_only_database() {
    let Some(server) = start_postgres("the test of a read-only database") else {
        return;
    };
    let mut project = stored_in(&server.url("postgres"));
    project.serve("A");
    launch_standby(&mut project);

    // A write is refused, and succeeds once the database allows it.
    server.set("default_transaction_read_only", "on");
    eventually(|| server.log().contains("in a read-only transaction"));
    std::thread::scope(|scope| {
        let call = scope.spawn(|| create(&project, 1));
        eventually(|| call.is_finished() || server.log().contains("STATEMENT:  WITH holder"));
        server.set("default_transaction_read_only", "off");
        call.join().unwrap();
    });
    await_ids(&project, &[1]);

    // This time it is the takeover that is refused.
    server.set("default_transaction_read_only", "on");
    project.kill("A");
    project.await_log("standby", "read-only transaction");
    server.set("default_transaction_read_only", "off");
    await_ids(&project, &[1]);
}

/// The first host takes the connection, and then says nothing at all.
#[test]
fn the_host_after_a_silent_one_is_tried() {
    let Some(server) = start_postgres("the test of a silent host") else {
        return;
    };
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let silent_address = silent.local_addr().unwrap();
    let url = format!(
        "postgres://pleach@{silent_address},127.0.0.1:{}/postgres",
        server.port
    );
    let project = stored_in(&url);

    project.execute("A", "CREATE (:N {id: 1})");

    let inferred = project.ok(&format!("infer {url}?connect_timeout=1"));
    assert!(inferred.starts_with("application"), "{inferred}");
}

/// The pooler has a single session, so the application, its standby and the test all share it.
#[test]
fn data_is_kept_through_a_pooler_which_is_left_with_nothing_in_its_sessions() {
    let what = "the test of pooled storage";
    let Some(server) = Server::start(what, ASYNCHRONOUS) else {
        return;
    };
    let Some(pooler) = server.pooler(what, 1) else {
        return;
    };
    let untouched = pooler.session_state();
    let mut project = stored_in(&pooler.url);
    project.serve("A");
    launch_standby(&mut project);

    for id in 1..=3 {
        create(&project, id);
    }
    project.stop("A");
    await_ids(&project, &[1, 2, 3]);
    create(&project, 4);

    assert_eq!(pooler.session_state(), untouched);
    project.stop("standby");
    assert_eq!(project.query("A", IDS), json!([[[1, 2, 3, 4]]]));
}
