use super::*;

#[derive(Clone, Debug)]
pub(crate) struct Expr {
    pub(crate) kind: ExprKind,
    pub(crate) operands: Vec<Expr>,
    pub(crate) span: Span,
    pub(in crate::language) height: usize,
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
    Map(Vec<Name>),
    /// `x {.a, b: 1, .*}`: the first operand is `x`, and the others go with the names.
    Projection {
        names: Vec<Name>,
        all: bool,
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
    CountRows,
    /// The subject, if there is one; conditions and results in turn; the result otherwise.
    Case {
        has_subject: bool,
    },
    Subquery(SubqueryKind, Box<Statement>),
    /// List, condition and result.
    Comprehension(Name),
    /// First value, list and next value.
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
