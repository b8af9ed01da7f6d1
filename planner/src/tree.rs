//! The search tree: every operation has, among its ancestors, the operations that bind what it
//! needs.

use std::collections::BTreeMap;

use crate::problem::Problem;

#[derive(Clone, Debug, Default)]
pub(crate) struct SearchTree {
    /// The chosen operations, in the order of their choice.
    members: Vec<usize>,
    /// `None` is the root, which stands for the variables that are bound from the start.
    parents: BTreeMap<usize, Option<usize>>,
}

impl SearchTree {
    /// Hangs each operation below the deepest operation that binds one of its variables.
    pub(crate) fn build(problem: &Problem, chosen: &[usize]) -> Self {
        let mut tree = Self::default();
        let mut binders: BTreeMap<usize, usize> = BTreeMap::new();
        for &number in chosen {
            let operation = &problem.operations[number];
            let mut needed: Vec<usize> = operation
                .needs
                .iter()
                .filter_map(|it| binders.get(it))
                .copied()
                .collect();
            needed.sort_by_key(|binder| chosen.iter().position(|other| other == binder));
            let parent = needed
                .into_iter()
                .reduce(|earlier, later| tree.join(earlier, later));
            tree.members.push(number);
            tree.parents.insert(number, parent);
            binders.extend(operation.binds.iter().map(|&variable| (variable, number)));
        }
        tree
    }

    /// Puts both operations on one path from the root, and returns the deeper. If they are on
    /// different branches, the later one's branch moves below the earlier one, which only adds to
    /// its ancestors.
    fn join(&mut self, earlier: usize, later: usize) -> usize {
        let above_earlier = self.path(earlier);
        let Some(&branch) = self
            .path(later)
            .iter()
            .rfind(|number| !above_earlier.contains(number))
        else {
            return earlier;
        };
        if !self.path(later).contains(&earlier) {
            self.parents.insert(branch, Some(earlier));
        }
        later
    }

    /// The operation and its ancestors, upwards.
    fn path(&self, number: usize) -> Vec<usize> {
        std::iter::successors(Some(number), |below| self.parents[below]).collect()
    }

    pub(crate) fn children(&self, parent: Option<usize>) -> Vec<usize> {
        self.members
            .iter()
            .copied()
            .filter(|member| self.parents[member] == parent)
            .collect()
    }

    pub(crate) fn rank(&self, number: usize) -> Option<usize> {
        self.members.iter().position(|&member| member == number)
    }
}
