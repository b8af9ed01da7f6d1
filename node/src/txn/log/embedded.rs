//! Storage in one redb file, which holds nothing but our own versioned bytes.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;

use redb::{BackendError, Database, ReadableDatabase, ReadableTable, TableDefinition};

use crate::error::{Code, Error, Result};
use crate::limits;
use crate::txn::log::bytes::{Reader, VERSION, Writer, damaged, newer};
use crate::txn::log::storage::{Batch, Fault, File, Storage};

/// Under the key 0, the [`Root`].
const ROOT: TableDefinition<u64, &[u8]> = TableDefinition::new("root");
/// Pieces of records and of parts, by consecutive numbers. A piece starts with 1 if the next
/// continues it, else 0.
const LOG: TableDefinition<u64, &[u8]> = TableDefinition::new("log");
const CHECKPOINTS: TableDefinition<u64, &[u8]> = TableDefinition::new("checkpoints");
const CACHE_BYTES: usize = 4 << 20;
const MARKER: &str = "pleach data format ";

/// The keys that are in use.
#[derive(Clone, Copy, Default, PartialEq)]
struct Root {
    checkpoint: [u64; 2],
    log: [u64; 2],
}

#[derive(Clone, Copy, Default)]
struct State {
    root: Root,
    checkpoint_bytes: u64,
    log_bytes: u64,
    /// While a checkpoint is written: its next key, its size so far, and the end and size of the
    /// log at its start.
    coming: [u64; 4],
}

pub(crate) struct Embedded {
    backend: Backend,
    /// Says that the database was once whole, so that an emptied one is never taken for a new one.
    marker: Arc<dyn File>,
    database: Option<Database>,
    state: State,
}

#[derive(Clone)]
struct Backend {
    file: Arc<dyn File>,
    sync_failed: Arc<AtomicBool>,
    /// redb commits by writing its header, so until then a failure has changed nothing.
    header_written: Arc<AtomicBool>,
}

impl std::fmt::Debug for Backend {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("the data file")
    }
}

impl redb::StorageBackend for Backend {
    fn len(&self) -> Result<u64, BackendError> {
        Ok(self.file.size()?)
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        Ok(self.file.read(offset, out)?)
    }

    fn set_len(&self, len: u64) -> Result<(), BackendError> {
        Ok(self.file.resize(len)?)
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        // After a failed sync the system may have dropped the pages, and would call the next sync a
        // success.
        let synced = if self.sync_failed.load(SeqCst) {
            Err(io::Error::other("an earlier sync failed"))
        } else {
            self.file.sync()
        };
        Ok(synced.inspect_err(|_| self.sync_failed.store(true, SeqCst))?)
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        self.header_written.fetch_or(offset == 0, SeqCst);
        Ok(self.file.write(offset, data)?)
    }
}

fn storage_error(error: impl Into<redb::Error>) -> Error {
    match error.into() {
        redb::Error::Io(error)
            if !matches!(
                error.kind(),
                io::ErrorKind::InvalidData | io::ErrorKind::UnexpectedEof
            ) =>
        {
            Error::new(
                Code::Storage,
                format!("the data file cannot be used: {error}"),
            )
        }
        other => damaged(&other.to_string()),
    }
}

/// The marker's second line. redb takes a damaged last commit for a torn one, and this tells the
/// two apart.
fn watermark(log_end: u64) -> String {
    format!(
        "{log_end:016x} {:08x}\n",
        crc32fast::hash(&log_end.to_le_bytes())
    )
}

/// redb trusts its pages, and may panic on damaged ones.
fn guarded<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| Err(damaged("its file makes no sense")))
}

