//! What a text may name and do: everything of the application for its own users, or what is
//! exported for a peer.

use std::collections::BTreeMap;
use std::sync::Arc;

use pleach_schema::{
    Attribute, Catalog, EnumType, Form, HomeId, Interface, Kind, Right, TypeId, TypeSet, ValueType,
};

pub(crate) struct View {
    pub(crate) catalog: Arc<Catalog>,
    /// Names as they are written here. A used type is also there as `Home.Name`.
    pub(super) types: BTreeMap<String, TypeId>,
    pub(super) enums: BTreeMap<String, Arc<EnumType>>,
    pub(crate) functions: BTreeMap<String, Arc<crate::datum::Native>>,
    /// It is that of an interface file, whose uses need not be known here.
    pub(crate) is_interface: bool,
    /// What each home shows and grants to this application, by the home's number.
    pub(super) granted: Vec<Option<Interface>>,
    /// In a peer's view, the peer and what it is shown and granted.
    pub(super) asker: Option<(String, Interface)>,
}

impl View {
    pub(super) fn for_peer(catalog: Arc<Catalog>, peer: &str, interface: Interface) -> Self {
        let shown = interface.schema().types();
        let types = shown
            .iter()
            .filter_map(|def| Some((def.name.clone(), catalog.find(HomeId::LOCAL, &def.name)?)));
        let enums = shown
            .iter()
            .flat_map(|def| &def.attributes)
            .filter_map(|it| enum_of(&it.value_type));
        let enums = enums
            .map(|choices| (choices.name.name.clone(), choices.clone()))
            .collect();
        Self {
            types: types.collect(),
            enums,
            functions: BTreeMap::new(),
            is_interface: false,
            granted: Vec::new(),
            asker: Some((peer.to_owned(), interface)),
            catalog,
        }
    }

    pub(crate) fn asker(&self) -> Option<&str> {
        self.asker.as_ref().map(|asker| &*asker.0)
    }

    pub(crate) fn find_type(&self, name: &str) -> Option<TypeId> {
        self.types.get(name).copied().or_else(|| {
            self.catalog
                .find(HomeId::LOCAL, name)
                .filter(|&id| self.meta().contains(id))
        })
    }

    /// The name under which elements of a type appear here, unless they are hidden.
    pub(crate) fn appearance(&self, id: TypeId) -> Option<&str> {
        let info = self.catalog.info(id);
        match &self.asker {
            None => Some(&info.name),
            Some((_, interface)) => interface
                .appearance(&info.name)
                .filter(|_| info.home == HomeId::LOCAL),
        }
    }

    pub(crate) fn attributes(&self, id: TypeId) -> &[Attribute] {
        match (&self.asker, self.appearance(id)) {
            (None, _) => &self.catalog.info(id).attributes,
            (Some((_, interface)), Some(name)) => interface.schema().attributes(name),
            (Some(_), None) => &[],
        }
    }

    pub(crate) fn attribute(&self, id: TypeId, name: &str) -> Option<&Attribute> {
        self.attributes(id)
            .iter()
            .find(|attribute| attribute.name == name)
    }

    /// Whether the attribute is a key of the type, or has a unique index.
    pub(crate) fn is_unique(&self, id: TypeId, name: &str) -> bool {
        let info = self.catalog.info(id);
        let mut indexes = info
            .supertypes
            .iter()
            .flat_map(|above| &self.catalog.info(above).indexes);
        info.attribute(name).is_some_and(|it| it.key)
            || indexes.any(|it| it.is_unique && it.attribute == name)
    }

    /// The type and its supertypes, the most special first.
    pub(crate) fn labels(&self, id: TypeId) -> Vec<&str> {
        let mut above: Vec<TypeId> = self.catalog.info(id).supertypes.iter().collect();
        above.retain(|&it| self.appearance(it) == Some(&self.catalog.info(it).name));
        above.sort_by_cached_key(|&it| std::cmp::Reverse(self.catalog.info(it).supertypes.len()));
        above
            .into_iter()
            .map(|it| &*self.catalog.info(it).name)
            .collect()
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
        let ends = named.iter().flat_map(|id| &self.catalog.info(id).ends);
        ends.fold(named.clone(), |all, end| all.union(&end.types))
    }

