//! The checked core form, and the checker that reduces the language to it.
//!
//! The core has variables, patterns, nested statements and a few operators. It is typed and its
//! names are resolved, but it does not yet say in which order, or in which application, anything
//! runs.

mod analysis;
mod check;
mod core;
mod interface;
mod module;
mod print;
mod rewrite;
mod triggers;
mod view;

pub(crate) use self::core::types::Type;
pub(crate) use self::core::walk::Usage;
pub(crate) use analysis::effects::{Access, Effects};
pub(crate) use analysis::homes::{
    Site, implied_types, must_ask, site_of, trusting_references, untested_types,
};
pub(crate) use analysis::recursion::reachable;
pub(crate) use check::{check_block, check_statement};
pub(crate) use interface::contract::{Contract, Mismatch};
pub(crate) use module::{Member, Module, Parsed};
pub(crate) use print::{Extent, Printer, prints_exactly, quote_name};
pub(crate) use triggers::{Anchor, Cause, Constraint, Searches, Trigger};
pub(crate) use view::View;

pub(crate) use self::core::*;
pub(crate) use crate::language::ast::{Matches, RoutineKind, Selection};
pub(crate) use view::enum_of;
