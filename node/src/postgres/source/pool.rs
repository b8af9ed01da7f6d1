//! Connections that each serve one call at a time.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use tokio::sync::Semaphore;
use tokio::time::{Instant, timeout, timeout_at};
use tokio_postgres::Statement;
use tokio_postgres::types::Type;

pub(super) use super::loan::{Isolation, Loan, Select};
use crate::error::{Error, Result, refuse};
use crate::host::lock;
use crate::limits;
use crate::postgres::connection::{Connection, Database, GRACE, failure, unreachable};

/// The most statements that a connection keeps prepared.
const PREPARED_STATEMENTS: usize = 128;

pub(super) struct Pooled {
    pub(super) connection: Connection,
    /// By their texts.
    pub(super) prepared: BTreeMap<String, Statement>,
    /// The `statement_timeout` of the role or the database, which no call may exceed.
    pub(super) allowed_millis: Option<u128>,
}

/// A statement that is worth preparing, with the types of its parameters.
pub(super) struct Unprepared {
    pub(super) sql: String,
    pub(super) types: Vec<Type>,
}

pub(super) struct Pool {
    database: Arc<Database>,
    idle: Mutex<Vec<Pooled>>,
    size: usize,
    /// A permit for each connection that may be lent.
    room: Arc<Semaphore>,
}

impl Pooled {
    /// The time-out is read here, since a `SELECT` in a call's opening would take its snapshot.
    async fn new(connection: Connection) -> Result<Self> {
        const SETTING: &str = "SELECT \
            (extract(epoch FROM current_setting('statement_timeout')::interval) * 1000)::int8";
        let asking = connection.client.query_typed_one(SETTING, &[]);
        let answered = timeout(limits::PATIENCE, asking).await;
        let row = answered.map_err(|_| unreachable("it does not answer"))?;
        let millis: i64 = row
            .and_then(|it| it.try_get(0))
            .map_err(|it| failure(&it))?;
        Ok(Self {
            connection,
            prepared: BTreeMap::new(),
            allowed_millis: (millis > 0).then_some(millis as u128),
        })
    }
    pub(super) async fn prepare(&mut self, statements: Vec<Unprepared>) {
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
    pub(super) fn new(database: Arc<Database>, size: usize) -> Arc<Self> {
        Arc::new(Self {
            database,
            idle: Mutex::default(),
            size,
            room: Arc::new(Semaphore::new(size)),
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

    /// It must be in no transaction.
    pub(super) fn take_back(&self, pooled: Pooled) {
        lock(&self.idle).push(pooled);
    }

    pub(super) async fn lend(
        self: &Arc<Self>,
        deadline: Instant,
        isolation: Isolation,
    ) -> Result<Loan> {
        let waiting = self.room.clone().acquire_owned();
        let Ok(permit) = timeout_at(deadline + GRACE, waiting).await else {
            refuse!(
                Timeout,
                "all {} connections to PostgreSQL are in use",
                self.size
            )
        };
        let permit = permit.map_err(|_| Error::internal("a pool is closed"))?;
        let pooled = match self.take_idle() {
            Some(pooled) => pooled,
            None => Pooled::new(self.database.connect().await?).await?,
        };
        Ok(Loan::new(self.clone(), pooled, permit, isolation, deadline))
    }
}
