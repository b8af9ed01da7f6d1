//! An application whose data is in PostgreSQL, with a second process that stands by.

use std::process::{Command, Stdio};
use std::sync::Mutex;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::Duration;

use pleach_test_postgres::Server;
use serde_json::{Value as Json, json};

use crate::support::{Project, eventually, free_address, post};

const BANK: &str = "application Bank\nnode Account { key id: Int, balance: Int }\nexport { Account { * }, set Account }";
const BRANCH: &str = "application Branch\nuse Bank { Account }\nnode Till { key id: Int, balance: Int }\nnode Slip { key id: Int }";
const TRANSFER: &str = "MATCH (a:Account {id: $id % 4}), (t:Till {id: $id % 3})
    SET a.balance = a.balance - 1, t.balance = t.balance + 1 CREATE (:Slip {id: $id})";
const TOTALS: &str =
    "MATCH (a:Account) WITH sum(a.balance) AS bank MATCH (t:Till) RETURN bank, sum(t.balance)";

/// Two machines, each with its own folder and ports, and the same keys and tokens.
fn machines(url: &str) -> [Project; 2] {
    let addresses = [(); 2].map(|()| [free_address(), free_address()]);
    let machines = [0, 1].map(|at| {
        let section = |app: usize, name: &str| {
            let (own, peer) = (&addresses[at][app], ["Branch", "Bank"][app]);
let [first, second] = [0, 1].map(|at| &addresses[at][1 - app]);
format!("[app.{name}]\nspec = '{name}.pleach'\nlisten = '{own}'\ndata = '{url}'\npeer.{peer}.address = ['{first}', '{second}']\n")
};
        let project = Project::empty();
        project.write("pleach.toml", section(0, "Bank") + &section(1, "Branch"));
        project.write("Bank.pleach", BANK);
        project.write("Branch.pleach", BRANCH);
        project
    });
    machines[0].ok(&[
        "query",
        "Bank",
        "UNWIND range(0, 3) AS id CREATE (:Account {id: id, balance: 0})",
    ]);
    machines[0].ok(&[
        "query",
        "Branch",
        "UNWIND range(0, 2) AS id CREATE (:Till {id: id, balance: 0})",
    ]);
    let [from, to] = [0, 1].map(|at| machines[at].folder.path());
    assert!(
        Command::new("cp")
            .arg("-pR")
            .arg(from.join(".pleach"))
            .arg(to)
            .status()
            .unwrap()
            .success()
    );
    machines
}

fn stand_by(machine: &mut Project, app: &str) {
    let mut command = machine.command(&["serve", app, "--supervised"]);
    machine.servers.insert(
        app.into(),
        command
            .stdin(Stdio::piped())
            .env("PLEACH_LOG", "off")
            .stderr(Stdio::null())
            .spawn()
            .unwrap(),
    );
}

/// Each client repeats its transfer, under one idempotency key, until that is acknowledged.
#[test]
fn a_kill_a_pause_and_a_restart_of_the_database_lose_nothing_acknowledged() {
    let Some(server) = Server::start("the test of a standby", "") else {
        return;
    };
    let mut machines = machines(&server.url("postgres"));
    for app in ["Bank", "Branch"] {
        machines[0].serve(app);
        stand_by(&mut machines[1], app);
    }
    let folders = [0, 1].map(|at| machines[at].folder.path().to_owned());
    let (is_over, next, acknowledged) = (
        AtomicBool::new(false),
        AtomicUsize::new(0),
        Mutex::new(Vec::new()),
    );
    let ask = |key: &str, body: Json| {
        let answer = folders.iter().cycle().take(4000).find_map(|folder| {
            match post(
                folder,
                "Branch",
                "query",
                &[("idempotency-key", key)],
                &body.to_string(),
            ) {
                Some((200, answer)) => return Some(answer),
                None | Some((500.., _)) => std::thread::sleep(Duration::from_millis(20)),
                Some(other) => panic!("{other:?}"),
            }
            None
        });
        answer.unwrap()["rows"].take()
    };
    let client = || {
        while !is_over.load(SeqCst) {
            let id = next.fetch_add(1, SeqCst);
            ask(
                &id.to_string(),
                json!({ "query": TRANSFER, "params": { "id": id }, "timeout_ms": 3000 }),
            );
            acknowledged.lock().unwrap().push(id);
            let totals = ask(
                &format!("after {id}"),
                json!({ "query": TOTALS, "timeout_ms": 3000 }),
            );
            assert_eq!(
                totals[0][0].as_i64().unwrap(),
                -totals[0][1].as_i64().unwrap()
            );
        }
    };
    let progress = || {
        let goal = acknowledged.lock().unwrap().len() + 30;
        eventually(|| acknowledged.lock().unwrap().len() >= goal);
    };
    let mut ordeal = || {
        progress();
        for app in ["Bank", "Branch"] {
            machines[0].kill(app);
            progress();
            stand_by(&mut machines[0], app);
        }
        // The paused process wakes up after its successor has written, and must give up.
        machines[1].signal("Bank", "STOP");
        progress();
        machines[1].signal("Bank", "CONT");
        let stale = post(
            &folders[1],
            "Bank",
            "query",
            &[],
            r#"{"query": "MATCH (a:Account) RETURN a.balance"}"#,
        );
        assert!(stale.as_ref().is_none_or(|it| it.0 >= 500), "{stale:?}");
        assert_ne!(machines[1].await_end("Bank"), Some(0));
        stand_by(&mut machines[1], "Bank");
        server.crash();
        server.resume();
        progress();
    };
    std::thread::scope(|scope| {
        (0..4).for_each(|_| drop(scope.spawn(client)));
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(&mut ordeal));
        is_over.store(true, SeqCst);
        outcome.unwrap();
    });
    let [mut machine, other] = machines;
    drop(other);
    ["Bank", "Branch"]
        .into_iter()
        .for_each(|app| machine.kill(app));
    let mut ids = acknowledged.into_inner().unwrap();
    ids.sort_unstable();
    assert_eq!(
        machine.query("Branch", TOTALS),
        json!([[-(ids.len() as i64), ids.len()]])
    );
    assert_eq!(
        machine.query(
            "Branch",
            "MATCH (s:Slip) WITH s ORDER BY s.id RETURN collect(s.id)"
        ),
        json!([[ids]])
    );
}

