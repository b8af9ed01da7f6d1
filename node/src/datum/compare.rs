//! Equality, order and hashes.
//!
//! There are three notions. `=` and `<` are three-valued. `DISTINCT`, grouping and `ORDER BY` need
//! a total order in which null equals null and `1` equals `1.0`. Sending a row only once needs
//! values that cannot be told apart.

use std::cmp::Ordering;
use std::hash::{Hash, Hasher};

use rust_decimal::Decimal;
use rust_decimal::prelude::ToPrimitive;

use super::{Datum, Items};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Comparison {
    Equal,
    Unequal,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

impl Comparison {
    pub(crate) fn symbol(self) -> &'static str {
        match self {
            Comparison::Equal => "=",
            Comparison::Unequal => "<>",
            Comparison::Less => "<",
            Comparison::LessOrEqual => "<=",
            Comparison::Greater => ">",
            Comparison::GreaterOrEqual => ">=",
        }
    }

    /// What it is when its operands change places.
    pub(crate) fn mirrored(self) -> Self {
        match self {
            Comparison::Less => Comparison::Greater,
            Comparison::LessOrEqual => Comparison::GreaterOrEqual,
            Comparison::Greater => Comparison::Less,
            Comparison::GreaterOrEqual => Comparison::LessOrEqual,
            symmetric => symmetric,
        }
    }

    #[inline]
    pub(crate) fn holds(self, order: Ordering) -> bool {
        match self {
            Comparison::Equal => order.is_eq(),
            Comparison::Unequal => order.is_ne(),
            Comparison::Less => order.is_lt(),
            Comparison::LessOrEqual => order.is_le(),
            Comparison::Greater => order.is_gt(),
            Comparison::GreaterOrEqual => order.is_ge(),
        }
    }

    #[inline]
    pub(crate) fn test(self, a: &Datum, b: &Datum) -> Option<bool> {
        match (self, a, b) {
            (_, Datum::Int(a), Datum::Int(b)) => Some(self.holds(a.cmp(b))),
            (Comparison::Equal, ..) => a.equals(b),
            (Comparison::Unequal, ..) => a.equals(b).map(|equal| !equal),
            _ if a.is_number() && b.is_number() => {
                Some(numbers(a, b).is_some_and(|order| self.holds(order)))
            }
            _ => a.compare(b).map(|order| self.holds(order)),
        }
    }
}

fn numbers(a: &Datum, b: &Datum) -> Option<Ordering> {
    match (a, b) {
        (Datum::Int(a), Datum::Int(b)) => Some(a.cmp(b)),
        (Datum::Decimal(a), Datum::Decimal(b)) => Some(a.value.cmp(b)),
        (Datum::Int(a), Datum::Decimal(b)) => Some(Decimal::from(*a).cmp(b)),
        // Converting the integer alone would round it.
        (Datum::Int(a), Datum::Float(b)) => Some(
            (*a as f64)
                .partial_cmp(b)?
                .then(i128::from(*a).cmp(&(*b as i128))),
        ),
        (Datum::Float(_) | Datum::Decimal(_), Datum::Int(_)) => {
            numbers(b, a).map(Ordering::reverse)
        }
        _ => a.as_float()?.partial_cmp(&b.as_float()?),
    }
}

fn all_equal<'a>(pairs: impl Iterator<Item = (&'a Datum, &'a Datum)>) -> Option<bool> {
    let mut known = true;
    for (a, b) in pairs {
        match a.equals(b) {
            Some(false) => return Some(false),
            found => known &= found.is_some(),
        }
    }
    known.then_some(true)
}

fn sorted(map: &Items) -> Vec<(&str, &Datum)> {
    let mut entries: Vec<_> = map.entries().collect();
    entries.sort_by_key(|entry| entry.0);
    entries
}

impl Datum {
    pub(crate) fn is_number(&self) -> bool {
        matches!(self, Datum::Int(_) | Datum::Float(_) | Datum::Decimal(_))
    }

    pub(crate) fn as_float(&self) -> Option<f64> {
        match self {
            Datum::Int(value) => Some(*value as f64),
            Datum::Float(value) => Some(*value),
            // Through text, which rounds correctly.
            Datum::Decimal(value) => value.to_string().parse().ok(),
            _ => None,
        }
    }

