//! A connection while one call has it, and the transaction on it.
//!
//! A reader has one snapshot, which does not outlast everything: once a table has been rewritten or
//! truncated, older snapshots see it as empty. So the tables of the first statement are locked
//! before the snapshot is taken. Where that is not possible, the statement is followed by a check,
//! and the call starts again if something that it has read is newer than its snapshot. No rows are
//! handed on without one or the other.
//!
//! A writer takes a new snapshot for each statement, and needs neither.

use std::collections::BTreeSet;
use std::mem;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::{join, try_join};
use futures_util::{SinkExt, TryStreamExt};
use tokio::runtime::Handle;
use tokio::sync::OwnedSemaphorePermit;
use tokio::sync::mpsc::Sender;
use tokio::time::{Instant, timeout, timeout_at};
use tokio_postgres::error::{Severity, SqlState};
use tokio_postgres::types::Type;
use tokio_postgres::{Client, Row, SimpleQueryMessage, Statement};

use super::pool::{Pool, Pooled, Unprepared};
use super::refusals::failure_of_writer;
use crate::error::{Error, Result, refuse};
use crate::limits;
use crate::postgres::connection::{GRACE, Typed, Unconfirmed, failure, unreachable};
use crate::sql::{MOVED, Relation};

/// For so few parameter rows, planning a statement takes longer than running it. For more, it is
/// planned for them.
const FEW_ROWS: usize = 64;
/// A time-out of PostgreSQL's must fit 31 bits, with room to add to it. Zero would mean none.
const LONGEST_TIMEOUT_MILLIS: u128 = 1 << 30;
const PART_ROWS: usize = 1024;
/// A row is taken to need twice its size on the wire, and this much for each of its cells.
const CELL_BYTES: usize = 64;

/// None of these takes the snapshot, as a `SELECT` would.
const SETTINGS: &str = "SET LOCAL DateStyle = ISO; SET LOCAL TimeZone = UTC;
    SET LOCAL extra_float_digits = 3; SET LOCAL jit = off; SET LOCAL join_collapse_limit = 12;
    SET LOCAL cursor_tuple_fraction = 1";

/// A commit is to be durable, and a cancelled wait for a replica is to be heard of.
const DURABLE: &str = "SET LOCAL client_min_messages = warning;
    SELECT set_config('synchronous_commit', 'on', true)
    WHERE current_setting('synchronous_commit') IN ('off', 'local')";

/// What the transaction has read, and is not now what it was in the snapshot: it has another file
/// or another name, or is new. `pg_class` is read in the snapshot, while the two functions see the
/// present. Lower ids are the system's.
const REPLACED: &str = "SELECT FROM pg_locks l LEFT JOIN pg_class c ON c.oid = l.relation
    WHERE l.pid = pg_backend_pid() AND l.locktype = 'relation' AND l.relation >= 16384 AND CASE
        WHEN c.oid IS NULL THEN true
        WHEN c.relkind IN ('r', 'p', 'm') THEN c.relfilenode <> pg_relation_filenode(c.oid)
            OR c.relname::text <> \
                (pg_identify_object_as_address(c.tableoid, c.oid, 0)).object_names[2]
    END";

#[derive(Clone, Copy)]
pub(super) enum Isolation {
    /// It only reads.
    Snapshot,
    /// It may write, and waits this long for each lock.
    Locking(Duration),
}

/// A statement that may give rows.
#[derive(Default)]
pub(super) struct Select<'a> {
    pub(super) sql: &'a str,
    /// Its parameters are lists of text, and then texts.
    pub(super) lists: &'a [Vec<Option<String>>],
    pub(super) texts: &'a [String],
    /// The tables and views that it names.
    pub(super) reads: &'a [&'a Relation],
    /// It says in [`MOVED`] whether a row has changed under it.
    pub(super) locks_rows: bool,
    /// It is not worth preparing.
    pub(super) is_one_off: bool,
    /// It gets all but the last rows as they come, unless those must wait for a check.
    pub(super) parts: Option<Sender<Vec<Row>>>,
}

impl<'a> Select<'a> {
    fn values(&self) -> Vec<Typed<'a>> {
        let mut values: Vec<Typed> = Vec::new();
        for list in self.lists {
            values.push((list, Type::TEXT_ARRAY));
        }
        for text in self.texts {
            values.push((text, Type::TEXT));
        }
        values
    }

    fn is_worth_preparing(&self) -> bool {
        let has_few_rows = |rows: &Vec<_>| rows.len() <= FEW_ROWS;
        !self.is_one_off && self.lists.first().is_some_and(has_few_rows)
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    /// There is no transaction, yet or any more.
    Idle,
    Open,
    /// The server has refused a statement, so the transaction can only be rolled back.
    Refused,
    /// A statement has not come to an end, so the connection is of no more use.
    Busy,
}

