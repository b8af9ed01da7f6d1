//! The trait for a place that keeps the log and the checkpoint.
//!
//! A storage knows nothing of what frames hold. It must store each batch whole or not at all, and
//! must never report as stored what a crash could still take away.

use std::io;
use std::sync::Arc;

use crate::error::{Error, Result};

/// A file of an application's data, as an [`Environment`](crate::Environment) provides it.
pub trait File: Send + Sync + 'static {
    /// Its length in bytes.
    fn size(&self) -> io::Result<u64>;

    /// Cuts it, or extends it with zeros.
    fn resize(&self, size: u64) -> io::Result<()>;

    /// Fills the whole buffer from that offset.
    fn read(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()>;

    /// Writes all the bytes at that offset.
    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()>;

    /// Returns once all earlier writes will survive a crash.
    fn sync(&self) -> io::Result<()>;
}

/// What is stored in one atomic step.
#[derive(Default)]
pub(crate) struct Batch {
    /// Before the records, a new checkpoint begins. It will stand for all records so far.
    pub(crate) begins_checkpoint: bool,
    pub(crate) records: Vec<Arc<[u8]>>,
    pub(crate) parts: Vec<Vec<u8>>,
    /// The new checkpoint is whole, and replaces the old one and the records that it stands for.
    pub(crate) ends_checkpoint: bool,
}

/// Why a batch is not known to be stored.
pub(crate) enum Fault {
    /// Nothing of the batch is stored.
    Refused(Error),
    /// It may or may not be.
    Unknown(Error),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Series {
    Checkpoint,
    Log,
}

/// In bytes.
#[derive(Clone, Copy)]
pub(crate) struct Sizes {
    pub(crate) checkpoint: u64,
    /// Of the records after the checkpoint.
    pub(crate) log: u64,
}

/// Is shown a frame.
pub(crate) type Visit<'a> = &'a mut dyn FnMut(Series, &[u8]) -> Result<()>;

pub(crate) trait Storage: Send {
    /// Visits the parts of the checkpoint, and then the records after it. Storage that is new has
    /// neither.
    fn read(&mut self, visit: Visit) -> Result<()>;

    /// Blocks until the batch is durable.
    fn write(&mut self, batch: &Batch) -> Result<(), Fault>;

    fn sizes(&self) -> Sizes;
}
