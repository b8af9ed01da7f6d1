//! Named patterns, and derived attributes, which reduce to them.

use std::collections::BTreeMap;

use pleach_schema::{HomeId, TypeId, TypeSet};

use super::Draft;
use crate::datum::{Comparison, Datum};
use crate::diagnostic::Span;
use crate::ir::check::Checker;
use crate::ir::module::declare::written;
use crate::ir::{
    Body, Element, Expr, Node, Op, Parameter, Pattern, Read, Routine, RoutineKind, Subquery, Type,
    Var,
};
use crate::language::ast::{self, ExprKind, Name};
use crate::limits;

impl Pattern {
    /// A pattern that is to find these variables, and says nothing about them yet.
    pub(crate) fn of_unknowns<'a>(unknowns: impl IntoIterator<Item = (Var, &'a Type)>) -> Self {
        let mut pattern = Self::default();
        for (var, ty) in unknowns {
            match ty.elements() {
                Some(types) => pattern.elements.push(Element {
                    var,
                    types: types.clone(),
                    prior: None,
                }),
                None => pattern.values.push(var),
            }
        }
        pattern
    }
}

impl Routine {
    pub(crate) fn is_given(given: u64, parameter: usize) -> bool {
        parameter >= 64 || given >> parameter & 1 == 1
    }

    /// The pattern with that number as a query: the parameters that are not given are its columns.
    pub(crate) fn as_query(&self, number: usize, given: u64) -> Routine {
        let [known, unknown]: [Vec<Parameter>; 2] = [true, false].map(|wanted| {
            self.parameters
                .iter()
                .enumerate()
                .filter(|it| Self::is_given(given, it.0) == wanted)
                .map(|it| it.1.clone())
                .collect()
        });
        let mut pattern = Pattern::of_unknowns(unknown.iter().map(|it| (it.var, &it.ty)));
        let args = self
            .parameters
            .iter()
            .map(|it| self.variables.read(it.var))
            .collect();
        pattern
            .conditions
            .push(Expr::new(Node::Holds(number), args, Type::Bool));
        let columns = unknown
            .iter()
            .map(|it| (it.name.clone(), self.variables.read(it.var)))
            .collect();
        let search = vec![Op::Match(pattern)];
        let body = if unknown.is_empty() {
            Body::Rule(search, Vec::new())
        } else {
            Body::Statement(search)
        };
        Routine {
            parameters: known,
            columns,
            body,
            origin: None,
            ..self.clone()
        }
    }
}

impl<'a> Checker<'a> {
    fn pattern_of(&self, call: &ast::Expr) -> Option<(usize, &'a Routine)> {
        let ExprKind::Call { name, .. } = &call.kind else {
            return None;
        };
        self.find_routine(name)
            .filter(|found| found.1.kind == RoutineKind::Pattern)
    }

    /// As a part of a `MATCH`, a pattern brings in the variables among its arguments that are new.
    pub(crate) fn declare_arguments(&mut self, call: &ast::Expr, draft: &mut Draft) {
        let parameters = self
            .pattern_of(call)
            .map_or(&[][..], |found| &found.1.parameters);
        for (at, argument) in call.operands.iter().enumerate() {
            let ExprKind::Variable(text) = &argument.kind else {
                continue;
            };
            let (name, known) = (
                Name {
                    text: text.clone(),
                    span: argument.span,
                },
                self.scope.names.get(text).map(|it| it.0),
            );
            let is_ours = known.is_none_or(|var| {
                self.variables[var].ty.elements().is_some()
                    || draft
                        .pattern
                        .elements
                        .iter()
                        .any(|element| element.var == var)
            });
            match parameters
                .get(at)
                .map_or(&Type::Null, |parameter| &parameter.ty)
            {
                Type::Element(types) if is_ours => {
                    let var = self.element_named(Some(&name), name.span, draft);
                    let at = draft.position(var);
                    let element = &mut draft.pattern.elements[at];
                    match draft.anchored[at] {
                        true if element.types.overlaps(types) => {
                            element.types = element.types.intersection(types)
                        }
                        true => {}
                        false => element.types = types.clone(),
                    }
                    draft.anchored[at] = true;
                    draft.nodes.push(var);
                }
                ty if known.is_none() => draft.pattern.values.push(self.shadow(&name, ty.clone())),
                _ => {}
            }
        }
    }

    pub(crate) fn called_pattern(&mut self, call: &ast::Expr) -> Expr {
        match (self.pattern_of(call), &call.kind) {
            (Some((number, _)), _) => self.holds(number, &call.operands, call.span),
            (None, ExprKind::Call { name, .. }) => {
                let patterns = self
                    .callable()
                    .filter(|it| it.1.kind == RoutineKind::Pattern)
                    .map(|it| &it.1.name);
                let help = self
                    .find_routine(name)
                    .map(|_| "apply a query or a rule with `CALL`".to_owned());
                let help = help.or_else(|| self.suggest(&written(name), patterns));
                self.error_with(
                    name.span(),
                    format!("there is no pattern `{}`", written(name)),
                    help,
                )
            }
            _ => Expr::null(),
        }
    }

