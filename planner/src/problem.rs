//! The planner's input: abstract operations over numbered variables, and the costs of links.

use std::collections::BTreeMap;

use fixedbitset::FixedBitSet;

/// The remote offset of the search-tree paper, in local to-one steps.
const DEFAULT_OFFSET: f64 = 50.0;
const DEFAULT_ROW_COST: f64 = 10.0;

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
        let work = shape.cost();
        let fanout = if shape == Shape::Check { 0.5 } else { work };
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
        self.needs = distinct(variables);
        self
    }

    /// The variables that it binds. None of them may be bound before it runs.
    pub fn binds(mut self, variables: impl IntoIterator<Item = usize>) -> Self {
        self.binds = distinct(variables);
        self
    }

    /// The constraint that it satisfies. A plan has exactly one operation for each constraint.
    pub fn covers(mut self, constraint: usize) -> Self {
        self.covers = Some(constraint);
        self
    }

    /// For each row that goes in: the rows that come out, and the work in local to-one steps.
    pub fn estimate(mut self, fanout: f64, work: f64) -> Self {
        self.fanout = fanout.clamp(1e-12, 1e12);
        self.work = work.clamp(0.0, 1e12);
        self
    }

    /// Work that is done once, however many rows go in.
    pub fn setup(mut self, work: f64) -> Self {
        self.setup = work.clamp(0.0, 1e12);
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

fn distinct(variables: impl IntoIterator<Item = usize>) -> Vec<usize> {
    let mut all: Vec<usize> = variables.into_iter().collect();
    all.sort_unstable();
    all.dedup();
    all
}

impl Shape {
    /// The paper's constants. It has none for a scan, which is the last resort.
    pub(crate) fn cost(self) -> f64 {
        match self {
            Shape::Check | Shape::ToOne => 1.0,
            Shape::ToMany => 25.0,
            Shape::Scan => 1000.0,
        }
    }
}

/// A pattern to plan.
#[derive(Clone, Debug, Default)]
pub struct Problem {
    pub(crate) bound: Vec<usize>,
    pub(crate) constants: Vec<usize>,
    pub(crate) operations: Vec<Operation>,
    pub(crate) input_rows: f64,
    offsets: BTreeMap<usize, f64>,
    row_costs: BTreeMap<usize, f64>,
    pub(crate) distinct: BTreeMap<usize, f64>,
    /// For each constraint, others with their factors.
    pub(crate) correlations: BTreeMap<usize, Vec<(usize, f64)>>,
}

impl Problem {
    /// A pattern that starts with these variables bound.
    pub fn new(bound: impl IntoIterator<Item = usize>) -> Self {
        Self {
            bound: distinct(bound),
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
        self.input_rows = rows.clamp(1.0, 1e12);
    }

    /// Sets the price of reaching a home, in local to-one steps. The default is 50.
    pub fn set_offset(&mut self, home: usize, offset: f64) {
        self.offsets.insert(home, offset.clamp(0.0, 1e12));
    }

    /// Sets the price of sending one row to a home or back, in local to-one steps. The default is
    /// 10.
    pub fn set_row_cost(&mut self, home: usize, cost: f64) {
        self.row_costs.insert(home, cost.clamp(0.0, 1e12));
    }

    /// Says that a variable takes at most this many values. A block is sent each parameter row only
    /// once.
    pub fn set_distinct(&mut self, variable: usize, values: f64) {
        self.distinct.insert(variable, values.max(1.0));
    }

    /// Says that two constraints together leave this many times the rows that their estimates
    /// promise.
    pub fn correlate(&mut self, a: usize, b: usize, factor: f64) {
        for (one, other) in [(a, b), (b, a)] {
            self.correlations
                .entry(one)
                .or_default()
                .push((other, factor.clamp(1e-6, 1e9)));
        }
    }

    pub(crate) fn row_cost(&self, home: usize) -> f64 {
        self.row_costs
            .get(&home)
            .copied()
            .unwrap_or(DEFAULT_ROW_COST)
    }

    /// The operations, by number.
    pub fn operations(&self) -> &[Operation] {
        &self.operations
    }

    pub(crate) fn offset(&self, site: Site) -> f64 {
        match site {
            Site::Remote(home) => self.offsets.get(&home).copied().unwrap_or(DEFAULT_OFFSET),
            Site::Local | Site::Anywhere => 0.0,
        }
    }

    pub(crate) fn start(&self) -> Progress {
        let mentioned = self
            .operations
            .iter()
            .flat_map(|it| it.needs.iter().chain(&it.binds));
        let variables = mentioned
            .chain(&self.bound)
            .max()
            .map_or(0, |last| last + 1);
        let constraints = self
            .operations
            .iter()
            .filter_map(|it| it.covers)
            .max()
            .map_or(0, |last| last + 1);
        let mut done = FixedBitSet::with_capacity(variables + constraints);
        done.extend(self.bound.iter().copied());
        Progress { done, variables }
    }

    /// Whether every constraint is covered and every variable is bound.
    pub(crate) fn is_solved(&self, progress: &Progress) -> bool {
        self.operations.iter().all(|operation| {
            operation
                .covers
                .is_none_or(|constraint| progress.done[progress.variables + constraint])
                && operation
                    .binds
                    .iter()
                    .all(|&variable| progress.done[variable])
        })
    }
}

/// The variables that are bound, followed by the constraints that are covered.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Progress {
    done: FixedBitSet,
    variables: usize,
}

impl Progress {
    pub(crate) fn allows(&self, operation: &Operation) -> bool {
        operation
            .covers
            .map_or(!operation.binds.is_empty(), |constraint| {
                !self.done[self.variables + constraint]
            })
            && operation.needs.iter().all(|&variable| self.done[variable])
            && operation.binds.iter().all(|&variable| !self.done[variable])
    }

    pub(crate) fn apply(&mut self, operation: &Operation) {
        self.done.extend(operation.binds.iter().copied());
        self.done.extend(
            operation
                .covers
                .map(|constraint| self.variables + constraint),
        );
    }

    pub(crate) fn is_covered(&self, constraint: usize) -> bool {
        self.done.contains(self.variables + constraint)
    }

    pub(crate) fn is_bound(&self, variable: usize) -> bool {
        self.done.contains(variable)
    }

    pub(crate) fn count(&self) -> usize {
        self.done.count_ones(..)
    }
}
