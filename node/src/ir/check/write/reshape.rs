//! `RETYPE`, `REDIRECT` and `COPY`. A peer needs the rights to delete what was, and to create what
//! will be.

use std::sync::Arc;

use pleach_schema::{Kind, Right, TypeId, TypeSet};

use crate::diagnostic::Span;
use crate::ir::check::Checker;
use crate::ir::{Expr, How, Node, Op, Place, Reshape, SOURCE, TARGET, Type};
use crate::language::ast::{self, ExprKind, Name, Qualified, Reshaping};

/// The element that a clause acts on.
struct Target {
    /// A variable.
    element: Expr,
    types: TypeSet,
    span: Span,
    place: Place,
}

impl Target {
    fn op(&self, how: How, attributes: Vec<(Arc<str>, Expr)>) -> Op {
        Op::Reshape(Box::new(Reshape {
            target: self.element.clone(),
            how,
            attributes,
            place: self.place.clone(),
        }))
    }
}

impl Checker<'_> {
    pub(crate) fn reshape(&mut self, written: &ast::Reshape, keyword: Span, ops: &mut Vec<Op>) {
        let Some(element) = self.element_in_variable(&written.target, ops) else {
            if let Reshaping::Copy(name) = &written.how {
                self.declare(name, Type::Null);
            }
            return;
        };
        let span = written.target.span;
        let right = match written.how {
            Reshaping::Copy(_) => Right::Create,
            _ => Right::Delete,
        };
        let element = self.narrow_to_granted(element, span, right, ops);
        let target = Target {
            types: element.ty.element_types(),
            element,
            span,
            place: self.place(keyword.to(span)),
        };

        match &written.how {
            Reshaping::Retype(name) => self.retype(&target, name, written, ops),
            Reshaping::Redirect(ends) => self.redirect(&target, ends, ops),
            Reshaping::Copy(name) => ops.push(self.copy(&target, name, written)),
        }
    }

    fn element_in_variable(&mut self, written: &ast::Expr, ops: &mut Vec<Op>) -> Option<Expr> {
        let value = self.expr(written);
        let element = self.element(value, written.span)?;
        if element.as_var().is_some() {
            return Some(element);
        }
        Some(self.store(element, ops))
    }

    fn new_attributes(&mut self, types: &TypeSet, written: &ast::Reshape) -> Vec<(Arc<str>, Expr)> {
        let mut attributes = Vec::new();
        for (name, value) in self.entries(written.attributes.as_ref()) {
            if let Some(value) = self.initial_value(types, &name, value) {
                attributes.push((name.text.into(), value));
            }
        }
        attributes
    }

    fn are_all(&self, types: &TypeSet, kind: Kind) -> bool {
        self.view.of_kind(types, kind) == *types
    }

    fn retype(
        &mut self,
        target: &Target,
        name: &Qualified,
        written: &ast::Reshape,
        ops: &mut Vec<Op>,
    ) {
        let Some(id) = self.new_type(&target.types, name) else {
            return;
        };
        let new_types = TypeSet::from_iter([id]);
        self.require_right(&target.types, target.span, Right::Delete);
        self.require_right(&new_types, name.span(), Right::Create);
        let attributes = self.new_attributes(&new_types, written);
        ops.push(target.op(How::Retype(id), attributes));

        // From here on the name stands for a new variable, which has just the new type.
        if let ExprKind::Variable(text) = &written.target.kind {
            let ty = Type::Element(new_types);
            let var = self.shadow(&Name::new(text, target.span), ty.clone());
            if let Some(fixed) = self.scope.fixed.get_mut(text) {
                fixed.var = var;
                fixed.ty = ty.clone();
            }
            let same = Expr::new(Node::Coalesce, vec![target.element.clone()], ty);
            ops.push(Op::Let(var, same));
        }
    }

    fn new_type(&mut self, old: &TypeSet, name: &Qualified) -> Option<TypeId> {
        let id = self.resolve_type(name)?;
        let info = self.view.catalog.info(id);
        let mistake = if info.is_abstract {
            format!(
                "`{}` is abstract: an element can only have one of its subtypes",
                info.name
            )
        } else if !self.are_all(old, info.kind) {
            "a node cannot become an edge, nor an edge a node".to_owned()
        } else if self.view.at_home(old, info.home) != *old {
            let home = self.view.catalog.home_name(info.home);
            format!("an element stays at its home, and this may not live in {home}")
        } else {
            return Some(id);
        };
        self.error(name.span(), mistake);
        None
    }

    fn copy(&mut self, target: &Target, name: &Name, written: &ast::Reshape) -> Op {
        if !self.are_all(&target.types, Kind::Node) {
            self.error(target.span, "only a node can be copied");
        }
        self.require_right(&target.types, target.span, Right::Create);
        let attributes = self.new_attributes(&target.types, written);
        let copy = self.declare(name, target.element.ty.clone());
        target.op(How::Copy(copy), attributes)
    }

    fn redirect(&mut self, target: &Target, ends: &[Option<ast::Expr>; 2], ops: &mut Vec<Op>) {
        if !self.are_all(&target.types, Kind::Edge) {
            self.error(target.span, "only an edge can be redirected");
            return;
        }
        self.require_right(&target.types, target.span, Right::Delete);
        self.require_right(&target.types, target.span, Right::Create);

        // Both new ends are found before either moves.
        let mut moves = Vec::new();
        for side in [SOURCE, TARGET] {
            if let Some(written) = &ends[side]
                && let Some(end) = self.element_in_variable(written, ops)
            {
                self.require_possible_end(&target.types, side, &end, written.span);
                moves.push(target.op(How::Redirect(side, end), Vec::new()));
            }
        }
        ops.extend(moves);
    }

    fn require_possible_end(&mut self, edges: &TypeSet, side: usize, end: &Expr, span: Span) {
        let allowed = self.view.end_types(edges, side);
        // A block is one home's share of the clause, and the end may be meant for another home's
        // edges.
        if end.ty.element_types().overlaps(&allowed) || self.is_block() {
            return;
        }
        let verb = if side == SOURCE { "start" } else { "end" };
        let allowed = self.show_types(&allowed);
        let given = self.show(&end.ty);
        self.error(
            span,
            format!("this edge must {verb} at {allowed}, and not at {given}"),
        );
    }
}
