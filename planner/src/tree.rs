//! Step 3: the search tree of the chosen operations.
//!
//! The tree keeps one invariant: whatever an operation needs is bound by its ancestors, or from the
//! start. Two branches are therefore independent, and `linearize` may take them in either order.

use std::collections::BTreeMap;

use crate::problem::Problem;

/// Operations are known by their numbers. The root is no operation, and is written `None`. It
/// stands for the variables that are bound from the start.
#[derive(Clone, Debug, Default)]
pub(crate) struct SearchTree {
    /// The chosen operations, in the order of their choice.
    members: Vec<usize>,
    parents: BTreeMap<usize, Option<usize>>,
}

impl SearchTree {
    /// Hangs each operation below the deepest operation that binds one of its variables.
    pub(crate) fn build(problem: &Problem, chosen: &[usize]) -> Self {
        let mut tree = Self::default();
        let mut binder_of: BTreeMap<usize, usize> = BTreeMap::new();
        for &number in chosen {
            let operation = &problem.operations[number];
            let mut binders = Vec::new();
            for variable in &operation.needs {
                binders.extend(binder_of.get(variable).copied());
            }
            binders.sort_by_key(|&binder| tree.rank(binder));

            let parent = binders
                .into_iter()
                .reduce(|earlier, later| tree.put_on_one_path(earlier, later));
            tree.members.push(number);
            tree.parents.insert(number, parent);
            for &variable in &operation.binds {
                binder_of.insert(variable, number);
            }
        }
        tree
    }

    /// Makes one of the two operations an ancestor of the other, and returns the deeper.
    ///
    /// If they are on different branches, the later one's branch moves below the earlier one. That
    /// only adds to the ancestors of what moves, so the invariant still holds.
    fn put_on_one_path(&mut self, earlier: usize, later: usize) -> usize {
        let earlier_path = self.path_to_root(earlier);
        let later_path = self.path_to_root(later);
        let Some(&top_of_branch) = later_path.iter().rfind(|step| !earlier_path.contains(step))
        else {
            return earlier;
        };
        if !later_path.contains(&earlier) {
            self.parents.insert(top_of_branch, Some(earlier));
        }
        later
    }

    /// The operation and its ancestors, upwards.
    fn path_to_root(&self, number: usize) -> Vec<usize> {
        std::iter::successors(Some(number), |child| self.parents[child]).collect()
    }

    /// The children of an operation or of the root, in the order of their choice.
    pub(crate) fn children(&self, parent: Option<usize>) -> Vec<usize> {
        self.members
            .iter()
            .copied()
            .filter(|member| self.parents[member] == parent)
            .collect()
    }

    /// How many operations were chosen before this one, if it was chosen.
    pub(crate) fn rank(&self, number: usize) -> Option<usize> {
        self.members.iter().position(|&member| member == number)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::problem::{Operation, Shape, Site};

    #[test]
    fn a_check_of_two_branches_moves_one_below_the_other() {
        let local = |shape| Operation::new(Site::Local, shape);
        let mut problem = Problem::new([0]);
        let left = problem.add(local(Shape::ToMany).needs([0]).binds([1]));
        let right = problem.add(local(Shape::ToMany).needs([0]).binds([2]));
        let check = problem.add(local(Shape::Check).needs([1, 2]));

        let tree = SearchTree::build(&problem, &[left, right]);
        assert_eq!(tree.children(None), [left, right]);

        let tree = SearchTree::build(&problem, &[left, right, check]);
        assert_eq!(tree.path_to_root(check), [check, right, left]);
    }
}
