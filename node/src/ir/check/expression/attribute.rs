//! Reading from an element, a map or a date.

use pleach_schema::{Date, HomeId, TypeId, TypeSet};

use crate::datum::{Datum, Function};
use crate::diagnostic::Span;
use crate::ir::check::Checker;
use crate::ir::check::build::text;
use crate::ir::{Expr, Node, Read, Type};
use crate::language::ast::{self, Label, Name};

/// An attribute, as found among some types.
pub(crate) struct FoundAttribute {
    /// Those of the types that have it.
    pub(crate) owners: TypeSet,
    pub(crate) ty: Type,
}

impl Checker<'_> {
    /// The expression if it is an element. It is no mistake for it to be a plain null.
    pub(crate) fn element(&mut self, expr: Expr, span: Span) -> Option<Expr> {
        match &expr.ty {
            Type::Element(_) => Some(expr),
            Type::Null => None,
            other => {
                let message = format!(
                    "expected a node or an edge, and this is {}",
                    self.show(other)
                );
                self.error(span, message);
                None
            }
        }
    }

    /// Every read of an element is made here.
    ///
    /// In a block it is null for the elements of other applications: this one must not read, with
    /// its own rights, what a third has not shown to the asker.
    pub(crate) fn read(&self, element: Expr, read: Read, ty: Type) -> Expr {
        if self.is_block()
            && let Some(types) = element.ty.elements()
        {
            let own = self.view.at_home(types, HomeId::LOCAL);
            if own != *types {
                if own.is_empty() {
                    return Expr::null();
                }
                let if_own = Expr::new(Node::At(HomeId::LOCAL), vec![element], Type::Element(own));
                return if_own.read(read, ty);
            }
        }
        element.read(read, ty)
    }

    pub(crate) fn has_type(&self, element: Expr, types: TypeSet) -> Expr {
        self.read(element, Read::HasType(types), Type::Bool)
    }

    /// `subject:Label`.
    pub(super) fn label_test(&mut self, label: &Label, written: &ast::Expr) -> Expr {
        let subject = self.expr(&written.operands[0]);
        let types = self.label(label);
        match (self.element(subject, written.span), types) {
            (Some(element), Some(types)) => self.has_type(element, types),
            _ => Expr::null(),
        }
    }

    /// The stored attributes of an element as a map. A map stays as it is.
    pub(crate) fn properties(&mut self, subject: Expr, span: Span) -> Expr {
        if let Type::Map(_) | Type::Any = subject.ty {
            return subject;
        }
        let Some(element) = self.element(subject, span) else {
            return Expr::null();
        };
        let mut ty = Type::map(Vec::new());
        for id in element.ty.element_types().iter() {
            ty = ty.unify(&self.type_of_properties(id));
        }
        self.read(element, Read::Properties, ty)
    }

    fn type_of_properties(&self, id: TypeId) -> Type {
        let stored = self.view.attributes(id).iter().filter(|it| !it.derived);
        let fields = stored.map(|it| (it.name.as_str().into(), Type::from(&it.value_type)));
        Type::map(fields.collect())
    }

    /// `subject.name`.
    pub(crate) fn property(&mut self, subject: Expr, name: &Name) -> Expr {
        let ty = match &subject.ty {
            Type::Null => return subject,
            Type::Element(_) => return self.attribute_of_element(subject, name),
            Type::Map(Some(fields)) => match fields.iter().find(|(key, _)| **key == name.text) {
                Some((_, ty)) => ty.clone(),
                None => Type::Null,
            },
            Type::Map(None) | Type::Any => Type::Any,
            Type::Date | Type::DateTime => {
                // Whether dates have such a part is found out by asking one.
                let sample = Date::from_days(0).map_or(Datum::Null, Datum::Date);
                if let Err(error) = Function::Index.apply(&[sample, Datum::text(&*name.text)]) {
                    return self.error(name.span, error.to_string());
                }
                Type::Int
            }
            other => {
                return self.error(name.span, format!("{} has no attributes", self.show(other)));
            }
        };
        let index = Node::Call(Function::Index, self.place(name.span));
        Expr::new(index, vec![subject, text(&name.text)], ty)
    }

    fn attribute_of_element(&mut self, element: Expr, name: &Name) -> Expr {
        let types = element.ty.element_types();
        if self.is_block() && self.is_ruled_out(&element, &types, &name.text) {
            return Expr::null();
        }
        match self.find_attribute(&types, name) {
            Some(found) => self.attribute_value(element, &name.text, &found.owners, found.ty),
            None => Expr::null(),
        }
    }

    /// Whether an element lacks the attribute only because a later match has left it no type of
    /// this application, or none of its declared types that have it.
    fn is_ruled_out(&self, element: &Expr, left: &TypeSet, name: &str) -> bool {
        let any_has_it = |types: &TypeSet| !self.owners_of(name, types).is_empty();
        if any_has_it(left) {
            return false;
        }
        let is_foreign = self.view.at_home(left, HomeId::LOCAL).is_empty();
        let declared = element
            .as_var()
            .and_then(|var| self.variables[var].ty.elements());
        is_foreign || declared.is_some_and(any_has_it)
    }

    /// Those of the types that have the attribute.
    pub(crate) fn owners_of(&self, name: &str, types: &TypeSet) -> TypeSet {
        types.filter(|id| self.view.attribute(id, name).is_some())
    }

    /// It is a mistake only if none of the types has it.
    pub(crate) fn find_attribute(
        &mut self,
        types: &TypeSet,
        name: &Name,
    ) -> Option<FoundAttribute> {
        let owners = self.owners_of(&name.text, types);
        if owners.is_empty() {
            let message = format!(
                "`{}` has no attribute `{}`",
                self.show_types(types),
                name.text
            );
            let help = self.help_with_attribute(types, &name.text);
            self.error_with(name.span, message, help);
            return None;
        }
        let attributes = owners
            .iter()
            .filter_map(|id| self.view.attribute(id, &name.text));
        let ty = Type::unify_all(attributes.map(|it| Type::from(&it.value_type)));
        Some(FoundAttribute { owners, ty })
    }

    fn help_with_attribute(&self, types: &TypeSet, name: &str) -> Option<String> {
        let known = types.iter().flat_map(|id| self.view.attributes(id));
        if let Some(close) = self.report.suggest(name, known.map(|it| &it.name)) {
            return Some(close);
        }
        match self.view.catalog.homes_of(types)[..] {
            [home] if home != HomeId::LOCAL => {
                let home = self.view.catalog.home_name(home);
                Some(format!("if it has one, {home} does not export it"))
            }
            _ => None,
        }
    }
}
