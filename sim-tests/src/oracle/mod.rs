//! A deliberately naive interpreter over one undivided graph, and generators of what to try it on.
//!
//! It shares no code with pleach. Statements are made as trees, which it interprets and which are
//! printed for pleach.

pub mod generate;
pub mod graph;
pub mod interpret;
pub mod judge;
pub mod program;
mod repeat;
pub mod schema;
pub mod syntax;
mod value;
