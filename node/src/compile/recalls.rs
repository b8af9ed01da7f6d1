//! The pass `recalls`: marks the recursive steps of a named pattern that can take a short cut.
//!
//! A *recall* asks a pattern that is still being solved for the tuples that are known so far. Its
//! alternative runs again whenever there are more. Two cases are cheaper:
//!
//! - If nothing else in the alternative recurses, only the new tuples matter.
//! - If the recall is the last step, and finds just what the alternative returns, its tuples need
//!   not be copied.
//!
//! Recalls inside nested statements count as recursion, but take no short cut.

use super::adapt::{Adapted, Caller};
use super::plan::{Goal, Plan, PlanBody, Step, StepKind};
use crate::ir::Var;

pub(super) fn run(adapted: &Adapted, plan: &mut Plan) {
    let Caller::Solver { alternative, .. } = adapted.caller else {
        return;
    };
    let PlanBody::Line(steps) = &mut plan.body else {
        return;
    };
    // The first column is the number of the goal.
    let columns = adapted.routine.columns.iter().skip(1);
    let unknowns: Vec<Var> = columns.filter_map(|(_, value)| value.as_var()).collect();
    let recurses_once = count_recalls(steps) == 1;
    let before_yield = steps.len().checked_sub(2);

    for (position, step) in steps.iter_mut().enumerate() {
        if let StepKind::Solve(goal) = &mut step.kind
            && let Some(recall) = &mut goal.recall
        {
            recall.only_in = recurses_once.then_some(alternative);
            recall.is_last = Some(position) == before_yield && goal.results == unknowns;
        }
    }
}

fn count_recalls(steps: &[Step]) -> usize {
    let mut count = 0;
    for step in steps {
        if let StepKind::Solve(Goal {
            recall: Some(_), ..
        }) = step.kind
        {
            count += 1;
        }
        for branch in step.branches() {
            count += count_recalls(branch);
        }
    }
    count
}
