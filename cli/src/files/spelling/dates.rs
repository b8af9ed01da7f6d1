//! Dates and times as people and spreadsheets spell them.
//!
//! This module only rewrites text as ISO 8601. Whether such a day or hour exists is for the
//! application to check.

use super::numbers::is_digits;
use crate::files::Order;

/// No date is spelled in this many bytes, so longer texts are not looked at.
const MAX_BYTES: usize = 64;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] = [
    "monday",
    "tuesday",
    "wednesday",
    "thursday",
    "friday",
    "saturday",
    "sunday",
];

/// A date, perhaps with a time of day, as far as its own text tells it.
pub struct WrittenDate {
    year: u32,
    day_and_month: DayAndMonth,
    /// The year has two digits, so its century is unknown.
    pub has_short_year: bool,
    /// The time as ISO 8601 writes it, from its `T` to its zone. It is empty if there is none.
    pub time: String,
}

#[derive(Clone, Copy)]
enum DayAndMonth {
    Known {
        day: u32,
        month: u32,
    },
    /// Two numbers as in `01/02/2024`, whose form does not say which is the day.
    Unordered {
        first: u32,
        second: u32,
    },
}

impl DayAndMonth {
    fn is_possible(self) -> bool {
        let (day, month) = match self {
            Self::Known { day, month } => (day, month),
            Self::Unordered { first, second } => (first.max(second), first.min(second)),
        };
        (1..=31).contains(&day) && (1..=12).contains(&month)
    }
}

impl WrittenDate {
    pub fn parse(cell: &str) -> Option<Self> {
        if cell.len() >= MAX_BYTES {
            return None;
        }
        let cell = cell.trim().to_lowercase();
        let (date, time) = split_off_time(&cell);
        let (year, day_and_month) = parse_date(date)?;
        if !matches!(year.len(), 2 | 4) || !day_and_month.is_possible() {
            return None;
        }
        let time = if time.is_empty() {
            String::new()
        } else {
            iso_time(time)?
        };
        Some(Self {
            year: year.parse().ok()?,
            day_and_month,
            has_short_year: year.len() == 2,
            time,
        })
    }

    /// The order that this date proves, because one of its two numbers is too large for a month.
    pub fn proven_order(&self) -> Option<Order> {
        match self.day_and_month {
            DayAndMonth::Unordered { first: 13.., .. } => Some(Order::Dmy),
            DayAndMonth::Unordered { second: 13.., .. } => Some(Order::Mdy),
            _ => None,
        }
    }

    /// Whether it has no time, or midnight in UTC, as spreadsheets append it to a plain date.
    pub fn is_midnight(&self) -> bool {
        self.time.bytes().all(|byte| b"T0:.Z+".contains(&byte))
    }

    /// The date as ISO 8601 writes it, or `None` if that depends on an order which is not known.
    pub fn iso_date(&self, order: Option<Order>) -> Option<String> {
        let (day, month) = match self.day_and_month {
            DayAndMonth::Known { day, month } => (day, month),
            DayAndMonth::Unordered { first, second } => match order {
                Some(Order::Dmy) => (first, second),
                Some(Order::Mdy) => (second, first),
                None if first == second => (first, second),
                None => return None,
            },
        };
        Some(format!("{:04}-{month:02}-{day:02}", self.year))
    }
}

/// The date and the time of a cell in lower case. The time starts with the digits before the first
/// colon.
fn split_off_time(cell: &str) -> (&str, &str) {
    let time_start = match cell.split_once(':') {
        Some((before, _)) => before
            .trim_end_matches(|symbol: char| symbol.is_ascii_digit())
            .len(),
        None => cell.len(),
    };
    let (date, time) = cell.split_at(time_start);
    // ISO 8601 puts a `T` between the two.
    (date.strip_suffix('t').unwrap_or(date), time)
}

