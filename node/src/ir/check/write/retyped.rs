//! After a `RETYPE`, any variable that may hold the same element may have the new type too.
//!
//! So the types in scope widen after each clause that may retype. A text is not refused for what an
//! element may only have become: that is left to guards.

use pleach_schema::{Right, TypeId, TypeSet};

use crate::diagnostic::Span;
use crate::ir::check::Checker;
use crate::ir::{Call, Expr, Flow, How, Op, Parameter, RoutineKind, Type, reachable_from};

/// What may have been retyped to what.
#[derive(Clone, Default, PartialEq)]
pub(crate) struct Retypes {
    /// One for each new type.
    all: Vec<Retype>,
}

#[derive(Clone, PartialEq)]
struct Retype {
    old: TypeSet,
    new: TypeId,
}

impl Retypes {
    fn is_empty(&self) -> bool {
        self.all.is_empty()
    }

    fn add(&mut self, old: &TypeSet, new: TypeId) {
        match self.all.iter_mut().find(|known| known.new == new) {
            Some(known) => known.old = known.old.union(old),
            None => self.all.push(Retype {
                old: old.clone(),
                new,
            }),
        }
    }

    fn add_all(&mut self, other: &Retypes) {
        for retype in &other.all {
            self.add(&retype.old, retype.new);
        }
    }

    /// Adds those that stand anywhere inside an operator.
    fn add_from(&mut self, op: &Op) {
        op.visit(&mut |op| {
            if let Op::Reshape(reshape) = op
                && let How::Retype(new) = reshape.how
                && let Some(old) = reshape.target.ty.elements()
            {
                self.add(old, new);
            }
        });
    }

    /// The types, and all that any number of retypes can make of them.
    fn closure(&self, types: &TypeSet) -> TypeSet {
        let mut types = types.clone();
        loop {
            let adds_type = |it: &&Retype| it.old.overlaps(&types) && !types.contains(it.new);
            match self.all.iter().find(adds_type) {
                Some(retype) => types.insert(retype.new),
                None => return types,
            }
        }
    }

    /// The type that a value of this type may have by now.
    pub(crate) fn widen(&self, ty: &Type) -> Type {
        ty.map_elements(&|types| self.closure(types))
    }
}

impl Checker<'_> {
    /// Those of some operators, and of this application's routines that they call.
    pub(crate) fn retypes_in(&self, ops: &[Op]) -> Retypes {
        let mut found = Retypes::default();
        for op in ops {
            found.add_from(op);
        }
        for number in reachable_from(self.routines, ops) {
            let routine = &self.routines[number];
            if routine.is_own() {
                routine.each_op(&mut |op| found.add_from(op));
            }
        }
        found
    }

    pub(crate) fn widen_scope(&mut self, retypes: &Retypes) {
        if retypes.is_empty() {
            return;
        }
        self.retypes.add_all(retypes);
        for names in [&mut self.scope.names, &mut self.scope.fixed] {
            for (name, mut binding) in names.clone() {
                let variable = &mut self.variables[binding.var];
                variable.ty = retypes.widen(&variable.ty);
                binding.ty = retypes.widen(&binding.ty);
                names.insert(name, binding);
            }
        }
    }

    /// A part that runs again and again sees its own retypes, which an earlier run of the checker
    /// has remembered for its place.
    pub(crate) fn expect_retypes(&mut self, place: Span) {
        if let Some(known) = self.widened.retypes.get(&place.start).cloned() {
            self.widen_scope(&known);
        }
    }

    pub(crate) fn remember_retypes(&mut self, place: Span, found: &Retypes) {
        if !found.is_empty() {
            let known = self.widened.retypes.entry(place.start).or_default();
            known.add_all(found);
        }
    }

    /// A program writes only through its calls.
    pub(crate) fn note_retypes_of_program(&mut self, flow: &Flow<Op>, place: Span) {
        let mut calls = Vec::new();
        flow.visit(&mut |flow| {
            if let Flow::Call(call) = flow {
                calls.push(Op::Call(call.clone()));
            }
        });
        let found = self.retypes_in(&calls);
        self.remember_retypes(place, &found);
    }

    /// Whether an element of these types may have got this one by being retyped from another.
    pub(super) fn may_come_from_retype(&self, id: TypeId, types: &TypeSet) -> bool {
        let others = types.filter(|other| other != id);
        self.retypes.closure(&others).contains(id)
    }

    /// A right that is lacking only for what an element may have become is asserted, and not
    /// demanded. Returns the element with the types that are left after that guard.
    pub(super) fn narrow_to_granted(
        &self,
        element: Expr,
        span: Span,
        right: impl Fn(String) -> Right,
        guards: &mut Vec<Op>,
    ) -> Expr {
        let Some(types) = element.ty.elements() else {
            return element;
        };
        let kept =
            types.filter(|id| !self.may_come_from_retype(id, types) || self.view.may(id, &right));
        if kept.is_empty() || kept == *types {
            return element;
        }
        let message = "this element now has a type for which that is not possible, or not granted";
        guards.extend(self.type_guard(&element, &kept, message, span));
        Expr {
            ty: Type::Element(kept),
            ..element
        }
    }

    /// Where a retype may have happened, and in a program, which cannot match, an argument's type
    /// is checked as it runs.
    pub(crate) fn may_turn_out_to_fit(&self, given: &Type, wanted: &Type) -> bool {
        let (Some(given), Some(wanted)) = (given.elements(), wanted.elements()) else {
            return false;
        };
        given.overlaps(wanted) && (self.is_program || !self.retypes.is_empty())
    }

    /// Gives such arguments their parameters' types, and returns the tests that they have them.
    pub(crate) fn narrow_arguments(&self, call: &mut Call, span: Span) -> Vec<Op> {
        let routine = &self.routines[call.routine];
        let mut tests = Vec::new();
        for (arg, parameter) in call.args.iter_mut().zip(&routine.parameters) {
            let wanted = &parameter.ty;
            let was_let_through =
                self.may_turn_out_to_fit(&arg.ty, wanted) || self.retypes.widen(wanted) != *wanted;
            if was_let_through && wanted.unify(&arg.ty) != *wanted {
                tests.extend(self.argument_guard(arg, parameter, routine.kind, span));
                arg.ty = wanted.clone();
            }
        }
        tests
    }

    fn argument_guard(
        &self,
        arg: &Expr,
        parameter: &Parameter,
        callee: RoutineKind,
        span: Span,
    ) -> Option<Op> {
        let fits = self.type_test(arg, parameter.ty.elements()?)?;
        // A pattern does not hold for an element of another type.
        if callee == RoutineKind::Pattern {
            return Some(Op::Filter(fits));
        }
        let wanted = self.show(&parameter.ty);
        let message = format!("the argument `{}` is no {wanted}", parameter.name);
        Some(self.guard(fits, &message, span))
    }
}
