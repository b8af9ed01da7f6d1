//! Reads CSV, and its relatives with other separators.
//!
//! [`layout`] finds the separator and the header, and [`rows`] splits the text. This module checks
//! each row against the header and puts it into a sheet. A row that would lose or shift a value is
//! refused. What is odd but may be meant is kept, and noted once for each file.

mod layout;
mod rows;

use super::tables::without_formula_guard;
use super::{Dialect, MAX_COLUMNS, Notify, Reading, Sheet};
use crate::failure::{Failure, Result};
use layout::Layout;
use rows::Rows;

pub fn read(file: &str, text: &str, reading: Reading, notify: Notify) -> Result<Sheet> {
    let layout = Layout::detect(file, text, reading);
    let mut rows = Rows::new(file, text, layout.separator, reading.dialect);
    move_to_header(file, &mut rows, &layout, notify)?;
    let mut builder = SheetBuilder::from_header(file, &rows, &layout, reading.dialect, notify);
    while let Some(line) = rows.next_row()? {
        builder.add_row(line, &rows)?;
    }
    Ok(builder.sheet)
}

/// Makes the header the current row, and tells the user if that skips a title.
fn move_to_header(file: &str, rows: &mut Rows, layout: &Layout, notify: Notify) -> Result<()> {
    let mut line = 0;
    let mut has_title = false;
    while line < layout.header_line {
        if line >= layout.first_line {
            has_title = true;
        }
        let Some(next_line) = rows.next_row()? else {
            return Err(Failure::data(format!(
                "{file} is empty: it needs a line that names its columns"
            )));
        };
        line = next_line;
    }
    if has_title {
        notify(&format!(
            "{file}: line {line} is taken for the header. If that is wrong, give --header-line."
        ));
    }
    if rows.cells.len() > MAX_COLUMNS {
        return Err(Failure::data(format!(
            "{file}:{line}: a file may have at most {MAX_COLUMNS} columns"
        )));
    }
    Ok(())
}

/// A sheet that is being filled, with what its header has shown about the file.
struct SheetBuilder<'a> {
    sheet: Sheet,
    notify: Notify<'a>,
    /// The cells that each row must have: those up to the last column with a name.
    required_cells: usize,
    /// The header has a space after each separator, so spaces around cells are only layout.
    is_padded: bool,
    /// `""` is the empty text, and not null. That holds where a program quotes only what it must,
    /// and one that quotes its header is taken to quote everything.
    quotes_mark_empty_text: bool,
    /// The note about spaces around a text is still to be given.
    watches_spaces: bool,
    /// The note about quotes that join several lines is still to be given.
    watches_joined_lines: bool,
    /// The columns whose cells are quoted in the current row, in ascending order.
    quoted_columns: Vec<usize>,
}

impl<'a> SheetBuilder<'a> {
    /// The current row of `rows` is the header.
    fn from_header(
        file: &str,
        rows: &Rows,
        layout: &Layout,
        dialect: &Dialect,
        notify: Notify<'a>,
    ) -> Self {
        let names = &rows.cells;
        let header: Vec<String> = names
            .iter()
            .map(|name| without_formula_guard(name.trim()).to_owned())
            .collect();
        let required_cells = match header.iter().rposition(|name| !name.is_empty()) {
            Some(last_named) => last_named + 1,
            None => 0,
        };
        let is_padded = names.len() > 1 && names.iter().skip(1).all(|name| name.starts_with(' '));
        let is_header_quoted = rows.raw.starts_with('"') || rows.raw.trim_end().ends_with('"');

        let mut sheet = Sheet::new(file, header);
        sheet.separator = Some(layout.separator);
        Self {
            sheet,
            notify,
            required_cells,
            is_padded,
            quotes_mark_empty_text: !dialect.no_quotes && !is_header_quoted,
            watches_spaces: !is_padded,
            watches_joined_lines: layout.separator == b'\t',
            quoted_columns: Vec::new(),
        }
    }

