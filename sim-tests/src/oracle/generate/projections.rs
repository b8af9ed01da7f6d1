//! The columns of a `WITH` or a `RETURN`, which replace all that was in scope.
//!
//! A page is sorted by all its columns. So it has no element and no collected list among them,
//! whose order the interpreter could not know.

use rand::Rng;

use super::Generator;
use super::scope::Scope;
use super::values::Sort;
use crate::oracle::syntax::{Aggregation, Expr, Page, Projection, var};

/// Whether any clause can follow the projection.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Position {
    Inner,
    Last,
}

/// What the columns of one projection must allow for.
#[derive(Clone, Copy)]
struct Shape {
    position: Position,
    is_paged: bool,
}

/// What later clauses can use a column as.
enum Usage {
    /// With the types that it may have.
    Element(Vec<usize>),
    Integer,
    Value(Sort),
    Unused,
}

impl Generator<'_> {
    pub(super) fn projection(&mut self, position: Position) -> Projection {
        let has_aggregates = self.chance(0.4);
        let shape = Shape {
            position,
            is_paged: self.chance(0.25),
        };

        let mut columns = Vec::new();
        let fewest_keys: usize = if has_aggregates { 0 } else { 1 };
        for _ in 0..self.rng.random_range(fewest_keys..=3) {
            columns.push(self.key_column(shape));
        }
        if has_aggregates {
            for _ in 0..self.rng.random_range(1..=2) {
                columns.push(self.aggregate_column(shape));
            }
        }

        let mut projection = Projection {
            columns: self.replace_scope(columns),
            distinct: self.chance(0.25),
            page: None,
        };
        if shape.is_paged {
            projection.page = Some(Page {
                descends: self.chance(0.5),
                skip: self.rng.random_range(0..2),
                limit: self.rng.random_range(1..4),
            });
        }
        projection
    }

    fn key_column(&mut self, shape: Shape) -> (Expr, Usage) {
        let sort = self.sort();
        let roll = self.roll(18);
        let element = self.element();
        match (roll, element) {
            (0..=5, Some(element)) if !shape.is_paged => {
                let types = self.scope.types_of(&element).to_vec();
                (var(&element), Usage::Element(types))
            }
            (6 | 7, Some(element)) => {
                let text = if self.chance(0.5) {
                    Expr::TypeName(element)
                } else {
                    self.string()
                };
                (text, Usage::Unused)
            }
            (8..=12, _) => (self.value(sort), Usage::Value(sort)),
            (13, _) => (self.map(sort), Usage::Unused),
            _ => (self.integer(), Usage::Integer),
        }
    }

    fn aggregate_column(&mut self, shape: Shape) -> (Expr, Usage) {
        let sort = self.sort();
        if self.chance(0.25) {
            return (self.aggregate_of_value(sort), Usage::Value(sort));
        }
        let mut function = self.pick(&[
            Aggregation::Count,
            Aggregation::Count,
            Aggregation::Sum,
            Aggregation::Min,
            Aggregation::Max,
            Aggregation::Collect,
        ]);
        // The order inside a collected list is open, so nothing may go on to use one.
        let may_collect = shape.position == Position::Last && !shape.is_paged;
        if function == Aggregation::Collect && !may_collect {
            function = Aggregation::Count;
        }
        let operand = self.aggregated_operand(function, sort).map(Box::new);
        let distinct = operand.is_some() && self.chance(0.3);
        (
            Expr::Aggregate {
                function,
                distinct,
                operand,
            },
            Usage::Integer,
        )
    }

    /// Returns nothing for `count(*)`.
    fn aggregated_operand(&mut self, function: Aggregation, sort: Sort) -> Option<Expr> {
        let roll = self.roll(10);
        let element = self.element();
        if function == Aggregation::Count && self.chance(0.4) {
            return None;
        }
        let takes_anything = matches!(function, Aggregation::Count | Aggregation::Collect);
        Some(match (roll, element) {
            (0..=2, Some(element)) if takes_anything => var(&element),
            // The order inside a collected list is open, and that inside a list attribute is not.
            (3..=5, _) if takes_anything && sort != Sort::List => self.value(sort),
            _ => self.integer(),
        })
    }

    /// Names the columns, and leaves only those names in scope.
    fn replace_scope(&mut self, columns: Vec<(Expr, Usage)>) -> Vec<(String, Expr)> {
        self.scope = Scope::default();
        let mut named = Vec::new();
        for (value, usage) in columns {
            let name = self.fresh_name();
            match usage {
                Usage::Element(types) => self.scope.add_element(&name, types),
                Usage::Integer => self.scope.add_integer(&name),
                Usage::Value(sort) => self.scope.values.push((name.clone(), sort)),
                Usage::Unused => {}
            }
            named.push((name, value));
        }
        named
    }
}
