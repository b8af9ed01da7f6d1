//! The commonest instructions on their commonest operands. These cannot raise an error, and are
//! small enough to stand in the machine's loop.
//!
//! A function here returns `None` for anything else: a null, a text, an overflow. It has then
//! changed nothing but perhaps noted a read, and the long way does the same work again in full.

use super::frame::Registers;
use crate::datum::{Datum, Function, NO_SLOT, Slot};
use crate::engine::Workspace;
use crate::engine::instruction::{Entrance, Expr, Op, Register, Word};
use crate::engine::operators::PairSearch;
use crate::store::{ColumnId, Fact};

/// A value that owns nothing, and so needs no clone and no drop.
#[derive(Clone, Copy)]
pub(crate) enum Simple {
    Element(Slot),
    Int(i64),
    Bool(bool),
}

impl Registers {
    /// Whether the instruction succeeds.
    #[inline(always)]
    pub(super) fn quick_step(
        &mut self,
        op: &Op,
        entrance: Entrance,
        space: &mut Workspace,
    ) -> Option<bool> {
        Some(match op {
            Op::Jump => false,
            Op::SetWord(word, value) | Op::SetLabel(word, value) => {
                self.words[*word] = *value;
                true
            }
            Op::TestWord(word) => self.words[*word] != 0,
            Op::Assign(register, value) => {
                self.put_simple(*register, self.simple(value, space)?);
                true
            }
            Op::Test(Expr::Compare(comparison, operands)) => {
                let left = self.int_operand(&operands[0], space)?;
                let right = self.int_operand(&operands[1], space)?;
                comparison.holds(left.cmp(&right))
            }
            Op::Test(condition) => match self.simple(condition, space)? {
                Simple::Bool(holds) => holds,
                _ => return None,
            },
            Op::HasKind(element, kinds) => {
                kinds.contains(space.graph.live_kind(self.words[*element]))
            }
            Op::IsAmong(element, kinds) => kinds.contains(space.graph.kind(self.words[*element])),
            Op::Same(a, b) => self.words[*a] == self.words[*b] && self.words[*a] != NO_SLOT,
            Op::Differ(a, b) => {
                self.words[*a] != self.words[*b] && self.words[*a].min(self.words[*b]) != NO_SLOT
            }

            Op::Scan {
                kinds,
                out,
                cursor,
                resumes,
            } => {
                let resumes = *resumes && self.resumes;
                let found = self.scan(kinds, *cursor, resumes, entrance, space);
                self.put_found(*out, found)
            }
            Op::Expand(expansion) => self.expand_quickly(expansion, entrance, space)?,
            &Op::Between {
                ends,
                ref lanes,
                either_way,
                edge,
                cursor,
                neighbours,
            } => {
                let pair = ends.map(|end| self.words[end]);
                let search = PairSearch {
                    pair,
                    lanes,
                    either_way,
                    cursor,
                };
                let found = match entrance {
                    Entrance::First => self.first_between(&search, neighbours, space),
                    Entrance::Again => self.next_between(&search, space),
                };
                self.put_found(edge, found)
            }
            Op::Ends {
                edge,
                ends,
                either_way,
            } => {
                let [source, target] = space.graph.edges.ends(self.words[*edge]);
                if entrance.is_first() {
                    self.words[ends[0]] = source;
                    self.words[ends[1]] = target;
                    return Some(true);
                }
                // It has no cursor. The registers themselves show whether they have been swapped.
                let is_swapped = self.words[ends[0]] != source;
                self.words[ends[0]] = target;
                self.words[ends[1]] = source;
                *either_way && source != target && !is_swapped
            }

            Op::SetOne(assignment) => {
                let value = self.int(&assignment.value, space)?;
                let slot = self.words[assignment.element];
                let column = assignment.column_for(space.graph.live_kind(slot))?;
                space.replace_int(slot, column, value)?;
                true
            }
            Op::CountMarks(word) => {
                self.words[*word] = space.mark_count() as u32;
                true
            }
            Op::Mark(word) => {
                self.words[*word] = space.mark_count() as u32;
                space.mark();
                true
            }
            Op::Release(word, above) => {
                space.release((self.words[*word] + above) as usize);
                true
            }
            _ => return None,
        })
    }

    /// The value of an expression, if it is plainly an element, an `Int` or a `Bool`.
    #[inline(always)]
    pub(super) fn simple(&self, expr: &Expr, space: &mut Workspace) -> Option<Simple> {
        match expr {
            Expr::Register(Register::Word(at)) => Some(Simple::Element(self.words[*at])),
            Expr::Register(Register::Value(at)) if let Datum::Bool(flag) = self.values[*at] => {
                Some(Simple::Bool(flag))
            }
            &Expr::Flag(element, column) => {
                let stored = self.int_attribute(element, column, space)?;
                Some(Simple::Bool(stored != 0))
            }
            _ => self.int(expr, space).map(Simple::Int),
        }
    }

    /// A register mostly holds the same sort of value as before, and then nothing need be dropped.
    #[inline(always)]
    pub(crate) fn put_simple(&mut self, register: Register, value: Simple) {
        match (register, value) {
            (Register::Word(at), Simple::Element(slot)) => self.words[at] = slot,
            (Register::Value(at), Simple::Int(new))
                if let Datum::Int(old) = &mut self.values[at] =>
            {
                *old = new
            }
            (Register::Value(at), Simple::Bool(new))
                if let Datum::Bool(old) = &mut self.values[at] =>
            {
                *old = new
            }
            _ => self.put_anew(register, value),
        }
    }

    #[inline(never)]
    fn put_anew(&mut self, register: Register, value: Simple) {
        let value = match value {
            Simple::Element(slot) => Datum::element(slot),
            Simple::Int(int) => Datum::Int(int),
            Simple::Bool(flag) => Datum::Bool(flag),
        };
        self.put(register, value);
    }

    /// The value of an operand, or of one operator on two, if it is an `Int`.
    #[inline(always)]
    pub(super) fn int(&self, expr: &Expr, space: &mut Workspace) -> Option<i64> {
        match expr {
            Expr::Call(function, args, _) => self.int_arithmetic(*function, args, space),
            _ => self.int_operand(expr, space),
        }
    }

    #[inline(never)]
    fn int_arithmetic(
        &self,
        function: Function,
        args: &[Expr],
        space: &mut Workspace,
    ) -> Option<i64> {
        let [a, b] = args else { return None };
        let a = self.int_operand(a, space)?;
        let b = self.int_operand(b, space)?;
        match function {
            Function::Add => a.checked_add(b),
            Function::Subtract => a.checked_sub(b),
            Function::Multiply => a.checked_mul(b),
            Function::Divide => a.checked_div(b),
            Function::Remainder => a.checked_rem(b),
            _ => None,
        }
    }

    #[inline(always)]
    fn int_operand(&self, expr: &Expr, space: &mut Workspace) -> Option<i64> {
        match expr {
            &Expr::IntAttribute(element, column) => self.int_attribute(element, column, space),
            Expr::Register(Register::Value(at)) if let Datum::Int(int) = self.values[*at] => {
                Some(int)
            }
            Expr::Const(Datum::Int(int)) => Some(*int),
            _ => None,
        }
    }

    #[inline(always)]
    fn int_attribute(&self, element: Word, column: ColumnId, space: &mut Workspace) -> Option<i64> {
        let slot = self.words[element];
        space.note(slot, |it| Fact::Attribute(it, column));
        space.graph.int(slot, column)
    }
}
