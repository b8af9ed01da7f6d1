//! Types `T0`, `T1`, …, divided over the applications `A0`, `A1`, …, which all use each other and
//! grant everything.
//!
//! Every type has the same attributes, at least one of each value type, so that any expression fits
//! any element. A union of types is a list of their numbers.

mod print;
mod random;

use super::syntax::{Clause, Expr, Pattern, joined};

/// The sides of an edge, which are the positions in any pair of ends.
pub(super) const SOURCE: usize = 0;
pub(super) const TARGET: usize = 1;
pub(super) const SIDES: [usize; 2] = [SOURCE, TARGET];

pub(super) fn opposite(side: usize) -> usize {
    1 - side
}

/// The application whose graph is existing tables, in a schema that has those.
pub(super) const TABLES_HOME: usize = 0;

#[derive(Clone, Debug, Default)]
pub struct Schema {
    /// The number of applications.
    pub homes: usize,
    /// The graph of `A0` is read-only tables, so it uses nothing and grants no write.
    pub has_tables: bool,
    /// So many applications, from `A0` on, have tables that they may write.
    pub writable_tables: usize,
    pub types: Vec<Type>,
    /// The attribute `d` that every type derives from `self`.
    pub derived: Option<Expr>,
    pub definitions: Vec<Definition>,
    pub constraints: Vec<Constraint>,
}

#[derive(Clone, Debug, Default)]
pub struct Type {
    pub home: usize,
    pub supertypes: Vec<usize>,
    pub is_abstract: bool,
    /// For a type without supertypes: `id` is its key.
    pub has_key: bool,
    /// For an edge type, the types at its source and at its target.
    pub ends: Option<[Vec<usize>; 2]>,
    /// At each end: at most one element stands there for each at the other.
    pub at_most_one: [bool; 2],
    /// It is declared `on delete restrict`.
    pub restrict: bool,
    pub form: Form,
    /// For a type without supertypes: it has an index on this attribute.
    pub index: Option<&'static str>,
    /// For a type without supertypes: `o` is unique.
    pub is_unique: bool,
}

impl Type {
    pub(super) fn is_edge(&self) -> bool {
        self.ends.is_some()
    }

    /// Only such a type declares attributes. The others inherit them.
    fn is_root(&self) -> bool {
        self.supertypes.is_empty()
    }

    /// The types at both ends, or none for a node type.
    fn types_at_ends(&self) -> impl Iterator<Item = usize> {
        self.ends.iter().flatten().flatten().copied()
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Form {
    #[default]
    Plain,
    /// A node type whose one role is the next type.
    Relation,
    /// An edge type whose source is the type before it, a relation.
    Role,
    /// An edge type from a parent to a child.
    Containment,
}

/// The named pattern `P(a, b)`.
#[derive(Clone, Debug)]
pub struct Definition {
    /// The application that the others take it from. Without one, each has its own copy.
    pub home: Option<usize>,
    /// The types of `a` and of `b`.
    pub types: [Vec<usize>; 2],
    pub alternatives: Vec<Pattern>,
}

/// A pattern that must have no match at a commit.
#[derive(Clone, Debug)]
pub struct Constraint {
    pub home: usize,
    pub pattern: Pattern,
    pub repair: Option<Clause>,
}

/// Such as `T0|T2`.
pub(super) fn union(types: &[usize]) -> String {
    joined(types.iter().map(|ty| format!("T{ty}")), "|")
}

impl Schema {
    pub fn is_a(&self, ty: usize, other: usize) -> bool {
        ty == other
            || self.types[ty]
                .supertypes
                .iter()
                .any(|&above| self.is_a(above, other))
    }

    pub fn is_any(&self, ty: usize, others: &[usize]) -> bool {
        others.iter().any(|&other| self.is_a(ty, other))
    }

    /// The types that elements of this union can have.
    pub fn concrete(&self, union: &[usize]) -> Vec<usize> {
        self.types_where(|number, ty| !ty.is_abstract && self.is_any(number, union))
    }

    pub(super) fn node_types(&self) -> Vec<usize> {
        self.types_where(|_, ty| !ty.is_edge())
    }

    pub(super) fn edge_types(&self) -> Vec<usize> {
        self.types_where(|_, ty| ty.is_edge())
    }

    /// The union that an edge type allows at one side.
    pub(super) fn end_types(&self, edge: usize, side: usize) -> &[usize] {
        let ends = self.types[edge].ends.as_ref();
        &ends.expect("an edge type has ends")[side]
    }

    /// The types within which an element of this type must not repeat an `id`.
    pub fn key_owners(&self, ty: usize) -> Vec<usize> {
        self.types_where(|number, owner| owner.has_key && owner.is_root() && self.is_a(ty, number))
    }

    /// The types within which an element of this type must not repeat an `o`.
    pub fn unique_owners(&self, ty: usize) -> Vec<usize> {
        self.types_where(|number, owner| {
            owner.is_unique && owner.is_root() && self.is_a(ty, number)
        })
    }

    /// Whether the type or a supertype is declared `on delete restrict`.
    pub(super) fn restricts(&self, ty: usize) -> bool {
        let restricting = self.types_where(|_, ty| ty.restrict);
        self.is_any(ty, &restricting)
    }

    pub(super) fn is_tables(&self, home: usize) -> bool {
        self.has_tables && home == TABLES_HOME
    }

    fn types_where(&self, test: impl Fn(usize, &Type) -> bool) -> Vec<usize> {
        (0..self.types.len())
            .filter(|&number| test(number, &self.types[number]))
            .collect()
    }
}
