//! Which applications a piece of the core form touches, and whether it can travel to one as text.

use std::collections::BTreeSet;

use pleach_planner::Strategy;
use pleach_schema::{HomeId, TypeSet};

use super::distribute::Distributor;
use crate::ir::{Element, Expr, Join, Node, Op, Pattern, Read, Type, Usage, View};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Site {
    /// It reads no graph.
    Anywhere,
    At(HomeId),
    /// It must be taken apart.
    Several,
}

#[derive(Default)]
struct Homes {
    needed: BTreeSet<HomeId>,
    /// Homes of elements about which this application can answer too, from their types alone.
    helpful: BTreeSet<HomeId>,
}

/// Whether only `home` can answer a read, for an element of `types` that lives there.
pub(super) fn must_ask(view: &View, read: &Read, types: &TypeSet, home: HomeId) -> bool {
    let types = view.at_home(types, home);
    let is_one = types.iter().nth(1).is_none();
    match read {
        Read::Attribute(_, owners) => owners.overlaps(&types),
        Read::HasType(wanted) => wanted.overlaps(&types) && !types.is_subset(wanted),
        Read::TypeName | Read::Labels => !is_one && view.can_ask(home),
        Read::Properties => types.iter().any(|id| !view.attributes(id).is_empty()),
        Read::Source | Read::Target => types.iter().any(|id| !view.catalog.info(id).ends.is_empty()),
    }
}

/// The types that an element has for certain once the pattern's edges hold, if they say anything.
pub(super) fn implied_types(view: &View, pattern: &Pattern, element: &Element) -> Option<TypeSet> {
    if pattern.links.iter().any(|link| link.edge == element.var) {
        return Some(element.types.clone());
    }
    let by_links = pattern.links.iter().flat_map(|link| {
        let sides = (0..2).filter(|&side| link.ends[side] == element.var);
        sides.map(|side| {
            let edges = pattern.element(link.edge).types.iter().map(|id| &view.catalog.info(id).ends);
            let ends = edges.flat_map(|ends| if link.either_way { &ends[..] } else { &ends[side..=side] });
            ends.fold(TypeSet::default(), |all, end| all.union(&end.types))
        })
    });
    by_links.chain(element.prior.clone()).reduce(|a, b| a.intersection(&b))
}

/// The implied types, if the element's own are narrower and must be tested.
pub(super) fn untested_types(view: &View, pattern: &Pattern, element: &Element) -> Option<TypeSet> {
    implied_types(view, pattern, element).filter(|implied| !view.inhabited(implied).is_subset(&element.types))
}

impl Homes {
    fn node(&mut self, expr: &Expr, view: &View) {
        match &expr.node {
            Node::Read(read) => {
                let Some(types) = expr.args[0].ty.elements() else { return };
                for home in view.catalog.homes_of(types) {
                    let is_needed = home == HomeId::LOCAL || must_ask(view, read, types, home);
                    if is_needed { &mut self.needed } else { &mut self.helpful }.insert(home);
                }
            }
            Node::Overlay | Node::Id | Node::Identified | Node::At(_) | Node::IsLive | Node::Random => {
                self.needed.insert(HomeId::LOCAL);
            }
            _ => {}
        }
    }

    fn op(&mut self, op: &Op, view: &View) {
        for (pattern, element) in
            op.pattern().iter().flat_map(|it| it.elements.iter().map(move |element| (*it, element)))
        {
            let homes = view.catalog.homes_of(&element.types);
            let is_found_by_type = pattern.links.iter().any(|link| link.edge == element.var)
                || implied_types(view, pattern, element).is_none();
            if is_found_by_type || untested_types(view, pattern, element).is_some() {
                self.needed.extend(if homes.is_empty() { vec![HomeId::LOCAL] } else { homes });
            }
        }
        let merge = if let Op::Merge(merge) = op { Some(&**merge) } else { None };
        let creations =
            if let Op::Create(creations) = op { &creations[..] } else { merge.map_or(&[][..], |it| &it.creations) };
        self.needed.extend(creations.iter().map(|creation| view.catalog.info(creation.type_id).home));
        let assignments = if let Op::Set(assignments) = op { &assignments[..] } else { &[] };
        for assignment in
            assignments.iter().chain(merge.iter().flat_map(|it| it.on_create.iter().chain(&it.on_match)))
        {
            self.needed.extend(view.catalog.homes_of(&assignment.owners));
        }
        let stays_here = match op {
            Op::Apply(apply) => apply.kind == Join::Inner && apply.outputs.is_empty(),
            _ => matches!(op, Op::Delete { .. } | Op::Call(_) | Op::Require { .. } | Op::Barrier),
        };
        self.needed.extend(stays_here.then_some(HomeId::LOCAL));
    }

    fn site(mut self) -> Site {
        if self.needed.iter().all(|&home| home == HomeId::LOCAL) {
            return if self.needed.is_empty() && self.helpful.is_empty() {
                Site::Anywhere
            } else {
                Site::At(HomeId::LOCAL)
            };
        }
        self.needed.append(&mut self.helpful);
        self.needed.first().filter(|_| self.needed.len() == 1).map_or(Site::Several, |&home| Site::At(home))
    }
}

impl Distributor<'_> {
    pub(super) fn site(&self, expr: &Expr) -> Site {
        let op = Op::Filter(expr.clone());
        let is_compound = || expr.any(|part| matches!(part.node, Node::Subquery(..)));
        match self.touched(&op) {
            Site::At(home)
                if home != HomeId::LOCAL && (!self.can_travel(&op, home) || self.is_naive() && is_compound()) =>
            {
                Site::Several
            }
            site => site,
        }
    }

    /// The other application at which the whole operator can run.
    pub(super) fn remote_home(&self, op: &Op) -> Option<HomeId> {
        match self.touched(op) {
            Site::At(home) if home != HomeId::LOCAL && !self.is_naive() && self.can_travel(op, home) => Some(home),
            _ => None,
        }
    }

    pub(super) fn is_naive(&self) -> bool {
        self.compiler.strategy == Strategy::Naive
    }

    fn touched(&self, op: &Op) -> Site {
        let mut homes = Homes::default();
        op.visit(&mut |op| homes.op(op, self.view));
        op.visit_exprs(&mut |expr| homes.node(expr, self.view));
        homes.site()
    }

    /// Whether the home can name every type involved, and tell every element apart that it is given.
    pub(super) fn can_travel(&self, op: &Op, home: HomeId) -> bool {
        let is_nameable = |ty: &Type| {
            ty.parts().iter().all(|part| !matches!(part, Type::Enum(it) if !self.view.home_knows(home, it)))
        };
        let mut can = true;
        op.visit_exprs(&mut |expr| can &= is_nameable(&expr.ty));
        can && Usage::of([op]).free().values().all(|ty| self.can_pass(ty, home))
    }

    fn can_pass(&self, ty: &Type, home: HomeId) -> bool {
        let catalog = &self.view.catalog;
        match ty {
            Type::List(item) => self.can_pass(item, home),
            // A block's parameter can only say `Map`, so the home would not know its fields' types.
            Type::Map(_) => !ty.parts().iter().any(|part| matches!(part, Type::Element(_) | Type::Enum(_))),
            Type::Element(types) => catalog.homes_of(types).into_iter().all(|other| {
                let mut ends =
                    catalog.types().filter(|(_, info)| info.home == home).flat_map(|(_, info)| &info.ends);
                other == home
                    || other == HomeId::LOCAL
                    || ends.any(|end| catalog.homes_of(&end.types).contains(&other))
            }),
            _ => true,
        }
    }
}
