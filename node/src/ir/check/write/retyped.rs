//! After a `RETYPE`, any variable that may hold the same element may have the new type too.

use std::sync::Arc;

use pleach_schema::{Right, TypeId, TypeSet};

use crate::diagnostic::Span;
use crate::ir::check::Checker;
use crate::ir::{Call, Expr, Flow, How, Op, RoutineKind, Type, reachable};

/// The types that an element may have had, each with the one that it then got.
#[derive(Clone, Default, PartialEq)]
pub(crate) struct Retypes(Vec<(TypeSet, TypeId)>);

impl Retypes {
    fn add(&mut self, old: &TypeSet, new: TypeId) {
        match self.0.iter_mut().find(|known| known.1 == new) {
            Some(known) => known.0 = known.0.union(old),
            None => self.0.push((old.clone(), new)),
        }
    }

    fn join(&mut self, other: &Retypes) {
        other.0.iter().for_each(|(old, new)| self.add(old, *new));
    }

    fn closure(&self, types: &TypeSet) -> TypeSet {
        let mut all = types.clone();
        while let Some(next) = self
            .0
            .iter()
            .find(|(old, new)| old.overlaps(&all) && !all.contains(*new))
        {
            all.insert(next.1);
        }
        all
    }

    pub(crate) fn widen(&self, ty: &Type) -> Type {
        match ty {
            Type::Element(types) => Type::Element(self.closure(types)),
            Type::Path(types) => Type::Path(Arc::new(types.each_ref().map(|it| self.closure(it)))),
            Type::List(item) => Type::list(self.widen(item)),
            Type::Map(Some(fields)) => Type::map(
                fields
                    .iter()
                    .map(|it| (it.0.clone(), self.widen(&it.1)))
                    .collect(),
            ),
            other => other.clone(),
        }
    }
}

impl Checker<'_> {
    /// Those of some operators, and of the routines that they call.
    fn retypes_in(&self, each_op: impl Fn(&mut dyn FnMut(&Op))) -> Retypes {
        let mut found = Retypes::default();
        let mut note = |op: &Op| {
            op.visit(&mut |op| {
                if let Op::Reshape(reshape) = op
                    && let (How::Retype(new), Some(old)) =
                        (&reshape.how, reshape.target.ty.elements())
                {
                    found.add(old, *new);
                }
            })
        };
        each_op(&mut note);
        let called = reachable(self.routines, each_op)
            .into_iter()
            .map(|number| &self.routines[number]);
        called
            .filter(|it| it.origin.is_none())
            .for_each(|it| it.each_op(&mut note));
        found
    }

    fn widen_scope(&mut self, retypes: &Retypes) {
        if retypes.0.is_empty() {
            return;
        }
        self.retypes.join(retypes);
        for names in [&mut self.scope.names, &mut self.scope.fixed] {
            for (name, (var, ty)) in names.clone() {
                self.variables.0[var.0].ty = retypes.widen(&self.variables[var].ty);
                names.insert(name, (var, retypes.widen(&ty)));
            }
        }
    }

    /// A part that runs again and again sees its own retypes, which an earlier run of the checker
    /// has found.
    pub(crate) fn expect_retypes(&mut self, place: Span) {
        if let Some(known) = self.widened.retypes.get(&place.start).cloned() {
            self.widen_scope(&known);
        }
    }

    fn remember_retypes(&mut self, place: Span, found: &Retypes) {
        if !found.0.is_empty() {
            self.widened
                .retypes
                .entry(place.start)
                .or_default()
                .join(found);
        }
    }

    /// `repeats` is the place of a clause in which a row reads what earlier rows have written.
    pub(crate) fn after_clause(&mut self, ops: &[Op], repeats: Option<Span>) {
        let found = self.retypes_in(|visit| ops.iter().for_each(visit));
        repeats
            .into_iter()
            .for_each(|place| self.remember_retypes(place, &found));
        self.widen_scope(&found);
    }

    pub(crate) fn after_program(&mut self, flow: &Flow<Op>, place: Span) {
        let found = self.retypes_in(|visit| {
            flow.visit(&mut |flow| {
                if let Flow::Call(call) = flow {
                    visit(&Op::Call(call.clone()))
                }
            })
        });
        self.remember_retypes(place, &found);
    }

    /// Whether an element of these types has this one only if it has been retyped.
    pub(crate) fn is_new_among(&self, id: TypeId, types: &TypeSet) -> bool {
        self.retypes
            .closure(&types.filter(|other| other != id))
            .contains(id)
    }

    /// A right that is lacking only for what an element may have become is asserted, and not
    /// demanded.
    pub(crate) fn with_right(
        &mut self,
        element: Expr,
        span: Span,
        right: impl Fn(String) -> Right,
        guards: &mut Vec<Op>,
    ) -> Expr {
        let Some(types) = element.ty.elements() else {
            return element;
        };
        let kept = types.filter(|id| !self.is_new_among(id, types) || self.view.may(id, &right));
        if kept.is_empty() || kept == *types {
            return element;
        }
        let message =
            "this element now has a type for which that is not possible, or not granted".to_owned();
        guards.extend(self.type_guard(&element, &kept, message, span));
        Expr {
            ty: Type::Element(kept),
            ..element
        }
    }

    /// Where a retype may have happened, and in a program, which cannot match, an argument's type
    /// is checked as it runs.
    pub(crate) fn may_turn_out(&self, given: &Type, wanted: &Type) -> bool {
        let overlaps = given
            .elements()
            .zip(wanted.elements())
            .is_some_and(|(a, b)| a.overlaps(b));
        overlaps && (self.is_program || !self.retypes.0.is_empty())
    }

    /// Gives the arguments their parameters' types, and returns the tests that they have them.
    pub(crate) fn narrow_arguments(&mut self, call: &mut Call, span: Span) -> Vec<Op> {
        let (routine, mut guards) = (&self.routines[call.routine], Vec::new());
        for (arg, parameter) in call.args.iter_mut().zip(&routine.parameters) {
            let is_open = self.may_turn_out(&arg.ty, &parameter.ty)
                || self.retypes.widen(&parameter.ty) != parameter.ty;
            if is_open && parameter.ty.unify(&arg.ty) != parameter.ty {
                let message = format!(
                    "the argument `{}` is no {}",
                    parameter.name,
                    self.show(&parameter.ty)
                );
                guards.extend(
                    match parameter
                        .ty
                        .elements()
                        .and_then(|wanted| self.type_guard(arg, wanted, message, span))
                    {
                        // A pattern does not hold for an element of another type.
                        Some(Op::Assert { condition, .. })
                            if routine.kind == RoutineKind::Pattern =>
                        {
                            Some(Op::Filter(condition))
                        }
                        guard => guard,
                    },
                );
                arg.ty = parameter.ty.clone();
            }
        }
        guards
    }
}
