//! Plain data that users and the runtime share.

mod change;
pub(crate) mod convert;
mod outcome;
mod request;
mod status;
mod table;

pub use change::{Change, Commit};
pub use outcome::{Outcome, Stats};
pub(crate) use request::{Assumptions, Target};
pub use request::{Request, Trace};
pub use status::{InDoubt, PeerStatus, Status};
pub use table::Table;
