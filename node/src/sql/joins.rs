//! The conditions that join rows: two elements are one, or an edge ends at a node.
//!
//! An index serves only a condition on its own columns, so these compare columns wherever all
//! tables that are involved agree on them. Otherwise they compare whole keys, which is right too.

use std::collections::BTreeMap;

use pleach_schema::{TypeId, TypeSet};

use super::operators::Writer;
use super::scope::Element;
use super::tables::{Class, Column, Key, Mapped, Tables, are_parts_of};

/// One part of a foreign key, in each table of the edges and in each of the nodes.
#[derive(Default)]
struct Part<'a> {
    of_edges: BTreeMap<TypeId, &'a Column>,
    of_nodes: BTreeMap<TypeId, &'a Column>,
}

/// Whether one condition can compare all these columns with another.
fn are_alike(columns: &BTreeMap<TypeId, &Column>) -> bool {
    let mut all = columns.values();
    let Some(first) = all.next() else {
        return false;
    };
    all.all(|it| it.ty.class() == first.ty.class() && it.collation == first.collation)
}

fn as_indexed(columns: &BTreeMap<TypeId, &Column>) -> BTreeMap<TypeId, Key> {
    columns
        .iter()
        .map(|(&id, it)| (id, it.as_indexed("")))
        .collect()
}

impl Tables {
    /// The one column at this side of an edge type, if that simply holds the key of the node.
    fn plain_end<'a>(&self, edge: &'a Mapped, side: usize) -> Option<&'a Column> {
        let end = edge.ends.get(side)?;
        let [only] = end.columns[..] else {
            return None;
        };
        let column = &edge.relation.columns[only];
        let holds_key = |(id, referred): (&TypeId, &Vec<usize>)| {
            let node = &self.by_type[id];
            node.has_plain_key() && node.key_columns == *referred
        };
        (column.collation.is_none() && end.referred.iter().all(holds_key)).then_some(column)
    }

    /// Whether some edge can only be joined with one of these types by the columns of its row.
    pub(super) fn is_joined_by_columns(&self, types: &TypeSet) -> bool {
        for edge in self.by_type.values() {
            for (side, end) in edge.ends.iter().enumerate() {
                let ends_there = end.referred.keys().any(|&id| types.contains(id));
                if ends_there && self.plain_end(edge, side).is_none() {
                    return true;
                }
            }
        }
        false
    }

    /// The parts of the foreign key from some edges to some nodes, if it is alike for all of them.
    fn common_parts(&self, edges: &TypeSet, side: usize, nodes: &TypeSet) -> Option<Vec<Part<'_>>> {
        let mut parts: Vec<Part> = Vec::new();
        for (edge_id, edge) in self.of(edges) {
            let end = edge.ends.get(side)?;
            for (node_id, node) in self.of(nodes) {
                let Some(referred) = end.referred.get(&node_id) else {
                    continue;
                };
                if parts.is_empty() {
                    parts.resize_with(referred.len(), Part::default);
                }
                if parts.len() != referred.len() {
                    return None;
                }
                for (at, part) in parts.iter_mut().enumerate() {
                    let target = &node.relation.columns[referred[at]];
                    let earlier = part.of_nodes.insert(node_id, target);
                    if earlier.is_some_and(|it| it.name != target.name) {
                        return None;
                    }
                    part.of_edges
                        .insert(edge_id, &edge.relation.columns[end.columns[at]]);
                }
            }
        }
        let agree = parts
            .iter()
            .all(|it| are_alike(&it.of_edges) && are_alike(&it.of_nodes));
        (agree && !parts.is_empty()).then_some(parts)
    }

    /// The key of the node at this side of an edge, as it is read in the edge's table.
    fn key_at(&self, edge: &Mapped, side: usize) -> Option<Key> {
        if let Some(column) = self.plain_end(edge, side) {
            return Some(column.as_key());
        }
        let end = edge.ends.get(side)?;
        let nodes = || {
            end.referred
                .iter()
                .map(|(id, columns)| (&self.by_type[id], columns))
        };
        let class = Class::common(nodes().map(|(node, _)| node.key.class.clone()));
        let edge_prefix = format!("{}.", edge.relation.sql_name());

        let mut lookups = Vec::new();
        for (node, referred) in nodes() {
            let mut conditions = Vec::new();
            for (&own, &target) in end.columns.iter().zip(referred) {
                let own = &edge.relation.columns[own];
                let target = &node.relation.columns[target];
                let referred = target.as_indexed("node.");
                conditions.push(own.refers_to(&own.as_indexed(&edge_prefix), target, &referred));
            }
            lookups.push(format!(
                "(SELECT {} FROM {} node WHERE {} LIMIT 1)",
                node.key.as_class(&class),
                node.relation.sql_name(),
                conditions.join(" AND ")
            ));
        }
        (!lookups.is_empty()).then(|| Key {
            sql: format!("coalesce({})", lookups.join(", ")),
            class,
        })
    }
}

