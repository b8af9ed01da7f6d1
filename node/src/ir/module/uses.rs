//! Checks that each `use` names an application of the system, and only what that exports.

use pleach_schema::Interface;

use super::Member;
use super::assemble::Neighbor;
use crate::diagnostic::{Report, suggest};
use crate::ir::view::enums_of;
use crate::language::ast::{ExportItem, Specification};

pub(super) fn check_uses(
    member: &Member,
    syntax: &Specification,
    neighbors: &[Neighbor],
    report: &mut Report,
) {
    for declaration in &syntax.uses {
        let home = member.means(&declaration.home.text);
        // That has been reported with the declarations.
        if home == member.name {
            continue;
        }
        let neighbor = neighbors.iter().find(|it| it.member.name == home);
        let Some(exported) = neighbor.and_then(|it| it.names_exported_to(&member.role)) else {
            let close = suggest(home, neighbors.iter().map(|it| &it.member.name));
            let help =
                close.unwrap_or_else(|| format!("add it to the configuration as [app.{home}]"));
            let message = format!("there is no application `{home}`");
            report.error_with(declaration.home.span, message, help);
            continue;
        };
        for name in declaration.items.iter().map(|item| &item.name) {
            if !exported.contains(&&*name.text) {
                let message = format!("{home} exports no `{}` to {}", name.text, member.role);
                report.error_with(name.span, message, suggest(&name.text, &exported));
            }
        }
    }
}

impl Neighbor<'_> {
    /// What its `export`s list, and the enums of the attributes that they show.
    fn names_exported_to(&self, role: &str) -> Option<Vec<&str>> {
        let interface: &Interface = self.interface.as_ref()?;
        let exports = self.member.syntax()?.exports.iter();
        let mut names = Vec::new();
        for export in exports.filter(|export| export.applies_to(&[role])) {
            for item in &export.items {
                if let ExportItem::Show(name, _) | ExportItem::Call(name) = item {
                    names.push(&*name.text);
                }
            }
        }
        names.extend(enums_of(interface).map(|choices| &*choices.name.name));
        Some(names)
    }
}
