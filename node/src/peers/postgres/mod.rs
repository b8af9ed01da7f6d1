//! PostgreSQL, as the storage of an application, and as the source of one whose graph is existing tables.

mod catalogue;
mod connection;
mod evaluation;
mod fetching;
mod infer;
mod pool;
mod source;
mod storage;

pub(super) use evaluation::Query;
pub use infer::infer_tables;
pub(super) use pool::Loan;
pub(super) use source::Source;
pub(super) use storage::Lease;
pub use storage::Postgres;
