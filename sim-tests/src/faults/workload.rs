//! What the clients ask. Application `Ai` owns the node type `Ti` and the edge type `T(3+i)`, which
//! joins any nodes.

use rand::Rng;
use rand::rngs::SmallRng;

use crate::oracle::generate::Generator;
use crate::oracle::graph::Graph;
use crate::oracle::judge::Call;
use crate::oracle::schema::{Schema, Type};
use crate::oracle::syntax::{
    Clause, Expr, Link, New, Pattern, Projection, attribute, binary, int, var,
};

pub(super) const NODES: i64 = 6;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Sort {
    Bank,
    CreateIfAbsent,
    DeleteAgainstLink,
    Ring,
    RandomRules,
}

impl Sort {
    pub const ALL: [Sort; 5] = [
        Sort::Bank,
        Sort::CreateIfAbsent,
        Sort::DeleteAgainstLink,
        Sort::Ring,
        Sort::RandomRules,
    ];
}

pub struct Workload {
    sort: Sort,
    pub schema: Schema,
    pub rules: Vec<Call>,
    pub setup: Call,
    first_graph: Graph,
    edges: i64,
}

fn has_id(name: &str, id: i64) -> Expr {
    binary(attribute(name, "id"), "=", int(id))
}

/// Node `id` has the type `id % 3`.
pub fn find(name: &str, id: i64) -> Clause {
    Clause::Match(Pattern {
        nodes: vec![(name.into(), vec![id as usize % 3])],
        filter: Some(has_id(name, id)),
        ..Pattern::default()
    })
}

pub(super) fn node(name: &str, ty: usize, id: i64, n: i64) -> New {
    New {
        var: name.into(),
        ty,
        ends: None,
        attributes: vec![("id", int(id)), ("n", int(n))],
    }
}

pub fn edge(source: &str, ty: usize, id: i64, target: &str) -> New {
    New {
        var: format!("e{id}"),
        ty,
        ends: Some([source.into(), target.into()]),
        attributes: vec![("id", int(id))],
    }
}

pub fn add(name: &str, amount: i64) -> (String, &'static str, Expr) {
    (
        name.into(),
        "n",
        binary(attribute(name, "n"), "+", int(amount)),
    )
}

fn link(source: &str, name: &str, target: &str) -> Link {
    Link {
        source: (source.into(), vec![]),
        edge: (name.into(), vec![3, 4, 5]),
        target: (target.into(), vec![]),
        either_way: false,
    }
}

fn links(links: Vec<Link>) -> Clause {
    Clause::Match(Pattern {
        links,
        different_nodes: true,
        ..Pattern::default()
    })
}

pub(super) fn returning(names: &[&str]) -> Clause {
    Clause::Return(Projection {
        columns: names
            .iter()
            .map(|name| (format!("{name}_"), var(name)))
            .collect(),
        ..Projection::default()
    })
}

impl Workload {
    pub fn new(sort: Sort, rng: &mut SmallRng) -> Self {
        if sort == Sort::RandomRules {
            let schema = Schema::with_routines(3, rng);
            let mut generator = Generator::new(&schema, rng);
            generator.is_bounded = true;
            let mut rules: Vec<Call> = (0..4)
                .map(|number| generator.rule(&format!("R{number}")))
                .collect();
            rules.extend(["G0", "G1"].map(|name| generator.program(name)));
            let (setup, first_graph) = generator.graph();
            return Self {
                sort,
                schema,
                rules,
                setup,
                first_graph,
                edges: 0,
            };
        }
        let nodes = (0..3).map(|home| Type {
            home,
            has_key: true,
            ..Type::default()
        });
        let restricts = |home| sort == Sort::DeleteAgainstLink && home == 2;
        let edges = (0..3).map(|home| Type {
            home,
            ends: Some([vec![0, 1, 2], vec![0, 1, 2]]),
            restrict: restricts(home),
            ..Type::default()
        });
        let mut elements: Vec<New> = (0..NODES)
            .map(|id| node(&format!("n{id}"), id as usize % 3, id, 10))
            .collect();
        let ring = (0..NODES).map(|id| {
            edge(
                &format!("n{id}"),
                rng.random_range(3..6),
                id,
                &format!("n{}", (id + 1) % NODES),
            )
        });
        elements.extend(ring.filter(|_| sort == Sort::Ring));
        let (schema, setup) = (
            Schema {
                homes: 3,
                types: nodes.chain(edges).collect(),
                ..Schema::default()
            },
            Call::statement(0, vec![Clause::Create(elements)]),
        );
        Self {
            sort,
            schema,
            rules: Vec::new(),
            setup,
            first_graph: Graph::default(),
            edges: NODES,
        }
    }

