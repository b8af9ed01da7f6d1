//! Step 1: the cost model. Every price of a message, or of a row that travels, is in this file.
//!
//! The unit is one local step along a to-one edge. `Paper` and `Naive` charge each operation a
//! fixed amount, which [`table`] lists. `Auto` charges for the rows that are expected, through a
//! [`CostModel`]. The compiler estimates those rows and the work of each operation, and asks
//! [`LinkPrices`] when it has to weigh a round trip itself.

use crate::plan::Strategy;
use crate::problem::{Operation, Problem, Shape};

/// A step along a to-one edge, which is the unit. A check costs the same.
const TO_ONE: f64 = 1.0;
/// A step along a to-many edge. The paper assumes up to 50 neighbours, and takes the middle.
const TO_MANY: f64 = 25.0;
/// The paper has no cost for a scan. This one makes it the last resort.
const SCAN: f64 = 1000.0;
/// The share of rows that pass a check for which no estimate is given.
pub(crate) const DEFAULT_CHECK_SHARE: f64 = 0.5;

/// The paper's remote offset. It exceeds [`TO_MANY`], so that any local edge is preferred to a
/// remote one.
pub(crate) const DEFAULT_OFFSET: f64 = 50.0;
/// Sending one row, or receiving one, over a link that has not been tuned.
pub(crate) const DEFAULT_ROW_COST: f64 = 10.0;
/// Holding a row back for a block, or handing it on afterwards.
const JOIN_COST: f64 = 3.0;
/// The parameter rows that one message takes along.
const BATCH_ROWS: f64 = 65_536.0;

/// What a row in hand is taken to cost in the operations that are still to come. It lets unfinished
/// plans be compared.
pub(crate) const OUTLOOK_PER_ROW: f64 = 4.0;
/// What a scan is charged, in the largest remote offset, if an edge could be followed instead. It
/// is more than one, so that a cross product is not chosen merely to save one round trip.
pub(crate) const CROSS_PRODUCT_RISK: f64 = 1.2;

/// Sending or receiving a row that may turn out not to be needed. It does not follow the link's
/// own row cost.
const SPECULATIVE_ROW_COST: f64 = 25.0;
/// The work that may go into local tests in the hope of saving a round trip: this share of the
/// trip, or [`NEGLIGIBLE_WORK`] if that is more.
const LOOK_AHEAD_SHARE: f64 = 0.05;
const NEGLIGIBLE_WORK: f64 = 2000.0;

/// What an operation costs if only the schema is known.
pub(crate) fn of_shape(shape: Shape) -> f64 {
    match shape {
        Shape::Check | Shape::ToOne => TO_ONE,
        Shape::ToMany => TO_MANY,
        Shape::Scan => SCAN,
    }
}

/// The cost table: what the strategy charges for each operation, if it runs for one row.
pub(crate) fn table(problem: &Problem, strategy: Strategy, model: &dyn CostModel) -> Vec<f64> {
    let mut costs = Vec::with_capacity(problem.operations.len());
    for operation in &problem.operations {
        let offset = problem.offset(operation.site);
        costs.push(match strategy {
            Strategy::Auto => model.operation(operation, 1.0) + operation.setup + offset,
            Strategy::Paper => of_shape(operation.shape) + offset,
            Strategy::Naive => of_shape(operation.shape),
        });
    }
    costs
}

/// What is expected of a remote block.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Block {
    /// The number of its home.
    pub home: usize,
    /// The remote offset of that home, less that of a block beside which it travels.
    pub offset: f64,
    /// The price of sending one row to that home, or back.
    pub row_cost: f64,
    /// The rows that wait for it.
    pub rows_in: f64,
    /// The different parameter rows among them, which are all that travel.
    pub parameter_rows: f64,
    /// The rows that come back.
    pub result_rows: f64,
    /// The rows that go on after it.
    pub rows_out: f64,
    /// What its operations cost at the home.
    pub work: f64,
}

