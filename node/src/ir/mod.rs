//! The checked core form, and the checker that reduces the language to it.
//!
//! The core has variables, patterns, nested statements and a few operators. It is typed and its
//! names are resolved, but it does not yet say in which order, or in which application, anything
//! runs.
//!
//! | Part | Job |
//! |---|---|
//! | `core` | The core form itself, and ways to walk it. |
//! | `module` | Checks a specification against the system around it. |
//! | `view` | What a text may name and do. |
//! | `check` | Reduces routines, statements and remote blocks to the core form. |
//! | `analysis` | What a piece of it reads and writes, and where. |
//! | `rewrite` | Changes that keep its meaning. |
//! | `triggers` | The changes that can break a constraint. |
//! | `print` | Turns it into text again. |
//! | `interface` | A checked module as others see it. |

mod analysis;
mod check;
mod core;
mod interface;
mod module;
mod print;
mod rewrite;
#[cfg(test)]
mod testing;
mod triggers;
mod view;

pub(crate) use self::analysis::effects::{Access, Effects};
pub(crate) use self::analysis::homes::{Site, must_ask, site_of};
pub(crate) use self::analysis::implied::{implied_types, trusting_references, untested_types};
pub(crate) use self::analysis::reachable::{reachable, reachable_from};
pub(crate) use self::check::{check_block, check_statement};
pub(crate) use self::core::*;
pub(crate) use self::interface::contract::{Contract, Mismatch};
pub(crate) use self::module::{Member, Module, Parsed};
pub(crate) use self::print::{Extent, Printer, prints_exactly, quote_name};
pub(crate) use self::triggers::{Anchor, Cause, Constraint, Searches, Trigger};
pub(crate) use self::view::{View, enum_of};
pub(crate) use crate::language::ast::{Backing, Matches, RoutineKind, Selection};
