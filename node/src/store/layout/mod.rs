//! How an application's types map to kinds, columns, key indexes and adjacency lists.

use std::collections::HashMap;
use std::sync::Arc;

use pleach_schema::{Cardinality, Catalog, Form, HomeId, TypeId, TypeInfo, TypeSet, ValueType};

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

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Side {
    Source = 0,
    Target = 1,
}

impl Side {
    pub(crate) const BOTH: [Side; 2] = [Side::Source, Side::Target];

    #[inline]
    pub(crate) fn other(self) -> Side {
        if self == Side::Source {
            Side::Target
        } else {
            Side::Source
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
    /// Source and target of an edge in this lane of `near`.
    #[inline]
    pub(crate) fn ends<T>(self, near: T, far: T) -> [T; 2] {
        if self.side == Side::Source {
            [near, far]
        } else {
            [far, near]
        }
    }

    #[inline]
    pub(crate) fn index(self) -> usize {
        usize::from(self.kind) * 2 + self.side as usize
    }
}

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
    pub(crate) lanes: Vec<Lane>,
    pub(crate) cardinality: Cardinality,
}

pub(crate) struct KindInfo {
    pub(crate) name: String,
    pub(crate) home: HomeId,
    pub(crate) is_edge: bool,
    pub(crate) restrict: bool,
    pub(crate) form: Form,
    pub(crate) fields: Vec<Field>,
    pub(crate) keys: Vec<KeyId>,
    pub(crate) indexes: Vec<IndexId>,
    /// The lanes in which such an element can have edges.
    pub(crate) lanes: Vec<Lane>,
    pub(crate) bounds: Vec<Bound>,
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
    pub(in crate::store) reflected: TypeSet,
    own_types: Kind,
}

impl Layout {
    pub(crate) fn new(catalog: Arc<Catalog>, reflected: TypeSet) -> Self {
        let own: Vec<_> = catalog
            .types()
            .filter(|(_, info)| info.home == HomeId::LOCAL)
            .collect();
        let (kinds, columns, keys, indexes) = Default::default();
        let mut layout = Self {
            catalog: catalog.clone(),
            kinds,
            columns,
            columns_by_name: HashMap::new(),
            keys,
            indexes,
            reflected,
            own_types: own.len() as Kind,
        };
        for &(id, info) in &own {
            for attribute in info
                .attributes
                .iter()
                .filter(|attribute| !attribute.derived)
            {
                let column = layout
                    .column(&attribute.name, &attribute.value_type)
                    .unwrap_or_else(|| {
                        let (name, value_type) =
                            (attribute.name.as_str().into(), attribute.value_type.clone());
                        layout.columns.push(ColumnInfo {
                            name,
                            value_type,
                            is_indexed: false,
                        });
                        let column = layout.columns.len() as ColumnId - 1;
                        layout
                            .columns_by_name
                            .entry(attribute.name.clone())
                            .or_default()
                            .push(column);
                        column
                    });
                if info.declared_key.as_ref() == Some(&attribute.name) {
                    layout.keys.push(KeyInfo {
                        declared_by: id,
                        column,
                        auto: attribute.auto,
                    });
                    layout.columns[column as usize].is_indexed = true;
                }
                for index in info
                    .indexes
                    .iter()
                    .filter(|index| index.attribute == attribute.name)
                {
                    layout.indexes.push(IndexInfo {
                        declared_by: id,
                        column,
                        is_unique: index.is_unique,
                    });
                    layout.columns[column as usize].is_indexed = true;
                }
            }
        }
        let blank = |name: &str, home| {
            let (form, fields, keys, indexes, lanes, bounds) = Default::default();
            KindInfo {
                name: name.to_owned(),
                home,
                is_edge: false,
                restrict: false,
                form,
                fields,
                keys,
                indexes,
                lanes,
                bounds,
            }
        };
        layout.kinds.push(blank("", HomeId::LOCAL));
        for (_, info) in &own {
            let (fields, keys) = layout.fields(info);
            let (is_edge, restrict, form) = (!info.ends.is_empty(), info.restrict, info.form);
            let applies = |index: &IndexId| {
                info.supertypes
                    .contains(layout.indexes[*index as usize].declared_by)
            };
            let indexes = (0..layout.indexes.len() as IndexId)
                .filter(applies)
                .collect();
            layout.kinds.push(KindInfo {
                is_edge,
                restrict,
                form,
                fields,
                keys,
                indexes,
                ..blank(&info.name, HomeId::LOCAL)
            });
        }
        for (index, name) in catalog.homes().iter().enumerate().skip(1) {
            layout.kinds.push(blank(name, HomeId::from_index(index)));
        }
        own.iter()
            .filter(|(_, info)| !info.ends.is_empty())
            .for_each(|&(id, info)| layout.add_lanes(id, info));
        own.iter().for_each(|(_, info)| layout.add_roles(info));
        layout.allow_one_parent();
        layout
    }

