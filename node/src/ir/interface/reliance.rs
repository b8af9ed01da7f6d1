//! Which terms of another application's contract a routine relies on.

use std::collections::BTreeSet;
use std::sync::Arc;

use pleach_schema::{HomeId, TypeId, TypeSet};

use super::contract::Mismatch;
use crate::ir::{Expr, How, Module, Node, Op, Read, Routine, Type, View};

impl Module {
    /// The first of a home's mismatches that a routine, or one that it calls, relies on.
    pub(crate) fn relies_on<'m>(
        &self,
        routine: &Routine,
        home: HomeId,
        mismatches: &'m [Mismatch],
    ) -> Option<&'m Mismatch> {
        let mut used = UsedNames {
            view: &self.view,
            home,
            names: BTreeSet::new(),
        };
        used.add_routine(routine);
        for number in routine.used_routines(&self.routines) {
            used.add_routine(&self.routines[number]);
        }
        // An element that is returned to the client shows all its attributes.
        for (_, ty) in routine.column_types() {
            used.add_all_attributes(ty);
        }
        mismatches
            .iter()
            .find(|it| used.names.contains(it.subject()))
    }
}

/// The names of one home that routines use, as its contract has them.
struct UsedNames<'a> {
    view: &'a View,
    home: HomeId,
    names: BTreeSet<String>,
}

impl UsedNames<'_> {
    fn add_routine(&mut self, routine: &Routine) {
        if let Some((home, name)) = &routine.origin
            && *home == self.home
        {
            self.names.insert(format!("call {name}"));
        }
        for (_, value) in &routine.columns {
            value.visit(&mut |expr| self.note_expr(expr));
        }
        routine.each_op(&mut |op| {
            op.visit_exprs(&mut |expr| self.note_expr(expr));
            op.visit(&mut |op| self.note_op(op));
        });
    }

    fn note_expr(&mut self, expr: &Expr) {
        match &expr.node {
            Node::Read(Read::Attribute(name, owners)) => self.add_attribute(owners, name),
            Node::Read(Read::Properties) => self.add_all_attributes(&expr.args[0].ty),
            _ => {}
        }
    }

    fn note_op(&mut self, op: &Op) {
        if let Some(pattern) = op.pattern() {
            for element in &pattern.elements {
                self.add_types(&element.types);
            }
        }
        for creation in op.creations() {
            self.add_type_with(creation.type_id, names_of(&creation.attributes));
        }
        for assignment in op.assignments() {
            self.add_attribute(&assignment.owners, &assignment.name);
        }
        if let Op::Reshape(reshape) = op
            && let How::Retype(id) = reshape.how
        {
            self.add_type_with(id, names_of(&reshape.attributes));
        }
    }

    /// For every element anywhere inside a value of this type.
    fn add_all_attributes(&mut self, ty: &Type) {
        for types in ty.parts().into_iter().filter_map(Type::elements) {
            for id in types.iter() {
                let attributes = &self.view.catalog.info(id).attributes;
                let stored = attributes.iter().filter(|it| !it.derived);
                self.add_type_with(id, stored.map(|it| &*it.name));
            }
        }
    }

    fn add_type_with<'n>(&mut self, id: TypeId, attributes: impl Iterator<Item = &'n str>) {
        let types = TypeSet::from_iter([id]);
        self.add_types(&types);
        for name in attributes {
            self.add_attribute(&types, name);
        }
    }

    fn add_types(&mut self, types: &TypeSet) {
        for id in self.roots_at_home(types).iter() {
            self.names.insert(self.view.catalog.info(id).name.clone());
        }
    }

    fn add_attribute(&mut self, owners: &TypeSet, attribute: &str) {
        for id in self.roots_at_home(owners).iter() {
            let owner = &self.view.catalog.info(id).name;
            self.names.insert(format!("{owner}.{attribute}"));
        }
    }

    fn roots_at_home(&self, types: &TypeSet) -> TypeSet {
        self.view
            .catalog
            .roots(&self.view.at_home(types, self.home))
    }
}

fn names_of(attributes: &[(Arc<str>, Expr)]) -> impl Iterator<Item = &str> {
    attributes.iter().map(|(name, _)| &**name)
}
