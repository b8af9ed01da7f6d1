//! What cannot be promised about a graph of existing tables, since other programs change them.

use pleach_schema::{Catalog, HomeId, TypeId};

use super::Module;
use crate::diagnostic::Report;
use crate::ir::RoutineKind;
use crate::language::ast::{Backing, ExportItem, Name, Specification};

pub(super) fn check(syntax: &Specification, module: &Module, report: &mut Report) {
    refuse_restrictions(syntax, module, report);
    match module.backing(HomeId::LOCAL) {
        Backing::Graph => {}
        Backing::ReadOnlyTables => refuse_all_but_reading(syntax, module, report),
        Backing::WritableTables => refuse_what_tables_cannot_keep(syntax, module, report),
    }
}

fn homes_at_ends(catalog: &Catalog, id: TypeId) -> impl Iterator<Item = HomeId> {
    let ends = catalog.info(id).ends.iter();
    ends.flat_map(|end| catalog.homes_of(&end.types))
}

/// Every deletion from a read-only source is another program's, and nobody can refuse that.
fn refuse_restrictions(syntax: &Specification, module: &Module, report: &mut Report) {
    let catalog = module.catalog();
    for declaration in syntax.types.iter().filter(|it| it.restrict) {
        let Some(id) = module.view.find_type(&declaration.name.text) else {
            continue;
        };
        let is_read_only = |&home: &HomeId| module.backing(home) == Backing::ReadOnlyTables;
        if let Some(source) = homes_at_ends(catalog, id).find(is_read_only) {
            let home = catalog.home_name(source);
            let message = format!(
                "`on delete restrict` cannot hold at {home}, whose tables other programs change"
            );
            report.error(declaration.name.span, message);
        }
    }
}

fn refuse_all_but_reading(syntax: &Specification, module: &Module, report: &mut Report) {
    let own = module.name();
    let mut refuse = |name: &Name, what: &str| {
        let message =
            format!("{own} is read-only, since its graph is existing tables: it cannot {what}");
        report.error(name.span, message);
    };
    for item in syntax.export_items() {
        if let ExportItem::Set(name, _) | ExportItem::Create(name) | ExportItem::Delete(name) = item
        {
            refuse(name, "grant a write without `writable = true`");
        }
    }
    for declaration in &syntax.routines {
        let name = &declaration.name;
        if declaration.kind == RoutineKind::Constraint {
            refuse(name, "enforce a constraint");
        } else if module
            .routines
            .iter()
            .any(|it| it.name == name.text && it.writes)
        {
            refuse(name, "write without `writable = true`");
        }
    }
    for declaration in &syntax.uses {
        refuse(&declaration.home, "use another application");
    }
}

fn refuse_what_tables_cannot_keep(syntax: &Specification, module: &Module, report: &mut Report) {
    let own = module.name();
    for declaration in &syntax.routines {
        if declaration.kind == RoutineKind::Constraint {
            let message = format!(
                "{own} cannot enforce a constraint, since other programs write its tables too: \
                 make it a constraint or a trigger of the database"
            );
            report.error(declaration.name.span, message);
        }
    }

    let catalog = module.catalog();
    for declaration in &syntax.types {
        if let Some(id) = module.view.find_type(&declaration.name.text)
            && let Some(other) = homes_at_ends(catalog, id).find(|&home| home != HomeId::LOCAL)
        {
            let other = catalog.home_name(other);
            let message = format!(
                "the tables of {own} cannot hold an edge to {other}: declare it in {other}"
            );
            report.error(declaration.name.span, message);
        }
    }
}
