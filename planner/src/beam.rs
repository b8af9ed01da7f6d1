//! Step 2 for `Auto`: choosing operations by a beam search over their orders.
//!
//! The paper chooses operations one by one, and forms blocks afterwards. This search prices whole
//! lines with their blocks, so it sees that two remote operations in a row share a round trip, and
//! that a selective one is worth an early trip.
//!
//! Partial plans grow by one operation at a time, and those of equal size are rivals. Of two that
//! cover the same things and end at the same site only the better is kept, which is dynamic
//! programming. Only the best few of each size are kept at all. That number, the *width* of the
//! beam, shrinks as the problem grows, so a very large pattern is planned greedily.

use std::cell::OnceCell;
use std::collections::{BTreeMap, BTreeSet};

use crate::cost;
use crate::partial::{PartialPlan, Pricer};
use crate::problem::{Operation, Problem, Shape, Site};

/// The width of the beam is this over the square of the number of operations. That bounds the time
/// of a search, which tries each operation on each plan of each size.
const BUDGET: usize = 200_000;
const MAX_WIDTH: usize = 256;
/// When checks are ranked, one that is free counts as this much work, to avoid dividing by zero.
const LEAST_WORK: f64 = 0.01;

/// The numbers of the chosen operations in the order in which they run, or `None` if the search
/// finds no line that covers the pattern.
pub(crate) fn choose(pricer: &Pricer) -> Option<Vec<usize>> {
    let search = BeamSearch::new(pricer);
    let count = pricer.problem.operations.len();
    let width = (BUDGET / count.pow(2).max(1)).min(MAX_WIDTH);

    // A greedy plan comes first, so that the wide search can drop all that costs more.
    let mut best = search.run(1, None);
    if width > 1 {
        best = search.run(width, best);
    }
    best.map(|solution| solution.line)
}

/// A line that covers the whole pattern.
struct Solution {
    line: Vec<usize>,
    cost: f64,
}

/// A partial plan in the beam.
struct Rival {
    plan: PartialPlan,
    /// Its cost so far, and a guess at the rest.
    outlook: f64,
}

struct BeamSearch<'a> {
    pricer: &'a Pricer<'a>,
    problem: &'a Problem,
    /// All checks. Those that drop the most rows for their work come first.
    checks: Vec<usize>,
    /// For each operation, the answer of [`Self::checks_enabled_by`] once that has been asked.
    enabled_checks: Vec<OnceCell<Vec<usize>>>,
    /// For each home, the constraints that only it can cover.
    exclusive_constraints: BTreeMap<usize, Vec<usize>>,
}

impl<'a> BeamSearch<'a> {
    fn new(pricer: &'a Pricer<'a>) -> Self {
        let problem = pricer.problem;
        Self {
            pricer,
            problem,
            checks: ranked_checks(&problem.operations),
            enabled_checks: vec![OnceCell::new(); problem.operations.len()],
            exclusive_constraints: exclusive_constraints(&problem.operations),
        }
    }

    /// The cheapest solution that a beam of this width finds, or `best` if that is no dearer.
    fn run(&self, width: usize, mut best: Option<Solution>) -> Option<Solution> {
        let mut first = self.pricer.start();
        self.append_ready_checks(&mut first, &self.checks);
        let mut by_size = BTreeMap::from([(0, vec![self.rate(first)])]);

        while let Some((_, rivals)) = by_size.pop_first() {
            for Rival { plan, .. } in rivals {
                let cost_to_beat = best.as_ref().map_or(f64::INFINITY, |best| best.cost);
                if plan.coverage.is_complete(self.problem) {
                    let cost = self.pricer.total(&plan);
                    if cost < cost_to_beat {
                        let line = plan.line;
                        best = Some(Solution { line, cost });
                    }
                    continue;
                }
                for (number, operation) in self.problem.operations.iter().enumerate() {
                    if !self.is_worth_trying(&plan, operation, cost_to_beat) {
                        continue;
                    }
                    let longer = self.extended(&plan, number);
                    if longer.settled_cost < cost_to_beat {
                        let rivals = by_size.entry(longer.coverage.size()).or_default();
                        admit(rivals, self.rate(longer), width);
                    }
                }
            }
        }
        best
    }

    /// The price of a local operation is known beforehand, which spares copying a hopeless plan.
    fn is_worth_trying(&self, plan: &PartialPlan, operation: &Operation, limit: f64) -> bool {
        if !plan.coverage.allows(operation) {
            return false;
        }
        operation.site != Site::Local
            || plan.settled_cost + self.pricer.model.operation(operation, plan.rows) < limit
    }

    /// The plan with one more operation, and with the checks that can follow that at once.
    fn extended(&self, plan: &PartialPlan, number: usize) -> PartialPlan {
        let mut longer = plan.clone();
        self.pricer.append(&mut longer, number);
        // At the same site, every check that could run before has been taken already.
        let checks = if longer.site() == plan.site() {
            self.checks_enabled_by(number)
        } else {
            &self.checks
        };
        self.append_ready_checks(&mut longer, checks);
        longer
    }

    /// Appends those of the checks that can run without a change of site. They add no rows and no
    /// round trip, so the search does not try them anywhere else.
    fn append_ready_checks(&self, plan: &mut PartialPlan, checks: &[usize]) {
        while let Some(&next) = checks.iter().find(|&&check| self.is_ready(plan, check)) {
            self.pricer.append(plan, next);
        }
    }

