//! The clauses that write, and what they share: rights, and guards.
//!
//! What can never be right is refused here. What is wrong only for some of the types that an
//! element may have gets a *guard*: an assertion that runs before the write.

mod assignment;
mod create;
mod delete;
mod reshape;
pub(super) mod retyped;
mod set_from_map;

use pleach_schema::{Form, HomeId, Right, TypeId, TypeSet};

use super::Checker;
use super::build::{text, true_if_null};
use super::expression::FoundAttribute;
use crate::diagnostic::Span;
use crate::ir::{Expr, Op};
use crate::language::ast::Name;

impl Checker<'_> {
    /// Refuses the text unless it has, for each of the types, the right that `right` makes of the
    /// type's name.
    fn require_right(&mut self, types: &TypeSet, span: Span, right: impl Fn(String) -> Right) {
        let inhabited = self.view.inhabited(types);
        let Some(denied) = inhabited.iter().find(|&id| !self.view.may(id, &right)) else {
            return;
        };
        let info = self.view.catalog.info(denied);
        if info.form == Form::Meta {
            self.error(span, format!("`{}` is read-only", info.name));
            return;
        }
        let name = self.view.appearance(denied).unwrap_or("Reference");
        self.report_denial(denied, right(name.to_owned()), span);
    }

    fn report_denial(&mut self, id: TypeId, right: Right, span: Span) {
        let grant = match right {
            Right::Set {
                type_name,
                attribute,
            } => format!("set {type_name}.{attribute}"),
            Right::Create(name) => format!("create {name}"),
            Right::Delete(name) => format!("delete {name}"),
            _ => unreachable!("a write needs no other right"),
        };
        let catalog = &self.view.catalog;
        let home = catalog.home_name(catalog.info(id).home);
        let asker = self
            .view
            .asker()
            .unwrap_or(catalog.home_name(HomeId::LOCAL));
        let message = format!("{home} does not grant `{grant}` to {asker}");
        let help = format!("it would need `export to {asker} {{ {grant} }}`");
        self.error_with(span, message, help);
        self.report.denials += 1;
    }

    fn guard(&self, condition: Expr, message: &str, span: Span) -> Op {
        let message = format!("{message} {}", self.place(span));
        Op::Assert {
            condition,
            message: text(message.trim_end()),
            is_authored: false,
        }
    }

    /// The condition that the element is null or has one of the types, unless that is certain.
    fn type_test(&self, element: &Expr, wanted: &TypeSet) -> Option<Expr> {
        let mut possible = self.view.inhabited(element.ty.elements()?);
        if self.is_block() {
            // Whether a third application's element fits is for its own home to say.
            possible = self.view.at_home(&possible, HomeId::LOCAL);
        }
        if possible.is_subset(wanted) {
            return None;
        }
        Some(true_if_null(self.has_type(element.clone(), wanted.clone())))
    }

    /// A guard with that condition, if it needs one.
    fn type_guard(
        &self,
        element: &Expr,
        wanted: &TypeSet,
        message: &str,
        span: Span,
    ) -> Option<Op> {
        let condition = self.type_test(element, wanted)?;
        Some(self.guard(condition, message, span))
    }

    /// Like [`find_attribute`](Self::find_attribute), for one that is to be written.
    fn stored_attribute(&mut self, types: &TypeSet, name: &Name) -> Option<FoundAttribute> {
        let mut attributes = types
            .iter()
            .filter_map(|id| self.view.attribute(id, &name.text));
        if attributes.any(|attribute| attribute.derived) {
            let message = format!("`{}` is derived, so it cannot be given a value", name.text);
            self.error(name.span, message);
            return None;
        }
        self.find_attribute(types, name)
    }

    /// A value for an attribute of a new or reshaped element. There is none if it has no such
    /// attribute.
    fn initial_value(&mut self, types: &TypeSet, name: &Name, value: Expr) -> Option<Expr> {
        let attribute = self.stored_attribute(types, name)?;
        Some(self.fit_named(value, &attribute.ty, &name.text, name.span))
    }
}
