//! Rows of text to import.

use std::collections::BTreeSet;

use crate::datum::mix;

/// The elements of one type as text, such as a CSV file holds.
///
/// Columns match attributes by name, whatever the letter case, and a suffix such as `:INT` is
/// understood. The ends of an edge are the columns `from` and `to`, or `:START_ID` and `:END_ID`,
/// and hold keys or ids. A cell without a value is the attribute's default, or else null.
///
/// A column `:REF` gives each row a name that is not stored, by which edges of the same import can
/// end at it. A column `:NULL` lists, with `;` between them, the attributes that are null in spite
/// of their defaults.
#[derive(Clone, Debug)]
pub struct Table {
    pub(crate) file: String,
    pub(crate) type_name: String,
    pub(crate) header: Vec<String>,
    /// All cells, row by row, with nothing between them. A string for each would double the memory
    /// of a large import.
    text: String,
    /// Zero, and then the place in `text` at which each cell ends.
    ends: Vec<usize>,
    /// The numbers of the cells that hold the empty text, as against no value.
    empty_texts: BTreeSet<usize>,
    /// For each row, the line of its file.
    pub(crate) lines: Vec<u64>,
}

impl Table {
    /// A table without rows. `file` only names it in messages.
    pub fn new(file: impl Into<String>, type_name: impl Into<String>, header: Vec<String>) -> Self {
        Self {
            file: file.into(),
            type_name: type_name.into(),
            header,
            text: String::new(),
            ends: vec![0],
            empty_texts: BTreeSet::new(),
            lines: Vec::new(),
        }
    }

    /// Adds a row, of which messages say that it is on `line`. Missing cells have no value, and
    /// surplus ones are left out.
    pub fn push<'a>(&mut self, line: u64, cells: impl IntoIterator<Item = Option<&'a str>>) {
        let mut cells = cells.into_iter().fuse();
        for _ in 0..self.header.len() {
            if let Some(Some(cell)) = cells.next() {
                if cell.is_empty() {
                    self.empty_texts.insert(self.ends.len() - 1);
                }
                self.text.push_str(cell);
            }
            self.ends.push(self.text.len());
        }
        self.lines.push(line);
    }

    pub(crate) fn row_count(&self) -> usize {
        self.lines.len()
    }

    /// A cell's text, which is empty if it has no value.
    pub(crate) fn cell(&self, row: usize, column: usize) -> &str {
        let number = row * self.header.len() + column;
        &self.text[self.ends[number]..self.ends[number + 1]]
    }

    pub(crate) fn holds_empty_text(&self, row: usize, column: usize) -> bool {
        let number = row * self.header.len() + column;
        self.empty_texts.contains(&number)
    }

    /// A short text by which an idempotency key knows the same table again. Its hash is stored, so
    /// it must stay the same from one release to the next.
    pub(crate) fn digest(&self) -> String {
        let mut lengths = 0;
        for &end in &self.ends {
            lengths = mix(lengths, end as u64);
        }
        let checksum = crc32fast::hash(self.text.as_bytes());
        format!("{} {:?} {lengths} {checksum}", self.type_name, self.header)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_row_is_fitted_to_the_header_and_keeps_the_empty_text_apart_from_no_value() {
        let mut table = Table::new("books.csv", "Book", vec!["title".into(), "note".into()]);
        table.push(2, [Some("Emma")]);
        table.push(3, [Some("Ulysses"), Some(""), Some("surplus")]);

        assert_eq!(table.cell(1, 0), "Ulysses");
        assert_eq!([table.cell(0, 1), table.cell(1, 1)], ["", ""]);
        assert!(!table.holds_empty_text(0, 1));
        assert!(table.holds_empty_text(1, 1));
    }
}
