//! The schema of the fixed workloads, and the pieces that their statements are made of.
//!
//! The application `Ai` owns the node type `Ti` and the edge type `T(3+i)`, which joins any two
//! nodes. A node has the key `id` and the number `n`.

use std::ops::Range;

use crate::oracle::schema::{Schema, Type};
use crate::oracle::syntax::{
    Clause, Expr, Link, New, Pattern, Projection, attribute, binary, int, var,
};

pub(super) const HOMES: usize = 3;
const NODE_TYPES: Range<usize> = 0..HOMES;
pub(super) const EDGE_TYPES: Range<usize> = HOMES..2 * HOMES;

/// The edges of `restricting_home`, if there is one, keep their ends from being deleted.
pub(super) fn schema(restricting_home: Option<usize>) -> Schema {
    let mut types = Vec::new();
    for home in 0..HOMES {
        types.push(Type {
            home,
            has_key: true,
            ..Type::default()
        });
    }
    for home in 0..HOMES {
        types.push(Type {
            home,
            ends: Some([NODE_TYPES.collect(), NODE_TYPES.collect()]),
            restrict: restricting_home == Some(home),
            ..Type::default()
        });
    }
    Schema {
        homes: HOMES,
        types,
        ..Schema::default()
    }
}

/// The type that [`find`] expects of the node with this id, and so also its home.
pub(super) fn type_of(id: i64) -> usize {
    id as usize % HOMES
}

/// `name.id = id`
pub(super) fn has_id(name: &str, id: i64) -> Expr {
    binary(attribute(name, "id"), "=", int(id))
}

/// `MATCH (name:Ti) WHERE name.id = id`, which asks only one home.
pub fn find(name: &str, id: i64) -> Clause {
    match_node(name, vec![type_of(id)], Some(has_id(name, id)))
}

/// `MATCH (name:T0|T1|T2) WHERE filter`, which asks every home.
pub(super) fn find_everywhere(name: &str, filter: Option<Expr>) -> Clause {
    match_node(name, NODE_TYPES.collect(), filter)
}

/// `MATCH (name) WHERE condition`, for a name that is bound already.
pub(super) fn only_if(name: &str, condition: Expr) -> Clause {
    match_node(name, Vec::new(), Some(condition))
}

fn match_node(name: &str, types: Vec<usize>, filter: Option<Expr>) -> Clause {
    Clause::Match(Pattern {
        nodes: vec![(name.into(), types)],
        filter,
        ..Pattern::default()
    })
}

/// `(source)-[name]->(target)`, for an edge of any type.
pub(super) fn link(source: &str, name: &str, target: &str) -> Link {
    Link {
        source: (source.into(), Vec::new()),
        edge: (name.into(), EDGE_TYPES.collect()),
        target: (target.into(), Vec::new()),
        either_way: false,
    }
}

/// Matches the links, with a different node for each name.
pub(super) fn match_links(links: Vec<Link>) -> Clause {
    Clause::Match(Pattern {
        links,
        different_nodes: true,
        ..Pattern::default()
    })
}

/// A node to create or to merge.
pub(super) fn node(name: &str, ty: usize, id: i64, n: i64) -> New {
    New {
        var: name.into(),
        ty,
        ends: None,
        attributes: vec![("id", int(id)), ("n", int(n))],
    }
}

/// An edge to create.
pub fn edge(source: &str, ty: usize, id: i64, target: &str) -> New {
    New {
        var: format!("e{id}"),
        ty,
        ends: Some([source.into(), target.into()]),
        attributes: vec![("id", int(id))],
    }
}

/// The assignment `name.n = name.n + amount`.
pub fn add(name: &str, amount: i64) -> (String, &'static str, Expr) {
    let sum = binary(attribute(name, "n"), "+", int(amount));
    (name.into(), "n", sum)
}

pub(super) fn delete(names: &[&str]) -> Clause {
    Clause::Delete(false, names.iter().map(|&name| name.into()).collect())
}

pub(super) fn detach_delete(name: &str) -> Clause {
    Clause::Delete(true, vec![name.into()])
}

pub(super) fn returning(names: &[&str]) -> Clause {
    let columns = names
        .iter()
        .map(|name| (format!("{name}_"), var(name)))
        .collect();
    Clause::Return(Projection {
        columns,
        ..Projection::default()
    })
}
