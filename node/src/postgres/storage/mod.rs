//! The log and the checkpoints, as pieces in a table.
//!
//! Pieces count only once the application's row says that they are in use. So a large batch is
//! stored by several statements, of which the last makes it count. Each statement has the next
//! number and needs the holder's fence, so it can be repeated, and no former holder's passes. None
//! counts as done before the database has confirmed it.
//!
//! This file says what is stored. `pieces` has the statements.

mod pieces;
mod register;

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use tokio::runtime::Runtime;

use self::pieces::{Columns, PieceTable};
use self::register::{Ranges, column};
use super::connection::Database;
use crate::error::{Code, Error, Result};

use crate::storage::lease::{IfTaken, Lease};
use crate::txn::{Batch, Contents, Extent, Fault, Piece, Series, Sizes, Storage, Visit};

/// The size of a piece, and about that of a statement. The beat waits for the row while one is
/// stored.
const PIECE_BYTES: usize = 8 << 20;
/// Each checkpoint is a series of its own, numbered by the statement that began it.
const LOG_SERIES: i64 = 0;

/// An application's data in a PostgreSQL database, which this process holds for itself until it is
/// dropped.
pub struct Postgres {
    table: Arc<PieceTable>,
    /// Without one, the data is only looked at.
    lease: Option<Arc<Lease>>,
    /// What the application's row says.
    ranges: Ranges,
    contents: Contents,
    /// The series of the checkpoint that is being written.
    coming_series: i64,
    /// A thread of its own keeps the lease, however busy the application is. It is taken out only
    /// to be stopped.
    runtime: Option<Runtime>,
}

impl std::fmt::Debug for Postgres {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Postgres")
            .field(&self.table.row.name)
            .finish()
    }
}

