//! Questions about the core form. They are answered from types alone, without looking at a graph.

pub(super) mod effects;
pub(super) mod homes;
pub(super) mod implied;
pub(super) mod reachable;
pub(super) mod recursion;
