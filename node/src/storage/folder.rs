//! Opens the two files in which an application keeps its data by default.
//!
//! The marker is also the lock: the system frees it when the process ends, however that happens.

use std::fs::{self, OpenOptions, TryLockError};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::Path;
use std::sync::{Arc, Mutex};

use crate::error::{Code, Error, Result, refuse};
use crate::host::{Environment, lock};
use crate::txn::{Embedded, File};

const DATABASE: &str = "graph.redb";
const MARKER: &str = "format";
/// The data's own folder, and the two above it, may be new.
const SYNCED_FOLDERS: usize = 3;

pub(crate) fn open_folder(
    folder: &Path,
    environment: Option<&dyn Environment>,
) -> Result<Embedded> {
    if let Some(environment) = environment {
        let database = environment.file(DATABASE).map_err(cannot_open)?;
        let marker = environment.file(MARKER).map_err(cannot_open)?;
        return Embedded::open(database, marker);
    }

    let is_new = !folder.join(DATABASE).exists();
    fs::create_dir_all(folder).map_err(cannot_open)?;
    let marker = open_private(&folder.join(MARKER)).map_err(cannot_open)?;
    match marker.try_lock() {
        Ok(()) => {}
        Err(TryLockError::WouldBlock) => refuse!(InUse, "another process is using the data"),
        Err(TryLockError::Error(error)) => return Err(cannot_open(error)),
    }
    let database = open_private(&folder.join(DATABASE)).map_err(cannot_open)?;
    if is_new && cfg!(unix) {
        sync_folders(folder).map_err(cannot_open)?;
    }
    Embedded::open(
        Arc::new(DiskFile(database.into())),
        Arc::new(DiskFile(marker.into())),
    )
}

fn cannot_open(error: io::Error) -> Error {
    Error::new(
        Code::Configuration,
        format!("the data cannot be opened: {error}"),
    )
}

fn open_private(path: &Path) -> io::Result<fs::File> {
    let mut options = OpenOptions::new();
    options.read(true).write(true).create(true);
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options.open(path)
}

/// A new file survives a crash only once the folders that lead to it do.
fn sync_folders(folder: &Path) -> io::Result<()> {
    for folder in std::path::absolute(folder)?
        .ancestors()
        .take(SYNCED_FOLDERS)
    {
        // One that we may not read is not one that we have made.
        if let Ok(opened) = fs::File::open(folder) {
            opened.sync_all()?;
        }
    }
    Ok(())
}

/// The lock keeps a seek together with its read or write.
struct DiskFile(Mutex<fs::File>);

impl File for DiskFile {
    fn size(&self) -> io::Result<u64> {
        Ok(lock(&self.0).metadata()?.len())
    }

    fn resize(&self, size: u64) -> io::Result<()> {
        lock(&self.0).set_len(size)
    }

    fn read(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let mut file = lock(&self.0);
        file.seek(SeekFrom::Start(offset))?;
        file.read_exact(buffer)
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let mut file = lock(&self.0);
        file.seek(SeekFrom::Start(offset))?;
        file.write_all(bytes)
    }

    fn sync(&self) -> io::Result<()> {
        lock(&self.0).sync_data()
    }
}
