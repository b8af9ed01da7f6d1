//! A line of steps, its cuts, and the steps that work on one row.
//!
//! When the first step of a line has no more rows, it goes to the label `exhausted`. A step that
//! holds rows back takes that label for itself, since it must then let them go on, and gives the
//! line a new one. The last leads out of the line.

use std::collections::BTreeSet;
use std::mem;

use super::assembler::empty_reset;
use super::tables::{Partition, Saved};
use super::{APPLIED, Emitter};
use crate::compile::adapt::Use;
use crate::compile::core_form::int;
use crate::compile::plan::{Demand, NotApplied, Step, StepKind};
use crate::datum::{Comparison, Datum, Function};
use crate::engine::instruction::{Expr as Code, Label, Op, Register, Word};
use crate::ir::{Expr, Node, Read, Var};

/// A range has a first value, a last one and a step.
const RANGE_BOUNDS: usize = 3;

/// A line of steps that is being emitted.
#[derive(Default)]
pub(super) struct LineState {
    /// Where its steps so far go when they have no more rows.
    pub(super) exhausted: Label,
    /// Where that leads in the end.
    exit: Label,
    /// The position of its `Reset`.
    pub(super) reset: usize,
    /// The variables that differ from row to row, and so must be saved with a row.
    pub(super) varying: BTreeSet<Var>,
    /// It is given if the line runs for many outer rows at once.
    pub(super) partition: Option<Partition>,
    /// That of the step which is being emitted.
    pub(super) demand: Demand,
    /// The step before this one was a creation, so nothing jumps to the place between them.
    pub(super) follows_creation: bool,
}

