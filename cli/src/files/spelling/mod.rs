//! Rewrites the numbers, dates and Booleans of a file as the language writes them.
//!
//! Two things may be open in a cell: whether the point of `1.234` starts a fraction, and whether
//! `01/02/2024` starts with the day. The first of these that has an answer settles it: a flag, the
//! cell itself, the other cells of its column, and the other columns of its sheet. If none has, the
//! cell is refused with the name of the flag. [`NumberSpelling::mark_of_ambiguous`] has the two
//! exceptions.

pub mod dates;
pub mod numbers;

use std::borrow::Cow;

use super::{Dialect, Mark, Order, Sheet};
use crate::failure::{Failure, Result};
use dates::WrittenDate;
use numbers::Clue;

/// How one column spells its values.
#[derive(Clone, Copy)]
pub enum Spelling {
    /// The cells are handed on as they are.
    Text,
    Bool,
    Number(NumberSpelling),
    Date(DateSpelling),
}

#[derive(Clone, Copy)]
pub struct NumberSpelling {
    is_int: bool,
    mark: Convention<Mark>,
    /// Semicolons stand between the cells, as is usual where numbers have a decimal comma.
    has_semicolons: bool,
}

#[derive(Clone, Copy)]
pub struct DateSpelling {
    /// The column is a `DateTime`, and not a `Date`.
    has_time: bool,
    order: Convention<Order>,
}

/// The decimal mark or the order of dates in a column, and how it is known.
#[derive(Clone, Copy)]
enum Convention<T> {
    /// A flag gives it, and it holds for every cell.
    Given(T),
    /// Other cells show it, and it holds for each cell that does not show its own.
    Inferred(T),
    Unknown,
}

impl<T: Copy + PartialEq> Convention<T> {
    /// The convention of one column, from a flag and from the evidence of all columns.
    fn settle(flag: Option<T>, evidence: &[Evidence<T>], column: usize) -> Self {
        if let Some(given) = flag {
            return Self::Given(given);
        }
        let deciding = match evidence[column] {
            Evidence::None => Evidence::of(evidence.iter().filter_map(Evidence::agreed)),
            own => own,
        };
        match deciding.agreed() {
            Some(inferred) => Self::Inferred(inferred),
            None => Self::Unknown,
        }
    }

    /// What holds for a cell, which may prove a convention of its own.
    fn for_cell(self, proven: Option<T>) -> Option<T> {
        match self {
            Self::Given(given) => Some(given),
            Self::Inferred(inferred) => Some(proven.unwrap_or(inferred)),
            Self::Unknown => proven,
        }
    }
}

/// What some cells or columns show about a convention.
#[derive(Clone, Copy)]
enum Evidence<T> {
    None,
    Agreed(T),
    Conflicting,
}

impl<T: Copy + PartialEq> Evidence<T> {
    fn of(mut answers: impl Iterator<Item = T>) -> Self {
        let Some(first) = answers.next() else {
            return Self::None;
        };
        if answers.all(|answer| answer == first) {
            Self::Agreed(first)
        } else {
            Self::Conflicting
        }
    }

    fn agreed(&self) -> Option<T> {
        match *self {
            Self::Agreed(answer) => Some(answer),
            Self::None | Self::Conflicting => None,
        }
    }
}

/// The spelling of each column of a sheet. `types` has the name of each column's type, such as
/// `Int`; a column of any type that is not rewritten is [`Spelling::Text`].
pub fn settle(sheet: &Sheet, types: &[&str], dialect: &Dialect) -> Vec<Spelling> {
    let mut marks = vec![Evidence::None; types.len()];
    let mut orders = vec![Evidence::None; types.len()];
    for (column, &value_type) in types.iter().enumerate() {
        let cells = spelled_cells(sheet, column).map(|(_, cell)| cell);
        match value_type {
            "Int" | "Float" | "Decimal" => {
                marks[column] = Evidence::of(cells.filter_map(proven_mark));
            }
            "Date" | "DateTime" => orders[column] = Evidence::of(cells.filter_map(proven_order)),
            _ => {}
        }
    }

    let mut spellings = Vec::new();
    for (column, &value_type) in types.iter().enumerate() {
        spellings.push(match value_type {
            "Bool" => Spelling::Bool,
            "Int" | "Float" | "Decimal" => Spelling::Number(NumberSpelling {
                is_int: value_type == "Int",
                mark: Convention::settle(dialect.decimal, &marks, column),
                has_semicolons: sheet.separator == Some(b';'),
            }),
            "Date" | "DateTime" => Spelling::Date(DateSpelling {
                has_time: value_type == "DateTime",
                order: Convention::settle(dialect.dates, &orders, column),
            }),
            _ => Spelling::Text,
        });
    }
    spellings
}

/// Like [`Sheet::column`], without the numbers whose spelling the format of the file fixes.
fn spelled_cells(sheet: &Sheet, column: usize) -> impl Iterator<Item = (usize, &str)> {
    sheet
        .column(column)
        .filter(move |&(row, _)| !sheet.is_plain_number(row, column))
}

fn proven_mark(cell: &str) -> Option<Mark> {
    numbers::clue(cell).proven_mark()
}

fn proven_order(cell: &str) -> Option<Order> {
    WrittenDate::parse(cell)?.proven_order()
}

impl Spelling {
    /// The cell as the language writes it, or the reason why it cannot be read safely. A cell that
    /// is no value of the type at all stays as it is, for the application to refuse.
    pub fn normalize(self, cell: &str) -> Result<Cow<'_, str>, String> {
        let rewritten = match self {
            Self::Text => None,
            Self::Bool => normalize_bool(cell.trim()).map(Cow::Borrowed),
            Self::Number(spelling) => spelling.normalize(cell.trim())?.map(Cow::Owned),
            Self::Date(spelling) => spelling.normalize(cell.trim())?.map(Cow::Owned),
        };
        Ok(rewritten.unwrap_or(Cow::Borrowed(cell)))
    }
}

