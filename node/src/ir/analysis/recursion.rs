//! Which routines use which, and the kinds of recursion that have no meaning.

use indexmap::IndexSet;

use crate::datum::Function;
use crate::ir::{Body, Expr, Join, Node, Op, Routine, RoutineKind, Selection, Subquery};
use crate::limits;

/// The routines that an operator calls or tests.
fn note_uses(op: &Op, found: &mut IndexSet<usize>) {
    op.visit(&mut |op| {
        found.extend(if let Op::Call(call) = op {
            Some(call.routine)
        } else {
            None
        })
    });
    op.visit_exprs(&mut |expr| {
        found.extend(if let Node::Holds(pattern) = expr.node {
            Some(pattern)
        } else {
            None
        })
    });
}

/// The routines that some operators use, directly or through others, in the order in which they are
/// first met.
pub(crate) fn reachable(
    routines: &[Routine],
    each_op: impl FnOnce(&mut dyn FnMut(&Op)),
) -> IndexSet<usize> {
    let mut found = IndexSet::new();
    each_op(&mut |op| note_uses(op, &mut found));
    for next in 0.. {
        let Some(&used) = found.get_index(next) else {
            break;
        };
        if routines[used].origin.is_none() {
            routines[used].each_op(&mut |op| note_uses(op, &mut found));
        }
    }
    found
}

/// How a result changes when a pattern gains tuples.
#[derive(Clone, Copy, PartialEq)]
enum Sign {
    Gains,
    Loses,
    Either,
}

impl Sign {
    fn turned(self) -> Self {
        [Sign::Loses, Sign::Gains, Sign::Either][self as usize]
    }
}

fn signs_of_ops(ops: &[Op], sign: Sign, visit: &mut dyn FnMut(usize, Sign)) {
    let last_total = ops
        .iter()
        .rposition(|op| matches!(op, Op::Aggregate(..) | Op::Slice { .. }));
    for (at, op) in ops.iter().enumerate() {
        let sign = if last_total.is_some_and(|last| at <= last) {
            Sign::Either
        } else {
            sign
        };
        let own = if matches!(op, Op::Match(_) | Op::Filter(_)) {
            sign
        } else {
            Sign::Either
        };
        op.exprs()
            .into_iter()
            .for_each(|expr| signs_of_expr(expr, own, visit));
        match op {
            Op::Call(call) => visit(call.routine, Sign::Either),
            Op::Apply(apply) => {
                let sign = if matches!(apply.kind, Join::Inner | Join::Semi) {
                    sign
                } else {
                    Sign::Either
                };
                apply
                    .branches
                    .iter()
                    .for_each(|branch| signs_of_ops(branch, sign, visit));
            }
            _ => {
                for region in op.pattern().iter().flat_map(|pattern| &pattern.regions) {
                    let sign = if region.selection == Selection::All {
                        sign
                    } else {
                        Sign::Either
                    };
                    signs_of_ops(std::slice::from_ref(&region.body), sign, visit);
                }
            }
        }
    }
}

fn signs_of_expr(expr: &Expr, sign: Sign, visit: &mut dyn FnMut(usize, Sign)) {
    let of_args = match &expr.node {
        Node::And | Node::Or => sign,
        Node::Coalesce
            if expr.args[1..]
                .iter()
                .all(|arg| matches!(arg.node, Node::Const(_))) =>
        {
            sign
        }
        Node::Call(Function::Not, _) => sign.turned(),
        Node::Holds(pattern) => {
            visit(*pattern, sign);
            Sign::Either
        }
        Node::Subquery(kind, ops) => {
            return signs_of_ops(
                ops,
                if matches!(kind, Subquery::Exists) {
                    sign
                } else {
                    Sign::Either
                },
                visit,
            );
        }
        _ => Sign::Either,
    };
    expr.args
        .iter()
        .for_each(|arg| signs_of_expr(arg, of_args, visit));
}

/// Why the pattern or derived attribute with that number has no meaning, if it has none.
pub(crate) fn objection(routines: &[Routine], own: usize) -> Option<String> {
    let (routine, mut found) = (&routines[own], None);
    let Body::Pattern(alternatives) = &routine.body else {
        return None;
    };
    let uses = |from: usize| reachable(routines, |visit| routines[from].each_op(visit));
    if uses(own).len() > limits::NAMED_PATTERNS {
        return Some(format!(
            "`{}` uses more than {} other definitions",
            routine.name,
            limits::NAMED_PATTERNS
        ));
    }
    let mut visit = |used: usize, sign: Sign| {
        let how = match sign {
            _ if found.is_some() || !uses(used).contains(&own) => return,
            _ if routine.kind == RoutineKind::Derived => {
                "as a derived attribute: use a repeated edge or a named pattern instead"
            }
            Sign::Gains => return,
            Sign::Loses => "through a negation, so it has no least solution",
            Sign::Either => "through an aggregate, a query, an optional match or a computed value",
        };
        found = Some(format!("`{}` depends on itself {how}", routine.name));
    };
    alternatives
        .iter()
        .for_each(|ops| signs_of_ops(ops, Sign::Gains, &mut visit));
    found
}
