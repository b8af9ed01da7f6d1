//! The log and the checkpoints in two tables, and the lease that lets one process use them.
//!
//! The holder counts up a beat. Whoever sees that stand still for the length of a lease may raise the fence, and then
//! no write of the old holder passes. The holder stops serving a little before that can happen. No clocks need agree.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant, SystemTime};

use tokio::time::{sleep, timeout};
use tokio_postgres::Client;
use tokio_postgres::types::ToSql;

use super::connection::{Database, failure};
use crate::error::{Code, Error, Result, refuse};
use crate::peers::environment::lock;
use crate::txn::{Batch, Fault, Storage};

const FORMAT: i32 = 1;
const LEASE: Duration = Duration::from_secs(4);
const TRUSTED: Duration = Duration::from_millis(3500);
const BEAT: Duration = Duration::from_millis(500);
const POLL: Duration = Duration::from_millis(100);
/// How long a write is tried again while the database is away.
const OUTAGE: Duration = Duration::from_secs(120);
const PIECE_BYTES: usize = 8 << 20;
/// The pieces that are read at a time.
const PIECES: i64 = 64;

const TABLES: &str = "SELECT pg_advisory_xact_lock(hashtext('pleach'));
    CREATE TABLE IF NOT EXISTS pleach_application (name text PRIMARY KEY, format int4 NOT NULL, fence int8 NOT NULL DEFAULT 0,
        beat int8, batch int8 NOT NULL DEFAULT 0, checkpoint int8 NOT NULL DEFAULT -1, pieces int8 NOT NULL DEFAULT 0,
        log_start int8 NOT NULL DEFAULT 0, log_end int8 NOT NULL DEFAULT 0);
    CREATE TABLE IF NOT EXISTS pleach_piece (application text, series int8, position int8, continues bool NOT NULL,
        bytes bytea NOT NULL, PRIMARY KEY (application, series, position))";

/// One statement, so that a process that is paused holds no lock. Only the next batch of the holder passes.
const WRITE: &str = "WITH holder AS (
        UPDATE pleach_application SET batch = $3, checkpoint = $4, pieces = $5, log_start = $6, log_end = $7
        WHERE name = $1 AND fence = $2 AND batch = $3::int8 - 1 RETURNING name
    ), added AS (
        INSERT INTO pleach_piece SELECT name, new.* FROM holder, unnest($8::int8[], $9::int8[], $10::bool[], $11::bytea[]) new
    ), dropped AS (
        DELETE FROM pleach_piece USING holder
        WHERE $12 AND application = name AND (series = 0 AND position < $6 OR series NOT IN (0, $4))
    ) SELECT FROM holder";

#[derive(Default)]
pub(in crate::peers) struct Lease {
    /// When the last beat that got through was sent. One clock may stop while the machine sleeps, and the other jump.
    renewed: Mutex<Option<(Instant, SystemTime)>>,
    pub(in crate::peers) lost: crate::peers::node::Event,
}

impl Lease {
    pub(in crate::peers) fn holds(&self) -> bool {
        let is_fresh = |(steady, wall): (Instant, SystemTime)| {
            steady.elapsed().max(wall.elapsed().unwrap_or_default()) < TRUSTED
        };
        !self.lost.has_happened() && lock(&self.renewed).is_some_and(is_fresh)
    }
}

#[derive(Clone, Copy, Default)]
struct State {
    batch: i64,
    /// The series of the checkpoint, and its length. The log is series 0.
    checkpoint: [i64; 2],
    log: [i64; 2],
    bytes: (u64, u64),
    /// While a checkpoint is written: its series and length, its size, and the end and size of the log at its start.
    coming: ([i64; 2], u64, i64, u64),
}

struct Holder {
    database: Database,
    name: String,
    fence: i64,
    lease: Arc<Lease>,
    writer: tokio::sync::Mutex<Option<(Client, tokio_postgres::Statement)>>,
}

/// An application's data in a PostgreSQL database, which this process holds for itself until it is dropped.
pub struct Postgres {
    holder: Arc<Holder>,
    state: State,
    /// A thread of its own keeps the lease, however busy the application is.
    runtime: Option<tokio::runtime::Runtime>,
}

