//! An application whose data is in PostgreSQL, with a second process that stands by.

use std::process::{Command, Stdio};
use std::sync::Mutex;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::Duration;

use pleach_test_postgres::Server;
use serde_json::{Value as Json, json};

use crate::project::{Project, eventually, free_address, post};

const BANK: &str =
    "application Bank\nnode Account { key id: Int, balance: Int }\nexport { Account { * }, set Account }";
const BRANCH: &str =
    "application Branch\nuse Bank { Account }\nnode Till { key id: Int, balance: Int }\nnode Slip { key id: Int }";
const TRANSFER: &str = "MATCH (a:Account {id: $id % 4}), (t:Till {id: $id % 3})
    SET a.balance = a.balance - 1, t.balance = t.balance + 1 CREATE (:Slip {id: $id})";
const TOTALS: &str = "MATCH (a:Account) WITH sum(a.balance) AS bank MATCH (t:Till) RETURN bank, sum(t.balance)";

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
    machines[0].ok(&["query", "Bank", "UNWIND range(0, 3) AS id CREATE (:Account {id: id, balance: 0})"]);
    machines[0].ok(&["query", "Branch", "UNWIND range(0, 2) AS id CREATE (:Till {id: id, balance: 0})"]);
    let [from, to] = [0, 1].map(|at| machines[at].folder.path());
    assert!(Command::new("cp").arg("-pR").arg(from.join(".pleach")).arg(to).status().unwrap().success());
    machines
}

fn stand_by(machine: &mut Project, app: &str) {
    let mut command = machine.command(&["serve", app, "--supervised"]);
    machine.servers.insert(
        app.into(),
        command.stdin(Stdio::piped()).env("PLEACH_LOG", "off").stderr(Stdio::null()).spawn().unwrap(),
    );
}

fn signal(machine: &Project, app: &str, name: &str) {
    assert!(
        Command::new("sh")
            .args(["-c", &format!("kill -{name} {}", machine.servers[app].id())])
            .status()
            .unwrap()
            .success()
    );
}

