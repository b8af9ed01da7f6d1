//! All that a call may rightly do, and what pleach has done, in forms that can be compared.
//!
//! The language leaves open which match a rule takes, in which order rows are written, and which
//! repair comes first. So a [`Call`] has a set of legal outcomes, each an [`Answer`] with the graph
//! after it, and any of them is accepted.

mod answer;
mod applications;
mod call;
mod commit;
mod verdict;

pub use answer::Answer;
pub use applications::{borrowed, lines, specifications};
pub use call::{Call, Parameter, Signature};
pub use verdict::Verdict;
