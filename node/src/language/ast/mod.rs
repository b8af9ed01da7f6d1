//! What was written, with its places.

use pleach_schema::{Cardinality, Form};

use crate::datum::{Comparison, Function};
use crate::diagnostic::Span;

#[derive(Clone, Debug)]
pub(crate) struct Name {
    pub(crate) text: String,
    pub(crate) span: Span,
}

/// `Book` or `Publisher.Book`.
#[derive(Clone, Debug)]
pub(crate) struct Qualified {
    pub(crate) home: Option<Name>,
    pub(crate) name: Name,
}

impl Qualified {
    pub(crate) fn span(&self) -> Span {
        self.home
            .as_ref()
            .unwrap_or(&self.name)
            .span
            .to(self.name.span)
    }
}

#[derive(Debug)]
pub(crate) struct Specification {
    pub(crate) name: Name,
    pub(crate) enums: Vec<EnumDecl>,
    pub(crate) types: Vec<TypeDecl>,
    pub(crate) exports: Vec<ExportDecl>,
    pub(crate) uses: Vec<UseDecl>,
    pub(crate) routines: Vec<RoutineDecl>,
    pub(crate) functions: Vec<FunctionDecl>,
    pub(crate) renames: Vec<Rename>,
    /// It starts with `interface`: its routines have no bodies, and it cannot run.
    pub(crate) is_interface: bool,
    /// It is the interface of existing tables.
    pub(crate) is_source: bool,
    /// A hash of the words of all that decides whether a constraint holds.
    pub(crate) rules: u32,
    /// A declaration could not be read, so checking the rest would only report its absence.
    pub(crate) is_broken: bool,
}

/// A function whose body is Rust code of the embedding program.
#[derive(Debug)]
pub(crate) struct FunctionDecl {
    pub(crate) name: Name,
    pub(crate) parameters: Vec<Typed>,
    pub(crate) result: TypeExpr,
}

/// `was`, on a type or on one of its attributes.
#[derive(Clone, Debug)]
pub(crate) struct Rename {
    pub(crate) type_name: String,
    pub(crate) attribute: Option<String>,
    pub(crate) former: Name,
}

#[derive(Debug)]
pub(crate) struct EnumDecl {
    pub(crate) name: Name,
    pub(crate) variants: Vec<Name>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum TypeKind {
    Node,
    Edge,
}

#[derive(Debug)]
pub(crate) struct TypeDecl {
    pub(crate) name: Name,
    pub(crate) kind: TypeKind,
    pub(crate) is_abstract: bool,
    pub(crate) supertypes: Vec<Qualified>,
    pub(crate) ends: Vec<EndDecl>,
    pub(crate) restrict: bool,
    pub(crate) attributes: Vec<AttributeDecl>,
    pub(crate) form: Form,
    pub(crate) roles: Vec<(Qualified, Cardinality)>,
    /// Each attribute, and whether it is unique.
    pub(crate) indexes: Vec<(Name, bool)>,
}

#[derive(Debug)]
pub(crate) struct EndDecl {
    pub(crate) types: Vec<Qualified>,
    pub(crate) cardinality: Cardinality,
}

#[derive(Debug)]
pub(crate) struct AttributeDecl {
    pub(crate) typed: Typed,
    pub(crate) key: bool,
    pub(crate) auto: bool,
    /// Its value is the routine `Type.attribute`.
    pub(crate) derived: bool,
}

/// `name: Type? = default`, of an attribute or a parameter.
#[derive(Debug)]
pub(crate) struct Typed {
    pub(crate) name: Name,
    pub(crate) ty: TypeExpr,
    pub(crate) optional: bool,
    pub(crate) default: Option<Expr>,
}

#[derive(Clone, Debug)]
pub(crate) enum TypeExpr {
    Union(Vec<Qualified>),
    List(Box<TypeExpr>),
}

#[derive(Debug)]
pub(crate) struct ExportDecl {
    /// Empty for every peer.
    pub(crate) to: Vec<Name>,
    pub(crate) items: Vec<ExportItem>,
}

#[derive(Debug)]
pub(crate) enum ExportItem {
    /// With `None` for `*`.
    Show(Name, Option<Vec<Name>>),
    Set(Name, Option<Name>),
    Create(Name),
    Delete(Name),
    Call(Name),
}

#[derive(Debug)]
pub(crate) struct UseDecl {
    pub(crate) home: Name,
    /// Each with the name that it has here.
    pub(crate) items: Vec<(Name, Name)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum RoutineKind {
    Query,
    Rule,
    Program,
    Pattern,
    /// The value of a derived attribute.
    Derived,
    Constraint,
}

impl RoutineKind {
    pub(crate) fn keyword(self) -> &'static str {
        match self {
            RoutineKind::Query => "query",
            RoutineKind::Rule => "rule",
            RoutineKind::Program => "program",
            RoutineKind::Pattern => "pattern",
            RoutineKind::Derived => "derived",
            RoutineKind::Constraint => "forbid",
        }
    }

