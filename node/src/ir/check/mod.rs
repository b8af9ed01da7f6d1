//! Resolves names, infers and checks types, and reduces each construct to the core form.
//!
//! After a mistake the checker goes on with a null in place of the faulty part, so one run finds
//! several.

mod call;
mod clause;
mod expression;
mod pattern;
mod program;
mod projection;
mod routine;
mod write;

use std::collections::BTreeMap;

use imbl::OrdMap;
use pleach_schema::{TypeId, Value};

pub(super) use expression::function::is_built_in;
pub(super) use routine::check_routines;
pub(crate) use routine::{check_block, check_statement};

use super::module::declare::written;
use super::{Aggregation, Expr, Parameter, Place, Routine, Type, Var, Variables, View};
use crate::diagnostic::{Report, Span, suggest};
use crate::language::ast::{Name, Qualified};
use write::retyped::Retypes;

/// After this many runs, a variable whose type still grows gets the type `Any`.
const WIDENING_RUNS: usize = 6;

#[derive(Clone, Default)]
struct Scope {
    /// Each name's variable, with the type that is known for it here.
    names: OrdMap<String, (Var, Type)>,
    /// Parameters and the variables of enclosing statements, which a `WITH` does not drop.
    fixed: OrdMap<String, (Var, Type)>,
}

impl Scope {
    /// The scope at the start of a nested statement.
    fn nested(&self) -> Scope {
        Scope {
            names: self.names.clone(),
            fixed: self.names.clone(),
        }
    }
}

/// What earlier runs have found, by places in the text.
#[derive(Clone, Default, PartialEq)]
struct Widened {
    /// The type of each variable that is assigned more than once.
    types: BTreeMap<usize, Type>,
    retypes: BTreeMap<usize, Retypes>,
}

struct Checker<'a> {
    view: &'a View,
    routines: &'a [Routine],
    /// The routines from this position on are declared by the text itself.
    declared_from: usize,
    report: &'a mut Report,
    variables: Variables,
    scope: Scope,
    /// The `$name` arguments of a statement. A named routine has none.
    arguments: Option<&'a [(String, Value, Type)]>,
    parameters: Vec<Parameter>,
    /// Where aggregating functions are allowed, those found so far.
    aggregations: Option<Vec<Aggregation>>,
    /// Why nothing may be written here, if so.
    read_only: Option<&'static str>,
    widened: &'a mut Widened,
    /// Those that may have happened so far.
    retypes: Retypes,
    is_program: bool,
    /// Where each variable that may be assigned again was introduced.
    introduced: BTreeMap<Var, usize>,
    /// The columns of the program's `return` steps.
    returned: Option<Vec<(String, Type)>>,
}

/// Runs `check` until the types of reassigned variables have settled, and keeps the last run's
/// findings.
fn settle<T>(
    view: &View,
    routines: &[Routine],
    report: &mut Report,
    check: impl Fn(Checker) -> T,
) -> T {
    let mut widened = Widened::default();
    for run in 0.. {
        let (before, mut trial) = (widened.clone(), Report::new(report.source.clone()));
        let (
            variables,
            scope,
            arguments,
            parameters,
            aggregations,
            read_only,
            introduced,
            returned,
        ) = Default::default();
        let (report_of_run, widened_in_run) = (&mut trial, &mut widened);
        let checked = check(Checker {
            view,
            routines,
            declared_from: usize::MAX,
            report: report_of_run,
            variables,
            scope,
            arguments,
            parameters,
            aggregations,
            read_only,
            widened: widened_in_run,
            retypes: Retypes::default(),
            is_program: false,
            introduced,
            returned,
        });
        if widened == before {
            report.absorb(trial);
            return checked;
        }
        if run >= WIDENING_RUNS {
            widened.types.values_mut().for_each(|ty| *ty = Type::Any);
        }
    }
    unreachable!("a type cannot grow beyond Any")
}

impl Checker<'_> {
    fn error(&mut self, span: Span, message: impl Into<String>) -> Expr {
        self.error_with(span, message, None)
    }

    fn error_with(
        &mut self,
        span: Span,
        message: impl Into<String>,
        help: impl Into<Option<String>>,
    ) -> Expr {
        self.report.error_with(span, message, help);
        Expr::null()
    }

    fn suggest<S: AsRef<str>>(
        &self,
        name: &str,
        known: impl IntoIterator<Item = S>,
    ) -> Option<String> {
        if self.report.is_full() {
            None
        } else {
            suggest(name, known)
        }
    }

    /// A peer's block is not a text that its user has written, so it has no places.
    fn place(&self, span: Span) -> Place {
        if self.view.asker().is_some() {
            "".into()
        } else {
            self.report.source.place(span)
        }
    }

    /// A peer must not learn the names of the types that are hidden from it.
    fn show(&self, ty: &Type) -> String {
        let catalog = &self.view.catalog;
        match ty {
            Type::List(item) => format!("List<{}>", self.show(item)),
            Type::Element(types) if self.view.asker().is_some() => {
                let shown =
                    types.filter(|id| self.view.appearance(id) == Some(&catalog.info(id).name));
                Type::Element(shown).show(catalog)
            }
            _ => ty.show(catalog),
        }
    }

    /// A new variable under a name that must be free.
    fn declare(&mut self, name: &Name, ty: Type) -> Var {
        if self.scope.names.contains_key(&name.text) {
            self.error(name.span, format!("`{}` is already defined", name.text));
        }
        self.shadow(name, ty)
    }

    fn shadow(&mut self, name: &Name, ty: Type) -> Var {
        let var = self.variables.add(&name.text, ty.clone());
        self.scope.names.insert(name.text.clone(), (var, ty));
        var
    }

    /// A new variable that may be assigned again, with the type that earlier runs found for it.
    fn introduce(&mut self, name: &Name, ty: &Type) -> Var {
        let ty = self.retypes.widen(
            &self
                .widened
                .types
                .get(&name.span.start)
                .map_or(ty.clone(), |known| known.unify(ty)),
        );
        let var = self.shadow(name, ty);
        self.introduced.insert(var, name.span.start);
        var
    }

    fn widen(&mut self, var: Var, assigned: &Type) {
        let wider = self.variables[var].ty.unify(assigned);
        if let Some(&place) = self
            .introduced
            .get(&var)
            .filter(|_| wider != self.variables[var].ty)
        {
            let known = self.widened.types.entry(place).or_insert(Type::Null);
            *known = known.unify(&wider);
        }
    }

    fn resolve_type(&mut self, name: &Qualified) -> Option<TypeId> {
        let text = written(name);
        let found = self.view.find_type(&text);
        if found.is_none() {
            let catalog = &self.view.catalog;
            let offered = catalog.types().find(|(_, info)| {
                info.name == name.name.text
                    && name.home.as_ref().is_none_or(|it| it.text != "Meta")
                    && self.view.asker().is_none()
            });
            let help = match offered
                .filter(|(id, _)| !self.view.types.values().any(|known| known == id))
            {
                Some((_, info)) => Some(format!(
                    "add `use {} {{ {} }}`",
                    catalog.home_name(info.home),
                    info.name
                )),
                None if text == "Meta.instanceOf" => Some(
                    "it stands alone between two nodes: `(x)-[:Meta.instanceOf]->(t)`".to_owned(),
                ),
                None => self.suggest(
                    &text,
                    self.view
                        .types
                        .keys()
                        .map(String::as_str)
                        .chain(["Meta.Type", "Meta.extends"]),
                ),
            };
            self.error_with(
                name.span(),
                format!("there is no node or edge type `{text}`"),
                help,
            );
        }
        found
    }
}
