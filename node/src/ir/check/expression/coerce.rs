//! Literals and `$parameters` take their type from the place where they stand.

use pleach_schema::{Value, ValueType};

use crate::datum::{Datum, Function, parse_as};
use crate::diagnostic::Span;
use crate::ir::check::Checker;
use crate::ir::{Expr, Node, Parameter, Type};

impl Checker<'_> {
    /// Reads the literals and parameters in `expr` as `wanted`, where they can be. It converts no
    /// computed value.
    pub(crate) fn adapt(&mut self, mut expr: Expr, wanted: &Type, span: Span) -> Expr {
        let Some(value_type) = wanted.value_type().filter(|_| expr.ty != *wanted) else {
            return expr;
        };
        let spelling = match (&expr.node, wanted) {
            (Node::Fraction(text), Type::Decimal) => text.as_str(),
            (Node::Const(Datum::Text(text)), Type::Enum(_) | Type::Date | Type::DateTime) => text,
            (Node::Var(_), _) => return self.adapt_parameter(expr, wanted),
            (Node::List, Type::List(item)) => {
                expr.args = expr
                    .args
                    .into_iter()
                    .map(|it| self.adapt(it, item, span))
                    .collect();
                expr.ty = Type::list(
                    expr.args
                        .iter()
                        .fold(Type::Null, |all, it| all.unify(&it.ty)),
                );
                return expr;
            }
            (Node::Case { .. } | Node::Coalesce, _) => {
                let results = expr.result_positions();
                let adapt = |(at, arg)| {
                    if results.binary_search(&at).is_ok() {
                        self.adapt(arg, wanted, span)
                    } else {
                        arg
                    }
                };
                expr.args = expr.args.into_iter().enumerate().map(adapt).collect();
                expr.ty = results
                    .iter()
                    .fold(Type::Null, |all, &at| all.unify(&expr.args[at].ty));
                return expr;
            }
            _ => return expr,
        };
        match parse_as(spelling, &value_type) {
            Ok(value) => Expr::constant(value),
            Err(error) => self.error(span, error.to_string()),
        }
    }

    fn adapt_parameter(&mut self, expr: Expr, wanted: &Type) -> Expr {
        let Some(arguments) = self.arguments else {
            return expr;
        };
        let parameter = self
            .parameters
            .iter()
            .find(|parameter| Some(parameter.var) == expr.as_var());
        match parameter.and_then(|parameter| arguments.iter().find(|it| it.0 == parameter.name)) {
            Some((name, value, natural)) if can_read_as(value, natural, wanted) => {
                self.parameter(name, wanted.clone())
            }
            _ => expr,
        }
    }

    /// The argument `$name`, read as a value of that type.
    pub(crate) fn parameter(&mut self, name: &str, ty: Type) -> Expr {
        let known = self
            .parameters
            .iter()
            .find(|it| it.name == name && it.ty == ty)
            .map(|it| it.var);
        let var = known.unwrap_or_else(|| self.variables.add(name, ty.clone()));
        if known.is_none() {
            self.parameters.push(Parameter {
                name: name.to_owned(),
                var,
                ty: ty.clone(),
                default: None,
            });
        }
        Expr::var(var, ty)
    }

    /// Makes operands that are compared or combined agree, as far as their literals and parameters
    /// allow.
    pub(crate) fn harmonize(&mut self, operands: Vec<Expr>, span: Span) -> Vec<Expr> {
        let Some(anchor) = self.anchor(&operands) else {
            return operands;
        };
        operands
            .into_iter()
            .map(|operand| self.adapt_to_anchor(operand, &anchor, span))
            .collect()
    }

    /// The type to which such operands adapt, unless all are parameters or known only at run time.
    pub(crate) fn anchor<'e>(&self, operands: impl IntoIterator<Item = &'e Expr>) -> Option<Type> {
        let computed = operands
            .into_iter()
            .filter(|it| !it.ty.is_open() && !self.is_adaptable(it));
        computed
            .max_by_key(|it| strength(&it.ty))
            .map(|it| it.ty.clone())
    }

    pub(crate) fn adapt_to_anchor(&mut self, operand: Expr, anchor: &Type, span: Span) -> Expr {
        match (&operand.ty, anchor) {
            (Type::Float | Type::Decimal, Type::Int) | (Type::Int, Type::Float) => operand,
            _ => self.adapt(operand, anchor, span),
        }
    }

    fn is_adaptable(&self, expr: &Expr) -> bool {
        match expr.node {
            Node::Var(var) => {
                self.arguments.is_some() && self.parameters.iter().any(|it| it.var == var)
            }
            _ => false,
        }
    }

    /// `expr` as a value of an attribute or a parameter of type `wanted`, which `what` names.
    pub(crate) fn fit(&mut self, expr: Expr, wanted: &Type, what: &str, span: Span) -> Expr {
        let expr = self.adapt(expr, wanted, span);
        match wanted.value_type() {
            _ if expr.ty == *wanted || expr.ty == Type::Null || *wanted == Type::Null => expr,
            Some(value_type) if converts(&expr.ty, wanted) => {
                self.conformed(expr, value_type, span)
            }
            None if is_within(&expr.ty, &self.retypes.widen(wanted)) => expr,
            None if self.view.asker().is_some() && self.fits_here(&expr.ty, wanted) => expr,
            _ => {
                let conversion = match wanted {
                    _ if expr.ty.value_type().is_none() || matches!(expr.ty, Type::List(_)) => None,
                    Type::Int => Some("toInteger"),
                    Type::Float => Some("toFloat"),
                    Type::Decimal => Some("toDecimal"),
                    Type::String => Some("toString"),
                    Type::Bool => Some("toBoolean"),
                    Type::Date => Some("date"),
                    Type::DateTime => Some("datetime"),
                    _ => None,
                };
                let message = format!(
                    "{what} must be {}, and this is {}",
                    self.show(wanted),
                    self.show(&expr.ty)
                );
                self.error_with(
                    span,
                    message,
                    conversion.map(|name| format!("convert it with `{name}(…)`")),
                )
            }
        }
    }

    /// A block cannot say which types its references have, so only this application's own elements
    /// must fit.
    fn fits_here(&self, given: &Type, wanted: &Type) -> bool {
        match (given, wanted) {
            (Type::List(given), Type::List(wanted)) => self.fits_here(given, wanted),
            (Type::Element(given), Type::Element(wanted)) => self
                .view
                .at_home(given, pleach_schema::HomeId::LOCAL)
                .is_subset(wanted),
            _ => false,
        }
    }

    pub(crate) fn conformed(&self, expr: Expr, value_type: ValueType, span: Span) -> Expr {
        let ty = Type::from(&value_type);
        match &expr.node {
            Node::Const(value) if let Ok(value) = value.clone().conform(&value_type) => {
                Expr::constant(value)
            }
            _ => Expr::new(Node::Conform(value_type, self.place(span)), vec![expr], ty),
        }
    }
}

