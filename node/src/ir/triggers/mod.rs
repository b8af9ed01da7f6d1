//! From a constraint to the changes that can break it, and for each the way from the change to
//! where it is checked.
//!
//! Every element variable, at any depth, is a *spot*. Those of the first match that each result row
//! keeps are *roots*. A nested spot hangs on a root by a chain of edges, which every match through
//! it has. If a transaction makes or destroys such a match, then from its change nearest to the
//! root the rest of that chain is there afterwards. So following the chains from all changes finds
//! every root whose rows may differ. A spot that hangs on nothing makes a change check the whole
//! constraint.
//!
//! `survey` finds the spots and the changes, and `locator` turns a chain into a routine.

mod locator;
mod spot;
mod survey;

use std::collections::BTreeMap;
use std::sync::Arc;

use pleach_schema::{HomeId, TypeSet};

use self::locator::locator;
use self::spot::{Spot, SpotId};
use self::survey::survey;
use super::{
    Body, Op, Parameter, Pattern, Routine, Site, Type, Var, View, reachable_from, site_of,
};
use crate::diagnostic::Report;
use crate::language::ast::{RoutineBody, RoutineDecl};

pub(crate) struct Constraint {
    pub(crate) name: String,
    pub(crate) message: Option<String>,
    /// These search the whole graph.
    pub(crate) whole: Searches,
    pub(crate) has_repair: bool,
    pub(crate) triggers: Vec<Trigger>,
}

/// A change that can break a constraint.
pub(crate) struct Trigger {
    pub(crate) cause: Cause,
    pub(crate) types: TypeSet,
    /// Without one, such a change has the whole graph searched.
    pub(crate) anchor: Option<Anchor>,
}

/// What happens to an element.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Cause {
    Comes,
    /// For an edge, with the position of the end at which the way to the root starts.
    Goes(Option<usize>),
    Retyped,
    /// This attribute, or any.
    Assigned(Option<Arc<str>>),
}

/// Two routines that search for a constraint's matches, by their numbers.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Searches {
    pub(crate) check: usize,
    pub(crate) repair: usize,
}

/// The way from changed elements to the matches that they may have caused.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Anchor {
    /// A routine from a list of changed elements to roots.
    pub(crate) locator: usize,
    /// These take a list of such roots.
    pub(crate) searches: Searches,
}

/// The declarations are the last of the routines. The routines that the constraints need are added.
pub(super) fn constraints(
    view: &View,
    declarations: &[RoutineDecl],
    routines: &mut Vec<Routine>,
    report: &mut Report,
) -> Vec<Constraint> {
    let first_number = routines.len() - declarations.len();
    let mut constraints = Vec::new();
    for (number, declaration) in (first_number..).zip(declarations) {
        let RoutineBody::Constraint { message, .. } = &declaration.body else {
            continue;
        };
        let declared = routines[number].clone();
        let Body::Rule(search, repair) = &declared.body else {
            continue;
        };
        if reads_other_homes(search, view, routines) {
            report.error_with(
                declaration.name.span,
                "a constraint cannot read the elements of another application",
                "it can compare references, and follow this application's edges to them",
            );
        }
        if report.errors > 0 {
            continue;
        }

        let mut builder = Builder {
            view,
            routines,
            declared: &declared,
            search: Search::split(search),
            repair,
            anchors: BTreeMap::new(),
            searches: BTreeMap::new(),
        };
        let check = builder.add(Routine {
            body: Body::Rule(search.clone(), Vec::new()),
            writes: false,
            ..declared.clone()
        });
        constraints.push(Constraint {
            name: declared.name.clone(),
            message: message.clone(),
            whole: Searches {
                check,
                repair: number,
            },
            has_repair: declared.writes,
            triggers: builder.triggers(),
        });
    }
    constraints
}

fn reads_other_homes(search: &[Op], view: &View, routines: &[Routine]) -> bool {
    let is_remote = |op: &Op| {
        let site = site_of(op, view, routines);
        !matches!(site, Site::Anywhere | Site::At(HomeId::LOCAL))
    };
    let mut found = search.iter().any(is_remote);
    for used in reachable_from(routines, search) {
        routines[used].each_op(&mut |op| found |= is_remote(op));
    }
    found
}

/// The search of a constraint.
struct Search<'a> {
    /// The matches with which it begins, as one pattern.
    first: Pattern,
    rest: &'a [Op],
}

