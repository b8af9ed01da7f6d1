//! The planner's input: the operations that could cover a pattern, and what is known about its rows
//! and about the links to other homes.
//!
//! The caller numbers variables, constraints and homes, each from zero. Every number that it gives
//! as an estimate is clamped, so that no sum or product of them overflows.

use std::collections::BTreeMap;

use crate::cost;

/// The bounds on an estimate.
const SMALLEST_FANOUT: f64 = 1e-12;
const LARGEST_ESTIMATE: f64 = 1e12;
/// The bounds on the factor of a correlation.
const SMALLEST_FACTOR: f64 = 1e-6;
const LARGEST_FACTOR: f64 = 1e9;

/// Where an operation can run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Site {
    /// In the application that plans.
    Local,
    /// At the home with this number.
    Remote(usize),
    /// Wherever its variables are, since it reads no graph.
    Anywhere,
}

/// What the schema alone says about the number of results of an operation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Shape {
    /// It tests or computes from what is bound, and searches for no new node.
    Check,
    /// It finds at most one element.
    ToOne,
    /// It finds the neighbours of an element.
    ToMany,
    /// It finds all elements of a type.
    Scan,
}

/// One way to cover a part of a pattern.
///
/// An edge usually has several: a search from either end, and a check for when both ends are bound.
/// They all [cover](Self::covers) the same constraint, so the planner takes only one.
#[derive(Clone, Debug)]
pub struct Operation {
    pub(crate) site: Site,
    pub(crate) shape: Shape,
    pub(crate) needs: Vec<usize>,
    pub(crate) binds: Vec<usize>,
    pub(crate) covers: Option<usize>,
    pub(crate) fanout: f64,
    pub(crate) work: f64,
    pub(crate) setup: f64,
}

impl Operation {
    /// An operation that needs, binds and covers nothing yet, with estimates that suit its shape.
    pub fn new(site: Site, shape: Shape) -> Self {
        let work = cost::of_shape(shape);
        let fanout = match shape {
            Shape::Check => cost::DEFAULT_CHECK_SHARE,
            // A search takes one step for each element that it finds.
            Shape::ToOne | Shape::ToMany | Shape::Scan => work,
        };
        Self {
            site,
            shape,
            needs: Vec::new(),
            binds: Vec::new(),
            covers: None,
            fanout,
            work,
            setup: 0.0,
        }
    }

    /// The variables that must be bound before it runs.
    pub fn needs(mut self, variables: impl IntoIterator<Item = usize>) -> Self {
        self.needs = sorted_set(variables);
        self
    }

    /// The variables that it binds. None of them may be bound before it runs.
    pub fn binds(mut self, variables: impl IntoIterator<Item = usize>) -> Self {
        self.binds = sorted_set(variables);
        self
    }

    /// The constraint that it satisfies. A plan has exactly one operation for each constraint.
    pub fn covers(mut self, constraint: usize) -> Self {
        self.covers = Some(constraint);
        self
    }

    /// For each row that goes in: the rows that come out, and the work in local to-one steps.
    pub fn estimate(mut self, fanout: f64, work: f64) -> Self {
        self.fanout = fanout.clamp(SMALLEST_FANOUT, LARGEST_ESTIMATE);
        self.work = work.clamp(0.0, LARGEST_ESTIMATE);
        self
    }

    /// Work that is done once, however many rows go in.
    pub fn setup(mut self, work: f64) -> Self {
        self.setup = work.clamp(0.0, LARGEST_ESTIMATE);
        self
    }

    /// The work for each row that goes in.
    pub fn work(&self) -> f64 {
        self.work
    }

    /// Where it runs.
    pub fn site(&self) -> Site {
        self.site
    }

    /// How many results the schema allows it.
    pub fn shape(&self) -> Shape {
        self.shape
    }

    /// The rows that are expected to come out for each that goes in.
    pub fn fanout(&self) -> f64 {
        self.fanout
    }
}

fn sorted_set(variables: impl IntoIterator<Item = usize>) -> Vec<usize> {
    let mut all: Vec<usize> = variables.into_iter().collect();
    all.sort_unstable();
    all.dedup();
    all
}

