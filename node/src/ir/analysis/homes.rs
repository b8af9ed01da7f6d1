//! Which applications a piece of the core form touches.

use std::collections::BTreeSet;

use pleach_schema::{HomeId, TypeSet};

use crate::ir::{
    Element, Expr, How, Node, Op, Pattern, Read, Routine, RoutineKind, View, prints_exactly,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Site {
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
    patterns: BTreeSet<usize>,
}

/// Whether only `home` can answer a read, for an element of `types` that lives there.
pub(crate) fn must_ask(view: &View, read: &Read, types: &TypeSet, home: HomeId) -> bool {
    let types = view.at_home(types, home);
    let is_one = types.iter().nth(1).is_none();
    match read {
        Read::Attribute(_, owners) => owners.overlaps(&types),
        Read::HasType(wanted) => wanted.overlaps(&types) && !types.is_subset(wanted),
        Read::TypeName | Read::Labels => !is_one && view.can_ask(home),
        Read::Properties => types.iter().any(|id| !view.attributes(id).is_empty()),
        Read::Source | Read::Target => types
            .iter()
            .any(|id| !view.catalog.info(id).ends.is_empty()),
    }
}

/// The types that an element has for certain once the pattern's edges hold, if they say anything.
pub(crate) fn implied_types(view: &View, pattern: &Pattern, element: &Element) -> Option<TypeSet> {
    if pattern.links.iter().any(|link| link.edge == element.var) {
        return Some(element.types.clone());
    }
    let by_links = pattern.links.iter().flat_map(|link| {
        let sides = (0..2).filter(|&side| link.ends[side] == element.var);
        sides.map(|side| {
            let edges = pattern
                .element(link.edge)
                .types
                .iter()
                .map(|id| &view.catalog.info(id).ends);
            let ends = edges.flat_map(|ends| {
                if link.either_way {
                    &ends[..]
                } else {
                    &ends[side..=side]
                }
            });
            ends.fold(TypeSet::default(), |all, end| all.union(&end.types))
        })
    });
    by_links
        .chain(element.prior.clone())
        .reduce(|a, b| a.intersection(&b))
}

/// Whether the element ends a region, and may be whatever that leads to.
fn is_any_joint(pattern: &Pattern, element: &Element) -> bool {
    let fits = |region: &crate::ir::Region, side: usize| {
        // Without a repetition it is the other end, which something else must then find.
        let other = pattern.element(region.ends[1 - side]);
        let is_found = other.prior.is_some()
            || pattern
                .links
                .iter()
                .any(|link| link.ends.contains(&other.var));
        region.ends[side] == element.var
            && region.joint_types(side).is_subset(&element.types)
            && (region.count.min > 0 || is_found && other.types.is_subset(&element.types))
    };
    pattern
        .regions
        .iter()
        .any(|region| fits(region, 0) || fits(region, 1))
}

/// The implied types, if the element's own are narrower and must be tested.
pub(crate) fn untested_types(view: &View, pattern: &Pattern, element: &Element) -> Option<TypeSet> {
    let mut implied = implied_types(view, pattern, element)?;
    if view.asker().is_some() {
        implied = trusting_references(view, &implied, &element.types);
    }
    (!view.inhabited(&implied).is_subset(&element.types)).then_some(implied)
}

/// Leaves out the types that only another home could tell from the wanted ones.
///
/// That is right where what a pattern wants of a reference follows from its edges, since a wrong
/// one then finds no match anyway. It always does in a block, which cannot name another home's
/// types. And a block must not ask: its sender expects no call, and may have deleted the element
/// meanwhile.
pub(crate) fn trusting_references(view: &View, possible: &TypeSet, wanted: &TypeSet) -> TypeSet {
    let wanted_homes = view.catalog.homes_of(wanted);
    possible.filter(|id| {
        let home = view.catalog.info(id).home;
        home == HomeId::LOCAL || !wanted_homes.contains(&home) || wanted.contains(id)
    })
}

impl Homes {
    fn add(&mut self, op: &Op, view: &View, routines: &[Routine]) {
        if !prints_exactly(op, routines) {
            self.needed.insert(HomeId::LOCAL);
        }
        op.visit(&mut |op| self.op(op, view, routines));
        op.visit_exprs(&mut |expr| self.node(expr, view));
    }

    /// A named pattern runs wherever all that it reads lives, unless it needs its own application's
    /// rights.
    fn pattern(&mut self, routine: &Routine, view: &View, routines: &[Routine]) {
        if let Some((home, _)) = routine.origin {
            self.needed.insert(home);
        } else if view.asker().is_some() || routine.kind == RoutineKind::Derived {
            self.needed.insert(HomeId::LOCAL);
        } else {
            routine.each_op(&mut |op| self.add(op, view, routines));
            self.helpful.extend(
                routine
                    .parameters
                    .iter()
                    .filter_map(|it| it.ty.elements())
                    .flat_map(|it| view.catalog.homes_of(it)),
            );
        }
    }

    fn node(&mut self, expr: &Expr, view: &View) {
        match &expr.node {
            Node::Read(read) => {
                let Some(types) = expr.args[0].ty.elements() else {
                    return;
                };
                for home in view.catalog.homes_of(types) {
                    let is_needed = home == HomeId::LOCAL || must_ask(view, read, types, home);
                    if is_needed {
                        &mut self.needed
                    } else {
                        &mut self.helpful
                    }
                    .insert(home);
                }
            }
            Node::Holds(pattern) => drop(self.patterns.insert(*pattern)),
            _ => {}
        }
    }

    fn op(&mut self, op: &Op, view: &View, routines: &[Routine]) {
        for (pattern, element) in op
            .pattern()
            .iter()
            .flat_map(|it| it.elements.iter().map(move |element| (*it, element)))
        {
            let homes = view.catalog.homes_of(&element.types);
            let is_found_by_type = pattern.links.iter().any(|link| link.edge == element.var)
                || implied_types(view, pattern, element).is_none()
                    && !is_any_joint(pattern, element);
            if is_found_by_type || untested_types(view, pattern, element).is_some() {
                self.needed.extend(if homes.is_empty() {
                    vec![HomeId::LOCAL]
                } else {
                    homes
                });
            }
        }
        let merge = if let Op::Merge(merge) = op {
            Some(&**merge)
        } else {
            None
        };
        let creations = if let Op::Create(creations) = op {
            &creations[..]
        } else {
            merge.map_or(&[][..], |it| &it.creations)
        };
        self.needed.extend(
            creations
                .iter()
                .map(|creation| view.catalog.info(creation.type_id).home),
        );
        let assignments = if let Op::Set(assignments) = op {
            &assignments[..]
        } else {
            &[]
        };
        for assignment in assignments.iter().chain(
            merge
                .iter()
                .flat_map(|it| it.on_create.iter().chain(&it.on_match)),
        ) {
            self.needed
                .extend(view.catalog.homes_of(&assignment.owners));
        }
        // These travel only as blocks of their own, since the sender must act on what they have
        // done.
        let is_driven_here = match op {
            Op::Call(call) if let Some((home, _)) = routines[call.routine].origin => {
                self.needed.insert(home);
                call.writes
            }
            Op::Reshape(reshape) => {
                self.needed.extend(
                    reshape
                        .target
                        .ty
                        .elements()
                        .into_iter()
                        .flat_map(|it| view.catalog.homes_of(it)),
                );
                !matches!(reshape.how, How::Copy(_))
            }
            _ => false,
        };
        self.needed.extend(is_driven_here.then_some(HomeId::LOCAL));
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
        self.needed
            .first()
            .filter(|_| self.needed.len() == 1)
            .map_or(Site::Several, |&home| Site::At(home))
    }
}

pub(crate) fn site_of(op: &Op, view: &View, routines: &[Routine]) -> Site {
    let mut homes = Homes::default();
    homes.add(op, view, routines);
    let mut done = BTreeSet::new();
    while let Some(&pattern) = homes.patterns.difference(&done).next() {
        done.insert(pattern);
        homes.pattern(&routines[pattern], view, routines);
    }
    match homes.site() {
        Site::Anywhere if !done.is_empty() => Site::At(HomeId::LOCAL),
        site => site,
    }
}
