//! The primitives of the disk format, which `docs/formats.md` describes.

use pleach_schema::{Date, DateTime, ValueType};
use rust_decimal::Decimal;

use crate::datum::Datum;
use crate::error::{Code, Error, Result};

/// The version of everything that is stored.
pub(in crate::txn) const VERSION: u8 = 1;

pub(in crate::txn) fn damaged(what: &str) -> Error {
    Error::new(Code::Damaged, format!("the stored data is damaged: {what}"))
}

#[derive(Default)]
pub(in crate::txn) struct Writer(pub(in crate::txn) Vec<u8>);

impl Writer {
    #[inline]
    pub(in crate::txn) fn number(&mut self, number: impl Into<u64>) {
        let mut rest = number.into();
        while rest >= 0x80 {
            self.0.push(rest as u8 | 0x80);
            rest >>= 7;
        }
        self.0.push(rest as u8);
    }

    pub(in crate::txn) fn count(&mut self, count: usize) {
        self.number(count as u64);
    }

    #[inline]
    pub(in crate::txn) fn signed(&mut self, number: i64) {
        self.number(((number << 1) ^ (number >> 63)) as u64);
    }

    pub(in crate::txn) fn fixed(&mut self, word: u64) {
        self.0.extend(word.to_le_bytes());
    }

    pub(in crate::txn) fn bytes(&mut self, bytes: &[u8]) {
        self.count(bytes.len());
        self.0.extend_from_slice(bytes);
    }

    pub(in crate::txn) fn text(&mut self, text: &str) {
        self.bytes(text.as_bytes());
    }

    pub(in crate::txn) fn list<T>(
        &mut self,
        items: impl IntoIterator<Item = T, IntoIter: ExactSizeIterator>,
        mut write: impl FnMut(&mut Self, T),
    ) {
        let items = items.into_iter();
        self.count(items.len());
        items.for_each(|item| write(self, item));
    }

    pub(in crate::txn) fn option<T>(&mut self, item: Option<T>, write: impl FnMut(&mut Self, T)) {
        self.list(item, write);
    }

    pub(in crate::txn) fn decimal(&mut self, mantissa: i128, scale: u32) {
        self.number(scale * 2 + u32::from(mantissa < 0));
        self.number(mantissa.unsigned_abs() as u64);
        self.number((mantissa.unsigned_abs() >> 64) as u64);
    }

    /// An attribute's value, whose type the reader knows.
    #[inline]
    pub(in crate::txn) fn value(&mut self, value: &Datum) {
        self.number(!value.is_null());
        match value {
            Datum::Bool(value) => self.number(*value),
            Datum::Int(value) => self.signed(*value),
            Datum::Float(value) => self.fixed(value.to_bits()),
            Datum::Decimal(value) => self.decimal(value.mantissa(), value.scale()),
            Datum::Text(text) => self.text(text),
            Datum::Date(value) => self.signed(value.days()),
            Datum::DateTime(value) => self.signed(value.micros()),
            Datum::Enum(_, ordinal) => self.number(*ordinal),
            Datum::List(items) => self.list(items.iter(), Self::value),
            Datum::Null | Datum::Map(_) | Datum::Element(_) => {}
        }
    }

    /// Starts a record or a part of a checkpoint.
    pub(in crate::txn) fn framed(tag: u8) -> Self {
        Self(vec![VERSION, tag])
    }

    /// Ends it with a checksum.
    pub(in crate::txn) fn seal(mut self) -> Vec<u8> {
        let checksum = crc32fast::hash(&self.0);
        self.0.extend(checksum.to_le_bytes());
        self.0
    }
}

pub(in crate::txn) struct Reader<'a>(pub(in crate::txn) &'a [u8]);

impl<'a> Reader<'a> {
    /// Checks a frame, and returns its tag and its contents.
    pub(in crate::txn) fn unseal(frame: &'a [u8]) -> Result<(u8, Self)> {
        let (sealed, checksum) = frame
            .split_last_chunk::<4>()
            .ok_or_else(|| damaged("a record is cut short"))?;
        match sealed {
            _ if crc32fast::hash(sealed) != u32::from_le_bytes(*checksum) => {
                Err(damaged("a checksum is wrong"))
            }
            [VERSION, tag, contents @ ..] => Ok((*tag, Self(contents))),
            [version, ..] => Err(newer(u64::from(*version))),
            [] => Err(damaged("a record is empty")),
        }
    }

