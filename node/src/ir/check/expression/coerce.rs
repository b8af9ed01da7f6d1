//! Makes values agree with the places where they stand.
//!
//! To *adapt* is to read a literal or a `$parameter` as another type, as `'2024-01-01'` beside a
//! date. That happens here, and never touches a computed value. To *conform* is to convert a value
//! at run time, as an `Int` for a `Float` attribute. To *fit* is to try the one and then the other.

use std::mem;

use pleach_schema::{HomeId, Value, ValueType};

use crate::datum::{Datum, Function, parse_as};
use crate::diagnostic::Span;
use crate::ir::check::build::list;
use crate::ir::check::{Argument, Checker};
use crate::ir::{Expr, Node, Parameter, Type, Var};

impl<'a> Checker<'a> {
    /// Reads the literals and parameters in `expr` as `wanted`, where they can be.
    pub(crate) fn adapt(&mut self, expr: Expr, wanted: &Type, span: Span) -> Expr {
        let Some(value_type) = wanted.value_type() else {
            return expr;
        };
        if expr.ty == *wanted {
            return expr;
        }
        match (&expr.node, wanted) {
            (Node::Fraction(digits), Type::Decimal) => self.literal_as(digits, &value_type, span),
            (Node::Const(Datum::Text(text)), Type::Enum(_) | Type::Date | Type::DateTime) => {
                self.literal_as(text, &value_type, span)
            }
            (Node::Var(var), _) => match self.argument_in(*var) {
                Some((name, value, natural)) if can_read_as(value, natural, wanted) => {
                    self.argument_as(name, wanted.clone())
                }
                _ => expr,
            },
            (Node::List, Type::List(item)) => {
                let items = expr.args.into_iter().map(|it| self.adapt(it, item, span));
                list(items.collect())
            }
            (Node::Case { .. } | Node::Coalesce, _) => self.adapt_results(expr, wanted, span),
            _ => expr,
        }
    }

    fn literal_as(&mut self, spelling: &str, wanted: &ValueType, span: Span) -> Expr {
        match parse_as(spelling, wanted) {
            Ok(value) => Expr::constant(value),
            Err(error) => self.error(span, error.to_string()),
        }
    }

    fn adapt_results(&mut self, mut choice: Expr, wanted: &Type, span: Span) -> Expr {
        choice.ty = Type::Null;
        for at in choice.result_positions() {
            let result = mem::replace(&mut choice.args[at], Expr::null());
            choice.args[at] = self.adapt(result, wanted, span);
            choice.ty = choice.ty.unify(&choice.args[at].ty);
        }
        choice
    }

