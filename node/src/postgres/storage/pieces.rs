//! The statements that write, read and discard the rows of `pleach_piece`.
//!
//! They run on the storage's own thread. A write is repeated until the database confirms it, and
//! is only called refused if no try of it can have committed.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use tokio::time::sleep;
use tokio_postgres::Row;
use tokio_postgres::types::Type;

use super::register::{ApplicationRow, Ranges};
use crate::error::{Code, Error, Result};
use crate::postgres::connection::{Database, Reconnecting, Typed};
use crate::storage::lease::{LEASE, LEASE_LOST, Lease, POLL};
use crate::txn::{Fault, Piece};

/// How long a write is tried again while the database is away.
const OUTAGE: Duration = Duration::from_secs(120);
const STATEMENT_LIMIT: Duration = Duration::from_secs(20);

/// A repeat finds its own number, and writes again. What a first try has left may be visible
/// without being on a replica yet, so only the confirmation of a real write proves anything.
const WRITE: &str = "\
    WITH holder AS (
        UPDATE pleach_application
        SET beat = beat + 1, batch = $3, checkpoint = $4, pieces = $5, log_start = $6, log_end = $7
        WHERE name = $1 AND fence = $2 AND batch IN ($3 - 1, $3)
        RETURNING name
    ), added AS (
        INSERT INTO pleach_piece SELECT name, new.* FROM holder, unnest($8, $9, $10, $11) new
        ON CONFLICT (application, series, position)
        DO UPDATE SET continues = excluded.continues, bytes = excluded.bytes
    )
    SELECT FROM holder";

/// Some of the pieces that the latest checkpoint has replaced, or that a batch which failed has
/// left.
const DISCARD: &str = "\
    DELETE FROM pleach_piece WHERE ctid = ANY (ARRAY (
        SELECT place FROM (
            SELECT place, sum(size) OVER (ROWS UNBOUNDED PRECEDING) - size AS before FROM (
                SELECT p.ctid AS place, octet_length(p.bytes) AS size
                FROM pleach_piece p JOIN pleach_application a ON a.name = p.application
                WHERE p.application = $1 AND a.fence = $2 AND p.series <> a.checkpoint
                    AND (p.series <> 0 OR p.position < a.log_start OR p.position >= a.log_end)
                LIMIT 16384
            ) unused
        ) next WHERE before < 64 * 1024 * 1024
    )) RETURNING 1";

/// The next pieces of a series, up to about 32 MiB.
const READ: &str = "\
    SELECT position, continues, bytes FROM (
        SELECT *, sum(octet_length(bytes)) OVER (ORDER BY position) - octet_length(bytes) AS before
        FROM pleach_piece
        WHERE application = $1 AND series = $2
            AND position >= $3 AND position < least($4, $3 + 4096)
    ) next WHERE before < 32 * 1024 * 1024 ORDER BY position";

/// The pieces of one statement, by column.
#[derive(Default)]
pub(super) struct Columns {
    series: Vec<i64>,
    positions: Vec<i64>,
    continues: Vec<bool>,
    bytes: Vec<Vec<u8>>,
}

impl Columns {
    pub(super) fn push(&mut self, series: i64, piece: &Piece) {
        self.series.push(series);
        self.positions.push(piece.position as i64);
        self.continues.push(piece.continues);
        self.bytes.push(piece.bytes.to_vec());
    }
}

/// One application's pieces.
pub(super) struct PieceTable {
    pub(super) row: ApplicationRow,
    /// The row has a connection of its own, so that a beat does not queue behind a long read.
    connection: Reconnecting,
}

impl PieceTable {
    pub(super) fn new(database: Arc<Database>, application: &str) -> Self {
        Self {
            row: ApplicationRow::new(database.clone(), application),
            connection: Reconnecting::new(database),
        }
    }