/// Each client repeats its transfer, under one idempotency key, until that is acknowledged.
#[test]
fn a_kill_a_pause_and_a_restart_of_the_database_lose_nothing_acknowledged() {
    let Some(server) = Server::start("the test of a standby", "") else { return };
    let mut machines = machines(&server.url("postgres"));
    for app in ["Bank", "Branch"] {
        machines[0].serve(app);
        stand_by(&mut machines[1], app);
    }
    let folders = [0, 1].map(|at| machines[at].folder.path().to_owned());
    let (is_over, next, acknowledged) = (AtomicBool::new(false), AtomicUsize::new(0), Mutex::new(Vec::new()));
    let ask = |key: &str, body: Json| {
        let answer = folders.iter().cycle().take(4000).find_map(|folder| {
            match post(folder, "Branch", "query", &[("idempotency-key", key)], &body.to_string()) {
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
            ask(&id.to_string(), json!({ "query": TRANSFER, "params": { "id": id }, "timeout_ms": 3000 }));
            acknowledged.lock().unwrap().push(id);
            let totals = ask(&format!("after {id}"), json!({ "query": TOTALS, "timeout_ms": 3000 }));
            assert_eq!(totals[0][0].as_i64().unwrap(), -totals[0][1].as_i64().unwrap());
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
        signal(&machines[1], "Bank", "STOP");
        progress();
        signal(&machines[1], "Bank", "CONT");
        let stale = post(&folders[1], "Bank", "query", &[], r#"{"query": "MATCH (a:Account) RETURN a.balance"}"#);
        assert!(stale.as_ref().is_none_or(|it| it.0 >= 500), "{stale:?}");
        // Waiting would close its standard input, and so stop it cleanly.
        let mut fenced = machines[1].servers.remove("Bank").unwrap();
        eventually(|| fenced.try_wait().unwrap().is_some());
        assert!(!fenced.wait().unwrap().success());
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
    ["Bank", "Branch"].into_iter().for_each(|app| machine.kill(app));
    let mut ids = acknowledged.into_inner().unwrap();
    ids.sort_unstable();
    assert_eq!(machine.query("Branch", TOTALS), json!([[-(ids.len() as i64), ids.len()]]));
    assert_eq!(machine.query("Branch", "MATCH (s:Slip) WITH s ORDER BY s.id RETURN collect(s.id)"), json!([[ids]]));
}

#[test]
fn a_backup_moves_an_application_to_postgres_and_back() {
    let Some(server) = Server::start("the move to PostgreSQL", "fsync = off") else { return };
    let (project, moved) = (Project::trade(), format!("[app.Publisher]\ndata = '{}'", server.url("postgres")));
    let state = || {
        let books = project.query("Publisher", "MATCH (a)-[e]->(b) RETURN a, e, b ORDER BY b.id");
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
    let Some(server) = Server::start("the test of checkpoints in PostgreSQL", "fsync = off") else { return };
    let mut project = Project::alone("node N { key id: Int, text: String }");
    project.edit("pleach.toml", "[app.A]", &format!("[app.A]\ndata = '{}'", server.url("postgres")));
    project.serve("A");
    for round in 0..12 {
        let body = json!({ "query": "MERGE (n:N {id: 1}) SET n.text = $text", "params": { "text": format!("{:x}", round).repeat(9 << 20) } });
        assert_eq!(post(project.folder.path(), "A", "query", &[], &body.to_string()).unwrap().0, 200);
    }
    project.stop("A");
    assert_eq!(project.query("A", "MATCH (n:N) RETURN size(n.text), left(n.text, 1)"), json!([[9 << 20, "b"]]));
    assert_eq!(server.sql("postgres", "SELECT sum(length(bytes)) < 9e7 FROM pleach_piece"), "t");
    server.sql("postgres", "UPDATE pleach_application SET format = 2");
    project.fails(&["query", "A", "RETURN 1"], 2, "use a newer pleach");
    server.sql(
        "postgres",
        "UPDATE pleach_application SET format = 1; DELETE FROM pleach_piece WHERE series > 0 AND position = 0",
    );
    project.fails(&["query", "A", "RETURN 1"], 2, "damaged");
}

#[test]
fn tls_is_verified_on_request_and_no_password_is_shown() {
    let Some(server) = Server::start("the test of TLS to PostgreSQL", "fsync = off") else { return };
    let project = Project::alone("node N {}");
    project.edit("pleach.toml", "[app.A]", "[app.A]\ndata = 'env:URL'");
    project.fails(&["query", "A", "RETURN 1"], 2, "URL is not set");
    server.sql("postgres", "CREATE USER guest SUPERUSER PASSWORD 's3cret@'");
    let attempt = |password: &str, host: &str, options: &str, message: &str| {
        let url = format!("postgres://guest:{password}@{host}:{}/postgres?{options}", server.port);
        let output = project
            .command(&["query", "A", "CREATE (:N)"])
            .env("URL", url)
            .env("PLEACH_LOG", "debug")
            .output()
            .unwrap();
        let told = String::from_utf8(output.stderr).unwrap();
        assert!(
            output.status.success() == message.is_empty() && told.contains(message) && !told.contains("s3cret"),
            "{options}: {told}"
        );
    };
    attempt("s3cret%40", "127.0.0.1", "", "");
    attempt("s3cret", "127.0.0.1", "", "password authentication failed");
    attempt("s3cret%40", "127.0.0.1", "nonsense=s3cret", "no address of PostgreSQL");
    attempt("s3cret%40", "127.0.0.1", "sslmode=require", "does not support TLS");
    let [own, other] = [(); 2].map(|()| rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap());
    server.write("server.crt", &own.cert.pem());
    server.write("server.key", &own.signing_key.serialize_pem());
    server.sql("postgres", "ALTER SYSTEM SET ssl = on; ALTER SYSTEM SET fsync = on; CHECKPOINT");
    server.crash();
    server.resume();
    project.write("own.pem", own.cert.pem());
    project.write("other.pem", other.cert.pem());
    attempt("s3cret%40", "127.0.0.1", "sslmode=require", "");
    attempt("s3cret%40", "localhost", "sslmode=verify-full&sslrootcert=own.pem", "");
    attempt("s3cret%40", "127.0.0.1", "sslmode=verify-ca&sslrootcert=own.pem", "");
    attempt("s3cret%40", "127.0.0.1", "sslmode=verify-full&sslrootcert=own.pem", "certificate");
    attempt("s3cret%40", "localhost", "sslmode=verify-full&sslrootcert=other.pem", "certificate");
    project.write("pleach.toml", "[app.A]\nspec = 'a.pleach'\ndata = postgres://guest:s3cret@localhost");
    assert!(!project.run(&["check"]).err.contains("s3cret"));
}
