//! Statements as expressions.

use super::pattern::SELECTING_FUNCTIONS;
use super::primary::*;
use super::{Parsed, Parser};
use crate::datum::Function;
use crate::diagnostic::Span;
use crate::language::ast::{
    Clause, ClauseKind, Expr, ExprKind, Name, Pattern, Qualified, Statement, SubqueryKind,
};

impl Parser<'_> {
    /// A subquery as an expression, as high as the highest expression inside it.
    pub(super) fn enclosing(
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

    pub(super) fn matching(&mut self, takes_filter: bool) -> Parsed<Statement> {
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

    pub(super) fn bare_pattern(&mut self) -> Parsed<Expr> {
        self.enclosing(SubqueryKind::Exists, self.span(), |parser| {
            parser.nested(|parser| parser.matching(false))
        })
    }

    /// As an expression: the path or null, or the list of all shortest paths.
    pub(super) fn shortest_path(&mut self) -> Parsed<Expr> {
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

    pub(super) fn for_all(&mut self, start: Span) -> Parsed<Expr> {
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
}
