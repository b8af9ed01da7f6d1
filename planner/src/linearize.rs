//! Turns a search tree into a line, with each operation after its ancestors.

use crate::problem::{Problem, Shape, Site};
use crate::tree::SearchTree;

/// The paper's `linearize`: once the line reaches a home, it takes every subtree of that home that
/// can run, and puts off the others, which keeps the home's operations adjacent.
pub(crate) fn by_home(problem: &Problem, tree: &SearchTree) -> Vec<usize> {
    let mut line = Vec::new();
    let mut ready = tree.children(None);
    let mut current = Site::Local;
    let priority = |number: usize, current: Site| {
        let operation = &problem.operations[number];
        let is_check = operation.shape == Shape::Check;
        let class = match operation.site {
            Site::Anywhere => 0,
            Site::Remote(_) if operation.site == current => 1,
            // A local check can only save messages, so it goes before a new block.
            Site::Local if is_check => 2,
            Site::Remote(_) => 3,
            Site::Local => 4,
        };
        (class, !is_check, tree.rank(number))
    };
    while let Some(next) = ready
        .iter()
        .copied()
        .min_by_key(|&number| priority(number, current))
    {
        ready.retain(|&number| number != next);
        ready.extend(tree.children(Some(next)));
        line.push(next);
        if problem.operations[next].site != Site::Anywhere {
            current = problem.operations[next].site;
        }
    }
    line
}

/// Depth first and checks first, with no regard for homes.
pub(crate) fn depth_first(problem: &Problem, tree: &SearchTree) -> Vec<usize> {
    let mut line = Vec::new();
    let mut stack = vec![None];
    while let Some(next) = stack.pop() {
        line.extend(next);
        let mut children = tree.children(next);
        children.sort_by_key(|&number| problem.operations[number].shape != Shape::Check);
        stack.extend(children.into_iter().rev().map(Some));
    }
    line
}
