//! Takes the operators of a statement in turn.
//!
//! Some neighbours are placed together: matches and filters as one pattern, plain deletes as one
//! set, a sort with the limit after it, and a match with the aggregation that counts it.

use pleach_schema::TypeSet;

use super::Placer;
use super::push_down::wanted_rows;
use crate::compile::core_form::{boolean, int, is_random};
use crate::compile::plan::{NotApplied, StepKind};
use crate::datum::Datum;
use crate::ir::{Aggregation, Call, Element, Expr, Node, Op, Pattern, Site, Subquery, Type, Var};
use crate::{interrupt, limits};

impl Placer<'_, '_> {
    pub(super) fn ops(&mut self, ops: &[Op]) {
        let mut rest = ops;
        while !rest.is_empty() {
            self.finish_writes();
            let placed = self.next_ops(rest);
            rest = &rest[placed..];
        }
    }

    /// Places the first operator, and those that go with it. Returns their number.
    fn next_ops(&mut self, ops: &[Op]) -> usize {
        match ops {
            [
                Op::Sort(keys),
                Op::Slice {
                    skip,
                    limit: Some(limit),
                },
                ..,
            ] => {
                self.sort_for_top(keys, wanted_rows(skip.as_ref(), limit));
                1
            }
            [Op::Match(_) | Op::Filter(_), ..] => {
                let (pattern, merged) = merge_matches(ops);
                if let Some(counted) = self.count_matches(&pattern, &ops[merged..]) {
                    return merged + counted;
                }
                self.match_pattern(pattern);
                merged
            }
            [
                Op::Delete {
                    detach: false,
                    place,
                    ..
                },
                ..,
            ] => {
                let all_targets: Vec<&[Expr]> =
                    ops.iter().map_while(plain_delete_targets).collect();
                self.op(&Op::Delete {
                    detach: false,
                    targets: all_targets.concat(),
                    place: place.clone(),
                });
                all_targets.len()
            }
            // A new row must come with its foreign keys, and a peer sends each element by itself.
            [create @ Op::Create(first), Op::Create(_), ..]
                if self.compiler.view.tables.is_some() && is_blind_creation(create) =>
            {
                let later: Vec<&Op> = ops[1..]
                    .iter()
                    .take_while(|it| is_blind_creation(it))
                    .collect();
                let mut creations = first.clone();
                creations.extend(later.iter().flat_map(|it| it.creations()).cloned());
                self.op(&Op::Create(creations));
                1 + later.len()
            }
            _ => {
                self.op(&ops[0]);
                1
            }
        }
    }

    pub(super) fn op(&mut self, op: &Op) {
        interrupt::check();
        if op.writes() {
            self.write(op);
        } else if !self.push_down(op) {
            self.reading_op(op);
        }
    }

    fn reading_op(&mut self, op: &Op) {
        match op {
            Op::Match(pattern) => self.match_pattern(pattern.clone()),
            Op::Filter(condition) => {
                let condition = self.lower(condition.clone());
                self.push(StepKind::Filter(condition));
            }
            Op::Let(var, value) => self.let_here(*var, value),
            Op::Unwind(var, list) => {
                let list = self.lower(list.clone());
                self.push(StepKind::Unwind(*var, list));
            }
            Op::Apply(apply) => match self.sites().remote_home(op) {
                Some(home) => self.search_at(home, vec![op.clone()]),
                None => self.nest(apply),
            },
            Op::Aggregate(keys, aggregations) => self.aggregate(keys, aggregations),
            Op::Distinct(vars) => self.push(StepKind::Distinct(vars.clone())),
            Op::Sort(keys) => self.sort(keys, None),
            Op::Slice { skip, limit } => self.slice(skip.as_ref(), limit.as_ref()),
            Op::Assert {
                condition,
                message,
                is_authored,
            } => {
                let condition = self.lower(condition.clone());
                let message = self.lower(message.clone());
                self.push(StepKind::Assert {
                    condition,
                    message,
                    is_authored: *is_authored,
                });
            }
            Op::Require { found, given, what } => self.require(found, given, what),
            Op::Call(call) => self.call(call.clone()),
            Op::Barrier => self.barrier(),
            Op::Create(_) | Op::Set(_) | Op::Delete { .. } | Op::Merge(_) | Op::Reshape(_) => {
                unreachable!("these operators write")
            }
        }
    }

    /// A `LET` that is not pushed down as a whole.
    pub(super) fn let_here(&mut self, var: Var, value: &Expr) {
        let value = self.lower(value.clone());
        self.push(StepKind::Let(var, value));
    }

