//! What users of the library see: a [`System`] is checked to a [`Specification`], and a [`Builder`]
//! starts that as an [`Application`].
//!
//! Each method only hands its work to a room of the runtime. What is public here is frozen, and
//! `docs/listings/rust.txt` lists it.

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
