//! Conversions between the public [`Value`] and a [`Datum`], and of a datum to a wanted type.

use std::sync::Arc;

use indexmap::IndexMap;
use pleach_schema::{Decimal as PublicDecimal, EnumType, Value, ValueType};
use rust_decimal::Decimal;

use super::parse::{guess, parse_as};
use super::{Datum, Slot};
use crate::diagnostic::{excerpt, suggest};
use crate::error::{Result, refuse};
use crate::limits;

/// `element` says what an element becomes, since that takes its graph.
pub(crate) fn to_value(datum: &Datum, element: &mut impl FnMut(Slot) -> Value) -> Value {
    match datum {
        Datum::Null => Value::Null,
        Datum::Bool(value) => Value::Bool(*value),
        Datum::Int(value) => Value::Int(*value),
        Datum::Float(value) => Value::Float(*value),
        Datum::Decimal(value) => PublicDecimal::new(value.mantissa(), value.scale()).into(),
        Datum::Text(_) | Datum::Enum(..) => datum.as_text().into(),
        Datum::Date(value) => Value::Date(*value),
        Datum::DateTime(value) => Value::DateTime(*value),
        Datum::List(items) => Value::List(items.iter().map(|it| to_value(it, element)).collect()),
        Datum::Map(map) => record(
            map.entries()
                .map(|(name, it)| (name, to_value(it, element))),
        ),
        Datum::Element(slot) => element(*slot),
    }
}

/// A map with these entries.
pub(crate) fn record<'a>(fields: impl IntoIterator<Item = (&'a str, Value)>) -> Value {
    let entries = fields
        .into_iter()
        .map(|(name, value)| (name.to_owned(), value));
    Value::Map(entries.collect())
}

pub(super) fn from_decimal(value: PublicDecimal) -> Datum {
    match Decimal::try_from_i128_with_scale(value.mantissa(), value.scale()) {
        Ok(decimal) => Datum::Decimal(decimal.into()),
        Err(_) => Datum::Null,
    }
}

/// The enum value with this name.
pub(super) fn variant(choices: &Arc<EnumType>, name: &str) -> Result<Datum> {
    let variants = &choices.variants;
    if let Some(ordinal) = variants.iter().position(|variant| variant == name) {
        return Ok(Datum::Enum(choices.clone(), ordinal as u32));
    }
    let list_all = || format!("it has {}", excerpt(&variants.join(", ")));
    let help = suggest(name, variants).unwrap_or_else(list_all);
    refuse!(
        Value,
        "'{}' is not a value of {}: {help}",
        excerpt(name).escape_debug(),
        choices.name.name
    )
}

impl Datum {
    /// A list of values, or the first error among them.
    pub(super) fn try_list(items: impl Iterator<Item = Result<Datum>>) -> Result<Datum> {
        Datum::list(items.collect::<Result<_>>()?)
    }

    /// The value that `value` is when nothing says what it should be. An element stands for its id.
    pub(crate) fn from_value(value: &Value) -> Result<Datum> {
        Self::from_nested(value, 0)
    }

    /// A public value may have any depth, so that is checked on the way down.
    fn from_nested(value: &Value, depth: u32) -> Result<Datum> {
        if depth > limits::VALUE_NESTING {
            refuse!(
                Limit,
                "lists and maps may nest at most {} deep",
                limits::VALUE_NESTING
            );
        }
        let nested = |inner| Self::from_nested(inner, depth + 1);
        Ok(match value {
            Value::Bool(value) => Datum::Bool(*value),
            Value::Int(value) => Datum::Int(*value),
            Value::Float(value) => Datum::Float(*value),
            Value::Decimal(value) => from_decimal(*value),
            Value::String(text) => Datum::text(&**text),
            Value::Untyped(text) => guess(text),
            Value::Date(value) => Datum::Date(*value),
            Value::DateTime(value) => Datum::DateTime(*value),
            Value::List(items) => Datum::try_list(items.iter().map(nested))?,
            Value::Map(entries) => {
                // A name that comes twice keeps its first place, and its last value.
                let mut unique = IndexMap::new();
                for (name, value) in entries {
                    unique.insert(Arc::from(&**name), nested(value)?);
                }
                Datum::map(unique)?
            }
            Value::Element(element) => Datum::text(element.id().to_string()),
            _ => Datum::Null,
        })
    }

    /// An argument as a value of the wanted type. Text may spell what JSON has no type for.
    pub(crate) fn from_argument(value: &Value, wanted: &ValueType) -> Result<Datum> {
        match (value, wanted) {
            (Value::Untyped(text), _) => parse_as(text, wanted),
            (Value::String(text), ValueType::Decimal | ValueType::Date | ValueType::DateTime) => {
                parse_as(text, wanted)
            }
            (Value::Float(number), ValueType::Decimal | ValueType::Int) => {
                parse_as(&number.to_string(), wanted)
            }
            (Value::List(items), ValueType::List(item_type)) => {
                Datum::try_list(items.iter().map(|it| Self::from_argument(it, item_type)))
            }
            _ => Self::from_value(value)?.conform(wanted),
        }
    }

    /// The value as an attribute of the given type holds it.
    #[inline]
    pub(crate) fn conform(self, wanted: &ValueType) -> Result<Datum> {
        match (&self, wanted) {
            (Datum::Null, _)
            | (Datum::Bool(_), ValueType::Bool)
            | (Datum::Int(_), ValueType::Int)
            | (Datum::Float(_), ValueType::Float)
            | (Datum::Decimal(_), ValueType::Decimal)
            | (Datum::Text(_), ValueType::String)
            | (Datum::Date(_), ValueType::Date)
            | (Datum::DateTime(_), ValueType::DateTime) => Ok(self),
            _ => self.widen(wanted),
        }
    }

    /// The conversions that need not be asked for.
    fn widen(&self, wanted: &ValueType) -> Result<Datum> {
        match (self, wanted) {
            (Datum::Int(value), ValueType::Float) => Ok(Datum::Float(*value as f64)),
            (Datum::Int(value), ValueType::Decimal) => Ok(Datum::Decimal((*value).into())),
            (Datum::Date(value), ValueType::DateTime) => Ok(Datum::DateTime((*value).into())),
            (Datum::Enum(own, _), ValueType::Enum(choices)) if Arc::ptr_eq(own, choices) => {
                Ok(self.clone())
            }
            (_, ValueType::Enum(choices)) if let Some(name) = self.as_text() => {
                variant(choices, name)
            }
            (_, ValueType::String) if let Some(name) = self.as_text() => Ok(Datum::text(name)),
            (Datum::List(items), ValueType::List(item_type)) => {
                Datum::try_list(items.iter().map(|it| it.clone().conform(item_type)))
            }
            _ => refuse!(
                Value,
                "expected a value of type {wanted}, and found {}",
                self.kind()
            ),
        }
    }
}
