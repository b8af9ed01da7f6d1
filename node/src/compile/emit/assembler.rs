//! The instructions so far, and their labels.
//!
//! While code is emitted, a label is only a number, and may stand for a place that is not known
//! yet. Linking replaces it by twice the position of its instruction, plus one for a second
//! entrance.

use std::mem;
use std::sync::Arc;

use crate::compile::plan::Plan;
use crate::engine::instruction::{Gauge, Instruction, Label, Op, Procedure};
use crate::interrupt;

/// A loop that does nothing is a cycle of jumps, so only this many are followed.
const MOST_HOPS: usize = 32;

#[derive(Default)]
pub(super) struct Assembler {
    pub(super) instructions: Vec<Instruction>,
    /// Where to go if the next instruction fails.
    pub(super) fail: Label,
    /// That of the step which is being emitted.
    pub(super) gauge: Option<Arc<Gauge>>,
    /// By label.
    targets: Vec<Target>,
    asides: Vec<Aside>,
    /// If the plan is measured, the gauge of each instruction.
    gauges: Option<Vec<Option<Arc<Gauge>>>>,
}

#[derive(Clone, Copy)]
enum Target {
    Unknown,
    First(usize),
    /// The second entrance of the instruction at that position.
    Again(usize),
    SameAs(Label),
}

/// A short run of instructions that stands apart from the rest.
struct Aside {
    label: Label,
    ops: Vec<Op>,
    then: Label,
}

impl Assembler {
    pub(super) fn for_plan(plan: &Plan) -> Self {
        Self {
            gauges: plan.is_measured.then(Vec::new),
            ..Self::default()
        }
    }

    /// Steps whose time is measured must not share an instruction.
    pub(super) fn is_measured(&self) -> bool {
        self.gauges.is_some()
    }

    pub(super) fn next_position(&self) -> usize {
        self.instructions.len()
    }

    /// A label that must still be placed or aliased.
    pub(super) fn label(&mut self) -> Label {
        self.label_for(Target::Unknown)
    }

    /// A label for the second entrance of the last instruction.
    pub(super) fn second_entrance(&mut self) -> Label {
        self.label_for(Target::Again(self.next_position() - 1))
    }

    fn label_for(&mut self, target: Target) -> Label {
        self.targets.push(target);
        self.targets.len() as Label - 1
    }

    /// Lets the label stand for the next instruction.
    pub(super) fn place(&mut self, label: Label) {
        self.targets[label as usize] = Target::First(self.next_position());
    }

    pub(super) fn alias(&mut self, label: Label, other: Label) {
        self.targets[label as usize] = Target::SameAs(other);
    }

    /// A label for some instructions that then lead to `then`.
    pub(super) fn aside(&mut self, ops: impl IntoIterator<Item = Op>, then: Label) -> Label {
        let ops = Vec::from_iter(ops);
        if ops.is_empty() {
            return then;
        }
        let label = self.label();
        self.asides.push(Aside { label, ops, then });
        label
    }

    /// From now on, a failure first runs these instructions.
    pub(super) fn on_failure(&mut self, ops: impl IntoIterator<Item = Op>) {
        self.fail = self.aside(ops, self.fail);
    }

    pub(super) fn emit(&mut self, op: Op) {
        interrupt::check();
        self.push(op, self.fail);
        if let Some(gauges) = &mut self.gauges {
            gauges.resize(self.instructions.len(), self.gauge.clone());
        }
    }

    /// Emits an instruction that can succeed again, so that later failures come back to it.
    pub(super) fn choice(&mut self, op: Op) {
        self.emit(op);
        self.fail = self.second_entrance();
    }

    /// Emits a failure, which asks for the next row.
    pub(super) fn backtrack(&mut self) {
        self.emit(Op::Jump);
    }

    /// A jump is an instruction that always fails.
    pub(super) fn jump(&mut self, to: Label) {
        self.push(Op::Jump, to);
    }

    fn push(&mut self, op: Op, fail: Label) {
        self.instructions.push(Instruction { op, next: 0, fail });
    }

    /// Lets linking drop the instruction at that position.
    pub(super) fn cancel(&mut self, position: usize) {
        self.instructions[position].op = empty_reset();
    }

