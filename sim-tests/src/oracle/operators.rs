//! What operators and functions do with values.
//!
//! Only the cases that the generator makes are covered. Any other is a mistake in it, and panics.

use super::syntax::Function;
use super::value::{COLOURS, DECIMAL_SCALE, FLOAT_SCALE, Val};

pub(super) fn operate(operator: &str, a: Val, b: Val) -> Val {
    // A factor stays an integer, or the product would be scaled twice.
    if operator == "*" {
        return operate_on_widened(operator, a, b);
    }
    let wide_a = a.clone().widened_like(&b);
    let wide_b = b.widened_like(&a);
    operate_on_widened(operator, wide_a, wide_b)
}

fn operate_on_widened(operator: &str, a: Val, b: Val) -> Val {
    match (operator, a, b) {
        // These can have a result although an operand is null.
        ("AND", Val::Bool(false), _) | ("AND", _, Val::Bool(false)) => Val::Bool(false),
        ("OR", Val::Bool(true), _) | ("OR", _, Val::Bool(true)) => Val::Bool(true),
        ("IN", wanted, Val::List(items)) => is_among(&wanted, items),

        (_, Val::Null, _) | (_, _, Val::Null) => Val::Null,
        ("AND" | "OR", same, _) => same,

        ("+", Val::Int(a), Val::Int(b)) => Val::Int(a + b),
        ("-", Val::Int(a), Val::Int(b)) => Val::Int(a - b),
        ("%", Val::Int(a), Val::Int(b)) => Val::Int(a % b),
        ("/", Val::Int(a), Val::Int(b)) => Val::Int(a / b),
        ("*", Val::Int(a), Val::Int(b)) => Val::Int(a * b),
        ("+", Val::Float(a), Val::Float(b)) => Val::Float(a + b),
        ("-", Val::Float(a), Val::Float(b)) => Val::Float(a - b),
        ("*", Val::Float(a), Val::Int(b)) => Val::Float(a * b),
        ("+", Val::Decimal(a), Val::Decimal(b)) => Val::Decimal(a + b),
        ("-", Val::Decimal(a), Val::Decimal(b)) => Val::Decimal(a - b),
        ("*", Val::Decimal(a), Val::Int(b)) => Val::Decimal(a * b),
        ("+", Val::List(a), Val::List(b)) => Val::List([a, b].concat()),

        ("STARTS WITH", Val::Text(a), Val::Text(b)) => Val::Bool(a.starts_with(&b)),
        ("=", Val::Map(a), Val::Map(b)) => {
            let [a_x, a_y] = *a;
            let [b_x, b_y] = *b;
            operate("AND", operate("=", a_x, b_x), operate("=", a_y, b_y))
        }
        ("=", a, b) => Val::Bool(a == b),
        ("<>", a, b) => Val::Bool(a != b),
        ("<", a, b) => Val::Bool(a < b),
        (">=", a, b) => Val::Bool(a >= b),
        (_, a, b) => panic!("{a} {operator} {b} means nothing"),
    }
}

fn is_among(wanted: &Val, items: Vec<Val>) -> Val {
    let mut is_found = Val::Bool(false);
    for item in items {
        is_found = operate("OR", is_found, operate("=", wanted.clone(), item));
    }
    is_found
}

pub(super) fn sum(zero: Val, values: impl IntoIterator<Item = Val>) -> Val {
    values
        .into_iter()
        .fold(zero, |sum, value| operate("+", sum, value))
}

pub(super) fn apply(function: Function, operand: Val) -> Val {
    match (function, operand) {
        (_, Val::Null) => Val::Null,
        (Function::ToInteger, Val::Float(quarters)) => Val::Int(quarters / FLOAT_SCALE),
        (Function::ToInteger, Val::Decimal(hundredths)) => Val::Int(hundredths / DECIMAL_SCALE),
        (Function::ToFloat, Val::Int(value)) => Val::Float(FLOAT_SCALE * value),
        (Function::Abs, Val::Float(quarters)) => Val::Float(quarters.abs()),
        (Function::Abs, Val::Decimal(hundredths)) => Val::Decimal(hundredths.abs()),
        (Function::Year, Val::Date(text) | Val::DateTime(text)) => {
            let year = &text[.."YYYY".len()];
            Val::Int(year.parse().expect("a date starts with its year"))
        }
        (Function::Date, Val::DateTime(text)) => Val::Date(text[.."YYYY-MM-DD".len()].to_owned()),
        (Function::DateTime, Val::Date(day)) => Val::midnight(&day),
        (Function::ToString, Val::Colour(position)) => Val::Text(COLOURS[position].to_owned()),
        (Function::Size, Val::List(items)) => Val::Int(items.len() as i64),
        (Function::Head, Val::List(items)) => items.first().cloned().unwrap_or(Val::Null),
        (Function::Reverse, Val::List(items)) => Val::List(items.into_iter().rev().collect()),
        (Function::EntryX, Val::Map(entries)) => entries[0].clone(),
        (_, operand) => panic!("{function:?} means nothing for {operand}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn null_spreads_unless_the_other_operand_decides() {
        assert_eq!(operate("AND", Val::Null, Val::Bool(true)), Val::Null);
        assert_eq!(
            operate("AND", Val::Null, Val::Bool(false)),
            Val::Bool(false)
        );
        assert_eq!(
            operate("IN", Val::Null, Val::List(Vec::new())),
            Val::Bool(false)
        );
    }

    #[test]
    fn a_summand_is_widened_and_a_factor_is_not() {
        let quarter = Val::Float(1);
        assert_eq!(
            operate("+", quarter.clone(), Val::Int(2)).to_string(),
            "2.25"
        );
        assert_eq!(operate("*", quarter, Val::Int(2)).to_string(), "0.5");
    }
}
