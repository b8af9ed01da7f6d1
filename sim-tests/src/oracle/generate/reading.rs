//! The clauses that only read.

use rand::Rng;

use super::Generator;
use super::projections::Position;
use crate::oracle::syntax::{Aggregation, Clause, Page, Projection, aggregate, binary};

const TOP_TWO: Page = Page {
    descends: true,
    skip: 0,
    limit: 2,
};

impl Generator<'_> {
    /// A `MATCH`, and perhaps further clauses that read.
    pub(super) fn search(&mut self, most_clauses: usize) -> Vec<Clause> {
        let mut clauses = vec![Clause::Match(self.pattern(3))];
        for _ in 0..self.rng.random_range(0..most_clauses) {
            clauses.push(self.reading_clause());
        }
        clauses
    }

    /// The inside of an `EXISTS` or a `COUNT`.
    pub(super) fn subquery(&mut self) -> Vec<Clause> {
        self.nested(|generator| {
            let mut clauses = vec![Clause::Match(generator.pattern(2))];
            if generator.chance(0.15) {
                clauses.push(Clause::With(generator.projection(Position::Inner)));
            }
            clauses
        })
    }

    fn reading_clause(&mut self) -> Clause {
        match self.roll(11) {
            0..=2 => Clause::Match(self.pattern(2)),
            3..=5 => self.optional_match(),
            6 => self.unwind(),
            7 => self.reading_call(),
            8 | 9 => Clause::With(self.projection(Position::Inner)),
            _ => Clause::Assert(binary(self.condition(), "OR", self.condition())),
        }
    }

    fn optional_match(&mut self) -> Clause {
        let before = self.scope.variables.clone();
        let pattern = self.pattern(2);
        // A row goes on without a match too, so the pattern narrows no earlier variable.
        self.scope.variables[..before.len()].clone_from_slice(&before);
        Clause::Optional(pattern)
    }

    fn unwind(&mut self) -> Clause {
        let name = self.declare_integer();
        let mut items = Vec::new();
        for _ in 0..self.rng.random_range(1..3) {
            items.push(self.rng.random_range(0..4));
        }
        Clause::Unwind(name, items)
    }

    /// A `CALL` whose branches each return one integer column.
    fn reading_call(&mut self) -> Clause {
        let column = format!("c{}", self.fresh_name());
        let mut branches = Vec::new();
        for _ in 0..self.rng.random_range(1..=2) {
            branches.push(self.nested(|it| it.branch(&column)));
        }
        self.scope.add_integer(&column);
        Clause::Call(branches)
    }

    fn branch(&mut self, column: &str) -> Vec<Clause> {
        let pattern = self.pattern(1);
        let mut value = self.integer();
        if self.chance(0.4) {
            value = aggregate(Aggregation::Sum, value);
        }
        let mut projection = Projection::of_column(column, value);
        if self.chance(0.3) {
            projection.page = Some(TOP_TWO);
        }
        projection.distinct = self.chance(0.3);
        vec![Clause::Match(pattern), Clause::Return(projection)]
    }
}
