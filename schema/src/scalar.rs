//! Decimals, dates and instants, with their one spelling as text.
//!
//! Each wraps a library's type and hides it, so that the library is no part of pleach's own
//! interface. Parsing never rounds or drops anything without a word, except digits of a time below
//! the microsecond.

use std::fmt;
use std::str::FromStr;

use jiff::civil;
use jiff::fmt::temporal::Pieces;

/// Text that does not spell a value of the wanted type.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("expected {expected}")]
pub struct ParseError {
    pub(crate) expected: &'static str,
}

/// An exact number of up to 28 digits that keeps its scale: `1.50` stays `1.50`, and equals `1.5`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Decimal(rust_decimal::Decimal);

impl Decimal {
    /// `mantissa / 10^scale`, if that fits.
    pub fn new(mantissa: i128, scale: u32) -> Option<Self> {
        rust_decimal::Decimal::try_from_i128_with_scale(mantissa, scale)
            .ok()
            .map(Self)
    }

    /// The digits, without the decimal point.
    pub fn mantissa(self) -> i128 {
        self.0.mantissa()
    }

    /// The number of digits after the decimal point.
    pub fn scale(self) -> u32 {
        self.0.scale()
    }
}

impl FromStr for Decimal {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let error = ParseError {
            expected: "a decimal number of at most 28 digits, such as 12.50",
        };
        // The library would take `1_000`, and a longer text can only be padded or too exact.
        if text.contains('_') || text.len() > 64 {
            return Err(error);
        }
        parse_exactly(text).ok_or(error)
    }
}

/// The exponent is applied here, since the library would round what it shifts out.
fn parse_exactly(text: &str) -> Option<Decimal> {
    let (digits, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let number = rust_decimal::Decimal::from_str_exact(digits).ok()?;
    let exponent: i16 = exponent.parse().ok()?;

    let mut mantissa = number.mantissa();
    let mut scale = i64::from(number.scale()) - i64::from(exponent);
    while scale < 0 {
        mantissa = mantissa.checked_mul(10)?;
        scale += 1;
    }
    // Zeros at the end are the only digits that may go.
    while scale > i64::from(rust_decimal::Decimal::MAX_SCALE) && mantissa % 10 == 0 {
        mantissa /= 10;
        scale -= 1;
    }
    Decimal::new(mantissa, u32::try_from(scale).ok()?)
}

impl fmt::Display for Decimal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

const SECONDS_PER_DAY: i64 = 86_400;
const MICROS_PER_DAY: i64 = SECONDS_PER_DAY * 1_000_000;
const EPOCH: civil::Date = civil::date(1970, 1, 1);
const MIDNIGHT: civil::DateTime = civil::datetime(1970, 1, 1, 0, 0, 0, 0);

/// A day of the Gregorian calendar, in the years -9999 to 9999.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Date(i32);

impl Date {
    /// The day that lies `days` after 1970-01-01.
    pub fn from_days(days: i64) -> Option<Self> {
        let first = Self::from_civil(civil::Date::MIN).days();
        let last = Self::from_civil(civil::Date::MAX).days();
        (first..=last).contains(&days).then_some(Self(days as i32))
    }

    /// The given day, if the calendar has it.
    pub fn from_parts(year: i64, month: i64, day: i64) -> Option<Self> {
        let date = civil::Date::new(
            year.try_into().ok()?,
            month.try_into().ok()?,
            day.try_into().ok()?,
        );
        date.ok().map(Self::from_civil)
    }

    /// Days since 1970-01-01.
    pub fn days(self) -> i64 {
        i64::from(self.0)
    }

    /// Year, month and day.
    pub fn parts(self) -> (i64, i64, i64) {
        let date = self.civil();
        (date.year().into(), date.month().into(), date.day().into())
    }

    fn from_civil(date: civil::Date) -> Self {
        Self((date.duration_since(EPOCH).as_secs() / SECONDS_PER_DAY) as i32)
    }

    fn civil(self) -> civil::Date {
        EPOCH.saturating_add(jiff::SignedDuration::from_secs(
            self.days() * SECONDS_PER_DAY,
        ))
    }
}

impl FromStr for Date {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let error = ParseError {
            expected: "a date such as 2024-03-31",
        };
        // jiff would drop a time of day without a word.
        if text.contains(['T', 't', ' ']) {
            return Err(error);
        }
        text.parse().map(Self::from_civil).map_err(|_| error)
    }
}

impl fmt::Display for Date {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.civil().fmt(f)
    }
}

/// An instant, to the microsecond. It is written in UTC, and text without a zone is read as UTC.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DateTime(i64);

impl DateTime {
    /// The instant that lies `micros` microseconds after 1970-01-01T00:00:00Z.
    pub fn from_micros(micros: i64) -> Option<Self> {
        Date::from_days(micros.div_euclid(MICROS_PER_DAY)).map(|_| Self(micros))
    }

