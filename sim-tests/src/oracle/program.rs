//! Programs and repairs: every way in which they may end, whichever match is tried first.

use std::cell::Cell;
use std::collections::BTreeSet;
use std::fmt::{self, Display};

use super::graph::Graph;
use super::interpret::{Interpreter, Row, Stop, with};
use super::judge::{Call, orders};
use super::schema::Schema;
use super::syntax::{Clause, Expr, Val, joined};

/// The work that one application of a rule or a repair is taken to be.
const APPLICATION: u32 = 150;
const LONGEST_LOOP: usize = 12;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Mode {
    First,
    Random,
    All,
}

/// A program has one variable, the integer `r`, which it returns.
#[derive(Clone, Debug)]
pub enum Step {
    /// A rule with one integer parameter and one integer result, which `r` takes unless the mode is
    /// `All`.
    Apply(Mode, Box<Call>, Expr),
    Let(Expr),
    Sequence(Vec<Step>),
    Choose(Vec<Step>),
    AnyOrder(Vec<Step>),
    Try(Box<Step>),
    Not(Box<Step>),
    Once(Box<Step>),
    If(Box<[Step; 3]>),
    Loop(Box<Step>),
    Repeat(usize, Box<Step>),
    /// For each item `r` gains it, and the body runs.
    For(Vec<i64>, Box<Step>),
    Fail,
}

impl Step {
    pub fn rules(&self) -> Vec<&Call> {
        match self {
            Step::Apply(_, rule, _) => vec![rule],
            Step::Sequence(parts) | Step::Choose(parts) | Step::AnyOrder(parts) => {
                parts.iter().flat_map(Step::rules).collect()
            }
            Step::If(parts) => parts.iter().flat_map(Step::rules).collect(),
            Step::Try(it)
            | Step::Not(it)
            | Step::Once(it)
            | Step::Loop(it)
            | Step::Repeat(_, it)
            | Step::For(_, it) => it.rules(),
            Step::Let(_) | Step::Fail => Vec::new(),
        }
    }
}

impl Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Step::Apply(mode, rule, argument) => {
                write!(
                    f,
                    "{}{}({argument})",
                    ["let r = ", "let r = random ", "all "][*mode as usize],
                    rule.name()
                )
            }
            Step::Let(value) => write!(f, "let r = {value}"),
            Step::Sequence(parts) => write!(f, "{{ {} }}", joined(parts, "; ")),
            Step::Choose(parts) => write!(f, "choose {{ {} }}", joined(parts, " } or { ")),
            Step::AnyOrder(parts) => write!(f, "anyorder {{ {} }}", joined(parts, "; ")),
            Step::Try(step) => write!(f, "try {step}"),
            Step::Not(step) => write!(f, "not {{ {step} }}"),
            Step::Once(step) => write!(f, "once {{ {step} }}"),
            Step::If(parts) => write!(
                f,
                "if {{ {} }} {{ {} }} else {{ {} }}",
                parts[0], parts[1], parts[2]
            ),
            Step::Loop(step) => write!(f, "loop {{ {step} }}"),
            Step::Repeat(count, step) => write!(f, "repeat {count} {{ {step} }}"),
            Step::For(items, step) => {
                write!(f, "for item in {items:?} {{ let r = r + item; {step} }}")
            }
            Step::Fail => write!(f, "fail"),
        }
    }
}

/// The graph and the value of `r`.
pub type State = (Graph, Val);

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum End {
    Success(State),
    Failure,
    Error,
}

pub type Ends = BTreeSet<End>;
type Then<'t> = &'t dyn Fn(State) -> Ends;

fn succeed(state: State) -> Ends {
    [End::Success(state)].into()
}

/// Alternatives that are tried in any order. The whole fails only if all can.
fn any_of(alternatives: impl Iterator<Item = Ends>) -> Ends {
    let all: Vec<Ends> = alternatives.collect();
    let can_fail = all.iter().all(|ends| ends.contains(&End::Failure));
    all.into_iter()
        .flatten()
        .filter(|end| *end != End::Failure)
        .chain(can_fail.then_some(End::Failure))
        .collect()
}

fn follow(ends: Ends, then: Then, otherwise: &dyn Fn() -> Ends) -> Ends {
    let next = |end| match end {
        End::Success(state) => then(state),
        End::Failure => otherwise(),
        End::Error => [End::Error].into(),
    };
    ends.into_iter().flat_map(next).collect()
}

fn fail() -> Ends {
    [End::Failure].into()
}

pub struct Runner<'a> {
    pub schema: &'a Schema,
    pub budget: &'a Cell<u32>,
}

