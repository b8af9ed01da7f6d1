//! The binary operators on numbers, and `+` on text and lists.

use super::{Amount, Datum, Function, check_size};
use crate::disclosure::sentence;
use crate::error::{Code, Error, Result, refuse};

pub(super) fn overflow(kind: &'static str) -> Error {
    Error::public(
        Code::Arithmetic,
        sentence!("the result does not fit {}", kind),
    )
}

pub(super) fn binary(operator: Function, a: &Datum, b: &Datum) -> Result<Datum> {
    match (a, b) {
        (Datum::Int(a), Datum::Int(b)) if operator != Function::Power => {
            integers(operator, *a, *b).map(Datum::Int)
        }
        (Datum::Null, _) | (_, Datum::Null) => Ok(Datum::Null),
        (Datum::Decimal(_), Datum::Float(_)) | (Datum::Float(_), Datum::Decimal(_)) => {
            refuse!(
                Value,
                "a Decimal and a Float mix only through toFloat or toDecimal"
            )
        }
        (Datum::Decimal(a), Datum::Decimal(b)) if operator != Function::Power => {
            decimals(operator, *a, *b)
        }
        (Datum::Decimal(a), Datum::Int(b)) if operator != Function::Power => {
            decimals(operator, *a, (*b).into())
        }
        (Datum::Int(a), Datum::Decimal(b)) if operator != Function::Power => {
            decimals(operator, (*a).into(), *b)
        }
        _ => match (a.as_float(), b.as_float()) {
            (Some(a), Some(b)) => Ok(Datum::Float(floats(operator, a, b))),
            _ if operator == Function::Add => join(a, b),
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
    result.ok_or_else(|| overflow("an Int"))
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

fn join(a: &Datum, b: &Datum) -> Result<Datum> {
    fn items(value: &Datum) -> &[Datum] {
        if let Datum::List(items) = value {
            items
        } else {
            std::slice::from_ref(value)
        }
    }
    check_size(a.bytes() + b.bytes())?;
    let is_plain = |value: &Datum| !matches!(value, Datum::Map(_) | Datum::Element(_));
    match (a, b) {
        (Datum::List(_), _) | (_, Datum::List(_)) => Datum::list([items(a), items(b)].concat()),
        (Datum::Text(a), Datum::Text(b)) => Ok(Datum::text([&**a, &**b].concat())),
        _ if (a.as_text().is_some() || b.as_text().is_some()) && is_plain(a) && is_plain(b) => {
            Ok(Datum::text(format!("{a}{b}")))
        }
        _ => refuse!(Value, "`+` does not take {} and {}", a.kind(), b.kind()),
    }
}
