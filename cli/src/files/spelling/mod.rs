//! How a column spells its values. What one cell leaves open, the other cells of its column or file
//! may settle.

pub mod dates;
pub mod numbers;

use std::borrow::Cow;

use super::Sheet;
use crate::arguments::{Dialect, Mark, Order};
use crate::failure::Failure;
use dates::Written;
use numbers::Clue;

#[derive(Clone, Copy)]
pub enum Spelling {
    Text,
    Truth,
    Number {
        is_whole: bool,
        mark: Option<Mark>,
        is_given: bool,
        has_semicolons: bool,
    },
    Moment {
        has_time: bool,
        order: Option<Order>,
        is_given: bool,
    },
}

/// The one answer that all give, or else whether any was given.
fn agreed<T: PartialEq + Copy>(answers: impl IntoIterator<Item = T>) -> Result<T, bool> {
    let mut answers = answers.into_iter();
    let first = answers.next().ok_or(false)?;
    if answers.all(|it| it == first) {
        Ok(first)
    } else {
        Err(true)
    }
}

/// The spelling of each column, given its type.
pub fn settle(sheet: &Sheet, types: &[&str], dialect: &Dialect) -> Vec<Spelling> {
    let cells = |at: usize, wanted: &'static [&str]| {
        sheet
            .column(at)
            .take_while(move |_| wanted.contains(&types[at]))
            .filter(move |cell| !sheet.is_exact(cell.0, at))
            .map(|cell| cell.1)
    };
    let decimal = |cell: &str| {
        if let Clue::Decimal(mark) = numbers::clue(cell) {
            Some(mark)
        } else {
            None
        }
    };
    let marks: Vec<_> = (0..types.len())
        .map(|at| agreed(cells(at, &["Int", "Float", "Decimal"]).filter_map(decimal)))
        .collect();
    let order = |cell: &str| Written::parse(cell)?.order();
    let orders: Vec<_> = (0..types.len())
        .map(|at| agreed(cells(at, &["Date", "DateTime"]).filter_map(order)))
        .collect();
    fn choose<T: PartialEq + Copy>(all: &[Result<T, bool>], at: usize) -> Option<T> {
        if all[at] == Err(false) {
            agreed(all.iter().flatten().copied())
        } else {
            all[at]
        }
        .ok()
    }
    let spelling = |(at, &value_type): (usize, &&str)| match value_type {
        "Bool" => Spelling::Truth,
        "Int" | "Float" | "Decimal" => Spelling::Number {
            is_whole: value_type == "Int",
            mark: dialect.decimal.or(choose(&marks, at)),
            is_given: dialect.decimal.is_some(),
            has_semicolons: sheet.separator == Some(b';'),
        },
        "Date" | "DateTime" => Spelling::Moment {
            has_time: value_type == "DateTime",
            order: dialect.dates.or(choose(&orders, at)),
            is_given: dialect.dates.is_some(),
        },
        _ => Spelling::Text,
    };
    types.iter().enumerate().map(spelling).collect()
}

/// The cells of `--rows` reach a statement as text, and nothing says which columns hold numbers or
/// dates. So a flag that would make a cell mean something else than the statement reads in it is
/// refused.
pub fn check_spelled_plainly(sheet: &Sheet, dialect: &Dialect) -> crate::failure::Result<()> {
    for at in 0..sheet.header.len() {
        for (row, cell) in sheet
            .column(at)
            .filter(|&(row, _)| !sheet.is_exact(row, at))
        {
            let text = cell.trim();
            let number = dialect.decimal.and_then(|mark| numbers::plain(text, mark));
            let is_other_number =
                number.is_some_and(|number| number.parse::<f64>().ok() != text.parse().ok());
            let date = dialect
                .dates
                .and_then(|order| Written::parse(text)?.date(Some(order)));
            let (flag, advice) = match date {
                _ if is_other_number => ("--decimal", "take its marks apart with `replace`"),
                Some(date) if !text.starts_with(&date) => ("--dates", "take it apart with `split`"),
                _ => continue,
            };
            return Err(Failure::usage(format!(
                "{}:{}: {flag} cannot be used with --rows, which hands '{text}' to the statement as the text that it is: {advice}, or use `pleach import`",
                sheet.file, sheet.lines[row]
            )));
        }
    }
    Ok(())
}

impl Spelling {
    /// The cell as the language writes it. What is no such value stays as it is, for the
    /// application to refuse.
    pub fn plain(self, cell: &str) -> Result<Cow<'_, str>, String> {
        let text = cell.trim();
        match self {
            Spelling::Text => Ok(cell.into()),
            Spelling::Truth => Ok(truth(text).unwrap_or(cell).into()),
            Spelling::Number { .. } if text.bytes().all(|byte| byte.is_ascii_digit()) => {
                Ok(cell.into())
            }
            Spelling::Number {
                is_whole,
                mark,
                is_given,
                has_semicolons,
            } => {
                let usual = if has_semicolons {
                    Mark::Comma
                } else {
                    Mark::Point
                };
                let mark = match (numbers::clue(text), mark) {
                    (Clue::Decimal(own), _) if !is_given => own,
                    (_, Some(mark)) => mark,
                    (Clue::Ambiguous(own), _)
                        if is_whole
                            && own != usual
                            && !(has_semicolons && text.ends_with("000")) =>
                    {
                        usual
                    }
                    (Clue::Ambiguous(Mark::Point), _) if !is_whole && !has_semicolons => {
                        Mark::Point
                    }
                    (Clue::Ambiguous(_), _) => {
                        return Err(format!(
                            "'{text}' may be a fraction, or have a thousands separator: give --decimal point or --decimal comma"
                        ));
                    }
                    _ => Mark::Point,
                };
                Ok(numbers::plain(text, mark).map_or(cell.into(), Cow::Owned))
            }
            Spelling::Moment {
                has_time,
                order,
                is_given,
            } => {
                let Some(written) = Written::parse(text) else {
                    return Ok(cell.into());
                };
                let order = if is_given {
                    order
                } else {
                    written.order().or(order)
                };
                match written.date(order) {
                    _ if written.has_short_year => Err(format!(
                        "the year of '{text}' has only two digits: save the file with four"
                    )),
                    None => Err(format!(
                        "'{text}' may start with the day or with the month: give --dates dmy or --dates mdy"
                    )),
                    Some(date) if has_time => Ok((date + &written.time).into()),
                    Some(date) if written.is_midnight() => Ok(date.into()),
                    Some(_) => Err(format!(
                        "'{text}' has a time of day, which a Date would lose"
                    )),
                }
            }
        }
    }
}

pub fn truth(text: &str) -> Option<&'static str> {
    match &*text.to_lowercase() {
        "true" | "t" | "yes" | "y" | "wahr" | "vrai" => Some("true"),
        "false" | "f" | "no" | "n" | "falsch" | "faux" => Some("false"),
        _ => None,
    }
}
