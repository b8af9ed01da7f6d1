//! What a text may name and do: everything of the application for its own users, or what is
//! exported for a peer.
//!
//! The catalog holds all types, hidden ones too. Whatever reaches a peer must be looked up through
//! that peer's view, or it could learn what is not exported to it.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::sync::Arc;

use pleach_schema::{
    Attribute, Catalog, EnumType, Form, HomeId, Interface, Kind, Right, TypeId, TypeInfo, TypeSet,
    ValueType,
};

use super::Routine;
use crate::datum::Native;

#[derive(Clone)]
pub(crate) struct View {
    pub(crate) catalog: Arc<Catalog>,
    /// Names as they are written here. A used type is also there as `Home.Name`.
    pub(super) types: BTreeMap<String, TypeId>,
    pub(super) enums: BTreeMap<String, Arc<EnumType>>,
    pub(crate) functions: BTreeMap<String, Arc<Native>>,
    /// It is that of an interface file, whose uses need not be known here.
    pub(crate) is_interface: bool,
    /// What each home shows and grants to this application, by the home's number.
    pub(super) granted: Vec<Option<Interface>>,
    /// Only in a peer's view.
    pub(super) asker: Option<Asker>,
    /// Only in a view [for planning](Self::for_planning): the home of the application's own types.
    pub(crate) tables: Option<HomeId>,
    pub(super) for_planning: Option<Arc<View>>,
}

/// The peer whose view it is.
#[derive(Clone)]
pub(super) struct Asker {
    name: String,
    /// What it is shown and granted.
    pub(super) interface: Interface,
}

impl View {
    pub(super) fn for_peer(catalog: Arc<Catalog>, peer: &str, interface: Interface) -> Self {
        let mut types = BTreeMap::new();
        for def in interface.schema().types() {
            if let Some(id) = catalog.find(HomeId::LOCAL, &def.name) {
                types.insert(def.name.clone(), id);
            }
        }
        let mut enums = BTreeMap::new();
        for choices in enums_of(&interface) {
            enums.insert(choices.name.name.clone(), choices.clone());
        }
        Self {
            catalog,
            types,
            enums,
            functions: BTreeMap::new(),
            is_interface: false,
            granted: Vec::new(),
            asker: Some(Asker {
                name: peer.to_owned(),
                interface,
            }),
            tables: None,
            for_planning: None,
        }
    }

    /// `moved` is the catalog in which the application's own types have a home of their own.
    pub(super) fn plan_for_tables(&mut self, moved: Arc<Catalog>) {
        self.for_planning = Some(Arc::new(Self {
            tables: Some(HomeId::from_index(moved.homes().len() - 1)),
            catalog: moved,
            ..self.clone()
        }));
    }

    /// The view with which a checked text is compiled. If the application's data is tables, it has
    /// those as another home. So the compiler sends them blocks, as it would to a peer.
    pub(crate) fn for_planning(&self) -> &View {
        self.for_planning.as_deref().unwrap_or(self)
    }

    /// Whether the home is this application, or its tables.
    fn is_own(&self, home: HomeId) -> bool {
        home == HomeId::LOCAL || self.tables == Some(home)
    }

    /// The name of the peer whose view it is.
    pub(crate) fn asker(&self) -> Option<&str> {
        self.asker.as_ref().map(|asker| &*asker.name)
    }

    pub(super) fn is_for_peer(&self) -> bool {
        self.asker.is_some()
    }

    pub(crate) fn find_type(&self, name: &str) -> Option<TypeId> {
        if let Some(&id) = self.types.get(name) {
            return Some(id);
        }
        let id = self.catalog.find(HomeId::LOCAL, name)?;
        self.meta().contains(id).then_some(id)
    }

    /// The name under which elements of a type appear here, unless they are hidden.
    pub(crate) fn appearance(&self, id: TypeId) -> Option<&str> {
        let info = self.catalog.info(id);
        match &self.asker {
            None => Some(&info.name),
            Some(asker) if self.is_own(info.home) => asker.interface.appearance(&info.name),
            Some(_) => None,
        }
    }

