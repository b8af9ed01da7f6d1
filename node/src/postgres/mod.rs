//! PostgreSQL, as the storage of an application, and as the source of one whose graph is existing
//! tables.

mod address;
mod catalogue;
mod certificate;
mod connection;
mod evaluation;
mod fetching;
mod infer;
mod keywords;
mod pieces;
mod pool;
mod register;
mod source;
mod storage;
mod tls;

pub use address::describe_database;
pub(crate) use evaluation::Query;
pub use infer::infer_tables;
pub(crate) use pool::Loan;
pub(crate) use source::Source;
pub use storage::Postgres;
