//! The answers of pleach and of the interpreter, in one form.
//!
//! A row becomes a line of text. Whatever has no fixed order is sorted: the items of a list, since
//! it may be a collected one, and the rows of a call without `ORDER BY`.

use pleach_node::{Error, ErrorKind, Outcome, Value};

use super::Call;
use crate::oracle::graph::Graph;
use crate::oracle::interpret::Row;
use crate::oracle::syntax::{Val, joined};
use crate::oracle::value::COLOURS;

/// The codes of the refusals that the interpreter knows.
const REFUSAL_CODES: [&str; 3] = ["constraint", "assertion", "invalid_value"];

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Answer {
    Rows(Vec<String>),
    NotApplied,
    Refused,
    /// An argument names no element.
    UnknownKey,
}

impl Call {
    /// What pleach has answered, unless that is an error that no call here may end with.
    pub fn answer(&self, result: &Result<Outcome, Error>) -> Option<Answer> {
        match result {
            Ok(outcome) if outcome.applied() => {
                let lines = outcome
                    .rows()
                    .iter()
                    .map(|row| joined(row.iter().map(actual_cell), ", "));
                Some(self.answer_of_lines(lines.collect()))
            }
            Ok(_) => Some(Answer::NotApplied),
            Err(error) if error.code() == "unknown_key" => Some(Answer::UnknownKey),
            Err(error) if is_refusal(error) => Some(Answer::Refused),
            Err(_) => None,
        }
    }

    /// The answer for the rows and the graph that the interpreter has ended with.
    pub(super) fn expected_answer(&self, rows: &[Row], graph: &Graph) -> Answer {
        let Some(projection) = self.returned() else {
            return Answer::Rows(Vec::new());
        };
        let mut lines = Vec::new();
        for row in rows {
            let cells = projection
                .names()
                .map(|name| expected_cell(&row[name], graph));
            lines.push(joined(cells, ", "));
        }
        self.answer_of_lines(lines)
    }

    fn answer_of_lines(&self, mut lines: Vec<String>) -> Answer {
        let is_ordered = self.returned().is_some_and(|it| it.page.is_some());
        if !is_ordered {
            lines.sort();
        }
        Answer::Rows(lines)
    }
}

fn is_refusal(error: &Error) -> bool {
    error.kind() == ErrorKind::Refused && REFUSAL_CODES.contains(&error.code())
}

fn actual_cell(value: &Value) -> String {
    match value {
        Value::List(items) => sorted_list(items.iter().map(Value::to_string)),
        other => other.to_string(),
    }
}

fn expected_cell(value: &Val, graph: &Graph) -> String {
    match value {
        Val::Text(text) => text.clone(),
        Val::Colour(position) => COLOURS[*position].to_owned(),
        Val::Element(element) => graph.describe(*element),
        Val::List(items) => sorted_list(items.iter().map(|item| expected_cell(item, graph))),
        other => other.to_string(),
    }
}

fn sorted_list(items: impl Iterator<Item = String>) -> String {
    let mut items: Vec<String> = items.collect();
    items.sort();
    format!("{items:?}")
}
