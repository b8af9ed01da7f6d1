//! Existing tables as a graph, and the core form as SQL over them.
//!
//! Only what PostgreSQL does exactly as the engine would is translated. Arithmetic that could fail
//! is not, since SQL does not say on which rows it evaluates an expression.

mod expression;
mod operators;
mod region;
mod relations;
mod statement;
mod tables;

pub(crate) use statement::{Given, Output, Translation, translate, whole_type};
pub use tables::TableMapping;
pub(crate) use tables::{Column, Mapped, Relation, RowKey, Tables};
