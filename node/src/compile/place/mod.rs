//! The pass `place`: turns the operators of a routine into steps, and gives each a home.
//!
//! It goes through the operators once, from first to last, and adds steps to the end of a [`Line`].
//! Its parts cannot be passes of their own, because each decides by what the others have done so
//! far. A pattern is ordered for the rows that are expected to reach it. Those depend on the blocks
//! before it, and on what has been pushed down into them. And a condition can hold a nested
//! statement, with patterns of its own.
//!
//! | Part | What it does |
//! |---|---|
//! | `operators` | Takes each operator in turn, and hands it to one of the other parts. |
//! | `order` | Lists the operations that could cover a pattern, and has the planner choose among them. |
//! | `pattern` | Turns the planner's stages into local steps and remote blocks. |
//! | `blocks` | Begins and extends blocks. **It says why a block begins and ends where it does.** |
//! | `push_down` | Moves values, groups and top-k into the block before them. |
//! | `hoist` | Makes an expression local: what is remote or nested moves into steps before it. |
//! | `fetch` | Reads from a remote element, in an earlier block if it can. |
//! | `nested` | Runs a nested statement here, for one row at a time or for many. |
//! | `counting` | Counts matches without finding each. |
//! | `writes` | Sends each write to the home of what it writes. |
//! | `rules` | Applies a rule to its first match, or to all. |
//! | `line` | Keeps track of the rows at the end of the line, and says where they must wait. |

mod blocks;
mod counting;
mod fetch;
mod hoist;
mod line;
mod nested;
mod operators;
mod order;
mod pattern;
mod push_down;
mod rules;
mod writes;

use std::rc::Rc;

use pleach_schema::TypeSet;

pub(crate) use order::{Action, Candidate, Order};

use self::line::Line;
use super::Compiler;
use super::adapt::{Adapted, Caller, Input};
use super::definitions::Wanted;
use super::estimate::Estimator;
use super::plan::{Plan, PlanBody, Step, StepKind};
use super::sites::Sites;
use crate::error::{Error, Result};
use crate::ir::{Body, Expr, Matches, Op, RoutineKind, Var, Variables, View, trusting_references};

pub(super) struct Placed {
    pub(super) plan: Plan,
    /// If the plan is to be explained, what the planner chose for each pattern.
    pub(super) orders: Vec<Rc<Order>>,
}

pub(super) fn run<'a>(
    compiler: Compiler<'a>,
    adapted: &Adapted,
    estimator: &mut Estimator<'a>,
    wanted: &mut Wanted,
) -> Result<Placed> {
    let mut placer = Placer {
        compiler,
        estimator,
        wanted,
        variables: adapted.routine.variables.clone(),
        scope: Scope::of(adapted),
        line: Line::for_one_row(),
        orders: Vec::new(),
        failure: None,
    };
    let body = placer.routine(adapted)?;
    if let Some(error) = placer.failure {
        return Err(error);
    }
    Ok(Placed {
        plan: Plan {
            body,
            variables: placer.variables,
            is_measured: false,
        },
        orders: placer.orders,
    })
}

struct Placer<'a, 'p> {
    compiler: Compiler<'a>,
    estimator: &'p mut Estimator<'a>,
    wanted: &'p mut Wanted,
    variables: Variables,
    scope: Scope,
    /// The innermost line, to which steps are added.
    line: Line,
    orders: Vec<Rc<Order>>,
    /// Why a pattern has no plan. The rest is placed all the same, and then thrown away.
    failure: Option<Error>,
}

/// What holds where the next step goes.
struct Scope {
    /// The variables that have one value in all rows.
    constants: Vec<Var>,
    /// A constraint is checked while others vote, so its search asks no other application.
    is_constraint: bool,
    /// The pattern that is being planned, or one around it, needs no other application.
    is_in_local_pattern: bool,
    /// It is given in an alternative of a named pattern.
    recursion: Option<Recursion>,
    /// Remote reads that have been made ahead for all matches of a rule.
    prefetched: Vec<Prefetched>,
}

