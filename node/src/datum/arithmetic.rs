//! The binary operators on numbers, and `+` on text and lists.
//!
//! An `Int` beside another number takes that one's type, and a power is always a `Float`. An `Int`
//! or a `Decimal` that overflows is an error, and never wraps.

use super::{Amount, Datum, Function, make_room};
use crate::disclosure::sentence;
use crate::error::{Code, Error, Result, refuse};

fn overflow(kind: &'static str) -> Error {
    Error::public(
        Code::Arithmetic,
        sentence!("the result does not fit {}", kind),
    )
}

pub(super) fn int_overflow() -> Error {
    overflow("an Int")
}

pub(super) fn decimal_overflow() -> Error {
    overflow("a Decimal")
}

pub(super) fn binary(operator: Function, a: &Datum, b: &Datum) -> Result<Datum> {
    let is_exact = operator != Function::Power;
    match (a, b) {
        (Datum::Int(a), Datum::Int(b)) if is_exact => integers(operator, *a, *b).map(Datum::Int),
        (Datum::Null, _) | (_, Datum::Null) => Ok(Datum::Null),
        (Datum::Decimal(_), Datum::Float(_)) | (Datum::Float(_), Datum::Decimal(_)) => {
            refuse!(
                Value,
                "a Decimal and a Float mix only through toFloat or toDecimal"
            )
        }
        (Datum::Decimal(a), Datum::Decimal(b)) if is_exact => decimals(operator, *a, *b),
        (Datum::Decimal(a), Datum::Int(b)) if is_exact => decimals(operator, *a, (*b).into()),
        (Datum::Int(a), Datum::Decimal(b)) if is_exact => decimals(operator, (*a).into(), *b),
        _ => match (a.as_float(), b.as_float()) {
            (Some(a), Some(b)) => Ok(Datum::Float(floats(operator, a, b))),
            _ if operator == Function::Add => concatenate(a, b),
            _ => refuse!(
                Value,
                "`{}` does not take {} and {}",
                operator.name(),
                a.kind(),
                b.kind()
            ),
        },
    }
}

#[inline]
fn integers(operator: Function, a: i64, b: i64) -> Result<i64> {
    let result = match operator {
        Function::Add => a.checked_add(b),
        Function::Subtract => a.checked_sub(b),
        Function::Multiply => a.checked_mul(b),
        _ if b == 0 => refuse!(Arithmetic, "division by zero"),
        Function::Divide => a.checked_div(b),
        _ => Some(a.wrapping_rem(b)),
    };
    result.ok_or_else(int_overflow)
}

fn decimals(operator: Function, a: Amount, b: Amount) -> Result<Datum> {
    a.apply(operator, b).map(Datum::Decimal)
}

fn floats(operator: Function, a: f64, b: f64) -> f64 {
    match operator {
        Function::Add => a + b,
        Function::Subtract => a - b,
        Function::Multiply => a * b,
        Function::Divide => a / b,
        Function::Power => a.powf(b),
        _ => a % b,
    }
}

/// The items of a list, or else the value as the only one.
fn items(value: &Datum) -> &[Datum] {
    match value {
        Datum::List(items) => items,
        single => std::slice::from_ref(single),
    }
}

/// Whether `+` spells both out and joins them, as it does for a text and a number.
fn join_as_text(a: &Datum, b: &Datum) -> bool {
    let is_scalar = |value: &Datum| !matches!(value, Datum::Map(_) | Datum::Element(_));
    let has_text = a.as_text().is_some() || b.as_text().is_some();
    has_text && is_scalar(a) && is_scalar(b)
}

fn concatenate(a: &Datum, b: &Datum) -> Result<Datum> {
    make_room(a.bytes() + b.bytes())?;
    match (a, b) {
        (Datum::List(_), _) | (_, Datum::List(_)) => Datum::list([items(a), items(b)].concat()),
        (Datum::Text(a), Datum::Text(b)) => Ok(Datum::text([&**a, &**b].concat())),
        _ if join_as_text(a, b) => Ok(Datum::text(format!("{a}{b}"))),
        _ => refuse!(Value, "`+` does not take {} and {}", a.kind(), b.kind()),
    }
}
