//! Values as people read them, and rows of them as a table.

use serde_json::Value as Json;
use unicode_width::UnicodeWidthStr;

use crate::api::json::{is_element, items, text};
use crate::words::harmless;

/// One long cell does not widen its whole column beyond this.
const MAX_COLUMN_WIDTH: usize = 100;

const GAP: &str = "  ";

/// A value as a statement would write it, and an element as its type with its attributes.
pub fn literal(value: &Json) -> String {
    match value {
        Json::String(text) => format!("'{}'", text.replace('\\', "\\\\").replace('\'', "\\'")),
        Json::Array(items) => {
            let items: Vec<String> = items.iter().map(literal).collect();
            format!("[{}]", items.join(", "))
        }
        Json::Object(element) if is_element(element) => {
            let type_name = text(&element["type"]);
            if has_entries(&element["attributes"]) {
                format!("{type_name} {}", literal(&element["attributes"]))
            } else {
                format!("{type_name} {}", text(&element["id"]))
            }
        }
        Json::Object(map) => {
            let entries: Vec<String> = map
                .iter()
                .map(|(name, value)| format!("{name}: {}", literal(value)))
                .collect();
            format!("{{{}}}", entries.join(", "))
        }
        other => other.to_string(),
    }
}

pub(super) fn has_entries(object: &Json) -> bool {
    object
        .as_object()
        .is_some_and(|entries| !entries.is_empty())
}

struct Cell {
    text: String,
    is_number: bool,
}

impl Cell {
    /// A text that is a whole cell needs no quotes.
    fn of(value: &Json) -> Self {
        let text = match value {
            Json::String(text) => harmless(text),
            other => harmless(&literal(other)),
        };
        Self {
            text,
            is_number: value.is_number(),
        }
    }

    fn padded(&self, width: usize) -> String {
        let padding = " ".repeat(width.saturating_sub(self.text.width()));
        if self.is_number {
            padding + &self.text
        } else {
            self.text.clone() + &padding
        }
    }
}

fn cells(values: &[Json]) -> Vec<Cell> {
    values.iter().map(Cell::of).collect()
}

/// A table that is printed in parts. The first has the head, and fixes the widths for the rest.
#[derive(Default)]
pub(super) struct Table {
    widths: Vec<usize>,
}

impl Table {
    pub(super) fn part(&mut self, columns: &[Json], rows: &[Json]) -> String {
        let rows: Vec<Vec<Cell>> = rows.iter().map(|row| cells(items(row))).collect();
        let mut text = String::new();
        if self.widths.is_empty() {
            text = self.head(&cells(columns), &rows);
        }
        for row in &rows {
            text += &self.line(row);
        }
        text
    }

    fn head(&mut self, names: &[Cell], rows: &[Vec<Cell>]) -> String {
        for (index, name) in names.iter().enumerate() {
            let cells = rows.iter().filter_map(|row| row.get(index));
            let widest = cells.map(|cell| cell.text.width()).max().unwrap_or(0);
            self.widths
                .push(widest.max(name.text.width()).min(MAX_COLUMN_WIDTH));
        }
        let rules: Vec<String> = self.widths.iter().map(|&width| "─".repeat(width)).collect();
        self.line(names) + &rules.join(GAP) + "\n"
    }

    fn line(&self, cells: &[Cell]) -> String {
        let padded: Vec<String> = cells
            .iter()
            .zip(&self.widths)
            .map(|(cell, &width)| cell.padded(width))
            .collect();
        format!("{}\n", padded.join(GAP).trim_end())
    }
}

/// A table whose rows are all there. Each row is a list.
pub fn table(columns: &[Json], rows: &[Json]) -> String {
    Table::default().part(columns, rows)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn numbers_stand_right_and_only_inner_texts_have_quotes() {
        let rows = [json!([1, "it's"]), json!([100, ["it's"]])];
        let expected = "n    v\n───  ─────────\n  1  it's\n100  ['it\\'s']\n";
        assert_eq!(table(&[json!("n"), json!("v")], &rows), expected);
    }
}
