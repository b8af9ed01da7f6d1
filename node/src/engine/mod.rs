//! The machine that runs compiled instructions on a workspace.
//!
//! Its whole state is registers, tables and frames, so it can stop after any instruction: when its
//! fuel is spent, when it has rows to hand on, or when it needs another home. It knows no sockets,
//! clocks or other transactions.

pub(crate) mod instruction;
mod machine;
mod operators;
mod remote_step;
mod rows;
mod workspace;

pub(crate) use machine::{Answer, Machine, Pause, Rest};
pub(crate) use remote_step::{RemoteStep, Shape, Task};
pub(crate) use rows::Rows;
pub(crate) use workspace::Workspace;
pub(crate) use workspace::numbering::Counters;
pub(crate) use workspace::reads::{PendingWrites, Reads};
