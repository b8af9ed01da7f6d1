//! The clauses that write.

use super::clause::*;
use super::{Parsed, Parser};
use crate::language::ast::{ClauseKind, Expr, ExprKind, Reshaping, SetItem};

impl Parser<'_> {
    pub(super) fn writing_clause(&mut self) -> Parsed<ClauseKind> {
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

    pub(super) fn merge(&mut self) -> Parsed<ClauseKind> {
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

    pub(super) fn write_target(&mut self) -> Parsed<Expr> {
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

    pub(super) fn set_item(&mut self) -> Parsed<SetItem> {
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

    pub(super) fn remove_item(&mut self) -> Parsed<SetItem> {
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
