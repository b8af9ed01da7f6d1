//! Expressions. This file tells their kinds apart, and has those that need little checking.

mod aggregate;
mod attribute;
mod case;
mod coerce;
mod compare;
pub(super) mod function;
mod loops;
mod result_type;

use std::sync::Arc;

pub(super) use self::attribute::FoundAttribute;
use super::Checker;
use super::build::{and, boolean, int, list, or, searched_case, text};
use crate::datum::{Aggregator, Function};
use crate::diagnostic::Span;
use crate::interrupt;
use crate::ir::module::refuse_repeats;
use crate::ir::{Expr, Node, Type};
use crate::language::ast::{self, ExprKind, Name};

/// The help for an unknown name looks for it among this many of the latest variables.
const RECENT_VARIABLES: usize = 1000;

impl Checker<'_> {
    pub(super) fn expr(&mut self, written: &ast::Expr) -> Expr {
        interrupt::check();
        let span = written.span;
        let operands = &written.operands[..];
        match &written.kind {
            ExprKind::Null => Expr::null(),
            ExprKind::Bool(value) => boolean(*value),
            ExprKind::Integer(value) => int(*value),
            ExprKind::Fraction(digits) => {
                Expr::new(Node::Fraction(digits.clone()), Vec::new(), Type::Float)
            }
            ExprKind::Text(value) => text(value),
            ExprKind::Variable(name) => self.variable(name, span),
            ExprKind::Parameter(name) => self.argument(name, span),
            ExprKind::List => {
                let items = self.exprs(operands);
                list(self.harmonize(items, span))
            }
            ExprKind::Map(names) => self.map(names, operands),
            ExprKind::Projection { names, has_star } => {
                self.map_projection(names, *has_star, written)
            }
            ExprKind::Property(name) => {
                let subject = self.expr(&operands[0]);
                self.property(subject, name)
            }
            ExprKind::HasType(label) => self.label_test(label, written),
            ExprKind::And => and(self.conditions(operands)),
            ExprKind::Or => or(self.conditions(operands)),
            ExprKind::Compare(comparison) => {
                let operands = self.exprs(operands);
                self.comparison(*comparison, operands, span)
            }
            ExprKind::Operator(function) => {
                let args = self.exprs(operands);
                self.apply_function(*function, args, span)
            }
            ExprKind::Call { name, distinct } => self.function_call(name, *distinct, written),
            ExprKind::CountRows => self.aggregation(Aggregator::Count, written),
            ExprKind::Case { has_subject: false } => self.searched_case(operands),
            ExprKind::Case { has_subject: true } => self.case_with_subject(operands),
            ExprKind::Subquery(kind, body) => self.subquery(*kind, body),
            ExprKind::Comprehension(item) => self.comprehension(item, operands),
            ExprKind::Reduce { accumulator, item } => self.reduce(accumulator, item, operands),
        }
    }

    fn exprs(&mut self, written: &[ast::Expr]) -> Vec<Expr> {
        written.iter().map(|expr| self.expr(expr)).collect()
    }

    /// An expression in a place that has a type. `what` names the place.
    pub(super) fn typed(&mut self, written: &ast::Expr, wanted: &Type, what: &str) -> Expr {
        let value = self.expr(written);
        self.fit(value, wanted, what, written.span)
    }

    pub(super) fn condition(&mut self, written: &ast::Expr) -> Expr {
        self.typed(written, &Type::Bool, "a condition")
    }

    fn conditions(&mut self, written: &[ast::Expr]) -> Vec<Expr> {
        written.iter().map(|expr| self.condition(expr)).collect()
    }

    /// An expression that must be a list.
    pub(super) fn list(&mut self, written: &ast::Expr) -> Expr {
        let value = self.expr(written);
        if value.ty.is_open() || matches!(value.ty, Type::List(_)) {
            return value;
        }
        let message = format!("expected a list, and this is {}", self.show(&value.ty));
        self.error(written.span, message)
    }

    pub(super) fn variable(&mut self, name: &str, span: Span) -> Expr {
        if let Some(binding) = self.scope.get(name) {
            return binding.read();
        }
        let help = self.help_with_variable(name);
        self.error_with(span, format!("there is no variable `{name}` here"), help)
    }

    fn help_with_variable(&self, name: &str) -> Option<String> {
        let mut variants = self.view.enums.values().flat_map(|it| &it.variants);
        if variants.any(|variant| variant == name) {
            return Some(format!("an enum value is written as text: '{name}'"));
        }
        if self.find_argument(name).is_some() {
            return Some(format!("did you mean `${name}`?"));
        }
        let mut recent = self.variables.iter().rev().take(RECENT_VARIABLES);
        if recent.any(|variable| variable.name == name) {
            let help = "a `WITH` keeps only the variables that it names, \
                        and braces keep theirs inside";
            return Some(help.into());
        }
        self.report.suggest(name, self.scope.names.keys())
    }

    /// `$name`.
    fn argument(&mut self, name: &str, span: Span) -> Expr {
        let Some(arguments) = self.arguments else {
            let help = format!(
                "the parameters of a named query or rule are plain variables: write `{name}`"
            );
            return self.error_with(span, "`$` parameters belong to statements", help);
        };
        if let Some((_, _, natural)) = self.find_argument(name) {
            return self.argument_as(name, natural.clone());
        }
        let help = self
            .report
            .suggest(name, arguments.iter().map(|(name, ..)| name));
        self.error_with(span, format!("no value is given for `${name}`"), help)
    }

    fn map(&mut self, names: &[Name], written: &[ast::Expr]) -> Expr {
        let values = self.exprs(written);
        refuse_repeats(names, "an entry", self.report);
        let names: Vec<Arc<str>> = names.iter().map(|name| name.text.as_str().into()).collect();
        let types = values.iter().map(|value| value.ty.clone());
        let ty = Type::map(names.iter().cloned().zip(types).collect());
        Expr::new(Node::Map(names), values, ty)
    }

    /// `subject {…}`, which is null if the subject is.
    fn map_projection(&mut self, names: &[Name], has_star: bool, written: &ast::Expr) -> Expr {
        let subject = self.expr(&written.operands[0]);
        let mut map = self.map(names, &written.operands[1..]);
        if has_star {
            let all = self.properties(subject.clone(), written.span);
            map = Expr::new(Node::Overlay, vec![all, map], Type::Map(None));
        }
        let ty = map.ty.clone();
        searched_case(vec![subject.test(Function::IsNull), Expr::null(), map], ty)
    }
}