/// Its first statement begins a transaction. Dropping it rolls that back, and cancels what is still
/// running.
pub(crate) struct Loan {
    pool: Arc<Pool>,
    /// It is taken out only to be given back.
    held: Option<(Pooled, OwnedSemaphorePermit)>,
    isolation: Isolation,
    stage: Stage,
    /// These are prepared after the call, where the round trip delays nobody.
    unprepared: Vec<Unprepared>,
    /// The tables that were locked before the snapshot.
    locked: BTreeSet<String>,
    /// What the latest statement has left in [`MOVED`].
    moved: Option<String>,
    deadline: Instant,
}

/// Why a statement has not given its rows.
enum Failure {
    Database(tokio_postgres::Error),
    Ours(Error),
}

impl From<tokio_postgres::Error> for Failure {
    fn from(error: tokio_postgres::Error) -> Self {
        Failure::Database(error)
    }
}

impl Failure {
    /// Whether the server has refused the statement, and goes on.
    fn is_refusal(&self) -> bool {
        let Failure::Database(error) = self else {
            return false;
        };
        error.as_db_error().is_some_and(|told| {
            told.parsed_severity() == Some(Severity::Error)
                && *told.code() != SqlState::PROTOCOL_VIOLATION
        })
    }
}

fn silence() -> Failure {
    Failure::Ours(unreachable("it does not answer"))
}

impl Loan {
    pub(super) fn new(
        pool: Arc<Pool>,
        pooled: Pooled,
        permit: OwnedSemaphorePermit,
        isolation: Isolation,
        deadline: Instant,
    ) -> Self {
        Self {
            pool,
            held: Some((pooled, permit)),
            isolation,
            stage: Stage::Idle,
            unprepared: Vec::new(),
            locked: BTreeSet::new(),
            moved: None,
            deadline,
        }
    }

    fn pooled(&self) -> &Pooled {
        let (pooled, _) = self.held.as_ref().expect("it is held until the drop");
        pooled
    }

    /// Sends a statement, with the opening before it and the check after it where those are needed,
    /// all in one round trip. `count` is told the memory that each row takes, and may refuse it.
    pub(super) async fn query(
        &mut self,
        mut select: Select<'_>,
        count: impl FnMut(usize) -> Result<()>,
    ) -> Result<Vec<Row>> {
        let opening = self.start(select.reads)?;
        let is_locked = |relation: &&Relation| self.locked.contains(&relation.sql_name());
        let may_be_replaced =
            matches!(self.isolation, Isolation::Snapshot) && !select.reads.iter().all(is_locked);
        if may_be_replaced {
            select.parts = None;
        }
        let statement = self.prepared(&select);
        let client = &self.pooled().connection.client;

        // They are sent in the order in which they are first polled. One's failure makes the later
        // ones fail too, with less to say, so the earliest failure is the one that counts.
        let reading = async {
            let fetching = fetch(client, &select, statement, count);
            let (begun, rows) = join(run(client, &opening), fetching).await;
            begun.and(rows)
        };
        let checking = async {
            Ok(if select.locks_rows {
                read_moved(client).await
            } else if may_be_replaced {
                check_not_replaced(client).await.map(|()| None)
            } else {
                Ok(None)
            })
        };
        let answered = timeout_at(self.deadline + GRACE, try_join(reading, checking)).await;
        let outcome = answered
            .unwrap_or_else(|_| Err(silence()))
            .and_then(|(rows, moved)| {
                self.moved = moved?;
                Ok(rows)
            });
        self.finish(outcome, Stage::Open)
    }

    /// The place of a row that has changed under the latest statement, if it locked rows.
    pub(super) fn moved(&self) -> Option<String> {
        self.moved.clone()
    }

    /// Runs statements that have no parameters.
    pub(super) async fn execute(&mut self, sql: &str) -> Result<()> {
        let all = self.start(&[])? + sql;
        let running = run(&self.pooled().connection.client, &all);
        let answered = timeout_at(self.deadline + GRACE, running).await;
        self.finish(answered.unwrap_or_else(|_| Err(silence())), Stage::Open)
    }