    fn fields(&self, info: &TypeInfo) -> (Vec<Field>, Vec<KeyId>) {
        let applies = |key: &KeyId| {
            info.supertypes
                .contains(self.keys[*key as usize].declared_by)
        };
        let keys: Vec<KeyId> = (0..self.keys.len() as KeyId).filter(applies).collect();
        let fields = info
            .attributes
            .iter()
            .filter(|attribute| !attribute.derived)
            .filter_map(|attribute| {
                let column = self.column(&attribute.name, &attribute.value_type)?;
                let default = attribute
                    .default
                    .as_ref()
                    .and_then(|it| Datum::from_argument(it, &attribute.value_type).ok());
                let numbers = |key: &KeyId| {
                    self.keys[*key as usize].auto && self.keys[*key as usize].column == column
                };
                let auto = keys.iter().copied().find(numbers);
                Some(Field {
                    column,
                    required: !attribute.optional,
                    default: default.unwrap_or_default(),
                    auto,
                })
            });
        (fields.collect(), keys)
    }

    fn add_lanes(&mut self, edge: TypeId, info: &TypeInfo) {
        for side in Side::BOTH {
            let lanes: Vec<Lane> = self
                .kinds_of(&info.subtypes)
                .into_iter()
                .map(|kind| Lane { kind, side })
                .collect();
            let cardinality = info.ends[side.other() as usize].cardinality;
            let own_lane = Lane {
                kind: self.kind(edge),
                side,
            };
            for kind in self.kinds_of(&info.ends[side as usize].types) {
                let holder = &mut self.kinds[usize::from(kind)];
                holder.lanes.extend((!info.is_abstract).then_some(own_lane));
                if cardinality != Cardinality::default() {
                    holder.bounds.push(Bound {
                        edge,
                        side,
                        lanes: lanes.clone(),
                        cardinality,
                    });
                }
            }
        }
    }

    fn add_roles(&mut self, relation: &TypeInfo) {
        for &(role, cardinality) in relation
            .roles
            .iter()
            .filter(|role| role.1 != Cardinality::default())
        {
            let kinds = self.kinds_of(&self.catalog.info(role).subtypes);
            let lanes: Vec<Lane> = kinds
                .into_iter()
                .map(|kind| Lane {
                    kind,
                    side: Side::Source,
                })
                .collect();
            for kind in self.kinds_of(&relation.subtypes) {
                let bound = Bound {
                    edge: role,
                    side: Side::Source,
                    lanes: lanes.clone(),
                    cardinality,
                };
                self.kinds[usize::from(kind)].bounds.push(bound);
            }
        }
    }

    fn allow_one_parent(&mut self) {
        for kind in 0..self.kinds.len() as Kind {
            let lanes: Vec<Lane> = self.lanes_to_parent(kind).collect();
            if let Some(edge) = lanes.first().and_then(|lane| self.type_of(lane.kind)) {
                let bound = Bound {
                    edge,
                    side: Side::Target,
                    lanes,
                    cardinality: Cardinality::new(0, Some(1)),
                };
                self.kinds[usize::from(kind)].bounds.push(bound);
            }
        }
    }

    pub(crate) fn lanes_to_parent(&self, kind: Kind) -> impl Iterator<Item = Lane> + '_ {
        let lanes = self.info(kind).lanes.iter().copied();
        lanes.filter(|lane| {
            lane.side == Side::Target && self.info(lane.kind).form == Form::Containment
        })
    }

    #[inline]
    pub(crate) fn info(&self, kind: Kind) -> &KindInfo {
        &self.kinds[usize::from(kind)]
    }

    /// The kind of the slots that stand for elements of this type.
    pub(crate) fn kind(&self, id: TypeId) -> Kind {
        match self.catalog.info(id).home {
            HomeId::LOCAL => id.index() as Kind + 1,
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
        (1..=self.own_types)
            .contains(&kind)
            .then(|| TypeId::from_index(usize::from(kind) - 1))
    }

    /// The kinds that elements of these types can have.
    pub(crate) fn kinds_of(&self, types: &TypeSet) -> Vec<Kind> {
        let possible = |id: &TypeId| {
            self.catalog.info(*id).home != HomeId::LOCAL || !self.catalog.info(*id).is_abstract
        };
        let mut kinds: Vec<Kind> = types
            .iter()
            .filter(possible)
            .map(|id| self.kind(id))
            .collect();
        kinds.sort_unstable();
        kinds.dedup();
        kinds
    }

    pub(crate) fn kind_set(&self, types: &TypeSet) -> KindSet {
        let mut members = vec![false; self.kinds.len()];
        self.kinds_of(types)
            .into_iter()
            .for_each(|kind| members[usize::from(kind)] = true);
        KindSet(members.into())
    }

    pub(crate) fn column(&self, name: &str, value_type: &ValueType) -> Option<ColumnId> {
        let mut namesakes = self.columns_by_name.get(name)?.iter().copied();
        namesakes.find(|&column| self.columns[column as usize].value_type == *value_type)
    }

    /// The attribute of a kind that has this name.
    pub(crate) fn field(&self, kind: Kind, name: &str) -> Option<&Field> {
        self.info(kind)
            .fields
            .iter()
            .find(|field| *self.columns[field.column as usize].name == *name)
    }
}
