//! The world outside an application, where a simulation replaces it.

use std::hash::{BuildHasher, RandomState};
use std::io;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use pleach_protocol::Socket;

use crate::txn::{File, Timestamp, nanos};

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

    /// If the application's graph is tables, the `SimulatedDatabase` that has them.
    #[cfg(feature = "planted-bugs")]
    #[doc(hidden)]
    fn database(&self) -> Option<Arc<dyn std::any::Any + Send + Sync>> {
        None
    }

    /// Whether the named safeguard is to be left out.
    #[cfg(feature = "planted-bugs")]
    #[doc(hidden)]
    fn plants(&self, _bug: &str) -> bool {
        false
    }
}

/// What shared storage says of the process that holds it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LeaseRow {
    /// Only writes that come with this number pass.
    pub fence: i64,
    /// Nothing if the last holder has let go.
    pub beat: Option<i64>,
}

pub(crate) fn wall_clock(environment: Option<&dyn Environment>) -> Timestamp {
    nanos(match environment {
        Some(environment) => environment.now(),
        // A clock that shows a time before 1970 is only another wrong clock.
        None => SystemTime::UNIX_EPOCH.elapsed().unwrap_or(Duration::ZERO),
    })
}

pub(crate) fn random_seed(environment: Option<&dyn Environment>) -> u64 {
    match environment {
        Some(environment) => environment.seed(),
        None => RandomState::new().hash_one(SystemTime::now()),
    }
}
