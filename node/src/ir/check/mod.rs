//! Resolves names, infers and checks types, and reduces each construct to the core form.
//!
//! One [`Checker`] goes through one routine in the order of its text. `entry` has the three things
//! that are checked whole, and `settle` runs the checker again where a loop makes a type grow. The
//! other files each add the methods for one part of the language.
//!
//! After a mistake the checker goes on with a null in place of the faulty part, so one run finds
//! several. Null fits everywhere, and so causes no further messages.
//!
//! The same checker reads the blocks that peers send, through the peer's view. It then must not
//! name a hidden type, and it is lenient where the peer's planner may have put together what cannot
//! match.

mod build;
mod call;
mod clause;
mod entry;
mod expression;
mod parameters;
mod pattern;
mod program;
mod projection;
mod routine;
mod scope;
mod settle;
mod union;
mod write;

use std::collections::BTreeMap;

use pleach_schema::{TypeId, TypeSet, Value};

pub(super) use self::entry::check_routines;
pub(crate) use self::entry::{check_block, check_statement};
pub(super) use self::expression::function::is_reserved_function;
use self::scope::Scope;
use self::settle::Widened;
use self::write::retyped::Retypes;
use super::{Aggregation, Expr, Parameter, Place, Routine, Type, Var, Variables, View};
use crate::diagnostic::{Help, Report, Span};
use crate::language::ast::Qualified;

/// A `$name` with its value, and the type that it has when nothing asks for another.
type Argument = (String, Value, Type);

struct Checker<'a> {
    view: &'a View,
    routines: &'a [Routine],
    /// The routines from this position on are declared by the text itself, so it may call them
    /// whatever the view says.
    declared_from: usize,
    /// Those of a statement. A named routine has none.
    arguments: Option<&'a [Argument]>,
    report: &'a mut Report,

    variables: Variables,
    parameters: Vec<Parameter>,
    scope: Scope,
    /// Where aggregating functions are allowed, those found so far.
    aggregations: Option<Vec<Aggregation>>,
    /// Why nothing may be written here, if so.
    read_only: Option<&'static str>,
    /// Those that may have happened so far.
    retypes: Retypes,

    widened: &'a mut Widened,
    /// Where in the text each variable that may be assigned again was introduced.
    introduced: BTreeMap<Var, usize>,
    is_program: bool,
    /// The columns of the program's `return` steps.
    returned: Option<Vec<(String, Type)>>,
}

impl<'a> Checker<'a> {
    fn new(
        view: &'a View,
        routines: &'a [Routine],
        report: &'a mut Report,
        widened: &'a mut Widened,
    ) -> Self {
        Self {
            view,
            routines,
            declared_from: routines.len(),
            arguments: None,
            report,
            variables: Variables::default(),
            parameters: Vec::new(),
            scope: Scope::default(),
            aggregations: None,
            read_only: None,
            retypes: Retypes::default(),
            widened,
            introduced: BTreeMap::new(),
            is_program: false,
            returned: None,
        }
    }

    /// Reports a mistake, and returns the null that takes the place of the faulty part.
    fn error(&mut self, span: Span, message: impl Into<String>) -> Expr {
        self.report.error(span, message);
        Expr::null()
    }

    fn error_with(&mut self, span: Span, message: impl Into<String>, help: impl Help) -> Expr {
        self.report.error_with(span, message, help);
        Expr::null()
    }

    /// Whether the text is a block from a peer.
    fn is_block(&self) -> bool {
        self.view.is_for_peer()
    }

    /// A peer's block is not a text that its user has written, so it has no places.
    fn place(&self, span: Span) -> Place {
        if self.is_block() {
            return "".into();
        }
        self.report.source.place(span)
    }

    /// A type for a message.
    fn show(&self, ty: &Type) -> String {
        match ty {
            Type::List(item) => format!("List<{}>", self.show(item)),
            Type::Element(types) => self.show_types(types),
            _ => ty.show(&self.view.catalog),
        }
    }

    /// A peer must not learn the names of the types that are hidden from it.
    fn show_types(&self, types: &TypeSet) -> String {
        let shown = types.filter(|id| self.view.shows_name_of(id));
        Type::Element(shown).show(&self.view.catalog)
    }

    fn resolve_type(&mut self, name: &Qualified) -> Option<TypeId> {
        let text = name.text();
        let found = self.view.find_type(&text);
        if found.is_none() {
            let message = format!("there is no node or edge type `{text}`");
            let help = self.help_with_type(name);
            self.error_with(name.span(), message, help);
        }
        found
    }

    fn help_with_type(&self, name: &Qualified) -> Option<String> {
        if let Some(id) = self.unused_type(name) {
            let info = self.view.catalog.info(id);
            let home = self.view.catalog.home_name(info.home);
            return Some(format!("add `use {home} {{ {} }}`", info.name));
        }
        let text = name.text();
        if text == "Meta.instanceOf" {
            return Some("it stands alone between two nodes: `(x)-[:Meta.instanceOf]->(t)`".into());
        }
        let known = self.view.types.keys().map(String::as_str);
        self.report
            .suggest(&text, known.chain(["Meta.Type", "Meta.extends"]))
    }

    /// A type of that name which the catalog has, but no `use` lists.
    fn unused_type(&self, name: &Qualified) -> Option<TypeId> {
        let is_meta = name.home.as_ref().is_some_and(|it| it.text == "Meta");
        if is_meta || self.is_block() {
            return None;
        }
        let mut types = self.view.catalog.types();
        let (id, _) = types.find(|(_, info)| info.name == name.name.text)?;
        let is_used = self.view.types.values().any(|&known| known == id);
        if is_used { None } else { Some(id) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ir::testing::{PUBLISHER, SHOP, module, printed, shop, statement};

    #[test]
    fn edges_give_types_to_their_ends() {
        let shop = shop();
        let checked = statement(&shop, "MATCH (o {id: 1})-[s:sells]->(b) RETURN b");
        assert_eq!(
            printed(&shop, &checked),
            ["MATCH (o:Offer)-[s:sells]->(b:Book) WHERE o.id = 1"]
        );
    }

    #[test]
    fn a_literal_takes_its_type_from_its_place() {
        let shop = shop();
        let checked = statement(&shop, "MATCH (o:Offer) RETURN o.price * 1.1, o.id * 1.1");
        let types: Vec<&Type> = checked.column_types().map(|(_, ty)| ty).collect();
        assert_eq!(types, [&Type::Decimal, &Type::Float]);
    }

    #[test]
    fn one_run_finds_each_mistake_once() {
        let text = "MATCH (o:Ofer), (b:Book) RETURN o.price + 1, b.titel";
        let error = check_statement(&shop(), text, &[]).unwrap_err();
        let messages: Vec<&str> = error.diagnostics().iter().map(|it| it.message()).collect();
        assert_eq!(
            messages,
            [
                "there is no node or edge type `Ofer`",
                "`Book` has no attribute `titel`"
            ]
        );
    }

    #[test]
    fn a_block_can_read_only_what_is_exported() {
        let publisher = module(&[PUBLISHER, SHOP]);
        let is_accepted =
            |text| check_block(&publisher, &publisher.peer_views["Shop"], text).is_ok();
        assert!(is_accepted("(b: Book) { RETURN b.title }"));
        assert!(!is_accepted("(b: Book) { RETURN b.cost }"));
    }
}
