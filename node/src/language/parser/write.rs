//! The clauses that write.

use super::clause::CLAUSES;
use super::{Parsed, Parser};
use crate::datum::Function;
use crate::language::ast::{
    ClauseKind, Expr, ExprKind, Merge, Reshape, Reshaping, SetItem, SetKind,
};

impl Parser<'_> {
    /// Any clause that is left when those that read have been ruled out.
    pub(super) fn writing_clause(&mut self) -> Parsed<ClauseKind> {
        if self.eat("CREATE") {
            self.separated(",", Self::path).map(ClauseKind::Create)
        } else if self.eat("MERGE") {
            self.merge().map(ClauseKind::Merge)
        } else if self.eat("SET") {
            self.separated(",", Self::set_item).map(ClauseKind::Set)
        } else if self.eat("REMOVE") {
            self.separated(",", Self::remove_item).map(ClauseKind::Set)
        } else if self.is_any(&["DETACH", "DELETE"]) {
            self.delete()
        } else if self.eat("FOREACH") {
            self.inside("(", Self::foreach)
        } else if self.eat("REDIRECT") {
            self.redirect().map(ClauseKind::Reshape)
        } else if self.eat("RETYPE") {
            self.retype().map(ClauseKind::Reshape)
        } else if self.eat("COPY") {
            self.copy().map(ClauseKind::Reshape)
        } else {
            self.expected_among("a clause, such as `MATCH` or `RETURN`", &CLAUSES)
        }
    }

    fn merge(&mut self) -> Parsed<Merge> {
        let mut merge = Merge {
            path: self.path()?,
            on_create: Vec::new(),
            on_match: Vec::new(),
        };
        while self.eat("ON") {
            let items = if self.eat("CREATE") {
                &mut merge.on_create
            } else if self.eat("MATCH") {
                &mut merge.on_match
            } else {
                return self.expected_among("`CREATE` or `MATCH`", &["CREATE", "MATCH"]);
            };
            self.expect("SET")?;
            items.extend(self.separated(",", Self::set_item)?);
        }
        Ok(merge)
    }

    fn delete(&mut self) -> Parsed<ClauseKind> {
        let detach = self.eat("DETACH");
        self.expect("DELETE")?;
        let targets = self.separated(",", Self::expression)?;
        Ok(ClauseKind::Delete { detach, targets })
    }

    fn foreach(&mut self) -> Parsed<ClauseKind> {
        let iteration = self.iteration()?;
        self.expect("|")?;
        Ok(ClauseKind::Foreach(iteration, self.clauses()?))
    }

    fn redirect(&mut self) -> Parsed<Reshape> {
        let target = self.postfix()?;
        let from = self.introduced_by("FROM", Self::postfix)?;
        let to = self.introduced_by("TO", Self::postfix)?;
        if from.is_none() && to.is_none() {
            return self.expected_among("`TO` or `FROM`", &["TO", "FROM"]);
        }
        Ok(Reshape {
            target,
            how: Reshaping::Redirect([from, to]),
            attributes: None,
        })
    }

    fn retype(&mut self) -> Parsed<Reshape> {
        let target = self.postfix()?;
        self.expect("TO")?;
        let how = Reshaping::Retype(self.type_name()?);
        let attributes = self.attributes()?;
        Ok(Reshape {
            target,
            how,
            attributes,
        })
    }

    fn copy(&mut self) -> Parsed<Reshape> {
        let target = self.postfix()?;
        self.expect("AS")?;
        let how = Reshaping::Copy(self.variable()?);
        let attributes = self.attributes()?;
        Ok(Reshape {
            target,
            how,
            attributes,
        })
    }

    /// What a `SET` or a `REMOVE` acts on. Two forms that Cypher has get a message of their own.
    fn write_target(&mut self) -> Parsed<Expr> {
        let target = self.postfix()?;
        if let ExprKind::HasType(_) = target.kind {
            let help = "an element has one type; change it with `RETYPE x TO Type`";
            return self.refuse_with(target.span, "a label cannot be set or removed", help);
        }
        if let ExprKind::Operator(Function::Index) = target.kind
            && let ExprKind::Text(_) = target.operands[1].kind
        {
            let help = "write `x.name = …`, or `x += map`";
            return self.refuse_with(target.span, "an attribute is written by its name", help);
        }
        Ok(target)
    }

    fn set_item(&mut self) -> Parsed<SetItem> {
        let mut target = self.write_target()?;
        let kind = if let ExprKind::Property(name) = target.kind {
            if self.is("+=") {
                let message = "`+=` takes a map for a whole element";
                return self.refuse_with(self.span(), message, "write `x.n = x.n + 1`");
            }
            self.expect("=")?;
            target = target.operands.remove(0);
            SetKind::Attribute(name)
        } else if self.eat("+=") {
            SetKind::Update
        } else {
            self.expect("=")?;
            SetKind::Replace
        };
        let value = self.expression()?;
        Ok(SetItem {
            target,
            kind,
            value,
        })
    }

    fn remove_item(&mut self) -> Parsed<SetItem> {
        let mut property = self.write_target()?;
        let ExprKind::Property(name) = property.kind else {
            let help = "to remove an element, use `DELETE`";
            return self.refuse_with(property.span, "`REMOVE` takes an attribute", help);
        };
        Ok(SetItem {
            target: property.operands.remove(0),
            kind: SetKind::Attribute(name),
            value: Expr::leaf(ExprKind::Null, property.span),
        })
    }
}
