//! Storage in one redb file, which holds nothing but our own versioned bytes.
//!
//! Each batch is one redb transaction. It adds pieces, and rewrites the *root*, which says which
//! pieces are in use.
//!
//! A second, tiny file is the *marker*. It says that the database was once whole, and how far the
//! log had come. Without it an emptied database would look new, and one whose last commit is
//! damaged would look as if it had crashed during that commit.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;

use redb::{
    BackendError, Database, ReadOnlyTable, ReadableDatabase, ReadableTable, TableDefinition,
};

use super::bytes::{Reader, VERSION, Writer, damaged, newer};
use super::contents::{Contents, Extent, Piece};
use super::storage::{Batch, Fault, File, Series, Sizes, Storage, Visit};
use crate::error::{Code, Error, Result};
use crate::limits;

/// Under the key 0, the [`Root`].
const ROOT: TableDefinition<u64, &[u8]> = TableDefinition::new("root");
const ROOT_TAG: u8 = b'O';
/// Pieces by their numbers. A piece starts with 1 if the next continues it, else with 0.
const LOG: TableDefinition<u64, &[u8]> = TableDefinition::new("log");
const CHECKPOINTS: TableDefinition<u64, &[u8]> = TableDefinition::new("checkpoints");

/// A part is closed a little after it passes its size, and should still be one piece.
const PIECE_BYTES: usize = limits::PART_BYTES + (5 << 10);
/// The data is read once, at the start, so there is little to cache.
const CACHE_BYTES: usize = 4 << 20;
/// A crash in the very first write cannot leave a larger file.
const FIRST_WRITE_BYTES: u64 = 4 << 20;
const MARKER_HEADING: &str = "pleach data format ";
const LONGEST_MARKER: u64 = 100;

/// The numbers of the pieces that are in use.
#[derive(Clone, Copy, PartialEq)]
struct Root {
    checkpoint_start: u64,
    checkpoint_end: u64,
    log_start: u64,
    log_end: u64,
}

impl Root {
    fn of(contents: &Contents) -> Self {
        Self {
            checkpoint_start: contents.checkpoint.start,
            checkpoint_end: contents.checkpoint.end,
            log_start: contents.log.start,
            log_end: contents.log.end,
        }
    }

    fn encode(self) -> Vec<u8> {
        let mut out = Writer::framed(ROOT_TAG);
        out.number(self.checkpoint_start);
        out.number(self.checkpoint_end);
        out.number(self.log_start);
        out.number(self.log_end);
        out.seal()
    }

    fn decode(frame: &[u8]) -> Result<Self> {
        let (_, mut from) = Reader::unseal(frame)?;
        Ok(Self {
            checkpoint_start: from.number()?,
            checkpoint_end: from.number()?,
            log_start: from.number()?,
            log_end: from.number()?,
        })
    }
}

/// What the marker says, as far as it is whole.
struct Marker {
    version: Option<u64>,
    log_end: Option<u64>,
}

impl Marker {
    fn read(file: &dyn File) -> io::Result<Self> {
        let mut bytes = vec![0; file.size()?.min(LONGEST_MARKER) as usize];
        file.read(0, &mut bytes)?;
        let text = String::from_utf8_lossy(&bytes);
        let (first, second) = text.split_once('\n').unwrap_or(("", ""));
        let version = first
            .strip_prefix(MARKER_HEADING)
            .and_then(|digits| digits.parse().ok());
        let log_end = second
            .get(..16)
            .and_then(|digits| u64::from_str_radix(digits, 16).ok())
            .filter(|&log_end| second == Self::second_line(log_end));
        Ok(Self { version, log_end })
    }

    fn first_line() -> String {
        format!("{MARKER_HEADING}{VERSION}\n")
    }

    fn second_line(log_end: u64) -> String {
        let checksum = crc32fast::hash(&log_end.to_le_bytes());
        format!("{log_end:016x} {checksum:08x}\n")
    }
}

/// Gives redb our [`File`], and watches what happens to it.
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
        if self.sync_failed.load(SeqCst) {
            return Err(io::Error::other("an earlier sync failed").into());
        }
        if let Err(error) = self.file.sync() {
            self.sync_failed.store(true, SeqCst);
            return Err(error.into());
        }
        Ok(())
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        if offset == 0 {
            self.header_written.store(true, SeqCst);
        }
        Ok(self.file.write(offset, data)?)
    }
}

