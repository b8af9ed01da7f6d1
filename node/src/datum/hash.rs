//! Hashes of values, and rows as the keys of hash tables.
//!
//! [`mix`] and [`Datum::digest`] must never change. Prepared transactions are stored with their
//! results, and the ids of rows in existing tables are made from them.

use std::hash::{Hash, Hasher};

use rust_decimal::prelude::ToPrimitive;

use super::Datum;
use super::compare::{are_equivalent, are_identical};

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

impl Datum {
    /// A hash that equal values share, whatever their types: `1` and `1.0`, or an enum value and
    /// its name. It is not mixed, so that of an integer is the integer.
    pub(crate) fn digest(&self) -> u64 {
        match self {
            Datum::Null => 0,
            Datum::Bool(value) => u64::from(*value),
            Datum::Int(value) => *value as u64,
            Datum::Float(value) => digest_float(*value),
            Datum::Decimal(value) => match value.to_i64() {
                Some(int) if value.is_integer() => int as u64,
                _ => self.as_float().map_or(0, digest_float),
            },
            Datum::Text(_) | Datum::Enum(..) => digest_text(self.as_text().unwrap_or("")),
            Datum::Date(value) => value.days() as u64,
            Datum::DateTime(value) => value.micros() as u64,
            Datum::List(items) => items.iter().fold(1, |hash, item| mix(hash, item.digest())),
            Datum::Map(map) => {
                // The order of the entries must not matter.
                let mut hash = 2;
                for (name, value) in map.entries() {
                    hash ^= mix(digest_text(name), value.digest());
                }
                hash
            }
            Datum::Element(slot) => u64::from(*slot),
        }
    }
}

fn digest_float(value: f64) -> u64 {
    if value.is_nan() {
        0
    } else if value.fract() == 0.0 {
        value as i64 as u64
    } else {
        value.to_bits()
    }
}

fn digest_text(text: &str) -> u64 {
    let mut hash = text.len() as u64;
    for chunk in text.as_bytes().chunks(8) {
        let mut word = [0; 8];
        word[..chunk.len()].copy_from_slice(chunk);
        hash = mix(hash, u64::from_le_bytes(word));
    }
    hash
}

/// Defines a wrapper that makes a row the key of a hash table, with this notion of sameness.
macro_rules! row_key {
    ($(#[$doc:meta])* $name:ident, $are_same:ident) => {
        $(#[$doc])*
        #[derive(Clone, Debug)]
        pub(crate) struct $name<R = Box<[Datum]>>(pub(crate) R);

        impl<R: AsRef<[Datum]>> Hash for $name<R> {
            fn hash<H: Hasher>(&self, state: &mut H) {
                for value in self.0.as_ref() {
                    state.write_u64(value.digest());
                }
            }
        }

        impl<R: AsRef<[Datum]>> PartialEq for $name<R> {
            fn eq(&self, other: &Self) -> bool {
                $are_same(self.0.as_ref(), other.0.as_ref())
            }
        }

        impl<R: AsRef<[Datum]>> Eq for $name<R> {}

        /// Looks a row up without copying it.
        impl indexmap::Equivalent<$name> for $name<&[Datum]> {
            fn equivalent(&self, other: &$name) -> bool {
                $are_same(self.0, &other.0)
            }
        }
    };
}

row_key!(
    /// A row as `DISTINCT` and grouping see it.
    Equivalent,
    are_equivalent
);
row_key!(
    /// A row that equals only its exact copies.
    Identical,
    are_identical
);

#[cfg(test)]
mod tests {
    use rust_decimal::Decimal;

    use super::*;

    #[test]
    fn equal_numbers_have_one_digest() {
        let decimal = |mantissa, scale| Datum::Decimal(Decimal::new(mantissa, scale).into());
        assert_eq!(decimal(700, 2).digest(), Datum::Int(7).digest());
        assert_eq!(Datum::Float(7.0).digest(), Datum::Int(7).digest());
        assert_eq!(decimal(25, 1).digest(), Datum::Float(2.5).digest());
    }
}
