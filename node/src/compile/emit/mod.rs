//! Steps to instructions: registers, labels, and what each table must save.

mod buffers;
mod expression;
mod flow;
mod line;
mod nested;
mod quoting;
mod repeat;
mod write;

use std::collections::BTreeSet;

use pleach_planner::Strategy;

pub(crate) use expression::shape;

use super::distribute::Distributor;
use std::sync::Arc;

use super::explain::Gauges;
use super::step::Plan;
use super::variant::Variant;
use crate::engine::instruction::{
    Batch, Columns, Gauge, Instruction, Label, Op, Procedure, Register, Word,
};
use crate::interrupt;
use crate::ir::{Body, Printer, Routine, Var, Variables, View};
use crate::store::Layout;

/// A place in the code that may not be known yet.
#[derive(Clone, Copy)]
enum Target {
    Unknown,
    At(Label),
    SameAs(Label),
}

/// A line of steps that is being emitted.
#[derive(Default)]
struct Line {
    /// Where its steps so far go when they have no more rows.
    exhausted: Label,
    /// Where that leads in the end.
    then: Label,
    /// The position of its `Reset`.
    reset: usize,
    /// The variables that differ from row to row, and so must be saved with a row.
    varying: BTreeSet<Var>,
    partition: Option<Partition>,
    /// Its rows may stop being wanted, so its blocks start with small batches.
    is_lazy: bool,
    /// The step before this one was a creation, so nothing jumps to the place between them.
    follows_creation: bool,
}

/// In a line that runs for many outer rows at once: the outer row's number, and where that row is
/// saved.
#[derive(Clone)]
struct Partition {
    row: Word,
    table: usize,
    saved: Vec<Var>,
    /// The saved rows start with the number of their own outer row.
    has_outer: bool,
}

/// Labels are numbers of `targets` until the code is linked.
struct Emitter<'a> {
    view: &'a View,
    routine: &'a Routine,
    routines: &'a [Routine],
    layout: &'a Layout,
    strategy: Strategy,
    variant: Variant,
    variables: Variables,
    names: Vec<String>,
    procedure: Procedure,
    targets: Vec<Target>,
    /// Short runs of instructions that stand apart from the rest: label, instructions, and where
    /// they lead.
    asides: Vec<(Label, Vec<Op>, Label)>,
    /// Where to go if the next instruction fails.
    fail: Label,
    registers: Vec<Option<Register>>,
    /// For each variable, its uses that have not been emitted yet.
    uses: Vec<u32>,
    /// The variables that are given new values.
    mutable: BTreeSet<Var>,
    line: Line,
    /// Where a rule goes to pass over its match.
    reject: Option<Label>,
    /// Where it goes if it is to try no further match either.
    give_up: Option<Label>,
    /// Inside a repetition: its walk, and where the rows are saved for which that runs.
    walk: Option<(usize, Option<Partition>)>,
    /// The label at which the routine fails for good, and nothing that it has done is kept.
    final_failure: Option<Label>,
    /// Searches may start where they last stopped.
    resumes_scans: bool,
    applied: Word,
    /// Where backtracking into a `return` goes, if that stands inside `once` or a loop.
    return_retry: Option<Label>,
    gauges: Gauges,
    /// That of the step which is being emitted.
    gauge: Option<Arc<Gauge>>,
}

