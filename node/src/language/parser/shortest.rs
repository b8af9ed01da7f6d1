//! `shortestPath(…) WHERE all(x IN nodes(p) WHERE …)`: such a condition is one on each repetition,
//! and moves there.

use crate::datum::Function;
use crate::language::ast::{Expr, ExprKind, Hop, Name, Path, Pattern};

pub(super) fn push_conditions(pattern: &mut Pattern) {
    for path in pattern.paths.iter_mut().filter(|path| path.filters_first) {
        match &mut pattern.filter {
            Some(Expr {
                kind: ExprKind::And,
                operands,
                ..
            }) => operands.iter_mut().for_each(|part| _ = push(part, path)),
            Some(condition) => drop(push(condition, path)),
            None => {}
        }
    }
}

/// The list that `all` or `none` goes over, as the parser has spelled those out.
fn quantified(condition: &mut Expr) -> Option<&mut Expr> {
    let (ExprKind::Operator(Function::Not), [found]) =
        (&condition.kind, &mut condition.operands[..])
    else {
        return None;
    };
    match (&found.kind, &mut found.operands[..]) {
        (
            ExprKind::Operator(Function::In),
            [
                Expr {
                    kind: ExprKind::Bool(_),
                    ..
                },
                verdicts,
            ],
        ) => matches!(verdicts.kind, ExprKind::Comprehension(_)).then(|| &mut verdicts.operands[0]),
        _ => None,
    }
}

fn push(condition: &mut Expr, path: &mut Path) -> Option<()> {
    let [Hop::Region(region)] = &mut path.hops[..] else {
        return None;
    };
    let inner = region
        .body
        .paths
        .first_mut()
        .filter(|_| region.count.min > 0)?;
    let [Hop::Edge(edge, _)] = &mut inner.hops[..] else {
        return None;
    };
    let (span, list) = (condition.span, quantified(condition)?);
    let is = |expr: &Expr, name: &Option<Name>| matches!((&expr.kind, name), (ExprKind::Variable(a), Some(b)) if *a == b.text);
    let function = match (&list.kind, &list.operands[..]) {
        (ExprKind::Call { name, .. }, [only]) if is(only, &path.name) => {
            name.name.text.to_lowercase()
        }
        _ => is(list, &edge.variable).then(|| "edges".to_owned())?,
    };
    let elements = match &*function {
        "nodes" => inner.nodes.iter_mut().collect(),
        "relationships" | "edges" => vec![&mut **edge],
        _ => return None,
    };
    // A name with a space is one that no user can see.
    let names = elements.into_iter().enumerate().map(|(at, it)| {
        it.variable.get_or_insert(Name {
            text: format!(" {function}{at}"),
            span,
        })
    });
    let operands = names
        .map(|name| Expr::leaf(ExprKind::Variable(name.text.clone()), span))
        .collect();
    *list = Expr {
        operands,
        ..Expr::leaf(ExprKind::List, span)
    };
    let moved = std::mem::replace(condition, Expr::leaf(ExprKind::Bool(true), span));
    let operands = region
        .body
        .filter
        .take()
        .into_iter()
        .chain([moved])
        .collect();
    region.body.filter = Some(Expr {
        operands,
        ..Expr::leaf(ExprKind::And, span)
    });
    Some(())
}
