//! The cursor over tokens, and the three things that a text can be.

mod clause;
mod declaration;
mod expression;
mod pattern;
mod primary;
mod program;
mod shortest;

use crate::diagnostic::{Report, Source, Span, excerpt, suggest};
use crate::language::ast::{
    Name, Qualified, RoutineDecl, RoutineKind, Specification, Statement, Typed,
};
use crate::language::lexer::{Token, TokenKind, tokens};
use crate::limits;

/// What a sender may still put around an expression that it has measured: a guard, a conjunction,
/// an aggregating function, the map of a new element, or a read in place of a variable.
const SPARE_LEVELS: usize = 6;

/// A mistake has been reported.
pub(super) struct Reported;
pub(super) type Parsed<T> = Result<T, Reported>;

pub(super) struct Parser<'a> {
    text: &'a str,
    tokens: Vec<Token>,
    pub(super) at: usize,
    pub(super) report: &'a mut Report,
    depth: usize,
    /// A line end ends the expression: it is part of a member or step, and inside no bracket.
    pub(super) by_lines: bool,
    /// A `|` ends the expression, and is not part of a label.
    pub(super) bar_ends: bool,
    /// The bytes of text whose trees were duplicated, as `b` is in `a < b < c`.
    pub(super) copied: usize,
    /// The greatest height of an expression in the current subquery.
    pub(super) tallest: usize,
    /// The text is a remote block, which may say more about a call than users can.
    pub(super) is_block: bool,
}

fn parse<T>(report: &mut Report, whole: impl FnOnce(&mut Parser) -> Parsed<T>) -> Option<T> {
    let source = report.source.clone();
    if source.text.len() > limits::SOURCE_BYTES {
        report.error(
            Span::default(),
            format!(
                "the text is longer than the limit of {} bytes",
                limits::SOURCE_BYTES
            ),
        );
        return None;
    }
    let tokens = tokens(&source.text, report);
    let text = &source.text;
    let (at, depth, by_lines, bar_ends, copied, tallest, is_block) = Default::default();
    whole(&mut Parser {
        text,
        tokens,
        at,
        report,
        depth,
        by_lines,
        bar_ends,
        copied,
        tallest,
        is_block,
    })
    .ok()
}

pub(crate) fn parse_specification(report: &mut Report) -> Option<Specification> {
    parse(report, |parser| parser.specification())
}

pub(crate) fn parse_statement(report: &mut Report) -> Option<Statement> {
    parse(report, |parser| {
        let statement = parser.statement()?;
        parser.end().map(|()| statement)
    })
}

/// A remote block: named patterns, and then `(parameters) { statement }`.
pub(crate) fn parse_block(
    report: &mut Report,
) -> Option<(Vec<RoutineDecl>, Vec<Typed>, Statement)> {
    parse(report, |parser| parser.remote_block())
}

/// Whether a home can parse the block, and still could if each expression in it stood a few levels
/// deeper.
pub(crate) fn is_shallow_block(text: &str) -> bool {
    let mut report = Report::new(Source::new("block", text));
    let height = parse(&mut report, |parser| {
        parser.depth = SPARE_LEVELS;
        parser.remote_block().map(|_| parser.tallest)
    });
    height.is_some_and(|height| height + SPARE_LEVELS <= limits::EXPRESSION_HEIGHT)
}

impl<'a> Parser<'a> {
    fn remote_block(&mut self) -> Parsed<(Vec<RoutineDecl>, Vec<Typed>, Statement)> {
        self.is_block = true;
        let mut patterns = Vec::new();
        while self.eat("pattern") {
            patterns.push(self.routine(RoutineKind::Pattern)?);
        }
        let block = (
            patterns,
            self.parameters()?,
            self.inside("{", Parser::statement)?,
        );
        self.end().map(|()| block)
    }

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

