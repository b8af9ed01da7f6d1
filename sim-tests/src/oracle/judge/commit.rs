//! Every way in which a commit may end, whichever violation of a constraint is repaired first.
//!
//! Each repair of each violation leads to another graph, which is searched again. Only a graph in
//! which nothing can be repaired is stored or refused.

use std::collections::BTreeSet;

use crate::oracle::budget::{Budget, REWRITE_COST};
use crate::oracle::graph::Graph;
use crate::oracle::interpret::{Interpreter, Row};
use crate::oracle::schema::Schema;

#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Commit {
    Refused,
    Stored(Graph),
}

pub(super) fn possible_commits(schema: &Schema, graph: Graph, budget: &Budget) -> BTreeSet<Commit> {
    let mut commits = BTreeSet::new();
    let mut pending = vec![graph];
    let mut seen = BTreeSet::new();
    while let Some(graph) = pending.pop() {
        let mut is_violated = false;
        let mut has_repair = false;
        for constraint in &schema.constraints {
            let interpreter = || Interpreter::new(schema, &graph, constraint.home, budget);
            let violations = interpreter().matches(&constraint.pattern, &Row::new());
            is_violated |= !violations.is_empty();
            if constraint.repair.is_none() {
                continue;
            }
            for violation in violations {
                has_repair = true;
                let mut repairer = interpreter();
                let result =
                    repairer.run(constraint.repair.as_slice(), vec![violation], &Row::new());
                if !budget.spend(REWRITE_COST) {
                    break;
                }
                if result.is_err() {
                    commits.insert(Commit::Refused);
                } else if seen.insert(repairer.graph.clone()) {
                    pending.push(repairer.graph);
                }
            }
        }

        if has_repair {
            continue;
        }
        commits.insert(match graph.committed(schema) {
            Some(graph) if !is_violated => Commit::Stored(graph),
            _ => Commit::Refused,
        });
    }
    commits
}
