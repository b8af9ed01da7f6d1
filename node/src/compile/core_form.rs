//! Small pieces of the core form that several passes build, or look for.

use crate::datum::{Aggregator, Datum};
use crate::ir::{Aggregation, Expr, Node, Op, Read, Subquery, Type, Var, View};

pub(super) fn int(value: i64) -> Expr {
    Expr::constant(Datum::Int(value))
}

pub(super) fn boolean(value: bool) -> Expr {
    Expr::constant(Datum::Bool(value))
}

/// The value of an integer literal, for an estimate.
pub(super) fn int_literal(expr: &Expr) -> Option<f64> {
    match expr.node {
        Node::Const(Datum::Int(value)) => Some(value as f64),
        _ => None,
    }
}

/// `coalesce(condition, default)`.
pub(super) fn or_else(condition: Expr, default: Expr) -> Expr {
    Expr::new(Node::Coalesce, vec![condition, default], Type::Bool)
}

/// `CASE WHEN condition THEN value ELSE otherwise END`, with the type of the value.
pub(super) fn if_else(condition: Expr, value: Expr, otherwise: Expr) -> Expr {
    let ty = value.ty.clone();
    let node = Node::Case { has_subject: false };
    Expr::new(node, vec![condition, value, otherwise], ty)
}

pub(super) fn exists(ops: Vec<Op>) -> Expr {
    Expr::new(
        Node::Subquery(Subquery::Exists, ops),
        Vec::new(),
        Type::Bool,
    )
}

/// The list of the values that `item` has in the rows of the operators.
pub(super) fn collect(item: Var, ops: Vec<Op>, list_type: Type) -> Expr {
    Expr::new(
        Node::Subquery(Subquery::Collect(item), ops),
        Vec::new(),
        list_type,
    )
}

pub(super) fn is_live(element: Expr) -> Expr {
    Expr::new(Node::IsLive, vec![element], Type::Bool)
}

pub(super) fn limit(rows: Expr) -> Op {
    Op::Slice {
        skip: None,
        limit: Some(rows),
    }
}

pub(super) fn first_row() -> Op {
    limit(int(1))
}

/// An aggregation without `DISTINCT`.
pub(super) fn aggregation(var: Var, aggregator: Aggregator, args: Vec<Expr>) -> Aggregation {
    Aggregation {
        var,
        aggregator,
        distinct: false,
        args,
    }
}

/// `count(*)`.
pub(super) fn count_rows(var: Var) -> Aggregation {
    aggregation(var, Aggregator::Count, Vec::new())
}

/// Whether it reads an attribute that is a key of all the types that have it.
pub(super) fn reads_key(expr: &Expr, view: &View) -> bool {
    let Node::Read(Read::Attribute(name, owners)) = &expr.node else {
        return false;
    };
    owners
        .iter()
        .all(|id| view.attribute(id, name).is_some_and(|it| it.key))
}

pub(super) fn is_random(expr: &Expr) -> bool {
    expr.any(|part| matches!(part.node, Node::Random))
}

/// Whether the node runs statements of its own, and so cannot be evaluated by one instruction.
pub(super) fn is_statement(node: &Node) -> bool {
    matches!(
        node,
        Node::Subquery(..) | Node::Reduce { .. } | Node::Holds(_)
    )
}

/// Whether any part of the expression runs statements of its own.
pub(super) fn is_nested(expr: &Expr) -> bool {
    expr.any(|part| is_statement(&part.node))
}