    pub(crate) fn of_kind(&self, types: &TypeSet, kind: Kind) -> TypeSet {
        types.filter(|id| self.catalog.info(id).kind == kind)
    }

    pub(crate) fn at_home(&self, types: &TypeSet, home: HomeId) -> TypeSet {
        types.filter(|id| self.catalog.info(id).home == home)
    }

    /// The types of `types` that an element can have. A peer's abstract type may stand for hidden
    /// subtypes.
    pub(crate) fn inhabited(&self, types: &TypeSet) -> TypeSet {
        types.filter(|id| {
            !self.catalog.info(id).is_abstract || self.catalog.info(id).home != HomeId::LOCAL
        })
    }

    /// Whether the type's home allows what `right` makes of the type's name.
    pub(crate) fn may(&self, id: TypeId, right: impl FnOnce(String) -> Right) -> bool {
        let home = self.catalog.info(id).home;
        let interface = match &self.asker {
            _ if self.catalog.info(id).form == Form::Meta => return false,
            Some((_, interface)) => Some(interface),
            None if home == HomeId::LOCAL => return true,
            None => self.granted[home.index()].as_ref(),
        };
        interface
            .zip(self.appearance(id))
            .is_some_and(|(interface, name)| interface.grants(&right(name.to_owned())))
    }

    pub(crate) fn may_call(&self, routine: &super::Routine) -> bool {
        let is_granted = |asker: &(String, Interface)| {
            routine.origin.is_none() && asker.1.grants(&Right::Call(routine.name.clone()))
        };
        routine.kind.is_callable()
            && !routine.name.is_empty()
            && self.asker.as_ref().is_none_or(is_granted)
    }

    /// The types that show the schema. They match only where they are named, and peers do not see
    /// them.
    pub(crate) fn meta(&self) -> TypeSet {
        self.catalog
            .types()
            .filter(|(_, info)| info.form == Form::Meta && self.asker.is_none())
            .map(|it| it.0)
            .collect()
    }

    /// Whether the home is a peer, and not just the owner of a type at the end of a peer's edge.
    pub(crate) fn can_ask(&self, home: HomeId) -> bool {
        self.granted.get(home.index()).is_some_and(Option::is_some)
    }

    /// Whether a peer's type is in its interface, and not only at the end of an edge there.
    pub(crate) fn is_exported(&self, id: TypeId) -> bool {
        let info = self.catalog.info(id);
        let interface = self.granted.get(info.home.index()).and_then(Option::as_ref);
        interface.is_some_and(|interface| interface.schema().find(&info.name).is_some())
    }

    /// The attribute by which every element of these types is named, if they share one.
    pub(crate) fn common_key(&self, types: &TypeSet) -> Option<&Attribute> {
        let types = self.inhabited(types);
        let keys = self
            .attributes(types.iter().next()?)
            .iter()
            .filter(|attribute| attribute.key);
        let is_shared = |key: &&Attribute| {
            types.iter().all(|id| {
                self.attribute(id, &key.name)
                    .is_some_and(|it| it.key && it.value_type == key.value_type)
            })
        };
        keys.into_iter().find(is_shared)
    }

    /// Whether a block for that home can name the enum.
    pub(crate) fn home_knows(&self, home: HomeId, choices: &EnumType) -> bool {
        let attributes = self
            .catalog
            .types()
            .filter(|(_, info)| info.home == home)
            .flat_map(|(_, it)| &it.attributes);
        let mut namesakes = attributes
            .filter_map(|it| enum_of(&it.value_type))
            .filter(|it| it.name.name == choices.name.name);
        namesakes
            .next()
            .is_some_and(|first| first.name == choices.name)
            && namesakes.all(|it| it.name == choices.name)
    }
}

pub(crate) fn enum_of(value_type: &ValueType) -> Option<&Arc<EnumType>> {
    match value_type {
        ValueType::Enum(choices) => Some(choices),
        ValueType::List(item) => enum_of(item),
        _ => None,
    }
}
