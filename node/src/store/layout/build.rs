//! Derives a [`Layout`] from a catalog.
//!
//! Kinds, columns, keys and indexes are numbered in the order of the catalog. Stored changes and
//! the hashes of facts hold those numbers, so that order must not change.

use std::collections::HashMap;
use std::sync::Arc;

use pleach_schema::{
    Attribute, Cardinality, Catalog, Form, HomeId, TypeId, TypeInfo, TypeSet, ValueType,
};

use super::{
    Bound, ColumnId, ColumnInfo, Field, IndexId, IndexInfo, KeyId, KeyInfo, Kind, KindInfo, Lane,
    Layout, Side,
};
use crate::datum::Datum;

impl KindInfo {
    /// A kind without attributes or edges.
    fn plain(name: &str, home: HomeId) -> Self {
        Self {
            name: name.to_owned(),
            home,
            is_edge: false,
            restrict: false,
            form: Form::default(),
            fields: Vec::new(),
            keys: Vec::new(),
            indexes: Vec::new(),
            lanes: Vec::new(),
            bounds: Vec::new(),
        }
    }
}

/// A derived attribute is computed when it is read, and has no column.
fn stored_attributes(info: &TypeInfo) -> impl Iterator<Item = &Attribute> {
    info.attributes
        .iter()
        .filter(|attribute| !attribute.derived)
}

impl Layout {
    /// `reflected` are the types that get a `Meta.Type` node.
    pub(crate) fn new(catalog: Arc<Catalog>, reflected: TypeSet) -> Self {
        let own_types: Vec<(TypeId, &TypeInfo)> = catalog
            .types()
            .filter(|(_, info)| info.home == HomeId::LOCAL)
            .collect();
        let mut layout = Self {
            catalog: catalog.clone(),
            kinds: Vec::new(),
            columns: Vec::new(),
            columns_by_name: HashMap::new(),
            keys: Vec::new(),
            indexes: Vec::new(),
            reflected,
            own_types: own_types.len() as Kind,
            first_own_type: own_types.first().map_or(0, |(id, _)| id.index()),
        };

        // A type inherits keys and indexes, so all are numbered before any kind lists them.
        for &(id, info) in &own_types {
            for attribute in stored_attributes(info) {
                layout.add_attribute(id, info, attribute);
            }
        }

        layout.kinds.push(KindInfo::plain("", HomeId::LOCAL));
        for &(_, info) in &own_types {
            layout.kinds.push(layout.own_kind(info));
        }
        for (index, name) in catalog.homes().iter().enumerate().skip(1) {
            layout
                .kinds
                .push(KindInfo::plain(name, HomeId::from_index(index)));
        }

        for &(id, info) in &own_types {
            if !info.ends.is_empty() {
                layout.add_edge_type(id, info);
            }
        }
        for &(_, info) in &own_types {
            layout.add_roles(info);
        }
        layout.allow_one_parent();
        layout
    }

    /// Gives an attribute its column, and the key and the indexes that this type declares on it.
    fn add_attribute(&mut self, owner: TypeId, info: &TypeInfo, attribute: &Attribute) {
        let column = self.find_or_add_column(&attribute.name, &attribute.value_type);
        if info.declared_key.as_ref() == Some(&attribute.name) {
            self.keys.push(KeyInfo {
                declared_by: owner,
                column,
                auto: attribute.auto,
            });
            self.columns[column as usize].is_indexed = true;
        }
        for index in &info.indexes {
            if index.attribute == attribute.name {
                self.indexes.push(IndexInfo {
                    declared_by: owner,
                    column,
                    is_unique: index.is_unique,
                });
                self.columns[column as usize].is_indexed = true;
            }
        }
    }

    fn find_or_add_column(&mut self, name: &str, value_type: &ValueType) -> ColumnId {
        if let Some(column) = self.column(name, value_type) {
            return column;
        }
        let column = self.columns.len() as ColumnId;
        self.columns.push(ColumnInfo {
            name: name.into(),
            value_type: value_type.clone(),
            is_indexed: false,
        });
        self.columns_by_name
            .entry(name.to_owned())
            .or_default()
            .push(column);
        column
    }

    fn own_kind(&self, info: &TypeInfo) -> KindInfo {
        let mut kind = KindInfo {
            is_edge: !info.ends.is_empty(),
            restrict: info.restrict,
            form: info.form,
            ..KindInfo::plain(&info.name, HomeId::LOCAL)
        };
        for (id, key) in self.keys.iter().enumerate() {
            if info.supertypes.contains(key.declared_by) {
                kind.keys.push(id as KeyId);
            }
        }
        for (id, index) in self.indexes.iter().enumerate() {
            if info.supertypes.contains(index.declared_by) {
                kind.indexes.push(id as IndexId);
            }
        }
        for attribute in stored_attributes(info) {
            kind.fields.push(self.field_for(attribute, &kind.keys));
        }
        kind
    }

    fn field_for(&self, attribute: &Attribute, keys: &[KeyId]) -> Field {
        let value_type = &attribute.value_type;
        let column = self
            .column(&attribute.name, value_type)
            .expect("every stored attribute has been given a column");
        let default = match &attribute.default {
            Some(value) => Datum::from_argument(value, value_type).unwrap_or(Datum::Null),
            None => Datum::Null,
        };
        let auto = keys.iter().copied().find(|&key| {
            let key = &self.keys[key as usize];
            key.auto && key.column == column
        });
        Field {
            column,
            required: !attribute.optional,
            default,
            auto,
        }
    }

    /// Tells the kinds at both ends of an edge type about their lane, and its cardinality.
    fn add_edge_type(&mut self, edge: TypeId, info: &TypeInfo) {
        for side in Side::BOTH {
            let types = &info.ends[side as usize].types;
            if !info.is_abstract {
                let lane = Lane {
                    kind: self.kind(edge),
                    side,
                };
                for kind in self.kinds_of(types) {
                    self.kinds[usize::from(kind)].lanes.push(lane);
                }
            }
            // As in UML, the cardinality at one end counts the edges of an element at the other.
            let cardinality = info.ends[side.other() as usize].cardinality;
            self.add_bound(types, edge, side, cardinality);
        }
    }

    /// A role is an edge from the relation to its player.
    fn add_roles(&mut self, relation: &TypeInfo) {
        for &(role, cardinality) in &relation.roles {
            self.add_bound(&relation.subtypes, role, Side::Source, cardinality);
        }
    }

    /// Limits the edges of a type and its subtypes that the `holders` have at one side.
    fn add_bound(&mut self, holders: &TypeSet, edge: TypeId, side: Side, cardinality: Cardinality) {
        if cardinality == Cardinality::default() {
            return;
        }
        let edge_kinds = self.kinds_of(&self.catalog.info(edge).subtypes);
        for holder in self.kinds_of(holders) {
            let lanes = edge_kinds.iter().map(|&kind| Lane { kind, side }).collect();
            self.kinds[usize::from(holder)].bounds.push(Bound {
                edge,
                side,
                lanes,
                cardinality,
            });
        }
    }

    /// An element has at most one parent, over all containments together.
    fn allow_one_parent(&mut self) {
        for kind in 0..self.kinds.len() as Kind {
            let lanes: Vec<Lane> = self.lanes_to_parent(kind).collect();
            let Some(edge) = lanes.first().and_then(|lane| self.type_of(lane.kind)) else {
                continue;
            };
            self.kinds[usize::from(kind)].bounds.push(Bound {
                edge,
                side: Side::Target,
                lanes,
                cardinality: Cardinality::new(0, Some(1)),
            });
        }
    }
}
