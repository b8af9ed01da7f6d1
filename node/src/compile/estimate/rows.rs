//! The rows that leave a step.

use super::{Estimator, FEW_ROWS, ITEMS_IN_LIST};
use crate::compile::core_form::int_literal;
use crate::compile::plan::{Nested, Step, StepKind};
use crate::datum::{Datum, Function};
use crate::ir::{Expr, Join, Node, Var, Variables};

/// It keeps products of estimates finite.
const MOST_ROWS: f64 = 1e30;
/// The bounds on the share of rows for which a nested statement has a row.
const LEAST_FOUND: f64 = 0.01;
const MOST_FOUND: f64 = 0.9;
/// The least number of groups that is guessed.
const LEAST_GROUPS: f64 = 10.0;

/// The groups that so many rows are guessed to fall into, if nothing is known of the keys.
pub(crate) fn guess_groups(rows: f64) -> f64 {
    rows.sqrt().max(LEAST_GROUPS)
}

impl Estimator<'_> {
    /// `rows` reach the step, and `entered` have entered its line. A group, a limit or a cut holds
    /// for each of those on its own.
    pub(crate) fn rows_after(
        &mut self,
        step: &Step,
        rows: f64,
        entered: f64,
        variables: &Variables,
    ) -> f64 {
        let rows_out = match &step.kind {
            StepKind::Scan { var, .. }
            | StepKind::Lookup { var, .. }
            | StepKind::Seek { var, .. }
            | StepKind::Probe { var, .. } => rows * self.planned_fanout(*var),
            StepKind::Expand(spoke) => rows * self.planned_fanout(spoke.link.edge),
            StepKind::Between { link, .. } => rows * self.planned_fanout(link.edge),
            StepKind::Repeat(repeat) => rows * self.planned_fanout(repeat.end),
            StepKind::Solve(goal) => match goal.results.first() {
                Some(&found) => rows * self.planned_fanout(found),
                None => rows / 2.0,
            },
            StepKind::Filter(condition) => rows * self.selectivity(condition),
            StepKind::Unwind(_, list) => rows * self.length(list),
            StepKind::Block(block) => rows * block.fanout,
            StepKind::SideBySide(blocks) => {
                rows * blocks.iter().map(|it| it.fanout).product::<f64>()
            }
            StepKind::Union(blocks) => rows * blocks.iter().map(|it| it.fanout).sum::<f64>(),
            StepKind::Nested(nested) => rows * self.nested_fanout(nested, variables),
            StepKind::Aggregate(keys, _) if keys.is_empty() => entered,
            StepKind::Aggregate(keys, _) | StepKind::Distinct(keys) => {
                let mut groups = 1.0;
                for &key in keys {
                    groups *= self
                        .distinct(&variables.read(key))
                        .unwrap_or(guess_groups(rows));
                }
                rows.min(entered * groups)
            }
            StepKind::Slice { limit, .. } => {
                rows.min(entered * int_literal(limit).unwrap_or(ITEMS_IN_LIST))
            }
            StepKind::Cut | StepKind::TakeMatch { .. } => rows.min(entered),
            _ => rows,
        };
        rows_out.min(MOST_ROWS)
    }

    /// The rows that leave a line which so many enter.
    pub(crate) fn rows_after_line(
        &mut self,
        steps: &[Step],
        entered: f64,
        variables: &Variables,
    ) -> f64 {
        let mut rows = entered;
        for step in steps {
            rows = self.rows_after(step, rows, entered, variables);
        }
        rows
    }

    fn planned_fanout(&self, found: Var) -> f64 {
        self.fanouts.get(&found).copied().unwrap_or(1.0)
    }

    fn length(&mut self, list: &Expr) -> f64 {
        if let Node::Call(Function::Range, _) = list.node
            && let Some(from) = int_literal(&list.args[0])
            && let Some(to) = int_literal(&list.args[1])
        {
            return (to - from).abs() + 1.0;
        }
        let known = self.by_value(list, FEW_ROWS, |list, _| match list {
            Datum::List(items) => items.len() as f64,
            _ => 1.0,
        });
        known.unwrap_or(ITEMS_IN_LIST)
    }

    fn nested_fanout(&mut self, nested: &Nested, variables: &Variables) -> f64 {
        let branches = nested.branches.iter();
        let inner: f64 = branches
            .map(|branch| self.rows_after_line(branch, 1.0, variables))
            .sum();
        match nested.kind {
            Join::Inner => inner,
            Join::Optional | Join::Otherwise => inner.max(1.0),
            Join::Unit => 1.0,
            Join::Semi => inner.clamp(LEAST_FOUND, MOST_FOUND),
            Join::Anti => 1.0 - inner.clamp(LEAST_FOUND, MOST_FOUND),
        }
    }
}
