//! Rows of text from a file.

use std::collections::{BTreeMap, BTreeSet};

use crate::failure::{Failure, Result};
use crate::shape::Kind;

#[derive(Default)]
pub struct Sheet {
    pub file: String,
    /// If the file's contents say it.
    pub type_name: Option<String>,
    pub kind: Option<Kind>,
    pub header: Vec<String>,
    /// The type that the file gives a column, by its name.
    pub declared: BTreeMap<String, &'static str>,
    /// For delimited text.
    pub separator: Option<u8>,
    pub lines: Vec<u64>,
    text: String,
    /// Where each cell ends in `text`.
    ends: Vec<u32>,
    /// The cells that hold the empty text.
    empty: BTreeSet<usize>,
    /// For each cell, whether its format has one way to spell it, as for the numbers of JSON.
    exact: Vec<bool>,
}

/// A row that names its values.
pub struct Record {
    pub line: u64,
    pub values: Vec<(String, String)>,
    /// The positions of those that are numbers in the format's own spelling.
    pub numbers: Vec<usize>,
}

impl Sheet {
    pub fn new(file: &str, header: Vec<String>) -> Self {
        Self {
            file: file.to_owned(),
            header,
            ends: vec![0],
            ..Self::default()
        }
    }

    /// It has a column for each name that any record has.
    pub fn of_records(file: &str, records: &[Record]) -> Result<Self> {
        let (mut positions, mut header) = (BTreeMap::new(), Vec::new());
        for (name, _) in records.iter().flat_map(|record| &record.values) {
            positions.entry(&**name).or_insert_with(|| {
                header.push(name.clone());
                header.len() - 1
            });
        }
        if header.len() > super::COLUMNS || header.len() * records.len() > 1 << 28 {
            return Err(Failure::data(format!(
                "{file} has too many different fields: {} are the most",
                super::COLUMNS
            )));
        }
        let mut sheet = Self::new(file, header);
        for record in records {
            let mut cells = vec![None; positions.len()];
            for (name, value) in &record.values {
                if cells[positions[&**name]].replace(&**value).is_some() {
                    return Err(Failure::data(format!(
                        "{file}:{}: `{name}` is given twice",
                        record.line
                    )));
                }
            }
            let first = sheet.exact.len();
            sheet.exact.resize(first + cells.len(), false);
            record
                .numbers
                .iter()
                .for_each(|&at| sheet.exact[first + positions[&*record.values[at].0]] = true);
            sheet.push(record.line, cells);
        }
        Ok(sheet)
    }

    pub fn push<'a>(&mut self, line: u64, cells: impl IntoIterator<Item = Option<&'a str>>) {
        for cell in cells
            .into_iter()
            .chain(std::iter::repeat(None))
            .take(self.header.len())
        {
            self.empty
                .extend((cell == Some("")).then_some(self.ends.len() - 1));
            self.text += cell.unwrap_or_default();
            self.ends.push(self.text.len() as u32);
        }
        self.lines.push(line);
    }

    pub fn cell(&self, row: usize, column: usize) -> Option<&str> {
        let at = row * self.header.len() + column;
        let text = &self.text[self.ends[at] as usize..self.ends[at + 1] as usize];
        (!text.is_empty() || self.empty.contains(&at)).then_some(text)
    }

    pub fn is_exact(&self, row: usize, column: usize) -> bool {
        self.exact.get(row * self.header.len() + column) == Some(&true)
    }

    /// The cells of a column that are not blank, each with its row.
    pub fn column(&self, column: usize) -> impl Iterator<Item = (usize, &str)> {
        let cells = (0..self.lines.len())
            .filter_map(move |row| Some((row, self.cell(row, column)?.trim())));
        cells.filter(|cell| !cell.1.is_empty())
    }

    pub fn mistake(&self, row: usize, column: usize, message: &str) -> Failure {
        Failure::data(format!(
            "{}:{}: column `{}`: {message}",
            self.file, self.lines[row], self.header[column]
        ))
    }
}