#[derive(Clone, Copy)]
struct Recursion {
    /// The group of patterns that is being solved.
    group: usize,
    /// Holds the number of the goal that is being evaluated.
    goal: Var,
}

struct Prefetched {
    read: Expr,
    value: Expr,
}

impl Scope {
    fn of(adapted: &Adapted) -> Self {
        let routine = &adapted.routine;
        let recursion = match &adapted.caller {
            Caller::Solver { goals, group, .. } => Some(Recursion {
                group: *group,
                goal: goals.number,
            }),
            _ => None,
        };
        Self {
            constants: routine.parameters.iter().map(|it| it.var).collect(),
            is_constraint: routine.kind == RoutineKind::Constraint,
            is_in_local_pattern: false,
            recursion,
            prefetched: Vec::new(),
        }
    }

    fn is_constant(&self, var: Var) -> bool {
        self.constants.contains(&var)
    }

    /// The types among which an element must be tested for the wanted ones, or nothing if it needs
    /// no test.
    ///
    /// A step of a local pattern may find a reference before the edge that settles its type has
    /// been followed. Its home is not asked about it, since a constraint is checked when that home
    /// may have voted already.
    fn types_to_tell_apart(
        &self,
        view: &View,
        mut possible: TypeSet,
        wanted: &TypeSet,
    ) -> Option<TypeSet> {
        if self.is_in_local_pattern {
            possible = trusting_references(view, &possible, wanted);
        }
        if view.inhabited(&possible).is_subset(wanted) {
            return None;
        }
        Some(possible)
    }
}

impl Placer<'_, '_> {
    fn sites(&self) -> Sites<'_> {
        Sites {
            compiler: self.compiler,
            variables: &self.variables,
        }
    }

    fn routine(&mut self, adapted: &Adapted) -> Result<PlanBody> {
        let Adapted {
            routine,
            variant,
            caller,
        } = adapted;
        let columns = routine
            .columns
            .iter()
            .map(|(_, value)| value.clone())
            .collect();
        let steps = match (&routine.body, caller) {
            (Body::Statement(ops), Caller::Peer(input) | Caller::Solver { goals: input, .. }) => {
                self.statement_for_input(input, ops, columns)
            }
            (Body::Statement(ops), _) => self.line_for_one_row(|placer| {
                placer.ops(ops);
                placer.return_rows(columns);
            }),
            (Body::Rule(search, rewrite), _) => self.line_for_one_row(|placer| {
                // The home of an imported rule applies it to all matches by itself.
                if variant.matches == Matches::All && routine.is_own() {
                    placer.all_matches(routine, search, rewrite, variant.usage);
                } else {
                    placer.first_match(search, rewrite, variant.usage);
                    placer.return_rows(columns);
                }
            }),
            (Body::Program(flow), _) => {
                let flow = flow.map(&mut |ops| self.line_for_one_row(|placer| placer.ops(ops)));
                return Ok(PlanBody::Program(flow));
            }
            (Body::Pattern(_), _) => {
                return Err(Error::internal("a pattern is run as a statement"));
            }
        };
        Ok(PlanBody::Line(steps))
    }

    /// The columns are plain variables.
    fn statement_for_input(&mut self, input: &Input, ops: &[Op], columns: Vec<Expr>) -> Vec<Step> {
        self.line_for_one_row(|placer| {
            placer.push(StepKind::Input {
                number: input.number,
                parameters: input.parameters.clone(),
            });
            placer.line.rows = input.expected_rows;
            placer.ops(ops);
            placer.push(StepKind::Yield(columns));
        })
    }

    fn return_rows(&mut self, columns: Vec<Expr>) {
        self.finish_writes();
        let columns = self.lower_all(columns);
        self.push(StepKind::Yield(columns));
    }
}
