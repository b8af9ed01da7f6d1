//! The graph that a case starts with.
//!
//! It grows by one random element at a time. The interpreter tries each, and one that would have
//! the statement refused, or leave its outcome open, is left out.

use rand::Rng;
use rand::seq::IndexedRandom;

use super::Generator;
use super::values::Sort;
use crate::oracle::graph::Graph;
use crate::oracle::judge::{Answer, Call};
use crate::oracle::syntax::{Clause, Expr, New, Projection, int};

/// So many of the elements that are tried are nodes. Those after them are edges.
const NODES: i64 = 8;

impl Generator<'_> {
    /// One statement that creates a small valid graph, and that graph.
    pub fn graph(&mut self) -> (Call, Graph) {
        let caller = self.caller();
        let mut elements = Vec::new();
        let mut graph = Graph::default();
        for id in 0..self.rng.random_range(16..34) {
            let Some(element) = self.first_element(id, &elements) else {
                continue;
            };
            elements.push(element);
            let call = Call::statement(caller, vec![Clause::Create(elements.clone())]);
            let outcomes = call.outcomes(self.schema, &Graph::default());
            if let Some([(Answer::Rows(_), after)]) = outcomes.as_deref() {
                graph = after.clone();
            } else {
                elements.pop();
            }
        }

        let clause = if elements.is_empty() {
            // A constraint forbids every node, and a `CREATE` of nothing is no statement.
            Clause::Return(Projection::of_column("created", int(0)))
        } else {
            Clause::Create(elements)
        };
        (Call::statement(caller, vec![clause]), graph)
    }

    /// Returns nothing for an edge that finds no ends among the earlier elements.
    fn first_element(&mut self, id: i64, earlier: &[New]) -> Option<New> {
        let schema = self.schema;
        let candidates = if id < NODES {
            schema.node_types()
        } else {
            schema.edge_types()
        };
        let ty = self.concrete_type(&candidates);
        let mut ends = None;
        if let Some([sources, targets]) = &schema.types[ty].ends {
            let source = self.earlier_element(sources, earlier)?;
            let target = self.earlier_element(targets, earlier)?;
            ends = Some([source, target]);
        }
        Some(New {
            var: format!("x{id}"),
            ty,
            ends,
            attributes: self.first_attributes(id),
        })
    }

    fn earlier_element(&mut self, union: &[usize], earlier: &[New]) -> Option<String> {
        let fits = |new: &&New| self.schema.is_any(new.ty, union);
        let candidates: Vec<&New> = earlier.iter().filter(fits).collect();
        candidates.choose(self.rng).map(|new| new.var.clone())
    }

    fn first_attributes(&mut self, id: i64) -> Vec<(&'static str, Expr)> {
        let mut attributes = vec![("id", int(id)), ("n", self.number())];
        let optional = [("s", self.word()), ("o", int(self.rng.random_range(0..3)))];
        for attribute in optional {
            if self.chance(0.7) {
                attributes.push(attribute);
            }
        }
        for sort in Sort::ALL {
            if self.chance(0.85) {
                attributes.push((sort.attribute(), Expr::Bare(self.literal(sort))));
            }
        }
        attributes
    }
}
