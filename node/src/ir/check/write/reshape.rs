//! `RETYPE`, `REDIRECT` and `COPY`. A peer needs the rights to delete what was, and to create what
//! will be.

use std::sync::Arc;

use pleach_schema::{Kind, Right, TypeSet};

use crate::diagnostic::Span;
use crate::ir::check::Checker;
use crate::ir::{Expr, How, Op, Reshape, Type};
use crate::language::ast::{self, ExprKind, Qualified, Reshaping};

impl Checker<'_> {
    /// The element as a variable.
    fn held(&mut self, written: &ast::Expr, ops: &mut Vec<Op>) -> Option<Expr> {
        let value = self.expr(written);
        let value = self.element(value, written.span)?;
        let var = value
            .as_var()
            .unwrap_or_else(|| self.variables.add("", value.ty.clone()));
        ops.extend(
            value
                .as_var()
                .is_none()
                .then(|| Op::Let(var, value.clone())),
        );
        Some(Expr::var(var, value.ty))
    }

    fn new_attributes(
        &mut self,
        types: &TypeSet,
        map: Option<&ast::Expr>,
    ) -> Vec<(Arc<str>, Expr)> {
        let mut attributes = Vec::new();
        for (name, value) in self.entries(map) {
            let Some((_, wanted)) = self.stored_attribute(types, &name) else {
                continue;
            };
            attributes.push((
                name.text.as_str().into(),
                self.fit(value, &wanted, &format!("`{}`", name.text), name.span),
            ));
        }
        attributes
    }

    pub(crate) fn reshape(
        &mut self,
        written: &ast::Expr,
        how: &Reshaping,
        map: Option<&ast::Expr>,
        span: Span,
        ops: &mut Vec<Op>,
    ) {
        let Some(target) = self.held(written, ops) else {
            if let Reshaping::Copy(name) = how {
                self.declare(name, Type::Null);
            }
            return;
        };
        let right = if let Reshaping::Copy(_) = how {
            Right::Create
        } else {
            Right::Delete
        };
        let target = self.with_right(target, written.span, right, ops);
        let (types, place) = (
            target.ty.elements().cloned().unwrap_or_default(),
            self.place(span.to(written.span)),
        );
        let reshape = |how, attributes| {
            Op::Reshape(Box::new(Reshape {
                target: target.clone(),
                how,
                attributes,
                place: place.clone(),
            }))
        };
        let is_all = |kind| self.view.of_kind(&types, kind) == types;
        match how {
            Reshaping::Retype(name) => {
                let Some(id) = self.new_type(&types, name) else {
                    return;
                };
                let new: TypeSet = [id].into_iter().collect();
                self.require_right(&types, written.span, Right::Delete);
                self.require_right(&new, name.span(), Right::Create);
                ops.push(reshape(How::Retype(id), self.new_attributes(&new, map)));
                if let ExprKind::Variable(text) = &written.kind {
                    let (name, ty) = (
                        ast::Name {
                            text: text.clone(),
                            span,
                        },
                        Type::Element(new),
                    );
                    let var = self.shadow(&name, ty.clone());
                    self.scope
                        .fixed
                        .get_mut(text)
                        .into_iter()
                        .for_each(|fixed| *fixed = (var, ty.clone()));
                    ops.push(Op::Let(
                        var,
                        Expr::new(crate::ir::Node::Coalesce, vec![target], ty),
                    ));
                }
            }
            Reshaping::Copy(name) => {
                if !is_all(Kind::Node) {
                    self.error(written.span, "only a node can be copied");
                }
                self.require_right(&types, written.span, Right::Create);
                let attributes = self.new_attributes(&types, map);
                ops.push(reshape(
                    How::Copy(self.declare(name, target.ty.clone())),
                    attributes,
                ));
            }
            Reshaping::Redirect(_) if !is_all(Kind::Edge) => {
                drop(self.error(written.span, "only an edge can be redirected"))
            }
            Reshaping::Redirect(ends) => {
                self.require_right(&types, written.span, Right::Delete);
                self.require_right(&types, written.span, Right::Create);
                // Both new ends are found before either moves.
                let ends = ends.each_ref().map(|end| {
                    end.as_ref()
                        .and_then(|end| Some((self.held(end, ops)?, end.span)))
                });
                for (side, (end, span)) in ends
                    .into_iter()
                    .enumerate()
                    .filter_map(|(side, end)| Some((side, end?)))
                {
                    let allowed = types.iter().fold(TypeSet::default(), |all, id| {
                        all.union(&self.view.catalog.info(id).ends[side].types)
                    });
                    let never_fits = end
                        .ty
                        .elements()
                        .is_some_and(|given| !given.overlaps(&allowed));
                    // A block is one home's share of the clause, and the end may be meant for
                    // another home's edges.
                    if never_fits && self.view.asker().is_none() {
                        let [allowed, given] =
                            [&Type::Element(allowed), &end.ty].map(|ty| self.show(ty));
                        self.error(
                            span,
                            format!(
                                "this edge must {} at {allowed}, and not at {given}",
                                ["start", "end"][side]
                            ),
                        );
                    }
                    ops.push(reshape(How::Redirect(side, end), Vec::new()));
                }
            }
        }
    }

    fn new_type(&mut self, old: &TypeSet, name: &Qualified) -> Option<pleach_schema::TypeId> {
        let (id, catalog) = (self.resolve_type(name)?, &self.view.catalog);
        let info = catalog.info(id);
        let mistake = match () {
            _ if info.is_abstract => {
                format!(
                    "`{}` is abstract: an element can only have one of its subtypes",
                    info.name
                )
            }
            _ if self.view.of_kind(old, info.kind) != *old => {
                "a node cannot become an edge, nor an edge a node".to_owned()
            }
            _ if self.view.at_home(old, info.home) != *old => {
                format!(
                    "an element stays at its home, and this may not live in {}",
                    catalog.home_name(info.home)
                )
            }
            _ => return Some(id),
        };
        self.error(name.span(), mistake);
        None
    }
}