impl Writer<'_> {
    /// Whether two elements are one. Null if either is.
    pub(super) fn same(&mut self, a: &Element, b: &Element) -> String {
        let same_key = a.key.equals(&b.key);
        let Some((id, mapped)) = self.tables.only(&a.types.union(&b.types)) else {
            return format!("({same_key} AND {} = {})", a.tag, b.tag);
        };
        if mapped.has_plain_key() {
            return same_key;
        }
        let has_row = |it: &Element| it.row.is_some() && it.types.contains(id);
        let sql = match (has_row(a), has_row(b)) {
            (false, false) => return same_key,
            (true, false) => are_parts_of(&self.key_parts(a, id, mapped), &text_of(b)),
            (false, true) => are_parts_of(&self.key_parts(b, id, mapped), &text_of(a)),
            (true, true) => {
                let left = self.key_parts(a, id, mapped);
                let right = self.key_parts(b, id, mapped);
                let pairs = left.iter().zip(&right);
                let conditions: Vec<String> = pairs.map(|(a, b)| a.equals(b)).collect();
                conditions.join(" AND ")
            }
        };
        format!("({sql})")
    }

    /// Whether an edge has the node at this side. The edge's row must be in scope.
    pub(super) fn ends_at(&mut self, edge: &Element, side: usize, node: &Element) -> String {
        let mut conditions = match self.equal_columns(edge, side, node) {
            Some(conditions) => conditions,
            None => vec![self.equal_keys(edge, side, node)],
        };

        // Rows of different types may have the same key, so each edge type must check its end's.
        for (id, mapped) in self.tables.of(&edge.types) {
            let referred = mapped.ends.get(side).map(|end| end.referred.keys());
            let allowed: TypeSet = referred.into_iter().flatten().copied().collect();
            let mut possible = self.tables.of(&node.types);
            if possible.any(|(it, _)| !allowed.contains(it)) {
                let has_type = self.has_type(node, &allowed);
                conditions.push(format!("({} <> {} OR {has_type})", edge.tag, id.index()));
            }
        }
        conditions.join(" AND ")
    }

    fn equal_columns(
        &mut self,
        edge: &Element,
        side: usize,
        node: &Element,
    ) -> Option<Vec<String>> {
        node.row.as_ref()?;
        let mut conditions = Vec::new();
        for part in self.tables.common_parts(&edge.types, side, &node.types)? {
            let own = self.extra(edge, as_indexed(&part.of_edges));
            let referred = self.extra(node, as_indexed(&part.of_nodes));
            let own_column = part.of_edges.values().next()?;
            let target = part.of_nodes.values().next()?;
            conditions.push(own_column.refers_to(&own, target, &referred));
        }
        Some(conditions)
    }

    fn equal_keys(&mut self, edge: &Element, side: usize, node: &Element) -> String {
        let mut keys = BTreeMap::new();
        for (id, mapped) in self.tables.of(&edge.types) {
            if let Some(key) = self.tables.key_at(mapped, side) {
                keys.insert(id, key);
            }
        }
        self.extra(edge, keys).refers_to(&node.key)
    }
}

fn text_of(element: &Element) -> String {
    element.key.as_class(&Class::text())
}
