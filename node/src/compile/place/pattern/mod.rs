//! Turns the stages that the planner has chosen for a pattern into steps.
//!
//! | File | Job |
//! |---|---|
//! | `local` | An operation of a local stage becomes a step, or a few. |
//! | `remote` | A remote stage becomes a pattern again, which travels in a block. |
//! | `repeat` | A region that this application repeats itself. |
//! | `solve` | A question to a named pattern. |
//! | `look_ahead` | Afterwards, cheap tests are put before the first block. |
//!
//! Two kinds of test are no operations for the planner, and are added here as soon as their
//! variables are bound: that two elements differ, and the type of what a region or a named pattern
//! has found.

mod local;
mod look_ahead;
mod progress;
mod remote;
mod repeat;
mod solve;

use std::rc::Rc;

use pleach_planner as planner;
use pleach_schema::{HomeId, TypeSet};

use self::progress::Progress;
use super::blocks::Expected;
use super::{Action, Candidate, Order, Placer, order};
use crate::compile::plan::StepKind;
use crate::interrupt;
use crate::ir::{Expr, Op, Pattern, Read, Type, Var};

impl Placer<'_, '_> {
    pub(super) fn match_pattern(&mut self, pattern: Pattern) {
        interrupt::check();
        let was_local = self.scope.is_in_local_pattern;
        self.scope.is_in_local_pattern = was_local || self.sites().is_local(&pattern);
        match order::choose(self, pattern) {
            Ok(order) => {
                let order = Rc::new(order);
                if self.compiler.explained.is_some() {
                    self.orders.push(Rc::clone(&order));
                }
                self.stages(&order);
            }
            Err(error) => self.failure = Some(error),
        }
        self.scope.is_in_local_pattern = was_local;
    }

    fn stages(&mut self, order: &Order) {
        let mut progress = Progress::new(order);
        self.test_unequal(&mut progress);
        let first_step = self.line.steps.len();
        let rows_before = self.line.rows;

        for stage in order.plan.stages() {
            match stage.site() {
                planner::Site::Remote(home) => {
                    self.remote_stage(
                        HomeId::from_index(home),
                        order,
                        stage.operations(),
                        &mut progress,
                    );
                }
                _ => self.local_stage(order, stage.operations(), &mut progress),
            }
        }
        if self.compiler.allows().look_ahead {
            self.look_ahead(first_step, rows_before);
        }
    }

    fn local_stage(&mut self, order: &Order, operations: &[usize], progress: &mut Progress) {
        for &number in operations {
            let candidate = &order.candidates[number];
            let [rows_in, rows_out] = order.plan.rows(number);
            for &var in &candidate.binds {
                self.estimator.note_fanout(var, rows_out / rows_in);
            }
            self.local_operation(candidate, progress);
            self.line.rows = rows_out;
        }
    }

    fn remote_stage(
        &mut self,
        home: HomeId,
        order: &Order,
        operations: &[usize],
        progress: &mut Progress,
    ) {
        let [rows_in, _] = order.plan.rows(operations[0]);
        let [_, rows_out] = order.plan.rows(operations[operations.len() - 1]);
        let mut chosen: Vec<&Candidate> = Vec::new();
        let mut work = 0.0;
        for &number in operations {
            let candidate = &order.candidates[number];
            let [reaching, _] = order.plan.rows(number);
            work += reaching * candidate.work;
            chosen.push(candidate);
        }

        let mut expected = Some(Expected {
            fanout: rows_out / rows_in,
            work: work / rows_in,
        });
        self.send_operations(home, &chosen, &mut expected, progress);
        self.line.rows = rows_out;
    }

    /// Tests the pairs that must differ, as far as both are bound.
    fn test_unequal(&mut self, progress: &mut Progress) {
        for test in progress.take_bound_pairs() {
            self.push(StepKind::Filter(test));
        }
    }

    /// Tests what an action has found without regard to its types.
    fn test_types_found_by(&mut self, action: &Action, progress: &Progress) {
        for (var, possible) in progress.untyped(action, self.compiler.routines) {
            self.test_type_if_in_doubt(var, possible, progress);
        }
    }

    fn test_type_if_in_doubt(&mut self, var: Var, possible: TypeSet, progress: &Progress) {
        if progress.is_typed(var) {
            return;
        }
        let wanted = progress.types(var);
        if let Some(possible) =
            self.scope
                .types_to_tell_apart(self.compiler.view, possible, &wanted)
        {
            self.test_type(var, possible, wanted);
        }
    }

    fn test_type(&mut self, var: Var, possible: TypeSet, wanted: TypeSet) {
        let element = Expr::var(var, Type::Element(possible));
        self.op(&Op::Filter(element.read(Read::HasType(wanted), Type::Bool)));
    }
}
