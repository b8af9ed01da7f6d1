//! Every way in which a program may end, whichever match is tried first.
//!
//! A program backtracks: if a later step fails, an earlier one tries its next alternative. So each
//! step is given the rest of the program as a function, and returns the ends of the whole. A step
//! that must not be tried again is run by itself, and the rest follows each of its ends.

use std::collections::BTreeSet;

use super::{Mode, RESULT, RULE_PARAMETER, Step};
use crate::oracle::budget::{Budget, REWRITE_COST};
use crate::oracle::graph::Graph;
use crate::oracle::interpret::{Interpreter, Row, Stop, row_of};
use crate::oracle::judge::Call;
use crate::oracle::orders::{PERMUTED_ROWS, permutations};
use crate::oracle::schema::Schema;
use crate::oracle::syntax::{Expr, Val, binary, int, var};

/// A loop that gets this far may never end, and is given up.
const MOST_ROUNDS: usize = 12;

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct State {
    pub(crate) graph: Graph,
    /// The value of `r`.
    pub(crate) result: Val,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum End {
    Success(State),
    /// It does not apply, so an alternative may be tried.
    Failure,
    /// A write was refused, which ends the whole call.
    Error,
}

type Ends = BTreeSet<End>;

/// The rest of the program.
type Rest<'r> = &'r dyn Fn(State) -> Ends;

fn succeed(state: State) -> Ends {
    Ends::from([End::Success(state)])
}

fn fail() -> Ends {
    Ends::from([End::Failure])
}

/// Alternatives that are tried in any order. The whole fails only if all can.
fn any_of(alternatives: impl Iterator<Item = Ends>) -> Ends {
    let mut ends = Ends::new();
    let mut can_fail = true;
    for mut alternative in alternatives {
        can_fail &= alternative.remove(&End::Failure);
        ends.extend(alternative);
    }
    if can_fail {
        ends.insert(End::Failure);
    }
    ends
}

/// Goes on from each end. An error stays one.
fn follow(ends: Ends, on_success: Rest, on_failure: &dyn Fn() -> Ends) -> Ends {
    let mut later = Ends::new();
    for end in ends {
        later.extend(match end {
            End::Success(state) => on_success(state),
            End::Failure => on_failure(),
            End::Error => Ends::from([End::Error]),
        });
    }
    later
}

pub(crate) struct Runner<'a> {
    pub(crate) schema: &'a Schema,
    pub(crate) budget: &'a Budget,
}

