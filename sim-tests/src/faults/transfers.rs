//! Transfers among two graphs and two applications of tables, while applications, databases and
//! links fail, and commits are slow to reach their databases.
//!
//! A reader of tables has no place in the serial order, so there is no replay. Instead each
//! transfer leaves an entry with its number beside both accounts. In the end the acknowledged ones
//! must have just those two entries, the others none, and the balances must agree with them.

use std::collections::BTreeMap;
use std::time::Duration;

use pleach_node::{ErrorKind, Request};
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

use crate::cluster::{Cluster, PendingCall, Settings};
use crate::seeds::pick;
use crate::trace::Trace;

const APPLICATIONS: [&str; 4] = ["G", "H", "S", "T"];
const TABLES: [&str; 2] = ["S", "T"];
const STORM_MS: u64 = 4000;
const RECOVERY_MS: u64 = 60_000;
const CLIENTS: usize = 3;
const COMMIT_DELAYS_MS: [u64; 4] = [0, 5, 100, 2500];

struct Transfer {
    number: usize,
    caller: &'static str,
    statement: String,
    accounts: [&'static str; 2],
    pending: Option<PendingCall>,
}

enum Repair {
    Restart(&'static str),
    ResumeDatabase(&'static str),
    Reconnect(&'static str, &'static str),
}

struct Storm {
    cluster: Cluster,
    rng: SmallRng,
    trace: Trace,
    count: usize,
    open: Vec<Transfer>,
    acknowledged: Vec<Transfer>,
    repairs: Vec<(Duration, Repair)>,
}

/// Each application can book on any account: by itself, or by a rule of another.
fn specification(own: &str) -> String {
    let mut text = format!(
        "application {own}
         node Account{own} {{ balance: Int = 0 }}
         node Entry{own} {{ transfer: Int }}
         export {{ Account{own} {{ * }}, Entry{own} {{ * }} }}
         export {{ set Account{own}, create Entry{own} }}\n"
    );
    for home in APPLICATIONS {
        text += &format!(
            "rule Book{home}By{own}(transfer: Int, amount: Int) {{
                 MATCH (a:Account{home}) SET a.balance = a.balance + amount
                 CREATE (:Entry{home} {{transfer: transfer}})
             }}
             export {{ call Book{home}By{own} }}\n"
        );
        if home != own {
            let rules = APPLICATIONS
                .map(|account| format!("Book{account}By{home}"))
                .join(", ");
            text += &format!("use {home} {{ Account{home}, Entry{home}, {rules} }}\n");
        }
    }
    text
}

/// Runs one seed, perhaps with a planted bug, and returns how many transfers have committed.
pub fn simulate_transfers(seed: u64, bug: Option<&'static str>) -> Result<usize, String> {
    let mut rng = SmallRng::seed_from_u64(seed);
    let settings = Settings {
        seed,
        latency: Duration::from_millis(rng.random_range(1..=4)),
        bug,
        tables: &TABLES,
        ..Settings::default()
    };
    let texts = APPLICATIONS.map(specification);
    let specifications: Vec<_> = APPLICATIONS
        .into_iter()
        .zip(texts.iter().map(String::as_str))
        .collect();
    let mut storm = Storm {
        cluster: Cluster::start(&specifications, settings),
        rng,
        trace: Trace::with_preamble(Vec::new()),
        count: 0,
        open: Vec::new(),
        acknowledged: Vec::new(),
        repairs: Vec::new(),
    };
    storm
        .run()
        .map_err(|reason| storm.trace.failure(seed, &reason))?;
    Ok(storm.acknowledged.len())
}

impl Storm {
    fn run(&mut self) -> Result<(), String> {
        for app in APPLICATIONS {
            self.cluster.query(app, &format!("CREATE (:Account{app})"));
        }
        for _ in 0..STORM_MS {
            if self.open.len() < CLIENTS && self.rng.random_bool(0.03) {
                self.begin_transfer();
            }
            if self.rng.random_bool(0.003) {
                self.break_something();
            }
            self.step()?;
        }

        for app in TABLES {
            self.database(app).delay_commits(Duration::ZERO);
        }
        self.drain()?;
        let before = self.acknowledged.len();
        for _ in 0..2 {
            self.cluster.settle()?;
            self.begin_transfer();
            self.drain()?;
        }
        if self.acknowledged.len() == before {
            return Err("calls fail after all was healed".into());
        }
        self.cluster.settle()?;
        self.cluster.pass(5000);
        self.audit()
    }

    fn database(&self, app: &str) -> &pleach_node::SimulatedDatabase {
        self.cluster.hosts[app].database.as_ref().unwrap()
    }

    fn note(&mut self, what: &str) {
        self.trace.note(self.cluster.now(), what);
    }

