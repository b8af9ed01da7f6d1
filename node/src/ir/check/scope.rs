//! What the names of variables mean at a place in the text.

use imbl::OrdMap;

use super::Checker;
use crate::diagnostic::Span;
use crate::ir::{Expr, Op, Type, Var};
use crate::language::ast::Name;

/// What a name stands for.
#[derive(Clone, PartialEq)]
pub(super) struct Binding {
    pub(super) var: Var,
    /// The type that is known here. After a match it may be narrower than the variable's own.
    pub(super) ty: Type,
}

impl Binding {
    pub(super) fn read(&self) -> Expr {
        Expr::var(self.var, self.ty.clone())
    }
}

/// Each nested statement takes a copy, so the maps are of a kind that is cheap to copy.
#[derive(Clone, Default)]
pub(super) struct Scope {
    pub(super) names: OrdMap<String, Binding>,
    /// Parameters and the variables of enclosing statements, which a `WITH` does not drop.
    pub(super) fixed: OrdMap<String, Binding>,
}

impl Scope {
    pub(super) fn get(&self, name: &str) -> Option<&Binding> {
        self.names.get(name)
    }

    pub(super) fn has(&self, name: &str) -> bool {
        self.names.contains_key(name)
    }

    pub(super) fn bind(&mut self, name: &str, var: Var, ty: Type) {
        self.names.insert(name.to_owned(), Binding { var, ty });
    }

    /// The names that a variable has here.
    pub(super) fn names_of(&self, var: Var) -> impl Iterator<Item = &str> {
        let entries = self.names.iter().filter(move |(_, it)| it.var == var);
        entries.map(|(name, _)| &**name)
    }

    /// Makes all names fixed, as they are at the start of a nested statement.
    pub(super) fn fix_all(&mut self) {
        self.fixed = self.names.clone();
    }
}

impl Checker<'_> {
    /// Checks something with variables of its own, in which no function may aggregate.
    pub(super) fn enclosed<T>(&mut self, check: impl FnOnce(&mut Self) -> T) -> T {
        let scope = self.scope.clone();
        let aggregations = self.aggregations.take();
        self.scope.fix_all();
        let checked = check(self);
        self.scope = scope;
        self.aggregations = aggregations;
        checked
    }

    /// A new variable under a name that must be free.
    pub(super) fn declare(&mut self, name: &Name, ty: Type) -> Var {
        if self.scope.has(&name.text) {
            self.error(name.span, format!("`{}` is already defined", name.text));
        }
        self.shadow(name, ty)
    }

    /// A new variable under a name that may have meant another so far.
    pub(super) fn shadow(&mut self, name: &Name, ty: Type) -> Var {
        let var = self.variables.add(&name.text, ty.clone());
        self.scope.bind(&name.text, var, ty);
        var
    }

    /// Gives a name that must be free to a variable that exists already.
    pub(super) fn bind_result(&mut self, name: &str, var: Var, span: Span) {
        if self.scope.has(name) {
            let help = "give the column another name with `AS`";
            self.error_with(span, format!("`{name}` is already defined"), help);
        }
        self.scope.bind(name, var, self.variables[var].ty.clone());
    }

    /// Adds an operator that keeps a value in a new variable without a name, and returns that.
    pub(super) fn store(&mut self, value: Expr, ops: &mut Vec<Op>) -> Expr {
        let var = self.variables.add_unnamed(value.ty.clone());
        ops.push(Op::Let(var, value));
        self.variables.read(var)
    }
}