    /// An element of another type than its parameter is in no tuple.
    pub(crate) fn holds(&mut self, number: usize, arguments: &[ast::Expr], span: Span) -> Expr {
        let routine = &self.routines[number];
        let (mut args, mut conditions) = (Vec::new(), Vec::new());
        for (parameter, argument) in routine.parameters.iter().zip(arguments) {
            let value = self.expr(argument);
            let (Some(given), Some(wanted)) = (value.ty.elements(), parameter.ty.elements()) else {
                args.push(self.fit(
                    value,
                    &parameter.ty,
                    &format!("`{}`", parameter.name),
                    argument.span,
                ));
                continue;
            };
            if !given.overlaps(wanted) && self.view.asker().is_none() {
                self.fit(
                    value.clone(),
                    &parameter.ty,
                    &format!("`{}`", parameter.name),
                    argument.span,
                );
            }
            conditions.extend(self.argument_test(&value, given, wanted));
            args.push(Expr {
                ty: Type::Element(given.intersection(wanted)),
                ..value
            });
        }
        args.extend(
            routine.parameters[args.len()..]
                .iter()
                .map_while(Self::default_argument),
        );
        if args.len() != routine.parameters.len() || arguments.len() > args.len() {
            return self.error(
                span,
                format!(
                    "`{}` takes {} argument(s)",
                    routine.name,
                    routine.parameters.len()
                ),
            );
        }
        let holds = Expr::new(Node::Holds(number), args, Type::Bool);
        if conditions.is_empty() {
            holds
        } else {
            Expr::new(Node::And, [conditions, vec![holds]].concat(), Type::Bool)
        }
    }

    /// The test that an element fits its parameter, unless all that it may be do.
    fn argument_test(&mut self, element: &Expr, given: &TypeSet, wanted: &TypeSet) -> Option<Expr> {
        let told_apart = if self.view.asker().is_some() {
            self.view.at_home(given, HomeId::LOCAL)
        } else {
            given.clone()
        };
        if self.view.inhabited(&told_apart).is_subset(wanted) {
            return None;
        }
        let fits = self.read(element.clone(), Read::HasType(wanted.clone()), Type::Bool);
        if told_apart == *given {
            return Some(fits);
        }
        // In a block, the test of a reference is null. Its sender has tested it already, so it
        // passes.
        Some(Expr::new(
            Node::Coalesce,
            vec![fits, Expr::constant(Datum::Bool(true))],
            Type::Bool,
        ))
    }

    pub(crate) fn alternatives(&mut self, alternatives: &[ast::Statement], name: &Name) -> Body {
        if self.parameters.len() > limits::NAMED_PATTERNS {
            self.error(
                name.span,
                format!(
                    "a pattern may have at most {} parameters",
                    limits::NAMED_PATTERNS
                ),
            );
        }
        self.read_only = Some("a pattern cannot write; make it a `rule`");
        let each = |statement: &ast::Statement| {
            let clauses = self.enclosed(|checker| checker.statement(statement));
            if clauses.columns.is_some() {
                self.error(
                    statement.span,
                    "a pattern returns nothing: its tuples are those of its parameters",
                );
            }
            clauses.ops
        };
        Body::Pattern(alternatives.iter().map(each).collect())
    }

    /// The pattern that joins an element to the value of its attribute.
    pub(crate) fn derivation(&mut self, value: &ast::Expr) -> Body {
        let Parameter { var, ty, .. } = self.parameters[1].clone();
        self.scope.names.remove(&self.parameters[1].name);
        let (value, computed) = (
            self.typed(value, &ty, "the attribute"),
            self.variables.add("", ty),
        );
        let is_value = Expr::compare(
            Comparison::Equal,
            self.variables.read(var),
            self.variables.read(computed),
        );
        Body::Pattern(vec![vec![Op::Let(computed, value), Op::Filter(is_value)]])
    }

    /// The most special declaration holds.
    fn derivation_of(&self, id: TypeId, attribute: &str) -> Option<usize> {
        let catalog = &self.view.catalog;
        let declared = |above: TypeId| {
            let name = format!("{}.{attribute}", catalog.info(above).name);
            let number = self
                .routines
                .iter()
                .position(|it| it.kind == RoutineKind::Derived && it.name == name)?;
            Some((catalog.info(above).supertypes.len(), number))
        };
        let is_own = catalog.info(id).home == HomeId::LOCAL
            && catalog.info(id).attribute(attribute)?.derived;
        catalog
            .info(id)
            .supertypes
            .iter()
            .filter(|_| is_own)
            .filter_map(declared)
            .max()
            .map(|it| it.1)
    }

    /// Reads an attribute that some of its owners may derive here. One that another home derives is
    /// read there.
    pub(crate) fn attribute_value(
        &mut self,
        subject: Expr,
        name: &str,
        owners: TypeSet,
        ty: Type,
    ) -> Expr {
        let mut by_derivation: BTreeMap<Option<usize>, TypeSet> = BTreeMap::new();
        owners.iter().for_each(|id| {
            by_derivation
                .entry(self.derivation_of(id, name))
                .or_default()
                .insert(id)
        });
        let mut values: Vec<Expr> = Vec::new();
        for (derivation, types) in by_derivation {
            let Some(number) = derivation else {
                values.push(self.read(
                    subject.clone(),
                    Read::Attribute(name.into(), types),
                    ty.clone(),
                ));
                continue;
            };
            let (own_type, mut element) = (Type::Element(types.clone()), subject.clone());
            if subject.ty != own_type {
                let fits = self.read(subject.clone(), Read::HasType(types), Type::Bool);
                element = Expr::new(
                    Node::Case { has_subject: false },
                    vec![fits, element, Expr::null()],
                    own_type,
                );
            }
            let value = self.variables.add(name, ty.clone());
            let conditions = vec![Expr::new(
                Node::Holds(number),
                vec![element, self.variables.read(value)],
                Type::Bool,
            )];
            let search = vec![Op::Match(Pattern {
                conditions,
                values: vec![value],
                ..Pattern::default()
            })];
            values.push(Expr::new(
                Node::Subquery(Subquery::Value(value), search),
                Vec::new(),
                ty.clone(),
            ));
        }
        if values.len() == 1 {
            values.remove(0)
        } else {
            Expr::new(Node::Coalesce, values, ty)
        }
    }
}