    /// Resolves the labels, and drops the instructions that do nothing.
    pub(super) fn link_into(mut self, procedure: &mut Procedure) {
        for Aside { label, ops, then } in mem::take(&mut self.asides) {
            self.place(label);
            for op in ops {
                self.emit(op);
            }
            self.jump(then);
        }

        let linker = Linker::new(self.targets, &self.instructions);
        let mut gauges = self.gauges.into_iter().flatten();
        for mut instruction in self.instructions {
            let gauge = gauges.next();
            if !is_idle(&instruction.op) {
                linker.resolve_labels(&mut instruction);
                procedure.code.push(instruction);
                procedure.gauges.extend(gauge);
            }
        }
        route_successes(&mut procedure.code);
    }
}

/// Each line begins with this, and adds its tables and groups as it comes to them.
pub(super) fn empty_reset() -> Op {
    Op::Reset {
        tables: Vec::new(),
        groups: Vec::new(),
    }
}

fn is_idle(op: &Op) -> bool {
    matches!(op, Op::Reset { tables, groups } if tables.is_empty() && groups.is_empty())
}

fn first_entrance(position: usize) -> Label {
    2 * position as Label
}

struct Linker {
    targets: Vec<Target>,
    /// For each instruction, its position once the idle ones are gone.
    positions: Vec<usize>,
    /// For each instruction that is a jump, where it leads.
    jumps: Vec<Option<Label>>,
}

impl Linker {
    fn new(targets: Vec<Target>, instructions: &[Instruction]) -> Self {
        let mut positions = Vec::new();
        let mut jumps = Vec::new();
        let mut kept = 0;
        for instruction in instructions {
            positions.push(kept);
            kept += usize::from(!is_idle(&instruction.op));
            jumps.push(matches!(instruction.op, Op::Jump).then_some(instruction.fail));
        }
        Self {
            targets,
            positions,
            jumps,
        }
    }

    fn resolve_labels(&self, instruction: &mut Instruction) {
        instruction.fail = self.resolve(instruction.fail);
        let other_label = match &mut instruction.op {
            Op::SetLabel(_, label) | Op::Save { done: label, .. } => Some(label),
            Op::Slice(slice) => Some(&mut slice.stop),
            Op::Delete { reject, .. } => reject.as_mut(),
            Op::Call(call) => call.reject.as_mut(),
            _ => None,
        };
        if let Some(label) = other_label {
            *label = self.resolve(*label);
        }
    }

    /// A label that leads to a jump leads straight to where that goes.
    fn resolve(&self, mut label: Label) -> Label {
        let mut hops = 0;
        loop {
            label = match self.targets[label as usize] {
                Target::SameAs(other) => other,
                Target::First(position) => match self.jumps[position] {
                    Some(further) if hops < MOST_HOPS => further,
                    _ => return first_entrance(self.positions[position]),
                },
                Target::Again(position) => return first_entrance(self.positions[position]) + 1,
                Target::Unknown => unreachable!("every label is placed or aliased before linking"),
            };
            hops += 1;
        }
    }
}

/// Lets each success lead past a jump, and past a test of what a scan has just made sure of.
fn route_successes(code: &mut [Instruction]) {
    for position in (0..code.len()).rev() {
        let short_cut = code
            .get(position + 1)
            .and_then(|following| short_cut(&code[position].op, following));
        code[position].next = short_cut.unwrap_or(first_entrance(position + 1));
    }
}

/// Where the following instruction goes, if that is certain after this one.
fn short_cut(op: &Op, following: &Instruction) -> Option<Label> {
    match (op, &following.op) {
        (_, Op::Jump) => Some(following.fail),
        (Op::Scan { kinds, out, .. }, Op::HasKind(tested, wanted)) => {
            let always_passes = out == tested && kinds.iter().all(|&kind| wanted.contains(kind));
            always_passes.then_some(following.next)
        }
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn linking_drops_idle_instructions_and_leads_past_jumps() {
        let mut code = Assembler::default();
        let detour = code.label();
        let finish = code.label();
        code.fail = detour;
        code.emit(empty_reset());
        code.emit(Op::TestWord(0));
        code.place(detour);
        code.jump(finish);
        code.place(finish);
        code.emit(Op::Finish(0));

        let mut procedure = Procedure::default();
        code.link_into(&mut procedure);
        let [test, _jump, _finish] = &procedure.code[..] else {
            panic!("the reset is still there");
        };
        assert_eq!(test.fail, first_entrance(2));
        assert_eq!(test.next, first_entrance(2));
    }
}