/// The year as it is written, and the rest.
fn parse_date(date: &str) -> Option<(&str, DayAndMonth)> {
    let known = |day, month| DayAndMonth::Known { day, month };
    let [first, second, third] = three_parts(date)?;
    if first.len() == 4 && is_digits(first) {
        let month = find_name(second, &MONTHS).or(parse_number(second))?;
        return Some((first, known(parse_number(third)?, month)));
    }
    let day_and_month = if let Some(month) = find_name(first, &MONTHS) {
        known(parse_number(second)?, month)
    } else if let Some(month) = find_name(second, &MONTHS) {
        known(parse_number(first)?, month)
    } else if date.contains('.') {
        // Nobody who writes points puts the month first.
        known(parse_number(first)?, parse_number(second)?)
    } else {
        DayAndMonth::Unordered {
            first: parse_number(first)?,
            second: parse_number(second)?,
        }
    };
    Some((third, day_and_month))
}

/// The year, month and day in the order in which they are written. Punctuation, a weekday and the
/// small words of `Monday, 1st of May 2024 at` are left out.
fn three_parts(date: &str) -> Option<[&str; 3]> {
    let is_filler = |word| matches!(word, "" | "at" | "of") || find_name(word, &WEEKDAYS).is_some();
    let words: Vec<&str> = date
        .split(|symbol: char| symbol.is_whitespace() || "-/.,".contains(symbol))
        .filter(|&word| !is_filler(word))
        .collect();
    match words[..] {
        [first, second, third] => Some([first, second, third]),
        // This is the form `20241231`.
        [digits] if digits.len() == 8 && is_digits(digits) && !digits.starts_with('0') => {
            Some([&digits[..4], &digits[4..6], &digits[6..]])
        }
        _ => None,
    }
}

/// The position, counted from 1, of the name that a word spells or shortens to at least three
/// letters.
fn find_name(word: &str, names: &[&str]) -> Option<u32> {
    if word.len() < 3 {
        return None;
    }
    let index = names.iter().position(|name| name.starts_with(word))?;
    Some(index as u32 + 1)
}

/// A number such as `2` or `2nd`.
fn parse_number(word: &str) -> Option<u32> {
    let digits = ["st", "nd", "rd", "th"]
        .iter()
        .find_map(|ending| word.strip_suffix(ending))
        .unwrap_or(word);
    if digits.starts_with('+') {
        return None;
    }
    digits.parse().ok()
}

/// Rewrites a time such as `1:02 p.m.` as `T13:02:00Z`. A time without a zone is in UTC.
fn iso_time(time: &str) -> Option<String> {
    let clock_end = time
        .find(|symbol: char| !symbol.is_ascii_digit() && !":.,".contains(symbol))
        .unwrap_or(time.len());
    let (clock, suffix) = time.split_at(clock_end);
    let (hour, after_hour) = clock.split_once(':')?;
    let mut hour: u32 = hour.parse().ok()?;

    let suffix = suffix.replace(|symbol: char| symbol.is_whitespace() || symbol == '.', "");
    let mut zone = suffix.as_str();
    if hour <= 12 {
        if let Some(rest) = zone.strip_prefix("am") {
            hour %= 12;
            zone = rest;
        } else if let Some(rest) = zone.strip_prefix("pm") {
            hour = hour % 12 + 12;
            zone = rest;
        }
    }
    let zone = match zone.trim_start_matches("utc").trim_start_matches("gmt") {
        "" | "z" => "Z",
        offset if offset.starts_with(['+', '-']) => offset,
        _ => return None,
    };

    let missing_seconds = if after_hour.contains(':') { "" } else { ":00" };
    let after_hour = after_hour.replace(',', ".");
    Some(format!("T{hour:02}:{after_hour}{missing_seconds}{zone}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_points_and_a_leading_year_fix_the_order() {
        for cell in [
            "Thu, 1st of Feb 2024",
            "Feb 1, 2024",
            "1.2.2024",
            "20240201",
        ] {
            let date = WrittenDate::parse(cell).unwrap();
            assert_eq!(date.iso_date(None).unwrap(), "2024-02-01", "{cell}");
        }
    }

    #[test]
    fn slashes_leave_the_order_open() {
        let date = WrittenDate::parse("01/02/2024 1:02 p.m.").unwrap();
        assert_eq!(date.iso_date(None), None);
        assert_eq!(date.iso_date(Some(Order::Mdy)).unwrap(), "2024-01-02");
        assert_eq!(date.time, "T13:02:00Z");
    }
}