/// Of two operands, the one that literals cannot spell decides.
fn strength(ty: &Type) -> u8 {
    match ty {
        Type::Decimal | Type::Enum(_) | Type::Date | Type::DateTime => 2,
        Type::Float => 1,
        Type::List(item) => strength(item),
        _ => 0,
    }
}

fn can_read_as(value: &Value, natural: &Type, wanted: &Type) -> bool {
    match (natural, wanted) {
        _ if matches!(value, Value::Untyped(_)) => !matches!(wanted, Type::List(_)),
        (Type::List(item), Type::List(wanted)) => {
            **item == Type::Any || can_read_as(&Value::Null, item, wanted)
        }
        (Type::String, Type::Decimal | Type::Date | Type::DateTime | Type::Enum(_)) => true,
        (Type::Int | Type::Float, Type::Decimal) => true,
        _ => false,
    }
}

/// Whether `Datum::conform` may succeed.
fn converts(from: &Type, to: &Type) -> bool {
    match (from, to) {
        (Type::List(from), Type::List(to)) => converts(from, to),
        (Type::Int, Type::Float | Type::Decimal) | (Type::Date, Type::DateTime) => true,
        (Type::String, Type::Enum(_)) | (Type::Enum(_), Type::String) => true,
        _ => from.is_open() || from == to,
    }
}

fn is_within(inner: &Type, outer: &Type) -> bool {
    outer.unify(inner) == *outer
}

impl Expr {
    /// An enum value as its name.
    pub(crate) fn into_text(self) -> Expr {
        match self.ty {
            Type::Enum(_) => Expr::call(Function::ToString, vec![self], Type::String),
            _ => self,
        }
    }
}