impl Runner<'_> {
    fn interpreter(&self, graph: &Graph, caller: usize) -> Interpreter<'_> {
        Interpreter::new(self.schema, graph, caller, self.budget)
    }

    /// Each alternative for the rest of the program, `then`, is tried until one succeeds.
    pub fn run(&self, step: &Step, state: State, then: Then) -> Ends {
        let value = |expr: &Expr| {
            self.interpreter(&state.0, 0)
                .value(expr, &with(&Row::new(), "r", state.1.clone()))
        };
        let once = |step: &Step| self.run(step, state.clone(), &succeed);
        match step {
            _ if self.budget.get() == 0 => Ends::new(),
            Step::Apply(Mode::All, rule, argument) => {
                follow(self.apply_all(rule, value(argument), &state), then, &fail)
            }
            Step::Apply(_, rule, argument) => self.apply(rule, value(argument), &state.0, then),
            Step::Let(expr) => then((state.0.clone(), value(expr))),
            Step::Sequence(parts) => self.sequence(parts, state, then),
            Step::Choose(parts) => parts.iter().fold(fail(), |ends, part| {
                follow(ends, &succeed, &|| self.run(part, state.clone(), then))
            }),
            Step::AnyOrder(parts) => any_of(
                orders(parts.clone())
                    .iter()
                    .map(|order| self.sequence(order, state.clone(), then)),
            ),
            Step::Try(step) => follow(once(step), then, &|| then(state.clone())),
            Step::Not(step) => follow(once(step), &|_| fail(), &|| then(state.clone())),
            Step::Once(step) => follow(once(step), then, &fail),
            Step::If(parts) => follow(
                once(&parts[0]),
                &|next| self.run(&parts[1], next, then),
                &|| self.run(&parts[2], state.clone(), then),
            ),
            Step::Loop(body) => self.looped(body, state, 0, then),
            Step::Repeat(count, body) => {
                self.sequence(&vec![Step::Once(body.clone()); *count], state, then)
            }
            Step::For(items, body) => {
                let gain = |&item| {
                    Step::Let(super::syntax::binary(
                        super::syntax::var("r"),
                        "+",
                        super::syntax::int(item),
                    ))
                };
                self.sequence(
                    &items
                        .iter()
                        .flat_map(|item| [gain(item), Step::Once(body.clone())])
                        .collect::<Vec<_>>(),
                    state,
                    then,
                )
            }
            Step::Fail => fail(),
        }
    }

    fn sequence(&self, steps: &[Step], state: State, then: Then) -> Ends {
        let Some((first, rest)) = steps.split_first() else {
            return then(state);
        };
        self.run(first, state, &|next| self.sequence(rest, next, then))
    }

    fn looped(&self, body: &Step, state: State, rounds: usize, then: Then) -> Ends {
        self.budget.set(if rounds == LONGEST_LOOP {
            0
        } else {
            self.budget.get()
        });
        follow(
            self.run(body, state.clone(), &succeed),
            &|next| self.looped(body, next, rounds + 1, then),
            &|| then(state.clone()),
        )
    }

    fn search(&self, rule: &Call, argument: &Val, graph: &Graph) -> Vec<Row> {
        let outer = with(&Row::new(), "k", argument.clone());
        self.interpreter(graph, rule.caller)
            .run(&rule.clauses[..1], vec![outer.clone()], &outer)
            .unwrap()
    }

    fn rewrite(&self, rule: &Call, row: Row, graph: &Graph, then: Then) -> Ends {
        let (mut interpreter, outer) = (
            self.interpreter(graph, rule.caller),
            with(&Row::new(), "k", row["k"].clone()),
        );
        match interpreter.run(&rule.clauses[1..], vec![row], &outer) {
            _ if !interpreter.spend(APPLICATION) => Ends::new(),
            Ok(rows) => rows
                .into_iter()
                .flat_map(|row| then((interpreter.graph.clone(), row["r"].clone())))
                .collect(),
            Err(Stop::Dangling) => fail(),
            Err(Stop::Refused) => [End::Error].into(),
        }
    }

    fn apply(&self, rule: &Call, argument: Val, graph: &Graph, then: Then) -> Ends {
        any_of(
            self.search(rule, &argument, graph)
                .into_iter()
                .map(|row| self.rewrite(rule, row, graph, then)),
        )
    }

    fn apply_all(&self, rule: &Call, argument: Val, (graph, kept): &State) -> Ends {
        let matches = self.search(rule, &argument, graph);
        self.budget.set(if matches.len() > 4 {
            0
        } else {
            self.budget.get()
        });
        let in_order = |order: Vec<Row>| {
            // The value says whether the rule has applied.
            order
                .iter()
                .fold(succeed((graph.clone(), Val::Null)), |ends, row| {
                    let turn =
                        |state: State| match self.search(rule, &argument, &state.0).contains(row) {
                            true => follow(
                                self.rewrite(rule, row.clone(), &state.0, &|next| {
                                    succeed((next.0, Val::Int(1)))
                                }),
                                &succeed,
                                &|| succeed(state.clone()),
                            ),
                            false => succeed(state),
                        };
                    follow(ends, &turn, &fail)
                })
        };
        let ends = orders(matches.into_iter().take(4).collect())
            .into_iter()
            .flat_map(in_order)
            .collect();
        follow(
            ends,
            &|(graph, applied)| {
                if applied == Val::Null {
                    fail()
                } else {
                    succeed((graph, kept.clone()))
                }
            },
            &fail,
        )
    }

    /// The graphs that a commit may store after its repairs, with `None` for a refusal.
    pub fn commit(&self, graph: Graph) -> BTreeSet<Option<Graph>> {
        let (mut open, mut seen, mut ends) = (vec![graph], BTreeSet::new(), BTreeSet::new());
        while let Some(mut graph) = open.pop() {
            let search = |it: &super::schema::Constraint| {
                self.interpreter(&graph, it.home)
                    .matches(&it.pattern, &Row::new())
            };
            let (mut is_done, mut is_valid) = (true, true);
            for (constraint, row) in self
                .schema
                .constraints
                .iter()
                .flat_map(|it| search(it).into_iter().map(move |row| (it, row)))
            {
                let mut interpreter = self.interpreter(&graph, constraint.home);
                let repair: &[Clause] = constraint.repair.as_slice();
                (is_done, is_valid) = (is_done && repair.is_empty(), false);
                match interpreter.run(repair, vec![row], &Row::new()) {
                    _ if repair.is_empty() || !interpreter.spend(APPLICATION) => {}
                    Ok(_) => open.extend(
                        seen.insert(interpreter.graph.clone())
                            .then_some(interpreter.graph),
                    ),
                    Err(_) => drop(ends.insert(None)),
                }
            }
            if is_done {
                ends.insert((is_valid && graph.commit(self.schema)).then_some(graph));
            }
        }
        ends
    }
}
