//! Connections that each serve one call at a time, in one snapshot.
//!
//! A snapshot does not outlast everything: once a table has been rewritten or truncated, older
//! snapshots see it as empty. So the tables of the first statement are locked before the snapshot
//! is taken. Where that is not possible, the statement is followed by a check, and the call starts
//! again if something that it has read is newer than its snapshot. No rows are handed on without
//! one or the other.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};

use futures_util::TryStreamExt;
use futures_util::future::{join, try_join};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{Instant, timeout, timeout_at};
use tokio_postgres::types::Type;
use tokio_postgres::{Row, RowStream, Statement};

use super::connection::{Connection, Database, GRACE, Typed, failure, unreachable};
use crate::error::{Error, Result, refuse};
use crate::host::lock;
use crate::limits;
use crate::sql::Relation;

/// For so few parameter rows, planning a statement takes longer than running it. For more, it is
/// planned for them.
const FEW_ROWS: usize = 64;
const PREPARED_STATEMENTS: usize = 128;

/// None of these takes the snapshot, as a `SELECT` would.
const OPENING: &str = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY;
    SET LOCAL DateStyle = ISO; SET LOCAL TimeZone = UTC; SET LOCAL extra_float_digits = 3;
    SET LOCAL jit = off; SET LOCAL join_collapse_limit = 12";

/// What the transaction has read, and is not now what it was in the snapshot: it has another file
/// or another name, or is new. `pg_class` is read in the snapshot, while the two functions see the
/// present. Lower ids are the system's.
const REPLACED: &str = "SELECT FROM pg_locks l LEFT JOIN pg_class c ON c.oid = l.relation
    WHERE l.pid = pg_backend_pid() AND l.locktype = 'relation' AND l.relation >= 16384 AND CASE
        WHEN c.oid IS NULL THEN true
        WHEN c.relkind IN ('r', 'p', 'm') THEN c.relfilenode <> pg_relation_filenode(c.oid)
            OR c.relname::text <> (pg_identify_object_as_address(c.tableoid, c.oid, 0)).object_names[2]
    END";

struct Pooled {
    connection: Connection,
    prepared: BTreeMap<String, Statement>,
}

pub(super) struct Pool {
    database: Arc<Database>,
    idle: Mutex<Vec<Pooled>>,
    room: Arc<Semaphore>,
}

/// A statement that reads.
#[derive(Default)]
pub(super) struct Select<'a> {
    pub(super) sql: &'a str,
    /// Its parameters are lists of text, and then texts.
    pub(super) lists: &'a [Vec<Option<String>>],
    pub(super) texts: &'a [String],
    /// The tables and views that it names.
    pub(super) reads: &'a [&'a Relation],
}

/// Dropping it ends its transaction, and cancels what is still running.
pub(crate) struct Loan {
    pool: Arc<Pool>,
    /// It is taken out only to be given back.
    held: Option<(Pooled, OwnedSemaphorePermit)>,
    /// These are prepared after the call, where the round trip delays nobody.
    unprepared: Vec<(String, Vec<Type>)>,
    /// The tables that were locked before the snapshot. Nothing until the transaction has begun.
    locked: Option<BTreeSet<String>>,
    /// A statement has not come to a good end, so the transaction is of no more use.
    is_busy: bool,
    deadline: Instant,
}

impl Pooled {
    async fn prepare(&mut self, statements: Vec<(String, Vec<Type>)>) {
        if self.prepared.len() + statements.len() > PREPARED_STATEMENTS {
            self.prepared.clear();
        }
        for (sql, types) in statements.into_iter().take(PREPARED_STATEMENTS) {
            if let Ok(statement) = self.connection.client.prepare_typed(&sql, &types).await {
                self.prepared.insert(sql, statement);
            }
        }
    }
}

impl Pool {
    pub(super) fn new(database: Arc<Database>) -> Arc<Self> {
        Arc::new(Self {
            database,
            idle: Mutex::default(),
            room: Arc::new(Semaphore::new(limits::SOURCE_CONNECTIONS)),
        })
    }

    pub(super) async fn lend(self: &Arc<Self>, deadline: Instant) -> Result<Loan> {
        let Ok(permit) = timeout_at(deadline + GRACE, self.room.clone().acquire_owned()).await
        else {
            refuse!(
                Timeout,
                "all {} connections to PostgreSQL are in use",
                limits::SOURCE_CONNECTIONS
            )
        };
        let permit = permit.map_err(|_| Error::internal("a pool is closed"))?;
        let idle = std::iter::from_fn(|| lock(&self.idle).pop())
            .find(|it| !it.connection.client.is_closed());
        let pooled = match idle {
            Some(pooled) => pooled,
            None => Pooled {
                connection: self.database.connect().await?,
                prepared: BTreeMap::new(),
            },
        };
        Ok(Loan {
            pool: self.clone(),
            held: Some((pooled, permit)),
            unprepared: Vec::new(),
            locked: None,
            is_busy: false,
            deadline,
        })
    }
}

