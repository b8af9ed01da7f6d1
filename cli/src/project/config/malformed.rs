//! Tells a mistake in the TOML, with its place. A line that may hold a password is never shown.

use std::path::Path;

use crate::failure::{Failure, Note, Severity};
use crate::project::database::may_hold_password;

pub(super) fn failure(path: &Path, text: &str, error: &toml::de::Error) -> Failure {
    let span = error.span().unwrap_or(0..0);
    let before = text.get(..span.start).unwrap_or("");
    let line = 1 + before.matches('\n').count();
    let column = 1 + before.chars().rev().take_while(|&it| it != '\n').count();

    let line_count = 1 + text.get(span.clone()).unwrap_or("").matches('\n').count();
    let is_secret = text
        .lines()
        .skip(line - 1)
        .take(line_count)
        .any(may_hold_password);
    let message = without_password(error.message().replace("unknown field", "unknown key"));
    let file = path.display().to_string();

    let mut failure = Failure::configuration(format!("{file}:{line}:{column}: {message}"));
    failure.notes.push(Note {
        severity: Severity::Error,
        message,
        help: None,
        file,
        line,
        column,
        span: [span.start, span.end],
        text: if is_secret {
            String::new()
        } else {
            with_secrets_blanked(text)
        },
    });
    failure
}

/// Blanks keep the positions of all that follows.
fn with_secrets_blanked(text: &str) -> String {
    let mut shown = String::new();
    for line in text.split('\n') {
        if may_hold_password(line) {
            shown += &" ".repeat(line.len());
        } else {
            shown += line;
        }
        shown.push('\n');
    }
    shown
}

/// serde quotes the value that it has found, as in `invalid type: string "…", expected a map`.
fn without_password(mut message: String) -> String {
    if may_hold_password(&message) {
        let start = message.find(['"', '`']).unwrap_or(0);
        let end = match message.rfind(", expected") {
            Some(expectation) if expectation > start => expectation,
            _ => message.len(),
        };
        message.replace_range(start..end, "\"…\"");
    }
    message
}
