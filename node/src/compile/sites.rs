//! Where a piece of the core form can run, and whether it can travel there as text.
//!
//! `ir::site_of` says which homes something touches. That it touches only one is not enough to send
//! it there: the home must also be able to read it. What cannot travel counts as [`Site::Several`],
//! and is taken apart.

use pleach_schema::HomeId;

use super::Compiler;
use crate::ir::{
    Expr, Extent, Node, Op, Pattern, Site, Type, Usage, Variables, reachable, site_of,
};

#[derive(Clone, Copy)]
pub(super) struct Sites<'a> {
    pub(super) compiler: Compiler<'a>,
    pub(super) variables: &'a Variables,
}

impl Sites<'_> {
    pub(super) fn of(self, expr: &Expr) -> Site {
        let op = Op::Filter(expr.clone());
        let home = match self.touched(&op) {
            Site::At(home) if home != HomeId::LOCAL => home,
            site => return site,
        };
        let is_too_long = !self.compiler.allows().long_blocks
            && expr.any(|part| matches!(part.node, Node::Subquery(..)));
        if self.can_travel(&op, home) && !is_too_long {
            Site::At(home)
        } else {
            Site::Several
        }
    }

    /// The other application at which the whole operator can run.
    pub(super) fn remote_home(self, op: &Op) -> Option<HomeId> {
        let Site::At(home) = self.touched(op) else {
            return None;
        };
        if home == HomeId::LOCAL || !self.compiler.allows().long_blocks {
            return None;
        }
        self.can_travel(op, home).then_some(home)
    }

    /// Whether another application can compute the whole expression.
    pub(super) fn runs_at(self, expr: &Expr, home: HomeId) -> bool {
        match self.of(expr) {
            Site::Anywhere => self.can_send(expr, home),
            site => site == Site::At(home),
        }
    }

    /// Whether this application can find all matches by itself.
    pub(super) fn is_local(self, pattern: &Pattern) -> bool {
        let site = self.touched(&Op::Match(pattern.clone()));
        matches!(site, Site::Anywhere | Site::At(HomeId::LOCAL))
    }

    /// How much of the home's limits on a text the operators take.
    pub(super) fn extent(self, ops: &[Op], home: HomeId) -> Extent {
        let Compiler { view, routines, .. } = self.compiler;
        Extent::of(ops, home, view, routines, self.variables)
    }

    /// Whether the expression can travel, whatever it reads.
    pub(super) fn can_send(self, expr: &Expr, home: HomeId) -> bool {
        self.can_travel(&Op::Filter(expr.clone()), home)
    }

    fn touched(self, op: &Op) -> Site {
        site_of(op, self.compiler.view, self.compiler.routines)
    }

    /// Whether the home can name every type involved, tell apart the elements that it is given, and
    /// read the text.
    fn can_travel(self, op: &Op, home: HomeId) -> bool {
        let Compiler { view, routines, .. } = self.compiler;
        if !self.knows_types_in(op, home) || !self.can_declare_patterns_of(op, home) {
            return false;
        }
        let parameters = Usage::of([op]).free();
        parameters.values().all(|ty| self.can_pass(ty, home))
            && Extent::admits(op, home, view, routines, self.variables)
            && self.can_run(home, &[], std::slice::from_ref(op))
    }

    /// The named patterns of this application travel along with a block that uses them.
    fn can_declare_patterns_of(self, op: &Op, home: HomeId) -> bool {
        let routines = self.compiler.routines;
        let mut can_declare = true;
        for number in reachable(routines, |visit| visit(op)) {
            let routine = &routines[number];
            if !routine.is_own() {
                continue;
            }
            routine.each_op(&mut |op| can_declare &= self.knows_types_in(op, home));
            for parameter in &routine.parameters {
                can_declare &=
                    self.knows(&parameter.ty, home) && self.can_pass(&parameter.ty, home);
            }
        }
        can_declare
    }

    fn knows_types_in(self, op: &Op, home: HomeId) -> bool {
        let mut knows_all = true;
        op.visit_exprs(&mut |expr| knows_all &= self.knows(&expr.ty, home));
        knows_all
    }

    fn knows(self, ty: &Type, home: HomeId) -> bool {
        ty.parts().into_iter().all(|part| match part {
            Type::Enum(choices) => self.compiler.view.home_knows(home, choices),
            _ => true,
        })
    }

    /// Whether a value of this type can be a parameter of a block.
    fn can_pass(self, ty: &Type, home: HomeId) -> bool {
        match ty {
            Type::List(item) => self.can_pass(item, home),
            Type::Path(_) => self.can_pass(&ty.item(), home),
            // A block's parameter can only say `Map`, so the home would not know its fields' types.
            Type::Map(_) => {
                let needs_type = |part: &Type| matches!(part, Type::Element(_) | Type::Enum(_));
                !ty.parts().into_iter().any(needs_type)
            }
            Type::Element(types) => {
                let owners = self.compiler.view.catalog.homes_of(types);
                owners.into_iter().all(|owner| {
                    owner == home || owner == HomeId::LOCAL || self.has_edges_to(home, owner)
                })
            }
            _ => true,
        }
    }

    fn has_edges_to(self, home: HomeId, other: HomeId) -> bool {
        let catalog = &self.compiler.view.catalog;
        let types = catalog.types().filter(|(_, info)| info.home == home);
        let mut ends = types.flat_map(|(_, info)| &info.ends);
        ends.any(|end| catalog.homes_of(&end.types).contains(&other))
    }
}
