//! A deliberately naive interpreter over one undivided graph, and generators of what to try it on.
//!
//! A test makes a random [`schema`], and has [`generate`] make calls over it. A call is a tree of
//! [`syntax`], which is interpreted here and printed for pleach. Then [`judge`] lists the answers
//! and the [`graph`]s that the call may end with, and pleach must have given one of them.
//!
//! The interpreter shares no code with pleach, so that a mistake in one is not repeated in the
//! other.

mod budget;
pub mod generate;
pub mod graph;
mod interpret;
pub mod judge;
mod operators;
mod orders;
pub mod program;
pub mod schema;
pub mod syntax;
mod value;
