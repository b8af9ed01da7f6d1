//! Literals, variables, calls and the other expressions that need no operator.

use std::mem;

use super::{Parsed, Parser};
use crate::diagnostic::Span;
use crate::language::ast::{Expr, ExprKind};
use crate::language::lexer::TokenKind;

impl Parser<'_> {
    pub(super) fn primary(&mut self) -> Parsed<Expr> {
        let kind = match &self.token(0).kind {
            TokenKind::Text(text) => ExprKind::Text(text.clone()),
            TokenKind::Parameter(name) => ExprKind::Parameter(name.clone()),
            TokenKind::Word if self.is("null") => ExprKind::Null,
            TokenKind::Word if self.is("true") => ExprKind::Bool(true),
            TokenKind::Word if self.is("false") => ExprKind::Bool(false),
            TokenKind::Word | TokenKind::Quoted(_) => return self.word(),
            TokenKind::Integer | TokenKind::Fraction | TokenKind::Symbol("-") => {
                return self.number();
            }
            TokenKind::Symbol("(") if self.is_path_at(0) => return self.bare_pattern(),
            TokenKind::Symbol("(") => return self.bracketed(),
            TokenKind::Symbol("[") => return self.list(),
            TokenKind::Symbol("{") => return self.map(),
            _ => return self.expected("an expression"),
        };
        Ok(Expr::leaf(kind, self.advance()))
    }

    fn bracketed(&mut self) -> Parsed<Expr> {
        let start = self.span();
        let mut inner = self.inside("(", Self::expression)?;
        inner.span = self.since(start);
        Ok(inner)
    }

    fn number(&mut self) -> Parsed<Expr> {
        let start = self.span();
        let sign = if self.eat("-") { "-" } else { "" };
        let digits = self.source(0).replace('_', "");
        let kind = match self.token(0).kind {
            TokenKind::Integer => {
                let Some(value) = integer(sign, &digits) else {
                    let message = "this is not a whole number of 64 bits";
                    let help = "add `.0` for a Float or a Decimal";
                    return self.refuse_with(self.span(), message, help);
                };
                ExprKind::Integer(value)
            }
            TokenKind::Fraction => {
                if !digits.parse().is_ok_and(f64::is_finite) {
                    return self.refuse(self.span(), "this number is too large");
                }
                ExprKind::Fraction(format!("{sign}{digits}"))
            }
            _ => return self.expected("a number"),
        };
        self.advance();
        Ok(Expr::leaf(kind, self.since(start)))
    }

    /// Whatever begins with a word. It is a variable unless what follows makes it something else.
    fn word(&mut self) -> Parsed<Expr> {
        let start = self.span();
        if let Some(kind) = self.eat_subquery_keyword() {
            return self.subquery_expression(kind, start, Self::subquery);
        }
        if self.is_at(1, "{") && self.eat("FORALL") {
            return self.for_all(start);
        }
        if !self.is_used_as_value() && self.eat("CASE") {
            return self.nested(|parser| parser.case(start));
        }
        if self.eat("count ( * )") {
            return Ok(Expr::leaf(ExprKind::CountRows, self.since(start)));
        }
        if self.is_at(1, "(") && !self.is_cut_off_at(1) {
            return self.called_word();
        }
        if self.is_qualified_call() {
            return self.function_call();
        }
        // Most likely the line before is unfinished, and this is the next clause.
        let starts_clause = self.starts_line(0) && self.is_any(&["RETURN", "MATCH", "WHERE"]);
        if starts_clause && !self.is_used_as_value() {
            return self.expected("an expression");
        }

        let variable = Expr::variable(&self.variable()?);
        // After a condition in a program, a brace opens its block.
        if self.is("{") && !self.line_ends_expression {
            return self.map_projection(variable);
        }
        Ok(variable)
    }

    /// Whether the word here is followed by something that can follow a variable, and no keyword.
    fn is_used_as_value(&self) -> bool {
        self.is_any_at(1, &[".", ",", ")", "]", "}", "=", ":", "AS"]) || self.is_end_at(1)
    }

    fn is_qualified_call(&self) -> bool {
        self.is_at(1, ".") && self.is_name_at(2) && self.is_at(3, "(") && !self.starts_line(3)
    }

    /// A word and a round bracket: a call, or one of the forms that look like one.
    fn called_word(&mut self) -> Parsed<Expr> {
        let start = self.span();
        if self.is_selecting_function() {
            self.shortest_path()
        } else if self.is("reduce") {
            self.reduce()
        } else if let Some(quantifier) = self.eat_quantifier() {
            self.quantified(quantifier, start)
        } else {
            self.function_call()
        }
    }

    pub(super) fn function_call(&mut self) -> Parsed<Expr> {
        let start = self.span();
        let name = self.qualified("a function")?;
        let mut distinct = false;
        let mut is_first = true;
        let arguments = self.listed("(", |parser| {
            if is_first {
                distinct = parser.eat_distinct();
                is_first = false;
            }
            parser.expression()
        })?;
        self.compound(ExprKind::Call { name, distinct }, arguments, start)
    }

    /// What follows `CASE`. Up to its `END`, it may run over several lines as if in brackets.
    fn case(&mut self, start: Span) -> Parsed<Expr> {
        let line_ends_expression = mem::take(&mut self.line_ends_expression);
        let mut operands = Vec::new();
        let has_subject = !self.is("WHEN");
        if has_subject {
            operands.push(self.expression()?);
        }
        self.expect("WHEN")?;
        loop {
            operands.push(self.expression()?);
            self.expect("THEN")?;
            operands.push(self.expression()?);
            if !self.eat("WHEN") {
                break;
            }
        }
        let otherwise = self.introduced_by("ELSE", Self::expression)?;
        operands.push(otherwise.unwrap_or_else(|| Expr::leaf(ExprKind::Null, self.span())));
        self.expect("END")?;
        self.line_ends_expression = line_ends_expression;
        self.compound(ExprKind::Case { has_subject }, operands, start)
    }
}

fn integer(sign: &str, digits: &str) -> Option<i64> {
    let parse = |digits: &str, radix| i64::from_str_radix(&format!("{sign}{digits}"), radix).ok();
    if let Some(hexadecimal) = digits.strip_prefix("0x") {
        parse(hexadecimal, 16)
    } else if let Some(octal) = digits.strip_prefix("0o") {
        parse(octal, 8)
    } else {
        parse(digits, 10)
    }
}
