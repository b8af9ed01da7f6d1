//! `p = shortestPath(…) WHERE all(x IN nodes(p) WHERE …)`: such a condition is one on each
//! repetition, and moves there.
//!
//! Left where it is, it would have all paths found and the shortest of those that pass chosen
//! afterwards. Inside the region it only narrows the edges that the search for one may take.

use std::mem;

use crate::datum::Function;
use crate::diagnostic::Span;
use crate::language::ast::{ElementPattern, Expr, ExprKind, Hop, Name, Path, Pattern};

pub(super) fn move_conditions_into_regions(pattern: &mut Pattern) {
    let Some(filter) = &mut pattern.filter else {
        return;
    };
    for path in pattern.paths.iter_mut().filter(|path| path.filters_first) {
        if let ExprKind::And = filter.kind {
            for condition in &mut filter.operands {
                move_into_region(condition, path);
            }
        } else {
            move_into_region(filter, path);
        }
    }
}

/// Leaves `true` in place of the condition, if the path is one repeated edge and the condition is
/// about all its nodes or all its edges.
fn move_into_region(condition: &mut Expr, path: &mut Path) {
    let span = condition.span;
    let [Hop::Region(region)] = &mut path.hops[..] else {
        return;
    };
    // A path without a repetition still has a node, which nothing would then test.
    if region.count.min == 0 {
        return;
    }
    let Some(repetition) = region.body.paths.first_mut() else {
        return;
    };
    let [Hop::Edge(edge, _)] = &mut repetition.hops[..] else {
        return;
    };
    let Some(list) = quantified_list(condition) else {
        return;
    };

    let function = match (&list.kind, &list.operands[..]) {
        (ExprKind::Call { name, .. }, [only]) if is_variable(only, path.name.as_ref()) => {
            name.name.text.to_lowercase()
        }
        _ if is_variable(list, edge.variable.as_ref()) => "edges".to_owned(),
        _ => return,
    };
    let elements = match &*function {
        "nodes" => repetition.nodes.iter_mut().collect(),
        "relationships" | "edges" => vec![&mut **edge],
        _ => return,
    };
    *list = list_of(elements, &function, span);

    let mut conjunction = Expr::leaf(ExprKind::And, span);
    conjunction.operands.extend(region.body.filter.take());
    let moved = mem::replace(condition, Expr::leaf(ExprKind::Bool(true), span));
    conjunction.operands.push(moved);
    region.body.filter = Some(conjunction);
}

/// The list that `all` or `none` goes over. They have been spelled out as `NOT false IN [… | …]`
/// and `NOT true IN [… | …]`.
fn quantified_list(condition: &mut Expr) -> Option<&mut Expr> {
    let [membership] = operands_of(condition, Function::Not)? else {
        return None;
    };
    let [truth, verdicts] = operands_of(membership, Function::In)? else {
        return None;
    };
    match (&truth.kind, &verdicts.kind) {
        (ExprKind::Bool(_), ExprKind::Comprehension(_)) => verdicts.operands.first_mut(),
        _ => None,
    }
}

fn operands_of(expr: &mut Expr, operator: Function) -> Option<&mut [Expr]> {
    match expr.kind {
        ExprKind::Operator(function) if function == operator => Some(&mut expr.operands),
        _ => None,
    }
}

fn is_variable(expr: &Expr, name: Option<&Name>) -> bool {
    match (&expr.kind, name) {
        (ExprKind::Variable(text), Some(name)) => *text == name.text,
        _ => false,
    }
}

/// The list of the elements' variables. Those that have none get a hidden one.
fn list_of(elements: Vec<&mut ElementPattern>, prefix: &str, span: Span) -> Expr {
    let mut list = Expr::leaf(ExprKind::List, span);
    for (at, element) in elements.into_iter().enumerate() {
        let hidden = Name::hidden(&format!("{prefix}{at}"), span);
        let text = element.variable.get_or_insert(hidden).text.clone();
        list.operands
            .push(Expr::leaf(ExprKind::Variable(text), span));
    }
    list
}
