//! Which applications a piece of the core form touches, and so where it can run whole.

use std::collections::BTreeSet;

use pleach_schema::{HomeId, TypeSet};

use super::implied::{implied_types, untested_types};
use crate::ir::{
    Element, Expr, Node, Op, Pattern, Read, Region, Routine, RoutineKind, SOURCE, TARGET, View,
    prints_exactly,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Site {
    /// It reads no graph.
    Anywhere,
    At(HomeId),
    /// It must be taken apart.
    Several,
}

pub(crate) fn site_of(op: &Op, view: &View, routines: &[Routine]) -> Site {
    let mut homes = Homes {
        view,
        routines,
        needed: BTreeSet::new(),
        optional: BTreeSet::new(),
        patterns: BTreeSet::new(),
    };
    homes.add(op);
    let mut done = BTreeSet::new();
    while let Some(&pattern) = homes.patterns.difference(&done).next() {
        done.insert(pattern);
        homes.add_named_pattern(&routines[pattern]);
    }
    homes.site()
}

/// Whether only `home` can answer a read, for an element of `types` that lives there.
pub(crate) fn must_ask(view: &View, read: &Read, types: &TypeSet, home: HomeId) -> bool {
    let types = view.at_home(types, home);
    match read {
        Read::Attribute(_, owners) => owners.overlaps(&types),
        Read::HasType(wanted) => wanted.overlaps(&types) && !types.is_subset(wanted),
        Read::TypeName | Read::Labels => types.len() > 1 && view.can_ask(home),
        Read::Properties => types.iter().any(|id| !view.attributes(id).is_empty()),
        Read::Source | Read::Target => types
            .iter()
            .any(|id| !view.catalog.info(id).ends.is_empty()),
    }
}

struct Homes<'a> {
    view: &'a View,
    routines: &'a [Routine],
    needed: BTreeSet<HomeId>,
    /// Homes of elements about which this application can answer too, from their types alone.
    optional: BTreeSet<HomeId>,
    /// The named patterns that have been met.
    patterns: BTreeSet<usize>,
}

impl Homes<'_> {
    fn add(&mut self, op: &Op) {
        if !prints_exactly(op, self.routines) {
            self.needed.insert(HomeId::LOCAL);
        }
        op.visit(&mut |op| self.note_op(op));
        op.visit_exprs(&mut |expr| self.note_expr(expr));
    }

    /// A named pattern runs wherever all that it reads lives, unless it needs its own application's
    /// rights.
    fn add_named_pattern(&mut self, routine: &Routine) {
        if !routine.is_own() || self.view.is_for_peer() || routine.kind == RoutineKind::Derived {
            self.needed.insert(routine.home());
            return;
        }
        routine.each_op(&mut |op| self.add(op));
        for parameter in &routine.parameters {
            if let Some(types) = parameter.ty.elements() {
                self.optional.extend(self.view.catalog.homes_of(types));
            }
        }
    }

    fn need_homes_of(&mut self, types: &TypeSet) {
        self.needed.extend(self.view.catalog.homes_of(types));
    }

    /// Looks at the expression itself, and not at those inside it.
    fn note_expr(&mut self, expr: &Expr) {
        if let Node::Holds(pattern) = expr.node {
            self.patterns.insert(pattern);
        }
        if let Node::Read(read) = &expr.node
            && let Some(types) = expr.args[0].ty.elements()
        {
            for home in self.view.catalog.homes_of(types) {
                if home == HomeId::LOCAL || must_ask(self.view, read, types, home) {
                    self.needed.insert(home);
                } else {
                    self.optional.insert(home);
                }
            }
        }
    }

    /// Looks at the operator itself, and not at what is inside it.
    fn note_op(&mut self, op: &Op) {
        if let Some(pattern) = op.pattern() {
            self.note_pattern(pattern);
        }
        for creation in op.creations() {
            let home = self.view.catalog.info(creation.type_id).home;
            self.needed.insert(home);
        }
        for assignment in op.assignments() {
            self.need_homes_of(&assignment.owners);
        }

        // A call that writes and a change in place travel only as blocks of their own, since the
        // sender must act on what they have done.
        match op {
            Op::Call(call) if let Some((home, _)) = self.routines[call.routine].origin => {
                self.needed.insert(home);
                if call.writes {
                    self.needed.insert(HomeId::LOCAL);
                }
            }
            Op::Reshape(reshape) => {
                self.need_homes_of(&reshape.target.ty.element_types());
                if reshape.is_in_place() {
                    self.needed.insert(HomeId::LOCAL);
                }
            }
            _ => {}
        }
    }

    /// An element needs its home if it is found by its type, or if its type must be tested.
    fn note_pattern(&mut self, pattern: &Pattern) {
        for element in &pattern.elements {
            let is_needed = is_found_by_type(self.view, pattern, element)
                || untested_types(self.view, pattern, element).is_some();
            if !is_needed {
                continue;
            }
            self.need_homes_of(&element.types);
            if element.types.is_empty() {
                self.needed.insert(HomeId::LOCAL);
            }
        }
    }

    fn site(mut self) -> Site {
        if self.needed.is_empty() && self.optional.is_empty() && self.patterns.is_empty() {
            return Site::Anywhere;
        }
        if self.needed.iter().all(|&home| home == HomeId::LOCAL) {
            return Site::At(HomeId::LOCAL);
        }
        // It cannot run here, so what this application could have answered now counts too.
        self.needed.append(&mut self.optional);
        match self.needed.first() {
            Some(&only) if self.needed.len() == 1 => Site::At(only),
            _ => Site::Several,
        }
    }
}

/// Whether it is an edge, or a node that is not bound before and to which nothing leads.
fn is_found_by_type(view: &View, pattern: &Pattern, element: &Element) -> bool {
    if pattern.is_edge(element.var) {
        return true;
    }
    let is_led_to = |region: &Region| {
        leads_to(pattern, region, SOURCE, element) || leads_to(pattern, region, TARGET, element)
    };
    implied_types(view, pattern, element).is_none() && !pattern.regions.iter().any(is_led_to)
}

/// Whether the element is that end of the region, and may be whatever the region leads to.
fn leads_to(pattern: &Pattern, region: &Region, side: usize, element: &Element) -> bool {
    if region.ends[side] != element.var || !region.joint_types(side).is_subset(&element.types) {
        return false;
    }
    if region.count.min > 0 {
        return true;
    }
    // Without a repetition it is the other end, which something else must then find.
    let other = pattern.element(region.ends[1 - side]);
    let ends_link = pattern.links.iter().any(|it| it.ends.contains(&other.var));
    (other.prior.is_some() || ends_link) && other.types.is_subset(&element.types)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ir::testing::{ops_of, shop, statement};

    #[test]
    fn a_match_needs_the_homes_that_it_must_ask() {
        let shop = shop();
        let publisher = shop.catalog().home("Publisher").unwrap();
        let site = |pattern: &str| {
            let checked = statement(&shop, &format!("MATCH {pattern} RETURN 1"));
            site_of(&ops_of(&checked)[0], &shop.view, &shop.routines)
        };

        assert_eq!(site("(:Book)-[:cites]->()"), Site::At(publisher));
        // Whatever an offer sells is a book, but only the publisher knows whether it is a novel.
        assert_eq!(site("(:Offer)-[:sells]->(:Book)"), Site::At(HomeId::LOCAL));
        assert_eq!(site("(:Offer)-[:sells]->(:Novel)"), Site::Several);
    }
}
