//! Nested statements that run here, and send only their remote parts away.
//!
//! Such a statement runs for one outer row at a time, unless it only reads and has something to
//! gain from batches. Then it runs for many outer rows at once, so that each of its blocks travels
//! once for all of them.

use super::Placer;
use crate::compile::plan::{Nested, Step, StepKind};
use crate::ir::{Apply, Join, Op, Var};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Batching {
    /// No row can see what is done for another.
    Possible,
    RowByRow,
}

impl Placer<'_, '_> {
    pub(super) fn nest(&mut self, apply: &Apply) {
        let writes = apply.branches.iter().flatten().any(Op::writes);
        let batching = if writes {
            Batching::RowByRow
        } else {
            Batching::Possible
        };
        let outputs = apply.outputs.clone();
        self.nest_branches(
            apply.kind,
            outputs,
            batching,
            &apply.branches,
            |placer, ops| placer.ops(ops),
        );
    }

    /// A nested statement of the steps that `build` pushes.
    pub(super) fn nest_line(
        &mut self,
        kind: Join,
        outputs: Vec<Var>,
        batching: Batching,
        build: impl Fn(&mut Self),
    ) {
        self.nest_branches(kind, outputs, batching, &[()], |placer, ()| build(placer));
    }

    /// A nested statement with one branch for each of the cases.
    pub(super) fn nest_branches<Case>(
        &mut self,
        kind: Join,
        outputs: Vec<Var>,
        batching: Batching,
        cases: &[Case],
        build: impl Fn(&mut Self, &Case),
    ) {
        let may_batch = self.compiler.allows().batches
            && batching == Batching::Possible
            && !self.line.is_single
            && kind != Join::Otherwise;
        let mut branches = Vec::new();
        for case in cases {
            let build_branch = |placer: &mut Self| {
                build(placer, case);
                if matches!(kind, Join::Semi | Join::Anti) {
                    placer.cut();
                }
            };
            branches.push(if may_batch {
                self.line_for_many_rows(build_branch)
            } else {
                self.line_for_one_row(build_branch)
            });
        }
        let is_batched = may_batch && branches.iter().flatten().any(Step::gains_from_batches);
        self.push(StepKind::Nested(Nested {
            kind,
            branches,
            outputs,
            is_batched,
        }));
    }
}
