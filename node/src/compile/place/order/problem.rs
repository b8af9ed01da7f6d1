//! Puts the candidates for a pattern in the planner's terms, in which variables and homes are plain
//! numbers.

use std::collections::BTreeSet;

use indexmap::IndexSet;
use pleach_planner::{self as planner, Operation, Problem};
use pleach_schema::HomeId;

use super::{Action, Orderer};
use crate::compile::estimate::work;
use crate::datum::mix;
use crate::ir::{Element, Site, Var};

/// With noise, an estimate is off by up to this factor, either way.
const LARGEST_ERROR: f64 = 1000.0;
/// The steps in which that exponent is drawn, on each side of zero.
const ERROR_STEPS: u64 = 1000;

impl Orderer<'_, '_> {
    pub(super) fn problem(&mut self, bound: &BTreeSet<Var>) -> Problem {
        let mut numbers: IndexSet<Var> = bound.iter().copied().collect();
        let mut problem = Problem::new(0..bound.len());
        for position in 0..self.listing.candidates.len() {
            problem.add(self.operation(position, &mut numbers));
        }
        for correlation in &self.listing.correlations {
            let [first, second] = correlation.constraints;
            problem.correlate(first, second, correlation.factor);
        }

        problem.set_input_rows(self.line.rows);
        for constant in self.constants(bound) {
            if let Some(number) = numbers.get_index_of(&constant) {
                problem.set_constant(number);
            }
        }
        for element in &self.pattern.elements {
            let values = self.distinct_values(element);
            if let Some(number) = numbers.get_index_of(&element.var) {
                problem.set_distinct(number, values);
            }
        }

        for (home, link) in self.compiler.statistics.links.iter().enumerate() {
            if let Some(offset) = link.offset {
                problem.set_offset(home, offset);
            }
            if let Some(row_cost) = link.row_cost {
                problem.set_row_cost(home, row_cost);
            }
        }
        problem
    }

    /// The candidate at that position. Its variables get numbers, if they have none yet.
    fn operation(&mut self, position: usize, numbers: &mut IndexSet<Var>) -> Operation {
        let candidate = &self.listing.candidates[position];
        let site = match candidate.site {
            Site::Anywhere => planner::Site::Anywhere,
            Site::At(HomeId::LOCAL) | Site::Several => planner::Site::Local,
            Site::At(home) => planner::Site::Remote(home.index()),
        };
        let mut number_of = |&var: &Var| {
            let (number, _is_new) = numbers.insert_full(var);
            number
        };
        let mut operation = Operation::new(site, candidate.shape)
            .needs(candidate.needs.iter().map(&mut number_of))
            .binds(candidate.binds.iter().map(&mut number_of));
        if let Some(constraint) = candidate.covers {
            operation = operation.covers(constraint);
        }
        if let Action::Probe { var, .. } = candidate.action {
            let scanned = self.estimator.count(self.types(var));
            operation = operation.setup(work::probe_setup(scanned));
        }

        let error = seeded_error(self.compiler.statistics.noise, position);
        let fanout = if candidate.binds.is_empty() {
            candidate.fanout
        } else {
            candidate.fanout * error
        };
        operation.estimate(fanout, candidate.work * error)
    }

    /// The variables that have one value in all rows, and what is read from those.
    fn constants(&self, bound: &BTreeSet<Var>) -> Vec<Var> {
        let mut constants: Vec<Var> = bound.iter().copied().collect();
        if !self.line.is_single {
            constants.retain(|&var| self.scope.is_constant(var));
        }
        for candidate in &self.listing.candidates {
            if let Action::Compute(var, _) = candidate.action
                && candidate.needs.iter().all(|it| constants.contains(it))
            {
                constants.push(var);
            }
        }
        constants
    }

    /// The different elements that the variable can be: no more than its types have, and no more
    /// than its edges end at.
    fn distinct_values(&mut self, element: &Element) -> f64 {
        let mut ends = Vec::new();
        for link in self.pattern.links.iter().filter(|link| !link.either_way) {
            for side in 0..2 {
                if link.ends[side] == element.var {
                    ends.push(self.estimator.distinct_ends(self.types(link.edge), side));
                }
            }
        }
        let most_ends = ends.into_iter().reduce(f64::max).unwrap_or(f64::INFINITY);
        most_ends.min(self.estimator.count(&element.types))
    }
}

/// The factor by which the estimates of one candidate are falsified.
fn seeded_error(noise: u64, position: usize) -> f64 {
    if noise == 0 {
        return 1.0;
    }
    let drawn = mix(noise, position as u64) % (2 * ERROR_STEPS + 1);
    LARGEST_ERROR.powf(drawn as f64 / ERROR_STEPS as f64 - 1.0)
}
