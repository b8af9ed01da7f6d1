//! Numbers with decimal commas and thousands separators.
//!
//! This module only rewrites text. No number passes through a float, so no digit is lost.

use crate::files::Mark;

/// What separates thousands whatever the decimal mark is: spaces of several widths, and the
/// apostrophes of Switzerland.
const NEUTRAL_SEPARATORS: [char; 6] = [' ', '\u{a0}', '\u{2009}', '\u{202f}', '\'', '’'];

/// What one cell shows about the decimal mark of its column.
#[derive(Clone, Copy, PartialEq)]
pub enum Clue {
    /// It has no point or comma, or is no number.
    None,
    /// It is a number only with this decimal mark.
    Decimal(Mark),
    /// It has this mark once, with three digits after it, so the mark may separate thousands.
    Ambiguous(Mark),
}

impl Clue {
    /// The decimal mark, if the cell leaves no doubt about it.
    pub fn proven_mark(self) -> Option<Mark> {
        match self {
            Self::Decimal(mark) => Some(mark),
            Self::None | Self::Ambiguous(_) => None,
        }
    }
}

pub fn clue(cell: &str) -> Clue {
    if !cell.contains(['.', ',']) {
        return Clue::None;
    }
    let fits_point = normalize(cell, Mark::Point).is_some();
    let fits_comma = normalize(cell, Mark::Comma).is_some();
    match (fits_point, fits_comma) {
        (true, true) if cell.contains('.') => Clue::Ambiguous(Mark::Point),
        (true, true) => Clue::Ambiguous(Mark::Comma),
        (true, false) => Clue::Decimal(Mark::Point),
        (false, true) => Clue::Decimal(Mark::Comma),
        (false, false) => Clue::None,
    }
}

/// The number as the language writes it, if the cell is a number with this decimal mark.
pub fn normalize(cell: &str, mark: Mark) -> Option<String> {
    let (decimal_mark, thousands_mark) = match mark {
        Mark::Point => ('.', ','),
        Mark::Comma => (',', '.'),
    };
    let (sign, unsigned) = split_sign(cell);
    let exponent_start = unsigned.find(['e', 'E']).unwrap_or(unsigned.len());
    let (mantissa, exponent) = unsigned.split_at(exponent_start);
    let (integer, fraction) = mantissa.split_once(decimal_mark).unwrap_or((mantissa, ""));

    let has_digits = !integer.is_empty() || !fraction.is_empty();
    let is_exponent_valid = exponent.is_empty() || exponent[1..].parse::<i32>().is_ok();
    if !has_digits || !is_digits(fraction) || !is_exponent_valid {
        return None;
    }

    let mut number = sign.to_owned();
    match integer.chars().find(|symbol| !symbol.is_ascii_digit()) {
        None if integer.is_empty() => number.push('0'),
        None => number.push_str(integer),
        Some(separator) => {
            let is_separator =
                separator == thousands_mark || NEUTRAL_SEPARATORS.contains(&separator);
            if !is_separator || !exponent.is_empty() || !is_grouped(integer, separator) {
                return None;
            }
            number.extend(integer.split(separator));
        }
    }
    if !fraction.is_empty() {
        number.push('.');
        number.push_str(fraction);
    }
    number.push_str(exponent);
    Some(number)
}

/// The sign as the language writes it, and the rest. The minus of typography counts too.
fn split_sign(cell: &str) -> (&'static str, &str) {
    match cell.strip_prefix(['-', '−']) {
        Some(rest) => ("-", rest),
        None => ("", cell.strip_prefix('+').unwrap_or(cell)),
    }
}

/// Whether the separator divides the digits into thousands. Groups in the middle may have two
/// digits, as in the Indian `12,34,567`.
fn is_grouped(integer: &str, separator: char) -> bool {
    let groups: Vec<&str> = integer.split(separator).collect();
    let [first, middle @ .., last] = groups.as_slice() else {
        return false;
    };
    groups.iter().all(|group| is_digits(group))
        && (1..=3).contains(&first.len())
        && !first.starts_with('0')
        && middle.iter().all(|group| (2..=3).contains(&group.len()))
        && last.len() == 3
}

/// Whether the text has nothing but ASCII digits, which holds for the empty text too.
pub fn is_digits(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn separators_go_and_the_decimal_mark_becomes_a_point() {
        assert_eq!(normalize("−1.234,50", Mark::Comma).unwrap(), "-1234.50");
        assert_eq!(normalize("12,34,567", Mark::Point).unwrap(), "1234567");
        assert_eq!(normalize("+.5e3", Mark::Point).unwrap(), "0.5e3");
        assert_eq!(normalize("1,23", Mark::Point), None);
    }

    #[test]
    fn three_digits_after_the_only_mark_are_ambiguous() {
        assert!(clue("1.234") == Clue::Ambiguous(Mark::Point));
        assert!(clue("0.234") == Clue::Decimal(Mark::Point));
        assert!(clue("1.234.567") == Clue::Decimal(Mark::Comma));
    }
}
