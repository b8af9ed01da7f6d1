//! The control flow of programs.
//!
//! A flow that fails has left no effects. One that is `resumable` may be asked for another success,
//! and then first takes its last one back; one that is not will never be asked, and keeps no trail
//! for that.

use super::Emitter;
use crate::compile::step::Step;
use crate::compile::variant::Use;
use crate::engine::instruction::{Expr, Instruction, Label, Op, Register, Word};
use crate::ir::{self, Matches, Var};

type Flow = ir::Flow<Step>;

fn can_fail(flow: &Flow) -> bool {
    flow.can_fail(&Step::can_drop_rows)
}

/// What lets the effects of a flow be taken back after it has succeeded.
struct Savepoint {
    mark: Option<Word>,
    /// Variables that it assigns, each with a copy of its value before.
    copies: Vec<(Register, Register)>,
}

impl Savepoint {
    fn restore(&self) -> Vec<Op> {
        let copies = self
            .copies
            .iter()
            .map(|&(variable, copy)| Op::Assign(variable, Expr::Register(copy)));
        copies.chain(self.mark.map(Op::Undo)).collect()
    }
}

impl Emitter<'_> {
    pub(super) fn program(&mut self, flow: &Flow) {
        // A variable that any later step uses must be saved by the tables of the step that binds
        // it.
        flow.visit(&mut |flow| match flow {
            Flow::Do(steps) | Flow::For(steps, _) => self.count_uses(steps),
            Flow::Call(call) => call
                .args
                .iter()
                .filter_map(ir::Expr::as_var)
                .for_each(|var| self.uses[var.0] += 1),
            Flow::Assign(target, source) => {
                self.mutable.insert(*target);
                [target, source]
                    .iter()
                    .for_each(|var| self.uses[var.0] += 1);
            }
            Flow::Return(vars) => vars.iter().for_each(|var| self.uses[var.0] += 1),
            _ => {}
        });
        let mut columns = 0;
        flow.visit(&mut |flow| {
            columns = if let Flow::Return(vars) = flow {
                vars.len()
            } else {
                columns
            }
        });
        self.flow(flow, self.variant.usage == Use::Resumable);
        self.finish(
            (0..columns)
                .map(|_| Expr::Const(Default::default()))
                .collect(),
        );
    }

    fn finish(&mut self, values: Box<[Expr]>) {
        let before = self.fail;
        self.emit(Op::SetWord(self.applied, 1));
        self.fail = match self.variant.usage {
            Use::Resumable => self.return_retry.unwrap_or(before),
            _ => self.aside(vec![Op::Finish(self.applied)], before),
        };
        self.emit(Op::Yield(values));
        self.fail = before;
    }

    fn flow(&mut self, flow: &Flow, resumable: bool) {
        match flow {
            Flow::Do(steps) => {
                let before = self.fail;
                self.count_uses(steps);
                self.line(steps, before, None, |_| {});
                self.fail = before;
            }
            Flow::Call(call) if call.matches == Matches::All && call.writes => {
                self.committed(flow, resumable, |it| it.call(call, Use::Once));
            }
            Flow::Call(call) => self.call(
                call,
                if resumable && call.matches != Matches::All {
                    Use::Resumable
                } else {
                    Use::Once
                },
            ),
            Flow::Assign(target, source) => {
                let restore = if resumable && Some(self.fail) != self.final_failure {
                    self.savepoint(flow).restore()
                } else {
                    Vec::new()
                };
                let (target, source) = (self.register(*target), self.register(*source));
                self.emit(Op::Assign(target, Expr::Register(source)));
                self.fail = self.aside(restore, self.fail);
            }
            // The value goes straight into the variable.
            Flow::Sequence(parts)
                if let [Flow::Do(steps), Flow::Assign(target, source)] = &parts[..]
                    && let [Step::Let(computed, value)] = &steps[..]
                    && computed == source
                    && !resumable
                    && self.gauges.is_empty() =>
            {
                let (value, target) = (self.expr(value), self.register(*target));
                self.emit(Op::Assign(target, value));
            }
            Flow::Sequence(parts) => {
                let last_failing = parts.iter().rposition(can_fail).unwrap_or(0);
                parts
                    .iter()
                    .enumerate()
                    .for_each(|(at, part)| self.flow(part, resumable || at < last_failing));
            }
            Flow::Choose(parts) => self.choose(parts.len(), resumable, |it, at| {
                it.flow(&parts[at], resumable)
            }),
            Flow::AnyOrder(parts) => self.any_order(parts, resumable),
            Flow::Once(part) => drop(self.committed(part, resumable, |it| it.flow(part, false))),
            Flow::Not(part) => {
                let (before, go_on) = (self.fail, self.label());
                self.fail = go_on;
                let savepoint = self.committed(part, true, |it| it.flow(part, false));
                let refuse = self.aside(savepoint.restore(), before);
                self.jump(refuse);
                self.place(go_on);
                self.fail = before;
            }
            Flow::If(parts) => self.branch(parts, resumable),
            Flow::While(parts) => self.looped(flow, &parts[1], resumable, |it, done| {
                let (again, fails) = (it.label(), it.fail);
                it.place(again);
                it.fail = done;
                it.committed(&parts[0], false, |it| it.flow(&parts[0], false));
                it.fail = fails;
                it.committed(&parts[1], false, |it| it.flow(&parts[1], false));
                it.jump(again);
            }),
            Flow::For(rows, body) => self.looped(flow, body, resumable, |it, done| {
                let fails = it.fail;
                it.count_uses(rows);
                let resumes = std::mem::take(&mut it.resumes_scans);
                it.line(rows, done, None, |_| {});
                it.resumes_scans = resumes;
                let next_row = std::mem::replace(&mut it.fail, fails);
                it.committed(body, false, |it| it.flow(body, false));
                it.jump(next_row);
            }),
            Flow::Fail => self.emit(Op::Jump),
            Flow::Return(vars) => {
                let values = vars
                    .iter()
                    .map(|&var| Expr::Register(self.register(var)))
                    .collect();
                self.finish(values);
            }
        }
    }

    fn savepoint(&mut self, flow: &Flow) -> Savepoint {
        let mut assigned: Vec<Var> = Vec::new();
        flow.visit(&mut |flow| {
            assigned.extend(if let Flow::Assign(target, _) = flow {
                Some(*target)
            } else {
                None
            })
        });
        let known = assigned
            .into_iter()
            .filter_map(|var| Some((var, self.registers[var.0]?)))
            .collect::<Vec<_>>();
        let copies: Vec<_> = known
            .into_iter()
            .map(|(var, register)| (register, self.fresh(var)))
            .collect();
        copies
            .iter()
            .for_each(|&(variable, copy)| self.emit(Op::Assign(copy, Expr::Register(variable))));
        let mark = flow.writes().then(|| self.words(1));
        mark.into_iter().for_each(|mark| self.emit(Op::Mark(mark)));
        Savepoint { mark, copies }
    }

    /// Keeps the first success of what `body` emits for `flow`. If `resumable`, a later failure
    /// takes it back.
    fn committed(
        &mut self,
        flow: &Flow,
        resumable: bool,
        body: impl FnOnce(&mut Self),
    ) -> Savepoint {
        let before = self.fail;
        let is_undone = resumable && Some(before) != self.final_failure;
        let savepoint = if is_undone {
            self.savepoint(flow)
        } else {
            Savepoint {
                mark: None,
                copies: Vec::new(),
            }
        };
        let leaves_marks = flow.writes() && !matches!(flow.only(), Flow::Call(_));
        let count = savepoint.mark.or(leaves_marks.then(|| self.words(1)));
        let start = self.procedure.code.len();
        count
            .filter(|_| savepoint.mark.is_none())
            .into_iter()
            .for_each(|count| self.emit(Op::CountMarks(count)));
        self.fail = self.aside(savepoint.restore(), before);
        let (undo, outer_retry) = (self.fail, self.return_retry);
        self.return_retry = outer_retry.or(Some(undo));
        body(self);
        self.return_retry = outer_retry;
        let above = u32::from(savepoint.mark.is_some());
        let marks = |it: &Instruction| {
            matches!(it.op, Op::Mark(_)) || matches!(&it.op, Op::Call(call) if call.marks.is_none())
        };
        match count.filter(|_| leaves_marks) {
            Some(count) if self.procedure.code[start..].iter().any(marks) => {
                self.emit(Op::Release(count, above))
            }
            // Linking drops it.
            Some(_) if savepoint.mark.is_none() => {
                self.procedure.code[start].op = Op::Reset {
                    tables: Vec::new(),
                    groups: Vec::new(),
                }
            }
            _ => {}
        }
        self.fail = undo;
        savepoint
    }

    /// If a round fails, or something after the loop does, all rounds are taken back.
    fn looped(
        &mut self,
        flow: &Flow,
        body: &Flow,
        resumable: bool,
        rounds: impl FnOnce(&mut Self, Label),
    ) {
        let before = self.fail;
        let takes_back = resumable || can_fail(body);
        self.committed(flow, takes_back, |it| {
            let done = it.label();
            rounds(it, done);
            it.place(done);
        });
        if !resumable {
            self.fail = before;
        }
    }

    fn branch(&mut self, [condition, then, otherwise]: &[Flow; 3], resumable: bool) {
        let (before, other) = (self.fail, self.label());
        let junction = self.junction(resumable);
        self.fail = other;
        let takes_back = resumable || can_fail(then);
        let savepoint = self.committed(condition, takes_back, |it| it.flow(condition, false));
        // Once the condition has held, the other branch is never taken.
        self.fail = self.aside(savepoint.restore(), before);
        self.flow(then, resumable);
        self.arrive(&junction);
        self.place(other);
        self.fail = before;
        self.flow(otherwise, resumable);
        self.arrive(&junction);
        self.join(junction);
    }

    pub(super) fn choose(
        &mut self,
        count: usize,
        resumable: bool,
        mut alternative: impl FnMut(&mut Self, usize),
    ) {
        let before = self.fail;
        let junction = self.junction(resumable);
        for at in 0..count {
            let next = self.label();
            self.fail = next;
            alternative(self, at);
            self.arrive(&junction);
            self.place(next);
        }
        self.jump(before);
        self.join(junction);
    }

    /// A choice for each turn, among the parts that have not had theirs.
    fn any_order(&mut self, parts: &[Flow], resumable: bool) {
        let waiting = self.words(parts.len());
        (0..parts.len()).for_each(|at| self.emit(Op::SetWord(waiting + at, 1)));
        for turn in 1..=parts.len() {
            let resumable = resumable || turn < parts.len();
            self.choose(parts.len(), resumable, |it, at| {
                it.emit(Op::TestWord(waiting + at));
                it.emit(Op::SetWord(waiting + at, 0));
                it.fail = it.aside(vec![Op::SetWord(waiting + at, 1)], it.fail);
                it.flow(&parts[at], resumable);
            });
        }
    }
}

impl Flow {
    /// The flow without the sequences and argument steps around it.
    fn only(&self) -> &Flow {
        let Flow::Sequence(parts) = self else {
            return self;
        };
        match &parts[..] {
            [only] => only.only(),
            [Flow::Do(_), call @ Flow::Call(_)] => call,
            _ => self,
        }
    }
}
