//! Derived attributes. Each is a named pattern `Type.attribute` of an element and its value, so
//! reading one is a search for that value.

use std::collections::BTreeMap;

use pleach_schema::{HomeId, TypeId, TypeSet};

use crate::ir::check::Checker;
use crate::ir::check::build::{equal, searched_case, subquery};
use crate::ir::{Body, Expr, Node, Op, Pattern, Read, RoutineKind, Subquery, Type};
use crate::language::ast;

impl Checker<'_> {
    /// The body of that pattern: the second parameter equals what is computed from `self`.
    pub(crate) fn derivation(&mut self, written: &ast::Expr) -> Body {
        let result = self.parameters[1].clone();
        self.scope.names.remove(&result.name);
        let value = self.typed(written, &result.ty, "the attribute");
        let computed = self.variables.add_unnamed(result.ty);
        let is_result = equal(
            self.variables.read(result.var),
            self.variables.read(computed),
        );
        Body::Pattern(vec![vec![Op::Let(computed, value), Op::Filter(is_result)]])
    }

    /// Reads an attribute that some of its owners may derive here. One that another home derives is
    /// read there.
    pub(crate) fn attribute_value(
        &mut self,
        element: Expr,
        name: &str,
        owners: &TypeSet,
        ty: Type,
    ) -> Expr {
        let mut by_derivation: BTreeMap<Option<usize>, TypeSet> = BTreeMap::new();
        for id in owners.iter() {
            let derivation = self.derivation_of(id, name);
            by_derivation.entry(derivation).or_default().insert(id);
        }

        // Each of these is null for the elements of all other types.
        let mut values = Vec::new();
        for (derivation, types) in by_derivation {
            values.push(match derivation {
                Some(number) => {
                    let owner = self.if_of_type(element.clone(), types);
                    self.derived_value(number, owner, name, ty.clone())
                }
                None => self.read(
                    element.clone(),
                    Read::Attribute(name.into(), types),
                    ty.clone(),
                ),
            });
        }
        if values.len() == 1 {
            return values.remove(0);
        }
        Expr::new(Node::Coalesce, values, ty)
    }

    /// The number of the pattern that derives the attribute for an own type. The most special
    /// declaration holds.
    fn derivation_of(&self, id: TypeId, attribute: &str) -> Option<usize> {
        let catalog = &self.view.catalog;
        let info = catalog.info(id);
        if info.home != HomeId::LOCAL || !info.attribute(attribute)?.derived {
            return None;
        }
        let mut declarations = Vec::new();
        for declaring in info.supertypes.iter().map(|above| catalog.info(above)) {
            let name = format!("{}.{attribute}", declaring.name);
            let mut routines = self.routines.iter();
            let found = routines.position(|it| it.kind == RoutineKind::Derived && it.name == name);
            if let Some(number) = found {
                declarations.push((declaring.supertypes.len(), number));
            }
        }
        let (_, number) = declarations.into_iter().max()?;
        Some(number)
    }

    /// The element if it has one of the types, else null.
    fn if_of_type(&self, element: Expr, types: TypeSet) -> Expr {
        if element.ty.elements() == Some(&types) {
            return element;
        }
        let fits = self.has_type(element.clone(), types.clone());
        searched_case(vec![fits, element, Expr::null()], Type::Element(types))
    }

    /// `VALUE { MATCH Derivation(element, value) RETURN value }`.
    fn derived_value(&mut self, derivation: usize, element: Expr, name: &str, ty: Type) -> Expr {
        let value = self.variables.add(name, ty.clone());
        let args = vec![element, self.variables.read(value)];
        let search = Pattern {
            conditions: vec![Expr::new(Node::Holds(derivation), args, Type::Bool)],
            values: vec![value],
            ..Pattern::default()
        };
        subquery(Subquery::Value(value), vec![Op::Match(search)], ty)
    }
}