    /// Runs a `COPY … FROM STDIN`, and returns the number of its rows.
    pub(super) async fn copy_in(&mut self, sql: &str, data: String) -> Result<u64> {
        let opening = self.start(&[])?;
        let client = &self.pooled().connection.client;
        let copying = async {
            run(client, &opening).await?;
            let mut sink = pin!(client.copy_in(sql).await?);
            sink.send(std::io::Cursor::new(data)).await?;
            Ok(sink.finish().await?)
        };
        let answered = timeout_at(self.deadline + GRACE, copying).await;
        self.finish(answered.unwrap_or_else(|_| Err(silence())), Stage::Open)
    }

    /// Runs a last statement, and then `ending`, which commits or prepares the transaction.
    pub(super) async fn end_with(
        &mut self,
        last: Option<Select<'_>>,
        ending: &str,
    ) -> Result<Vec<Row>, Unconfirmed> {
        let opening = self.start(&[])?;
        let statement = last.as_ref().and_then(|select| self.prepared(select));
        let client = &self.pooled().connection.client;
        let fetching = async {
            match &last {
                Some(select) => fetch(client, select, statement, |_| Ok(())).await,
                None => Ok(Vec::new()),
            }
        };
        // After a failure, the ending rolls back.
        let all = join(join(run(client, &opening), fetching), run(client, ending));
        let outcome = match timeout_at(self.deadline + limits::PATIENCE, all).await {
            Ok(((begun, rows), ended)) => begun.and(rows).and_then(|rows| ended.map(|()| rows)),
            Err(_) => Err(silence()),
        };
        self.confirm(outcome)
    }

    /// Commits or rolls back a prepared transaction, unless that has been done.
    pub(super) async fn end_prepared(&mut self, sql: &str) -> Result<()> {
        self.stage = Stage::Busy;
        let running = run(&self.pooled().connection.client, sql);
        let outcome = match timeout_at(self.deadline, running).await {
            Ok(Err(Failure::Database(error)))
                if error.code() == Some(&SqlState::UNDEFINED_OBJECT) =>
            {
                Ok(())
            }
            Ok(outcome) => outcome,
            Err(_) => Err(silence()),
        };
        self.confirm(outcome).map_err(|it| it.error)
    }

    /// The ending has been sent, so only the server's own refusal rules a commit out.
    fn confirm<T>(&mut self, outcome: Result<T, Failure>) -> Result<T, Unconfirmed> {
        let was_refused = outcome.as_ref().is_err_and(Failure::is_refusal);
        let value = self
            .finish(outcome, Stage::Idle)
            .map_err(|error| Unconfirmed {
                error,
                may_have_committed: !was_refused,
            })?;
        self.pooled().connection.check_replicated()?;
        Ok(value)
    }

    /// Returns what must go before the next statement, which reads these tables.
    fn start(&mut self, reads: &[&Relation]) -> Result<String> {
        let sql = match self.stage {
            Stage::Idle => self.opening(reads),
            Stage::Open if self.moved.take().is_some() => format!("SET LOCAL {MOVED} = '';"),
            Stage::Open => String::new(),
            Stage::Refused | Stage::Busy => {
                refuse!(Conflict, "an earlier statement on the tables was cut short")
            }
        };
        // It stays so if the statement is dropped before it is done.
        self.stage = Stage::Busy;
        Ok(sql)
    }

    fn finish<T>(&mut self, outcome: Result<T, Failure>, next: Stage) -> Result<T> {
        match &outcome {
            Ok(_) => self.stage = next,
            Err(failure) if failure.is_refusal() => self.stage = Stage::Refused,
            Err(_) => {}
        }
        outcome.map_err(|failed| match (failed, self.isolation) {
            (Failure::Ours(error), _) => error,
            (Failure::Database(error), Isolation::Snapshot) => failure(&error),
            (Failure::Database(error), Isolation::Locking(_)) => failure_of_writer(&error),
        })
    }

    fn opening(&mut self, reads: &[&Relation]) -> String {
        let time_left = self.deadline.saturating_duration_since(Instant::now());
        let left = time_left.as_millis().clamp(1, LONGEST_TIMEOUT_MILLIS);
        let allowed = left.min(self.pooled().allowed_millis.unwrap_or(left));
        // The second time-out frees the locks should this process be paused.
        let settings = format!(
            "{SETTINGS}; SET LOCAL statement_timeout = {allowed}; \
             SET LOCAL idle_in_transaction_session_timeout = {}",
            left + limits::PATIENCE.as_millis()
        );
        if let Isolation::Locking(wait) = self.isolation {
            return format!(
                "BEGIN ISOLATION LEVEL READ COMMITTED; {settings}; SET LOCAL lock_timeout = {}; \
                 SET LOCAL {MOVED} = ''; {DURABLE};",
                wait.as_millis().max(1)
            );
        }

        let mut sql = format!("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; {settings};");
        let lockable = reads.iter().filter(|it| it.can_lock);
        self.locked = lockable.map(|it| it.sql_name()).collect();
        if !self.locked.is_empty() {
            let names: Vec<&str> = self.locked.iter().map(String::as_str).collect();
            sql += &format!("LOCK TABLE {} IN ACCESS SHARE MODE;", names.join(", "));
        }
        sql
    }