    pub(super) fn find_argument(&self, name: &str) -> Option<&'a Argument> {
        self.arguments?.iter().find(|(known, ..)| known == name)
    }

    /// The `$name` that a variable stands for, if it stands for one.
    fn argument_in(&self, var: Var) -> Option<&'a Argument> {
        let parameter = self.parameters.iter().find(|it| it.var == var)?;
        self.find_argument(&parameter.name)
    }

    /// The argument `$name`, read as a value of that type. Each type that it is read as makes a
    /// parameter of its own.
    pub(super) fn argument_as(&mut self, name: &str, ty: Type) -> Expr {
        if let Some(known) = self
            .parameters
            .iter()
            .find(|it| it.name == name && it.ty == ty)
        {
            return Expr::var(known.var, ty);
        }
        let var = self.variables.add(name, ty.clone());
        self.parameters.push(Parameter {
            name: name.to_owned(),
            var,
            ty: ty.clone(),
            default: None,
        });
        Expr::var(var, ty)
    }

    /// Makes operands that are compared or combined agree, as far as their literals and parameters
    /// allow.
    pub(super) fn harmonize(&mut self, operands: Vec<Expr>, span: Span) -> Vec<Expr> {
        let Some(wanted) = self.deciding_type(&operands) else {
            return operands;
        };
        let adapt = |operand| self.adapt_operand(operand, &wanted, span);
        operands.into_iter().map(adapt).collect()
    }

    /// The type to which such operands adapt, unless all are parameters or known only at run time.
    /// Among equals the last decides.
    pub(super) fn deciding_type<'e>(
        &self,
        operands: impl IntoIterator<Item = &'e Expr>,
    ) -> Option<Type> {
        let can_decide = |operand: &&Expr| {
            let argument = operand.as_var().and_then(|var| self.argument_in(var));
            argument.is_none() && !operand.ty.is_open()
        };
        let candidates = operands.into_iter().filter(can_decide);
        let deciding = candidates.max_by_key(|it| strength(&it.ty))?;
        Some(deciding.ty.clone())
    }

    /// Like [`adapt`](Self::adapt), but leaves numbers alone that can be combined as they are.
    pub(super) fn adapt_operand(&mut self, operand: Expr, wanted: &Type, span: Span) -> Expr {
        match (&operand.ty, wanted) {
            (Type::Float | Type::Decimal, Type::Int) | (Type::Int, Type::Float) => operand,
            _ => self.adapt(operand, wanted, span),
        }
    }

    /// `expr` as a value for a place of type `wanted`, which `what` names.
    pub(crate) fn fit(&mut self, expr: Expr, wanted: &Type, what: &str, span: Span) -> Expr {
        let expr = self.adapt(expr, wanted, span);
        if expr.ty == *wanted || expr.ty == Type::Null || *wanted == Type::Null {
            return expr;
        }
        match wanted.value_type() {
            Some(value_type) if may_conform(&expr.ty, wanted) => {
                self.conformed(expr, value_type, span)
            }
            None if self.fits_as_it_is(&expr.ty, wanted) => expr,
            _ => self.misfit(&expr.ty, wanted, what, span),
        }
    }

    /// For the attribute or the parameter of that name.
    pub(crate) fn fit_named(&mut self, expr: Expr, wanted: &Type, name: &str, span: Span) -> Expr {
        self.fit(expr, wanted, &format!("`{name}`"), span)
    }

    fn fits_as_it_is(&self, given: &Type, wanted: &Type) -> bool {
        let possible = self.retypes.widen(wanted);
        possible.unify(given) == possible
            || (self.is_block() && self.own_elements_fit(given, wanted))
    }

    /// A block cannot say which types its references have, so only this application's own elements
    /// must fit.
    fn own_elements_fit(&self, given: &Type, wanted: &Type) -> bool {
        match (given, wanted) {
            (Type::List(given), Type::List(wanted)) => self.own_elements_fit(given, wanted),
            (Type::Element(given), Type::Element(wanted)) => {
                self.view.at_home(given, HomeId::LOCAL).is_subset(wanted)
            }
            _ => false,
        }
    }

    fn misfit(&mut self, given: &Type, wanted: &Type, what: &str, span: Span) -> Expr {
        let message = format!(
            "{what} must be {}, and this is {}",
            self.show(wanted),
            self.show(given)
        );
        let is_scalar = given.value_type().is_some() && !matches!(given, Type::List(_));
        match conversion_to(wanted) {
            Some(function) if is_scalar => {
                let help = format!("convert it with `{}(…)`", function.name());
                self.error_with(span, message, help)
            }
            _ => self.error(span, message),
        }
    }

    /// Converts a constant now if it can be, and anything else at run time.
    pub(super) fn conformed(&self, expr: Expr, wanted: ValueType, span: Span) -> Expr {
        if let Node::Const(value) = &expr.node
            && let Ok(value) = value.clone().conform(&wanted)
        {
            return Expr::constant(value);
        }
        let ty = Type::from(&wanted);
        Expr::new(Node::Conform(wanted, self.place(span)), vec![expr], ty)
    }
}

/// The function that makes values of this type.
pub(super) fn conversion_to(ty: &Type) -> Option<Function> {
    match ty {
        Type::Bool => Some(Function::ToBoolean),
        Type::Int => Some(Function::ToInteger),
        Type::Float => Some(Function::ToFloat),
        Type::Decimal => Some(Function::ToDecimal),
        Type::String => Some(Function::ToString),
        Type::Date => Some(Function::ToDate),
        Type::DateTime => Some(Function::ToDateTime),
        _ => None,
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

/// Whether an argument, which by itself has the type `natural`, can be read as `wanted`.
fn can_read_as(value: &Value, natural: &Type, wanted: &Type) -> bool {
    match value {
        Value::Untyped(_) => !matches!(wanted, Type::List(_)),
        _ => can_spell(natural, wanted),
    }
}

fn can_spell(natural: &Type, wanted: &Type) -> bool {
    match (natural, wanted) {
        (Type::List(item), Type::List(wanted)) => **item == Type::Any || can_spell(item, wanted),
        (Type::String, Type::Decimal | Type::Date | Type::DateTime | Type::Enum(_)) => true,
        (Type::Int | Type::Float, Type::Decimal) => true,
        _ => false,
    }
}

/// Whether `Datum::conform` may succeed.
fn may_conform(from: &Type, to: &Type) -> bool {
    match (from, to) {
        (Type::List(from), Type::List(to)) => may_conform(from, to),
        (Type::Int, Type::Float | Type::Decimal) | (Type::Date, Type::DateTime) => true,
        (Type::String, Type::Enum(_)) | (Type::Enum(_), Type::String) => true,
        _ => from.is_open() || from == to,
    }
}
