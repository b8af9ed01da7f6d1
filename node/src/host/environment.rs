//! The world outside an application: the real one, or a simulation.

use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use pleach_protocol::Socket;

use crate::error::{Code, Error, Result, refuse};
use crate::storage::lease::LeaseRow;
use crate::txn::{Embedded, File};

const DATABASE: &str = "graph.redb";
const MARKER: &str = "format";

/// A simulated world. Timers come from the Tokio runtime, whose time the simulation controls.
pub trait Environment: Send + Sync + 'static {
    /// The socket on which the application talks to its peers.
    fn socket(&self) -> Arc<dyn Socket>;

    /// Opens a file of the application's data, and makes it if it is not there.
    fn file(&self, name: &str) -> io::Result<Arc<dyn File>>;

    /// What the wall clock shows, as the time since 1970. It may be wrong, and may jump.
    fn now(&self) -> Duration;

    /// The source of all the application's random choices. It must differ from one start to the
    /// next.
    fn seed(&self) -> u64;

    /// Whether other processes have the same files, so that it must hold their lease.
    fn shares_files(&self) -> bool {
        false
    }

    /// Reads or changes the lease of shared files in one step. Returns false if they cannot be
    /// reached.
    fn update_lease(&self, _change: &mut dyn FnMut(&mut LeaseRow)) -> bool {
        false
    }

    /// Whether the named safeguard is to be left out.
    #[cfg(feature = "planted-bugs")]
    #[doc(hidden)]
    fn plants(&self, _bug: &str) -> bool {
        false
    }
}

#[cfg(feature = "planted-bugs")]
pub(crate) fn is_planted(environment: Option<&dyn Environment>, bug: &str) -> bool {
    environment.is_some_and(|environment| environment.plants(bug))
}

#[cfg(not(feature = "planted-bugs"))]
pub(crate) fn is_planted(_: Option<&dyn Environment>, _: &str) -> bool {
    false
}

/// A panic elsewhere has left nothing half done that matters more than going on.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

struct DiskFile(Mutex<std::fs::File>);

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

pub(crate) fn open_storage(
    folder: &Path,
    environment: Option<&dyn Environment>,
) -> Result<Embedded> {
    let failed = |error: io::Error| {
        Error::new(
            Code::Configuration,
            format!("the data cannot be opened: {error}"),
        )
    };
    if let Some(environment) = environment {
        return Embedded::open(
            environment.file(DATABASE).map_err(failed)?,
            environment.file(MARKER).map_err(failed)?,
        );
    }
    let mut options = std::fs::OpenOptions::new();
    options.read(true).write(true).create(true);
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    let is_new = !folder.join(DATABASE).exists();
    std::fs::create_dir_all(folder).map_err(failed)?;
    let marker = options.open(folder.join(MARKER)).map_err(failed)?;
    match marker.try_lock() {
        Err(std::fs::TryLockError::WouldBlock) => {
            refuse!(InUse, "another process is using the data")
        }
        Err(std::fs::TryLockError::Error(error)) => return Err(failed(error)),
        Ok(()) => {}
    }
    let database = options.open(folder.join(DATABASE)).map_err(failed)?;
    // A new file survives a crash only once the folders that lead to it do.
    for folder in std::path::absolute(folder)
        .map_err(failed)?
        .ancestors()
        .take(3)
        .filter(|_| is_new && cfg!(unix))
    {
        std::fs::File::open(folder)
            .iter()
            .try_for_each(std::fs::File::sync_all)
            .map_err(failed)?;
    }
    Embedded::open(
        Arc::new(DiskFile(database.into())),
        Arc::new(DiskFile(marker.into())),
    )
}
