//! What cannot be promised about a graph of existing tables, since other programs change them.

use pleach_schema::HomeId;

use super::Module;
use crate::diagnostic::Report;
use crate::ir::RoutineKind;
use crate::language::ast::{ExportItem, Name, Specification};

pub(super) fn check(syntax: &Specification, module: &Module, report: &mut Report) {
    refuse_restrictions(syntax, module, report);
    if module.is_source(HomeId::LOCAL) {
        refuse_all_but_reading(syntax, module, report);
    }
}

/// No application can keep a row of such a table from being deleted.
fn refuse_restrictions(syntax: &Specification, module: &Module, report: &mut Report) {
    let catalog = module.catalog();
    for declaration in syntax.types.iter().filter(|it| it.restrict) {
        let Some(id) = module.view.find_type(&declaration.name.text) else {
            continue;
        };
        let end_types = catalog
            .info(id)
            .ends
            .iter()
            .flat_map(|end| end.types.iter());
        let mut homes = end_types.map(|id| catalog.info(id).home);
        if let Some(source) = homes.find(|&home| module.is_source(home)) {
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
            refuse(name, "grant a write");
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
            refuse(name, "write");
        }
    }
    for declaration in &syntax.uses {
        refuse(&declaration.home, "use another application");
    }
}
