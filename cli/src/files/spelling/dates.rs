//! Dates and times as people and spreadsheets spell them.

use crate::arguments::Order;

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
const DAYS: [&str; 7] = [
    "monday",
    "tuesday",
    "wednesday",
    "thursday",
    "friday",
    "saturday",
    "sunday",
];

pub struct Written {
    year: u32,
    /// The day and the month, unless the order is open.
    pair: [u32; 2],
    pub is_open: bool,
    pub has_short_year: bool,
    /// As ISO 8601 writes it, with its zone; or empty.
    pub time: String,
}

fn named(word: &str, names: &[&str]) -> Option<u32> {
    names
        .iter()
        .position(|name| word.len() >= 3 && name.starts_with(word))
        .map(|at| at as u32 + 1)
}

impl Written {
    pub fn parse(cell: &str) -> Option<Self> {
        let cell = Some(cell)
            .filter(|cell| cell.len() < 64)?
            .trim()
            .to_lowercase();
        let hour = cell.find(':').map(|colon| {
            cell[..colon]
                .trim_end_matches(|it: char| it.is_ascii_digit())
                .len()
        });
        let (date, time) = cell.split_at(hour.unwrap_or(cell.len()));
        let date = date.strip_suffix('t').unwrap_or(date);
        let words = date.split(|it: char| it.is_whitespace() || "-/.,".contains(it));
        let mut words: Vec<&str> = words
            .filter(|it| !["", "at", "of"].contains(it) && named(it, &DAYS).is_none())
            .collect();
        if let [packed] = words[..]
            && packed.len() == 8
            && packed.bytes().all(|byte| byte.is_ascii_digit())
            && !packed.starts_with('0')
        {
            words = vec![&packed[..4], &packed[4..6], &packed[6..]];
        }
        let number = |word: &str| {
            ["st", "nd", "rd", "th", ""].iter().find_map(|it| {
                word.strip_suffix(it)
                    .filter(|it| !it.starts_with('+'))?
                    .parse::<u32>()
                    .ok()
            })
        };
        let month = |word: &str| named(word, &MONTHS);
        let [a, b, c] = words[..] else { return None };
        let (year, pair, is_open) = match (month(a), month(b)) {
            _ if a.len() == 4 && a.bytes().all(|byte| byte.is_ascii_digit()) => {
                (a, [number(c)?, month(b).or(number(b))?], false)
            }
            (Some(month), _) => (c, [number(b)?, month], false),
            (_, Some(month)) => (c, [number(a)?, month], false),
            // Nobody who writes points puts the month first.
            _ => (c, [number(a)?, number(b)?], !date.contains('.')),
        };
        let time = if time.is_empty() {
            String::new()
        } else {
            plain_time(time)?
        };
        let is_sound = [2, 4].contains(&year.len())
            && pair.iter().all(|it| (1..=31).contains(it))
            && pair[usize::from(!is_open || pair[1] < pair[0])] <= 12;
        is_sound.then_some(Self {
            year: year.parse().ok()?,
            pair,
            is_open,
            has_short_year: year.len() == 2,
            time,
        })
    }

    /// The order that it must have.
    pub fn order(&self) -> Option<Order> {
        match self.pair {
            [13..=31, _] if self.is_open => Some(Order::Dmy),
            [_, 13..=31] if self.is_open => Some(Order::Mdy),
            _ => None,
        }
    }

    pub fn is_midnight(&self) -> bool {
        self.time.bytes().all(|byte| b"T0:.Z+".contains(&byte))
    }

    /// Nothing if that depends on an order which is not known.
    pub fn date(&self, order: Option<Order>) -> Option<String> {
        let [day, month] = match order {
            Some(Order::Mdy) if self.is_open => [self.pair[1], self.pair[0]],
            None if self.is_open && self.pair[0] != self.pair[1] => return None,
            _ => self.pair,
        };
        Some(format!("{:04}-{month:02}-{day:02}", self.year))
    }
}

fn plain_time(time: &str) -> Option<String> {
    let (clock, rest) = time.split_at(
        time.find(|it: char| !it.is_ascii_digit() && !":.,".contains(it))
            .unwrap_or(time.len()),
    );
    let rest = rest.replace(|it: char| it.is_whitespace() || it == '.', "");
    let (hour, minutes) = clock.split_once(':')?;
    let hour: u32 = hour.parse().ok()?;
    let (hour, zone) = match (rest.strip_prefix("am"), rest.strip_prefix("pm")) {
        (Some(zone), _) if hour <= 12 => (hour % 12, zone),
        (_, Some(zone)) if hour <= 12 => (hour % 12 + 12, zone),
        _ => (hour, &*rest),
    };
    let zone = match zone.trim_start_matches("utc").trim_start_matches("gmt") {
        "" | "z" => "Z",
        offset if offset.starts_with(['+', '-']) => offset,
        _ => return None,
    };
    Some(format!(
        "T{hour:02}:{}{}{zone}",
        minutes.replace(',', "."),
        if minutes.contains(':') { "" } else { ":00" }
    ))
}
