//! All types that one application knows, its own and its peers', numbered and resolved.
//!
//! The numbers belong to one catalog, and never leave its application: peers speak of types by
//! name. A resolved type holds all that it inherits, so nothing above needs to walk a hierarchy.

use std::collections::HashMap;

use crate::definition::{
    Attribute, Cardinality, EndDef, Form, Index, Kind, Schema, TypeDef, TypeName,
};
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
        for peer in peers {
            schemas.push(peer);
        }
        let mut catalog = Self {
            homes: Vec::new(),
            types: Vec::new(),
            by_name: HashMap::new(),
        };
        for schema in &schemas {
            catalog.add_types(schema);
        }

        // In the order of their numbers.
        let declared: Vec<&TypeDef> = schemas.iter().flat_map(|schema| &schema.types).collect();
        for def in &declared {
            catalog.add_opaque_ends(def, &own.home);
        }
        for (position, def) in declared.iter().enumerate() {
            catalog.types[position].ends = def
                .ends
                .iter()
                .map(|end| catalog.resolve_end(end))
                .collect();
        }

        let mut errors = Vec::new();
        for info in &catalog.types[..own.types.len()] {
            if let Err(message) = catalog.check_ends(info) {
                errors.push(SchemaError::new(&info.name, message));
            }
        }
        (catalog, errors)
    }

    /// The same types under the same numbers, with the application's own moved to a new last home
    /// of the same name. That name then means the new home.
    #[doc(hidden)]
    pub fn with_own_types_moved(&self) -> Self {
        let mut moved = self.clone();
        let home = HomeId::from_index(self.homes.len());
        moved.homes.push(self.home_name(HomeId::LOCAL).to_owned());
        for info in &mut moved.types {
            if info.home == HomeId::LOCAL && info.form != Form::Meta {
                info.home = home;
            }
        }
        moved
    }

    /// Adds a schema's types, without their ends. Those may be of a schema that comes later.
    fn add_types(&mut self, schema: &Schema) {
        let home = self.home(&schema.home).unwrap_or_else(|| {
            self.homes.push(schema.home.clone());
            HomeId::from_index(self.homes.len() - 1)
        });
        let first = self.types.len();
        let id = |position: usize| TypeId::from_index(first + position);

        for (position, def) in schema.types.iter().enumerate() {
            let lineage = &schema.lineage[position];
            let ancestors = || lineage.iter().map(|&above| &schema.types[above]);
            let form = ancestors()
                .map(|def| def.form)
                .find(|&form| form != Form::Plain);
            let declared_key = def.attributes.iter().find(|attribute| attribute.key);
            let mut roles = Vec::new();
            for (name, cardinality) in &def.roles {
                if let Some(role) = schema.position(name) {
                    roles.push((id(role), *cardinality));
                }
            }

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
                declared_key: declared_key.map(|key| key.name.clone()),
                ends: Vec::new(),
                restrict: ancestors().any(|def| def.restrict),
                form: form.unwrap_or(Form::Plain),
                roles,
                indexes: def.indexes.clone(),
            });
        }

        for (position, lineage) in schema.lineage.iter().enumerate() {
            for &above in lineage {
                self.types[first + above].subtypes.insert(id(position));
            }
        }
    }

    /// Adds a bare node type for each type of another application that an edge type ends at, and
    /// that is not known yet.
    fn add_opaque_ends(&mut self, edge: &TypeDef, own_home: &str) {
        for name in edge.ends.iter().flat_map(|end| &end.types) {
            if name.home != own_home && !self.by_name.contains_key(name) {
                let (opaque, _) =
                    Schema::new(&name.home, vec![TypeDef::new(&name.name, Kind::Node)]);
                self.add_types(&opaque);
            }
        }
    }

    fn resolve_end(&self, end: &EndDef) -> End {
        let mut types = TypeSet::default();
        for name in &end.types {
            if let Some(&id) = self.by_name.get(name) {
                types = types.union(&self.info(id).subtypes);
            }
        }
        End {
            types,
            cardinality: end.cardinality,
        }
    }

    /// Says what is wrong with the ends of one of the application's own types.
    fn check_ends(&self, edge: &TypeInfo) -> Result<(), String> {
        let [source, target] = &edge.ends[..] else {
            return Ok(());
        };
        let name = &edge.name;
        let sides = [("source", source, target), ("target", target, source)];
        for (position, (side, end, other_end)) in sides.into_iter().enumerate() {
            // An edge of a subtype must be one of its supertype too.
            for above in edge.supertypes.iter().map(|id| self.info(id)) {
                if let Some(wider) = above.ends.get(position)
                    && !end.types.is_subset(&wider.types)
                {
                    let above = &above.name;
                    return Err(format!(
                        "the {side} of `{name}` must be a {side} of `{above}`, which it extends"
                    ));
                }
            }

            // Another application creates its elements without asking, so none can be made to have
            // an edge.
            let mut counted_for = other_end.types.iter().map(|id| self.info(id));
            if end.cardinality.min > 0
                && let Some(foreign) = counted_for.find(|info| info.home != HomeId::LOCAL)
            {
                return Err(format!(
                    "{} would demand a `{name}` edge of every `{}`, and those belong to {}",
                    end.cardinality,
                    foreign.name,
                    self.home_name(foreign.home)
                ));
            }
        }
        Ok(())
    }

    /// The names of the applications, this one first.
    pub fn homes(&self) -> &[String] {
        &self.homes
    }

    /// The application with that name.
    pub fn home(&self, name: &str) -> Option<HomeId> {
        self.homes
            .iter()
            .rposition(|home| home == name)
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
            let mut supertypes = self.info(id).supertypes.iter();
            !supertypes.any(|above| above != id && set.contains(above))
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
