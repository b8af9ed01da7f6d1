//! A running application: calls from clients, blocks to and from peers, two-phase commit, and the log's driver.
//!
//! Only this module knows tokio, sockets, disks and clocks.

mod analysis;
mod arguments;
mod call;
mod census;
mod constraints;
mod coordinator;
mod decision;
mod drive;
mod environment;
mod exchange;
mod import;
mod import_columns;
mod log_driver;
mod node;
mod operator;
mod participant;
mod plans;
mod references;
mod results;
mod session;
mod steps;
mod wire;

pub use environment::Environment;
pub(crate) use node::{Node, Settings};
