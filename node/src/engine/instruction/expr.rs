//! Expressions over registers and the local graph.
//!
//! The compiler has replaced every name of a type or an attribute by kinds and columns. Where the
//! answer depends on an element's type, the expression holds a table with an entry for each kind.

use std::sync::Arc;

use pleach_schema::ValueType;

use super::{Place, Register, Word};
use crate::datum::{Comparison, Datum, Function, Native};
use crate::store::{ColumnId, KindSet, Side};

/// A tag of its own is quicker to test than one that is folded into a field.
#[derive(Debug)]
#[repr(u8)]
pub(crate) enum Expr {
    Const(Datum),
    Register(Register),
    Attribute(Word, ColumnId),
    /// An attribute of the type `Int`, which the fast path can read without making a value.
    IntAttribute(Word, ColumnId),
    /// The same for one of the type `Bool`.
    Flag(Word, ColumnId),
    /// An attribute whose column depends on the element's kind.
    AttributeByKind(Box<Expr>, Box<[Option<ColumnId>]>),
    /// A constant that depends on the element's kind.
    ByKind(Box<Expr>, Box<[Datum]>),
    /// A map of the attributes that are not null, among the columns that are given for its kind.
    Properties(Box<Expr>, Box<[Box<[ColumnId]>]>),
    /// The source or the target of an edge.
    End(Box<Expr>, Side),
    Id(Box<Expr>),
    /// The element with an id, if it has one of these kinds.
    Identified(Box<Expr>, KindSet),
    /// The element, if it has one of these kinds.
    Among(Box<Expr>, KindSet),
    IsLive(Box<Expr>),
    List(Box<[Expr]>),
    Map(Box<[(Arc<str>, Expr)]>),
    /// The entries of two maps. Where both have a name, the second wins.
    Overlay(Box<[Expr; 2]>),
    And(Box<[Expr]>),
    Or(Box<[Expr]>),
    Compare(Comparison, Box<[Expr; 2]>),
    /// The operands are the subject if there is one, then each `WHEN` with its `THEN`, and last
    /// the `ELSE`.
    Case {
        has_subject: bool,
        operands: Box<[Expr]>,
    },
    Coalesce(Box<[Expr]>),
    Call(Function, Box<[Expr]>, Place),
    /// The value as an attribute of that type holds it, or an error.
    Conform(Box<Expr>, ValueType, Place),
    Random,
    Now,
    Native(Arc<Native>, Box<[Expr]>, Place),
}
