//! One round of the check of one application.

use std::collections::BTreeMap;
use std::sync::Arc;

use pleach_schema::{Catalog, Form, Interface, Right, Schema, TypeName, TypeSet};

use super::declare::{Declared, declare, report_schema_errors};
use super::export::Interfaces;
use super::imports::Providers;
use super::uses::check_uses;
use super::{Member, Module, refusal, sources};
use crate::diagnostic::{Report, suggest};
use crate::error::Result;
use crate::ir::check::check_routines;
use crate::ir::triggers::constraints;
use crate::ir::{TARGET, View};
use crate::language::ast::{Backing, Specification};

/// A module that may have mistakes. Others can still be checked against it.
pub(super) struct Assembled {
    pub(super) module: Module,
    pub(super) report: Report,
}

/// Another member of the system, as the one that is being checked sees it.
pub(super) struct Neighbor<'a> {
    pub(super) member: &'a Member,
    /// What it shows and grants, unless its declarations have mistakes.
    pub(super) interface: Option<Interface>,
    /// The types at the ends of its edges. Nothing if only its interface is known, which may hide
    /// edges.
    end_types: Option<Vec<TypeName>>,
    report: Report,
}

impl<'a> Neighbor<'a> {
    fn new(member: &'a Member, members: &[Member], seen_by: &Member) -> Self {
        let mut report = member.text.report.clone();
        let mut interface = None;
        let mut end_types = None;
        if let Some(syntax) = member.syntax() {
            let declared = declare(member, syntax, members, &mut report);
            let shown = Interfaces::new(syntax, &declared.schema).of(&[&seen_by.role], &mut report);
            if report.errors == 0 {
                interface = Some(shown);
            }
            if report.errors == 0 && !syntax.is_interface {
                let ends = declared.schema.types().iter().flat_map(|def| &def.ends);
                end_types = Some(ends.flat_map(|end| end.types.clone()).collect());
            }
        }
        Self {
            member,
            interface,
            end_types,
            report,
        }
    }
}

/// Fails only if there is nothing to go on with: the text cannot be read, or an application that it
/// uses has no interface. Those whose routines it may call are added to the providers.
pub(super) fn assemble(
    members: &[Member],
    own: usize,
    providers: &mut Providers,
) -> Result<Assembled> {
    let member = &members[own];
    let mut report = member.text.report.clone();
    let Some(syntax) = member.syntax() else {
        return Err(refusal(report.finish()));
    };
    let declared = declare(member, syntax, members, &mut report);
    let neighbors = neighbors(members, own);
    if let Some(faulty) = faulty_used(member, syntax, &neighbors) {
        let mut diagnostics = report.finish();
        diagnostics.extend(faulty.report.clone().finish());
        return Err(refusal(diagnostics));
    }

    let catalog = catalog(&declared.schema, &neighbors, syntax, &mut report);
    let errors_before_uses = report.errors;
    if !syntax.is_interface {
        check_uses(member, syntax, &neighbors, &mut report);
    }
    let uses_hold = report.errors == errors_before_uses;

    let mut interfaces = Interfaces::new(syntax, &declared.schema);
    let audiences = interfaces.audiences(&mut report);
    warn_of_misspelt_roles(syntax, &neighbors, &mut report);
    let mut peer_views = peer_views(&neighbors, &catalog, &mut interfaces, &mut report);
    let mut view = own_view(&declared, catalog, &neighbors, syntax);
    if member.backing() != Backing::Graph {
        let moved = Arc::new(view.catalog.with_own_types_moved());
        for view in peer_views.values_mut().chain([&mut view]) {
            view.plan_for_tables(moved.clone());
        }
    }

    let backings = members.iter().map(|it| (it.name.clone(), it.backing()));
    let referable = referable(&neighbors, &peer_views);
    let peer_views = peer_views
        .into_iter()
        .map(|(peer, view)| (peer, Arc::new(view)))
        .collect();
    let mut module = Module {
        schema: declared.schema,
        routines: providers.import(member, syntax, members, &view, &mut report),
        view: Arc::new(view),
        peer_views,
        constraints: Vec::new(),
        warnings: Vec::new(),
        audiences,
        backings: backings.collect(),
        referable,
        renames: syntax.renames.clone(),
        rules: 0,
    };
    // Without its used types, each routine would only report that they are missing.
    if uses_hold {
        add_routines(&mut module, syntax, &mut report);
    }
    Ok(Assembled { module, report })
}

fn neighbors(members: &[Member], own: usize) -> Vec<Neighbor<'_>> {
    let mut neighbors = Vec::new();
    for (at, other) in members.iter().enumerate() {
        if at != own {
            neighbors.push(Neighbor::new(other, members, &members[own]));
        }
    }
    neighbors
}

fn faulty_used<'n>(
    member: &Member,
    syntax: &Specification,
    neighbors: &'n [Neighbor],
) -> Option<&'n Neighbor<'n>> {
    let is_used = |name: &str| {
        syntax
            .uses
            .iter()
            .any(|it| member.means(&it.home.text) == name)
    };
    neighbors
        .iter()
        .find(|it| it.interface.is_none() && is_used(&it.member.name))
}

