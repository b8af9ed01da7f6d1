//! All types that one application knows, its own and its peers', numbered and resolved.

use std::collections::HashMap;

use crate::definition::{Attribute, Cardinality, Form, Index, Kind, Schema, TypeDef, TypeName};
use crate::inheritance::SchemaError;
use crate::type_set::TypeSet;

/// An application, as numbered by one [`Catalog`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct HomeId(u32);

impl HomeId {
    /// The application whose catalog this is.
    pub const LOCAL: Self = Self(0);

    /// The home at that position of [`Catalog::homes`].
    pub fn from_index(index: usize) -> Self {
        Self(index as u32)
    }

    /// Its position in [`Catalog::homes`].
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// A type, as numbered by one [`Catalog`]. The application's own types come first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TypeId(u32);

impl TypeId {
    /// The type with that number.
    #[inline]
    pub fn from_index(index: usize) -> Self {
        Self(index as u32)
    }

    /// Its number.
    #[inline]
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// One end of an edge type, resolved.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct End {
    /// Every type that may stand here, subtypes included.
    pub types: TypeSet,
    /// How many stand here for each element at the other end.
    pub cardinality: Cardinality,
}

/// A type, resolved.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TypeInfo {
    /// Its name at its home.
    pub name: String,
    /// The application that declares it.
    pub home: HomeId,
    /// Node or edge.
    pub kind: Kind,
    /// No element can be created with it.
    pub is_abstract: bool,
    /// Itself and all that it extends.
    pub supertypes: TypeSet,
    /// Itself and all that extend it.
    pub subtypes: TypeSet,
    /// Its attributes, with the inherited ones first.
    pub attributes: Vec<Attribute>,
    /// The key that this type declares itself.
    pub declared_key: Option<String>,
    /// Source and target of an edge type; empty for a node type.
    pub ends: Vec<End>,
    /// It, or a supertype, is `on delete restrict`.
    pub restrict: bool,
    /// What sets it, or a supertype, apart.
    pub form: Form,
    /// For a relation, the roles that it lists itself.
    pub roles: Vec<(TypeId, Cardinality)>,
    /// The indexes that it declares itself.
    pub indexes: Vec<Index>,
}

impl TypeInfo {
    /// The attribute with that name.
    pub fn attribute(&self, name: &str) -> Option<&Attribute> {
        self.attributes
            .iter()
            .find(|attribute| attribute.name == name)
    }

    /// The attribute by which arguments and files name an element.
    pub fn key(&self) -> Option<&Attribute> {
        self.attributes.iter().find(|attribute| attribute.key)
    }
}

/// An application's own types, and those of its peers that it can see.
#[derive(Clone, Debug)]
pub struct Catalog {
    homes: Vec<String>,
    types: Vec<TypeInfo>,
    by_name: HashMap<TypeName, TypeId>,
}

