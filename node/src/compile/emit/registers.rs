//! The registers of a frame, and the variables that they hold.
//!
//! An element goes into a word register, and anything else into a value register. A variable gets a
//! new register each time that it is bound, or is loaded from a table.

use std::collections::BTreeSet;

use super::APPLIED;
use crate::compile::plan::{Step, StepKind};
use crate::engine::instruction::{Procedure, Register, Word};
use crate::ir::{Var, Variables};

/// By variable, its current register.
#[derive(Clone)]
pub(super) struct Bindings(Vec<Option<Register>>);

pub(super) struct Registers<'a> {
    pub(super) variables: &'a Variables,
    /// A branch binds variables only for itself, so they are put back after it.
    pub(super) bindings: Bindings,
    /// By variable, its uses that have not been emitted yet.
    uses: Vec<usize>,
    /// The variables that are given new values.
    mutable: BTreeSet<Var>,
    words: usize,
    values: usize,
}

impl<'a> Registers<'a> {
    pub(super) fn new(variables: &'a Variables) -> Self {
        let count = variables.len();
        Self {
            variables,
            bindings: Bindings(vec![None; count]),
            uses: vec![0; count],
            mutable: BTreeSet::new(),
            words: APPLIED + 1,
            values: 0,
        }
    }

    pub(super) fn size_frame(&self, procedure: &mut Procedure) {
        procedure.words = self.words;
        procedure.values = self.values;
    }

    pub(super) fn word(&mut self) -> Word {
        self.words(1)
    }

    /// The first of so many new word registers.
    pub(super) fn words(&mut self, count: usize) -> Word {
        self.words += count;
        self.words - count
    }

    /// The first of so many new value registers.
    pub(super) fn values(&mut self, count: usize) -> usize {
        self.values += count;
        self.values - count
    }

    /// A new register that suits the variable's type.
    pub(super) fn fresh(&mut self, var: Var) -> Register {
        if self.is_element(var) {
            Register::Word(self.word())
        } else {
            Register::Value(self.values(1))
        }
    }

    pub(super) fn is_element(&self, var: Var) -> bool {
        self.variables[var].ty.elements().is_some()
    }

    pub(super) fn assign(&mut self, Var(number): Var, register: Register) {
        let Bindings(registers) = &mut self.bindings;
        registers[number] = Some(register);
    }

    pub(super) fn bound(&self, Var(number): Var) -> Option<Register> {
        let Bindings(registers) = &self.bindings;
        registers[number]
    }

    /// A variable that no step binds is null: its step was found to match nothing.
    pub(super) fn of(&mut self, var: Var) -> Register {
        self.bound(var).unwrap_or_else(|| self.fresh(var))
    }

    /// Notes all that the steps use and overwrite, before they are emitted.
    pub(super) fn count_uses(&mut self, steps: &[Step]) {
        for step in steps {
            step.each_use(&mut |var| self.add_use(var));
            if let StepKind::Update(var, _) = step.kind {
                self.note_mutable(var);
            }
            for branch in step.branches() {
                self.count_uses(branch);
                if let StepKind::Nested(nested) = &step.kind {
                    for &output in &nested.outputs {
                        self.add_use(output);
                    }
                }
            }
        }
    }

    pub(super) fn add_use(&mut self, Var(number): Var) {
        self.uses[number] += 1;
    }

    pub(super) fn remove_use(&mut self, Var(number): Var) {
        self.uses[number] -= 1;
    }

    /// Whether something that has not been emitted yet uses the variable.
    pub(super) fn is_needed(&self, Var(number): Var) -> bool {
        self.uses[number] > 0
    }

    pub(super) fn note_mutable(&mut self, var: Var) {
        self.mutable.insert(var);
    }

    /// A second name for a variable needs no register of its own, unless one of the two can change.
    pub(super) fn shared(&self, alias: Var, source: Var) -> Option<Register> {
        if self.mutable.contains(&source) || self.mutable.contains(&alias) {
            return None;
        }
        let register = self.bound(source)?;
        let is_word = matches!(register, Register::Word(_));
        (is_word == self.is_element(alias)).then_some(register)
    }
}
