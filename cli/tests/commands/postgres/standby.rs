//! An application whose data is in PostgreSQL, with a second process that stands by.

use std::net::{SocketAddr, TcpListener};
use std::process::{Command, Stdio};
use std::time::Duration;

use pleach_test_postgres::Server;
use serde_json::{Value as Json, json};

use crate::support::{
    Acknowledged, BAD_INPUT, Client, Project, free_address, free_http_address, start_postgres,
    succeed, under_load,
};

const BANK: &str = "application Bank
    node Account { key id: Int, balance: Int }
    export { Account { * }, set Account }";
const BRANCH: &str = "application Branch
    use Bank { Account }
    node Till { key id: Int, balance: Int }
    node Slip { key id: Int }";
/// Moves one coin from the Bank to the Branch, and leaves a slip for it.
const TRANSFER: &str = "MATCH (a:Account {id: $id % 4}), (t:Till {id: $id % 3})
    SET a.balance = a.balance - 1, t.balance = t.balance + 1 CREATE (:Slip {id: $id})";
/// The two sums always add up to zero.
const TOTALS: &str =
    "MATCH (a:Account) WITH sum(a.balance) AS bank MATCH (t:Till) RETURN bank, sum(t.balance)";

/// Two machines, each with its own folder and ports, and the same keys and tokens. Each can run
/// both applications, and knows both addresses of their peers.
fn two_machines(url: &str) -> [Project; 2] {
    let banks = [free_address(), free_address()];
    let branches = [free_address(), free_address()];
    let section = |app: &str, address: &str, peer: &str, [first, second]: &[String; 2]| {
        format!(
            "[app.{app}]\nspec = '{app}.pleach'\nlisten = '{address}'\ndata = '{url}'\n\
             peer.{peer}.address = ['{first}', '{second}']\n"
        )
    };
    let machine = |index: usize| {
        let project = Project::empty();
        project.write("Bank.pleach", BANK);
        project.write("Branch.pleach", BRANCH);
        project.append(
            "pleach.toml",
            &section("Bank", &banks[index], "Branch", &branches),
        );
        project.append(
            "pleach.toml",
            &section("Branch", &branches[index], "Bank", &banks),
        );
        project
    };
    let first = machine(0);
    let second = machine(1);

    first.execute(
        "Bank",
        "UNWIND range(0, 3) AS id CREATE (:Account {id: id, balance: 0})",
    );
    first.execute(
        "Branch",
        "UNWIND range(0, 2) AS id CREATE (:Till {id: id, balance: 0})",
    );
    let mut copy_state = Command::new("cp");
    copy_state
        .arg("-pR")
        .arg(first.path(".pleach"))
        .arg(second.folder.path());
    succeed(&mut copy_state);
    [first, second]
}

fn stand_by(machine: &mut Project, app: &str) {
    let mut command = machine.command(&["serve", app, "--supervised"]);
    command.env("PLEACH_LOG", "off").stderr(Stdio::null());
    machine.spawn(app, &mut command);
}

/// Asks the machines in turn, under one idempotency key, until one answers. Returns its rows.
fn ask_either(branches: &[Client], key: &str, request: &Json) -> Json {
    for branch in branches.iter().cycle().take(4000) {
        if let Some(answer) = branch.with_idempotency_key(key).try_query(request) {
            if answer.status == 200 {
                return answer.rows().clone();
            }
            assert!(answer.status >= 500, "{answer:?}");
        }
        std::thread::sleep(Duration::from_millis(20));
    }
    panic!("no machine answers {request}");
}

/// Through every takeover, each transfer happens exactly once, and no reader sees half of one.
#[test]
fn a_kill_a_pause_and_a_restart_of_the_database_lose_nothing_acknowledged() {
    let Some(server) = Server::start("the test of a standby", "") else {
        return;
    };
    let [mut first, mut second] = two_machines(&server.url("postgres"));
    for app in ["Bank", "Branch"] {
        first.serve(app);
        stand_by(&mut second, app);
    }
    let branches = [first.client("Branch"), second.client("Branch")];
    let acknowledged = Acknowledged::default();
    let transfer_and_audit = |id: usize| {
        let transfer = json!({ "query": TRANSFER, "params": { "id": id }, "timeout_ms": 3000 });
        ask_either(&branches, &id.to_string(), &transfer);
        acknowledged.add(id);

        let audit = json!({ "query": TOTALS, "timeout_ms": 3000 });
        let totals = &ask_either(&branches, &format!("after {id}"), &audit)[0];
        let at_bank = totals[0].as_i64().unwrap();
        let at_branch = totals[1].as_i64().unwrap();
        assert_eq!(at_bank, -at_branch);
    };
    let await_progress = || acknowledged.await_more(30);

    under_load(4, transfer_and_audit, || {
        await_progress();

        // The second machine takes over one application after the other.
        for app in ["Bank", "Branch"] {
            first.kill(app);
            await_progress();
            stand_by(&mut first, app);
        }

        // The paused process wakes up after its successor has written, and must give up.
        second.signal("Bank", "STOP");
        await_progress();
        second.signal("Bank", "CONT");
        let read = json!({ "query": "MATCH (a:Account) RETURN a.balance" });
        if let Some(stale) = second.client("Bank").try_query(&read) {
            assert!(stale.status >= 500, "{stale:?}");
        }
        assert_ne!(second.await_end("Bank"), Some(0));
        stand_by(&mut second, "Bank");

        server.crash();
        server.resume();
        await_progress();
    });
    drop(second);
    first.kill("Bank");
    first.kill("Branch");

    let ids = acknowledged.into_sorted();
    let coins = ids.len() as i64;
    assert_eq!(first.query("Branch", TOTALS), json!([[-coins, coins]]));
    let slips = "MATCH (s:Slip) WITH s ORDER BY s.id RETURN collect(s.id)";
    assert_eq!(first.query("Branch", slips), json!([[ids]]));
}

