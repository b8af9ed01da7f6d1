//! Connections that each serve one call at a time, in one snapshot.
//!
//! A snapshot does not outlast everything: once a table has been rewritten or truncated, older
//! snapshots see it as empty. So the tables of the first statement are locked before the snapshot
//! is taken. Where that is not possible, the statement is followed by a check, and the call starts
//! again if something that it has read is newer than its snapshot. No rows are handed on without
//! one or the other.

use std::collections::{BTreeMap, BTreeSet};
use std::mem;
use std::pin::pin;
use std::sync::{Arc, Mutex};

use futures_util::TryStreamExt;
use futures_util::future::{join, try_join};
use tokio::runtime::Handle;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{Instant, timeout, timeout_at};
use tokio_postgres::types::Type;
use tokio_postgres::{Client, Row, Statement};

use crate::error::{Error, Result, refuse};
use crate::host::lock;
use crate::limits;
use crate::postgres::connection::{Connection, Database, GRACE, Typed, failure, unreachable};
use crate::sql::Relation;

/// For so few parameter rows, planning a statement takes longer than running it. For more, it is
/// planned for them.
const FEW_ROWS: usize = 64;
/// The most statements that a connection keeps prepared.
const PREPARED_STATEMENTS: usize = 128;
/// A time-out of PostgreSQL's must fit 31 bits, with room to add to it. Zero would mean none.
const LONGEST_TIMEOUT_MILLIS: u128 = 1 << 30;
/// A row is taken to need twice its size on the wire, and this much for each of its cells.
const CELL_BYTES: usize = 64;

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
            OR c.relname::text <> \
                (pg_identify_object_as_address(c.tableoid, c.oid, 0)).object_names[2]
    END";

struct Pooled {
    connection: Connection,
    /// By their texts.
    prepared: BTreeMap<String, Statement>,
    /// The `statement_timeout` of the role or the database, which no call may exceed.
    allowed_millis: u128,
}

/// A statement that is worth preparing, with the types of its parameters.
struct Unprepared {
    sql: String,
    types: Vec<Type>,
}

pub(super) struct Pool {
    database: Arc<Database>,
    idle: Mutex<Vec<Pooled>>,
    /// A permit for each connection that may be lent.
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

    fn has_few_rows(&self) -> bool {
        self.lists
            .first()
            .is_some_and(|rows| rows.len() <= FEW_ROWS)
    }
}

/// A connection while one call has it. Its first statement begins a transaction.
///
/// Dropping it ends its transaction, and cancels what is still running.
pub(crate) struct Loan {
    pool: Arc<Pool>,
    /// It is taken out only to be given back.
    held: Option<(Pooled, OwnedSemaphorePermit)>,
    /// These are prepared after the call, where the round trip delays nobody.
    unprepared: Vec<Unprepared>,
    /// The tables that were locked before the snapshot. Nothing until the transaction has begun.
    locked: Option<BTreeSet<String>>,
    /// A statement has not come to a good end, so the transaction is of no more use.
    is_busy: bool,
    deadline: Instant,
}