    fn begin_transfer(&mut self) {
        self.count += 1;
        let number = self.count;
        let accounts: [&str; 2] = APPLICATIONS.choose_multiple_array(&mut self.rng).unwrap();
        let caller = pick(&APPLICATIONS, &mut self.rng);
        let mut statement = String::new();
        for (account, amount) in accounts.into_iter().zip([-1, 1]) {
            let booker = pick(&[caller, pick(&APPLICATIONS, &mut self.rng)], &mut self.rng);
            statement += &format!("CALL Book{account}By{booker}({number}, {amount}) ");
        }
        self.note(&format!("at {caller}: {statement}"));
        self.open.push(Transfer {
            number,
            caller,
            statement,
            accounts,
            pending: None,
        });
    }

    fn break_something(&mut self) {
        let [victim, peer] = APPLICATIONS.choose_multiple_array(&mut self.rng).unwrap();
        let tables = pick(&TABLES, &mut self.rng);
        let until = self.cluster.now() + Duration::from_millis(self.rng.random_range(1..400));
        let repair = match self.rng.random_range(0..8) {
            0..=2 => {
                self.note(&format!("{victim} crashes"));
                self.cluster.crash(victim);
                Repair::Restart(victim)
            }
            3 => {
                self.note(&format!("the database of {tables} crashes"));
                self.database(tables).crash();
                Repair::ResumeDatabase(tables)
            }
            4 => {
                self.note(&format!("{victim} is cut off from {peer}"));
                self.cluster.cut(victim, peer);
                Repair::Reconnect(victim, peer)
            }
            _ => {
                let delay = Duration::from_millis(pick(&COMMIT_DELAYS_MS, &mut self.rng));
                self.note(&format!("commits of {tables} take {delay:?}"));
                return self.database(tables).delay_commits(delay);
            }
        };
        self.repairs.push((until, repair));
    }

    fn step(&mut self) -> Result<(), String> {
        let now = self.cluster.now();
        let due: Vec<_> = self
            .repairs
            .extract_if(.., |(until, _)| *until <= now)
            .collect();
        for (_, repair) in due {
            match repair {
                Repair::Restart(app) => self.cluster.restart(app),
                Repair::ResumeDatabase(app) => self.database(app).resume(),
                Repair::Reconnect(from, to) => self.cluster.reconnect(from, to),
            }
        }
        // An application cannot start while its database is down.
        for app in TABLES {
            if self.cluster.hosts[app].start_error().is_some() {
                self.cluster.restart(app);
            }
        }

        for transfer in self.open.iter_mut().filter(|it| it.pending.is_none()) {
            let request = Request::statement(&transfer.statement)
                .timeout(Duration::from_secs(8))
                .idempotency_key(transfer.number.to_string());
            transfer.pending = Some(self.cluster.submit(transfer.caller, request));
        }
        self.cluster.step();

        let has_returned = |it: &mut Transfer| it.pending.as_ref().is_some_and(|it| it.is_over());
        let returned: Vec<Transfer> = self.open.extract_if(.., has_returned).collect();
        for mut transfer in returned {
            let result = transfer.pending.take().and_then(|pending| pending.take());
            let summary = result
                .as_ref()
                .map(|it| it.as_ref().map(drop).map_err(ToString::to_string));
            self.note(&format!("answer {}: {summary:?}", transfer.number));
            // A client that is told nothing certain asks again. So does one that has been told so
            // before, since its earlier call may yet commit.
            match result {
                Some(Ok(_)) => self.acknowledged.push(transfer),
                None => self.open.push(transfer),
                Some(Err(error)) => match error.kind() {
                    ErrorKind::OutcomeUnknown | ErrorKind::Unavailable => self.open.push(transfer),
                    _ => return Err(format!("transfer {} has failed: {error}", transfer.number)),
                },
            }
        }
        Ok(())
    }

    fn drain(&mut self) -> Result<(), String> {
        for _ in 0..RECOVERY_MS {
            if self.open.is_empty() && self.repairs.is_empty() {
                return Ok(());
            }
            self.step()?;
        }
        Err("a transfer never got its answer".into())
    }

    fn audit(&mut self) -> Result<(), String> {
        for app in APPLICATIONS {
            let mut entries = BTreeMap::new();
            for transfer in &self.acknowledged {
                if let Some(side) = transfer.accounts.iter().position(|it| *it == app) {
                    entries.insert(transfer.number, 2 * side as i64 - 1);
                }
            }
            let numbers: Vec<String> = entries.keys().map(ToString::to_string).collect();
            let expected = format!("{}: {}", entries.values().sum::<i64>(), numbers.join("; "));
            let balance = self
                .cluster
                .query(app, &format!("MATCH (a:Account{app}) RETURN a.balance"));
            let listing = format!("MATCH (e:Entry{app}) RETURN e.transfer AS n ORDER BY n");
            let found = format!("{balance}: {}", self.cluster.query(app, &listing));
            if found != expected {
                return Err(format!(
                    "the books of {app} are [{found}], and should be [{expected}]"
                ));
            }
        }
        match TABLES.into_iter().find(|app| !self.database(app).is_idle()) {
            Some(app) => Err(format!("something is left in the database of {app}")),
            None => Ok(()),
        }
    }
}
