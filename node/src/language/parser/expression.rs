//! Operators, by precedence climbing.

use std::mem;

use super::{Parsed, Parser};
use crate::datum::{Comparison, Function};
use crate::diagnostic::Span;
use crate::language::ast::{Expr, ExprKind};
use crate::language::lexer::TokenKind;
use crate::language::precedence::{
    AND, COMPARISON, LOOSEST, NOT, OR, POWER, PREDICATE, PRODUCT, Precedence, SIGN, SUM, XOR,
};
use crate::limits;

/// An operator that follows its first operand.
#[derive(Clone, Copy)]
enum Infix {
    Or,
    And,
    Compare(Comparison),
    Binary(Function),
    /// It has no second operand.
    Suffix(Function),
}

/// Words are in capitals, which [`Parser::eat_infix`] relies on.
const OPERATORS: [(&str, Precedence, Infix); 24] = [
    ("OR", OR, Infix::Or),
    ("XOR", XOR, Infix::Binary(Function::Xor)),
    ("AND", AND, Infix::And),
    ("=", COMPARISON, Infix::Compare(Comparison::Equal)),
    ("<>", COMPARISON, Infix::Compare(Comparison::Unequal)),
    ("!=", COMPARISON, Infix::Compare(Comparison::Unequal)),
    ("<", COMPARISON, Infix::Compare(Comparison::Less)),
    ("<=", COMPARISON, Infix::Compare(Comparison::LessOrEqual)),
    (">", COMPARISON, Infix::Compare(Comparison::Greater)),
    (">=", COMPARISON, Infix::Compare(Comparison::GreaterOrEqual)),
    ("IS NULL", PREDICATE, Infix::Suffix(Function::IsNull)),
    ("IS NOT NULL", PREDICATE, Infix::Suffix(Function::IsNotNull)),
    ("IN", PREDICATE, Infix::Binary(Function::In)),
    (
        "STARTS WITH",
        PREDICATE,
        Infix::Binary(Function::StartsWith),
    ),
    ("ENDS WITH", PREDICATE, Infix::Binary(Function::EndsWith)),
    ("CONTAINS", PREDICATE, Infix::Binary(Function::Contains)),
    ("=~", PREDICATE, Infix::Binary(Function::Matches)),
    ("+", SUM, Infix::Binary(Function::Add)),
    ("||", SUM, Infix::Binary(Function::Add)),
    ("-", SUM, Infix::Binary(Function::Subtract)),
    ("*", PRODUCT, Infix::Binary(Function::Multiply)),
    ("/", PRODUCT, Infix::Binary(Function::Divide)),
    ("%", PRODUCT, Infix::Binary(Function::Remainder)),
    ("^", POWER, Infix::Binary(Function::Power)),
];

