//! The search-tree planner of pleach.
//!
//! A [`Problem`] lists the [`Operation`]s that could cover the parts of a pattern, each with a
//! [`Site`] and a cost. [`Problem::plan`] chooses among them, arranges the chosen ones as a search
//! tree, linearizes the tree so that operations of one home are adjacent, and cuts the line into
//! [`Stage`]s. A stage at a remote home is a remote block. The planner knows no expressions, data
//! or sockets.
//!
//! ```
//! use pleach_planner::{Operation, Problem, Shape, Site, Strategy};
//!
//! // From a bound customer (0) to wished books (1), and on to their authors (2) at home 1.
//! let mut problem = Problem::new([0]);
//! problem.add(Operation::new(Site::Local, Shape::ToMany).needs([0]).binds([1]).covers(0));
//! problem.add(Operation::new(Site::Remote(1), Shape::ToOne).needs([1]).binds([2]).covers(1));
//! let plan = problem.plan(Strategy::Paper)?;
//! assert_eq!(plan.stages()[1].parameters(), [1]);
//! # Ok::<(), pleach_planner::PlanError>(())
//! ```

mod beam;
mod cost;
mod linearize;
mod plan;
mod problem;
mod spanning_forest;
mod tree;

pub use cost::{Block, CostModel, StandardCosts};
pub use plan::{Plan, PlanError, Stage, Strategy};
pub use problem::{Operation, Problem, Shape, Site};
