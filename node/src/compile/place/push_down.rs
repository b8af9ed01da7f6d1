//! Moves work into the search block just before it, so that fewer rows and columns come back.
//!
//! A block runs for each of its parameter rows on its own. So a block that groups, sorts or limits
//! its rows has in general done only part of the work, and the same operator runs again here, over
//! the results for all parameter rows.

use pleach_schema::HomeId;

use super::Placer;
use super::blocks::Expected;
use crate::compile::core_form::{
    aggregation, count_rows, if_else, int, int_literal, is_nested, is_random, limit,
};
use crate::compile::estimate::{guess_groups, work};
use crate::compile::plan::{RemoteBlock, Role, Step, StepKind};
use crate::datum::{Aggregator, Comparison, Datum, Function};
use crate::ir::{Aggregation, Expr, Node, Op, Site, Type, Var, prints_exactly};

/// The share of rows that `DISTINCT` is guessed to leave.
const DISTINCT_SHARE: f64 = 0.5;
/// What is guessed of a limit that is no literal.
const UNKNOWN_LIMIT: f64 = 100.0;
/// A sum of floats below this is exact, and beyond so many rows nothing need be cut.
const EXACT_ROWS: i64 = 1 << 50;

/// What operators do to the number of a block's results.
#[derive(Clone, Copy)]
enum Reduction {
    /// They leave this share.
    Share(f64),
    /// They leave at most so many for each parameter row.
    AtMost(f64),
}

impl Placer<'_, '_> {
    /// Returns whether nothing is left to do for the operator. Otherwise the block may still have
    /// done part of it.
    pub(super) fn push_down(&mut self, op: &Op) -> bool {
        let Some(block) = self.open_block() else {
            return false;
        };
        match op {
            Op::Let(_, value) if self.can_go_before(block, value) => {
                // The block so stays the last step, and can be extended further.
                let block = self.line.steps.pop();
                self.op(op);
                self.line.steps.extend(block);
                true
            }
            Op::Let(_, value) => {
                self.can_evaluate(block, value)
                    && prints_exactly(op, self.compiler.routines)
                    && self.extend_open_block(vec![op.clone()], Reduction::Share(1.0))
            }
            Op::Distinct(vars) => {
                let distinct = Op::Distinct(bound_by(block, vars));
                self.extend_open_block(vec![distinct], Reduction::Share(DISTINCT_SHARE));
                false
            }
            Op::Aggregate(keys, aggregations) => self.push_down_aggregation(keys, aggregations),
            _ => false,
        }
    }

    /// The last step, if it is a search into which work may move.
    fn open_block(&self) -> Option<&RemoteBlock> {
        if !self.compiler.allows().push_down || self.line.guard.is_some() {
            return None;
        }
        self.line
            .last_block()
            .filter(|block| block.role == Role::Search)
    }

    /// Whether a value is local, and the same before the block as after it.
    fn can_go_before(&self, block: &RemoteBlock, value: &Expr) -> bool {
        if value.needs().into_iter().any(|var| block.binds(var)) || is_nested(value) {
            return false;
        }
        let site = self.sites().of(value);
        matches!(site, Site::Anywhere | Site::At(HomeId::LOCAL)) && !is_random(value)
    }

    /// Whether the block can evaluate it without another parameter that varies.
    fn can_evaluate(&self, block: &RemoteBlock, value: &Expr) -> bool {
        let stays_here = |part: &Expr| {
            matches!(part.node, Node::Now) || matches!(part.ty, Type::Any | Type::Map(_))
        };
        let is_at_hand = |var: Var| block.mentions(var) || self.scope.is_constant(var);
        self.sites().runs_at(value, block.home)
            && !value.any(stays_here)
            && value.needs().into_iter().all(is_at_hand)
    }

