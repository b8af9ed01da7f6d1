//! The machine that runs compiled instructions on a workspace.
//!
//! Its whole state is registers, tables and frames, so it can stop after any instruction: when its
//! fuel is spent, when it has rows to hand on, or when it needs another home. It then returns a
//! [`Pause`], and whoever drives it does the waiting. It knows no sockets, clocks or other
//! transactions.
//!
//! | Module | Job |
//! |---|---|
//! | `instruction` | What the compiler emits. Start here, for labels, failure and registers. |
//! | `machine` | Runs instructions and expressions, and moves between the frames of routines. |
//! | `operators` | The instructions that search, hold rows or write. |
//! | `workspace` | The graph as one attempt sees it, with what it has read and may take back. |
//! | `remote_step`, `rows` | What goes to other homes, and what comes back. |
//!
//! A workspace belongs to an attempt, and a machine to one call within it. A callback from another
//! home gets a machine of its own, on the same workspace.

pub(crate) mod instruction;
mod machine;
mod operators;
mod remote_step;
mod rows;
mod workspace;

pub(crate) use machine::{Answer, Collection, Machine, Pause, Rest};
pub(crate) use remote_step::{RemoteStep, Shape, Task};
pub(crate) use rows::Rows;
pub(crate) use workspace::{Counters, PendingWrites, Reads, Workspace};
#[cfg(feature = "postgres")]
pub(crate) use workspace::{RestrictedEdge, violations};
