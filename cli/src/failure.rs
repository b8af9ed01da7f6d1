//! Why a command or a request has failed.
//!
//! There is one type for both, so a command fails in the same way whether it has reached a server
//! or opened the application itself. Its HTTP status says what sort of failure it is, and the exit
//! status follows from that.

use std::fmt::Display;

pub use axum::http::StatusCode;
use pleach_node::{Diagnostic, ErrorKind};
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;
use utoipa::ToSchema;

pub type Result<T, E = Failure> = std::result::Result<T, E>;

const EXIT_BAD_INPUT: u8 = 2;
const EXIT_REFUSED: u8 = 3;
const EXIT_UNAVAILABLE: u8 = 4;
const EXIT_OUTCOME_UNKNOWN: u8 = 5;

#[derive(Debug)]
pub struct Failure {
    pub status: StatusCode,
    /// A word for programs to match on, such as `invalid_data`.
    pub code: String,
    pub message: String,
    pub notes: Vec<Note>,
    /// It is part of the JSON on standard output already.
    pub is_printed: bool,
}

/// A diagnostic at a place in a text.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Note {
    pub severity: Severity,
    pub message: String,
    pub help: Option<String>,
    pub file: String,
    pub line: usize,
    pub column: usize,
    /// The start and the end of the bytes of the text that are at fault.
    pub span: [usize; 2],
    /// The whole text. It is not sent, since a client has its own statement.
    #[serde(skip)]
    pub text: String,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    Error,
    Warning,
}

/// A failure as JSON.
#[derive(Serialize, ToSchema)]
pub struct FailureBody<'a> {
    /// The HTTP status, if the answer had already begun under 200.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    status: Option<u16>,
    #[schema(inline)]
    error: Reason<'a>,
}

#[derive(Serialize, ToSchema)]
struct Reason<'a> {
    code: &'a str,
    message: &'a str,
    #[serde(skip_serializing_if = "<[Note]>::is_empty")]
    #[schema(value_type = Vec<Object>)]
    diagnostics: &'a [Note],
}

impl From<&Diagnostic> for Note {
    fn from(diagnostic: &Diagnostic) -> Self {
        let span = diagnostic.span();
        Self {
            severity: if diagnostic.is_error() {
                Severity::Error
            } else {
                Severity::Warning
            },
            message: diagnostic.message().to_owned(),
            help: diagnostic.help().map(str::to_owned),
            file: diagnostic.file().to_owned(),
            line: diagnostic.line(),
            column: diagnostic.column(),
            span: [span.start, span.end],
            text: diagnostic.text().to_owned(),
        }
    }
}

impl From<pleach_node::Error> for Failure {
    fn from(error: pleach_node::Error) -> Self {
        let status = match error.kind() {
            ErrorKind::BadInput => StatusCode::BAD_REQUEST,
            ErrorKind::Permission => StatusCode::FORBIDDEN,
            ErrorKind::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
            ErrorKind::OutcomeUnknown => StatusCode::GATEWAY_TIMEOUT,
            _ => StatusCode::CONFLICT,
        };
        let mut failure = Self::new(status, error.code(), error.to_string());
        failure.notes = error.diagnostics().iter().map(Note::from).collect();
        failure
    }
}

impl Failure {
    pub fn new(status: StatusCode, code: &str, message: impl Into<String>) -> Self {
        Self {
            status,
            code: code.to_owned(),
            message: message.into(),
            notes: Vec::new(),
            is_printed: false,
        }
    }

    /// A mistake on the command line.
    pub fn usage(message: impl Into<String>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, "invalid_argument", message)
    }

    /// A mistake in an HTTP request.
    pub fn request(message: impl Into<String>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, "invalid_request", message)
    }

    pub fn configuration(message: impl Into<String>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, "invalid_configuration", message)
    }

    /// A mistake in a data file.
    pub fn data(message: impl Into<String>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, "invalid_data", message)
    }

    pub fn io(what: impl Display, error: &impl Display) -> Self {
        Self::new(StatusCode::BAD_REQUEST, "io", format!("{what}: {error}"))
    }

    /// An application runs, and the command needs it not to.
    pub fn running(message: impl Into<String>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, "data_in_use", message)
    }

    pub fn permission(message: impl Into<String>) -> Self {
        Self::new(StatusCode::FORBIDDEN, "permission", message)
    }

    pub fn unreachable(message: impl Into<String>) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, "unreachable", message)
    }

    /// Whether nothing has changed, and a repeat may work.
    pub fn is_unavailable(&self) -> bool {
        self.status == StatusCode::SERVICE_UNAVAILABLE
    }

    pub fn exit_status(&self) -> u8 {
        match self.status {
            StatusCode::FORBIDDEN | StatusCode::CONFLICT => EXIT_REFUSED,
            StatusCode::SERVICE_UNAVAILABLE => EXIT_UNAVAILABLE,
            status if status.is_server_error() => EXIT_OUTCOME_UNKNOWN,
            _ => EXIT_BAD_INPUT,
        }
    }

    /// The body of an answer that has the status of this failure.
    pub fn body(&self) -> FailureBody<'_> {
        let error = Reason {
            code: &self.code,
            message: &self.message,
            diagnostics: &self.notes,
        };
        FailureBody {
            status: None,
            error,
        }
    }

    /// The body for an answer that has begun already, and so has to carry the status itself.
    pub fn late_body(&self) -> FailureBody<'_> {
        FailureBody {
            status: Some(self.status.as_u16()),
            ..self.body()
        }
    }

    /// Reads a [`body`](Self::body), or whatever else has come in its place. `statement` is the
    /// text to which its diagnostics refer.
    pub fn from_body(status: StatusCode, body: &Json, statement: &str) -> Self {
        let error = &body["error"];
        let field = |name: &str| error[name].as_str().unwrap_or("the server gave no reason");
        let mut failure = Self::new(status, field("code"), field("message"));
        if let Ok(notes) = Vec::deserialize(&error["diagnostics"]) {
            failure.notes = notes;
        }
        for note in &mut failure.notes {
            note.text = statement.to_owned();
        }
        failure
    }

    /// The failure in an answer, if that is a [`late_body`](Self::late_body) or ends in one.
    pub fn from_late_body(body: &Json, statement: &str) -> Option<Self> {
        let status = u16::deserialize(&body["status"]).ok()?;
        let status = StatusCode::from_u16(status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
        Some(Self::from_body(status, body, statement))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_late_failure_keeps_its_status_through_json() {
        let body = serde_json::to_value(Failure::unreachable("it is down").late_body()).unwrap();
        let failure = Failure::from_late_body(&body, "").unwrap();
        assert_eq!(failure.message, "it is down");
        assert_eq!(failure.exit_status(), EXIT_UNAVAILABLE);
    }
}