    /// Returns whether the block had room for the operators. They never begin a block, since what
    /// groups or sorts must see the rows of the search.
    fn extend_open_block(&mut self, ops: Vec<Op>, reduction: Reduction) -> bool {
        let Some(block) = self.open_block() else {
            return false;
        };
        let extent = self.sites().extent(&ops, block.home);
        if !block.has_room_for(extent) || !self.sites().can_run(block.home, &block.ops, &ops) {
            return false;
        }
        let fanout = match reduction {
            Reduction::Share(share) => share,
            Reduction::AtMost(rows) => (rows / block.fanout).min(1.0),
        };
        let expected = Expected {
            fanout,
            work: work::STEP,
        };
        self.search_measured(block.home, ops, extent, Some(expected));
        true
    }

    fn push_down_aggregation(&mut self, keys: &[Var], aggregations: &[Aggregation]) -> bool {
        let Some(block) = self.open_block() else {
            return false;
        };
        let can_move = |it: &Aggregation| {
            it.aggregator != Aggregator::List
                && it.args.iter().all(|arg| self.can_evaluate(block, arg))
        };
        if !aggregations.iter().all(can_move) {
            return false;
        }
        let remote_keys = bound_by(block, keys);
        let groups = if remote_keys.is_empty() {
            1.0
        } else {
            guess_groups(block.fanout)
        };
        let reduction = Reduction::AtMost(groups);

        let sees_all_rows = self.has_one_parameter_row();
        if sees_all_rows && !remote_keys.is_empty() {
            let whole = Op::Aggregate(remote_keys, aggregations.to_vec());
            return self.extend_open_block(vec![whole], reduction);
        }
        if !sees_all_rows && !aggregations.iter().all(|it| combiner(it).is_some()) {
            return false;
        }

        let split = self.split_aggregations(aggregations);
        let ops = vec![
            Op::Aggregate(remote_keys, split.there),
            Op::Filter(split.is_found),
        ];
        if !self.extend_open_block(ops, reduction) {
            return false;
        }
        self.push(StepKind::Aggregate(keys.to_vec(), split.here));
        for (var, value) in split.results {
            self.push(StepKind::Let(var, value));
        }
        true
    }

    fn split_aggregations(&mut self, aggregations: &[Aggregation]) -> SplitAggregations {
        let variables = &mut self.variables;
        let found = variables.add("found", Type::Int);
        let mut split = SplitAggregations {
            there: vec![count_rows(found)],
            is_found: Expr::compare(Comparison::Greater, variables.read(found), int(0)),
            here: Vec::new(),
            results: Vec::new(),
        };
        for whole in aggregations {
            let declared = variables[whole.var].clone();
            let part = variables.add(&declared.name, declared.ty.clone());
            let total = variables.add(&declared.name, declared.ty.clone());
            split.there.push(Aggregation {
                var: part,
                ..whole.clone()
            });
            // Without a combiner there is at most one part, which `max` just hands on.
            let combiner = combiner(whole).unwrap_or(Aggregator::Max);
            split
                .here
                .push(aggregation(total, combiner, vec![variables.read(part)]));

            let operands = vec![
                variables.read(total),
                Expr::constant(of_no_rows(whole.aggregator)),
            ];
            split
                .results
                .push((whole.var, Expr::new(Node::Coalesce, operands, declared.ty)));
        }
        split
    }

    /// Whether at most one row reaches the open block.
    fn has_one_parameter_row(&self) -> bool {
        let is_cut = |step: &Step| matches!(step.kind, StepKind::Cut | StepKind::TakeMatch { .. });
        let before_block = self.line.steps.iter().rev().skip(1);
        let mut since_cut = before_block.take_while(|step| !is_cut(step));
        !self.line.is_partitioned && !since_cut.any(Step::multiplies)
    }

    /// Sorts, when only the first rows are wanted. No parameter row can give more of those than are
    /// wanted in all, so the block sorts and cuts its own rows too.
    pub(super) fn sort_for_top(&mut self, keys: &[(Expr, bool)], wanted: Option<Expr>) {
        if let Some(wanted) = &wanted
            && let Some(remote_keys) = self.sort_keys_for_block(keys)
        {
            let mut ops = Vec::new();
            if !remote_keys.is_empty() {
                ops.push(Op::Sort(remote_keys));
            }
            ops.push(limit(wanted.clone()));
            let most_rows = int_literal(wanted).unwrap_or(UNKNOWN_LIMIT);
            self.extend_open_block(ops, Reduction::AtMost(most_rows));
        }
        self.sort(keys, wanted);
    }