/// Tells a file that cannot be used now from one whose contents are wrong.
fn storage_error(error: impl Into<redb::Error>) -> Error {
    use io::ErrorKind::{InvalidData, UnexpectedEof};
    match error.into() {
        redb::Error::Io(error) if !matches!(error.kind(), InvalidData | UnexpectedEof) => {
            Error::new(
                Code::Storage,
                format!("the data file cannot be used: {error}"),
            )
        }
        other => damaged(&other.to_string()),
    }
}

/// redb trusts its pages, and may panic on damaged ones.
fn guarded<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| Err(damaged("its file makes no sense")))
}

#[derive(PartialEq)]
enum Pages {
    Check,
    Trust,
}

pub(crate) struct Embedded {
    backend: Backend,
    marker: Arc<dyn File>,
    /// Nothing before the first write to a new file, and after a write has failed.
    database: Option<Database>,
    contents: Contents,
}

impl Embedded {
    pub(crate) fn open(file: Arc<dyn File>, marker_file: Arc<dyn File>) -> Result<Self> {
        let marker = Marker::read(&*marker_file).map_err(storage_error)?;
        if let Some(version) = marker.version
            && version != u64::from(VERSION)
        {
            return Err(newer(version));
        }
        let was_whole = marker.version.is_some();

        let is_empty = file.size().map_err(storage_error)? == 0;
        let mut storage = Self {
            backend: Backend {
                file: file.clone(),
                sync_failed: Arc::default(),
                header_written: Arc::default(),
            },
            marker: marker_file,
            database: None,
            contents: Contents::default(),
        };
        let found = if is_empty {
            Ok(None)
        } else {
            storage.reopen(Pages::Check)
        };
        let root = match found {
            Ok(root) => root,
            Err(error) => {
                let is_torn_first_write = !was_whole
                    && error.cause() != Code::Storage
                    && !file.size().is_ok_and(|size| size > FIRST_WRITE_BYTES);
                if !is_torn_first_write {
                    return Err(error);
                }
                None
            }
        };

        let Some(root) = root else {
            if was_whole {
                return Err(damaged("its file has been emptied or removed"));
            }
            storage.database = None;
            file.resize(0).map_err(storage_error)?;
            return Ok(storage);
        };
        if marker.log_end.is_some_and(|reached| root.log_end < reached) {
            return Err(damaged("its last commits are missing"));
        }
        storage.contents.checkpoint = Extent::new(root.checkpoint_start, root.checkpoint_end);
        storage.contents.log = Extent::new(root.log_start, root.log_end);
        if !was_whole {
            storage.mark_as_whole()?;
        }
        Ok(storage)
    }

    fn mark_as_whole(&self) -> Result<()> {
        let line = Marker::first_line();
        self.marker
            .write(0, line.as_bytes())
            .map_err(storage_error)?;
        self.marker.sync().map_err(storage_error)
    }

    /// It needs no sync: if the line is lost or torn, the marker only says less.
    fn mark_log_end(&self) {
        let offset = Marker::first_line().len() as u64;
        let line = Marker::second_line(self.contents.log.end);
        let _ = self.marker.write(offset, line.as_bytes());
    }

    /// Opens the database, and returns its root if anything was ever committed.
    fn reopen(&mut self, pages: Pages) -> Result<Option<Root>> {
        guarded(|| {
            self.database = None;
            let mut database = Database::builder()
                .set_cache_size(CACHE_BYTES)
                .create_with_backend(self.backend.clone())
                .map_err(storage_error)?;
            if pages == Pages::Check
                && let Err(error) = guarded(|| database.check_integrity().map_err(storage_error))
            {
                // Closing it would walk the damaged pages, and panic where that cannot be caught.
                if error.cause() != Code::Storage {
                    std::mem::forget(database);
                }
                return Err(error);
            }

            let database = self.database.insert(database);
            let reading = database.begin_read().map_err(storage_error)?;
            let table = match reading.open_table(ROOT) {
                Err(redb::TableError::TableDoesNotExist(_)) => return Ok(None),
                table => table.map_err(storage_error)?,
            };
            let Some(frame) = table.get(0).map_err(storage_error)? else {
                return Err(damaged("its root is missing"));
            };
            Root::decode(frame.value()).map(Some)
        })
    }