    /// Whether a type appears as itself, and not as a supertype or not at all.
    pub(super) fn shows_name_of(&self, id: TypeId) -> bool {
        self.appearance(id) == Some(&self.catalog.info(id).name)
    }

    pub(crate) fn attributes(&self, id: TypeId) -> &[Attribute] {
        let Some(asker) = &self.asker else {
            return &self.catalog.info(id).attributes;
        };
        match self.appearance(id) {
            Some(name) => asker.interface.schema().attributes(name),
            None => &[],
        }
    }

    pub(crate) fn attribute(&self, id: TypeId, name: &str) -> Option<&Attribute> {
        self.attributes(id).iter().find(|it| it.name == name)
    }

    /// Whether the attribute is a key of the type, or has a unique index.
    pub(crate) fn is_unique(&self, id: TypeId, name: &str) -> bool {
        let info = self.catalog.info(id);
        if info.attribute(name).is_some_and(|it| it.key) {
            return true;
        }
        info.supertypes.iter().any(|above| {
            let indexes = &self.catalog.info(above).indexes;
            indexes
                .iter()
                .any(|it| it.is_unique && it.attribute == name)
        })
    }

    /// The type and its supertypes, the most special first.
    pub(crate) fn labels(&self, id: TypeId) -> Vec<&str> {
        let mut shown: Vec<&TypeInfo> = Vec::new();
        for above in self.catalog.info(id).supertypes.iter() {
            if self.shows_name_of(above) {
                shown.push(self.catalog.info(above));
            }
        }
        shown.sort_by_cached_key(|info| Reverse(info.supertypes.len()));
        shown.into_iter().map(|info| &*info.name).collect()
    }

    /// The types that have a name here, with their subtypes.
    pub(crate) fn named(&self) -> TypeSet {
        let mut named = TypeSet::default();
        for &id in self.types.values() {
            if !named.contains(id) {
                named = named.union(&self.catalog.info(id).subtypes);
            }
        }
        named
    }

    /// Those, and the types at the ends of their edges.
    pub(crate) fn reachable(&self) -> TypeSet {
        let named = self.named();
        let mut reachable = named.clone();
        for id in named.iter() {
            for end in &self.catalog.info(id).ends {
                reachable = reachable.union(&end.types);
            }
        }
        reachable
    }

    /// The types that show the schema. They match only where they are named, and peers do not see
    /// them.
    pub(crate) fn meta(&self) -> TypeSet {
        if self.is_for_peer() {
            return TypeSet::default();
        }
        self.types_where(|info| info.form == Form::Meta)
    }

    /// Those of all the catalog's types that pass a test, whether or not they are hidden.
    pub(super) fn types_where(&self, test: impl Fn(&TypeInfo) -> bool) -> TypeSet {
        let passing = self.catalog.types().filter(|(_, info)| test(info));
        passing.map(|(id, _)| id).collect()
    }

    pub(crate) fn of_kind(&self, types: &TypeSet, kind: Kind) -> TypeSet {
        types.filter(|id| self.catalog.info(id).kind == kind)
    }

    pub(crate) fn at_home(&self, types: &TypeSet, home: HomeId) -> TypeSet {
        types.filter(|id| self.catalog.info(id).home == home)
    }

    /// The types that can stand at one end of any of these edge types.
    pub(super) fn end_types(&self, edges: &TypeSet, side: usize) -> TypeSet {
        let mut types = TypeSet::default();
        for id in edges.iter() {
            types = types.union(&self.catalog.info(id).ends[side].types);
        }
        types
    }

    /// The types of `types` that an element can have. A peer's abstract type may stand for hidden
    /// subtypes.
    pub(crate) fn inhabited(&self, types: &TypeSet) -> TypeSet {
        types.filter(|id| {
            let info = self.catalog.info(id);
            !info.is_abstract || !self.is_own(info.home)
        })
    }

