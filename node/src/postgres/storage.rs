//! The log and the checkpoints, as pieces in a table.
//!
//! Pieces count only once the application's row says that they are in use. So a large batch is
//! stored by several statements, of which the last makes it count. Each statement has the next
//! number and needs the holder's fence, so it can be repeated, and no former holder's passes. None
//! counts as done before the database has confirmed it.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use tokio::time::sleep;
use tokio_postgres::Row;
use tokio_postgres::types::Type;

use super::connection::{Database, Reconnecting, Typed, Unconfirmed};
use super::register::{ApplicationRow, Ranges, column};
use crate::error::{Code, Error, Result};
use crate::runtime::node::random_seed;
use crate::storage::lease::{IfTaken, LEASE, LEASE_LOST, Lease, POLL};
use crate::txn::{Batch, Fault, Storage};

/// How long a write is tried again while the database is away.
const OUTAGE: Duration = Duration::from_secs(120);
const STATEMENT_LIMIT: Duration = Duration::from_secs(20);
/// The size of a piece, and about that of a statement. The beat waits for the row while one is
/// stored.
const PIECE_BYTES: usize = 8 << 20;
const LOG_SERIES: i64 = 0;

/// A repeat finds its own number, and writes again. What a first try has left may be visible
/// without being on a replica yet, so only the confirmation of a real write proves anything.
const WRITE: &str = "WITH holder AS (
        UPDATE pleach_application
        SET beat = beat + 1, batch = $3, checkpoint = $4, pieces = $5, log_start = $6, log_end = $7
        WHERE name = $1 AND fence = $2 AND batch IN ($3 - 1, $3) RETURNING name
    ), added AS (
        INSERT INTO pleach_piece SELECT name, new.* FROM holder, unnest($8, $9, $10, $11) new
        ON CONFLICT (application, series, position) DO UPDATE SET continues = excluded.continues, bytes = excluded.bytes
    ) SELECT FROM holder";

/// Some of the pieces that the latest checkpoint has replaced, or that a batch which failed has
/// left.
const DISCARD: &str = "DELETE FROM pleach_piece WHERE ctid = ANY (ARRAY (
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
const READ: &str = "SELECT position, continues, bytes FROM (
        SELECT *, sum(octet_length(bytes)) OVER (ORDER BY position) - octet_length(bytes) AS before FROM pleach_piece
        WHERE application = $1 AND series = $2 AND position >= $3 AND position < least($4, $3 + 4096)
    ) next WHERE before < 32 * 1024 * 1024 ORDER BY position";

/// A checkpoint that is being written.
#[derive(Clone, Copy, Default)]
struct Coming {
    series: i64,
    pieces: i64,
    bytes: u64,
    /// The end and the size of the log that it stands for.
    log_end: i64,
    log_bytes: u64,
}

#[derive(Clone, Copy, Default)]
struct State {
    ranges: Ranges,
    checkpoint_bytes: u64,
    log_bytes: u64,
    coming: Coming,
}

struct Piece<'a> {
    series: i64,
    position: i64,
    continues: bool,
    bytes: &'a [u8],
}

/// The pieces of one statement, by column.
#[derive(Default)]
struct Columns {
    series: Vec<i64>,
    positions: Vec<i64>,
    continues: Vec<bool>,
    bytes: Vec<Vec<u8>>,
}

/// What runs on the storage's own thread.
struct Tables {
    row: ApplicationRow,
    writer: Reconnecting,
}

/// An application's data in a PostgreSQL database, which this process holds for itself until it is
/// dropped.
pub struct Postgres {
    tables: Arc<Tables>,
    /// Without one, the data is only looked at.
    lease: Option<Arc<Lease>>,
    state: State,
    /// A thread of its own keeps the lease, however busy the application is. It is taken out only
    /// to be stopped.
    runtime: Option<tokio::runtime::Runtime>,
}

impl std::fmt::Debug for Postgres {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Postgres")
            .field(&self.tables.row.name)
            .finish()
    }
}

fn thread_ended() -> Error {
    Error::internal("the storage's thread has ended")
}

