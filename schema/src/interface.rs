//! What one application shows to one peer, and what that peer may change.
//!
//! An interface is itself a schema. The peer checks its texts against it, and the home checks the
//! peer's blocks against it, so the two agree on what exists.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use fixedbitset::FixedBitSet;

use crate::definition::{Attribute, Schema, TypeDef};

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
    shown: BTreeMap<String, Vec<String>>,
    rights: BTreeSet<Right>,
}

impl Exports {
    /// Shows a type with its key and the given attributes.
    pub fn show(&mut self, type_name: &str, attributes: impl IntoIterator<Item = String>) {
        self.shown
            .entry(type_name.to_owned())
            .or_default()
            .extend(attributes);
    }

    fn shows(&self, type_name: &str) -> bool {
        self.shown.contains_key(type_name)
    }

    /// Grants a right.
    pub fn grant(&mut self, right: Right) {
        self.rights.insert(right);
    }
}

/// The part of a schema that one peer sees. Whatever is not in it does not exist for that peer.
/// Copies share it.
#[derive(Clone, Debug)]
pub struct Interface {
    schema: Arc<Schema>,
    rights: Arc<BTreeSet<Right>>,
    appearances: Arc<BTreeMap<String, String>>,
}

impl Interface {
    /// The same types, with these rights in place of its own.
    pub fn with_rights(self, rights: impl IntoIterator<Item = Right>) -> Self {
        Self {
            rights: Arc::new(rights.into_iter().collect()),
            ..self
        }
    }

    /// The exported types, with only the exported attributes and supertypes.
    pub fn schema(&self) -> &Schema {
        &self.schema
    }

    /// The rights as they were granted.
    pub fn rights(&self) -> &BTreeSet<Right> {
        &self.rights
    }

    /// Whether the peer has this right, on the named type itself or on one of its exported
    /// supertypes.
    pub fn grants(&self, right: &Right) -> bool {
        let is_granted = |right: Right| self.rights.contains(&right);
        match right {
            Right::Set {
                type_name,
                attribute,
            } => self.lineage(type_name).any(|type_name| {
                is_granted(Right::Set {
                    type_name,
                    attribute: attribute.clone(),
                })
            }),
            Right::Delete(type_name) => self.lineage(type_name).map(Right::Delete).any(is_granted),
            // To create a subtype is another right than to create its supertype.
            other => self.rights.contains(other),
        }
    }

    /// The names of a type and its supertypes, if it is exported.
    fn lineage(&self, type_name: &str) -> impl Iterator<Item = String> {
        let schema = &self.schema;
        let positions = schema
            .position(type_name)
            .into_iter()
            .flat_map(|position| &schema.lineage[position]);
        positions.map(|&above| schema.types[above].name.clone())
    }

    /// The type of this interface as which the peer sees elements of the home's type `type_name`.
    pub fn appearance(&self, type_name: &str) -> Option<&str> {
        self.appearances.get(type_name).map(String::as_str)
    }
}

/// The attributes that are listed for each type or for one of its supertypes.
struct Listed<'a> {
    /// A number for each name that is listed at all.
    numbers: HashMap<&'a str, usize>,
    by_type: Vec<FixedBitSet>,
}

impl<'a> Listed<'a> {
    fn new(schema: &Schema, exports: &'a Exports) -> Self {
        let mut numbers = HashMap::new();
        let mut by_type = vec![FixedBitSet::new(); schema.types.len()];
        for position in schema.supertypes_first() {
            let mut listed = FixedBitSet::new();
            for above in schema.direct_supertypes(position) {
                listed.union_with(&by_type[above]);
            }
            let own = exports.shown.get(&schema.types[position].name);
            for name in own.into_iter().flatten() {
                let next = numbers.len();
                listed.grow_and_insert(*numbers.entry(name.as_str()).or_insert(next));
            }
            by_type[position] = listed;
        }
        Self { numbers, by_type }
    }

    fn contains(&self, position: usize, attribute: &str) -> bool {
        self.numbers
            .get(attribute)
            .is_some_and(|&number| self.by_type[position].contains(number))
    }
}

