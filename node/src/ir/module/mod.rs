//! One application's specification, checked against the interfaces of the system around it.

pub(super) mod declare;
mod export;
mod imports;
mod read_only;

use std::collections::BTreeMap;
use std::sync::Arc;

use pleach_schema::{Catalog, Form, HomeId, Interface, Right, Schema};

use self::declare::{Declared, declare, report_schema_errors};
use self::export::Interfaces;
use self::imports::{import, signatures};
use super::check::check_routines;
use super::view::enum_of;
use super::{Constraint, Routine, View};
use crate::diagnostic::{Diagnostic, Report, Source, suggest};
use crate::error::{Code, Error, Result};
use crate::language::{ast, parse_specification};

/// Applications that call each other are checked again until what their routines return has
/// settled.
const MOST_ROUNDS: usize = 16;

/// The applications whose routines are called, as far as they have been checked.
type Providers = BTreeMap<usize, Option<Module>>;

/// An application of a system, as configured.
#[derive(Clone, Debug)]
pub(crate) struct Member {
    pub(crate) name: String,
    pub(crate) text: Arc<Parsed>,
    /// Says which `export to` applies to it.
    pub(crate) role: String,
    /// Which application each `use` means, where that is not the one of the same name.
    pub(crate) binds: BTreeMap<String, String>,
    /// Its graph is existing tables.
    pub(crate) is_source: bool,
}

/// A member's text is parsed once, however many applications are checked against it.
pub(crate) struct Parsed {
    syntax: Option<ast::Specification>,
    report: Report,
}

impl Parsed {
    pub(crate) fn new(source: Arc<Source>) -> Arc<Self> {
        let mut report = Report::new(source);
        Arc::new(Self {
            syntax: parse_specification(&mut report).filter(|it| !it.is_broken),
            report,
        })
    }
}

impl std::fmt::Debug for Parsed {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.report.source.fmt(f)
    }
}

pub(crate) struct Module {
    pub(crate) schema: Schema,
    pub(crate) view: Arc<View>,
    /// What each peer may name and do here.
    pub(crate) peer_views: BTreeMap<String, Arc<View>>,
    /// Those that it imports, those that it declares, and those that its constraints need.
    pub(crate) routines: Vec<Routine>,
    pub(crate) constraints: Vec<Constraint>,
    pub(crate) warnings: Vec<Diagnostic>,
    pub(super) audiences: Audiences,
    /// The applications whose graphs are existing tables.
    pub(super) sources: Vec<String>,
    pub(crate) renames: Vec<ast::Rename>,
    /// Changes with the constraints, and is zero if there are none.
    pub(crate) rules: u32,
}

/// What an application shows, whether or not its system has such peers.
pub(super) struct Audiences {
    pub(super) anybody: Interface,
    /// For each role that an `export to` names.
    pub(super) roles: BTreeMap<String, Interface>,
    /// To all of them together.
    pub(super) union: Interface,
}

impl Audiences {
    pub(super) fn of_role(&self, role: &str) -> &Interface {
        self.roles.get(role).unwrap_or(&self.anybody)
    }
}

/// A member while the system is being checked.
struct Unit<'a> {
    member: &'a Member,
    syntax: Option<&'a ast::Specification>,
    declared: Option<Declared>,
    report: Report,
}

impl Member {
    fn means<'a>(&'a self, used: &'a str) -> &'a str {
        self.binds.get(used).map_or(used, String::as_str)
    }
}

impl Module {
    /// Checks `members[own]`. A fault of another member matters only if this one uses it.
    pub(crate) fn check(members: &[Member], own: usize) -> Result<Self> {
        let mut providers = Providers::new();
        let mut checked = Self::check_with(members, own, &mut providers)?;
        for _ in 0..MOST_ROUNDS {
            let known = |providers: &Providers| {
                providers
                    .values()
                    .map(|it| it.as_ref().map(|it| signatures(&it.routines)))
                    .collect::<Vec<_>>()
            };
            let before = known(&providers);
            for provider in providers.keys().copied().collect::<Vec<_>>() {
                let module = Self::check_with(members, provider, &mut providers)
                    .ok()
                    .map(|it| it.0);
                providers.insert(provider, module);
            }
            if known(&providers) == before {
                break;
            }
            checked = Self::check_with(members, own, &mut providers)?;
        }
        let (module, report) = checked;
        if report.errors > 0 {
            Err(refusal(report.finish()))
        } else {
            Ok(Self {
                warnings: report.finish(),
                ..module
            })
        }
    }

