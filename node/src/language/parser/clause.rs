//! Statements, and the clauses that read.

use super::{Parsed, Parser};
use crate::language::ast::{
    Aliased, Clause, ClauseKind, Column, Definition, Iteration, Matches, Page, Projection,
    RoutineCall, SortKey, Statement, SubqueryCall, Yields,
};
use crate::limits;

/// The words with which a clause can begin.
pub(super) const CLAUSES: [&str; 24] = [
    "MATCH", "OPTIONAL", "WHERE", "FILTER", "LET", "WITH", "UNWIND", "RETURN", "ORDER", "SKIP",
    "OFFSET", "LIMIT", "CREATE", "MERGE", "SET", "REMOVE", "DELETE", "DETACH", "FOREACH", "CALL",
    "ASSERT", "REDIRECT", "RETYPE", "COPY",
];

impl Parser<'_> {
    pub(super) fn statement(&mut self) -> Parsed<Statement> {
        let start = self.span();
        let mut parts = vec![self.clauses()?];
        let mut distinct = false;
        while self.is("UNION") {
            let union = self.advance();
            let is_distinct = self.eat("DISTINCT") || !self.eat("ALL");
            if parts.len() > 1 && is_distinct != distinct {
                let message = "`UNION` and `UNION ALL` cannot be mixed";
                return self.refuse_with(union, message, "put one of them inside `CALL { … }`");
            }
            distinct = is_distinct;
            parts.push(self.clauses()?);
        }
        Ok(Statement {
            parts,
            distinct,
            span: self.since(start),
        })
    }

    /// A statement in braces, which counts as two levels of nesting.
    pub(super) fn subquery(&mut self) -> Parsed<Statement> {
        self.inside("{", |parser| parser.nested(Self::pattern_or_statement))
    }

    /// In braces, a pattern at the start stands for its `MATCH`.
    pub(super) fn pattern_or_statement(&mut self) -> Parsed<Statement> {
        if !self.is_pattern() {
            return self.statement();
        }
        let start = self.span();
        let mut clauses = vec![Clause::matching(self.pattern()?, start)];
        if !self.is("}") {
            clauses.extend(self.clauses()?);
        }
        Ok(Statement::new(clauses, self.since(start)))
    }

    fn is_pattern(&self) -> bool {
        let is_named_pattern = self.is_call_at(0) && !self.is_any(&CLAUSES);
        let is_named_path = self.is_at(1, "=");
        let is_path = self.is_any(&["(", "DIFFERENT", "ANY", "ALL", "SHORTEST"]);
        is_named_pattern || is_named_path || is_path
    }

    pub(super) fn clauses(&mut self) -> Parsed<Vec<Clause>> {
        let mut clauses = Vec::new();
        loop {
            let span = self.span();
            let kind = self.clause()?;
            clauses.push(Clause { kind, span });
            if self.is_end() || self.is_any(&["}", ")", ";", "UNION"]) {
                return Ok(clauses);
            }
            if clauses.len() == limits::CLAUSES {
                let message = format!("a statement may have at most {} clauses", limits::CLAUSES);
                let help = "pass the data as a parameter, and `UNWIND` it";
                return self.refuse_with(self.span(), &message, help);
            }
        }
    }

    fn clause(&mut self) -> Parsed<ClauseKind> {
        let optional = self.is_any_at(1, &["MATCH", "CALL"]) && self.eat("OPTIONAL");
        if self.eat("MATCH") {
            let pattern = self.pattern()?;
            Ok(ClauseKind::Match { optional, pattern })
        } else if self.eat("CALL") {
            if self.is_name_at(0) {
                let call = self.routine_call()?;
                Ok(ClauseKind::Call(RoutineCall { optional, ..call }))
            } else {
                let call = self.subquery_call()?;
                Ok(ClauseKind::Subquery(SubqueryCall { optional, ..call }))
            }
        } else if self.eat_any(&["WHERE", "FILTER WHERE", "FILTER"]) {
            self.expression().map(ClauseKind::Filter)
        } else if self.eat("WITH") {
            self.with().map(ClauseKind::With)
        } else if self.eat("RETURN") {
            self.projection().map(ClauseKind::Return)
        } else if self.is_any(&["ORDER", "SKIP", "OFFSET", "LIMIT"]) {
            self.page().map(ClauseKind::Page)
        } else if self.eat("LET") {
            self.separated(",", Self::definition).map(ClauseKind::Let)
        } else if self.eat("UNWIND") {
            self.unwind().map(ClauseKind::Unwind)
        } else if self.eat("ASSERT") {
            self.assertion()
        } else {
            self.writing_clause()
        }
    }

    pub(super) fn definition(&mut self) -> Parsed<Definition> {
        let name = self.variable()?;
        self.expect("=")?;
        let value = self.expression()?;
        Ok(Definition { name, value })
    }

    fn unwind(&mut self) -> Parsed<Iteration> {
        let list = self.expression()?;
        self.expect("AS")?;
        let item = self.variable()?;
        Ok(Iteration { item, list })
    }

    fn assertion(&mut self) -> Parsed<ClauseKind> {
        let condition = self.expression()?;
        let message = self.introduced_by(",", Self::expression)?;
        Ok(ClauseKind::Assert { condition, message })
    }

    fn with(&mut self) -> Parsed<Projection> {
        let mut projection = self.projection()?;
        projection.filter = self.introduced_by("WHERE", Self::expression)?;
        Ok(projection)
    }

    fn projection(&mut self) -> Parsed<Projection> {
        let distinct = self.eat_distinct();
        let has_star = self.eat("*");
        let mut columns = Vec::new();
        if !has_star || self.eat(",") {
            columns = self.separated(",", Self::column)?;
        }
        let page = self.page()?;
        Ok(Projection {
            distinct,
            has_star,
            columns,
            page,
            filter: None,
        })
    }

    /// `DISTINCT` is a variable if nothing follows that it could apply to.
    pub(super) fn eat_distinct(&mut self) -> bool {
        let is_variable = self.is_any_at(1, &[",", ".", ")", "}", "AS"]) || self.is_end_at(1);
        !is_variable && self.eat("DISTINCT")
    }

    pub(super) fn column(&mut self) -> Parsed<Column> {
        let value = self.expression()?;
        let alias = self.introduced_by("AS", |parser| parser.name("a name"))?;
        Ok(Column { value, alias })
    }

    fn page(&mut self) -> Parsed<Page> {
        let mut page = Page::default();
        if self.eat("ORDER") {
            self.expect("BY")?;
            page.order = self.separated(",", Self::sort_key)?;
        }
        if self.eat_any(&["SKIP", "OFFSET"]) {
            page.skip = Some(self.expression()?);
        }
        page.limit = self.introduced_by("LIMIT", Self::expression)?;
        Ok(page)
    }

    fn sort_key(&mut self) -> Parsed<SortKey> {
        let value = self.expression()?;
        let ascends = self.eat_any(&["ASC", "ASCENDING"]);
        let descends = !ascends && self.eat_any(&["DESC", "DESCENDING"]);
        Ok(SortKey { value, descends })
    }

    fn subquery_call(&mut self) -> Parsed<SubqueryCall> {
        let mut imports = None;
        if !self.eat("( * )") && self.is("(") {
            imports = Some(self.listed("(", Self::variable)?);
        }
        let body = self.subquery()?;
        Ok(SubqueryCall {
            optional: false,
            imports,
            body,
        })
    }

    fn routine_call(&mut self) -> Parsed<RoutineCall> {
        let matches = if self.is_block {
            self.matches()
        } else {
            Matches::First
        };
        let name = self.qualified("a query, rule or program")?;
        let arguments = self.listed("(", Self::expression)?;
        let mut skip = None;
        if self.is_block {
            skip = self.introduced_by("AFTER", Self::expression)?;
        }
        let yields = if self.eat("YIELD *") {
            Yields::All
        } else if self.eat("YIELD") {
            Yields::Listed(self.separated(",", Self::yielded_column)?)
        } else {
            Yields::Nothing
        };
        Ok(RoutineCall {
            optional: false,
            name,
            arguments,
            yields,
            matches,
            skip,
        })
    }

    fn yielded_column(&mut self) -> Parsed<Aliased> {
        let name = self.name("a column")?;
        let alias = if self.eat("AS") {
            self.name("a name")?
        } else {
            name.clone()
        };
        Ok(Aliased { name, alias })
    }
}
