//! The core form.
//!
//! A [`Routine`] is made of operators. An [`Op`] turns rows into rows, and a row holds a value for
//! each [`Var`] that has been bound so far. Operators hold [`Expr`]essions and [`Pattern`]s, and
//! both of those can hold operators again. A program arranges operators in a [`Flow`].

mod expr;
mod flow;
mod op;
mod pattern;
mod routine;
mod types;
mod usage;
mod variable;
mod walk;

pub(crate) use self::expr::{Expr, Node, Place, Read, Subquery};
pub(crate) use self::flow::Flow;
pub(crate) use self::op::{
    Aggregation, Apply, Assignment, Call, Creation, How, Join, Merge, Op, Reshape,
};
pub(crate) use self::pattern::{Element, Link, Pattern, Region, SOURCE, TARGET};
pub(crate) use self::routine::{ALL_GIVEN, Body, Parameter, Routine};
pub(crate) use self::types::Type;
pub(crate) use self::usage::Usage;
pub(crate) use self::variable::{Var, Variable, Variables};