impl<'a> Search<'a> {
    fn split(ops: &'a [Op]) -> Self {
        let mut first = Pattern::default();
        let mut rest = ops;
        while let [Op::Match(pattern), later @ ..] = rest {
            first.absorb(pattern.clone());
            rest = later;
        }
        Self { first, rest }
    }

    /// Whether the rows of each value of this variable can be found without those of the others.
    fn is_root(&self, var: Var) -> bool {
        self.rest.iter().all(|op| match op.grouping_keys() {
            Some(keys) => keys.contains(&var),
            None => !matches!(op, Op::Slice { .. }),
        })
    }

    /// Its operators, for a root that is bound before them.
    fn with_bound_root(&self, root: Var) -> Vec<Op> {
        let mut first = self.first.clone();
        for element in &mut first.elements {
            if element.var == root {
                element.prior = Some(element.types.clone());
            }
        }
        let mut ops = vec![Op::Match(first)];
        ops.extend_from_slice(self.rest);
        ops
    }
}

/// Adds the routines that one constraint needs, each once.
struct Builder<'a> {
    view: &'a View,
    routines: &'a mut Vec<Routine>,
    declared: &'a Routine,
    search: Search<'a>,
    repair: &'a [Op],
    anchors: BTreeMap<SpotId, Anchor>,
    /// By their roots.
    searches: BTreeMap<Var, Searches>,
}

impl Builder<'_> {
    fn add(&mut self, routine: Routine) -> usize {
        self.routines.push(routine);
        self.routines.len() - 1
    }

    fn triggers(&mut self) -> Vec<Trigger> {
        let survey = survey(&self.search, self.routines);
        let mut triggers = Vec::new();
        for change in survey.changes {
            triggers.push(Trigger {
                cause: change.cause,
                types: change.types,
                anchor: change.spot.and_then(|it| self.anchor(&survey.spots, it)),
            });
        }
        triggers
    }

    /// There is none for a spot that hangs on no root.
    fn anchor(&mut self, spots: &[Spot], spot: SpotId) -> Option<Anchor> {
        if let Some(&known) = self.anchors.get(&spot) {
            return Some(known);
        }
        let found = locator(spots, spot, self.view, self.declared)?;
        let anchor = Anchor {
            locator: self.add(found.routine),
            searches: self.searches_from(found.root),
        };
        self.anchors.insert(spot, anchor);
        Some(anchor)
    }

    fn searches_from(&mut self, root: Var) -> Searches {
        if let Some(&known) = self.searches.get(&root) {
            return known;
        }
        let mut routine = self.declared.clone();
        let mut ops = vec![take_list_of(&mut routine, root)];
        ops.extend(self.search.with_bound_root(root));

        let check = self.add(Routine {
            body: Body::Rule(ops.clone(), Vec::new()),
            writes: false,
            ..routine.clone()
        });
        let repair = self.add(Routine {
            body: Body::Rule(ops, self.repair.to_vec()),
            writes: true,
            ..routine
        });
        let searches = Searches { check, repair };
        self.searches.insert(root, searches);
        searches
    }
}

/// Gives the routine a list as its only parameter. Returns the operator that binds `item` to each
/// value in it.
fn take_list_of(routine: &mut Routine, item: Var) -> Op {
    let ty = Type::list(routine.variables[item].ty.clone());
    let list = routine.variables.add_unnamed(ty.clone());
    routine.parameters = vec![Parameter {
        name: String::new(),
        var: list,
        ty,
        default: None,
    }];
    Op::Unwind(item, routine.variables.read(list))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ir::testing::module;

    /// Whether a change of `size` has only its surroundings searched.
    fn is_anchored(search: &str) -> bool {
        let checked = module(&[&format!(
            "application A  node Box  node Item {{ size: Int }}  edge holds: Box -> Item
             forbid TooLarge {{ {search} }}"
        )]);
        let cause = Cause::Assigned(Some("size".into()));
        let mut triggers = checked.constraints[0].triggers.iter();
        triggers
            .find(|it| it.cause == cause)
            .unwrap()
            .anchor
            .is_some()
    }

    #[test]
    fn a_change_is_anchored_if_edges_lead_from_it_to_a_root() {
        assert!(is_anchored(
            "(b:Box) WHERE EXISTS { (b)-[:holds]->(i) WHERE i.size > 9 }"
        ));
        assert!(!is_anchored(
            "(b:Box) WHERE EXISTS { (i:Item) WHERE i.size > 9 }"
        ));
    }
}
