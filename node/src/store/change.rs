//! Logical changes: what a transaction did, in terms of ids.
//!
//! They are made at commit from its [`Difference`], so whatever it created and deleted again costs
//! nothing. Their order lets each be applied without looking ahead.

use pleach_schema::HomeId;

use super::conflict::{Fact, FactSet};
use super::difference::Difference;
use super::graph::{Graph, Ident};
use super::layout::{ColumnId, Kind};
use crate::datum::{Datum, Slot};

/// A `number` is that of one of the application's own elements.
///
/// A transaction's changes begin with what comes to exist, go on with the ends of edges and then
/// with attributes and referrers, and end with what is deleted.
#[derive(Clone, Debug)]
pub(crate) enum Change {
    /// A reference is stored, unless it is there already.
    Refer(Ident),
    Create {
        number: u64,
        kind: Kind,
    },
    /// Gives a new edge its ends, which may be new edges themselves.
    Attach {
        number: u64,
        ends: [Ident; 2],
    },
    /// Gives an element another kind, or an edge other ends.
    Reshape {
        number: u64,
        kind: Kind,
        ends: Option<[Ident; 2]>,
    },
    Set {
        number: u64,
        column: ColumnId,
        value: Datum,
    },
    /// An increment, which commutes with others.
    Add {
        number: u64,
        column: ColumnId,
        delta: i64,
    },
    /// Another application now has, or no longer has, edges to the element.
    Referrer {
        number: u64,
        home: HomeId,
        refers: bool,
    },
    /// Deletes an element or drops a reference. Its edges have changes of their own.
    Delete(Ident),
}

impl Change {
    /// Roughly the memory that it takes.
    pub(crate) fn bytes(&self) -> usize {
        match self {
            Change::Set { value, .. } => size_of::<Self>() + value.bytes(),
            _ => size_of::<Self>(),
        }
    }
}

impl Graph {
    /// Gives the changes that lead from `base` to this graph, for a transaction with these reads.
    pub(crate) fn changes(
        &self,
        base: &Graph,
        difference: &Difference,
        reads: &FactSet,
        mut emit: impl FnMut(Change),
    ) {
        for &slot in &difference.created {
            emit(self.creation(slot));
        }
        for &slot in &difference.created {
            if let Some(ends) = self.end_idents(slot) {
                let number = self.number(slot);
                emit(Change::Attach { number, ends });
            }
        }
        for &slot in &difference.reshaped {
            emit(Change::Reshape {
                number: self.number(slot),
                kind: self.kind(slot),
                ends: self.end_idents(slot),
            });
        }
        for &slot in &difference.created {
            self.emit_contents(slot, &mut emit);
        }
        for &(slot, column) in &difference.assigned {
            emit(self.assignment(base, slot, column, reads));
        }
        for &(slot, home) in &difference.referrers {
            emit(Change::Referrer {
                number: self.number(slot),
                home,
                refers: self.is_referred_by(slot, home),
            });
        }
        for &slot in &difference.deleted {
            emit(Change::Delete(base.ident(slot)));
        }
    }

    fn creation(&self, slot: Slot) -> Change {
        let kind = self.kind(slot);
        if self.layout.is_reference(kind) {
            return Change::Refer(self.ident(slot));
        }
        let number = self.number(slot);
        Change::Create { number, kind }
    }

    /// The attributes and the referrers of a new element.
    fn emit_contents(&self, slot: Slot, emit: &mut impl FnMut(Change)) {
        for field in &self.kind_info(slot).fields {
            if !self.is_null(slot, field.column) {
                emit(Change::Set {
                    number: self.number(slot),
                    column: field.column,
                    value: self.get(slot, field.column),
                });
            }
        }
        for home in self.referrers(slot) {
            emit(Change::Referrer {
                number: self.number(slot),
                home,
                refers: true,
            });
        }
    }

    /// Every write but an increment also counts as a read. So an integer that has changed without
    /// being read was only incremented.
    fn assignment(&self, base: &Graph, slot: Slot, column: ColumnId, reads: &FactSet) -> Change {
        let number = self.number(slot);
        let value = self.get(slot, column);
        if let Datum::Int(new) = value
            && let Datum::Int(old) = base.get(slot, column)
            && !reads.may_contain(Fact::Attribute(self.subject(slot), column))
        {
            let delta = new.wrapping_sub(old);
            return Change::Add {
                number,
                column,
                delta,
            };
        }
        Change::Set {
            number,
            column,
            value,
        }
    }
}