    fn aggregate(&mut self, keys: &[Var], aggregations: &[Aggregation]) {
        let mut lowered = Vec::new();
        for aggregation in aggregations.iter().cloned() {
            let args = self.lower_all(aggregation.args);
            lowered.push(Aggregation {
                args,
                ..aggregation
            });
        }
        self.push(StepKind::Aggregate(keys.to_vec(), lowered));
    }

    pub(super) fn sort(&mut self, written: &[(Expr, bool)], wanted: Option<Expr>) {
        let mut keys = Vec::new();
        for (key, descends) in written {
            keys.push((self.lower(key.clone()), *descends));
        }
        self.push(StepKind::Sort { keys, wanted });
    }

    fn slice(&mut self, skip: Option<&Expr>, limit: Option<&Expr>) {
        let is_one = |limit: &Expr| matches!(limit.node, Node::Const(Datum::Int(1)));
        if skip.is_none() && limit.is_some_and(is_one) {
            return self.cut();
        }
        match limit.and_then(|limit| wanted_rows(skip, limit)) {
            Some(wanted) => self.limit_search(wanted),
            None => self.finish_assertions(),
        }
        let skip = self.lower(skip.cloned().unwrap_or(int(0)));
        let limit = self.lower(limit.cloned().unwrap_or(int(i64::MAX)));
        self.push(StepKind::Slice { skip, limit });
    }

    /// Only the first row goes on.
    pub(super) fn cut(&mut self) {
        self.limit_search(int(1));
        self.push(StepKind::Cut);
    }

    /// A routine that another application exports runs there, for all rows in one block.
    pub(super) fn call(&mut self, mut call: Call) {
        call.args = self.lower_all(call.args);
        let Some((home, _)) = self.compiler.routines[call.routine].origin else {
            return self.push(StepKind::Call(call));
        };
        call.args = call
            .args
            .into_iter()
            .map(|arg| self.in_variable(arg))
            .collect();
        if !call.writes {
            return self.search_at(home, vec![Op::Call(call)]);
        }

        let otherwise = if call.skip.is_some() {
            NotApplied::GiveUp
        } else if call.can_fail {
            NotApplied::RejectMatch
        } else {
            NotApplied::DropRow
        };
        let applied = self.variables.add("applied", Type::Bool);
        self.write_at(home, vec![Op::Call(call), Op::Let(applied, boolean(true))]);
        self.push(StepKind::Applied { applied, otherwise });
    }

    /// Refuses an argument that names no element. A remote home is asked with the next message that
    /// goes there.
    fn require(&mut self, found: &Expr, given: &Expr, complaint: &str) {
        if let Node::Subquery(Subquery::Exists, ops) = &found.node
            && let Site::At(home) = self.sites().of(found)
        {
            return self.require_at(home, ops.clone(), complaint);
        }
        let element = self.in_variable(found.clone());
        self.push(StepKind::Require {
            found: element.clone(),
            given: given.clone(),
            complaint: complaint.to_owned(),
        });

        // Anybody can write down an id, so only its home can tell whether there is such an element.
        if let Node::Identified = found.node
            && let Some(var) = element.as_var()
            && let Some(types) = element.ty.elements()
        {
            let view = self.compiler.view;
            for home in view.catalog.homes_of(types) {
                if view.can_ask(home) {
                    let pattern = is_still_there(var, view.at_home(types, home));
                    self.require_at(home, vec![Op::Match(pattern)], complaint);
                }
            }
        }
    }
}

fn is_still_there(var: Var, types: TypeSet) -> Pattern {
    Pattern {
        elements: vec![Element::bound(var, types)],
        ..Pattern::default()
    }
}

/// Whether it is a `CREATE` that cannot tell if the one before it has run for the other rows.
fn is_blind_creation(op: &Op) -> bool {
    matches!(op, Op::Create(_)) && !op.searches()
}

fn plain_delete_targets(op: &Op) -> Option<&[Expr]> {
    match op {
        Op::Delete {
            detach: false,
            targets,
            ..
        } => Some(targets),
        _ => None,
    }
}

/// The matches and filters at the start as one pattern, and the number of them.
fn merge_matches(ops: &[Op]) -> (Pattern, usize) {
    let mut merged = Pattern::default();
    let mut count = 0;
    for op in ops {
        // How often a random condition is tested depends on where it stands.
        if merged.conditions.last().is_some_and(is_random) {
            break;
        }
        match op {
            Op::Filter(condition) => condition.clone().split_into(&mut merged.conditions),
            Op::Match(pattern) => {
                let elements = merged.elements.len() + pattern.elements.len();
                if count > 0 && elements > limits::PATTERN_ELEMENTS / 2 {
                    break;
                }
                merged.absorb(pattern.clone());
            }
            _ => break,
        }
        merged.conditions.sort_by_cached_key(is_random);
        count += 1;
    }
    (merged, count)
}