    fn end(&mut self) -> Parsed<()> {
        let had_semicolon = self.eat(";");
        match self.is_end() {
            true => Ok(()),
            false if had_semicolon => self.refuse(
                self.span(),
                "a second statement begins here",
                "give one statement at a time",
            ),
            false => self.expected("the end of the statement"),
        }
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

    /// One or more items with a separator between them.
    pub(super) fn separated<T>(
        &mut self,
        by: &str,
        mut item: impl FnMut(&mut Self) -> Parsed<T>,
    ) -> Parsed<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.eat(by) {
            items.push(item(self)?);
        }
        Ok(items)
    }

    /// Any number of items in brackets, with commas between them and perhaps after the last.
    pub(super) fn listed<T>(
        &mut self,
        open: &str,
        mut item: impl FnMut(&mut Self) -> Parsed<T>,
    ) -> Parsed<Vec<T>> {
        self.inside(open, |parser| {
            let mut items = Vec::new();
            while !parser.is(closing(open)) {
                items.push(item(parser)?);
                if !parser.eat(",") && !parser.is(closing(open)) {
                    return parser.expected(&format!("`,` or `{}`", closing(open)));
                }
            }
            Ok(items)
        })
    }

    /// Items in braces, each ending at a line end or a separator. After a mistake it goes on with
    /// the next line.
    pub(super) fn lines<T>(
        &mut self,
        separator: &str,
        mut item: impl FnMut(&mut Self) -> Parsed<T>,
    ) -> Parsed<Vec<T>> {
        let close = self.token(0).closer;
        self.inside("{", |parser| {
            let (mut items, mut outcome) = (Vec::new(), Ok(()));
            while !parser.is("}") && parser.at < close {
                if parser.eat(separator) {
                    continue;
                }
                let start = parser.at;
                parser.by_lines = true;
                let parsed = item(parser).and_then(|item| {
                    let has_ended = parser.token(0).starts_line
                        || parser.is_any_at(0, &[separator, "}"])
                        || parser.is_end();
                    if has_ended {
                        Ok(item)
                    } else {
                        parser.expected(&format!("a line end, `{separator}` or `}}`"))
                    }
                });
                match parsed {
                    Ok(item) => items.push(item),
                    // Without the closing brace, every later line of the file would be taken for a
                    // bad item.
                    Err(Reported) if parser.tokens[close].kind == TokenKind::End => {
                        return Err(Reported);
                    }
                    Err(Reported) => {
                        outcome = Err(Reported);
                        parser.at = start;
                        parser.skip_line(close);
                    }
                }
            }
            outcome.map(|()| items)
        })
    }

    fn skip_line(&mut self, close: usize) {
        loop {
            self.at = (self.token(0).closer + 1).min(close);
            if self.at == close || self.token(0).starts_line {
                return;
            }
        }
    }

    pub(super) fn inside<T>(
        &mut self,
        open: &str,
        content: impl FnOnce(&mut Self) -> Parsed<T>,
    ) -> Parsed<T> {
        let (opener, closer) = (self.span(), self.token(0).closer);
        self.expect(open)?;
        let outer = (
            std::mem::take(&mut self.by_lines),
            std::mem::take(&mut self.bar_ends),
        );
        let content = self.nested(content);
        (self.by_lines, self.bar_ends) = outer;
        let content = content?;
        if !self.is(closing(open)) && self.tokens[closer].kind == TokenKind::End && self.is_end() {
            return self.refuse(opener, &format!("this `{open}` is never closed"), "");
        }
        self.expect(closing(open)).map(|()| content)
    }

    pub(super) fn nested<T>(&mut self, content: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        if self.depth == limits::SYNTAX_NESTING {
            return self.refuse(
                self.span(),
                &format!("this nests more than {} deep", limits::SYNTAX_NESTING),
                "",
            );
        }
        self.depth += 1;
        let content = content(self);
        self.depth -= 1;
        content
    }
}

fn closing(open: &str) -> &'static str {
    match open {
        "(" => ")",
        "[" => "]",
        _ => "}",
    }
}
