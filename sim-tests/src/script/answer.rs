//! Writes what a command answered as a script shows it, so that it is the same in every run.

use pleach_node::{Error, Outcome};

use crate::cluster::show;

/// An id holds its epoch as this many hexadecimal digits, between two colons.
const EPOCH_DIGITS: usize = 6;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum RowOrder {
    AsReturned,
    Sorted,
}

pub(super) fn describe(result: &Result<Outcome, Error>, order: RowOrder) -> String {
    let outcome = match result {
        Ok(outcome) => outcome,
        Err(error) => return describe_error(error),
    };
    if !outcome.applied() {
        return "(does not apply)".into();
    }
    if outcome.columns().is_empty() {
        return String::new();
    }
    if outcome.rows().is_empty() {
        return "(no rows)".into();
    }
    let mut rows: Vec<String> = outcome.rows().chunks(1).map(show).collect();
    if order == RowOrder::Sorted {
        rows.sort();
    }
    rows.join("\n")
}

pub(super) fn describe_error(error: &Error) -> String {
    format!("error {}: {error}", error.code())
}

/// What all strategies must agree on: the rows in any order, or the code of the error.
pub(super) fn gist(result: &Result<Outcome, Error>) -> Result<String, &'static str> {
    match result {
        Ok(_) => Ok(mask_ids(&describe(result, RowOrder::Sorted))),
        Err(error) => Err(error.code()),
    }
}

/// Replaces the epoch, which is random, and the number of each id by `…`.
pub(super) fn mask_ids(text: &str) -> String {
    let mut masked = String::new();
    let mut rest = text;
    while let Some((before, after)) = rest.split_once(':') {
        masked += before;
        masked.push(':');
        rest = after;
        if let Some(number) = strip_epoch(after) {
            masked.push('…');
            rest = number.trim_start_matches(|it: char| it.is_ascii_digit());
        }
    }
    masked + rest
}

/// What follows the epoch and its colon, if the text starts with them.
fn strip_epoch(text: &str) -> Option<&str> {
    let (digits, rest) = text.split_at_checked(EPOCH_DIGITS)?;
    if !digits.chars().all(|it| it.is_ascii_hexdigit()) {
        return None;
    }
    rest.strip_prefix(':')
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ids_are_masked_and_other_colons_are_not() {
        assert_eq!(
            mask_ids("Shop:3fa9c1:17, {at: 03:04:05}, Publisher:00beef:2"),
            "Shop:…, {at: 03:04:05}, Publisher:…"
        );
    }
}
