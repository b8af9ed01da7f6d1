//! The commonest instructions on their commonest operands. These cannot raise an error, and are
//! small enough to stand in the machine's loop. Where one gives nothing it has changed nothing, and
//! the long way is taken.

use crate::datum::{Datum, Function, NO_SLOT, Slot};
use crate::engine::instruction::{Expr, Op, Register, Word};
use crate::engine::machine::frame::Registers;
use crate::engine::operators::search::FEW_EDGES;
use crate::engine::workspace::Workspace;
use crate::store::{ColumnId, Fact, Lane};

/// A value that owns nothing.
#[derive(Clone, Copy)]
pub(in crate::engine) enum Simple {
    Element(Slot),
    Int(i64),
    Bool(bool),
}

impl Registers {
    /// Whether the instruction succeeds. `again` asks a search for its next result.
    #[inline(always)]
    pub(in crate::engine) fn quick_step(
        &mut self,
        op: &Op,
        again: bool,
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
            Op::Test(Expr::Compare(comparison, operands)) => comparison.holds(
                self.operand(&operands[0], space)?
                    .cmp(&self.operand(&operands[1], space)?),
            ),
            Op::Test(condition) if let Simple::Bool(holds) = self.simple(condition, space)? => {
                holds
            }
            Op::HasKind(element, kinds) => {
                kinds.contains(space.graph.live_kind(self.words[*element]))
            }
            Op::IsAmong(element, kinds) => kinds.contains(space.graph.kind(self.words[*element])),
            Op::Same(a, b) => self.words[*a] == self.words[*b] && self.words[*a] != NO_SLOT,
            Op::Differ(a, b) => {
                self.words[*a] != self.words[*b] && self.words[*a].min(self.words[*b]) != NO_SLOT
            }
            &Op::Expand {
                from,
                ref lanes,
                either_way: false,
                edge,
                to,
                cursor,
                resumes,
            } if let [lane] = **lanes => {
                let found = self.follow(self.words[from], lane, cursor, resumes, again, space)?;
                found
                    .map(|found| (self.words[edge], self.words[to]) = found)
                    .is_some()
            }
            Op::Ends {
                edge,
                ends,
                either_way,
            } => {
                let [source, target] = space.graph.edges.ends(self.words[*edge]);
                let turns =
                    again && *either_way && source != target && self.words[ends[0]] == source;
                (self.words[ends[0]], self.words[ends[1]]) = if again {
                    (target, source)
                } else {
                    (source, target)
                };
                !again || turns
            }
            Op::SetOne(assignment) => {
                let value = self.whole(&assignment.value, space)?;
                space
                    .set_whole(self.words[assignment.element], assignment, value)
                    .map(|()| true)?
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
            Op::Scan {
                kinds,
                out,
                cursor,
                resumes,
            } => {
                let found = self.scan(kinds, *cursor, *resumes && self.resumes, again, space);
                found.map(|slot| self.words[*out] = slot).is_some()
            }
            &Op::Between {
                ends,
                ref lanes,
                either_way,
                edge,
                cursor,
                neighbours,
            } => {
                let pair = ends.map(|end| self.words[end]);
                let found = if again {
                    self.between(pair, lanes, either_way, cursor, space)
                } else {
                    self.first_between(pair, lanes, either_way, cursor, neighbours, space)
                };
                found.map(|found| self.words[edge] = found).is_some()
            }
            _ => return None,
        })
    }

    /// As [`expand`](Self::expand) in one lane, unless the search is one that is resumed.
    #[inline(always)]
    fn follow(
        &mut self,
        from: Slot,
        lane: Lane,
        cursor: Word,
        resumes: bool,
        again: bool,
        space: &mut Workspace,
    ) -> Option<Option<(Slot, Slot)>> {
        let [begun, next, left_at, _, first_edge] =
            self.words.get_mut(cursor..)?.first_chunk_mut()?;
        if !again {
            let (first, degree) = space.graph.edges.head(from, lane);
            if u64::from(degree) > FEW_EDGES && *left_at == from && resumes && self.resumes {
                return None;
            }
            space.note(from, |it| Fact::Neighbours(it, lane));
            (*begun, *next, *first_edge) = (1, first, NO_SLOT);
        } else if *first_edge != NO_SLOT {
            return None;
        }
        if *next == NO_SLOT {
            *left_at = NO_SLOT;
            return Some(None);
        }
        let (edge, (far, after)) = (*next, space.graph.edges.step(*next, lane.side));
        (*next, *left_at) = (after, from);
        Some(Some((edge, far)))
    }

    #[inline(always)]
    pub(in crate::engine) fn simple(&self, expr: &Expr, space: &mut Workspace) -> Option<Simple> {
        match expr {
            Expr::Register(Register::Word(at)) => Some(Simple::Element(self.words[*at])),
            Expr::Register(Register::Value(at)) if let Datum::Bool(flag) = self.values[*at] => {
                Some(Simple::Bool(flag))
            }
            &Expr::Flag(element, column) => self
                .stored(element, column, space)
                .map(|it| Simple::Bool(it != 0)),
            _ => self.whole(expr, space).map(Simple::Int),
        }
    }

    #[inline(always)]
    pub(in crate::engine) fn put_simple(&mut self, register: Register, value: Simple) {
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
            Simple::Int(whole) => Datum::Int(whole),
            Simple::Bool(flag) => Datum::Bool(flag),
        };
        self.put(register, value);
    }

    /// The value of an operand, or of one operator on two, if it is an `Int`.
    #[inline(always)]
    pub(in crate::engine) fn whole(&self, expr: &Expr, space: &mut Workspace) -> Option<i64> {
        match expr {
            Expr::Call(function, args, _) => self.arithmetic(*function, args, space),
            _ => self.operand(expr, space),
        }
    }

    #[inline(never)]
    fn arithmetic(&self, function: Function, args: &[Expr], space: &mut Workspace) -> Option<i64> {
        let [a, b] = args else { return None };
        let (a, b) = (self.operand(a, space)?, self.operand(b, space)?);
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
    fn operand(&self, expr: &Expr, space: &mut Workspace) -> Option<i64> {
        match expr {
            &Expr::Whole(element, column) => self.stored(element, column, space),
            Expr::Register(Register::Value(at)) if let Datum::Int(whole) = self.values[*at] => {
                Some(whole)
            }
            Expr::Const(Datum::Int(whole)) => Some(*whole),
            _ => None,
        }
    }

    #[inline(always)]
    fn stored(&self, element: Word, column: ColumnId, space: &mut Workspace) -> Option<i64> {
        let slot = self.words[element];
        space.note(slot, |it| Fact::Attribute(it, column));
        space.graph.whole(slot, column)
    }
}
