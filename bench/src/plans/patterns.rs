//! The patterns over Trade whose plans are compared: ten written ones, and generated trees.

use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

/// Each with its label.
pub const WRITTEN: [(&str, &str); 10] = [
    (
        "one wish list",
        "MATCH (:Customer {id: 7})-[:wishes]->(b)<-[:hasWritten]-(a) RETURN b.title, a.name",
    ),
    (
        "advertising",
        "MATCH DIFFERENT NODES \
         (:Customer {id: 9})-[:wishes]->(b)<-[:hasWritten]-()<-[:likes]-()-[:likes]->(a) \
         WHERE b.sellings > 100 RETURN DISTINCT a.name",
    ),
    (
        "rare remote value",
        "MATCH (c:Customer)-[:wishes]->(b) WHERE b.sellings = 199 RETURN count(c)",
    ),
    (
        "rare or common value",
        "MATCH (c:Customer)-[:wishes]->(b) WHERE b.sellings = 0 AND c.id < 200 RETURN count(c)",
    ),
    (
        "both sides filtered",
        "MATCH (c:Customer)-[:wishes]->(b) \
         WHERE b.sellings > 150 AND c.name ENDS WITH '77' RETURN count(c)",
    ),
    (
        "one author's fans",
        "MATCH (:Author {id: 500})-[:hasWritten]->()<-[:wishes]-(c) RETURN c.name",
    ),
    (
        "the first author's fans",
        "MATCH (:Author {id: 0})-[:hasWritten]->()<-[:wishes]-(c) WHERE c.id < 20 RETURN c.name",
    ),
    (
        "triangle",
        "MATCH (c:Customer)-[:wishes]->(b)<-[:hasWritten]-(a)<-[:likes]-(c) RETURN count(*)",
    ),
    (
        "negation",
        "MATCH (c:Customer)-[:wishes]->(b)<-[:hasWritten]-(a) \
         WHERE c.id < 500 AND NOT (c)-[:likes]->(a) RETURN count(*)",
    ),
    (
        "top ten",
        "MATCH (a:Author)<-[:likes]-(c) WHERE a.name STARTS WITH 'Author 1' \
         RETURN a.name, count(c) AS fans ORDER BY fans DESC, a.name LIMIT 10",
    ),
];

#[derive(Clone, Copy, Debug, PartialEq)]
enum NodeType {
    Customer,
    Book,
    Author,
}

const NODE_TYPES: [NodeType; 3] = [NodeType::Customer, NodeType::Book, NodeType::Author];

struct EdgeType {
    source: NodeType,
    name: &'static str,
    target: NodeType,
}

const EDGE_TYPES: [EdgeType; 3] = [
    EdgeType {
        source: NodeType::Customer,
        name: "wishes",
        target: NodeType::Book,
    },
    EdgeType {
        source: NodeType::Customer,
        name: "likes",
        target: NodeType::Author,
    },
    EdgeType {
        source: NodeType::Author,
        name: "hasWritten",
        target: NodeType::Book,
    },
];

/// A tree of three to five nodes. One is known by its key, and each of the others has a condition.
pub fn generated(seed: u64) -> String {
    let mut random = SmallRng::seed_from_u64(seed);
    let mut nodes = vec![NODE_TYPES[random.random_range(0..NODE_TYPES.len())]];
    let mut edges = Vec::new();
    for new in 1..random.random_range(3..6) {
        let old = random.random_range(0..new);
        let fitting: Vec<&EdgeType> = EDGE_TYPES
            .iter()
            .filter(|edge| edge.source == nodes[old] || edge.target == nodes[old])
            .collect();
        let EdgeType {
            source,
            name,
            target,
        } = fitting.choose(&mut random).expect("every type has edges");
        if *source == nodes[old] {
            nodes.push(*target);
            edges.push(format!(
                "(n{old}:{source:?})-[:{name}]->(n{new}:{target:?})"
            ));
        } else {
            nodes.push(*source);
            edges.push(format!(
                "(n{new}:{source:?})-[:{name}]->(n{old}:{target:?})"
            ));
        }
    }

    let known = random.random_range(0..nodes.len());
    let mut conditions = Vec::new();
    for (n, node_type) in nodes.into_iter().enumerate() {
        conditions.push(match (node_type, random.random_range(0..3)) {
            _ if n == known => format!("n{n}.id = {}", random.random_range(100..900)),
            (NodeType::Book, 0 | 1) => format!("n{n}.sellings > {}", random.random_range(20..198)),
            (NodeType::Customer | NodeType::Author, 0) => {
                format!("n{n}.name ENDS WITH '{}'", random.random_range(0..30))
            }
            _ => format!("n{n}.id < {}", random.random_range(200..2000)),
        });
    }
    format!(
        "MATCH {} WHERE {} RETURN count(*)",
        edges.join(", "),
        conditions.join(" AND ")
    )
}