    /// One redb transaction, after which the storage has the contents `next`.
    fn store(&self, batch: &Batch, pieces: &[Piece], next: &Contents) -> Result<(), redb::Error> {
        let Some(database) = &self.database else {
            return Err(redb::Error::DatabaseClosed);
        };
        let writing = database.begin_write()?;
        {
            let mut log = writing.open_table(LOG)?;
            let mut checkpoints = writing.open_table(CHECKPOINTS)?;
            if batch.begins_checkpoint {
                // An earlier checkpoint may have been left unfinished.
                checkpoints.retain_in(self.contents.checkpoint.end.., |_, _| false)?;
            }
            for piece in pieces {
                let table = match piece.series {
                    Series::Log => &mut log,
                    Series::Checkpoint => &mut checkpoints,
                };
                let value = [&[u8::from(piece.continues)], piece.bytes].concat();
                table.insert(piece.position, &value[..])?;
            }
            if batch.ends_checkpoint {
                checkpoints.retain_in(..next.checkpoint.start, |_, _| false)?;
                log.retain_in(..next.log.start, |_, _| false)?;
            }
            writing
                .open_table(ROOT)?
                .insert(0, &Root::of(next).encode()[..])?;
        }
        Ok(writing.commit()?)
    }

    /// After an error, finds out whether the batch has got in all the same.
    fn settle_failed_write(&mut self, error: Error, next: &Contents) -> Result<(), Fault> {
        if self.backend.sync_failed.load(SeqCst) {
            return Err(Fault::Unknown(error));
        }
        if self.backend.header_written.load(SeqCst) {
            let Ok(found) = self.reopen(Pages::Trust) else {
                return Err(Fault::Unknown(error));
            };
            if found == Some(Root::of(next)) && found != Some(Root::of(&self.contents)) {
                return Ok(());
            }
        }
        // redb refuses all work after an error, so the next write opens it anew.
        self.database = None;
        Err(Fault::Refused(error))
    }
}

/// Joins the pieces of an extent into frames, and counts their bytes.
fn read_frames(
    table: &ReadOnlyTable<u64, &[u8]>,
    series: Series,
    extent: &mut Extent,
    visit: Visit,
) -> Result<()> {
    let mut frame = Vec::new();
    for position in extent.start..extent.end {
        let Some(piece) = table.get(position).map_err(storage_error)? else {
            return Err(damaged("a record is missing"));
        };
        let Some((&continues, bytes)) = piece.value().split_first() else {
            return Err(damaged("a record is empty"));
        };
        extent.bytes += bytes.len() as u64;
        frame.extend_from_slice(bytes);
        if continues == 0 || position + 1 == extent.end {
            visit(series, &frame)?;
            frame.clear();
        }
    }
    Ok(())
}

impl Storage for Embedded {
    fn read(&mut self, visit: Visit) -> Result<()> {
        let Some(database) = &self.database else {
            return Ok(());
        };
        let contents = &mut self.contents;
        guarded(|| {
            let reading = database.begin_read().map_err(storage_error)?;
            let checkpoints = reading.open_table(CHECKPOINTS).map_err(storage_error)?;
            read_frames(
                &checkpoints,
                Series::Checkpoint,
                &mut contents.checkpoint,
                visit,
            )?;
            let log = reading.open_table(LOG).map_err(storage_error)?;
            read_frames(&log, Series::Log, &mut contents.log, visit)
        })
    }

    fn write(&mut self, batch: &Batch) -> Result<(), Fault> {
        if self.database.is_none()
            && let Err(error) = self.reopen(Pages::Trust)
        {
            if self.backend.sync_failed.load(SeqCst) {
                return Err(Fault::Unknown(error));
            }
            return Err(Fault::Refused(error));
        }

        let was_whole = self.contents.checkpoint.end > 0;
        let mut next = self.contents;
        let pieces = next.add(batch, self.contents.checkpoint.end, PIECE_BYTES);
        self.backend.header_written.store(false, SeqCst);
        if let Err(error) = guarded(|| self.store(batch, &pieces, &next).map_err(storage_error)) {
            self.settle_failed_write(error, &next)?;
        }
        self.contents = next;

        if was_whole {
            self.mark_log_end();
        } else if batch.ends_checkpoint {
            self.mark_as_whole().map_err(Fault::Unknown)?;
        }
        Ok(())
    }

    fn sizes(&self) -> Sizes {
        self.contents.sizes()
    }
}
