//! What the clients ask. Each kind of workload invites another anomaly.
//!
//! The graphs are tiny, so that concurrent calls nearly always touch the same elements.

use rand::Rng;
use rand::rngs::SmallRng;

use super::clauses::{
    EDGE_TYPES, HOMES, add, delete, detach_delete, edge, find, find_everywhere, has_id, link,
    match_links, node, only_if, returning, schema, type_of,
};
use crate::oracle::generate::Generator;
use crate::oracle::graph::Graph;
use crate::oracle::judge::Call;
use crate::oracle::schema::Schema;
use crate::oracle::syntax::{Clause, Expr, New, attribute, binary, int};

/// A fixed workload starts with this many nodes, whose ids count from 0.
pub(super) const NODES: i64 = 6;
/// The `n` that each of them starts with.
pub(super) const FIRST_BALANCE: i64 = 10;
/// The lower of the two ids that [`WorkloadKind::CreateIfAbsent`] creates and deletes.
const FIRST_CONTESTED_ID: i64 = 10;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum WorkloadKind {
    /// Moves amounts between nodes. It invites lost updates, and reads of half a commit.
    Bank,
    /// Creates a node if no home has one with its id. It invites phantoms.
    CreateIfAbsent,
    /// Deletes nodes while others link them. It invites edges whose ends are gone.
    DeleteAgainstLink,
    /// Swaps neighbours in a ring of edges. Two swaps that overlap would tear the ring.
    Ring,
    /// Calls generated rules and programs, on a generated schema.
    RandomRules,
}

impl WorkloadKind {
    pub const ALL: [Self; 5] = [
        Self::Bank,
        Self::CreateIfAbsent,
        Self::DeleteAgainstLink,
        Self::Ring,
        Self::RandomRules,
    ];
}

pub struct Workload {
    kind: WorkloadKind,
    pub(super) schema: Schema,
    pub(super) rules: Vec<Call>,
    /// The call that creates the first graph.
    pub(super) setup: Call,
    /// That graph, from which generated rules take their arguments. Other workloads leave it empty.
    first_graph: Graph,
    last_edge_id: i64,
}

/// The random choices for one call. All are drawn, whichever of them the call uses.
#[derive(Clone, Copy)]
struct Dice {
    /// The ids of two different nodes.
    a: i64,
    b: i64,
    amount: i64,
    /// From 0 to 9. It picks the statement.
    roll: i32,
}

impl Dice {
    fn throw(rng: &mut SmallRng) -> Self {
        let a = rng.random_range(0..NODES);
        let amount = rng.random_range(1..12);
        let roll = rng.random_range(0..10);
        let b = (a + rng.random_range(1..NODES)) % NODES;
        Self { a, b, amount, roll }
    }
}

impl Workload {
    pub fn new(kind: WorkloadKind, rng: &mut SmallRng) -> Self {
        if kind == WorkloadKind::RandomRules {
            return Self::with_random_rules(rng);
        }
        let mut elements = Vec::new();
        for id in 0..NODES {
            elements.push(node(&format!("n{id}"), type_of(id), id, FIRST_BALANCE));
        }
        // The other workloads draw a ring too. Their seeds would stand for other runs without it.
        let ring = random_ring(rng);
        if kind == WorkloadKind::Ring {
            elements.extend(ring);
        }
        let restricting_home = (kind == WorkloadKind::DeleteAgainstLink).then_some(2);
        Self {
            kind,
            schema: schema(restricting_home),
            rules: Vec::new(),
            setup: Call::statement(0, vec![Clause::Create(elements)]),
            first_graph: Graph::default(),
            last_edge_id: NODES,
        }
    }

    fn with_random_rules(rng: &mut SmallRng) -> Self {
        let schema = Schema::with_routines(HOMES, rng);
        let mut generator = Generator::new(&schema, rng);
        generator.is_bounded = true;
        let mut rules = Vec::new();
        for name in ["R0", "R1", "R2", "R3"] {
            rules.push(generator.rule(name));
        }
        for name in ["G0", "G1"] {
            rules.push(generator.program(name));
        }
        let (setup, first_graph) = generator.graph();
        Self {
            kind: WorkloadKind::RandomRules,
            schema,
            rules,
            setup,
            first_graph,
            last_edge_id: 0,
        }
    }

    /// How many calls a storm may have.
    pub(super) fn most_calls(&self) -> usize {
        match self.kind {
            WorkloadKind::RandomRules => 20,
            _ => 100,
        }
    }

    /// The chance that a free client calls in a millisecond.
    pub(super) fn pace(&self) -> f64 {
        match self.kind {
            WorkloadKind::RandomRules => 0.03,
            _ => 0.1,
        }
    }

