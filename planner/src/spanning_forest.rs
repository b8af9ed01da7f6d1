//! Step 2 for `Paper` and `Naive`: choosing operations by the cost table.
//!
//! The searches that are chosen form a minimum spanning forest of the pattern, with a tree for each
//! variable that is bound at the start. It is grown greedily, by the cheapest search that leads
//! from a bound variable to an unbound one. Every edge outside the forest is left to a check.

use crate::coverage::Coverage;
use crate::problem::{Problem, Shape};

/// The numbers of the chosen operations in the order of their choice, or `None` if the pattern
/// cannot be covered.
pub(crate) fn choose(problem: &Problem, costs: &[f64]) -> Option<Vec<usize>> {
    let mut coverage = Coverage::at_start(problem);
    let mut chosen = Vec::new();
    while let Some(next) = next_operation(problem, costs, &coverage) {
        coverage.apply(&problem.operations[next]);
        chosen.push(next);
    }
    coverage.is_complete(problem).then_some(chosen)
}

/// A check never adds rows, so it is taken as soon as it can run, whatever it costs. Among equals,
/// the operation that was added first wins.
fn next_operation(problem: &Problem, costs: &[f64], coverage: &Coverage) -> Option<usize> {
    let mut cheapest: Option<usize> = None;
    for (number, operation) in problem.operations.iter().enumerate() {
        if !coverage.allows(operation) {
            continue;
        }
        if operation.shape == Shape::Check {
            return Some(number);
        }
        if cheapest.is_none_or(|best| costs[number].total_cmp(&costs[best]).is_lt()) {
            cheapest = Some(number);
        }
    }
    cheapest
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::problem::{Operation, Site};

    #[test]
    fn the_cheaper_edge_finds_a_node_and_the_other_is_checked() {
        let mut problem = Problem::new([0]);
        for edge in 0..2 {
            let search = Operation::new(Site::Local, Shape::ToMany);
            let check = Operation::new(Site::Local, Shape::Check);
            problem.add(search.needs([0]).binds([1]).covers(edge));
            problem.add(check.needs([0, 1]).covers(edge));
        }
        assert_eq!(choose(&problem, &[25.0, 1.0, 51.0, 1.0]), Some(vec![0, 3]));
        assert_eq!(choose(&problem, &[25.0, 1.0, 1.0, 1.0]), Some(vec![2, 1]));
    }
}
