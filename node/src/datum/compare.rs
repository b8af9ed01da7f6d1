//! Equality and order.
//!
//! | Notion | For | Null and null | `1` and `1.0` |
//! |---|---|---|---|
//! | `equals`, `compare` | `=` and `<`, which are three-valued | unknown | equal |
//! | `order` | `ORDER BY` and indexes, which need a total order | equal | equal |
//! | `is_equivalent` | `DISTINCT` and grouping | equal | equal |
//! | `is_identical` | sending a row only once, and finding what has changed | equal | different |

use std::cmp::Ordering;
use std::iter::zip;
use std::mem::discriminant;
use std::sync::Arc;

use rust_decimal::Decimal;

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

    /// Its value in the language: true, false or unknown.
    #[inline]
    pub(crate) fn test(self, a: &Datum, b: &Datum) -> Option<bool> {
        match (self, a, b) {
            (_, Datum::Int(a), Datum::Int(b)) => Some(self.holds(a.cmp(b))),
            (Comparison::Equal, ..) => a.equals(b),
            (Comparison::Unequal, ..) => a.equals(b).map(|equal| !equal),
            // With NaN it is false, and not unknown.
            _ if a.is_number() && b.is_number() => {
                Some(compare_numbers(a, b).is_some_and(|order| self.holds(order)))
            }
            _ => a.compare(b).map(|order| self.holds(order)),
        }
    }
}

/// Nothing for NaN, and for what is no number.
fn compare_numbers(a: &Datum, b: &Datum) -> Option<Ordering> {
    match (a, b) {
        (Datum::Int(a), Datum::Int(b)) => Some(a.cmp(b)),
        (Datum::Decimal(a), Datum::Decimal(b)) => Some(a.value.cmp(b)),
        (Datum::Int(a), Datum::Decimal(b)) => Some(Decimal::from(*a).cmp(b)),
        (Datum::Int(a), Datum::Float(b)) => {
            // Converting the integer may round it, so a tie is decided among integers.
            let as_floats = (*a as f64).partial_cmp(b)?;
            Some(as_floats.then(i128::from(*a).cmp(&(*b as i128))))
        }
        (Datum::Float(_) | Datum::Decimal(_), Datum::Int(_)) => {
            compare_numbers(b, a).map(Ordering::reverse)
        }
        _ => a.as_float()?.partial_cmp(&b.as_float()?),
    }
}

/// False if any pair differs, and else unknown if any pair is.
fn all_equal<'a>(pairs: impl Iterator<Item = (&'a Datum, &'a Datum)>) -> Option<bool> {
    let mut result = Some(true);
    for (a, b) in pairs {
        match a.equals(b) {
            Some(true) => {}
            Some(false) => return Some(false),
            None => result = None,
        }
    }
    result
}

struct MapEntry<'a> {
    name: &'a str,
    value: &'a Datum,
}

/// The entries of two maps side by side, each in the order of its names.
fn paired_entries<'a>(
    a: &'a Items,
    b: &'a Items,
) -> impl Iterator<Item = (MapEntry<'a>, MapEntry<'a>)> {
    zip(sorted_entries(a), sorted_entries(b))
}

fn sorted_entries(map: &Items) -> Vec<MapEntry<'_>> {
    let mut entries: Vec<_> = map
        .entries()
        .map(|(name, value)| MapEntry { name, value })
        .collect();
    entries.sort_by_key(|entry| entry.name);
    entries
}

fn maps_equal(a: &Items, b: &Items) -> Option<bool> {
    let a = sorted_entries(a);
    let b = sorted_entries(b);
    if a.len() != b.len() || zip(&a, &b).any(|(a, b)| a.name != b.name) {
        return Some(false);
    }
    all_equal(zip(a, b).map(|(a, b)| (a.value, b.value)))
}

/// The first pair that is not equal decides, even if its order is unknown.
fn compare_lists(a: &[Datum], b: &[Datum]) -> Option<Ordering> {
    for (a, b) in zip(a, b) {
        let order = a.compare(b)?;
        if order.is_ne() {
            return Some(order);
        }
    }
    Some(a.len().cmp(&b.len()))
}

fn order_lists(a: &[Datum], b: &[Datum]) -> Ordering {
    for (a, b) in zip(a, b) {
        let order = a.order(b);
        if order.is_ne() {
            return order;
        }
    }
    a.len().cmp(&b.len())
}

fn order_maps(a: &Items, b: &Items) -> Ordering {
    for (a, b) in paired_entries(a, b) {
        let order = a.name.cmp(b.name).then_with(|| a.value.order(b.value));
        if order.is_ne() {
            return order;
        }
    }
    a.len().cmp(&b.len())
}