impl Loan {
    /// `count` is told the memory that each row takes, and may refuse it.
    pub(super) async fn query(
        &mut self,
        select: Select<'_>,
        count: impl FnMut(usize) -> Result<()>,
    ) -> Result<Vec<Row>> {
        if std::mem::replace(&mut self.is_busy, true) {
            refuse!(
                Conflict,
                "an earlier statement in its snapshot of the tables was cut short"
            );
        }
        let answered = timeout_at(self.deadline + GRACE, self.ask(select, count)).await;
        let rows = answered.map_err(|_| unreachable("it does not answer"))??;
        self.is_busy = false;
        Ok(rows)
    }

    /// The statements that begin the transaction, unless it has begun.
    fn opening(&mut self, reads: &[&Relation]) -> Option<String> {
        if self.locked.is_some() {
            return None;
        }
        let left = self
            .deadline
            .saturating_duration_since(Instant::now())
            .as_millis()
            .clamp(1, 1 << 30);
        // The second time-out frees the locks should this process be paused.
        let mut sql = format!(
            "{OPENING}; SET LOCAL statement_timeout = {left}; SET LOCAL idle_in_transaction_session_timeout = {}",
            left + limits::PATIENCE.as_millis()
        );
        let tables: BTreeSet<String> = reads
            .iter()
            .filter(|it| it.can_lock)
            .map(|it| it.sql_name())
            .collect();
        if !tables.is_empty() {
            let names: Vec<&str> = tables.iter().map(String::as_str).collect();
            sql += &format!("; LOCK TABLE {} IN ACCESS SHARE MODE", names.join(", "));
        }
        self.locked = Some(tables);
        Some(sql)
    }

    async fn ask(
        &mut self,
        select: Select<'_>,
        count: impl FnMut(usize) -> Result<()>,
    ) -> Result<Vec<Row>> {
        let opening = self.opening(select.reads);
        let is_locked = |it: &&Relation| {
            self.locked
                .as_ref()
                .is_some_and(|locked| locked.contains(&it.sql_name()))
        };
        let needs_check = !select.reads.iter().all(is_locked);
        let (
            Pooled {
                connection,
                prepared,
            },
            _,
        ) = self
            .held
            .as_ref()
            .ok_or_else(|| Error::internal("a loan is empty"))?;
        let client = &connection.client;

        let mut values: Vec<Typed> = Vec::new();
        for list in select.lists {
            values.push((list, Type::TEXT_ARRAY));
        }
        for text in select.texts {
            values.push((text, Type::TEXT));
        }
        let is_worth_preparing = connection.is_direct
            && select
                .lists
                .first()
                .is_some_and(|rows| rows.len() <= FEW_ROWS);
        let statement = prepared.get(select.sql).filter(|_| is_worth_preparing);
        if is_worth_preparing && statement.is_none() {
            self.unprepared.push((
                select.sql.to_owned(),
                values.iter().map(|it| it.1.clone()).collect(),
            ));
        }

        let begin = async {
            match &opening {
                Some(sql) => client.batch_execute(sql).await,
                None => Ok(()),
            }
        };
        let fetch = async {
            let stream = match statement {
                Some(statement) => {
                    client
                        .query_raw(statement, Vec::from_iter(values.iter().map(|it| it.0)))
                        .await
                }
                None => client.query_typed_raw(select.sql, values).await,
            };
            gather(stream.map_err(|error| failure(&error))?, count).await
        };
        let check = async {
            if needs_check {
                client.query_typed(REPLACED, &[]).await
            } else {
                Ok(Vec::new())
            }
        };
        // All three are sent at once, in this order. One's failure makes the later ones fail too,
        // with less to say.
        let read = async {
            let (begun, rows) = join(begin, fetch).await;
            begun.map_err(|error| failure(&error)).and(rows)
        };
        let (rows, replaced) = try_join(read, async { Ok(check.await) }).await?;
        let replaced = replaced.map_err(|error| failure(&error))?;
        if !replaced.is_empty() {
            refuse!(
                Conflict,
                "a table was rewritten after the call had taken its snapshot"
            );
        }
        Ok(rows)
    }
}

async fn gather(stream: RowStream, mut count: impl FnMut(usize) -> Result<()>) -> Result<Vec<Row>> {
    let mut stream = std::pin::pin!(stream);
    let mut rows = Vec::new();
    while let Some(row) = stream.try_next().await.map_err(|error| failure(&error))? {
        count(2 * row.raw_size_bytes() + 64 * row.len())?;
        rows.push(row);
    }
    Ok(rows)
}

impl Drop for Loan {
    fn drop(&mut self) {
        let Some((mut pooled, permit)) = self.held.take() else {
            return;
        };
        let Ok(runtime) = tokio::runtime::Handle::try_current() else {
            return;
        };
        let pool = self.pool.clone();
        let is_busy = self.is_busy;
        let unprepared = std::mem::take(&mut self.unprepared);
        runtime.spawn(timeout(limits::PATIENCE, async move {
            let _permit = permit;
            // A late cancellation could hit the next call, so such a connection is not used again.
            if is_busy {
                return pooled.connection.cancel().await;
            }
            // Inside the transaction, preparing has a time-out and finds its locks taken.
            pooled.prepare(unprepared).await;
            if pooled
                .connection
                .client
                .batch_execute("ROLLBACK")
                .await
                .is_ok()
            {
                lock(&pool.idle).push(pooled);
            }
        }));
    }
}
