//! The pass `demand`: marks the steps whose rows may not all be wanted.
//!
//! - A step *may stop early* if a cut or a limit follows it, before anything that needs all rows.
//!   Its batches then start small, so that little is done in vain.
//! - A search *may resume* if it does not matter which of its rows comes first. A rule that is
//!   applied again and again then does not pass over the same elements each time.

use super::plan::{Demand, Nested, Plan, PlanBody, Step, StepKind, parts_mut};
use crate::ir::{Body, Flow, Join, Routine};

/// How far ahead a cut is looked for. It keeps the pass linear in the length of a line.
const LOOK_AHEAD: usize = 64;

pub(super) fn run(routine: &Routine, plan: &mut Plan) {
    let is_writing_statement = routine.writes && matches!(routine.body, Body::Statement(_));
    let demand = Demand {
        may_stop_early: false,
        may_resume: !is_writing_statement,
    };
    match &mut plan.body {
        PlanBody::Line(steps) => mark_line(steps, demand, Pace::RowByRow),
        PlanBody::Program(flow) => mark_flow(flow, demand),
    }
}

/// How a line is run for the rows around it.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Pace {
    RowByRow,
    /// A cut then holds for each outer row, and does not end the line.
    AllRowsAtOnce,
}

fn mark_flow(flow: &mut Flow<Step>, demand: Demand) {
    match flow {
        Flow::Do(steps) => mark_line(steps, demand, Pace::RowByRow),
        Flow::For(rows, _) => mark_line(rows, Demand::default(), Pace::RowByRow),
        _ => {}
    }
    for part in parts_mut(flow) {
        mark_flow(part, demand);
    }
}

/// `at_end` is what is wanted of the rows that leave the line.
fn mark_line(steps: &mut [Step], at_end: Demand, pace: Pace) {
    let mut may_resume = at_end.may_resume;
    for position in 0..steps.len() {
        let stops = is_cut_short(&steps[position..]).unwrap_or(at_end.may_stop_early);
        let step = &mut steps[position];
        step.demand = Demand {
            may_stop_early: stops && pace == Pace::RowByRow,
            may_resume,
        };
        match &mut step.kind {
            StepKind::Nested(nested) => mark_branches(nested, step.demand),
            StepKind::Repeat(repeat) => {
                mark_line(&mut repeat.body, Demand::default(), Pace::RowByRow)
            }
            // The clauses of a rewrite act on all their rows, in order.
            StepKind::TakeMatch { .. } => may_resume = false,
            _ => {}
        }
    }
}

/// Whether a cut or a limit comes before a step that needs all rows, if either is in sight.
fn is_cut_short(steps: &[Step]) -> Option<bool> {
    steps
        .iter()
        .take(LOOK_AHEAD)
        .find_map(|step| match step.kind {
            StepKind::Cut | StepKind::TakeMatch { .. } | StepKind::Slice { .. } => Some(true),
            StepKind::Barrier
            | StepKind::Sort { .. }
            | StepKind::Aggregate(..)
            | StepKind::Delete { .. } => Some(false),
            _ => None,
        })
}

fn mark_branches(nested: &mut Nested, around: Demand) {
    let at_end = Demand {
        may_resume: around.may_resume && only_tests(nested),
        ..around
    };
    let pace = if nested.is_batched {
        Pace::AllRowsAtOnce
    } else {
        Pace::RowByRow
    };
    for branch in &mut nested.branches {
        mark_line(branch, at_end, pace);
    }
}

/// Whether it only asks if there is a row. It cannot matter which row proves that.
fn only_tests(nested: &Nested) -> bool {
    let ends_in_constant = |branch: &Vec<Step>| match &branch[..] {
        [.., cut, last] if let StepKind::Let(var, value) = &last.kind => {
            cut.is_cut() && value.needs().is_empty() && nested.outputs == [*var]
        }
        _ => false,
    };
    matches!(nested.kind, Join::Semi | Join::Anti) || nested.branches.iter().all(ends_in_constant)
}
