//! Statements and their clauses.

use super::{Parsed, Parser};
use crate::language::ast::{
    Clause, ClauseKind, Expr, ExprKind, Matches, Name, Page, Projection, Reshaping, SetItem,
    Statement,
};
use crate::limits;

pub(super) const CLAUSES: [&str; 24] = [
    "MATCH", "OPTIONAL", "WHERE", "FILTER", "LET", "WITH", "UNWIND", "RETURN", "ORDER", "SKIP",
    "OFFSET", "LIMIT", "CREATE", "MERGE", "SET", "REMOVE", "DELETE", "DETACH", "FOREACH", "CALL",
    "ASSERT", "REDIRECT", "RETYPE", "COPY",
];

impl Parser<'_> {
    pub(super) fn statement(&mut self) -> Parsed<Statement> {
        let start = self.span();
        let mut parts = vec![self.clauses()?];
        let mut distinct = None;
        while self.is("UNION") {
            let span = self.advance();
            let is_distinct = self.eat("DISTINCT") || !self.eat("ALL");
            if *distinct.get_or_insert(is_distinct) != is_distinct {
                return self.refuse(
                    span,
                    "`UNION` and `UNION ALL` cannot be mixed",
                    "put one of them inside `CALL { … }`",
                );
            }
            parts.push(self.clauses()?);
        }
        Ok(Statement {
            parts,
            distinct: distinct == Some(true),
            span: self.since(start),
        })
    }

    fn clauses(&mut self) -> Parsed<Vec<Clause>> {
        let mut clauses = Vec::new();
        loop {
            let span = self.span();
            clauses.push(Clause {
                kind: self.clause()?,
                span,
            });
            if self.is_end() || self.is_any_at(0, &["}", ")", ";", "UNION"]) {
                return Ok(clauses);
            }
            if clauses.len() == limits::CLAUSES {
                let message = format!("a statement may have at most {} clauses", limits::CLAUSES);
                return self.refuse(
                    self.span(),
                    &message,
                    "pass the data as a parameter, and `UNWIND` it",
                );
            }
        }
    }

    fn clause(&mut self) -> Parsed<ClauseKind> {
        let optional = self.is_any_at(1, &["MATCH", "CALL"]) && self.eat("OPTIONAL");
        match () {
            _ if self.eat("MATCH") => Ok(ClauseKind::Match {
                optional,
                pattern: self.pattern()?,
            }),
            _ if self.eat("WHERE") || self.eat("FILTER WHERE") || self.eat("FILTER") => {
                self.expression().map(ClauseKind::Filter)
            }
            _ if self.eat("WITH") => self.projection(true).map(ClauseKind::With),
            _ if self.eat("RETURN") => self.projection(false).map(ClauseKind::Return),
            _ if self.is_any_at(0, &["ORDER", "SKIP", "OFFSET", "LIMIT"]) => {
                self.page().map(ClauseKind::Page)
            }
            _ if self.eat("CALL") => self.call(optional),
            _ if self.eat("LET") => self.separated(",", Self::definition).map(ClauseKind::Let),
            _ if self.eat("UNWIND") => {
                let list = self.expression()?;
                self.expect("AS")?;
                Ok(ClauseKind::Unwind(list, self.name("a variable")?))
            }
            _ if self.eat("ASSERT") => Ok(ClauseKind::Assert(
                self.expression()?,
                if self.eat(",") {
                    Some(self.expression()?)
                } else {
                    None
                },
            )),
            _ => self.writing_clause(),
        }
    }

    fn writing_clause(&mut self) -> Parsed<ClauseKind> {
        match () {
            _ if self.eat("CREATE") => self.separated(",", Self::path).map(ClauseKind::Create),
            _ if self.eat("MERGE") => self.merge(),
            _ if self.eat("SET") => self.separated(",", Self::set_item).map(ClauseKind::Set),
            _ if self.eat("REMOVE") => self.separated(",", Self::remove_item).map(ClauseKind::Set),
            _ if self.is_any_at(0, &["DETACH", "DELETE"]) => {
                let detach = self.eat("DETACH");
                self.expect("DELETE")?;
                Ok(ClauseKind::Delete {
                    detach,
                    targets: self.separated(",", Self::expression)?,
                })
            }
            _ if self.eat("FOREACH") => self.inside("(", |parser| {
                let (item, list) = parser.iteration()?;
                parser.expect("|")?;
                Ok(ClauseKind::Foreach(item, list, parser.clauses()?))
            }),
            _ if self.eat("REDIRECT") => {
                let edge = self.postfix()?;
                let ends = [
                    self.eat("FROM").then(|| self.postfix()).transpose()?,
                    self.eat("TO").then(|| self.postfix()).transpose()?,
                ];
                if ends.iter().all(Option::is_none) {
                    return self.expected_among("`TO` or `FROM`", &["TO", "FROM"]);
                }
                Ok(ClauseKind::Reshape(edge, Reshaping::Redirect(ends), None))
            }
            _ if self.is_any_at(0, &["RETYPE", "COPY"]) => {
                let (retypes, _, target) = (self.is("RETYPE"), self.advance(), self.postfix()?);
                self.expect(if retypes { "TO" } else { "AS" })?;
                let how = if retypes {
                    Reshaping::Retype(self.qualified("a type")?)
                } else {
                    Reshaping::Copy(self.name("a variable")?)
                };
                Ok(ClauseKind::Reshape(target, how, self.attributes()?))
            }
            _ => self.expected_among("a clause, such as `MATCH` or `RETURN`", &CLAUSES),
        }
    }

    fn definition(&mut self) -> Parsed<(Name, Expr)> {
        let name = self.name("a variable")?;
        self.expect("=")?;
        Ok((name, self.expression()?))
    }

    fn projection(&mut self, takes_filter: bool) -> Parsed<Projection> {
        let distinct = self.eat_distinct();
        let star = self.eat("*");
        let items = if !star || self.eat(",") {
            self.separated(",", Self::column)?
        } else {
            Vec::new()
        };
        let page = self.page()?;
        let filter = if takes_filter && self.eat("WHERE") {
            Some(self.expression()?)
        } else {
            None
        };
        Ok(Projection {
            distinct,
            star,
            items,
            page,
            filter,
        })
    }

    /// `DISTINCT` is a variable if nothing follows that it could apply to.
    pub(super) fn eat_distinct(&mut self) -> bool {
        !self.is_any_at(1, &[",", ".", ")", "}", "AS"])
            && !self.source(1).is_empty()
            && self.eat("DISTINCT")
    }

    pub(super) fn column(&mut self) -> Parsed<(Expr, Option<Name>)> {
        Ok((
            self.expression()?,
            if self.eat("AS") {
                Some(self.name("a name")?)
            } else {
                None
            },
        ))
    }

    fn page(&mut self) -> Parsed<Page> {
        let mut page = Page::default();
        if self.eat("ORDER") {
            self.expect("BY")?;
            page.order = self.separated(",", |parser| {
                let key = parser.expression()?;
                let ascends = parser.eat("ASC") || parser.eat("ASCENDING");
                Ok((
                    key,
                    !ascends && (parser.eat("DESC") || parser.eat("DESCENDING")),
                ))
            })?;
        }
        page.skip = if self.eat("SKIP") || self.eat("OFFSET") {
            Some(self.expression()?)
        } else {
            None
        };
        page.limit = if self.eat("LIMIT") {
            Some(self.expression()?)
        } else {
            None
        };
        Ok(page)
    }

    fn call(&mut self, optional: bool) -> Parsed<ClauseKind> {
        if !self.is_name_at(0) {
            let is_listed = !self.eat("( * )") && self.is("(");
            let imports = if is_listed {
                Some(self.listed("(", |it| it.name("a variable"))?)
            } else {
                None
            };
            return Ok(ClauseKind::Subquery {
                optional,
                imports,
                body: self.subquery()?,
            });
        }
        let matches = if self.is_block {
            self.matches()
        } else {
            Matches::First
        };
        let name = self.qualified("a query, rule or program")?;
        let arguments = self.listed("(", Self::expression)?;
        let skip = (self.is_block && self.eat("AFTER"))
            .then(|| self.expression())
            .transpose()?;
        let column = |parser: &mut Self| {
            let column = parser.name("a column")?;
            Ok((
                column.clone(),
                if parser.eat("AS") {
                    parser.name("a name")?
                } else {
                    column
                },
            ))
        };
        let yields = match () {
            _ if self.eat("YIELD *") => None,
            _ if self.eat("YIELD") => Some(self.separated(",", column)?),
            _ => Some(Vec::new()),
        };
        Ok(ClauseKind::Call {
            optional,
            name,
            arguments,
            yields,
            matches,
            skip,
        })
    }

    /// A statement in braces counts as two levels of nesting.
    pub(super) fn subquery(&mut self) -> Parsed<Statement> {
        self.inside("{", |parser| parser.nested(Self::pattern_or_statement))
    }

    /// A pattern at the start stands for its `MATCH`.
    pub(super) fn pattern_or_statement(&mut self) -> Parsed<Statement> {
        let is_call =
            self.is_name_at(0) && self.is_any_at(1, &["(", "."]) && !self.is_any_at(0, &CLAUSES);
        if !(is_call
            || self.is_any_at(0, &["(", "DIFFERENT", "ANY", "ALL", "SHORTEST"])
            || self.is_at(1, "="))
        {
            return self.statement();
        }
        let span = self.span();
        let mut clauses = vec![Clause {
            kind: ClauseKind::Match {
                optional: false,
                pattern: self.pattern()?,
            },
            span,
        }];
        if !self.is("}") {
            clauses.extend(self.clauses()?);
        }
        Ok(Statement {
            parts: vec![clauses],
            distinct: false,
            span: self.since(span),
        })
    }

    fn merge(&mut self) -> Parsed<ClauseKind> {
        let path = self.path()?;
        let (mut on_create, mut on_match) = (Vec::new(), Vec::new());
        while self.eat("ON") {
            let items = match () {
                _ if self.eat("CREATE") => &mut on_create,
                _ if self.eat("MATCH") => &mut on_match,
                _ => return self.expected_among("`CREATE` or `MATCH`", &["CREATE", "MATCH"]),
            };
            self.expect("SET")?;
            items.extend(self.separated(",", Self::set_item)?);
        }
        Ok(ClauseKind::Merge {
            path,
            on_create,
            on_match,
        })
    }

    fn write_target(&mut self) -> Parsed<Expr> {
        let target = self.postfix()?;
        if let ExprKind::HasType(_) = target.kind {
            let help = "an element has one type; change it with `RETYPE x TO Type`";
            return self.refuse(target.span, "a label cannot be set or removed", help);
        }
        if let ExprKind::Operator(crate::datum::Function::Index) = target.kind
            && matches!(target.operands[1].kind, ExprKind::Text(_))
        {
            return self.refuse(
                target.span,
                "an attribute is written by its name",
                "write `x.name = …`, or `x += map`",
            );
        }
        Ok(target)
    }

    fn set_item(&mut self) -> Parsed<SetItem> {
        let mut target = self.write_target()?;
        if let ExprKind::Property(name) = target.kind {
            if self.is("+=") {
                return self.refuse(
                    self.span(),
                    "`+=` takes a map for a whole element",
                    "write `x.n = x.n + 1`",
                );
            }
            self.expect("=")?;
            return Ok(SetItem::Attribute(
                target.operands.remove(0),
                name,
                self.expression()?,
            ));
        }
        let keep = self.eat("+=");
        if !keep {
            self.expect("=")?;
        }
        Ok(SetItem::All {
            target,
            value: self.expression()?,
            keep,
        })
    }

    fn remove_item(&mut self) -> Parsed<SetItem> {
        let mut target = self.write_target()?;
        let ExprKind::Property(name) = target.kind else {
            return self.refuse(
                target.span,
                "`REMOVE` takes an attribute",
                "to remove an element, use `DELETE`",
            );
        };
        Ok(SetItem::Attribute(
            target.operands.remove(0),
            name,
            Expr::leaf(ExprKind::Null, target.span),
        ))
    }
}
