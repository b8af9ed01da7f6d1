//! How much of a pattern some operations have covered, and so which operations may come next.
//!
//! Both ways of choosing operations keep to the same three rules: an operation runs after all that
//! it needs is bound, no variable is bound twice, and no constraint is covered twice.

use fixedbitset::FixedBitSet;

use crate::problem::{Operation, Problem};

/// The variables that are bound and the constraints that are covered.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Coverage {
    /// A bit for each variable, and then one for each constraint. They share one set because the
    /// beam search copies and compares it very often.
    bits: FixedBitSet,
    first_constraint: usize,
}

impl Coverage {
    /// Before the first operation, only the problem's own bound variables are bound.
    pub(crate) fn at_start(problem: &Problem) -> Self {
        let mut variables = problem.bound.iter().max().map_or(0, |last| last + 1);
        let mut constraints = 0;
        for operation in &problem.operations {
            for variable in operation.needs.iter().chain(&operation.binds) {
                variables = variables.max(variable + 1);
            }
            if let Some(constraint) = operation.covers {
                constraints = constraints.max(constraint + 1);
            }
        }
        let mut bits = FixedBitSet::with_capacity(variables + constraints);
        bits.extend(problem.bound.iter().copied());
        Self {
            bits,
            first_constraint: variables,
        }
    }

    pub(crate) fn is_bound(&self, variable: usize) -> bool {
        self.bits.contains(variable)
    }

    pub(crate) fn is_covered(&self, constraint: usize) -> bool {
        self.bits.contains(self.first_constraint + constraint)
    }

    /// Whether the operation can run next, and would add something.
    pub(crate) fn allows(&self, operation: &Operation) -> bool {
        let adds_something = match operation.covers {
            Some(constraint) => !self.is_covered(constraint),
            None => !operation.binds.is_empty(),
        };
        adds_something
            && operation.needs.iter().all(|&needed| self.is_bound(needed))
            && operation.binds.iter().all(|&found| !self.is_bound(found))
    }

    /// Records that the operation has run.
    pub(crate) fn apply(&mut self, operation: &Operation) {
        self.bits.extend(operation.binds.iter().copied());
        if let Some(constraint) = operation.covers {
            self.bits.insert(self.first_constraint + constraint);
        }
    }

    /// Whether every constraint is covered, and every variable that can be bound is.
    pub(crate) fn is_complete(&self, problem: &Problem) -> bool {
        problem.operations.iter().all(|operation| {
            let is_covered = operation.covers.is_none_or(|part| self.is_covered(part));
            is_covered && operation.binds.iter().all(|&found| self.is_bound(found))
        })
    }

    /// The number of bound variables and covered constraints. Each allowed operation raises it.
    pub(crate) fn size(&self) -> usize {
        self.bits.count_ones(..)
    }
}
