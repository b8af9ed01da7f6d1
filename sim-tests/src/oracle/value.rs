//! Values of every type, and what the operators do with them.
//!
//! Fractions are whole numbers of a fixed unit, so the interpreter is exact without sharing any
//! arithmetic with pleach. The generator keeps to operations whose results are again such numbers.

use std::fmt::{self, Display};

use super::syntax::joined;

/// The values of the enum `Colour`, whose order is not that of their names.
pub const COLOURS: [&str; 3] = ["RED", "GREEN", "BLUE"];

/// Two values of one type are in the order of `ORDER BY`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Val {
    Bool(bool),
    Int(i64),
    /// In quarters.
    Float(i64),
    /// In hundredths, so its scale is always 2.
    Decimal(i64),
    Text(String),
    /// Such as `2020-01-31`.
    Date(String),
    /// Such as `2020-01-31T08:00:00Z`.
    DateTime(String),
    /// A position in [`COLOURS`].
    Colour(usize),
    List(Vec<Val>),
    /// The entries `x` and `y`.
    Map(Box<[Val; 2]>),
    Element(usize),
    /// Last, as in `ORDER BY`.
    Null,
}

impl Val {
    /// A literal that has this value where its context gives it the type, as an attribute beside it
    /// does.
    pub fn bare_literal(&self) -> String {
        match self {
            Val::Date(text) | Val::DateTime(text) => format!("'{text}'"),
            other => other.to_string(),
        }
    }

    /// An expression that has this value anywhere. An enum value has none.
    pub fn typed_literal(&self) -> String {
        match self {
            Val::Decimal(_) => format!("toDecimal('{self}')"),
            Val::Date(text) => format!("date('{text}')"),
            Val::DateTime(text) => format!("datetime('{text}')"),
            Val::Colour(_) => panic!("{self} needs a context"),
            other => other.to_string(),
        }
    }

    /// Whether further operations could overflow or fill the memory here, or round in pleach. A
    /// write that multiplies a number, or doubles a list, for each of its rows gets this far.
    pub fn is_too_large(&self) -> bool {
        match self {
            Val::Int(units) | Val::Float(units) | Val::Decimal(units) => {
                units.unsigned_abs() > 1 << 50
            }
            Val::List(items) => items.len() > 1 << 12,
            _ => false,
        }
    }

    /// The value as that attribute holds it.
    pub fn stored_as(self, attribute: &str) -> Val {
        match attribute {
            "f" => self.widened_like(&Val::Float(0)),
            "w" => self.widened_like(&Val::DateTime(String::new())),
            _ => self,
        }
    }

    /// An integer beside a fraction becomes one, and a date beside a time its midnight.
    fn widened_like(self, other: &Val) -> Val {
        match (self, other) {
            (Val::Int(value), Val::Float(_)) => Val::Float(4 * value),
            (Val::Int(value), Val::Decimal(_)) => Val::Decimal(100 * value),
            (Val::Date(day), Val::DateTime(_)) => Val::DateTime(format!("{day}T00:00:00Z")),
            (same, _) => same,
        }
    }
}

/// As pleach shows it inside a list, a map or an element.
impl Display for Val {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Val::Bool(value) => write!(f, "{value}"),
            Val::Int(value) => write!(f, "{value}"),
            Val::Float(quarters) => write!(f, "{:?}", *quarters as f64 / 4.0),
            Val::Decimal(hundredths) => {
                let sign = if *hundredths < 0 { "-" } else { "" };
                write!(
                    f,
                    "{sign}{}.{:02}",
                    hundredths.abs() / 100,
                    hundredths.abs() % 100
                )
            }
            Val::Text(text) => write!(f, "'{text}'"),
            Val::Date(text) | Val::DateTime(text) => f.write_str(text),
            Val::Colour(position) => write!(f, "'{}'", COLOURS[*position]),
            Val::List(items) => write!(f, "[{}]", joined(items, ", ")),
            Val::Map(entries) => write!(f, "{{x: {}, y: {}}}", entries[0], entries[1]),
            Val::Element(number) => write!(f, "#{number}"),
            Val::Null => write!(f, "null"),
        }
    }
}

pub fn operate(operator: &str, a: Val, b: Val) -> Val {
    let (a, b) = match operator {
        "*" => (a, b),
        _ => (a.clone().widened_like(&b), b.widened_like(&a)),
    };
    match (operator, a, b) {
        ("AND", Val::Bool(false), _) | ("AND", _, Val::Bool(false)) => Val::Bool(false),
        ("OR", Val::Bool(true), _) | ("OR", _, Val::Bool(true)) => Val::Bool(true),
        ("IN", item, Val::List(items)) => items.into_iter().fold(Val::Bool(false), |any, it| {
            operate("OR", any, operate("=", item.clone(), it))
        }),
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
            let [x, y] = [0, 1].map(|at| operate("=", a[at].clone(), b[at].clone()));
            operate("AND", x, y)
        }
        ("=", a, b) => Val::Bool(a == b),
        ("<>", a, b) => Val::Bool(a != b),
        ("<", a, b) => Val::Bool(a < b),
        (">=", a, b) => Val::Bool(a >= b),
        (_, a, b) => panic!("{a} {operator} {b} means nothing"),
    }
}

/// `form` is the text of a function, with `#` for its operand.
pub fn apply(form: &str, operand: Val) -> Val {
    match (form, operand) {
        (_, Val::Null) => Val::Null,
        ("toInteger(#)", Val::Float(quarters)) => Val::Int(quarters / 4),
        ("toInteger(#)", Val::Decimal(hundredths)) => Val::Int(hundredths / 100),
        ("toFloat(#)", Val::Int(value)) => Val::Float(4 * value),
        ("abs(#)", Val::Float(quarters)) => Val::Float(quarters.abs()),
        ("abs(#)", Val::Decimal(hundredths)) => Val::Decimal(hundredths.abs()),
        ("(#).year", Val::Date(text) | Val::DateTime(text)) => Val::Int(text[..4].parse().unwrap()),
        ("date(#)", Val::DateTime(text)) => Val::Date(text[..10].to_owned()),
        ("datetime(#)", day @ Val::Date(_)) => day.widened_like(&Val::DateTime(String::new())),
        ("toString(#)", Val::Colour(position)) => Val::Text(COLOURS[position].to_owned()),
        ("size(#)", Val::List(items)) => Val::Int(items.len() as i64),
        ("head(#)", Val::List(items)) => items.first().cloned().unwrap_or(Val::Null),
        ("reverse(#)", Val::List(items)) => Val::List(items.into_iter().rev().collect()),
        ("(#).x", Val::Map(entries)) => entries[0].clone(),
        (_, operand) => panic!("{form} means nothing for {operand}"),
    }
}
