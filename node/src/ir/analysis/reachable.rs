//! Which routines use which.

use indexmap::IndexSet;

use crate::ir::{Node, Op, Routine};

/// The routines that some operators use, directly or through others, in the order in which they are
/// first met. `each_op` shows it those operators.
pub(crate) fn reachable(
    routines: &[Routine],
    each_op: impl FnOnce(&mut dyn FnMut(&Op)),
) -> IndexSet<usize> {
    let mut found = IndexSet::new();
    each_op(&mut |op| note_uses(op, &mut found));
    let mut next = 0;
    while let Some(&used) = found.get_index(next) {
        // The body of an imported routine is only the call of itself at its home.
        if routines[used].is_own() {
            routines[used].each_op(&mut |op| note_uses(op, &mut found));
        }
        next += 1;
    }
    found
}

/// The same, for operators in a list.
pub(crate) fn reachable_from(routines: &[Routine], ops: &[Op]) -> IndexSet<usize> {
    reachable(routines, |visit| {
        for op in ops {
            visit(op);
        }
    })
}

impl Routine {
    /// The routines that it uses, directly or through others. A recursive one is among its own.
    pub(crate) fn used_routines(&self, routines: &[Routine]) -> IndexSet<usize> {
        reachable(routines, |visit| self.each_op(visit))
    }
}

/// Adds the routines that an operator calls, and then the patterns that it tests.
fn note_uses(op: &Op, found: &mut IndexSet<usize>) {
    op.visit(&mut |op| {
        if let Op::Call(call) = op {
            found.insert(call.routine);
        }
    });
    op.visit_exprs(&mut |expr| {
        if let Node::Holds(pattern) = expr.node {
            found.insert(pattern);
        }
    });
}
