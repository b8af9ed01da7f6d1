//! Values as the engine holds them, and everything that can be computed from values alone.
//!
//! A [`Datum`] is immutable and cheap to clone, since texts, lists and maps are shared. An element
//! is only its slot, so a datum that holds one means nothing without its graph. Users and peers get
//! a [`Value`] instead.
//!
//! No value is deeper or larger than [`limits`] allows. So code may recurse over one without a
//! guard of its own.
//!
//! | File | Job |
//! |---|---|
//! | `compare`, `hash`, `membership` | Equality, order, digests and `IN`. |
//! | `convert`, `parse` | From and to public values, attribute types, and text. |
//! | `function` | The list of operators and functions, and how to add one. |
//! | `arithmetic`, `amount`, `library` | What those compute. |
//! | `aggregate` | The aggregating functions. |
//! | `native` | Functions that the embedding program gives. |

mod aggregate;
mod amount;
mod arithmetic;
mod compare;
mod convert;
mod function;
mod hash;
mod library;
mod membership;
mod native;
mod parse;

use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

use pleach_schema::{Date, DateTime, EnumType, Value};

pub(crate) use aggregate::{Accumulator, Aggregator};
pub(crate) use amount::Amount;
pub(crate) use compare::Comparison;
pub(crate) use convert::{record, to_value};
pub(crate) use function::Function;
pub(crate) use hash::{Equivalent, Identical, mix};
pub(crate) use native::{External, ExternalParameter, Implementation, Native, Witness};
pub(crate) use parse::{has_long_number, parse_as, parse_cell};

use self::membership::Searches;
use crate::diagnostic::excerpt;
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
    /// With the position of its variant.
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
    searches: Searches,
}

impl Items {
    fn new(items: Vec<Datum>) -> Result<Arc<Self>> {
        let depth = 1 + items.iter().map(Datum::depth).max().unwrap_or(0);
        if depth > limits::VALUE_NESTING {
            refuse_publicly!(
                Limit,
                "lists and maps may nest at most {} deep",
                limits::VALUE_NESTING
            );
        }
        let bytes = items.iter().map(Datum::bytes).sum();
        // No room need be made, since its items are there already, and may be shared.
        check_size(bytes)?;
        Ok(Arc::new(Self {
            items,
            depth,
            bytes,
            searches: Searches::default(),
        }))
    }

    /// The entries of a map.
    pub(crate) fn entries(&self) -> impl Iterator<Item = (&str, &Datum)> {
        self.items.chunks_exact(2).map(|pair| {
            let name = pair[0]
                .as_text()
                .expect("`Datum::map` makes every name a text");
            (name, &pair[1])
        })
    }

    /// The value of a map's entry.
    pub(crate) fn field(&self, wanted: &str) -> Option<&Datum> {
        let (_, value) = self.entries().find(|&(name, _)| name == wanted)?;
        Some(value)
    }
}

impl Deref for Items {
    type Target = [Datum];

    fn deref(&self) -> &[Datum] {
        &self.items
    }
}

/// Refuses a value of this size before it is built, or makes room for it.
fn make_room(bytes: usize) -> Result<()> {
    check_size(bytes)?;
    memory::expect(bytes)
}

fn check_size(bytes: usize) -> Result<()> {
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
        let items = entries
            .into_iter()
            .flat_map(|(name, value)| [Datum::Text(name), value]);
        Items::new(items.collect()).map(Datum::Map)
    }

    /// The element in a slot, or null for [`NO_SLOT`].
    #[inline]
    pub(crate) fn element(slot: Slot) -> Self {
        if slot == NO_SLOT {
            Datum::Null
        } else {
            Datum::Element(slot)
        }
    }

    /// [`NO_SLOT`] for anything but an element.
    #[inline]
    pub(crate) fn slot(&self) -> Slot {
        match self {
            Datum::Element(slot) => *slot,
            _ => NO_SLOT,
        }
    }

    fn depth(&self) -> u32 {
        match self {
            Datum::List(inner) | Datum::Map(inner) => inner.depth,
            _ => 0,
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
        match &self {
            Datum::Decimal(amount) => Datum::Decimal(amount.value.into()),
            Datum::List(items) if self.is_rounded() => {
                let settled = items.iter().cloned().map(Datum::settled);
                // It is as large and as deep as before, and so cannot be refused.
                Datum::list(settled.collect()).unwrap_or(self)
            }
            _ => self,
        }
    }

    fn is_rounded(&self) -> bool {
        match self {
            Datum::Decimal(amount) => amount.is_rounded,
            Datum::List(items) => items.iter().any(Datum::is_rounded),
            _ => false,
        }
    }

    /// Its part of its [`bytes`](Self::bytes), if all who hold it share them evenly.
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
                for item in inner.iter() {
                    item.each_slot(visit);
                }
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
        let short = excerpt(&self.to_string());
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
        let value = to_value(self, &mut |_| Value::String("element".into()));
        value.fmt(f)
    }
}