/// How the rows of one constraint change once another is covered.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Correlation {
    pub(crate) other: usize,
    pub(crate) factor: f64,
}

/// A pattern to plan.
#[derive(Clone, Debug, Default)]
pub struct Problem {
    pub(crate) operations: Vec<Operation>,
    /// The variables that are bound from the start.
    pub(crate) bound: Vec<usize>,
    pub(crate) input_rows: f64,
    /// The variables that have one value in all rows.
    constants: Vec<usize>,
    /// By home.
    offsets: BTreeMap<usize, f64>,
    row_costs: BTreeMap<usize, f64>,
    /// By variable.
    distinct: BTreeMap<usize, f64>,
    /// By constraint.
    correlations: BTreeMap<usize, Vec<Correlation>>,
}

impl Problem {
    /// A pattern that starts with these variables bound.
    pub fn new(bound: impl IntoIterator<Item = usize>) -> Self {
        Self {
            bound: sorted_set(bound),
            input_rows: 1.0,
            ..Self::default()
        }
    }

    /// Adds an operation and returns its number. Among equals, the one added first is chosen.
    pub fn add(&mut self, operation: Operation) -> usize {
        self.operations.push(operation);
        self.operations.len() - 1
    }

    /// Says that a bound variable has one value in all rows, so that a block takes it along for
    /// free.
    pub fn set_constant(&mut self, variable: usize) {
        self.constants.push(variable);
    }

    /// The number of rows for which the pattern is matched. The default is one.
    pub fn set_input_rows(&mut self, rows: f64) {
        self.input_rows = rows.clamp(1.0, LARGEST_ESTIMATE);
    }

    /// Sets the remote offset of a home: the price of a round trip to it, in local to-one steps.
    /// The default is 50.
    pub fn set_offset(&mut self, home: usize, offset: f64) {
        self.offsets
            .insert(home, offset.clamp(0.0, LARGEST_ESTIMATE));
    }

    /// Sets the price of sending one row to a home or back, in local to-one steps. The default is
    /// 10.
    pub fn set_row_cost(&mut self, home: usize, cost: f64) {
        self.row_costs
            .insert(home, cost.clamp(0.0, LARGEST_ESTIMATE));
    }

    /// Says that a variable takes at most this many values. A block is sent each parameter row only
    /// once.
    pub fn set_distinct(&mut self, variable: usize, values: f64) {
        self.distinct.insert(variable, values.max(1.0));
    }

    /// Says that two constraints together leave this many times the rows that their estimates
    /// promise.
    pub fn correlate(&mut self, a: usize, b: usize, factor: f64) {
        let factor = factor.clamp(SMALLEST_FACTOR, LARGEST_FACTOR);
        for (one, other) in [(a, b), (b, a)] {
            let correlations = self.correlations.entry(one).or_default();
            correlations.push(Correlation { other, factor });
        }
    }

    /// The operations, by number.
    pub fn operations(&self) -> &[Operation] {
        &self.operations
    }

    /// The remote offset of a site, which is zero unless that is remote.
    pub(crate) fn offset(&self, site: Site) -> f64 {
        match site {
            Site::Remote(home) => *self.offsets.get(&home).unwrap_or(&cost::DEFAULT_OFFSET),
            Site::Local | Site::Anywhere => 0.0,
        }
    }

    pub(crate) fn row_cost(&self, home: usize) -> f64 {
        *self.row_costs.get(&home).unwrap_or(&cost::DEFAULT_ROW_COST)
    }

    pub(crate) fn is_constant(&self, variable: usize) -> bool {
        self.constants.contains(&variable)
    }

    /// The most values that a variable takes. Unless that has been set, there is no bound.
    pub(crate) fn distinct_values(&self, variable: usize) -> f64 {
        *self.distinct.get(&variable).unwrap_or(&f64::INFINITY)
    }

    pub(crate) fn correlations(&self, constraint: usize) -> &[Correlation] {
        match self.correlations.get(&constraint) {
            Some(correlations) => correlations,
            None => &[],
        }
    }
}
