//! Why a call, or the start of an application, failed.

use std::fmt;

use crate::diagnostic::Diagnostic;

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// What a caller can do about an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A specification, statement, argument or file is wrong.
    BadInput,
    /// A constraint, a limit or arithmetic refused the call while it ran.
    Refused,
    /// A home does not grant what the call asked of it.
    Permission,
    /// A peer could not be reached, or time ran out. Nothing changed, and the call may be repeated.
    Unavailable,
    /// The call may or may not have committed.
    OutcomeUnknown,
}

macro_rules! codes {
    ($($code:ident $text:literal $kind:ident,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum Code { $($code,)* }

        impl Code {
            fn describe(self) -> (&'static str, ErrorKind) {
                match self { $(Code::$code => ($text, ErrorKind::$kind),)* }
            }

            pub(crate) fn parse(text: &str) -> Option<Self> {
                match text { $($text => Some(Code::$code),)* _ => None }
            }
        }
    };
}

codes! {
    Specification "invalid_specification" BadInput,
    Statement "invalid_statement" BadInput,
    Argument "invalid_argument" BadInput,
    Data "invalid_data" BadInput,
    Configuration "invalid_configuration" BadInput,
    Damaged "damaged_data" BadInput,
    UnknownName "unknown_name" BadInput,
    UnknownKey "unknown_key" BadInput,
    Constraint "constraint" Refused,
    Assertion "assertion" Refused,
    Arithmetic "arithmetic" Refused,
    Value "invalid_value" Refused,
    Limit "limit" Refused,
    Interface "interface_mismatch" Refused,
    Cursor "cursor_expired" Refused,
    Protocol "protocol" Refused,
    Internal "internal" Refused,
    Permission "permission" Permission,
    Unreachable "unreachable" Unavailable,
    Timeout "timeout" Unavailable,
    Conflict "conflict" Unavailable,
    InUse "data_in_use" Unavailable,
    InDoubt "in_doubt" Unavailable,
    Untrusted "peer_untrusted" Unavailable,
    Clock "clock_skew" Unavailable,
    Stopping "stopping" Unavailable,
    Overloaded "overloaded" Unavailable,
    Storage "storage" Unavailable,
    OutcomeUnknown "outcome_unknown" OutcomeUnknown,
}

/// A failure. Unless its kind is [`ErrorKind::OutcomeUnknown`], nothing has changed in any application.
#[derive(Clone, Debug)]
pub struct Error(Box<Details>);

#[derive(Clone, Debug)]
struct Details {
    code: Code,
    message: String,
    /// What a peer is told instead, if the message may hold something that is not exported.
    for_peers: Option<String>,
    diagnostics: Vec<Diagnostic>,
}

impl Error {
    #[cold]
    pub(crate) fn new(code: Code, message: impl Into<String>) -> Self {
        Self(Box::new(Details { code, message: message.into(), for_peers: None, diagnostics: Vec::new() }))
    }

    pub(crate) fn from_diagnostics(code: Code, diagnostics: Vec<Diagnostic>) -> Self {
        let lines: Vec<String> = diagnostics.iter().filter(|it| it.is_error()).map(ToString::to_string).collect();
        Self(Box::new(Details { code, message: lines.join("\n"), for_peers: None, diagnostics }))
    }

    /// A state that the checker rules out. It is an error and not a panic, so that the application goes on.
    pub(crate) fn internal(what: &str) -> Self {
        Self::new(Code::Internal, format!("internal error: {what}; please report this"))
    }

    pub(crate) fn telling_peers(mut self, message: impl Into<String>) -> Self {
        self.0.for_peers = Some(message.into());
        self
    }

    /// Adds where it happened. Peers are not told, since the place may be in a text that they do not know.
    pub(crate) fn at(mut self, place: &str) -> Self {
        if !place.is_empty() {
            self.0.for_peers.get_or_insert_with(|| self.0.message.clone());
            self.0.message = format!("{} {place}", self.0.message);
        }
        self
    }

    pub(crate) fn reworded(mut self, code: Code, reword: impl Fn(&str) -> String) -> Self {
        self.0.code = code;
        self.0.message = reword(&self.0.message);
        self.0.for_peers = self.0.for_peers.as_deref().map(reword);
        self
    }

    pub(crate) fn message_for_peers(&self) -> &str {
        self.0.for_peers.as_deref().unwrap_or(&self.0.message)
    }

    pub(crate) fn cause(&self) -> Code {
        self.0.code
    }

    /// The broad class of the failure.
    pub fn kind(&self) -> ErrorKind {
        self.0.code.describe().1
    }

    /// A stable word for the cause, such as `unknown_key`.
    pub fn code(&self) -> &'static str {
        self.0.code.describe().0
    }

    /// The mistakes in a specification or statement, if that is what failed.
    pub fn diagnostics(&self) -> &[Diagnostic] {
        &self.0.diagnostics
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.message)
    }
}

impl std::error::Error for Error {}

/// Returns an error with a code and a formatted message.
macro_rules! refuse {
    ($code:ident, $($message:tt)*) => {
        return Err($crate::error::Error::new($crate::error::Code::$code, format!($($message)*)))
    };
}
pub(crate) use refuse;
