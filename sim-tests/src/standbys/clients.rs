//! The writer and the reader that each serving process has as its clients.
//!
//! Each write makes a slip with a new number. At the branch it also adds a coin at the bank, so it
//! commits in both applications. A read must show every slip that its application had acknowledged
//! when it began, none that was refused, and at the branch as many coins as slips.

use std::collections::BTreeSet;
use std::convert::Infallible;
use std::time::Duration;

use pleach_node::{Application, Error, ErrorKind, Request, Value};
use rand::Rng;

use super::now;
use super::process::Process;

const BANK: &str = "application Bank \
    node Slip { key id: Int } \
    node Coins { key id: Int, count: Int = 0 } \
    export { Coins { * }, create Coins, set Coins }";
const BRANCH: &str = "application Branch use Bank { Coins } node Slip { key id: Int }";
pub(super) const SYSTEM: [(&str, &str); 2] = [("Bank", BANK), ("Branch", BRANCH)];

const WRITE_AT_BANK: &str = "CREATE (:Slip {id: $id})";
const WRITE_AT_BRANCH: &str =
    "MERGE (c:Coins {id: 0}) SET c.count = c.count + 1 CREATE (:Slip {id: $id})";
/// The bank's slips have no coins, so their count stands in for those.
const READ_AT_BANK: &str = "MATCH (s:Slip) RETURN collect(s.id), count(s)";
const READ_AT_BRANCH: &str = "MATCH (s:Slip) WITH collect(s.id) AS ids \
    OPTIONAL MATCH (c:Coins) RETURN ids, coalesce(c.count, 0)";

const TIMEOUT: Duration = Duration::from_secs(2);
const LONGEST_PAUSE_BETWEEN_READS: Duration = Duration::from_millis(400);

impl Process {
    pub async fn keep_writing(&self, application: &Application) -> Infallible {
        loop {
            self.pause(self.longest_pause_between_writes).await;
            self.write(application).await;
        }
    }

    pub async fn keep_reading(&self, application: &Application) -> Infallible {
        loop {
            self.pause(LONGEST_PAUSE_BETWEEN_READS).await;
            self.read(application).await;
        }
    }

    async fn pause(&self, longest: Duration) {
        let pause = self.rng.borrow_mut().random_range(Duration::ZERO..longest);
        tokio::time::sleep(pause).await;
    }

    async fn write(&self, application: &Application) {
        let statement = match self.application {
            "Bank" => WRITE_AT_BANK,
            _ => WRITE_AT_BRANCH,
        };
        let began = now();
        let slip = self.history.borrow_mut().new_slip();
        let request = Request::statement(statement)
            .argument("id", slip)
            .timeout(TIMEOUT);
        let result = application.run(request).await;

        let mut history = self.history.borrow_mut();
        let summary = result.as_ref().map(drop).map_err(Error::to_string);
        history
            .trace
            .note(now(), &format!("slip {slip} at {}: {summary:?}", self.name));
        match result {
            Ok(_) => {
                let told = history.told(self);
                told.acknowledged.insert(slip);
                told.latest_write = began;
            }
            Err(error) => {
                if error.kind() == ErrorKind::Unavailable {
                    history.told(self).refused.insert(slip);
                }
                history.note_failure(self, &error);
            }
        }
    }

    async fn read(&self, application: &Application) {
        let statement = match self.application {
            "Bank" => READ_AT_BANK,
            _ => READ_AT_BRANCH,
        };
        let must_see = self.history.borrow_mut().told(self).acknowledged.clone();
        let latest_write = self.history.borrow_mut().told(self).latest_write;
        let result = application
            .run(Request::statement(statement).timeout(TIMEOUT))
            .await;

        let mut history = self.history.borrow_mut();
        let outcome = match result {
            Ok(outcome) => outcome,
            Err(error) => return history.note_failure(self, &error),
        };
        let refused = &history.told(self).refused;
        if let Err(mistake) = check_read(&outcome.rows()[0], &must_see, refused) {
            history.violation = Some(format!("a read at {} {mistake}", self.name));
        } else if application.status().in_doubt.is_empty() {
            history.told(self).latest_progress = latest_write;
        }
    }
}

fn check_read(
    row: &[Value],
    must_see: &BTreeSet<i64>,
    refused: &BTreeSet<i64>,
) -> Result<(), String> {
    let [Value::List(slips), Value::Int(coins)] = row else {
        return Err(format!("gives {row:?}"));
    };
    let is_seen = |id: i64| slips.contains(&Value::Int(id));
    if let Some(id) = must_see.iter().find(|&&id| !is_seen(id)) {
        return Err(format!("misses the slip {id}, which was acknowledged"));
    }
    if let Some(id) = refused.iter().find(|&&id| is_seen(id)) {
        return Err(format!("sees the slip {id}, which was refused"));
    }
    if *coins != slips.len() as i64 {
        return Err(format!("sees {} slips and {coins} coins", slips.len()));
    }
    Ok(())
}
