//! The primitives of the disk format: numbers, texts, lists, values and frames.
//!
//! Each method of [`Writer`] has its inverse in [`Reader`]. A reader trusts nothing: whatever the
//! bytes are, it returns an error, and neither panics nor allocates more than they can hold.

use pleach_schema::{Date, DateTime, ValueType};
use rust_decimal::Decimal;

use crate::datum::Datum;
use crate::error::{Code, Error, Result};

/// The version of everything that is stored.
pub(crate) const VERSION: u8 = 1;

/// The one sort of frame that version 2 adds. All others are written as version 1, so that only
/// data which has such a frame is closed to an earlier release.
pub(super) const VOTE_WITH_RECEIPT: u8 = b'V';

fn version_of(tag: u8) -> u8 {
    if tag == VOTE_WITH_RECEIPT { 2 } else { VERSION }
}

/// In a number, the bit of each byte that says that another follows.
const CONTINUES: u8 = 0x80;
const LONGEST_NUMBER: usize = 10;

pub(crate) fn damaged(what: &str) -> Error {
    Error::new(Code::Damaged, format!("the stored data is damaged: {what}"))
}

pub(crate) fn newer(version: u64) -> Error {
    let message = format!(
        "the stored data has format {version}, and this release reads format {VERSION}: \
         use a newer pleach"
    );
    Error::new(Code::Damaged, message)
}

fn cut_short() -> Error {
    damaged("a record is cut short")
}

#[derive(Default)]
pub(crate) struct Writer {
    pub(crate) written: Vec<u8>,
}

impl Writer {
    /// Starts a frame.
    pub(crate) fn framed(tag: u8) -> Self {
        Self {
            written: vec![version_of(tag), tag],
        }
    }

    /// Ends a frame with its checksum.
    pub(crate) fn seal(mut self) -> Vec<u8> {
        let checksum = crc32fast::hash(&self.written);
        self.written.extend(checksum.to_le_bytes());
        self.written
    }

    /// Seven bits a byte, the lowest first (LEB128).
    #[inline]
    pub(crate) fn number(&mut self, number: impl Into<u64>) {
        let mut rest = number.into();
        while rest >= u64::from(CONTINUES) {
            self.written.push(rest as u8 | CONTINUES);
            rest >>= 7;
        }
        self.written.push(rest as u8);
    }

    pub(crate) fn count(&mut self, count: usize) {
        self.number(count as u64);
    }

    pub(crate) fn flag(&mut self, flag: bool) {
        self.number(flag);
    }

    /// The sign goes into the lowest bit (zigzag), so that small negative numbers are short too.
    #[inline]
    pub(crate) fn signed(&mut self, number: i64) {
        self.number(((number << 1) ^ (number >> 63)) as u64);
    }

    /// Eight bytes, for hashes and floats, which are seldom small.
    pub(crate) fn fixed(&mut self, word: u64) {
        self.written.extend(word.to_le_bytes());
    }

    pub(crate) fn bytes(&mut self, bytes: &[u8]) {
        self.count(bytes.len());
        self.written.extend_from_slice(bytes);
    }

    pub(crate) fn text(&mut self, text: &str) {
        self.bytes(text.as_bytes());
    }

    pub(crate) fn list<T>(
        &mut self,
        items: impl IntoIterator<Item = T, IntoIter: ExactSizeIterator>,
        mut write: impl FnMut(&mut Self, T),
    ) {
        let items = items.into_iter();
        self.count(items.len());
        for item in items {
            write(self, item);
        }
    }

    pub(crate) fn option<T>(&mut self, item: Option<T>, write: impl FnMut(&mut Self, T)) {
        self.list(item, write);
    }

    pub(crate) fn decimal(&mut self, mantissa: i128, scale: u32) {
        let magnitude = mantissa.unsigned_abs();
        self.number(scale * 2 + u32::from(mantissa < 0));
        self.number(magnitude as u64);
        self.number((magnitude >> 64) as u64);
    }

    /// An attribute's value, whose type the reader knows.
    #[inline]
    pub(crate) fn value(&mut self, value: &Datum) {
        self.flag(!value.is_null());
        match value {
            Datum::Bool(value) => self.flag(*value),
            Datum::Int(value) => self.signed(*value),
            Datum::Float(value) => self.fixed(value.to_bits()),
            Datum::Decimal(value) => self.decimal(value.mantissa(), value.scale()),
            Datum::Text(text) => self.text(text),
            Datum::Date(value) => self.signed(value.days()),
            Datum::DateTime(value) => self.signed(value.micros()),
            Datum::Enum(_, ordinal) => self.number(*ordinal),
            Datum::List(items) => self.list(items.iter(), Self::value),
            // No attribute holds a map or an element.
            Datum::Null | Datum::Map(_) | Datum::Element(_) => {}
        }
    }
}

pub(crate) struct Reader<'a> {
    rest: &'a [u8],
}

impl<'a> Reader<'a> {
    pub(crate) fn new(bytes: &'a [u8]) -> Self {
        Self { rest: bytes }
    }