    fn is_ready(&self, plan: &PartialPlan, check: usize) -> bool {
        let check = &self.problem.operations[check];
        let stays = check.site == plan.site() || check.site == Site::Anywhere;
        stays && plan.coverage.allows(check)
    }

    /// The checks that need a variable which this operation binds, or which one of them binds.
    fn checks_enabled_by(&self, number: usize) -> &[usize] {
        self.enabled_checks[number].get_or_init(|| self.find_checks_enabled_by(number))
    }

    fn find_checks_enabled_by(&self, number: usize) -> Vec<usize> {
        let operations = &self.problem.operations;
        let mut bound: BTreeSet<usize> = operations[number].binds.iter().copied().collect();
        loop {
            let mut enabled = Vec::new();
            for &check in &self.checks {
                let needs = &operations[check].needs;
                if needs.iter().any(|needed| bound.contains(needed)) {
                    enabled.push(check);
                }
            }
            let bound_before = bound.len();
            for &check in &enabled {
                bound.extend(&operations[check].binds);
            }
            if bound.len() == bound_before {
                return enabled;
            }
        }
    }

    fn rate(&self, plan: PartialPlan) -> Rival {
        let outlook = self.pricer.total(&plan)
            + self.unavoidable_trip(&plan)
            + plan.rows * cost::OUTLOOK_PER_ROW;
        Rival { plan, outlook }
    }

    /// The largest remote offset of a home that the plan has yet to go to. Without it, a plan that
    /// has put off its round trips would look better than one that has paid for them.
    fn unavoidable_trip(&self, plan: &PartialPlan) -> f64 {
        let mut largest = 0.0;
        for (&home, constraints) in &self.exclusive_constraints {
            let site = Site::Remote(home);
            let is_covered = |&constraint: &usize| plan.coverage.is_covered(constraint);
            if site != plan.site() && !constraints.iter().all(is_covered) {
                largest = f64::max(largest, self.problem.offset(site));
            }
        }
        largest
    }
}

fn ranked_checks(operations: &[Operation]) -> Vec<usize> {
    let rows_added_per_work = |number: usize| {
        let check = &operations[number];
        (check.fanout - 1.0) / check.work.max(LEAST_WORK)
    };
    let mut checks: Vec<usize> = (0..operations.len())
        .filter(|&number| operations[number].shape == Shape::Check)
        .collect();
    checks.sort_by(|&a, &b| rows_added_per_work(a).total_cmp(&rows_added_per_work(b)));
    checks
}

fn exclusive_constraints(operations: &[Operation]) -> BTreeMap<usize, Vec<usize>> {
    // A constraint that can be covered at several sites is noted as `Anywhere`.
    let mut sites: BTreeMap<usize, Site> = BTreeMap::new();
    for operation in operations {
        if let Some(constraint) = operation.covers {
            let site = sites.entry(constraint).or_insert(operation.site);
            if *site != operation.site {
                *site = Site::Anywhere;
            }
        }
    }
    let mut by_home: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
    for (constraint, site) in sites {
        if let Site::Remote(home) = site {
            by_home.entry(home).or_default().push(constraint);
        }
    }
    by_home
}

/// Keeps at most `width` rivals in the order of their outlooks, and only one for each coverage and
/// site. Among equals, the earlier stays.
fn admit(rivals: &mut Vec<Rival>, new: Rival, width: usize) {
    let place = rivals.partition_point(|rival| rival.outlook <= new.outlook);
    if place >= width {
        return;
    }
    let is_twin = |rival: &Rival| {
        rival.plan.coverage == new.plan.coverage && rival.plan.site() == new.plan.site()
    };
    if let Some(twin) = rivals.iter().position(is_twin) {
        if twin < place {
            return;
        }
        rivals.remove(twin);
    }
    rivals.insert(place, new);
    rivals.truncate(width);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cost::StandardCosts;

    /// Customers (variable 0) live here, and books (variable 1) at home 1, which must test them.
    /// Returns the operation that the chosen line starts with.
    fn start_of_plan(share_of_books_that_pass: f64) -> &'static str {
        let here = |shape| Operation::new(Site::Local, shape);
        let there = |shape| Operation::new(Site::Remote(1), shape);
        let mut problem = Problem::new([]);
        problem.add(here(Shape::Scan).binds([0]).estimate(1e4, 1e4));
        problem.add(there(Shape::Scan).binds([1]).estimate(1e5, 1e5));
        for (from, to, fanout) in [(0, 1, 2.0), (1, 0, 0.2)] {
            let follow = here(Shape::ToMany).needs([from]).binds([to]).covers(0);
            problem.add(follow.estimate(fanout, 1.0 + fanout));
        }
        let check = there(Shape::Check).needs([1]).covers(1);
        problem.add(check.estimate(share_of_books_that_pass, 1.0));

        let line = choose(&Pricer::new(&problem, &StandardCosts)).unwrap();
        ["scan customers", "scan books"][line[0]]
    }

    #[test]
    fn a_selective_remote_check_starts_the_line_at_its_home() {
        assert_eq!(start_of_plan(0.001), "scan books");
        assert_eq!(start_of_plan(0.9), "scan customers");
    }
}
