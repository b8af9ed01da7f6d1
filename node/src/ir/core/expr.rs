//! Expressions. All kinds keep their operands in one list.

use std::mem;
use std::sync::Arc;

use pleach_schema::{HomeId, TypeSet, ValueType};

use super::{Op, Type, Var};
use crate::datum::{Comparison, Datum, Function, Native};

/// Where something was written, for an error at run time. It may be empty.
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
    /// The arguments go with the names.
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
    /// Its argument as a value of that type, or an error if it cannot be one.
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
    /// The arguments are the first value, the list and the next value.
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
        let ty = Type::of(&value);
        Self::new(Node::Const(value), Vec::new(), ty)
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

    /// Applies `NOT`, `IS NULL`, or another function from one value to a `Bool`.
    pub(crate) fn test(self, function: Function) -> Self {
        Self::call(function, vec![self], Type::Bool)
    }

    pub(crate) fn as_var(&self) -> Option<Var> {
        match self.node {
            Node::Var(var) => Some(var),
            _ => None,
        }
    }

    pub(crate) fn is_named_pattern(&self) -> bool {
        matches!(self.node, Node::Holds(_))
    }

    /// Whether it needs more of a graph than the types and attributes of the elements at hand.
    pub(crate) fn searches(&self) -> bool {
        self.any(|part| match &part.node {
            Node::Subquery(_, ops) => ops.iter().any(Op::searches),
            Node::Holds(_) | Node::Identified | Node::Read(Read::Source | Read::Target) => true,
            _ => false,
        })
    }

    /// The positions of the operands that can be the result of a `CASE` or a `coalesce`, in
    /// ascending order.
    pub(crate) fn result_positions(&self) -> Vec<usize> {
        let Node::Case { has_subject } = self.node else {
            return (0..self.args.len()).collect();
        };
        let first_result = usize::from(has_subject) + 1;
        let otherwise = self.args.len().saturating_sub(1);
        let mut positions: Vec<usize> = (first_result..otherwise).step_by(2).collect();
        positions.push(otherwise);
        positions
    }

    /// The operands at those positions.
    pub(crate) fn results(&self) -> Vec<&Expr> {
        let positions = self.result_positions();
        positions.into_iter().map(|at| &self.args[at]).collect()
    }

    /// Adds the conditions that must all hold for this one to hold.
    pub(crate) fn split_into(self, conditions: &mut Vec<Expr>) {
        match self.node {
            Node::And => {
                for part in self.args {
                    part.split_into(conditions);
                }
            }
            Node::Const(Datum::Bool(true)) => {}
            _ => conditions.push(self),
        }
    }

    /// Whether the two are written alike, and so have one value in a row.
    pub(crate) fn is_same(&self, other: &Expr) -> bool {
        self.node.is_same(&other.node) && Self::are_same(&self.args, &other.args)
    }

    pub(crate) fn are_same(these: &[Expr], those: &[Expr]) -> bool {
        these.len() == those.len() && these.iter().zip(those).all(|(a, b)| a.is_same(b))
    }
}

impl Node {
    /// Places do not count. A random number, and what binds variables, is the same as nothing.
    fn is_same(&self, other: &Node) -> bool {
        match (self, other) {
            (Node::Const(a), Node::Const(b)) => a.is_identical(b),
            (Node::Fraction(a), Node::Fraction(b)) => a == b,
            (Node::Var(a), Node::Var(b)) => a == b,
            (Node::Map(a), Node::Map(b)) => a == b,
            (Node::Compare(a), Node::Compare(b)) => a == b,
            (Node::Call(a, _), Node::Call(b, _)) => a == b,
            (Node::Conform(a, _), Node::Conform(b, _)) => a == b,
            (Node::Read(a), Node::Read(b)) => a == b,
            (Node::At(a), Node::At(b)) => a == b,
            (Node::Holds(a), Node::Holds(b)) => a == b,
            (Node::Native(a, _), Node::Native(b, _)) => Arc::ptr_eq(a, b),
            (Node::Random | Node::Subquery(..) | Node::Reduce { .. }, _) => false,
            (a, b) => mem::discriminant(a) == mem::discriminant(b),
        }
    }
}
