//! The alternatives of a named pattern as statements.
//!
//! Such a statement is run for *goals*, each of which gives values to some of the pattern's
//! parameters. It returns the number of the goal, and values for the other parameters.

use std::mem;

use super::{Adapted, Caller, Input, Variant};
use crate::compile::estimate::ITEMS_IN_LIST;
use crate::error::{Code, Error, Result};
use crate::ir::{Body, Join, Matches, Op, Parameter, Pattern, Routine, Type, Usage, Var};

/// `given` has a bit for each parameter that a goal gives.
pub(crate) fn for_solver(
    pattern: &Routine,
    given: u64,
    group: usize,
) -> Result<impl Iterator<Item = Adapted>> {
    let mut template = pattern.clone();
    template.loosen(false);
    let Body::Pattern(alternatives) = mem::replace(&mut template.body, Body::Statement(Vec::new()))
    else {
        return Err(Error::new(
            Code::Internal,
            "a routine that is no pattern is solved",
        ));
    };

    let goal = template.variables.add_unnamed(Type::Int);
    template.columns = vec![(String::new(), template.variables.read(goal))];
    let mut known = Vec::new();
    let mut unknown = Vec::new();
    for (position, parameter) in mem::take(&mut template.parameters).into_iter().enumerate() {
        if Routine::is_given(given, position) {
            known.push(parameter.var);
        } else {
            template
                .columns
                .push((String::new(), template.variables.read(parameter.var)));
            unknown.push(parameter);
        }
    }

    let adapt = move |(alternative, ops): (usize, Vec<Op>)| Adapted {
        routine: Routine {
            body: Body::Statement(with_unknowns(ops, &unknown)),
            ..template.clone()
        },
        variant: Variant::rows(Matches::First),
        caller: Caller::Solver {
            goals: Input {
                number: goal,
                parameters: known.clone(),
                expected_rows: ITEMS_IN_LIST,
            },
            group,
            alternative,
        },
    };
    Ok(alternatives.into_iter().enumerate().map(adapt))
}

/// Makes each unknown parameter part of the match that first mentions it.
///
/// An alternative that groups, sorts or limits its rows does so for each goal on its own. The
/// unknowns that it mentions up to there are found before it, as if the goal had given them.
fn with_unknowns(ops: Vec<Op>, unknown: &[Parameter]) -> Vec<Op> {
    let Some(last_gathering) = ops.iter().rposition(gathers_rows) else {
        return declare_where_mentioned(ops, unknown.iter().collect());
    };
    let gathered = Usage::of(&ops[..=last_gathering]);
    let (early, late): (Vec<&Parameter>, Vec<&Parameter>) =
        unknown.iter().partition(|it| gathered.mentions(it.var));
    let outputs: Vec<Var> = late.iter().map(|it| it.var).collect();
    let kind = if outputs.is_empty() {
        Join::Semi
    } else {
        Join::Inner
    };

    let mut all = Vec::new();
    declare(&early, &mut all);
    all.push(Op::nested(
        kind,
        declare_where_mentioned(ops, late),
        outputs,
    ));
    all
}

fn gathers_rows(op: &Op) -> bool {
    matches!(
        op,
        Op::Aggregate(..) | Op::Distinct(_) | Op::Sort(_) | Op::Slice { .. }
    )
}

fn declare_where_mentioned(ops: Vec<Op>, mut undeclared: Vec<&Parameter>) -> Vec<Op> {
    let mut all = Vec::new();
    for op in ops {
        let usage = Usage::of([&op]);
        let mentioned: Vec<&Parameter> = undeclared
            .extract_if(.., |it| usage.mentions(it.var))
            .collect();
        declare(&mentioned, &mut all);
        all.push(op);
    }
    declare(&undeclared, &mut all);
    all
}

/// Adds a match for the parameters. `place` merges it with a match that follows.
fn declare(parameters: &[&Parameter], ops: &mut Vec<Op>) {
    if !parameters.is_empty() {
        let unknowns = parameters.iter().map(|it| (it.var, &it.ty));
        ops.push(Op::Match(Pattern::of_unknowns(unknowns)));
    }
}
