//! A large answer, as one JSON object that is sent and read a line at a time.
//!
//! ```text
//! {"applied":true,"columns":["n"],"rows":[
//! [1],[2]
//! ,[3],[4]
//! ],"stats":{…}}
//! ```
//!
//! Any JSON parser can read the whole. A command reads each line of rows by itself, and knows the
//! last line because it has no line end. A call that fails after its first rows ends with `status`
//! and `error` in the place of `stats`.
//!
//! serde_json can neither stop in the middle of a value nor parse a part of one. So it writes and
//! reads all that stands between the outer brackets, and only those are made here.

use std::io::{self, BufRead};
use std::ops::ControlFlow;

use pleach_node::Outcome;
use serde::Serialize;
use serde_json::{Value as Json, json};

use super::answers::Stats;
use super::json::{ListAsJson, items, to_text};
use crate::failure::{Failure, Result};

/// How the first line of an answer in parts ends.
const START_OF_ROWS: &str = "\"rows\":[\n";

/// What closes the list of rows and the object.
const END_OF_ROWS: &str = "]}";

/// Takes the columns and some rows, and says whether more are wanted.
pub type Sink<'a> = &'a mut (dyn FnMut(&[Json], &[Json]) -> Result<ControlFlow<()>> + Send);

/// The text of an answer up to its first row.
pub fn opening(columns: &[impl Serialize]) -> String {
    let mut text = to_text(&json!({ "applied": true, "columns": columns, "rows": [] }));
    text.truncate(text.len() - END_OF_ROWS.len());
    text
}

/// Rows with commas between them.
pub fn joined(rows: &[impl Serialize]) -> String {
    let mut list = to_text(&rows);
    list.pop();
    list.remove(0);
    list
}

/// The text of an answer after its last row.
pub fn closing(stats: &impl Serialize) -> String {
    closing_with(&json!({ "stats": stats }))
}

/// The same for a call that has failed after its first rows.
pub fn failed_closing(failure: &Failure) -> String {
    closing_with(&failure.late_body())
}

/// Closes the rows, and goes on with the fields of this object.
fn closing_with(last_fields: &impl Serialize) -> String {
    to_text(last_fields).replacen('{', "],", 1)
}

fn rows_of(part: &Outcome) -> String {
    let rows: Vec<ListAsJson> = part.rows().iter().map(|row| ListAsJson(row)).collect();
    joined(&rows)
}

/// The text for the first part of an answer that has several.
pub fn first_part(part: &Outcome) -> String {
    format!("{}\n{}\n", opening(part.columns()), rows_of(part))
}

/// The text for each further part.
pub fn next_part(part: Result<Outcome, pleach_node::Error>) -> String {
    let part = match part {
        Ok(part) => part,
        Err(error) => return failed_closing(&error.into()),
    };
    let mut text = String::new();
    if !part.rows().is_empty() {
        text = format!(",{}\n", rows_of(&part));
    }
    if !part.is_partial() {
        text += &closing(&Stats::of(part.stats()));
    }
    text
}

/// Reads an answer, and hands its rows to the sink if it comes in parts. Returns the rest of it, or
/// `None` if the sink has had enough. `lost` makes the failure for an answer that breaks off.
pub fn read(
    mut body: impl BufRead,
    sink: Sink,
    lost: impl Fn(io::Error) -> Failure,
) -> Result<Option<Json>> {
    let mut next_line = || {
        let mut line = String::new();
        body.read_line(&mut line).map_err(&lost)?;
        Ok::<_, Failure>(line)
    };
    let parse = |text: &str| serde_json::from_str::<Json>(text).map_err(|error| lost(error.into()));

    let head = next_line()?;
    if !head.ends_with(START_OF_ROWS) {
        return Ok(Some(parse(&head)?));
    }
    let without_rows = parse(&format!("{head}{END_OF_ROWS}"))?;
    loop {
        let line = next_line()?;
        if !line.ends_with('\n') {
            return Ok(Some(parse(&(head + &line))?));
        }
        let rows = parse(&format!("[{}]", line.trim_start_matches(',')))?;
        if sink(items(&without_rows["columns"]), items(&rows))?.is_break() {
            return Ok(None);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_answer_in_parts_is_valid_json_and_is_read_line_by_line() {
        let end = failed_closing(&Failure::unreachable("gone"));
        let text = format!(
            "{}\n{}\n,{}\n{end}",
            opening(&["n"]),
            joined(&[[1], [2]]),
            joined(&[[3]])
        );
        let whole: Json = serde_json::from_str(&text).unwrap();
        assert_eq!(whole["rows"], json!([[1], [2], [3]]));

        let mut sizes = Vec::new();
        let mut sink = |_: &[Json], rows: &[Json]| {
            sizes.push(rows.len());
            Ok(ControlFlow::Continue(()))
        };
        let rest = read(text.as_bytes(), &mut sink, |error| panic!("{error}"));
        assert_eq!(rest.unwrap().unwrap()["status"], 503);
        assert_eq!(sizes, [2, 1]);
    }
}
