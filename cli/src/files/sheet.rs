//! Rows of text under a header: what every reader makes of a file.
//!
//! A file may have millions of cells, so a sheet keeps them all in one string, row after row, and
//! remembers where each ends. Every row has exactly one cell for each column. A cell is null or
//! holds a text, and the empty text is not null.

use std::collections::{BTreeMap, BTreeSet};

use super::MAX_COLUMNS;
use super::column_type::DeclaredTypes;
use crate::failure::{Failure, Result};
use crate::shape::Kind;

/// The most cells of a sheet that is made of records. A small file in which each record has fields
/// of its own would otherwise become a huge sheet of nulls.
const MAX_CELLS_OF_RECORDS: usize = 1 << 28;

/// The rows of one type from one file.
#[derive(Default)]
pub struct Sheet {
    /// The name of the file, for messages.
    pub file: String,
    /// The type of the rows, if the contents of the file name it.
    pub type_name: Option<String>,
    /// What the rows are, if the format tells nodes from edges.
    pub kind: Option<Kind>,
    /// The name of each column.
    pub header: Vec<String>,
    pub declared: DeclaredTypes,
    /// The character between the cells, if the file is delimited text.
    pub separator: Option<u8>,
    /// For each row, the line of the file on which it starts.
    pub lines: Vec<u64>,
    /// The text of all cells.
    text: String,
    /// The cell of index `i` is `text[bounds[i]..bounds[i + 1]]`.
    bounds: Vec<u32>,
    /// The indexes of the cells that hold the empty text. Any other cell without text is null.
    empty_texts: BTreeSet<usize>,
    /// [`Field::is_plain_number`] for each cell. It is left empty for delimited text.
    plain_numbers: Vec<bool>,
}

/// A row of a format without a header, in which each value has its name beside it.
pub struct Record {
    pub line: u64,
    pub fields: Vec<Field>,
}

/// A value of a record.
#[derive(Clone)]
pub struct Field {
    pub name: String,
    pub text: String,
    /// It is a number in the syntax of the format itself. So `1.234` is a fraction, however the
    /// rest of the file spells its numbers.
    pub is_plain_number: bool,
}

impl Field {
    pub fn new(name: impl Into<String>, text: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            text: text.into(),
            is_plain_number: false,
        }
    }
}

impl Sheet {
    /// A sheet without rows.
    pub fn new(file: &str, header: Vec<String>) -> Self {
        Self {
            file: file.to_owned(),
            header,
            bounds: vec![0],
            ..Self::default()
        }
    }

    /// A sheet with a column for each name that any record has, in the order of first appearance.
    pub fn from_records(file: &str, records: &[Record]) -> Result<Self> {
        let mut header = Vec::new();
        let mut column_of = BTreeMap::new();
        for field in records.iter().flat_map(|record| &record.fields) {
            column_of.entry(field.name.as_str()).or_insert_with(|| {
                header.push(field.name.clone());
                header.len() - 1
            });
        }
        let width = header.len();
        if width > MAX_COLUMNS || width * records.len() > MAX_CELLS_OF_RECORDS {
            return Err(Failure::data(format!(
                "{file} has too many different fields: {MAX_COLUMNS} are the most"
            )));
        }

        let mut sheet = Self::new(file, header);
        sheet.plain_numbers = vec![false; width * records.len()];
        for (row, record) in records.iter().enumerate() {
            let mut cells = vec![None; width];
            for field in &record.fields {
                let column = column_of[field.name.as_str()];
                if cells[column].is_some() {
                    return Err(Failure::data(format!(
                        "{file}:{}: `{}` is given twice",
                        record.line, field.name
                    )));
                }
                cells[column] = Some(field.text.as_str());
                sheet.plain_numbers[row * width + column] = field.is_plain_number;
            }
            sheet.push(record.line, cells);
        }
        Ok(sheet)
    }

    /// Adds a row. Missing cells are null, and cells beyond the header are left out.
    pub fn push<'a>(&mut self, line: u64, cells: impl IntoIterator<Item = Option<&'a str>>) {
        let mut cells = cells.into_iter().fuse();
        for _ in 0..self.header.len() {
            match cells.next().flatten() {
                Some("") => {
                    self.empty_texts.insert(self.bounds.len() - 1);
                }
                Some(text) => self.text.push_str(text),
                None => {}
            }
            self.bounds.push(self.text.len() as u32);
        }
        self.lines.push(line);
    }

    pub fn row_count(&self) -> usize {
        self.lines.len()
    }

    fn index(&self, row: usize, column: usize) -> usize {
        row * self.header.len() + column
    }

    /// The text of a cell, or `None` if it is null.
    pub fn cell(&self, row: usize, column: usize) -> Option<&str> {
        let index = self.index(row, column);
        let text = &self.text[self.bounds[index] as usize..self.bounds[index + 1] as usize];
        if text.is_empty() && !self.empty_texts.contains(&index) {
            return None;
        }
        Some(text)
    }

    /// The trimmed text of a cell, or `None` if it is null or blank.
    pub fn trimmed_cell(&self, row: usize, column: usize) -> Option<&str> {
        let text = self.cell(row, column)?.trim();
        if text.is_empty() { None } else { Some(text) }
    }

    /// See [`Field::is_plain_number`].
    pub fn is_plain_number(&self, row: usize, column: usize) -> bool {
        self.plain_numbers.get(self.index(row, column)) == Some(&true)
    }

    /// The cells of a column that are not blank, trimmed, each after the number of its row.
    pub fn column(&self, column: usize) -> impl Iterator<Item = (usize, &str)> {
        (0..self.row_count()).filter_map(move |row| Some((row, self.trimmed_cell(row, column)?)))
    }

    /// The place of a cell, as a message starts with it.
    pub fn place(&self, row: usize, column: usize) -> String {
        format!(
            "{}:{}: column `{}`",
            self.file, self.lines[row], self.header[column]
        )
    }
}

#[cfg(test)]
impl Sheet {
    /// A sheet for a test. The first line is the header, and `|` stands between the cells.
    pub fn from_lines(lines: &[&str]) -> Self {
        let header = lines[0].split('|').map(str::to_owned).collect();
        let mut sheet = Self::new("f", header);
        for (line, text) in (2..).zip(&lines[1..]) {
            sheet.push(line, text.split('|').map(Some));
        }
        sheet
    }

    /// All cells, for a test to compare.
    pub fn rows(&self) -> Vec<Vec<Option<&str>>> {
        let columns = 0..self.header.len();
        let cells = |row| columns.clone().map(move |column| self.cell(row, column));
        (0..self.row_count())
            .map(|row| cells(row).collect())
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn records_share_one_header_and_the_empty_text_is_not_null() {
        let records = [
            Record {
                line: 1,
                fields: vec![Field::new("b", "")],
            },
            Record {
                line: 2,
                fields: vec![Field::new("a", "x"), Field::new("b", "y")],
            },
        ];
        let sheet = Sheet::from_records("f", &records).unwrap();
        assert_eq!(sheet.header, ["b", "a"]);
        assert_eq!(sheet.rows(), [[Some(""), None], [Some("y"), Some("x")]]);
    }
}
