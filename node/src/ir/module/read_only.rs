//! What cannot be promised about a graph of existing tables, since other programs change them.

use pleach_schema::HomeId;

use crate::diagnostic::Report;
use crate::ir::{Routine, RoutineKind, View};
use crate::language::ast::{ExportItem, Specification};

pub(crate) fn check(
    syntax: &Specification,
    view: &View,
    routines: &[Routine],
    sources: &[String],
    report: &mut Report,
) {
    let catalog = &view.catalog;
    let source = |home: HomeId| sources.iter().find(|name| *name == catalog.home_name(home));
    for declaration in syntax.types.iter().filter(|it| it.restrict) {
        let ends = view
            .find_type(&declaration.name.text)
            .into_iter()
            .flat_map(|id| &catalog.info(id).ends);
        if let Some(home) = ends
            .flat_map(|end| end.types.iter())
            .find_map(|id| source(catalog.info(id).home))
        {
            let message = format!(
                "`on delete restrict` cannot hold at {home}, whose tables other programs change"
            );
            report.error(declaration.name.span, message);
        }
    }
    let Some(own) = source(HomeId::LOCAL) else {
        return;
    };
    let granted = syntax
        .exports
        .iter()
        .flat_map(|export| &export.items)
        .filter_map(|item| match item {
            ExportItem::Set(name, _) | ExportItem::Create(name) | ExportItem::Delete(name) => {
                Some((name, "grant a write"))
            }
            _ => None,
        });
    let declared = syntax.routines.iter().filter_map(|it| match it.kind {
        RoutineKind::Constraint => Some((&it.name, "enforce a constraint")),
        _ => routines
            .iter()
            .any(|routine| routine.name == it.name.text && routine.writes)
            .then_some((&it.name, "write")),
    });
    for (name, what) in granted.chain(declared).chain(
        syntax
            .uses
            .iter()
            .map(|it| (&it.home, "use another application")),
    ) {
        report.error(
            name.span,
            format!("{own} is read-only, since its graph is existing tables: it cannot {what}"),
        );
    }
}
