//! Named patterns: their declarations, and their uses in a `MATCH` or as a condition.
//!
//! A named pattern is a set of tuples, one value for each parameter. An element of another type
//! than its parameter is in no tuple, so that is mostly no mistake.

use pleach_schema::{HomeId, Kind, TypeSet};

use super::draft::Draft;
use crate::diagnostic::Span;
use crate::ir::check::Checker;
use crate::ir::check::build::{and, true_if_null};
use crate::ir::check::call::{Callee, default_argument};
use crate::ir::{Body, Expr, Node, Parameter, Type};
use crate::language::ast::{self, ExprKind, Name, Qualified};
use crate::limits;

impl<'a> Checker<'a> {
    /// The body of a `pattern` declaration.
    pub(crate) fn alternatives(&mut self, written: &[ast::Statement], name: &Name) -> Body {
        let limit = limits::NAMED_PATTERNS;
        if self.parameters.len() > limit {
            self.error(
                name.span,
                format!("a pattern may have at most {limit} parameters"),
            );
        }
        self.read_only = Some("a pattern cannot write; make it a `rule`");
        let mut alternatives = Vec::new();
        for statement in written {
            let checked = self.enclosed(|checker| checker.statement(statement));
            if checked.columns.is_some() {
                let message = "a pattern returns nothing: its tuples are those of its parameters";
                self.error(statement.span, message);
            }
            alternatives.push(checked.ops);
        }
        Body::Pattern(alternatives)
    }

    pub(crate) fn find_pattern(&self, name: &Qualified) -> Option<Callee<'a>> {
        self.find_callee(name).filter(Callee::is_pattern)
    }

    /// As a part of a `MATCH`, a pattern brings in the variables among its arguments that are new.
    pub(super) fn add_arguments(&mut self, call: &ast::Expr, draft: &mut Draft) {
        let parameters = match self.find_pattern(called_name(call)) {
            Some(pattern) => &pattern.routine.parameters[..],
            None => &[],
        };
        for (at, argument) in call.operands.iter().enumerate() {
            if let ExprKind::Variable(text) = &argument.kind {
                let ty = parameters.get(at).map_or(&Type::Null, |it| &it.ty);
                self.add_argument(&Name::new(text, argument.span), ty, draft);
            }
        }
    }

    fn add_argument(&mut self, name: &Name, wanted: &Type, draft: &mut Draft) {
        let known = self.scope.get(&name.text).map(|it| it.var);
        let Type::Element(wanted) = wanted else {
            if known.is_none() {
                draft.pattern.values.push(self.shadow(name, wanted.clone()));
            }
            return;
        };
        let is_value = |var| self.variables[var].ty.elements().is_none() && !draft.has(var);
        if known.is_some_and(is_value) {
            return;
        }

        let var = self.add_element(Some(name), name.span, draft);
        // If no type is left, that is reported when the call itself is checked.
        let is_edge_for_node =
            draft.pattern.is_edge(var) && self.view.of_kind(wanted, Kind::Edge).is_empty();
        if !draft.is_anchored(var) && !is_edge_for_node {
            draft.set_types(var, wanted.clone());
        } else if draft.types(var).overlaps(wanted) {
            draft.narrow(var, wanted);
        }
        draft.anchored.insert(var);
        draft.nodes.push(var);
    }

    /// The condition that a call among the paths of a `MATCH` stands for.
    pub(super) fn called_pattern(&mut self, call: &ast::Expr) -> Expr {
        let name = called_name(call);
        if let Some(pattern) = self.find_pattern(name) {
            return self.holds(pattern, &call.operands, call.span);
        }
        let text = name.text();
        let help = if self.find_callee(name).is_some() {
            Some("apply a query or a rule with `CALL`".to_owned())
        } else {
            let patterns = self.callees().filter(Callee::is_pattern);
            self.report
                .suggest(&text, patterns.map(|it| &it.routine.name))
        };
        self.error_with(name.span(), format!("there is no pattern `{text}`"), help)
    }

    /// The condition that the arguments are a tuple of the pattern.
    pub(crate) fn holds(&mut self, pattern: Callee, arguments: &[ast::Expr], span: Span) -> Expr {
        let parameters = &pattern.routine.parameters;
        let mut conditions = Vec::new();
        let mut args = Vec::new();
        for (parameter, written) in parameters.iter().zip(arguments) {
            args.push(self.pattern_argument(written, parameter, &mut conditions));
        }
        args.extend(parameters[args.len()..].iter().map_while(default_argument));
        let count = parameters.len();
        if args.len() < count || arguments.len() > count {
            let message = format!("`{}` takes {count} argument(s)", pattern.routine.name);
            return self.error(span, message);
        }

        let holds = Expr::new(Node::Holds(pattern.number), args, Type::Bool);
        if conditions.is_empty() {
            return holds;
        }
        conditions.push(holds);
        and(conditions)
    }

    /// For an element that may not have the parameter's type, it adds a test to the conditions.
    fn pattern_argument(
        &mut self,
        written: &ast::Expr,
        parameter: &Parameter,
        conditions: &mut Vec<Expr>,
    ) -> Expr {
        let value = self.expr(written);
        let (Some(given), Some(wanted)) = (value.ty.elements(), parameter.ty.elements()) else {
            return self.fit_named(value, &parameter.ty, &parameter.name, written.span);
        };
        if !given.overlaps(wanted) && !self.is_block() {
            // This is only for the message.
            self.fit_named(value.clone(), &parameter.ty, &parameter.name, written.span);
        }
        conditions.extend(self.argument_test(&value, given, wanted));
        Expr {
            ty: Type::Element(given.intersection(wanted)),
            ..value
        }
    }

    /// The test that an element fits its parameter, unless all that it may be do.
    fn argument_test(&self, element: &Expr, given: &TypeSet, wanted: &TypeSet) -> Option<Expr> {
        let testable = if self.is_block() {
            self.view.at_home(given, HomeId::LOCAL)
        } else {
            given.clone()
        };
        if self.view.inhabited(&testable).is_subset(wanted) {
            return None;
        }
        let fits = self.has_type(element.clone(), wanted.clone());
        if testable == *given {
            return Some(fits);
        }
        // In a block, the test of a reference is null. Its sender has tested it already, so it
        // passes.
        Some(true_if_null(fits))
    }
}

fn called_name(call: &ast::Expr) -> &Qualified {
    let ExprKind::Call { name, .. } = &call.kind else {
        unreachable!("the parser lists only calls beside the paths of a pattern");
    };
    name
}