    /// Checks a frame, and returns its tag and its contents.
    pub(crate) fn unseal(frame: &'a [u8]) -> Result<(u8, Self)> {
        let (sealed, checksum) = frame.split_last_chunk().ok_or_else(cut_short)?;
        if crc32fast::hash(sealed) != u32::from_le_bytes(*checksum) {
            return Err(damaged("a checksum is wrong"));
        }
        match sealed {
            [version, tag, contents @ ..] if *version == version_of(*tag) => {
                Ok((*tag, Self::new(contents)))
            }
            [version, ..] => Err(newer(u64::from(*version))),
            [] => Err(damaged("a record is empty")),
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.rest.is_empty()
    }

    #[inline]
    pub(crate) fn number<T: TryFrom<u64>>(&mut self) -> Result<T> {
        let mut number = 0u64;
        for (at, &byte) in self.rest.iter().enumerate().take(LONGEST_NUMBER) {
            number |= u64::from(byte & !CONTINUES) << (7 * at);
            if byte & CONTINUES == 0 {
                self.rest = &self.rest[at + 1..];
                return T::try_from(number).map_err(|_| damaged("a number is out of range"));
            }
        }
        Err(damaged("a number is cut short"))
    }

    /// A number that must be less than `limit`.
    #[inline]
    pub(crate) fn below(&mut self, limit: usize) -> Result<usize> {
        let number = self.number()?;
        if number >= limit {
            return Err(damaged("a number is out of range"));
        }
        Ok(number)
    }

    pub(crate) fn flag(&mut self) -> Result<bool> {
        Ok(self.below(2)? == 1)
    }

    #[inline]
    pub(crate) fn signed(&mut self) -> Result<i64> {
        let number: u64 = self.number()?;
        Ok((number >> 1) as i64 ^ -((number & 1) as i64))
    }

    pub(crate) fn fixed(&mut self) -> Result<u64> {
        let (word, rest) = self.rest.split_first_chunk().ok_or_else(cut_short)?;
        self.rest = rest;
        Ok(u64::from_le_bytes(*word))
    }

    pub(crate) fn bytes(&mut self) -> Result<&'a [u8]> {
        let length = self.number()?;
        let (bytes, rest) = self.rest.split_at_checked(length).ok_or_else(cut_short)?;
        self.rest = rest;
        Ok(bytes)
    }

    pub(crate) fn text(&mut self) -> Result<&'a str> {
        std::str::from_utf8(self.bytes()?).map_err(|_| damaged("a text is not UTF-8"))
    }

    pub(crate) fn string(&mut self) -> Result<String> {
        self.text().map(str::to_owned)
    }

    pub(crate) fn list<T>(
        &mut self,
        mut read: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        // Each item takes a byte at least.
        let count = self.below(self.rest.len())?;
        (0..count).map(|_| read(self)).collect()
    }

    pub(crate) fn option<T>(
        &mut self,
        read: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<Option<T>> {
        if self.flag()? {
            read(self).map(Some)
        } else {
            Ok(None)
        }
    }

    pub(crate) fn decimal(&mut self) -> Result<Decimal> {
        let scale_and_sign: u32 = self.number()?;
        let low: u64 = self.number()?;
        let high: u32 = self.number()?;
        let magnitude = i128::from(high) << 64 | i128::from(low);
        let is_negative = scale_and_sign % 2 == 1;
        let mantissa = if is_negative { -magnitude } else { magnitude };
        Decimal::try_from_i128_with_scale(mantissa, scale_and_sign / 2)
            .map_err(|_| damaged("a decimal is out of range"))
    }

    #[inline]
    pub(crate) fn value(&mut self, value_type: &ValueType) -> Result<Datum> {
        if !self.flag()? {
            return Ok(Datum::Null);
        }
        let out_of_range = || damaged("a time is out of range");
        Ok(match value_type {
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
                let ordinal = self.below(choices.variants.len())?;
                Datum::Enum(choices.clone(), ordinal as u32)
            }
            ValueType::List(item) => Datum::list(self.list(|reader| reader.value(item))?)?,
            _ => Datum::text(self.text()?),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_frame_is_read_as_it_was_written_unless_a_bit_has_flipped() {
        let mut writer = Writer::framed(b'X');
        writer.number(300u32);
        writer.signed(-2);
        writer.text("Emma");
        let mut frame = writer.seal();
        assert_eq!(frame[..6], [VERSION, b'X', 0xac, 0x02, 0x03, 4]);

        let (tag, mut reader) = Reader::unseal(&frame).unwrap();
        assert_eq!(tag, b'X');
        assert_eq!(reader.number::<u32>().unwrap(), 300);
        assert_eq!(reader.signed().unwrap(), -2);
        assert_eq!(reader.text().unwrap(), "Emma");
        assert!(reader.is_empty());

        frame[3] ^= 1;
        let error = Reader::unseal(&frame).err().unwrap();
        assert_eq!(
            error.to_string(),
            "the stored data is damaged: a checksum is wrong"
        );
    }
}
