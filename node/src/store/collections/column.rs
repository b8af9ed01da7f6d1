//! The values of one attribute, by slot.
//!
//! A value that fits 64 bits lies in an array of words, without a tag: the column's type says what
//! the bits mean. Any other lies *boxed* in a second array, as a whole [`Datum`]. A slot has a
//! value in at most one of the two, and is null if it has none. Since pages only exist where
//! something was written, an array that a column does not use takes no memory.

use std::sync::Arc;

use pleach_schema::{Date, DateTime, ValueType};

use super::paged::{ArrayVisitor, PAGE, Paged};
use crate::datum::{Datum, Slot};

/// Words are stored xor this, so that a zero can mean "not here". The one value that it hides is
/// kept boxed.
const MASK: u64 = 0x8000_0000_0000_0001;
const NO_WORD: u64 = 0;
const EMPTY_PAGE: [u64; PAGE as usize] = [NO_WORD; PAGE as usize];

#[derive(Clone, Default)]
pub(crate) struct Column {
    words: Paged<u64>,
    boxed: Paged<Datum>,
}

/// The word that is stored for a value, or [`NO_WORD`] if it is null or must be boxed.
#[inline]
fn encode(value: &Datum) -> u64 {
    let bits = match *value {
        Datum::Int(value) => value as u64,
        Datum::Bool(value) => value.into(),
        Datum::Float(value) => value.to_bits(),
        Datum::Date(value) => value.days() as u64,
        Datum::DateTime(value) => value.micros() as u64,
        Datum::Enum(_, ordinal) => ordinal.into(),
        _ => return NO_WORD,
    };
    bits ^ MASK
}

#[inline]
fn decode(word: u64, value_type: &ValueType) -> Datum {
    let bits = word ^ MASK;
    match value_type {
        ValueType::Int => Datum::Int(bits as i64),
        ValueType::Bool => Datum::Bool(bits != 0),
        ValueType::Float => Datum::Float(f64::from_bits(bits)),
        ValueType::Date => Date::from_days(bits as i64).map_or(Datum::Null, Datum::Date),
        ValueType::DateTime => {
            DateTime::from_micros(bits as i64).map_or(Datum::Null, Datum::DateTime)
        }
        ValueType::Enum(choices) => Datum::Enum(choices.clone(), bits as u32),
        _ => Datum::Null,
    }
}

impl Column {
    #[inline]
    pub(crate) fn get(&self, slot: Slot, value_type: &ValueType) -> Datum {
        match self.words.at(slot) {
            NO_WORD => self.boxed.at(slot),
            word => decode(word, value_type),
        }
    }

    /// The value as an integer, if it lies in a word.
    #[inline(always)]
    pub(crate) fn int(&self, slot: Slot) -> Option<i64> {
        match self.words.at(slot) {
            NO_WORD => None,
            word => Some((word ^ MASK) as i64),
        }
    }

    /// Overwrites an integer and returns it, if both it and the new one lie in words.
    #[inline(always)]
    pub(crate) fn replace_int(&mut self, slot: Slot, value: i64) -> Option<i64> {
        let new = value as u64 ^ MASK;
        self.words.update(slot, |word| {
            if *word == NO_WORD || new == NO_WORD {
                return None;
            }
            let old = std::mem::replace(word, new);
            Some((old ^ MASK) as i64)
        })
    }

    #[inline]
    pub(crate) fn is_null(&self, slot: Slot) -> bool {
        self.words.at(slot) == NO_WORD && self.boxed_at(slot).is_null()
    }

    #[inline]
    fn boxed_at(&self, slot: Slot) -> &Datum {
        self.boxed.get(slot).unwrap_or(&Datum::Null)
    }

    /// The value must have the column's type.
    #[inline]
    pub(crate) fn set(&mut self, slot: Slot, value: Datum) {
        // Writing nothing over nothing would make or copy a page in vain.
        let word = encode(&value);
        if word != NO_WORD || self.words.at(slot) != NO_WORD {
            self.words.set(slot, word);
        }
        let boxed = if word == NO_WORD {
            value.settled()
        } else {
            Datum::Null
        };
        if !boxed.is_null() || !self.boxed_at(slot).is_null() {
            self.boxed.set(slot, boxed);
        }
    }

    pub(crate) fn each_array(&mut self, visit: &mut ArrayVisitor) {
        visit(&mut self.words);
        visit(&mut self.boxed);
    }

    /// Visits the slots before `end` whose values differ between two versions of a column, each
    /// once.
    pub(crate) fn changes(&self, other: &Column, end: Slot, mut visit: impl FnMut(Slot)) {
        for first in self.words.changed_pages(&other.words) {
            if first >= end {
                break;
            }
            let own = self.words.page(first).unwrap_or(&EMPTY_PAGE);
            let others = other.words.page(first).unwrap_or(&EMPTY_PAGE);
            for at in 0..PAGE {
                if own[at as usize] != others[at as usize] {
                    visit(first + at);
                }
            }
        }

        for first in self.boxed.changed_pages(&other.boxed) {
            if first >= end {
                break;
            }
            for slot in first..first + PAGE {
                // A slot whose word differs too has been visited above.
                if !is_unchanged(self.boxed_at(slot), other.boxed_at(slot))
                    && self.words.at(slot) == other.words.at(slot)
                {
                    visit(slot);
                }
            }
        }
    }
}

/// A copied page still shares its texts, so most need not be read.
#[inline]
fn is_unchanged(a: &Datum, b: &Datum) -> bool {
    let is_shared = matches!((a, b), (Datum::Text(a), Datum::Text(b)) if Arc::ptr_eq(a, b));
    is_shared || a.is_identical(b)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_integer_that_the_mask_hides_is_boxed_and_changes_once() {
        let hidden = MASK as i64;
        let mut base = Column::default();
        base.set(7, Datum::Int(0));
        let mut fork = base.clone();
        fork.set(7, Datum::Int(hidden));

        assert_eq!(base.int(7), Some(0));
        assert_eq!(fork.int(7), None);
        assert!(
            fork.get(7, &ValueType::Int)
                .is_identical(&Datum::Int(hidden))
        );

        let mut changed = Vec::new();
        fork.changes(&base, PAGE, |slot| changed.push(slot));
        assert_eq!(changed, [7]);
    }
}
