use super::*;

/// One or more parts, joined by `UNION`.
#[derive(Clone, Debug)]
pub(crate) struct Statement {
    pub(crate) parts: Vec<Vec<Clause>>,
    pub(crate) distinct: bool,
    pub(crate) span: Span,
}

#[derive(Clone, Debug)]
pub(crate) struct Clause {
    pub(crate) kind: ClauseKind,
    /// Its first keyword.
    pub(crate) span: Span,
}

#[derive(Clone, Debug)]
pub(crate) enum ClauseKind {
    Match {
        optional: bool,
        pattern: Pattern,
    },
    Filter(Expr),
    Let(Vec<(Name, Expr)>),
    Unwind(Expr, Name),
    With(Projection),
    Return(Projection),
    Page(Page),
    Create(Vec<Path>),
    Merge {
        path: Path,
        on_create: Vec<SetItem>,
        on_match: Vec<SetItem>,
    },
    Set(Vec<SetItem>),
    Delete {
        detach: bool,
        targets: Vec<Expr>,
    },
    Foreach(Name, Expr, Vec<Clause>),
    /// With `None` to import every variable.
    Subquery {
        optional: bool,
        imports: Option<Vec<Name>>,
        body: Statement,
    },
    /// With `None` to yield every column; otherwise each column with the name that it gets.
    Call {
        optional: bool,
        name: Qualified,
        arguments: Vec<Expr>,
        yields: Option<Vec<(Name, Name)>>,
        /// Only in a remote block: which matches, and how many successes to pass over.
        matches: Matches,
        skip: Option<Expr>,
    },
    Assert(Expr, Option<Expr>),
    /// With new attributes, as a map.
    Reshape(Expr, Reshaping, Option<Expr>),
}

#[derive(Clone, Debug)]
pub(crate) enum Reshaping {
    Retype(Qualified),
    /// The new source and the new target.
    Redirect([Option<Expr>; 2]),
    Copy(Name),
}

#[derive(Clone, Debug)]
pub(crate) struct Projection {
    pub(crate) distinct: bool,
    pub(crate) star: bool,
    pub(crate) items: Vec<(Expr, Option<Name>)>,
    pub(crate) page: Page,
    pub(crate) filter: Option<Expr>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Page {
    /// Each key, and whether it descends.
    pub(crate) order: Vec<(Expr, bool)>,
    pub(crate) skip: Option<Expr>,
    pub(crate) limit: Option<Expr>,
}

#[derive(Clone, Debug)]
pub(crate) enum SetItem {
    Attribute(Expr, Name, Expr),
    /// `x = map`, or with `keep`, `x += map`.
    All {
        target: Expr,
        value: Expr,
        keep: bool,
    },
}
