//! `export` declarations to the [`Interface`] of one role.
//!
//! All that is shown is gathered first, since a right may be granted only on what the same peers
//! can see.

use std::collections::BTreeMap;

use pleach_schema::{Exports, Interface, Right, Schema};

use super::declare::find_attribute;
use crate::diagnostic::{Report, suggest};
use crate::language::ast::{ExportItem, Name, Specification};

/// What an application shows, whether or not its system has such peers.
pub(crate) struct Audiences {
    pub(crate) anybody: Interface,
    /// For each role that an `export to` names.
    pub(crate) roles: BTreeMap<String, Interface>,
    /// To all of them together.
    pub(crate) union: Interface,
}

impl Audiences {
    pub(crate) fn of_role(&self, role: &str) -> &Interface {
        self.roles.get(role).unwrap_or(&self.anybody)
    }
}

/// The interfaces of one application. Roles to which the same `export`s apply share one.
pub(super) struct Interfaces<'a> {
    syntax: &'a Specification,
    schema: &'a Schema,
    /// By the positions of the `export`s.
    known: BTreeMap<Vec<usize>, Interface>,
}

impl<'a> Interfaces<'a> {
    pub(super) fn new(syntax: &'a Specification, schema: &'a Schema) -> Self {
        Self {
            syntax,
            schema,
            known: BTreeMap::new(),
        }
    }

    /// What an application with all these roles sees. With none, what every peer sees. A mistake is
    /// reported only when an interface is first asked for.
    pub(super) fn of(&mut self, roles: &[&str], report: &mut Report) -> Interface {
        let mut positions = Vec::new();
        let mut items = Vec::new();
        for (at, export) in self.syntax.exports.iter().enumerate() {
            if export.applies_to(roles) {
                positions.push(at);
                items.extend(&export.items);
            }
        }
        let mut exporter = Exporter {
            syntax: self.syntax,
            schema: self.schema,
            report,
        };
        let interface = self
            .known
            .entry(positions)
            .or_insert_with(|| exporter.interface(&items));
        interface.clone()
    }

    /// Roles that no application has yet are checked all the same.
    pub(super) fn audiences(&mut self, report: &mut Report) -> Audiences {
        let named = self.syntax.exports.iter().flat_map(|export| &export.to);
        let all_roles: Vec<&str> = named.map(|role| &*role.text).collect();
        let anybody = self.of(&[], report);
        let mut roles = BTreeMap::new();
        for &role in &all_roles {
            roles.insert(role.to_owned(), self.of(&[role], report));
        }
        let union = self.of(&all_roles, &mut report.trial());
        Audiences {
            anybody,
            roles,
            union,
        }
    }
}

/// Makes one interface.
struct Exporter<'a> {
    syntax: &'a Specification,
    schema: &'a Schema,
    report: &'a mut Report,
}

impl Exporter<'_> {
    fn interface(&mut self, items: &[&ExportItem]) -> Interface {
        let mut exports = Exports::default();
        for item in items {
            if let ExportItem::Show(name, attributes) = item {
                self.show(name, attributes.as_deref(), &mut exports);
            }
        }
        let interface = self.schema.interface(&exports);

        let shown = interface.schema();
        let mut rights = Vec::new();
        for item in items {
            match item {
                ExportItem::Show(name, _) => self.require_shown_ends(name, shown),
                ExportItem::Call(name) => rights.extend(self.call_right(name)),
                ExportItem::Set(name, _) | ExportItem::Create(name) | ExportItem::Delete(name)
                    if shown.find(&name.text).is_none() =>
                {
                    self.refuse_right_on_hidden(name);
                }
                ExportItem::Create(name) => rights.push(Right::Create(name.text.clone())),
                ExportItem::Delete(name) => rights.push(Right::Delete(name.text.clone())),
                ExportItem::Set(name, only) => {
                    rights.extend(self.set_rights(name, only.as_ref(), shown))
                }
            }
        }
        interface.with_rights(rights)
    }

    /// Without a list, all its attributes are shown.
    fn show(&mut self, name: &Name, listed: Option<&[Name]>, exports: &mut Exports) {
        // An enum is shown with the attributes that have it.
        if self.syntax.find_enum(&name.text).is_some() || !self.require_type(name) {
            return;
        }
        let mut attributes = Vec::new();
        if let Some(listed) = listed {
            for attribute in listed {
                if self.require_attribute(name, attribute) {
                    attributes.push(attribute.text.clone());
                }
            }
        } else {
            let all = self.schema.attributes(&name.text);
            attributes.extend(all.iter().map(|it| it.name.clone()));
        }
        exports.show(&name.text, attributes);
    }

    /// Says whether the type is declared, and reports it if not.
    fn require_type(&mut self, name: &Name) -> bool {
        if self.schema.find(&name.text).is_some() {
            return true;
        }
        let message = format!("this application declares no type `{}`", name.text);
        let help = suggest(&name.text, self.schema.types().iter().map(|def| &def.name));
        self.report.error_with(name.span, message, help);
        false
    }

    /// Says whether the type has the attribute, and reports it if not.
    fn require_attribute(&mut self, owner: &Name, name: &Name) -> bool {
        find_attribute(self.schema, owner, name, self.report).is_some()
    }

    fn require_shown_ends(&mut self, name: &Name, shown: &Schema) {
        let Some(def) = self.schema.find(&name.text) else {
            return;
        };
        for end in def.ends.iter().flat_map(|end| &end.types) {
            if end.home == self.schema.home() && shown.find(&end.name).is_none() {
                let edge = &name.text;
                let end = &end.name;
                let message =
                    format!("`{edge}` ends at `{end}`, which is not exported to the same peers");
                let help = format!("export `{end}` too; that shows only its key");
                self.report.error_with(name.span, message, help);
            }
        }
    }

    fn call_right(&mut self, name: &Name) -> Option<Right> {
        let routines = &self.syntax.routines;
        if routines
            .iter()
            .any(|it| it.name.text == name.text && it.kind.is_callable())
        {
            return Some(Right::Call(name.text.clone()));
        }
        let message = format!(
            "there is no query, pattern, rule or program `{}`",
            name.text
        );
        let help = suggest(&name.text, routines.iter().map(|it| &it.name.text));
        self.report.error_with(name.span, message, help);
        None
    }

    fn refuse_right_on_hidden(&mut self, name: &Name) {
        if self.require_type(name) {
            let text = &name.text;
            let message = format!("a peer cannot change `{text}`, which is not exported to it");
            let help = format!("add `{text}` to an `export`");
            self.report.error_with(name.span, message, help);
        }
    }

    /// The rights to set `only` that attribute, or else all that are shown and stored.
    fn set_rights(&mut self, owner: &Name, only: Option<&Name>, shown: &Schema) -> Vec<Right> {
        let mut rights = Vec::new();
        for attribute in shown.attributes(&owner.text) {
            if !attribute.derived && only.is_none_or(|only| only.text == attribute.name) {
                rights.push(Right::Set {
                    type_name: owner.text.clone(),
                    attribute: attribute.name.clone(),
                });
            }
        }
        if let Some(only) = only
            && rights.is_empty()
            && self.require_attribute(owner, only)
        {
            let owner = &owner.text;
            let attribute = &only.text;
            let message = format!(
                "a peer cannot set `{owner}.{attribute}`, which is derived or not exported to it"
            );
            let help = format!("add `{owner} {{ {attribute} }}` to an `export`");
            self.report.error_with(only.span, message, help);
        }
        rights
    }
}
