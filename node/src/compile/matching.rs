//! Hands a pattern to the planner, and turns its stages into local steps and remote blocks.

use std::collections::BTreeSet;

use indexmap::IndexSet;
use pleach_planner::{self as planner, Operation, Problem};
use pleach_schema::{HomeId, TypeSet};

use super::candidates::{Action, Candidate, Candidates};
use super::distribute::Distributor;
use super::explain::Search;
use super::step::Step;
use crate::datum::{Comparison, Function, mix};
use crate::error::{Code, Error};
use crate::interrupt;
use crate::ir::{
    Apply, Element, Expr, Join, Node, Op, Pattern, Read, Routine, Subquery, Type, Var,
};
use crate::ir::{Site, implied_types};
use crate::limits;

/// What the stages so far have done.
struct Progress<'p> {
    pattern: &'p Pattern,
    bound: BTreeSet<Var>,
    /// Found by their types, which therefore need no test.
    typed: BTreeSet<Var>,
    /// Pairs that must differ, and have not been tested yet.
    unequal: Vec<[Var; 2]>,
}

impl Progress<'_> {
    fn types(&self, var: Var) -> TypeSet {
        self.pattern.element(var).types.clone()
    }

    fn value(&self, var: Var) -> Expr {
        Expr::var(var, Type::Element(self.types(var)))
    }

    fn take_unequal(&mut self, is_here: impl Fn(Var) -> bool) -> Vec<Expr> {
        let pairs: Vec<[Var; 2]> = self
            .unequal
            .extract_if(.., |pair| pair.iter().all(|&var| is_here(var)))
            .collect();
        pairs
            .into_iter()
            .map(|[a, b]| Expr::compare(Comparison::Unequal, self.value(a), self.value(b)))
            .collect()
    }

    /// The elements that an action binds without regard to their types, each with the types that it
    /// can find.
    fn untyped(&self, action: &Action, routines: &[Routine]) -> Vec<(Var, TypeSet)> {
        match action {
            &Action::Repeat(at, from, true) => {
                let region = &self.pattern.regions[at];
                let stays = if region.count.min == 0 {
                    self.types(region.ends[from])
                } else {
                    TypeSet::default()
                };
                vec![(
                    region.ends[1 - from],
                    region.joint_types(1 - from).union(&stays),
                )]
            }
            Action::Derive(
                Expr {
                    node: Node::Holds(number),
                    args,
                    ..
                },
                binds,
            ) => {
                let found = args
                    .iter()
                    .zip(&routines[*number].parameters)
                    .filter_map(|(arg, it)| Some((arg.as_var()?, it.ty.elements()?.clone())));
                found.filter(|it| binds.contains(&it.0)).collect()
            }
            _ => Vec::new(),
        }
    }

    /// The part of the pattern that these actions cover, as a pattern that starts from what is
    /// bound now.
    fn part(&self, actions: &[&Action]) -> (Pattern, Vec<Op>) {
        let (mut part, mut computed) = (Pattern::default(), Vec::<(Var, Expr)>::new());
        let mut vars: IndexSet<Var> = IndexSet::new();
        for action in actions {
            match action {
                Action::Scan(var)
                | Action::Starts(var, _)
                | Action::TestType(var, _)
                | Action::Bind(var, _) => {
                    vars.insert(*var);
                }
                Action::Seek(var, .., test) => {
                    vars.insert(*var);
                    part.conditions.push(substitute(test.clone(), &computed));
                }
                Action::Probe(var, subject, value) => {
                    vars.insert(*var);
                    part.conditions.push(Expr::compare(
                        Comparison::Equal,
                        subject.clone(),
                        substitute(value.clone(), &computed),
                    ));
                }
                Action::Repeat(at, ..) => {
                    vars.extend(self.pattern.regions[*at].ends);
                    part.regions.push(self.pattern.regions[*at].clone());
                }
                Action::Derive(call, binds) => {
                    let (values, elements): (Vec<Var>, Vec<Var>) = binds
                        .iter()
                        .partition(|var| self.pattern.values.contains(var));
                    vars.extend(elements);
                    part.values.extend(values);
                    part.conditions.push(substitute(call.clone(), &computed));
                }
                Action::Lookup {
                    var,
                    key,
                    value,
                    is_list,
                } => {
                    vars.insert(*var);
                    let key = self.value(*var).read(
                        Read::Attribute(key.clone(), self.types(*var)),
                        value.ty.item(),
                    );
                    let node = if *is_list {
                        Node::Call(Function::In, "".into())
                    } else {
                        Node::Compare(Comparison::Equal)
                    };
                    part.conditions.push(Expr::new(
                        node,
                        vec![key, substitute(value.clone(), &computed)],
                        Type::Bool,
                    ));
                }
                Action::Expand(link, _) | Action::Between(link) | Action::Ends(link, _) => {
                    vars.extend([link.ends[0], link.edge, link.ends[1]]);
                    part.links.push(*link);
                }
                Action::Test(condition) => part
                    .conditions
                    .push(substitute(condition.clone(), &computed)),
                Action::Compute(var, value) => computed.push((*var, value.clone())),
            }
        }
        let element = |var: Var| Element {
            var,
            types: self.types(var),
            prior: self.bound.contains(&var).then(|| self.types(var)),
        };
        part.elements = vars.into_iter().map(element).collect();
        (
            part,
            computed
                .into_iter()
                .map(|(var, value)| Op::Let(var, value))
                .collect(),
        )
    }
}

