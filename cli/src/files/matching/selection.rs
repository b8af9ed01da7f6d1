//! A view of a sheet as a table that an application can import.
//!
//! Several selections may share one sheet, and cells are rewritten only as they are handed on.

use std::borrow::Cow;
use std::sync::Arc;

use crate::failure::{Failure, Result};
use crate::files::Sheet;
use crate::files::heading::LABEL_COLUMN;
use crate::files::spelling::Spelling;
use crate::shape::Type;

/// After this many cells that cannot be read, the rest of a sheet is not looked at.
const MAX_ERRORS: usize = 10;

/// Where the cells of a column of a selection come from.
#[derive(Clone, Copy)]
pub(super) enum Source {
    Column {
        column: usize,
        spelling: Spelling,
    },
    /// A label that is made up from the file and the number of the row.
    RowLabel,
}

/// The elements of one type that a sheet gives.
pub struct Selection {
    pub sheet: Arc<Sheet>,
    pub type_name: String,
    pub header: Vec<String>,
    /// One for each name in `header`.
    sources: Vec<Source>,
    /// A row counts only if it has a value in this column of the sheet.
    required_column: Option<usize>,
    /// The cells of a last column, if there is one that the sheet lacks.
    labels: Vec<String>,
}

impl Selection {
    pub(super) fn new(sheet: &Arc<Sheet>, own_type: &Type) -> Self {
        Self {
            sheet: sheet.clone(),
            type_name: own_type.name.clone(),
            header: Vec::new(),
            sources: Vec::new(),
            required_column: None,
            labels: Vec::new(),
        }
    }

    pub(super) fn add_column(&mut self, name: String, source: Source) {
        self.header.push(name);
        self.sources.push(source);
    }

    pub(super) fn require_value_in(&mut self, column: usize) {
        self.required_column = Some(column);
    }

    /// Gives each row a label, unless it has one.
    pub fn label_with(&mut self, labels: Vec<String>) {
        if labels.len() == self.sheet.row_count() && self.header.iter().all(|it| it != LABEL_COLUMN)
        {
            self.header.push(LABEL_COLUMN.to_owned());
            self.labels = labels;
        }
    }

    /// The rows of the sheet that count.
    fn rows(&self) -> impl Iterator<Item = usize> {
        (0..self.sheet.row_count()).filter(|&row| match self.required_column {
            Some(column) => self.sheet.trimmed_cell(row, column).is_some(),
            None => true,
        })
    }

    /// The line of each row in its file.
    pub fn lines(&self) -> impl Iterator<Item = u64> {
        self.rows().map(|row| self.sheet.lines[row])
    }

    /// Gives `visit` the line and the cells of each row. After an error, what it has been given is
    /// of no use.
    pub fn each_row(&self, mut visit: impl FnMut(u64, &[Option<Cow<str>>])) -> Result<()> {
        let mut cells = Vec::new();
        let mut errors = Vec::new();
        for row in self.rows() {
            cells.clear();
            for &source in &self.sources {
                match self.cell(row, source) {
                    Ok(cell) => cells.push(cell),
                    Err(error) => {
                        errors.push(error);
                        cells.push(None);
                    }
                }
            }
            cells.extend(self.labels.get(row).map(|label| Some(label.into())));
            if errors.len() >= MAX_ERRORS {
                break;
            }
            visit(self.sheet.lines[row], &cells);
        }
        if errors.is_empty() {
            Ok(())
        } else {
            Err(Failure::data(errors.join("\n")))
        }
    }

    fn cell(&self, row: usize, source: Source) -> Result<Option<Cow<'_, str>>, String> {
        let sheet = &*self.sheet;
        let Source::Column { column, spelling } = source else {
            return Ok(Some(format!("{}#{row}", sheet.file).into()));
        };
        let Some(text) = sheet.cell(row, column) else {
            return Ok(None);
        };
        if matches!(spelling, Spelling::Number(_)) && sheet.is_plain_number(row, column) {
            return Ok(Some(text.into()));
        }
        match spelling.normalize(text) {
            Ok(cell) => Ok(Some(cell)),
            Err(reason) => Err(format!("{}: {reason}", sheet.place(row, column))),
        }
    }
}