impl Pooled {
    /// The time-out is read here, since a `SELECT` in a call's opening would take its snapshot.
    async fn new(connection: Connection) -> Result<Self> {
        const SETTING: &str = "SELECT (extract(epoch FROM current_setting('statement_timeout')::interval) * 1000)::int8";
        let answered = timeout(
            limits::PATIENCE,
            connection.client.query_typed(SETTING, &[]),
        )
        .await;
        let rows = answered.map_err(|_| unreachable("it does not answer"))?;
        let rows = rows.map_err(|it| failure(&it))?;
        let allowed_millis = match rows.first().map(|row| row.try_get::<_, i64>(0)) {
            Some(Ok(millis @ 1..)) => millis as u128,
            _ => LONGEST_TIMEOUT_MILLIS,
        };
        Ok(Self {
            connection,
            prepared: BTreeMap::new(),
            allowed_millis,
        })
    }
    async fn prepare(&mut self, statements: Vec<Unprepared>) {
        if self.prepared.len() + statements.len() > PREPARED_STATEMENTS {
            self.prepared.clear();
        }
        for Unprepared { sql, types } in statements.into_iter().take(PREPARED_STATEMENTS) {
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

    /// A connection that has not been closed while it waited.
    fn take_idle(&self) -> Option<Pooled> {
        loop {
            let pooled = lock(&self.idle).pop()?;
            if !pooled.connection.client.is_closed() {
                return Some(pooled);
            }
        }
    }

    /// Ends the transaction of a loan, and keeps its connection for the next.
    async fn take_back(&self, mut pooled: Pooled, unprepared: Vec<Unprepared>) {
        // Inside the transaction, preparing has a time-out and finds its locks taken.
        pooled.prepare(unprepared).await;
        let ended = pooled.connection.client.batch_execute("ROLLBACK").await;
        if ended.is_ok() {
            lock(&self.idle).push(pooled);
        }
    }

    pub(super) async fn lend(self: &Arc<Self>, deadline: Instant) -> Result<Loan> {
        let waiting = self.room.clone().acquire_owned();
        let Ok(permit) = timeout_at(deadline + GRACE, waiting).await else {
            refuse!(
                Timeout,
                "all {} connections to PostgreSQL are in use",
                limits::SOURCE_CONNECTIONS
            )
        };
        let permit = permit.map_err(|_| Error::internal("a pool is closed"))?;
        let pooled = match self.take_idle() {
            Some(pooled) => pooled,
            None => Pooled::new(self.database.connect().await?).await?,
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
        if self.is_busy {
            refuse!(
                Conflict,
                "an earlier statement in its snapshot of the tables was cut short"
            );
        }
        // It stays set if this fails, or is dropped before it is done.
        self.is_busy = true;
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
        let time_left = self.deadline.saturating_duration_since(Instant::now());
        let left = time_left.as_millis().clamp(1, LONGEST_TIMEOUT_MILLIS);
        let allowed = self
            .held
            .as_ref()
            .map_or(left, |(it, _)| it.allowed_millis.min(left));
        // The second time-out frees the locks should this process be paused.
        let mut sql = format!(
            "{OPENING}; SET LOCAL statement_timeout = {allowed}; \
             SET LOCAL idle_in_transaction_session_timeout = {}",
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

    fn has_locked(&self, relation: &Relation) -> bool {
        self.locked
            .as_ref()
            .is_some_and(|locked| locked.contains(&relation.sql_name()))
    }

    /// Sends a statement, with the opening before it and the check after it where those are needed,
    /// all in one round trip.
    async fn ask(
        &mut self,
        select: Select<'_>,
        count: impl FnMut(usize) -> Result<()>,
    ) -> Result<Vec<Row>> {
        let opening = self.opening(select.reads);
        let needs_check = !select
            .reads
            .iter()
            .all(|relation| self.has_locked(relation));
        let Some((pooled, _)) = &self.held else {
            return Err(Error::internal("a loan is empty"));
        };
        let client = &pooled.connection.client;

        let mut statement = None;
        if pooled.connection.is_direct && select.has_few_rows() {
            statement = pooled.prepared.get(select.sql);
            if statement.is_none() {
                let types = select.values().into_iter().map(|(_, ty)| ty).collect();
                self.unprepared.push(Unprepared {
                    sql: select.sql.to_owned(),
                    types,
                });
            }
        }

        // They are sent in the order in which they are first polled. One's failure makes the later
        // ones fail too, with less to say, so the earliest failure is the one that counts.
        let reading = async {
            let beginning = begin(client, opening.as_deref());
            let fetching = fetch(client, &select, statement, count);
            let (begun, rows) = join(beginning, fetching).await;
            begun.and(rows)
        };
        let checking = async {
            let checked = if needs_check {
                check_not_replaced(client).await
            } else {
                Ok(())
            };
            Ok(checked)
        };
        let (rows, checked) = try_join(reading, checking).await?;
        checked?;
        Ok(rows)
    }
}

async fn begin(client: &Client, opening: Option<&str>) -> Result<()> {
    let Some(sql) = opening else {
        return Ok(());
    };
    client.batch_execute(sql).await.map_err(|it| failure(&it))
}

async fn fetch(
    client: &Client,
    select: &Select<'_>,
    prepared: Option<&Statement>,
    mut count: impl FnMut(usize) -> Result<()>,
) -> Result<Vec<Row>> {
    let values = select.values();
    let stream = match prepared {
        Some(statement) => {
            let untyped: Vec<_> = values.into_iter().map(|(value, _)| value).collect();
            client.query_raw(statement, untyped).await
        }
        None => client.query_typed_raw(select.sql, values).await,
    };
    let mut stream = pin!(stream.map_err(|it| failure(&it))?);
    let mut rows = Vec::new();
    while let Some(row) = stream.try_next().await.map_err(|it| failure(&it))? {
        count(2 * row.raw_size_bytes() + CELL_BYTES * row.len())?;
        rows.push(row);
    }
    Ok(rows)
}

async fn check_not_replaced(client: &Client) -> Result<()> {
    let replaced = client.query_typed(REPLACED, &[]).await;
    if !replaced.map_err(|it| failure(&it))?.is_empty() {
        refuse!(
            Conflict,
            "a table was rewritten after the call had taken its snapshot"
        );
    }
    Ok(())
}

impl Drop for Loan {
    fn drop(&mut self) {
        let Some((pooled, permit)) = self.held.take() else {
            return;
        };
        let Ok(runtime) = Handle::try_current() else {
            return;
        };
        let pool = self.pool.clone();
        let is_busy = self.is_busy;
        let unprepared = mem::take(&mut self.unprepared);
        runtime.spawn(timeout(limits::PATIENCE, async move {
            // The connection counts against the pool until it is back or closed.
            let _permit = permit;
            if is_busy {
                // A late cancellation could hit the next call, so it is not used again.
                pooled.connection.cancel().await;
                drop(pooled);
            } else {
                pool.take_back(pooled, unprepared).await;
            }
        }));
    }
}
