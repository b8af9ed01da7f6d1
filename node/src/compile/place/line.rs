//! A line of steps under construction.
//!
//! Rows flow through a line one by one, so a later step may run for the first row before an earlier
//! step has run for the second. The language says that each clause is done for all rows before the
//! next begins. The difference shows only around writes and assertions, and there a *barrier* makes
//! the rows wait.

use std::mem;

use super::Placer;
use crate::compile::plan::{RemoteBlock, Step, StepKind};
use crate::ir::{Expr, Node, Var};

#[derive(Default)]
pub(super) struct Line {
    pub(super) steps: Vec<Step>,
    /// At most one row can reach its end.
    pub(super) is_single: bool,
    /// It may run for many outer rows at once.
    pub(super) is_partitioned: bool,
    /// The rows that are expected to enter it.
    entered: f64,
    /// The rows that are expected to reach its end.
    pub(super) rows: f64,
    pub(super) unfinished: Unfinished,
    /// Nested statements need only run where this variable is true.
    pub(super) guard: Option<Var>,
}

/// What the steps so far may still do for later rows, when the first row reaches the end.
#[derive(Clone, Copy, Default)]
pub(super) struct Unfinished {
    pub(super) reads: bool,
    pub(super) writes: bool,
    pub(super) assertions: bool,
}

impl Line {
    pub(super) fn for_one_row() -> Self {
        Self {
            is_single: true,
            entered: 1.0,
            rows: 1.0,
            ..Self::default()
        }
    }

    fn for_many_rows(rows: f64) -> Self {
        Self {
            is_partitioned: true,
            entered: rows,
            rows,
            ..Self::default()
        }
    }

    /// The last step, if it is a block.
    pub(super) fn last_block(&self) -> Option<&RemoteBlock> {
        self.steps.last()?.block()
    }

    pub(super) fn pop_block(&mut self) -> Option<Box<RemoteBlock>> {
        match self.steps.pop_if(|step| step.block().is_some())?.kind {
            StepKind::Block(block) => Some(block),
            _ => None,
        }
    }

    fn push(&mut self, step: Step) {
        if leaves_one_row(&step.kind) && !self.is_partitioned {
            self.is_single = true;
        } else if step.multiplies() {
            self.is_single = false;
        }

        if finishes_earlier_steps(&step.kind) {
            self.unfinished = Unfinished::default();
        } else {
            self.unfinished.reads |= may_read(&step.kind);
            self.unfinished.assertions |= step.any(&|it| matches!(it, StepKind::Assert { .. }));
        }
        self.steps.push(step);
    }
}

fn leaves_one_row(kind: &StepKind) -> bool {
    match kind {
        StepKind::Aggregate(keys, _) => keys.is_empty(),
        StepKind::Cut | StepKind::TakeMatch { .. } => true,
        _ => false,
    }
}

/// Whether it takes all rows before it lets one go on, or takes no more after the first.
fn finishes_earlier_steps(kind: &StepKind) -> bool {
    matches!(
        kind,
        StepKind::Aggregate(..)
            | StepKind::Sort { .. }
            | StepKind::Barrier
            | StepKind::Delete { .. }
            | StepKind::Cut
            | StepKind::TakeMatch { .. }
    )
}

fn may_read(kind: &StepKind) -> bool {
    let reads_graph =
        |part: &Expr| matches!(part.node, Node::Read(_) | Node::IsLive | Node::Identified);
    match kind {
        StepKind::Let(_, value) | StepKind::Unwind(_, value) | StepKind::Filter(value) => {
            value.any(reads_graph)
        }
        _ => true,
    }
}

impl Placer<'_, '_> {
    pub(super) fn push(&mut self, step: impl Into<Step>) {
        let step = step.into();
        let line = &mut self.line;
        line.rows = self
            .estimator
            .rows_after(&step, line.rows, line.entered, &self.variables);
        line.push(step);
    }

    /// The steps that `build` pushes, as a line of their own that runs for one row at a time.
    pub(super) fn line_for_one_row(&mut self, build: impl FnOnce(&mut Self)) -> Vec<Step> {
        self.build_line(Line::for_one_row(), build)
    }

    /// The same, for a line that may run for all rows of the current one at once.
    pub(super) fn line_for_many_rows(&mut self, build: impl FnOnce(&mut Self)) -> Vec<Step> {
        self.build_line(Line::for_many_rows(self.line.rows.max(1.0)), build)
    }

    fn build_line(&mut self, inner: Line, build: impl FnOnce(&mut Self)) -> Vec<Step> {
        let outer = mem::replace(&mut self.line, inner);
        build(self);
        mem::replace(&mut self.line, outer).steps
    }

    /// Lets all rows come through the steps so far before any goes on.
    pub(super) fn barrier(&mut self) {
        self.barrier_if(true);
    }

    /// The caller has decided what the writes so far need, so they count as finished either way.
    pub(super) fn barrier_if(&mut self, is_needed: bool) {
        if is_needed && !self.line.is_single {
            self.push(StepKind::Barrier);
        }
        self.line.unfinished.writes = false;
    }

    /// Before a step that could see what has been written.
    pub(super) fn finish_writes(&mut self) {
        self.barrier_if(self.line.unfinished.writes);
    }

    /// Before a step that may stop asking for rows. An assertion must still be made for all.
    pub(super) fn finish_assertions(&mut self) {
        self.barrier_if(self.line.unfinished.assertions);
    }
}