/// Puts reads back into a condition that runs at their home, which may then use them to search.
fn substitute(mut expr: Expr, computed: &[(Var, Expr)]) -> Expr {
    if let Some((_, value)) = computed.iter().find(|(var, _)| Some(*var) == expr.as_var()) {
        return value.clone();
    }
    expr.args = expr
        .args
        .into_iter()
        .map(|arg| substitute(arg, computed))
        .collect();
    expr
}

impl Distributor<'_> {
    pub(super) fn matching(&mut self, pattern: Pattern) {
        let was_local = self.is_in_local_pattern;
        self.is_in_local_pattern = was_local || self.is_local(&pattern);
        self.plan_pattern(pattern);
        self.is_in_local_pattern = was_local;
    }

    fn plan_pattern(&mut self, mut pattern: Pattern) {
        interrupt::check();
        if pattern.conditions.len() > limits::PLANNED_CONDITIONS {
            let rest = pattern.conditions.split_off(limits::PLANNED_CONDITIONS);
            pattern
                .conditions
                .push(Expr::new(Node::And, rest, Type::Bool));
        }
        let (candidates, correlations) = Candidates::list(self, &pattern);
        let bindable: BTreeSet<Var> = candidates
            .iter()
            .flat_map(|candidate| candidate.binds.iter().copied())
            .collect();
        let needed = candidates
            .iter()
            .flat_map(|candidate| &candidate.needs)
            .chain(pattern.elements.iter().map(|it| &it.var));
        if let Some(&lost) = pattern.values.iter().find(|var| !bindable.contains(var)) {
            return self.failure = Some(self.cannot_find(lost));
        }
        let bound: BTreeSet<Var> = needed
            .filter(|var| !bindable.contains(var))
            .copied()
            .collect();
        let mut problem = self.problem(&pattern, &candidates, &bound);
        correlations
            .into_iter()
            .for_each(|(a, b, factor)| problem.correlate(a, b, factor));
        let plan = match problem.plan(self.compiler.strategy) {
            Ok(plan) => plan,
            Err(_) if let Some(&lost) = pattern.values.first() => {
                return self.failure = Some(self.cannot_find(lost));
            }
            Err(error) => return self.failure = Some(Error::internal(&error.to_string())),
        };
        if let Some(searches) = self
            .searches
            .as_mut()
            .filter(|_| !pattern.elements.is_empty())
        {
            searches.push(Search::new(&pattern, &candidates, &plan));
        }
        let overlap = |pair: &[Var; 2]| {
            pattern
                .element(pair[0])
                .types
                .overlaps(&pattern.element(pair[1]).types)
        };
        let pairs = pattern.different.iter().flat_map(|group| {
            (0..group.len()).flat_map(move |b| (0..b).map(move |a| [group[a], group[b]]))
        });
        let mut progress = Progress {
            pattern: &pattern,
            bound,
            typed: BTreeSet::new(),
            unequal: pairs.filter(overlap).collect(),
        };
        self.test_unequal(&mut progress);
        let (first_step, entered) = (self.line.steps.len(), self.line.rows);
        for stage in plan.stages() {
            let (numbers, chosen) = (
                stage.operations(),
                stage.operations().iter().map(|&number| &candidates[number]),
            );
            let [first, last] =
                [numbers[0], numbers[numbers.len() - 1]].map(|number| plan.rows(number));
            if let planner::Site::Remote(home) = stage.site() {
                let work: f64 = numbers
                    .iter()
                    .map(|&it| plan.rows(it)[0] * candidates[it].work)
                    .sum();
                self.estimates.next_block = Some([last[1] / first[0], work / first[0]]);
                self.remote_stage(
                    HomeId::from_index(home),
                    &chosen.collect::<Vec<_>>(),
                    &mut progress,
                );
                (self.estimates.next_block, self.line.rows) = (None, last[1]);
                continue;
            }
            for (candidate, [before, after]) in
                chosen.zip(numbers.iter().map(|&number| plan.rows(number)))
            {
                let between = if let Action::Between(link) = candidate.action {
                    Some(link.edge)
                } else {
                    None
                };
                self.estimates.fanouts.extend(
                    candidate
                        .binds
                        .iter()
                        .copied()
                        .chain(between)
                        .map(|var| (var, after / before)),
                );
                self.local_operation(candidate, &mut progress);
                self.line.rows = after;
            }
        }
        if self.compiler.strategy == planner::Strategy::Auto {
            self.look_ahead(first_step, entered);
        }
    }

    fn cannot_find(&self, value: Var) -> Error {
        let name = &self.variables[value].name;
        Error::new(
            Code::Statement,
            format!(
                "a named pattern cannot find its value `{name}`: give it as an argument, or say `WHERE {name} = …`"
            ),
        )
    }

    fn test_types(&mut self, found: Vec<(Var, TypeSet)>, progress: &Progress) {
        for (var, possible) in found {
            if progress.typed.contains(&var) {
                continue;
            }
            let wanted = progress.types(var);
            if let Some(possible) = self.types_to_tell_apart(possible, &wanted) {
                self.test_type(var, possible, wanted);
            }
        }
    }

    fn problem(
        &mut self,
        pattern: &Pattern,
        candidates: &[Candidate],
        bound: &BTreeSet<Var>,
    ) -> Problem {
        let mut numbers: IndexSet<Var> = bound.iter().copied().collect();
        let mut problem = Problem::new(0..bound.len());
        let mut constants: Vec<Var> = bound
            .iter()
            .copied()
            .filter(|var| self.line.is_single || self.constants.contains(var))
            .collect();
        for (number, candidate) in candidates.iter().enumerate() {
            let site = match candidate.site {
                Site::Anywhere => planner::Site::Anywhere,
                Site::At(HomeId::LOCAL) | Site::Several => planner::Site::Local,
                Site::At(home) => planner::Site::Remote(home.index()),
            };
            let [needs, binds] = [&candidate.needs, &candidate.binds].map(|vars| {
                vars.iter()
                    .map(|&var| numbers.insert_full(var).0)
                    .collect::<Vec<_>>()
            });
            let noise = self.compiler.statistics.noise;
            let error = if noise == 0 {
                1.0
            } else {
                1000f64.powf((mix(noise, number as u64) % 2001) as f64 / 1000.0 - 1.0)
            };
            let setup = if let Action::Probe(var, ..) = candidate.action {
                2.0 * self.count(&pattern.element(var).types)
            } else {
                0.0
            };
            let operation = Operation::new(site, candidate.shape)
                .needs(needs)
                .binds(binds)
                .setup(setup);
            let operation = operation.estimate(
                candidate.fanout
                    * if candidate.binds.is_empty() {
                        1.0
                    } else {
                        error
                    },
                candidate.work * error,
            );
            problem.add(
                candidate
                    .covers
                    .into_iter()
                    .fold(operation, Operation::covers),
            );
            if matches!(candidate.action, Action::Compute(..))
                && candidate.needs.iter().all(|var| constants.contains(var))
            {
                constants.extend(&candidate.binds);
            }
        }
        constants
            .iter()
            .filter_map(|var| numbers.get_index_of(var))
            .for_each(|number| problem.set_constant(number));
        problem.set_input_rows(self.line.rows);
        for element in &pattern.elements {
            let links = pattern.links.iter().filter(|link| !link.either_way);
            let sides = links.flat_map(|link| {
                (0..2)
                    .filter(|&side| link.ends[side] == element.var)
                    .map(|side| (link.edge, side))
            });
            let ends = sides
                .map(|(edge, side)| self.distinct_ends(&pattern.element(edge).types, side))
                .reduce(f64::max);
            let values = ends
                .unwrap_or(f64::INFINITY)
                .min(self.count(&element.types));
            numbers
                .get_index_of(&element.var)
                .into_iter()
                .for_each(|number| problem.set_distinct(number, values));
        }
        for (home, link) in self.compiler.statistics.links.iter().enumerate() {
            link.offset
                .iter()
                .for_each(|&offset| problem.set_offset(home, offset));
            link.row_cost
                .iter()
                .for_each(|&cost| problem.set_row_cost(home, cost));
        }
        problem
    }

    fn test_unequal(&mut self, progress: &mut Progress) {
        let bound = progress.bound.clone();
        progress
            .take_unequal(|var| bound.contains(&var))
            .into_iter()
            .for_each(|test| self.push(Step::Filter(test)));
    }

    fn remote_stage(&mut self, home: HomeId, chosen: &[&Candidate], progress: &mut Progress) {
        let is_needed = |action: &&Action| !matches!(action, Action::TestType(var, _) if progress.typed.contains(var));
        let actions: Vec<&Action> = chosen
            .iter()
            .map(|candidate| &candidate.action)
            .filter(is_needed)
            .collect();
        let (mut part, computed) = progress.part(&actions);
        if part.elements.is_empty() && part.conditions.is_empty() {
            // Only reads, which may be able to ride on an earlier block.
            computed.iter().for_each(|read| self.op(read));
        } else {
            let inside: Vec<Var> = part
                .elements
                .iter()
                .map(|element| element.var)
                .filter(|_| !self.is_naive())
                .collect();
            let untested = progress.unequal.clone();
            part.conditions
                .extend(progress.take_unequal(|var| inside.contains(&var)));
            let labelled = part
                .elements
                .iter()
                .filter(|element| self.view.catalog.homes_of(&element.types) == [home]);
            let labelled: Vec<Var> = labelled.map(|element| element.var).collect();
            let ops: Vec<Op> = [Op::Match(part)].into_iter().chain(computed).collect();
            let extent = self.extent(&ops, home);
            if !extent.fits() && chosen.len() > 1 {
                // Each operation can travel by itself, and they are in the order in which they can
                // run.
                progress.unequal = untested;
                let (first, second) = chosen.split_at(chosen.len() / 2);
                self.remote_stage(home, first, progress);
                return self.remote_stage(home, second, progress);
            }
            progress.typed.extend(labelled);
            self.search_measured(home, ops, extent);
        }
        self.test_types(
            actions
                .iter()
                .flat_map(|action| progress.untyped(action, self.compiler.routines))
                .collect(),
            progress,
        );
        progress
            .bound
            .extend(chosen.iter().flat_map(|candidate| &candidate.binds));
        self.test_unequal(progress);
    }

    fn local_operation(&mut self, candidate: &Candidate, progress: &mut Progress) {
        match (&candidate.action, candidate.site) {
            (Action::TestType(var, _), _) if progress.typed.contains(var) => {}
            (Action::TestType(var, possible), _) => {
                self.test_type(*var, possible.clone(), progress.types(*var))
            }
            (Action::Test(condition), _) => self.test(condition.clone()),
            (Action::Compute(var, value), _) => self.op(&Op::Let(*var, value.clone())),
            (Action::Starts(var, ops), _) => {
                self.op(&Op::nested(Join::Inner, ops.clone(), vec![*var]))
            }
            (Action::Derive(call, binds), _) => self.solve(call, binds),
            (&Action::Repeat(at, from, binds_end), _) => {
                let region = &progress.pattern.regions[at];
                self.repeat(region, from, binds_end, &progress.types(region.ends[from]));
            }
            (Action::Seek(var, name, bounds, test), _) => {
                self.push(Step::Seek(
                    *var,
                    progress.types(*var),
                    name.clone(),
                    bounds.clone(),
                ));
                self.push(Step::Filter(test.clone()));
            }
            (Action::Probe(var, subject, value), _) => self.push(Step::Probe(
                *var,
                progress.types(*var),
                subject.clone(),
                value.clone(),
            )),
            (action, Site::Several) => self.at_each_home(action, &candidate.binds, progress),
            (Action::Scan(var), _) => self.push(Step::Scan(*var, progress.types(*var))),
            (
                Action::Lookup {
                    var,
                    key,
                    value,
                    is_list: false,
                },
                _,
            ) => self.push(Step::Lookup(
                *var,
                progress.types(*var),
                key.clone(),
                value.clone(),
            )),
            (
                Action::Lookup {
                    var,
                    key,
                    value,
                    is_list: true,
                },
                _,
            ) => {
                let item = self.variables.add("", value.ty.item());
                let lookup = Step::Lookup(
                    *var,
                    progress.types(*var),
                    key.clone(),
                    self.variables.read(item),
                );
                let steps = [
                    Step::Unwind(item, value.clone()),
                    Step::Distinct(vec![item]),
                    lookup,
                ];
                self.nest_with(Join::Inner, vec![*var], 1, true, |it, _| {
                    steps.iter().for_each(|step| it.push(step.clone()))
                });
            }
            (Action::Bind(var, value), _) => {
                self.op(&Op::Let(*var, value.clone()));
                let found = Expr::var(*var, value.ty.clone());
                match value.ty.elements() {
                    None => self.push(Step::Filter(found.test(Function::IsNotNull))),
                    Some(possible) => {
                        self.push(Step::Filter(Expr::new(
                            Node::IsLive,
                            vec![found],
                            Type::Bool,
                        )));
                        self.test_types(vec![(*var, possible.clone())], progress);
                    }
                }
            }
            (Action::Expand(link, from), _) => {
                self.push(Step::Expand(*link, progress.types(link.edge), *from))
            }
            (Action::Between(link), _) => {
                self.push(Step::Between(*link, progress.types(link.edge)))
            }
            (Action::Ends(link, binds), _) => {
                self.push(Step::Ends(*link, progress.types(link.edge), binds.clone()))
            }
        }
        self.test_types(
            progress.untyped(&candidate.action, self.compiler.routines),
            progress,
        );
        if let Action::Scan(var)
        | Action::Probe(var, ..)
        | Action::Seek(var, ..)
        | Action::Lookup { var, .. }
        | Action::Bind(var, _) = candidate.action
        {
            progress.typed.insert(var);
        }
        progress.bound.extend(&candidate.binds);
        self.test_unequal(progress);
    }

    fn test_type(&mut self, var: Var, possible: TypeSet, wanted: TypeSet) {
        self.op(&Op::Filter(
            Expr::var(var, Type::Element(possible)).read(Read::HasType(wanted), Type::Bool),
        ));
    }

    fn test(&mut self, condition: Expr) {
        let (kind, inner) = match &condition.node {
            Node::Call(Function::Not, _) => (Join::Anti, &condition.args[0]),
            _ => (Join::Semi, &condition),
        };
        match &inner.node {
            Node::Subquery(Subquery::Exists, ops) => self.nest(Apply {
                kind,
                branches: vec![ops.clone()],
                outputs: Vec::new(),
            }),
            Node::Holds(_) if kind == Join::Semi => self.solve(inner, &[]),
            Node::Holds(_) => self.nest(Apply {
                kind,
                branches: vec![vec![Op::Filter(inner.clone())]],
                outputs: Vec::new(),
            }),
            _ => self.op(&Op::Filter(condition)),
        }
    }

    /// An operation on types of several homes runs once for each, on the types that live there.
    fn at_each_home(&mut self, action: &Action, binds: &[Var], progress: &Progress) {
        let (part, _) = progress.part(&[action]);
        let subject = part
            .links
            .first()
            .map_or(part.elements[0].var, |link| link.edge);
        let branch = |home: HomeId| {
            let mut part = part.clone();
            let own = self.view.at_home(&progress.types(subject), home);
            part.elements
                .iter_mut()
                .filter(|element| element.var == subject)
                .for_each(|element| element.types = own.clone());
            for condition in &mut part.conditions {
                condition.args[0].args[0].ty = Type::Element(own.clone());
            }
            // The ends' own types are tested by other operations.
            for at in (0..part.elements.len())
                .filter(|&at| part.elements[at].var != subject)
                .collect::<Vec<_>>()
            {
                let implied =
                    implied_types(self.view, &part, &part.elements[at]).unwrap_or_default();
                if !implied.overlaps(&part.elements[at].types) {
                    return None;
                }
                part.elements[at].types = implied;
            }
            Some(vec![Op::Match(part)])
        };
        let branches = self
            .view
            .catalog
            .homes_of(&progress.types(subject))
            .into_iter()
            .filter_map(branch)
            .collect();
        self.nest(Apply {
            kind: Join::Inner,
            branches,
            outputs: binds.to_vec(),
        });
    }
}
