//! Results on standard output, and all else on standard error.

pub mod changes;
pub mod progress;

use std::io::Write;

use serde_json::Value as Json;
use unicode_width::UnicodeWidthStr;

use crate::api::json::is_element;
use crate::arguments::Format;
use crate::failure::{Failure, Result};
pub use crate::words::{counted, harmless};

/// One long cell does not widen its whole column.
const WIDEST_COLUMN: usize = 100;

/// A reader that has seen enough, such as `head`, is no failure.
pub fn print(text: &str) -> Result<()> {
    print_if_read(text).map(drop)
}

/// Returns whether the reader is still there.
pub fn print_if_read(text: &str) -> Result<bool> {
    let mut out = std::io::stdout().lock();
    match out.write_all(text.as_bytes()).and_then(|()| out.flush()) {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => {
            Err(Failure::io("cannot write the result", &error))
        }
        written => Ok(written.is_ok()),
    }
}

pub fn note(text: &str) {
    let _ = writeln!(std::io::stderr(), "{text}");
}

pub fn items(list: &Json) -> &[Json] {
    list.as_array().map_or(&[], Vec::as_slice)
}

/// Text stands bare at the top, and in quotes inside a list, a map or an element.
pub fn show(value: &Json, is_inner: bool) -> String {
    let joined = |parts: Vec<String>| parts.join(", ");
    match value {
        Json::String(text) if is_inner => {
            format!("'{}'", text.replace('\\', "\\\\").replace('\'', "\\'"))
        }
        Json::String(text) => text.clone(),
        Json::Array(items) => format!(
            "[{}]",
            joined(items.iter().map(|item| show(item, true)).collect())
        ),
        Json::Object(element) if is_element(element) => {
            let has_attributes = element["attributes"]
                .as_object()
                .is_some_and(|attributes| !attributes.is_empty());
            format!(
                "{} {}",
                show(&element["type"], false),
                show(
                    &element[if has_attributes { "attributes" } else { "id" }],
                    false
                )
            )
        }
        Json::Object(entries) => format!(
            "{{{}}}",
            joined(
                entries
                    .iter()
                    .map(|(name, it)| format!("{name}: {}", show(it, true)))
                    .collect()
            )
        ),
        other => other.to_string(),
    }
}

pub fn table(columns: &[Json], rows: &[Json]) -> String {
    table_part(columns, rows, &mut Vec::new())
}

/// The first part has the head, and fixes the widths.
fn table_part(columns: &[Json], rows: &[Json], widths: &mut Vec<usize>) -> String {
    let cells = |row: &[Json]| {
        row.iter()
            .map(|value| (harmless(&show(value, false)), value.is_number()))
            .collect::<Vec<_>>()
    };
    let has_head = widths.is_empty();
    let lines: Vec<Vec<(String, bool)>> = has_head
        .then(|| cells(columns))
        .into_iter()
        .chain(rows.iter().map(|row| cells(items(row))))
        .collect();
    let width = |column: usize| {
        lines
            .iter()
            .filter_map(|line| Some(line.get(column)?.0.width()))
            .max()
            .unwrap_or(0)
            .min(WIDEST_COLUMN)
    };
    widths.extend((0..columns.len()).filter(|_| has_head).map(width));
    let mut text = String::new();
    for (at, line) in lines.iter().enumerate() {
        let padded = line.iter().zip(&*widths).map(|((cell, is_number), width)| {
            let padding = " ".repeat(width.saturating_sub(cell.width()));
            if *is_number {
                padding + cell
            } else {
                format!("{cell}{padding}")
            }
        });
        text += padded.collect::<Vec<_>>().join("  ").trim_end();
        text += "\n";
        if at == 0 && has_head {
            text += &(widths
                .iter()
                .map(|&width| "─".repeat(width))
                .collect::<Vec<_>>()
                .join("  ")
                + "\n");
        }
    }
    text
}

fn csv(columns: Option<&[Json]>, rows: &[Json]) -> String {
    columns
        .into_iter()
        .chain(rows.iter().map(items))
        .map(|row| crate::files::tables::csv_line(row, ','))
        .collect()
}

/// Prints an answer as its rows come.
pub struct Printer {
    format: Format,
    widths: Vec<usize>,
    has_begun: bool,
    pub rows: usize,
}

impl Printer {
    pub fn new(format: Format) -> Self {
        Self {
            format,
            widths: Vec::new(),
            has_begun: false,
            rows: 0,
        }
    }

    /// Returns whether anybody still reads.
    pub fn part(&mut self, columns: &Json, rows: &[Json]) -> Result<bool> {
        let is_first = !std::mem::replace(&mut self.has_begun, true);
        self.rows += rows.len();
        print_if_read(&match self.format {
            Format::Json => {
                let head = if is_first {
                    format!("{{\"applied\":true,\"columns\":{columns},\"rows\":[")
                } else {
                    String::new()
                };
                rows.iter().enumerate().fold(head, |text, (at, row)| {
                    text + if is_first && at == 0 { "" } else { "," } + &row.to_string()
                })
            }
            Format::Csv => csv(is_first.then_some(items(columns)), rows),
            Format::Table | Format::Dot => table_part(items(columns), rows, &mut self.widths),
        })
    }

    /// Prints the rest, and hands the answer back.
    pub fn finish(&mut self, mut answer: Result<Option<Json>>) -> Result<Option<Json>> {
        let is_json = self.format == Format::Json;
        match &mut answer {
            Ok(Some(whole)) if is_json && !self.has_begun => print(&format!("{whole}\n"))?,
            Ok(Some(last)) if !items(&last["columns"]).is_empty() && last["applied"] != false => {
                self.part(&last["columns"], items(&last["rows"]))?;
                print(&if is_json {
                    format!("],\"stats\":{}}}\n", last["stats"])
                } else {
                    String::new()
                })?;
            }
            Err(failure) if is_json && self.has_begun => {
                print(&format!(
                    "],\"status\":{},\"error\":{}}}\n",
                    failure.status,
                    failure.to_json()["error"]
                ))?;
                failure.is_printed = true;
            }
            _ => {}
        }
        answer
    }
}

/// Prints the `columns` and `rows` of an answer, or as JSON all of it.
pub fn rows(answer: &Json, format: Format) -> Result<()> {
    Printer::new(format)
        .finish(Ok(Some(answer.clone())))
        .map(drop)
}

/// What a call cost, in one line.
pub fn summary(answer: &Json, rows: usize) -> String {
    let stat = |name: &str| answer["stats"][name].as_u64().unwrap_or(0);
    let what = if items(&answer["columns"]).is_empty() {
        "done".into()
    } else {
        counted(rows as u64, "row")
    };
    let retries = if stat("retries") > 0 {
        format!(", {} more attempt(s)", stat("retries"))
    } else {
        String::new()
    };
    let elapsed = answer["stats"]["elapsed_ms"].as_f64().unwrap_or(0.0);
    format!(
        "{what}, {}{retries}, {elapsed:.1} ms",
        counted(stat("round_trips"), "round trip")
    )
}
