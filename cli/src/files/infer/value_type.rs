//! The narrowest type that holds all the cells of a column without losing anything of them.

use std::net::Ipv4Addr;

use crate::files::Mark;
use crate::files::column_type::Scalar;
use crate::files::spelling::dates::WrittenDate;
use crate::files::spelling::normalize_bool;
use crate::files::spelling::numbers::{self, Clue};

/// The types that are tried, the narrowest first.
const CANDIDATES: [Scalar; 6] = [
    Scalar::Bool,
    Scalar::Int,
    Scalar::Decimal,
    Scalar::Float,
    Scalar::Date,
    Scalar::DateTime,
];

/// A number that is longer, or has more places, is taken for a measurement and not for an amount.
const MAX_DECIMAL_LENGTH: usize = 19;
const MAX_DECIMAL_PLACES: usize = 4;

/// A Float holds every integer of this many digits exactly.
const MAX_FLOAT_DIGITS: usize = 15;

pub fn of(cells: &[&str]) -> Scalar {
    let values = || {
        cells
            .iter()
            .map(|cell| cell.trim())
            .filter(|cell| !cell.is_empty())
    };
    // An address such as `10.100.200.250` would pass for a number with thousands separators. A
    // column without any value ends here too.
    if values().all(|value| value.parse::<Ipv4Addr>().is_ok()) {
        return Scalar::String;
    }
    CANDIDATES
        .into_iter()
        .find(|&candidate| values().all(|value| fits(candidate, value)))
        .unwrap_or(Scalar::String)
}

fn fits(scalar: Scalar, cell: &str) -> bool {
    match scalar {
        // A lone `t` or `n` is more likely a code.
        Scalar::Bool => normalize_bool(cell).is_some() && cell.len() > 1,
        Scalar::Int => {
            let is_ambiguous = matches!(numbers::clue(cell), Clue::Ambiguous(_));
            !is_ambiguous && number(cell).is_some_and(|number| is_int(&number))
        }
        Scalar::Decimal => number(cell).is_some_and(|number| is_decimal(&number)),
        Scalar::Float => number(cell).is_some_and(|number| is_float(&number)),
        Scalar::Date => date(cell).is_some_and(|date| date.time.is_empty()),
        Scalar::DateTime => date(cell).is_some(),
        Scalar::String => true,
    }
}

/// The cell as the language writes it, if it is a number.
fn number(cell: &str) -> Option<String> {
    // Leading zeros and a `+` are those of a code, and a number would lose them.
    if matches!(cell.as_bytes(), [b'0', b'0'..=b'9', ..] | [b'+', ..]) {
        return None;
    }
    let mark = match numbers::clue(cell) {
        Clue::Decimal(mark) | Clue::Ambiguous(mark) => mark,
        Clue::None => Mark::Point,
    };
    numbers::normalize(cell, mark)
}

fn is_int(number: &str) -> bool {
    let (integer, fraction) = number.split_once('.').unwrap_or((number, ""));
    fraction.bytes().all(|digit| digit == b'0') && integer.parse::<i64>().is_ok()
}

fn is_decimal(number: &str) -> bool {
    let (_, fraction) = number.split_once('.').unwrap_or((number, ""));
    number.len() <= MAX_DECIMAL_LENGTH
        && fraction.len() <= MAX_DECIMAL_PLACES
        && !number.contains(['e', 'E'])
}

fn is_float(number: &str) -> bool {
    number.contains(['.', 'e', 'E']) || number.len() <= MAX_FLOAT_DIGITS
}

fn date(cell: &str) -> Option<WrittenDate> {
    WrittenDate::parse(cell).filter(|date| !date.has_short_year)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_narrowest_type_that_loses_nothing_is_chosen() {
        assert_eq!(of(&["1", "2008.0", " "]), Scalar::Int);
        assert_eq!(of(&["1", "2,50"]), Scalar::Decimal);
        assert_eq!(of(&["1", "0.123456"]), Scalar::Float);
        assert_eq!(of(&["1", "007"]), Scalar::String);
        assert_eq!(of(&["2024-01-01", "2024-01-01 10:00"]), Scalar::DateTime);
    }
}
