//! Operators, and what each may do to its rows.

use std::sync::Arc;

use pleach_schema::{TypeId, TypeSet};

use super::{Expr, Pattern, Place, Var};
use crate::datum::Aggregator;
use crate::ir::Matches;

/// Turns rows into rows.
#[derive(Clone, Debug)]
pub(crate) enum Op {
    Match(Pattern),
    Filter(Expr),
    Let(Var, Expr),
    Unwind(Var, Expr),
    Apply(Apply),
    /// One row for each group that agrees on the variables.
    Aggregate(Vec<Var>, Vec<Aggregation>),
    Distinct(Vec<Var>),
    /// Each key, and whether it descends.
    Sort(Vec<(Expr, bool)>),
    Slice {
        skip: Option<Expr>,
        limit: Option<Expr>,
    },
    Assert {
        condition: Expr,
        message: Expr,
        /// The message is the author's. One that the checker has made up quotes the text and its
        /// types.
        is_authored: bool,
    },
    Call(Call),
    Create(Vec<Creation>),
    Set(Vec<Assignment>),
    Delete {
        detach: bool,
        targets: Vec<Expr>,
        place: Place,
    },
    Merge(Box<Merge>),
    Reshape(Box<Reshape>),
    /// Refuses the call if `found` is null, since the argument `given` then names no element.
    Require {
        found: Expr,
        given: Expr,
        what: String,
    },
    /// Finishes all rows before it lets the first go on.
    Barrier,
}

/// Runs nested statements for each row. Every branch binds every output.
#[derive(Clone, Debug)]
pub(crate) struct Apply {
    pub(crate) kind: Join,
    pub(crate) branches: Vec<Vec<Op>>,
    pub(crate) outputs: Vec<Var>,
}

/// What becomes of a row, given the rows that are nested in it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Join {
    /// It goes on with each.
    Inner,
    /// It goes on with each, or with nulls if there is none.
    Optional,
    /// It goes on once, after all of them.
    Unit,
    /// It goes on once if there is any.
    Semi,
    /// It goes on if there is none.
    Anti,
    /// It goes on with each of the first branch, or if there is none, of the second.
    Otherwise,
}

#[derive(Clone, Debug)]
pub(crate) struct Aggregation {
    pub(crate) var: Var,
    pub(crate) aggregator: Aggregator,
    pub(crate) distinct: bool,
    /// Empty for `count(*)`.
    pub(crate) args: Vec<Expr>,
}

#[derive(Clone, Debug)]
pub(crate) struct Call {
    pub(crate) routine: usize,
    pub(crate) matches: Matches,
    pub(crate) args: Vec<Expr>,
    /// For a named pattern, a bit for each parameter that is given. The others are its results.
    pub(crate) given: u64,
    /// As a step of a program at another home: the successes to pass over, since they have been
    /// tried.
    pub(crate) skip: Option<Expr>,
    /// A variable for each of the routine's columns, or none at all.
    pub(crate) results: Vec<Var>,
    pub(crate) writes: bool,
    pub(crate) can_fail: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct Creation {
    pub(crate) var: Var,
    pub(crate) type_id: TypeId,
    /// Source and target of an edge; empty for a node.
    pub(crate) ends: Vec<Expr>,
    pub(crate) attributes: Vec<(Arc<str>, Expr)>,
    pub(crate) place: Place,
}

#[derive(Clone, Debug)]
pub(crate) struct Assignment {
    pub(crate) target: Expr,
    pub(crate) name: Arc<str>,
    /// The types that have the attribute.
    pub(crate) owners: TypeSet,
    pub(crate) value: Expr,
    pub(crate) place: Place,
}

#[derive(Clone, Debug)]
pub(crate) struct Merge {
    pub(crate) pattern: Pattern,
    /// They bind the same variables as the pattern.
    pub(crate) creations: Vec<Creation>,
    pub(crate) on_create: Vec<Assignment>,
    pub(crate) on_match: Vec<Assignment>,
    /// Its pattern is one plain path, so that it can be printed.
    pub(crate) is_path: bool,
}

/// `RETYPE`, `REDIRECT` or `COPY`.
#[derive(Clone, Debug)]
pub(crate) struct Reshape {
    /// A variable.
    pub(crate) target: Expr,
    pub(crate) how: How,
    pub(crate) attributes: Vec<(Arc<str>, Expr)>,
    pub(crate) place: Place,
}

#[derive(Clone, Debug)]
pub(crate) enum How {
    Retype(TypeId),
    /// The position of the end, and a variable.
    Redirect(usize, Expr),
    /// The variable for the copy.
    Copy(Var),
}

impl Merge {
    /// The same, with what `ON CREATE SET` gives its new elements among their first values, as far
    /// as that means the same. A row must have its required columns from the start.
    pub(crate) fn with_first_values(&self) -> Self {
        let mut merge = self.clone();
        let reads_new_elements = |assignment: &Assignment| {
            let value = &assignment.value;
            let is_new = |var: &Var| self.creations.iter().any(|it| it.var == *var);
            value.needs().iter().any(is_new) || value.searches()
        };
        // Such a value would see what has been moved ahead of it.
        if self.on_create.iter().any(reads_new_elements) {
            return merge;
        }

        merge.on_create.clear();
        for assignment in &self.on_create {
            let target = assignment.target.as_var();
            let creation = merge.creations.iter_mut().find(|it| Some(it.var) == target);
            let Some(creation) = creation else {
                merge.on_create.push(assignment.clone());
                continue;
            };
            let attributes = &mut creation.attributes;
            attributes.retain(|(name, _)| *name != assignment.name);
            attributes.push((assignment.name.clone(), assignment.value.clone()));
        }
        merge
    }
}

impl Reshape {
    /// Whether it changes its target, as all but a copy do.
    pub(crate) fn is_in_place(&self) -> bool {
        !matches!(self.how, How::Copy(_))
    }
}

impl Op {
    /// An [`Apply`] of one branch.
    pub(crate) fn nested(kind: Join, ops: Vec<Op>, outputs: Vec<Var>) -> Self {
        Op::Apply(Apply {
            kind,
            branches: vec![ops],
            outputs,
        })
    }