const NODE: &str = "node N { key id: Int, text: String? }";
const IDS: &str = "MATCH (n:N) RETURN n.id";

/// One application with one node. All its processes want the same address for HTTP.
fn on_fixed_port(server: &Server, address: SocketAddr) -> Project {
    let project = Project::alone(NODE);
    project.configure("A", &format!("http = '{address}'"));
    project.store_in("A", &server.url("postgres"));
    project.execute("A", "CREATE (:N {id: 1, text: 'kept'})");
    project
}

/// Waits until one of the processes serves that node.
#[track_caller]
fn await_service(project: &Project) {
    project.client("A").await_rows(IDS, &json!([[1]]));
}

/// Two processes on one machine hand over after a stop and after a kill, but not during a pause.
#[test]
fn a_standby_with_the_same_ports_takes_over_only_once_they_are_free() {
    let Some(server) = start_postgres("the test of a standby's ports") else {
        return;
    };
    let mut project = on_fixed_port(&server, free_http_address());
    project.serve("A");
    project.launch("second", "serve A");
    project.await_log("second", "it stands by");
    // The signal that renews certificates must not end a process that does not serve yet.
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

    project.launch("third", "serve A");
    project.await_log("third", "it stands by");
    project.kill("second");
    await_service(&project);
    project.stop("third");
}

/// A process that cannot serve the data must not keep others from it.
#[test]
fn a_standby_lets_go_of_the_data_while_something_else_has_its_port() {
    let Some(server) = start_postgres("the test of a taken port") else {
        return;
    };
    let address = free_http_address();
    let mut project = on_fixed_port(&server, address);

    // If no other process has the data, a taken port is just a mistake.
    let stranger = TcpListener::bind(address).unwrap();
    project.fails("serve A", BAD_INPUT, "cannot serve HTTP");
    drop(stranger);

    // The first process serves at another port, and the second stands by for the fixed one.
    project.write("first.toml", project.read("pleach.toml"));
    project.edit("first.toml", &format!("http = '{address}'"), "");
    project.launch("first", "--config first.toml serve A");
    await_service(&project);
    project.launch("second", "serve A");
    project.await_log("second", "another process holds its data");

    let stranger = TcpListener::bind(address).unwrap();
    project.stop("first");
    project.await_log("second", "cannot take over until its ports are free");
    assert_eq!(project.query("A", IDS), json!([[1]]));

    drop(stranger);
    await_service(&project);
}

/// A standby that is unfit must not wait for an outage to show it.
#[test]
fn a_standby_says_at_its_start_why_it_could_not_serve() {
    let Some(server) = start_postgres("the test of an unfit standby") else {
        return;
    };
    let url = server.url("postgres");
    let mut project = on_fixed_port(&server, free_http_address());
    project.serve("A");
    let launch_second = |project: &mut Project, declarations: &str, settings: &str| {
        let config = format!("[app.A]\nspec = 'other.pleach'\ndata = '{url}'\n{settings}");
        project.write("other.toml", config);
        project.write("other.pleach", format!("application A\n{declarations}"));
        project.launch("second", "--config other.toml serve A");
    };

    let with_constraint = format!("{NODE}\nforbid Empty \"it has a node\" {{ MATCH (n:N) }}");
    let absent_certificate = "tls_cert = 'absent.pem'\ntls_key = 'absent.pem'";
    for (declarations, settings, reason) in [
        ("node N { key id: Int }", "", "N.text"),
        (&with_constraint, "", "the constraint Empty is violated"),
        (
            NODE,
            absent_certificate,
            "absent.pem cannot be used for TLS",
        ),
        (NODE, "http = '0.0.0.0:0'", "in the clear"),
    ] {
        launch_second(&mut project, declarations, settings);
        project.await_log("second", reason);
        assert_eq!(project.await_end("second"), Some(BAD_INPUT));
    }

    // One whose specification is newer and fits changes nothing until its turn comes.
    let checkpoint = || server.sql("postgres", "SELECT checkpoint FROM pleach_application");
    let before = checkpoint();
    launch_second(
        &mut project,
        "node N { key id: Int, text: String?, more: Int = 7 }",
        "",
    );
    project.await_log("second", "another process holds its data");
    assert_eq!(checkpoint(), before);

    project.stop("A");
    await_service(&project);
    let upgraded = project.query("A", "MATCH (n:N) RETURN n.text, n.more");
    assert_eq!(upgraded, json!([["kept", 7]]));
}