    pub(crate) fn is_callable(self) -> bool {
        !matches!(self, RoutineKind::Derived | RoutineKind::Constraint)
    }
}

#[derive(Debug)]
pub(crate) struct RoutineDecl {
    pub(crate) kind: RoutineKind,
    pub(crate) name: Name,
    pub(crate) parameters: Vec<Typed>,
    pub(crate) body: RoutineBody,
}

#[derive(Debug)]
pub(crate) enum RoutineBody {
    Statement(Statement),
    Program(Step),
    Pattern(Vec<Statement>),
    Derived(Expr),
    Constraint {
        message: Option<String>,
        search: Statement,
        repair: Option<Statement>,
    },
    /// In an interface.
    Signature {
        columns: Vec<Typed>,
        writes: bool,
        can_fail: bool,
    },
    Broken,
}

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

#[derive(Clone, Debug, Default)]
pub(crate) struct Pattern {
    pub(crate) different_nodes: bool,
    pub(crate) paths: Vec<Path>,
    /// Named patterns, which may bind their arguments.
    pub(crate) calls: Vec<Expr>,
    pub(crate) filter: Option<Expr>,
}

/// Nodes joined by hops: there is one node more.
#[derive(Clone, Debug, Default)]
pub(crate) struct Path {
    pub(crate) name: Option<Name>,
    pub(crate) selection: Selection,
    /// Written as `shortestPath(…)`, which chooses among the paths that pass the `WHERE`.
    pub(crate) filters_first: bool,
    pub(crate) nodes: Vec<ElementPattern>,
    pub(crate) hops: Vec<Hop>,
}

/// Which of the paths between two nodes match.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Selection {
    #[default]
    All,
    AnyShortest,
    AllShortest,
}

#[derive(Clone, Debug)]
pub(crate) enum Hop {
    Edge(Box<ElementPattern>, Direction),
    Region(Box<Region>),
}

/// A repeated edge is a region of one edge.
#[derive(Clone, Debug)]
pub(crate) struct Region {
    pub(crate) body: Pattern,
    pub(crate) count: Cardinality,
    pub(crate) is_maximal: bool,
    pub(crate) span: Span,
}

impl Path {
    /// Its nodes and edges, and the ends of its relations, without the insides of its regions.
    pub(crate) fn elements(&self) -> Vec<&ElementPattern> {
        let edges = self.hops.iter().filter_map(|hop| {
            if let Hop::Edge(edge, _) = hop {
                Some(&**edge)
            } else {
                None
            }
        });
        let mut all: Vec<&ElementPattern> = self.nodes.iter().chain(edges).collect();
        for at in 0.. {
            let Some(&element) = all.get(at) else { break };
            all.extend(element.ends.iter().flatten().flatten());
        }
        all
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Direction {
    Right,
    Left,
    Either,
}

/// The inside of `(…)` or `[…]`.
#[derive(Clone, Debug, Default)]
pub(crate) struct ElementPattern {
    pub(crate) variable: Option<Name>,
    pub(crate) label: Option<Label>,
    /// A map, or a parameter that holds one.
    pub(crate) attributes: Option<Expr>,
    pub(crate) filter: Option<Expr>,
    /// For a relation in one piece, all its ends: each a role and a node.
    pub(crate) ends: Option<Vec<[ElementPattern; 2]>>,
    pub(crate) span: Span,
}
#[derive(Clone, Debug)]
pub(crate) enum Label {
    Type(Qualified),
    Any(Vec<Label>),
    All(Vec<Label>),
    Not(Box<Label>),
}

#[derive(Clone, Debug)]
pub(crate) struct Expr {
    pub(crate) kind: ExprKind,
    pub(crate) operands: Vec<Expr>,
    pub(crate) span: Span,
    pub(super) height: usize,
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
