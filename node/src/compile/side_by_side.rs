//! The pass `side_by_side`: lets blocks that need nothing of each other share a round trip.
//!
//! A block moves up its line to an earlier block, if it needs nothing that is bound on the way. It
//! may then be sent rows that the steps in between would have dropped. So it must be harmless to
//! run for those, and they must cost less than the round trip that is saved.
//!
//! The branches of a union that are one block each also travel together.

use std::mem;

use super::Compiler;
use super::estimate::Estimator;
use super::plan::{Nested, Plan, RemoteBlock, Role, Step, StepKind};
use super::statistics::Statistics;
use crate::ir::{Join, Op, Variables};

pub(super) fn run<'a>(compiler: Compiler<'a>, plan: &mut Plan, estimator: &mut Estimator<'a>) {
    if !compiler.allows().side_by_side {
        return;
    }
    let mut merger = Merger {
        statistics: compiler.statistics,
        variables: &plan.variables,
        estimator,
    };
    for line in plan.body.lines_mut() {
        merger.line(line, 1.0);
    }
}

struct Merger<'a, 'p> {
    statistics: &'a Statistics<'a>,
    variables: &'p Variables,
    estimator: &'p mut Estimator<'a>,
}

/// A step, and the rows that are expected to reach it.
struct Reached {
    step: Step,
    rows: f64,
}

impl Merger<'_, '_> {
    fn line(&mut self, steps: &mut Vec<Step>, entered: f64) {
        let mut line: Vec<Reached> = Vec::new();
        let mut rows = entered;
        for mut step in mem::take(steps) {
            self.inner_lines(&mut step, rows);
            let rows_in = rows;
            rows = self
                .estimator
                .rows_after(&step, rows_in, entered, self.variables);

            match step.kind {
                StepKind::Block(block) if let Some(at) = self.companion(&block, rows_in, &line) => {
                    send_beside(&mut line[at].step, *block);
                }
                _ => line.push(Reached {
                    step,
                    rows: rows_in,
                }),
            }
        }
        steps.extend(line.into_iter().map(|reached| reached.step));
    }

    fn inner_lines(&mut self, step: &mut Step, rows: f64) {
        match &mut step.kind {
            StepKind::Nested(nested) => {
                let entering = if nested.is_batched { rows } else { 1.0 };
                for branch in &mut nested.branches {
                    self.line(branch, entering);
                }
                unite_branches(nested);
            }
            StepKind::Repeat(repeat) => self.line(&mut repeat.body, rows),
            _ => {}
        }
    }

    /// The position of the earliest step beside which the block should go. Where it stands now,
    /// this many rows reach it.
    fn companion(&self, block: &RemoteBlock, rows: f64, line: &[Reached]) -> Option<usize> {
        let prices = self.statistics.link(block.home).prices()?;
        if !is_harmless(block) {
            return None;
        }
        let mut earliest = None;
        for (position, earlier) in line.iter().enumerate().rev() {
            if !can_pass(block, &earlier.step) {
                break;
            }
            let takes_company = match &earlier.step.kind {
                StepKind::Block(other) => is_harmless(other),
                kind => matches!(kind, StepKind::SideBySide(_)),
            };
            let extra_rows = earlier.rows - rows;
            if takes_company && prices.is_worth_sending_early(extra_rows, block.work, block.fanout)
            {
                earliest = Some(position);
            }
        }
        earliest
    }
}

/// Whether the block may be sent rows that turn out not to be needed.
fn is_harmless(block: &RemoteBlock) -> bool {
    let mut can_refuse = false;
    for op in &block.ops {
        op.visit(&mut |op| can_refuse |= matches!(op, Op::Assert { .. } | Op::Call(_)));
    }
    matches!(block.role, Role::Search | Role::Fetch) && !can_refuse
}

fn can_pass(block: &RemoteBlock, step: &Step) -> bool {
    if block.parameter_vars().any(|var| step.binds(var)) {
        return false;
    }
    match &step.kind {
        StepKind::Block(other) => is_harmless(other) || matches!(other.role, Role::Require(_)),
        StepKind::SideBySide(_) | StepKind::Let(..) | StepKind::Filter(_) => true,
        // A search would run once for each of the block's results.
        StepKind::Expand(_)
        | StepKind::Between { .. }
        | StepKind::Ends { .. }
        | StepKind::Lookup { .. } => block.fanout <= 1.0,
        _ => false,
    }
}

fn send_beside(companion: &mut Step, block: RemoteBlock) {
    let mut blocks = match mem::replace(&mut companion.kind, StepKind::SideBySide(Vec::new())) {
        StepKind::Block(first) => vec![*first],
        StepKind::SideBySide(others) => others,
        _ => unreachable!("a companion is one block, or several side by side"),
    };
    blocks.push(block);
    companion.kind = StepKind::SideBySide(blocks);
}

/// The branches of a union that are one block each become one branch.
fn unite_branches(nested: &mut Nested) {
    if nested.kind != Join::Inner {
        return;
    }
    let is_bound = |var| nested.branches.iter().flatten().any(|step| step.binds(var));
    let searches = nested
        .branches
        .iter()
        .filter(|it| is_one_search(it))
        .count();
    if searches < 2 || !nested.outputs.iter().copied().all(is_bound) {
        return;
    }

    let mut blocks = Vec::new();
    for step in nested
        .branches
        .extract_if(.., |it| is_one_search(it))
        .flatten()
    {
        if let StepKind::Block(block) = step.kind {
            blocks.push(*block);
        }
    }
    nested.branches.push(vec![StepKind::Union(blocks).into()]);
}

fn is_one_search(branch: &[Step]) -> bool {
    match branch {
        [only] => only.block().is_some_and(|block| block.role == Role::Search),
        _ => false,
    }
}
