//! One activation of a procedure.

use std::sync::Arc;

use crate::datum::Datum;
use crate::engine::instruction::{Expr, Label, Procedure, Register};
use crate::engine::operators::count::Scales;
use crate::engine::operators::group::Groups;
use crate::engine::operators::memo::Memo;
use crate::engine::operators::neighbours::Neighbours;
use crate::engine::operators::table::Table;
use crate::engine::operators::walk::Walk;
use crate::engine::workspace::Workspace;
use crate::error::Result;

pub(in crate::engine) struct Registers {
    pub(in crate::engine) words: Box<[u32]>,
    pub(in crate::engine) values: Box<[Datum]>,
    pub(in crate::engine) tables: Box<[Table]>,
    pub(in crate::engine) groups: Box<[Groups]>,
    pub(in crate::engine) walks: Box<[Walk]>,
    pub(in crate::engine) neighbours: Box<[Neighbours]>,
    pub(in crate::engine) scales: Box<[Scales]>,
    pub(in crate::engine) memo: Option<Box<Memo>>,
    /// The searches that can start where they last stopped do so.
    pub(in crate::engine) resumes: bool,
    /// Room for the operands of one instruction. It is empty between instructions.
    pub(in crate::engine) scratch: Vec<Datum>,
}

/// A frame owns the frames of its callees, one for each place that calls. They stay after the
/// callee has returned: backtracking resumes them, and the next call reuses them, which is how a
/// rule's scan resumes where it stopped.
pub(in crate::engine) struct Frame {
    pub(in crate::engine) procedure: Arc<Procedure>,
    pub(in crate::engine) next: Label,
    pub(in crate::engine) registers: Registers,
    pub(in crate::engine) callees: Box<[Option<Box<Frame>>]>,
    /// How often it has been called.
    pub(in crate::engine) calls: u64,
}

fn defaults<T: Default>(count: usize) -> Box<[T]> {
    std::iter::repeat_with(T::default).take(count).collect()
}

impl Frame {
    pub(in crate::engine) fn new(procedure: Arc<Procedure>) -> Box<Self> {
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
    pub(in crate::engine) fn bytes(&self) -> usize {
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
    pub(in crate::engine) fn get(&self, register: Register) -> Datum {
        match register {
            Register::Word(at) => Datum::element(self.words[at]),
            Register::Value(at) => self.values[at].clone(),
        }
    }

    #[inline]
    pub(in crate::engine) fn put(&mut self, register: Register, value: Datum) {
        match register {
            Register::Word(at) => self.words[at] = value.slot(),
            Register::Value(at) => self.values[at] = value,
        }
    }

    /// Gives a register the value of an expression over other registers.
    #[inline(always)]
    pub(in crate::engine) fn receive(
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
    pub(in crate::engine) fn discard(&self, value: &Expr, space: &mut Workspace) -> Result<()> {
        self.evaluate(value, space).map(drop)
    }

    /// Visits all that it holds, taking every word for an element.
    pub(in crate::engine) fn each_value(&self, visit: &mut impl FnMut(&Datum)) {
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
