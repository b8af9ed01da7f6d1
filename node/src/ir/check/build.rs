//! Short ways to write the expressions that the checker makes up. Nothing here checks anything.

use pleach_schema::TypeSet;

use crate::datum::{Comparison, Datum, Function};
use crate::ir::{Expr, Node, Op, Subquery, Type, Var};

pub(super) fn boolean(value: bool) -> Expr {
    Expr::constant(Datum::Bool(value))
}

pub(super) fn int(value: i64) -> Expr {
    Expr::constant(Datum::Int(value))
}

pub(super) fn text(value: &str) -> Expr {
    Expr::constant(Datum::text(value))
}

/// A null that only carries a type.
pub(super) fn null_of(ty: Type) -> Expr {
    Expr { ty, ..Expr::null() }
}

pub(super) fn element_var(var: Var, types: &TypeSet) -> Expr {
    Expr::var(var, Type::Element(types.clone()))
}

pub(super) fn list(items: Vec<Expr>) -> Expr {
    let item = Type::unify_all(items.iter().map(|it| it.ty.clone()));
    Expr::new(Node::List, items, Type::list(item))
}

pub(super) fn and(conditions: Vec<Expr>) -> Expr {
    Expr::new(Node::And, conditions, Type::Bool)
}

pub(super) fn or(conditions: Vec<Expr>) -> Expr {
    Expr::new(Node::Or, conditions, Type::Bool)
}

pub(super) fn equal(a: Expr, b: Expr) -> Expr {
    Expr::compare(Comparison::Equal, a, b)
}

/// `coalesce(condition, true)`.
pub(super) fn true_if_null(condition: Expr) -> Expr {
    Expr::new(Node::Coalesce, vec![condition, boolean(true)], Type::Bool)
}

/// A `CASE` without a subject: conditions and results in turn, and then the result otherwise.
pub(super) fn searched_case(operands: Vec<Expr>, ty: Type) -> Expr {
    Expr::new(Node::Case { has_subject: false }, operands, ty)
}

pub(super) fn subquery(kind: Subquery, ops: Vec<Op>, ty: Type) -> Expr {
    Expr::new(Node::Subquery(kind, ops), Vec::new(), ty)
}

pub(super) fn size(list: Expr) -> Expr {
    Expr::call(Function::Size, vec![list], Type::Int)
}

/// The integers from `first` to `last`, both included.
pub(super) fn range(first: Expr, last: Expr) -> Expr {
    Expr::call(Function::Range, vec![first, last], Type::list(Type::Int))
}

/// An enum value as its name, and any other value as it is.
pub(super) fn enum_to_text(value: Expr) -> Expr {
    match value.ty {
        Type::Enum(_) => Expr::call(Function::ToString, vec![value], Type::String),
        _ => value,
    }
}
