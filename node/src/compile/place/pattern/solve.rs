//! A question to a named pattern: to test a tuple, or to find some of its arguments.
//!
//! A pattern that reads only one other home is solved there. Any other is solved here, by a
//! definition that `compile/definitions.rs` compiles afterwards.

use pleach_schema::HomeId;

use crate::compile::definitions::{PatternUse, group_of};
use crate::compile::place::Placer;
use crate::compile::plan::{Goal, Recall, StepKind};
use crate::ir::{Expr, Node, Op, Pattern, Site, Var};

impl Placer<'_, '_> {
    /// `binds` are the arguments that it is to find.
    pub(super) fn solve(&mut self, call: &Expr, binds: &[Var]) {
        let Node::Holds(pattern) = call.node else {
            return;
        };
        let mut call = call.clone();
        call.args = call
            .args
            .into_iter()
            .map(|arg| self.computed_here(arg))
            .collect();

        let mut given = u64::MAX;
        let mut known = Vec::new();
        let mut unknown = Vec::new();
        for (position, arg) in call.args.iter().enumerate() {
            match arg.as_var() {
                Some(var) if binds.contains(&var) => {
                    given ^= 1 << position;
                    unknown.push((var, &arg.ty));
                }
                _ => known.push(arg.clone()),
            }
        }

        let site = match self.compiler.routines[pattern].origin {
            Some((home, _)) => Site::At(home),
            None => self.sites().of(&call),
        };
        if let Site::At(home) = site
            && home != HomeId::LOCAL
        {
            let mut question = Pattern::of_unknowns(unknown);
            question.conditions = vec![call];
            return self.search_at(home, vec![Op::Match(question)]);
        }

        let (definition, _is_new) = self.wanted.insert_full(PatternUse { pattern, given });
        self.push(StepKind::Solve(Goal {
            pattern,
            definition,
            args: known,
            results: unknown.into_iter().map(|(var, _)| var).collect(),
            recall: self.recall_of(pattern),
        }));
    }

    /// A pattern is recalled if it belongs to the group that is being solved.
    fn recall_of(&self, pattern: usize) -> Option<Recall> {
        let recursion = self.scope.recursion?;
        if recursion.group != group_of(self.compiler.routines, pattern) {
            return None;
        }
        Some(Recall {
            asker: recursion.goal,
            only_in: None,
            is_last: false,
        })
    }
}