    /// Microseconds since 1970-01-01T00:00:00Z.
    pub fn micros(self) -> i64 {
        self.0
    }

    /// The day in UTC.
    pub fn date(self) -> Date {
        Date(self.0.div_euclid(MICROS_PER_DAY) as i32)
    }
}

impl From<Date> for DateTime {
    fn from(date: Date) -> Self {
        Self(date.days() * MICROS_PER_DAY)
    }
}

impl FromStr for DateTime {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let error = ParseError {
            expected: "a time such as 2024-03-31T12:30:00Z",
        };
        // A `jiff::Timestamp` lacks the first and the last day of the range, so the offset is
        // applied here.
        let without_z = || Pieces::parse(text.strip_suffix('Z').unwrap_or(text));
        let pieces = Pieces::parse(text)
            .or_else(|_| without_z())
            .map_err(|_| error.clone())?;
        let offset = pieces.to_numeric_offset();
        // A zone name without an offset needs a zone database, and must not be taken for UTC.
        if offset.is_none() && text.contains('[') {
            return Err(error);
        }
        let local = pieces.date().to_datetime(pieces.time().unwrap_or_default());
        let offset_micros = i128::from(offset.map_or(0, |offset| offset.seconds())) * 1_000_000;
        let micros = local.duration_since(MIDNIGHT).as_nanos().div_euclid(1000) - offset_micros;
        i64::try_from(micros)
            .ok()
            .and_then(Self::from_micros)
            .ok_or(error)
    }
}

impl fmt::Display for DateTime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let in_utc = MIDNIGHT.saturating_add(jiff::SignedDuration::from_micros(self.0));
        write!(f, "{in_utc}Z")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_decimal_keeps_its_scale_and_compares_by_value() {
        let price: Decimal = "1.50".parse().unwrap();
        assert_eq!(price.to_string(), "1.50");
        assert_eq!(price, "1.5".parse().unwrap());
        assert!(
            "0.12345678901234567890123456789012"
                .parse::<Decimal>()
                .is_err()
        );
    }

    #[test]
    fn an_exponent_loses_no_digit() {
        let show = |text: &str| text.parse::<Decimal>().ok().map(|it| it.to_string());
        for (text, shown) in [
            ("1.5e3", "1500"),
            ("1.50E+1", "15.0"),
            ("-25e-3", "-0.025"),
            ("0e-99", "0.0000000000000000000000000000"),
        ] {
            assert_eq!(show(text).as_deref(), Some(shown));
        }
        for text in [
            "0.12345678901234567890123456789012e1",
            "1e-29",
            "1e29",
            "1e",
            "e1",
            "1e99999",
        ] {
            assert_eq!(show(text), None, "{text}");
        }
    }

    #[test]
    fn an_offset_counts_to_the_ends_of_the_range() {
        let show = |text: &str| text.parse::<DateTime>().ok().map(|it| it.to_string());
        for (text, shown) in [
            ("9999-12-31T12:00:00+05:00", Some("9999-12-31T07:00:00Z")),
            (
                "-009999-01-01T12:00:00-05:00",
                Some("-009999-01-01T17:00:00Z"),
            ),
            ("9999-12-31T23:00:00-05:00", None),
            (
                "1969-12-31T23:59:59.9999999Z",
                Some("1969-12-31T23:59:59.999999Z"),
            ),
            (
                "2024-03-31T12:30+02:00[Europe/Paris]",
                Some("2024-03-31T10:30:00Z"),
            ),
            ("2024-03-31Z", Some("2024-03-31T00:00:00Z")),
        ] {
            assert_eq!(show(text).as_deref(), shown, "{text}");
        }
    }

    #[test]
    fn dates_round_trip_at_the_limits() {
        for text in [
            "1970-01-01",
            "1969-12-31",
            "2024-02-29",
            "9999-12-31",
            "-009999-01-01",
        ] {
            assert_eq!(text.parse::<Date>().unwrap().to_string(), text);
        }
        assert!("2023-02-29".parse::<Date>().is_err());
        assert!("2023-02-01T10:00".parse::<Date>().is_err());
        assert_eq!(Date::from_days(i64::MAX), None);
    }

    #[test]
    fn a_time_without_a_zone_is_utc() {
        let show = |text: &str| text.parse::<DateTime>().unwrap().to_string();
        assert_eq!(show("2024-03-31 12:30:00"), "2024-03-31T12:30:00Z");
        assert_eq!(
            show("2024-03-31T12:30:00.25+02:00"),
            "2024-03-31T10:30:00.25Z"
        );
        assert_eq!(show("9999-12-31T23:59:59Z"), "9999-12-31T23:59:59Z");
        assert!(
            "2024-03-31T12:30[Europe/Paris]"
                .parse::<DateTime>()
                .is_err()
        );
    }
}