/// Every neighbor is a home, in order. One without an interface has no types.
fn catalog(
    own: &Schema,
    neighbors: &[Neighbor],
    syntax: &Specification,
    report: &mut Report,
) -> Arc<Catalog> {
    let empty_schema = |neighbor: &Neighbor| {
        let (schema, _) = Schema::new(&neighbor.member.name, Vec::new());
        schema
    };
    let empty: Vec<Schema> = neighbors.iter().map(empty_schema).collect();
    let mut schemas = Vec::new();
    for (neighbor, empty) in neighbors.iter().zip(&empty) {
        schemas.push(neighbor.interface.as_ref().map_or(empty, Interface::schema));
    }
    let (catalog, errors) = Catalog::new(own, schemas);
    report_schema_errors(errors, syntax, report);
    Arc::new(catalog)
}

/// It is no mistake to export to a role that nobody has yet, unless one is spelt almost like it.
fn warn_of_misspelt_roles(syntax: &Specification, neighbors: &[Neighbor], report: &mut Report) {
    let known: Vec<&String> = neighbors.iter().map(|it| &it.member.role).collect();
    for role in syntax.exports.iter().flat_map(|export| &export.to) {
        if !known.contains(&&role.text)
            && let Some(help) = suggest(&role.text, &known)
        {
            let message = format!("no application has the role `{}`", role.text);
            report.warning(role.span, message, help);
        }
    }
}

fn peer_views(
    neighbors: &[Neighbor],
    catalog: &Arc<Catalog>,
    interfaces: &mut Interfaces,
    report: &mut Report,
) -> BTreeMap<String, View> {
    let mut views = BTreeMap::new();
    for Neighbor { member, .. } in neighbors {
        let interface = interfaces.of(&[&member.role], report);
        let view = View::for_peer(catalog.clone(), &member.name, interface);
        views.insert(member.name.clone(), view);
    }
    views
}

fn referable(neighbors: &[Neighbor], views: &BTreeMap<String, View>) -> BTreeMap<String, TypeSet> {
    let mut referable = BTreeMap::new();
    for neighbor in neighbors {
        let view = &views[&neighbor.member.name];
        let catalog = &view.catalog;
        let mut types = view.named();
        if let Some(names) = &neighbor.end_types {
            let mut at_ends = TypeSet::default();
            for name in names {
                if let Some(home) = catalog.home(&name.home)
                    && let Some(id) = catalog.find(home, &name.name)
                {
                    at_ends = at_ends.union(&catalog.info(id).subtypes);
                }
            }
            types = types.intersection(&at_ends);
        }
        referable.insert(neighbor.member.name.clone(), types);
    }
    referable
}

fn own_view(
    declared: &Declared,
    catalog: Arc<Catalog>,
    neighbors: &[Neighbor],
    syntax: &Specification,
) -> View {
    let mut types = BTreeMap::new();
    for (spelling, name) in &declared.types {
        if let Some(home) = catalog.home(&name.home)
            && let Some(id) = catalog.find(home, &name.name)
        {
            types.insert(spelling.clone(), id);
        }
    }
    // The first home is this one. Those after the neighbors only own the ends of their edges.
    let mut granted = vec![None];
    granted.extend(neighbors.iter().map(|it| it.interface.clone()));
    granted.resize(catalog.homes().len(), None);
    View {
        catalog,
        types,
        enums: declared.enums.clone(),
        functions: declared.functions.clone(),
        is_interface: syntax.is_interface,
        granted,
        asker: None,
        tables: None,
        for_planning: None,
    }
}

fn add_routines(module: &mut Module, syntax: &Specification, report: &mut Report) {
    let view = &module.view;
    if !syntax.is_interface {
        check_containments(syntax, view, report);
    }
    check_routines(view, &syntax.routines, &mut module.routines, report);
    module.constraints = constraints(view, &syntax.routines, &mut module.routines, report);
    if !module.constraints.is_empty() {
        // Zero is kept for having none.
        module.rules = syntax.rules_hash | 1;
    }
    sources::check(syntax, module, report);
}

/// Deleting a parent deletes its children, wherever they live.
fn check_containments(syntax: &Specification, view: &View, report: &mut Report) {
    let catalog = &view.catalog;
    for declaration in &syntax.types {
        let Some(id) = view.find_type(&declaration.name.text) else {
            continue;
        };
        if catalog.info(id).form != Form::Containment {
            continue;
        }
        let mut children = catalog.info(id).ends[TARGET].types.iter();
        if let Some(child) = children.find(|&child| !view.may(child, Right::Delete)) {
            let name = &catalog.info(child).name;
            let home = catalog.home_name(catalog.info(child).home);
            let message =
                format!("to contain a `{name}`, this needs {home} to grant `delete {name}`");
            report.error(declaration.name.span, message);
        }
    }
}
