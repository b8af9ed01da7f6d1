//! What the functions on numbers, text, lists and times compute.

mod conversions;
mod lists;
mod numbers;
mod regex;
mod text;
mod time;

use pleach_schema::{Date, DateTime, ValueType};
use rust_decimal::prelude::ToPrimitive;
use rust_decimal::{Decimal, RoundingStrategy};

use super::arithmetic::overflow;
use super::{Amount, Datum, Function as F, check_size, parse_as};
use crate::error::{Code, Error, Result, refuse};
use conversions::*;
use lists::*;
use numbers::*;
use text::*;
use time::*;

pub(super) fn apply(function: F, arguments: &[Datum]) -> Result<Datum> {
    match (function, arguments) {
        (F::In, [item, Datum::List(items)]) => return Ok(items.includes(item).into()),
        (F::NullIf, [a, b]) => {
            return Ok(if a.equals(b) == Some(true) {
                Datum::Null
            } else {
                a.clone()
            });
        }
        _ if arguments.iter().any(Datum::is_null) => return Ok(Datum::Null),
        (F::Xor, [Datum::Bool(a), Datum::Bool(b)]) => return Ok(Datum::Bool(a != b)),
        _ => {}
    }
    for group in [lists, text, numbers, conversions] {
        if let Some(result) = group(function, arguments)? {
            return Ok(result);
        }
    }
    let kinds: Vec<&str> = arguments.iter().map(Datum::kind).collect();
    refuse!(
        Value,
        "`{}` does not take {}",
        function.name(),
        kinds.join(" and ")
    )
}
