//! Regions and paths: their lists, their types, and what keeps their elements apart from the rest
//! of a match.

use std::sync::Arc;

use pleach_schema::TypeSet;

use super::{Draft, Surroundings};
use crate::datum::{Comparison, Function};
use crate::ir::check::Checker;
use crate::ir::{Expr, Node, Op, Pattern, Region, Selection, Type, Var};
use crate::language::ast::{self, Hop, Name};

/// A part of a path.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Piece {
    Element(Var),
    /// By its position among the pattern's regions.
    Region(usize),
}

/// A region whose body has not been checked yet.
#[derive(Clone, Copy)]
pub(crate) struct Repeated<'p> {
    pub(crate) written: &'p ast::Region,
    pub(crate) ends: [Var; 2],
}

pub(crate) fn list_of(region: &Region, inner: Var) -> Expr {
    let ty = Type::list(Type::Element(region.pattern().element(inner).types.clone()));
    region
        .lists
        .iter()
        .find(|list| list.0 == inner)
        .map_or_else(Expr::null, |list| Expr::var(list.1, ty))
}

pub(crate) fn edge_lists(region: &Region) -> Vec<Expr> {
    region
        .pattern()
        .links
        .iter()
        .map(|link| list_of(region, link.edge))
        .collect()
}

/// The lists of its nodes, apart from those of its joints.
pub(crate) fn inner_node_lists(region: &Region) -> Vec<Expr> {
    let is_node = |var: Var| !region.pattern().links.iter().any(|link| link.edge == var);
    let inner = region
        .lists
        .iter()
        .filter(|list| is_node(list.0) && list.0 != region.joint(0) && list.0 != region.joint(1));
    inner.map(|list| list_of(region, list.0)).collect()
}

/// That an element or a list shares nothing with a list, unless their types see to it.
pub(crate) fn apart(one: &Expr, list: &Expr) -> Option<Expr> {
    one.ty
        .item()
        .elements()?
        .overlaps(list.ty.item().elements()?)
        .then_some(())?;
    let both = vec![one.clone(), list.clone()];
    Some(match one.ty {
        Type::List(_) => Expr::call(Function::Disjoint, both, Type::Bool),
        _ => Expr::call(Function::In, both, Type::Bool).test(Function::Not),
    })
}

/// A path as the list of its nodes and edges.
pub(crate) fn path_value(pieces: &[Piece], pattern: &Pattern) -> Expr {
    let (mut parts, mut types) = (Vec::<Expr>::new(), <[TypeSet; 2]>::default());
    for (at, piece) in pieces.iter().enumerate() {
        let (node, args): (_, Vec<Expr>) = match *piece {
            // A region's lists end with its right neighbour.
            Piece::Element(_) if at > 0 && matches!(pieces[at - 1], Piece::Region(_)) => continue,
            Piece::Element(var) => (
                Node::List,
                vec![Expr::var(
                    var,
                    Type::Element(pattern.element(var).types.clone()),
                )],
            ),
            Piece::Region(region) => {
                let region = &pattern.regions[region];
                (
                    Node::Call(Function::Interleave, "".into()),
                    region.path[1..]
                        .iter()
                        .map(|&var| list_of(region, var))
                        .collect(),
                )
            }
        };
        for (offset, arg) in args.iter().enumerate() {
            let sort = &mut types[(at + offset) % 2];
            *sort = sort.union(&arg.ty.item().elements().cloned().unwrap_or_default());
        }
        let ty = Type::list(
            args.iter()
                .fold(Type::Null, |all, arg| all.unify(&arg.ty.item())),
        );
        parts.push(Expr::new(node, args, ty));
    }
    let joined =
        |a: Expr, b: Expr| Expr::call(Function::Add, vec![a.clone(), b.clone()], a.ty.unify(&b.ty));
    while parts.len() > 1 {
        parts = parts
            .chunks(2)
            .filter_map(|pair| pair.iter().cloned().reduce(joined))
            .collect();
    }
    Expr {
        ty: Type::Path(Arc::new(types)),
        ..parts.pop().unwrap_or_else(Expr::null)
    }
}

