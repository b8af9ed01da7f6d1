//! An interface as a list of terms, so that two versions of it can be compared by name and type.
//!
//! Peers send each other these terms, so their texts are wire format. Some examples:
//!
//! | Name | What it is |
//! |---|---|
//! | `Book` | `a node type` |
//! | `Book.isbn` | `String` |
//! | `Book.isbn, as a key` | `a key` |
//! | `call Lend` | `granted` |
//! | `call Lend, parameter 1` | `an element` |

use std::collections::{BTreeMap, BTreeSet};

use pleach_schema::{Attribute, Form, HomeId, Interface, Kind, Right, TypeDef};

use super::{exported_types, right_text};
use crate::ir::{Module, Routine, SOURCE, TARGET, Type, enum_of};

/// What each name is. The name of a term about something starts with that thing's name, and a
/// comma.
pub(crate) type Contract = BTreeMap<String, String>;

/// A term that one side relies on, and that the other lacks or has otherwise.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Mismatch {
    pub(crate) name: String,
    pub(crate) expected: String,
    pub(crate) found: Option<String>,
}

impl Mismatch {
    /// Names that only `found` has are additions, and pass.
    pub(crate) fn between(expected: &Contract, found: &Contract) -> Vec<Self> {
        let mut mismatches = Vec::new();
        for (name, expected) in expected {
            let found = found.get(name);
            if found != Some(expected) {
                mismatches.push(Self {
                    name: name.clone(),
                    expected: expected.clone(),
                    found: found.cloned(),
                });
            }
        }
        mismatches
    }

    /// The name of the thing that the term is, or is about.
    pub(super) fn subject(&self) -> &str {
        match self.name.split_once(", ") {
            Some((subject, _)) => subject,
            None => &self.name,
        }
    }
}

impl Module {
    pub(crate) fn offered_to(&self, peer: &str) -> Contract {
        match self.interface_for(peer) {
            Some(interface) => self.own_contract(interface),
            None => Contract::new(),
        }
    }

    /// The terms that name something, without those about it.
    pub(super) fn names_offered_to(&self, peer: &str) -> Contract {
        let Some(interface) = self.interface_for(peer) else {
            return Contract::new();
        };
        // The terms about supertypes and routines would all be dropped.
        let mut contract = Contract::new();
        add_types_and_rights(&mut contract, interface);
        contract.retain(|name, _| !name.contains(", "));
        contract
    }

    pub(crate) fn expected_of(&self, home: HomeId) -> Contract {
        let Some(interface) = self.view.granted_by(home) else {
            return Contract::new();
        };
        let imported = self
            .routines
            .iter()
            .filter_map(|routine| match &routine.origin {
                Some((origin, name)) if *origin == home => Some((&**name, routine)),
                _ => None,
            });
        contract(interface, imported)
    }

    /// The contract of one of its own interfaces.
    pub(super) fn own_contract(&self, interface: &Interface) -> Contract {
        let own = self.routines.iter().filter(|it| it.is_own());
        contract(interface, own.map(|routine| (&*routine.name, routine)))
    }

    fn interface_for(&self, peer: &str) -> Option<&Interface> {
        let asker = self.peer_views.get(peer)?.asker.as_ref()?;
        Some(&asker.interface)
    }
}

/// `routines` come with the names that they have at their home.
fn contract<'a>(
    interface: &Interface,
    routines: impl Iterator<Item = (&'a str, &'a Routine)>,
) -> Contract {
    let mut contract = Contract::new();
    add_types_and_rights(&mut contract, interface);
    for (name, routine) in routines {
        if interface.grants(&Right::Call(name.to_owned())) {
            add_routine(&mut contract, name, routine);
        }
    }
    for def in exported_types(interface) {
        add_supertypes(&mut contract, def, interface);
    }
    contract
}

fn add_types_and_rights(contract: &mut Contract, interface: &Interface) {
    for def in exported_types(interface) {
        contract.insert(def.name.clone(), shape(def));
        for attribute in interface.schema().attributes(&def.name) {
            add_attribute(contract, def, attribute);
        }
    }
    for right in interface.rights() {
        contract.insert(right_text(right), "granted".into());
    }
}

fn add_attribute(contract: &mut Contract, owner: &TypeDef, attribute: &Attribute) {
    let name = format!("{}.{}", owner.name, attribute.name);
    if attribute.key {
        contract.insert(format!("{name}, as a key"), "a key".into());
    }
    if let Some(choices) = enum_of(&attribute.value_type) {
        for variant in &choices.variants {
            let name = format!("{}.{variant}", choices.name.name);
            contract.insert(name, "an enum value".into());
        }
    }
    contract.insert(name, attribute.value_type.to_string());
}

fn add_supertypes(contract: &mut Contract, def: &TypeDef, interface: &Interface) {
    let mut pending: Vec<&String> = def.supertypes.iter().collect();
    while let Some(supertype) = pending.pop() {
        let name = format!("{}, as a {supertype}", def.name);
        let is_new = contract.insert(name, "a subtype".into()).is_none();
        if is_new && let Some(above) = interface.schema().find(supertype) {
            pending.extend(&above.supertypes);
        }
    }
}

fn add_routine(contract: &mut Contract, name: &str, routine: &Routine) {
    for (number, parameter) in (1..).zip(&routine.parameters) {
        contract.insert(
            format!("call {name}, parameter {number}"),
            outline(&parameter.ty),
        );
    }
    for (column, ty) in routine.column_types() {
        contract.insert(format!("call {name}, column {column}"), outline(ty));
    }
    if !routine.writes {
        contract.insert(format!("call {name}, in its effects"), "read-only".into());
    }
}

fn shape(def: &TypeDef) -> String {
    let end = |side: usize| {
        let names: BTreeSet<&str> = def.ends[side].types.iter().map(|it| &*it.name).collect();
        Vec::from_iter(names).join(" | ")
    };
    match (def.kind, def.form) {
        (Kind::Node, _) => "a node type".into(),
        (_, Form::Role) => format!("a role of {}", end(TARGET)),
        _ => format!("an edge type from {} to {}", end(SOURCE), end(TARGET)),
    }
}

/// The types of elements are left out, since each side knows them by other names. The home checks
/// them anyway.
fn outline(ty: &Type) -> String {
    match ty {
        Type::Element(_) => "an element".into(),
        Type::List(item) => format!("List<{}>", outline(item)),
        Type::Map(_) => "Map".into(),
        Type::Path(_) => "Path".into(),
        other => match other.value_type() {
            Some(value_type) => value_type.to_string(),
            None => "Any".into(),
        },
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ir::testing::{PUBLISHER, SHOP, module, shop, statement};

    #[test]
    fn a_mismatch_concerns_only_the_statements_that_rely_on_it() {
        let shop = shop();
        let home = shop.catalog().home("Publisher").unwrap();
        let changed = module(&[&PUBLISHER.replace("title: String", "title: Int"), SHOP]);

        let mismatches = Mismatch::between(&shop.expected_of(home), &changed.offered_to("Shop"));
        let names: Vec<&str> = mismatches.iter().map(|it| &*it.name).collect();
        assert_eq!(names, ["Book.title", "Novel.title"]);

        let relies = |text| shop.relies_on(&statement(&shop, text), home, &mismatches);
        assert!(relies("MATCH (b:Book) RETURN b.title").is_some());
        assert!(relies("MATCH (b:Book) RETURN b.isbn").is_none());
    }
}
