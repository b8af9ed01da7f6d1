//! Literals, calls, subqueries and the other expressions that need no operator.
//!
//! Forms that are plain abbreviations are spelled out here: a bare pattern is an `EXISTS`, and
//! `any(…)` is an `IN`.

use super::clause::CLAUSES;
use super::pattern::SELECTING_FUNCTIONS;
use super::{Parsed, Parser};
use crate::datum::Function;
use crate::diagnostic::Span;
use crate::language::ast::{
    Clause, ClauseKind, Expr, ExprKind, Name, Page, Pattern, Projection, Qualified, Statement,
    SubqueryKind,
};
use crate::language::lexer::TokenKind;

const SUBQUERIES: [(&str, SubqueryKind); 4] = [
    ("EXISTS", SubqueryKind::Exists),
    ("COUNT", SubqueryKind::Count),
    ("COLLECT", SubqueryKind::Collect),
    ("VALUE", SubqueryKind::Value),
];

fn returning(value: Expr) -> Clause {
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

    fn number(&mut self) -> Parsed<Expr> {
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

    fn word(&mut self) -> Parsed<Expr> {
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

    /// A subquery as an expression, as high as the highest expression inside it.
    fn enclosing(
        &mut self,
        kind: SubqueryKind,
        start: Span,
        body: impl FnOnce(&mut Self) -> Parsed<Statement>,
    ) -> Parsed<Expr> {
        let outside = std::mem::take(&mut self.tallest);
        let body = body(self)?;
        let height = self.tallest + 4;
        self.tallest = outside.max(height);
        Ok(Expr {
            height,
            ..Expr::leaf(ExprKind::Subquery(kind, Box::new(body)), self.since(start))
        })
    }

    fn matching(&mut self, takes_filter: bool) -> Parsed<Statement> {
        let span = self.span();
        let paths = vec![self.path()?];
        let filter = if takes_filter && self.eat("WHERE") {
            Some(self.before_bar()?)
        } else {
            None
        };
        let kind = ClauseKind::Match {
            optional: false,
            pattern: Pattern {
                paths,
                filter,
                ..Pattern::default()
            },
        };
        Ok(Statement {
            parts: vec![vec![Clause { kind, span }]],
            distinct: false,
            span: self.since(span),
        })
    }

    fn bare_pattern(&mut self) -> Parsed<Expr> {
        self.enclosing(SubqueryKind::Exists, self.span(), |parser| {
            parser.nested(|parser| parser.matching(false))
        })
    }

    /// As an expression: the path or null, or the list of all shortest paths.
    fn shortest_path(&mut self) -> Parsed<Expr> {
        let kind = if self.is(SELECTING_FUNCTIONS[0]) {
            SubqueryKind::Value
        } else {
            SubqueryKind::Collect
        };
        self.enclosing(kind, self.span(), |parser| {
            let mut body = parser.nested(|parser| parser.matching(false))?;
            let name = Name {
                text: " path".into(),
                span: body.span,
            };
            if let ClauseKind::Match { pattern, .. } = &mut body.parts[0][0].kind {
                pattern.paths[0].name = Some(name.clone());
            }
            body.parts[0].push(returning(Expr::leaf(
                ExprKind::Variable(name.text),
                name.span,
            )));
            Ok(body)
        })
    }

    fn for_all(&mut self, start: Span) -> Parsed<Expr> {
        let counterexample = self.enclosing(SubqueryKind::Exists, start, |parser| {
            let mut body = parser.subquery()?;
            parser.expect("SATISFY")?;
            let condition = parser.nested(|parser| parser.nested(Self::expression))?;
            let span = condition.span;
            let name = Qualified {
                home: None,
                name: Name {
                    text: "coalesce".into(),
                    span,
                },
            };
            let operands = vec![condition, Expr::leaf(ExprKind::Bool(false), span)];
            let holds = parser.node(
                ExprKind::Call {
                    name,
                    distinct: false,
                },
                operands,
                span,
            )?;
            let kind = ClauseKind::Filter(parser.node(
                ExprKind::Operator(Function::Not),
                vec![holds],
                span,
            )?);
            match body.parts.as_mut_slice() {
                [clauses] => clauses.push(Clause { kind, span }),
                _ => {
                    return parser.refuse(
                        body.span,
                        "`FORALL` takes a pattern, and no `UNION`",
                        "",
                    );
                }
            }
            Ok(body)
        })?;
        self.node(
            ExprKind::Operator(Function::Not),
            vec![counterexample],
            start,
        )
    }

    fn case(&mut self, start: Span) -> Parsed<Expr> {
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

    fn before_bar(&mut self) -> Parsed<Expr> {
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
    fn encloses(&self, spellings: &[&str]) -> bool {
        let inner = std::iter::successors(Some(1), |&ahead| Some(self.after_group(ahead)));
        inner
            .take_while(|&ahead| ahead + 1 < self.after_group(0))
            .any(|ahead| self.is_any_at(ahead, spellings))
    }

    fn list(&mut self) -> Parsed<Expr> {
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
    fn comprehension(&mut self, item: Name, mut operands: Vec<Expr>, start: Span) -> Parsed<Expr> {
        operands.iter_mut().for_each(|operand| operand.height += 7);
        self.node(ExprKind::Comprehension(item), operands, start)
    }

    fn quantifier(&mut self) -> Parsed<Expr> {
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

    fn reduce(&mut self) -> Parsed<Expr> {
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
    fn map(&mut self, subject: Option<Expr>) -> Parsed<Expr> {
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