fn thread_ended() -> Error {
    Error::internal("the storage's thread has ended")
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
        let table = data.table.clone();
        match data
            .on_own_thread(async move { table.row.find().await })
            .await??
        {
            Some((lease, ranges)) if lease.beat.is_some() => {
                data.ranges = ranges;
                Ok(Some(data))
            }
            _ => Ok(None),
        }
    }

    fn new(url: &str, name: &str) -> Result<Self> {
        let table = PieceTable::new(Database::new(url)?, name);
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .enable_all()
            .build()
            .map_err(|error| {
                let message = format!("a thread cannot be started: {error}");
                Error::new(Code::Configuration, message)
            })?;
        Ok(Self {
            table: Arc::new(table),
            lease: None,
            ranges: Ranges::default(),
            contents: Contents::default(),
            coming_series: 0,
            runtime: Some(runtime),
        })
    }

    async fn acquire(url: &str, name: &str, if_taken: IfTaken) -> Result<Self> {
        let mut data = Self::new(url, name)?;
        let table = data.table.clone();
        let acquire = async move {
            let row = &table.row;
            let (lease, ranges) = Lease::acquire(row, &row.name, if_taken, None).await?;
            row.confirmed.store(ranges.batch, SeqCst);
            let kept = lease.clone();
            tokio::spawn(async move { kept.keep(&table.row, &table.row.name).await });
            Ok::<_, Error>((lease, ranges))
        };
        let (lease, ranges) = data.on_own_thread(acquire).await??;
        data.lease = Some(lease);
        data.ranges = ranges;
        Ok(data)
    }

    pub(crate) fn lease(&self) -> Option<Arc<Lease>> {
        self.lease.clone()
    }

    async fn on_own_thread<T: Send + 'static>(
        &self,
        work: impl Future<Output = T> + Send + 'static,
    ) -> Result<T> {
        let runtime = self.runtime.as_ref().ok_or_else(thread_ended)?;
        runtime.spawn(work).await.map_err(|_| thread_ended())
    }

    /// The same for a caller that may block.
    fn wait_for<T: Send + 'static>(
        &self,
        work: impl Future<Output = T> + Send + 'static,
    ) -> Result<T> {
        let runtime = self.runtime.as_ref().ok_or_else(thread_ended)?;
        let (sender, receiver) = std::sync::mpsc::sync_channel(1);
        runtime.spawn(async move { sender.send(work.await).is_ok() });
        receiver.recv().map_err(|_| thread_ended())
    }

    /// Stores pieces in statements of a bounded size. Only the last one makes `next` count.
    fn store_pieces(
        &mut self,
        pieces: &[Piece],
        checkpoint_series: i64,
        next: Ranges,
    ) -> Result<(), Fault> {
        let mut columns = Columns::default();
        let mut bytes = 0;
        for piece in pieces {
            if bytes + piece.bytes.len() > PIECE_BYTES {
                self.store(std::mem::take(&mut columns), self.ranges)?;
                bytes = 0;
            }
            bytes += piece.bytes.len();
            let series = match piece.series {
                Series::Log => LOG_SERIES,
                Series::Checkpoint => checkpoint_series,
            };
            columns.push(series, piece);
        }
        self.store(columns, next)
    }

    /// Runs the next statement, after which these ranges are in use.
    fn store(&mut self, columns: Columns, mut ranges: Ranges) -> Result<(), Fault> {
        ranges.batch = self.ranges.batch + 1;
        let table = self.table.clone();
        let Some(lease) = self.lease() else {
            return Err(Fault::Refused(Error::internal(
                "data that another process holds was written to",
            )));
        };
        let stored = self.wait_for(async move { table.store(&lease, ranges, &columns).await });
        stored.map_err(Fault::Unknown)??;
        self.ranges = ranges;
        Ok(())
    }

    /// Joins the pieces of a series, from `start` up to `end`, into frames.
    fn read_series(
        &self,
        series: i64,
        start: i64,
        end: i64,
        mut visit: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<Extent> {
        let mut extent = Extent::new(start as u64, end as u64);
        let mut frame = Vec::new();
        let mut next = start;
        while next < end {
            let table = self.table.clone();
            let rows = self.wait_for(async move { table.fetch(series, next, end).await })??;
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
                    extent.bytes += frame.len() as u64;
                    visit(&std::mem::take(&mut frame))?;
                }
            }
        }
        Ok(extent)
    }

    /// Data that another process holds loses its old pieces with each of that one's checkpoints.
    fn missing_piece(&self) -> Error {
        let table = self.table.clone();
        if self.lease.is_none()
            && let Ok(Ok(Some((_, now)))) = self.wait_for(async move { table.row.find().await })
            && now.checkpoint != self.ranges.checkpoint
        {
            let message = "a checkpoint has replaced the data while it was read";
            return Error::new(Code::Conflict, message);
        }
        Error::new(
            Code::Damaged,
            "the stored data is damaged: a record is missing",
        )
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        if let Some(lease) = self.lease.take() {
            lease.lost.raise();
            let table = self.table.clone();
            // If it cannot be released, it runs out.
            let _ = self.wait_for(async move { table.row.release(lease.fence).await });
        }
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}

impl Storage for Postgres {
    fn read(&mut self, visit: Visit) -> Result<()> {
        let Ranges {
            checkpoint,
            pieces,
            log_start,
            log_end,
            ..
        } = self.ranges;
        self.contents.checkpoint = self.read_series(checkpoint, 0, pieces, |frame| {
            visit(Series::Checkpoint, frame)
        })?;
        self.contents.log = self.read_series(LOG_SERIES, log_start, log_end, |frame| {
            visit(Series::Log, frame)
        })?;
        Ok(())
    }

    fn write(&mut self, batch: &Batch) -> Result<(), Fault> {
        let coming_series = if batch.begins_checkpoint {
            self.ranges.batch + 1
        } else {
            self.coming_series
        };
        let mut contents = self.contents;
        let pieces = contents.add(batch, 0, PIECE_BYTES);
        let ranges = Ranges {
            batch: self.ranges.batch,
            checkpoint: if batch.ends_checkpoint {
                coming_series
            } else {
                self.ranges.checkpoint
            },
            pieces: contents.checkpoint.end as i64,
            log_start: contents.log.start as i64,
            log_end: contents.log.end as i64,
        };
        self.store_pieces(&pieces, coming_series, ranges)?;
        self.contents = contents;
        self.coming_series = coming_series;

        if batch.ends_checkpoint
            && let Some(lease) = self.lease()
        {
            let table = self.table.clone();
            // What is left if this fails goes with the next checkpoint.
            let _ = self.wait_for(async move { table.discard_unused(&lease).await });
        }
        Ok(())
    }

    fn sizes(&self) -> Sizes {
        self.contents.sizes()
    }
}
