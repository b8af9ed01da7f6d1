//! The planner's output, and the five steps that lead to it.

use std::fmt;
use std::str::FromStr;

use crate::cost::{self, CostModel, StandardCosts};
use crate::partial::Pricer;
use crate::problem::{Problem, Site};
use crate::tree::SearchTree;
use crate::{beam, cut, linearize, spanning_forest};

/// How a pattern is planned and its remote parts are shipped.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Strategy {
    /// By statistics and link costs. Each block goes once, with all its parameter rows.
    #[default]
    Auto,
    /// The search-tree paper's cost table, offset, greedy tree and `linearize`. A block goes once
    /// per binding.
    Paper,
    /// The paper's tree without offset or blocks: one message per remote operation and candidate.
    Naive,
}

impl fmt::Display for Strategy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Strategy::Auto => "auto",
            Strategy::Paper => "paper",
            Strategy::Naive => "naive",
        })
    }
}

impl FromStr for Strategy {
    type Err = PlanError;

    fn from_str(name: &str) -> Result<Self, PlanError> {
        match name {
            "auto" => Ok(Strategy::Auto),
            "paper" => Ok(Strategy::Paper),
            "naive" => Ok(Strategy::Naive),
            _ => Err(PlanError::UnknownStrategy(name.to_owned())),
        }
    }
}

/// Why there is no plan.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum PlanError {
    /// No order of the operations covers every constraint and binds every variable.
    #[error("no order of operations covers the whole pattern")]
    Uncovered,
    /// The name is not that of a strategy.
    #[error("unknown strategy `{0}`: expected auto, paper or naive")]
    UnknownStrategy(String),
}

/// Operations that run one after another at one site. At a remote site, this is a remote block.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Stage {
    pub(crate) site: Site,
    pub(crate) operations: Vec<usize>,
    pub(crate) parameters: Vec<usize>,
    pub(crate) binds: Vec<usize>,
}

impl Stage {
    /// Where it runs: never [`Site::Anywhere`].
    pub fn site(&self) -> Site {
        self.site
    }

    /// The numbers of its operations, in the order in which they run.
    pub fn operations(&self) -> &[usize] {
        &self.operations
    }

    /// The variables that it needs, and that are bound before it. A remote block is sent their
    /// values.
    pub fn parameters(&self) -> &[usize] {
        &self.parameters
    }

    /// The variables that it binds.
    pub fn binds(&self) -> &[usize] {
        &self.binds
    }

    /// Whether it binds the variable, or is given it.
    pub(crate) fn has(&self, variable: usize) -> bool {
        self.binds.contains(&variable) || self.parameters.contains(&variable)
    }
}

/// A search tree and its stages.
#[derive(Clone, Debug)]
pub struct Plan {
    /// The cost table, by the number of an operation.
    costs: Vec<f64>,
    /// For each chosen operation, the rows before and after it.
    rows: Vec<[f64; 2]>,
    total: f64,
    tree: SearchTree,
    stages: Vec<Stage>,
}

impl Plan {
    /// The cost table: what the strategy charges for an operation, its remote offset included.
    pub fn cost(&self, operation: usize) -> f64 {
        self.costs[operation]
    }

    /// The rows that are expected to go into a chosen operation, and to come out.
    pub fn rows(&self, operation: usize) -> [f64; 2] {
        self.rows[operation]
    }

    /// What the whole is expected to cost if each block goes once, whatever the strategy.
    pub fn total(&self) -> f64 {
        self.total
    }

    /// When the operation was chosen, counted from zero, if it was.
    pub fn rank(&self, operation: usize) -> Option<usize> {
        self.tree.rank(operation)
    }

    /// The children of an operation in the search tree, or those of its root.
    pub fn children(&self, parent: Option<usize>) -> Vec<usize> {
        self.tree.children(parent)
    }

    /// The stages, in the order in which they run.
    pub fn stages(&self) -> &[Stage] {
        &self.stages
    }
}

impl Problem {
    /// Chooses operations, builds their search tree, linearizes it and cuts it into stages.
    pub fn plan(&self, strategy: Strategy) -> Result<Plan, PlanError> {
        self.solve(strategy, &StandardCosts)
    }

    /// Plans as [`Strategy::Auto`] does, with other prices.
    pub fn plan_with(&self, model: &dyn CostModel) -> Result<Plan, PlanError> {
        self.solve(Strategy::Auto, model)
    }

    fn solve(&self, strategy: Strategy, model: &dyn CostModel) -> Result<Plan, PlanError> {
        let pricer = Pricer::new(self, model);

        // 1. Fill the cost table.
        let costs = cost::table(self, strategy, model);

        // 2. Choose operations. A beam can lose every line that covers the pattern, so `Auto` falls
        // back on the paper's way.
        let by_cost_table = || spanning_forest::choose(self, &costs);
        let chosen = match strategy {
            Strategy::Auto => beam::choose(&pricer).or_else(by_cost_table),
            Strategy::Paper | Strategy::Naive => by_cost_table(),
        };
        let chosen = chosen.ok_or(PlanError::Uncovered)?;

        // 3. Build the search tree.
        let tree = SearchTree::build(self, &chosen);

        // 4. Linearize it. `Auto` has chosen a line, and has priced the blocks of that very line.
        let line = match strategy {
            Strategy::Auto => chosen,
            Strategy::Paper => linearize::by_home(self, &tree),
            Strategy::Naive => linearize::depth_first(self, &tree),
        };

        // 5. Cut the line into stages.
        let stages = match strategy {
            Strategy::Auto | Strategy::Paper => cut::into_blocks(self, &line),
            Strategy::Naive => cut::into_single_operations(self, &line),
        };

        // Every strategy's line is estimated in the same way, so that they can be compared.
        let mut estimate = pricer.start();
        let mut rows = vec![[0.0; 2]; self.operations.len()];
        for &number in &line {
            let rows_in = estimate.rows;
            pricer.append(&mut estimate, number);
            rows[number] = [rows_in, estimate.rows];
        }
        Ok(Plan {
            costs,
            rows,
            total: pricer.total(&estimate),
            tree,
            stages,
        })
    }
}
