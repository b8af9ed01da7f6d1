//! What users of the library see.

mod application;
mod builder;
mod changes;
mod stream;
mod system;

pub use application::Application;
pub use builder::Builder;
pub use changes::Changes;
pub use stream::Stream;
pub use system::{Member, Specification, System};
