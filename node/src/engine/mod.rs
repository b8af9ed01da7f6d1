//! The machine that runs compiled instructions on a workspace.
//!
//! Its whole state is registers, tables and frames, so it can stop after any instruction: when its
//! fuel is spent, when it has rows to hand on, or when it needs another home. It knows no sockets,
//! clocks or other transactions.

mod call;
mod collect;
mod delete;
mod evaluate;
mod execute;
mod frame;
mod gauge;
mod group;
pub(crate) mod instruction;
mod machine;
mod memo;
mod neighbours;
mod numbering;
mod outbox;
mod quick;
mod reads;
mod reshape;
mod search;
mod settle;
mod solve;
mod table;
mod walk;
mod weigh;
mod workspace;
mod write;

pub(crate) use machine::{Answer, Machine, Pause, Rest};
pub(crate) use numbering::Counters;
pub(crate) use outbox::{Errand, Rows, Shape, Task};
pub(crate) use reads::Reads;
pub(crate) use workspace::Workspace;
