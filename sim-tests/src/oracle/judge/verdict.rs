//! The legal outcomes of a call.
//!
//! The clauses before the first write are its search, and the others its rewrite. A rule rewrites
//! any one match, and a statement all of them in any order. Each way to end is then committed.

use std::collections::BTreeSet;

use super::commit::{Commit, possible_commits};
use super::{Answer, Call};
use crate::oracle::budget::Budget;
use crate::oracle::graph::Graph;
use crate::oracle::interpret::{Interpreter, Row, Stop};
use crate::oracle::orders::{PERMUTED_ROWS, permutations, sample_of_orders};
use crate::oracle::program::{End, PROGRAM_PARAMETER, Runner, State, Step};
use crate::oracle::schema::Schema;
use crate::oracle::syntax::{Clause, Val};

/// An answer, and the graph after it.
type Outcome = (Answer, Graph);

/// What is known of the outcomes of a call.
#[derive(Debug)]
pub enum Verdict {
    /// Every legal outcome.
    All(Vec<Outcome>),
    /// It writes for too many rows to try all their orders. Those of a sample all end alike, so any
    /// other is taken to.
    Sampled(Vec<Outcome>),
    /// The orders of the sample end differently, so others may too. These are legal, and need not
    /// be all.
    DependsOnOrder(Vec<Outcome>),
    /// The interpreter has run out of its budget.
    Unknown,
}

/// What to do with a write for more rows than can be permuted.
#[derive(Clone, Copy, PartialEq)]
enum ManyRows {
    GiveUp,
    Sample,
}

/// How a call can end before its commit.
enum Uncommitted {
    All(Vec<Outcome>),
    Sample(Vec<Outcome>),
    Unknown,
}

impl Call {
    /// Every legal answer with the graph after it, or nothing if there are too many to list.
    pub fn outcomes(&self, schema: &Schema, graph: &Graph) -> Option<Vec<Outcome>> {
        match self.judge(schema, graph, ManyRows::GiveUp) {
            Verdict::All(outcomes) => Some(outcomes),
            _ => None,
        }
    }

    /// Like [`outcomes`](Self::outcomes), and a write for many rows is tried in a sample of their
    /// orders.
    pub fn verdict(&self, schema: &Schema, graph: &Graph) -> Verdict {
        self.judge(schema, graph, ManyRows::Sample)
    }

    /// Whether its first clause finds anything, or for a program, whether its rules can change the
    /// graph.
    pub fn has_match(&self, schema: &Schema, graph: &Graph) -> bool {
        if let Some(program) = &self.program {
            let Some(outcomes) = self.outcomes(schema, graph) else {
                return false;
            };
            return !program.rules().is_empty() && outcomes.iter().any(|(_, after)| after != graph);
        }
        let Some(parameters) = self.bind_parameters(schema, graph) else {
            return false;
        };
        let budget = Budget::new();
        let mut interpreter = Interpreter::new(schema, graph, self.caller, &budget);
        let matches = interpreter.run_from(&self.clauses[..1], &parameters);
        matches.is_ok_and(|rows| !rows.is_empty())
    }

    fn judge(&self, schema: &Schema, graph: &Graph, many_rows: ManyRows) -> Verdict {
        let Some(parameters) = self.bind_parameters(schema, graph) else {
            return Verdict::All(vec![(Answer::UnknownKey, graph.clone())]);
        };
        let judge = Judge {
            call: self,
            schema,
            graph,
            parameters,
            budget: Budget::new(),
        };
        judge.verdict(many_rows)
    }

    /// The value of each parameter, unless an argument names no element.
    fn bind_parameters(&self, schema: &Schema, graph: &Graph) -> Option<Row> {
        let mut row = Row::new();
        for (parameter, &argument) in self.parameters().iter().zip(&self.arguments) {
            let mut value = Val::Int(argument);
            if let Some(ty) = parameter.ty {
                let members = graph.members(schema, &[ty]);
                let named = members
                    .into_iter()
                    .find(|&it| graph.attribute(it, "id") == value)?;
                value = Val::Element(named);
            }
            row.insert(parameter.name.clone(), value);
        }
        Some(row)
    }
}

/// The work on one call.
struct Judge<'a> {
    call: &'a Call,
    schema: &'a Schema,
    /// The graph before the call.
    graph: &'a Graph,
    parameters: Row,
    budget: Budget,
}