impl Runner<'_> {
    /// The ends of a step that nothing follows.
    pub(crate) fn run_alone(&self, step: &Step, state: &State) -> Ends {
        self.run(step, state.clone(), &succeed)
    }

    fn run(&self, step: &Step, state: State, rest: Rest) -> Ends {
        if self.budget.is_spent() {
            return Ends::new();
        }
        let skip = || rest(state.clone());
        match step {
            Step::Apply(Mode::All, rule, argument) => {
                let argument = self.value(argument, &state);
                follow(self.apply_to_all(rule, &argument, &state), rest, &fail)
            }
            Step::Apply(Mode::First | Mode::Random, rule, argument) => {
                let argument = self.value(argument, &state);
                let matches = self.search(rule, &argument, &state.graph);
                any_of(
                    matches
                        .iter()
                        .map(|row| self.rewrite(rule, row, &state.graph, rest)),
                )
            }
            Step::Let(value) => {
                let result = self.value(value, &state);
                rest(State { result, ..state })
            }
            Step::Sequence(parts) => self.sequence(parts, state, rest),
            Step::Choose(parts) => {
                let mut ends = fail();
                for part in parts {
                    ends = follow(ends, &succeed, &|| self.run(part, state.clone(), rest));
                }
                ends
            }
            Step::AnyOrder(parts) => {
                let orders = permutations(parts);
                any_of(
                    orders
                        .iter()
                        .map(|order| self.sequence(order, state.clone(), rest)),
                )
            }
            Step::Try(body) => follow(self.run_alone(body, &state), rest, &skip),
            Step::Not(body) => follow(self.run_alone(body, &state), &|_| fail(), &skip),
            Step::Once(body) => follow(self.run_alone(body, &state), rest, &fail),
            Step::If(parts) => {
                let [condition, then, otherwise] = &**parts;
                let on_success = |next| self.run(then, next, rest);
                let on_failure = || self.run(otherwise, state.clone(), rest);
                follow(self.run_alone(condition, &state), &on_success, &on_failure)
            }
            Step::Loop(body) => self.run_loop(body, state, 0, rest),
            Step::Repeat(count, body) => {
                let rounds = vec![Step::Once(body.clone()); *count];
                self.sequence(&rounds, state, rest)
            }
            Step::For(items, body) => {
                let mut steps = Vec::new();
                for &item in items {
                    steps.push(Step::Let(binary(var(RESULT), "+", int(item))));
                    steps.push(Step::Once(body.clone()));
                }
                self.sequence(&steps, state, rest)
            }
            Step::Fail => fail(),
        }
    }

    fn sequence(&self, steps: &[Step], state: State, rest: Rest) -> Ends {
        let Some((first, others)) = steps.split_first() else {
            return rest(state);
        };
        self.run(first, state, &|next| self.sequence(others, next, rest))
    }

    fn run_loop(&self, body: &Step, state: State, rounds: usize, rest: Rest) -> Ends {
        if rounds == MOST_ROUNDS {
            self.budget.give_up();
        }
        let go_on = |next| self.run_loop(body, next, rounds + 1, rest);
        let leave = || rest(state.clone());
        follow(self.run_alone(body, &state), &go_on, &leave)
    }

    fn value(&self, expr: &Expr, state: &State) -> Val {
        // The caller only matters to a `DELETE`.
        let interpreter = Interpreter::new(self.schema, &state.graph, 0, self.budget);
        interpreter.value(expr, &row_of(RESULT, state.result.clone()))
    }

    /// The matches of a rule, whose first clause is all of its search.
    fn search(&self, rule: &Call, argument: &Val, graph: &Graph) -> Vec<Row> {
        let outer = row_of(RULE_PARAMETER, argument.clone());
        let mut interpreter = Interpreter::new(self.schema, graph, rule.caller, self.budget);
        interpreter
            .run_from(&rule.clauses[..1], &outer)
            .expect("a `MATCH` is never refused")
    }

    /// Runs the other clauses of a rule on one match.
    fn rewrite(&self, rule: &Call, row: &Row, graph: &Graph, rest: Rest) -> Ends {
        let outer = row_of(RULE_PARAMETER, row[RULE_PARAMETER].clone());
        let mut interpreter = Interpreter::new(self.schema, graph, rule.caller, self.budget);
        let returned = interpreter.run(&rule.clauses[1..], vec![row.clone()], &outer);
        if !self.budget.spend(REWRITE_COST) {
            return Ends::new();
        }
        let rows = match returned {
            Ok(rows) => rows,
            Err(Stop::Dangling) => return fail(),
            Err(Stop::Refused) => return Ends::from([End::Error]),
        };
        let mut ends = Ends::new();
        for row in rows {
            ends.extend(rest(State {
                graph: interpreter.graph.clone(),
                result: row[RESULT].clone(),
            }));
        }
        ends
    }

    /// Applies a rule to each of its matches, in every order. It fails if it applies to none.
    fn apply_to_all(&self, rule: &Call, argument: &Val, state: &State) -> Ends {
        let matches = self.search(rule, argument, &state.graph);
        if matches.len() > PERMUTED_ROWS {
            self.budget.give_up();
            return Ends::new();
        }

        // Until the end, the result only says whether the rule has applied.
        let start = State {
            graph: state.graph.clone(),
            result: Val::Bool(false),
        };
        let mut all_ends = Ends::new();
        for order in permutations(&matches) {
            let mut ends = succeed(start.clone());
            for row in &order {
                let apply = |before| self.apply_if_still_a_match(rule, argument, row, before);
                ends = follow(ends, &apply, &fail);
            }
            all_ends.extend(ends);
        }

        let finish = |State {
                          graph,
                          result: has_applied,
                      }| {
            if !has_applied.is_true() {
                return fail();
            }
            succeed(State {
                graph,
                result: state.result.clone(),
            })
        };
        follow(all_ends, &finish, &fail)
    }

    /// The result becomes true if the rule applies. Otherwise the state stays as it is.
    fn apply_if_still_a_match(&self, rule: &Call, argument: &Val, row: &Row, state: State) -> Ends {
        if !self.search(rule, argument, &state.graph).contains(row) {
            return succeed(state);
        }
        let mark_applied = |after| {
            succeed(State {
                result: Val::Bool(true),
                ..after
            })
        };
        let ends = self.rewrite(rule, row, &state.graph, &mark_applied);
        follow(ends, &succeed, &|| succeed(state.clone()))
    }
}
