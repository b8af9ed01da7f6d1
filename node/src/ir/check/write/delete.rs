//! `DELETE`.

use pleach_schema::{HomeId, Right, TypeSet};

use crate::diagnostic::Span;
use crate::ir::check::Checker;
use crate::ir::{Expr, Op, Type};
use crate::language::ast::{self, ExprKind};

impl Checker<'_> {
    pub(crate) fn delete(&mut self, detach: bool, written: &[ast::Expr], keyword: Span) -> Op {
        let targets = Vec::from_iter(written.iter().filter_map(|it| self.delete_target(it)));
        // Where no edge can end at a target, the two kinds of `DELETE` are one, and nothing need be
        // checked.
        let may_have_edges = |target: &Expr| {
            target
                .ty
                .item()
                .elements()
                .is_some_and(|it| self.can_be_end(it))
        };
        Op::Delete {
            detach: detach || !targets.iter().any(may_have_edges),
            targets,
            place: self.place(keyword.to(written[written.len() - 1].span)),
        }
    }

    /// An element, or a list or path of them. A plain null is left out.
    fn delete_target(&mut self, written: &ast::Expr) -> Option<Expr> {
        let target = self.expr(written);
        match target.ty.item() {
            Type::Null => return None,
            Type::Element(types) => {
                // The home refuses what has been retyped beyond the grant.
                let original = types.filter(|id| !self.may_come_from_retype(id, &types));
                let needed = if original.is_empty() { types } else { original };
                self.require_right(&needed, written.span, Right::Delete);
            }
            _ => {
                let shown = self.show(&target.ty);
                let message = format!("only nodes and edges can be deleted, and this is {shown}");
                let help = match written.kind {
                    ExprKind::Property(_) => Some("clear an attribute with `REMOVE`"),
                    _ => None,
                };
                self.error_with(written.span, message, help);
            }
        }
        Some(target)
    }

    /// Another home may have edges that this one knows nothing of.
    fn can_be_end(&self, types: &TypeSet) -> bool {
        let catalog = &self.view.catalog;
        let mut ends = catalog.types().flat_map(|(_, info)| &info.ends);
        catalog.homes_of(types) != [HomeId::LOCAL] || ends.any(|end| end.types.overlaps(types))
    }
}
