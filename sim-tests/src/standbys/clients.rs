//! The clients of a process, and the record of all that clients were told.
//!
//! Each write makes a slip with a new number. At the branch it also moves a coin from the bank. A
//! read must show every slip that its application had acknowledged when it began, none that was
//! refused, and no coin on its way.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use pleach_node::{Application, Error, ErrorKind, Request, Value};
use rand::Rng;

use super::APPLICATIONS;
use super::process::Process;

pub const SYSTEM: [(&str, &str); 2] = [
    (
        "Bank",
        "application Bank node Slip { key id: Int } node Coins { key id: Int, count: Int = 0 } export { Coins { * }, create Coins, set Coins }",
    ),
    (
        "Branch",
        "application Branch use Bank { Coins } node Slip { key id: Int }",
    ),
];
const TIMEOUT: Duration = Duration::from_secs(2);
const LONGEST_PAUSE_BETWEEN_READS: Duration = Duration::from_millis(400);

/// What the clients of one application were told.
#[derive(Default)]
struct Told {
    acknowledged: BTreeSet<i64>,
    refused: BTreeSet<i64>,
    /// When the latest acknowledged write began that a read has seen, with nothing in doubt.
    got_on_at: Duration,
    latest_write: Duration,
    holder: Option<String>,
}

#[derive(Default)]
pub struct History {
    told: BTreeMap<&'static str, Told>,
    slips: i64,
    pub takeovers: usize,
    pub violation: Option<String>,
    /// Everything that happened, with its time.
    pub trace: Vec<String>,
}

/// The true time since the start.
pub fn now() -> Duration {
    turmoil::sim_elapsed().unwrap_or_default()
}

impl History {
    pub fn note(&mut self, at: Duration, what: String) {
        self.trace.push(format!("{:>6} {what}", at.as_millis()));
    }

    pub fn note_start(&mut self, process: &Process) {
        self.note(now(), format!("{} serves", process.name));
        let former = self.at(process).holder.replace(process.name.clone());
        self.takeovers += usize::from(former.is_some_and(|former| former != process.name));
    }

    pub fn commits(&self) -> usize {
        self.told.values().map(|told| told.acknowledged.len()).sum()
    }

    pub fn has_got_on_since(&self, time: Duration) -> bool {
        APPLICATIONS.iter().all(|name| {
            self.told
                .get(name)
                .is_some_and(|told| told.got_on_at > time)
        })
    }

    fn at(&mut self, process: &Process) -> &mut Told {
        self.told.entry(process.application).or_default()
    }

    /// Faults may make a call unavailable or its outcome unknown, and nothing else.
    fn note_failure(&mut self, process: &Process, error: &Error) {
        if ![ErrorKind::Unavailable, ErrorKind::OutcomeUnknown].contains(&error.kind()) {
            self.violation = Some(format!("a call at {} has failed: {error}", process.name));
        }
    }
}

impl Process {
    async fn pause(&self, longest: Duration) {
        let pause = self.rng.borrow_mut().random_range(Duration::ZERO..longest);
        tokio::time::sleep(pause).await;
    }

    pub async fn keep_writing<Never>(&self, application: &Application) -> Never {
        let statement = match self.application {
            "Bank" => "CREATE (:Slip {id: $id})",
            _ => "MERGE (c:Coins {id: 0}) SET c.count = c.count + 1 CREATE (:Slip {id: $id})",
        };
        loop {
            self.pause(self.longest_pause).await;
            let began = now();
            self.history.borrow_mut().slips += 1;
            let id = self.history.borrow().slips;
            let answer = application
                .run(
                    Request::statement(statement)
                        .argument("id", id)
                        .timeout(TIMEOUT),
                )
                .await;

            let mut history = self.history.borrow_mut();
            history.note(
                now(),
                format!(
                    "slip {id} at {}: {:?}",
                    self.name,
                    answer.as_ref().map(drop).map_err(Error::to_string)
                ),
            );
            let Err(error) = answer else {
                history.at(self).acknowledged.insert(id);
                history.at(self).latest_write = began;
                continue;
            };
            if error.kind() == ErrorKind::Unavailable {
                history.at(self).refused.insert(id);
            }
            history.note_failure(self, &error);
        }
    }

    pub async fn keep_reading<Never>(&self, application: &Application) -> Never {
        let statement = match self.application {
            "Bank" => "MATCH (s:Slip) RETURN collect(s.id), count(s)",
            _ => {
                "MATCH (s:Slip) WITH collect(s.id) AS ids OPTIONAL MATCH (c:Coins) RETURN ids, coalesce(c.count, 0)"
            }
        };
        loop {
            self.pause(LONGEST_PAUSE_BETWEEN_READS).await;
            let must_see = self.history.borrow_mut().at(self).acknowledged.clone();
            let latest_write = self.history.borrow_mut().at(self).latest_write;
            let answer = application
                .run(Request::statement(statement).timeout(TIMEOUT))
                .await;

            let mut history = self.history.borrow_mut();
            match answer
                .map(|outcome| judge(&outcome.rows()[0], &must_see, &history.at(self).refused))
            {
                Ok(Ok(())) if application.status().in_doubt.is_empty() => {
                    history.at(self).got_on_at = latest_write
                }
                Ok(Ok(())) => {}
                Ok(Err(wrong)) => {
                    history.violation = Some(format!("a read at {} {wrong}", self.name))
                }
                Err(error) => history.note_failure(self, &error),
            }
        }
    }
}

fn judge(row: &[Value], must_see: &BTreeSet<i64>, refused: &BTreeSet<i64>) -> Result<(), String> {
    let [Value::List(slips), Value::Int(coins)] = row else {
        return Err(format!("gives {row:?}"));
    };
    let is_seen = |id: &&i64| slips.contains(&Value::Int(**id));
    if let Some(id) = must_see.iter().find(|id| !is_seen(id)) {
        return Err(format!("misses the slip {id}, which was acknowledged"));
    }
    if let Some(id) = refused.iter().find(is_seen) {
        return Err(format!("sees the slip {id}, which was refused"));
    }
    if *coins != slips.len() as i64 {
        return Err(format!("sees {} slips and {coins} coins", slips.len()));
    }
    Ok(())
}
