//! A pleach application: a typed graph that matches and rewrites together with its peers.
//!
//! Describe the applications of a [`System`], check the one that is to run here, and start it
//! inside a Tokio runtime.
//!
//! ```
//! use pleach_node::{Application, Member, Request, System, Value};
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), pleach_node::Error> {
//! let text = "application Library  node Book { key title: String, loans: Int = 0 }
//!             rule Lend(b: Book) { SET b.loans = b.loans + 1 RETURN b.loans }";
//! let member = Member::new("Library", "library.pleach", text);
//! let specification = System::new().member(member).check("Library")?;
//! let library = Application::builder(specification).start().await?;
//!
//! let create = Request::statement("CREATE (:Book {title: $title})").argument("title", "Emma");
//! library.run(create).await?;
//! let outcome = library.run(Request::call("Lend").argument("b", "Emma")).await?;
//! assert_eq!(outcome.rows(), [[Value::Int(1)]]);
//! # Ok(())
//! # }
//! ```

mod admin;
mod api;
mod call;
mod commit;
mod compile;
mod database;
mod datum;
mod diagnostic;
mod disclosure;
mod engine;
mod error;
mod home;
mod host;
mod interrupt;
mod ir;
mod language;
mod limits;
mod membership;
mod memory;
mod model;
mod plans;
#[cfg(feature = "postgres")]
mod postgres;
mod remote;
mod runtime;
mod session;
#[cfg(feature = "planted-bugs")]
mod simulation;
#[cfg(feature = "postgres")]
mod sql;
mod storage;
mod store;
mod txn;

pub use api::{Application, Builder, Changes, Member, Specification, Stream, System};
pub use compile::Explanation;
pub use diagnostic::Diagnostic;
pub use error::{Error, ErrorKind};
pub use model::{
    Change, Commit, InDoubt, Outcome, PeerStatus, Request, Stats, Status, Table, Trace,
};

pub use pleach_planner::Strategy;
pub use pleach_protocol::{Identity, KeyError, Peer, PublicKey};
pub use pleach_schema::{Date, DateTime, Decimal, Element, ElementId, Value};
#[cfg(feature = "postgres")]
pub use postgres::Postgres;
// For simulations, and for the `pleach` command. These may change in any release.
#[doc(hidden)]
pub use {
    host::{Environment, LeaseRow},
    memory::Reservation,
    model::{Sweep, Swept},
    pleach_protocol::Socket,
    txn::File,
};

#[cfg(feature = "postgres")]
#[doc(hidden)]
pub use {
    postgres::{describe_database, infer_tables},
    sql::{Draft, TableMapping},
};

#[cfg(feature = "planted-bugs")]
#[doc(hidden)]
pub use {limits::shrink_thresholds, simulation::SimulatedDatabase};