    pub(crate) fn equals(&self, other: &Datum) -> Option<bool> {
        match (self, other) {
            (Datum::Null, _) | (_, Datum::Null) => None,
            (Datum::Text(a), Datum::Text(b)) => Some(a == b),
            (Datum::Element(a), Datum::Element(b)) => Some(a == b),
            (Datum::List(a), Datum::List(b)) if a.len() == b.len() => {
                all_equal(a.iter().zip(b.iter()))
            }
            (Datum::List(_), Datum::List(_)) => Some(false),
            (Datum::Map(a), Datum::Map(b)) => {
                let (a, b) = (sorted(a), sorted(b));
                if !a.iter().map(|it| it.0).eq(b.iter().map(|it| it.0)) {
                    return Some(false);
                }
                all_equal(a.iter().zip(&b).map(|(a, b)| (a.1, b.1)))
            }
            _ => Some(self.compare(other) == Some(Ordering::Equal)),
        }
    }

    /// The order of `<`, for values that have one.
    fn compare(&self, other: &Datum) -> Option<Ordering> {
        match (self, other) {
            (Datum::Bool(a), Datum::Bool(b)) => Some(a.cmp(b)),
            (Datum::Text(a), Datum::Text(b)) => Some(a.cmp(b)),
            (Datum::Date(a), Datum::Date(b)) => Some(a.cmp(b)),
            (Datum::DateTime(a), Datum::DateTime(b)) => Some(a.cmp(b)),
            (Datum::Enum(one, a), Datum::Enum(two, b)) if one.name == two.name => Some(a.cmp(b)),
            (Datum::Enum(choices, a), Datum::Text(b)) => {
                Some((*a as usize).cmp(&choices.variants.iter().position(|name| **name == **b)?))
            }
            (Datum::Text(_), Datum::Enum(..)) => other.compare(self).map(Ordering::reverse),
            (Datum::List(a), Datum::List(b)) => {
                let mut orders = a.iter().zip(b.iter()).map(|(a, b)| a.compare(b));
                orders
                    .find(|order| *order != Some(Ordering::Equal))
                    .unwrap_or(Some(a.len().cmp(&b.len())))
            }
            _ => numbers(self, other),
        }
    }

    fn rank(&self) -> u8 {
        match self {
            Datum::Map(_) => 0,
            Datum::Element(_) => 1,
            Datum::List(_) => 2,
            Datum::DateTime(_) => 3,
            Datum::Date(_) => 4,
            Datum::Enum(..) => 5,
            Datum::Text(_) => 6,
            Datum::Bool(_) => 7,
            Datum::Float(value) if value.is_nan() => 9,
            Datum::Int(_) | Datum::Float(_) | Datum::Decimal(_) => 8,
            Datum::Null => 10,
        }
    }

    /// The total order of `ORDER BY`, with null last.
    pub(crate) fn order(&self, other: &Datum) -> Ordering {
        let first_difference = |mut orders: &mut dyn Iterator<Item = Ordering>| {
            Iterator::find(&mut orders, |it| it.is_ne())
        };
        match (self, other) {
            (Datum::Int(a), Datum::Int(b)) => a.cmp(b),
            (Datum::Text(a), Datum::Text(b)) => a.cmp(b),
            (Datum::Element(a), Datum::Element(b)) => a.cmp(b),
            (Datum::Enum(one, a), Datum::Enum(two, b)) => (&one.name, a).cmp(&(&two.name, b)),
            (Datum::List(a), Datum::List(b)) => {
                first_difference(&mut a.iter().zip(b.iter()).map(|(a, b)| a.order(b)))
                    .unwrap_or(a.len().cmp(&b.len()))
            }
            (Datum::Map(a), Datum::Map(b)) => {
                let mut orders = sorted(a)
                    .into_iter()
                    .zip(sorted(b))
                    .map(|(a, b)| a.0.cmp(b.0).then(a.1.order(b.1)));
                first_difference(&mut orders).unwrap_or(a.len().cmp(&b.len()))
            }
            // Decimals beside floats are compared as floats, which would not be transitive among
            // exact numbers.
            (Datum::Decimal(_), Datum::Float(b)) if !b.is_nan() => {
                match Decimal::from_f64_retain(*b) {
                    Some(b) => self.order(&Datum::Decimal(b.into())),
                    None => 0.0f64.total_cmp(b),
                }
            }
            (Datum::Float(a), Datum::Decimal(_)) if !a.is_nan() => other.order(self).reverse(),
            _ => self
                .rank()
                .cmp(&other.rank())
                .then_with(|| self.compare(other).unwrap_or(Ordering::Equal)),
        }
    }

    /// Whether `DISTINCT` takes the two for one. An enum value and its name are.
    pub(super) fn is_equivalent(&self, other: &Datum) -> bool {
        match (self, other) {
            (Datum::List(a), Datum::List(b)) => {
                a.len() == b.len() && a.iter().zip(b.iter()).all(|(a, b)| a.is_equivalent(b))
            }
            (Datum::Map(a), Datum::Map(b)) => {
                a.len() == b.len()
                    && sorted(a)
                        .into_iter()
                        .zip(sorted(b))
                        .all(|(a, b)| a.0 == b.0 && a.1.is_equivalent(b.1))
            }
            (Datum::Enum(..), _) | (_, Datum::Enum(..)) => self.as_text() == other.as_text(),
            _ => self.order(other).is_eq(),
        }
    }

