//! Does an attempt's work on this application's data.
//!
//! The *home* of an element is the application that owns it. [`Home`] is all that the rooms above
//! know of the data, and has two implementations: [`GraphHome`] and [`TablesHome`].
//!
//! | File | Its job |
//! |---|---|
//! | `drive` | the one loop that drives a machine |
//! | `run` | one request's work in a session |
//! | `graph` | the home whose data is the ledger's graph |
//! | `tables` | the home whose data is a database's tables |
//! | `calls`, `steps` | a client's call, and a peer's steps |
//! | `results`, `changes` | rows and changes as users see them |
//! | `constraints`, `verify` | repairs and checks: of an attempt's changes, and of all data at a start |
//! | `trace` | records what a call does |
//! | `statistics` | what peers are told of the data |
//!
//! Nothing here commits. A home works, and at the end *proposes* its changes. What becomes of those
//! is for `commit` to decide.

mod calls;
mod changes;
mod constraints;
mod drive;
mod graph;
mod results;
mod run;
mod statistics;
mod steps;
mod tables;
mod trace;
mod verify;

use std::sync::Arc;

use futures_util::future::BoxFuture;
use pleach_protocol::message::{self, Step, TypeCensus};
use pleach_schema::TypeId;

pub(crate) use calls::{ClientCall, Parts};
pub(crate) use changes::visible_change;
#[cfg(feature = "postgres")]
pub(crate) use drive::{Progress, Surroundings, advance};
pub(crate) use graph::GraphHome;
pub(crate) use run::{Run, Slots};
pub(crate) use steps::digest_of_ids;
pub(crate) use tables::TablesHome;
pub(crate) use verify::verify_constraints;

use crate::database::Database;
use crate::error::Result;
use crate::ir::View;
use crate::remote::Caller;
use crate::txn::Proposal;

/// One step of a peer's request, with its parameter rows.
#[derive(Clone, Copy)]
pub(crate) struct ReceivedStep<'a> {
    /// Its position in the request, which its result rows repeat.
    pub(crate) number: usize,
    pub(crate) step: &'a Step,
    pub(crate) frames: &'a [message::Rows],
}

/// What a step has to say besides its rows.
#[derive(Default)]
pub(crate) struct StepOutcome {
    /// Why a plain delete was not taken, in words that the caller may read.
    pub(crate) dangling: Option<String>,
    pub(crate) has_repaired: bool,
}

pub(crate) trait Home: Send + Sync {
    /// Refuses if the data cannot be written at all.
    fn check_writable(&self) -> Result<()>;

    /// Nothing if its data is a graph.
    fn database(&self) -> Option<&Arc<dyn Database>>;

    /// Takes a peer's step, which may be the undoing of earlier ones, and sends its rows back.
    fn take_step<'a>(
        &'a self,
        run: &'a mut Run<'_>,
        step: ReceivedStep<'a>,
        caller: &'a mut Caller<'_>,
    ) -> BoxFuture<'a, Result<StepOutcome>>;

    /// Checks the attempt's changes against the rules of the data, and hands them over. Nothing if
    /// this home has nothing to vote on, and so needs to hear no decision.
    fn propose<'a>(&'a self, run: &'a mut Run<'_>) -> BoxFuture<'a, Result<Option<Proposal>>>;

    /// For each of these types, how many elements have exactly that type.
    fn counts(&self, types: &[TypeId]) -> Vec<u64>;

    /// Estimates for a peer's planner, of only what the peer may read.
    fn statistics(&self, view: &View) -> Vec<TypeCensus>;

    /// Whether it keeps a record of who refers to each element, and tells them of deletions.
    fn keeps_referrers(&self) -> bool;

    /// If it does not: the types of which it sees every element, so that one which it does not find
    /// is gone.
    fn sweepable<'a>(&'a self, view: &'a View) -> BoxFuture<'a, Result<Vec<String>>>;

    /// Why the data cannot be used now, if so.
    fn trouble(&self) -> BoxFuture<'_, Option<String>>;

    /// Looks after the data for as long as the application runs.
    fn keep_up(self: Arc<Self>) -> BoxFuture<'static, ()>;
}