pub(super) fn procedure(
    distributor: Distributor,
    routine: &Routine,
    plan: &Plan,
    variant: Variant,
    is_recursive: bool,
    gauges: Gauges,
) -> Procedure {
    let Distributor {
        compiler,
        variables,
        mut estimates,
        is_entry,
        ..
    } = distributor;
    estimates
        .guards
        .sort_by_key(|guard| (guard.parameter, guard.then.to_bits()));
    estimates
        .guards
        .dedup_by_key(|guard| (guard.parameter, guard.then.to_bits()));
    let mut emitter = Emitter {
        view: compiler.view,
        routine,
        routines: compiler.routines,
        give_up: None,
        walk: None,
        layout: &compiler.statistics.graph.layout,
        strategy: compiler.strategy,
        variant,
        names: Printer::names(&variables),
        procedure: Procedure {
            is_recursive,
            resumes: !matches!(routine.body, Body::Statement(_)),
            basis: estimates.basis.into_iter().collect(),
            guards: estimates.guards,
            always_applies: matches!(routine.body, Body::Statement(_)),
            words: 1,
            ..Procedure::default()
        },
        targets: Vec::new(),
        asides: Vec::new(),
        fail: 0,
        registers: vec![None; variables.0.len()],
        uses: vec![0; variables.0.len()],
        variables,
        mutable: BTreeSet::new(),
        line: Line::default(),
        reject: None,
        resumes_scans: !(routine.writes && matches!(routine.body, Body::Statement(_))),
        final_failure: None,
        applied: 0,
        return_retry: None,
        gauges,
        gauge: None,
    };
    emitter.procedure.parameters = routine
        .parameters
        .iter()
        .map(|parameter| emitter.bind(parameter.var))
        .collect();
    let finish = emitter.label();
    (emitter.fail, emitter.final_failure) = (finish, is_entry.then_some(finish));

    match plan {
        Plan::Steps(steps) => {
            emitter.count_uses(steps);
            emitter.line(steps, finish, None, |_| {});
        }
        Plan::Program(flow) => emitter.program(flow),
    }
    emitter.emit(Op::Jump);
    emitter.place(finish);
    emitter.emit(Op::Finish(emitter.applied));
    emitter.link()
}

