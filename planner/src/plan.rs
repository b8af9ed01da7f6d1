//! The planner's output, and the cut of a line of operations into stages.

use std::fmt;
use std::str::FromStr;

use crate::beam::Search;
use crate::cost::{CostModel, StandardCosts};
use crate::problem::{Problem, Site};
use crate::tree::SearchTree;
use crate::{linearize, spanning_forest};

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
        let all = [Strategy::Auto, Strategy::Paper, Strategy::Naive];
        all.into_iter()
            .find(|it| it.to_string() == name)
            .ok_or_else(|| PlanError::UnknownStrategy(name.to_owned()))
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
    site: Site,
    operations: Vec<usize>,
    parameters: Vec<usize>,
    binds: Vec<usize>,
}

impl Stage {
    /// Where it runs: never [`Site::Anywhere`].
    pub fn site(&self) -> Site {
        self.site
    }

    /// Its operations, in order.
    pub fn operations(&self) -> &[usize] {
        &self.operations
    }

    /// The variables that it needs from earlier stages.
    pub fn parameters(&self) -> &[usize] {
        &self.parameters
    }

    /// The variables that it binds.
    pub fn binds(&self) -> &[usize] {
        &self.binds
    }

    fn has(&self, variable: &usize) -> bool {
        self.binds.contains(variable) || self.parameters.contains(variable)
    }
}

/// A search tree and its stages.
#[derive(Clone, Debug)]
pub struct Plan {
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
        let search = Search::new(self, model);
        let costs = self.operations.iter().map(|operation| match strategy {
            Strategy::Auto => {
                model.operation(operation, 1.0) + operation.setup + self.offset(operation.site)
            }
            Strategy::Paper => operation.shape.cost() + self.offset(operation.site),
            Strategy::Naive => operation.shape.cost(),
        });
        let costs: Vec<f64> = costs.collect();
        let greedy = || spanning_forest::choose(self, |number| costs[number]);
        let chosen = if strategy == Strategy::Auto {
            search.choose().or_else(greedy)
        } else {
            greedy()
        };
        let chosen = chosen.ok_or(PlanError::Uncovered)?;
        let tree = SearchTree::build(self, &chosen);
        let line = match strategy {
            Strategy::Auto => chosen,
            Strategy::Paper => linearize::by_home(self, &tree),
            Strategy::Naive => linearize::depth_first(self, &tree),
        };
        let (mut partial, mut rows) = (search.start(), vec![[0.0; 2]; costs.len()]);
        for &number in &line {
            let before = partial.rows;
            search.take(&mut partial, number);
            rows[number] = [before, partial.rows];
        }
        Ok(Plan {
            stages: self.cut(&line, strategy != Strategy::Naive),
            total: search.total(&partial),
            costs,
            rows,
            tree,
        })
    }

    fn cut(&self, line: &[usize], blocks: bool) -> Vec<Stage> {
        let mut stages: Vec<Stage> = Vec::new();
        // Operations that can run anywhere, but would add parameter columns to the open block.
        let mut waiting: Vec<usize> = Vec::new();
        for &number in line {
            let operation = &self.operations[number];
            let block = stages
                .last()
                .filter(|stage| blocks && stage.site != Site::Local);
            let site = match (operation.site, block) {
                (Site::Anywhere, None) => Site::Local,
                (Site::Anywhere, Some(block)) => {
                    if !operation
                        .needs
                        .iter()
                        .all(|it| block.has(it) || self.constants.contains(it))
                    {
                        waiting.push(number);
                        continue;
                    }
                    block.site
                }
                (site, _) => site,
            };
            let awaited = |&earlier: &usize| {
                self.operations[earlier]
                    .binds
                    .iter()
                    .any(|it| operation.needs.contains(it))
            };
            if block.is_none_or(|block| block.site != site) || waiting.iter().any(awaited) {
                waiting
                    .drain(..)
                    .for_each(|earlier| self.append(&mut stages, earlier, Site::Local, true));
            }
            self.append(&mut stages, number, site, blocks || site == Site::Local);
        }
        waiting
            .into_iter()
            .for_each(|earlier| self.append(&mut stages, earlier, Site::Local, true));
        stages
    }

    fn append(&self, stages: &mut Vec<Stage>, number: usize, site: Site, merge: bool) {
        let open = stages.pop_if(|stage| merge && stage.site == site);
        let mut stage = open.unwrap_or(Stage {
            site,
            operations: Vec::new(),
            parameters: Vec::new(),
            binds: Vec::new(),
        });
        let operation = &self.operations[number];
        for variable in &operation.needs {
            if !stage.has(variable) {
                stage.parameters.push(*variable);
            }
        }
        stage.binds.extend(&operation.binds);
        stage.operations.push(number);
        stages.push(stage);
    }
}
