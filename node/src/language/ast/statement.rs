//! Statements and their clauses.

use super::{Aliased, Expr, ExprKind, Matches, Name, Path, Pattern, Qualified};
use crate::diagnostic::Span;

/// One or more parts, joined by `UNION`. Each has at least one clause.
#[derive(Clone, Debug)]
pub(crate) struct Statement {
    pub(crate) parts: Vec<Vec<Clause>>,
    pub(crate) distinct: bool,
    pub(crate) span: Span,
}

impl Statement {
    /// A statement without `UNION`.
    pub(crate) fn new(clauses: Vec<Clause>, span: Span) -> Self {
        Self {
            parts: vec![clauses],
            distinct: false,
            span,
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Clause {
    pub(crate) kind: ClauseKind,
    /// Its first keyword.
    pub(crate) span: Span,
}

impl Clause {
    /// `MATCH pattern`.
    pub(crate) fn matching(pattern: Pattern, span: Span) -> Self {
        let kind = ClauseKind::Match {
            optional: false,
            pattern,
        };
        Self { kind, span }
    }

    /// `RETURN value`.
    pub(crate) fn returning(value: Expr) -> Self {
        let span = value.span;
        let projection = Projection {
            columns: vec![Column { value, alias: None }],
            ..Projection::default()
        };
        Self {
            kind: ClauseKind::Return(projection),
            span,
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) enum ClauseKind {
    Match {
        optional: bool,
        pattern: Pattern,
    },
    Filter(Expr),
    Let(Vec<Definition>),
    Unwind(Iteration),
    With(Projection),
    Return(Projection),
    Page(Page),
    Create(Vec<Path>),
    Merge(Merge),
    Set(Vec<SetItem>),
    Delete {
        detach: bool,
        targets: Vec<Expr>,
    },
    Foreach(Iteration, Vec<Clause>),
    Subquery(SubqueryCall),
    Call(RoutineCall),
    Assert {
        condition: Expr,
        message: Option<Expr>,
    },
    Reshape(Reshape),
}

/// `name = value`.
#[derive(Clone, Debug)]
pub(crate) struct Definition {
    pub(crate) name: Name,
    pub(crate) value: Expr,
}

/// `item IN list`, or `list AS item`.
#[derive(Clone, Debug)]
pub(crate) struct Iteration {
    pub(crate) item: Name,
    pub(crate) list: Expr,
}

/// `CALL (imports) { body }`.
#[derive(Clone, Debug)]
pub(crate) struct SubqueryCall {
    pub(crate) optional: bool,
    /// With `None` to import every variable.
    pub(crate) imports: Option<Vec<Name>>,
    pub(crate) body: Statement,
}

/// `CALL name(arguments) YIELD columns`.
#[derive(Clone, Debug)]
pub(crate) struct RoutineCall {
    pub(crate) optional: bool,
    pub(crate) name: Qualified,
    pub(crate) arguments: Vec<Expr>,
    pub(crate) yields: Yields,
    /// Only a remote block can choose these.
    pub(crate) matches: Matches,
    /// Only in a remote block: how many successes to pass over.
    pub(crate) skip: Option<Expr>,
}

#[derive(Clone, Debug)]
pub(crate) enum Yields {
    Nothing,
    All,
    Listed(Vec<Aliased>),
}

#[derive(Clone, Debug)]
pub(crate) struct Merge {
    pub(crate) path: Path,
    pub(crate) on_create: Vec<SetItem>,
    pub(crate) on_match: Vec<SetItem>,
}

/// `RETYPE`, `REDIRECT` or `COPY`.
#[derive(Clone, Debug)]
pub(crate) struct Reshape {
    pub(crate) target: Expr,
    pub(crate) how: Reshaping,
    /// New attributes, as a map.
    pub(crate) attributes: Option<Expr>,
}

#[derive(Clone, Debug)]
pub(crate) enum Reshaping {
    Retype(Qualified),
    /// The new source and the new target.
    Redirect([Option<Expr>; 2]),
    Copy(Name),
}

/// What follows `WITH` or `RETURN`.
#[derive(Clone, Debug, Default)]
pub(crate) struct Projection {
    pub(crate) distinct: bool,
    pub(crate) has_star: bool,
    pub(crate) columns: Vec<Column>,
    pub(crate) page: Page,
    pub(crate) filter: Option<Expr>,
}

/// `value AS alias`.
#[derive(Clone, Debug)]
pub(crate) struct Column {
    pub(crate) value: Expr,
    pub(crate) alias: Option<Name>,
}

impl Column {
    /// Its alias, or the variable that it is.
    pub(crate) fn given_name(&self) -> Option<&str> {
        match (&self.alias, &self.value.kind) {
            (Some(alias), _) => Some(&alias.text),
            (None, ExprKind::Variable(name)) => Some(name),
            (None, _) => None,
        }
    }
}

/// `ORDER BY`, `SKIP` and `LIMIT`.
#[derive(Clone, Debug, Default)]
pub(crate) struct Page {
    pub(crate) order: Vec<SortKey>,
    pub(crate) skip: Option<Expr>,
    pub(crate) limit: Option<Expr>,
}

#[derive(Clone, Debug)]
pub(crate) struct SortKey {
    pub(crate) value: Expr,
    pub(crate) descends: bool,
}

/// One assignment of a `SET`. A `REMOVE` assigns null.
#[derive(Clone, Debug)]
pub(crate) struct SetItem {
    pub(crate) target: Expr,
    pub(crate) kind: SetKind,
    pub(crate) value: Expr,
}

impl SetItem {
    pub(crate) fn span(&self) -> Span {
        self.target.span.to(self.value.span)
    }
}

#[derive(Clone, Debug)]
pub(crate) enum SetKind {
    /// `x.name = value`.
    Attribute(Name),
    /// `x = map`, which resets the attributes that the map lacks.
    Replace,
    /// `x += map`, which keeps them.
    Update,
}
