//! The rows of delimited text, one at a time.
//!
//! The `csv` crate splits the text into rows and cells. This module adds what the crate does not
//! tell: the line on which a row starts, whatever the line ends are, and which cells had quotes.

use crate::failure::{Failure, Result};
use crate::files::Dialect;

/// A cursor over the rows that are not blank.
pub struct Rows<'a> {
    file: &'a str,
    text: &'a str,
    has_quoting: bool,
    reader: csv::Reader<&'a [u8]>,
    /// The cells of the current row.
    pub cells: csv::StringRecord,
    /// The current row as it stands in the file, with its quotes, separators and line end.
    pub raw: &'a str,
    /// The offset in `text` at which the current row starts.
    offset: usize,
    /// The line of that offset, counted from 1.
    line: u64,
}

/// A quoted cell is never closed, or has text after its closing quote.
#[derive(Debug, PartialEq)]
pub struct BrokenQuotes;

impl<'a> Rows<'a> {
    pub fn new(file: &'a str, text: &'a str, separator: u8, dialect: &Dialect) -> Self {
        let has_quoting = !dialect.no_quotes;
        let reader = csv::ReaderBuilder::new()
            .delimiter(separator)
            .quoting(has_quoting)
            .has_headers(false)
            .flexible(true)
            .from_reader(text.as_bytes());
        Self {
            file,
            text,
            has_quoting,
            reader,
            cells: csv::StringRecord::new(),
            raw: "",
            offset: 0,
            line: 1,
        }
    }

    /// Moves on to the next row that is not blank, and returns the line on which it starts.
    pub fn next_row(&mut self) -> Result<Option<u64>> {
        loop {
            let start = self.reader.position().byte() as usize;
            match self.reader.read_record(&mut self.cells) {
                Ok(true) => {}
                Ok(false) => return Ok(None),
                Err(error) => return Err(Failure::data(format!("{}: {error}", self.file))),
            }
            let end = self.reader.position().byte() as usize;
            // The reader counts the empty lines before a row as part of it.
            self.raw = self.text[start..end].trim_start_matches(['\r', '\n']);
            if !self.is_blank() {
                self.count_lines_up_to(end - self.raw.len());
                return Ok(Some(self.line));
            }
        }
    }

    fn is_blank(&self) -> bool {
        // In a file of one column, white space that someone has put in quotes is a value.
        let is_one_quoted_value =
            self.cells.len() == 1 && self.raw.starts_with('"') && self.raw.trim_end() != "\"\"";
        !is_one_quoted_value && self.cells.iter().all(|cell| cell.trim().is_empty())
    }

    /// The reader counts only line feeds, and here a lone carriage return ends a line too.
    fn count_lines_up_to(&mut self, offset: usize) {
        let bytes = self.text.as_bytes();
        for index in self.offset..offset {
            let is_lone_return = bytes[index] == b'\r' && bytes.get(index + 1) != Some(&b'\n');
            if bytes[index] == b'\n' || is_lone_return {
                self.line += 1;
            }
        }
        self.offset = offset;
    }

    /// Sets `columns` to those whose cells in the current row are in quotes, in ascending order.
    ///
    /// Neither `csv` nor `csv-core` can tell this. They give the same cell for `""` as for nothing,
    /// and they accept any quoting, so a quote that is never closed makes one cell of the rest of
    /// the file. The row is not parsed a second time for it: the cells that the reader has found
    /// are laid against the raw row, in which each must stand either bare or properly quoted.
    pub fn find_quoted_columns(&self, columns: &mut Vec<usize>) -> Result<(), BrokenQuotes> {
        columns.clear();
        if !self.has_quoting || !self.raw.contains('"') {
            return Ok(());
        }
        let mut rest = self.raw;
        for (column, cell) in self.cells.iter().enumerate() {
            let after_cell = if rest.starts_with('"') {
                columns.push(column);
                strip_quoted(rest, cell)
            } else {
                rest.strip_prefix(cell)
            };
            // A separator of one byte follows, or a line end, or at the end of the file nothing.
            rest = after_cell.ok_or(BrokenQuotes)?.get(1..).unwrap_or("");
        }
        Ok(())
    }
}

/// What follows in `raw` after the quoted form of `cell`, if it starts with that.
fn strip_quoted<'a>(raw: &'a str, cell: &str) -> Option<&'a str> {
    // A quote inside a cell is doubled, so `a"b` is written as `"a"` and then `"b"`.
    let mut rest = raw;
    for piece in cell.split('"') {
        rest = rest
            .strip_prefix('"')?
            .strip_prefix(piece)?
            .strip_prefix('"')?;
    }
    Some(rest)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn quoted_columns(text: &str) -> Result<Vec<usize>, BrokenQuotes> {
        let mut rows = Rows::new("f", text, b',', &Dialect::default());
        rows.next_row().unwrap();
        let mut columns = Vec::new();
        rows.find_quoted_columns(&mut columns)?;
        Ok(columns)
    }

    #[test]
    fn a_cell_is_quoted_if_it_starts_with_a_quote() {
        assert_eq!(quoted_columns(r#"12","a,""b""",,"""#), Ok(vec![1, 3]));
    }

    #[test]
    fn a_quoted_cell_must_end_with_its_closing_quote() {
        for text in ["a,\"b\nc,d\n", r#""a"b,c"#, r#""a"""#, r#""a"b""#] {
            assert_eq!(quoted_columns(text), Err(BrokenQuotes), "{text}");
        }
    }

    #[test]
    fn blank_rows_are_skipped_and_every_kind_of_line_end_counts() {
        let mut rows = Rows::new("f", "a\r\n\r\n,\rb\n\"c\nd\"\ne", b',', &Dialect::default());
        let lines: Vec<u64> = std::iter::from_fn(|| rows.next_row().unwrap()).collect();
        assert_eq!(lines, [1, 4, 5, 7]);
    }
}
