//! The rows and the cost of a line of operations, added up one operation at a time.
//!
//! A local operation is paid for at once. A remote one joins the *open block*, whose price is only
//! known when it ends, since that depends on all its parameters and on the rows that come back.
//! A block ends when the next operation has another home, so the order of the operations alone
//! decides how many blocks are paid for.

use std::rc::Rc;

use crate::cost::{self, Block, CostModel};
use crate::coverage::Coverage;
use crate::problem::{Operation, Problem, Shape, Site};

/// Estimated rows stay within these bounds, so that their products remain finite and above zero.
const FEWEST_ROWS: f64 = 1e-9;
const MOST_ROWS: f64 = 1e30;

/// The beginning of a line of operations.
#[derive(Clone)]
pub(crate) struct PartialPlan {
    pub(crate) line: Vec<usize>,
    pub(crate) coverage: Coverage,
    /// The rows that leave its last operation.
    pub(crate) rows: f64,
    /// The cost of all but the open block.
    pub(crate) settled_cost: f64,
    open_block: Option<OpenBlock>,
}

/// The block at the end of a partial plan, which more operations can still join.
#[derive(Clone)]
struct OpenBlock {
    home: usize,
    rows_in: f64,
    /// The work of its operations if every row that goes in were sent.
    work: f64,
    /// The work that is done once, however many rows are sent.
    setup: f64,
    /// A bit for each parameter. Variables whose numbers differ by 128 share one, which can only
    /// blur an estimate.
    parameters: u128,
    /// The most different rows that those parameters can form.
    combinations: f64,
    /// What was bound when the block began.
    before: Rc<Coverage>,
    /// The blocks just before it, for as long as it needs none of their results.
    beside: Option<SharedTrip>,
}

/// Blocks that travel side by side, and so take one round trip together.
#[derive(Clone)]
struct SharedTrip {
    /// What was bound before the first of them.
    before: Rc<Coverage>,
    /// The largest of their remote offsets, which has been paid.
    offset: f64,
}

impl PartialPlan {
    /// Where its last operation runs.
    pub(crate) fn site(&self) -> Site {
        match &self.open_block {
            Some(block) => Site::Remote(block.home),
            None => Site::Local,
        }
    }
}

impl OpenBlock {
    fn add(&mut self, operation: &Operation, work: f64, problem: &Problem) {
        self.work += work;
        self.setup += operation.setup;
        for &variable in &operation.needs {
            if self.before.is_bound(variable) {
                self.add_parameter(variable, problem);
            }
        }
    }

    fn add_parameter(&mut self, variable: usize, problem: &Problem) {
        let bit = 1 << (variable % 128);
        let is_new = self.parameters & bit == 0;
        if is_new && !problem.is_constant(variable) {
            self.combinations *= problem.distinct_values(variable);
        }
        self.parameters |= bit;

        // If one of the blocks beside it has bound the variable, it must wait for their answer.
        self.beside.take_if(|trip| !trip.before.is_bound(variable));
    }
}

/// Extends and prices the partial plans of one problem.
pub(crate) struct Pricer<'a> {
    pub(crate) problem: &'a Problem,
    pub(crate) model: &'a dyn CostModel,
    largest_offset: f64,
}

impl<'a> Pricer<'a> {
    pub(crate) fn new(problem: &'a Problem, model: &'a dyn CostModel) -> Self {
        let mut largest_offset = 0.0;
        for operation in &problem.operations {
            largest_offset = f64::max(largest_offset, problem.offset(operation.site));
        }
        Self {
            problem,
            model,
            largest_offset,
        }
    }

    /// The plan without any operation.
    pub(crate) fn start(&self) -> PartialPlan {
        PartialPlan {
            line: Vec::new(),
            coverage: Coverage::at_start(self.problem),
            rows: self.problem.input_rows,
            settled_cost: 0.0,
            open_block: None,
        }
    }

    /// Adds the operation with this number to the end of a plan.
    pub(crate) fn append(&self, plan: &mut PartialPlan, number: usize) {
        let operation = &self.problem.operations[number];
        if operation.shape == Shape::Scan {
            // A pattern is matched because rows are expected, however few the averages promise.
            plan.rows = plan.rows.max(1.0);
            plan.settled_cost += self.risk_of_cross_product(plan);
        }
        if operation.site != Site::Anywhere && operation.site != plan.site() {
            self.move_to(plan, operation.site);
        }

        // A correlation changes how many neighbours a search visits, but not what a check does.
        let correlation = self.correlation(operation, &plan.coverage);
        let effective_rows = if operation.shape == Shape::Check {
            plan.rows
        } else {
            plan.rows * correlation
        };
        let work = self.model.operation(operation, effective_rows);
        match &mut plan.open_block {
            Some(block) => block.add(operation, work, self.problem),
            None => plan.settled_cost += work + operation.setup,
        }

        plan.rows = (plan.rows * operation.fanout * correlation).clamp(FEWEST_ROWS, MOST_ROWS);
        plan.coverage.apply(operation);
        plan.line.push(number);
    }