    /// If the statement is not prepared yet but should be, it will be for a later call.
    fn prepared(&mut self, select: &Select) -> Option<Statement> {
        if !self.pooled().connection.is_direct || !select.is_worth_preparing() {
            return None;
        }
        let statement = self.pooled().prepared.get(select.sql).cloned();
        if statement.is_none() && self.unprepared.iter().all(|it| it.sql != select.sql) {
            self.unprepared.push(Unprepared {
                sql: select.sql.to_owned(),
                types: select.values().into_iter().map(|(_, ty)| ty).collect(),
            });
        }
        statement
    }
}

async fn run(client: &Client, sql: &str) -> Result<(), Failure> {
    if !sql.is_empty() {
        client.batch_execute(sql).await?;
    }
    Ok(())
}

async fn fetch(
    client: &Client,
    select: &Select<'_>,
    prepared: Option<Statement>,
    mut count: impl FnMut(usize) -> Result<()>,
) -> Result<Vec<Row>, Failure> {
    let values = select.values();
    let stream = match prepared {
        Some(statement) => {
            let untyped: Vec<_> = values.into_iter().map(|(value, _)| value).collect();
            client.query_raw(&statement, untyped).await?
        }
        None => client.query_typed_raw(select.sql, values).await?,
    };
    let mut stream = pin!(stream);
    let mut rows = Vec::new();
    while let Some(row) = stream.try_next().await? {
        count(2 * row.raw_size_bytes() + CELL_BYTES * row.len()).map_err(Failure::Ours)?;
        rows.push(row);
        if let Some(parts) = &select.parts
            && rows.len() == PART_ROWS
        {
            // A receiver that has gone has an error of its own to report.
            let _ = parts.send(mem::take(&mut rows)).await;
        }
    }
    Ok(rows)
}

async fn read_moved(client: &Client) -> Result<Option<String>, Failure> {
    for message in client.simple_query(&format!("SHOW {MOVED}")).await? {
        if let SimpleQueryMessage::Row(row) = message {
            let place = row.try_get(0)?.filter(|it| !it.is_empty());
            return Ok(place.map(str::to_owned));
        }
    }
    Ok(None)
}

async fn check_not_replaced(client: &Client) -> Result<(), Failure> {
    if client.query_typed(REPLACED, &[]).await?.is_empty() {
        return Ok(());
    }
    let reason = "a table was rewritten after the call had taken its snapshot";
    Err(Failure::Ours(Error::conflict(reason)))
}

impl Drop for Loan {
    fn drop(&mut self) {
        let Some((mut pooled, permit)) = self.held.take() else {
            return;
        };
        let stage = self.stage;
        let is_reader = matches!(self.isolation, Isolation::Snapshot);
        let unprepared = mem::take(&mut self.unprepared);
        if stage == Stage::Idle && unprepared.is_empty() {
            return self.pool.take_back(pooled);
        }
        let Ok(runtime) = Handle::try_current() else {
            return;
        };
        let pool = self.pool.clone();
        runtime.spawn(async move {
            // The connection counts against the pool until it is back or closed.
            let _permit = permit;
            let tidying = async {
                if stage == Stage::Busy {
                    return false;
                }
                let client = &pooled.connection.client;
                // A cursor that is only rolled back is missing from the server's statistics.
                let ending = match stage {
                    Stage::Idle => "",
                    Stage::Open => "CLOSE ALL; ROLLBACK",
                    Stage::Refused | Stage::Busy => "ROLLBACK",
                };
                if run(client, ending).await.is_err() {
                    return false;
                }
                pooled.prepare(unprepared).await;
                true
            };
            let tidied = timeout(limits::PATIENCE, tidying).await;
            if tidied == Ok(true) {
                pool.take_back(pooled);
            } else if is_reader || pooled.connection.is_direct {
                // A late cancellation could hit the next call, so it is not used again. A writer's
                // waits end by themselves, and PgBouncer 1.18 can crash if many are cancelled.
                pooled.connection.cancel().await;
            }
        });
    }
}