/// Prices the parts of a plan, for [`Problem::plan_with`](crate::Problem::plan_with). No price may
/// be negative.
///
/// ```
/// use pleach_planner::{Block, CostModel, Operation, Problem, Shape, Site, StandardCosts};
///
/// /// Home 1 bills every row that it returns.
/// struct Metered;
/// impl CostModel for Metered {
///     fn block(&self, block: &Block) -> f64 {
///         let fee = if block.home == 1 { 1000.0 } else { 0.0 };
///         StandardCosts.block(block) + fee * block.result_rows
///     }
/// }
///
/// let mut problem = Problem::new([]);
/// let scan = |home| Operation::new(Site::Remote(home), Shape::Scan).binds([0]);
/// let small = problem.add(scan(1).estimate(10.0, 10.0));
/// let large = problem.add(scan(2).estimate(50.0, 50.0));
/// assert_eq!(problem.plan_with(&StandardCosts)?.rank(small), Some(0));
/// assert_eq!(problem.plan_with(&Metered)?.rank(large), Some(0));
/// # Ok::<(), pleach_planner::PlanError>(())
/// ```
pub trait CostModel {
    /// Running an operation for this many rows, without its [setup](Operation::setup).
    fn operation(&self, operation: &Operation, rows: f64) -> f64 {
        rows * operation.work()
    }

    /// A whole block, with the work of its operations.
    ///
    /// The standard price is the sum of the remote offset for each message, the row cost for each
    /// row that travels in either direction, a little for each row that waits or goes on, and the
    /// work at the home.
    fn block(&self, block: &Block) -> f64 {
        let messages = (block.parameter_rows / BATCH_ROWS).ceil().max(1.0);
        let round_trips = block.offset * messages;
        let transfer = block.row_cost * (block.parameter_rows + block.result_rows);
        let join = JOIN_COST * (block.rows_in + block.rows_out);
        round_trips + transfer + join + block.work
    }
}

/// The prices of [`Strategy::Auto`].
#[derive(Clone, Copy, Debug, Default)]
pub struct StandardCosts;

impl CostModel for StandardCosts {}

/// The prices of the link to one home, for what is decided about a block after its pattern has
/// been planned.
#[derive(Clone, Copy, Debug)]
pub struct LinkPrices {
    offset: f64,
    row_cost: f64,
}

impl LinkPrices {
    /// A link with this remote offset. Without a row cost, it has the default.
    pub fn new(offset: f64, row_cost: Option<f64>) -> Self {
        Self {
            offset,
            row_cost: row_cost.unwrap_or(DEFAULT_ROW_COST),
        }
    }

    /// Waiting for so many answers, one after another.
    pub fn round_trips(self, count: f64) -> f64 {
        count * self.offset
    }

    /// Sending or receiving so many rows.
    pub fn transfer(self, rows: f64) -> f64 {
        rows * self.row_cost
    }

    /// Whether saving a round trip pays for sending a block `extra_rows` that it need not have got.
    /// For each of them the home does `work`, and returns `fanout` rows.
    pub fn is_worth_sending_early(self, extra_rows: f64, work: f64, fanout: f64) -> bool {
        let per_row = SPECULATIVE_ROW_COST + work + SPECULATIVE_ROW_COST * fanout;
        extra_rows * per_row < self.offset
    }

    /// The local work that is worth doing for the chance that no block has to be sent.
    pub fn look_ahead_budget(self) -> f64 {
        (LOOK_AHEAD_SHARE * self.offset).max(NEGLIGIBLE_WORK)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::problem::Site;

    #[test]
    fn the_remote_offset_makes_a_remote_to_one_edge_dearer_than_a_local_to_many_edge() {
        let mut problem = Problem::new([]);
        problem.add(Operation::new(Site::Local, Shape::ToMany));
        problem.add(Operation::new(Site::Remote(1), Shape::ToOne));

        let costs = |strategy| table(&problem, strategy, &StandardCosts);
        assert_eq!(costs(Strategy::Naive), [25.0, 1.0]);
        assert_eq!(costs(Strategy::Paper), [25.0, 51.0]);
    }

    #[test]
    fn a_block_pays_the_offset_once_for_each_batch_of_parameter_rows() {
        let price = |parameter_rows| {
            StandardCosts.block(&Block {
                offset: 1000.0,
                parameter_rows,
                ..Block::default()
            })
        };
        assert_eq!(price(1.0), 1000.0);
        assert_eq!(price(BATCH_ROWS), 1000.0);
        assert_eq!(price(BATCH_ROWS + 1.0), 2000.0);
    }
}