impl Schema {
    /// Cuts out what `exports` shows.
    ///
    /// An unexported type appears as its nearest exported supertype. If it has several, the
    /// interface gets a type `A&B` that extends them, since a peer must know that an `A` can be a
    /// `B`.
    pub fn interface(&self, exports: &Exports) -> Interface {
        let is_exported: Vec<bool> = self
            .types
            .iter()
            .map(|def| exports.shows(&def.name))
            .collect();
        let listed = Listed::new(self, exports);
        let mut types: Vec<TypeDef> = Vec::new();
        let mut appearances = BTreeMap::new();
        for (position, def) in self.types.iter().enumerate() {
            let mut shown = TypeDef {
                supertypes: self.nearest_exported(position, &is_exported),
                attributes: Vec::new(),
                indexes: Vec::new(),
                ..def.clone()
            };
            shown.roles.retain(|(role, _)| exports.shows(role));

            if is_exported[position] {
                self.show_inherited(position, &listed, &mut shown);
                appearances.insert(def.name.clone(), def.name.clone());
                types.push(shown);
            } else if let Some(first_supertype) = shown.supertypes.first() {
                shown.name = shown.supertypes.join("&");
                appearances.insert(def.name.clone(), shown.name.clone());
                let is_new = shown.supertypes.len() > 1
                    && !types.iter().any(|known| known.name == shown.name);
                if is_new {
                    // The hidden type's own ends may be hidden as well.
                    shown.ends = self
                        .find(first_supertype)
                        .map_or(Vec::new(), |above| above.ends.clone());
                    shown.is_abstract = true;
                    types.push(shown);
                }
            }
        }

        let mut schema = Schema::unmerged(self.home.clone(), types, &mut Vec::new());
        for position in schema.supertypes_first() {
            // Only the types that are made up here have a name that is not exported.
            schema.merged[position] = if exports.shows(&schema.types[position].name) {
                schema.inherited_first(position)
            } else {
                schema.merge_attributes(position, None, &mut Vec::new())
            };
        }
        Interface {
            schema: Arc::new(schema),
            rights: Arc::new(exports.rights.clone()),
            appearances: Arc::new(appearances),
        }
    }

    /// Gives an exported type all that it has, as far as that is listed. It may have inherited it
    /// from a supertype that the peer does not see.
    fn show_inherited(&self, position: usize, listed: &Listed, shown: &mut TypeDef) {
        for attribute in self.attributes_at(position) {
            if attribute.key || listed.contains(position, &attribute.name) {
                shown.attributes.push(attribute.clone());
            }
        }
        for &above in &self.lineage[position] {
            let def = &self.types[above];
            shown.restrict |= def.restrict;
            for index in &def.indexes {
                if listed.contains(position, &index.attribute) {
                    shown.indexes.push(index.clone());
                }
            }
        }
    }

    /// An exported type declares all that it inherits again, so merging only puts its attributes in
    /// another order. Returns nothing if they are in that order already.
    fn inherited_first(&self, position: usize) -> Option<Arc<[Attribute]>> {
        let own = &self.types[position].attributes;
        let inherited = || {
            self.direct_supertypes(position)
                .flat_map(|above| self.attributes_at(above))
        };
        let starts_alike = inherited().zip(own).all(|(a, b)| a.name == b.name);
        if starts_alike && inherited().count() <= own.len() {
            return None;
        }

        let mut unplaced: HashMap<&str, &Attribute> =
            own.iter().map(|it| (&*it.name, it)).collect();
        let mut ordered = Vec::with_capacity(own.len());
        for attribute in inherited().chain(own) {
            ordered.extend(unplaced.remove(&*attribute.name).cloned());
        }
        Some(ordered.into())
    }

    /// The exported proper supertypes of a type that no other of them extends.
    fn nearest_exported(&self, position: usize, is_exported: &[bool]) -> Vec<String> {
        let mut is_covered = vec![false; self.types.len()];
        let mut nearest = Vec::new();
        // Backwards, a lineage has each type before all that it extends.
        for &above in self.lineage[position].iter().rev().skip(1) {
            if is_exported[above] && !is_covered[above] {
                nearest.push(above);
                for &further in &self.lineage[above] {
                    is_covered[further] = true;
                }
            }
        }
        nearest.sort_unstable();
        nearest
            .into_iter()
            .map(|at| self.types[at].name.clone())
            .collect()
    }
}