impl Judge<'_> {
    fn verdict(&self, many_rows: ManyRows) -> Verdict {
        let uncommitted = match &self.call.program {
            Some(program) => Uncommitted::All(self.run_program(program)),
            None => self.run_clauses(many_rows),
        };
        let verdict = match uncommitted {
            Uncommitted::All(mut ends) => {
                ends.sort();
                ends.dedup();
                Verdict::All(self.commit(ends))
            }
            Uncommitted::Sample(mut ends) => {
                ends.sort();
                ends.dedup();
                // Ends with the same lines differ only in the order in which elements were created.
                let mut seen = BTreeSet::new();
                ends.retain(|(answer, after)| seen.insert((answer.clone(), after.lines())));
                if ends.len() > 1 {
                    Verdict::DependsOnOrder(self.commit(ends))
                } else {
                    Verdict::Sampled(self.commit(ends))
                }
            }
            Uncommitted::Unknown => Verdict::Unknown,
        };
        if self.budget.is_spent() {
            return Verdict::Unknown;
        }
        verdict
    }

    fn run_program(&self, program: &Step) -> Vec<Outcome> {
        let runner = Runner {
            schema: self.schema,
            budget: &self.budget,
        };
        let start = State {
            graph: self.graph.clone(),
            result: self.parameters[PROGRAM_PARAMETER].clone(),
        };
        let mut ends = Vec::new();
        for end in runner.run_alone(program, &start) {
            ends.push(match end {
                End::Success(State { graph, result }) => {
                    (Answer::Rows(vec![result.to_string()]), graph)
                }
                End::Failure => self.unchanged(Answer::NotApplied),
                End::Error => self.unchanged(Answer::Refused),
            });
        }
        ends
    }

    fn run_clauses(&self, many_rows: ManyRows) -> Uncommitted {
        let clauses = &self.call.clauses;
        let first_write = clauses.iter().position(Clause::writes);
        let (search, rewrite) = clauses.split_at(first_write.unwrap_or(clauses.len()));
        let Ok(matches) = self.interpreter().run_from(search, &self.parameters) else {
            return Uncommitted::All(vec![self.unchanged(Answer::Refused)]);
        };

        if self.call.signature.is_some() {
            return Uncommitted::All(self.rewrite_any_one(rewrite, matches));
        }
        if rewrite.is_empty() {
            return Uncommitted::All(vec![self.rewrite_all(rewrite, matches)]);
        }
        if matches.len() <= PERMUTED_ROWS {
            let orders = permutations(&matches).into_iter();
            return Uncommitted::All(orders.map(|rows| self.rewrite_all(rewrite, rows)).collect());
        }
        match many_rows {
            ManyRows::GiveUp => Uncommitted::Unknown,
            ManyRows::Sample => self.rewrite_in_some_orders(rewrite, &matches),
        }
    }

    /// What a rule does. It passes over a match whose rewrite would leave an edge dangling.
    fn rewrite_any_one(&self, rewrite: &[Clause], matches: Vec<Row>) -> Vec<Outcome> {
        let mut ends = Vec::new();
        for row in matches {
            match self.try_rewrite(rewrite, vec![row]) {
                Ok(end) => ends.push(end),
                Err(Stop::Refused) => ends.push(self.unchanged(Answer::Refused)),
                Err(Stop::Dangling) => {}
            }
        }
        if ends.is_empty() {
            ends.push(self.unchanged(Answer::NotApplied));
        }
        ends
    }

    /// What a statement does, with its rows in this order.
    fn rewrite_all(&self, rewrite: &[Clause], rows: Vec<Row>) -> Outcome {
        self.try_rewrite(rewrite, rows)
            .unwrap_or_else(|_| self.unchanged(Answer::Refused))
    }

    fn rewrite_in_some_orders(&self, rewrite: &[Clause], matches: &[Row]) -> Uncommitted {
        // Each order gets all that the search has left, or nearly all samples would be given up.
        let left = self.budget.left();
        let mut ends = Vec::new();
        for rows in sample_of_orders(matches) {
            self.budget.reset_to(left);
            ends.push(self.rewrite_all(rewrite, rows));
            if self.budget.is_spent() {
                return Uncommitted::Unknown;
            }
        }
        Uncommitted::Sample(ends)
    }

    fn try_rewrite(&self, rewrite: &[Clause], rows: Vec<Row>) -> Result<Outcome, Stop> {
        let mut interpreter = self.interpreter();
        let rows = interpreter.run(rewrite, rows, &self.parameters)?;
        let answer = self.call.expected_answer(&rows, &interpreter.graph);
        Ok((answer, interpreter.graph))
    }

    fn commit(&self, ends: Vec<Outcome>) -> Vec<Outcome> {
        let mut outcomes = Vec::new();
        for (answer, graph) in ends {
            for commit in possible_commits(self.schema, graph, &self.budget) {
                outcomes.push(match commit {
                    Commit::Stored(graph) => (answer.clone(), graph),
                    Commit::Refused => self.unchanged(Answer::Refused),
                });
            }
        }
        outcomes
    }

    fn interpreter(&self) -> Interpreter<'_> {
        Interpreter::new(self.schema, self.graph, self.call.caller, &self.budget)
    }

    fn unchanged(&self, answer: Answer) -> Outcome {
        (answer, self.graph.clone())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::oracle::schema::Type;
    use crate::oracle::syntax::{New, Pattern, int};

    fn keyed_nodes() -> Schema {
        let node = Type {
            has_key: true,
            ..Type::default()
        };
        Schema {
            homes: 1,
            types: vec![node],
            ..Schema::default()
        }
    }

    fn create(ids: &[i64]) -> Call {
        let node = |&id: &i64| New {
            var: format!("x{id}"),
            ty: 0,
            ends: None,
            attributes: vec![("id", int(id))],
        };
        Call::statement(0, vec![Clause::Create(ids.iter().map(node).collect())])
    }

    #[test]
    fn a_repeated_key_is_refused_and_changes_nothing() {
        let outcomes = create(&[1, 1]).outcomes(&keyed_nodes(), &Graph::default());
        assert_eq!(outcomes, Some(vec![(Answer::Refused, Graph::default())]));
    }

    #[test]
    fn a_statement_rewrites_all_matches_and_a_rule_any_one() {
        let schema = keyed_nodes();
        let created = create(&[1, 2]).outcomes(&schema, &Graph::default());
        let (_, graph) = created.unwrap().remove(0);
        let nodes_left = |call: &Call| -> Vec<usize> {
            let outcomes = call.outcomes(&schema, &graph).unwrap();
            outcomes
                .iter()
                .map(|(_, after)| after.lines().len())
                .collect()
        };

        let pattern = Pattern {
            nodes: vec![("x".into(), vec![0])],
            ..Pattern::default()
        };
        let delete = Clause::Delete(false, vec!["x".into()]);
        let statement = Call::statement(0, vec![Clause::Match(pattern), delete]);
        assert_eq!(nodes_left(&statement), [0]);
        assert_eq!(nodes_left(&statement.declared_as("R", Vec::new())), [1, 1]);
    }
}
