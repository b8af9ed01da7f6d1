//! The pass `prune`: drops what is computed and never used.
//!
//! It walks the plan backwards, and notes each variable that a step needs. A `LET` whose variable
//! has not been noted by then is dropped, here or in a block, and so is a block that is left empty.
//! A block then returns only what is needed after it, and is given only what it needs itself. So
//! only the columns that are used travel.

use super::plan::{Plan, PlanBody, RemoteBlock, Role, Step, StepKind, parts_mut};
use crate::ir::{Expr, Flow, Join, Op, Usage, Var, Variables};

pub(super) fn run(plan: &mut Plan) {
    let mut pruner = Pruner {
        variables: &plan.variables,
        used: vec![false; plan.variables.len()],
    };
    match &mut plan.body {
        PlanBody::Line(steps) => pruner.line(steps),
        PlanBody::Program(flow) => pruner.flow(flow),
    }
}

struct Pruner<'a> {
    variables: &'a Variables,
    /// By variable: whether a later step needs it.
    used: Vec<bool>,
}

impl Pruner<'_> {
    fn is_used(&self, Var(number): Var) -> bool {
        self.used[number]
    }

    fn note_uses(&mut self, vars: impl IntoIterator<Item = Var>) {
        for Var(number) in vars {
            self.used[number] = true;
        }
    }

    fn flow(&mut self, flow: &mut Flow<Step>) {
        for part in parts_mut(flow).iter_mut().rev() {
            self.flow(part);
        }
        match flow {
            Flow::Do(steps) => {
                // A step of a program raises its error even if nobody wants its value.
                if let Some(StepKind::Let(var, _)) = steps.last().map(|step| &step.kind) {
                    self.note_uses([*var]);
                }
                self.line(steps);
            }
            Flow::For(rows, _) => self.line(rows),
            Flow::Call(call) => self.note_uses(call.args.iter().filter_map(Expr::as_var)),
            Flow::Assign(target, source) => self.note_uses([*target, *source]),
            Flow::Return(vars) => self.note_uses(vars.iter().copied()),
            _ => {}
        }
    }

    fn line(&mut self, steps: &mut Vec<Step>) {
        steps.reverse();
        steps.retain_mut(|step| self.step(step));
        steps.reverse();
    }

    /// Returns whether anything is left of the step.
    fn step(&mut self, step: &mut Step) -> bool {
        match &mut step.kind {
            StepKind::Let(var, _) if !self.is_used(*var) => return false,
            StepKind::Block(block) => {
                self.block(block);
                if block.ops.is_empty() {
                    return false;
                }
            }
            StepKind::Nested(nested) => nested.outputs.retain(|&var| self.is_used(var)),
            _ => {}
        }
        for branch in step.branches_mut() {
            self.line(branch);
        }
        step.each_use(&mut |var| self.note_uses([var]));
        true
    }

    fn block(&self, block: &mut RemoteBlock) {
        let mut usage = Usage::default();
        block.ops.reverse();
        block.ops.retain_mut(|op| self.remote_op(op, &mut usage));
        block.ops.reverse();
        block.parameters = usage.parameters(self.variables);

        let visible = block.visible_ops();
        let mut results = match visible.first() {
            Some(Op::Aggregate(keys, _) | Op::Distinct(keys)) => keys.clone(),
            _ => Vec::new(),
        };
        results.extend(visible.iter().flat_map(Op::binds));
        results.retain(|&var| self.is_used(var));
        block.results = results;

        // A writing block without results is not answered, and here the number of its rows matters.
        if block.role == Role::Write && block.results.is_empty() && !block.is_blind_write() {
            block
                .results
                .extend(block.ops.iter().flat_map(Op::binds).next());
        }
    }

    /// Returns whether the operator stays. `later` is what the rest of its block uses.
    fn remote_op(&self, op: &mut Op, later: &mut Usage) -> bool {
        let is_wanted = |var: &Var| self.is_used(*var) || later.uses(*var);
        match op {
            Op::Let(var, _) if !is_wanted(var) => return false,
            Op::Apply(apply) if apply.kind != Join::Unit => {
                if apply.outputs.iter().any(is_wanted) {
                    apply.outputs.retain(is_wanted);
                } else {
                    // A statement must return something for its rows to count.
                    apply.outputs.truncate(1);
                }
            }
            _ => {}
        }
        later.op(op);
        true
    }
}
