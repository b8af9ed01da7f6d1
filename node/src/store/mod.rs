//! The graph in memory: an immutable tree of column pages, which a writer forks and copies page by
//! page.

mod change;
mod collections;
mod conflict;
mod delta;
mod graph;
mod layout;
mod sample;
mod written;

pub(crate) use change::{Change, Difference};
pub(crate) use collections::paged::{PAGE, Paged};
pub(crate) use conflict::{Fact, FactSet, Hashes, Subject};
pub(crate) use delta::{Delta, Image};
pub(crate) use graph::adjacency::Link;
pub(crate) use graph::numbers::BLOCK;
pub(crate) use graph::{Graph, Ident};
pub(crate) use layout::{
    ColumnId, Field, IndexId, IndexInfo, KeyId, KeyInfo, Kind, KindInfo, KindSet, Lane, Layout,
    Side,
};
pub(crate) use sample::{Ends, Values};
