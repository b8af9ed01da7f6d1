//! Runs clauses on lists of rows, by trying every element in every place.
//!
//! There is no plan and no index. A clause finishes all its rows before the next begins. Searches
//! spend from a [`Budget`], and once that is spent their results mean nothing.

mod distinctness;
mod expressions;
mod named_patterns;
mod patterns;
mod reading;
mod regions;
mod writing;

use std::cell::RefCell;
use std::collections::BTreeMap;

use super::budget::Budget;
use super::graph::Graph;
use super::schema::Schema;
use super::syntax::{Clause, Val};
use named_patterns::Solutions;

/// The value of each variable.
pub(super) type Row = BTreeMap<String, Val>;

/// The row with one more variable, or with another value for it.
pub(super) fn with(row: &Row, name: &str, value: Val) -> Row {
    let mut row = row.clone();
    row.insert(name.to_owned(), value);
    row
}

pub(super) fn row_of(name: &str, value: Val) -> Row {
    Row::from([(name.to_owned(), value)])
}

/// Why clauses did not run to their end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stop {
    /// A plain `DELETE` would leave an edge without an end. A rule then tries its next match.
    Dangling,
    /// An assertion has failed, or a write is not allowed.
    Refused,
}

pub(super) struct Interpreter<'a> {
    schema: &'a Schema,
    /// Its own copy, with the writes so far.
    pub(super) graph: Graph,
    /// The application that was called.
    caller: usize,
    budget: &'a Budget,
    solutions: RefCell<Solutions>,
}

impl<'a> Interpreter<'a> {
    pub(super) fn new(
        schema: &'a Schema,
        graph: &Graph,
        caller: usize,
        budget: &'a Budget,
    ) -> Self {
        Self {
            schema,
            graph: graph.clone(),
            caller,
            budget,
            solutions: RefCell::default(),
        }
    }

    /// Runs the clauses on the one row `outer`.
    pub(super) fn run_from(&mut self, clauses: &[Clause], outer: &Row) -> Result<Vec<Row>, Stop> {
        self.run(clauses, vec![outer.clone()], outer)
    }

    /// `outer` holds the variables that no projection drops.
    pub(super) fn run(
        &mut self,
        clauses: &[Clause],
        mut rows: Vec<Row>,
        outer: &Row,
    ) -> Result<Vec<Row>, Stop> {
        for clause in clauses {
            match clause {
                Clause::Assert(condition) => {
                    if !rows.iter().all(|row| self.holds(condition, row)) {
                        return Err(Stop::Refused);
                    }
                }
                Clause::Delete(detaches, vars) => {
                    let named = elements_in(&rows, vars);
                    if !detaches && self.graph.would_dangle(self.schema, &named, self.caller) {
                        return Err(Stop::Dangling);
                    }
                    self.graph.delete(self.schema, &named);
                }
                _ if clause.writes() => {
                    let mut written = Vec::new();
                    for row in rows {
                        written.extend(self.write(clause, row)?);
                    }
                    rows = written;
                }
                _ => rows = self.read(clause, &rows, outer),
            }
        }
        Ok(rows)
    }
}

/// The elements that the variables hold in any row.
fn elements_in(rows: &[Row], vars: &[String]) -> Vec<usize> {
    let mut elements = Vec::new();
    for row in rows {
        elements.extend(vars.iter().filter_map(|var| row[var].as_element()));
    }
    elements
}