impl Parser<'_> {
    /// An expression with operands, whose text runs from `start` to here.
    pub(super) fn compound(
        &mut self,
        kind: ExprKind,
        operands: Vec<Expr>,
        start: Span,
    ) -> Parsed<Expr> {
        let span = self.since(start);
        let height = 1 + operands.iter().map(|it| it.height).max().unwrap_or(0);
        self.tallest = self.tallest.max(height);
        if height > limits::EXPRESSION_HEIGHT {
            let limit = limits::EXPRESSION_HEIGHT;
            let message = format!("this expression has more than {limit} levels");
            return self.refuse_with(span, &message, "name a part of it with `WITH`");
        }
        Ok(Expr {
            kind,
            operands,
            span,
            height,
        })
    }

    pub(super) fn operator(
        &mut self,
        function: Function,
        operands: Vec<Expr>,
        start: Span,
    ) -> Parsed<Expr> {
        self.compound(ExprKind::Operator(function), operands, start)
    }

    pub(super) fn expression(&mut self) -> Parsed<Expr> {
        self.tighter_than(LOOSEST)
    }

    /// An expression whose operators all bind more tightly than `level`.
    fn tighter_than(&mut self, level: Precedence) -> Parsed<Expr> {
        let start = self.span();
        let copied_before = self.copied_bytes;
        let mut left = self.prefixed(level)?;
        let mut follows_comparison = false;
        while let Some((precedence, infix)) = self.eat_infix(level) {
            left = match infix {
                Infix::Suffix(function) => self.operator(function, vec![left], start)?,
                Infix::Binary(function) => {
                    let right = self.operand(precedence)?;
                    self.operator(function, vec![left, right], start)?
                }
                Infix::Or => {
                    let right = self.operand(precedence)?;
                    self.junction(ExprKind::Or, left, right, start)?
                }
                Infix::And => {
                    let right = self.operand(precedence)?;
                    self.junction(ExprKind::And, left, right, start)?
                }
                Infix::Compare(comparison) => {
                    let right = self.operand(precedence)?;
                    if follows_comparison {
                        self.chain(left, comparison, right, copied_before)?
                    } else {
                        self.compound(ExprKind::Compare(comparison), vec![left, right], start)?
                    }
                }
            };
            follows_comparison = matches!(infix, Infix::Compare(_));
        }
        Ok(left)
    }

    /// What stands to the right of an operator of that precedence.
    fn operand(&mut self, precedence: Precedence) -> Parsed<Expr> {
        self.nested(|parser| parser.tighter_than(precedence))
    }

    /// Takes an operator that binds more tightly than `level`.
    fn eat_infix(&mut self, level: Precedence) -> Option<(Precedence, Infix)> {
        if self.is_cut_off_at(0) && !self.is("OR") {
            return None;
        }
        // This runs after every operand, so most operators are ruled out by their first byte.
        let first_byte = self.source(0).as_bytes().first()?.to_ascii_uppercase();
        for (phrase, precedence, infix) in OPERATORS {
            if precedence > level && phrase.as_bytes()[0] == first_byte && self.eat(phrase) {
                return Some((precedence, infix));
            }
        }
        None
    }

    /// `AND` or `OR`. A long chain of one of them stays flat, and so within the limit on height.
    fn junction(
        &mut self,
        kind: ExprKind,
        mut left: Expr,
        right: Expr,
        start: Span,
    ) -> Parsed<Expr> {
        if mem::discriminant(&left.kind) != mem::discriminant(&kind) {
            return self.compound(kind, vec![left, right], start);
        }
        let keeps_height = right.height < left.height;
        left.operands.push(right);
        if keeps_height {
            // Measuring all operands again would take quadratic time over the chain.
            left.span = self.since(start);
            return Ok(left);
        }
        self.compound(kind, left.operands, start)
    }

    /// `a < b < c` is `a < b AND b < c`. `left` is the comparison so far, or a conjunction of them.
    fn chain(
        &mut self,
        left: Expr,
        comparison: Comparison,
        right: Expr,
        copied_before: usize,
    ) -> Parsed<Expr> {
        let previous = match left.kind {
            ExprKind::And => &left.operands[left.operands.len() - 1],
            _ => &left,
        };
        let middle = &previous.operands[1];

        // The copy may hold copies itself, so nested chains could grow exponentially.
        let copied_inside = self.copied_bytes - copied_before;
        self.copied_bytes += (middle.span.end - middle.span.start) + copied_inside;
        if self.copied_bytes > limits::SOURCE_BYTES {
            let message = "these chained comparisons are too large";
            return self.refuse_with(left.span, message, "join them with `AND`");
        }

        let operands = vec![middle.clone(), right];
        let next = self.compound(ExprKind::Compare(comparison), operands, middle.span)?;
        let start = left.span;
        self.junction(ExprKind::And, left, next, start)
    }

    /// An operand, perhaps with `NOT` or a sign before it.
    fn prefixed(&mut self, level: Precedence) -> Parsed<Expr> {
        let start = self.span();
        if self.is("NOT") && !self.is_any_at(1, &[".", ",", ")", "=", "AS"]) {
            self.advance();
            let operand = self.operand(NOT.max(level))?;
            return self.operator(Function::Not, vec![operand], start);
        }
        // A minus before digits is part of the literal, or the least integer could not be written.
        let precedes_number =
            matches!(self.token(1).kind, TokenKind::Integer | TokenKind::Fraction);
        if !precedes_number && self.eat("-") {
            let operand = self.operand(SIGN)?;
            return self.operator(Function::Negate, vec![operand], start);
        }
        self.eat("+");
        self.postfix()
    }

    /// A primary expression, and any number of `.attribute`, `:Label` and `[index]` after it.
    pub(super) fn postfix(&mut self) -> Parsed<Expr> {
        let start = self.span();
        let mut value = self.primary()?;
        while !self.is_cut_off_at(0) {
            let mut operands = Vec::new();
            let kind = if self.eat(".") {
                ExprKind::Property(self.name("an attribute")?)
            } else if self.eat(":") {
                ExprKind::HasType(self.label()?)
            } else if self.is("[") {
                ExprKind::Operator(self.inside("[", |parser| parser.subscript(&mut operands))?)
            } else {
                break;
            };
            operands.insert(0, value);
            value = self.compound(kind, operands, start)?;
        }
        Ok(value)
    }

    /// Adds an index, or the two bounds of a slice, and says which it was.
    fn subscript(&mut self, operands: &mut Vec<Expr>) -> Parsed<Function> {
        operands.push(self.bound_before("..", 0)?);
        if !self.eat("..") {
            return Ok(Function::Index);
        }
        operands.push(self.bound_before("]", i64::MAX)?);
        Ok(Function::Slice)
    }

    /// A bound of a slice, or the default if the symbol after it is already here.
    fn bound_before(&mut self, symbol: &str, default: i64) -> Parsed<Expr> {
        if self.is(symbol) {
            return Ok(Expr::leaf(ExprKind::Integer(default), self.span()));
        }
        self.expression()
    }
}
