//! The control flow of programs.
//!
//! A flow that fails has left no effects. If a [`Retry`] is possible, it may be asked for another
//! success, and then first takes its last one back. If not, it keeps no trail for that.

use super::nested::Retry;
use super::{APPLIED, Emitter};
use crate::compile::adapt::Use;
use crate::compile::plan::{Step, StepKind};
use crate::datum::Datum;
use crate::engine::instruction::{Expr as Code, Instruction, Label, Op, Register, Word};
use crate::ir::{self, Call, Expr, Matches, Var};

type Flow = ir::Flow<Step>;

/// What lets the effects of a flow be taken back after it has succeeded.
#[derive(Default)]
struct Savepoint {
    mark: Option<Word>,
    backups: Vec<Backup>,
}

/// A variable that a flow assigns, and a copy of its value before.
struct Backup {
    variable: Register,
    copy: Register,
}

impl Savepoint {
    fn restore(&self) -> Vec<Op> {
        let mut ops = Vec::new();
        for backup in &self.backups {
            ops.push(Op::Assign(backup.variable, Code::Register(backup.copy)));
        }
        ops.extend(self.mark.map(Op::Undo));
        ops
    }
}

impl Emitter<'_> {
    pub(super) fn program(&mut self, flow: &Flow) {
        // A variable that any later step uses must be saved by the tables of the step that binds
        // it. So all uses are counted once beforehand, and those counts never go down.
        let mut columns = 0;
        flow.visit(&mut |part| {
            self.count_lasting_uses(part);
            if let Flow::Return(vars) = part {
                columns = vars.len();
            }
        });

        // A program takes whichever match a routine finds first.
        self.line.demand.may_resume = true;
        let retry = Retry::Never.or_if(self.adapted.variant.usage == Use::Resumable);
        self.flow(flow, retry);
        self.succeed((0..columns).map(|_| Code::Const(Datum::Null)).collect());
    }

    fn count_lasting_uses(&mut self, flow: &Flow) {
        let used = match flow {
            Flow::Do(steps) | Flow::For(steps, _) => return self.registers.count_uses(steps),
            Flow::Call(call) => call.args.iter().filter_map(Expr::as_var).collect(),
            Flow::Assign(target, source) => {
                self.registers.note_mutable(*target);
                vec![*target, *source]
            }
            Flow::Return(vars) => vars.clone(),
            _ => return,
        };
        for var in used {
            self.registers.add_use(var);
        }
    }

    /// The program has applied, with these results.
    fn succeed(&mut self, values: Box<[Code]>) {
        let before = self.code.fail;
        self.code.emit(Op::SetWord(APPLIED, 1));
        self.code.fail = match self.adapted.variant.usage {
            Use::Resumable => self.exits.return_retry.unwrap_or(before),
            Use::Rows | Use::Once => self.code.aside([Op::Finish(APPLIED)], before),
        };
        self.code.emit(Op::Yield(values));
        self.code.fail = before;
    }

    fn flow(&mut self, flow: &Flow, retry: Retry) {
        match flow {
            Flow::Do(steps) => {
                let before = self.code.fail;
                self.line_of_program(steps, before);
                // Only its first row is wanted.
                self.code.fail = before;
            }
            Flow::Call(call) => self.call_in_program(flow, call, retry),
            Flow::Assign(target, source) => self.assign(flow, *target, *source, retry),
            Flow::Sequence(parts) => self.sequence(parts, retry),
            Flow::Choose(parts) => {
                self.choose(parts.len(), retry, |emitter, position| {
                    emitter.flow(&parts[position], retry)
                });
            }
            Flow::AnyOrder(parts) => self.any_order(parts, retry),
            Flow::Once(part) => {
                self.once(part, retry);
            }
            Flow::Not(part) => self.not(part),
            Flow::If(parts) => self.branch(parts, retry),
            Flow::While(parts) => {
                let [condition, body] = &**parts;
                self.looped(flow, body, retry, |emitter, done| {
                    emitter.while_rounds(condition, body, done)
                });
            }
            Flow::For(rows, body) => {
                self.looped(flow, body, retry, |emitter, done| {
                    emitter.for_rounds(rows, body, done)
                });
            }
            Flow::Fail => self.code.backtrack(),
            Flow::Return(vars) => {
                let values = vars.iter().map(|&var| self.variable(var)).collect();
                self.succeed(values);
            }
        }
    }

    /// Its uses are counted each time, since a part of `any order` is emitted more than once.
    fn line_of_program(&mut self, steps: &[Step], exit: Label) {
        self.registers.count_uses(steps);
        self.line(steps, exit, |_| {});
    }

    fn call_in_program(&mut self, flow: &Flow, call: &Call, retry: Retry) {
        // Applying a rule to all matches is one success, which can only be taken back as a whole.
        let is_for_all = call.matches == Matches::All;
        if is_for_all && call.writes {
            self.first_success(flow, retry, |emitter| emitter.call(call, Use::Once));
        } else if retry == Retry::Possible && !is_for_all {
            self.call(call, Use::Resumable);
        } else {
            self.call(call, Use::Once);
        }
    }

    fn assign(&mut self, flow: &Flow, target: Var, source: Var, retry: Retry) {
        let savepoint = self.savepoint(flow, retry);
        let target = self.registers.of(target);
        let source = self.variable(source);
        self.code.emit(Op::Assign(target, source));
        self.code.on_failure(savepoint.restore());
    }

    fn sequence(&mut self, parts: &[Flow], retry: Retry) {
        // The value goes straight into the variable.
        if let [Flow::Do(steps), Flow::Assign(target, source)] = parts
            && let [only] = &steps[..]
            && let StepKind::Let(computed, value) = &only.kind
            && computed == source
            && retry == Retry::Never
            && !self.code.is_measured()
        {
            return self.update(*target, value);
        }

        let last_failing = parts.iter().rposition(can_fail).unwrap_or(0);
        for (position, part) in parts.iter().enumerate() {
            self.flow(part, retry.or_if(position < last_failing));
        }
    }

    /// A choice for each turn, among the parts that have not had theirs.
    fn any_order(&mut self, parts: &[Flow], retry: Retry) {
        let flags = self.registers.words(parts.len());
        for position in 0..parts.len() {
            self.code.emit(Op::SetWord(flags + position, 1));
        }
        for turn in 1..=parts.len() {
            let retry = retry.or_if(turn < parts.len());
            self.choose(parts.len(), retry, |emitter, position| {
                let is_waiting = flags + position;
                emitter.code.emit(Op::TestWord(is_waiting));
                emitter.code.emit(Op::SetWord(is_waiting, 0));
                emitter.code.on_failure([Op::SetWord(is_waiting, 1)]);
                emitter.flow(&parts[position], retry);
            });
        }
    }

    fn not(&mut self, part: &Flow) {
        let before = self.code.fail;
        let go_on = self.code.label();
        self.code.fail = go_on;
        let savepoint = self.once(part, Retry::Possible);
        let refuse = self.code.aside(savepoint.restore(), before);
        self.code.jump(refuse);
        self.code.place(go_on);
        self.code.fail = before;
    }

    fn branch(&mut self, [condition, then, otherwise]: &[Flow; 3], retry: Retry) {
        let before = self.code.fail;
        let other_branch = self.code.label();
        let junction = self.junction(retry);

        self.code.fail = other_branch;
        let savepoint = self.once(condition, retry.or_if(can_fail(then)));
        // Once the condition has held, the other branch is never taken.
        self.code.fail = self.code.aside(savepoint.restore(), before);
        self.flow(then, retry);
        self.arrive(&junction);

        self.code.place(other_branch);
        self.code.fail = before;
        self.flow(otherwise, retry);
        self.arrive(&junction);
        self.leave(junction);
    }

    /// If a round fails, or something after the loop does, all rounds are taken back. `rounds` is
    /// given the label at which the loop ends.
    fn looped(
        &mut self,
        flow: &Flow,
        body: &Flow,
        retry: Retry,
        rounds: impl FnOnce(&mut Self, Label),
    ) {
        let before = self.code.fail;
        self.first_success(flow, retry.or_if(can_fail(body)), |emitter| {
            let done = emitter.code.label();
            rounds(emitter, done);
            emitter.code.place(done);
        });
        if retry == Retry::Never {
            self.code.fail = before;
        }
    }

    fn while_rounds(&mut self, condition: &Flow, body: &Flow, done: Label) {
        let loop_fails = self.code.fail;
        let again = self.code.label();
        self.code.place(again);
        self.code.fail = done;
        self.once(condition, Retry::Never);
        self.code.fail = loop_fails;
        self.once(body, Retry::Never);
        self.code.jump(again);
    }

    fn for_rounds(&mut self, rows: &[Step], body: &Flow, done: Label) {
        let loop_fails = self.code.fail;
        self.line_of_program(rows, done);
        let next_row = self.code.fail;
        self.code.fail = loop_fails;
        self.once(body, Retry::Never);
        self.code.jump(next_row);
    }

    fn once(&mut self, flow: &Flow, retry: Retry) -> Savepoint {
        self.first_success(flow, retry, |emitter| emitter.flow(flow, Retry::Never))
    }

    /// Keeps the first success of what `body` emits for `flow`. A retry takes that success back,
    /// and fails.
    ///
    /// The choices inside are given up, so the marks that they have set must be released.
    fn first_success(
        &mut self,
        flow: &Flow,
        retry: Retry,
        body: impl FnOnce(&mut Self),
    ) -> Savepoint {
        let savepoint = self.savepoint(flow, retry);
        // A call that is never retried releases its own marks.
        let may_leave_marks = flow.writes() && !is_one_call(flow);
        let marks_before = may_leave_marks.then(|| self.registers.word());
        let start = self.code.next_position();
        if let Some(marks_before) = marks_before
            && savepoint.mark.is_none()
        {
            self.code.emit(Op::CountMarks(marks_before));
        }

        self.code.on_failure(savepoint.restore());
        let undo = self.code.fail;
        let outer_retry = self.exits.return_retry;
        self.exits.return_retry = outer_retry.or(Some(undo));
        body(self);
        self.exits.return_retry = outer_retry;

        if let Some(marks_before) = marks_before {
            let leaves_marks = self.code.instructions[start..].iter().any(leaves_mark);
            match savepoint.mark {
                // The savepoint's own mark stays.
                Some(mark) if leaves_marks => self.code.emit(Op::Release(mark, 1)),
                Some(_) => {}
                None if leaves_marks => self.code.emit(Op::Release(marks_before, 0)),
                None => self.code.cancel(start),
            }
        }
        self.code.fail = undo;
        savepoint
    }

    /// Prepares for taking back the effects of a flow, unless that cannot be asked for, or all is
    /// dropped anyway if it is.
    fn savepoint(&mut self, flow: &Flow, retry: Retry) -> Savepoint {
        let mut savepoint = Savepoint::default();
        if retry == Retry::Never || Some(self.code.fail) == self.exits.final_failure {
            return savepoint;
        }
        flow.visit(&mut |part| {
            if let Flow::Assign(target, _) = *part
                && let Some(variable) = self.registers.bound(target)
            {
                let copy = self.registers.fresh(target);
                self.code.emit(Op::Assign(copy, Code::Register(variable)));
                savepoint.backups.push(Backup { variable, copy });
            }
        });
        if flow.writes() {
            savepoint.mark = Some(self.set_mark());
        }
        savepoint
    }
}

fn can_fail(flow: &Flow) -> bool {
    flow.can_fail(&Step::can_drop_rows)
}

/// Whether the flow is a call, perhaps after the step that computes its arguments.
fn is_one_call(flow: &Flow) -> bool {
    match flow {
        Flow::Call(_) => true,
        Flow::Sequence(parts) => match &parts[..] {
            [only] => is_one_call(only),
            [Flow::Do(_), Flow::Call(_)] => true,
            _ => false,
        },
        _ => false,
    }
}

fn leaves_mark(instruction: &Instruction) -> bool {
    match &instruction.op {
        Op::Mark(_) => true,
        Op::Call(call) => call.marks.is_none(),
        _ => false,
    }
}
