use super::*;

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
        names: Vec<Name>,
        matches: Matches,
        value: Expr,
    },
    Sequence(Vec<Step>),
    Try(Box<Step>),
    Not(Box<Step>),
    Once(Box<Step>),
    If(Box<[Step; 3]>),
    While(Box<[Step; 2]>),
    Loop(Box<Step>),
    Repeat(Expr, Box<Step>),
    For(Vec<Name>, Expr, Box<Step>),
    Choose(Vec<Step>),
    AnyOrder(Vec<Step>),
    Fail,
    Return(Vec<(Expr, Option<Name>)>),
}
