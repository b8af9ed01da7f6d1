//! Compiles the named patterns that a plan solves.
//!
//! A pattern has one *definition* for each set of given parameters with which it is used, and a
//! definition has one procedure for each alternative. An alternative may use further patterns, so
//! the list of what is wanted grows while it is worked off. All definitions end up in the procedure
//! that has begun it, and steps name them by their position there.

use std::collections::BTreeMap;
use std::sync::Arc;

use indexmap::IndexSet;

use super::{Compiler, adapt};
use crate::engine::instruction::{Alternative, Definition, Op, Procedure, Recall};
use crate::error::{Result, refuse};
use crate::ir::{Routine, reachable};
use crate::limits;

/// One way in which a named pattern is used.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct PatternUse {
    /// Its number among the routines.
    pub(super) pattern: usize,
    /// A bit for each parameter that is given.
    pub(super) given: u64,
}

/// The definitions that are needed, by their position.
pub(super) type Wanted = IndexSet<PatternUse>;

/// The least number among the patterns that use each other.
pub(super) fn group_of(routines: &[Routine], pattern: usize) -> usize {
    let used_by = |user: usize| reachable(routines, |visit| routines[user].each_op(visit));
    used_by(pattern)
        .into_iter()
        .filter(|&other| other < pattern && used_by(other).contains(&pattern))
        .min()
        .unwrap_or(pattern)
}

/// Gives a procedure the definitions that it wants, and all that those want.
pub(super) fn add(compiler: Compiler, mut wanted: Wanted, procedure: &mut Procedure) -> Result<()> {
    if wanted.is_empty() {
        return Ok(());
    }
    let mut definitions = Vec::new();
    while let Some(&next) = wanted.get_index(definitions.len()) {
        if definitions.len() == limits::DEFINITIONS {
            refuse!(
                Limit,
                "named patterns may be used in at most {} ways in one statement",
                limits::DEFINITIONS
            );
        }
        definitions.push(define(compiler, next, &mut wanted)?);
    }
    rule_out_tail_recursion(&mut definitions);

    // The whole is planned anew when a count has drifted on which any part of it rests.
    let mut basis: BTreeMap<_, _> = procedure.basis.iter().copied().collect();
    for alternative in definitions.iter().flat_map(|it| &it.alternatives) {
        basis.extend(alternative.procedure.basis.iter().copied());
    }
    procedure.basis = basis.into_iter().collect();
    procedure.definitions = definitions.into();
    Ok(())
}

fn define(mut compiler: Compiler, used: PatternUse, wanted: &mut Wanted) -> Result<Definition> {
    // An application's own patterns have its rights, whoever asks.
    if used.pattern < compiler.module.routines.len() {
        compiler = compiler.with_own_view();
    }
    compiler.explained = None;

    let group = group_of(compiler.routines, used.pattern);
    let mut alternatives = Vec::new();
    for adapted in adapt::for_solver(&compiler.routines[used.pattern], used.given, group)? {
        let procedure = compiler.without_definitions(&adapted, wanted)?;
        let is_recursive = recalls_in(&procedure).next().is_some();
        alternatives.push(Alternative {
            procedure: Arc::new(procedure),
            is_recursive,
        });
    }
    Ok(Definition {
        alternatives,
        group,
        is_tail_recursive: true,
    })
}

/// A definition stays tail recursive only if every recall from it or of it is its own last step.
fn rule_out_tail_recursion(definitions: &mut [Definition]) {
    let mut ruled_out = Vec::new();
    for (asker, definition) in definitions.iter().enumerate() {
        for alternative in &definition.alternatives {
            for recall in recalls_in(&alternative.procedure) {
                if recall.definition != asker || !recall.is_last {
                    ruled_out.extend([asker, recall.definition]);
                }
            }
        }
    }
    for position in ruled_out {
        definitions[position].is_tail_recursive = false;
    }
}

fn recalls_in(procedure: &Procedure) -> impl Iterator<Item = &Recall> {
    procedure
        .code
        .iter()
        .filter_map(|instruction| match &instruction.op {
            Op::Recall(recall) => Some(&**recall),
            _ => None,
        })
}