    /// A random call, at a random application.
    pub fn call(&mut self, rng: &mut SmallRng) -> Call {
        let dice = Dice::throw(rng);
        let clauses = match self.kind {
            WorkloadKind::Bank => bank(dice),
            WorkloadKind::CreateIfAbsent => create_if_absent(dice),
            WorkloadKind::DeleteAgainstLink => self.delete_against_link(dice, rng),
            WorkloadKind::Ring => self.ring(dice, rng),
            WorkloadKind::RandomRules => return self.generated_call(dice, rng),
        };
        Call::statement(rng.random_range(0..HOMES), clauses)
    }

    fn generated_call(&self, dice: Dice, rng: &mut SmallRng) -> Call {
        let mut generator = Generator::new(&self.schema, rng);
        generator.is_bounded = true;
        if dice.roll < 2 {
            return generator.query();
        }
        // There are as many rules as a fixed workload has nodes.
        let rule = &self.rules[dice.a as usize];
        generator.with_arguments(rule, &self.first_graph)
    }

    fn delete_against_link(&mut self, dice: Dice, rng: &mut SmallRng) -> Vec<Clause> {
        let Dice { a, b, roll, .. } = dice;
        match roll {
            0..2 => read_all_edges(),
            2..4 => vec![find("a", a), detach_delete("a"), returning(&["a"])],
            4..6 => vec![Clause::Merge(node("a", type_of(a), a, FIRST_BALANCE))],
            6 => vec![
                find("a", a),
                match_links(vec![link("x", "e", "a")]),
                detach_delete("e"),
            ],
            _ => vec![
                find("a", a),
                find("b", b),
                Clause::Create(vec![self.new_edge("a", "b", rng)]),
                returning(&["a"]),
            ],
        }
    }

    /// Reads the ring, or turns `a → b → c → d` into `a → c → b → d`.
    fn ring(&mut self, dice: Dice, rng: &mut SmallRng) -> Vec<Clause> {
        if dice.roll < 2 {
            return read_all_edges();
        }
        let path = vec![
            link("a", "x", "b"),
            link("b", "y", "c"),
            link("c", "z", "d"),
        ];
        let swapped = vec![
            self.new_edge("a", "c", rng),
            self.new_edge("c", "b", rng),
            self.new_edge("b", "d", rng),
        ];
        vec![
            find("a", dice.a),
            match_links(path),
            delete(&["x", "y", "z"]),
            Clause::Create(swapped),
            returning(&["b", "c"]),
        ]
    }

    fn new_edge(&mut self, source: &str, target: &str, rng: &mut SmallRng) -> New {
        self.last_edge_id += 1;
        edge(
            source,
            rng.random_range(EDGE_TYPES),
            self.last_edge_id,
            target,
        )
    }
}

/// An edge of a random type from each node to the next.
fn random_ring(rng: &mut SmallRng) -> Vec<New> {
    let mut edges = Vec::new();
    for id in 0..NODES {
        let source = format!("n{id}");
        let target = format!("n{}", (id + 1) % NODES);
        edges.push(edge(&source, rng.random_range(EDGE_TYPES), id, &target));
    }
    edges
}

fn bank(Dice { a, b, amount, roll }: Dice) -> Vec<Clause> {
    let transfer = Clause::Set(vec![add("a", -amount), add("b", amount)]);
    match roll {
        0..3 => read_all_nodes(),
        // Nothing else in this statement reads the balances, so its changes can travel as deltas.
        3..6 => vec![find("a", a), find("b", b), transfer],
        _ => {
            let is_covered = binary(attribute("a", "n"), ">=", int(amount));
            vec![
                find("a", a),
                find("b", b),
                only_if("a", is_covered),
                transfer,
                returning(&["a"]),
            ]
        }
    }
}

fn create_if_absent(Dice { a, b, amount, roll }: Dice) -> Vec<Clause> {
    let id = FIRST_CONTESTED_ID + a % 2;
    let find_contested = find_everywhere("x", Some(has_id("x", id)));
    match roll {
        0..3 => read_all_nodes(),
        3..5 => vec![find_contested, detach_delete("x"), returning(&["x"])],
        _ => {
            // Either of two homes may get the node, so no key stops two calls from creating it.
            let ty = b as usize % 2;
            let is_present = Expr::Exists(vec![find_contested]);
            vec![
                find("a", a),
                only_if("a", Expr::Not(Box::new(is_present))),
                Clause::Create(vec![node("y", ty, id, amount)]),
                returning(&["y"]),
            ]
        }
    }
}

fn read_all_nodes() -> Vec<Clause> {
    vec![find_everywhere("x", None), returning(&["x"])]
}

fn read_all_edges() -> Vec<Clause> {
    vec![
        match_links(vec![link("a", "e", "b")]),
        returning(&["a", "e", "b"]),
    ]
}