    pub(in crate::txn) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    #[inline]
    pub(in crate::txn) fn number<T: TryFrom<u64>>(&mut self) -> Result<T> {
        let mut number = 0u64;
        for (at, &byte) in self.0.iter().enumerate().take(10) {
            number |= u64::from(byte & 0x7f) << (7 * at);
            if byte < 0x80 {
                self.0 = &self.0[at + 1..];
                return T::try_from(number).map_err(|_| damaged("a number is out of range"));
            }
        }
        Err(damaged("a number is cut short"))
    }

    /// A number that must be less than `limit`.
    #[inline]
    pub(in crate::txn) fn below(&mut self, limit: usize) -> Result<usize> {
        Some(self.number()?)
            .filter(|&number| number < limit)
            .ok_or_else(|| damaged("a number is out of range"))
    }

    pub(in crate::txn) fn flag(&mut self) -> Result<bool> {
        Ok(self.below(2)? == 1)
    }

    #[inline]
    pub(in crate::txn) fn signed(&mut self) -> Result<i64> {
        let number: u64 = self.number()?;
        Ok((number >> 1) as i64 ^ -((number & 1) as i64))
    }

    pub(in crate::txn) fn fixed(&mut self) -> Result<u64> {
        let (word, rest) = self
            .0
            .split_first_chunk()
            .ok_or_else(|| damaged("a record is cut short"))?;
        self.0 = rest;
        Ok(u64::from_le_bytes(*word))
    }

    pub(in crate::txn) fn bytes(&mut self) -> Result<&'a [u8]> {
        let length = self.number()?;
        let (bytes, rest) = self
            .0
            .split_at_checked(length)
            .ok_or_else(|| damaged("a record is cut short"))?;
        self.0 = rest;
        Ok(bytes)
    }

    pub(in crate::txn) fn text(&mut self) -> Result<&'a str> {
        std::str::from_utf8(self.bytes()?).map_err(|_| damaged("a text is not UTF-8"))
    }

    pub(in crate::txn) fn string(&mut self) -> Result<String> {
        self.text().map(str::to_owned)
    }

    pub(in crate::txn) fn list<T>(
        &mut self,
        mut read: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        let count = self.below(self.0.len())?;
        (0..count).map(|_| read(self)).collect()
    }

    pub(in crate::txn) fn option<T>(
        &mut self,
        read: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<Option<T>> {
        self.flag()?.then(|| read(self)).transpose()
    }

    pub(in crate::txn) fn decimal(&mut self) -> Result<Decimal> {
        let (sign_and_scale, low, high): (u32, u64, u32) =
            (self.number()?, self.number()?, self.number()?);
        let magnitude = i128::from(high) << 64 | i128::from(low);
        let mantissa = if sign_and_scale % 2 == 1 {
            -magnitude
        } else {
            magnitude
        };
        Decimal::try_from_i128_with_scale(mantissa, sign_and_scale / 2)
            .map_err(|_| damaged("a decimal is out of range"))
    }

    #[inline]
    pub(in crate::txn) fn value(&mut self, value_type: &ValueType) -> Result<Datum> {
        let out_of_range = || damaged("a time is out of range");
        Ok(match value_type {
            _ if !self.flag()? => Datum::Null,
            ValueType::Bool => Datum::Bool(self.flag()?),
            ValueType::Int => Datum::Int(self.signed()?),
            ValueType::Float => Datum::Float(f64::from_bits(self.fixed()?)),
            ValueType::Decimal => Datum::Decimal(self.decimal()?.into()),
            ValueType::Date => {
                Datum::Date(Date::from_days(self.signed()?).ok_or_else(out_of_range)?)
            }
            ValueType::DateTime => {
                Datum::DateTime(DateTime::from_micros(self.signed()?).ok_or_else(out_of_range)?)
            }
            ValueType::Enum(choices) => {
                Datum::Enum(choices.clone(), self.below(choices.variants.len())? as u32)
            }
            ValueType::List(item) => Datum::list(self.list(|reader| reader.value(item))?)?,
            _ => Datum::text(self.text()?),
        })
    }
}

pub(in crate::txn) fn newer(version: u64) -> Error {
    let message = format!(
        "the stored data has format {version}, and this release reads format {VERSION}: use a newer pleach"
    );
    Error::new(Code::Damaged, message)
}
