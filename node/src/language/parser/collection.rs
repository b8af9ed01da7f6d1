//! Lists and maps.

use super::primary::*;
use super::{Parsed, Parser};
use crate::datum::Function;
use crate::diagnostic::Span;
use crate::language::ast::{Expr, ExprKind, Name, SubqueryKind};
use crate::language::lexer::TokenKind;

impl Parser<'_> {
    pub(super) fn before_bar(&mut self) -> Parsed<Expr> {
        self.bar_ends = true;
        let value = self.expression();
        self.bar_ends = false;
        value
    }

    /// `x IN list`.
    pub(super) fn iteration(&mut self) -> Parsed<(Name, Expr)> {
        let item = self.name("a variable")?;
        self.expect("IN")?;
        Ok((item, self.before_bar()?))
    }

    /// Whether one of the tokens stands directly inside the bracket that opens here.
    pub(super) fn encloses(&self, spellings: &[&str]) -> bool {
        let inner = std::iter::successors(Some(1), |&ahead| Some(self.after_group(ahead)));
        inner
            .take_while(|&ahead| ahead + 1 < self.after_group(0))
            .any(|ahead| self.is_any_at(ahead, spellings))
    }

    pub(super) fn list(&mut self) -> Parsed<Expr> {
        let start = self.span();
        if self.is_name_at(1) && self.is_at(2, "IN") && !self.encloses(&[","]) {
            let (item, operands) = self.inside("[", |parser| {
                let (item, list) = parser.iteration()?;
                let filter = if parser.eat("WHERE") {
                    parser.before_bar()?
                } else {
                    Expr::leaf(ExprKind::Bool(true), start)
                };
                let itself = Expr::leaf(ExprKind::Variable(item.text.clone()), item.span);
                Ok((
                    item,
                    vec![
                        list,
                        filter,
                        if parser.eat("|") {
                            parser.expression()?
                        } else {
                            itself
                        },
                    ],
                ))
            })?;
            return self.comprehension(item, operands, start);
        }
        if (self.is_path_at(1) || self.is_at(2, "=") && self.is_path_at(3)) && self.encloses(&["|"])
        {
            return self.enclosing(SubqueryKind::Collect, start, |parser| {
                parser.inside("[", |parser| {
                    let mut body = parser.nested(|parser| parser.matching(true))?;
                    parser.expect("|")?;
                    body.parts[0].push(returning(parser.nested(Self::expression)?));
                    Ok(body)
                })
            });
        }
        let items = self.listed("[", Self::expression)?;
        self.node(ExprKind::List, items, start)
    }

    /// It becomes two subqueries, one inside the other, and is as high as they are.
    pub(super) fn comprehension(
        &mut self,
        item: Name,
        mut operands: Vec<Expr>,
        start: Span,
    ) -> Parsed<Expr> {
        operands.iter_mut().for_each(|operand| operand.height += 7);
        self.node(ExprKind::Comprehension(item), operands, start)
    }

    pub(super) fn quantifier(&mut self) -> Parsed<Expr> {
        let (start, word) = (self.span(), self.source(0).to_ascii_lowercase());
        self.advance();
        let (item, list, condition) = self.inside("(", |parser| {
            let (item, list) = parser.iteration()?;
            parser.expect("WHERE")?;
            Ok((item, list, parser.expression()?))
        })?;
        let truth = |value: bool| Expr::leaf(ExprKind::Bool(value), start);
        let verdicts = self.comprehension(item, vec![list, truth(true), condition], start)?;
        if word == "single" {
            return self.node(
                ExprKind::Operator(Function::ExactlyOne),
                vec![verdicts],
                start,
            );
        }
        let found = self.node(
            ExprKind::Operator(Function::In),
            vec![truth(word != "all"), verdicts],
            start,
        )?;
        if word == "any" {
            Ok(found)
        } else {
            self.node(ExprKind::Operator(Function::Not), vec![found], start)
        }
    }

    pub(super) fn reduce(&mut self) -> Parsed<Expr> {
        let start = self.advance();
        let (kind, mut operands) = self.inside("(", |parser| {
            let accumulator = parser.name("a variable")?;
            parser.expect("=")?;
            let first = parser.expression()?;
            parser.expect(",")?;
            let (item, list) = parser.iteration()?;
            parser.expect("|")?;
            Ok((
                ExprKind::Reduce { accumulator, item },
                vec![first, list, parser.expression()?],
            ))
        })?;
        // It becomes two nested loops, and is as high as they are.
        operands[2].height += 7;
        self.node(kind, operands, start)
    }

    /// A map, or a projection of `subject`.
    pub(super) fn map(&mut self, subject: Option<Expr>) -> Parsed<Expr> {
        let start = subject.as_ref().map_or(self.span(), |subject| subject.span);
        let mut all = false;
        let entries = self.listed("{", |parser| {
            let dot = parser.span();
            if subject.is_some() && parser.eat(". *") {
                all = true;
                return Ok(None);
            }
            let property_of = subject.as_ref().filter(|_| parser.eat("."));
            let name = match parser.token(0).kind.clone() {
                TokenKind::Text(text) => Name {
                    text,
                    span: parser.advance(),
                },
                _ => parser.name("a name")?,
            };
            let value = match property_of {
                Some(subject) => {
                    parser.node(ExprKind::Property(name.clone()), vec![subject.clone()], dot)?
                }
                None if subject.is_some() && !parser.is(":") => {
                    Expr::leaf(ExprKind::Variable(name.text.clone()), name.span)
                }
                None => parser.expect(":").and_then(|()| parser.expression())?,
            };
            Ok(Some((name, value)))
        })?;
        let (names, values): (Vec<Name>, Vec<Expr>) = entries.into_iter().flatten().unzip();
        match subject {
            Some(subject) => self.node(
                ExprKind::Projection { names, all },
                [vec![subject], values].concat(),
                start,
            ),
            None => self.node(ExprKind::Map(names), values, start),
        }
    }
}
