//! The functions that convert a value to another type.
//!
//! As in openCypher, text that spells no number or truth value converts to null. A number that does
//! not fit is an error, and so is text that spells no date.

use pleach_schema::ValueType;
use rust_decimal::Decimal;
use rust_decimal::prelude::ToPrimitive;

use super::time;
use crate::datum::arithmetic::{decimal_overflow, int_overflow};
use crate::datum::parse::has_digit;
use crate::datum::{Amount, Datum, Function, parse_as};
use crate::error::Result;

pub(super) fn apply(function: Function, arguments: &[Datum]) -> Result<Option<Datum>> {
    let [value] = arguments else { return Ok(None) };
    match function {
        Function::ToString => Ok(to_string(value)),
        Function::ToInteger => to_integer(value),
        Function::ToFloat => Ok(to_float(value)),
        Function::ToBoolean => Ok(to_boolean(value)),
        Function::ToDecimal => to_decimal(value),
        Function::ToDate => to_date(value),
        Function::ToDateTime => to_date_time(value),
        _ => Ok(None),
    }
}

fn parse_or_null(text: &str, wanted: ValueType) -> Datum {
    parse_as(text, &wanted).unwrap_or(Datum::Null)
}

fn to_string(value: &Datum) -> Option<Datum> {
    match value {
        Datum::Text(_) => Some(value.clone()),
        Datum::List(_) | Datum::Map(_) | Datum::Element(_) => None,
        _ => Some(Datum::text(value.to_string())),
    }
}

/// A fraction is cut off.
fn to_integer(value: &Datum) -> Result<Option<Datum>> {
    let int = match value {
        Datum::Int(int) => *int,
        Datum::Bool(truth) => i64::from(*truth),
        Datum::Float(float) => float.to_i64().ok_or_else(int_overflow)?,
        Datum::Decimal(amount) => amount.to_i64().ok_or_else(int_overflow)?,
        Datum::Text(text) => {
            return match parse_finite_number(text) {
                Some(number) => to_integer(&number),
                None => Ok(Some(Datum::Null)),
            };
        }
        _ => return Ok(None),
    };
    Ok(Some(Datum::Int(int)))
}

/// A decimal is tried first, since it keeps all digits of a large integer.
fn parse_finite_number(text: &str) -> Option<Datum> {
    if let decimal @ Datum::Decimal(_) = parse_or_null(text, ValueType::Decimal) {
        return Some(decimal);
    }
    match parse_or_null(text, ValueType::Float) {
        Datum::Float(float) if float.is_finite() => Some(Datum::Float(float)),
        _ => None,
    }
}

fn to_float(value: &Datum) -> Option<Datum> {
    match value {
        Datum::Text(text) => Some(parse_or_null(text, ValueType::Float)),
        _ => value.as_float().map(Datum::Float),
    }
}

fn to_boolean(value: &Datum) -> Option<Datum> {
    match value {
        Datum::Bool(_) => Some(value.clone()),
        Datum::Int(int) => Some(Datum::Bool(*int != 0)),
        // These spell truth values in a file, and not in the language.
        Datum::Text(text) if matches!(text.trim(), "0" | "1") => Some(Datum::Null),
        Datum::Text(text) => Some(parse_or_null(text, ValueType::Bool)),
        _ => None,
    }
}

fn to_decimal(value: &Datum) -> Result<Option<Datum>> {
    Ok(Some(match value {
        Datum::Decimal(_) => value.clone(),
        Datum::Int(int) => Datum::Decimal((*int).into()),
        Datum::Float(float) => float_to_decimal(*float)?,
        Datum::Text(text) => {
            let decimal = parse_or_null(text, ValueType::Decimal);
            // If it does spell a number, null would hide that digits are lost.
            if decimal.is_null() && has_digit(text) && text.trim().parse::<f64>().is_ok() {
                return Err(decimal_overflow());
            }
            decimal
        }
        _ => return Ok(None),
    }))
}

/// The float's shortest spelling if a decimal can hold that, and else the nearest, as a rounded
/// one.
fn float_to_decimal(float: f64) -> Result<Datum> {
    if let Ok(exact) = parse_as(&float.to_string(), &ValueType::Decimal) {
        return Ok(exact);
    }
    match Decimal::try_from(float) {
        Ok(value) if !value.is_zero() => Ok(Datum::Decimal(Amount {
            value,
            is_rounded: true,
        })),
        _ => Err(decimal_overflow()),
    }
}

fn to_date(value: &Datum) -> Result<Option<Datum>> {
    Ok(Some(match value {
        Datum::Date(_) => value.clone(),
        Datum::DateTime(time) => Datum::Date(time.date()),
        Datum::Text(text) => parse_as(text, &ValueType::Date)?,
        Datum::Map(parts) => Datum::Date(time::from_parts(parts)?.date()),
        _ => return Ok(None),
    }))
}

fn to_date_time(value: &Datum) -> Result<Option<Datum>> {
    Ok(Some(match value {
        Datum::DateTime(_) => value.clone(),
        Datum::Date(day) => Datum::DateTime((*day).into()),
        Datum::Text(text) => parse_as(text, &ValueType::DateTime)?,
        Datum::Map(parts) => Datum::DateTime(time::from_parts(parts)?),
        _ => return Ok(None),
    }))
}
