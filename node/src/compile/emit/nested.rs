//! Nested statements, and choices among alternatives.
//!
//! A nested statement runs in line, for one outer row at a time, or it is batched. Then the outer
//! rows wait in a table, each branch runs once for all of them, and its rows are joined with
//! theirs.

use super::Emitter;
use crate::compile::plan::Nested;
use crate::datum::Datum;
use crate::engine::instruction::{Combine, Expr as Code, Label, Op, Register, Word};
use crate::ir::Join;

/// Whether code that has succeeded may be asked for another success.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Retry {
    Possible,
    Never,
}

impl Retry {
    /// It is also possible if the condition holds.
    pub(super) fn or_if(self, condition: bool) -> Self {
        if condition { Retry::Possible } else { self }
    }
}

/// Where the alternatives of a choice come together again.
pub(super) struct Junction {
    /// Holds the label at which the alternative that succeeded is asked for more.
    gate: Option<Word>,
    joined: Label,
    /// Where a failure went before the choice.
    before: Label,
}

impl Emitter<'_> {
    pub(super) fn junction(&mut self, retry: Retry) -> Junction {
        Junction {
            gate: (retry == Retry::Possible).then(|| self.registers.word()),
            joined: self.code.label(),
            before: self.code.fail,
        }
    }

    /// Ends an alternative.
    pub(super) fn arrive(&mut self, junction: &Junction) {
        if let Some(gate) = junction.gate {
            self.code.emit(Op::SetLabel(gate, self.code.fail));
        }
        self.code.jump(junction.joined);
    }

    /// Goes on after all alternatives.
    pub(super) fn leave(&mut self, junction: Junction) {
        self.code.place(junction.joined);
        self.code.fail = self
            .code
            .aside(junction.gate.map(Op::JumpVia), junction.before);
    }

    /// Tries so many alternatives in turn. `alternative` emits the one at a position.
    pub(super) fn choose(
        &mut self,
        count: usize,
        retry: Retry,
        mut alternative: impl FnMut(&mut Self, usize),
    ) {
        let junction = self.junction(retry);
        for position in 0..count {
            let next = self.code.label();
            self.code.fail = next;
            alternative(self, position);
            self.arrive(&junction);
            self.code.place(next);
        }
        self.code.jump(junction.before);
        self.leave(junction);
    }

    pub(super) fn nested(&mut self, nested: &Nested) {
        if nested.is_batched {
            self.batched(nested)
        } else {
            self.in_line(nested)
        }
    }

    /// The values that a branch gives to the outputs.
    fn outputs(&mut self, nested: &Nested) -> Vec<Code> {
        let mut values = Vec::new();
        for &var in &nested.outputs {
            self.registers.remove_use(var);
            values.push(self.variable(var));
        }
        values
    }

    fn in_line(&mut self, nested: &Nested) {
        let kind = nested.kind;
        let outer_bindings = self.registers.bindings.clone();
        let next_outer_row = self.code.fail;
        let results: Vec<Register> = nested
            .outputs
            .iter()
            .map(|&var| self.registers.fresh(var))
            .collect();
        // These two kinds do something else if there has been no row.
        let mut found = None;
        if let Join::Optional | Join::Otherwise = kind {
            let flag = self.registers.word();
            self.code.emit(Op::SetWord(flag, 0));
            found = Some(flag);
        }
        let junction = self.junction(match kind {
            Join::Inner | Join::Optional | Join::Otherwise => Retry::Possible,
            Join::Unit | Join::Semi | Join::Anti => Retry::Never,
        });

        for (position, branch) in nested.branches.iter().enumerate() {
            let is_fallback = matches!(kind, Join::Otherwise) && position > 0;
            if is_fallback && let Some(found) = found {
                self.stop_if_found(found, next_outer_row);
            }
            let next_branch = self.code.label();
            self.line(branch, next_branch, |emitter| {
                emitter.end_branch(nested, &results, found, &junction);
            });
            self.code.place(next_branch);
            self.registers.bindings.clone_from(&outer_bindings);
        }

        // Here all branches are exhausted.
        self.code.fail = next_outer_row;
        match (kind, found) {
            (Join::Optional, Some(found)) => {
                self.stop_if_found(found, next_outer_row);
                for &register in &results {
                    self.code
                        .emit(Op::Assign(register, Code::Const(Datum::Null)));
                }
                self.arrive(&junction);
            }
            (Join::Unit | Join::Anti, _) => {}
            _ => self.code.jump(next_outer_row),
        }
        self.leave(junction);
        for (&var, register) in nested.outputs.iter().zip(results) {
            self.bind_to(var, register);
        }
    }

    /// What is done for each row of a branch that runs in line.
    fn end_branch(
        &mut self,
        nested: &Nested,
        results: &[Register],
        found: Option<Word>,
        junction: &Junction,
    ) {
        for (&register, value) in results.iter().zip(self.outputs(nested)) {
            self.code.emit(Op::Assign(register, value));
        }
        if let Some(found) = found {
            self.code.emit(Op::SetWord(found, 1));
        }
        match nested.kind {
            Join::Unit => self.code.backtrack(),
            Join::Anti => self.code.jump(junction.before),
            _ => self.arrive(junction),
        }
    }

    fn stop_if_found(&mut self, found: Word, next_outer_row: Label) {
        let go_on = self.code.label();
        self.code.fail = go_on;
        self.code.emit(Op::TestWord(found));
        self.code.jump(next_outer_row);
        self.code.place(go_on);
        self.code.fail = next_outer_row;
    }

    fn batched(&mut self, nested: &Nested) {
        let saved = self.save_rows(self.batch());
        let refill = self.code.fail;
        let outer_bindings = self.registers.bindings.clone();
        for branch in &nested.branches {
            let next_branch = self.code.label();
            self.line_for_rows(&saved, branch, next_branch, |emitter| {
                let keep = Op::Keep {
                    table: saved.table,
                    row: emitter
                        .outer_row()
                        .expect("a line for saved rows has a partition"),
                    values: emitter.outputs(nested).into(),
                };
                emitter.code.emit(keep);
            });
            self.code.place(next_branch);
            self.registers.bindings.clone_from(&outer_bindings);
        }

        self.code.fail = refill;
        let combine = match nested.kind {
            Join::Inner | Join::Otherwise => Combine::Inner,
            Join::Optional => Combine::Optional,
            Join::Unit => Combine::Once,
            Join::Semi => Combine::Semi,
            Join::Anti => Combine::Anti,
        };
        self.join(&saved, &nested.outputs, combine);
    }
}
