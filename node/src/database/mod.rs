//! What an application of existing tables needs of their database.
//!
//! Such an application has no graph of its own. Its machine holds only references to rows, and
//! sends the tables blocks as it would send them to a peer. A [`Database`] takes those blocks, each
//! attempt's in a [`Transaction`]. It also keeps the [`Marker`]s, which are all that the
//! application stores of its own.
//!
//! `postgres` has the real one, and `simulation` a stand-in for it.

// Without either sort of database, much is only passed along.
#![cfg_attr(not(feature = "postgres"), allow(dead_code))]

mod marker;

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use pleach_protocol::message::{self, TypeCensus};
use pleach_schema::TypeId;
use tokio::sync::mpsc::UnboundedSender;
use tokio::time::Instant;

pub(crate) use self::marker::{Marker, MarkerState, Markers};

use crate::compile::{TableAbilities, TableBlock};
use crate::datum::Datum;
use crate::error::{Error, Result};
use crate::ir::View;
use crate::txn::Timestamp;

pub(crate) trait Database: TableAbilities + Send + Sync {
    /// It takes nothing of the database until its first step.
    fn begin(self: Arc<Self>, terms: Terms) -> Arc<dyn Transaction>;

    /// Nothing if the tables are read-only.
    fn markers(&self) -> Option<&dyn Markers>;

    /// The lines of a block's SQL.
    fn explain(&self, block: &TableBlock) -> Vec<String>;

    /// About how many rows a type has.
    fn count(&self, id: TypeId) -> u64;

    /// Estimates for a planner, of only what the view shows.
    fn statistics(&self, view: &View) -> Vec<TypeCensus>;

    /// Whether an element of this type may exist without being seen.
    fn may_hide(&self, id: TypeId) -> bool;

    /// Reads again what tables there are, and how large.
    fn refresh(&self) -> BoxFuture<'_, Result<()>>;

    /// Why it does not answer, if so.
    fn trouble(&self) -> BoxFuture<'_, Option<String>>;
}

/// What a transaction is told of its attempt.
#[derive(Clone)]
pub(crate) struct Terms {
    /// A reader has one snapshot. A writer of writable tables locks what it reads instead.
    pub(crate) is_reader: bool,
    pub(crate) deadline: Instant,
    /// How long the earlier attempts of its call have taken.
    pub(crate) age: Duration,
    /// What `now()` is.
    pub(crate) now: Timestamp,
}

/// One attempt's work in the database. Dropping it rolls back what it has not committed or
/// prepared.
pub(crate) trait Transaction: Send + Sync {
    /// Runs a block for each of its parameter rows.
    fn run<'a>(self: Arc<Self>, call: BlockCall<'a>) -> BoxFuture<'a, Result<Found>>;

    /// The type of each of these elements, if it exists.
    fn find<'a>(&'a self, numbers: &'a [u64]) -> BoxFuture<'a, Result<Vec<Option<TypeId>>>>;

    fn delete<'a>(&'a self, numbers: &'a [u64], how: Deletion) -> BoxFuture<'a, Result<Deleted>>;

    /// Adds elements of one type. Returns their numbers, if those are wanted.
    fn import(&self, elements: NewElements) -> BoxFuture<'_, Result<Vec<u64>>>;

    /// Says that a write with this stamp follows. `marks` are the stamps from which writes may yet
    /// be taken back, in ascending order.
    fn before_write<'a>(&'a self, stamp: u64, marks: &'a [u64]) -> BoxFuture<'a, Result<()>>;

    /// Takes back the writes from that stamp on.
    fn undo(&self, from: u64) -> BoxFuture<'_, Result<()>>;

    /// How many rows it has inserted, updated and deleted.
    fn changed_rows(&self) -> u64;

    /// Nothing while a commit would not concern the database.
    fn involvement(&self) -> Option<Involvement>;

    /// Checks what the specification demands of the final state. In a dry run it also has the
    /// database check what that would check at a commit.
    fn check(&self, is_dry_run: bool) -> BoxFuture<'_, Result<()>>;

    /// Makes sure that it can still commit, and keeps that so. With a marker that survives a crash,
    /// and only [`Markers::resolve`] ends it.
    fn prepare<'a>(&'a self, marker: Option<&'a Marker>) -> BoxFuture<'a, Result<()>>;

    /// Commits the writes together with the marker. Any error but `OutcomeUnknown` means that it
    /// has not committed, and never will.
    fn commit<'a>(&'a self, marker: Option<&'a Marker>) -> BoxFuture<'a, Result<()>>;
}

/// How a transaction stands with its database.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Involvement {
    /// It holds the rows that it has read.
    Locked,
    Written,
}

pub(crate) struct BlockCall<'a> {
    pub(crate) block: &'a Arc<TableBlock>,
    pub(crate) parameters: &'a [message::Rows],
    /// The number of the step, and the version of the wire format, for the frames of the results.
    pub(crate) step: usize,
    pub(crate) version: u16,
    /// The results may come in parts.
    pub(crate) may_stream: bool,
    /// It may be given frames while the database is still at work. Those are not among the results.
    pub(crate) early_frames: Option<UnboundedSender<Vec<message::Rows>>>,
}

/// The results of a block, or a part of them. Each has its parameter row's number as its origin.
#[derive(Default)]
pub(crate) struct Found {
    pub(crate) frames: Vec<message::Rows>,
    /// Fetches the next part. The transaction can be used in between.
    pub(crate) rest: Option<BoxFuture<'static, Result<Found>>>,
}

pub(crate) struct NewElements {
    pub(crate) type_id: TypeId,
    pub(crate) elements: Vec<NewElement>,
    pub(crate) wants_numbers: bool,
}

#[derive(Default)]
pub(crate) struct NewElement {
    /// An attribute that is not among them gets its default.
    pub(crate) attributes: Vec<(Arc<str>, Datum)>,
    /// The numbers of an edge's source and target.
    pub(crate) ends: Vec<u64>,
    /// The number that it had before it was exported. A table that stores ids keeps that.
    pub(crate) former_number: Option<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Deletion {
    /// Only find out whether a plain one would leave an edge dangling.
    Trial,
    Plain,
    Detach,
}

pub(crate) enum Deleted {
    /// The type and the number of all that has gone, named or not.
    Elements(Vec<(TypeId, u64)>),
    /// Nothing has gone, for this reason.
    Dangling(Error),
}