impl std::fmt::Debug for Postgres {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Postgres").field(&self.holder.name).finish()
    }
}

fn fenced() -> Error {
    Error::new(Code::Storage, "another process has taken over its data in PostgreSQL")
}

/// Returns the fence and the stored state, or nothing while another process holds the lease.
async fn try_claim(
    client: &Client,
    name: &str,
    seen: &mut Option<([i64; 2], Instant)>,
) -> Result<Option<(i64, State)>> {
    let failed = |error| failure(&error);
    if !client
        .query_one("SELECT to_regclass('pleach_piece') IS NOT NULL", &[])
        .await
        .map_err(failed)?
        .get::<_, bool>(0)
    {
        client.batch_execute(TABLES).await.map_err(failed)?;
    }
    client
        .execute(
            "INSERT INTO pleach_application (name, format) VALUES ($1, $2) ON CONFLICT DO NOTHING",
            &[&name, &FORMAT],
        )
        .await
        .map_err(failed)?;
    let row = client
        .query_one("SELECT format, fence, beat FROM pleach_application WHERE name = $1", &[&name])
        .await
        .map_err(failed)?;
    let (format, fence, beat): (i32, i64, Option<i64>) = (row.get(0), row.get(1), row.get(2));
    if format != FORMAT {
        refuse!(
            Damaged,
            "the stored data has format {format}, and this release reads format {FORMAT}: use a newer pleach"
        );
    }
    if let Some(beat) = beat {
        let since = seen.filter(|it| it.0 == [fence, beat]).map_or_else(Instant::now, |it| it.1);
        *seen = Some(([fence, beat], since));
        if since.elapsed() < LEASE {
            return Ok(None);
        }
    }
    let claim = "UPDATE pleach_application SET fence = fence + 1, beat = 0 WHERE name = $1 AND fence = $2 AND beat IS NOT DISTINCT FROM $3
        RETURNING batch, checkpoint, pieces, log_start, log_end";
    let claimed = client.query_opt(claim, &[&name, &fence, &beat]).await.map_err(failed)?;
    Ok(claimed.map(|row| {
        (
            fence + 1,
            State {
                batch: row.get(0),
                checkpoint: [row.get(1), row.get(2)],
                log: [row.get(3), row.get(4)],
                ..State::default()
            },
        )
    }))
}

impl Postgres {
    /// Takes the data of the application with this name, and makes the tables if need be. It fails with the code
    /// `data_in_use` if another process is seen to hold it.
    pub async fn claim(url: &str, application: &str) -> Result<Self, Error> {
        Box::pin(Self::acquire(url, application, false)).await
    }

    /// The same, but it waits for as long as another process holds the data, or the database cannot be reached.
    pub async fn stand_by(url: &str, application: &str) -> Result<Self, Error> {
        Box::pin(Self::acquire(url, application, true)).await
    }

    async fn acquire(url: &str, name: &str, waits: bool) -> Result<Self> {
        let (database, mut client, mut seen, mut told) = (Database::new(url)?, None::<Client>, None, String::new());
        let (sent, (fence, state)) = loop {
            let (sent, before) = ((Instant::now(), SystemTime::now()), seen);
            let attempt = async {
                let connected = match client.take() {
                    Some(client) => client,
                    None => database.connect().await?,
                };
                try_claim(&connected, name, &mut seen).await.inspect(|_| client = Some(connected))
            };
            let reason = match timeout(3 * LEASE, attempt)
                .await
                .unwrap_or_else(|_| refuse!(Unreachable, "PostgreSQL does not answer"))
            {
                Ok(Some(claimed)) => break (sent, claimed),
                Ok(None) if before.is_none_or(|before| Some(before) == seen) => told.clone(),
                Ok(None) if waits => "another process holds its data".to_owned(),
                Ok(None) => refuse!(InUse, "another process is using the data of {name} in PostgreSQL"),
                Err(error) if waits && error.cause() == Code::Unreachable => {
                    // After an outage, the holder gets a whole lease to come back.
                    seen = None;
                    error.to_string()
                }
                Err(error) => return Err(error),
            };
            if std::mem::replace(&mut told, reason) != told {
                tracing::info!(application = name, reason = told, "it stands by");
            }
            sleep(POLL).await;
        };
        let lease = Arc::new(Lease { renewed: Mutex::new(Some(sent)), ..Lease::default() });
        let holder = Arc::new(Holder { database, name: name.to_owned(), fence, lease, writer: None.into() });
        let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build();
        let runtime = runtime
            .map_err(|error| Error::new(Code::Configuration, format!("a thread cannot be started: {error}")))?;
        runtime.spawn(holder.clone().keep_lease());
        Ok(Self { holder, state, runtime: Some(runtime) })
    }

