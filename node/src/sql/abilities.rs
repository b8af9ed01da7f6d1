//! Which operators make a good block for the tables.
//!
//! In such a block SQL does all the searching, grouping and sorting. The engine only tests or
//! computes something for each row that comes back, so it needs no other rows, and can take them in
//! parts. A block that writes has one clause, whose rows can all be written at once.

use std::sync::Arc;

use pleach_schema::{Catalog, TypeId};

use super::{Given, Tables, hoist, translate};
use crate::datum::{Comparison, Datum};
use crate::ir::{Assignment, Expr, Merge, Node, Op, Pattern, Read, Routine, Usage, Var, Variables};
use crate::limits;

/// Each operator that joins a block has the whole block translated again.
const MOST_OPERATORS: usize = 64;

pub(crate) fn can_run(
    tables: &Tables,
    catalog: &Catalog,
    ops: &[Op],
    variables: &Variables,
) -> bool {
    let mut needs_caller = ops.len() > MOST_OPERATORS;
    for op in ops {
        // Only the machine that sends the block has the attempt's random numbers.
        op.visit_exprs(&mut |expr| needs_caller |= matches!(expr.node, Node::Random));
    }
    if needs_caller {
        return false;
    }

    match ops {
        // This is how the compiler asks about a value of any type.
        [Op::Filter(value)] if !value.searches() => true,
        [Op::Filter(value)] => {
            let mut variables = variables.clone();
            let var = variables.add_unnamed(value.ty.clone());
            can_read(tables, catalog, &[Op::Let(var, value.clone())], &variables)
        }
        [Op::Merge(merge)] => {
            let search = [Op::Match(merge.pattern.clone())];
            has_independent_rows(merge) && can_read(tables, catalog, &search, variables)
        }
        _ => !ops.iter().any(Op::writes) && can_read(tables, catalog, ops, variables),
    }
}

fn can_read(tables: &Tables, catalog: &Catalog, ops: &[Op], variables: &Variables) -> bool {
    let mut parameters: Vec<_> = Usage::of(ops).free().into_iter().collect();
    let mut routine = Routine::of_block(variables.clone(), &parameters, Vec::new(), &[]);
    let mut ops = ops.to_vec();
    if let Some(hoisted) = hoist(tables, catalog, &routine, &ops) {
        parameters.extend(hoisted.values.into_iter().map(|(var, it)| (var, it.ty)));
        routine = Routine::of_block(hoisted.variables, &parameters, Vec::new(), &[]);
        ops = hoisted.ops;
    }
    let given: Vec<Given> = parameters
        .iter()
        .map(|(_, ty)| Given::assumed(ty))
        .collect();
    let rest = translate(tables, catalog, &routine, &ops, &given, &[], None).rest;

    // A search by a value that only the engine has would give all rows, for the engine to test.
    let searched_by = Usage::of(ops.iter().filter(|op| op.searches()));
    let is_searched_by = |op: &Op| matches!(op, Op::Let(var, _) if searched_by.uses(*var));
    is_by_row(&rest) && !rest.iter().any(is_searched_by)
}

/// Whether the operators treat each row by itself, and need nothing but its values.
pub(crate) fn is_by_row(ops: &[Op]) -> bool {
    let is_simple = |op: &Op| matches!(op, Op::Filter(_) | Op::Let(..)) && !op.searches();
    ops.iter().all(is_simple)
}

/// Whether a row of a `MERGE` can only match what an earlier row with the same values has created.
/// That holds for one node or one directed edge, unless the clause changes what it looks for.
fn has_independent_rows(merge: &Merge) -> bool {
    let [creation] = &merge.creations[..] else {
        return false;
    };
    let assignments: Vec<&Assignment> = merge.on_create.iter().chain(&merge.on_match).collect();
    let is_assigned = |name: &str| assignments.iter().any(|it| *it.name == *name);
    let sees_writes = |value: &Expr| {
        let reads_assigned = |part: &Expr| match &part.node {
            Node::Read(Read::Attribute(name, _)) => is_assigned(name),
            Node::Read(Read::Properties) => true,
            _ => false,
        };
        value.searches() || value.any(reads_assigned)
    };
    let is_settled = |(name, value): &(Arc<str>, Expr)| !is_assigned(name) && !sees_writes(value);
    let sets_only_itself =
        |it: &Assignment| it.target.as_var() == Some(creation.var) && !sees_writes(&it.value);
    !merge.pattern.links.iter().any(|link| link.either_way)
        && creation.attributes.iter().all(is_settled)
        && merge.on_create.iter().all(sets_only_itself)
        && !merge.on_match.iter().any(|it| it.value.searches())
}

/// Whether the operators may give more rows than should be fetched at once. It is a guess from
/// their shape: a search that starts from no known element or key, or that repeats, with nothing
/// after it that cuts the rows down.
pub(crate) fn may_be_large(ops: &[Op], catalog: &Catalog) -> bool {
    let mut is_large = false;
    for op in ops {
        match op {
            Op::Aggregate(..) => is_large = false,
            Op::Slice {
                limit: Some(limit), ..
            } if let Node::Const(Datum::Int(count)) = limit.node => {
                is_large &= count > limits::OUTPUT_ROWS as i64;
            }
            Op::Match(pattern) => {
                is_large |= !pattern.regions.is_empty() || !has_start(pattern, catalog);
            }
            _ => {}
        }
    }
    is_large
}

fn has_start(pattern: &Pattern, catalog: &Catalog) -> bool {
    let reads_key = |side: &Expr| match &side.node {
        Node::Read(Read::Attribute(name, owners)) => owners
            .iter()
            .all(|id| catalog.info(id).attribute(name).is_some_and(|it| it.key)),
        _ => false,
    };
    let names_key = |condition: &Expr| {
        matches!(condition.node, Node::Compare(Comparison::Equal))
            && condition.args.iter().any(reads_key)
    };
    pattern.elements.iter().any(|it| it.prior.is_some()) || pattern.conditions.iter().any(names_key)
}

/// The attributes that decide which rows the operators give, each with a type that has it. A value
/// that is only handed out decides nothing.
pub(crate) fn tested_attributes(ops: &[Op]) -> Vec<(TypeId, Arc<str>)> {
    let is_handed_out = |at: usize, var: Var| !Usage::of(&ops[at + 1..]).uses(var);
    let mut tested = Vec::new();
    for (at, op) in ops.iter().enumerate() {
        if !op.searches() && matches!(op, Op::Let(var, _) if is_handed_out(at, *var)) {
            continue;
        }
        op.visit_exprs(&mut |expr| {
            if let Node::Read(Read::Attribute(name, owners)) = &expr.node {
                tested.extend(owners.iter().map(|id| (id, name.clone())));
            }
        });
    }
    tested
}
