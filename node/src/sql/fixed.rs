//! Values that are the same in all rows of one run of a statement: constants, parameters that all
//! parameter rows agree on, and what functions make of those.
//!
//! pleach computes them beforehand, and sends each as a parameter of the SQL. So a condition with
//! `date($day)` can be translated, and PostgreSQL plans for the very value. One whose computation
//! fails is not fixed: the engine reports that, if a row gets so far.

use pleach_schema::ValueType;

use super::operators::Writer;
use super::scope::{Scalar, sql_type};
use super::values::{as_text, can_be_sent};
use crate::datum::{Datum, Function};
use crate::ir::{Expr, Node, Type};

#[derive(Clone, Debug)]
pub(crate) enum Fixed {
    Value(Datum),
    /// The statement is only explained, so there is no value yet.
    Assumed,
}

/// Whether SQL can hold a list of these, and then finds the same items in it as the engine.
pub(super) fn can_be_array_of(item: &ValueType) -> bool {
    sql_type(item).is_some() && *item != ValueType::Float
}

/// Whether all items of a list have just this type. An `Int` among `Decimal`s must stay one.
pub(crate) fn has_only(list: &Datum, item_type: &ValueType) -> bool {
    let Datum::List(items) = list else {
        return list.is_null();
    };
    let fits = |item: &Datum| Type::of(item).value_type().as_ref() == Some(item_type);
    items.iter().all(|item| item.is_null() || fits(item))
}

impl Writer<'_> {
    pub(super) fn fixed(&self, expr: &Expr) -> Option<Fixed> {
        match &expr.node {
            Node::Const(value) => return Some(Fixed::Value(value.clone())),
            Node::Fraction(text) => return Some(Fixed::Value(Datum::Float(text.parse().ok()?))),
            Node::Var(var) => return self.fixed_parameters.get(var).cloned(),
            // Their results can be far larger than the statement.
            Node::Call(Function::Range | Function::Replace, _) => return None,
            Node::Call(..) | Node::Conform(..) | Node::List | Node::Coalesce => {}
            _ => return None,
        }

        let operands: Option<Vec<Fixed>> = expr.args.iter().map(|it| self.fixed(it)).collect();
        let mut values = Vec::new();
        for operand in operands? {
            match operand {
                Fixed::Value(value) => values.push(value),
                Fixed::Assumed => return Some(Fixed::Assumed),
            }
        }
        let value = match &expr.node {
            Node::Call(function, _) => function.apply(&values).ok()?,
            Node::Conform(wanted, _) => values.pop()?.conform(wanted).ok()?,
            Node::List => Datum::list(values).ok()?,
            _ => values
                .into_iter()
                .find(|it| !it.is_null())
                .unwrap_or(Datum::Null),
        };
        Some(Fixed::Value(value))
    }

    /// An expression as a parameter of the SQL, if it is fixed.
    pub(super) fn precomputed(&mut self, expr: &Expr) -> Option<Scalar> {
        let declared = expr.ty.value_type();
        match self.fixed(expr)? {
            Fixed::Value(value) => {
                let ty = Type::of(&value).value_type().or(declared)?;
                self.parameter(&value, ty)
            }
            Fixed::Assumed => self.parameter(&Datum::text(""), declared?),
        }
    }

    /// A value as a parameter of the SQL, so that no text of a user's ever stands in that.
    pub(super) fn parameter(&mut self, value: &Datum, ty: ValueType) -> Option<Scalar> {
        let cast = match &ty {
            ValueType::List(item) if can_be_array_of(item) => format!("{}[]", sql_type(item)?),
            other => sql_type(other)?.to_owned(),
        };
        let is_mixed = matches!((value, &ty), (Datum::List(_), ValueType::List(item)) if !has_only(value, item));
        if is_mixed || !can_be_sent(value) {
            return None;
        }
        let sql = match as_text(value) {
            Some(text) => {
                self.constants.push(text);
                format!(
                    "${}::{cast}",
                    self.first_constant + self.constants.len() - 1
                )
            }
            None => format!("NULL::{cast}"),
        };
        Some(Scalar {
            is_array: matches!(ty, ValueType::List(_)),
            ..Scalar::new(sql, ty)
        })
    }
}