fn lease_lost() -> Error {
    Error::new(Code::Storage, LEASE_LOST)
}

impl Postgres {
    /// Takes the data of the application with this name, and makes the tables if need be. It fails
    /// with the code `data_in_use` if another process is seen to hold it.
    pub async fn claim(url: &str, application: &str) -> Result<Self, Error> {
        Box::pin(Self::acquire(url, application, IfTaken::Fail)).await
    }

    /// The same, but it waits for as long as another process holds the data, or the database cannot
    /// be reached.
    pub async fn stand_by(url: &str, application: &str) -> Result<Self, Error> {
        Box::pin(Self::acquire(url, application, IfTaken::StandBy)).await
    }

    /// The data for [`Builder::try_data`](crate::Builder::try_data), if another process holds it or
    /// has died with it.
    #[doc(hidden)]
    pub async fn held_by_another(url: &str, application: &str) -> Result<Option<Self>, Error> {
        let mut data = Self::new(url, application)?;
        let tables = data.tables.clone();
        let found = data
            .on_own_thread(async move { tables.row.find().await })
            .await??;
        let Some((_, ranges)) = found.filter(|(row, _)| row.beat.is_some()) else {
            return Ok(None);
        };
        data.state.ranges = ranges;
        Ok(Some(data))
    }

    fn new(url: &str, name: &str) -> Result<Self> {
        let database = Database::new(url)?;
        let tables = Tables {
            row: ApplicationRow::new(database.clone(), name),
            writer: Reconnecting::new(database),
        };
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .enable_all()
            .build();
        let runtime = runtime.map_err(|error| {
            Error::new(
                Code::Configuration,
                format!("a thread cannot be started: {error}"),
            )
        })?;
        Ok(Self {
            tables: Arc::new(tables),
            lease: None,
            state: State::default(),
            runtime: Some(runtime),
        })
    }

    async fn acquire(url: &str, name: &str, if_taken: IfTaken) -> Result<Self> {
        let mut data = Self::new(url, name)?;
        let tables = data.tables.clone();
        let acquire = async move {
            let (lease, ranges) =
                Lease::acquire(&tables.row, &tables.row.name, if_taken, random_seed(), None)
                    .await?;
            tables.row.confirmed.store(ranges.batch, SeqCst);
            let kept = lease.clone();
            tokio::spawn(async move { kept.keep(&tables.row, &tables.row.name).await });
            Ok::<_, Error>((lease, ranges))
        };
        let (lease, ranges) = data.on_own_thread(acquire).await??;
        data.lease = Some(lease);
        data.state.ranges = ranges;
        Ok(data)
    }

    pub(crate) fn lease(&self) -> Option<Arc<Lease>> {
        self.lease.clone()
    }

    pub(crate) fn held_lease(&self) -> Result<Arc<Lease>> {
        self.lease()
            .ok_or_else(|| Error::new(Code::InUse, "the data in PostgreSQL has not been claimed"))
    }

