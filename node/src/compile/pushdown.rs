//! Moves work into the block just before it, so that fewer rows and columns come back.

use pleach_planner::Strategy;

use super::distribute::Distributor;
use super::hoist::is_nested;
use super::step::{Block, Role, Step};
use crate::datum::{Aggregator, Comparison, Datum, Function};
use crate::ir::{Aggregation, Expr, Node, Op, Site, Type, Var, prints_exactly};

fn int(value: i64) -> Expr {
    Expr::constant(Datum::Int(value))
}

/// The rows that a slice needs, if that is plain to see.
pub(super) fn wanted_rows(skip: Option<&Expr>, limit: &Expr) -> Option<Expr> {
    match (skip.map(|skip| &skip.node), &limit.node) {
        (None, Node::Const(_) | Node::Var(_)) => Some(limit.clone()),
        (Some(Node::Const(Datum::Int(skip @ 0..))), Node::Const(Datum::Int(limit @ 0..))) => {
            Some(int(skip.saturating_add(*limit)))
        }
        (Some(Node::Const(_) | Node::Var(_)), Node::Const(_) | Node::Var(_)) => {
            // As floats the sum cannot overflow, and beyond that many rows nothing need be cut.
            let [skip, limit] = [skip?, limit]
                .map(|count| Expr::call(Function::ToFloat, vec![count.clone()], Type::Float));
            let sum = Expr::call(Function::Add, vec![skip, limit], Type::Float);
            let (is_small, whole) = (
                Expr::compare(Comparison::Less, sum.clone(), int(1 << 50)),
                Expr::call(Function::ToInteger, vec![sum], Type::Int),
            );
            Some(Expr::new(
                Node::Case { has_subject: false },
                vec![is_small, whole, int(i64::MAX)],
                Type::Int,
            ))
        }
        _ => None,
    }
}