impl Embedded {
    pub(crate) fn open(file: Arc<dyn File>, marker: Arc<dyn File>) -> Result<Self> {
        let mut text = vec![0; marker.size().map_err(storage_error)?.min(100) as usize];
        marker.read(0, &mut text).map_err(storage_error)?;
        let text = String::from_utf8_lossy(&text);
        let (first, second) = text.split_once('\n').unwrap_or_default();
        let version = first
            .strip_prefix(MARKER)
            .and_then(|it| it.parse::<u64>().ok());
        let log_end = second
            .get(..16)
            .and_then(|it| u64::from_str_radix(it, 16).ok())
            .filter(|&it| second == watermark(it));
        if let Some(version) = version.filter(|&version| version != u64::from(VERSION)) {
            return Err(newer(version));
        }
        let backend = Backend {
            file,
            sync_failed: Arc::default(),
            header_written: Arc::default(),
        };
        let mut storage = Self {
            backend,
            marker,
            database: None,
            state: State::default(),
        };
        let is_empty = storage.backend.file.size().map_err(storage_error)? == 0;
        match if is_empty {
            Ok(None)
        } else {
            storage.reopen(true)
        } {
            Ok(Some(root)) if Some(root.log[1]) < log_end => {
                return Err(damaged("its last commits are missing"));
            }
            Ok(Some(root)) => storage.state.root = root,
            Ok(None) if version.is_some() => {
                return Err(damaged("its file has been emptied or removed"));
            }
            // Without a marker and with nothing readable, this is what a crash in the very first
            // write leaves.
            Err(error)
                if version.is_some()
                    || error.cause() == Code::Storage
                    || storage.backend.file.size().is_ok_and(|size| size > 4 << 20) =>
            {
                return Err(error);
            }
            Ok(None) | Err(_) => {
                storage.database = None;
                storage.backend.file.resize(0).map_err(storage_error)?;
                return Ok(storage);
            }
        }
        if version.is_none() {
            storage.mark()?;
        }
        Ok(storage)
    }

    fn mark(&self) -> Result<()> {
        self.marker
            .write(0, format!("{MARKER}{VERSION}\n").as_bytes())
            .and_then(|()| self.marker.sync())
            .map_err(storage_error)
    }

    fn reopen(&mut self, checks_pages: bool) -> Result<Option<Root>> {
        guarded(|| {
            self.database = None;
            let mut database = Database::builder()
                .set_cache_size(CACHE_BYTES)
                .create_with_backend(self.backend.clone())
                .map_err(storage_error)?;
            if checks_pages
                && let Err(error) = guarded(|| database.check_integrity().map_err(storage_error))
            {
                // Closing it would walk the damaged pages, and panic where that cannot be caught.
                if error.cause() != Code::Storage {
                    std::mem::forget(database);
                }
                return Err(error);
            }
            let reading = self
                .database
                .insert(database)
                .begin_read()
                .map_err(storage_error)?;
            let table = match reading.open_table(ROOT) {
                Err(redb::TableError::TableDoesNotExist(_)) => return Ok(None),
                table => table.map_err(storage_error)?,
            };
            let frame = table
                .get(0)
                .map_err(storage_error)?
                .ok_or_else(|| damaged("its root is missing"))?;
            let (_, mut from) = Reader::unseal(frame.value())?;
            Ok(Some(Root {
                checkpoint: [from.number()?, from.number()?],
                log: [from.number()?, from.number()?],
            }))
        })
    }

    fn store(database: &Database, batch: &Batch, state: &mut State) -> Result<(), redb::Error> {
        let writing = database.begin_write()?;
        {
            let (mut log, mut checkpoints) =
                (writing.open_table(LOG)?, writing.open_table(CHECKPOINTS)?);
            if batch.begins_checkpoint {
                checkpoints.retain_in(state.root.checkpoint[1].., |_, _| false)?;
                state.coming = [
                    state.root.checkpoint[1],
                    0,
                    state.root.log[1],
                    state.log_bytes,
                ];
            }
            for record in &batch.records {
                state.log_bytes += append(&mut log, &mut state.root.log[1], record)?;
            }
            for part in &batch.parts {
                state.coming[1] += append(&mut checkpoints, &mut state.coming[0], part)?;
            }
            if batch.ends_checkpoint {
                let [end, bytes, log_start, covered_bytes] = state.coming;
                checkpoints.retain_in(..state.root.checkpoint[1], |_, _| false)?;
                log.retain_in(..log_start, |_, _| false)?;
                state.root = Root {
                    checkpoint: [state.root.checkpoint[1], end],
                    log: [log_start, state.root.log[1]],
                };
                (state.checkpoint_bytes, state.log_bytes) =
                    (bytes, state.log_bytes - covered_bytes);
            }
            let mut root = Writer::framed(b'O');
            state
                .root
                .checkpoint
                .into_iter()
                .chain(state.root.log)
                .for_each(|key| root.number(key));
            writing.open_table(ROOT)?.insert(0, &root.seal()[..])?;
        }
        Ok(writing.commit()?)
    }
}

