//! Numbers with decimal commas and thousands separators.

use crate::arguments::Mark;

#[derive(Clone, Copy, PartialEq)]
pub enum Clue {
    /// It has no point or comma, or is no number.
    None,
    Decimal(Mark),
    /// Its one mark has three digits after it, so it may separate thousands.
    Ambiguous(Mark),
}

impl Mark {
    pub fn other(self) -> Self {
        if self == Mark::Point {
            Mark::Comma
        } else {
            Mark::Point
        }
    }

    fn symbol(self) -> char {
        if self == Mark::Point { '.' } else { ',' }
    }
}

pub fn clue(cell: &str) -> Clue {
    if !cell.contains(['.', ',']) {
        return Clue::None;
    }
    match [Mark::Point, Mark::Comma].map(|mark| plain(cell, mark).is_some()) {
        [true, true] => Clue::Ambiguous(if cell.contains('.') {
            Mark::Point
        } else {
            Mark::Comma
        }),
        [true, false] => Clue::Decimal(Mark::Point),
        [false, true] => Clue::Decimal(Mark::Comma),
        [false, false] => Clue::None,
    }
}

/// The number as the language writes it, if it is one with this decimal mark.
pub fn plain(cell: &str, mark: Mark) -> Option<String> {
    let is_digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    let (sign, rest) = cell
        .strip_prefix(['-', '−'])
        .map_or(("", cell.strip_prefix('+').unwrap_or(cell)), |rest| {
            ("-", rest)
        });
    let (rest, exponent) = rest.split_at(rest.find(['e', 'E']).unwrap_or(rest.len()));
    let (whole, fraction) = rest.split_once(mark.symbol()).unwrap_or((rest, ""));
    let separator = whole.chars().find(|it| !it.is_ascii_digit());
    let groups: Vec<&str> = whole.split(separator.unwrap_or(' ')).collect();
    let is_grouped = match (separator, &groups[..]) {
        (None, _) => true,
        (Some(separator), [first, middle @ .., last]) => {
            (separator == mark.other().symbol() || " '’\u{a0}\u{2009}\u{202f}".contains(separator))
                && (1..=3).contains(&first.len())
                && !first.starts_with('0')
                && middle.iter().all(|group| (2..=3).contains(&group.len()))
                && last.len() == 3
                && exponent.is_empty()
        }
        _ => false,
    };
    let is_number = is_grouped
        && groups.iter().all(|group| is_digits(group))
        && is_digits(fraction)
        && whole.len() + fraction.len() > 0
        && (exponent.is_empty() || exponent[1..].parse::<i32>().is_ok());
    let (zero, point) = (
        if whole.is_empty() { "0" } else { "" },
        if fraction.is_empty() { "" } else { "." },
    );
    is_number.then(|| format!("{sign}{zero}{}{point}{fraction}{exponent}", groups.concat()))
}
