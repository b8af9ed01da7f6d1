//! What users of the library see.

mod application;
mod builder;
mod changes;
mod convert;
mod outcome;
mod request;
mod status;
mod stream;
mod system;
mod table;

pub use application::Application;
pub use builder::Builder;
pub use changes::{Change, Changes, Commit};
pub use outcome::{Outcome, Stats};
pub(crate) use request::{Assumptions, Target};
pub use request::{Request, Trace};
pub use status::{InDoubt, PeerStatus, Status};
pub use stream::Stream;
pub use system::{Member, Specification, System};
pub use table::Table;
