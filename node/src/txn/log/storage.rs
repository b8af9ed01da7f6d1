//! Where the log and the checkpoints are kept.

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

pub(crate) enum Fault {
    /// Nothing of the batch is stored.
    Refused(Error),
    /// It may or may not be.
    Unknown(Error),
}

pub(crate) trait Storage: Send {
    /// Visits the parts of the checkpoint and then the records after it. Storage that is new has
    /// neither.
    fn read(&mut self, part: &mut dyn FnMut(&[u8], bool) -> Result<()>) -> Result<()>;

    fn write(&mut self, batch: &Batch) -> Result<(), Fault>;

    /// The sizes of the checkpoint and of the log after it.
    fn bytes(&self) -> (u64, u64);
}
