//! One activation of a procedure.
//!
//! A frame owns the frames of its callees, one for each place that calls. They stay after the
//! callee has returned: backtracking resumes them, and the next call reuses them. So a call in a
//! loop allocates nothing, and a rule's scan finds its cursor where the last call left it.

use std::iter::repeat_with;
use std::sync::Arc;

use crate::datum::{Datum, Slot};
use crate::engine::Workspace;
use crate::engine::instruction::{
    Expr, Gauge, Instruction, Label, Procedure, Register, Word, position,
};
use crate::engine::operators::{CountCache, Groups, Memo, Neighbours, Table, Walk};
use crate::error::Result;

/// The register that says whether the routine has applied.
const APPLIED: Word = 0;

/// All that the instructions of one frame work on, apart from the workspace.
pub(crate) struct Registers {
    pub(crate) words: Box<[u32]>,
    pub(crate) values: Box<[Datum]>,
    pub(crate) tables: Box<[Table]>,
    pub(crate) groups: Box<[Groups]>,
    pub(crate) walks: Box<[Walk]>,
    pub(crate) neighbours: Box<[Neighbours]>,
    pub(crate) count_caches: Box<[CountCache]>,
    /// What is known of named patterns, once one has been asked for.
    pub(crate) memo: Option<Box<Memo>>,
    /// The searches that can start where they last stopped do so.
    pub(crate) resumes: bool,
    /// Room for the operands of one instruction. It is empty between instructions.
    pub(crate) scratch: Vec<Datum>,
}

pub(super) struct Frame {
    pub(super) procedure: Arc<Procedure>,
    /// Where it goes on. While a callee runs, that is the call.
    pub(super) next: Label,
    pub(super) registers: Registers,
    /// By call site. One is absent before its first call, and while it is on the machine's stack.
    pub(super) callees: Box<[Option<Box<Frame>>]>,
    /// How often it has been called.
    pub(super) calls: u64,
}

fn defaults<T: Default>(count: usize) -> Box<[T]> {
    repeat_with(T::default).take(count).collect()
}

impl Frame {
    pub(super) fn new(procedure: Arc<Procedure>) -> Box<Self> {
        let registers = Registers {
            words: defaults(procedure.words),
            values: defaults(procedure.values),
            tables: defaults(procedure.tables),
            groups: defaults(procedure.groups),
            walks: defaults(procedure.walks),
            neighbours: defaults(procedure.neighbours),
            count_caches: defaults(procedure.count_caches),
            memo: None,
            resumes: procedure.resumes,
            scratch: Vec::new(),
        };
        let mut frame = Box::new(Self {
            next: 0,
            registers,
            callees: defaults(procedure.call_sites),
            calls: 0,
            procedure,
        });
        frame.rewind();
        frame
    }

    /// Goes back to the first instruction. Cursors stay as they are, for searches that resume.
    #[inline(always)]
    pub(super) fn rewind(&mut self) {
        self.registers.words[APPLIED] = self.procedure.always_applies.into();
        self.next = 0;
    }

    /// The instruction at which it stands.
    #[inline(always)]
    pub(super) fn instruction(&self) -> &Instruction {
        self.procedure.instruction(self.next)
    }

    /// The gauge of that instruction, if it is being measured.
    pub(super) fn gauge(&self) -> Option<&Arc<Gauge>> {
        self.procedure.gauges.get(position(self.next))?.as_ref()
    }

    /// Roughly its memory, without that of its callees.
    pub(super) fn bytes(&self) -> usize {
        let registers = &self.registers;
        let mut bytes =
            size_of::<Self>() + size_of_val(&*self.callees) + size_of_val(&*registers.words);
        for value in &registers.values {
            bytes += value.share();
        }
        for table in &registers.tables {
            bytes += size_of::<Table>() + table.bytes();
        }
        for groups in &registers.groups {
            bytes += size_of::<Groups>() + groups.bytes();
        }
        for walk in &registers.walks {
            bytes += walk.bytes();
        }
        if let Some(memo) = &registers.memo {
            bytes += memo.bytes();
        }
        bytes
    }

    fn take_callees(&mut self) -> impl Iterator<Item = Box<Frame>> {
        self.callees.iter_mut().filter_map(Option::take)
    }
}

/// Deep recursion makes a long chain of frames, which must not be dropped recursively.
impl Drop for Frame {
    fn drop(&mut self) {
        let mut orphans: Vec<Box<Frame>> = self.take_callees().collect();
        while let Some(mut orphan) = orphans.pop() {
            orphans.extend(orphan.take_callees());
        }
    }
}

impl Registers {
    #[inline]
    pub(crate) fn get(&self, register: Register) -> Datum {
        match register {
            Register::Word(at) => Datum::element(self.words[at]),
            Register::Value(at) => self.values[at].clone(),
        }
    }

    #[inline]
    pub(crate) fn put(&mut self, register: Register, value: Datum) {
        match register {
            Register::Word(at) => self.words[at] = value.slot(),
            Register::Value(at) => self.values[at] = value,
        }
    }

    #[inline]
    pub(crate) fn put_all(&mut self, registers: &[Register], values: &[Datum]) {
        for (&register, value) in registers.iter().zip(values) {
            self.put(register, value.clone());
        }
    }

    /// Keeps what a search has found, and returns whether it has found anything.
    #[inline(always)]
    pub(super) fn put_found(&mut self, out: Word, found: Option<Slot>) -> bool {
        let Some(slot) = found else {
            return false;
        };
        self.words[out] = slot;
        true
    }

    /// Gives a register the value of an expression over the registers of another frame.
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
        let value = from.evaluate(value, space)?;
        self.put(to, value);
        Ok(())
    }

    /// Nobody wants the value, but it may be an error.
    #[inline(never)]
    pub(super) fn discard(&self, value: &Expr, space: &mut Workspace) -> Result<()> {
        self.evaluate(value, space)?;
        Ok(())
    }

    /// Visits all that it holds, taking every word for an element.
    pub(super) fn each_value(&self, visit: &mut impl FnMut(&Datum)) {
        for &word in &self.words {
            visit(&Datum::Element(word));
        }
        for value in &self.values {
            visit(value);
        }
        for table in &self.tables {
            table.each_value(visit);
        }
        for walk in &self.walks {
            walk.each_slot(|slot| visit(&Datum::Element(slot)));
        }
        for groups in &self.groups {
            groups.each_value(visit);
        }
        if let Some(memo) = &self.memo {
            memo.each_value(visit);
        }
    }
}
