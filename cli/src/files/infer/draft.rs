//! All that the files show about one type.

use std::collections::{BTreeSet, HashSet};

use super::value_type;
use crate::files::Sheet;
use crate::files::column_type::{ColumnType, Scalar};
use crate::files::heading::{Heading, Suffix};
use crate::shape::{Kind, loosely};

/// The cells of one attribute, from all sheets of its type.
#[derive(Default)]
pub struct Column<'a> {
    pub name: &'a str,
    /// The cells that are not null.
    pub cells: Vec<&'a str>,
    declared: Option<ColumnType>,
    is_marked_as_key: bool,
}

impl Column<'_> {
    pub fn value_type(&self) -> ColumnType {
        self.declared
            .unwrap_or_else(|| ColumnType::Single(value_type::of(&self.cells)))
    }
}

/// What the files show about one end of an edge type.
#[derive(Default)]
pub struct EndClues<'a> {
    /// The types that the name of a file or of a column gives it.
    pub named_types: BTreeSet<String>,
    /// The cells of the sheets that name no type for it.
    pub cells: Vec<&'a str>,
}

/// Why a column may be the key. The strongest reason comes first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum KeyReason {
    /// Its heading ends in `:ID`.
    Marked,
    NamedId,
    /// It is named like `bookId` in the type `Book` or `Books`.
    NamedAfterType,
    /// It comes first, and its name ends in `id`, `key` or `code`.
    FirstWithSuffix,
    /// It comes first, and has all the values at an end of some edge type.
    FirstAndReferredTo,
}

#[derive(Default)]
pub struct Draft<'a> {
    pub kind: Kind,
    pub row_count: usize,
    pub columns: Vec<Column<'a>>,
    pub ends: [EndClues<'a>; 2],
    /// The cells of its column of labels.
    pub labels: Vec<&'a str>,
    /// The index of the key among `columns`, once that is chosen.
    pub key: Option<usize>,
    /// The types at the source and at the target, once they are chosen.
    pub end_types: [BTreeSet<String>; 2],
}

impl<'a> Draft<'a> {
    pub fn new(kind: Kind) -> Self {
        Self {
            kind,
            ..Self::default()
        }
    }

    /// `end_names` are the types at the ends, if the name of the file gives them.
    pub fn add(&mut self, sheet: &'a Sheet, end_names: Option<[&str; 2]>) {
        self.row_count += sheet.row_count();
        for (index, text) in sheet.header.iter().enumerate() {
            if text.is_empty() {
                continue;
            }
            let heading = Heading::parse(text);
            let cells = (0..sheet.row_count()).filter_map(|row| sheet.cell(row, index));
            if self.kind.is_edge()
                && let Some(side) = heading.side_in(&sheet.header)
            {
                let end = &mut self.ends[side.index()];
                if let Some(name) = end_names.map(|names| names[side.index()]).or(heading.group) {
                    end.named_types.insert(name.to_owned());
                } else {
                    end.cells.extend(cells);
                }
            } else if heading.is_only(Suffix::Label) {
                self.labels.extend(cells);
            } else if !heading.is_only(Suffix::Nulls) {
                self.add_attribute(sheet, text, cells.collect());
            }
        }
    }

    fn add_attribute(&mut self, sheet: &Sheet, heading_text: &'a str, cells: Vec<&'a str>) {
        let heading = Heading::parse(heading_text);
        let name = if heading.name.is_empty() {
            "id"
        } else {
            heading.name
        };
        let column = self.column_named(name);
        column.declared = match heading.suffix {
            Some(Suffix::Type(declared)) => Some(declared),
            _ => sheet.declared.get(heading_text),
        };
        // The ids of a graph are names, even where they look like fractions or dates.
        let is_graph_id = sheet.kind.is_some() && name == "id";
        if is_graph_id && cells.iter().any(|cell| cell.parse::<i64>().is_err()) {
            column
                .declared
                .get_or_insert(ColumnType::Single(Scalar::String));
        }
        column.is_marked_as_key |= heading.suffix == Some(Suffix::Id);
        column.cells.extend(cells);
    }

    fn column_named(&mut self, name: &'a str) -> &mut Column<'a> {
        let known = self.columns.iter().position(|column| column.name == name);
        let index = known.unwrap_or(self.columns.len());
        if known.is_none() {
            self.columns.push(Column {
                name,
                ..Column::default()
            });
        }
        &mut self.columns[index]
    }

    pub fn key_column(&self) -> Option<&Column<'a>> {
        Some(&self.columns[self.key?])
    }

    /// Whether every row has a value in this column.
    pub fn is_filled(&self, column: &Column) -> bool {
        let values = column.cells.iter().filter(|cell| !cell.trim().is_empty());
        values.count() == self.row_count
    }

    /// Of the columns that can be the key, the first with the strongest reason to be. `all_ends`
    /// are the ends of all edge types.
    pub fn find_key(&self, type_name: &str, all_ends: &[&EndClues]) -> Option<usize> {
        if self.kind.is_edge() {
            return None;
        }
        let mut candidates = Vec::new();
        for (index, column) in self.columns.iter().enumerate() {
            if let Some(reason) = self.key_reason(index, type_name, all_ends)
                && self.can_be_key(column)
            {
                candidates.push((reason, index));
            }
        }
        let (_, index) = candidates.into_iter().min()?;
        Some(index)
    }

    fn key_reason(&self, index: usize, type_name: &str, ends: &[&EndClues]) -> Option<KeyReason> {
        let column = &self.columns[index];
        let name = loosely(column.name);
        let type_name = loosely(type_name);
        let before_id = name.strip_suffix("id");
        let is_first = index == 0;
        if column.is_marked_as_key {
            Some(KeyReason::Marked)
        } else if name == "id" {
            Some(KeyReason::NamedId)
        } else if before_id == Some(&type_name)
            || before_id == Some(type_name.trim_end_matches('s'))
        {
            Some(KeyReason::NamedAfterType)
        } else if is_first && ["id", "key", "code"].iter().any(|it| name.ends_with(it)) {
            Some(KeyReason::FirstWithSuffix)
        } else if is_first && self.labels.is_empty() && is_referred_to(column, ends) {
            Some(KeyReason::FirstAndReferredTo)
        } else {
            None
        }
    }

    fn can_be_key(&self, column: &Column) -> bool {
        let mut seen = HashSet::new();
        self.is_filled(column)
            && matches!(
                column.value_type(),
                ColumnType::Single(Scalar::Int | Scalar::String)
            )
            && column.cells.iter().all(|cell| seen.insert(cell.trim()))
    }
}

fn is_referred_to(column: &Column, ends: &[&EndClues]) -> bool {
    let values: HashSet<&str> = column.cells.iter().map(|cell| cell.trim()).collect();
    ends.iter().any(|end| {
        !end.cells.is_empty() && end.cells.iter().all(|cell| values.contains(cell.trim()))
    })
}
