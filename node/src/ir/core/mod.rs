//! The core form.

pub(super) mod types;
pub(super) mod walk;

use std::sync::Arc;

use pleach_schema::{Cardinality, HomeId, TypeId, TypeSet, Value, ValueType};

use self::types::Type;
use super::{Matches, RoutineKind, Selection};
use crate::datum::{Aggregator, Comparison, Datum, Function, Native};

/// A variable. Each has its own number within a routine, whatever its name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Var(pub(crate) usize);

#[derive(Clone, Debug)]
pub(crate) struct Variable {
    /// Empty if the user gave it none.
    pub(crate) name: String,
    pub(crate) ty: Type,
    /// For the list of a region, the variable inside whose values it holds. Text has one name for
    /// both.
    pub(crate) gathers: Option<Var>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Variables(pub(crate) Vec<Variable>);

impl Variables {
    pub(crate) fn add(&mut self, name: &str, ty: Type) -> Var {
        self.0.push(Variable {
            name: name.to_owned(),
            ty,
            gathers: None,
        });
        Var(self.0.len() - 1)
    }

    /// The variable as an expression.
    pub(crate) fn read(&self, var: Var) -> Expr {
        Expr::var(var, self[var].ty.clone())
    }
}

impl std::ops::Index<Var> for Variables {
    type Output = Variable;

