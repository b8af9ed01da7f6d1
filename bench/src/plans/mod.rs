//! The planner: how good its plans are, and what planning costs.

pub mod overhead;
mod patterns;
pub mod quality;

use crate::measure::Specification;

/// The social network of LSQB, divided among three applications.
pub const SOCIAL: [Specification; 3] = [
    Specification {
        name: "World",
        text: include_str!("../../../examples/social/world.pleach"),
    },
    Specification {
        name: "People",
        text: include_str!("../../../examples/social/people.pleach"),
    },
    Specification {
        name: "Forums",
        text: include_str!("../../../examples/social/forums.pleach"),
    },
];
