//! PostgreSQL, in two unrelated roles.
//!
//! - As `storage`, it keeps the log and the checkpoints of an application that has a graph of its
//!   own.
//! - As a `source`, its existing tables are the graph of an application. The SQL for that
//!   is written by [`sql`](crate::sql), which does no I/O.
//!
//! Both reach it through `connection`, and neither knows the other. All of this is behind the cargo
//! feature `postgres`, and only the runtime's start knows of it.

mod connection;
mod source;
mod storage;

pub use connection::describe_database;
pub(crate) use source::SourceSettings;
pub use source::infer_tables;
pub use storage::Postgres;
