//! The choice of `auto`: a search over orders of operations, by estimated rows and the price of blocks.
//!
//! Partial plans that have bound and covered the same things and stand at the same site are merged, which is
//! dynamic programming. Only the cheapest few of each size are kept, so a large pattern is planned greedily.

use std::collections::BTreeMap;

use crate::problem::{Operation, Problem, Progress, Shape, Site};

/// The price of sending one row either way, in local to-one steps.
const ROW_COST: f64 = 8.0;
/// Roughly the number of operation tests that one search may spend.
const BUDGET: usize = 4_000_000;
const MAX_WIDTH: usize = 256;

#[derive(Clone)]
struct Partial {
    progress: Progress,
    site: Site,
    rows: f64,
    cost: f64,
    line: Vec<usize>,
}

impl Partial {
    fn take(&mut self, problem: &Problem, number: usize) {
        let operation = &problem.operations[number];
        if operation.site != Site::Anywhere && operation.site != self.site {
            self.cost = self.cost_back_home();
            self.site = operation.site;
            if operation.site != Site::Local {
                self.cost += problem.offset(operation.site) + self.rows * ROW_COST;
            }
        }
        if operation.shape == Shape::Scan {
            // A pattern is asked because rows are expected, however few the averages promise.
            self.rows = self.rows.max(1.0);
            self.cost += if operation.site == Site::Local { self.risk_of_product(problem) } else { 0.0 };
        }
        self.cost += self.rows * operation.work;
        self.rows = (self.rows * operation.fanout).clamp(1e-9, 1e30);
        self.progress.apply(operation);
        self.line.push(number);
    }

    /// Takes the checks that can run without moving, the most selective for its work first.
    fn take_checks(&mut self, problem: &Problem, checks: &[usize]) {
        while let Some(&next) = checks.iter().find(|&&number| {
            let operation = &problem.operations[number];
            (operation.site == self.site || operation.site == Site::Anywhere) && self.progress.allows(operation)
        }) {
            self.take(problem, next);
        }
    }

    /// A scan beside edges that could be followed multiplies rows, and one skewed element makes that far worse than
    /// estimated. So it is not chosen merely to save one round trip.
    fn risk_of_product(&self, problem: &Problem) -> f64 {
        let can_follow =
            |it: &Operation| it.shape != Shape::Check && !it.needs.is_empty() && self.progress.allows(it);
        let dearest = problem.operations.iter().map(|it| problem.offset(it.site)).fold(0.0, f64::max);
        if dearest > 0.0 && problem.operations.iter().any(can_follow) { 1.5 * dearest } else { 0.0 }
    }

    fn cost_back_home(&self) -> f64 {
        self.cost + if self.site == Site::Local { 0.0 } else { self.rows * ROW_COST }
    }

    /// The rows in hand are work that is still to come.
    fn outlook(&self) -> f64 {
        self.cost + self.rows * ROW_COST
    }
}

pub(crate) fn choose(problem: &Problem) -> Option<Vec<usize>> {
    let operations = &problem.operations;
    let mut checks: Vec<usize> = (0..operations.len()).filter(|&it| operations[it].shape == Shape::Check).collect();
    let gain = |number: usize| (operations[number].fanout - 1.0) / operations[number].work.max(0.01);
    checks.sort_by(|&a, &b| gain(a).total_cmp(&gain(b)));
    let width = (BUDGET / operations.len().pow(3).max(1)).clamp(1, MAX_WIDTH);

    let (progress, rows) = (problem.start(), problem.input_rows);
    let mut first = Partial { progress, site: Site::Local, rows, cost: 0.0, line: Vec::new() };
    first.take_checks(problem, &checks);
    let mut sizes: BTreeMap<usize, BTreeMap<(Progress, Site), Partial>> = BTreeMap::new();
    sizes.entry(0).or_default().insert((first.progress.clone(), first.site), first);
    let mut best: Option<Partial> = None;
    while let Some((_, partials)) = sizes.pop_first() {
        let mut partials: Vec<Partial> = partials.into_values().collect();
        partials.sort_by(|a, b| a.outlook().total_cmp(&b.outlook()).then_with(|| a.line.cmp(&b.line)));
        for partial in partials.into_iter().take(width) {
            if best.as_ref().is_some_and(|best| best.cost_back_home() <= partial.cost) {
                continue;
            }
            if problem.is_solved(&partial.progress) {
                if best.as_ref().is_none_or(|best| partial.cost_back_home() < best.cost_back_home()) {
                    best = Some(partial);
                }
                continue;
            }
            for number in (0..operations.len()).filter(|&number| partial.progress.allows(&operations[number])) {
                let mut next = partial.clone();
                next.take(problem, number);
                next.take_checks(problem, &checks);
                let rivals = sizes.entry(next.progress.count()).or_default();
                let state = (next.progress.clone(), next.site);
                if rivals.get(&state).is_none_or(|rival| next.outlook() < rival.outlook()) {
                    rivals.insert(state, next);
                }
            }
        }
    }
    best.map(|best| best.line)
}