    /// Whether no expression can tell the two apart.
    pub(crate) fn is_identical(&self, other: &Datum) -> bool {
        match (self, other) {
            (Datum::Float(a), Datum::Float(b)) => a.to_bits() == b.to_bits(),
            (Datum::Decimal(a), Datum::Decimal(b)) => {
                a.value == b.value && a.scale() == b.scale() && a.is_rounded == b.is_rounded
            }
            (Datum::List(a), Datum::List(b)) | (Datum::Map(a), Datum::Map(b)) => {
                std::sync::Arc::ptr_eq(a, b) || identical(a, b)
            }
            _ => {
                std::mem::discriminant(self) == std::mem::discriminant(other)
                    && self.order(other).is_eq()
            }
        }
    }

    /// A hash that equal values share. Prepared transactions are stored with it, so it must never
    /// change.
    pub(crate) fn digest(&self) -> u64 {
        let float = |value: f64| match value {
            _ if value.is_nan() => 0,
            _ if value.fract() == 0.0 => value as i64 as u64,
            _ => value.to_bits(),
        };
        match self {
            Datum::Null => 0,
            Datum::Bool(value) => u64::from(*value),
            Datum::Int(value) => *value as u64,
            Datum::Float(value) => float(*value),
            Datum::Decimal(value) => match value.to_i64().filter(|_| value.is_integer()) {
                Some(whole) => whole as u64,
                None => self.as_float().map_or(0, float),
            },
            Datum::Text(_) | Datum::Enum(..) => digest_text(self.as_text().unwrap_or_default()),
            Datum::Date(value) => value.days() as u64,
            Datum::DateTime(value) => value.micros() as u64,
            Datum::List(items) => items.iter().fold(1, |hash, item| mix(hash, item.digest())),
            Datum::Map(map) => map
                .entries()
                .fold(2, |hash, it| hash ^ mix(digest_text(it.0), it.1.digest())),
            Datum::Element(slot) => u64::from(*slot),
        }
    }
}

fn identical(a: &[Datum], b: &[Datum]) -> bool {
    a.len() == b.len() && a.iter().zip(b).all(|(a, b)| a.is_identical(b))
}

fn digest_text(text: &str) -> u64 {
    text.as_bytes()
        .chunks(8)
        .fold(text.len() as u64, |hash, chunk| {
            let mut word = [0; 8];
            word[..chunk.len()].copy_from_slice(chunk);
            mix(hash, u64::from_le_bytes(word))
        })
}

/// Stirs `word` into `hash`. For a fixed `hash`, different words give different results.
#[inline]
pub(crate) fn mix(hash: u64, word: u64) -> u64 {
    let mut x = hash
        .wrapping_mul(0x9e37_79b9_7f4a_7c15)
        .rotate_left(29)
        .wrapping_add(word)
        .wrapping_add(1);
    x = (x ^ (x >> 32)).wrapping_mul(0xd6e8_feb8_6659_fd93);
    x = (x ^ (x >> 32)).wrapping_mul(0xd6e8_feb8_6659_fd93);
    x ^ (x >> 32)
}

macro_rules! row_key {
    ($(#[$doc:meta])* $name:ident, $same:expr) => {
        $(#[$doc])*
        #[derive(Clone, Debug)]
        pub(crate) struct $name<R = Box<[Datum]>>(pub(crate) R);

        impl<R: AsRef<[Datum]>> Hash for $name<R> {
            fn hash<H: Hasher>(&self, state: &mut H) {
                self.0.as_ref().iter().for_each(|value| state.write_u64(value.digest()));
            }
        }

        impl PartialEq for $name {
            fn eq(&self, other: &Self) -> bool {
                $same(&self.0, &other.0)
            }
        }

        impl Eq for $name {}

        /// Looks a row up without copying it.
        impl indexmap::Equivalent<$name> for $name<&[Datum]> {
            fn equivalent(&self, other: &$name) -> bool {
                $same(self.0, &other.0)
            }
        }
    };
}

row_key!(
    /// A row as `DISTINCT` and grouping see it.
    Equivalent,
    |a: &[Datum], b: &[Datum]| a.iter().zip(b).all(|(a, b)| a.is_equivalent(b))
);
row_key!(
    /// A row that equals only its exact copies.
    Identical,
    identical
);
