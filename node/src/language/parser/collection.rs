//! Lists and maps, and the expressions that go over a list.

use super::{Parsed, Parser};
use crate::datum::Function;
use crate::diagnostic::Span;
use crate::language::ast::{Expr, ExprKind, Iteration, Name};
use crate::language::lexer::TokenKind;

/// A comprehension becomes two nested subqueries, and a `reduce` two nested loops. Their operands
/// then stand this many levels deeper.
const LOOP_LEVELS: usize = 7;

#[derive(Clone, Copy)]
pub(super) enum Quantifier {
    All,
    Any,
    None,
    Single,
}

const QUANTIFIERS: [(&str, Quantifier); 4] = [
    ("all", Quantifier::All),
    ("any", Quantifier::Any),
    ("none", Quantifier::None),
    ("single", Quantifier::Single),
];

/// `item IN list WHERE condition | result`.
struct Comprehension {
    over: Iteration,
    condition: Expr,
    result: Expr,
}

impl Parser<'_> {
    /// An expression after which a `|` may stand.
    pub(super) fn expression_before_bar(&mut self) -> Parsed<Expr> {
        self.bar_ends_expression = true;
        let value = self.expression();
        self.bar_ends_expression = false;
        value
    }

    /// `item IN list`.
    pub(super) fn iteration(&mut self) -> Parsed<Iteration> {
        let item = self.variable()?;
        self.expect("IN")?;
        let list = self.expression_before_bar()?;
        Ok(Iteration { item, list })
    }

    /// Whether the symbol stands directly inside the bracket that opens here.
    fn encloses(&self, symbol: &str) -> bool {
        let mut ahead = 1;
        while ahead + 1 < self.after_group(0) {
            if self.is_at(ahead, symbol) {
                return true;
            }
            ahead = self.after_group(ahead);
        }
        false
    }

    /// Whatever begins with `[`.
    pub(super) fn list(&mut self) -> Parsed<Expr> {
        let start = self.span();
        // With a comma, `[x IN list, y]` is a list of two values.
        if self.is_name_at(1) && self.is_at(2, "IN") && !self.encloses(",") {
            let written = self.inside("[", |parser| parser.list_comprehension(start))?;
            return self.comprehension(written, start);
        }
        let is_named_path = self.is_at(2, "=") && self.is_path_at(3);
        if (self.is_path_at(1) || is_named_path) && self.encloses("|") {
            return self.pattern_comprehension();
        }
        let items = self.listed("[", Self::expression)?;
        self.compound(ExprKind::List, items, start)
    }

    fn list_comprehension(&mut self, start: Span) -> Parsed<Comprehension> {
        let over = self.iteration()?;
        let condition = self.introduced_by("WHERE", Self::expression_before_bar)?;
        let result = self.introduced_by("|", Self::expression)?;
        Ok(Comprehension {
            condition: condition.unwrap_or_else(|| Expr::leaf(ExprKind::Bool(true), start)),
            result: result.unwrap_or_else(|| Expr::variable(&over.item)),
            over,
        })
    }

    fn comprehension(&mut self, written: Comprehension, start: Span) -> Parsed<Expr> {
        let mut operands = vec![written.over.list, written.condition, written.result];
        for operand in &mut operands {
            operand.height += LOOP_LEVELS;
        }
        self.compound(ExprKind::Comprehension(written.over.item), operands, start)
    }

    /// Takes the word of `all(x IN …` or the like.
    pub(super) fn eat_quantifier(&mut self) -> Option<Quantifier> {
        if !self.is_at(3, "IN") {
            return None;
        }
        self.eat_from(&QUANTIFIERS)
    }

    /// `(item IN list WHERE condition)`, spelled out as a question about the list of the
    /// condition's values. So `all(…)` is `NOT false IN [item IN list | condition]`.
    pub(super) fn quantified(&mut self, quantifier: Quantifier, start: Span) -> Parsed<Expr> {
        let truth = |value: bool| Expr::leaf(ExprKind::Bool(value), start);
        let written = self.inside("(", |parser| {
            let over = parser.iteration()?;
            parser.expect("WHERE")?;
            Ok(Comprehension {
                over,
                condition: truth(true),
                result: parser.expression()?,
            })
        })?;
        let verdicts = self.comprehension(written, start)?;
        let counterexample = match quantifier {
            Quantifier::Single => {
                return self.operator(Function::ExactlyOne, vec![verdicts], start);
            }
            Quantifier::Any => {
                return self.operator(Function::In, vec![truth(true), verdicts], start);
            }
            Quantifier::All => truth(false),
            Quantifier::None => truth(true),
        };
        let is_refuted = self.operator(Function::In, vec![counterexample, verdicts], start)?;
        self.operator(Function::Not, vec![is_refuted], start)
    }

    /// `reduce(accumulator = first, item IN list | next)`.
    pub(super) fn reduce(&mut self) -> Parsed<Expr> {
        let start = self.advance();
        let (kind, operands) = self.inside("(", |parser| {
            let first = parser.definition()?;
            parser.expect(",")?;
            let Iteration { item, list } = parser.iteration()?;
            parser.expect("|")?;
            let mut next = parser.expression()?;
            next.height += LOOP_LEVELS;
            let kind = ExprKind::Reduce {
                accumulator: first.name,
                item,
            };
            Ok((kind, vec![first.value, list, next]))
        })?;
        self.compound(kind, operands, start)
    }

    /// `{a: 1, 'b': 2}`.
    pub(super) fn map(&mut self) -> Parsed<Expr> {
        let start = self.span();
        let mut names = Vec::new();
        let values = self.listed("{", |parser| {
            names.push(parser.map_key()?);
            parser.expect(":")?;
            parser.expression()
        })?;
        self.compound(ExprKind::Map(names), values, start)
    }

    /// The braces of `subject {.a, b, c: 1, .*}`.
    pub(super) fn map_projection(&mut self, subject: Expr) -> Parsed<Expr> {
        let mut has_star = false;
        let mut names = Vec::new();
        let mut operands = vec![subject.clone()];
        self.listed("{", |parser| {
            if parser.eat(". *") {
                has_star = true;
                return Ok(());
            }
            let start = parser.span();
            let is_property = parser.eat(".");
            let name = parser.map_key()?;
            let value = if is_property {
                parser.compound(
                    ExprKind::Property(name.clone()),
                    vec![subject.clone()],
                    start,
                )?
            } else if parser.eat(":") {
                parser.expression()?
            } else {
                Expr::variable(&name)
            };
            names.push(name);
            operands.push(value);
            Ok(())
        })?;
        self.compound(
            ExprKind::Projection { names, has_star },
            operands,
            subject.span,
        )
    }

    fn map_key(&mut self) -> Parsed<Name> {
        match self.token(0).kind.clone() {
            TokenKind::Text(text) => Ok(Name::new(text, self.advance())),
            _ => self.name("a name"),
        }
    }
}
