//! Connections that each serve one call at a time, in one snapshot.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use futures_util::TryStreamExt;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::Instant;
use tokio_postgres::types::{ToSql, Type};
use tokio_postgres::{Client, Row, Statement};

use super::connection::{Database, failure};
use crate::error::{Error, Result, refuse};
use crate::limits;
use crate::peers::environment::lock;

/// For so few parameter rows, planning a statement takes longer than running it. For more, it is planned for them.
const FEW_ROWS: usize = 64;
const PREPARED_STATEMENTS: usize = 128;

struct Connection {
    client: Client,
    prepared: BTreeMap<String, Statement>,
}

pub(super) struct Pool {
    database: Database,
    idle: Mutex<Vec<Connection>>,
    room: Arc<Semaphore>,
}

/// Dropping it ends its transaction, and cancels what is still running.
pub(in crate::peers) struct Loan {
    pool: Arc<Pool>,
    held: Option<(Connection, OwnedSemaphorePermit)>,
    /// These are prepared after the call, where the round trip delays nobody.
    unprepared: Vec<(String, Vec<Type>)>,
    has_begun: bool,
    is_busy: bool,
    deadline: Instant,
}

impl Connection {
    async fn prepare(&mut self, statements: Vec<(String, Vec<Type>)>) {
        if self.prepared.len() + statements.len() > PREPARED_STATEMENTS {
            self.prepared.clear();
        }
        for (sql, types) in statements.into_iter().take(PREPARED_STATEMENTS) {
            if let Ok(statement) = self.client.prepare_typed(&sql, &types).await {
                self.prepared.insert(sql, statement);
            }
        }
    }
}

impl Pool {
    pub(super) fn new(database: Database) -> Arc<Self> {
        Arc::new(Self {
            database,
            idle: Mutex::default(),
            room: Arc::new(Semaphore::new(limits::SOURCE_CONNECTIONS)),
        })
    }

    pub(super) async fn lend(self: &Arc<Self>, deadline: Instant) -> Result<Loan> {
        let permit = self.room.clone().acquire_owned().await.map_err(|_| Error::internal("a pool is closed"))?;
        let idle = std::iter::from_fn(|| lock(&self.idle).pop()).find(|it| !it.client.is_closed());
        let connection = match idle {
            Some(connection) => connection,
            None => Connection { client: self.database.connect().await?, prepared: BTreeMap::new() },
        };
        Ok(Loan {
            pool: self.clone(),
            held: Some((connection, permit)),
            unprepared: Vec::new(),
            has_begun: false,
            is_busy: false,
            deadline,
        })
    }
}

impl Loan {
    /// The parameters are lists of text, and then texts. The rows may take `memory` bytes.
    pub(super) async fn query(
        &mut self,
        sql: &str,
        lists: &[Vec<Option<String>>],
        texts: &[String],
        memory: usize,
    ) -> Result<Vec<Row>> {
        let Some((Connection { client, prepared }, _)) = self.held.as_ref().filter(|_| !self.is_busy) else {
            refuse!(Conflict, "an earlier statement in its snapshot of the tables was cut short")
        };
        let limit = self.deadline.saturating_duration_since(Instant::now()).as_millis().clamp(1, i32::MAX as u128);
        let opening =
            format!("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SET LOCAL statement_timeout = {limit}");
        let values = lists.iter().map(|it| (it as &(dyn ToSql + Sync), Type::TEXT_ARRAY));
        let values: Vec<_> = values.chain(texts.iter().map(|it| (it as &(dyn ToSql + Sync), Type::TEXT))).collect();
        let has_begun = std::mem::replace(&mut self.has_begun, true);
        self.is_busy = true;
        let is_small = lists.first().is_some_and(|rows| rows.len() <= FEW_ROWS);
        let statement = prepared.get(sql).filter(|_| is_small);
        if is_small && statement.is_none() {
            self.unprepared.push((sql.to_owned(), values.iter().map(|it| it.1.clone()).collect()));
        }
        let select = async {
            match statement {
                Some(statement) => client.query_raw(statement, Vec::from_iter(values.iter().map(|it| it.0))).await,
                None => client.query_typed_raw(sql, values).await,
            }
        };
        // Both are sent at once, in this order.
        let begin = async { if has_begun { Ok(()) } else { client.batch_execute(&opening).await } };
        let (begun, stream) = futures_util::future::join(begin, select).await;
        let (mut stream, mut rows, mut bytes) =
            (std::pin::pin!(begun.and(stream).map_err(|error| failure(&error))?), Vec::new(), 0);
        while let Some(row) = stream.try_next().await.map_err(|error| failure(&error))? {
            bytes += 2 * row.raw_size_bytes() + 64 * row.len();
            if bytes > memory {
                refuse!(Limit, "the rows from the tables need more than the call's {} MiB of memory", memory >> 20);
            }
            rows.push(row);
        }
        self.is_busy = false;
        Ok(rows)
    }
}

impl Drop for Loan {
    fn drop(&mut self) {
        let (Some((mut connection, permit)), Ok(runtime)) =
            (self.held.take(), tokio::runtime::Handle::try_current())
        else {
            return;
        };
        let (pool, is_busy, unprepared) = (self.pool.clone(), self.is_busy, std::mem::take(&mut self.unprepared));
        runtime.spawn(tokio::time::timeout(limits::PATIENCE, async move {
            // A late cancellation could hit the next call, so such a connection is not used again.
            if is_busy {
                let _ = connection.client.cancel_token().cancel_query(pool.database.tls.clone()).await;
            } else if connection.client.batch_execute("ROLLBACK").await.is_ok() {
                connection.prepare(unprepared).await;
                lock(&pool.idle).push(connection);
            }
            drop(permit);
        }));
    }
}
