//! Tokens to syntax trees, by recursive descent.
//!
//! A text is a specification, a statement or a remote block. `cursor` and `groups` have the tools,
//! and each other file has one part of the grammar.
//!
//! No word is reserved, so whether one is a keyword is decided by looking at the tokens after it.
//! Of the ways in which a text can go on, none is tried and then undone. Only after a mistake does
//! the parser go back, to skip the line or the declaration and find further mistakes.
//!
//! All recursion goes through [`Parser::nested`], and operators are built by [`Parser::compound`].
//! Their limits keep the parser, and all that walks its trees, from running out of stack.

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

use super::ast::{RemoteBlock, RoutineKind, Specification, Statement};
use super::lexer::{Token, tokens};
use crate::diagnostic::{Report, Source, Span};
use crate::limits;

/// What a sender may still put around an expression that it has measured: a guard, a conjunction,
/// an aggregating function, the map of a new element, or a read in place of a variable.
const SPARE_LEVELS: usize = 6;

/// A mistake has been reported.
struct Reported;

type Parsed<T> = Result<T, Reported>;

struct Parser<'a> {
    text: &'a str,
    tokens: Vec<Token>,
    /// The position of the next token.
    at: usize,
    report: &'a mut Report,
    /// How deeply the next token is nested.
    depth: usize,
    /// A line end ends the expression: it is part of a member or step, and inside no bracket.
    line_ends_expression: bool,
    /// A `|` ends the expression, and is not part of a label.
    bar_ends_expression: bool,
    /// The bytes of text whose trees were duplicated, as `b` is in `a < b < c`.
    copied_bytes: usize,
    /// The greatest height of an expression in the current subquery.
    tallest: usize,
    /// The text is a remote block, which may say more about a call than users can.
    is_block: bool,
}

/// There may be a result in spite of mistakes, so the caller must look at the report too.
fn parse<T>(report: &mut Report, grammar: impl FnOnce(&mut Parser) -> Parsed<T>) -> Option<T> {
    let source = report.source.clone();
    if source.text.len() > limits::SOURCE_BYTES {
        let limit = limits::SOURCE_BYTES;
        let message = format!("the text is longer than the limit of {limit} bytes");
        report.error(Span::default(), message);
        return None;
    }
    let mut parser = Parser {
        text: &source.text,
        tokens: tokens(&source.text, report),
        at: 0,
        report,
        depth: 0,
        line_ends_expression: false,
        bar_ends_expression: false,
        copied_bytes: 0,
        tallest: 0,
        is_block: false,
    };
    grammar(&mut parser).ok()
}

pub(crate) fn parse_specification(report: &mut Report) -> Option<Specification> {
    parse(report, |parser| parser.specification())
}

pub(crate) fn parse_statement(report: &mut Report) -> Option<Statement> {
    parse(report, |parser| {
        let statement = parser.statement()?;
        parser.expect_end()?;
        Ok(statement)
    })
}

pub(crate) fn parse_block(report: &mut Report) -> Option<RemoteBlock> {
    parse(report, |parser| parser.remote_block())
}

/// Whether a home can parse the block, and still could if each expression in it stood a few levels
/// deeper.
pub(crate) fn is_shallow_block(text: &str) -> bool {
    let mut report = Report::new(Source::new("block", text));
    let height = parse(&mut report, |parser| {
        parser.depth = SPARE_LEVELS;
        parser.remote_block()?;
        Ok(parser.tallest)
    });
    height.is_some_and(|height| height + SPARE_LEVELS <= limits::EXPRESSION_HEIGHT)
}

impl Parser<'_> {
    fn remote_block(&mut self) -> Parsed<RemoteBlock> {
        self.is_block = true;
        let mut patterns = Vec::new();
        while self.eat("pattern") {
            patterns.push(self.routine(RoutineKind::Pattern)?);
        }
        let parameters = self.parameters()?;
        let statement = self.inside("{", Self::statement)?;
        self.expect_end()?;
        Ok(RemoteBlock {
            patterns,
            parameters,
            statement,
        })
    }

    fn expect_end(&mut self) -> Parsed<()> {
        let had_semicolon = self.eat(";");
        if self.is_end() {
            return Ok(());
        }
        if had_semicolon {
            let help = "give one statement at a time";
            return self.refuse_with(self.span(), "a second statement begins here", help);
        }
        self.expected("the end of the statement")
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::language::ast::{ClauseKind, Expr, ExprKind};

    /// The tree of an expression, with each operator before its operands.
    fn tree(text: &str) -> String {
        fn show(expr: &Expr) -> String {
            let head = match &expr.kind {
                ExprKind::Variable(name) => return name.clone(),
                ExprKind::Operator(function) => function.name().to_owned(),
                ExprKind::Compare(comparison) => comparison.symbol().to_owned(),
                other => format!("{other:?}"),
            };
            let operands: Vec<String> = expr.operands.iter().map(show).collect();
            format!("{head}({})", operands.join(", "))
        }

        let mut report = Report::new(Source::new("test", &format!("FILTER {text}")));
        let statement = parse_statement(&mut report).unwrap();
        let ClauseKind::Filter(condition) = &statement.parts[0][0].kind else {
            panic!("the clause is no filter");
        };
        show(condition)
    }

    #[test]
    fn operators_bind_by_precedence() {
        assert_eq!(tree("a - b - c * d"), "-(-(a, b), *(c, d))");
        assert_eq!(tree("a OR b OR c AND d"), "Or(a, b, And(c, d))");
    }

    #[test]
    fn a_chain_of_comparisons_is_a_conjunction() {
        assert_eq!(tree("a < b <= c"), "And(<(a, b), <=(b, c))");
    }

    #[test]
    fn a_keyword_may_name_a_variable() {
        assert_eq!(tree("case = count + end"), "=(case, +(count, end))");
    }

    #[test]
    fn the_parser_goes_on_after_a_mistake() {
        let text = "application A\nnode B {\n x Int\n y Int\n}\nnode C {}";
        let mut report = Report::new(Source::new("test", text));
        let specification = parse_specification(&mut report).unwrap();

        assert!(specification.is_broken);
        assert_eq!(specification.types[0].name.text, "C");
        let lines: Vec<usize> = report.finish().iter().map(|it| it.line()).collect();
        assert_eq!(lines, [3, 4]);
    }
}
