//! The paper's choice of operations: a minimum spanning forest, grown greedily from the bound
//! variables.

use crate::problem::{Problem, Shape};

/// Takes every check as soon as it can run, and otherwise the cheapest search. Ties follow source
/// order.
pub(crate) fn choose(problem: &Problem, cost: impl Fn(usize) -> f64) -> Option<Vec<usize>> {
    let mut progress = problem.start();
    let mut chosen = Vec::new();
    loop {
        let allowed = || {
            (0..problem.operations.len())
                .filter(|&number| progress.allows(&problem.operations[number]))
        };
        let check = allowed().find(|&number| problem.operations[number].shape == Shape::Check);
        let Some(next) = check.or_else(|| allowed().min_by(|&a, &b| cost(a).total_cmp(&cost(b))))
        else {
            return problem.is_solved(&progress).then_some(chosen);
        };
        progress.apply(&problem.operations[next]);
        chosen.push(next);
    }
}
