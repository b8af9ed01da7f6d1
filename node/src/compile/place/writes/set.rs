//! `SET`: one clause for each home.
//!
//! All right-hand sides are read before anything is written, here or elsewhere. So every value that
//! is computed here is computed before the first clause.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use pleach_schema::HomeId;

use crate::compile::place::Placer;
use crate::compile::plan::StepKind;
use crate::ir::{Assignment, Expr, Op, Type};

impl Placer<'_, '_> {
    pub(super) fn set(&mut self, assignments: &[Assignment]) {
        let mut by_home: BTreeMap<HomeId, Vec<Assignment>> = BTreeMap::new();
        for assignment in assignments {
            let mut assignment = assignment.clone();
            let homes = self.compiler.view.catalog.homes_of(&assignment.owners);
            assignment.target = self.computed_here(assignment.target);
            if homes.len() > 1 {
                assignment.value = self.computed_here(assignment.value);
            }
            for home in homes {
                let part = self.assignment_at(home, assignment.clone());
                by_home.entry(home).or_default().push(part);
            }
        }

        let mut clauses = Vec::new();
        for (home, assignments) in by_home {
            if home == HomeId::LOCAL || self.fits_block(Op::Set(assignments.clone()), home) {
                clauses.push((home, assignments));
                continue;
            }
            for part in self.cut_to_fit(assignments, home) {
                clauses.push((home, part));
            }
        }

        for (home, assignments) in clauses {
            match home {
                HomeId::LOCAL => self.push(StepKind::Set(assignments)),
                _ => self.write_at(home, vec![Op::Set(assignments)]),
            }
        }
    }

    /// The assignment for the target's types at one home.
    fn assignment_at(&mut self, home: HomeId, assignment: Assignment) -> Assignment {
        let view = self.compiler.view;
        let types = assignment.target.ty.element_types();
        Assignment {
            target: Expr {
                ty: Type::Element(view.at_home(&types, home)),
                ..assignment.target
            },
            owners: view.at_home(&assignment.owners, home),
            value: self.value_for(home, assignment.value),
            ..assignment
        }
    }

    /// Cuts a `SET` into parts that each fit a block. Its values are computed here first, so that
    /// no part reads what an earlier one has written.
    fn cut_to_fit(
        &mut self,
        mut assignments: Vec<Assignment>,
        home: HomeId,
    ) -> Vec<Vec<Assignment>> {
        for assignment in &mut assignments {
            assignment.value = self.computed_here(assignment.value.clone());
        }

        // A home looks for repeated keys after each `SET`, so elements can swap theirs only within
        // one part.
        let view = self.compiler.view;
        let mut unique_names: BTreeSet<Arc<str>> = BTreeSet::new();
        for Assignment { name, owners, .. } in &assignments {
            if owners.iter().any(|id| view.is_unique(id, name)) {
                unique_names.insert(name.clone());
            }
        }
        let (keys, others): (Vec<_>, Vec<_>) = assignments
            .into_iter()
            .partition(|it| unique_names.contains(&it.name));

        let mut parts = Vec::new();
        self.halve_until_fit(&keys, home, &mut parts);
        self.halve_until_fit(&others, home, &mut parts);
        parts
    }

    fn halve_until_fit(
        &self,
        assignments: &[Assignment],
        home: HomeId,
        parts: &mut Vec<Vec<Assignment>>,
    ) {
        if assignments.len() > 1 && !self.fits_block(Op::Set(assignments.to_vec()), home) {
            let (first, second) = assignments.split_at(assignments.len() / 2);
            self.halve_until_fit(first, home, parts);
            self.halve_until_fit(second, home, parts);
        } else if !assignments.is_empty() {
            parts.push(assignments.to_vec());
        }
    }
}
