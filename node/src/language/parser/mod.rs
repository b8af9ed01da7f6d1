//! The cursor over tokens, and the three things that a text can be.

mod clause;
mod collection;
mod cursor;
mod declaration;
mod element;
mod expression;
mod groups;
mod pattern;
mod primary;
mod program;
mod routine;
mod shortest;
mod subquery;
mod types;
mod write;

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
    pub(super) fn remote_block(&mut self) -> Parsed<(Vec<RoutineDecl>, Vec<Typed>, Statement)> {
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

    pub(super) fn end(&mut self) -> Parsed<()> {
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
}

fn closing(open: &str) -> &'static str {
    match open {
        "(" => ")",
        "[" => "]",
        _ => "}",
    }
}
