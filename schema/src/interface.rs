//! What one application shows to one peer, and what that peer may change.

use std::collections::{BTreeMap, BTreeSet};

use crate::definition::{Schema, TypeDef};

/// Something that a peer may do besides reading.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Right {
    /// Assign an attribute of a type and its subtypes.
    Set {
        /// The type.
        type_name: String,
        /// The attribute.
        attribute: String,
    },
    /// Create elements of a type.
    Create(String),
    /// Delete elements of a type and its subtypes.
    Delete(String),
    /// Call a named query, rule or program.
    Call(String),
}

/// The `export` items that apply to one peer.
#[derive(Clone, Debug, Default)]
pub struct Exports {
    shown: BTreeMap<String, BTreeSet<String>>,
    rights: BTreeSet<Right>,
}

impl Exports {
    /// Shows a type with its key and the given attributes.
    pub fn show(&mut self, type_name: &str, attributes: impl IntoIterator<Item = String>) {
        self.shown.entry(type_name.to_owned()).or_default().extend(attributes);
    }

    /// Grants a right.
    pub fn grant(&mut self, right: Right) {
        self.rights.insert(right);
    }
}

/// The part of a schema that one peer sees. Whatever is not in it does not exist for that peer.
#[derive(Clone, Debug)]
pub struct Interface {
    schema: Schema,
    rights: BTreeSet<Right>,
    appearances: BTreeMap<String, String>,
}

impl Interface {
    /// The exported types, with only the exported attributes and supertypes.
    pub fn schema(&self) -> &Schema {
        &self.schema
    }

    /// The rights as they were granted.
    pub fn rights(&self) -> &BTreeSet<Right> {
        &self.rights
    }

    /// Whether the peer has this right, on the named type itself or on one of its exported supertypes.
    pub fn grants(&self, right: &Right) -> bool {
        let lineage = |name: &str| {
            let line = self.schema.position(name).map_or(&[][..], |position| &self.schema.lineage[position]);
            line.iter().map(|&above| self.schema.types[above].name.clone())
        };
        match right {
            Right::Set { type_name, attribute } => lineage(type_name)
                .any(|type_name| self.rights.contains(&Right::Set { type_name, attribute: attribute.clone() })),
            Right::Delete(type_name) => lineage(type_name).any(|name| self.rights.contains(&Right::Delete(name))),
            other => self.rights.contains(other),
        }
    }

    /// The type of this interface as which the peer sees elements of the home's type `type_name`.
    pub fn appearance(&self, type_name: &str) -> Option<&str> {
        self.appearances.get(type_name).map(String::as_str)
    }
}

impl Schema {
    /// Cuts out what `exports` shows.
    ///
    /// An unexported type appears as its nearest exported supertype. If it has several, the interface gets a
    /// type `A&B` that extends them, since a peer must know that an `A` can be a `B`.
    pub fn interface(&self, exports: &Exports) -> Interface {
        let mut types: Vec<TypeDef> = Vec::new();
        let mut appearances = BTreeMap::new();
        for (position, def) in self.types.iter().enumerate() {
            let nearest = self.nearest_exported(position, exports);
            let mut shown = TypeDef { supertypes: nearest.clone(), attributes: Vec::new(), ..def.clone() };
            shown.roles.retain(|role| exports.shown.contains_key(&role.0));
            shown.indexes.clear();
            if exports.shown.contains_key(&def.name) {
                let lists = self.lineage[position].iter().filter_map(|&at| exports.shown.get(&self.types[at].name));
                let listed: BTreeSet<&String> = lists.flatten().collect();
                let visible = self.attributes[position].iter().filter(|it| it.key || listed.contains(&it.name));
                shown.attributes = visible.cloned().collect();
                let indexes = self.lineage[position].iter().flat_map(|&above| &self.types[above].indexes);
                shown.indexes = indexes.filter(|index| listed.contains(&index.attribute)).cloned().collect();
                shown.restrict = self.lineage[position].iter().any(|&above| self.types[above].restrict);
                types.push(shown);
                appearances.insert(def.name.clone(), def.name.clone());
            } else if !nearest.is_empty() {
                shown.name = nearest.join("&");
                appearances.insert(def.name.clone(), shown.name.clone());
                if nearest.len() > 1 && !types.iter().any(|known| known.name == shown.name) {
                    // The hidden type's own ends may be hidden as well.
                    shown.ends = self.position(&nearest[0]).map_or_else(Vec::new, |at| self.types[at].ends.clone());
                    shown.is_abstract = true;
                    types.push(shown);
                }
            }
        }
        let (schema, _) = Schema::new(self.home.clone(), types);
        Interface { schema, rights: exports.rights.clone(), appearances }
    }

    /// The exported proper supertypes of a type that no other of them extends.
    fn nearest_exported(&self, position: usize, exports: &Exports) -> Vec<String> {
        let exported = |&above: &usize| above != position && exports.shown.contains_key(&self.types[above].name);
        let mut above: Vec<usize> = self.lineage[position].iter().copied().filter(exported).collect();
        above.sort_unstable();
        let is_nearest = |&&one: &&usize| !above.iter().any(|&it| it != one && self.lineage[it].contains(&one));
        above.iter().filter(is_nearest).map(|&at| self.types[at].name.clone()).collect()
    }
}