    /// Also adds the applications whose routines it may call to the providers.
    fn check_with(
        members: &[Member],
        own: usize,
        providers: &mut Providers,
    ) -> Result<(Self, Report)> {
        let mut units: Vec<Unit> = Vec::new();
        for member in members {
            let (syntax, mut report) = (&member.text.syntax, member.text.report.clone());
            let used = |name: &str| {
                let at = members
                    .iter()
                    .position(|other| other.name == member.means(name))?;
                Some((&*members[at].name, members[at].text.syntax.as_ref()?))
            };
            let declared = syntax
                .as_ref()
                .map(|syntax| declare(&member.name, syntax, &used, &mut report));
            units.push(Unit {
                member,
                syntax: syntax.as_ref(),
                declared,
                report,
            });
        }
        let Unit {
            member,
            syntax,
            declared,
            mut report,
        } = units.remove(own);
        let (Some(syntax), Some(declared)) = (syntax, declared) else {
            return Err(refusal(report.finish()));
        };

        let granted: Vec<Option<Interface>> = units
            .iter_mut()
            .map(|unit| unit.interface_for(&member.role))
            .collect();
        let is_used = |unit: &Unit| {
            syntax
                .uses
                .iter()
                .any(|it| member.means(&it.home.text) == unit.member.name)
        };
        if let Some(faulty) = units
            .iter()
            .zip(&granted)
            .position(|(unit, it)| it.is_none() && is_used(unit))
        {
            return Err(refusal(
                [report.finish(), units.remove(faulty).report.finish()].concat(),
            ));
        }
        let empty: Vec<Schema> = units
            .iter()
            .map(|unit| Schema::new(&unit.member.name, Vec::new()).0)
            .collect();
        let schemas = granted
            .iter()
            .zip(&empty)
            .map(|(shown, empty)| shown.as_ref().map_or(empty, Interface::schema));
        let (catalog, errors) = Catalog::new(&declared.schema, schemas);
        report_schema_errors(errors, syntax, &mut report);
        let uses_hold =
            syntax.is_interface || check_uses(member, syntax, &units, &granted, &mut report);

        let catalog = Arc::new(catalog);
        let mut interfaces = Interfaces::new(syntax, &declared.schema);
        let audiences = audiences(syntax, &mut interfaces, &mut report);
        let peer_views = peer_views(syntax, &mut interfaces, &units, &catalog, &mut report);
        let mut granted: Vec<Option<Interface>> = [None].into_iter().chain(granted).collect();
        granted.resize(catalog.homes().len(), None);
        let types = declared.types.into_iter();
        let types = types.filter_map(|(name, it)| {
            Some((name, catalog.find(catalog.home(&it.home)?, &it.name)?))
        });
        let view = View {
            types: types.collect(),
            enums: declared.enums,
            functions: declared.functions,
            is_interface: syntax.is_interface,
            granted,
            asker: None,
            catalog: catalog.clone(),
        };
        let mut routines = Vec::new();
        for used in syntax
            .uses
            .iter()
            .map(|it| &it.home.text)
            .collect::<std::collections::BTreeSet<_>>()
        {
            let at = members
                .iter()
                .position(|other| other.name == member.means(used));
            let exports = at
                .and_then(|at| members[at].text.syntax.as_ref())
                .into_iter()
                .flat_map(|it| &it.exports);
            let Some(at) = at.filter(|_| {
                exports
                    .flat_map(|it| &it.items)
                    .any(|it| matches!(it, ast::ExportItem::Call(_)))
            }) else {
                continue;
            };
            let items = || {
                syntax
                    .uses
                    .iter()
                    .filter(|it| it.home.text == *used)
                    .flat_map(|it| &it.items)
            };
            let alias = |name: &str| {
                items()
                    .find(|item| item.0.text == name)
                    .map(|item| item.1.text.clone())
            };
            for provider in providers.entry(at).or_default().iter() {
                import(
                    provider,
                    &view,
                    |name| format!("{used}.{name}"),
                    &mut routines,
                );
                import(
                    provider,
                    &view,
                    |name| alias(name).unwrap_or_default(),
                    &mut routines,
                );
            }
            if providers[&at].is_none() {
                report.error(
                    syntax.name.span,
                    format!(
                        "{} has mistakes, so its routines cannot be called",
                        members[at].name
                    ),
                );
            }
        }
        let is_source = |(member, tree): &(&Member, &Option<ast::Specification>)| {
            member.is_source || tree.as_ref().is_some_and(|it| it.is_source)
        };
        let sources = members
            .iter()
            .map(|it| (it, &it.text.syntax))
            .filter(is_source)
            .map(|it| it.0.name.clone())
            .collect::<Vec<_>>();
        let mut constraints = Vec::new();
        if uses_hold {
            if !syntax.is_interface {
                check_containments(syntax, &view, &mut report);
            }
            check_routines(&view, &syntax.routines, &mut routines, &mut report);
            constraints =
                super::triggers::constraints(&view, &syntax.routines, &mut routines, &mut report);
            read_only::check(syntax, &view, &routines, &sources, &mut report);
        }
        Ok((
            Self {
                schema: declared.schema,
                view: Arc::new(view),
                peer_views,
                routines,
                rules: if constraints.is_empty() {
                    0
                } else {
                    syntax.rules | 1
                },
                constraints,
                warnings: Vec::new(),
                audiences,
                sources,
                renames: syntax.renames.clone(),
            },
            report,
        ))
    }

    pub(crate) fn is_source(&self, home: HomeId) -> bool {
        self.sources
            .iter()
            .any(|name| name == self.catalog().home_name(home))
    }