#[test]
fn a_backup_moves_an_application_to_postgres_and_back() {
    let Some(server) = Server::start("the move to PostgreSQL", "fsync = off") else {
        return;
    };
    let (project, moved) = (
        Project::trade(),
        format!("[app.Publisher]\ndata = '{}'", server.url("postgres")),
    );
    let state = || {
        let books = project.query(
            "Publisher",
            "MATCH (a)-[e]->(b) RETURN a, e, b ORDER BY b.id",
        );
        [books, project.rows(&["call", "Shop", "WishList", "c=1"])]
    };
    let before = state();
    project.ok(&["backup", "there", "Publisher"]);
    project.edit("pleach.toml", "[app.Publisher]", &moved);
    project.ok(&["restore", "there", "Publisher"]);
    assert_eq!(state(), before);
    project.ok(&["call", "Shop", "BuyBook", "c=1", "b=5"]);
    let after = state();
    assert_ne!(after, before);
    project.ok(&["backup", "back", "Publisher"]);
    project.edit("pleach.toml", &moved, "[app.Publisher]\ndata = 'elsewhere'");
    project.ok(&["restore", "back", "Publisher"]);
    assert_eq!(state(), after);
}

#[test]
fn checkpoints_bound_the_log_and_damage_is_refused() {
    let Some(server) = Server::start("the test of checkpoints in PostgreSQL", "fsync = off") else {
        return;
    };
    let mut project = Project::alone("node N { key id: Int, text: String }");
    project.edit(
        "pleach.toml",
        "[app.A]",
        &format!("[app.A]\ndata = '{}'", server.url("postgres")),
    );
    project.serve("A");
    for round in 0..12 {
        let body = json!({ "query": "MERGE (n:N {id: 1}) SET n.text = $text", "params": { "text": format!("{:x}", round).repeat(9 << 20) } });
        assert_eq!(
            post(project.folder.path(), "A", "query", &[], &body.to_string())
                .unwrap()
                .0,
            200
        );
    }
    project.stop("A");
    assert_eq!(
        project.query("A", "MATCH (n:N) RETURN size(n.text), left(n.text, 1)"),
        json!([[9 << 20, "b"]])
    );
    assert_eq!(
        server.sql(
            "postgres",
            "SELECT sum(length(bytes)) < 9e7 FROM pleach_piece"
        ),
        "t"
    );
    server.sql("postgres", "UPDATE pleach_application SET format = 2");
    project.fails(&["query", "A", "RETURN 1"], 2, "use a newer pleach");
    server.sql(
        "postgres",
        "UPDATE pleach_application SET format = 1; DELETE FROM pleach_piece WHERE series > 0 AND position = 0",
    );
    project.fails(&["query", "A", "RETURN 1"], 2, "damaged");
}

