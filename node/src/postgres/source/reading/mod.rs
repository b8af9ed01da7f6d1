//! Runs a block that reads: as one `SELECT` as far as that goes, and from there in the engine.
//!
//! | File | Job |
//! |---|---|
//! | `query`, `parameters` | Make a block and its parameter rows ready for SQL. |
//! | `evaluation`, `fetching` | Run it, and turn rows into the elements of a small graph. |
//! | `elements`, `lookups` | Find the rows that numbers stand for, and what is around them. |
//! | `graves` | Lets a call still read the rows that it has deleted. |

mod elements;
mod evaluation;
mod fetching;
mod graves;
mod lookups;
mod parameters;
mod query;

pub(super) use self::evaluation::{Bound, Evaluation};
pub(super) use self::fetching::cells;
pub(super) use self::graves::Grave;
pub(super) use self::lookups::Lookup;

pub(super) use self::query::{Query, SearchText, block_of};