    async fn on_own_thread<T: Send + 'static>(
        &self,
        work: impl Future<Output = T> + Send + 'static,
    ) -> Result<T> {
        self.runtime
            .as_ref()
            .ok_or_else(thread_ended)?
            .spawn(work)
            .await
            .map_err(|_| thread_ended())
    }

    /// The same for a caller that may block.
    fn wait_for<T: Send + 'static>(
        &self,
        work: impl Future<Output = T> + Send + 'static,
    ) -> Result<T> {
        let (sender, receiver) = std::sync::mpsc::sync_channel(1);
        self.runtime
            .as_ref()
            .ok_or_else(thread_ended)?
            .spawn(async move { sender.send(work.await).is_ok() });
        receiver.recv().map_err(|_| thread_ended())
    }

    /// Stores pieces as the next statement, after which these ranges are in use.
    fn store(&mut self, ranges: Ranges, columns: Columns) -> Result<(), Fault> {
        let ranges = Ranges {
            batch: self.state.ranges.batch + 1,
            ..ranges
        };
        let tables = self.tables.clone();
        let lease = self.held_lease().map_err(Fault::Refused)?;
        self.wait_for(async move { tables.store(&lease, ranges, &columns).await })
            .map_err(Fault::Unknown)??;
        self.state.ranges = ranges;
        Ok(())
    }

    /// Data that another process holds loses its old pieces with each of that one's checkpoints.
    fn missing_piece(&self) -> Error {
        let tables = self.tables.clone();
        if self.lease.is_none()
            && let Ok(Ok(Some((_, now)))) = self.wait_for(async move { tables.row.find().await })
            && now.checkpoint != self.state.ranges.checkpoint
        {
            return Error::new(
                Code::Conflict,
                "a checkpoint has replaced the data while it was read",
            );
        }
        Error::new(
            Code::Damaged,
            "the stored data is damaged: a record is missing",
        )
    }

    /// Hands each frame of a series to `visit`, and returns their size.
    fn read_series(
        &self,
        series: i64,
        positions: std::ops::Range<i64>,
        mut visit: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<u64> {
        let std::ops::Range {
            start: mut next,
            end,
        } = positions;
        let mut frame = Vec::new();
        let mut bytes = 0;
        while next < end {
            let tables = self.tables.clone();
            let rows = self.wait_for(async move { tables.fetch(series, next, end).await })??;
            if rows.is_empty() {
                return Err(self.missing_piece());
            }
            for row in rows {
                if column::<i64>(&row, "position")? != next {
                    return Err(self.missing_piece());
                }
                next += 1;
                frame.extend_from_slice(column(&row, "bytes")?);
                if !column::<bool>(&row, "continues")? {
                    bytes += frame.len() as u64;
                    visit(&std::mem::take(&mut frame))?;
                }
            }
        }
        Ok(bytes)
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        if let Some(lease) = self.lease.take() {
            lease.lost.raise();
            let tables = self.tables.clone();
            let _ = self.wait_for(async move { tables.row.release(lease.fence).await });
        }
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}

impl Tables {
    async fn store(&self, lease: &Lease, ranges: Ranges, columns: &Columns) -> Result<(), Fault> {
        tokio::select! {
            stored = self.store_until_confirmed(lease, ranges, columns) => stored,
            () = lease.lost.wait() => Err(Fault::Unknown(lease_lost())),
            () = abandoned(lease) => Err(Fault::Unknown(Error::new(Code::Storage, "PostgreSQL has not confirmed a write"))),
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
        let mut is_uncertain = false;
        loop {
            let sent = lease.now();
            let written = self.writer.transact(WRITE, &values, STATEMENT_LIMIT).await;
            lease.note(written.as_ref().err().map(|failure| &failure.error));
            match written {
                Ok(holders) if holders.is_empty() => return Err(Fault::Unknown(lease_lost())),
                Ok(_) => {
                    self.row.confirmed.store(ranges.batch, SeqCst);
                    lease.renew(sent);
                    return Ok(());
                }
                Err(Unconfirmed {
                    error,
                    may_have_committed,
                }) => {
                    is_uncertain |= may_have_committed;
                    if !is_uncertain && !matches!(error.cause(), Code::Unreachable | Code::Timeout)
                    {
                        return Err(Fault::Refused(error));
                    }
                    if start.elapsed() > OUTAGE {
                        return Err(Fault::Unknown(error));
                    }
                }
            }
            sleep((start.elapsed() / 4).clamp(POLL, 10 * POLL)).await;
        }
    }

    /// What a failure leaves goes with the next checkpoint.
    async fn discard_unused(&self, lease: &Lease) {
        let values: [Typed; 2] = [(&self.row.name, Type::TEXT), (&lease.fence, Type::INT8)];
        let discard = async {
            while self
                .writer
                .transact(DISCARD, &values, STATEMENT_LIMIT)
                .await
                .is_ok_and(|rows| !rows.is_empty())
            {}
        };
        tokio::select! {
            () = discard => {}
            () = abandoned(lease) => {}
        }
    }

    /// The pieces of a series from the position `next` on, or some of them. A short outage does not
    /// end a takeover.
    async fn fetch(&self, series: i64, next: i64, end: i64) -> Result<Vec<Row>> {
        let values: [Typed; 4] = [
            (&self.row.name, Type::TEXT),
            (&series, Type::INT8),
            (&next, Type::INT8),
            (&end, Type::INT8),
        ];
        let start = Instant::now();
        loop {
            match self
                .writer
                .transact(READ, &values, STATEMENT_LIMIT)
                .await
                .map_err(|failure| failure.error)
            {
                Err(error)
                    if error.cause() == Code::Unreachable && start.elapsed() < STATEMENT_LIMIT =>
                {
                    sleep(5 * POLL).await
                }
                ended => return ended,
            }
        }
    }
}

/// Returns when a statement has kept an application that wants to stop waiting for too long.
async fn abandoned(lease: &Lease) {
    lease.closing.wait().await;
    sleep(LEASE).await;
}

/// Cuts a frame into pieces from the position `next` on, and returns its size.
fn cut<'a>(frame: &'a [u8], series: i64, next: &mut i64, pieces: &mut Vec<Piece<'a>>) -> u64 {
    let mut chunks = frame.chunks(PIECE_BYTES).peekable();
    while let Some(bytes) = chunks.next() {
        pieces.push(Piece {
            series,
            position: *next,
            continues: chunks.peek().is_some(),
            bytes,
        });
        *next += 1;
    }
    frame.len() as u64
}

impl Storage for Postgres {
    fn read(&mut self, visit: &mut dyn FnMut(&[u8], bool) -> Result<()>) -> Result<()> {
        let Ranges {
            checkpoint,
            pieces,
            log_start,
            log_end,
            ..
        } = self.state.ranges;
        self.state.checkpoint_bytes =
            self.read_series(checkpoint, 0..pieces, |frame| visit(frame, false))?;
        self.state.log_bytes =
            self.read_series(LOG_SERIES, log_start..log_end, |frame| visit(frame, true))?;
        Ok(())
    }

    fn write(&mut self, batch: &Batch) -> Result<(), Fault> {
        let mut next = self.state;
        if batch.begins_checkpoint {
            let Ranges { batch, log_end, .. } = next.ranges;
            next.coming = Coming {
                series: batch + 1,
                pieces: 0,
                bytes: 0,
                log_end,
                log_bytes: next.log_bytes,
            };
        }
        let mut pieces = Vec::new();
        for record in &batch.records {
            next.log_bytes += cut(record, LOG_SERIES, &mut next.ranges.log_end, &mut pieces);
        }
        for part in &batch.parts {
            next.coming.bytes += cut(
                part,
                next.coming.series,
                &mut next.coming.pieces,
                &mut pieces,
            );
        }
        if batch.ends_checkpoint {
            next.ranges.checkpoint = next.coming.series;
            next.ranges.pieces = next.coming.pieces;
            next.ranges.log_start = next.coming.log_end;
            next.checkpoint_bytes = next.coming.bytes;
            next.log_bytes -= next.coming.log_bytes;
        }

        let mut columns = Columns::default();
        let mut bytes = 0;
        for piece in pieces {
            if bytes + piece.bytes.len() > PIECE_BYTES {
                self.store(self.state.ranges, std::mem::take(&mut columns))?;
                bytes = 0;
            }
            bytes += piece.bytes.len();
            columns.series.push(piece.series);
            columns.positions.push(piece.position);
            columns.continues.push(piece.continues);
            columns.bytes.push(piece.bytes.to_vec());
        }
        self.store(next.ranges, columns)?;
        self.state = State {
            ranges: self.state.ranges,
            ..next
        };

        if let Some(lease) = self.lease().filter(|_| batch.ends_checkpoint) {
            let tables = self.tables.clone();
            let _ = self.wait_for(async move { tables.discard_unused(&lease).await });
        }
        Ok(())
    }

    fn bytes(&self) -> (u64, u64) {
        (self.state.checkpoint_bytes, self.state.log_bytes)
    }
}