impl Checker<'_> {
    pub(crate) fn name_path(
        &mut self,
        name: &Name,
        pieces: &[Piece],
        draft: &Draft,
    ) -> (Var, Expr) {
        let value = if draft.is_faulty {
            Expr::null()
        } else {
            path_value(pieces, &draft.pattern)
        };
        (self.declare(name, value.ty.clone()), value)
    }

    pub(crate) fn regions(&mut self, draft: &mut Draft, different_nodes: bool) {
        for Repeated { written, ends } in draft.repeated.clone() {
            let is_anchored = ends.iter().any(|&end| draft.anchored[draft.position(end)]);
            match self.region(
                written,
                ends,
                Surroundings {
                    is_anchored,
                    different_nodes,
                },
            ) {
                Some(region) => draft.pattern.regions.push(region),
                None => draft.is_faulty = true,
            }
        }
        // What is known of one region's end tells about the next, in both directions.
        let count = if draft.is_faulty {
            0
        } else {
            draft.pattern.regions.len()
        };
        for is_last_pass in [false, true] {
            (0..count)
                .chain((0..count).rev())
                .for_each(|at| self.narrow_ends(at, is_last_pass, draft));
        }
    }

    fn region(
        &mut self,
        written: &ast::Region,
        ends: [Var; 2],
        around: Surroundings,
    ) -> Option<Region> {
        let (outer, paths) = (self.scope.clone(), &written.body.paths);
        let is_plain = |path: &ast::Path| {
            path.name.is_none()
                && path.selection == Selection::All
                && path.hops.iter().all(|hop| matches!(hop, Hop::Edge(..)))
        };
        if !paths.iter().all(is_plain) || !written.body.calls.is_empty() {
            self.error(written.span, "a region holds plain paths and a `WHERE`, and no further repetition, path variable or named pattern");
            return None;
        }
        let (checked, names) =
            self.enclosed(|it| (it.checked(&written.body, around), it.scope.names.clone()));
        let mut lists = Vec::new();
        for element in checked
            .pattern
            .elements
            .iter()
            .filter(|element| element.prior.is_none())
        {
            let name = names
                .iter()
                .find(|it| it.1.0 == element.var && !it.0.starts_with(' '))
                .map_or("", |it| it.0);
            let ty = if checked.is_faulty {
                Type::Null
            } else {
                Type::list(Type::Element(element.types.clone()))
            };
            let list = self.variables.add(name, ty.clone());
            self.variables.0[list.0].gathers = Some(element.var);
            self.scope
                .names
                .extend((!name.is_empty()).then(|| (name.to_owned(), (list, ty))));
            lists.push((element.var, list));
        }
        let pieces = checked.paths.first().filter(|_| !checked.is_faulty)?;
        let path: Vec<Var> = pieces
            .iter()
            .filter_map(|it| {
                if let Piece::Element(var) = it {
                    Some(*var)
                } else {
                    None
                }
            })
            .collect();
        let mut own = path
            .iter()
            .chain(checked.pattern.links.iter().map(|link| &link.edge));
        if let Some((name, _)) = own.find_map(|var| outer.names.iter().find(|it| it.1.0 == *var)) {
            let message = format!(
                "`{name}` is one element outside this region, and would be a new one in each repetition"
            );
            self.error_with(
                written.span,
                message,
                "give it another name inside".to_owned(),
            );
            return None;
        }
        if path.len() != 2 * paths[0].hops.len() + 1 || path.len() == 1 {
            self.error(
                written.span,
                "the first path of a region needs an edge, and `Meta.instanceOf` cannot be repeated",
            );
            return None;
        }
        let different_nodes = around.different_nodes || written.body.different_nodes;
        // The walk keeps the joints apart, and knows when one repetition may close a cycle.
        let (mut body, joints) = (checked.pattern, [path[0], path[path.len() - 1]]);
        if let Some(both) = body
            .different
            .pop_if(|group| joints[0] != joints[1] && joints.iter().all(|it| group.contains(it)))
        {
            body.different.extend(
                joints.map(|joint| both.iter().copied().filter(|&it| it != joint).collect()),
            );
        }
        Some(Region {
            ends,
            body: Op::Match(body),
            path,
            count: written.count,
            selection: Selection::All,
            different_nodes,
            lists,
        })
    }

    fn narrow_ends(&mut self, at: usize, is_last_pass: bool, draft: &mut Draft) {
        let region = draft.pattern.regions[at].clone();
        let positions = region.ends.map(|end| draft.position(end));
        let is_anchored = positions.iter().any(|&at| draft.anchored[at]);
        if draft.is_faulty || region.count.min == 0 && !is_anchored && !is_last_pass {
            return;
        }
        for side in 0..2 {
            let joint = region.joint_types(side);
            let allowed = match region.count.min {
                0 if is_anchored => joint.union(&draft.pattern.elements[positions[1 - side]].types),
                0 => joint.union(region.joint_types(1 - side)),
                _ => joint.clone(),
            };
            let known = &draft.pattern.elements[positions[side]].types;
            if !known.overlaps(&allowed) && draft.anchored[positions[side]] && !allowed.is_empty() {
                let [known, allowed] =
                    [known, &allowed].map(|types| self.show(&Type::Element(types.clone())));
                if !self.may_be_void(draft) {
                    self.error(
                        draft.repeated[at].written.span,
                        format!(
                            "this {} at {allowed}, and cannot at {known}",
                            ["starts", "ends"][side]
                        ),
                    );
                }
                return draft.is_faulty = true;
            }
            draft.pattern.elements[positions[side]].types = known.intersection(&allowed);
        }
        positions
            .into_iter()
            .for_each(|at| draft.anchored[at] = true);
    }

    /// No edge fills two places, and with `different_nodes` no node does.
    pub(crate) fn keep_apart(&mut self, draft: &mut Draft, different_nodes: bool) {
        let pattern = &mut draft.pattern;
        let value = |var: Var| Expr::var(var, Type::Element(pattern.element(var).types.clone()));
        let mut edges: Vec<Var> = pattern.links.iter().map(|link| link.edge).collect();
        let mut nodes = if different_nodes {
            draft.nodes.clone()
        } else {
            Vec::new()
        };
        for group in [&mut edges, &mut nodes] {
            group.sort_unstable();
            group.dedup();
        }
        let (mut earlier, mut conditions) = (
            [
                edges.iter().map(|&var| value(var)).collect::<Vec<_>>(),
                Vec::new(),
            ],
            Vec::new(),
        );
        for region in pattern
            .regions
            .iter()
            .filter(|region| region.selection == Selection::All)
        {
            let joints = list_of(region, region.joint(0));
            let joints = (region.joint(0) != region.joint(1))
                .then(|| Expr::call(Function::Tail, vec![joints.clone()], joints.ty));
            let interior: Vec<Expr> = inner_node_lists(region)
                .into_iter()
                .chain(joints)
                .filter(|_| different_nodes)
                .collect();
            let others = nodes
                .iter()
                .filter(|node| !region.ends.contains(node))
                .map(|&node| value(node));
            conditions.extend(
                others.flat_map(|node| interior.iter().filter_map(move |list| apart(&node, list))),
            );
            for (earlier, lists) in earlier.iter_mut().zip([edge_lists(region), interior]) {
                conditions.extend(
                    earlier
                        .iter()
                        .flat_map(|one| lists.iter().filter_map(|list| apart(one, list))),
                );
                earlier.extend(lists);
            }
        }
        let mut groups = vec![edges];
        if pattern.regions.is_empty() {
            groups.push(std::mem::take(&mut nodes));
        }
        for (a, b) in (0..nodes.len())
            .flat_map(|b| (0..b).map(move |a| (a, b)))
            .map(|(a, b)| (nodes[a], nodes[b]))
        {
            if pattern
                .regions
                .iter()
                .any(|region| region.ends == [a, b] || region.ends == [b, a])
            {
                continue;
            }
            match collapse(&pattern.regions, a, b) {
                None => groups.push(vec![a, b]),
                Some(empty) => {
                    let either = vec![
                        Expr::compare(Comparison::Unequal, value(a), value(b)),
                        Expr::new(Node::And, empty, Type::Bool),
                    ];
                    conditions.push(Expr::new(Node::Or, either, Type::Bool));
                }
            }
        }
        pattern.conditions.extend(conditions);
        pattern
            .different
            .extend(groups.into_iter().filter(|group| group.len() > 1));
    }
}

/// If regions without repetitions can make two nodes one place, the conditions under which they do.
fn collapse(regions: &[Region], from: Var, to: Var) -> Option<Vec<Expr>> {
    let mut reached = vec![(from, Vec::new())];
    for next in 0.. {
        let (node, conditions) = reached.get(next)?.clone();
        if node == to {
            return Some(conditions);
        }
        for region in regions
            .iter()
            .filter(|region| region.count.min == 0 && region.ends.contains(&node))
        {
            let far = region.ends[usize::from(region.ends[0] == node)];
            if !reached.iter().any(|known| known.0 == far) {
                let is_empty = list_of(region, region.path[1]).test(Function::IsEmpty);
                reached.push((far, conditions.iter().cloned().chain([is_empty]).collect()));
            }
        }
    }
    None
}
