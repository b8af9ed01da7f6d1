//! A large answer as one JSON object that is sent and read a line at a time: its head, a line for
//! each part of its rows, and its end with the statistics or an error.

use std::io::BufRead;

use pleach_node::Outcome;
use serde_json::{Value as Json, json};

use crate::api::json::{rows_text, stats_of};
use crate::failure::{Failure, Result};

const OPENING: &str = "\"rows\":[\n";

/// Takes the columns and some rows, and says whether more are wanted.
pub type Sink<'a> = &'a mut (dyn FnMut(&Json, &[Json]) -> Result<bool> + Send);

/// The text that a part adds to the answer.
pub fn text(part: std::result::Result<Outcome, pleach_node::Error>, is_first: bool) -> String {
    let outcome = match part.map_err(Failure::from) {
        Ok(outcome) => outcome,
        Err(failure) => {
            return format!(
                "],\"status\":{},\"error\":{}}}",
                failure.status,
                failure.to_json()["error"]
            );
        }
    };
    let rows = rows_text(&outcome);
    let mut text = match &rows[1..rows.len() - 1] {
        rows if is_first => {
            format!(
                "{{\"applied\":true,\"columns\":{},{OPENING}{rows}\n",
                json!(outcome.columns())
            )
        }
        "" => String::new(),
        rows => format!(",{rows}\n"),
    };
    text.extend((!outcome.is_partial()).then(|| format!("],\"stats\":{}}}", stats_of(&outcome))));
    text
}

/// Hands the rows of a large answer to the sink, and returns the rest of the object, or nothing if
/// the sink has had enough.
pub fn read(mut body: impl BufRead, sink: Sink) -> Result<std::io::Result<Option<Json>>> {
    let mut next_line = || {
        let mut line = String::new();
        body.read_line(&mut line).map(|_| line)
    };
    let mut stopped = Ok(true);
    let mut all = || {
        let head = next_line()?;
        if !head.ends_with(OPENING) {
            return Ok(Some(serde_json::from_str(&head)?));
        }
        let opened: Json = serde_json::from_str(&format!("{head}]}}"))?;
        loop {
            let line = next_line()?;
            if !line.ends_with('\n') {
                return Ok(Some(serde_json::from_str(&format!("{head}{line}"))?));
            }
            stopped = sink(
                &opened["columns"],
                &serde_json::from_str::<Vec<Json>>(&format!("[{}]", line.trim_start_matches(',')))?,
            );
            if !matches!(stopped, Ok(true)) {
                return Ok(None);
            }
        }
    };
    let answer = all();
    stopped.map(|_| answer)
}
