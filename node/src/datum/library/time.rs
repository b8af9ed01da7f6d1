//! The parts of a date or time, and a time from its parts. All times are in UTC.

use pleach_schema::{Date, DateTime};

use crate::datum::{Datum, Items};
use crate::diagnostic::excerpt;
use crate::error::{Code, Error, Result, refuse};

// In microseconds.
const MILLISECOND: i64 = 1000;
const SECOND: i64 = 1000 * MILLISECOND;
const MINUTE: i64 = 60 * SECOND;
const HOUR: i64 = 60 * MINUTE;
const DAY: i64 = 24 * HOUR;

/// The names under which a time is counted from 1970, each with its unit.
const EPOCH_PARTS: [(&str, i64); 3] = [
    ("epochDays", DAY),
    ("epochSeconds", SECOND),
    ("epochMillis", MILLISECOND),
];
const CALENDAR_PARTS: [&str; 6] = ["year", "month", "day", "hour", "minute", "second"];

pub(super) fn part(time: DateTime, name: &str) -> Result<Datum> {
    let (year, month, day) = time.date().parts();
    let since_midnight = time.micros().rem_euclid(DAY);
    Ok(Datum::Int(match name {
        "year" => year,
        "quarter" => (month + 2) / 3,
        "month" => month,
        "day" => day,
        // Monday is 1, and day 0 was a Thursday.
        "dayOfWeek" => (time.date().days() + 3).rem_euclid(7) + 1,
        "hour" => since_midnight / HOUR,
        "minute" => since_midnight % HOUR / MINUTE,
        "second" => since_midnight % MINUTE / SECOND,
        "millisecond" => since_midnight % SECOND / MILLISECOND,
        "microsecond" => since_midnight % SECOND,
        "epochDays" => time.date().days(),
        "epochSeconds" => time.micros().div_euclid(SECOND),
        "epochMillis" => time.micros().div_euclid(MILLISECOND),
        _ => refuse!(Value, "a date or time has no part `{}`", excerpt(name)),
    }))
}

/// The time that a map gives, such as `{year: 2024, month: 5}` or `{epochSeconds: 0}`.
pub(super) fn from_parts(parts: &Items) -> Result<DateTime> {
    let message = "expected a valid year, month, day, hour, minute and second, \
                   or one of epochDays, epochSeconds, epochMillis";
    let time = from_epoch(parts).or_else(|| from_calendar(parts));
    time.ok_or_else(|| Error::new(Code::Value, message))
}

fn from_epoch(parts: &Items) -> Option<DateTime> {
    let [Datum::Text(given), Datum::Int(count)] = &parts[..] else {
        return None;
    };
    let (_, unit) = EPOCH_PARTS
        .into_iter()
        .find(|&(name, _)| name == &**given)?;
    DateTime::from_micros(count.checked_mul(unit)?)
}

fn from_calendar(parts: &Items) -> Option<DateTime> {
    if !parts
        .entries()
        .all(|(name, _)| CALENDAR_PARTS.contains(&name))
    {
        return None;
    }
    let part = |name: &str, default: Option<i64>| match parts.field(name) {
        Some(Datum::Int(number)) => Some(*number),
        Some(_) => None,
        None => default,
    };
    let year = part("year", None)?;
    let month = part("month", Some(1))?;
    let day = part("day", Some(1))?;
    let mut micros = DateTime::from(Date::from_parts(year, month, day)?).micros();

    for (name, limit, unit) in [
        ("hour", 24, HOUR),
        ("minute", 60, MINUTE),
        ("second", 60, SECOND),
    ] {
        let count = part(name, Some(0))?;
        if !(0..limit).contains(&count) {
            return None;
        }
        micros += count * unit;
    }
    DateTime::from_micros(micros)
}
