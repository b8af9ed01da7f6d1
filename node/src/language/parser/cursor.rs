//! Looking at tokens, taking them, and reporting those that do not fit.
//!
//! `ahead` counts from the next token. Looking past the end finds the `End` token. A *spelling* is
//! a symbol, or a word in any letter case. A *phrase* is spellings with spaces between them.

use super::{Parsed, Parser, Reported};
use crate::diagnostic::{Span, excerpt, suggest};
use crate::language::ast::{Name, Qualified};
use crate::language::lexer::{Token, TokenKind};

impl<'a> Parser<'a> {
    pub(super) fn token(&self, ahead: usize) -> &Token {
        &self.tokens[(self.at + ahead).min(self.tokens.len() - 1)]
    }

    /// The place of the next token.
    pub(super) fn span(&self) -> Span {
        self.token(0).span
    }

    fn previous_span(&self) -> Span {
        self.tokens[self.at.saturating_sub(1)].span
    }

    /// From `start` to the end of the last token that was taken.
    pub(super) fn since(&self, start: Span) -> Span {
        start.to(self.previous_span())
    }

    /// A token as it was written.
    pub(super) fn source(&self, ahead: usize) -> &'a str {
        let span = self.token(ahead).span;
        &self.text[span.start..span.end]
    }

    /// A hash of the tokens that were taken from that position on, whatever their layout.
    pub(super) fn hash_since(&self, start: usize) -> u32 {
        let mut words = Vec::new();
        for token in &self.tokens[start..self.at] {
            words.push(&self.text[token.span.start..token.span.end]);
        }
        crc32fast::hash(words.join(" ").as_bytes())
    }

    pub(super) fn is_end(&self) -> bool {
        self.is_end_at(0)
    }

    pub(super) fn is_end_at(&self, ahead: usize) -> bool {
        self.token(ahead).kind == TokenKind::End
    }

    pub(super) fn is(&self, spelling: &str) -> bool {
        self.is_at(0, spelling)
    }

    pub(super) fn is_at(&self, ahead: usize, spelling: &str) -> bool {
        let kind = &self.token(ahead).kind;
        matches!(kind, TokenKind::Word | TokenKind::Symbol(_))
            && self.source(ahead).eq_ignore_ascii_case(spelling)
    }

    pub(super) fn is_any(&self, spellings: &[&str]) -> bool {
        self.is_any_at(0, spellings)
    }

    pub(super) fn is_any_at(&self, ahead: usize, spellings: &[&str]) -> bool {
        spellings.iter().any(|spelling| self.is_at(ahead, spelling))
    }

    pub(super) fn is_name_at(&self, ahead: usize) -> bool {
        matches!(
            self.token(ahead).kind,
            TokenKind::Word | TokenKind::Quoted(_)
        )
    }

    /// Whether `Name(` or `Home.` begins there.
    pub(super) fn is_call_at(&self, ahead: usize) -> bool {
        self.is_name_at(ahead) && self.is_any_at(ahead + 1, &["(", "."])
    }

    pub(super) fn starts_line(&self, ahead: usize) -> bool {
        self.token(ahead).starts_line
    }

    /// Whether a line end before that token ends the expression.
    pub(super) fn is_cut_off_at(&self, ahead: usize) -> bool {
        self.line_ends_expression && self.starts_line(ahead)
    }

    /// How far ahead the token after that one is. A bracket counts as one with all that it holds.
    pub(super) fn after_group(&self, ahead: usize) -> usize {
        self.token(ahead).closer + 1 - self.at
    }

    /// Takes the next token, and returns its place.
    pub(super) fn advance(&mut self) -> Span {
        let span = self.span();
        self.at = (self.at + 1).min(self.tokens.len() - 1);
        span
    }

    /// Takes the phrase if all of it is there.
    pub(super) fn eat(&mut self, phrase: &str) -> bool {
        let mut length = 0;
        for spelling in phrase.split(' ') {
            if !self.is_at(length, spelling) {
                return false;
            }
            length += 1;
        }
        self.at += length;
        true
    }

    /// Like [`eat`](Self::eat), for what continues a member only on the same line.
    pub(super) fn eat_on_line(&mut self, phrase: &str) -> bool {
        !self.starts_line(0) && self.eat(phrase)
    }

    /// Takes the first of the phrases that is there.
    pub(super) fn eat_any(&mut self, phrases: &[&str]) -> bool {
        phrases.iter().any(|phrase| self.eat(phrase))
    }

    /// Takes the first phrase of the table that is there, and returns what it means.
    pub(super) fn eat_from<T: Copy>(&mut self, table: &[(&str, T)]) -> Option<T> {
        let (_, meaning) = table.iter().find(|(phrase, _)| self.eat(phrase))?;
        Some(*meaning)
    }

    /// If the phrase is there, takes it and what must follow it.
    pub(super) fn introduced_by<T>(
        &mut self,
        phrase: &str,
        content: impl FnOnce(&mut Self) -> Parsed<T>,
    ) -> Parsed<Option<T>> {
        if !self.eat(phrase) {
            return Ok(None);
        }
        content(self).map(Some)
    }

    pub(super) fn expect(&mut self, phrase: &str) -> Parsed<()> {
        if self.eat(phrase) {
            return Ok(());
        }
        // An arrow is several tokens, but people write it as one.
        let shown = if phrase.starts_with(char::is_alphabetic) {
            phrase.to_owned()
        } else {
            phrase.replace(' ', "")
        };
        self.expected_among(&format!("`{shown}`"), &[phrase])
    }

    /// `what` describes the name for the message if there is none.
    pub(super) fn name(&mut self, what: &str) -> Parsed<Name> {
        let text = match &self.token(0).kind {
            TokenKind::Word => self.source(0).to_owned(),
            TokenKind::Quoted(name) if !name.is_empty() => name.clone(),
            _ => return self.expected(what),
        };
        Ok(Name::new(text, self.advance()))
    }

    pub(super) fn variable(&mut self) -> Parsed<Name> {
        self.name("a variable")
    }

    pub(super) fn qualified(&mut self, what: &str) -> Parsed<Qualified> {
        let first = self.name(what)?;
        if !self.eat(".") {
            return Ok(Qualified::plain(first));
        }
        Ok(Qualified {
            home: Some(first),
            name: self.name(what)?,
        })
    }

    pub(super) fn type_name(&mut self) -> Parsed<Qualified> {
        self.qualified("a type")
    }

    /// Reports that the next token is not `what`.
    pub(super) fn expected<T>(&mut self, what: &str) -> Parsed<T> {
        self.expected_among(what, &[])
    }

    /// Also suggests one of the keywords, if the next token is close to it.
    pub(super) fn expected_among<T>(&mut self, what: &str, keywords: &[&str]) -> Parsed<T> {
        if self.token(0).kind == TokenKind::Invalid {
            return Err(Reported);
        }
        if self.is_end() {
            let message = format!("expected {what}, and found the end of the text");
            return self.refuse(self.previous_span(), &message);
        }
        let found = self.source(0);
        let help = if self.is_name_at(0) {
            suggest(found, keywords)
        } else {
            None
        };
        let message = format!("expected {what}, and found `{}`", excerpt(found));
        self.report.error_with(self.span(), message, help);
        Err(Reported)
    }

    pub(super) fn refuse<T>(&mut self, span: Span, message: &str) -> Parsed<T> {
        self.report.error(span, message);
        Err(Reported)
    }

    pub(super) fn refuse_with<T>(&mut self, span: Span, message: &str, help: &str) -> Parsed<T> {
        self.report.error_with(span, message, help);
        Err(Reported)
    }
}
