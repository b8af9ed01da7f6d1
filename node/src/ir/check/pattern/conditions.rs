//! The conditions of a pattern: its attributes, its filters, and what its abbreviations stand for.

use std::ops::Range;

use pleach_schema::{Form, TypeSet};

use super::draft::{Draft, InstanceOf};
use crate::datum::{Comparison, Function};
use crate::diagnostic::Span;
use crate::ir::check::Checker;
use crate::ir::check::build::{equal, int, searched_case, subquery, text};
use crate::ir::{Element, Expr, Link, Node, Op, Pattern, Read, SOURCE, Subquery, TARGET, Type};
use crate::language::ast::{self, ElementPattern, ExprKind, Name};

impl Checker<'_> {
    /// Returns the positions of those that come from the pattern's `WHERE`, which are the last.
    pub(super) fn add_conditions(
        &mut self,
        written: &ast::Pattern,
        draft: &mut Draft,
    ) -> Range<usize> {
        let mut conditions = Vec::new();
        if draft.is_faulty {
            conditions.push(Expr::null());
        }
        for occurrence in &draft.occurrences {
            let element = Expr::var(occurrence.var, self.known_type(draft, occurrence.var));
            self.add_conditions_on(element, occurrence.written, &mut conditions);
        }
        for instance in &draft.instances {
            conditions.extend(self.is_instance(instance, draft));
        }
        for call in &written.calls {
            self.called_pattern(call).split_into(&mut conditions);
        }

        let filter_start = conditions.len();
        if let Some(filter) = &written.filter {
            self.condition(filter).split_into(&mut conditions);
        }
        draft.pattern.conditions = conditions;
        filter_start..draft.pattern.conditions.len()
    }

    fn add_conditions_on(
        &mut self,
        element: Expr,
        written: &ElementPattern,
        conditions: &mut Vec<Expr>,
    ) {
        for (name, value) in self.entries(written.attributes.as_ref()) {
            let attribute = self.property(element.clone(), &name);
            let operands = vec![attribute, value];
            conditions.push(self.comparison(Comparison::Equal, operands, name.span));
        }
        if let Some(ends) = &written.ends {
            conditions.push(self.has_ends(element, ends.len(), written.span));
        }
        if let Some(filter) = &written.filter {
            self.condition(filter).split_into(conditions);
        }
    }

    /// The attributes that a node or edge pattern gives, as a map or as a parameter that holds one.
    pub(crate) fn entries(&mut self, written: Option<&ast::Expr>) -> Vec<(Name, Expr)> {
        let Some(written) = written else {
            return Vec::new();
        };
        let map = self.expr(written);
        if let ExprKind::Map(names) = &written.kind {
            return names.iter().cloned().zip(map.args).collect();
        }

        let mut entries = Vec::new();
        match &map.ty {
            Type::Map(Some(fields)) => {
                for (key, _) in fields.iter() {
                    let name = Name::new(&**key, written.span);
                    let value = self.property(map.clone(), &name);
                    entries.push((name, value));
                }
            }
            Type::Null => {}
            other => {
                let shown = self.show(other);
                let message = format!("expected a map of attributes, and this is {shown}");
                self.error(written.span, message);
            }
        }
        entries
    }

    /// A relation in one piece has no ends but those written: `COUNT { (relation)-[role]->() }` is
    /// their number.
    fn has_ends(&mut self, relation: Expr, count: usize, span: Span) -> Expr {
        let (Some(var), Some(types)) = (relation.as_var(), relation.ty.elements()) else {
            return Expr::null();
        };
        let catalog = &self.view.catalog;
        if !types
            .iter()
            .any(|id| catalog.info(id).form == Form::Relation)
        {
            let message = format!(
                "only a relation has ends, and this is {}",
                self.show_types(types)
            );
            return self.error(span, message);
        }

        let roles = self
            .view
            .types_where(|info| info.form == Form::Role && info.ends[SOURCE].types.overlaps(types));
        let roles = roles.filter(|id| self.view.appearance(id).is_some());
        let targets = self.view.end_types(&roles, TARGET);
        let role = self.unnamed_element(roles);
        let target = self.unnamed_element(targets);
        let any_end = Pattern {
            links: vec![Link {
                edge: role.var,
                ends: [var, target.var],
                either_way: false,
            }],
            elements: vec![Element::bound(var, types.clone()), role, target],
            ..Pattern::default()
        };
        let ends = subquery(Subquery::Count, vec![Op::Match(any_end)], Type::Int);
        equal(ends, int(count as i64))
    }

    fn unnamed_element(&mut self, types: TypeSet) -> Element {
        let var = self.variables.add_unnamed(Type::Element(types.clone()));
        Element::unbound(var, types)
    }

    /// The `Meta.Type` has the name of the element's type, and the name of its home.
    fn is_instance(&mut self, instance: &InstanceOf, draft: &Draft) -> Vec<Expr> {
        let read = |var| Expr::var(var, self.known_type(draft, var));
        let element = read(instance.element);
        let meta_type = read(instance.meta_type);
        let Some(types) = element.ty.elements() else {
            return Vec::new();
        };
        let home = self.home_name_of(&element, types);
        let name = self.read(element, Read::TypeName, Type::String);

        let mut conditions = Vec::new();
        for (attribute, value) in [("name", name), ("home", home)] {
            let attribute = Name::new(attribute, Span::default());
            conditions.push(equal(self.property(meta_type.clone(), &attribute), value));
        }
        conditions
    }

    /// A `CASE` with a branch for each home at which the element may live.
    fn home_name_of(&self, element: &Expr, types: &TypeSet) -> Expr {
        let catalog = &self.view.catalog;
        let mut operands = Vec::new();
        for home in catalog.homes_of(types) {
            let ty = Type::Element(self.view.at_home(types, home));
            let if_there = Expr::new(Node::At(home), vec![element.clone()], ty);
            operands.push(if_there.test(Function::IsNotNull));
            operands.push(text(catalog.home_name(home)));
        }
        operands.push(Expr::null());
        searched_case(operands, Type::String)
    }
}
