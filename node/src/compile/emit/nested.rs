//! Nested statements: in line, for one outer row at a time, or batched, as a join on the outer row.

use super::Emitter;
use crate::compile::step::{Nested, Step};
use crate::datum::Datum;
use crate::engine::instruction::{Combine, Expr, Label, Op, Register, Word};
use crate::ir::Join;

/// Where the alternatives of a choice come together again.
pub(super) struct Junction {
    /// Holds the label at which the alternative that succeeded is asked for more.
    gate: Option<Word>,
    joined: Label,
    retry: Label,
}

impl Emitter<'_> {
    pub(super) fn junction(&mut self, has_retry: bool) -> Junction {
        Junction {
            gate: has_retry.then(|| self.words(1)),
            joined: self.label(),
            retry: self.fail,
        }
    }

    /// Ends an alternative.
    pub(super) fn arrive(&mut self, junction: &Junction) {
        junction
            .gate
            .into_iter()
            .for_each(|gate| self.emit(Op::SetLabel(gate, self.fail)));
        self.jump(junction.joined);
    }

    pub(super) fn join(&mut self, junction: Junction) {
        self.place(junction.joined);
        self.fail = self.aside(
            junction.gate.map(Op::JumpVia).into_iter().collect(),
            junction.retry,
        );
    }

    pub(super) fn nested(&mut self, nested: &Nested) {
        let outer = self.registers.clone();
        // It cannot matter which row proves that there is one.
        let only_tests = |branch: &Vec<Step>| matches!(&branch[..], [.., Step::Cut, Step::Let(var, value)] if value.needs().is_empty() && nested.outputs == [*var]);
        let resumes_scans = self.resumes_scans;
        self.resumes_scans &= matches!(nested.kind, Join::Semi | Join::Anti)
            || nested.branches.iter().all(only_tests);
        if nested.is_batched {
            self.batched(nested)
        } else {
            self.in_line(nested, &outer)
        }
        self.resumes_scans = resumes_scans;
    }

    /// The values that a branch gives to the outputs.
    fn outputs(&mut self, nested: &Nested) -> Vec<Expr> {
        nested.outputs.iter().for_each(|var| self.uses[var.0] -= 1);
        nested
            .outputs
            .iter()
            .map(|&var| Expr::Register(self.register(var)))
            .collect()
    }

    fn in_line(&mut self, nested: &Nested, outer: &[Option<Register>]) {
        let (kind, no_more) = (nested.kind, self.fail);
        let goes_on_with_each = matches!(kind, Join::Inner | Join::Optional | Join::Otherwise);
        let results: Vec<Register> = nested.outputs.iter().map(|&var| self.fresh(var)).collect();
        let found = matches!(kind, Join::Optional | Join::Otherwise).then(|| self.words(1));
        found
            .into_iter()
            .for_each(|found| self.emit(Op::SetWord(found, 0)));
        let junction = self.junction(goes_on_with_each);
        for (at, branch) in nested.branches.iter().enumerate() {
            if kind == Join::Otherwise && at > 0 {
                self.stop_if_found(found, no_more);
            }
            let next = self.label();
            self.line(branch, next, None, |it| {
                results
                    .iter()
                    .zip(it.outputs(nested))
                    .for_each(|(&register, value)| it.emit(Op::Assign(register, value)));
                found
                    .into_iter()
                    .for_each(|found| it.emit(Op::SetWord(found, 1)));
                match kind {
                    Join::Unit => it.emit(Op::Jump),
                    Join::Anti => it.jump(no_more),
                    _ => it.arrive(&junction),
                }
            });
            self.place(next);
            self.registers.copy_from_slice(outer);
        }
        self.fail = no_more;
        match kind {
            Join::Optional => {
                self.stop_if_found(found, no_more);
                results.iter().for_each(|&register| {
                    self.emit(Op::Assign(register, Expr::Const(Datum::Null)))
                });
                self.arrive(&junction);
            }
            Join::Unit | Join::Anti => {}
            Join::Inner | Join::Semi | Join::Otherwise => self.jump(no_more),
        }
        self.join(junction);
        nested
            .outputs
            .iter()
            .zip(results)
            .for_each(|(&var, register)| self.bind_to(var, register));
    }

    fn stop_if_found(&mut self, found: Option<Word>, no_more: Label) {
        let go_on = self.label();
        self.fail = go_on;
        found
            .into_iter()
            .for_each(|found| self.emit(Op::TestWord(found)));
        self.jump(no_more);
        self.place(go_on);
        self.fail = no_more;
    }

    fn batched(&mut self, nested: &Nested) {
        let saved = self.save(self.batch(), Box::default());
        let (refill, outer) = (self.fail, self.registers.clone());
        for branch in &nested.branches {
            let next = self.label();
            self.line(branch, next, Some((saved.table, &saved.vars)), |it| {
                let (values, row) = (
                    it.outputs(nested).into(),
                    it.line
                        .partition
                        .as_ref()
                        .map_or(0, |partition| partition.row),
                );
                it.emit(Op::Keep {
                    table: saved.table,
                    row,
                    values,
                });
            });
            self.place(next);
            self.registers.copy_from_slice(&outer);
        }
        self.fail = refill;
        let (columns, results) = (
            self.reloaded(&saved),
            nested.outputs.iter().map(|&var| self.bind(var)).collect(),
        );
        let combine = match nested.kind {
            Join::Inner | Join::Otherwise => Combine::Inner,
            Join::Optional => Combine::Optional,
            Join::Unit => Combine::Once,
            Join::Semi => Combine::Semi,
            Join::Anti => Combine::Anti,
        };
        self.choice(Op::Join {
            table: saved.table,
            columns,
            results,
            combine,
        });
    }
}
