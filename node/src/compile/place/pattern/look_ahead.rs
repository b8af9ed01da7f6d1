//! Tests a local branch of a pattern ahead of its first block.
//!
//! Expanding the branch there would multiply the rows that travel. But asking whether it matches at
//! all is cheap, and if it does not, nothing needs to travel. The branch is still expanded later,
//! in its place.

use std::cmp::Reverse;

use crate::compile::core_form::is_random;
use crate::compile::place::Placer;
use crate::compile::plan::{Nested, Step, StepKind};
use crate::ir::{Join, Var};

/// A branch is worth a test if at most this share of its edges passes its conditions.
const SELECTIVE: f64 = 0.25;

/// A step that follows edges, and the conditions on what it finds.
struct Branch {
    /// The earliest position in the line at which it can run.
    earliest: usize,
    expand: Step,
    filters: Vec<Step>,
}

impl Placer<'_, '_> {
    /// The steps from `first` on are those of one pattern, and `entered` rows reach them.
    pub(super) fn look_ahead(&mut self, first: usize, entered: f64) {
        let mut tests = self.branches_worth_testing(first, entered);
        // The last goes in first, so that the positions of the others stay right.
        tests.sort_by_key(|branch| Reverse(branch.earliest));
        for branch in tests {
            self.line.steps.insert(branch.earliest, branch.into_test());
        }
    }

    fn branches_worth_testing(&mut self, first: usize, entered: f64) -> Vec<Branch> {
        let steps = &self.line.steps;
        let mut worthy = Vec::new();
        // The whole trip is only saved if this is the first of the line.
        let Some(trip) = steps.iter().position(Step::gains_from_batches) else {
            return worthy;
        };
        let Some(block) = steps[trip].block() else {
            return worthy;
        };
        let Some(prices) = self.compiler.statistics.link(block.home).prices() else {
            return worthy;
        };
        if trip <= first {
            return worthy;
        }

        let mut budget = prices.look_ahead_budget();
        for position in trip..steps.len() {
            let Some(branch) = Branch::at(steps, position, first) else {
                continue;
            };
            let rows = self.estimator.rows_after_line(
                &steps[first..branch.earliest],
                entered,
                &self.variables,
            );
            let edges = self
                .estimator
                .rows_after(&branch.expand, 1.0, 1.0, &self.variables);
            let share = self
                .estimator
                .rows_after_line(&branch.filters, 1.0, &self.variables);
            // A test stops at the first edge that passes.
            let edges_tried = edges.min(1.0 / share);
            let work = rows * edges_tried * (1 + branch.filters.len()) as f64;
            if branch.earliest <= trip && share <= SELECTIVE && work <= budget {
                budget -= work;
                worthy.push(branch);
            }
        }
        worthy
    }
}

impl Branch {
    /// The branch that the step at this position begins, if it follows edges. It moves no further
    /// up than `first`.
    fn at(steps: &[Step], position: usize, first: usize) -> Option<Self> {
        let expand = &steps[position];
        let StepKind::Expand(spoke) = &expand.kind else {
            return None;
        };
        let mut earliest = match steps[..position]
            .iter()
            .rposition(|step| step.binds(spoke.near()))
        {
            Some(binder) => first.max(binder + 1),
            None => first,
        };
        while let StepKind::Filter(_) = steps[earliest].kind {
            earliest += 1;
        }

        let is_found = |var: &Var| expand.binds(*var);
        let is_known =
            |var: &Var| is_found(var) || !steps[earliest..].iter().any(|step| step.binds(*var));
        let mut filters = Vec::new();
        for step in &steps[position..] {
            if let StepKind::Filter(condition) = &step.kind
                && !is_random(condition)
            {
                let needs = condition.needs();
                if needs.iter().any(is_found) && needs.iter().all(is_known) {
                    filters.push(step.clone());
                }
            }
        }
        Some(Self {
            earliest,
            expand: expand.clone(),
            filters,
        })
    }

    fn into_test(self) -> Step {
        let mut steps = vec![self.expand];
        steps.extend(self.filters);
        steps.push(StepKind::Cut.into());
        let test = Nested {
            kind: Join::Semi,
            branches: vec![steps],
            outputs: Vec::new(),
            is_batched: false,
        };
        StepKind::Nested(test).into()
    }
}