    pub(crate) fn catalog(&self) -> &Arc<Catalog> {
        &self.view.catalog
    }

    pub(crate) fn name(&self) -> &str {
        self.catalog().home_name(HomeId::LOCAL)
    }
}

/// Deleting a parent deletes its children, wherever they live.
fn check_containments(syntax: &ast::Specification, view: &View, report: &mut Report) {
    for declaration in &syntax.types {
        let info = view
            .find_type(&declaration.name.text)
            .map(|id| view.catalog.info(id))
            .filter(|it| it.form == Form::Containment);
        let mut children = info.iter().flat_map(|info| info.ends[1].types.iter());
        if let Some(child) = children
            .find(|&id| !view.may(id, Right::Delete))
            .map(|id| view.catalog.info(id))
        {
            let home = view.catalog.home_name(child.home);
            report.error(
                declaration.name.span,
                format!(
                    "to contain a `{0}`, this needs {home} to grant `delete {0}`",
                    child.name
                ),
            );
        }
    }
}

fn refusal(diagnostics: Vec<Diagnostic>) -> Error {
    Error::from_diagnostics(Code::Specification, diagnostics)
}

impl Unit<'_> {
    fn interface_for(&mut self, role: &str) -> Option<Interface> {
        let shown = Interfaces::new(self.syntax?, &self.declared.as_ref()?.schema)
            .of(&[role], &mut self.report);
        (self.report.errors == 0).then_some(shown)
    }
}

/// Roles that no application has yet are checked all the same.
fn audiences(
    syntax: &ast::Specification,
    interfaces: &mut Interfaces,
    report: &mut Report,
) -> Audiences {
    let roles: Vec<&str> = syntax
        .exports
        .iter()
        .flat_map(|export| &export.to)
        .map(|role| &*role.text)
        .collect();
    Audiences {
        anybody: interfaces.of(&[], report),
        roles: roles
            .iter()
            .map(|&role| (role.to_owned(), interfaces.of(&[role], report)))
            .collect(),
        union: interfaces.of(&roles, &mut Report::new(report.source.clone())),
    }
}

fn peer_views(
    syntax: &ast::Specification,
    interfaces: &mut Interfaces,
    others: &[Unit],
    catalog: &Arc<Catalog>,
    report: &mut Report,
) -> BTreeMap<String, Arc<View>> {
    for role in syntax.exports.iter().flat_map(|export| &export.to) {
        let is_known = others.iter().any(|unit| unit.member.role == role.text);
        if let Some(help) =
            suggest(&role.text, others.iter().map(|unit| &unit.member.role)).filter(|_| !is_known)
        {
            report.warning(
                role.span,
                format!("no application has the role `{}`", role.text),
                &help,
            );
        }
    }
    let view = |member: &Member| {
        View::for_peer(
            catalog.clone(),
            &member.name,
            interfaces.of(&[&member.role], report),
        )
    };
    others
        .iter()
        .map(|unit| unit.member.name.clone())
        .zip(
            others
                .iter()
                .map(|unit| unit.member)
                .map(view)
                .map(Arc::new),
        )
        .collect()
}

fn check_uses(
    member: &Member,
    syntax: &ast::Specification,
    others: &[Unit],
    granted: &[Option<Interface>],
    report: &mut Report,
) -> bool {
    let errors = report.errors;
    for declaration in syntax
        .uses
        .iter()
        .filter(|it| member.means(&it.home.text) != member.name)
    {
        let home = member.means(&declaration.home.text);
        let found = others
            .iter()
            .zip(granted)
            .find(|(unit, _)| unit.member.name == home);
        let Some((
            Unit {
                syntax: Some(theirs),
                ..
            },
            Some(interface),
        )) = found
        else {
            let help = suggest(home, others.iter().map(|unit| &unit.member.name));
            let help =
                help.unwrap_or_else(|| format!("add it to the configuration as [app.{home}]"));
            report.error_with(
                declaration.home.span,
                format!("there is no application `{home}`"),
                help,
            );
            continue;
        };
        let defs = interface.schema().types();
        let enums = defs
            .iter()
            .flat_map(|def| &def.attributes)
            .filter_map(|it| enum_of(&it.value_type));
        let listed = theirs
            .exports
            .iter()
            .filter(|it| it.to.is_empty() || it.to.iter().any(|to| to.text == member.role));
        let listed = listed
            .flat_map(|export| &export.items)
            .filter_map(|item| match item {
                ast::ExportItem::Show(name, _) | ast::ExportItem::Call(name) => Some(&name.text),
                _ => None,
            });
        let exported: Vec<&String> = listed.chain(enums.map(|it| &it.name.name)).collect();
        for (name, _) in declaration
            .items
            .iter()
            .filter(|item| !exported.contains(&&item.0.text))
        {
            let message = format!("{home} exports no `{}` to {}", name.text, member.role);
            report.error_with(name.span, message, suggest(&name.text, &exported));
        }
    }
    report.errors == errors
}
