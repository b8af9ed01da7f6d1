//! Named patterns, each as the set of all pairs of elements for which it holds.
//!
//! A pattern may call itself and the patterns before it. So they are solved in order, each as a
//! least fixed point: while it is being solved, a call to it sees the pairs that are known so far.

use std::collections::BTreeSet;

use super::{Interpreter, Row};
use crate::oracle::graph::Graph;
use crate::oracle::schema::Definition;
use crate::oracle::syntax::{PatternCall, Val};

/// The elements for `a` and `b`.
type Pairs = BTreeSet<[usize; 2]>;

#[derive(Default)]
pub(super) struct Solutions {
    /// The graph for which they hold.
    graph: Graph,
    /// The pairs of each definition, as far as any have been asked for.
    pairs: Vec<Pairs>,
}

impl Interpreter<'_> {
    pub(super) fn call_holds(&self, call: &PatternCall, row: &Row) -> bool {
        let pairs = self.pairs(call.definition);
        match call.arguments.each_ref().map(|name| row[name].as_element()) {
            [Some(a), Some(b)] => pairs.contains(&[a, b]),
            _ => false,
        }
    }

    pub(super) fn pairs(&self, definition: usize) -> Pairs {
        if self.solutions.borrow().graph != self.graph {
            self.solutions.replace(Solutions {
                graph: self.graph.clone(),
                pairs: Vec::new(),
            });
        }
        while self.solutions.borrow().pairs.len() <= definition {
            self.solve_next();
        }
        self.solutions.borrow().pairs[definition].clone()
    }

    /// Tries all pairs of elements again and again, until the pattern holds for no further one.
    fn solve_next(&self) {
        let number = self.solutions.borrow().pairs.len();
        let definition = &self.schema.definitions[number];
        self.solutions.borrow_mut().pairs.push(Pairs::new());
        loop {
            // Matching comes back to `solutions`, so no borrow may be held during it.
            let known = self.solutions.borrow().pairs[number].clone();
            let found = self.further_pairs(definition, &known);
            if found.is_empty() {
                return;
            }
            self.solutions.borrow_mut().pairs[number].extend(found);
        }
    }

    fn further_pairs(&self, definition: &Definition, known: &Pairs) -> Pairs {
        let members = |types: &Vec<usize>| self.graph.members(self.schema, types);
        let [firsts, seconds] = definition.types.each_ref().map(members);
        let mut found = Pairs::new();
        for &a in &firsts {
            for &b in &seconds {
                if !known.contains(&[a, b]) && self.has_alternative_for(definition, a, b) {
                    found.insert([a, b]);
                }
            }
        }
        found
    }

    fn has_alternative_for(&self, definition: &Definition, a: usize, b: usize) -> bool {
        let row = Row::from([("a".into(), Val::Element(a)), ("b".into(), Val::Element(b))]);
        let has_match = |pattern| !self.matches(pattern, &row).is_empty();
        definition.alternatives.iter().any(has_match)
    }
}
