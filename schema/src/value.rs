//! The values that go into a call and come out of it.
//!
//! These are for users, and own all their parts. The machine works on another type, which shares
//! them.

use std::fmt;
use std::str::FromStr;

use crate::scalar::{Date, DateTime, Decimal, ParseError};

/// The low bits of an element's number count creations; the bits above them name the home's epoch.
const SERIAL_BITS: u32 = 40;

/// An argument or a result. An enum value is its name, as a `String`.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Value {
    /// No value.
    Null,
    /// True or false.
    Bool(bool),
    /// A 64-bit integer.
    Int(i64),
    /// A 64-bit binary fraction.
    Float(f64),
    /// An exact decimal fraction.
    Decimal(Decimal),
    /// Text.
    String(String),
    /// A day.
    Date(Date),
    /// An instant.
    DateTime(DateTime),
    /// Values in order.
    List(Vec<Value>),
    /// Named values, in the order in which they were written.
    Map(Vec<(String, Value)>),
    /// A node or an edge.
    Element(Box<Element>),
    /// Text whose type is decided by the place where it is used, as on a command line: `1.50` may
    /// become a `Float`, a `Decimal` or a `String`. It never appears in a result.
    Untyped(String),
}

/// The identity of a node or an edge. It is never given to another element.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ElementId {
    home: String,
    number: u64,
}

impl ElementId {
    /// The element with that number at that home.
    pub fn new(home: impl Into<String>, number: u64) -> Self {
        Self {
            home: home.into(),
            number,
        }
    }

    /// The application where the element lives.
    pub fn home(&self) -> &str {
        &self.home
    }

    /// The number that tells it from the home's other elements.
    pub fn number(&self) -> u64 {
        self.number
    }

    /// The number of the first element that a home creates in `epoch`.
    #[doc(hidden)]
    pub fn first_number(epoch: u64) -> u64 {
        // The top bit stays clear, and serials count from one.
        (epoch << SERIAL_BITS) & (u64::MAX >> 1) | 1
    }
}

impl fmt::Display for ElementId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let epoch = self.number >> SERIAL_BITS;
        let serial = self.number & ((1 << SERIAL_BITS) - 1);
        write!(f, "{}:{epoch:06x}:{serial}", self.home)
    }
}

impl FromStr for ElementId {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        parse_id(text).ok_or(ParseError {
            expected: "an element id such as Shop:03fa2c:17",
        })
    }
}

fn parse_id(text: &str) -> Option<ElementId> {
    let (rest, serial) = text.rsplit_once(':')?;
    let (home, epoch) = rest.rsplit_once(':')?;
    let serial: u64 = serial.parse().ok()?;
    // The fixed width of the epoch keeps a time such as 12:30:00 from being an id.
    if epoch.len() != 6 || serial >> SERIAL_BITS != 0 {
        return None;
    }
    let epoch = u64::from_str_radix(epoch, 16).ok()?;
    Some(ElementId::new(home, epoch << SERIAL_BITS | serial))
}

/// A node or an edge as a call saw it last, with the attributes that the caller may read.
#[derive(Clone, Debug, PartialEq)]
pub struct Element {
    id: ElementId,
    type_name: String,
    attributes: Vec<(String, Value)>,
}

impl Element {
    /// An element with these parts.
    pub fn new(
        id: ElementId,
        type_name: impl Into<String>,
        attributes: Vec<(String, Value)>,
    ) -> Self {
        Self {
            id,
            type_name: type_name.into(),
            attributes,
        }
    }

    /// Its identity.
    pub fn id(&self) -> &ElementId {
        &self.id
    }

    /// The name of its type.
    pub fn type_name(&self) -> &str {
        &self.type_name
    }

    /// Its attributes, in declaration order.
    pub fn attributes(&self) -> &[(String, Value)] {
        &self.attributes
    }
}

macro_rules! value_from {
    ($($from:ty => $variant:ident),*) => {$(
        impl From<$from> for Value {
            fn from(value: $from) -> Self {
                Value::$variant(value.into())
            }
        }
    )*};
}

value_from!(bool => Bool, i64 => Int, i32 => Int, u32 => Int, f64 => Float, Decimal => Decimal);
value_from!(String => String, &str => String, Date => Date, DateTime => DateTime);
value_from!(Element => Element);

impl From<ElementId> for Value {
    fn from(id: ElementId) -> Self {
        Value::String(id.to_string())
    }
}

impl<T: Into<Value>> From<Vec<T>> for Value {
    fn from(items: Vec<T>) -> Self {
        Value::List(items.into_iter().map(Into::into).collect())
    }
}

impl<T: Into<Value>> From<Option<T>> for Value {
    fn from(value: Option<T>) -> Self {
        value.map_or(Value::Null, Into::into)
    }
}

/// For people: text stands bare at the top, and in quotes inside a list, a map or an element.
impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Value::Null => f.write_str("null"),
            Value::Bool(value) => value.fmt(f),
            Value::Int(value) => value.fmt(f),
            Value::Float(value) => write!(f, "{value:?}"),
            Value::Decimal(value) => value.fmt(f),
            Value::String(text) | Value::Untyped(text) => f.write_str(text),
            Value::Date(value) => value.fmt(f),
            Value::DateTime(value) => value.fmt(f),
            Value::List(items) => {
                f.write_str("[")?;
                for (index, item) in items.iter().enumerate() {
                    write!(f, "{}{}", separator(index), Quoted(item))?;
                }
                f.write_str("]")
            }
            Value::Map(entries) => write_entries(f, entries),
            Value::Element(element) if element.attributes.is_empty() => {
                write!(f, "{} {}", element.type_name, element.id)
            }
            Value::Element(element) => {
                write!(f, "{} ", element.type_name)?;
                write_entries(f, &element.attributes)
            }
        }
    }
}

/// What stands before the item at this position of a list.
fn separator(index: usize) -> &'static str {
    if index == 0 { "" } else { ", " }
}

/// A value inside another.
struct Quoted<'a>(&'a Value);

impl fmt::Display for Quoted<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Value::String(text) => {
                write!(f, "'{}'", text.replace('\\', "\\\\").replace('\'', "\\'"))
            }
            other => other.fmt(f),
        }
    }
}

fn write_entries(f: &mut fmt::Formatter<'_>, entries: &[(String, Value)]) -> fmt::Result {
    f.write_str("{")?;
    for (index, (name, value)) in entries.iter().enumerate() {
        write!(f, "{}{name}: {}", separator(index), Quoted(value))?;
    }
    f.write_str("}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_id_round_trips_through_text() {
        let id = ElementId::new("Shop", ElementId::first_number(0x3fa2c) + 16);
        assert_eq!(id.to_string(), "Shop:03fa2c:17");
        assert_eq!("Shop:03fa2c:17".parse(), Ok(id));
        for text in ["17", "12:30:00", "Shop:03fa2c:99999999999999"] {
            assert!(text.parse::<ElementId>().is_err(), "{text}");
        }
    }
}
