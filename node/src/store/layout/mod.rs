//! How an application's types map to kinds, columns, indexes and lanes.
//!
//! The engine never looks at a type or a name. It works with the small numbers of a [`Layout`],
//! which is made once from the catalog, and shared by all versions of the graph.
//!
//! | Kind | What the slot holds |
//! |---|---|
//! | 0 | nothing |
//! | 1 to `n` | an element of one of the application's own `n` types |
//! | `n + h` | a reference to an element of home `h`, whose type only that home knows |

mod build;

use std::collections::HashMap;
use std::sync::Arc;

use pleach_schema::{Cardinality, Catalog, Form, HomeId, TypeId, TypeSet, ValueType};

use crate::datum::Datum;

/// What a slot holds: nothing (0), an element of one of the application's own types, or a reference
/// to one home.
pub(crate) type Kind = u16;
/// All attributes with one name and one value type share a column.
pub(crate) type ColumnId = u32;
/// A key index, of which each type that declares a key has one.
pub(crate) type KeyId = u32;
/// An ordered index.
pub(crate) type IndexId = u32;

/// An end of an edge. As a number it is the position in a pair of ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Side {
    Source = 0,
    Target = 1,
}

impl Side {
    pub(crate) const BOTH: [Side; 2] = [Side::Source, Side::Target];

    #[inline]
    pub(crate) fn other(self) -> Side {
        match self {
            Side::Source => Side::Target,
            Side::Target => Side::Source,
        }
    }
}

/// The edges of one kind that have an element at one side: outgoing for its source, incoming for
/// its target.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Lane {
    pub(crate) kind: Kind,
    pub(crate) side: Side,
}

impl Lane {
    #[inline]
    pub(crate) fn outgoing(kind: Kind) -> Self {
        Self {
            kind,
            side: Side::Source,
        }
    }

    #[inline]
    pub(crate) fn incoming(kind: Kind) -> Self {
        Self {
            kind,
            side: Side::Target,
        }
    }

    /// The lane in which the far ends have the same edges.
    #[inline]
    pub(crate) fn reversed(self) -> Self {
        Self {
            kind: self.kind,
            side: self.side.other(),
        }
    }

    /// Source and target of an edge in this lane of `near`.
    #[inline]
    pub(crate) fn ends<T>(self, near: T, far: T) -> [T; 2] {
        match self.side {
            Side::Source => [near, far],
            Side::Target => [far, near],
        }
    }

    /// Its position among all lanes.
    #[inline]
    pub(crate) fn index(self) -> usize {
        usize::from(self.kind) * 2 + self.side as usize
    }
}

/// For each kind, whether it is a member. A number that is no kind is in no set.
#[derive(Clone, Debug, Default)]
pub(crate) struct KindSet(Box<[bool]>);

impl From<Box<[bool]>> for KindSet {
    fn from(members: Box<[bool]>) -> Self {
        Self(members)
    }
}

impl KindSet {
    #[inline]
    pub(crate) fn contains(&self, kind: Kind) -> bool {
        self.0.get(usize::from(kind)) == Some(&true)
    }
}

/// A stored attribute of one kind.
pub(crate) struct Field {
    pub(crate) column: ColumnId,
    pub(crate) required: bool,
    pub(crate) default: Datum,
    /// The key whose numbers it takes when no value is given.
    pub(crate) auto: Option<KeyId>,
}

impl Field {
    /// An element cannot be created without a value for it.
    pub(crate) fn must_be_given(&self) -> bool {
        self.required && self.default.is_null() && self.auto.is_none()
    }
}

/// A cardinality, as it applies to the elements of one kind.
pub(crate) struct Bound {
    pub(crate) edge: TypeId,
    pub(crate) side: Side,
    /// The edges in all of these count together.
    pub(crate) lanes: Vec<Lane>,
    pub(crate) cardinality: Cardinality,
}

pub(crate) struct KindInfo {
    /// That of its type or, for references, of their home.
    pub(crate) name: String,
    pub(crate) home: HomeId,
    pub(crate) is_edge: bool,
    /// It is an edge type with `on delete restrict`.
    pub(crate) restrict: bool,
    pub(crate) form: Form,
    pub(crate) fields: Vec<Field>,
    pub(crate) keys: Vec<KeyId>,
    pub(crate) indexes: Vec<IndexId>,
    /// The lanes in which such an element can have edges.
    pub(crate) lanes: Vec<Lane>,
    pub(crate) bounds: Vec<Bound>,
}