pub(super) fn are_equivalent(a: &[Datum], b: &[Datum]) -> bool {
    a.len() == b.len() && zip(a, b).all(|(a, b)| a.is_equivalent(b))
}

pub(super) fn are_identical(a: &[Datum], b: &[Datum]) -> bool {
    a.len() == b.len() && zip(a, b).all(|(a, b)| a.is_identical(b))
}

impl Datum {
    pub(crate) fn is_number(&self) -> bool {
        matches!(self, Datum::Int(_) | Datum::Float(_) | Datum::Decimal(_))
    }

    /// The nearest float to any number.
    pub(crate) fn as_float(&self) -> Option<f64> {
        match self {
            Datum::Int(value) => Some(*value as f64),
            Datum::Float(value) => Some(*value),
            // Through text, which rounds correctly.
            Datum::Decimal(value) => value.to_string().parse().ok(),
            _ => None,
        }
    }

    /// `=`. It is unknown with a null, and false for values that cannot be compared.
    pub(crate) fn equals(&self, other: &Datum) -> Option<bool> {
        match (self, other) {
            (Datum::Null, _) | (_, Datum::Null) => None,
            (Datum::Text(a), Datum::Text(b)) => Some(a == b),
            (Datum::Element(a), Datum::Element(b)) => Some(a == b),
            (Datum::List(a), Datum::List(b)) if a.len() != b.len() => Some(false),
            (Datum::List(a), Datum::List(b)) => all_equal(zip(a.iter(), b.iter())),
            (Datum::Map(a), Datum::Map(b)) => maps_equal(a, b),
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
            // A text stands for the variant of that name.
            (Datum::Enum(choices, ordinal), Datum::Text(text)) => {
                let named = choices.variants.iter().position(|name| **name == **text)?;
                Some((*ordinal as usize).cmp(&named))
            }
            (Datum::Text(_), Datum::Enum(..)) => other.compare(self).map(Ordering::reverse),
            (Datum::List(a), Datum::List(b)) => compare_lists(a, b),
            _ => compare_numbers(self, other),
        }
    }

    /// Where its type stands in the total order.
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
        match (self, other) {
            (Datum::Int(a), Datum::Int(b)) => a.cmp(b),
            (Datum::Text(a), Datum::Text(b)) => a.cmp(b),
            (Datum::Element(a), Datum::Element(b)) => a.cmp(b),
            (Datum::Enum(one, a), Datum::Enum(two, b)) => one.name.cmp(&two.name).then(a.cmp(b)),
            (Datum::List(a), Datum::List(b)) => order_lists(a, b),
            (Datum::Map(a), Datum::Map(b)) => order_maps(a, b),
            // `<` compares these two as floats, which would not be transitive among exact numbers.
            (Datum::Decimal(_), Datum::Float(float)) if !float.is_nan() => {
                match Decimal::from_f64_retain(*float) {
                    Some(exact) => self.order(&Datum::Decimal(exact.into())),
                    // It lies beyond all decimals, so its sign decides.
                    None => 0.0f64.total_cmp(float),
                }
            }
            (Datum::Float(float), Datum::Decimal(_)) if !float.is_nan() => {
                other.order(self).reverse()
            }
            _ => {
                let by_type = self.rank().cmp(&other.rank());
                by_type.then_with(|| self.compare(other).unwrap_or(Ordering::Equal))
            }
        }
    }

    /// Whether `DISTINCT` takes the two for one. An enum value and its name are.
    pub(super) fn is_equivalent(&self, other: &Datum) -> bool {
        match (self, other) {
            (Datum::List(a), Datum::List(b)) => are_equivalent(a, b),
            (Datum::Map(a), Datum::Map(b)) => {
                a.len() == b.len()
                    && paired_entries(a, b)
                        .all(|(a, b)| a.name == b.name && a.value.is_equivalent(b.value))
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
                Arc::ptr_eq(a, b) || are_identical(a, b)
            }
            _ => discriminant(self) == discriminant(other) && self.order(other).is_eq(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_notions_of_equality_differ_as_the_table_says() {
        let null = Datum::Null;
        assert_eq!(null.equals(&null), None);
        assert!(null.is_equivalent(&null) && null.is_identical(&null));

        let int = Datum::Int(1);
        let float = Datum::Float(1.0);
        assert_eq!(int.equals(&float), Some(true));
        assert!(int.is_equivalent(&float) && !int.is_identical(&float));
    }

    #[test]
    fn an_integer_is_not_rounded_to_be_compared_with_a_float() {
        let float = Datum::Float((1i64 << 53) as f64);
        assert!(Datum::Int((1 << 53) + 1).order(&float).is_gt());
    }
}
