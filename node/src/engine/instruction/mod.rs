//! The instruction set.
//!
//! # Success and failure
//!
//! An [`Instruction`] either succeeds or fails, and has a [`Label`] to go to in each case. Failure
//! is no error. It means "this row goes no further", and leads back to the latest instruction that
//! may have another result. The compiler knows which that is, so the label is fixed.
//!
//! An instruction that can succeed several times has two *entrances*. At the first it begins its
//! search, and at the second it is asked for its next result. Its position is kept in registers,
//! its *cursor*. So backtracking needs no stack of choice points, and the machine can stop
//! anywhere.
//!
//! `MATCH (a:Author)-[:wrote]->(b) WHERE b.year > 2000 RETURN b` is in essence:
//!
//! ```text
//! 0  Scan Author -> a        fails to 4
//! 1  Expand a, wrote -> b    fails to the second entrance of 0
//! 2  Test b.year > 2000      fails to the second entrance of 1
//! 3  Yield b                 when asked for more, fails to the second entrance of 1
//! 4  Finish
//! ```
//!
//! # Registers
//!
//! The current row is whatever the registers hold. A *word* register has 32 bits, for a slot, a
//! label or part of a cursor, and a *value* register holds any [`Datum`](crate::datum::Datum). Each
//! step of a plan binds registers of its own, so failure need not restore any.
//!
//! # Tables
//!
//! Rows normally go through the code one at a time. Where many are needed together, for a sort, a
//! remote block or a write that must not disturb the search before it, they are saved in a *table*,
//! and loaded from there by the instructions that follow. See [`Op::Save`].
//!
//! # Writes
//!
//! Failure does not take a write back. Where the language wants that, the compiler sets a
//! [`Op::Mark`], and routes the failure through an [`Op::Undo`].

mod expr;
mod gauge;
mod op;
mod procedure;
mod search;
mod table;
mod write;

use std::sync::Arc;

pub(crate) use expr::Expr;
pub(crate) use gauge::Gauge;
pub(crate) use op::{Op, QuotedAttribute};
pub(crate) use procedure::{Alternative, Call, Callee, Definition, Guard, Procedure};
pub(crate) use search::{Around, CountEdges, Expansion, Recall, Rules, Seek, WalkOp};
pub(crate) use table::{Aggregation, Ask, Batch, Columns, Combine, Keeping, Remote, Seeds, Slice};
pub(crate) use write::{Assignment, Creation, End, How, Reshape};

/// Twice the position of an instruction, plus one for its second entrance.
pub(crate) type Label = u32;
/// A register that holds a slot, a label or a cursor.
pub(crate) type Word = usize;
/// Where something was written, for an error.
pub(crate) type Place = Arc<str>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Register {
    /// Holds an element, as its slot.
    Word(Word),
    Value(usize),
}

#[derive(Debug)]
pub(crate) struct Instruction {
    pub(crate) op: Op,
    /// Where success leads: to the instruction after it, or to where that would only jump.
    pub(crate) next: Label,
    pub(crate) fail: Label,
}

/// Why an instruction is run.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Entrance {
    /// A new row has come.
    First,
    /// It has succeeded for this row, and is asked for its next result.
    Again,
}

impl Entrance {
    #[inline(always)]
    pub(super) fn of(label: Label) -> Self {
        if label & 1 == 0 {
            Entrance::First
        } else {
            Entrance::Again
        }
    }

    #[inline(always)]
    pub(super) fn is_first(self) -> bool {
        self == Entrance::First
    }

    #[inline(always)]
    pub(super) fn is_again(self) -> bool {
        self == Entrance::Again
    }
}

/// The position of the instruction that a label leads to.
#[inline(always)]
pub(super) fn position(label: Label) -> usize {
    label as usize / 2
}

/// The same entrance of the instruction after it.
pub(super) fn following(label: Label) -> Label {
    label + 2
}
