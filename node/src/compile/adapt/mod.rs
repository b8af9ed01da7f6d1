//! The pass `adapt`: fits a routine to its caller, in the core form.
//!
//! | Caller | File | What changes |
//! |---|---|---|
//! | a client | `client` | Elements are found from their keys or ids, and remote results are described. |
//! | a client or a routine | `variant` | It takes the first match, a random one or all, and succeeds as often as is wanted. |
//! | a peer | here | The block runs once for each of many parameter rows. |
//! | the solver of named patterns | `solver` | Each alternative becomes a statement that finds the unknown parameters. |

mod client;
mod solver;
mod variant;

use std::mem;

pub(crate) use client::{Form, for_client};
pub(crate) use solver::for_solver;
pub(crate) use variant::{Use, Variant};

use super::Compiler;
use crate::engine::instruction::Callee;
use crate::error::{Code, Error, Result};
use crate::ir::{Body, Join, Matches, Op, Routine, RoutineKind, Type, Var, reachable};

/// A routine that is ready to be planned.
pub(super) struct Adapted {
    pub(super) routine: Routine,
    pub(super) variant: Variant,
    pub(super) caller: Caller,
}

pub(super) enum Caller {
    /// If the routine fails, all that it did is dropped, and need not be undone.
    Client,
    Routine {
        is_recursive: bool,
    },
    Peer(Input),
    /// The routine is an alternative of a named pattern, and its input rows are goals.
    Solver {
        goals: Input,
        /// The group of patterns that use each other.
        group: usize,
        /// Its position among the alternatives.
        alternative: usize,
    },
}

/// The rows for which a routine runs in one go, in place of one set of arguments.
pub(super) struct Input {
    /// The number of the row. It is also the first column of each result.
    pub(super) number: Var,
    pub(super) parameters: Vec<Var>,
    pub(super) expected_rows: f64,
}

pub(super) fn for_routine(compiler: Compiler, callee: Callee) -> Result<Adapted> {
    let Some(declared) = compiler.module.routines.get(callee.routine) else {
        return Err(Error::new(
            Code::Interface,
            "a pattern of a block can only be matched",
        ));
    };
    let mut routine = match declared.body {
        Body::Pattern(_) => declared.as_query(callee.routine, callee.given),
        _ => declared.clone(),
    };
    let variant = Variant::from_number(callee.variant);
    variant.adapt(&mut routine, compiler);

    let called = reachable(compiler.routines, |visit| declared.each_op(visit));
    let is_recursive = called.contains(&callee.routine) && declared.kind != RoutineKind::Pattern;
    Ok(Adapted {
        routine,
        variant,
        caller: Caller::Routine { is_recursive },
    })
}

/// Whether a peer's block only writes, so that its rows need not be answered.
pub(super) fn is_silent(block: &Routine) -> bool {
    block.writes && block.columns.is_empty()
}

/// Nests a peer's block in its parameter rows, so that its groups, sorts and limits hold for each
/// row on its own.
pub(super) fn for_peer(mut block: Routine, expected_rows: f64) -> Result<Adapted> {
    let kind = if is_silent(&block) {
        Join::Unit
    } else {
        Join::Inner
    };
    let Body::Statement(body) = &mut block.body else {
        return Err(Error::internal("a block is no statement"));
    };
    let variables = &mut block.variables;
    let input = Input {
        number: variables.add_unnamed(Type::Int),
        parameters: block.parameters.drain(..).map(|it| it.var).collect(),
        expected_rows,
    };

    let mut ops = mem::take(body);
    let mut outputs = Vec::new();
    let mut columns = vec![(String::new(), variables.read(input.number))];
    for (name, value) in block.columns {
        let output = variables.add(&name, value.ty.clone());
        ops.push(Op::Let(output, value));
        outputs.push(output);
        columns.push((name, variables.read(output)));
    }
    body.push(Op::nested(kind, ops, outputs));
    block.columns = columns;

    Ok(Adapted {
        routine: block,
        variant: Variant::rows(Matches::First),
        caller: Caller::Peer(input),
    })
}
