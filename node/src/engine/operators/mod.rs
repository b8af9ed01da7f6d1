//! What the instructions do, where that takes more than a line.
//!
//! Each file adds methods to the frame's [`Registers`](super::machine::Registers), and defines the
//! state that its instructions keep there. A search must note in the workspace all that it reads,
//! even where it finds nothing.
//!
//! | File | Instructions |
//! |---|---|
//! | `scan` | `Scan`, `Lookup`, `Seek`: elements from nowhere |
//! | `expand` | `Expand`: the edges at one element |
//! | `between`, `neighbours` | `Between`: the edges between two |
//! | `count` | `Count`, `CountEdges`: matches that are only counted |
//! | `walk` | `Walk`: repetitions |
//! | `memo` | `Recall`, and the bookkeeping of `Solve`: named patterns |
//! | `unwind` | `Unwind`, `Range`: the items of lists |
//! | `table` | saved rows, their order, and the results that come for them |
//! | `group` | `Accumulate`, `Groups`, `Distinct` |
//! | `write` | `Create`, `Set`, `Reshape`, `Defer` |
//! | `delete` | `AddToDelete`, `Delete` |

mod between;
mod count;
mod delete;
mod expand;
mod group;
mod memo;
mod neighbours;
mod scan;
mod table;
mod unwind;
mod walk;
mod write;

pub(super) use between::PairSearch;
pub(super) use count::CountCache;
pub(super) use delete::PendingDelete;
pub(super) use group::Groups;
pub(super) use memo::{GoalId, Memo, Turn};
pub(super) use neighbours::Neighbours;
pub(super) use table::Table;
pub(super) use walk::Walk;
