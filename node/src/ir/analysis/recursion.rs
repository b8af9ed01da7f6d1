//! The kinds of recursion that have no meaning.
//!
//! A recursive pattern means the least set of tuples that satisfies it. There is such a set if the
//! pattern is monotonic in itself: more tuples going in never give fewer coming out. So each use of
//! a routine gets a polarity, and one that leads back to the pattern must be positive.

use std::slice;

use crate::datum::Function;
use crate::ir::{Body, Expr, Join, Node, Op, Routine, RoutineKind, Selection, Subquery};
use crate::limits;

/// Why the pattern or derived attribute with that number has no meaning, if it has none.
pub(crate) fn objection(routines: &[Routine], number: usize) -> Option<String> {
    let routine = &routines[number];
    let name = &routine.name;
    let Body::Pattern(alternatives) = &routine.body else {
        return None;
    };
    let limit = limits::NAMED_PATTERNS;
    if routine.used_routines(routines).len() > limit {
        return Some(format!("`{name}` uses more than {limit} other definitions"));
    }

    let mut uses = Uses::default();
    for ops in alternatives {
        uses.add_ops(ops, Polarity::Positive);
    }
    for (used, polarity) in uses.found {
        let how = match (routine.kind, polarity) {
            (RoutineKind::Derived, _) => {
                "as a derived attribute: use a repeated edge or a named pattern instead"
            }
            (_, Polarity::Positive) => continue,
            (_, Polarity::Negative) => "through a negation, so it has no least solution",
            (_, Polarity::Mixed) => {
                "through an aggregate, a query, an optional match or a computed value"
            }
        };
        if routines[used].used_routines(routines).contains(&number) {
            return Some(format!("`{name}` depends on itself {how}"));
        }
    }
    None
}

/// How a result changes when a pattern gains tuples.
#[derive(Clone, Copy)]
enum Polarity {
    /// It can only gain.
    Positive,
    /// It can only lose.
    Negative,
    Mixed,
}

impl Polarity {
    fn negated(self) -> Self {
        match self {
            Polarity::Positive => Polarity::Negative,
            Polarity::Negative => Polarity::Positive,
            Polarity::Mixed => Polarity::Mixed,
        }
    }
}

/// The routines that some operators use directly, with the polarity of each use.
#[derive(Default)]
struct Uses {
    found: Vec<(usize, Polarity)>,
}

impl Uses {
    fn add_ops(&mut self, ops: &[Op], polarity: Polarity) {
        let last_total = ops.iter().rposition(Op::depends_on_all_rows);
        for (at, op) in ops.iter().enumerate() {
            if last_total.is_some_and(|last| at <= last) {
                self.add_op(op, Polarity::Mixed);
            } else {
                self.add_op(op, polarity);
            }
        }
    }

    fn add_op(&mut self, op: &Op, polarity: Polarity) {
        // Any other expression than a condition is a value, which may change in any way.
        let of_exprs = match op {
            Op::Match(_) | Op::Filter(_) => polarity,
            _ => Polarity::Mixed,
        };
        for expr in op.exprs() {
            self.add_expr(expr, of_exprs);
        }

        if let Op::Call(call) = op {
            self.found.push((call.routine, Polarity::Mixed));
        }
        if let Op::Apply(apply) = op {
            let of_branches = match apply.kind {
                Join::Inner | Join::Semi => polarity,
                _ => Polarity::Mixed,
            };
            for branch in &apply.branches {
                self.add_ops(branch, of_branches);
            }
        }
        if let Some(pattern) = op.pattern() {
            for region in &pattern.regions {
                // A new path can put an end to one that was the shortest.
                let of_body = match region.selection {
                    Selection::All => polarity,
                    _ => Polarity::Mixed,
                };
                self.add_ops(slice::from_ref(&region.body), of_body);
            }
        }
    }

    fn add_expr(&mut self, expr: &Expr, polarity: Polarity) {
        match &expr.node {
            Node::Holds(pattern) => self.found.push((*pattern, polarity)),
            Node::Subquery(Subquery::Exists, ops) => self.add_ops(ops, polarity),
            Node::Subquery(_, ops) => self.add_ops(ops, Polarity::Mixed),
            _ => {}
        }
        let is_constant = |arg: &Expr| matches!(arg.node, Node::Const(_));
        let of_args = match &expr.node {
            Node::And | Node::Or => polarity,
            // `FORALL` is spelled out with such a `coalesce`.
            Node::Coalesce if expr.args[1..].iter().all(is_constant) => polarity,
            Node::Call(Function::Not, _) => polarity.negated(),
            _ => Polarity::Mixed,
        };
        for arg in &expr.args {
            self.add_expr(arg, of_args);
        }
    }
}
