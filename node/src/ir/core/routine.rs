//! Routines: whatever can be run or called as a whole. Others refer to one by its number, which is
//! its position among the routines of its module.

use pleach_schema::{HomeId, Value};

use super::{Expr, Flow, Op, Type, Var, Variables};
use crate::ir::RoutineKind;

/// A statement, a block from a peer, or a named query, rule or program.
#[derive(Clone, Debug)]
pub(crate) struct Routine {
    pub(crate) name: String,
    pub(crate) kind: RoutineKind,
    /// For one that another application exports: that application, and its name there.
    pub(crate) origin: Option<(HomeId, String)>,
    pub(crate) variables: Variables,
    pub(crate) parameters: Vec<Parameter>,
    pub(crate) body: Body,
    /// What it returns. Of a program's columns only the types count: `Flow::Return` has the values.
    pub(crate) columns: Vec<(String, Expr)>,
    pub(crate) writes: bool,
    /// As a step of a program, it may have no match.
    pub(crate) can_fail: bool,
}

#[derive(Clone, Debug)]
pub(crate) enum Body {
    /// Acts on all rows.
    Statement(Vec<Op>),
    /// Finds matches, and acts on one.
    Rule(Vec<Op>, Vec<Op>),
    Program(Flow<Op>),
    /// Alternatives, of which one must have a row for a tuple of the parameters.
    Pattern(Vec<Vec<Op>>),
}

#[derive(Clone, Debug)]
pub(crate) struct Parameter {
    pub(crate) name: String,
    pub(crate) var: Var,
    pub(crate) ty: Type,
    /// What it is when no argument is given.
    pub(crate) default: Option<Value>,
}

impl Routine {
    /// Whether it is this application's, and not imported.
    pub(crate) fn is_own(&self) -> bool {
        self.origin.is_none()
    }

    /// The application that runs it.
    pub(crate) fn home(&self) -> HomeId {
        match self.origin {
            Some((home, _)) => home,
            None => HomeId::LOCAL,
        }
    }

    /// Each column's name and type.
    pub(crate) fn column_types(&self) -> impl Iterator<Item = (&str, &Type)> {
        self.columns
            .iter()
            .map(|(name, value)| (&**name, &value.ty))
    }
}
