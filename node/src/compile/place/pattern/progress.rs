//! What the stages of a pattern have done so far, and what is still to be tested.

use std::collections::BTreeSet;

use pleach_schema::TypeSet;

use crate::compile::place::{Action, Order};
use crate::datum::Comparison;
use crate::ir::{Expr, Node, Pattern, Routine, Type, Var};

pub(super) struct Progress<'p> {
    pub(super) pattern: &'p Pattern,
    pub(super) bound: BTreeSet<Var>,
    /// Found by their types, which therefore need no test.
    pub(super) typed: BTreeSet<Var>,
    /// Pairs that must differ, and have not been tested yet.
    pub(super) unequal: Vec<[Var; 2]>,
}

impl<'p> Progress<'p> {
    pub(super) fn new(order: &'p Order) -> Self {
        let pattern = &order.pattern;
        let mut unequal = Vec::new();
        for group in &pattern.different {
            for (position, &later) in group.iter().enumerate() {
                for &earlier in &group[..position] {
                    if pattern.can_coincide(earlier, later) {
                        unequal.push([earlier, later]);
                    }
                }
            }
        }
        Self {
            pattern,
            bound: order.bound.clone(),
            typed: BTreeSet::new(),
            unequal,
        }
    }

    pub(super) fn types(&self, element: Var) -> TypeSet {
        self.pattern.element(element).types.clone()
    }

    pub(super) fn value(&self, element: Var) -> Expr {
        Expr::var(element, Type::Element(self.types(element)))
    }

    pub(super) fn is_typed(&self, element: Var) -> bool {
        self.typed.contains(&element)
    }

    /// The tests of the pairs that are both bound.
    pub(super) fn take_bound_pairs(&mut self) -> Vec<Expr> {
        let is_bound = |pair: &mut [Var; 2]| pair.iter().all(|var| self.bound.contains(var));
        let pairs = self.unequal.extract_if(.., is_bound).collect();
        self.tests_of(pairs)
    }

    /// The tests of the pairs that are both among these variables.
    pub(super) fn take_pairs_among(&mut self, vars: &[Var]) -> Vec<Expr> {
        let is_among = |pair: &mut [Var; 2]| pair.iter().all(|var| vars.contains(var));
        let pairs = self.unequal.extract_if(.., is_among).collect();
        self.tests_of(pairs)
    }

    fn tests_of(&self, pairs: Vec<[Var; 2]>) -> Vec<Expr> {
        let test =
            |[a, b]: [Var; 2]| Expr::compare(Comparison::Unequal, self.value(a), self.value(b));
        pairs.into_iter().map(test).collect()
    }

    /// The elements that an action binds without regard to their types, each with the types that it
    /// can find.
    pub(super) fn untyped(&self, action: &Action, routines: &[Routine]) -> Vec<(Var, TypeSet)> {
        let mut found = Vec::new();
        match action {
            &Action::Repeat {
                region,
                from,
                binds_end: true,
            } => {
                let region = &self.pattern.regions[region];
                let mut possible = region.joint_types(1 - from).clone();
                // Without a repetition, the far end is the near one.
                if region.count.min == 0 {
                    possible = possible.union(&self.types(region.ends[from]));
                }
                found.push((region.ends[1 - from], possible));
            }
            Action::Derive { call, binds } if let Node::Holds(pattern) = call.node => {
                for (arg, parameter) in call.args.iter().zip(&routines[pattern].parameters) {
                    if let Some(var) = arg.as_var()
                        && binds.contains(&var)
                        && let Some(types) = parameter.ty.elements()
                    {
                        found.push((var, types.clone()));
                    }
                }
            }
            _ => {}
        }
        found
    }
}
