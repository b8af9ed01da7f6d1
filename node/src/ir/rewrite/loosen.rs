//! Spares regions the work that nobody would see.
//!
//! A region gathers a list for each of its variables, and finds every path. The lists that nobody
//! reads are dropped. Where none is left and it does not matter how often a row comes, the region
//! needs only one path to each node, which a search for shortest paths finds.

use std::slice;

use crate::datum::{Aggregator, Datum};
use crate::ir::{
    Aggregation, Apply, Body, Expr, Join, Node, Op, Region, Routine, Selection, Subquery, Usage,
    Var,
};

/// Whether it makes a difference how often a row comes.
#[derive(Clone, Copy, PartialEq)]
enum Repeats {
    Matter,
    Ignored,
}

impl Routine {
    /// `takes_one_match` says of a rule that it acts on only one of its matches.
    pub(crate) fn loosen(&mut self, takes_one_match: bool) {
        let mut usage = Usage::default();
        self.each_op(&mut |op| usage.op(op));
        for (_, value) in &self.columns {
            usage.expr(value);
        }

        match &mut self.body {
            Body::Statement(ops) => loosen_ops(ops, Repeats::Matter, &usage),
            Body::Pattern(alternatives) => {
                for ops in alternatives {
                    loosen_ops(ops, Repeats::Ignored, &usage);
                }
            }
            Body::Rule(search, rewrite) => {
                let among_matches = if takes_one_match {
                    Repeats::Ignored
                } else {
                    Repeats::Matter
                };
                loosen_ops(search, among_matches, &usage);
                loosen_ops(rewrite, Repeats::Matter, &usage);
            }
            Body::Program(flow) => {
                *flow = flow.map(&mut |ops| {
                    let mut ops = ops.to_vec();
                    loosen_ops(&mut ops, Repeats::Matter, &usage);
                    ops
                });
            }
        }
    }
}

/// Goes backwards, since it is what comes after an operator that says whether repeats matter.
fn loosen_ops(ops: &mut [Op], mut repeats: Repeats, usage: &Usage) {
    for op in ops.iter_mut().rev() {
        for expr in op.exprs_mut() {
            loosen_expr(expr, usage);
        }
        repeats = repeats_before(op, repeats);
        match op {
            Op::Apply(apply) => loosen_apply(apply, repeats, usage),
            Op::Match(pattern) => {
                for region in &mut pattern.regions {
                    loosen_region(region, repeats, usage);
                }
            }
            _ => {}
        }
    }
}

fn repeats_before(op: &Op, after: Repeats) -> Repeats {
    let are_ignored = match op {
        Op::Distinct(_) => true,
        Op::Aggregate(_, aggregations) => aggregations.iter().all(ignores_repeats),
        Op::Slice {
            skip: None,
            limit: Some(limit),
        } => matches!(limit.node, Node::Const(Datum::Int(1))),
        Op::Slice { .. } => false,
        _ => after == Repeats::Ignored && !op.writes() && !is_random(op),
    };
    if are_ignored {
        Repeats::Ignored
    } else {
        Repeats::Matter
    }
}

fn ignores_repeats(aggregation: &Aggregation) -> bool {
    aggregation.distinct || matches!(aggregation.aggregator, Aggregator::Min | Aggregator::Max)
}

fn is_random(op: &Op) -> bool {
    let is_draw = |part: &Expr| matches!(part.node, Node::Random);
    op.exprs().iter().any(|expr| expr.any(is_draw))
}

fn loosen_expr(expr: &mut Expr, usage: &Usage) {
    for arg in &mut expr.args {
        loosen_expr(arg, usage);
    }
    match &mut expr.node {
        Node::Subquery(Subquery::Exists, ops) => loosen_ops(ops, Repeats::Ignored, usage),
        Node::Subquery(_, ops) => loosen_ops(ops, Repeats::Matter, usage),
        _ => {}
    }
}

fn loosen_apply(apply: &mut Apply, outside: Repeats, usage: &Usage) {
    // A list that is dropped inside can no longer be an output.
    let patterns = apply.branches.iter().flatten().filter_map(Op::pattern);
    let lists: Vec<Var> = patterns.flat_map(|it| it.list_vars()).collect();
    apply
        .outputs
        .retain(|&var| usage.uses(var) || !lists.contains(&var));

    let inside = match apply.kind {
        Join::Semi | Join::Anti => Repeats::Ignored,
        _ => outside,
    };
    for branch in &mut apply.branches {
        loosen_ops(branch, inside, usage);
    }
}

fn loosen_region(region: &mut Region, repeats: Repeats, usage: &Usage) {
    loosen_ops(slice::from_mut(&mut region.body), Repeats::Matter, usage);
    region.lists.retain(|&(_, list)| usage.uses(list));
    if repeats == Repeats::Ignored && region.lists.is_empty() && region.can_prune() {
        region.selection = Selection::AnyShortest;
    }
}

#[cfg(test)]
mod tests {
    use crate::ir::testing::{printed, shop, statement};

    #[test]
    fn one_path_is_enough_where_nobody_counts_or_reads_them() {
        let shop = shop();
        let finds_one_path = |result: &str| {
            let text = format!("MATCH (a:Book)-[e:cites]->+(b) RETURN {result}");
            let mut checked = statement(&shop, &text);
            checked.loosen(false);
            printed(&shop, &checked)[0].contains("ANY SHORTEST")
        };

        assert!(finds_one_path("DISTINCT b"));
        assert!(!finds_one_path("b"));
        assert!(!finds_one_path("DISTINCT size(e)"));
    }
}
