//! What `auto` charges for operations and blocks, in local to-one steps.

use crate::problem::Operation;

/// Holding a row back for a block, or handing it on afterwards.
const JOIN_COST: f64 = 3.0;
/// The parameter rows that one message takes along.
const BATCH_ROWS: f64 = 65_536.0;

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
///         StandardCosts.block(block) + if block.home == 1 { 1000.0 * block.result_rows } else { 0.0 }
///     }
/// }
///
/// let mut problem = Problem::new([]);
/// let small = problem.add(Operation::new(Site::Remote(1), Shape::Scan).binds([0]).estimate(10.0, 10.0));
/// let large = problem.add(Operation::new(Site::Remote(2), Shape::Scan).binds([0]).estimate(50.0, 50.0));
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
    fn block(&self, block: &Block) -> f64 {
        block.offset * (block.parameter_rows / BATCH_ROWS).ceil().max(1.0)
            + block.row_cost * (block.parameter_rows + block.result_rows)
            + JOIN_COST * (block.rows_in + block.rows_out)
            + block.work
    }
}

/// The prices of [`Strategy::Auto`](crate::Strategy::Auto).
#[derive(Clone, Copy, Debug, Default)]
pub struct StandardCosts;

impl CostModel for StandardCosts {}