/// One application with a fixed port for HTTP, and one node.
fn on_fixed_port(server: &Server) -> Project {
    let project = Project::alone("node N { key id: Int, text: String? }");
    let address = std::net::TcpListener::bind("127.0.0.1:0")
        .unwrap()
        .local_addr()
        .unwrap();
    project.edit(
        "pleach.toml",
        "[app.A]",
        &format!(
            "[app.A]\ndata = '{}'\nhttp = '{address}'",
            server.url("postgres")
        ),
    );
    project.ok(&["query", "A", "CREATE (:N {id: 1, text: 'kept'})"]);
    project
}

fn await_service(project: &Project) {
    let ask = || {
        post(
            project.folder.path(),
            "A",
            "query",
            &[],
            r#"{"query": "MATCH (n:N) RETURN n.id"}"#,
        )
    };
    eventually(|| ask().is_some_and(|(_, answer)| answer["rows"] == json!([[1]])));
}

#[test]
fn a_standby_with_the_same_ports_takes_over_only_once_they_are_free() {
    let Some(server) = Server::start("the test of a standby's ports", "fsync = off") else {
        return;
    };
    let mut project = on_fixed_port(&server);
    project.serve("A");
    project.launch("second", &["serve", "A"]);
    project.await_log("second", "it stands by");
    project.signal("second", "HUP");

    // To take the data from a paused process would end the only one that can have the ports.
    project.signal("A", "STOP");
    std::thread::sleep(Duration::from_secs(6));
    project.signal("A", "CONT");
    await_service(&project);
    project.await_log("second", "cannot take over until its ports are free");

    project.signal("A", "TERM");
    assert_eq!(project.await_end("A"), Some(0));
    await_service(&project);
    project.launch("third", &["serve", "A"]);
    project.await_log("third", "it stands by");
    project.kill("second");
    await_service(&project);
    project.stop("third");
}

#[test]
fn a_standby_lets_go_of_the_data_while_something_else_has_its_port() {
    let Some(server) = Server::start("the test of a taken port", "fsync = off") else {
        return;
    };
    let mut project = on_fixed_port(&server);
    let config = project.read("pleach.toml");
    let (before, address) = config.split_once("http = '").unwrap();
    let (address, after) = address.split_once('\'').unwrap();
    let stranger = std::net::TcpListener::bind(address).unwrap();
    project.fails(&["serve", "A"], 2, "cannot serve HTTP");
    drop(stranger);

    project.write("first.toml", format!("{before}{after}"));
    project.launch("first", &["--config", "first.toml", "serve", "A"]);
    await_service(&project);
    project.launch("second", &["serve", "A"]);
    project.await_log("second", "another process holds its data");
    let stranger = std::net::TcpListener::bind(address).unwrap();
    project.stop("first");
    project.await_log("second", "cannot take over until its ports are free");
    assert_eq!(project.query("A", "MATCH (n:N) RETURN n.id"), json!([[1]]));
    drop(stranger);
    await_service(&project);
}

#[test]
fn a_standby_says_at_its_start_why_it_could_not_serve() {
    let Some(server) = Server::start("the test of an unfit standby", "fsync = off") else {
        return;
    };
    let mut project = on_fixed_port(&server);
    project.serve("A");
    let config = format!(
        "[app.A]\nspec = 'other.pleach'\ndata = '{}'\n",
        server.url("postgres")
    );
    let same = "node N { key id: Int, text: String? }";
    for (specification, settings, reason) in [
        ("node N { key id: Int }", "", "N.text"),
        (
            &*format!("{same}\nforbid Empty \"it has a node\" {{ MATCH (n:N) }}"),
            "",
            "the constraint Empty is violated",
        ),
        (
            same,
            "tls_cert = 'absent.pem'\ntls_key = 'absent.pem'",
            "absent.pem cannot be used for TLS",
        ),
        (same, "http = '0.0.0.0:0'", "in the clear"),
    ] {
        project.write("other.pleach", format!("application A\n{specification}"));
        project.write("other.toml", format!("{config}{settings}"));
        project.launch("second", &["--config", "other.toml", "serve", "A"]);
        project.await_log("second", reason);
        assert_eq!(project.await_end("second"), Some(2));
    }

    // One whose specification is newer and fits changes nothing until its turn comes.
    project.write(
        "other.pleach",
        "application A\nnode N { key id: Int, text: String?, more: Int = 7 }",
    );
    project.write("other.toml", config);
    let checkpoint = || server.sql("postgres", "SELECT checkpoint FROM pleach_application");
    let before = checkpoint();
    project.launch("second", &["--config", "other.toml", "serve", "A"]);
    project.await_log("second", "another process holds its data");
    assert_eq!(checkpoint(), before);
    project.stop("A");
    await_service(&project);
    assert_eq!(
        project.query("A", "MATCH (n:N) RETURN n.text, n.more"),
        json!([["kept", 7]])
    );
}
