//! Texts, places in them, and what is wrong there.
//!
//! The parser and the checker write into a [`Report`] and go on, so that one run finds several
//! mistakes. A [`Diagnostic`] prints as one line. Drawing the text around it is left to the client.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use crate::limits;

const EXCERPT_CHARS: usize = 60;

/// The most edits between a name and a suggestion for it. A short name is allowed fewer.
const MOST_EDITS: usize = 3;
/// Comparing two names takes the product of their lengths, so these bounds are tested first.
const LONG_NAME_BYTES: usize = 100;
const LARGE_DIFFERENCE_BYTES: usize = 12;

/// A range of bytes in a [`Source`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Span {
    pub(crate) start: usize,
    pub(crate) end: usize,
}

impl Span {
    pub(crate) fn new(start: usize, end: usize) -> Self {
        Self { start, end }
    }

    /// From the start of this span to the end of another.
    pub(crate) fn to(self, last: Span) -> Span {
        Span::new(self.start, last.end.max(self.start))
    }
}

/// A named text, without a byte order mark and with its line ends as `\n`.
#[derive(Debug)]
pub(crate) struct Source {
    name: String,
    pub(crate) text: String,
    line_starts: Vec<usize>,
}

impl Source {
    pub(crate) fn new(name: &str, text: &str) -> Arc<Self> {
        let text = text.strip_prefix('\u{feff}').unwrap_or(text);
        let text = text.replace("\r\n", "\n").replace('\r', "\n");
        let mut line_starts = vec![0];
        line_starts.extend(text.match_indices('\n').map(|(at, _)| at + 1));
        Arc::new(Self {
            name: name.to_owned(),
            text,
            line_starts,
        })
    }

    pub(crate) fn slice(&self, span: Span) -> &str {
        self.text.get(span.start..span.end).unwrap_or_default()
    }

    /// The line that holds a byte, from 1.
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
    match text.char_indices().nth(EXCERPT_CHARS) {
        Some((cut, _)) => format!("{}…", &text[..cut]),
        None => text.to_owned(),
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Severity {
    Error,
    Warning,
}

/// A mistake, or a likely one, at a place in a specification or statement.
#[derive(Clone, Debug)]
pub struct Diagnostic {
    source: Arc<Source>,
    span: Span,
    message: String,
    help: Option<String>,
    severity: Severity,
}

impl Diagnostic {
    /// False for a warning.
    pub fn is_error(&self) -> bool {
        self.severity == Severity::Error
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
        let line_start = self.source.line_starts[self.line() - 1];
        let before = self.source.slice(Span::new(line_start, self.span.start));
        before.chars().count() + 1
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}:{}: ", self.file(), self.line(), self.column())?;
        if self.severity == Severity::Warning {
            f.write_str("warning: ")?;
        }
        f.write_str(&self.message)?;
        if let Some(help) = &self.help {
            write!(f, " ({help})")?;
        }
        Ok(())
    }
}

/// The help of a diagnostic: a text, or the result of a search for one.
pub(crate) trait Help {
    fn into_help(self) -> Option<String>;
}

impl Help for &str {
    fn into_help(self) -> Option<String> {
        Some(self.to_owned())
    }
}

impl Help for String {
    fn into_help(self) -> Option<String> {
        Some(self)
    }
}

impl<H: Help> Help for Option<H> {
    fn into_help(self) -> Option<String> {
        self?.into_help()
    }
}

/// Gathers the diagnostics of one text.
#[derive(Clone)]
pub(crate) struct Report {
    pub(crate) source: Arc<Source>,
    found: Vec<Diagnostic>,
    /// All errors so far, also those that were not kept.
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

    /// An empty report on the same text, for a check whose findings may be thrown away.
    pub(crate) fn trial(&self) -> Self {
        Self::new(self.source.clone())
    }

    pub(crate) fn error(&mut self, span: Span, message: impl Into<String>) {
        self.add(Severity::Error, span, message.into(), None);
    }

    pub(crate) fn error_with(&mut self, span: Span, message: impl Into<String>, help: impl Help) {
        self.add(Severity::Error, span, message.into(), help.into_help());
    }

    pub(crate) fn warning(&mut self, span: Span, message: impl Into<String>, help: impl Help) {
        self.add(Severity::Warning, span, message.into(), help.into_help());
    }

    fn add(&mut self, severity: Severity, span: Span, message: String, help: Option<String>) {
        if severity == Severity::Error {
            self.errors += 1;
        }
        let is_same = |known: &Diagnostic| known.span == span && known.message == message;
        if self.found.iter().any(is_same) {
            return;
        }
        // A text must not be refused with nothing but warnings to show for it.
        let is_first_error = severity == Severity::Error && self.errors == 1;
        if self.is_full() && !is_first_error {
            return;
        }
        self.found.push(Diagnostic {
            source: self.source.clone(),
            span,
            message,
            help,
            severity,
        });
    }

    /// Whether nothing more will be shown.
    fn is_full(&self) -> bool {
        self.found.len() >= limits::DIAGNOSTICS
    }

    /// Like [`suggest`], but spares the search once the report is full.
    pub(crate) fn suggest<S: AsRef<str>>(
        &self,
        name: &str,
        known: impl IntoIterator<Item = S>,
    ) -> Option<String> {
        if self.is_full() {
            return None;
        }
        suggest(name, known)
    }

    /// Takes over what a [`trial`](Self::trial) has found.
    pub(crate) fn absorb(&mut self, trial: Report) {
        // The trial may have counted more errors than it has kept.
        let errors = self.errors + trial.errors;
        for found in trial.found {
            self.add(found.severity, found.span, found.message, found.help);
        }
        self.errors = errors;
        self.denials += trial.denials;
    }

    /// The diagnostics, in the order of the text.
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
    if name.len() >= LONG_NAME_BYTES {
        return None;
    }
    let lowercase = name.to_lowercase();
    let allowed_edits = lowercase.chars().count().div_ceil(3).min(MOST_EDITS);

    let mut close = Vec::new();
    for candidate in known {
        let candidate = candidate.as_ref();
        if candidate == name || candidate.len().abs_diff(name.len()) >= LARGE_DIFFERENCE_BYTES {
            continue;
        }
        let edits = strsim::osa_distance(&lowercase, &candidate.to_lowercase());
        if edits <= allowed_edits && edits < name.len() {
            close.push((edits, candidate.to_owned()));
        }
    }
    let (_, closest) = close.into_iter().min()?;
    Some(format!("did you mean `{closest}`?"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_report_drops_repeats_and_follows_the_text() {
        let mut report = Report::new(Source::new("shop.pleach", "one\r\né two"));
        report.error_with(Span::new(7, 10), "second", "mend it");
        report.error(Span::new(7, 10), "second");
        report.warning(Span::new(0, 3), "first", "look again");

        let lines: Vec<String> = report.finish().iter().map(ToString::to_string).collect();
        assert_eq!(
            lines,
            [
                "shop.pleach:1:1: warning: first (look again)",
                "shop.pleach:2:3: second (mend it)"
            ]
        );
    }

    #[test]
    fn only_a_close_name_is_suggested() {
        let known = ["title", "isbn", "x"];
        assert_eq!(suggest("Titel", known).unwrap(), "did you mean `title`?");
        assert_eq!(suggest("price", known), None);
        assert_eq!(suggest("y", known), None);
    }
}