    /// Whether the type's home allows what `right` makes of the type's name.
    pub(crate) fn may(&self, id: TypeId, right: impl FnOnce(String) -> Right) -> bool {
        let info = self.catalog.info(id);
        if info.form == Form::Meta {
            return false;
        }
        let interface = match &self.asker {
            Some(asker) => Some(&asker.interface),
            None if self.is_own(info.home) => return true,
            None => self.granted_by(info.home),
        };
        match (interface, self.appearance(id)) {
            (Some(interface), Some(name)) => interface.grants(&right(name.to_owned())),
            _ => false,
        }
    }

    pub(crate) fn may_call(&self, routine: &Routine) -> bool {
        // An imported routine has an empty name if no `use` lists it.
        if !routine.kind.is_callable() || routine.name.is_empty() {
            return false;
        }
        let Some(asker) = &self.asker else {
            return true;
        };
        routine.is_own() && asker.interface.grants(&Right::Call(routine.name.clone()))
    }

    /// What a home shows and grants to this application.
    pub(super) fn granted_by(&self, home: HomeId) -> Option<&Interface> {
        self.granted.get(home.index())?.as_ref()
    }

    /// Whether the home is a peer, and not just the owner of a type at the end of a peer's edge.
    pub(crate) fn can_ask(&self, home: HomeId) -> bool {
        self.granted_by(home).is_some() || self.tables == Some(home)
    }

    /// Whether a peer's type is in its interface, and not only at the end of an edge there.
    pub(crate) fn is_exported(&self, id: TypeId) -> bool {
        let info = self.catalog.info(id);
        if self.tables == Some(info.home) {
            return true;
        }
        let interface = self.granted_by(info.home);
        interface.is_some_and(|it| it.schema().find(&info.name).is_some())
    }

    /// The attribute by which every element of these types is named, if they share one.
    pub(crate) fn common_key(&self, types: &TypeSet) -> Option<&Attribute> {
        let types = self.inhabited(types);
        let has_key = |id: TypeId, key: &Attribute| {
            let namesake = self.attribute(id, &key.name);
            namesake.is_some_and(|it| it.key && it.value_type == key.value_type)
        };
        let first = types.iter().next()?;
        let mut keys = self.attributes(first).iter().filter(|it| it.key);
        keys.find(|key| types.iter().all(|id| has_key(id, key)))
    }

    /// Whether a block for that home can name the enum: the home's attributes use it, and no other
    /// of the same name.
    pub(crate) fn home_knows(&self, home: HomeId, choices: &EnumType) -> bool {
        if self.tables == Some(home) {
            return true;
        }
        let mut is_used = false;
        for (_, info) in self.catalog.types().filter(|(_, info)| info.home == home) {
            for used in info
                .attributes
                .iter()
                .filter_map(|it| enum_of(&it.value_type))
            {
                if used.name == choices.name {
                    is_used = true;
                } else if used.name.name == choices.name.name {
                    return false;
                }
            }
        }
        is_used
    }
}

/// The enum of a value, or of the items of a list.
pub(crate) fn enum_of(value_type: &ValueType) -> Option<&Arc<EnumType>> {
    match value_type {
        ValueType::Enum(choices) => Some(choices),
        ValueType::List(item) => enum_of(item),
        _ => None,
    }
}

/// The enum of each attribute in an interface that has one.
pub(super) fn enums_of(interface: &Interface) -> impl Iterator<Item = &Arc<EnumType>> {
    let defs = interface.schema().types().iter();
    let attributes = defs.flat_map(|def| &def.attributes);
    attributes.filter_map(|it| enum_of(&it.value_type))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ir::testing::{PUBLISHER, SHOP, module};

    #[test]
    fn a_peer_sees_and_may_do_only_what_is_exported() {
        let publisher = module(&[PUBLISHER, SHOP]);
        let own = &publisher.view;
        let peers = &publisher.peer_views["Shop"];
        let book = own.find_type("Book").unwrap();

        assert!(own.attribute(book, "cost").is_some());
        assert!(peers.attribute(book, "cost").is_none());
        assert!(peers.attribute(book, "title").is_some());
        assert!(own.may(book, Right::Delete));
        assert!(!peers.may(book, Right::Delete));
    }
}
