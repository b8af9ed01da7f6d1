//! An operation of a local stage becomes steps.
//!
//! The planner also counts as local what touches several homes. Such an operation is driven from
//! here, and becomes blocks as its parts are placed.

use std::sync::Arc;

use pleach_schema::HomeId;

use super::progress::Progress;
use super::remote::Part;
use super::repeat::Walk;
use crate::compile::core_form::is_live;
use crate::compile::place::nested::Batching;
use crate::compile::place::{Action, Candidate, Placer};
use crate::compile::plan::{Spoke, StepKind};
use crate::datum::Function;
use crate::ir::{Apply, Expr, Join, Node, Op, Pattern, Site, Subquery, Type, Var, implied_types};

impl Placer<'_, '_> {
    pub(super) fn local_operation(&mut self, candidate: &Candidate, progress: &mut Progress) {
        let action = &candidate.action;
        if candidate.site == Site::Several && searches_one_graph(action) {
            self.at_each_home(candidate, progress);
        } else {
            self.local_action(action, progress);
        }
        self.test_types_found_by(action, progress);

        if let Action::Scan(var)
        | Action::Lookup { var, .. }
        | Action::Seek { var, .. }
        | Action::Probe { var, .. }
        | Action::Bind(var, _) = action
        {
            progress.typed.insert(*var);
        }
        progress.bound.extend(&candidate.binds);
        self.test_unequal(progress);
    }

    fn local_action(&mut self, action: &Action, progress: &Progress) {
        let types = |var: Var| progress.types(var);
        match action.clone() {
            Action::Scan(var) => self.push(StepKind::Scan {
                var,
                types: types(var),
            }),
            Action::Lookup {
                var,
                key,
                value,
                is_list: false,
            } => {
                self.push(StepKind::Lookup {
                    var,
                    types: types(var),
                    key,
                    value,
                });
            }
            Action::Lookup {
                var,
                key,
                value,
                is_list: true,
            } => self.look_up_each(var, key, value, progress),
            Action::Seek {
                var,
                attribute,
                bounds,
                test,
            } => {
                self.push(StepKind::Seek {
                    var,
                    types: types(var),
                    attribute,
                    bounds,
                });
                self.push(StepKind::Filter(test));
            }
            Action::Probe {
                var,
                subject,
                value,
            } => {
                self.push(StepKind::Probe {
                    var,
                    types: types(var),
                    subject,
                    value,
                });
            }
            Action::Bind(var, value) => self.bind(var, value, progress),
            Action::Starts { var, ops } => self.op(&Op::nested(Join::Inner, ops, vec![var])),
            Action::Expand { link, from } => {
                self.push(StepKind::Expand(Spoke {
                    link,
                    types: types(link.edge),
                    from,
                }));
            }
            Action::Between(link) => self.push(StepKind::Between {
                link,
                types: types(link.edge),
            }),
            Action::Ends { link, binds } => self.push(StepKind::Ends {
                link,
                types: types(link.edge),
                binds,
            }),
            Action::Repeat {
                region,
                from,
                binds_end,
            } => {
                let region = &progress.pattern.regions[region];
                let walk = Walk {
                    region,
                    from,
                    binds_end,
                };
                self.repeat(walk, &types(region.ends[from]));
            }
            Action::Derive { call, binds } => self.solve(&call, &binds),
            Action::TestType { var, .. } if progress.is_typed(var) => {}
            Action::TestType { var, possible } => self.test_type(var, possible, types(var)),
            Action::Test(condition) => self.test(condition),
            Action::Compute(var, value) => self.op(&Op::Let(var, value)),
        }
    }

    /// An element is found once, however often the list has its key.
    fn look_up_each(&mut self, var: Var, key: Arc<str>, list: Expr, progress: &Progress) {
        let item = self.variables.add_unnamed(list.ty.item());
        self.nest_line(Join::Inner, vec![var], Batching::Possible, |placer| {
            placer.push(StepKind::Unwind(item, list.clone()));
            placer.push(StepKind::Distinct(vec![item]));
            placer.push(StepKind::Lookup {
                var,
                types: progress.types(var),
                key: key.clone(),
                value: placer.variables.read(item),
            });
        });
    }

    fn bind(&mut self, var: Var, value: Expr, progress: &Progress) {
        let found = Expr::var(var, value.ty.clone());
        self.op(&Op::Let(var, value));
        match found.ty.elements().cloned() {
            Some(possible) => {
                self.push(StepKind::Filter(is_live(found)));
                self.test_type_if_in_doubt(var, possible, progress);
            }
            None => self.push(StepKind::Filter(found.test(Function::IsNotNull))),
        }
    }

    /// A condition that only asks whether something has a row becomes a nested statement, which
    /// needs no variable for the answer.
    fn test(&mut self, condition: Expr) {
        let (kind, question) = match &condition.node {
            Node::Call(Function::Not, _) => (Join::Anti, &condition.args[0]),
            _ => (Join::Semi, &condition),
        };
        let ops = match &question.node {
            Node::Subquery(Subquery::Exists, ops) => ops.clone(),
            Node::Holds(_) if kind == Join::Semi => return self.solve(question, &[]),
            Node::Holds(_) => vec![Op::Filter(question.clone())],
            _ => return self.op(&Op::Filter(condition)),
        };
        self.nest(&Apply {
            kind,
            branches: vec![ops],
            outputs: Vec::new(),
        });
    }

    /// An operation on types of several homes is a union, with a branch for the types of each.
    fn at_each_home(&mut self, candidate: &Candidate, progress: &Progress) {
        let part = Part::covered_by(&[&candidate.action], progress).pattern;
        let subject = match part.links.first() {
            Some(link) => link.edge,
            None => part.elements[0].var,
        };
        let mut branches = Vec::new();
        for home in self
            .compiler
            .view
            .catalog
            .homes_of(&progress.types(subject))
        {
            if let Some(pattern) = self.narrowed_to(home, subject, part.clone()) {
                branches.push(vec![Op::Match(pattern)]);
            }
        }
        self.nest(&Apply {
            kind: Join::Inner,
            branches,
            outputs: candidate.binds.clone(),
        });
    }

    /// The part with only the subject's types at one home, unless it then cannot match.
    fn narrowed_to(&self, home: HomeId, subject: Var, mut part: Pattern) -> Option<Pattern> {
        let view = self.compiler.view;
        let own_types = view.at_home(&part.element(subject).types, home);
        for element in &mut part.elements {
            if element.var == subject {
                element.types = own_types.clone();
            }
        }
        // Only a lookup has a condition, whose left side reads the subject's key.
        for condition in &mut part.conditions {
            condition.args[0].args[0].ty = Type::Element(own_types.clone());
        }

        // The ends' own types are tested by other operations.
        for position in 0..part.elements.len() {
            let end = &part.elements[position];
            if end.var == subject {
                continue;
            }
            let implied = implied_types(view, &part, end)?;
            if !implied.overlaps(&end.types) {
                return None;
            }
            part.elements[position].types = implied;
        }
        Some(part)
    }
}

/// Whether its step searches the local graph, and so covers only the types that live here.
fn searches_one_graph(action: &Action) -> bool {
    matches!(
        action,
        Action::Scan(_)
            | Action::Lookup { .. }
            | Action::Expand { .. }
            | Action::Between(_)
            | Action::Ends { .. }
    )
}