    pub(crate) fn branches(&self) -> &[Vec<Op>] {
        match self {
            Op::Apply(apply) => &apply.branches,
            _ => &[],
        }
    }

    pub(crate) fn pattern(&self) -> Option<&Pattern> {
        match self {
            Op::Match(pattern) => Some(pattern),
            Op::Merge(merge) => Some(&merge.pattern),
            _ => None,
        }
    }

    /// Those of a `CREATE` or a `MERGE`.
    pub(crate) fn creations(&self) -> &[Creation] {
        match self {
            Op::Create(creations) => creations,
            Op::Merge(merge) => &merge.creations,
            _ => &[],
        }
    }

    /// Those of a `SET` or a `MERGE`.
    pub(crate) fn assignments(&self) -> impl Iterator<Item = &Assignment> {
        let lists: [&[Assignment]; 2] = match self {
            Op::Set(assignments) => [assignments, &[]],
            Op::Merge(merge) => [&merge.on_create, &merge.on_match],
            _ => [&[], &[]],
        };
        lists.into_iter().flatten()
    }

    /// If it merges rows, the variables on which those agree. No others are left after it.
    pub(crate) fn grouping_keys(&self) -> Option<&[Var]> {
        match self {
            Op::Aggregate(keys, _) | Op::Distinct(keys) => Some(keys),
            _ => None,
        }
    }

    /// Whether a row more going in can change or remove a row that comes out.
    pub(crate) fn depends_on_all_rows(&self) -> bool {
        matches!(self, Op::Aggregate(..) | Op::Slice { .. })
    }

    /// The variables that it binds for the operators after it.
    pub(crate) fn binds(&self) -> Vec<Var> {
        match self {
            Op::Match(pattern) => pattern.binds(),
            Op::Merge(merge) => merge.pattern.binds(),
            Op::Let(var, _) | Op::Unwind(var, _) => vec![*var],
            Op::Apply(apply) => apply.outputs.clone(),
            Op::Aggregate(_, aggregations) => aggregations.iter().map(|it| it.var).collect(),
            Op::Call(call) => call.results.clone(),
            Op::Create(creations) => creations.iter().map(|it| it.var).collect(),
            Op::Reshape(reshape) if let How::Copy(copy) = reshape.how => vec![copy],
            _ => Vec::new(),
        }
    }

    pub(crate) fn writes(&self) -> bool {
        match self {
            Op::Create(_) | Op::Set(_) | Op::Delete { .. } | Op::Merge(_) | Op::Reshape(_) => true,
            Op::Call(call) => call.writes,
            _ => self.branches().iter().flatten().any(Op::writes),
        }
    }

    /// As [`Expr::searches`].
    pub(crate) fn searches(&self) -> bool {
        self.pattern().is_some()
            || matches!(self, Op::Call(_))
            || self.exprs().into_iter().any(Expr::searches)
            || self.inner().any(Op::searches)
    }

    /// Whether a row can go in and none come out.
    pub(crate) fn can_drop_rows(&self) -> bool {
        match self {
            Op::Match(_) | Op::Filter(_) | Op::Unwind(..) | Op::Slice { .. } => true,
            Op::Call(call) => call.can_fail,
            Op::Apply(apply) if apply.kind == Join::Inner => {
                apply.branches.iter().flatten().any(Op::can_drop_rows)
            }
            _ => false,
        }
    }

    /// Whether it can make a rule pass over its match: a plain `DELETE`, or a rule that does not
    /// apply.
    pub(crate) fn can_reject(&self) -> bool {
        match self {
            Op::Delete { detach, .. } => !detach,
            Op::Call(call) => call.writes && call.can_fail,
            _ => self.branches().iter().flatten().any(Op::can_reject),
        }
    }
}
