//! One activation of a procedure.

use std::sync::Arc;

use super::group::Groups;
use super::instruction::{Expr, Label, Procedure, Register};
use super::memo::Memo;
use super::neighbours::Neighbours;
use super::table::Table;
use super::walk::Walk;
use super::weigh::Scales;
use super::workspace::Workspace;
use crate::datum::Datum;
use crate::error::Result;

pub(super) struct Registers {
    pub(super) words: Box<[u32]>,
    pub(super) values: Box<[Datum]>,
    pub(super) tables: Box<[Table]>,
    pub(super) groups: Box<[Groups]>,
    pub(super) walks: Box<[Walk]>,
    pub(super) neighbours: Box<[Neighbours]>,
    pub(super) scales: Box<[Scales]>,
    pub(super) memo: Option<Box<Memo>>,
    /// The searches that can start where they last stopped do so.
    pub(super) resumes: bool,
    /// Room for the operands of one instruction. It is empty between instructions.
    pub(super) scratch: Vec<Datum>,
}

/// A frame owns the frames of its callees, one for each place that calls. They stay after the
/// callee has returned: backtracking resumes them, and the next call reuses them, which is how a
/// rule's scan resumes where it stopped.
pub(super) struct Frame {
    pub(super) procedure: Arc<Procedure>,
    pub(super) next: Label,
    pub(super) registers: Registers,
    pub(super) callees: Box<[Option<Box<Frame>>]>,
    /// How often it has been called.
    pub(super) calls: u64,
}

fn defaults<T: Default>(count: usize) -> Box<[T]> {
    std::iter::repeat_with(T::default).take(count).collect()
}

impl Frame {
    pub(super) fn new(procedure: Arc<Procedure>) -> Box<Self> {
        let mut registers = Registers {
            words: defaults(procedure.words),
            values: defaults(procedure.values),
            tables: defaults(procedure.tables),
            groups: defaults(procedure.groups),
            walks: defaults(procedure.walks),
            neighbours: defaults(procedure.neighbours),
            scales: defaults(procedure.scales),
            resumes: procedure.resumes,
            memo: None,
            scratch: Vec::new(),
        };
        registers.words[0] = procedure.always_applies.into();
        Box::new(Self {
            next: 0,
            registers,
            callees: defaults(procedure.call_sites),
            calls: 0,
            procedure,
        })
    }

    /// Roughly its memory, without that of its callees.
    pub(super) fn bytes(&self) -> usize {
        let Registers {
            words,
            values,
            tables,
            groups,
            walks,
            memo,
            ..
        } = &self.registers;
        size_of::<Self>()
            + walks.iter().map(Walk::bytes).sum::<usize>()
            + memo.as_ref().map_or(0, |memo| memo.bytes)
            + size_of_val(&**words)
            + size_of_val(&*self.callees)
            + values.iter().map(Datum::share).sum::<usize>()
            + tables
                .iter()
                .map(|table| size_of::<Table>() + table.bytes)
                .sum::<usize>()
            + groups
                .iter()
                .map(|groups| size_of::<Groups>() + groups.bytes)
                .sum::<usize>()
    }
}

/// Deep recursion makes a long chain of frames, which must not be dropped recursively.
impl Drop for Frame {
    fn drop(&mut self) {
        let mut orphans: Vec<Box<Frame>> =
            self.callees.iter_mut().filter_map(Option::take).collect();
        while let Some(mut orphan) = orphans.pop() {
            orphans.extend(orphan.callees.iter_mut().filter_map(Option::take));
        }
    }
}

impl Registers {
    #[inline]
    pub(super) fn get(&self, register: Register) -> Datum {
        match register {
            Register::Word(at) => Datum::element(self.words[at]),
            Register::Value(at) => self.values[at].clone(),
        }
    }

    #[inline]
    pub(super) fn put(&mut self, register: Register, value: Datum) {
        match register {
            Register::Word(at) => self.words[at] = value.slot(),
            Register::Value(at) => self.values[at] = value,
        }
    }

    /// Gives a register the value of an expression over other registers.
    #[inline(always)]
    pub(super) fn receive(
        &mut self,
        to: Register,
        from: &Registers,
        value: &Expr,
        space: &mut Workspace,
    ) -> Result<()> {
        match from.simple(value, space) {
            Some(value) => self.put_simple(to, value),
            None => self.receive_any(to, from, value, space)?,
        }
        Ok(())
    }

    #[inline(never)]
    fn receive_any(
        &mut self,
        to: Register,
        from: &Registers,
        value: &Expr,
        space: &mut Workspace,
    ) -> Result<()> {
        from.evaluate(value, space).map(|value| self.put(to, value))
    }

    /// Nobody wants the value, but it may be an error.
    #[inline(never)]
    pub(super) fn discard(&self, value: &Expr, space: &mut Workspace) -> Result<()> {
        self.evaluate(value, space).map(drop)
    }

    /// Visits all that it holds, taking every word for an element.
    pub(super) fn each_value(&self, visit: &mut impl FnMut(&Datum)) {
        self.words
            .iter()
            .for_each(|&word| visit(&Datum::Element(word)));
        self.values.iter().for_each(&mut *visit);
        self.tables.iter().for_each(|table| table.each_value(visit));
        self.walks
            .iter()
            .flat_map(Walk::slots)
            .for_each(|slot| visit(&Datum::Element(slot)));
        self.groups
            .iter()
            .for_each(|groups| groups.each_value(visit));
        self.memo.iter().for_each(|memo| memo.each_value(visit));
    }
}
