//! `export` declarations to the [`Interface`] of one role.

use std::collections::BTreeMap;

use pleach_schema::{Exports, Interface, Right, Schema};

use crate::diagnostic::{Report, suggest};
use crate::language::ast::{ExportItem, Name, Specification};

/// The interfaces of one application. Roles to which the same `export`s apply share one.
pub(crate) struct Interfaces<'a> {
    syntax: &'a Specification,
    schema: &'a Schema,
    /// By the positions of the `export`s.
    known: BTreeMap<Vec<usize>, Interface>,
}

impl<'a> Interfaces<'a> {
    pub(crate) fn new(syntax: &'a Specification, schema: &'a Schema) -> Self {
        Self {
            syntax,
            schema,
            known: BTreeMap::new(),
        }
    }

    /// What an application with all these roles sees. With none, what every peer sees. A mistake is
    /// reported only when an interface is first asked for.
    pub(crate) fn of(&mut self, roles: &[&str], report: &mut Report) -> Interface {
        let exports = &self.syntax.exports;
        let applies =
            |to: &[Name]| to.is_empty() || to.iter().any(|name| roles.contains(&&*name.text));
        let positions: Vec<usize> = (0..exports.len())
            .filter(|&at| applies(&exports[at].to))
            .collect();
        let items: Vec<&ExportItem> = positions
            .iter()
            .flat_map(|&at| &exports[at].items)
            .collect();
        self.known
            .entry(positions)
            .or_insert_with(|| interface(&items, self.syntax, self.schema, report))
            .clone()
    }
}

fn interface(
    items: &[&ExportItem],
    syntax: &Specification,
    schema: &Schema,
    report: &mut Report,
) -> Interface {
    let mut exports = Exports::default();
    for item in items {
        let ExportItem::Show(name, listed) = item else {
            continue;
        };
        if syntax.enums.iter().any(|it| it.name.text == name.text)
            || !is_declared(name, schema, report)
        {
            continue;
        }
        let all = schema
            .attributes(&name.text)
            .iter()
            .map(|attribute| attribute.name.clone());
        match listed {
            Some(listed) => {
                let known = listed
                    .iter()
                    .filter(|attribute| has_attribute(name, attribute, schema, report));
                exports.show(&name.text, known.map(|attribute| attribute.text.clone()));
            }
            None => exports.show(&name.text, all),
        }
    }
    let shown = schema.interface(&exports);
    let mut rights = Vec::new();
    for item in items {
        grant(item, syntax, schema, shown.schema(), &mut rights, report);
    }
    shown.with_rights(rights)
}

fn is_declared(name: &Name, schema: &Schema, report: &mut Report) -> bool {
    let found = schema.find(&name.text).is_some();
    if !found {
        let help = suggest(&name.text, schema.types().iter().map(|def| &def.name));
        report.error_with(
            name.span,
            format!("this application declares no type `{}`", name.text),
            help,
        );
    }
    found
}

fn has_attribute(owner: &Name, name: &Name, schema: &Schema, report: &mut Report) -> bool {
    let attributes = || {
        schema
            .attributes(&owner.text)
            .iter()
            .map(|attribute| &attribute.name)
    };
    let found = attributes().any(|known| *known == name.text);
    if !found {
        let message = format!("`{}` has no attribute `{}`", owner.text, name.text);
        report.error_with(name.span, message, suggest(&name.text, attributes()));
    }
    found
}

fn grant(
    item: &ExportItem,
    syntax: &Specification,
    schema: &Schema,
    shown: &Schema,
    rights: &mut Vec<Right>,
    report: &mut Report,
) {
    let is_shown = |name: &str| shown.find(name).is_some();
    match item {
        ExportItem::Show(name, _) => {
            let ends = schema
                .find(&name.text)
                .into_iter()
                .flat_map(|def| &def.ends);
            for end in ends
                .flat_map(|end| &end.types)
                .filter(|end| end.home == schema.home() && !is_shown(&end.name))
            {
                let message = format!(
                    "`{}` ends at `{}`, which is not exported to the same peers",
                    name.text, end.name
                );
                report.error_with(
                    name.span,
                    message,
                    format!("export `{}` too; that shows only its key", end.name),
                );
            }
        }
        ExportItem::Call(name)
            if syntax
                .routines
                .iter()
                .any(|it| it.name.text == name.text && it.kind.is_callable()) =>
        {
            rights.push(Right::Call(name.text.clone()));
        }
        ExportItem::Call(name) => {
            let help = suggest(&name.text, syntax.routines.iter().map(|it| &it.name.text));
            report.error_with(
                name.span,
                format!(
                    "there is no query, pattern, rule or program `{}`",
                    name.text
                ),
                help,
            );
        }
        ExportItem::Set(name, _) | ExportItem::Create(name) | ExportItem::Delete(name)
            if !is_shown(&name.text) =>
        {
            if is_declared(name, schema, report) {
                let message = format!(
                    "a peer cannot change `{}`, which is not exported to it",
                    name.text
                );
                report.error_with(
                    name.span,
                    message,
                    format!("add `{}` to an `export`", name.text),
                );
            }
        }
        ExportItem::Create(name) => rights.push(Right::Create(name.text.clone())),
        ExportItem::Delete(name) => rights.push(Right::Delete(name.text.clone())),
        ExportItem::Set(name, only) => {
            let visible = shown
                .attributes(&name.text)
                .iter()
                .filter(|it| !it.derived)
                .map(|attribute| &attribute.name);
            let granted: Vec<&String> = visible
                .filter(|it| only.as_ref().is_none_or(|only| only.text == **it))
                .collect();
            if let Some(hidden) = only
                .as_ref()
                .filter(|only| granted.is_empty() && has_attribute(name, only, schema, report))
            {
                let message = format!(
                    "a peer cannot set `{}.{}`, which is derived or not exported to it",
                    name.text, hidden.text
                );
                report.error_with(
                    hidden.span,
                    message,
                    format!("add `{} {{ {} }}` to an `export`", name.text, hidden.text),
                );
            }
            for attribute in granted {
                rights.push(Right::Set {
                    type_name: name.text.clone(),
                    attribute: attribute.clone(),
                });
            }
        }
    }
}