    /// What the plan costs if its open block ends here.
    pub(crate) fn total(&self, plan: &PartialPlan) -> f64 {
        let Some(open) = &plan.open_block else {
            return plan.settled_cost;
        };
        let offset = self.problem.offset(Site::Remote(open.home));
        let paid = open.beside.as_ref().map_or(0.0, |trip| trip.offset);
        // Equal parameter rows are sent only once.
        let share_sent = (open.combinations / open.rows_in).min(1.0);
        let block = Block {
            home: open.home,
            offset: (offset - paid).max(0.0),
            row_cost: self.problem.row_cost(open.home),
            rows_in: open.rows_in,
            parameter_rows: open.rows_in * share_sent,
            result_rows: plan.rows * share_sent,
            rows_out: plan.rows,
            work: open.setup + open.work * share_sent,
        };
        plan.settled_cost + self.model.block(&block)
    }

    /// Ends the open block, and opens another if the site is remote.
    fn move_to(&self, plan: &mut PartialPlan, site: Site) {
        plan.settled_cost = self.total(plan);
        let ended = plan.open_block.take();
        if let Site::Remote(home) = site {
            plan.open_block = Some(OpenBlock {
                home,
                rows_in: plan.rows,
                work: 0.0,
                setup: 0.0,
                parameters: 0,
                combinations: 1.0,
                before: Rc::new(plan.coverage.clone()),
                beside: ended.map(|block| self.trip_of(block)),
            });
        }
    }

    /// The round trip that a block takes, alone or with those beside it.
    fn trip_of(&self, block: OpenBlock) -> SharedTrip {
        let offset = self.problem.offset(Site::Remote(block.home));
        match block.beside {
            Some(trip) => SharedTrip {
                before: trip.before,
                offset: trip.offset.max(offset),
            },
            None => SharedTrip {
                before: block.before,
                offset,
            },
        }
    }

    /// The largest factor between the operation's constraint and one that is covered already, or
    /// one if there is none.
    fn correlation(&self, operation: &Operation, coverage: &Coverage) -> f64 {
        let Some(constraint) = operation.covers else {
            return 1.0;
        };
        let correlations = self.problem.correlations(constraint).iter();
        correlations
            .filter(|correlation| coverage.is_covered(correlation.other))
            .map(|correlation| correlation.factor)
            .reduce(f64::max)
            .unwrap_or(1.0)
    }

    /// The surcharge on a scan. If edges could be followed instead, the scan multiplies the rows,
    /// and one element with very many edges makes that far worse than estimated.
    fn risk_of_cross_product(&self, plan: &PartialPlan) -> f64 {
        let can_be_followed = |operation: &Operation| {
            operation.shape != Shape::Check
                && !operation.needs.is_empty()
                && plan.coverage.allows(operation)
        };
        if self.largest_offset > 0.0 && self.problem.operations.iter().any(can_be_followed) {
            cost::CROSS_PRODUCT_RISK * self.largest_offset
        } else {
            0.0
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Charges only for round trips.
    struct Trips;

    impl CostModel for Trips {
        fn block(&self, block: &Block) -> f64 {
            block.offset
        }
    }

    /// The cost of a step at home 1 that binds variable 1, and then a step at home 2.
    fn two_blocks(second_needs: usize) -> f64 {
        let step = |home| Operation::new(Site::Remote(home), Shape::ToOne).binds([home]);
        let mut problem = Problem::new([0]);
        problem.add(step(1).needs([0]));
        problem.add(step(2).needs([second_needs]));
        problem.set_offset(1, 100.0);
        problem.set_offset(2, 300.0);

        let pricer = Pricer::new(&problem, &Trips);
        let mut plan = pricer.start();
        pricer.append(&mut plan, 0);
        pricer.append(&mut plan, 1);
        pricer.total(&plan)
    }

    #[test]
    fn independent_blocks_pay_for_the_slower_of_their_round_trips() {
        assert_eq!(two_blocks(0), 300.0);
    }

    #[test]
    fn a_block_that_needs_the_result_of_another_pays_for_its_own_round_trip() {
        assert_eq!(two_blocks(1), 400.0);
    }
}
