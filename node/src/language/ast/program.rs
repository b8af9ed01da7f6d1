//! The steps of programs.

use super::{Column, Expr, Name};
use crate::diagnostic::Span;

#[derive(Debug)]
pub(crate) struct Step {
    pub(crate) kind: StepKind,
    pub(crate) span: Span,
}

/// Which matches a step applies its rule to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Matches {
    First,
    Random,
    All,
}

#[derive(Debug)]
pub(crate) enum StepKind {
    /// A call or, in a condition or after `let`, any expression. Only the checker knows which.
    Apply {
        /// Those between `let` and `=`.
        names: Vec<Name>,
        matches: Matches,
        value: Expr,
    },
    Sequence(Vec<Step>),
    Try(Box<Step>),
    Not(Box<Step>),
    Once(Box<Step>),
    If {
        condition: Box<Step>,
        then: Box<Step>,
        otherwise: Box<Step>,
    },
    While {
        condition: Box<Step>,
        body: Box<Step>,
    },
    Loop(Box<Step>),
    Repeat {
        count: Expr,
        body: Box<Step>,
    },
    For {
        names: Vec<Name>,
        source: Expr,
        body: Box<Step>,
    },
    Choose(Vec<Step>),
    AnyOrder(Vec<Step>),
    Fail,
    Return(Vec<Column>),
}
