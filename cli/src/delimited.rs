//! CSV, and its relatives with other separators.

use pleach_node::Table;
use serde::{Deserialize, Serialize};

use crate::failure::{Failure, Result};

/// A file to import, as it travels to a running application.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Source {
    pub file: String,
    #[serde(rename = "type")]
    pub type_name: String,
    pub text: String,
    /// In place of the file's own header: a name for each column, or null to leave it out.
    #[serde(default)]
    pub columns: Option<Vec<Option<String>>>,
}

impl Source {
    pub fn into_table(self) -> Result<Table> {
        let mut rows = Rows::new(&self.file, &self.text)?;
        let columns = self.columns.unwrap_or_else(|| rows.header.iter().cloned().map(Some).collect());
        if columns.len() != rows.header.len() {
            return Err(Failure::data(format!(
                "{}: it has {} columns, and {} are named",
                self.file,
                rows.header.len(),
                columns.len()
            )));
        }
        let mut table = Table::new(&self.file, &self.type_name, columns.iter().flatten().cloned().collect());
        while let Some((line, cells)) = rows.next_row()? {
            table.push(
                line,
                cells.iter().zip(&columns).filter(|(_, column)| column.is_some()).map(|(cell, _)| cell),
            );
        }
        Ok(table)
    }
}

pub struct Rows<'a> {
    file: &'a str,
    text: &'a str,
    pub header: Vec<String>,
    reader: csv::Reader<&'a [u8]>,
    record: csv::StringRecord,
    separator: u8,
    /// An offset in the text, and its line.
    seen: (usize, u64),
}

impl<'a> Rows<'a> {
    pub fn new(file: &'a str, text: &'a str) -> Result<Self> {
        let text = text.trim_start_matches('\u{feff}');
        let first_line = text.split(['\n', '\r']).find(|line| !line.is_empty()).unwrap_or_default();
        let count = |separator: &u8| {
            first_line.split('"').step_by(2).flat_map(str::bytes).filter(|byte| byte == separator).count()
        };
        let separator = [b'|', b';', b'\t', b','].into_iter().max_by_key(count).unwrap_or(b',');
        let reader = csv::ReaderBuilder::new()
            .delimiter(separator)
            .has_headers(false)
            .flexible(true)
            .from_reader(text.as_bytes());
        let mut rows = Self {
            file,
            text,
            header: Vec::new(),
            reader,
            record: csv::StringRecord::new(),
            separator,
            seen: (0, 1),
        };
        let header = rows
            .next_row()?
            .ok_or_else(|| Failure::data(format!("{file} is empty: it needs a line that names its columns")))?;
        rows.header = header.1.iter().map(|name| name.trim().to_owned()).collect();
        Ok(rows)
    }

    /// The next row that is not empty, with the line on which it starts.
    pub fn next_row(&mut self) -> Result<Option<(u64, &csv::StringRecord)>> {
        loop {
            let start = self.reader.position().byte() as usize;
            if !self
                .reader
                .read_record(&mut self.record)
                .map_err(|error| Failure::data(format!("{}: {error}", self.file)))?
            {
                return Ok(None);
            }
            let raw = &self.text[start..self.reader.position().byte() as usize];
            let raw_row = raw.trim_start_matches(['\r', '\n']);
            let line = self.line_at(start + raw.len() - raw_row.len());
            let mistake = match (self.header.len(), self.record.len()) {
                _ if !has_sound_quotes(raw_row.as_bytes(), self.separator) => {
                    "a quoted cell is never closed, or has text after its closing quote".into()
                }
                _ if self.record.iter().all(str::is_empty) => continue,
                (expected @ 1.., found) if expected != found => {
                    format!("this row has {found} cells, and the header has {expected}")
                }
                _ => return Ok(Some((line, &self.record))),
            };
            return Err(Failure::data(format!("{}:{line}: {mistake}", self.file)));
        }
    }

    fn line_at(&mut self, offset: usize) -> u64 {
        let bytes = self.text.as_bytes();
        let ends_line =
            |at: &usize| bytes[*at] == b'\n' || bytes[*at] == b'\r' && bytes.get(at + 1) != Some(&b'\n');
        self.seen = (offset, self.seen.1 + (self.seen.0..offset).filter(ends_line).count() as u64);
        self.seen.1
    }
}

/// The CSV reader forgives a quote that is never closed, and would take the rest of the file for one cell.
fn has_sound_quotes(row: &[u8], separator: u8) -> bool {
    let (mut is_quoted, mut has_closed, mut starts_cell) = (false, false, true);
    for &byte in row {
        let ends_cell = byte == separator || byte == b'\n' || byte == b'\r';
        match byte {
            b'"' if is_quoted => (is_quoted, has_closed) = (false, true),
            b'"' if starts_cell || has_closed => (is_quoted, has_closed) = (true, false),
            _ if has_closed && !ends_cell => return false,
            _ => has_closed = false,
        }
        starts_cell = ends_cell && !is_quoted;
    }
    !is_quoted
}
