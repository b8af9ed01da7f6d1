//! What users of the library see.

mod application;
mod builder;
mod outcome;
mod request;
mod status;
mod stream;
mod system;
mod table;

pub use application::Application;
pub use builder::Builder;
pub use outcome::{Outcome, Stats};
pub use request::Request;
pub(crate) use request::{Assumptions, Target};
pub use status::{InDoubt, PeerStatus, Status};
pub use stream::Stream;
pub use system::{Member, Specification, System};
pub use table::Table;