    /// Adds pieces and sets the ranges, in one transaction.
    pub(super) async fn store(
        &self,
        lease: &Lease,
        ranges: Ranges,
        columns: &Columns,
    ) -> Result<(), Fault> {
        let unconfirmed = "PostgreSQL has not confirmed a write";
        tokio::select! {
            stored = self.store_until_confirmed(lease, ranges, columns) => stored,
            () = lease.lost.wait() => Err(lease_lost()),
            () = abandoned(lease) => Err(Fault::Unknown(Error::new(Code::Storage, unconfirmed))),
        }
    }

    async fn store_until_confirmed(
        &self,
        lease: &Lease,
        ranges: Ranges,
        columns: &Columns,
    ) -> Result<(), Fault> {
        let values: [Typed; 11] = [
            (&self.row.name, Type::TEXT),
            (&lease.fence, Type::INT8),
            (&ranges.batch, Type::INT8),
            (&ranges.checkpoint, Type::INT8),
            (&ranges.pieces, Type::INT8),
            (&ranges.log_start, Type::INT8),
            (&ranges.log_end, Type::INT8),
            (&columns.series, Type::INT8_ARRAY),
            (&columns.positions, Type::INT8_ARRAY),
            (&columns.continues, Type::BOOL_ARRAY),
            (&columns.bytes, Type::BYTEA_ARRAY),
        ];
        let start = Instant::now();
        let mut may_have_committed = false;
        loop {
            let sent = lease.now();
            let written = self
                .connection
                .transact(WRITE, &values, STATEMENT_LIMIT)
                .await;
            lease.note(written.as_ref().err().map(|failure| &failure.error));
            let failure = match written {
                Ok(holders) if holders.is_empty() => return Err(lease_lost()),
                Ok(_) => {
                    self.row.confirmed.store(ranges.batch, SeqCst);
                    // The statement has also counted up the beat.
                    lease.renew(sent);
                    return Ok(());
                }
                Err(failure) => failure,
            };

            may_have_committed |= failure.may_have_committed;
            let may_pass = matches!(failure.error.cause(), Code::Unreachable | Code::Timeout);
            if !may_have_committed && !may_pass {
                return Err(Fault::Refused(failure.error));
            }
            if start.elapsed() > OUTAGE {
                return Err(Fault::Unknown(failure.error));
            }
            sleep((start.elapsed() / 4).clamp(POLL, 10 * POLL)).await;
        }
    }

    pub(super) async fn discard_unused(&self, lease: &Lease) {
        let values: [Typed; 2] = [(&self.row.name, Type::TEXT), (&lease.fence, Type::INT8)];
        let discard_all = async {
            loop {
                let discarded = self
                    .connection
                    .transact(DISCARD, &values, STATEMENT_LIMIT)
                    .await;
                if !discarded.is_ok_and(|rows| !rows.is_empty()) {
                    break;
                }
            }
        };
        tokio::select! {
            () = discard_all => {}
            () = abandoned(lease) => {}
        }
    }

    /// The pieces of a series from the position `next` on, or some of them. A short outage does not
    /// end a takeover.
    pub(super) async fn fetch(&self, series: i64, next: i64, end: i64) -> Result<Vec<Row>> {
        let values: [Typed; 4] = [
            (&self.row.name, Type::TEXT),
            (&series, Type::INT8),
            (&next, Type::INT8),
            (&end, Type::INT8),
        ];
        let start = Instant::now();
        loop {
            let error = match self
                .connection
                .transact(READ, &values, STATEMENT_LIMIT)
                .await
            {
                Ok(rows) => return Ok(rows),
                Err(failure) => failure.error,
            };
            if error.cause() != Code::Unreachable || start.elapsed() >= STATEMENT_LIMIT {
                return Err(error);
            }
            sleep(5 * POLL).await;
        }
    }
}

fn lease_lost() -> Fault {
    Fault::Unknown(Error::new(Code::Storage, LEASE_LOST))
}

/// Returns when a statement has kept an application that wants to stop waiting for too long.
async fn abandoned(lease: &Lease) {
    lease.closing.wait().await;
    sleep(LEASE).await;
}
