//! Existing tables as a graph, and the core form as SQL over them.
//!
//! A statement is divided in two. Its first operators become one `SELECT`, for all parameter rows
//! at once. The engine runs the rest on the rows of that. So nothing has to be translatable:
//! whatever is not stays with the engine.
//!
//! Only what PostgreSQL does exactly as the engine would is translated. Arithmetic that could fail
//! is not, since SQL does not say on which rows it evaluates an expression. Throughout, a function
//! that returns `None` says that SQL cannot do it the same way.
//!
//! In SQL an element is a pair of the number of its type and its key. The text is written naively,
//! as cross joins of subqueries with conditions, and PostgreSQL's planner does the rest.
//!
//! | Module | Job |
//! |---|---|
//! | `tables` | Which table holds each type. |
//! | `statement` | Divides a statement, and writes the outermost `SELECT`. |
//! | `scope` | A `SELECT` that is being built, and the values in it. |
//! | `operators`, `aggregate` | What each operator adds to that. |
//! | `pattern`, `region` | The same for a `MATCH`, and for a repetition in it. |
//! | `expression`, `function`, `comparison` | Expressions. |
//! | `fixed`, `values` | Values that are computed beforehand, and values as text. |
//! | `relations` | The subquery that has the elements of some types as its rows. |
//! | `joins` | The conditions that join such rows. |
//! | `drafts` | A specification for tables, and tables for a specification. |
//! | `abilities`, `hoisting` | Which operators suit SQL, and what the engine computes beforehand. |
//! | `locking`, `writes` | What a writer adds to a `SELECT`, and the statements that change rows. |

mod abilities;
mod aggregate;
mod comparison;
mod drafts;
mod expression;
mod fixed;
mod function;
mod hoisting;
mod joins;
mod locking;
mod operators;
mod pattern;
mod region;
mod relations;
mod scope;
mod statement;
mod tables;
mod values;
mod writes;

pub(crate) use abilities::{can_run, is_by_row, may_be_large, tested_attributes};
pub use drafts::Draft;
pub(crate) use drafts::{specification_for, tables_for};
pub(crate) use fixed::{Fixed, has_only};
pub(crate) use hoisting::{Hoisted, hoist, hoist_reads};
pub(crate) use locking::MOVED;
pub(crate) use statement::{Given, Output, Translation, keys_of_type, translate, whole_type};
pub use tables::TableMapping;
pub(crate) use tables::{
    Column, ColumnType, DatabaseEnum, ForeignKey, Identity, Mapped, Relation, Rights, RowKey,
    RowNumber, Tables, probes, unlinked_setting,
};
pub(crate) use values::{as_text, can_be_sent, from_text};
pub(crate) use writes::delete;