    pub(in crate::peers) fn lease(&self) -> Arc<Lease> {
        self.holder.lease.clone()
    }

    fn wait_for<T: Send + 'static>(&self, work: impl Future<Output = T> + Send + 'static) -> Result<T> {
        let (sender, receiver) = std::sync::mpsc::sync_channel(1);
        self.runtime.as_ref().map(|runtime| runtime.spawn(async move { sender.send(work.await).is_ok() }));
        receiver.recv().map_err(|_| Error::internal("the storage's thread has ended"))
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        let holder = self.holder.clone();
        holder.lease.lost.raise();
        let release = async move {
            let sql = "UPDATE pleach_application SET fence = fence + 1, beat = NULL WHERE name = $1 AND fence = $2";
            holder.database.connect().await.ok()?.execute(sql, &[&holder.name, &holder.fence]).await.ok()
        };
        let _ = self.wait_for(async { timeout(2 * BEAT, release).await });
        self.runtime.take().into_iter().for_each(tokio::runtime::Runtime::shutdown_background);
    }
}

/// Pieces, by column.
#[derive(Default)]
struct Pieces(Vec<i64>, Vec<i64>, Vec<bool>, Vec<Vec<u8>>);

impl Pieces {
    fn add(&mut self, series: i64, next: &mut i64, frame: &[u8]) -> u64 {
        for (at, piece) in frame.chunks(PIECE_BYTES).enumerate() {
            self.0.push(series);
            self.1.push(std::mem::replace(next, *next + 1));
            self.2.push((at + 1) * PIECE_BYTES < frame.len());
            self.3.push(piece.to_vec());
        }
        frame.len() as u64
    }
}

impl Holder {
    async fn keep_lease(self: Arc<Self>) {
        let mut client = None::<Client>;
        while !self.lease.lost.has_happened() {
            let sent = (Instant::now(), SystemTime::now());
            let beat = async {
                let connected = match client.take() {
                    Some(client) => client,
                    None => self.database.connect().await.ok()?,
                };
                let sql = "UPDATE pleach_application SET beat = beat + 1 WHERE name = $1 AND fence = $2";
                connected.execute(sql, &[&self.name, &self.fence]).await.ok().inspect(|_| client = Some(connected))
            };
            let outcome = timeout(LEASE, beat).await.ok().flatten();
            match outcome {
                Some(0) => _ = self.lease.lost.raise(),
                Some(_) => *lock(&self.lease.renewed) = Some(sent),
                None => {}
            }
            sleep(if outcome.is_some() { BEAT } else { POLL }).await;
        }
    }

    /// The connection is put back only if it has worked.
    async fn take_writer(&self) -> Result<(Client, tokio_postgres::Statement)> {
        if let Some(connected) = self.writer.lock().await.take() {
            return Ok(connected);
        }
        let client = self.database.connect().await?;
        let statement = client.prepare(WRITE).await.map_err(|error| failure(&error))?;
        Ok((client, statement))
    }