    fn index(&self, var: Var) -> &Variable {
        &self.0[var.0]
    }
}

/// Where something was written, for an error at run time.
pub(crate) type Place = Arc<str>;

#[derive(Clone, Debug)]
pub(crate) struct Expr {
    pub(crate) node: Node,
    pub(crate) args: Vec<Expr>,
    /// For a variable this may be narrower than its declared type, since a match has tested it.
    pub(crate) ty: Type,
}

#[derive(Clone, Debug)]
pub(crate) enum Node {
    Const(Datum),
    /// A `Float` literal, which its context may still turn into an exact `Decimal`.
    Fraction(String),
    Var(Var),
    List,
    Map(Vec<Arc<str>>),
    /// The entries of the second map over those of the first.
    Overlay,
    And,
    Or,
    Compare(Comparison),
    /// The subject, if there is one; conditions and results in turn; the result otherwise.
    Case {
        has_subject: bool,
    },
    Coalesce,
    Call(Function, Place),
    Conform(ValueType, Place),
    /// Something that only the home of its argument knows.
    Read(Read),
    Id,
    /// The element with the given id, which must be of the expression's type.
    Identified,
    /// Its argument if that lives at this home, else null.
    At(HomeId),
    /// Its argument is an element that has not been deleted, as far as this application knows.
    IsLive,
    Random,
    Now,
    Native(Arc<Native>, Place),
    Subquery(Subquery, Vec<Op>),
    /// Its arguments are a tuple of the named pattern with this number. As a condition of a match,
    /// it can bind them.
    Holds(usize),
    /// First value, list and next value.
    Reduce {
        accumulator: Var,
        item: Var,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Read {
    /// With the types that have it. For any other it is null.
    Attribute(Arc<str>, TypeSet),
    HasType(TypeSet),
    TypeName,
    Labels,
    Properties,
    Source,
    Target,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Subquery {
    Exists,
    Count,
    Collect(Var),
    /// The variable in the first row, or null.
    Value(Var),
}

impl Expr {
    pub(crate) fn new(node: Node, args: Vec<Expr>, ty: Type) -> Self {
        Self { node, args, ty }
    }

    pub(crate) fn constant(value: Datum) -> Self {
        Self::new(Node::Const(value.clone()), Vec::new(), Type::of(&value))
    }

    pub(crate) fn null() -> Self {
        Self::constant(Datum::Null)
    }

    pub(crate) fn var(var: Var, ty: Type) -> Self {
        Self::new(Node::Var(var), Vec::new(), ty)
    }

    pub(crate) fn call(function: Function, args: Vec<Expr>, ty: Type) -> Self {
        Self::new(Node::Call(function, "".into()), args, ty)
    }

    pub(crate) fn compare(comparison: Comparison, a: Expr, b: Expr) -> Self {
        Self::new(Node::Compare(comparison), vec![a, b], Type::Bool)
    }

    pub(crate) fn read(self, read: Read, ty: Type) -> Self {
        Self::new(Node::Read(read), vec![self], ty)
    }

    /// Applies `NOT`, `IS NULL` or `IS NOT NULL`.
    pub(crate) fn test(self, function: Function) -> Self {
        Self::call(function, vec![self], Type::Bool)
    }

    pub(crate) fn as_var(&self) -> Option<Var> {
        if let Node::Var(var) = self.node {
            Some(var)
        } else {
            None
        }
    }

    /// The positions of the operands that can be the result of a `CASE` or a `coalesce`, in
    /// ascending order.
    pub(crate) fn result_positions(&self) -> Vec<usize> {
        let last = self.args.len().saturating_sub(1);
        match self.node {
            Node::Case { has_subject } => (usize::from(has_subject) + 1..last)
                .step_by(2)
                .chain([last])
                .collect(),
            _ => (0..self.args.len()).collect(),
        }
    }

    /// The operands at those positions.
    pub(crate) fn results(&self) -> Vec<&Expr> {
        self.result_positions()
            .into_iter()
            .map(|at| &self.args[at])
            .collect()
    }

    /// Adds the conditions that must all hold for this one to hold.
    pub(crate) fn split_into(self, conditions: &mut Vec<Expr>) {
        match self.node {
            Node::And => self
                .args
                .into_iter()
                .for_each(|part| part.split_into(conditions)),
            Node::Const(Datum::Bool(true)) => {}
            _ => conditions.push(self),
        }
    }
}

/// Turns rows into rows.
#[derive(Clone, Debug)]
pub(crate) enum Op {
    Match(Pattern),
    Filter(Expr),
    Let(Var, Expr),
    Unwind(Var, Expr),
    Apply(Apply),
    Aggregate(Vec<Var>, Vec<Aggregation>),
    Distinct(Vec<Var>),
    /// Each key, and whether it descends.
    Sort(Vec<(Expr, bool)>),
    Slice {
        skip: Option<Expr>,
        limit: Option<Expr>,
    },
    Assert {
        condition: Expr,
        message: Expr,
        /// The message is the author's. One that the checker has made up quotes the text and its
        /// types.
        is_authored: bool,
    },
    Call(Call),
    Create(Vec<Creation>),
    Set(Vec<Assignment>),
    Delete {
        detach: bool,
        targets: Vec<Expr>,
        place: Place,
    },
    Merge(Box<Merge>),
    Reshape(Box<Reshape>),
    /// Refuses the call unless the first expression is not null, for the argument that the second
    /// gives.
    Require {
        found: Expr,
        given: Expr,
        what: String,
    },
    /// Finishes all rows before it lets the first go on.
    Barrier,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Pattern {
    pub(crate) elements: Vec<Element>,
    pub(crate) links: Vec<Link>,
    pub(crate) conditions: Vec<Expr>,
    /// Groups of variables that must hold different elements.
    pub(crate) different: Vec<Vec<Var>>,
    pub(crate) regions: Vec<Region>,
    /// Variables for values that its conditions must find.
    pub(crate) values: Vec<Var>,
}

/// A pattern that is repeated between two elements. No edge occurs twice in it.
#[derive(Clone, Debug)]
pub(crate) struct Region {
    pub(crate) ends: [Var; 2],
    /// Always a match.
    pub(crate) body: Op,
    /// The nodes and edges of the body's first path, whose links come first. Its two ends join the
    /// repetitions.
    pub(crate) path: Vec<Var>,
    pub(crate) count: Cardinality,
    pub(crate) selection: Selection,
    pub(crate) different_nodes: bool,
    /// Variables of the body, each with the list of its values.
    pub(crate) lists: Vec<(Var, Var)>,
}

impl Region {
    pub(crate) fn pattern(&self) -> &Pattern {
        self.body
            .pattern()
            .unwrap_or_else(|| unreachable!("the body of a region is a match"))
    }

    /// The variable of the body that touches the end at that position.
    pub(crate) fn joint(&self, side: usize) -> Var {
        self.path[side * (self.path.len() - 1)]
    }

    pub(crate) fn joint_types(&self, side: usize) -> &TypeSet {
        &self.pattern().element(self.joint(side)).types
    }

    /// Whether a shortest walk over it never repeats an edge: each edge type has one place, beside
    /// a joint.
    pub(crate) fn can_prune(&self) -> bool {
        let (body, joints) = (self.pattern(), [self.joint(0), self.joint(1)]);
        let is_pinned = |(at, link): (usize, &Link)| {
            let overlaps = |other: &Link| {
                body.element(other.edge)
                    .types
                    .overlaps(&body.element(link.edge).types)
            };
            !link.either_way
                && link.ends.iter().any(|end| joints.contains(end))
                && !body.links[..at].iter().any(overlaps)
        };
        let is_one_edge = body.links.len() == 1 && body.elements.len() == 3;
        self.count.min <= 1
            && joints[0] != joints[1]
            && (is_one_edge
                || !self.different_nodes && body.links.iter().enumerate().all(is_pinned))
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Reshape {
    /// A variable.
    pub(crate) target: Expr,
    pub(crate) how: How,
    pub(crate) attributes: Vec<(Arc<str>, Expr)>,
    pub(crate) place: Place,
}

#[derive(Clone, Debug)]
pub(crate) enum How {
    Retype(TypeId),
    /// The position of the end, and a variable.
    Redirect(usize, Expr),
    Copy(Var),
}

/// A node or an edge of a pattern.
#[derive(Clone, Debug)]
pub(crate) struct Element {
    pub(crate) var: Var,
    pub(crate) types: TypeSet,
    /// If the variable is bound already, the types that it is known to have.
    pub(crate) prior: Option<TypeSet>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Link {
    pub(crate) edge: Var,
    pub(crate) ends: [Var; 2],
    pub(crate) either_way: bool,
}

impl Pattern {
    pub(crate) fn element(&self, var: Var) -> &Element {
        let found = self.elements.iter().find(|element| element.var == var);
        found.unwrap_or_else(|| {
            unreachable!("links and groups name only the elements of their pattern")
        })
    }
}

/// Runs nested statements for each row. Every branch binds every output.
#[derive(Clone, Debug)]
pub(crate) struct Apply {
    pub(crate) kind: Join,
    pub(crate) branches: Vec<Vec<Op>>,
    pub(crate) outputs: Vec<Var>,
}

/// What becomes of a row, given the rows that are nested in it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Join {
    /// It goes on with each.
    Inner,
    /// It goes on with each, or with nulls if there is none.
    Optional,
    /// It goes on once, after all of them.
    Unit,
    /// It goes on once if there is any.
    Semi,
    /// It goes on if there is none.
    Anti,
    /// It goes on with each of the first branch, or if there is none, of the second.
    Otherwise,
}

impl Op {
    pub(crate) fn nested(kind: Join, ops: Vec<Op>, outputs: Vec<Var>) -> Self {
        Op::Apply(Apply {
            kind,
            branches: vec![ops],
            outputs,
        })
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Aggregation {
    pub(crate) var: Var,
    pub(crate) aggregator: Aggregator,
    pub(crate) distinct: bool,
    /// Empty for `count(*)`.
    pub(crate) args: Vec<Expr>,
}

#[derive(Clone, Debug)]
pub(crate) struct Call {
    pub(crate) routine: usize,
    pub(crate) matches: Matches,
    pub(crate) args: Vec<Expr>,
    /// For a named pattern, a bit for each parameter that is given. The others are its results.
    pub(crate) given: u64,
    /// As a step of a program at another home: the successes to pass over, since they have been
    /// tried.
    pub(crate) skip: Option<Expr>,
    /// A variable for each of the routine's columns, or none at all.
    pub(crate) results: Vec<Var>,
    pub(crate) writes: bool,
    pub(crate) can_fail: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct Creation {
    pub(crate) var: Var,
    pub(crate) type_id: TypeId,
    /// Source and target of an edge; empty for a node.
    pub(crate) ends: Vec<Expr>,
    pub(crate) attributes: Vec<(Arc<str>, Expr)>,
    pub(crate) place: Place,
}

#[derive(Clone, Debug)]
pub(crate) struct Assignment {
    pub(crate) target: Expr,
    pub(crate) name: Arc<str>,
    /// The types that have the attribute.
    pub(crate) owners: TypeSet,
    pub(crate) value: Expr,
    pub(crate) place: Place,
}

#[derive(Clone, Debug)]
pub(crate) struct Merge {
    pub(crate) pattern: Pattern,
    /// They bind the same variables as the pattern.
    pub(crate) creations: Vec<Creation>,
    pub(crate) on_create: Vec<Assignment>,
    pub(crate) on_match: Vec<Assignment>,
    /// Its pattern is one plain path, so that it can be printed.
    pub(crate) is_path: bool,
}

/// The control flow of a program, over sequences of `T`.
#[derive(Clone, Debug)]
pub(crate) enum Flow<T> {
    /// Takes the first row, and fails if there is none. It writes nothing.
    Do(Vec<T>),
    /// Its arguments are variables.
    Call(Call),
    /// Gives the first variable the value of the second.
    Assign(Var, Var),
    Sequence(Vec<Flow<T>>),
    Choose(Vec<Flow<T>>),
    AnyOrder(Vec<Flow<T>>),
    Once(Box<Flow<T>>),
    Not(Box<Flow<T>>),
    If(Box<[Flow<T>; 3]>),
    While(Box<[Flow<T>; 2]>),
    For(Vec<T>, Box<Flow<T>>),
    Fail,
    Return(Vec<Var>),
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
    pub(crate) columns: Vec<(String, Expr)>,
    pub(crate) writes: bool,
    /// As a step of a program, it may have no match.
    pub(crate) can_fail: bool,
}
