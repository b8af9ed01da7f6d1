//! Values as the engine holds them, and everything that can be computed from values alone.

mod aggregate;
mod amount;
mod arithmetic;
mod compare;
mod convert;
mod function;
mod library;
mod membership;
mod native;

use std::fmt;
use std::sync::Arc;

use pleach_schema::{Date, DateTime, EnumType};

pub(crate) use aggregate::{Accumulator, Aggregator};
pub(crate) use amount::Amount;
pub(crate) use compare::{Comparison, Equivalent, Identical, mix};
pub(crate) use convert::{has_long_number, parse_as, parse_cell, record, to_value};
pub(crate) use function::Function;
pub(crate) use native::{External, Implementation, Native, Witness};

use crate::error::{Result, refuse_publicly};
use crate::{limits, memory};

/// Where an element or a reference lies in a graph. Slots are reused; ids are not.
pub(crate) type Slot = u32;
/// The slot that stands for null.
pub(crate) const NO_SLOT: Slot = 0;
/// A slot that is always deleted: an element that this application cannot know.
pub(crate) const GONE: Slot = 1;

#[derive(Clone, Debug, Default)]
pub(crate) enum Datum {
    #[default]
    Null,
    Bool(bool),
    Int(i64),
    Float(f64),
    Decimal(Amount),
    Text(Arc<str>),
    Date(Date),
    DateTime(DateTime),
    Enum(Arc<EnumType>, u32),
    List(Arc<Items>),
    /// Names and values alternate, in the order in which they were written.
    Map(Arc<Items>),
    Element(Slot),
}

/// The contents of a list or map. Lists share their parts, so their size and depth must be carried
/// along.
#[derive(Debug)]
pub(crate) struct Items {
    items: Vec<Datum>,
    depth: u32,
    bytes: usize,
    searches: membership::Searches,
}

impl Items {
    fn new(items: Vec<Datum>) -> Result<Arc<Self>> {
        let depth_of = |item: &Datum| match item {
            Datum::List(inner) | Datum::Map(inner) => inner.depth,
            _ => 0,
        };
        let depth = 1 + items.iter().map(depth_of).max().unwrap_or(0);
        if depth > limits::VALUE_NESTING {
            refuse_publicly!(
                Limit,
                "lists and maps may nest at most {} deep",
                limits::VALUE_NESTING
            );
        }
        let bytes = items.iter().map(Datum::bytes).sum();
        // Its items are there already, and may be shared.
        check_limit(bytes)?;
        Ok(Arc::new(Self {
            items,
            depth,
            bytes,
            searches: Default::default(),
        }))
    }

    /// The entries of a map.
    pub(crate) fn entries(&self) -> impl Iterator<Item = (&str, &Datum)> {
        self.items
            .chunks_exact(2)
            .map(|pair| (pair[0].as_text().unwrap_or_default(), &pair[1]))
    }

    pub(crate) fn field(&self, name: &str) -> Option<&Datum> {
        self.entries()
            .find(|entry| entry.0 == name)
            .map(|entry| entry.1)
    }
}

impl std::ops::Deref for Items {
    type Target = [Datum];

    fn deref(&self) -> &[Datum] {
        &self.items
    }
}

/// Refuses a value of this size before it is built, or makes room for it.
fn check_size(bytes: usize) -> Result<()> {
    check_limit(bytes)?;
    memory::expect(bytes)
}

fn check_limit(bytes: usize) -> Result<()> {
    if bytes > limits::VALUE_BYTES {
        refuse_publicly!(
            Limit,
            "a value may take at most {} MiB",
            limits::VALUE_BYTES >> 20
        );
    }
    Ok(())
}

impl Datum {
    pub(crate) fn text(text: impl Into<Arc<str>>) -> Self {
        Datum::Text(text.into())
    }

    pub(crate) fn list(items: Vec<Datum>) -> Result<Self> {
        Items::new(items).map(Datum::List)
    }

    /// The names must differ.
    pub(crate) fn map(entries: impl IntoIterator<Item = (Arc<str>, Datum)>) -> Result<Self> {
        Items::new(
            entries
                .into_iter()
                .flat_map(|(name, value)| [Datum::Text(name), value])
                .collect(),
        )
        .map(Datum::Map)
    }

    #[inline]
    pub(crate) fn element(slot: Slot) -> Self {
        if slot == NO_SLOT {
            Datum::Null
        } else {
            Datum::Element(slot)
        }
    }

    #[inline]
    pub(crate) fn slot(&self) -> Slot {
        if let Datum::Element(slot) = self {
            *slot
        } else {
            NO_SLOT
        }
    }

