//! An application's row in `pleach_application`, as the register of its lease.
//!
//! The row also says which pieces hold the log and the checkpoint. So the one statement that seizes
//! the lease tells its new holder what is stored.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering::SeqCst};
use std::time::Duration;

use tokio::time::timeout;
use tokio_postgres::Row;
use tokio_postgres::types::{FromSql, Type};

use crate::error::{Error, Result, refuse};
use crate::host::LeaseRow;
use crate::postgres::connection::{Database, Reconnecting, Typed};
use crate::storage::lease::Register;

/// The version of the two tables, which each row names.
const FORMAT: i32 = 1;
/// A beat that takes longer would come too late anyway.
const LIMIT: Duration = Duration::from_millis(2500);
/// If letting go takes longer, a standby does as well to wait for the lease to run out.
const RELEASE_LIMIT: Duration = Duration::from_millis(500);

const TABLES: &str = "DO $$ BEGIN
    PERFORM pg_advisory_xact_lock(hashtext('pleach'));
    CREATE TABLE IF NOT EXISTS pleach_application (name text PRIMARY KEY, format int4 NOT NULL, \
        fence int8 NOT NULL DEFAULT 0,
        beat int8, batch int8 NOT NULL DEFAULT 0, checkpoint int8 NOT NULL DEFAULT -1, \
        pieces int8 NOT NULL DEFAULT 0,
        log_start int8 NOT NULL DEFAULT 0, log_end int8 NOT NULL DEFAULT 0);
    CREATE TABLE IF NOT EXISTS pleach_piece (application text, series int8, position int8, \
        continues bool NOT NULL,
        bytes bytea NOT NULL, PRIMARY KEY (application, series, position));
    END $$";

/// Which pieces are in use.
#[derive(Clone, Copy, Default)]
pub(super) struct Ranges {
    /// The number of the last statement that stored pieces.
    pub(super) batch: i64,
    /// The series of the checkpoint, and its length. The log is series 0.
    pub(super) checkpoint: i64,
    pub(super) pieces: i64,
    pub(super) log_start: i64,
    pub(super) log_end: i64,
}

/// Reads a column without a panic, since somebody may have altered the tables.
pub(super) fn column<'a, T: FromSql<'a>>(row: &'a Row, name: &str) -> Result<T> {
    let Ok(value) = row.try_get(name) else {
        refuse!(
            Damaged,
            "the stored data is damaged: the column `{name}` is not as pleach has made it"
        )
    };
    Ok(value)
}

impl Ranges {
    fn of(row: &Row) -> Result<Self> {
        Ok(Self {
            batch: column(row, "batch")?,
            checkpoint: column(row, "checkpoint")?,
            pieces: column(row, "pieces")?,
            log_start: column(row, "log_start")?,
            log_end: column(row, "log_end")?,
        })
    }
}

pub(super) struct ApplicationRow {
    pub(super) name: String,
    connection: Reconnecting,
    /// The last batch that the database has confirmed to this process.
    pub(super) confirmed: AtomicI64,
}

impl ApplicationRow {
    pub(super) fn new(database: Arc<Database>, name: &str) -> Self {
        Self {
            name: name.to_owned(),
            connection: Reconnecting::new(database),
            confirmed: AtomicI64::new(0),
        }
    }

    async fn run(&self, sql: &str, values: &[Typed<'_>]) -> Result<Vec<Row>> {
        let outcome = self.connection.transact(sql, values, LIMIT).await;
        outcome.map_err(|unconfirmed| unconfirmed.error)
    }

    /// Whether a statement gives any row.
    async fn gives_row(&self, sql: &str, values: &[Typed<'_>]) -> Result<bool> {
        Ok(!self.run(sql, values).await?.is_empty())
    }

    /// Adds the row, and the tables if they are missing. Another process may be doing the same.
    async fn create(&self) -> Result<()> {
        // A role may have the right to use the tables, and none to make them.
        let are_missing = "SELECT WHERE to_regclass('pleach_piece') IS NULL";
        if self.gives_row(are_missing, &[]).await? {
            self.run(TABLES, &[]).await?;
        }
        let sql =
            "INSERT INTO pleach_application (name, format) VALUES ($1, $2) ON CONFLICT DO NOTHING";
        let values: [Typed; 2] = [(&self.name, Type::TEXT), (&FORMAT, Type::INT4)];
        self.run(sql, &values).await?;
        Ok(())
    }

    /// What the row holds, if there is one. Nothing is written.
    pub(super) async fn find(&self) -> Result<Option<(LeaseRow, Ranges)>> {
        let tables_exist = "SELECT WHERE to_regclass('pleach_piece') IS NOT NULL";
        if !self.gives_row(tables_exist, &[]).await? {
            return Ok(None);
        }
        let sql = "SELECT format, fence, beat, batch, checkpoint, pieces, log_start, log_end
            FROM pleach_application WHERE name = $1";
        let Some(row) = self.run(sql, &[(&self.name, Type::TEXT)]).await?.pop() else {
            return Ok(None);
        };
        let format: i32 = column(&row, "format")?;
        if format != FORMAT {
            refuse!(
                Damaged,
                "the stored data has format {format}, and this release reads format {FORMAT}: \
                 use a newer pleach"
            );
        }
        let lease = LeaseRow {
            fence: column(&row, "fence")?,
            beat: column(&row, "beat")?,
        };
        Ok(Some((lease, Ranges::of(&row)?)))
    }

    /// Lets a standby take over at once.
    pub(super) async fn release(&self, fence: i64) {
        let sql = "UPDATE pleach_application SET fence = fence + 1, beat = NULL \
            WHERE name = $1 AND fence = $2";
        let values: [Typed; 2] = [(&self.name, Type::TEXT), (&fence, Type::INT8)];
        let releasing = self.connection.transact(sql, &values, RELEASE_LIMIT);
        let _ = timeout(LIMIT, releasing).await;
    }
}

impl Register for ApplicationRow {
    type Contents = Ranges;

    async fn read(&self) -> Result<LeaseRow> {
        if let Some((row, _)) = self.find().await? {
            return Ok(row);
        }
        self.create().await?;
        match self.find().await? {
            Some((row, _)) => Ok(row),
            None => Err(Error::internal("an application's new row is gone")),
        }
    }

    async fn seize(&self, seen: LeaseRow, fence: i64) -> Result<Option<Ranges>> {
        let sql = "UPDATE pleach_application SET fence = $4, beat = 0
            WHERE name = $1 AND fence = $2 AND beat IS NOT DISTINCT FROM $3
            RETURNING batch, checkpoint, pieces, log_start, log_end";
        let values: [Typed; 4] = [
            (&self.name, Type::TEXT),
            (&seen.fence, Type::INT8),
            (&seen.beat, Type::INT8),
            (&fence, Type::INT8),
        ];
        let rows = self.run(sql, &values).await?;
        rows.first().map(Ranges::of).transpose()
    }

    /// A database that has gone back in time no longer holds what is served from memory, so that
    /// ends the lease too.
    async fn beat(&self, fence: i64) -> Result<bool> {
        let sql = "UPDATE pleach_application SET beat = beat + 1 \
            WHERE name = $1 AND fence = $2 AND batch >= $3 RETURNING 1";
        let confirmed = self.confirmed.load(SeqCst);
        let values: [Typed; 3] = [
            (&self.name, Type::TEXT),
            (&fence, Type::INT8),
            (&confirmed, Type::INT8),
        ];
        self.gives_row(sql, &values).await
    }
}