impl KindInfo {
    /// Whether it has any key or index.
    #[inline(always)]
    pub(crate) fn is_indexed(&self) -> bool {
        !self.keys.is_empty() || !self.indexes.is_empty()
    }

    pub(crate) fn has_column(&self, column: ColumnId) -> bool {
        self.fields.iter().any(|field| field.column == column)
    }
}

pub(crate) struct ColumnInfo {
    pub(crate) name: Arc<str>,
    pub(crate) value_type: ValueType,
    /// Some type has a key or an index on it.
    pub(crate) is_indexed: bool,
}

pub(crate) struct KeyInfo {
    pub(crate) declared_by: TypeId,
    pub(crate) column: ColumnId,
    /// An element that is given no value gets the next number.
    pub(crate) auto: bool,
}

pub(crate) struct IndexInfo {
    pub(crate) declared_by: TypeId,
    pub(crate) column: ColumnId,
    pub(crate) is_unique: bool,
}

pub(crate) struct Layout {
    pub(crate) catalog: Arc<Catalog>,
    pub(crate) kinds: Vec<KindInfo>,
    pub(crate) columns: Vec<ColumnInfo>,
    /// For each name, a column for each value type that it has.
    columns_by_name: HashMap<String, Vec<ColumnId>>,
    pub(crate) keys: Vec<KeyInfo>,
    pub(crate) indexes: Vec<IndexInfo>,
    /// The types that have a `Meta.Type` node.
    pub(super) reflected: TypeSet,
    /// How many types the application declares. They come first in its catalog.
    own_types: Kind,
    /// The number of the first of them. It is zero unless the application's data is tables.
    first_own_type: usize,
}

impl Layout {
    #[inline]
    pub(crate) fn info(&self, kind: Kind) -> &KindInfo {
        &self.kinds[usize::from(kind)]
    }

    #[inline]
    pub(crate) fn column_info(&self, column: ColumnId) -> &ColumnInfo {
        &self.columns[column as usize]
    }

    /// The lanes in which a containment can end at an element of this kind.
    pub(crate) fn lanes_to_parent(&self, kind: Kind) -> impl Iterator<Item = Lane> + '_ {
        let lanes = self.info(kind).lanes.iter().copied();
        lanes.filter(|lane| {
            lane.side == Side::Target && self.info(lane.kind).form == Form::Containment
        })
    }

    /// The kind of the slots that stand for elements of this type.
    pub(crate) fn kind(&self, id: TypeId) -> Kind {
        match self.catalog.info(id).home {
            HomeId::LOCAL => (id.index() - self.first_own_type) as Kind + 1,
            home => self.reference_kind(home),
        }
    }

    #[inline]
    pub(crate) fn reference_kind(&self, home: HomeId) -> Kind {
        self.own_types + home.index() as Kind
    }

    #[inline]
    pub(crate) fn is_reference(&self, kind: Kind) -> bool {
        kind > self.own_types
    }

    /// The type of an element of this application.
    pub(crate) fn type_of(&self, kind: Kind) -> Option<TypeId> {
        if !(1..=self.own_types).contains(&kind) {
            return None;
        }
        Some(TypeId::from_index(
            self.first_own_type + usize::from(kind) - 1,
        ))
    }

    /// The kinds that elements of these types can have, in ascending order.
    pub(crate) fn kinds_of(&self, types: &TypeSet) -> Vec<Kind> {
        let mut kinds = Vec::new();
        for id in types.iter() {
            let info = self.catalog.info(id);
            if info.home != HomeId::LOCAL || !info.is_abstract {
                kinds.push(self.kind(id));
            }
        }
        kinds.sort_unstable();
        kinds.dedup();
        kinds
    }

    pub(crate) fn kind_set(&self, types: &TypeSet) -> KindSet {
        let mut members = vec![false; self.kinds.len()];
        for kind in self.kinds_of(types) {
            members[usize::from(kind)] = true;
        }
        KindSet(members.into())
    }

    pub(crate) fn column(&self, name: &str, value_type: &ValueType) -> Option<ColumnId> {
        let mut namesakes = self.columns_by_name.get(name)?.iter().copied();
        namesakes.find(|&column| self.column_info(column).value_type == *value_type)
    }

    /// The attribute of a kind that has this name.
    pub(crate) fn field(&self, kind: Kind, name: &str) -> Option<&Field> {
        let mut fields = self.info(kind).fields.iter();
        fields.find(|field| *self.column_info(field.column).name == *name)
    }
}
