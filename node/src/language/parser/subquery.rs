//! Statements as expressions, and the forms that abbreviate them.
//!
//! | Written | Spelled out |
//! |---|---|
//! | `(a)-->(b)` | `EXISTS { MATCH (a)-->(b) }` |
//! | `[(a)-->(b) \| x]` | `COLLECT { MATCH (a)-->(b) RETURN x }` |
//! | `shortestPath(…)` | `VALUE { MATCH p = shortestPath(…) RETURN p }` |
//! | `FORALL { … } SATISFY x` | `NOT EXISTS { … FILTER NOT coalesce(x, false) }` |

use std::mem;

use super::clause::CLAUSES;
use super::{Parsed, Parser};
use crate::datum::Function;
use crate::diagnostic::Span;
use crate::language::ast::{
    Clause, ClauseKind, Expr, ExprKind, Name, Pattern, Qualified, Statement, SubqueryKind,
};

const SUBQUERIES: [(&str, SubqueryKind); 4] = [
    ("EXISTS", SubqueryKind::Exists),
    ("COUNT", SubqueryKind::Count),
    ("COLLECT", SubqueryKind::Collect),
    ("VALUE", SubqueryKind::Value),
];

/// How much higher a subquery counts than the highest expression inside it.
const SUBQUERY_LEVELS: usize = 4;

impl Parser<'_> {
    /// Takes `EXISTS` or the like, if braces with a statement follow. The word may also be a
    /// variable, and the braces its map projection or, after a condition in a program, a block.
    pub(super) fn eat_subquery_keyword(&mut self) -> Option<SubqueryKind> {
        if !self.is_at(1, "{") {
            return None;
        }
        let is_in_step = self.line_ends_expression;
        let is_block =
            is_in_step && self.is_any(&["count", "value"]) && self.is_any_at(2, &["let", "return"]);
        if is_block {
            return None;
        }

        let holds_path = self.is_any_at(2, &["(", "DIFFERENT", "ANY", "SHORTEST"])
            || self.is_any_at(3, &["SHORTEST", "="]);
        let holds_clause = self.is_any_at(2, &CLAUSES) && !self.is_at(3, ":");
        // A named pattern looks like the call of a rule, so in a program the capital decides.
        let is_capitalized = self.source(0).starts_with(char::is_uppercase);
        let holds_named_pattern = self.is_any_at(3, &["(", "."]) && (!is_in_step || is_capitalized);
        if holds_path || holds_clause || holds_named_pattern {
            self.eat_from(&SUBQUERIES)
        } else {
            None
        }
    }

    pub(super) fn subquery_expression(
        &mut self,
        kind: SubqueryKind,
        start: Span,
        body: impl FnOnce(&mut Self) -> Parsed<Statement>,
    ) -> Parsed<Expr> {
        let tallest_outside = mem::take(&mut self.tallest);
        let body = body(self)?;
        let mut subquery = Expr::leaf(ExprKind::Subquery(kind, Box::new(body)), self.since(start));
        subquery.height = self.tallest + SUBQUERY_LEVELS;
        self.tallest = tallest_outside.max(subquery.height);
        Ok(subquery)
    }

    /// A path as a condition.
    pub(super) fn bare_pattern(&mut self) -> Parsed<Expr> {
        let start = self.span();
        self.subquery_expression(SubqueryKind::Exists, start, |parser| {
            let path = parser.nested(Self::path)?;
            let clauses = vec![Clause::matching(Pattern::of_path(path), start)];
            Ok(Statement::new(clauses, parser.since(start)))
        })
    }

    /// `[path WHERE condition | result]`.
    pub(super) fn pattern_comprehension(&mut self) -> Parsed<Expr> {
        self.subquery_expression(SubqueryKind::Collect, self.span(), |parser| {
            parser.inside("[", Self::pattern_and_result)
        })
    }

    fn pattern_and_result(&mut self) -> Parsed<Statement> {
        let start = self.span();
        let pattern = self.nested(|parser| {
            let mut pattern = Pattern::of_path(parser.path()?);
            pattern.filter = parser.introduced_by("WHERE", Self::expression_before_bar)?;
            Ok(pattern)
        })?;
        let span = self.since(start);
        self.expect("|")?;
        let result = self.nested(Self::expression)?;
        let clauses = vec![Clause::matching(pattern, start), Clause::returning(result)];
        Ok(Statement::new(clauses, span))
    }

    /// As an expression: the path or null, or the list of all shortest paths.
    pub(super) fn shortest_path(&mut self) -> Parsed<Expr> {
        let start = self.span();
        let kind = if self.is("shortestPath") {
            SubqueryKind::Value
        } else {
            SubqueryKind::Collect
        };
        self.subquery_expression(kind, start, |parser| {
            let mut path = parser.nested(Self::path)?;
            let span = parser.since(start);
            let name = Name::hidden("path", span);
            let result = Clause::returning(Expr::variable(&name));
            path.name = Some(name);
            let matching = Clause::matching(Pattern::of_path(path), start);
            Ok(Statement::new(vec![matching, result], span))
        })
    }

    /// What follows `FORALL`.
    pub(super) fn for_all(&mut self, start: Span) -> Parsed<Expr> {
        let exists =
            self.subquery_expression(SubqueryKind::Exists, start, Self::counterexamples)?;
        self.operator(Function::Not, vec![exists], start)
    }

    /// `{ pattern } SATISFY condition`, as the matches for which the condition is false or null.
    fn counterexamples(&mut self) -> Parsed<Statement> {
        let mut body = self.subquery()?;
        self.expect("SATISFY")?;
        // The condition ends up inside the braces, which count as two levels.
        let condition = self.nested(|parser| parser.nested(Self::expression))?;
        let span = condition.span;

        let coalesce = ExprKind::Call {
            name: Qualified::plain(Name::new("coalesce", span)),
            distinct: false,
        };
        let operands = vec![condition, Expr::leaf(ExprKind::Bool(false), span)];
        let holds = self.compound(coalesce, operands, span)?;
        let fails = self.operator(Function::Not, vec![holds], span)?;

        let [clauses] = &mut body.parts[..] else {
            return self.refuse(body.span, "`FORALL` takes a pattern, and no `UNION`");
        };
        clauses.push(Clause {
            kind: ClauseKind::Filter(fails),
            span,
        });
        Ok(body)
    }
}
