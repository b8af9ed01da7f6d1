//! The ways in which one routine can be called. Each is compiled on its own.

use std::mem;

use crate::compile::Compiler;
use crate::compile::core_form::{first_row, int};
use crate::datum::Function;
use crate::engine::instruction::Callee;
use crate::ir::{Body, Expr, Join, Matches, Node, Op, Routine, Type};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Variant {
    pub(crate) matches: Matches,
    pub(crate) usage: Use,
}

/// What the caller wants of a routine.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Use {
    /// All its rows.
    Rows,
    /// As a step of a program, one success.
    Once,
    /// As a step of a program, a success for each match, each undone before the next.
    Resumable,
}

/// In the order of their declarations.
const MATCHES: [Matches; 3] = [Matches::First, Matches::Random, Matches::All];
const USES: [Use; 3] = [Use::Rows, Use::Once, Use::Resumable];

impl Callee {
    /// A routine that the application runs by itself, on its first match or on all.
    pub(crate) fn whole(routine: usize, matches: Matches) -> Self {
        Self {
            routine,
            variant: Variant::rows(matches).number(),
            given: u64::MAX,
        }
    }
}

impl Variant {
    pub(crate) fn rows(matches: Matches) -> Self {
        Self {
            matches,
            usage: Use::Rows,
        }
    }

    /// The engine knows no language, so a [`Callee`] holds its variant as a number.
    pub(crate) fn number(self) -> u8 {
        self.matches as u8 * USES.len() as u8 + self.usage as u8
    }

    pub(super) fn from_number(number: u8) -> Self {
        let number = usize::from(number);
        Self {
            matches: MATCHES[number / USES.len() % MATCHES.len()],
            usage: USES[number % USES.len()],
        }
    }

    pub(super) fn adapt(self, routine: &mut Routine, compiler: Compiler) {
        let takes_one_match = self.matches != Matches::All;
        if !routine.is_own() {
            routine.loosen(takes_one_match);
            self.leave_matches_to_home(routine);
            if compiler.is_traced {
                routine.add_witnesses();
            }
        } else {
            if compiler.is_traced {
                routine.add_witnesses();
            }
            routine.loosen(takes_one_match);
            if self.matches == Matches::Random {
                shuffle_matches(routine);
            }
        }

        let Body::Rule(_, rewrite) = &routine.body else {
            return;
        };
        if self.matches == Matches::All && self.usage != Use::Rows {
            routine.columns.clear();
        }
        let is_asked_once = self.usage == Use::Once && takes_one_match && routine.is_own();
        let returns_its_rows = self.usage == Use::Rows && !routine.columns.is_empty();
        let is_fine_as_it_is = returns_its_rows
            || rewrite.iter().all(keeps_one_row)
            || is_asked_once && rewrite.iter().all(keeps_some_row);
        if !is_fine_as_it_is {
            succeed_once(routine);
        }
    }

    /// The body of an imported routine is a call to its home, which picks the matches. To try the
    /// next one, the home is told how many to pass over.
    fn leave_matches_to_home(self, routine: &mut Routine) {
        let (Body::Statement(search) | Body::Rule(search, _)) = &mut routine.body else {
            return;
        };
        let mut skip = None;
        if self.usage == Use::Resumable && routine.writes {
            let tried = routine.variables.add("tried", Type::Int);
            let bounds = vec![int(0), int(i64::MAX)];
            search.push(Op::Unwind(
                tried,
                Expr::call(Function::Range, bounds, Type::list(Type::Int)),
            ));
            skip = Some(routine.variables.read(tried));
        }

        let ends_in_call = match &mut routine.body {
            Body::Rule(_, rewrite) if routine.writes => rewrite,
            Body::Statement(search) | Body::Rule(search, _) => search,
            _ => return,
        };
        if let Some(Op::Call(call)) = ends_in_call.last_mut() {
            call.matches = self.matches;
            call.skip = skip;
        }
    }
}

fn shuffle_matches(routine: &mut Routine) {
    if let Body::Statement(search) | Body::Rule(search, _) = &mut routine.body {
        let key = Expr::new(Node::Random, Vec::new(), Type::Float);
        let descends = false;
        search.push(Op::Sort(vec![(key, descends)]));
    }
}

fn keeps_one_row(op: &Op) -> bool {
    match op {
        Op::Apply(apply) => apply.kind == Join::Unit,
        Op::Let(..) | Op::Assert { .. } => true,
        Op::Create(_) | Op::Set(_) | Op::Delete { .. } | Op::Reshape(_) => true,
        _ => false,
    }
}

/// Whether a row leaves at least one, and it does not matter if only the first is asked for.
fn keeps_some_row(op: &Op) -> bool {
    match op {
        Op::Merge(_) => true,
        Op::Assert { .. } => false,
        _ => keeps_one_row(op),
    }
}

/// A rule that has applied succeeds once, however many rows its later clauses leave. So those are
/// nested, and the columns come from their first row.
fn succeed_once(routine: &mut Routine) {
    let Body::Rule(_, rewrite) = &mut routine.body else {
        return;
    };
    let mut ops = mem::take(rewrite);
    let mut outputs = Vec::new();
    for (name, column) in &mut routine.columns {
        let output = routine.variables.add(name, column.ty.clone());
        let value = mem::replace(column, routine.variables.read(output));
        ops.push(Op::Let(output, value));
        outputs.push(output);
    }
    if outputs.is_empty() {
        rewrite.push(Op::nested(Join::Unit, ops, outputs));
    } else {
        ops.push(first_row());
        rewrite.push(Op::nested(Join::Optional, ops, outputs));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_variant_comes_back_from_its_number() {
        for matches in MATCHES {
            for usage in USES {
                let variant = Variant { matches, usage };
                assert_eq!(Variant::from_number(variant.number()), variant);
            }
        }
    }
}
