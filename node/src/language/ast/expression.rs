//! Expressions. All kinds keep their operands in one list.

use super::{Label, Name, Qualified, Statement};
use crate::datum::{Comparison, Function};
use crate::diagnostic::Span;

#[derive(Clone, Debug)]
pub(crate) struct Expr {
    pub(crate) kind: ExprKind,
    pub(crate) operands: Vec<Expr>,
    pub(crate) span: Span,
    /// The levels that it will have in the core form. The parser keeps this within a limit.
    pub(in crate::language) height: usize,
}

impl Expr {
    pub(crate) fn leaf(kind: ExprKind, span: Span) -> Self {
        Self {
            kind,
            operands: Vec::new(),
            span,
            height: 1,
        }
    }

    pub(crate) fn variable(name: &Name) -> Self {
        Self::leaf(ExprKind::Variable(name.text.clone()), name.span)
    }
}

#[derive(Clone, Debug)]
pub(crate) enum ExprKind {
    Null,
    Bool(bool),
    Integer(i64),
    /// Kept as written, since it may be wanted as a `Decimal`.
    Fraction(String),
    Text(String),
    Variable(String),
    Parameter(String),
    List,
    /// The operands go with the names.
    Map(Vec<Name>),
    /// `x {.a, b: 1, .*}`: the first operand is `x`, and the others go with the names.
    Projection {
        names: Vec<Name>,
        has_star: bool,
    },
    Property(Name),
    HasType(Label),
    And,
    Or,
    Compare(Comparison),
    Operator(Function),
    Call {
        name: Qualified,
        distinct: bool,
    },
    /// `count(*)`.
    CountRows,
    /// The subject, if there is one; conditions and results in turn; the result otherwise.
    Case {
        has_subject: bool,
    },
    Subquery(SubqueryKind, Box<Statement>),
    /// `[item IN list WHERE condition | result]`. The operands are list, condition and result.
    Comprehension(Name),
    /// `reduce(accumulator = first, item IN list | next)`. The operands are first, list and next.
    Reduce {
        accumulator: Name,
        item: Name,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SubqueryKind {
    Exists,
    Count,
    Collect,
    Value,
}