impl Catalog {
    /// Joins `own` and the `Meta` types with the schemas of its peers' interfaces. An edge end that
    /// names a type which none of them shows gets an opaque node type: its elements can be matched
    /// and compared, and nothing more.
    pub fn new<'a>(
        own: &'a Schema,
        peers: impl IntoIterator<Item = &'a Schema>,
    ) -> (Self, Vec<SchemaError>) {
        let meta = own.meta();
        let mut schemas = vec![own, &meta];
        peers.into_iter().for_each(|peer| schemas.push(peer));
        let mut catalog = Self {
            homes: Vec::new(),
            types: Vec::new(),
            by_name: HashMap::new(),
        };
        for schema in &schemas {
            catalog.add_types(schema);
        }
        let defs = || schemas.iter().flat_map(|schema| &schema.types);
        for name in defs().flat_map(|def| &def.ends).flat_map(|end| &end.types) {
            if !catalog.by_name.contains_key(name) && name.home != own.home {
                catalog.add_types(
                    &Schema::new(&name.home, vec![TypeDef::new(&name.name, Kind::Node)]).0,
                );
            }
        }
        for (position, def) in defs().enumerate() {
            for end in &def.ends {
                let named = end
                    .types
                    .iter()
                    .filter_map(|name| catalog.by_name.get(name));
                let types = named.fold(TypeSet::default(), |all, &id| {
                    all.union(&catalog.info(id).subtypes)
                });
                catalog.types[position].ends.push(End {
                    types,
                    cardinality: end.cardinality,
                });
            }
        }
        let errors = (0..own.types.len())
            .filter_map(|at| catalog.check_ends(TypeId::from_index(at)))
            .collect();
        (catalog, errors)
    }

    fn add_types(&mut self, schema: &Schema) {
        let home = self.home(&schema.home).unwrap_or_else(|| {
            self.homes.push(schema.home.clone());
            HomeId::from_index(self.homes.len() - 1)
        });
        let first = self.types.len();
        let id = |position: usize| TypeId::from_index(first + position);
        for (position, def) in schema.types.iter().enumerate() {
            let lineage = &schema.lineage[position];
            self.by_name
                .insert(TypeName::new(&schema.home, &def.name), id(position));
            self.types.push(TypeInfo {
                name: def.name.clone(),
                home,
                kind: def.kind,
                is_abstract: def.is_abstract,
                supertypes: lineage.iter().map(|&above| id(above)).collect(),
                subtypes: TypeSet::default(),
                attributes: schema.attributes_at(position).to_vec(),
                declared_key: def
                    .attributes
                    .iter()
                    .find(|it| it.key)
                    .map(|key| key.name.clone()),
                ends: Vec::new(),
                restrict: lineage.iter().any(|&above| schema.types[above].restrict),
                form: lineage
                    .iter()
                    .map(|&above| schema.types[above].form)
                    .find(|&it| it != Form::Plain)
                    .unwrap_or_default(),
                roles: def
                    .roles
                    .iter()
                    .filter_map(|role| Some((id(schema.position(&role.0)?), role.1)))
                    .collect(),
                indexes: def.indexes.clone(),
            });
        }
        for (position, lineage) in schema.lineage.iter().enumerate() {
            for &above in lineage {
                self.types[first + above].subtypes.insert(id(position));
            }
        }
    }

    fn check_ends(&self, id: TypeId) -> Option<SchemaError> {
        let info = self.info(id);
        for (side, end) in info.ends.iter().enumerate() {
            for above in info.supertypes.iter().map(|above| self.info(above)) {
                if above
                    .ends
                    .get(side)
                    .is_some_and(|wider| !end.types.is_subset(&wider.types))
                {
                    let (name, side) = (&info.name, ["source", "target"][side.min(1)]);
                    let message = format!(
                        "the {side} of `{name}` must be a {side} of `{}`, which it extends",
                        above.name
                    );
                    return Some(SchemaError::new(name, message));
                }
            }
            let counted_for = info
                .ends
                .iter()
                .enumerate()
                .filter(|&(other, _)| other != side);
            let mut types = counted_for
                .flat_map(|(_, other)| other.types.iter())
                .map(|id| self.info(id));
            if let Some(used) =
                types.find(|other| end.cardinality.min > 0 && other.home != HomeId::LOCAL)
            {
                let message = format!(
                    "{} would demand a `{}` edge of every `{}`, and those belong to {}",
                    end.cardinality,
                    info.name,
                    used.name,
                    self.home_name(used.home)
                );
                return Some(SchemaError::new(&info.name, message));
            }
        }
        None
    }

    /// The names of the applications, this one first.
    pub fn homes(&self) -> &[String] {
        &self.homes
    }

    /// The application with that name.
    pub fn home(&self, name: &str) -> Option<HomeId> {
        self.homes
            .iter()
            .position(|home| home == name)
            .map(HomeId::from_index)
    }

    /// The name of an application.
    pub fn home_name(&self, home: HomeId) -> &str {
        &self.homes[home.index()]
    }

    /// Every type with its number.
    pub fn types(&self) -> impl Iterator<Item = (TypeId, &TypeInfo)> {
        self.types
            .iter()
            .enumerate()
            .map(|(index, info)| (TypeId::from_index(index), info))
    }

    /// The type with that name at that home.
    pub fn find(&self, home: HomeId, name: &str) -> Option<TypeId> {
        self.by_name
            .get(&TypeName::new(self.home_name(home), name))
            .copied()
    }

    /// The type with that number.
    #[inline]
    pub fn info(&self, id: TypeId) -> &TypeInfo {
        &self.types[id.index()]
    }

    /// The types of `set` that extend no other in it: the shortest way to name a set that holds all
    /// its subtypes.
    pub fn roots(&self, set: &TypeSet) -> TypeSet {
        set.filter(|id| {
            !self
                .info(id)
                .supertypes
                .iter()
                .any(|above| above != id && set.contains(above))
        })
    }

    /// The homes of the types of `set`, by ascending number.
    pub fn homes_of(&self, set: &TypeSet) -> Vec<HomeId> {
        let mut homes: Vec<HomeId> = set.iter().map(|id| self.info(id).home).collect();
        homes.sort_unstable();
        homes.dedup();
        homes
    }
}
