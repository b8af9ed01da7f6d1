//! Changes to the core form that keep its meaning.

mod witness;

use super::{
    Aggregation, Body, Expr, Join, Node, Op, Pattern, Routine, Selection, Subquery, Usage, Var,
};
use crate::datum::{Aggregator, Datum};

impl Expr {
    /// Puts a value in place of a variable that stands only in expressions.
    pub(crate) fn replace(&mut self, var: Var, value: &Expr) {
        if self.as_var() == Some(var) {
            return *self = value.clone();
        }
        self.args.iter_mut().for_each(|arg| arg.replace(var, value));
        if let Node::Subquery(_, ops) = &mut self.node {
            ops.iter_mut().for_each(|op| op.replace(var, value));
        }
    }

    fn loosen(&mut self, usage: &Usage) {
        self.args.iter_mut().for_each(|arg| arg.loosen(usage));
        if let Node::Subquery(kind, ops) = &mut self.node {
            loosen(ops, matches!(kind, Subquery::Exists), usage);
        }
    }
}

impl Op {
    /// The expressions that can hold a subquery.
    fn exprs_mut(&mut self) -> Vec<&mut Expr> {
        match self {
            Op::Match(pattern) => pattern.conditions.iter_mut().collect(),
            Op::Filter(value) | Op::Let(_, value) | Op::Unwind(_, value) => vec![value],
            Op::Aggregate(_, aggregations) => aggregations
                .iter_mut()
                .flat_map(|it| &mut it.args)
                .collect(),
            Op::Sort(keys) => keys.iter_mut().map(|key| &mut key.0).collect(),
            Op::Slice { skip, limit } => skip.iter_mut().chain(limit).collect(),
            Op::Assert {
                condition, message, ..
            } => vec![condition, message],
            Op::Call(call) => call.args.iter_mut().collect(),
            Op::Create(creations) => creations
                .iter_mut()
                .flat_map(|it| &mut it.attributes)
                .map(|it| &mut it.1)
                .collect(),
            Op::Set(assignments) => assignments.iter_mut().map(|it| &mut it.value).collect(),
            Op::Delete { targets, .. } => targets.iter_mut().collect(),
            Op::Reshape(it) => it.attributes.iter_mut().map(|it| &mut it.1).collect(),
            Op::Apply(_) | Op::Distinct(_) | Op::Merge(_) | Op::Require { .. } | Op::Barrier => {
                Vec::new()
            }
        }
    }

    pub(crate) fn replace(&mut self, var: Var, value: &Expr) {
        self.exprs_mut()
            .into_iter()
            .for_each(|expr| expr.replace(var, value));
        match self {
            Op::Apply(apply) => apply
                .branches
                .iter_mut()
                .flatten()
                .for_each(|op| op.replace(var, value)),
            Op::Match(pattern) => pattern
                .regions
                .iter_mut()
                .for_each(|region| region.body.replace(var, value)),
            _ => {}
        }
    }
}

impl Pattern {
    /// Adds a pattern that is matched after this one.
    pub(crate) fn absorb(&mut self, later: Pattern) {
        for element in later.elements {
            match self
                .elements
                .iter_mut()
                .find(|known| known.var == element.var)
            {
                Some(known) => known.types = known.types.intersection(&element.types),
                None => self.elements.push(element),
            }
        }
        self.links.extend(later.links);
        self.conditions.extend(later.conditions);
        self.different.extend(later.different);
        self.regions.extend(later.regions);
        self.values.extend(later.values);
    }
}

impl Routine {
    /// Drops the lists of regions that nobody reads. Where it then does not matter how often a row
    /// comes, a region needs only one path to each node. `takes_one_match` says that of a rule's
    /// search.
    pub(crate) fn loosen(&mut self, takes_one_match: bool) {
        let mut usage = Usage::default();
        self.each_op(&mut |op| usage.op(op));
        self.columns.iter().for_each(|column| usage.expr(&column.1));
        match &mut self.body {
            Body::Statement(ops) => loosen(ops, false, &usage),
            Body::Pattern(alternatives) => alternatives
                .iter_mut()
                .for_each(|ops| loosen(ops, true, &usage)),
            Body::Rule(search, rewrite) => {
                loosen(search, takes_one_match, &usage);
                loosen(rewrite, false, &usage);
            }
            Body::Program(flow) => {
                *flow = flow.map(&mut |ops| {
                    let mut ops = ops.to_vec();
                    loosen(&mut ops, false, &usage);
                    ops
                });
            }
        }
    }
}

/// `is_set` says that repeats among the resulting rows do not matter.
fn loosen(ops: &mut [Op], mut is_set: bool, usage: &Usage) {
    let ignores_repeats = |it: &Aggregation| {
        it.distinct || matches!(it.aggregator, Aggregator::Min | Aggregator::Max)
    };
    for op in ops.iter_mut().rev() {
        op.exprs_mut()
            .into_iter()
            .for_each(|expr| expr.loosen(usage));
        is_set &= !op.writes()
            && !op
                .exprs()
                .iter()
                .any(|expr| expr.any(|part| matches!(part.node, Node::Random)));
        match op {
            Op::Distinct(_) => is_set = true,
            Op::Aggregate(_, aggregations) => is_set = aggregations.iter().all(ignores_repeats),
            Op::Slice { skip, limit } => {
                is_set = skip.is_none()
                    && matches!(
                        limit,
                        Some(Expr {
                            node: Node::Const(Datum::Int(1)),
                            ..
                        })
                    )
            }
            Op::Apply(apply) => {
                let is_unread = |var: &Var| !usage.uses(*var);
                let regions = apply
                    .branches
                    .iter()
                    .flatten()
                    .filter_map(Op::pattern)
                    .flat_map(|it| &it.regions);
                let unread: Vec<Var> = regions
                    .flat_map(|it| &it.lists)
                    .map(|list| list.1)
                    .filter(is_unread)
                    .collect();
                apply.outputs.retain(|var| !unread.contains(var));
                let is_set = is_set || matches!(apply.kind, Join::Semi | Join::Anti);
                apply
                    .branches
                    .iter_mut()
                    .for_each(|branch| loosen(branch, is_set, usage));
            }
            Op::Match(pattern) => {
                for region in &mut pattern.regions {
                    loosen(std::slice::from_mut(&mut region.body), false, usage);
                    region.lists.retain(|list| usage.uses(list.1));
                    if is_set && region.lists.is_empty() && region.can_prune() {
                        region.selection = Selection::AnyShortest;
                    }
                }
            }
            _ => {}
        }
    }
}
