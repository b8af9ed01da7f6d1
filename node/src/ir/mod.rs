//! The checked core form, and the checker that reduces the language to it.
//!
//! The core has variables, patterns, nested statements and a few operators. It is typed and its
//! names are resolved, but it does not yet say in which order, or in which application, anything
//! runs.

mod check;
mod contract;
mod core;
mod declare;
mod describe;
mod effects;
mod export;
mod homes;
mod imports;
mod interface_file;
mod module;
mod print;
mod read_only;
mod recursion;
mod rewrite;
mod triggers;
mod types;
mod view;
mod walk;
mod witness;

pub(crate) use check::{check_block, check_statement};
pub(crate) use contract::{Mismatch, Terms};
pub(crate) use effects::{Access, Effects};
pub(crate) use homes::{
    Site, implied_types, must_ask, site_of, trusting_references, untested_types,
};
pub(crate) use module::{Member, Module, Parsed};
pub(crate) use print::{Extent, Printer, prints_exactly, quote_name};
pub(crate) use recursion::reachable;
pub(crate) use triggers::{Cause, Constraint, Trigger};
pub(crate) use types::Type;
pub(crate) use view::View;
pub(crate) use walk::Usage;

pub(crate) use self::core::*;
pub(crate) use crate::language::ast::{Matches, RoutineKind, Selection};
pub(crate) use view::enum_of;
