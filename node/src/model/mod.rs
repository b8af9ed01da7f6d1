//! Plain data that users and the runtime share: requests, outcomes, changes and status.
//!
//! Nothing here runs a call or knows how one is run. Most of it is public and therefore frozen: a
//! type may gain fields and methods, and must lose none.

mod change;
pub(crate) mod convert;
mod outcome;
mod request;
mod status;
mod sweep;
mod table;

pub use change::{Change, Commit};
pub use outcome::{Outcome, Stats};
pub(crate) use request::{Assumptions, Target};
pub use request::{Request, Trace};
pub use status::{InDoubt, PeerStatus, Status};
pub use sweep::{Sweep, Swept};
pub use table::Table;
