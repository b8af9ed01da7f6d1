//! The functions on numbers.
//!
//! An `Int` keeps its type under `-` and `abs`, and a `Decimal` under rounding too. Everything else
//! is computed on floats.

use std::f64::consts::{E, PI};

use pleach_schema::ValueType;
use rust_decimal::{Decimal, RoundingStrategy};

use crate::datum::Datum::{Float, Int};
use crate::datum::arithmetic::int_overflow;
use crate::datum::{Amount, Datum, Function as F, parse_as};
use crate::error::{Result, refuse};

pub(super) fn apply(function: F, arguments: &[Datum]) -> Result<Option<Datum>> {
    Ok(Some(match (function, arguments) {
        (F::Pi, []) => Float(PI),
        (F::E, []) => Float(E),
        (F::Negate, [Int(int)]) => Int(int.checked_neg().ok_or_else(int_overflow)?),
        (F::Abs, [Int(int)]) => Int(int.checked_abs().ok_or_else(int_overflow)?),

        (F::Negate, [Datum::Decimal(amount)]) => Datum::Decimal(amount.with(-amount.value)),
        (F::Abs, [Datum::Decimal(amount)]) => Datum::Decimal(amount.with(amount.abs())),
        (F::Ceil, [Datum::Decimal(amount)]) => exact(amount.ceil()),
        (F::Floor, [Datum::Decimal(amount)]) => exact(amount.floor()),
        (F::Round, [Datum::Decimal(amount)]) => round_decimal(amount.value, 0),
        (F::Round, [value, Int(places)]) => return round_to(value, *places),

        (F::Atan2, [y, x]) => match (y.as_float(), x.as_float()) {
            (Some(y), Some(x)) => Float(y.atan2(x)),
            _ => return Ok(None),
        },
        (_, [value]) => return Ok(value.as_float().and_then(|x| on_float(function, x))),
        _ => return Ok(None),
    }))
}

/// Whoever rounds a quotient says that these digits are the value.
fn exact(value: Decimal) -> Datum {
    Datum::Decimal(Amount::exact(value))
}

fn round_decimal(value: Decimal, places: u32) -> Datum {
    exact(value.round_dp_with_strategy(places, RoundingStrategy::MidpointAwayFromZero))
}

fn round_to(value: &Datum, places: i64) -> Result<Option<Datum>> {
    let Ok(places @ ..=Decimal::MAX_SCALE) = u32::try_from(places) else {
        refuse!(Value, "`round` takes 0 to 28 places")
    };
    if let Datum::Decimal(amount) = value {
        return Ok(Some(round_decimal(amount.value, places)));
    }
    if !value.is_number() {
        return Ok(None);
    }
    // Rounding the shortest decimal spelling gives what people expect of 2.675. A number that no
    // decimal can hold is left as it is.
    let rounded = match parse_as(&value.to_string(), &ValueType::Decimal) {
        Ok(Datum::Decimal(amount)) => round_decimal(amount.value, places).as_float(),
        _ => value.as_float(),
    };
    Ok(rounded.map(Float))
}

fn on_float(function: F, x: f64) -> Option<Datum> {
    Some(Float(match function {
        F::Sign => return Some(Int(i64::from(x > 0.0) - i64::from(x < 0.0))),
        F::IsNan => return Some(Datum::Bool(x.is_nan())),
        F::Negate => -x,
        F::Abs => x.abs(),
        F::Ceil => x.ceil(),
        F::Floor => x.floor(),
        // A half goes up, also below zero. Adding zero turns -0.0 into 0.0.
        F::Round if x - x.floor() == 0.5 => x.ceil() + 0.0,
        F::Round => x.round() + 0.0,
        F::Sqrt => x.sqrt(),
        F::Exp => x.exp(),
        F::Log => x.ln(),
        F::Log10 => x.log10(),
        F::Sin => x.sin(),
        F::Cos => x.cos(),
        F::Tan => x.tan(),
        F::Cot => x.tan().recip(),
        F::Asin => x.asin(),
        F::Acos => x.acos(),
        F::Atan => x.atan(),
        F::Degrees => x.to_degrees(),
        F::Radians => x.to_radians(),
        _ => return None,
    }))
}