    pub fn most_calls(&self) -> usize {
        if self.sort == Sort::RandomRules {
            20
        } else {
            100
        }
    }

    /// The chance that a free client calls in a millisecond.
    pub fn pace(&self) -> f64 {
        if self.sort == Sort::RandomRules {
            0.03
        } else {
            0.1
        }
    }

    fn new_edge(&mut self, source: &str, target: &str, rng: &mut SmallRng) -> New {
        self.edges += 1;
        edge(source, rng.random_range(3..6), self.edges, target)
    }

    pub fn call(&mut self, rng: &mut SmallRng) -> Call {
        let (a, amount, choice) = (
            rng.random_range(0..NODES),
            rng.random_range(1..12),
            rng.random_range(0..10),
        );
        let b = (a + rng.random_range(1..NODES)) % NODES;
        let everywhere = |filter| {
            Clause::Match(Pattern {
                nodes: vec![("x".into(), vec![0, 1, 2])],
                filter,
                ..Pattern::default()
            })
        };
        let only_if = |condition| {
            Clause::Match(Pattern {
                nodes: vec![("a".into(), vec![])],
                filter: Some(condition),
                ..Pattern::default()
            })
        };
        let clauses = match (self.sort, choice) {
            (Sort::RandomRules, _) => {
                let mut generator = Generator::new(&self.schema, rng);
                generator.is_bounded = true;
                return if choice < 2 {
                    generator.query()
                } else {
                    generator.with_arguments(&self.rules[a as usize], &self.first_graph)
                };
            }
            (Sort::Bank | Sort::CreateIfAbsent, 0..3) => vec![everywhere(None), returning(&["x"])],
            (_, 0..2) => vec![
                links(vec![link("a", "e", "b")]),
                returning(&["a", "e", "b"]),
            ],
            (Sort::Bank, 3..6) => {
                vec![
                    find("a", a),
                    find("b", b),
                    Clause::Set(vec![add("a", -amount), add("b", amount)]),
                ]
            }
            (Sort::Bank, _) => {
                let is_covered = binary(attribute("a", "n"), ">=", int(amount));
                vec![
                    find("a", a),
                    find("b", b),
                    only_if(is_covered),
                    Clause::Set(vec![add("a", -amount), add("b", amount)]),
                    returning(&["a"]),
                ]
            }
            (Sort::CreateIfAbsent, 3..5) => vec![
                everywhere(Some(has_id("x", 10 + a % 2))),
                Clause::Delete(true, vec!["x".into()]),
                returning(&["x"]),
            ],
            (Sort::CreateIfAbsent, _) => {
                let is_absent = Expr::Not(Box::new(Expr::Exists(vec![everywhere(Some(has_id(
                    "x",
                    10 + a % 2,
                )))])));
                vec![
                    find("a", a),
                    only_if(is_absent),
                    Clause::Create(vec![node("y", b as usize % 2, 10 + a % 2, amount)]),
                    returning(&["y"]),
                ]
            }
            (Sort::DeleteAgainstLink, 2..4) => {
                vec![
                    find("a", a),
                    Clause::Delete(true, vec!["a".into()]),
                    returning(&["a"]),
                ]
            }
            (Sort::DeleteAgainstLink, 4 | 5) => {
                vec![Clause::Merge(node("a", a as usize % 3, a, 10))]
            }
            (Sort::DeleteAgainstLink, 6) => {
                vec![
                    find("a", a),
                    links(vec![link("x", "e", "a")]),
                    Clause::Delete(true, vec!["e".into()]),
                ]
            }
            (Sort::DeleteAgainstLink, _) => vec![
                find("a", a),
                find("b", b),
                Clause::Create(vec![self.new_edge("a", "b", rng)]),
                returning(&["a"]),
            ],
            (Sort::Ring, _) => {
                let swapped = [("a", "c"), ("c", "b"), ("b", "d")]
                    .map(|(source, target)| self.new_edge(source, target, rng));
                let path = links(vec![
                    link("a", "x", "b"),
                    link("b", "y", "c"),
                    link("c", "z", "d"),
                ]);
                vec![
                    find("a", a),
                    path,
                    Clause::Delete(false, ["x", "y", "z"].map(String::from).into()),
                    Clause::Create(swapped.into()),
                    returning(&["b", "c"]),
                ]
            }
        };
        Call::statement(rng.random_range(0..3), clauses)
    }
}
