//! Why a call, or the start of an application, failed.
//!
//! There is one type of error. Its [`Code`] is a stable word for programs, and its message is for
//! the application's own users. A peer never gets that message, since it may quote what is not
//! exported. It gets one of the error's sentences, as [`disclosure`](crate::disclosure) describes.

use std::fmt;

use crate::diagnostic::Diagnostic;
use crate::disclosure::{Audience, Part, Sentence, sentence};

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

/// Defines [`Code`] from triples of a variant, its stable word, and its [`ErrorKind`].
macro_rules! codes {
    ($($code:ident $word:literal $kind:ident,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum Code { $($code,)* }

        impl Code {
            fn word(self) -> &'static str {
                match self { $(Code::$code => $word,)* }
            }

            fn kind(self) -> ErrorKind {
                match self { $(Code::$code => ErrorKind::$kind,)* }
            }

            pub(crate) fn parse(text: &str) -> Option<Self> {
                match text { $($word => Some(Code::$code),)* _ => None }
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

/// A failure. Unless its kind is [`ErrorKind::OutcomeUnknown`], nothing has changed in any
/// application.
#[derive(Clone, Debug)]
pub struct Error(Box<Details>);

/// It is boxed, so that a `Result` on the machine's hot paths stays small.
#[derive(Clone, Debug)]
struct Details {
    code: Code,
    message: String,
    /// A peer is told the first of these that it may see in full.
    for_peers: Vec<Sentence>,
    /// The message without its place, if it quotes nothing but the operands of the expression that
    /// has failed.
    of_operands: Option<String>,
    diagnostics: Vec<Diagnostic>,
}

impl Error {
    /// An error of which a peer only learns the code.
    #[cold]
    pub(crate) fn new(code: Code, message: impl Into<String>) -> Self {
        let message = message.into();
        Self(Box::new(Details {
            code,
            message,
            for_peers: Vec::new(),
            of_operands: None,
            diagnostics: Vec::new(),
        }))
    }

    /// An error that reads the same for everybody.
    #[cold]
    pub(crate) fn public(code: Code, sentence: Sentence) -> Self {
        Self::new(code, sentence.to_string()).telling_peers(sentence)
    }

    /// The same, for fixed words.
    #[cold]
    pub(crate) fn fixed(code: Code, words: &'static str) -> Self {
        Self::public(code, sentence!("{}", words))
    }

    /// An attempt cannot go on, and a new one may well succeed.
    pub(crate) fn conflict(reason: &'static str) -> Self {
        Self::fixed(Code::Conflict, reason)
    }

    /// A message into which nothing has been formatted holds no secret.
    #[cold]
    pub(crate) fn formatted(code: Code, message: fmt::Arguments) -> Self {
        match message.as_str() {
            Some(words) => Self::fixed(code, words),
            None => Self::new(code, message.to_string()),
        }
    }

    /// Its message lists the errors among them.
    pub(crate) fn from_diagnostics(code: Code, diagnostics: Vec<Diagnostic>) -> Self {
        let lines: Vec<String> = diagnostics
            .iter()
            .filter(|it| it.is_error())
            .map(ToString::to_string)
            .collect();
        let mut error = Self::new(code, lines.join("\n"));
        error.0.diagnostics = diagnostics;
        error
    }

    /// A state that the checker rules out. It is an error and not a panic, so that the application
    /// goes on.
    pub(crate) fn internal(what: &str) -> Self {
        Self::new(
            Code::Internal,
            format!("internal error: {what}; please report this"),
        )
    }

    /// Adds a sentence for those peers that may not see the earlier ones.
    pub(crate) fn telling_peers(mut self, sentence: Sentence) -> Self {
        self.0.for_peers.push(sentence);
        self
    }

    /// Notes that the message quotes nothing but the operands of an expression.
    pub(crate) fn of_operands(mut self) -> Self {
        self.0.of_operands = Some(self.0.message.clone());
        self
    }

    /// For work on nothing but what `peer` has sent and may read: lets it see the operands, too.
    pub(crate) fn showing_operands_to(mut self, peer: &str) -> Self {
        if let Some(text) = self.0.of_operands.take() {
            let echo = Part::Echo {
                to: peer.into(),
                text,
            };
            self.0.for_peers.insert(0, sentence!("{}", echo));
        }
        self
    }

    /// Adds where it happened. Peers are not told, since the place may be in a text that they do
    /// not know.
    pub(crate) fn at(mut self, place: &str) -> Self {
        if !place.is_empty() {
            self.0.message = format!("{} {place}", self.0.message);
        }
        self
    }

    pub(crate) fn recoded(mut self, code: Code) -> Self {
        self.0.code = code;
        self
    }

    /// Puts words before the message for the application's own users.
    pub(crate) fn prefixed(mut self, prefix: impl fmt::Display) -> Self {
        self.0.message = format!("{prefix}{}", self.0.message);
        self
    }

    /// Changes the code, and the message for the application's own users.
    pub(crate) fn reworded(mut self, code: Code, reword: impl Fn(&str) -> String) -> Self {
        self.0.code = code;
        self.0.message = reword(&self.0.message);
        self
    }

    /// What a peer may be told, if there is anything beyond the code.
    pub(crate) fn spell_for(&self, audience: &dyn Audience) -> Option<String> {
        let mut sentences = self.0.for_peers.iter();
        sentences.find_map(|sentence| sentence.spell(audience))
    }

    pub(crate) fn cause(&self) -> Code {
        self.0.code
    }

    /// The broad class of the failure.
    pub fn kind(&self) -> ErrorKind {
        self.0.code.kind()
    }

    /// A stable word for the cause, such as `unknown_key`.
    pub fn code(&self) -> &'static str {
        self.0.code.word()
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
        return Err($crate::error::Error::formatted(
            $crate::error::Code::$code,
            format_args!($($message)*),
        ))
    };
}
pub(crate) use refuse;

/// Returns an error with a code and a [`Sentence`], which peers are told too.
macro_rules! refuse_publicly {
    ($code:ident, $($sentence:tt)*) => {
        return Err($crate::error::Error::public(
            $crate::error::Code::$code,
            $crate::disclosure::sentence!($($sentence)*),
        ))
    };
}
pub(crate) use refuse_publicly;
