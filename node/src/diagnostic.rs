//! Texts, places in them, and what is wrong there.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use crate::limits;

/// A range of bytes in a [`Source`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Span {
    pub(crate) start: usize,
    pub(crate) end: usize,
}

impl Span {
    pub(crate) fn to(self, last: Span) -> Span {
        Span {
            start: self.start,
            end: last.end.max(self.start),
        }
    }
}

#[derive(Debug)]
pub(crate) struct Source {
    name: String,
    pub(crate) text: String,
    line_starts: Vec<usize>,
}

impl Source {
    pub(crate) fn new(name: &str, text: &str) -> Arc<Self> {
        let text = text
            .strip_prefix('\u{feff}')
            .unwrap_or(text)
            .replace("\r\n", "\n")
            .replace('\r', "\n");
        let line_starts = [0]
            .into_iter()
            .chain(text.match_indices('\n').map(|(at, _)| at + 1))
            .collect();
        Arc::new(Self {
            name: name.to_owned(),
            text,
            line_starts,
        })
    }

    pub(crate) fn slice(&self, span: Span) -> &str {
        self.text.get(span.start..span.end).unwrap_or_default()
    }

    fn line(&self, offset: usize) -> usize {
        self.line_starts.partition_point(|&start| start <= offset)
    }

    /// Names a place for an error at run time: ``in `a + 1` (shop.pleach:3)``.
    pub(crate) fn place(&self, span: Span) -> Arc<str> {
        let text = excerpt(self.slice(span)).replace('\n', " ");
        format!("in `{text}` ({}:{})", self.name, self.line(span.start)).into()
    }
}

/// The start of a text that may be long, for a message.
pub(crate) fn excerpt(text: &str) -> String {
    match text.char_indices().nth(60) {
        Some((cut, _)) => format!("{}…", &text[..cut]),
        None => text.to_owned(),
    }
}

/// A mistake, or a likely one, at a place in a specification or statement.
#[derive(Clone, Debug)]
pub struct Diagnostic {
    source: Arc<Source>,
    span: Span,
    message: String,
    help: Option<String>,
    is_error: bool,
}

impl Diagnostic {
    /// False for a warning.
    pub fn is_error(&self) -> bool {
        self.is_error
    }

    /// What is wrong.
    pub fn message(&self) -> &str {
        &self.message
    }

    /// What might mend it.
    pub fn help(&self) -> Option<&str> {
        self.help.as_deref()
    }

    /// The name under which the text was given.
    pub fn file(&self) -> &str {
        &self.source.name
    }

    /// The whole text, with its line ends as `\n`.
    pub fn text(&self) -> &str {
        &self.source.text
    }

    /// The bytes of [`text`](Self::text) that are at fault.
    pub fn span(&self) -> Range<usize> {
        self.span.start..self.span.end
    }

    /// The line on which the span starts, from 1.
    pub fn line(&self) -> usize {
        self.source.line(self.span.start)
    }

    /// The character of that line at which the span starts, from 1.
    pub fn column(&self) -> usize {
        let before = Span {
            start: self.source.line_starts[self.line() - 1],
            end: self.span.start,
        };
        self.source.slice(before).chars().count() + 1
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let severity = if self.is_error { "" } else { "warning: " };
        write!(
            f,
            "{}:{}:{}: {severity}{}",
            self.file(),
            self.line(),
            self.column(),
            self.message
        )?;
        self.help.iter().try_for_each(|help| write!(f, " ({help})"))
    }
}

/// Gathers the diagnostics of one text.
#[derive(Clone)]
pub(crate) struct Report {
    pub(crate) source: Arc<Source>,
    found: Vec<Diagnostic>,
    pub(crate) errors: usize,
    /// How many of the errors are a right that a home does not grant.
    pub(crate) denials: usize,
}

impl Report {
    pub(crate) fn new(source: Arc<Source>) -> Self {
        Self {
            source,
            found: Vec::new(),
            errors: 0,
            denials: 0,
        }
    }

    fn add(&mut self, span: Span, message: String, help: Option<String>, is_error: bool) {
        self.errors += usize::from(is_error);
        let repeated = self
            .found
            .iter()
            .any(|it| it.span == span && it.message == message);
        if !repeated && (self.found.len() < limits::DIAGNOSTICS || is_error && self.errors == 1) {
            self.found.push(Diagnostic {
                source: self.source.clone(),
                span,
                message,
                help,
                is_error,
            });
        }
    }

    pub(crate) fn error(&mut self, span: Span, message: impl Into<String>) {
        self.add(span, message.into(), None, true);
    }

    pub(crate) fn error_with(
        &mut self,
        span: Span,
        message: impl Into<String>,
        help: impl Into<Option<String>>,
    ) {
        self.add(span, message.into(), help.into(), true);
    }

    pub(crate) fn warning(&mut self, span: Span, message: impl Into<String>, help: &str) {
        self.add(span, message.into(), Some(help.to_owned()), false);
    }

    /// Whether nothing more will be shown, so that a search for a suggestion would be wasted.
    pub(crate) fn is_full(&self) -> bool {
        self.found.len() >= limits::DIAGNOSTICS
    }

    /// Takes over what a trial run on the same text found.
    pub(crate) fn absorb(&mut self, other: Report) {
        self.denials += other.denials;
        let errors = self.errors + other.errors;
        other
            .found
            .into_iter()
            .for_each(|it| self.add(it.span, it.message, it.help, it.is_error));
        self.errors = errors;
    }

    pub(crate) fn finish(mut self) -> Vec<Diagnostic> {
        self.found.sort_by_key(|it| it.span.start);
        self.found
    }
}

/// "did you mean …?", if one of the `known` names is close to `name`.
pub(crate) fn suggest<S: AsRef<str>>(
    name: &str,
    known: impl IntoIterator<Item = S>,
) -> Option<String> {
    let wanted = name.to_lowercase();
    let allowed = wanted.chars().count().div_ceil(3).min(3);
    let candidates = known
        .into_iter()
        .filter(|it| it.as_ref().len().abs_diff(name.len()) < 12 && name.len() < 100);
    let scored = candidates.map(|it| {
        (
            strsim::osa_distance(&wanted, &it.as_ref().to_lowercase()),
            it,
        )
    });
    let close = scored.filter(|(distance, it)| {
        *distance <= allowed && *distance < name.len() && it.as_ref() != name
    });
    let best = close.min_by(|a, b| (a.0, a.1.as_ref()).cmp(&(b.0, b.1.as_ref())))?;
    Some(format!("did you mean `{}`?", best.1.as_ref()))
}
