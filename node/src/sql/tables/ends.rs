//! Works out which columns of a node's table the end of an edge refers to.
//!
//! The first of these that applies decides:
//!
//! 1. The end is the key of the node's own table. The edge then lies in the node's row.
//! 2. The database has a foreign key of just these columns to the node's table.
//! 3. The end has as many columns as the node's key. They go with those of the same names, or else
//!    in the order in which the key is listed.

use std::collections::BTreeMap;

use pleach_schema::{Catalog, TypeId};

use super::mapping::Mapped;
use super::relation::Relation;
use crate::error::{Result, refuse};

const SETTINGS: [&str; 2] = ["from", "to"];

#[derive(Clone)]
pub(crate) struct MappedEnd {
    /// In the edge's table.
    pub(crate) columns: Vec<usize>,
    /// For each type at this end, the column of its table to which each of `columns` refers.
    pub(crate) referred: BTreeMap<TypeId, Vec<usize>>,
}

impl MappedEnd {
    pub(super) fn new(columns: Vec<usize>) -> Self {
        Self {
            columns,
            referred: BTreeMap::new(),
        }
    }
}

/// The end of an edge whose row is also the edge's.
#[derive(Clone)]
pub(crate) struct Holder {
    pub(crate) side: usize,
    /// The node types at that side that have the edge's table.
    pub(crate) types: Vec<TypeId>,
}

/// Completes the mapping of an edge type, once `nodes` has those of all node types.
pub(super) fn connect(
    edge: &mut Mapped,
    id: TypeId,
    nodes: &BTreeMap<TypeId, Mapped>,
    catalog: &Catalog,
) -> Result<()> {
    for (side, declared) in catalog.info(id).ends.iter().enumerate() {
        let candidates = || nodes.iter().filter(|&(&id, _)| declared.types.contains(id));
        let columns = &edge.ends[side].columns;
        let mut referred = BTreeMap::new();
        let mut holders = Vec::new();
        for (&node_id, node) in candidates() {
            if is_own_key(&edge.relation, columns, node) {
                holders.push(node_id);
                referred.insert(node_id, columns.clone());
            } else if let Some(targets) = referred_columns(&edge.relation, columns, node) {
                referred.insert(node_id, targets);
            }
        }

        // An end may also allow types that this table never leads to.
        if referred.is_empty()
            && let Some((&node_id, node)) = candidates().next()
        {
            let wanted = match split_foreign_key(&edge.relation, columns, node) {
                Some(whole) => format!("the foreign key is {}", edge.relation.listed(whole)),
                None => format!("its key is {}", node.relation.listed(&node.listed_key)),
            };
            refuse!(
                Configuration,
                "`{}` is {}, which does not name one `{}`: {wanted}. List a column for each part",
                SETTINGS[side],
                edge.relation.listed(columns),
                catalog.info(node_id).name
            );
        }
        edge.ends[side].referred = referred;
        if edge.holder.is_none() && !holders.is_empty() {
            hide_with(edge, &holders, nodes);
            edge.holder = Some(Holder {
                side,
                types: holders,
            });
        }
    }
    Ok(())
}

fn have_same_members(a: &[usize], b: &[usize]) -> bool {
    a.len() == b.len() && a.iter().all(|it| b.contains(it))
}

fn is_own_key(table: &Relation, columns: &[usize], node: &Mapped) -> bool {
    // A stored id may have been added to a table whose edges go by its primary key.
    let is_former_key = node.id_column.is_some() && have_same_members(columns, &table.primary_key);
    table.is_same(&node.relation)
        && (have_same_members(columns, &node.key_columns) || is_former_key)
}

fn referred_columns(table: &Relation, columns: &[usize], node: &Mapped) -> Option<Vec<usize>> {
    for key in &table.foreign_keys {
        if key.leads_to(&node.relation) && have_same_members(&key.columns, columns) {
            return columns.iter().map(|&at| key.target_of(at)).collect();
        }
    }
    if columns.len() != node.listed_key.len() || split_foreign_key(table, columns, node).is_some() {
        return None;
    }
    let namesake = |&at: &usize| {
        let mut parts = node.listed_key.iter().copied();
        parts.find(|&part| node.relation.columns[part].name == table.columns[at].name)
    };
    let by_name: Option<Vec<usize>> = columns.iter().map(namesake).collect();
    Some(by_name.unwrap_or_else(|| node.listed_key.clone()))
}

/// The columns of a foreign key to the node's table of which these are only some, unless they are
/// just those that hold the node's key.
fn split_foreign_key<'a>(
    table: &'a Relation,
    columns: &[usize],
    node: &Mapped,
) -> Option<&'a [usize]> {
    for key in &table.foreign_keys {
        let targets: Option<Vec<usize>> = columns.iter().map(|&at| key.target_of(at)).collect();
        if key.leads_to(&node.relation)
            && targets.is_some_and(|it| !have_same_members(&it, &node.key_columns))
        {
            return Some(&key.columns);
        }
    }
    None
}

/// An edge is seen only if its row is seen as one of these types.
fn hide_with(edge: &mut Mapped, holders: &[TypeId], nodes: &BTreeMap<TypeId, Mapped>) {
    let filters = holders.iter().map(|id| nodes[id].filter.as_deref());
    let Some(filters) = filters.collect::<Option<Vec<&str>>>() else {
        return;
    };
    let of_holder = match filters[..] {
        [only] => only.to_owned(),
        _ => format!("({})", filters.join(" OR ")),
    };
    edge.filter = Some(match &edge.filter {
        Some(own) => format!("({own} AND {of_holder})"),
        None => of_holder,
    });
}
