//! Writing clauses: each write runs at the home of what it writes.
//!
//! A clause that touches only one other home travels whole. Any other is taken apart, by `create`,
//! `set`, `reshape` and `delete`. What a home cannot compute of a value is computed here first, and
//! becomes a parameter of its block.

mod create;
mod delete;
mod reshape;
mod set;

use std::sync::Arc;

use pleach_schema::HomeId;

pub(super) use delete::deletes_in_turns;

use super::Placer;
use crate::compile::plan::{Nested, Role, Step, StepKind};
use crate::ir::{Access, Apply, Creation, Effects, Expr, Join, Merge, Node, Op, Site};

impl Placer<'_, '_> {
    pub(super) fn write(&mut self, op: &Op) {
        // A delete waits for all its rows by itself, and has then finished.
        let is_delete = matches!(op, Op::Delete { .. });
        self.barrier_if(self.line.unfinished.reads && !is_delete);
        // For a single row, a `MERGE` that sets nothing on a match has done all its writing when a
        // row goes on.
        let writes_first =
            self.line.is_single && matches!(op, Op::Merge(merge) if merge.on_match.is_empty());

        match op {
            Op::Apply(_) | Op::Merge(_) if let Some(home) = self.sites().remote_home(op) => {
                self.write_at(home, vec![op.clone()]);
            }
            Op::Apply(apply) => self.nest(apply),
            Op::Merge(merge) => self.nest(&Apply {
                kind: Join::Otherwise,
                branches: self.match_or_create(merge),
                outputs: op.binds(),
            }),
            Op::Call(call) => self.call(call.clone()),
            Op::Delete { .. } => self.delete(op),
            Op::Reshape(reshape) if self.must_announce(reshape) => {
                self.change_rows_in_turn(op);
                self.barrier();
                self.push(StepKind::Announce);
            }
            _ => self.change_rows_in_turn(op),
        }
        self.line.unfinished.writes = !writes_first && !is_delete;
    }

    /// A later row sees an earlier row's writes. If that can matter, nothing is fetched for several
    /// rows at once.
    fn change_rows_in_turn(&mut self, op: &Op) {
        let effects = Effects::of([op], &self.compiler.view.catalog);
        if self.line.is_single || !effects.reads.overlaps(&effects.writes) {
            return self.change(op);
        }

        let steps = self.line_for_one_row(|placer| placer.change(op));
        let has_block = |step: &Step| step.any(&|kind| matches!(kind, StepKind::Block(_)));
        let creates_elsewhere = matches!(op, Op::Create(_)) && steps.iter().any(has_block);
        if creates_elsewhere || self.would_read_ahead(&steps, &effects.writes) {
            self.push(StepKind::Nested(Nested {
                kind: Join::Inner,
                branches: vec![steps],
                outputs: op.binds(),
                is_batched: false,
            }));
        } else {
            for step in steps {
                self.push(step);
            }
        }
    }

    /// A block that reads holds rows back. So all steps up to it would run for many rows before the
    /// first is written, which is wrong if they read what is written.
    fn would_read_ahead(&self, steps: &[Step], writes: &Access) -> bool {
        let catalog = &self.compiler.view.catalog;
        let is_reading_block =
            |kind: &StepKind| matches!(kind, StepKind::Block(it) if it.role != Role::Write);
        let Some(last) = steps.iter().rposition(|step| step.any(&is_reading_block)) else {
            return false;
        };
        steps[..=last].iter().any(|step| match &step.kind {
            StepKind::Block(block) => Effects::of(&block.ops, catalog).reads.overlaps(writes),
            StepKind::Let(_, value) => Effects::of_expr(value, catalog).reads.overlaps(writes),
            _ => true,
        })
    }

    fn change(&mut self, op: &Op) {
        match op {
            Op::Create(creations) => self.create(creations),
            Op::Set(assignments) => self.set(assignments),
            Op::Reshape(reshape) => self.reshape(reshape),
            _ => {}
        }
    }

    /// Whether one clause keeps within the home's limits on a text.
    fn fits_block(&self, op: Op, home: HomeId) -> bool {
        self.sites().extent(&[op], home).fits()
    }

    /// For values that can each travel as text, but not all in one clause.
    fn pass_as_parameters(&mut self, attributes: &mut [(Arc<str>, Expr)]) {
        for (_, value) in attributes {
            *value = self.computed_here(value.clone());
        }
    }

    /// A value as the home is to compute it. What the home can read itself is left to it, which
    /// lets `SET b.n = b.n + 1` travel as an increment.
    fn value_for(&mut self, home: HomeId, value: Expr) -> Expr {
        if home == HomeId::LOCAL {
            return self.lower(value);
        }
        if self.sites().computes_for_write(&value, home) {
            return value;
        }
        if !self.can_call_at(home, &value) {
            return self.computed_here(value);
        }

        let args = value
            .args
            .into_iter()
            .map(|arg| self.value_for(home, arg))
            .collect();
        let call = Expr { args, ..value };
        // Its arguments can each travel now, but together they may still be too much for a block.
        if self.sites().computes_for_write(&call, home) {
            call
        } else {
            self.computed_here(call)
        }
    }

    /// Whether the value is a function that reads at the home, and whose arguments can be passed
    /// there.
    fn can_call_at(&self, home: HomeId, value: &Expr) -> bool {
        let sites = self.sites();
        let is_read_there =
            |part: &Expr| matches!(part.node, Node::Read(_)) && sites.of(part) == Site::At(home);
        let can_pass = |arg: &Expr| {
            let any_value = Expr {
                ty: arg.ty.clone(),
                ..Expr::null()
            };
            arg.ty.value_type().is_some() && sites.can_send(&any_value, home)
        };
        matches!(value.node, Node::Call(..))
            && value.any(is_read_there)
            && value.args.iter().all(can_pass)
    }

    /// Whether the element becomes a row, at this application or at another.
    fn creates_row(&self, creation: &Creation) -> bool {
        let home = self.compiler.view.catalog.info(creation.type_id).home;
        home != HomeId::LOCAL && self.compiler.module.is_source(home)
    }

    /// The two branches of a `MERGE`.
    fn match_or_create(&self, merge: &Merge) -> Vec<Vec<Op>> {
        let merge = if merge.creations.iter().any(|it| self.creates_row(it)) {
            merge.with_first_values()
        } else {
            merge.clone()
        };
        let mut found = vec![Op::Match(merge.pattern)];
        if !merge.on_match.is_empty() {
            found.push(Op::Set(merge.on_match));
        }
        let mut created = vec![Op::Create(merge.creations)];
        if !merge.on_create.is_empty() {
            created.push(Op::Set(merge.on_create));
        }
        vec![found, created]
    }
}
