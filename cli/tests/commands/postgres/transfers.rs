//! Money moves between a graph and tables that another program writes too, while everything is
//! killed.

use std::thread;
use std::time::{Duration, Instant};

use pleach_test_postgres::{Relay, Server};
use serde_json::json;

use crate::support::{
    Acknowledged, Client, Project, REFUSED, eventually, free_address, parse_json, under_load,
};

const TABLES: &str = "CREATE TABLE account (id int PRIMARY KEY, balance int NOT NULL);
    INSERT INTO account VALUES (1, 0), (2, 0);
    CREATE TABLE entry (id serial PRIMARY KEY, transfer int NOT NULL)";
/// It reads and writes in two statements, and holds its row in between.
const OTHER_PROGRAM: &str = "BEGIN ISOLATION LEVEL READ COMMITTED;
    UPDATE account SET balance = balance - 1 WHERE id = 1; SELECT pg_sleep(0.005);
    UPDATE account SET balance = balance + 1 WHERE id = 2; COMMIT";
const DATABASES: [&str; 2] = ["East", "West"];

/// `Bank` has a graph. Each of its transfers pays 1 into each of the databases.
struct Bank {
    project: Project,
    server: Server,
    relay: Relay,
    databases: &'static [&'static str],
}

impl Bank {
    fn start(databases: usize, settings: &str) -> Option<Self> {
        let server = Server::start("transfers", &format!("fsync = off\n{settings}"))?;
        let relay = server.relay();
        let databases = &DATABASES[..databases];
        let mut project = Project::empty();
        let mut config = format!(
            "[app.Bank]\nspec = 'bank.pleach'\nlisten = '{}'\n",
            free_address()
        );
        let mut uses = String::new();
        let mut payments = String::new();
        for name in databases {
            server.sql("postgres", &format!("CREATE DATABASE \"{name}\""));
            server.sql(name, TABLES);
            project.write(
                &format!("{name}.pleach"),
                format!(
                    "application {name}
                     node {name}Account {{ key id: Int, balance: Int }}
                     node {name}Entry {{ transfer: Int }}
                     export {{ {name}Account {{ * }}, {name}Entry {{ * }} }}
                     export {{ set {name}Account.balance, create {name}Entry }}"
                ),
            );
            config += &format!(
                "[app.{name}]\nspec = '{name}.pleach'\nlisten = '{}'\nsource = '{}'\n\
                 writable = true\ntables.{name}Account.table = 'account'\n\
                 tables.{name}Entry.table = 'entry'\n",
                free_address(),
                relay.url(name)
            );
            uses += &format!("use {name} {{ {name}Account, {name}Entry }}\n");
            // The new balance is computed at the bank, from what it has read.
            payments += &format!(
                "CALL (*) {{
                     MATCH (b:{name}Account {{id: 1}}) WITH b, b.balance + a.fee AS balance
                     SET b.balance = balance, a.balance = a.balance - a.fee
                     CREATE (:{name}Entry {{transfer: transfer}})
                 }}"
            );
        }
        project.write("pleach.toml", config);
        project.write(
            "bank.pleach",
            format!(
                "application Bank {uses}
                 node Account {{ balance: Int = 0, fee: Int = 1 }}
                 node Entry {{ transfer: Int }}
                 rule Transfer(transfer: Int) {{
                     MATCH (a:Account) CREATE (:Entry {{transfer: transfer}}) {payments}
                 }}"
            ),
        );
        project.execute("Bank", "CREATE (:Account)");
        for name in databases.iter().chain(&["Bank"]) {
            project.serve(name);
        }
        Some(Self {
            project,
            server,
            relay,
            databases,
        })
    }

    /// Each of these transfers has happened once, and no other has. Nothing of them is left over.
    fn audit(&self, transfers: &[usize]) {
        let count = transfers.len();
        let total = -((count * self.databases.len()) as i64);
        let client = self.project.client("Bank");
        client.await_rows("MATCH (a:Account) RETURN a.balance", &json!([[total]]));
        let entries = "MATCH (e:Entry) WITH e ORDER BY e.transfer RETURN collect(e.transfer)";
        client.await_rows(entries, &json!([[transfers]]));

        let left_over = "SELECT (SELECT count(*) FROM pg_prepared_xacts)
            + (SELECT count(*) FROM pleach_commit WHERE is_pending)
            + (SELECT count(*) FROM pg_locks WHERE relation = 'account'::regclass)";
        for name in self.databases {
            eventually(|| self.server.sql(name, left_over) == "0");
            let books = "SELECT json_build_array((SELECT sum(balance) FROM account),
                json_agg(transfer ORDER BY transfer)) FROM entry";
            assert_eq!(
                parse_json(&self.server.sql(name, books)),
                json!([count, transfers])
            );
        }
    }

    /// Kills the victim while the relay holds that message of a transfer. Returns false if the
    /// transfer has ended before it.
    fn kill_during(&mut self, transfer: usize, message: usize, victim: &str) -> bool {
        let client = self.project.client("Bank");
        self.relay.hold_after(message);
        let call = thread::spawn(move || transfer_once(&client, transfer));
        eventually(|| self.relay.is_holding() || call.is_finished());
        let is_held = self.relay.is_holding();
        if is_held && victim == "database" {
            self.server.crash();
            self.relay.release();
            self.server.resume();
        } else if is_held {
            self.project.kill(victim);
            self.relay.release();
            self.project.serve(victim);
        }
        self.relay.release();
        call.join().unwrap();
        self.server.try_sql(self.databases[0], OTHER_PROGRAM);
        is_held
    }

    fn kill_at_every_step(&mut self, victims: &[&str], first_message: usize) {
        let mut transfers = Vec::new();
        for victim in victims {
            for message in first_message.. {
                // Before it, every connection is made again, so that those are not counted.
                for is_warming_up in [true, false] {
                    transfers.push(transfers.len());
                    if is_warming_up {
                        transfer_once(&self.project.client("Bank"), transfers.len() - 1);
                    }
                }
                if !self.kill_during(transfers.len() - 1, message, victim) {
                    assert!(message > first_message + 3, "a commit has more steps");
                    break;
                }
            }
        }
        self.audit(&transfers);
    }
}

