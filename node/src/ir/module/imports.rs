//! The routines that other applications export to this one. Each becomes a routine that only calls
//! its home.

use std::collections::{BTreeMap, BTreeSet};

use pleach_schema::{HomeId, TypeId, TypeSet};

use super::{Member, Module};
use crate::diagnostic::Report;
use crate::ir::{
    ALL_GIVEN, Body, Call, Matches, Op, Parameter, Routine, RoutineKind, Type, Variables, View,
};
use crate::language::ast::{ExportItem, Specification};

/// The applications whose routines are called, as far as they have been checked.
#[derive(Default)]
pub(super) struct Providers {
    /// By their positions among the members. One that has not been checked yet, or could not be,
    /// has no module.
    modules: BTreeMap<usize, Option<Module>>,
}

impl Providers {
    pub(super) fn positions(&self) -> Vec<usize> {
        self.modules.keys().copied().collect()
    }

    pub(super) fn set(&mut self, position: usize, module: Option<Module>) {
        self.modules.insert(position, module);
    }

    /// All that a user of their routines can tell about them, to compare one round with the next.
    pub(super) fn signatures(&self) -> Vec<Option<String>> {
        let signatures = |module: &Module| module.routines.iter().map(signature).collect();
        self.modules
            .values()
            .map(|it| it.as_ref().map(signatures))
            .collect()
    }

    /// The routines that a member may call. An application that it needs and that is not yet among
    /// the providers is added for the next round.
    pub(super) fn import(
        &mut self,
        member: &Member,
        syntax: &Specification,
        members: &[Member],
        view: &View,
        report: &mut Report,
    ) -> Vec<Routine> {
        let mut routines = Vec::new();
        let used_names: BTreeSet<&str> = syntax.uses.iter().map(|it| &*it.home.text).collect();
        for used in used_names {
            let Some(position) = member.find_used(used, members) else {
                continue;
            };
            if !exports_routines(&members[position]) {
                continue;
            }
            let Some(provider) = self.modules.entry(position).or_default() else {
                let name = &members[position].name;
                let message = format!("{name} has mistakes, so its routines cannot be called");
                report.error(syntax.name.span, message);
                continue;
            };
            let Some(importer) = Importer::new(provider, view) else {
                continue;
            };
            // Each is there twice: as `Home.Name`, and under the name that a `use` gives it. That
            // name is empty if no `use` lists it.
            importer.add_all(&mut routines, |name| format!("{used}.{name}"));
            importer.add_all(&mut routines, |name| {
                alias(syntax, used, name).unwrap_or("").to_owned()
            });
        }
        routines
    }
}

fn signature(routine: &Routine) -> String {
    let Routine {
        name,
        writes,
        can_fail,
        ..
    } = routine;
    let types: Vec<&Type> = routine.column_types().map(|(_, ty)| ty).collect();
    format!("{name} {writes} {can_fail} {types:?}\n")
}

fn exports_routines(member: &Member) -> bool {
    let mut items = member.syntax().into_iter().flat_map(|it| it.export_items());
    items.any(|item| matches!(item, ExportItem::Call(_)))
}

/// The name that `use home { … }` gives to something.
fn alias<'s>(syntax: &'s Specification, home: &str, name: &str) -> Option<&'s str> {
    let uses = syntax.uses.iter().filter(|it| it.home.text == home);
    let item = uses
        .flat_map(|it| &it.items)
        .find(|it| it.name.text == name)?;
    Some(&item.alias.text)
}

/// Translates a provider's routines, and their types, for the application that uses it.
struct Importer<'a> {
    provider: &'a Module,
    /// What the provider shows to the user.
    shown: &'a View,
    user: &'a View,
    /// The provider, as the user numbers it.
    home: HomeId,
}

impl<'a> Importer<'a> {
    /// There is none for an application that uses itself.
    fn new(provider: &'a Module, user: &'a View) -> Option<Self> {
        Some(Self {
            provider,
            shown: provider
                .peer_views
                .get(user.catalog.home_name(HomeId::LOCAL))?,
            user,
            home: user.catalog.home(provider.name())?,
        })
    }

    /// Adds what the user may call. `name_here` gives the name that a routine has for the user.
    fn add_all(&self, routines: &mut Vec<Routine>, name_here: impl Fn(&str) -> String) {
        for exported in &self.provider.routines {
            if self.shown.may_call(exported) {
                routines.push(self.routine(exported, name_here(&exported.name), routines.len()));
            }
        }
    }

    fn routine(&self, exported: &Routine, name: String, number: usize) -> Routine {
        let mut variables = Variables::default();
        let mut parameters = Vec::new();
        let mut args = Vec::new();
        for parameter in &exported.parameters {
            let ty = self.ty(&parameter.ty);
            let var = variables.add(&parameter.name, ty.clone());
            args.push(variables.read(var));
            parameters.push(Parameter {
                var,
                ty,
                ..parameter.clone()
            });
        }
        let mut columns = Vec::new();
        let mut results = Vec::new();
        for (name, ty) in exported.column_types() {
            let var = variables.add(name, self.ty(ty));
            columns.push((name.to_owned(), variables.read(var)));
            results.push(var);
        }

        // It calls itself, which for a routine with an origin means calling that home.
        let call = vec![Op::Call(Call {
            routine: number,
            matches: Matches::First,
            args,
            given: ALL_GIVEN,
            skip: None,
            results,
            writes: exported.writes,
            can_fail: exported.can_fail,
        })];
        let body = match exported.kind {
            RoutineKind::Pattern => Body::Pattern(Vec::new()),
            _ if exported.writes => Body::Rule(Vec::new(), call),
            RoutineKind::Query => Body::Statement(call),
            _ => Body::Rule(call, Vec::new()),
        };
        Routine {
            name,
            kind: exported.kind,
            origin: Some((self.home, exported.name.clone())),
            variables,
            parameters,
            body,
            columns,
            writes: exported.writes,
            can_fail: exported.can_fail,
        }
    }

    fn ty(&self, theirs: &Type) -> Type {
        theirs.map_elements(&|types| {
            let mut ours = TypeSet::default();
            for id in types.iter().filter_map(|id| self.type_id(id)) {
                ours = ours.union(&self.user.catalog.info(id).subtypes);
            }
            ours
        })
    }

    /// The type as which the user sees one of the provider's catalog, if it sees it at all.
    fn type_id(&self, theirs: TypeId) -> Option<TypeId> {
        let catalog = self.provider.catalog();
        let info = catalog.info(theirs);
        let name = if info.home == HomeId::LOCAL {
            self.shown.appearance(theirs)?
        } else {
            &info.name
        };
        let home = self.user.catalog.home(catalog.home_name(info.home))?;
        self.user.catalog.find(home, name)
    }
}
