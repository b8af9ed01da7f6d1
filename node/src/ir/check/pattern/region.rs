//! Regions: their bodies, their lists, and the types of their ends.
//!
//! Inside a region, a name is one element of one repetition. Outside, the same name is the list of
//! those over all repetitions.

use pleach_schema::TypeSet;

use super::draft::Draft;
use super::{CheckedPattern, Surroundings};

use crate::ir::check::Checker;
use crate::ir::check::scope::Scope;
use crate::ir::{Expr, Op, Pattern, Region, SOURCE, Selection, TARGET, Type, Var};
use crate::language::ast::{self, Hop, Name};

/// A region whose body has not been checked yet.
#[derive(Clone, Copy)]
pub(super) struct PendingRegion<'p> {
    pub(super) written: &'p ast::Region,
    pub(super) ends: [Var; 2],
}

/// The list of the values that a variable of the body has had. It is null if there is none.
pub(super) fn list_of(region: &Region, inner: Var) -> Expr {
    let Some(&(_, list)) = region.lists.iter().find(|(var, _)| *var == inner) else {
        return Expr::null();
    };
    let types = region.pattern().element(inner).types.clone();
    Expr::var(list, Type::list(Type::Element(types)))
}

/// A list that has one item for each repetition.
pub(super) fn list_of_first_edge(region: &Region) -> Expr {
    list_of(region, region.path[1])
}

impl Checker<'_> {
    pub(super) fn add_regions(&mut self, draft: &mut Draft) {
        for pending in draft.pending_regions.clone() {
            let around = Surroundings {
                is_anchored: draft.is_any_anchored(&pending.ends),
                different_nodes: draft.different_nodes,
            };
            match self.region(pending, around) {
                Some(region) => draft.pattern.regions.push(region),
                None => draft.is_faulty = true,
            }
        }

        // What is known of one region's end tells about the next, in both directions. A region that
        // may be empty passes on what is known of one end, so at first it waits for that.
        let count = draft.pattern.regions.len();
        let there_and_back = (0..count).chain((0..count).rev());
        for at in there_and_back.clone() {
            let region = &draft.pattern.regions[at];
            if region.count.min > 0 || draft.is_any_anchored(&region.ends) {
                self.narrow_ends(at, draft);
            }
        }
        for at in there_and_back {
            self.narrow_ends(at, draft);
        }
    }

    /// There is none if it has a mistake.
    fn region(&mut self, pending: PendingRegion, around: Surroundings) -> Option<Region> {
        let PendingRegion { written, ends } = pending;
        if !is_plain(&written.body) {
            let message = "a region holds plain paths and a `WHERE`, \
                           and no further repetition, path variable or named pattern";
            self.error(written.span, message);
            return None;
        }
        let outer_scope = self.scope.clone();
        let (body, inner_scope) = self.enclosed(|checker| {
            let body = checker.pattern_within(&written.body, around);
            (body, checker.scope.clone())
        });
        let lists = self.declare_lists(&body, &inner_scope);
        if body.is_faulty {
            return None;
        }

        let path = Vec::from_iter(body.paths[0].iter().filter_map(|it| it.as_element()));
        if let Some(name) = repeated_outer_name(&path, &body.pattern, &outer_scope) {
            let message = format!(
                "`{name}` is one element outside this region, \
         and would be a new one in each repetition"
            );
            self.error_with(written.span, message, "give it another name inside");
            return None;
        }
        let hop_count = written.body.paths[0].hops.len();
        if hop_count == 0 || path.len() != 2 * hop_count + 1 {
            let message = "the first path of a region needs an edge, \
                           and `Meta.instanceOf` cannot be repeated";
            self.error(written.span, message);
            return None;
        }

        let mut body = body.pattern;
        let_joints_meet(&mut body, path[0], path[path.len() - 1]);
        Some(Region {
            ends,
            body: Op::Match(body),
            path,
            count: written.count,
            selection: Selection::All,
            different_nodes: around.different_nodes || written.body.different_nodes,
            lists,
        })
    }

    /// A variable for the list of each element of the body, under that element's name.
    fn declare_lists(&mut self, body: &CheckedPattern, inner_scope: &Scope) -> Vec<(Var, Var)> {
        let mut lists = Vec::new();
        for element in body.pattern.new_elements() {
            let ty = if body.is_faulty {
                Type::Null
            } else {
                Type::list(Type::Element(element.types.clone()))
            };
            let name = inner_scope
                .names_of(element.var)
                .find(|it| !Name::is_hidden(it));
            let list = self.variables.add(name.unwrap_or(""), ty.clone());
            self.variables[list].gathers = Some(element.var);
            if let Some(name) = name {
                self.scope.bind(name, list, ty);
            }
            lists.push((element.var, list));
        }
        lists
    }

    fn narrow_ends(&mut self, at: usize, draft: &mut Draft) {
        if draft.is_faulty {
            return;
        }
        let ends = draft.pattern.regions[at].ends;
        for side in [SOURCE, TARGET] {
            let allowed = allowed_at_end(&draft.pattern.regions[at], side, draft);
            let known = draft.types(ends[side]);
            if !known.overlaps(&allowed) && draft.is_anchored(ends[side]) && !allowed.is_empty() {
                if !self.may_be_void(draft) {
                    let verb = if side == SOURCE { "starts" } else { "ends" };
                    let allowed = self.show_types(&allowed);
                    let known = self.show_types(known);
                    let message = format!("this {verb} at {allowed}, and cannot at {known}");
                    self.error(draft.pending_regions[at].written.span, message);
                }
                draft.is_faulty = true;
                return;
            }
            draft.narrow(ends[side], &allowed);
        }
        draft.anchored.extend(ends);
    }
}

fn is_plain(body: &ast::Pattern) -> bool {
    let is_plain_path = |path: &ast::Path| {
        let has_only_edges = path.hops.iter().all(|hop| matches!(hop, Hop::Edge(..)));
        path.name.is_none() && path.selection == Selection::All && has_only_edges
    };
    body.calls.is_empty() && body.paths.iter().all(is_plain_path)
}

/// The path and the edges of a body are new in each repetition, so none may have a name outside.
fn repeated_outer_name<'s>(path: &[Var], body: &Pattern, outer: &'s Scope) -> Option<&'s str> {
    let edges = body.links.iter().map(|link| link.edge);
    let mut repeated = path.iter().copied().chain(edges);
    repeated.find_map(|var| outer.names_of(var).next())
}

/// The types of the joint on that side. Without a repetition, the end is also the other end.
fn allowed_at_end(region: &Region, side: usize, draft: &Draft) -> TypeSet {
    let joint = region.joint_types(side);
    let other_side = 1 - side;
    if region.count.min > 0 {
        joint.clone()
    } else if draft.is_any_anchored(&region.ends) {
        joint.union(draft.types(region.ends[other_side]))
    } else {
        joint.union(region.joint_types(other_side))
    }
}

/// Splits the group of different nodes in two, each without one of the joints. The walk keeps the
/// joints apart, and knows when one repetition may close a cycle.
fn let_joints_meet(body: &mut Pattern, first: Var, last: Var) {
    let has_both = |group: &mut Vec<Var>| group.contains(&first) && group.contains(&last);
    if first != last
        && let Some(group) = body.different.pop_if(has_both)
    {
        for joint in [first, last] {
            let others = group.iter().copied().filter(|&var| var != joint);
            body.different.push(others.collect());
        }
    }
}