/// Asks until it is acknowledged, always with the same idempotency key.
fn transfer_once(client: &Client, transfer: usize) {
    let client = client.with_idempotency_key(&transfer.to_string());
    let request = json!({ "query": "CALL Transfer($n)", "params": { "n": transfer } });
    let start = Instant::now();
    loop {
        let answer = client.try_query(&request);
        match &answer {
            Some(answer) if answer.status == 200 => return,
            Some(answer) => assert!(answer.status >= 500 || answer.status == 409, "{answer:?}"),
            None => {}
        }
        assert!(start.elapsed() < Duration::from_secs(60), "{answer:?}");
        thread::sleep(Duration::from_millis(20));
    }
}

#[test]
fn no_update_is_lost_beside_a_program_at_read_committed() {
    let Some(bank) = Bank::start(1, "") else {
        return;
    };
    let client = bank.project.client("Bank");
    let acknowledged = Acknowledged::default();
    let work = |number| {
        transfer_once(&client, number);
        acknowledged.add(number);
    };
    under_load(3, work, || {
        let other = |_| assert!(bank.server.try_sql("East", OTHER_PROGRAM));
        under_load(2, other, || acknowledged.await_more(150));
    });
    assert_ne!(
        bank.server
            .sql("East", "SELECT balance FROM account WHERE id = 2"),
        "0"
    );
    bank.audit(&acknowledged.into_sorted());
}

#[test]
fn with_one_database_a_kill_at_every_step_leaves_all_or_nothing() {
    if let Some(mut bank) = Bank::start(1, "") {
        bank.kill_at_every_step(&["Bank", "East", "database"], 0);
    }
}

#[test]
fn with_two_databases_a_kill_at_every_step_leaves_all_or_nothing() {
    // The messages before that one only read and write, as with one database.
    const FIRST_OF_COMMIT: usize = 14;
    if let Some(mut bank) = Bank::start(2, "max_prepared_transactions = 8") {
        bank.kill_at_every_step(&["Bank", "East", "West", "database"], FIRST_OF_COMMIT);
    }
}

#[test]
fn two_written_databases_need_prepared_transactions() {
    let Some(bank) = Bank::start(2, "") else {
        return;
    };
    bank.project.fails(
        "call Bank Transfer transfer=1",
        REFUSED,
        "max_prepared_transactions",
    );
    for name in DATABASES {
        assert_eq!(bank.server.sql(name, "SELECT count(*) FROM entry"), "0");
    }
    assert_eq!(
        bank.project
            .query("Bank", "MATCH (e:Entry) RETURN count(e)"),
        json!([[0]])
    );

    // Rows that are only read need none.
    let copy =
        "MATCH (a:WestAccount {id: 2}), (b:EastAccount {id: 2}) SET b.balance = a.balance + 5";
    bank.project.execute("Bank", copy);
    assert_eq!(
        bank.server.sql("East", "SELECT sum(balance) FROM account"),
        "5"
    );
}

/// The bank holds its own account while it waits for a row. Only a time-out can end that.
#[test]
fn a_locked_row_is_waited_for_and_then_read_anew() {
    let Some(bank) = Bank::start(1, "") else {
        return;
    };
    let server = &bank.server;
    let mut other = server
        .session("\\connect East\nBEGIN; UPDATE account SET balance = balance + 7 * (3 - 2 * id)");
    let client = bank.project.client("Bank");
    let call = thread::spawn(move || transfer_once(&client, 0));
    eventually(|| server.log().contains("lock timeout"));
    other.run("COMMIT");
    call.join().unwrap();
    assert_eq!(
        server.sql("East", "SELECT balance FROM account ORDER BY id"),
        "8\n-7"
    );
    bank.audit(&[0]);
}