impl Distributor<'_> {
    fn open_block(&self) -> Option<&Block> {
        let is_allowed = self.compiler.strategy == Strategy::Auto && self.line.guard.is_none();
        if let Some(Step::Block(block)) = self.line.steps.last() {
            Some(block).filter(|it| is_allowed && it.role == Role::Search)
        } else {
            None
        }
    }

    /// Whether the block can evaluate it without another parameter that varies.
    fn fits(&self, block: &Block, value: &Expr) -> bool {
        let given = &block.summary.usage;
        let site = self.site(value);
        (site == Site::At(block.home)
            || site == Site::Anywhere && self.can_travel(&Op::Filter(value.clone()), block.home))
            && !value.any(|part| {
                matches!(part.node, Node::Now) || matches!(part.ty, Type::Any | Type::Map(_))
            })
            && value
                .needs()
                .into_iter()
                .all(|var| given.mentions(var) || self.constants.contains(&var))
    }

    /// Adds operators to the open block, after which it has this share of its rows, or at most that
    /// many. Returns whether it had room. They never begin a block, since what groups or sorts must
    /// see the rows of the search.
    fn extend_block(&mut self, ops: Vec<Op>, share: f64, most: f64) -> bool {
        let Some(block) = self.open_block() else {
            return false;
        };
        let Block { home, fanout, .. } = *block;
        let extent = self.extent(&ops, home);
        if !block.has_room_for(extent) {
            return false;
        }
        self.estimates.next_block = Some([share.min(most / fanout), 1.0]);
        self.search_measured(home, ops, extent);
        true
    }

    /// Returns whether nothing is left to do for the operator. Otherwise the block may have done
    /// part of it.
    pub(super) fn pushes_down(&mut self, op: &Op) -> bool {
        let Some(block) = self.open_block() else {
            return false;
        };
        match op {
            Op::Let(_, value)
                if !value.needs().into_iter().any(|var| block.binds(var))
                    && !is_nested(value)
                    && !self.has_remote_reads(value) =>
            {
                // It goes before the block, which so stays open.
                let block = self.line.steps.pop();
                self.op(op);
                self.line.steps.extend(block);
            }
            Op::Let(_, value)
                if self.fits(block, value) && prints_exactly(op, self.compiler.routines) =>
            {
                return self.extend_block(vec![op.clone()], 1.0, f64::MAX);
            }
            Op::Distinct(vars) => {
                let inside = vars
                    .iter()
                    .copied()
                    .filter(|&var| block.binds(var))
                    .collect();
                self.extend_block(vec![Op::Distinct(inside)], 0.5, f64::MAX);
                return false;
            }
            Op::Aggregate(keys, aggregations) => return self.aggregates_there(keys, aggregations),
            _ => return false,
        }
        true
    }

    fn has_remote_reads(&self, value: &Expr) -> bool {
        !matches!(
            self.site(value),
            Site::Anywhere | Site::At(pleach_schema::HomeId::LOCAL)
        ) || super::distribute::is_random(value)
    }

    fn aggregates_there(&mut self, keys: &[Var], aggregations: &[Aggregation]) -> bool {
        let Some(block) = self.open_block() else {
            return false;
        };
        if !aggregations.iter().all(|it| {
            it.aggregator != Aggregator::List && it.args.iter().all(|arg| self.fits(block, arg))
        }) {
            return false;
        }
        let inside: Vec<Var> = keys
            .iter()
            .copied()
            .filter(|&var| block.binds(var))
            .collect();
        let (is_whole, most) = (
            self.has_one_parameter_row(),
            if inside.is_empty() {
                1.0
            } else {
                block.fanout.sqrt().max(10.0)
            },
        );
        let is_summed = |it: &Aggregation| {
            !it.distinct && matches!(it.aggregator, Aggregator::Count | Aggregator::Sum)
        };
        let is_extreme =
            |it: &Aggregation| matches!(it.aggregator, Aggregator::Min | Aggregator::Max);
        if is_whole && !inside.is_empty() {
            return self.extend_block(
                vec![Op::Aggregate(inside, aggregations.to_vec())],
                1.0,
                most,
            );
        }
        if !is_whole
            && !aggregations
                .iter()
                .all(|it| is_summed(it) || is_extreme(it))
        {
            return false;
        }
        // The home totals each parameter row, and those totals are totalled here.
        let count = self.variables.add("found", Type::Int);
        let mut there = vec![Aggregation {
            var: count,
            aggregator: Aggregator::Count,
            distinct: false,
            args: Vec::new(),
        }];
        let (mut here, mut defaults) = (Vec::new(), Vec::new());
        for whole in aggregations {
            let [part, total] = [(); 2].map(|()| {
                self.variables.add(
                    &self.variables[whole.var].name.clone(),
                    self.variables[whole.var].ty.clone(),
                )
            });
            let default = match whole.aggregator {
                Aggregator::Count | Aggregator::Sum => Datum::Int(0),
                Aggregator::Collect => Datum::list(Vec::new()).unwrap_or_default(),
                Aggregator::SampleDeviation | Aggregator::PopulationDeviation => Datum::Float(0.0),
                _ => Datum::Null,
            };
            let aggregator = if is_summed(whole) {
                Aggregator::Sum
            } else if is_extreme(whole) {
                whole.aggregator
            } else {
                Aggregator::Max
            };
            there.push(Aggregation {
                var: part,
                ..whole.clone()
            });
            here.push(Aggregation {
                var: total,
                aggregator,
                distinct: false,
                args: vec![self.variables.read(part)],
            });
            let value = Expr::new(
                Node::Coalesce,
                vec![self.variables.read(total), Expr::constant(default)],
                self.variables[total].ty.clone(),
            );
            defaults.push(Step::Let(whole.var, value));
        }
        let is_found = Op::Filter(Expr::compare(
            Comparison::Greater,
            self.variables.read(count),
            int(0),
        ));
        if !self.extend_block(vec![Op::Aggregate(inside, there), is_found], 1.0, most) {
            return false;
        }
        [Step::Aggregate(keys.to_vec(), here)]
            .into_iter()
            .chain(defaults)
            .for_each(|step| self.push(step));
        true
    }

    /// Whether at most one row reaches the open block.
    fn has_one_parameter_row(&self) -> bool {
        let before = self.line.steps[..self.line.steps.len() - 1].iter().rev();
        let mut since = before.take_while(|step| !matches!(step, Step::Cut | Step::Commit { .. }));
        !self.line.is_partitioned && !since.any(Step::multiplies)
    }

    /// Sorts, when only the first rows are wanted. No parameter row can give more of those than are
    /// wanted in all.
    pub(super) fn sort_for_top(
        &mut self,
        keys: &[(Expr, bool)],
        skip: Option<&Expr>,
        limit: &Expr,
    ) {
        let wanted = wanted_rows(skip, limit);
        if let Some((block, wanted)) = self
            .open_block()
            .zip(wanted.clone())
            .filter(|_| !self.line.is_asserting)
        {
            let inside: Vec<(Expr, bool)> = keys
                .iter()
                .filter(|key| key.0.needs().into_iter().any(|var| block.binds(var)))
                .cloned()
                .collect();
            // Elements have another order at each application.
            let is_portable = |key: &Expr| key.ty.value_type().is_some() && self.fits(block, key);
            if inside.iter().all(|key| is_portable(&key.0))
                && !keys.iter().any(|key| super::distribute::is_random(&key.0))
            {
                let most = if let Node::Const(Datum::Int(most)) = wanted.node {
                    most as f64
                } else {
                    100.0
                };
                let sort = (!inside.is_empty()).then_some(Op::Sort(inside));
                self.extend_block(
                    sort.into_iter()
                        .chain([Op::Slice {
                            skip: None,
                            limit: Some(wanted),
                        }])
                        .collect(),
                    1.0,
                    most,
                );
            }
        }
        let keys = keys
            .iter()
            .map(|(key, descends)| (self.lower(key.clone()), *descends))
            .collect();
        self.push(Step::Sort(keys, wanted));
    }
}
