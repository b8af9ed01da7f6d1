//! Random graphs, statements, rules and programs over a schema.
//!
//! The generator writes a call from left to right, and keeps track of the variables in scope and
//! the types that they may have. That is only a guess at what is legal, so pleach's checker sees
//! each call, and one that it refuses is thrown away.
//!
//! Most choices roll a number and match on it, so the width of an arm is its weight. An arm that
//! cannot be used falls through to a later one. A seed stands for a case only as long as the draws
//! keep their order and their integer types, including the draws whose results go unused.

mod calls;
mod checker;
mod expressions;
mod graph;
mod patterns;
mod programs;
mod projections;
mod reading;
mod regions;
mod routines;
mod scope;
mod values;
mod writing;

use rand::Rng;
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;

use super::schema::{Schema, TABLES_HOME};
use scope::Scope;

/// At this depth there is no further subquery, region or `CASE WHEN`.
const MAX_DEPTH: usize = 2;

pub struct Generator<'a> {
    schema: &'a Schema,
    pub rng: &'a mut SmallRng,
    scope: Scope,
    /// How many names have been made.
    names: usize,
    /// How many nested parts enclose what is being made.
    depth: usize,
    /// No region, named pattern or reflection may be used. Something may have been deleted, or the
    /// text must keep to plain patterns.
    is_plain: bool,
    /// Nothing may take long, since it will run before the oracle has seen it.
    pub is_bounded: bool,
}

impl<'a> Generator<'a> {
    pub fn new(schema: &'a Schema, rng: &'a mut SmallRng) -> Self {
        Self {
            schema,
            rng,
            scope: Scope::default(),
            names: 0,
            depth: 0,
            is_plain: false,
            is_bounded: false,
        }
    }

    fn chance(&mut self, probability: f64) -> bool {
        self.rng.random_bool(probability)
    }

    /// A number from 0 to `sides - 1`, to choose an arm by.
    fn roll(&mut self, sides: i32) -> i32 {
        self.rng.random_range(0..sides)
    }

    /// An item that is listed twice is twice as likely.
    fn pick<T: Clone>(&mut self, items: &[T]) -> T {
        items
            .choose(self.rng)
            .expect("there is something to pick")
            .clone()
    }

    /// Keeps a value with this probability. Without a value it draws nothing.
    fn perhaps<T>(&mut self, probability: f64, value: Option<T>) -> Option<T> {
        if value.is_some() && self.chance(probability) {
            value
        } else {
            None
        }
    }

    fn any_type(&mut self) -> usize {
        self.rng.random_range(0..self.schema.types.len())
    }

    fn edge_type(&mut self) -> usize {
        self.pick(&self.schema.edge_types())
    }

    /// One of the types that elements of this union can have.
    fn concrete_type(&mut self, union: &[usize]) -> usize {
        self.pick(&self.schema.concrete(union))
    }

    /// Tables use no other application, so they can only be asked if they hold everything.
    fn caller(&mut self) -> usize {
        let schema = self.schema;
        let skips_tables =
            schema.has_tables && schema.types.iter().any(|ty| ty.home != TABLES_HOME);
        let first = if skips_tables { TABLES_HOME + 1 } else { 0 };
        self.rng.random_range(first..schema.homes)
    }

    fn can_nest(&self) -> bool {
        self.depth < MAX_DEPTH
    }

    /// Makes something one level deeper, whose variables are not in scope afterwards.
    fn nested<T>(&mut self, make: impl FnOnce(&mut Self) -> T) -> T {
        let outer = self.scope.clone();
        self.depth += 1;
        let made = make(self);
        self.depth -= 1;
        self.scope = outer;
        made
    }
}
