//! One application's graph in memory. It checks no rule of the schema and knows no transaction.
//!
//! # Slots and kinds
//!
//! Every node and edge lies in a *slot*, a 32-bit position. All that is known of it is found at
//! that position in an array: its tag, its number, each attribute, its place in the lists of edges.
//! The tag holds its *kind*, which is one of the application's own types, or else says that the
//! slot is a *reference*: a stand-in for an element of another home, at which edges here can end.
//!
//! # Pages and forks
//!
//! The arrays are cut into *pages* of 256 entries. Cloning a [`Graph`] makes a *fork*, which shares
//! all pages with the original, and copies one when it first writes to it. So a snapshot is a
//! clone, and a writer pays for the pages that it touches.
//!
//! A writer logs nothing. What it has done is the [`Difference`] between its fork and its snapshot,
//! and that is found by looking only at the pages that the two no longer share.
//!
//! # Slots and ids
//!
//! A slot means something in one graph and its forks. It is reused after a deletion, and two forks
//! may give the same slot to different new elements. So whatever outlives a fork names elements by
//! their [`Ident`], which is a home and a number that is never used again. A [`Change`] does, and
//! can therefore be replayed on a graph to which others have committed in the meantime. So does a
//! [`Fact`], by which conflicts are found.
//!
//! # Lanes
//!
//! The edges at an element are kept apart by their kind and by the [`Side`] at which the element
//! stands. Each such combination is a [`Lane`], and has a list of its own. Following `wrote` edges
//! backwards thus never looks at an edge of another type or direction.
//!
//! # Folding
//!
//! Pages are normally reached through shared *folders* of 256, so that a fork copies one pointer
//! for 65,536 slots. That costs a second step on every access. A long call therefore *unfolds* its
//! fork into flat lists of pages, and folds it again before others get to clone it.
//!
//! | Module | Job |
//! |---|---|
//! | `collections` | The paged array, and the columns and indexes that are built on it. |
//! | `layout` | Which kinds, columns, indexes and lanes a schema leads to. |
//! | `graph` | The elements themselves. |
//! | `difference` | Compares a fork with its snapshot. |
//! | `change`, `replay` | Turn a difference into changes, and apply those to another graph. |
//! | `conflict`, `written` | Facts, and which of them a difference changes. |
//! | `delta` | Elements before and after, for subscribers and traces. |
//! | `sample` | Statistics for the planner. |

mod change;
mod collections;
mod conflict;
mod delta;
mod difference;
mod graph;
mod layout;
mod replay;
mod sample;
mod written;

pub(crate) use change::Change;
pub(crate) use collections::paged::{PAGE, Paged};
pub(crate) use conflict::{Fact, FactSet, Hashes, Subject};
pub(crate) use delta::{Delta, Image};
pub(crate) use difference::Difference;
pub(crate) use graph::{BLOCK, FormerShape, Graph, Ident, NewNumber};
pub(crate) use layout::{
    Bound, ColumnId, IndexId, IndexInfo, KeyId, KeyInfo, Kind, KindInfo, KindSet, Lane, Layout,
    Side,
};
pub(crate) use sample::{Ends, Values};
