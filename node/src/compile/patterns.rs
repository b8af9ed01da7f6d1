//! Named patterns: the steps that ask for their tuples, and the procedures that find those.

use std::sync::Arc;

use pleach_schema::HomeId;

use super::distribute::Distributor;
use super::step::{Goal, Plan, Recall, Step};
use super::variant::{Use, Variant};
use super::{Compiler, emit};
use crate::engine::instruction::{Alternative, Definition, Procedure};
use crate::error::{Code, Error, Result, refuse};
use crate::ir::{
    Body, Expr, Join, Matches, Node, Op, Parameter, Pattern, Routine, Site, Type, Usage, Var,
    reachable,
};
use crate::limits;

/// The least number among the patterns that use each other.
fn group(routines: &[Routine], number: usize) -> usize {
    let uses = |from: usize| reachable(routines, |visit| routines[from].each_op(visit));
    uses(number)
        .into_iter()
        .filter(|&other| other < number && uses(other).contains(&number))
        .min()
        .unwrap_or(number)
}

/// An alternative's operators, with each unknown parameter made part of the match that first
/// mentions it.
fn with_unknowns(ops: &[Op], unknown: &[Parameter]) -> Vec<Op> {
    let declare = |some: Vec<&Parameter>| {
        (!some.is_empty()).then(|| {
            Op::Match(Pattern::of_unknowns(
                some.into_iter().map(|it| (it.var, &it.ty)),
            ))
        })
    };
    let gathers = |op: &Op| {
        matches!(
            op,
            Op::Aggregate(..) | Op::Distinct(_) | Op::Sort(_) | Op::Slice { .. }
        )
    };
    let gathering = ops.iter().rposition(gathers).map_or(0, |last| last + 1);
    let before = Usage::of(&ops[..gathering]);
    let (early, mut late): (Vec<&Parameter>, Vec<&Parameter>) =
        unknown.iter().partition(|it| before.mentions(it.var));
    let (outputs, mut all): (Vec<Var>, _) = (late.iter().map(|it| it.var).collect(), Vec::new());
    for op in ops {
        let usage = Usage::of([op]);
        all.extend(declare(
            late.extract_if(.., |it| usage.mentions(it.var)).collect(),
        ));
        all.push(op.clone());
    }
    all.extend(declare(late));
    match gathering {
        0 => all,
        // Rows are gathered for each goal on its own.
        _ => declare(early)
            .into_iter()
            .chain([Op::nested(
                if outputs.is_empty() {
                    Join::Semi
                } else {
                    Join::Inner
                },
                all,
                outputs,
            )])
            .collect(),
    }
}

fn recalls(steps: &[Step], found: &mut Vec<Goal>) {
    for step in steps {
        found.extend(
            if let Step::Solve(
                goal @ Goal {
                    recall: Some(_), ..
                },
            ) = step
            {
                Some(goal.clone())
            } else {
                None
            },
        );
        step.branches()
            .iter()
            .for_each(|branch| recalls(branch, found));
    }
}

