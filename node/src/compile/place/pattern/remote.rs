//! A remote stage becomes a block.
//!
//! What travels is not the order that was chosen here. The operations are turned back into the part
//! of the pattern that they cover, and the home plans that part for its own data.

use indexmap::IndexSet;
use pleach_schema::HomeId;

use super::progress::Progress;
use crate::compile::place::blocks::Expected;
use crate::compile::place::{Action, Candidate, Placer};
use crate::datum::{Comparison, Function};
use crate::ir::{Element, Expr, Node, Op, Pattern, Read, Type, Var};

impl Placer<'_, '_> {
    /// `expected` is the estimate for the whole stage. If that is halved, the first part that joins
    /// a search takes it.
    pub(super) fn send_operations(
        &mut self,
        home: HomeId,
        chosen: &[&Candidate],
        expected: &mut Option<Expected>,
        progress: &mut Progress,
    ) {
        let mut actions: Vec<&Action> = chosen.iter().map(|candidate| &candidate.action).collect();
        actions.retain(
            |action| !matches!(action, Action::TestType { var, .. } if progress.is_typed(*var)),
        );
        let part = Part::covered_by(&actions, progress);

        if part.pattern.elements.is_empty() && part.pattern.conditions.is_empty() {
            self.send_reads(part.reads, expected);
        } else {
            let untested = progress.unequal.clone();
            let typed = self.typed_at(home, &part.pattern);
            let ops = self.ops_of(part, progress);
            let extent = self.sites().extent(&ops, home);
            if !extent.fits() && chosen.len() > 1 {
                // Each operation can travel by itself, and they are in an order in which they can
                // run.
                progress.unequal = untested;
                let (first, second) = chosen.split_at(chosen.len() / 2);
                self.send_operations(home, first, expected, progress);
                self.send_operations(home, second, expected, progress);
                return;
            }
            progress.typed.extend(typed);
            self.search_measured(home, ops, extent, expected.take());
        }

        for action in actions {
            self.test_types_found_by(action, progress);
        }
        progress
            .bound
            .extend(chosen.iter().flat_map(|candidate| &candidate.binds));
        self.test_unequal(progress);
    }

    /// Reads need no search of their own, and may be able to join an earlier block.
    fn send_reads(&mut self, reads: Vec<(Var, Expr)>, expected: &mut Option<Expected>) {
        for (var, value) in reads {
            if self.push_down(&Op::Let(var, value.clone())) {
                *expected = None;
            } else {
                self.let_here(var, &value);
            }
        }
    }

    /// The elements whose types the home tests, since they are all its own.
    fn typed_at(&self, home: HomeId, part: &Pattern) -> Vec<Var> {
        let catalog = &self.compiler.view.catalog;
        let own = part
            .elements
            .iter()
            .filter(|it| catalog.homes_of(&it.types) == [home]);
        own.map(|element| element.var).collect()
    }

    /// The block also tests the pairs of its elements that must differ.
    fn ops_of(&self, mut part: Part, progress: &mut Progress) -> Vec<Op> {
        if self.compiler.allows().long_blocks {
            let inside: Vec<Var> = part.pattern.elements.iter().map(|it| it.var).collect();
            part.pattern
                .conditions
                .extend(progress.take_pairs_among(&inside));
        }
        let mut ops = vec![Op::Match(part.pattern)];
        ops.extend(
            part.reads
                .into_iter()
                .map(|(var, value)| Op::Let(var, value)),
        );
        ops
    }
}

/// The part of a pattern that some actions cover.
#[derive(Default)]
pub(super) struct Part {
    /// It starts from what is bound before the actions.
    pub(super) pattern: Pattern,
    /// What is read for conditions that are tested elsewhere.
    reads: Vec<(Var, Expr)>,
}

impl Part {
    pub(super) fn covered_by(actions: &[&Action], progress: &Progress) -> Self {
        let mut part = Self::default();
        let mut elements = IndexSet::new();
        for action in actions {
            elements.extend(part.add(action, progress));
        }
        for var in elements {
            let is_bound = progress.bound.contains(&var);
            part.pattern.elements.push(Element {
                var,
                types: progress.types(var),
                prior: is_bound.then(|| progress.types(var)),
            });
        }
        part
    }

    /// Returns the elements that the action brings along.
    fn add(&mut self, action: &Action, progress: &Progress) -> Vec<Var> {
        match action {
            Action::Scan(var)
            | Action::Starts { var, .. }
            | Action::TestType { var, .. }
            | Action::Bind(var, _) => {
                vec![*var]
            }
            Action::Lookup {
                var,
                key,
                value,
                is_list,
            } => {
                let attribute = Read::Attribute(key.clone(), progress.types(*var));
                let key = progress.value(*var).read(attribute, value.ty.item());
                let node = if *is_list {
                    Node::Call(Function::In, "".into())
                } else {
                    Node::Compare(Comparison::Equal)
                };
                self.add_condition(Expr::new(node, vec![key, value.clone()], Type::Bool));
                vec![*var]
            }
            Action::Seek { var, test, .. } => {
                self.add_condition(test.clone());
                vec![*var]
            }
            Action::Probe {
                var,
                subject,
                value,
            } => {
                self.add_condition(Expr::compare(
                    Comparison::Equal,
                    subject.clone(),
                    value.clone(),
                ));
                vec![*var]
            }
            Action::Expand { link, .. } | Action::Between(link) | Action::Ends { link, .. } => {
                self.pattern.links.push(*link);
                vec![link.ends[0], link.edge, link.ends[1]]
            }
            Action::Repeat { region, .. } => {
                let region = &progress.pattern.regions[*region];
                self.pattern.regions.push(region.clone());
                region.ends.into()
            }
            Action::Derive { call, binds } => {
                let is_value = |var: &Var| progress.pattern.values.contains(var);
                let (values, elements): (Vec<Var>, Vec<Var>) =
                    binds.iter().copied().partition(is_value);
                self.pattern.values.extend(values);
                self.add_condition(call.clone());
                elements
            }
            Action::Test(condition) => {
                self.add_condition(condition.clone());
                Vec::new()
            }
            Action::Compute(var, value) => {
                self.reads.push((*var, value.clone()));
                Vec::new()
            }
        }
    }

    fn add_condition(&mut self, mut condition: Expr) {
        self.put_reads_back(&mut condition);
        self.pattern.conditions.push(condition);
    }

    /// A condition that runs at the home of its reads gets them back, so that the home can search
    /// by them.
    fn put_reads_back(&self, expr: &mut Expr) {
        if let Some((_, read)) = self
            .reads
            .iter()
            .find(|(var, _)| Some(*var) == expr.as_var())
        {
            *expr = read.clone();
            return;
        }
        for arg in &mut expr.args {
            self.put_reads_back(arg);
        }
    }
}