    #[inline]
    pub(crate) fn is_null(&self) -> bool {
        matches!(self, Datum::Null)
    }

    /// Text, or the name of an enum value.
    pub(crate) fn as_text(&self) -> Option<&str> {
        match self {
            Datum::Text(text) => Some(text),
            Datum::Enum(choices, ordinal) => {
                choices.variants.get(*ordinal as usize).map(String::as_str)
            }
            _ => None,
        }
    }

    /// Three-valued truth.
    #[inline]
    pub(crate) fn truth(&self) -> Result<Option<bool>> {
        match self {
            Datum::Bool(value) => Ok(Some(*value)),
            Datum::Null => Ok(None),
            other => refuse_publicly!(Value, "expected a Bool, and found {}", other.kind()),
        }
    }

    /// Roughly the memory that it takes.
    #[inline]
    pub(crate) fn bytes(&self) -> usize {
        size_of::<Datum>() + self.heap_bytes()
    }

    /// The part of that which lies outside the datum itself.
    #[inline]
    pub(crate) fn heap_bytes(&self) -> usize {
        match self {
            Datum::Text(text) => text.len(),
            Datum::List(inner) | Datum::Map(inner) => inner.bytes,
            _ => 0,
        }
    }

    /// The value as it is stored, and as a restart would read it: no decimal in it counts as
    /// rounded.
    #[inline]
    pub(crate) fn settled(self) -> Self {
        fn is_rounded(value: &Datum) -> bool {
            match value {
                Datum::Decimal(amount) => amount.is_rounded,
                Datum::List(items) => items.iter().any(is_rounded),
                _ => false,
            }
        }
        match &self {
            Datum::Decimal(amount) => Datum::Decimal(amount.value.into()),
            Datum::List(items) if is_rounded(&self) => {
                Datum::list(items.iter().map(|item| item.clone().settled()).collect())
                    .unwrap_or(self)
            }
            _ => self,
        }
    }

    /// Its part of that memory, if all who hold it share it evenly.
    pub(crate) fn share(&self) -> usize {
        let holders = match self {
            Datum::Text(text) => Arc::strong_count(text),
            Datum::List(inner) | Datum::Map(inner) => Arc::strong_count(inner),
            _ => 1,
        };
        size_of::<Datum>().max(self.bytes() / holders)
    }

    /// Whether both are one large text, list or map in memory.
    #[inline]
    pub(crate) fn is_shared_with(&self, other: &Datum) -> bool {
        let is_same = match (self, other) {
            (Datum::Text(a), Datum::Text(b)) => Arc::ptr_eq(a, b),
            (Datum::List(a), Datum::List(b)) | (Datum::Map(a), Datum::Map(b)) => Arc::ptr_eq(a, b),
            _ => false,
        };
        is_same && self.bytes() > limits::SHARED_VALUE_BYTES
    }

    /// Visits every element that it holds.
    pub(crate) fn each_slot(&self, visit: &mut impl FnMut(Slot)) {
        match self {
            Datum::Element(slot) => visit(*slot),
            Datum::List(inner) | Datum::Map(inner) => {
                inner.iter().for_each(|item| item.each_slot(visit))
            }
            _ => {}
        }
    }

    /// Its type, for a message.
    pub(crate) fn kind(&self) -> &'static str {
        match self {
            Datum::Null => "null",
            Datum::Bool(_) => "a Bool",
            Datum::Int(_) => "an Int",
            Datum::Float(_) => "a Float",
            Datum::Decimal(_) => "a Decimal",
            Datum::Text(_) => "a String",
            Datum::Date(_) => "a Date",
            Datum::DateTime(_) => "a DateTime",
            Datum::Enum(..) => "an enum value",
            Datum::List(_) => "a list",
            Datum::Map(_) => "a map",
            Datum::Element(_) => "an element",
        }
    }

    /// How a message shows it: short, and text in quotes.
    pub(crate) fn quoted(&self) -> String {
        let short = crate::diagnostic::excerpt(&self.to_string());
        if self.as_text().is_some() {
            format!("'{}'", short.escape_debug())
        } else {
            short
        }
    }
}

impl From<Option<bool>> for Datum {
    #[inline]
    fn from(truth: Option<bool>) -> Self {
        truth.map_or(Datum::Null, Datum::Bool)
    }
}

/// The spelling of `toString`.
impl fmt::Display for Datum {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        to_value(self, &mut |_| {
            pleach_schema::Value::String("element".into())
        })
        .fmt(f)
    }
}
