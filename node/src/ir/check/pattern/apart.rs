//! No edge fills two places of a match, and with `DIFFERENT NODES` no node does.
//!
//! Single elements are kept apart by the pattern's groups. A region sees to its own repetitions,
//! and conditions on its lists keep it apart from the rest.

use super::draft::Draft;
use super::region::{list_of, list_of_first_edge};
use crate::datum::{Comparison, Function};
use crate::ir::check::build::{and, element_var, or};
use crate::ir::{Expr, Pattern, Region, SOURCE, Selection, TARGET, Type, Var};

impl Draft<'_> {
    pub(super) fn keep_apart(&mut self) {
        let pattern = &mut self.pattern;
        let edges = each_once(pattern.links.iter().map(|link| link.edge).collect());
        let mut nodes = Vec::new();
        if self.different_nodes {
            nodes = each_once(self.nodes.clone());
        }

        let conditions = regions_apart(pattern, &edges, &nodes);
        pattern.conditions.extend(conditions);
        add_group(pattern, edges);
        if pattern.regions.is_empty() {
            add_group(pattern, nodes);
            return;
        }
        for (at, &later) in nodes.iter().enumerate() {
            for &earlier in &nodes[..at] {
                keep_nodes_apart(pattern, earlier, later);
            }
        }
    }
}

pub(super) fn each_once(mut vars: Vec<Var>) -> Vec<Var> {
    vars.sort_unstable();
    vars.dedup();
    vars
}

fn add_group(pattern: &mut Pattern, group: Vec<Var>) {
    if group.len() > 1 {
        pattern.different.push(group);
    }
}

fn read(pattern: &Pattern, var: Var) -> Expr {
    element_var(var, &pattern.element(var).types)
}

/// Keeps each region apart from these single elements, and from the regions before it. `nodes` is
/// empty unless they must be different. A shortest path is found by itself, and may overlap.
fn regions_apart(pattern: &Pattern, edges: &[Var], nodes: &[Var]) -> Vec<Expr> {
    let mut conditions = Vec::new();
    let mut earlier_edges: Vec<Expr> = edges.iter().map(|&var| read(pattern, var)).collect();
    let mut earlier_nodes: Vec<Expr> = Vec::new();
    for region in &pattern.regions {
        if region.selection != Selection::All {
            continue;
        }
        let own_edges = edge_lists(region);
        let own_nodes = if nodes.is_empty() {
            Vec::new()
        } else {
            nodes_between_ends(region)
        };
        let others = nodes.iter().filter(|node| !region.ends.contains(node));
        let others: Vec<Expr> = others.map(|&node| read(pattern, node)).collect();

        conditions.extend(all_apart(&others, &own_nodes));
        conditions.extend(all_apart(&earlier_edges, &own_edges));
        conditions.extend(all_apart(&earlier_nodes, &own_nodes));
        earlier_edges.extend(own_edges);
        earlier_nodes.extend(own_nodes);
    }
    conditions
}

fn keep_nodes_apart(pattern: &mut Pattern, a: Var, b: Var) {
    // The two ends of one region are left to it.
    let joins_them = |region: &Region| region.ends == [a, b] || region.ends == [b, a];
    if pattern.regions.iter().any(joins_them) {
        return;
    }
    match when_one_place(&pattern.regions, a, b) {
        Some(conditions) => {
            let differ = Expr::compare(Comparison::Unequal, read(pattern, a), read(pattern, b));
            pattern.conditions.push(or(vec![differ, and(conditions)]));
        }
        None => pattern.different.push(vec![a, b]),
    }
}

/// If regions without repetitions can make two nodes one place, the conditions under which they do.
/// This is a breadth-first search over the regions that may be empty.
fn when_one_place(regions: &[Region], from: Var, to: Var) -> Option<Vec<Expr>> {
    let mut reached: Vec<(Var, Vec<Expr>)> = vec![(from, Vec::new())];
    let mut next = 0;
    while let Some((node, conditions)) = reached.get(next).cloned() {
        if node == to {
            return Some(conditions);
        }
        for region in regions.iter().filter(|region| region.count.min == 0) {
            let far = match region.ends {
                [start, end] if start == node => end,
                [start, end] if end == node => start,
                _ => continue,
            };
            if reached.iter().all(|(known, _)| *known != far) {
                let mut conditions = conditions.clone();
                conditions.push(list_of_first_edge(region).test(Function::IsEmpty));
                reached.push((far, conditions));
            }
        }
        next += 1;
    }
    None
}

pub(super) fn edge_lists(region: &Region) -> Vec<Expr> {
    let links = region.pattern().links.iter();
    links.map(|link| list_of(region, link.edge)).collect()
}

/// The lists of its nodes, apart from those of its joints.
pub(super) fn inner_node_lists(region: &Region) -> Vec<Expr> {
    let joints = [region.joint(SOURCE), region.joint(TARGET)];
    let mut lists = Vec::new();
    for &(inner, _) in &region.lists {
        if !region.pattern().is_edge(inner) && !joints.contains(&inner) {
            lists.push(list_of(region, inner));
        }
    }
    lists
}

/// Those, and the list of the nodes at which one repetition meets the next.
fn nodes_between_ends(region: &Region) -> Vec<Expr> {
    let mut lists = inner_node_lists(region);
    if region.advances() {
        let starts = list_of(region, region.joint(SOURCE));
        let ty = starts.ty.clone();
        lists.push(Expr::call(Function::Tail, vec![starts], ty));
    }
    lists
}

/// That none of some elements or lists shares anything with any of the `lists`.
pub(super) fn all_apart(others: &[Expr], lists: &[Expr]) -> Vec<Expr> {
    let mut conditions = Vec::new();
    for other in others {
        conditions.extend(lists.iter().filter_map(|list| apart(other, list)));
    }
    conditions
}

/// No condition is needed where the types see to it.
fn apart(other: &Expr, list: &Expr) -> Option<Expr> {
    if !other
        .ty
        .item()
        .elements()?
        .overlaps(list.ty.item().elements()?)
    {
        return None;
    }
    let both = vec![other.clone(), list.clone()];
    Some(match other.ty {
        Type::List(_) => Expr::call(Function::Disjoint, both, Type::Bool),
        _ => Expr::call(Function::In, both, Type::Bool).test(Function::Not),
    })
}
