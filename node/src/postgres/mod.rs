//! PostgreSQL, in two unrelated roles.
//!
//! - As *storage*, it keeps the log and the checkpoints of an application that has a graph of its
//!   own: `storage`, `pieces` and `register`.
//! - As a *source*, its existing tables are the graph of a read-only application: `source` knows
//!   the tables, `home` serves them, and `translator`, `evaluation` and `fetching` run a statement
//!   on them over a connection from the `pool`.
//!
//! Both connect through `connection`, to an `address` as libpq reads it. All of this is behind the
//! cargo feature `postgres`, and only the runtime's start knows of it.

mod address;
mod catalogue;
mod certificate;
mod connection;
mod database;
mod evaluation;
mod failure;
mod fetching;
mod home;
mod infer;
mod keywords;
mod parameters;
mod pieces;
mod pool;
mod register;
mod secrets;
mod source;
mod storage;
mod tls;
mod translator;

pub use address::describe_database;
pub(crate) use home::TablesHome;
pub use infer::infer_tables;
pub(crate) use source::SourceSettings;
pub use storage::Postgres;
