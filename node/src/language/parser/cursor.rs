//! Looking at tokens, and taking them.

use super::*;

impl<'a> Parser<'a> {
    pub(super) fn token(&self, ahead: usize) -> &Token {
        &self.tokens[(self.at + ahead).min(self.tokens.len() - 1)]
    }

    pub(super) fn span(&self) -> Span {
        self.token(0).span
    }

    /// From `start` to the end of the last token that was taken.
    pub(super) fn since(&self, start: Span) -> Span {
        start.to(self.tokens[self.at.saturating_sub(1)].span)
    }

    pub(super) fn source(&self, ahead: usize) -> &'a str {
        let span = self.token(ahead).span;
        &self.text[span.start..span.end]
    }

    /// A hash of the tokens that were taken from that position on.
    pub(super) fn digest(&self, start: usize) -> u32 {
        let words = self.tokens[start..self.at]
            .iter()
            .map(|token| &self.text[token.span.start..token.span.end]);
        crc32fast::hash(words.collect::<Vec<_>>().join(" ").as_bytes())
    }

    pub(super) fn advance(&mut self) -> Span {
        let span = self.span();
        self.at = (self.at + 1).min(self.tokens.len() - 1);
        span
    }

    pub(super) fn is_end(&self) -> bool {
        self.token(0).kind == TokenKind::End
    }

    /// Whether the token is this symbol, or this word in any letter case.
    pub(super) fn is_at(&self, ahead: usize, spelling: &str) -> bool {
        matches!(
            self.token(ahead).kind,
            TokenKind::Word | TokenKind::Symbol(_)
        ) && self.source(ahead).eq_ignore_ascii_case(spelling)
    }

    pub(super) fn is_any_at(&self, ahead: usize, spellings: &[&str]) -> bool {
        spellings.iter().any(|spelling| self.is_at(ahead, spelling))
    }

    pub(super) fn is(&self, spelling: &str) -> bool {
        self.is_at(0, spelling)
    }

    pub(super) fn is_name_at(&self, ahead: usize) -> bool {
        matches!(
            self.token(ahead).kind,
            TokenKind::Word | TokenKind::Quoted(_)
        )
    }

    /// The distance to the token after the bracket that closes the one `ahead`.
    pub(super) fn after_group(&self, ahead: usize) -> usize {
        self.token(ahead).closer + 1 - self.at
    }

    /// Takes the tokens, given with spaces between them, if all are there.
    pub(super) fn eat(&mut self, spellings: &str) -> bool {
        let found = spellings
            .split(' ')
            .enumerate()
            .all(|(ahead, spelling)| self.is_at(ahead, spelling));
        if found {
            self.at += spellings.split(' ').count();
        }
        found
    }

    /// Like [`eat`](Self::eat), for what continues a member only on the same line.
    pub(super) fn eat_on_line(&mut self, spellings: &str) -> bool {
        !self.token(0).starts_line && self.eat(spellings)
    }

    /// Takes the `>` that closes a list type, even out of `>=`.
    pub(super) fn close_angle(&mut self) -> Parsed<()> {
        if !self.is(">=") {
            return self.expect(">");
        }
        let token = &mut self.tokens[self.at];
        token.span.start += 1;
        token.kind = TokenKind::Symbol("=");
        Ok(())
    }

    pub(super) fn expect(&mut self, spellings: &str) -> Parsed<()> {
        if self.eat(spellings) {
            return Ok(());
        }
        let shown = if spellings.starts_with(char::is_alphabetic) {
            spellings.to_owned()
        } else {
            spellings.replace(' ', "")
        };
        self.expected_among(&format!("`{shown}`"), &[spellings])
    }

    pub(super) fn expected<T>(&mut self, what: &str) -> Parsed<T> {
        self.expected_among(what, &[])
    }

    pub(super) fn expected_among<T>(&mut self, what: &str, keywords: &[&str]) -> Parsed<T> {
        let (found, span) = match self.token(0).kind {
            TokenKind::Invalid => return Err(Reported),
            TokenKind::End => (
                "the end of the text".to_owned(),
                self.tokens[self.at.saturating_sub(1)].span,
            ),
            _ => (format!("`{}`", excerpt(self.source(0))), self.span()),
        };
        let help = if self.is_name_at(0) {
            suggest(self.source(0), keywords)
        } else {
            None
        };
        self.report
            .error_with(span, format!("expected {what}, and found {found}"), help);
        Err(Reported)
    }

    pub(super) fn refuse<T>(&mut self, span: Span, message: &str, help: &str) -> Parsed<T> {
        self.report
            .error_with(span, message, (!help.is_empty()).then(|| help.to_owned()));
        Err(Reported)
    }

    pub(super) fn name(&mut self, what: &str) -> Parsed<Name> {
        let text = match &self.token(0).kind {
            TokenKind::Word => self.source(0).to_owned(),
            TokenKind::Quoted(name) if !name.is_empty() => name.clone(),
            _ => return self.expected(what),
        };
        Ok(Name {
            text,
            span: self.advance(),
        })
    }

    pub(super) fn qualified(&mut self, what: &str) -> Parsed<Qualified> {
        let first = self.name(what)?;
        Ok(match self.eat(".") {
            true => Qualified {
                home: Some(first),
                name: self.name(what)?,
            },
            false => Qualified {
                home: None,
                name: first,
            },
        })
    }
}
