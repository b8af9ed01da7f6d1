//! A failure, as an exit status, as an HTTP answer, and as text for people.

use std::io::IsTerminal;

use miette::{
    GraphicalReportHandler, GraphicalTheme, LabeledSpan, MietteDiagnostic, NamedSource, Report,
    Severity,
};
use pleach_node::{Diagnostic, ErrorKind};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::output::harmless;

pub type Result<T, E = Failure> = std::result::Result<T, E>;

/// A longer line is not shown with its diagnostic.
const LONGEST_LINE: usize = 400;

#[derive(Debug)]
pub struct Failure {
    /// The HTTP status, from which the exit status follows.
    pub status: u16,
    pub code: String,
    pub message: String,
    pub notes: Vec<Note>,
    /// It is part of the JSON on standard output already.
    pub is_printed: bool,
}

/// A diagnostic at a place in a text.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Note {
    pub severity: String,
    pub message: String,
    pub help: Option<String>,
    pub file: String,
    pub line: usize,
    pub column: usize,
    /// The bytes of the text that are at fault.
    pub span: [usize; 2],
    #[serde(skip)]
    pub text: String,
}

impl From<&Diagnostic> for Note {
    fn from(it: &Diagnostic) -> Self {
        Self {
            severity: if it.is_error() { "error" } else { "warning" }.into(),
            message: it.message().to_owned(),
            help: it.help().map(str::to_owned),
            file: it.file().to_owned(),
            line: it.line(),
            column: it.column(),
            span: [it.span().start, it.span().end],
            text: it.text().to_owned(),
        }
    }
}

impl From<pleach_node::Error> for Failure {
    fn from(error: pleach_node::Error) -> Self {
        let status = match error.kind() {
            ErrorKind::BadInput => 400,
            ErrorKind::Permission => 403,
            ErrorKind::Unavailable => 503,
            ErrorKind::OutcomeUnknown => 504,
            _ => 409,
        };
        Self {
            notes: error.diagnostics().iter().map(Note::from).collect(),
            ..Self::new(status, error.code(), error.to_string())
        }
    }
}

impl Failure {
    pub fn new(status: u16, code: &str, message: impl Into<String>) -> Self {
        Self {
            status,
            code: code.to_owned(),
            message: message.into(),
            notes: Vec::new(),
            is_printed: false,
        }
    }

    pub fn usage(message: impl Into<String>) -> Self {
        Self::new(400, "invalid_argument", message)
    }

    pub fn configuration(message: impl Into<String>) -> Self {
        Self::new(400, "invalid_configuration", message)
    }

    pub fn data(message: impl Into<String>) -> Self {
        Self::new(400, "invalid_data", message)
    }

    pub fn io(what: impl std::fmt::Display, error: &std::io::Error) -> Self {
        Self::new(400, "io", format!("{what}: {error}"))
    }

    pub fn exit_status(&self) -> u8 {
        match self.status {
            403 | 409 => 3,
            503 => 4,
            500.. => 5,
            _ => 2,
        }
    }

    pub fn to_json(&self) -> Value {
        let mut error = json!({ "code": self.code, "message": self.message });
        if !self.notes.is_empty() {
            error["diagnostics"] = json!(self.notes);
        }
        json!({ "error": error })
    }

    /// `text` is the statement that was sent, to which any diagnostics refer.
    pub fn from_json(status: u16, body: &Value, text: &str) -> Self {
        let field = |name: &str| {
            body["error"][name]
                .as_str()
                .unwrap_or("the server gave no reason")
        };
        let mut notes: Vec<Note> =
            serde_json::from_value(body["error"]["diagnostics"].clone()).unwrap_or_default();
        notes
            .iter_mut()
            .for_each(|note| text.clone_into(&mut note.text));
        Self {
            notes,
            ..Self::new(status, field("code"), field("message"))
        }
    }

    pub fn render(&self) -> String {
        match self.notes.is_empty() {
            // An assertion's message may be any user's text, and must not pass for further lines.
            true if self.code == "assertion" => format!("error: {}", harmless(&self.message)),
            true => format!(
                "error: {}",
                self.message
                    .lines()
                    .map(harmless)
                    .collect::<Vec<_>>()
                    .join("\n")
            ),
            false => self
                .notes
                .iter()
                .map(Note::render)
                .collect::<Vec<_>>()
                .join("\n"),
        }
    }
}

impl Note {
    pub fn render(&self) -> String {
        let heading = harmless(&format!(
            "{}: {}:{}:{}: {}",
            self.severity, self.file, self.line, self.column, self.message
        ));
        let [start, end] = self.span;
        let near = self.text.lines().skip(self.line.saturating_sub(1)).take(
            self.text
                .get(start..end)
                .map_or(0, |it| it.lines().count().max(1)),
        );
        let lines: Vec<&str> = near.collect();
        let is_showable = |line: &&str| {
            line.len() <= LONGEST_LINE && !line.contains(|it: char| it.is_control() && it != '\t')
        };
        if lines.is_empty() || lines.len() > 12 || !lines.iter().all(is_showable) {
            return heading
                + &self
                    .help
                    .iter()
                    .map(|help| format!("\n  help: {}", harmless(help)))
                    .collect::<String>();
        }
        let severity = if self.severity == "error" {
            Severity::Error
        } else {
            Severity::Warning
        };
        // miette shows whole lines only together with their neighbours, so those are left empty and
        // then dropped.
        let (above, column) = (
            "\n".repeat(self.line.saturating_sub(1)),
            self.text[..start].rsplit('\n').next().map_or(0, str::len),
        );
        let (source, first) = (
            above.clone() + &lines.join("\n") + "\n",
            above.len() + column,
        );
        let label = LabeledSpan::underline(first..(first + end - start).min(source.len()));
        let mut diagnostic = MietteDiagnostic::new("")
            .with_severity(severity)
            .with_label(label);
        diagnostic.help = self.help.as_deref().map(harmless);
        let report = Report::new(diagnostic).with_source_code(NamedSource::new(&self.file, source));
        let is_coloured = std::io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
        let theme = if is_coloured {
            GraphicalTheme::unicode()
        } else {
            GraphicalTheme::unicode_nocolor()
        };
        let mut picture = String::new();
        let _ =
            GraphicalReportHandler::new_themed(theme).render_report(&mut picture, report.as_ref());
        // The heading says what the picture's first two lines would, in the form that editors can
        // follow.
        let picture = picture
            .lines()
            .skip_while(|line| !line.contains("╭─"))
            .skip(1 + usize::from(self.line > 1));
        picture.fold(heading, |all, line| all + "\n" + line) + "\n"
    }
}

/// ": did you mean …?", or nothing.
pub fn suggestion<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    crate::words::suggestion(name, known).unwrap_or_default()
}
