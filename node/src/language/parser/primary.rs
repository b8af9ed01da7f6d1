//! Literals, calls, subqueries and the other expressions that need no operator.
//!
//! Forms that are plain abbreviations are spelled out here: a bare pattern is an `EXISTS`, and
//! `any(…)` is an `IN`.

use super::clause::CLAUSES;
use super::pattern::SELECTING_FUNCTIONS;
use super::{Parsed, Parser};
use crate::diagnostic::Span;
use crate::language::ast::{Clause, ClauseKind, Expr, ExprKind, Page, Projection, SubqueryKind};
use crate::language::lexer::TokenKind;

pub(super) const SUBQUERIES: [(&str, SubqueryKind); 4] = [
    ("EXISTS", SubqueryKind::Exists),
    ("COUNT", SubqueryKind::Count),
    ("COLLECT", SubqueryKind::Collect),
    ("VALUE", SubqueryKind::Value),
];

pub(super) fn returning(value: Expr) -> Clause {
    let (span, items, page) = (value.span, vec![(value, None)], Page::default());
    Clause {
        kind: ClauseKind::Return(Projection {
            distinct: false,
            star: false,
            items,
            page,
            filter: None,
        }),
        span,
    }
}

impl Parser<'_> {
    pub(super) fn primary(&mut self) -> Parsed<Expr> {
        let start = self.span();
        let kind = match &self.token(0).kind {
            TokenKind::Text(text) => ExprKind::Text(text.clone()),
            TokenKind::Parameter(name) => ExprKind::Parameter(name.clone()),
            TokenKind::Integer | TokenKind::Fraction | TokenKind::Symbol("-") => {
                return self.number();
            }
            TokenKind::Symbol("(") if self.is_path_at(0) => return self.bare_pattern(),
            TokenKind::Symbol("(") => {
                let inner = self.inside("(", Self::expression)?;
                return Ok(Expr {
                    span: self.since(start),
                    ..inner
                });
            }
            TokenKind::Symbol("[") => return self.list(),
            TokenKind::Symbol("{") => return self.map(None),
            _ if self.is("null") => ExprKind::Null,
            _ if self.is_any_at(0, &["true", "false"]) => ExprKind::Bool(self.is("true")),
            TokenKind::Word | TokenKind::Quoted(_) => return self.word(),
            _ => return self.expected("an expression"),
        };
        Ok(Expr::leaf(kind, self.advance()))
    }

    pub(super) fn number(&mut self) -> Parsed<Expr> {
        let start = self.span();
        let sign = if self.eat("-") { "-" } else { "" };
        let digits = self.source(0).replace('_', "");
        let (radix, whole) = match digits.get(..2) {
            Some("0x") => (16, &digits[2..]),
            Some("0o") => (8, &digits[2..]),
            _ => (10, &digits[..]),
        };
        let kind = match (
            &self.token(0).kind,
            i64::from_str_radix(&format!("{sign}{whole}"), radix),
        ) {
            (TokenKind::Integer, Ok(value)) => ExprKind::Integer(value),
            (TokenKind::Integer, Err(_)) => {
                return self.refuse(
                    self.span(),
                    "this is not a whole number of 64 bits",
                    "add `.0` for a Float or a Decimal",
                );
            }
            (TokenKind::Fraction, _) if digits.parse().is_ok_and(f64::is_finite) => {
                ExprKind::Fraction(format!("{sign}{digits}"))
            }
            (TokenKind::Fraction, _) => {
                return self.refuse(self.span(), "this number is too large", "");
            }
            _ => return self.expected("a number"),
        };
        self.advance();
        Ok(Expr::leaf(kind, self.since(start)))
    }

    pub(super) fn word(&mut self) -> Parsed<Expr> {
        let start = self.span();
        // After a condition in a program, a brace opens its block.
        let opens_subquery = self.is_at(1, "{")
            && (self.is_any_at(2, &["(", "DIFFERENT", "ANY", "SHORTEST"])
                || self.is_at(3, "SHORTEST")
                || self.is_any_at(3, &["(", "."])
                    && (!self.by_lines || self.source(0).starts_with(char::is_uppercase))
                || self.is_any_at(2, &CLAUSES) && !self.is_at(3, ":")
                || self.is_at(3, "="));
        let opens_block = self.by_lines
            && self.is_any_at(2, &["let", "return"])
            && self.is_any_at(0, &["count", "value"]);
        if let Some((_, kind)) = SUBQUERIES
            .into_iter()
            .find(|it| opens_subquery && !opens_block && self.eat(it.0))
        {
            return self.enclosing(kind, start, Self::subquery);
        }
        let continues = self.is_any_at(1, &[".", ",", ")", "]", "}", "=", ":", "AS"])
            || self.source(1).is_empty();
        let is_called = self.is_at(1, "(") && !(self.by_lines && self.token(1).starts_line);
        match () {
            _ if self.is_at(1, "{") && self.eat("FORALL") => self.for_all(start),
            _ if !continues && self.eat("CASE") => self.nested(|parser| parser.case(start)),
            _ if self.eat("count ( * )") => Ok(Expr::leaf(ExprKind::CountRows, self.since(start))),
            _ if is_called && self.is_any_at(0, &SELECTING_FUNCTIONS) => self.shortest_path(),
            _ if is_called && self.is("reduce") => self.reduce(),
            _ if is_called
                && self.is_at(3, "IN")
                && self.is_any_at(0, &["all", "any", "none", "single"]) =>
            {
                self.quantifier()
            }
            _ if is_called
                || self.is_at(1, ".")
                    && self.is_name_at(2)
                    && self.is_at(3, "(")
                    && !self.token(3).starts_line =>
            {
                self.function()
            }
            _ if self.is_any_at(0, &["RETURN", "MATCH", "WHERE"])
                && !continues
                && self.token(0).starts_line =>
            {
                self.expected("an expression")
            }
            _ => {
                let variable = Expr::leaf(ExprKind::Variable(self.name("a variable")?.text), start);
                if self.is("{") && !self.by_lines {
                    self.map(Some(variable))
                } else {
                    Ok(variable)
                }
            }
        }
    }

    pub(super) fn function(&mut self) -> Parsed<Expr> {
        let start = self.span();
        let name = self.qualified("a function")?;
        let mut distinct = None;
        let arguments = self.listed("(", |parser| {
            distinct.get_or_insert_with(|| parser.eat_distinct());
            parser.expression()
        })?;
        self.node(
            ExprKind::Call {
                name,
                distinct: distinct == Some(true),
            },
            arguments,
            start,
        )
    }

    pub(super) fn case(&mut self, start: Span) -> Parsed<Expr> {
        let by_lines = std::mem::take(&mut self.by_lines);
        let has_subject = !self.is("WHEN");
        let mut operands = if has_subject {
            vec![self.expression()?]
        } else {
            Vec::new()
        };
        self.expect("WHEN")?;
        loop {
            operands.push(self.expression()?);
            self.expect("THEN")?;
            operands.push(self.expression()?);
            if !self.eat("WHEN") {
                break;
            }
        }
        operands.push(if self.eat("ELSE") {
            self.expression()?
        } else {
            Expr::leaf(ExprKind::Null, self.span())
        });
        self.expect("END")?;
        self.by_lines = by_lines;
        self.node(ExprKind::Case { has_subject }, operands, start)
    }
}