impl Emitter<'_> {
    /// Emits steps, and then `end`, which each row reaches. With no more rows, the line goes to
    /// `exit`. Afterwards, failing asks the line for its next row.
    pub(super) fn line(&mut self, steps: &[Step], exit: Label, end: impl FnOnce(&mut Self)) {
        let outer = mem::take(&mut self.line);
        self.begin_line(exit);
        self.rest_of_line(steps, end);
        self.line = outer;
    }

    /// The same, for a line that runs for all the saved rows at once.
    pub(super) fn line_for_rows(
        &mut self,
        rows: &Saved,
        steps: &[Step],
        exit: Label,
        end: impl FnOnce(&mut Self),
    ) {
        let outer = mem::take(&mut self.line);
        self.begin_line(exit);
        let partition = Partition {
            row: self.registers.word(),
            outer_rows: rows.clone(),
        };
        let columns = self.outer_columns(rows);
        self.code.choice(Op::Load {
            table: rows.table,
            columns,
            row: Some(partition.row),
        });
        self.line.partition = Some(partition);
        self.rest_of_line(steps, end);
        self.line = outer;
    }

    fn begin_line(&mut self, exit: Label) {
        self.line.exhausted = self.code.label();
        self.line.exit = exit;
        self.line.reset = self.code.next_position();
        self.code.fail = self.line.exhausted;
        self.code.emit(empty_reset());
    }

    fn rest_of_line(&mut self, steps: &[Step], end: impl FnOnce(&mut Self)) {
        let outer_reject = self.exits.reject;
        for step in steps {
            self.line.demand = step.demand;
            step.each_use(&mut |var| self.registers.remove_use(var));
            self.measured_step(step);
            self.line.follows_creation = matches!(step.kind, StepKind::Create(_));
        }
        end(self);
        self.code.alias(self.line.exhausted, self.line.exit);
        self.exits.reject = outer_reject;
    }

    fn measured_step(&mut self, step: &Step) {
        let outer_gauge = mem::replace(&mut self.code.gauge, step.gauge.clone());
        // No row gets past a `Yield`, so its rows are counted before it.
        if let StepKind::Yield(_) = step.kind {
            self.count_row();
            self.step(&step.kind);
        } else {
            self.step(&step.kind);
            self.count_row();
        }
        self.code.gauge = outer_gauge;
    }

    fn count_row(&mut self) {
        if let Some(gauge) = self.code.gauge.clone() {
            self.code.emit(Op::CountRow(gauge));
        }
    }

    fn step(&mut self, kind: &StepKind) {
        match kind {
            StepKind::Scan { var, types } => self.scan(*var, types),
            StepKind::Lookup {
                var,
                types,
                key,
                value,
            } => self.lookup(*var, types, key, value),
            StepKind::Seek {
                var,
                types,
                attribute,
                bounds,
            } => self.seek(*var, types, attribute, bounds),
            StepKind::Probe {
                var,
                types,
                subject,
                value,
            } => self.probe(*var, types, subject, value),
            StepKind::Expand(spoke) => self.expand(spoke),
            StepKind::Between { link, types } => self.between(link, types),
            StepKind::Ends { link, types, binds } => self.ends(link, types, binds),
            StepKind::CountLeaf(var, leaf) => self.count_leaf(*var, leaf),
            StepKind::CountAll(var, types) => self.count_all(*var, types),
            StepKind::Repeat(repeat) => self.repeat(repeat),
            StepKind::Frontier { path, node } => self.frontier(*path, *node),
            StepKind::Extend { path, node, kept } => self.extend(*path, *node, kept),
            StepKind::Solve(goal) => self.solve(goal),

            StepKind::Block(block) => self.block(block),
            StepKind::SideBySide(blocks) => self.side_by_side(blocks),
            StepKind::Union(blocks) => self.union(blocks),
            StepKind::Applied { applied, otherwise } => self.test_applied(*applied, *otherwise),
            StepKind::Announce => self.code.emit(Op::Announce),

            StepKind::Filter(condition) => self.filter(condition),
            StepKind::Let(var, value) => self.let_variable(*var, value),
            StepKind::Update(var, value) => self.update(*var, value),
            StepKind::Unwind(var, list) => self.unwind(*var, list),
            StepKind::Nested(nested) => self.nested(nested),
            StepKind::Call(call) => self.call_for_rows(call),
            StepKind::Assert {
                condition,
                message,
                is_authored,
            } => {
                let quotes = if *is_authored {
                    self.quoted_attributes(message)
                } else {
                    None
                };
                let condition = self.expr(condition);
                let message = self.expr(message);
                self.code.emit(Op::Assert {
                    condition,
                    message,
                    quotes,
                });
            }
            StepKind::Require {
                found,
                given,
                complaint,
            } => self.require(found, given, complaint),

            StepKind::Aggregate(keys, aggregations) => self.aggregate(keys, aggregations),
            StepKind::Distinct(vars) => self.distinct(vars),
            StepKind::Sort { keys, wanted } => self.sort(keys, wanted.as_ref()),
            StepKind::Slice { skip, limit } => self.slice(skip, limit),
            StepKind::Cut => self.cut(),
            StepKind::Barrier => self.barrier(None),
            StepKind::TakeMatch { undoes } => {
                let mark = undoes.then(|| self.set_mark());
                self.take_match(mark);
            }

            StepKind::Create(creation) => self.create(creation),
            StepKind::Set(assignments) => self.set(assignments),
            StepKind::Reshape(reshape) => self.reshape(reshape),
            StepKind::Delete {
                detach,
                targets,
                place,
                is_single,
            } => {
                let targets = self.exprs(targets);
                self.code.emit(Op::AddToDelete(targets));
                let delete = Op::Delete {
                    detach: *detach,
                    reject: self.exits.reject,
                    place: place.clone(),
                };
                if *is_single {
                    self.code.emit(delete)
                } else {
                    self.barrier(Some(delete))
                }
            }

            StepKind::Input { number, parameters } => {
                let origin = self.bind(*number);
                let out = self.bind_all(parameters);
                self.code.choice(Op::Input { origin, out });
            }
            StepKind::Yield(values) => {
                let values = self.exprs(values);
                self.code.emit(Op::Yield(values));
            }
        }
    }

    fn cut(&mut self) {
        if self.line.partition.is_some() {
            // Each outer row has a first row of its own.
            return self.slice(&int(0), &int(1));
        }
        // Nothing before the cut runs again, so its registers keep their values.
        self.code.fail = self.line.exhausted;
        self.line.varying.clear();
    }

    /// Marks the point to which writes can be taken back.
    pub(super) fn set_mark(&mut self) -> Word {
        let mark = self.registers.word();
        self.code.emit(Op::Mark(mark));
        mark
    }

    /// Ends the search of a rule. Its rewrite is like a line of its own, and when that is
    /// exhausted, the rule has applied. There is a `mark` if passing over the match takes writes
    /// back.
    fn take_match(&mut self, mark: Option<Word>) {
        let next_match = self.code.fail;
        let no_more_matches = self.line.exhausted;
        self.code.alias(no_more_matches, self.line.exit);

        let reject = self.code.aside(mark.map(Op::Undo), next_match);
        let after_rewrite = if self.adapted.variant.usage == Use::Resumable {
            // The rule is only asked for more if its caller has failed.
            reject
        } else {
            let mut done = Vec::from_iter(mark.map(|mark| Op::Release(mark, 0)));
            done.push(Op::SetWord(APPLIED, 1));
            self.code.aside(done, no_more_matches)
        };
        self.exits.reject = Some(reject);
        self.exits.give_up = Some(self.code.aside(mark.map(Op::Undo), no_more_matches));
        self.line.varying.clear();
        self.begin_line(after_rewrite);
    }

    fn test_applied(&mut self, applied: Var, otherwise: NotApplied) {
        let next_row = self.code.fail;
        // Outside a rule there is no match to reject.
        let exit = match otherwise {
            NotApplied::DropRow => None,
            NotApplied::RejectMatch => self.exits.reject,
            NotApplied::GiveUp => self.exits.give_up,
        };
        let applied = self.variable(applied);
        self.code.fail = exit.unwrap_or(next_row);
        self.code.emit(Op::Test(applied));
        self.code.fail = next_row;
    }

    /// Tests on elements have instructions of their own.
    fn filter(&mut self, condition: &Expr) {
        let word = |position: usize| match self
            .registers
            .bound(condition.args.get(position)?.as_var()?)?
        {
            Register::Word(word) => Some(word),
            Register::Value(_) => None,
        };
        let op = match (&condition.node, word(0), word(1)) {
            (Node::Compare(Comparison::Equal), Some(a), Some(b)) => Op::Same(a, b),
            (Node::Compare(Comparison::Unequal), Some(a), Some(b)) => Op::Differ(a, b),
            (Node::Read(Read::HasType(wanted)), Some(element), _) => {
                Op::IsAmong(element, self.kinds_with_type(&condition.args[0], wanted))
            }
            _ => Op::Test(self.expr(condition)),
        };
        self.code.emit(op);
    }

    fn let_variable(&mut self, var: Var, value: &Expr) {
        if let Some(source) = value.as_var()
            && let Some(register) = self.registers.shared(var, source)
        {
            return self.bind_to(var, register);
        }
        let value = self.expr(value);
        let register = self.bind(var);
        self.code.emit(Op::Assign(register, value));
    }

    pub(super) fn update(&mut self, var: Var, value: &Expr) {
        let value = self.expr(value);
        let register = self.registers.of(var);
        self.code.emit(Op::Assign(register, value));
    }

    /// A range is counted through, and never made as a list.
    fn unwind(&mut self, var: Var, list: &Expr) {
        let op = if let Node::Call(Function::Range, _) = list.node {
            let mut bounds = self.exprs(&list.args).into_vec();
            if bounds.len() < RANGE_BOUNDS {
                bounds.push(Code::Const(Datum::Int(1)));
            }
            Op::Range {
                bounds: bounds.into(),
                held: self.registers.values(RANGE_BOUNDS),
                out: self.bind(var),
            }
        } else {
            Op::Unwind {
                list: self.expr(list),
                held: self.registers.values(1),
                out: self.bind(var),
                cursor: self.registers.word(),
            }
        };
        self.code.choice(op);
    }

    fn require(&mut self, found: &Expr, given: &Expr, complaint: &str) {
        let op = Op::Require {
            found: self.expr(found),
            given: self.expr(given),
            what: complaint.into(),
        };
        self.code.emit(op);
    }
}
