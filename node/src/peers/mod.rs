//! A running application: calls from clients, blocks to and from peers, two-phase commit, and the
//! log's driver.
//!
//! Only this module knows tokio, sockets, disks and clocks.

mod agreement;
mod analysis;
mod arguments;
mod backup;
mod call;
mod census;
mod changes;
mod compaction;
mod constraints;
mod coordinator;
mod decision;
mod drive;
mod environment;
mod exchange;
mod framing;
mod import;
mod import_columns;
mod interfaces;
mod lease;
mod log_driver;
mod node;
mod opening;
mod operator;
mod participant;
mod plans;
mod postgres;
mod references;
mod results;
mod retry;
mod session;
mod steps;
mod supervision;
mod sweep;
mod telling;
mod trace;
mod turn;
mod wire;

pub use environment::Environment;
pub use lease::LeaseRow;
pub(crate) use node::{Node, Settings};
pub(crate) use opening::try_data;
pub use postgres::{Postgres, describe_database, infer_tables};
pub use sweep::{Sweep, Swept};
