//! Step 4: from the search tree to a line, in which each operation comes after its ancestors.
//!
//! Many lines do that. The choice matters because only operations that are neighbours in the line
//! can share a remote block.

use crate::problem::{Operation, Problem, Shape, Site};
use crate::tree::SearchTree;

/// Which of the operations that could run next is taken. The earlier variant wins.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Urgency {
    /// It reads no graph, so it does not lead the line away from where it is.
    Anywhere,
    /// It joins the block that the line is in.
    SameHome,
    /// It can only save messages, so it goes before a new block.
    LocalCheck,
    /// It begins a new block.
    OtherHome,
    /// It may multiply the rows for which a later block is sent, so it waits longest.
    LocalSearch,
}

impl Urgency {
    fn of(operation: &Operation, current: Site) -> Self {
        match operation.site {
            Site::Anywhere => Urgency::Anywhere,
            Site::Remote(_) if operation.site == current => Urgency::SameHome,
            Site::Remote(_) => Urgency::OtherHome,
            Site::Local if operation.shape == Shape::Check => Urgency::LocalCheck,
            Site::Local => Urgency::LocalSearch,
        }
    }
}

/// The paper's `linearize`. Once the line reaches a home, it takes every operation of that home
/// whose parent has run, and puts off all others. So each block is as long as the tree allows.
pub(crate) fn by_home(problem: &Problem, tree: &SearchTree) -> Vec<usize> {
    let mut line = Vec::new();
    let mut ready = tree.children(None);
    let mut current = Site::Local;
    while let Some(next) = most_urgent(problem, tree, &ready, current) {
        line.push(next);
        ready.retain(|&number| number != next);
        ready.extend(tree.children(Some(next)));
        let site = problem.operations[next].site;
        if site != Site::Anywhere {
            current = site;
        }
    }
    line
}

/// Among equally urgent operations, checks go before searches, and then the order of choice holds.
fn most_urgent(
    problem: &Problem,
    tree: &SearchTree,
    ready: &[usize],
    current: Site,
) -> Option<usize> {
    ready.iter().copied().min_by_key(|&number| {
        let operation = &problem.operations[number];
        let is_search = operation.shape != Shape::Check;
        let urgency = Urgency::of(operation, current);
        (urgency, is_search, tree.rank(number))
    })
}

/// The line of `Naive`: depth first and checks first, with no regard for homes.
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_local_branch_waits_until_the_home_has_nothing_left_to_do() {
        let step = |site| Operation::new(site, Shape::ToOne);
        let mut problem = Problem::new([0]);
        let first = problem.add(step(Site::Remote(1)).needs([0]).binds([1]));
        let local = problem.add(step(Site::Local).needs([1]).binds([2]));
        let second = problem.add(step(Site::Remote(1)).needs([0]).binds([3]));
        let tree = SearchTree::build(&problem, &[first, local, second]);

        assert_eq!(depth_first(&problem, &tree), [first, local, second]);
        assert_eq!(by_home(&problem, &tree), [first, second, local]);
    }
}