    /// A batch whose answer was lost is sent again. Its number lets it count once.
    async fn write(&self, state: State, pieces: Pieces, drops: bool) -> Result<(), Fault> {
        let (start, State { batch, checkpoint, log, .. }, mut is_uncertain) = (Instant::now(), state, false);
        let values: [&(dyn ToSql + Sync); 12] = [
            &self.name,
            &self.fence,
            &batch,
            &checkpoint[0],
            &checkpoint[1],
            &log[0],
            &log[1],
            &pieces.0,
            &pieces.1,
            &pieces.2,
            &pieces.3,
            &drops,
        ];
        loop {
            let attempt = async {
                let (client, statement) = self.take_writer().await?;
                let mut stored = [self.fence, batch];
                if client.execute(&statement, &values).await.map_err(|error| failure(&error))? == 0 {
                    let row = client
                        .query_one("SELECT fence, batch FROM pleach_application WHERE name = $1", &[&self.name])
                        .await;
                    stored = row
                        .map(|row| [row.get(0), row.get(1)])
                        .map_err(|error| failure(&error).reworded(Code::Unreachable, str::to_owned))?;
                }
                *self.writer.lock().await = Some((client, statement));
                Ok::<_, Error>(stored)
            };
            match attempt.await {
                Ok(stored) if stored == [self.fence, batch] => return Ok(()),
                Ok([fence, _]) if fence > self.fence => return Err(Fault::Unknown(fenced())),
                Ok(_) => {
                    return Err(Fault::Unknown(Error::new(
                        Code::Storage,
                        "PostgreSQL has lost writes that it had confirmed",
                    )));
                }
                Err(error) if error.cause() != Code::Unreachable && !is_uncertain => {
                    return Err(Fault::Refused(error));
                }
                Err(error) if start.elapsed() > OUTAGE => return Err(Fault::Unknown(error)),
                Err(_) => is_uncertain = true,
            }
            sleep(POLL).await;
        }
    }
}

impl Storage for Postgres {
    fn read(&mut self, visit: &mut dyn FnMut(&[u8], bool) -> Result<()>) -> Result<()> {
        let State { checkpoint, log, .. } = self.state;
        for (series, [first, end]) in [(checkpoint[0], [0, checkpoint[1]]), (0, log)] {
            let (mut frame, mut next) = (Vec::new(), first);
            while next < end {
                let (holder, last) =
                    (self.holder.clone(), end.min(next + PIECES * if series == 0 { 16 } else { 1 }));
                let rows = self.wait_for(async move {
                    let sql = "SELECT continues, bytes FROM pleach_piece WHERE application = $1 AND series = $2 AND position >= $3 AND position < $4 ORDER BY position";
                    let writer = holder.take_writer().await?;
                    let rows = writer.0.query(sql, &[&holder.name, &series, &next, &last]).await.map_err(|error| failure(&error));
                    *holder.writer.lock().await = Some(writer);
                    rows
                })??;
                if rows.len() as i64 != last - std::mem::replace(&mut next, last) {
                    refuse!(Damaged, "the stored data is damaged: a record is missing");
                }
                for row in rows {
                    frame.extend_from_slice(row.get::<_, &[u8]>(1));
                    if !row.get::<_, bool>(0) {
                        *if series == 0 { &mut self.state.bytes.1 } else { &mut self.state.bytes.0 } +=
                            frame.len() as u64;
                        visit(&std::mem::take(&mut frame), series == 0)?;
                    }
                }
            }
        }
        Ok(())
    }

    fn write(&mut self, batch: &Batch) -> Result<(), Fault> {
        let (mut state, mut pieces) = (State { batch: self.state.batch + 1, ..self.state }, Pieces::default());
        if batch.begins_checkpoint {
            state.coming = ([state.batch, 0], 0, state.log[1], state.bytes.1);
        }
        batch.records.iter().for_each(|record| state.bytes.1 += pieces.add(0, &mut state.log[1], record));
        batch
            .parts
            .iter()
            .for_each(|part| state.coming.1 += pieces.add(state.coming.0[0], &mut state.coming.0[1], part));
        if batch.ends_checkpoint {
            let (checkpoint, bytes, log_start, covered) = state.coming;
            (state.checkpoint, state.log[0], state.bytes) =
                (checkpoint, log_start, (bytes, state.bytes.1 - covered));
        }
        let (holder, drops) = (self.holder.clone(), batch.ends_checkpoint);
        self.wait_for(async move { holder.write(state, pieces, drops).await }).map_err(Fault::Unknown)??;
        self.state = state;
        Ok(())
    }

    fn bytes(&self) -> (u64, u64) {
        self.state.bytes
    }
}
