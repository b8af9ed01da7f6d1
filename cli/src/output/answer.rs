//! Prints the answer to a statement or a call, in the format that the user has chosen.
//!
//! A large answer comes in parts, and each is printed at once. As JSON, the parts together are
//! still one object, even if the call fails after its first rows.

use std::ops::ControlFlow;

use serde::Serialize;
use serde_json::{Value as Json, json};

use super::table::Table;
use super::{print_json, print_line, print_while_read};
use crate::api::json::items;
use crate::api::streaming;
use crate::arguments::Format;
use crate::failure::{Failure, Result};
use crate::files::tables::csv_line;
use crate::words::counted;

pub struct Printer {
    format: Format,
    table: Table,
    has_begun: bool,
    pub row_count: usize,
}

impl Printer {
    pub fn new(format: Format) -> Self {
        Self {
            format,
            table: Table::default(),
            has_begun: false,
            row_count: 0,
        }
    }

    /// Prints some rows, and breaks if nobody reads any more.
    pub fn part(&mut self, columns: &[Json], rows: &[Json]) -> Result<ControlFlow<()>> {
        let text = match self.format {
            Format::Json => self.json_part(columns, rows),
            Format::Csv => self.csv_part(columns, rows),
            Format::Table | Format::Dot => self.table.part(columns, rows),
        };
        self.has_begun = true;
        self.row_count += rows.len();
        print_while_read(&text)
    }

    fn json_part(&self, columns: &[Json], rows: &[Json]) -> String {
        let mut text = String::new();
        if !self.has_begun {
            text = streaming::opening(columns);
        }
        if self.row_count > 0 && !rows.is_empty() {
            text.push(',');
        }
        text + &streaming::joined(rows)
    }

    fn csv_part(&self, columns: &[Json], rows: &[Json]) -> String {
        let mut text = String::new();
        if !self.has_begun {
            text = csv_line(columns, ',');
        }
        for row in rows {
            text += &csv_line(items(row), ',');
        }
        text
    }

    /// Prints the last part of an answer, which may be all of it.
    pub fn finish(&mut self, last: &Json) -> Result<()> {
        if self.format == Format::Json && !self.has_begun {
            return print_json(last);
        }
        let columns = items(&last["columns"]);
        if columns.is_empty() || last["applied"] == false {
            return Ok(());
        }
        let _ = self.part(columns, items(&last["rows"]))?;
        if self.format == Format::Json {
            print_line(&streaming::closing(&last["stats"]))?;
        }
        Ok(())
    }

    /// Ends JSON that has begun with the failure of the call.
    pub fn fail(&self, failure: &mut Failure) -> Result<()> {
        if self.format == Format::Json && self.has_begun {
            print_line(&streaming::failed_closing(failure))?;
            failure.is_printed = true;
        }
        Ok(())
    }
}

/// Prints an answer that has come whole.
pub fn print_answer(answer: &Json, format: Format) -> Result<()> {
    Printer::new(format).finish(answer)
}

/// Prints rows that a command has made itself. Each is a list or a tuple.
pub fn print_rows(
    columns: &[impl Serialize],
    rows: &[impl Serialize],
    format: Format,
) -> Result<()> {
    print_answer(&json!({ "columns": columns, "rows": rows }), format)
}

/// What a call cost, in one line.
pub fn summary(answer: &Json, row_count: usize) -> String {
    let stats = &answer["stats"];
    let mut parts = Vec::new();
    if items(&answer["columns"]).is_empty() {
        parts.push("done".to_owned());
    } else {
        parts.push(counted(row_count as u64, "row"));
    }
    parts.push(counted(
        stats["round_trips"].as_u64().unwrap_or(0),
        "round trip",
    ));
    if let Some(retries @ 1..) = stats["retries"].as_u64() {
        parts.push(format!("{retries} more attempt(s)"));
    }
    parts.push(format!(
        "{:.1} ms",
        stats["elapsed_ms"].as_f64().unwrap_or(0.0)
    ));
    parts.join(", ")
}
