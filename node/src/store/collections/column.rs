//! The values of one attribute, by slot.

use pleach_schema::{Date, DateTime, ValueType};

use crate::datum::{Datum, Slot};
use crate::store::collections::paged::{Folding, PAGE, Paged};

/// Words are stored xor this, so that a zero can mean "not here". The one value that it hides is
/// kept boxed.
const MASK: u64 = 0x8000_0000_0000_0001;

#[derive(Clone, Default)]
pub(crate) struct Column {
    words: Paged<u64>,
    boxed: Paged<Datum>,
}

impl Column {
    #[inline]
    pub(crate) fn get(&self, slot: Slot, value_type: &ValueType) -> Datum {
        let word = match self.words.at(slot) {
            0 => return self.boxed.at(slot),
            stored => stored ^ MASK,
        };
        match value_type {
            ValueType::Int => Datum::Int(word as i64),
            ValueType::Bool => Datum::Bool(word != 0),
            ValueType::Float => Datum::Float(f64::from_bits(word)),
            ValueType::Date => Date::from_days(word as i64).map_or(Datum::Null, Datum::Date),
            ValueType::DateTime => {
                DateTime::from_micros(word as i64).map_or(Datum::Null, Datum::DateTime)
            }
            ValueType::Enum(choices) => Datum::Enum(choices.clone(), word as u32),
            _ => Datum::Null,
        }
    }

    #[inline(always)]
    pub(crate) fn whole(&self, slot: Slot) -> Option<i64> {
        let stored = self.words.at(slot);
        (stored != 0).then_some((stored ^ MASK) as i64)
    }

    #[inline(always)]
    pub(crate) fn replace_whole(&mut self, slot: Slot, value: i64) -> Option<i64> {
        let word = value as u64 ^ MASK;
        self.words.update(slot, |stored| {
            (*stored != 0 && word != 0).then(|| (std::mem::replace(stored, word) ^ MASK) as i64)
        })
    }

    #[inline]
    pub(crate) fn is_null(&self, slot: Slot) -> bool {
        self.words.at(slot) == 0 && self.boxed.get(slot).is_none_or(Datum::is_null)
    }

    /// The value must have the column's type.
    #[inline]
    pub(crate) fn set(&mut self, slot: Slot, value: Datum) {
        let word = match value {
            Datum::Int(value) => value as u64,
            Datum::Bool(value) => value.into(),
            Datum::Float(value) => value.to_bits(),
            Datum::Date(value) => value.days() as u64,
            Datum::DateTime(value) => value.micros() as u64,
            Datum::Enum(_, ordinal) => ordinal.into(),
            _ => MASK,
        } ^ MASK;
        if word != 0 || self.words.at(slot) != 0 {
            self.words.set(slot, word);
        }
        let boxed = if word == 0 {
            value.settled()
        } else {
            Datum::Null
        };
        if !boxed.is_null() || self.boxed.get(slot).is_some_and(|old| !old.is_null()) {
            self.boxed.set(slot, boxed);
        }
    }

    pub(in crate::store) fn each_array(&mut self, visit: &mut dyn FnMut(&mut dyn Folding)) {
        visit(&mut self.words);
        visit(&mut self.boxed);
    }

    /// Visits the slots before `end` whose values differ between two versions of a column.
    pub(crate) fn changes(&self, other: &Column, end: Slot, mut visit: impl FnMut(Slot)) {
        for first in self
            .words
            .changed_pages(&other.words)
            .take_while(|&first| first < end)
        {
            let [a, b] =
                [self, other].map(|column| column.words.page(first).unwrap_or(&[0; PAGE as usize]));
            (0..PAGE)
                .filter(|&at| a[at as usize] != b[at as usize])
                .for_each(|at| visit(first + at));
        }
        for slot in self
            .boxed
            .changed_pages(&other.boxed)
            .take_while(|&first| first < end)
            .flat_map(|first| first..first + PAGE)
        {
            let [a, b] = [self, other].map(|column| column.boxed.get(slot).unwrap_or(&Datum::Null));
            let shared =
                matches!((a, b), (Datum::Text(a), Datum::Text(b)) if std::sync::Arc::ptr_eq(a, b));
            if !shared && !a.is_identical(b) && self.words.at(slot) == other.words.at(slot) {
                visit(slot);
            }
        }
    }
}