fn append(
    table: &mut redb::Table<u64, &[u8]>,
    next: &mut u64,
    frame: &[u8],
) -> Result<u64, redb::Error> {
    // A part is closed a little after it passes its size, and should still be one piece.
    let mut pieces = frame.chunks(limits::PART_BYTES + (5 << 10)).peekable();
    while let Some(piece) = pieces.next() {
        table.insert(
            *next,
            &[&[u8::from(pieces.peek().is_some())], piece].concat()[..],
        )?;
        *next += 1;
    }
    Ok(frame.len() as u64)
}

impl Storage for Embedded {
    fn read(&mut self, visit: &mut dyn FnMut(&[u8], bool) -> Result<()>) -> Result<()> {
        let Some(database) = &self.database else {
            return Ok(());
        };
        let State {
            root,
            checkpoint_bytes,
            log_bytes,
            ..
        } = &mut self.state;
        guarded(|| {
            let reading = database.begin_read().map_err(storage_error)?;
            for (table, [first, end], bytes, is_log) in [
                (CHECKPOINTS, root.checkpoint, checkpoint_bytes, false),
                (LOG, root.log, log_bytes, true),
            ] {
                let (table, mut frame) = (
                    reading.open_table(table).map_err(storage_error)?,
                    Vec::new(),
                );
                for key in first..end {
                    let piece = table
                        .get(key)
                        .map_err(storage_error)?
                        .ok_or_else(|| damaged("a record is missing"))?;
                    let (&continues, piece) = piece
                        .value()
                        .split_first()
                        .ok_or_else(|| damaged("a record is empty"))?;
                    *bytes += piece.len() as u64;
                    frame.extend_from_slice(piece);
                    if continues == 0 || key + 1 == end {
                        visit(&frame, is_log)?;
                        frame.clear();
                    }
                }
            }
            Ok(())
        })
    }

    fn write(&mut self, batch: &Batch) -> Result<(), Fault> {
        if self.database.is_none() {
            self.reopen(false).map_err(|error| {
                if self.backend.sync_failed.load(SeqCst) {
                    Fault::Unknown(error)
                } else {
                    Fault::Refused(error)
                }
            })?;
        }
        self.backend.header_written.store(false, SeqCst);
        let (mut state, is_first) = (self.state, self.state.root.checkpoint[1] == 0);
        let stored = guarded(|| {
            self.database
                .iter()
                .try_for_each(|it| Self::store(it, batch, &mut state))
                .map_err(storage_error)
        });
        if let Err(error) = stored {
            if self.backend.sync_failed.load(SeqCst) {
                return Err(Fault::Unknown(error));
            }
            // The database is of no more use. Opening it again shows whether the batch got in after
            // all.
            match self
                .backend
                .header_written
                .load(SeqCst)
                .then(|| self.reopen(false))
            {
                Some(Ok(Some(root))) if root == state.root && root != self.state.root => {}
                Some(Err(_)) => return Err(Fault::Unknown(error)),
                _ => {
                    self.database = None;
                    return Err(Fault::Refused(error));
                }
            }
        }
        self.state = state;
        if !is_first {
            // It needs no sync: if it is lost or torn, it only says less.
            let _ = self.marker.write(
                format!("{MARKER}{VERSION}\n").len() as u64,
                watermark(state.root.log[1]).as_bytes(),
            );
        }
        if is_first && batch.ends_checkpoint {
            self.mark().map_err(Fault::Unknown)
        } else {
            Ok(())
        }
    }

    fn bytes(&self) -> (u64, u64) {
        (self.state.checkpoint_bytes, self.state.log_bytes)
    }
}
