//! Values of every type, and how they are written.
//!
//! A float or a decimal is an integer count of a fixed unit, so the interpreter is exact without
//! sharing any arithmetic with pleach. The generator must keep to operations whose results are
//! again such numbers.

use std::fmt::{self, Display};

use super::syntax::joined;

/// The values of the enum `Colour`, whose order is not that of their names.
pub(super) const COLOURS: [&str; 3] = ["RED", "GREEN", "BLUE"];

/// The units in the float 1.
pub(super) const FLOAT_SCALE: i64 = 4;
/// The units in the decimal 1.
pub(super) const DECIMAL_SCALE: i64 = 100;

const MOST_UNITS: u64 = 1 << 50;
const MOST_ITEMS: usize = 1 << 12;

/// Two values of one type are in the order of `ORDER BY`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Val {
    Bool(bool),
    Int(i64),
    /// In quarters.
    Float(i64),
    /// In hundredths, so it always has two decimal places.
    Decimal(i64),
    Text(String),
    /// Such as `2020-01-31`.
    Date(String),
    /// Such as `2020-01-31T08:00:00Z`.
    DateTime(String),
    /// A position in `COLOURS`.
    Colour(usize),
    List(Vec<Val>),
    /// The entries `x` and `y`.
    Map(Box<[Val; 2]>),
    /// A position in the graph's list of elements.
    Element(usize),
    /// Last, as in `ORDER BY`.
    Null,
}

impl Val {
    pub(super) fn as_element(&self) -> Option<usize> {
        match self {
            Val::Element(element) => Some(*element),
            _ => None,
        }
    }

    pub(super) fn is_null(&self) -> bool {
        *self == Val::Null
    }

    pub(super) fn is_true(&self) -> bool {
        *self == Val::Bool(true)
    }

    /// A literal that has this value where its context gives it the type, as an attribute beside it
    /// does.
    pub(super) fn bare_literal(&self) -> String {
        match self {
            Val::Date(text) | Val::DateTime(text) => format!("'{text}'"),
            other => other.to_string(),
        }
    }

    /// An expression that has this value anywhere. An enum value has none.
    pub(super) fn typed_literal(&self) -> String {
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
    pub(super) fn is_too_large(&self) -> bool {
        match self {
            Val::Int(units) | Val::Float(units) | Val::Decimal(units) => {
                units.unsigned_abs() > MOST_UNITS
            }
            Val::List(items) => items.len() > MOST_ITEMS,
            _ => false,
        }
    }

    /// The value as that attribute holds it: `f` is a float, and `w` a datetime.
    pub(super) fn stored_as(self, attribute: &str) -> Val {
        match (attribute, self) {
            ("f", Val::Int(value)) => Val::Float(FLOAT_SCALE * value),
            ("w", Val::Date(day)) => Val::midnight(&day),
            (_, same) => same,
        }
    }

    /// An integer beside a float or a decimal becomes one, and a date beside a datetime its
    /// midnight.
    pub(super) fn widened_like(self, other: &Val) -> Val {
        match (self, other) {
            (Val::Int(value), Val::Float(_)) => Val::Float(FLOAT_SCALE * value),
            (Val::Int(value), Val::Decimal(_)) => Val::Decimal(DECIMAL_SCALE * value),
            (Val::Date(day), Val::DateTime(_)) => Val::midnight(&day),
            (same, _) => same,
        }
    }

    pub(super) fn midnight(day: &str) -> Val {
        Val::DateTime(format!("{day}T00:00:00Z"))
    }
}

/// As pleach shows it inside a list, a map or an element.
impl Display for Val {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Val::Bool(value) => write!(f, "{value}"),
            Val::Int(value) => write!(f, "{value}"),
            Val::Float(quarters) => write!(f, "{:?}", *quarters as f64 / FLOAT_SCALE as f64),
            Val::Decimal(hundredths) => {
                let sign = if *hundredths < 0 { "-" } else { "" };
                let integer = hundredths.abs() / DECIMAL_SCALE;
                let fraction = hundredths.abs() % DECIMAL_SCALE;
                write!(f, "{sign}{integer}.{fraction:02}")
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
