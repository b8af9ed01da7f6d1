//! The graph in memory: an immutable tree of column pages, which a writer forks and copies page by
//! page.

mod adjacency;
mod bitmap;
mod chains;
mod change;
mod column;
mod compact;
mod conflict;
mod delta;
mod graph;
mod layout;
mod meta;
mod numbers;
mod ordered;
mod paged;
mod sample;
mod written;

pub(crate) use adjacency::Link;
pub(crate) use change::{Change, Difference};
pub(crate) use conflict::{Fact, FactSet, Hashes, Subject};
pub(crate) use delta::{Delta, Image};
pub(crate) use graph::{Graph, Ident};
pub(crate) use layout::{
    ColumnId, Field, IndexId, IndexInfo, KeyId, Kind, KindInfo, KindSet, Lane, Layout, Side,
};
pub(crate) use numbers::BLOCK;
pub(crate) use paged::{PAGE, Paged};
pub(crate) use sample::{Ends, Values};
