//! Operators, by precedence climbing.

use super::{Parsed, Parser};
use crate::datum::{Comparison, Function};
use crate::diagnostic::Span;
use crate::language::ast::{Expr, ExprKind};
use crate::language::lexer::TokenKind;
use crate::language::precedence::{COMPARISON, LOOSEST, NOT, PREDICATE, SIGN};
use crate::limits;

#[derive(Clone, Copy)]
enum Infix {
    Or,
    And,
    Compare(Comparison),
    Binary(Function),
    Suffix(Function),
}

const OPERATORS: [(&str, u8, Infix); 24] = [
    ("OR", 1, Infix::Or),
    ("XOR", 2, Infix::Binary(Function::Xor)),
    ("AND", 3, Infix::And),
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
    ("+", 7, Infix::Binary(Function::Add)),
    ("||", 7, Infix::Binary(Function::Add)),
    ("-", 7, Infix::Binary(Function::Subtract)),
    ("*", 8, Infix::Binary(Function::Multiply)),
    ("/", 8, Infix::Binary(Function::Divide)),
    ("%", 8, Infix::Binary(Function::Remainder)),
    ("^", 9, Infix::Binary(Function::Power)),
];

impl Expr {
    pub(crate) fn leaf(kind: ExprKind, span: Span) -> Self {
        Self {
            kind,
            operands: Vec::new(),
            span,
            height: 1,
        }
    }
}

impl Parser<'_> {
    /// A node whose text runs from `start` to here.
    pub(super) fn node(
        &mut self,
        kind: ExprKind,
        operands: Vec<Expr>,
        start: Span,
    ) -> Parsed<Expr> {
        let height = 1 + operands
            .iter()
            .map(|operand| operand.height)
            .max()
            .unwrap_or(0);
        self.tallest = self.tallest.max(height);
        if height > limits::EXPRESSION_HEIGHT {
            let message = format!(
                "this expression has more than {} levels",
                limits::EXPRESSION_HEIGHT
            );
            return self.refuse(self.since(start), &message, "name a part of it with `WITH`");
        }
        Ok(Expr {
            kind,
            operands,
            span: self.since(start),
            height,
        })
    }

    pub(super) fn expression(&mut self) -> Parsed<Expr> {
        self.above(LOOSEST)
    }

    /// An expression whose operators all bind more tightly than `level`.
    fn above(&mut self, level: u8) -> Parsed<Expr> {
        let (start, copied) = (self.span(), self.copied);
        let mut left = self.prefixed(level)?;
        let mut follows_comparison = false;
        while let Some((precedence, infix)) = self.operator(level) {
            let mut operands = vec![left];
            if !matches!(infix, Infix::Suffix(_)) {
                operands.push(self.nested(|parser| parser.above(precedence))?);
            }
            left = match infix {
                Infix::Binary(function) | Infix::Suffix(function) => {
                    self.node(ExprKind::Operator(function), operands, start)?
                }
                Infix::Or => self.junction(ExprKind::Or, operands, start)?,
                Infix::And => self.junction(ExprKind::And, operands, start)?,
                Infix::Compare(comparison) if follows_comparison => {
                    self.chain(comparison, operands, copied)?
                }
                Infix::Compare(comparison) => {
                    self.node(ExprKind::Compare(comparison), operands, start)?
                }
            };
            follows_comparison = matches!(infix, Infix::Compare(_));
        }
        Ok(left)
    }

    fn operator(&mut self, level: u8) -> Option<(u8, Infix)> {
        if self.by_lines && self.token(0).starts_line && !self.is("OR") {
            return None;
        }
        let first = self.source(0).as_bytes().first()?.to_ascii_uppercase();
        let mut candidates = OPERATORS
            .into_iter()
            .filter(|it| it.1 > level && it.0.as_bytes()[0] == first);
        candidates.find(|it| self.eat(it.0)).map(|it| (it.1, it.2))
    }

    /// Long chains of `AND` or `OR` stay flat.
    fn junction(&mut self, kind: ExprKind, mut operands: Vec<Expr>, start: Span) -> Parsed<Expr> {
        let is_same = std::mem::discriminant(&operands[0].kind) == std::mem::discriminant(&kind);
        if is_same && operands[1].height < operands[0].height {
            let (right, mut left) = (operands.remove(1), operands.remove(0));
            left.operands.push(right);
            return Ok(Expr {
                span: self.since(start),
                ..left
            });
        }
        if is_same {
            let left = operands.remove(0);
            operands.splice(..0, left.operands);
        }
        self.node(kind, operands, start)
    }

    /// `a < b < c` is `a < b AND b < c`.
    fn chain(
        &mut self,
        comparison: Comparison,
        mut operands: Vec<Expr>,
        copied_before: usize,
    ) -> Parsed<Expr> {
        let (right, left) = (operands.remove(1), operands.remove(0));
        let last = if matches!(left.kind, ExprKind::And) {
            &left.operands[left.operands.len() - 1]
        } else {
            &left
        };
        let middle = &last.operands[1];
        self.copied += (middle.span.end - middle.span.start) + (self.copied - copied_before);
        if self.copied > limits::SOURCE_BYTES {
            return self.refuse(
                left.span,
                "these chained comparisons are too large",
                "join them with `AND`",
            );
        }
        let next = self.node(
            ExprKind::Compare(comparison),
            vec![middle.clone(), right],
            middle.span,
        )?;
        let start = left.span;
        self.junction(ExprKind::And, vec![left, next], start)
    }

    fn prefixed(&mut self, level: u8) -> Parsed<Expr> {
        let start = self.span();
        let is_number = matches!(self.token(1).kind, TokenKind::Integer | TokenKind::Fraction);
        let (function, precedence) = match () {
            _ if self.is("NOT") && !self.is_any_at(1, &[".", ",", ")", "=", "AS"]) => {
                (Function::Not, NOT.max(level))
            }
            _ if self.is("-") && !is_number => (Function::Negate, SIGN),
            _ => {
                self.eat("+");
                return self.postfix();
            }
        };
        self.advance();
        let operand = self.nested(|parser| parser.above(precedence))?;
        self.node(ExprKind::Operator(function), vec![operand], start)
    }

    pub(super) fn postfix(&mut self) -> Parsed<Expr> {
        let start = self.span();
        let mut value = self.primary()?;
        while !(self.by_lines && self.token(0).starts_line) {
            let (kind, mut operands) = match () {
                _ if self.eat(".") => (ExprKind::Property(self.name("an attribute")?), Vec::new()),
                _ if self.eat(":") => (ExprKind::HasType(self.label()?), Vec::new()),
                _ if self.is("[") => self.inside("[", Self::subscript)?,
                _ => break,
            };
            operands.insert(0, value);
            value = self.node(kind, operands, start)?;
        }
        Ok(value)
    }

    fn subscript(&mut self) -> Parsed<(ExprKind, Vec<Expr>)> {
        let bound = |parser: &mut Self, absent: &str, default: i64| match parser.is(absent) {
            true => Ok(Expr::leaf(ExprKind::Integer(default), parser.span())),
            false => parser.expression(),
        };
        let first = bound(self, "..", 0)?;
        Ok(match self.eat("..") {
            true => (
                ExprKind::Operator(Function::Slice),
                vec![first, bound(self, "]", i64::MAX)?],
            ),
            false => (ExprKind::Operator(Function::Index), vec![first]),
        })
    }
}