    /// Adds the current row of `rows`, which starts on `line`.
    fn add_row(&mut self, line: u64, rows: &Rows) -> Result<()> {
        if rows.find_quoted_columns(&mut self.quoted_columns).is_err() {
            return Err(Failure::data(format!(
                "{}:{line}: a quoted cell is never closed, or has text after its closing quote. \
                 If quotes mean nothing in this file, give --no-quotes",
                self.sheet.file
            )));
        }
        self.check_width(line, &rows.cells)?;
        if self.watches_joined_lines {
            self.note_joined_lines(line, rows.raw);
        }
        if self.watches_spaces {
            self.note_stray_spaces(line, &rows.cells);
        }

        let values = rows.cells.iter().enumerate().map(|(column, cell)| {
            let text = without_formula_guard(if self.is_padded { cell.trim() } else { cell });
            let is_value = !text.is_empty()
                || (self.quotes_mark_empty_text
                    && self.quoted_columns.binary_search(&column).is_ok());
            if is_value { Some(text) } else { None }
        });
        self.sheet.push(line, values);
        Ok(())
    }

    /// Spreadsheets add and drop separators at the end of a line. So a row may lack the columns
    /// without a name, and may have blank cells beyond the header.
    fn check_width(&self, line: u64, cells: &csv::StringRecord) -> Result<()> {
        let expected = self.sheet.header.len();
        let found = cells.len();
        let mut surplus = cells.iter().skip(expected);
        if found < self.required_cells || surplus.any(|cell| !cell.trim().is_empty()) {
            return Err(Failure::data(format!(
                "{}:{line}: this row has {found} cells, and the header has {expected}",
                self.sheet.file
            )));
        }
        Ok(())
    }

    /// Many TSV files know no quoting. Two stray quotes in such a file join the lines between them
    /// into one valid row, and the only sign is that each of those lines could be a row itself.
    fn note_joined_lines(&mut self, line: u64, raw: &str) {
        let width = self.sheet.header.len();
        let raw = raw.trim_end();
        let could_be_row = |part: &str| part.split('\t').count() == width;
        if width > 1 && raw.contains('\n') && raw.lines().all(could_be_row) {
            (self.notify)(&format!(
                "{}:{line}: quotes make one row of several lines. If each is a row, give \
                 --no-quotes",
                self.sheet.file
            ));
            self.watches_joined_lines = false;
        }
    }

    /// Notes the first text that starts or ends with a space, and has no quotes to say that this is
    /// meant.
    fn note_stray_spaces(&mut self, line: u64, cells: &csv::StringRecord) {
        for (column, cell) in cells.iter().enumerate() {
            let has_spaces = cell.starts_with(' ') || cell.ends_with(' ');
            if has_spaces
                && cell.contains(char::is_alphabetic)
                && self.quoted_columns.binary_search(&column).is_err()
            {
                // `check_width` has seen to it that a cell with letters lies under the header.
                (self.notify)(&format!(
                    "{}:{line}: column `{}`: spaces around a text are kept, here and later",
                    self.sheet.file, self.sheet.header[column]
                ));
                self.watches_spaces = false;
                return;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sheet_of(text: &str) -> Sheet {
        let reading = Reading {
            dialect: &Dialect::default(),
            shape: None,
            is_column: &|_| false,
        };
        read("f", text, reading, &|_| {}).unwrap()
    }

    #[test]
    fn the_header_is_found_below_a_title() {
        let sheet = sheet_of("Sales, 2024;;\n\nid;item;price\n1;a;2,50\n");
        assert_eq!(sheet.header, ["id", "item", "price"]);
        assert_eq!(sheet.lines, [4]);
        assert_eq!(sheet.rows(), [[Some("1"), Some("a"), Some("2,50")]]);
    }

    #[test]
    fn two_quotes_are_the_empty_text_unless_everything_is_quoted() {
        let sheet = sheet_of("a,b,c\n1,\"\",\n");
        assert_eq!(sheet.rows(), [[Some("1"), Some(""), None]]);
        let sheet = sheet_of("\"a\",\"b\"\n\"1\",\"\"\n");
        assert_eq!(sheet.rows(), [[Some("1"), None]]);
    }
}