impl Emitter<'_> {
    fn label(&mut self) -> Label {
        self.targets.push(Target::Unknown);
        self.targets.len() as Label - 1
    }

    /// Lets the label stand for the next instruction.
    fn place(&mut self, label: Label) {
        self.targets[label as usize] = Target::At(self.procedure.code.len() as Label * 2);
    }

    fn alias(&mut self, label: Label, other: Label) {
        self.targets[label as usize] = Target::SameAs(other);
    }

    fn emit(&mut self, op: Op) {
        interrupt::check();
        self.procedure.code.push(Instruction {
            op,
            next: 0,
            fail: self.fail,
        });
        if !self.gauges.is_empty() {
            self.procedure
                .gauges
                .resize(self.procedure.code.len(), self.gauge.clone());
        }
    }

    fn jump(&mut self, to: Label) {
        self.procedure.code.push(Instruction {
            op: Op::Jump,
            next: 0,
            fail: to,
        });
    }

    /// Emits an instruction that can succeed again, so that later failures come back to it.
    fn choice(&mut self, op: Op) {
        self.emit(op);
        self.fail = self.second_entrance();
    }

    /// A label for the second entrance of the last instruction.
    fn second_entrance(&mut self) -> Label {
        self.targets
            .push(Target::At(self.procedure.code.len() as Label * 2 - 1));
        self.targets.len() as Label - 1
    }

    /// A label for some instructions that then lead to `then`.
    fn aside(&mut self, ops: Vec<Op>, then: Label) -> Label {
        if ops.is_empty() {
            return then;
        }
        let label = self.label();
        self.asides.push((label, ops, then));
        label
    }

    fn words(&mut self, count: usize) -> Word {
        self.procedure.words += count;
        self.procedure.words - count
    }

    fn values(&mut self, count: usize) -> usize {
        self.procedure.values += count;
        self.procedure.values - count
    }

    fn fresh(&mut self, var: Var) -> Register {
        match self.variables[var].ty.elements() {
            Some(_) => Register::Word(self.words(1)),
            None => Register::Value(self.values(1)),
        }
    }

    /// Gives the variable a new register. No register is ever written by two steps, so none is
    /// overwritten while an earlier step still needs it.
    fn bind(&mut self, var: Var) -> Register {
        let register = self.fresh(var);
        self.bind_to(var, register);
        register
    }

    fn bind_to(&mut self, var: Var, register: Register) {
        self.registers[var.0] = Some(register);
        self.line.varying.insert(var);
    }

    fn bind_word(&mut self, var: Var) -> Word {
        let word = self.words(1);
        self.bind_to(var, Register::Word(word));
        word
    }

    /// A variable that no step binds is null: its step was found to match nothing.
    fn register(&mut self, var: Var) -> Register {
        self.registers[var.0].unwrap_or_else(|| self.fresh(var))
    }

    fn word(&mut self, var: Var) -> Word {
        match self.register(var) {
            Register::Word(word) => word,
            other => {
                let word = self.words(1);
                self.emit(Op::Assign(
                    Register::Word(word),
                    crate::engine::instruction::Expr::Register(other),
                ));
                word
            }
        }
    }

    fn columns(&mut self, vars: &[Var], extra: Option<Word>) -> Columns {
        let mut columns = Columns {
            words: extra.into_iter().collect(),
            values: Vec::new(),
        };
        for &var in vars {
            match self.register(var) {
                Register::Word(word) => columns.words.push(word),
                Register::Value(value) => columns.values.push(value),
            }
        }
        columns
    }

    fn table(&mut self, batch: Batch) -> usize {
        let table = self.procedure.tables;
        self.procedure.tables += 1;
        if let Op::Reset { tables, .. } = &mut self.procedure.code[self.line.reset].op {
            tables.push((table, batch));
        }
        table
    }

    fn groups(&mut self) -> usize {
        let number = self.procedure.groups;
        self.procedure.groups += 1;
        if let Op::Reset { groups, .. } = &mut self.procedure.code[self.line.reset].op {
            groups.push(number);
        }
        number
    }

    /// Resolves the labels, and drops the instructions that do nothing.
    fn link(mut self) -> Procedure {
        for (label, ops, then) in std::mem::take(&mut self.asides) {
            self.place(label);
            ops.into_iter().for_each(|op| self.emit(op));
            self.jump(then);
        }
        let code = std::mem::take(&mut self.procedure.code);
        let is_idle = |op: &Op| matches!(op, Op::Reset { tables, groups } if tables.is_empty() && groups.is_empty());
        let kept = code.iter().scan(0, |count, it| {
            Some(std::mem::replace(
                count,
                *count + u32::from(!is_idle(&it.op)),
            ))
        });
        let positions: Vec<u32> = kept.collect();
        let mut idle = code.iter().map(|it| is_idle(&it.op));
        self.procedure.gauges.retain(|_| idle.next() == Some(false));
        let jumps: Vec<Option<Label>> = code
            .iter()
            .map(|it| matches!(it.op, Op::Jump).then_some(it.fail))
            .collect();
        let resolve = |label: &mut Label| {
            // A loop that does nothing is a cycle of jumps, which only its fuel ends.
            for hops in 0.. {
                match self.targets[*label as usize] {
                    Target::SameAs(other) => *label = other,
                    Target::At(at)
                        if hops < 32
                            && let Some(further) = jumps[at as usize / 2] =>
                    {
                        *label = further
                    }
                    Target::At(at) => return *label = positions[at as usize / 2] * 2 + at % 2,
                    Target::Unknown => {
                        unreachable!("every label is placed or aliased before linking")
                    }
                }
            }
        };
        for mut instruction in code
            .into_iter()
            .filter(|instruction| !is_idle(&instruction.op))
        {
            resolve(&mut instruction.fail);
            match &mut instruction.op {
                Op::SetLabel(_, label)
                | Op::Save { done: label, .. }
                | Op::Delete {
                    reject: Some(label),
                    ..
                } => resolve(label),
                Op::Slice(slice) => resolve(&mut slice.stop),
                Op::Call(call) => call.reject.iter_mut().for_each(resolve),
                _ => {}
            }
            self.procedure.code.push(instruction);
        }
        shorten(&mut self.procedure.code);
        self.procedure
    }
}

/// Lets each success lead past a jump, and past a test of what a scan has just made sure of.
fn shorten(code: &mut [Instruction]) {
    for at in (0..code.len()).rev() {
        code[at].next = match (&code[at].op, code.get(at + 1)) {
            (
                _,
                Some(Instruction {
                    op: Op::Jump, fail, ..
                }),
            ) => *fail,
            (
                Op::Scan { kinds, out, .. },
                Some(Instruction {
                    op: Op::HasKind(tested, wanted),
                    next,
                    ..
                }),
            ) if out == tested && kinds.iter().all(|&kind| wanted.contains(kind)) => *next,
            _ => 2 * (at as Label + 1),
        };
    }
}
