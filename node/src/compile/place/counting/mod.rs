//! Counting by multiplication.
//!
//! Where only the number of matches is wanted, the ends of a pattern that nothing else needs are
//! taken off it. Each leaves a *weight*, which is its number of matches for one row of what
//! remains. The count is then the sum of the products of the weights. So `(a)-->(b)-->(c)` is
//! counted by visiting each `b` once, and multiplying its two degrees.

mod leaves;

use pleach_schema::HomeId;

use self::leaves::Trimmer;
use super::Placer;
use crate::compile::core_form::is_random;
use crate::datum::{Aggregator, Function};
use crate::ir::{Aggregation, Expr, Op, Pattern, Type, Usage, Var};

impl Placer<'_, '_> {
    /// If the operators after a match only count it, places both. Returns how many of those
    /// operators that covers.
    pub(super) fn count_matches(&mut self, pattern: &Pattern, rest: &[Op]) -> Option<usize> {
        let is_plain_let = |op: &&Op| matches!(op, Op::Let(_, value) if !is_random(value));
        let lets = &rest[..rest.iter().take_while(is_plain_let).count()];
        let Some(Op::Aggregate(keys, aggregations)) = rest.get(lets.len()) else {
            return None;
        };
        let can_weigh = |it: &Aggregation| counts_matches(it, pattern) || ignores_repeats(it);
        if !self.can_count(pattern) || !aggregations.iter().all(can_weigh) {
            return None;
        }

        // Which variable a count names does not matter, since none of a match is null.
        let mut others = aggregations.clone();
        others.retain(|it| !counts_matches(it, pattern));
        let others = Op::Aggregate(keys.clone(), others);
        let usage = Usage::of(lets.iter().chain([&others]));
        let is_used = |var: Var| usage.mentions(var) || keys.contains(&var);

        let trimmer = Trimmer::new(
            self.compiler.view,
            self.estimator,
            pattern.clone(),
            &is_used,
        );
        let trimmed = trimmer.trim(&mut self.variables);
        let weights = trimmed
            .weights
            .iter()
            .map(|weight| self.variables.read(weight.var));
        let product =
            weights.reduce(|a, b| Expr::call(Function::Multiply, vec![a, b], Type::Int))?;

        self.match_pattern(trimmed.core);
        for weight in trimmed.weights {
            self.push(weight.step);
        }
        for op in lets {
            self.op(op);
        }
        let mut weighted = aggregations.clone();
        for aggregation in &mut weighted {
            if counts_matches(aggregation, pattern) {
                aggregation.aggregator = Aggregator::Sum;
                aggregation.args = vec![product.clone()];
            }
        }
        self.op(&Op::Aggregate(keys.clone(), weighted));
        Some(lets.len() + 1)
    }

    /// Degrees are only at hand for this application's own elements.
    fn can_count(&self, pattern: &Pattern) -> bool {
        let view = self.compiler.view;
        let is_own =
            |id| view.catalog.info(id).home == HomeId::LOCAL && view.appearance(id).is_some();
        self.compiler.allows().counting
            && self.scope.recursion.is_none()
            && pattern.regions.is_empty()
            && pattern.values.is_empty()
            && !pattern.conditions.iter().any(is_random)
            && pattern
                .elements
                .iter()
                .all(|it| view.inhabited(&it.types).iter().all(is_own))
    }
}

/// Whether it is `count(*)`, or the count of an element of the pattern.
fn counts_matches(aggregation: &Aggregation, pattern: &Pattern) -> bool {
    let is_element = |arg: &Expr| {
        pattern
            .elements
            .iter()
            .any(|it| Some(it.var) == arg.as_var())
    };
    aggregation.aggregator == Aggregator::Count
        && !aggregation.distinct
        && aggregation.args.iter().all(is_element)
}

/// Whether it does not matter how often a row comes.
fn ignores_repeats(aggregation: &Aggregation) -> bool {
    let is_extreme = matches!(aggregation.aggregator, Aggregator::Min | Aggregator::Max);
    (aggregation.distinct || is_extreme) && !aggregation.args.iter().any(is_random)
}