/// `true` or `false`, if the text is a word for one. Spreadsheets save them in their own language.
pub fn normalize_bool(text: &str) -> Option<&'static str> {
    match text.to_lowercase().as_str() {
        "true" | "t" | "yes" | "y" | "wahr" | "vrai" => Some("true"),
        "false" | "f" | "no" | "n" | "falsch" | "faux" => Some("false"),
        _ => None,
    }
}

impl NumberSpelling {
    /// Returns `None` if the text is to stay as it is.
    fn normalize(self, text: &str) -> Result<Option<String>, String> {
        // Most cells of a large import are keys, and take this way without an allocation.
        if numbers::is_digits(text) {
            return Ok(None);
        }
        let clue = numbers::clue(text);
        let mark = match (self.mark.for_cell(clue.proven_mark()), clue) {
            (Some(mark), _) => mark,
            (None, Clue::Ambiguous(written)) => self.mark_of_ambiguous(text, written)?,
            (None, _) => Mark::Point,
        };
        Ok(numbers::normalize(text, mark))
    }

    /// The decimal mark for a number such as `1.234` or `1,234`, which has the mark `written`, when
    /// no flag and no other cell tells it. Two cases are clear enough to need no flag.
    fn mark_of_ambiguous(self, text: &str, written: Mark) -> Result<Mark, String> {
        let usual = if self.has_semicolons {
            Mark::Comma
        } else {
            Mark::Point
        };
        if self.is_int {
            // In an integer, the mark that such a file does not use for fractions separates
            // thousands. But among semicolons, `2.000` may be a 2 that a program has printed with
            // three places.
            let may_be_zero_fraction = self.has_semicolons && text.ends_with("000");
            if written != usual && !may_be_zero_fraction {
                return Ok(usual);
            }
        } else if written == Mark::Point && !self.has_semicolons {
            // This is how the language itself writes a fraction.
            return Ok(Mark::Point);
        }
        Err(format!(
            "'{text}' may be a fraction, or have a thousands separator: give --decimal point or \
             --decimal comma"
        ))
    }
}

impl DateSpelling {
    /// Returns `None` if the text is no date.
    fn normalize(self, text: &str) -> Result<Option<String>, String> {
        let Some(written) = WrittenDate::parse(text) else {
            return Ok(None);
        };
        if written.has_short_year {
            return Err(format!(
                "the year of '{text}' has only two digits: save the file with four"
            ));
        }
        let order = self.order.for_cell(written.proven_order());
        let Some(date) = written.iso_date(order) else {
            return Err(format!(
                "'{text}' may start with the day or with the month: give --dates dmy or --dates mdy"
            ));
        };
        if self.has_time {
            Ok(Some(date + &written.time))
        } else if written.is_midnight() {
            Ok(Some(date))
        } else {
            Err(format!(
                "'{text}' has a time of day, which a Date would lose"
            ))
        }
    }
}

/// Refuses `--decimal` and `--dates` with `--rows`, if they would change what any cell means.
///
/// The cells of `--rows` reach a statement as text, and nothing says which columns hold numbers or
/// dates. So the flags cannot be applied, and ignoring them would let the statement misread a cell.
pub fn check_spelled_plainly(sheet: &Sheet, dialect: &Dialect) -> Result<()> {
    for column in 0..sheet.header.len() {
        for (row, text) in spelled_cells(sheet, column) {
            let (flag, advice) = if is_changed_by_mark(text, dialect.decimal) {
                ("--decimal", "take its marks apart with `replace`")
            } else if is_changed_by_order(text, dialect.dates) {
                ("--dates", "take it apart with `split`")
            } else {
                continue;
            };
            return Err(Failure::usage(format!(
                "{}:{}: {flag} cannot be used with --rows, which hands '{text}' to the statement \
                 as the text that it is: {advice}, or use `pleach import`",
                sheet.file, sheet.lines[row]
            )));
        }
    }
    Ok(())
}

fn is_changed_by_mark(text: &str, mark: Option<Mark>) -> bool {
    let Some(mark) = mark else { return false };
    match numbers::normalize(text, mark) {
        Some(number) => number.parse::<f64>().ok() != text.parse().ok(),
        None => false,
    }
}

fn is_changed_by_order(text: &str, order: Option<Order>) -> bool {
    if order.is_some()
        && let Some(written) = WrittenDate::parse(text)
        && let Some(date) = written.iso_date(order)
    {
        return !text.starts_with(&date);
    }
    false
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The first cell of a sheet, all of whose columns have one type.
    fn first_cell(value_type: &str, lines: &[&str]) -> Result<String, String> {
        let sheet = Sheet::from_lines(lines);
        let types = vec![value_type; sheet.header.len()];
        let spellings = settle(&sheet, &types, &Dialect::default());
        let cell = spellings[0].normalize(sheet.cell(0, 0).unwrap())?;
        Ok(cell.into_owned())
    }

    #[test]
    fn the_column_settles_a_cell_before_the_rest_of_the_sheet_does() {
        let by_column = first_cell("Decimal", &["a|b", "1,234|0.5", "0,5|1"]);
        assert_eq!(by_column.unwrap(), "1.234");
        let by_sheet = first_cell("Decimal", &["a|b", "1,234|0.5"]);
        assert_eq!(by_sheet.unwrap(), "1234");
    }

    #[test]
    fn a_column_that_contradicts_itself_settles_nothing() {
        let cell = first_cell("Date", &["a", "1/2/2024", "13/2/2024", "2/13/2024"]);
        assert!(cell.unwrap_err().contains("--dates"));
    }
}
