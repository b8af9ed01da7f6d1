//! Types that depend on what comes later in the text.
//!
//! In a loop, a variable may hold what a later step has assigned to it, and an element may have the
//! type that a later `RETYPE` has given it. A run of the checker notes such findings by their
//! places in the text, and the next run starts with them. The run that finds nothing new counts.

use std::collections::BTreeMap;

use super::Checker;
use super::write::retyped::Retypes;
use crate::diagnostic::Report;
use crate::ir::{Routine, Type, Var, View};
use crate::language::ast::Name;

/// If types still grow after this many further runs, the assigned variables get the type `Any`.
const WIDENING_RUNS: usize = 6;

/// What earlier runs have found, by offsets in the text.
#[derive(Clone, Default, PartialEq)]
pub(super) struct Widened {
    /// The type of each variable that is assigned more than once.
    types: BTreeMap<usize, Type>,
    /// Those inside each part that runs again and again.
    pub(super) retypes: BTreeMap<usize, Retypes>,
}

/// Runs `check` until the types have settled, and keeps the last run's result and diagnostics.
pub(super) fn settle<T>(
    view: &View,
    routines: &[Routine],
    report: &mut Report,
    check: impl Fn(Checker) -> T,
) -> T {
    let mut widened = Widened::default();
    let mut run = 0;
    loop {
        let before = widened.clone();
        let mut trial = report.trial();
        let checked = check(Checker::new(view, routines, &mut trial, &mut widened));
        if widened == before {
            report.absorb(trial);
            return checked;
        }
        // This ends the loop, since no type grows beyond `Any`.
        if run >= WIDENING_RUNS {
            for ty in widened.types.values_mut() {
                *ty = Type::Any;
            }
        }
        run += 1;
    }
}

impl Checker<'_> {
    /// A new variable that may be assigned again, with the type that earlier runs found for it.
    pub(super) fn introduce(&mut self, name: &Name, first: &Type) -> Var {
        let offset = name.span.start;
        let ty = match self.widened.types.get(&offset) {
            Some(later) => later.unify(first),
            None => first.clone(),
        };
        let var = self.shadow(name, self.retypes.widen(&ty));
        self.introduced.insert(var, offset);
        var
    }

    /// Notes for the next run that a variable is assigned a value of this type.
    pub(super) fn note_assignment(&mut self, var: Var, assigned: &Type) {
        let Some(&offset) = self.introduced.get(&var) else {
            return;
        };
        let ty = &self.variables[var].ty;
        let wider = ty.unify(assigned);
        if wider != *ty {
            let known = self.widened.types.entry(offset).or_insert(Type::Null);
            *known = known.unify(&wider);
        }
    }
}
