//! The patterns over Trade whose plans are compared.

use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

pub const WRITTEN: [(&str, &str); 10] = [
    (
        "one wish list",
        "MATCH (:Customer {id: 7})-[:wishes]->(b)<-[:hasWritten]-(a) RETURN b.title, a.name",
    ),
    (
        "advertising",
        "MATCH DIFFERENT NODES (:Customer {id: 9})-[:wishes]->(b)<-[:hasWritten]-()<-[:likes]-()-[:likes]->(a) WHERE b.sellings > 100 RETURN DISTINCT a.name",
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
        "MATCH (c:Customer)-[:wishes]->(b) WHERE b.sellings > 150 AND c.name ENDS WITH '77' RETURN count(c)",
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
        "MATCH (c:Customer)-[:wishes]->(b)<-[:hasWritten]-(a) WHERE c.id < 500 AND NOT (c)-[:likes]->(a) RETURN count(*)",
    ),
    (
        "top ten",
        "MATCH (a:Author)<-[:likes]-(c) WHERE a.name STARTS WITH 'Author 1' RETURN a.name, count(c) AS fans ORDER BY fans DESC, a.name LIMIT 10",
    ),
];

const TYPES: [&str; 3] = ["Customer", "Book", "Author"];
/// Source, edge and target.
const EDGES: [(usize, &str, usize); 3] = [(0, "wishes", 1), (0, "likes", 2), (2, "hasWritten", 1)];

/// A tree of three to five nodes, of which one is known by its key and some others have conditions.
pub fn generated(seed: u64) -> String {
    let mut random = SmallRng::seed_from_u64(seed);
    let (mut nodes, mut links) = (vec![random.random_range(0..3)], Vec::new());
    for new in 1..random.random_range(3..6) {
        let old = random.random_range(0..new);
        let fitting: Vec<_> = EDGES
            .into_iter()
            .filter(|it| [it.0, it.2].contains(&nodes[old]))
            .collect();
        let &(source, edge, target) = fitting.choose(&mut random).expect("every type has edges");
        let [from, to] = if source == nodes[old] {
            [old, new]
        } else {
            [new, old]
        };
        nodes.push(source + target - nodes[old]);
        links.push(format!(
            "(n{from}:{})-[:{edge}]->(n{to}:{})",
            TYPES[source], TYPES[target]
        ));
    }
    let known = random.random_range(0..nodes.len());
    let condition = |(at, &kind): (usize, &usize)| match (kind, random.random_range(0..3)) {
        _ if at == known => format!("n{at}.id = {}", random.random_range(100..900)),
        (1, 0 | 1) => format!("n{at}.sellings > {}", random.random_range(20..198)),
        (0 | 2, 0) => format!("n{at}.name ENDS WITH '{}'", random.random_range(0..30)),
        _ => format!("n{at}.id < {}", random.random_range(200..2000)),
    };
    let conditions: Vec<String> = nodes.iter().enumerate().map(condition).collect();
    format!(
        "MATCH {} WHERE {} RETURN count(*)",
        links.join(", "),
        conditions.join(" AND ")
    )
}
