//! Statements and their clauses.

use super::{Parsed, Parser};
use crate::language::ast::{Clause, ClauseKind, Expr, Matches, Name, Page, Projection, Statement};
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

    pub(super) fn clauses(&mut self) -> Parsed<Vec<Clause>> {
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

    pub(super) fn clause(&mut self) -> Parsed<ClauseKind> {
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

    pub(super) fn definition(&mut self) -> Parsed<(Name, Expr)> {
        let name = self.name("a variable")?;
        self.expect("=")?;
        Ok((name, self.expression()?))
    }

    pub(super) fn projection(&mut self, takes_filter: bool) -> Parsed<Projection> {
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

    pub(super) fn page(&mut self) -> Parsed<Page> {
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

    pub(super) fn call(&mut self, optional: bool) -> Parsed<ClauseKind> {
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
}