    /// The keys that differ among the results of one parameter row, if the open block can sort by
    /// them and drop rows.
    fn sort_keys_for_block(&self, keys: &[(Expr, bool)]) -> Option<Vec<(Expr, bool)>> {
        let block = self.open_block()?;
        if self.line.unfinished.assertions || keys.iter().any(|(key, _)| is_random(key)) {
            return None;
        }
        let mut remote_keys = Vec::new();
        for (key, descends) in keys {
            if !key.needs().into_iter().any(|var| block.binds(var)) {
                continue;
            }
            // Elements have another order at each application.
            if key.ty.value_type().is_none() || !self.can_evaluate(block, key) {
                return None;
            }
            remote_keys.push((key.clone(), *descends));
        }
        Some(remote_keys)
    }
}

/// The home totals each parameter row, and those totals are totalled here.
struct SplitAggregations {
    there: Vec<Aggregation>,
    /// A parameter row without matches has totals too, which must not make a group here.
    is_found: Expr,
    here: Vec<Aggregation>,
    /// The value of each variable that the aggregations were to bind.
    results: Vec<(Var, Expr)>,
}

/// What makes the result for all rows from the results for some.
fn combiner(whole: &Aggregation) -> Option<Aggregator> {
    match whole.aggregator {
        Aggregator::Count | Aggregator::Sum if !whole.distinct => Some(Aggregator::Sum),
        Aggregator::Min | Aggregator::Max => Some(whole.aggregator),
        _ => None,
    }
}

fn of_no_rows(aggregator: Aggregator) -> Datum {
    match aggregator {
        Aggregator::Count | Aggregator::Sum => Datum::Int(0),
        Aggregator::Collect => {
            Datum::list(Vec::new()).expect("an empty list is within every limit")
        }
        Aggregator::SampleDeviation | Aggregator::PopulationDeviation => Datum::Float(0.0),
        _ => Datum::Null,
    }
}

fn bound_by(block: &RemoteBlock, vars: &[Var]) -> Vec<Var> {
    vars.iter()
        .copied()
        .filter(|&var| block.binds(var))
        .collect()
}

/// The rows that `SKIP skip LIMIT limit` needs, if that is plain to see.
pub(super) fn wanted_rows(skip: Option<&Expr>, limit: &Expr) -> Option<Expr> {
    let is_plain = |count: &Expr| matches!(count.node, Node::Const(_) | Node::Var(_));
    if !is_plain(limit) || !skip.is_none_or(is_plain) {
        return None;
    }
    let Some(skip) = skip else {
        return Some(limit.clone());
    };
    if let Node::Const(Datum::Int(skip @ 0..)) = skip.node
        && let Node::Const(Datum::Int(limit @ 0..)) = limit.node
    {
        return Some(int(skip.saturating_add(limit)));
    }

    // As floats the sum cannot overflow.
    let to_float = |count: &Expr| Expr::call(Function::ToFloat, vec![count.clone()], Type::Float);
    let sum = Expr::call(
        Function::Add,
        vec![to_float(skip), to_float(limit)],
        Type::Float,
    );
    let is_exact = Expr::compare(Comparison::Less, sum.clone(), int(EXACT_ROWS));
    let as_int = Expr::call(Function::ToInteger, vec![sum], Type::Int);
    // A negative count is only reported if a row reaches it.
    let is_positive = Expr::compare(Comparison::Greater, as_int.clone(), int(0));
    Some(if_else(
        is_exact,
        if_else(is_positive, as_int, int(1)),
        int(i64::MAX),
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slice_needs_the_rows_that_it_skips_too() {
        let wanted = |skip, limit| wanted_rows(Some(&int(skip)), &int(limit)).unwrap();
        assert!(wanted(20, 10).is_same(&int(30)));
        assert!(wanted(20, i64::MAX).is_same(&int(i64::MAX)));
    }
}
