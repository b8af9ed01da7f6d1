//! Step 5: cutting the line into stages. A stage at a remote home is a remote block.
//!
//! A stage ends where the next operation has another site. That leaves the operations that can run
//! anywhere. One of those joins a block if the block has all its variables, and may then keep rows
//! from coming back. If it would need another parameter, more different rows would have to be sent,
//! so it is *postponed*: it runs locally once the block has ended.

use crate::plan::Stage;
use crate::problem::{Operation, Problem, Site};

/// Cuts a line so that neighbours with one home share a block.
pub(crate) fn into_blocks(problem: &Problem, line: &[usize]) -> Vec<Stage> {
    let mut stages = Stages::new(problem);
    let mut postponed: Vec<usize> = Vec::new();
    for &number in line {
        let operation = &problem.operations[number];
        let block = stages.open_block();
        let site = match (operation.site, block) {
            (Site::Anywhere, Some(block)) if can_join(problem, block, operation) => block.site,
            (Site::Anywhere, Some(_)) => {
                postponed.push(number);
                continue;
            }
            (Site::Anywhere, None) => Site::Local,
            (site, _) => site,
        };
        let leaves_block = block.is_none_or(|block| block.site != site);
        if leaves_block || needs_any_of(problem, operation, &postponed) {
            for earlier in postponed.drain(..) {
                stages.append(earlier, Site::Local);
            }
        }
        stages.append(number, site);
    }
    for earlier in postponed {
        stages.append(earlier, Site::Local);
    }
    stages.all
}

/// Cuts a line so that each remote operation is a stage by itself, as `Naive` wants it.
pub(crate) fn into_single_operations(problem: &Problem, line: &[usize]) -> Vec<Stage> {
    let mut stages = Stages::new(problem);
    for &number in line {
        match problem.operations[number].site {
            Site::Local | Site::Anywhere => stages.append(number, Site::Local),
            site @ Site::Remote(_) => {
                stages.begin(site);
                stages.append(number, site);
            }
        }
    }
    stages.all
}

/// Whether the block could run the operation without another parameter that varies.
fn can_join(problem: &Problem, block: &Stage, operation: &Operation) -> bool {
    let is_free = |&variable: &usize| block.has(variable) || problem.is_constant(variable);
    operation.needs.iter().all(is_free)
}

/// Whether the operation needs a variable that one of the others binds.
fn needs_any_of(problem: &Problem, operation: &Operation, others: &[usize]) -> bool {
    others
        .iter()
        .flat_map(|&other| &problem.operations[other].binds)
        .any(|variable| operation.needs.contains(variable))
}

/// The stages so far. Only the last one still grows.
struct Stages<'a> {
    problem: &'a Problem,
    all: Vec<Stage>,
}

impl<'a> Stages<'a> {
    fn new(problem: &'a Problem) -> Self {
        Self {
            problem,
            all: Vec::new(),
        }
    }

    /// The last stage, if that is remote.
    fn open_block(&self) -> Option<&Stage> {
        self.all.last().filter(|stage| stage.site != Site::Local)
    }

    fn begin(&mut self, site: Site) {
        self.all.push(Stage {
            site,
            operations: Vec::new(),
            parameters: Vec::new(),
            binds: Vec::new(),
        });
    }

    /// Adds an operation to the last stage, or to a new one if the last has another site.
    fn append(&mut self, number: usize, site: Site) {
        if self.all.last().is_none_or(|stage| stage.site != site) {
            self.begin(site);
        }
        let last = self.all.len() - 1;
        let stage = &mut self.all[last];
        let operation = &self.problem.operations[number];
        for &variable in &operation.needs {
            if !stage.has(variable) {
                stage.parameters.push(variable);
            }
        }
        stage.binds.extend(&operation.binds);
        stage.operations.push(number);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::problem::Shape;

    /// Two remote steps from variable 0, and between them a comparison of the first one's result
    /// with variable 9.
    fn comparison_between_remote_steps() -> Problem {
        let step = || Operation::new(Site::Remote(1), Shape::ToOne);
        let mut problem = Problem::new([0, 9]);
        problem.add(step().needs([0]).binds([1]));
        problem.add(Operation::new(Site::Anywhere, Shape::Check).needs([1, 9]));
        problem.add(step().needs([1]).binds([2]));
        problem
    }

    fn operations(stages: Vec<Stage>) -> Vec<Vec<usize>> {
        stages.into_iter().map(|stage| stage.operations).collect()
    }

    #[test]
    fn a_check_that_would_add_a_parameter_runs_after_the_block() {
        let problem = comparison_between_remote_steps();
        let stages = into_blocks(&problem, &[0, 1, 2]);
        assert_eq!(operations(stages), [vec![0, 2], vec![1]]);
    }

    #[test]
    fn a_check_against_a_constant_joins_the_block() {
        let mut problem = comparison_between_remote_steps();
        problem.set_constant(9);
        let stages = into_blocks(&problem, &[0, 1, 2]);
        assert_eq!(stages[0].parameters, [0, 9]);
        assert_eq!(operations(stages), [[0, 1, 2]]);
    }

    #[test]
    fn without_blocks_each_remote_operation_travels_alone() {
        let problem = comparison_between_remote_steps();
        let stages = into_single_operations(&problem, &[0, 2, 1]);
        assert_eq!(operations(stages), [[0], [2], [1]]);
    }
}
