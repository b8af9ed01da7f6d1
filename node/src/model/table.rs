//! Rows of text to import.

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
    text: String,
    /// Where each cell ends in `text`.
    ends: Vec<usize>,
    /// The cells that hold the empty text.
    empty: std::collections::BTreeSet<usize>,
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
            empty: Default::default(),
            lines: Vec::new(),
        }
    }

    /// Adds a row, of which messages say that it is on `line`. Missing cells have no value, and
    /// surplus ones are left out.
    pub fn push<'a>(&mut self, line: u64, cells: impl IntoIterator<Item = Option<&'a str>>) {
        for cell in cells
            .into_iter()
            .chain(std::iter::repeat(None))
            .take(self.header.len())
        {
            self.empty
                .extend((cell == Some("")).then_some(self.ends.len() - 1));
            self.text += cell.unwrap_or_default();
            self.ends.push(self.text.len());
        }
        self.lines.push(line);
    }

    pub(crate) fn cell(&self, row: usize, column: usize) -> &str {
        let at = row * self.header.len() + column;
        &self.text[self.ends[at]..self.ends[at + 1]]
    }

    pub(crate) fn holds_empty_text(&self, row: usize, column: usize) -> bool {
        self.empty.contains(&(row * self.header.len() + column))
    }

    pub(crate) fn digest(&self) -> String {
        let lengths = self
            .ends
            .iter()
            .fold(0, |hash, &end| crate::datum::mix(hash, end as u64));
        format!(
            "{} {:?} {lengths} {}",
            self.type_name,
            self.header,
            crc32fast::hash(self.text.as_bytes())
        )
    }
}
