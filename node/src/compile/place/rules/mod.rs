//! Rules: a search, and a rewrite of one match or of all.
//!
//! A rule takes its first match, and runs its rewrite on that. The rewrite can still *reject* the
//! match, as a plain `DELETE` does if an edge would dangle. Then the next match is tried.
//!
//! For all matches, the search runs to its end first. An earlier rewrite may then have spoilt a
//! match, so each is checked again at its turn. `recheck` says how.

mod recheck;

use pleach_schema::HomeId;

use super::nested::Batching;
use super::writes::deletes_in_turns;
use super::{Placer, Prefetched};
use crate::compile::adapt::Use;
use crate::compile::core_form::{count_rows, int};
use crate::compile::plan::StepKind;
use crate::datum::{Comparison, Function};
use crate::ir::{Effects, Expr, Join, Node, Op, Routine, Site, Type, Usage};

impl Placer<'_, '_> {
    pub(super) fn first_match(&mut self, search: &[Op], rewrite: &[Op], usage: Use) {
        let is_resumable = usage == Use::Resumable;
        let can_reject = rewrite.iter().any(Op::can_reject);
        self.ops(search);
        if can_reject || is_resumable {
            self.finish_assertions();
        } else {
            self.limit_search(int(1));
        }

        let may_take_back = is_resumable || can_reject && !self.rejects_before_writing(rewrite);
        let undoes = may_take_back && rewrite.iter().any(Op::writes);
        self.push(StepKind::TakeMatch { undoes });
        self.ops(rewrite);
    }

    /// A delete that comes first looks before it changes anything.
    fn rejects_before_writing(&self, rewrite: &[Op]) -> bool {
        let [Op::Delete { targets, .. }, rest @ ..] = rewrite else {
            return false;
        };
        !deletes_in_turns(self.compiler.view, targets) && !rest.iter().any(Op::can_reject)
    }

    /// Finds all matches, and then applies the rule to each that is still one at its turn.
    pub(super) fn all_matches(
        &mut self,
        routine: &Routine,
        search: &[Op],
        rewrite: &[Op],
        usage: Use,
    ) {
        self.ops(search);
        let recheck = match recheck::of_changed_parts(self.compiler.view, search, rewrite) {
            Some(ops) => ops,
            None => self.search_again(search),
        };
        self.prefetch(routine, search, rewrite);
        self.barrier();

        let mut rewrite = rewrite.to_vec();
        let mut outputs = Vec::new();
        for (name, value) in &routine.columns {
            let output = self.variables.add(name, value.ty.clone());
            rewrite.push(Op::Let(output, value.clone()));
            outputs.push(output);
        }
        self.nest_line(Join::Inner, outputs.clone(), Batching::RowByRow, |placer| {
            placer.first_match(&recheck, &rewrite, Use::Once);
        });
        self.scope.prefetched.clear();

        if usage == Use::Rows && !outputs.is_empty() {
            self.barrier();
            let columns = outputs
                .iter()
                .map(|&var| self.variables.read(var))
                .collect();
            self.return_rows(columns);
        } else {
            self.succeed_if_any_row();
        }
    }

    fn succeed_if_any_row(&mut self) {
        let count = self.variables.add_unnamed(Type::Int);
        self.push(StepKind::Aggregate(Vec::new(), vec![count_rows(count)]));
        let has_rows = Expr::compare(Comparison::Greater, self.variables.read(count), int(0));
        self.push(StepKind::Filter(has_rows));
        self.return_rows(Vec::new());
    }

    /// What the rewrite reads at other homes about its match, and cannot change, is read for all
    /// matches at once.
    fn prefetch(&mut self, routine: &Routine, search: &[Op], rewrite: &[Op]) {
        let catalog = &self.compiler.view.catalog;
        let matched = Usage::of(search);
        let writes = Effects::of(rewrite, catalog).writes;
        let mut reads = Vec::new();
        let mut note = |expr: &Expr| {
            if let Node::Read(_) = expr.node
                && let Some(element) = expr.args[0].as_var()
                && matched.mentions(element)
                && !Effects::of_expr(expr, catalog).reads.overlaps(&writes)
            {
                reads.push(expr.clone());
            }
        };
        for op in rewrite {
            op.visit_exprs(&mut note);
        }
        for (_, value) in &routine.columns {
            value.visit(&mut note);
        }

        for read in reads {
            if self.sites().of(&read) != Site::At(HomeId::LOCAL) {
                let value = self.lower(read.clone());
                self.scope.prefetched.push(Prefetched { read, value });
            }
        }
    }

    /// Keeps a copy of what identifies each match. Returns operators that run the whole search
    /// again, and keep the rows that agree with the copy.
    fn search_again(&mut self, search: &[Op]) -> Vec<Op> {
        let mut again = search.to_vec();
        for var in recheck::identity_of_match(search, &self.variables) {
            let now = self.variables.read(var);
            let copy = self.variables.add_unnamed(now.ty.clone());
            self.push(StepKind::Let(copy, now.clone()));
            again.push(Op::Filter(equal_or_both_null(
                now,
                self.variables.read(copy),
            )));
        }
        again
    }
}

fn equal_or_both_null(a: Expr, b: Expr) -> Expr {
    let are_null = vec![
        a.clone().test(Function::IsNull),
        b.clone().test(Function::IsNull),
    ];
    let both_null = Expr::new(Node::And, are_null, Type::Bool);
    Expr::new(
        Node::Or,
        vec![Expr::compare(Comparison::Equal, a, b), both_null],
        Type::Bool,
    )
}
