//! Where a piece of the core form can run, and whether it can travel there as text.

use pleach_planner::Strategy;
use pleach_schema::{HomeId, TypeSet};

use super::distribute::Distributor;
use crate::ir::{
    Expr, Extent, Node, Op, Pattern, Site, Type, Usage, reachable, site_of, trusting_references,
};

impl Distributor<'_> {
    pub(super) fn site(&self, expr: &Expr) -> Site {
        let op = Op::Filter(expr.clone());
        let is_compound = || expr.any(|part| matches!(part.node, Node::Subquery(..)));
        match self.touched(&op) {
            Site::At(home)
                if home != HomeId::LOCAL
                    && (!self.can_travel(&op, home) || self.is_naive() && is_compound()) =>
            {
                Site::Several
            }
            site => site,
        }
    }

    /// The other application at which the whole operator can run.
    pub(super) fn remote_home(&self, op: &Op) -> Option<HomeId> {
        match self.touched(op) {
            Site::At(home)
                if home != HomeId::LOCAL && !self.is_naive() && self.can_travel(op, home) =>
            {
                Some(home)
            }
            _ => None,
        }
    }

    /// Whether this application can find all matches by itself.
    pub(super) fn is_local(&self, pattern: &Pattern) -> bool {
        matches!(
            self.touched(&Op::Match(pattern.clone())),
            Site::Anywhere | Site::At(HomeId::LOCAL)
        )
    }

    /// The types among which an element must be tested for the wanted ones, or nothing if it needs
    /// no test.
    ///
    /// A step of a local pattern may find a reference before the edge that settles its type has
    /// been followed. Its home is not asked about it, since a constraint is checked when that home
    /// may have voted already.
    pub(super) fn types_to_tell_apart(
        &self,
        mut possible: TypeSet,
        wanted: &TypeSet,
    ) -> Option<TypeSet> {
        if self.is_in_local_pattern {
            possible = trusting_references(self.view, &possible, wanted);
        }
        if self.view.inhabited(&possible).is_subset(wanted) {
            None
        } else {
            Some(possible)
        }
    }

    pub(super) fn is_naive(&self) -> bool {
        self.compiler.strategy == Strategy::Naive
    }

    fn touched(&self, op: &Op) -> Site {
        site_of(op, self.view, self.compiler.routines)
    }

    pub(super) fn extent(&self, ops: &[Op], home: HomeId) -> Extent {
        Extent::of(
            ops,
            home,
            self.view,
            self.compiler.routines,
            &self.variables,
        )
    }

    /// Whether the home can name every type involved, tell every element apart that it is given,
    /// and read the text.
    pub(super) fn can_travel(&self, op: &Op, home: HomeId) -> bool {
        let is_nameable = |ty: &Type| {
            ty.parts()
                .iter()
                .all(|part| !matches!(part, Type::Enum(it) if !self.view.home_knows(home, it)))
        };
        let mut can = true;
        op.visit_exprs(&mut |expr| can &= is_nameable(&expr.ty));
        for routine in reachable(self.compiler.routines, |visit| visit(op))
            .into_iter()
            .map(|it| &self.compiler.routines[it])
        {
            if routine.origin.is_none() {
                routine.each_op(&mut |op| op.visit_exprs(&mut |expr| can &= is_nameable(&expr.ty)));
                can &= routine
                    .parameters
                    .iter()
                    .all(|it| is_nameable(&it.ty) && self.can_pass(&it.ty, home));
            }
        }
        can && Usage::of([op])
            .free()
            .values()
            .all(|ty| self.can_pass(ty, home))
            && Extent::admits(op, home, self.view, self.compiler.routines, &self.variables)
    }

    fn can_pass(&self, ty: &Type, home: HomeId) -> bool {
        let catalog = &self.view.catalog;
        match ty {
            Type::List(item) => self.can_pass(item, home),
            Type::Path(_) => self.can_pass(&ty.item(), home),
            // A block's parameter can only say `Map`, so the home would not know its fields' types.
            Type::Map(_) => !ty
                .parts()
                .iter()
                .any(|part| matches!(part, Type::Element(_) | Type::Enum(_))),
            Type::Element(types) => catalog.homes_of(types).into_iter().all(|other| {
                let mut ends = catalog
                    .types()
                    .filter(|(_, info)| info.home == home)
                    .flat_map(|(_, info)| &info.ends);
                other == home
                    || other == HomeId::LOCAL
                    || ends.any(|end| catalog.homes_of(&end.types).contains(&other))
            }),
            _ => true,
        }
    }
}