impl Distributor<'_> {
    /// Tests a named pattern, or finds some of its arguments.
    pub(super) fn solve(&mut self, call: &Expr, binds: &[Var]) {
        let Node::Holds(number) = call.node else {
            return;
        };
        let is_given = |arg: &Expr| arg.as_var().is_none_or(|var| !binds.contains(&var));
        let named = |arg: &Expr| {
            let value = self.lower(arg.clone());
            self.named(value)
        };
        let call = Expr {
            args: call.args.iter().map(named).collect(),
            ..call.clone()
        };
        let (args, unknown): (Vec<Expr>, Vec<Expr>) = call.args.iter().cloned().partition(is_given);
        let home = self.compiler.routines[number]
            .origin
            .as_ref()
            .map(|origin| Site::At(origin.0));
        if let Site::At(home) = home.unwrap_or_else(|| self.site(&call))
            && home != HomeId::LOCAL
        {
            let pattern = Pattern::of_unknowns(
                unknown
                    .iter()
                    .filter_map(|arg| Some((arg.as_var()?, &arg.ty))),
            );
            return self.search_at(
                home,
                vec![Op::Match(Pattern {
                    conditions: vec![call],
                    ..pattern
                })],
            );
        }
        let given = call
            .args
            .iter()
            .enumerate()
            .fold(u64::MAX, |given, (at, arg)| {
                given ^ u64::from(!is_given(arg)) << at
            });
        let inside = self
            .recursion
            .filter(|it| it.0 == group(self.compiler.routines, number));
        let recall = inside.map(|(_, asker)| Recall {
            asker,
            only_in: None,
            is_last: false,
        });
        let (definition, results) = (
            self.wanted.insert_full((number, given)).0,
            unknown.iter().filter_map(Expr::as_var).collect(),
        );
        self.push(Step::Solve(Goal {
            definition,
            args,
            results,
            recall,
        }));
    }

    /// Emits a plan, with the definitions of the patterns that it solves.
    pub(super) fn procedure(
        mut self,
        routine: &Routine,
        plan: &Plan,
        variant: Variant,
        is_recursive: bool,
    ) -> Result<Procedure> {
        let gauges = super::explain::describe(&mut self, routine, plan);
        let (mut definitions, mut recalled) = (Vec::<Definition>::new(), Vec::new());
        while let Some(&(number, given)) = self.wanted.get_index(definitions.len()) {
            if definitions.len() == limits::DEFINITIONS {
                refuse!(
                    Limit,
                    "named patterns may be used in at most {} ways in one statement",
                    limits::DEFINITIONS
                );
            }
            let (alternatives, goals) = self.define(number, given)?;
            recalled.extend(goals.into_iter().map(|goal| (definitions.len(), goal)));
            definitions.push(Definition {
                alternatives,
                group: group(self.compiler.routines, number),
                is_tail_recursive: true,
            });
        }
        for (asker, goal) in recalled.iter().filter(|it| {
            it.0 != it.1.definition || !it.1.recall.as_ref().is_some_and(|it| it.is_last)
        }) {
            (
                definitions[*asker].is_tail_recursive,
                definitions[goal.definition].is_tail_recursive,
            ) = (false, false);
        }
        Ok(Procedure {
            definitions: definitions.into(),
            ..emit::procedure(self, routine, plan, variant, is_recursive, gauges)
        })
    }

    /// Also returns the recalls in the alternatives.
    fn define(&mut self, number: usize, given: u64) -> Result<(Vec<Alternative>, Vec<Goal>)> {
        // An application's own patterns have its rights, whoever asks.
        let module = self.compiler.module;
        let compiler = Compiler {
            view: if number < module.routines.len() {
                &module.view
            } else {
                self.view
            },
            explained: None,
            ..self.compiler
        };
        let mut routine = compiler.routines[number].clone();
        routine.loosen(false);
        let Body::Pattern(bodies) =
            std::mem::replace(&mut routine.body, Body::Statement(Vec::new()))
        else {
            return Err(Error::new(
                Code::Internal,
                "a routine that is no pattern is solved",
            ));
        };
        let (known, unknown): (Vec<_>, Vec<_>) = routine
            .parameters
            .drain(..)
            .enumerate()
            .partition(|it| Routine::is_given(given, it.0));
        let unknown: Vec<Parameter> = unknown.into_iter().map(|it| it.1).collect();
        let (goal, outputs): (_, Vec<Var>) = (
            routine.variables.add("", Type::Int),
            unknown.iter().map(|it| it.var).collect(),
        );
        let (mut alternatives, mut all) = (Vec::new(), Vec::new());
        for (at, ops) in bodies.iter().enumerate() {
            let (wanted, recursion) = (
                std::mem::take(&mut self.wanted),
                Some((group(compiler.routines, number), goal)),
            );
            let mut inner = Distributor {
                wanted,
                recursion,
                ..Distributor::new(compiler, &routine)
            };
            let steps = inner.lined(true, |it| {
                it.push(Step::Input(goal, known.iter().map(|it| it.1.var).collect()));
                it.line.rows = super::estimate::ITEMS_IN_LIST;
                it.ops(&with_unknowns(ops, &unknown));
                it.push(Step::Yield(
                    [goal]
                        .iter()
                        .chain(&outputs)
                        .map(|&var| it.variables.read(var))
                        .collect(),
                ));
            });
            let Plan::Steps(mut steps) = inner.pruned(Plan::Steps(steps))? else {
                continue;
            };
            let (mut found, count) = (Vec::new(), steps.len());
            recalls(&steps, &mut found);
            for (position, step) in steps.iter_mut().enumerate() {
                if let Step::Solve(Goal {
                    results,
                    recall: Some(recall),
                    ..
                }) = step
                {
                    (recall.only_in, recall.is_last) = (
                        (found.len() == 1).then_some(at),
                        position + 2 == count && *results == outputs,
                    );
                }
            }
            recalls(&steps, &mut all);
            self.wanted = std::mem::take(&mut inner.wanted);
            self.estimates.basis.extend(inner.estimates.basis.clone());
            let procedure = emit::procedure(
                inner,
                &routine,
                &Plan::Steps(steps),
                Variant {
                    matches: Matches::First,
                    usage: Use::Rows,
                },
                false,
                Default::default(),
            );
            alternatives.push(Alternative {
                procedure: Arc::new(procedure),
                is_recursive: !found.is_empty(),
            });
        }
        Ok((alternatives, all))
    }
}
