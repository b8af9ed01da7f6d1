//! The operations that could cover a condition: a check, or a search by what it says.

use pleach_planner::Shape;
use pleach_schema::{HomeId, TypeInfo};

use super::{
    Action, Bound, Candidate, Candidates, NESTED_WORK, PATTERN_WORK, PROBE_WORK, SCAN_OVERHEAD,
    TUPLES,
};
use crate::compile::distribute::is_random;
use crate::compile::hoist::is_nested;
use crate::datum::{Comparison, Function};
use crate::ir::{Element, Expr, Node, Op, Read, Site, Type, Var, untested_types};
use crate::limits;

/// Whether its reads can be planned one by one. Planning takes quadratic time, so more are fetched
/// when it is tested.
fn has_few_reads(condition: &Expr) -> bool {
    let mut reads = 0;
    condition.visit(&mut |part| reads += usize::from(matches!(part.node, Node::Read(_))));
    reads <= limits::PLANNED_CONDITIONS
}

impl Candidates<'_, '_> {
    pub(super) fn note_key(&mut self, condition: &Expr) {
        for at in (0..2).filter(|_| matches!(condition.node, Node::Compare(Comparison::Equal))) {
            if let Node::Read(Read::Attribute(name, owners)) = &condition.args[at].node
                && let Some(var) = condition.args[at].args[0].as_var()
                && owners.iter().all(|id| {
                    self.distributor
                        .view
                        .attribute(id, name)
                        .is_some_and(|it| it.key)
                })
                && condition.args[1 - at]
                    .needs()
                    .iter()
                    .all(|var| self.distributor.constants.contains(var))
            {
                self.distributor
                    .estimates
                    .keyed
                    .insert(var, (name.clone(), condition.args[1 - at].clone()));
            }
        }
    }

    /// Two bounds on one attribute leave what lies between them.
    fn note_range(&mut self, subject: &Expr, comparison: Comparison) {
        let is_lower = matches!(comparison, Comparison::Greater | Comparison::GreaterOrEqual);
        if let Some(&(_, _, goal, share)) = self
            .ranges
            .iter()
            .find(|it| it.1 != is_lower && it.0.is_same(subject))
        {
            let between = share + self.share - 1.0;
            self.correlations.extend(
                (between > -0.01)
                    .then(|| (goal, self.goals, between.max(1e-3) / (share * self.share))),
            );
        }
        self.ranges
            .push((subject.clone(), is_lower, self.goals, self.share));
    }

    /// `subject = value` without an index: a hash join of the rows with all elements of a type.
    fn probe(&mut self, subject: &Expr, value: &Expr) {
        let (Node::Read(Read::Attribute(..)), Some(var)) =
            (&subject.node, subject.args.first().and_then(Expr::as_var))
        else {
            return;
        };
        let Some(element) = self
            .pattern
            .elements
            .iter()
            .find(|it| it.var == var && it.prior.is_none())
        else {
            return;
        };
        let (site, needs) = (self.site_of(&element.types), value.needs());
        let varies = needs
            .iter()
            .any(|var| !self.distributor.constants.contains(var))
            && !needs.contains(&var);
        let is_auto = self.distributor.compiler.strategy == pleach_planner::Strategy::Auto
            && self.distributor.recursion.is_none();
        if is_auto
            && varies
            && site != Site::Several
            && self.is_listed(element)
            && self.can_compute(value, site)
            && !subject.reads_derived(&self.distributor.view.catalog)
        {
            let (action, fanout) = (
                Action::Probe(var, subject.clone(), value.clone()),
                self.size(var) * self.share,
            );
            self.all.push(Candidate {
                action,
                site,
                shape: Shape::ToMany,
                needs,
                binds: vec![var],
                covers: Some(self.goals),
                fanout,
                work: PROBE_WORK + fanout,
            });
        }
    }

    fn is_unknown(&self, var: Var) -> bool {
        self.pattern.values.contains(&var)
            || self
                .pattern
                .elements
                .iter()
                .any(|it| it.var == var && it.prior.is_none())
    }

    /// A named pattern can cover its condition by finding any of its arguments that are plain
    /// variables.
    fn derivations(&mut self, call: &Expr, site: Site) {
        let stands_once = |var: &Var| {
            call.args
                .iter()
                .filter(|arg| arg.needs().contains(var))
                .count()
                == 1
        };
        let unknown: Vec<Var> = call
            .args
            .iter()
            .filter_map(Expr::as_var)
            .filter(|&it| self.is_unknown(it))
            .filter(stands_once)
            .collect();
        let all = u64::MAX >> (64 - unknown.len().max(1));
        let choices: Vec<u64> = if unknown.len() <= 4 {
            (1..=all).collect()
        } else {
            (0..unknown.len())
                .map(|at| all ^ 1 << at)
                .chain([all])
                .collect()
        };
        for chosen in choices.into_iter().filter(|_| !unknown.is_empty()) {
            let binds: Vec<Var> = (0..unknown.len())
                .filter(|at| chosen >> at & 1 == 1)
                .map(|at| unknown[at])
                .collect();
            let needs: Vec<Var> = call
                .needs()
                .into_iter()
                .filter(|var| !binds.contains(var))
                .collect();
            let sizes = call
                .args
                .iter()
                .filter_map(|arg| arg.ty.elements())
                .map(|types| self.distributor.count(types) + SCAN_OVERHEAD);
            let starts = if binds.len() == call.args.len() {
                sizes.fold(1.0, f64::max)
            } else {
                1.0
            };
            let (shape, fanout) = (
                if starts > 1.0 {
                    Shape::Scan
                } else {
                    Shape::ToMany
                },
                starts * TUPLES.powi(binds.len() as i32),
            );
            let (action, covers) = (
                Action::Derive(call.clone(), binds.clone()),
                Some(self.goals),
            );
            self.all.push(Candidate {
                action,
                site,
                shape,
                needs,
                binds,
                covers,
                fanout,
                work: starts * PATTERN_WORK + fanout,
            });
        }
    }

    /// Notes `subject comparison value`, if an index could use it.
    fn bound(&mut self, subject: &Expr, comparison: Option<Comparison>, value: &Expr) {
        let (Node::Read(Read::Attribute(name, _)), Some(var)) =
            (&subject.node, subject.args.first().and_then(Expr::as_var))
        else {
            return;
        };
        let Some(element) = self
            .pattern
            .elements
            .iter()
            .find(|it| it.var == var && it.prior.is_none())
        else {
            return;
        };
        let (catalog, site) = (&self.distributor.view.catalog, self.site_of(&element.types));
        let covers = |info: &TypeInfo| {
            element.types.is_subset(&info.subtypes)
                && info.indexes.iter().any(|it| it.attribute == **name)
        };
        let is_usable = comparison.is_some() || subject.ty == Type::String;
        if is_usable
            && !value.needs().contains(&var)
            && self.can_compute(value, site)
            && catalog.types().any(|(_, info)| covers(info))
        {
            let node =
                comparison.map_or(Node::Call(Function::StartsWith, "".into()), Node::Compare);
            let test = Expr::new(node, vec![subject.clone(), value.clone()], Type::Bool);
            self.bounds.push(Bound {
                var,
                name: name.clone(),
                comparison,
                test,
                goal: self.goals,
                share: self.share,
            });
        }
    }

    pub(super) fn seeks(&mut self) {
        let all = std::mem::take(&mut self.bounds);
        for Bound {
            var,
            name,
            test,
            goal,
            share,
            ..
        } in &all
        {
            let (needs, types) = (test.args[1].needs(), &self.pattern.element(*var).types);
            let along = all.iter().filter(|it| {
                (&it.var, &it.name) == (var, name)
                    && it.test.args[1].needs().iter().all(|it| needs.contains(it))
            });
            let (bounds, shares): (Vec<_>, Vec<f64>) = along
                .map(|it| ((it.comparison, it.test.args[1].clone()), it.share))
                .unzip();
            let (site, count) = (self.site_of(types), self.size(*var));
            let (action, work) = (
                Action::Seek(*var, name.clone(), bounds, test.clone()),
                4.0 + 4.0 * count * shares.iter().product::<f64>(),
            );
            self.all.push(Candidate {
                action,
                site,
                shape: Shape::ToMany,
                needs,
                binds: vec![*var],
                covers: Some(*goal),
                fanout: count * share,
                work,
            });
        }
    }

    fn can_compute(&self, value: &Expr, site: Site) -> bool {
        match (self.distributor.site(value), site) {
            (Site::Anywhere, Site::At(home)) => {
                home == HomeId::LOCAL
                    || self
                        .distributor
                        .can_travel(&Op::Filter(value.clone()), home)
            }
            (Site::Anywhere, _) => true,
            (own, _) => own == site && own != Site::Several,
        }
    }

    fn check(&mut self, action: Action, site: Site, needs: Vec<Var>, fanout: f64, work: f64) {
        let binds = if let Action::Compute(var, _) = action {
            vec![var]
        } else {
            Vec::new()
        };
        let covers = self.goal();
        self.all.push(Candidate {
            action,
            site,
            shape: Shape::Check,
            needs,
            binds,
            covers,
            fanout,
            work,
        });
    }

    pub(super) fn type_test(&mut self, element: &Element) {
        let var = element.var;
        let is_linked = self.pattern.is_linked(var);
        if let Some(prior) = element.prior.clone().filter(|_| !is_linked) {
            let is_live = Expr::new(
                Node::IsLive,
                vec![Expr::var(var, Type::Element(prior))],
                Type::Bool,
            );
            self.check(
                Action::Test(is_live),
                Site::At(HomeId::LOCAL),
                vec![var],
                1.0,
                0.2,
            );
        }
        let untested = untested_types(self.distributor.view, self.pattern, element);
        let untested = untested.and_then(|possible| {
            self.distributor
                .types_to_tell_apart(possible, &element.types)
        });
        let Some(possible) = untested else {
            // Other programs delete rows, so only a source can tell whether a reference still names
            // one.
            if let Site::At(home) = self.site_of(&element.types)
                && !self.distributor.is_constraint
                && self.distributor.view.asker().is_none()
                && self.distributor.compiler.module.is_source(home)
                && home != HomeId::LOCAL
                && element.prior.is_none()
            {
                self.check(
                    Action::TestType(var, element.types.clone()),
                    Site::At(home),
                    vec![var],
                    1.0,
                    0.2,
                );
            }
            return;
        };
        let test = Expr::var(var, Type::Element(possible.clone()))
            .read(Read::HasType(element.types.clone()), Type::Bool);
        // A home drops the rows whose elements are not its own.
        let site = match self.distributor.site(&test) {
            Site::At(HomeId::LOCAL) => Site::At(HomeId::LOCAL),
            _ => self.site_of(&element.types),
        };
        // The fanout of an edge has counted only the ends that fit.
        let share = (self.distributor.count(&element.types) + 1.0)
            / (self.distributor.count(&possible) + 1.0);
        self.check(
            Action::TestType(var, possible),
            site,
            vec![var],
            if is_linked { 0.99 } else { share.min(0.9) },
            0.2,
        );
    }

    pub(super) fn condition(&mut self, written: &Expr) {
        let mut site = self.distributor.site(written);
        let mut condition = written.clone();
        if site == Site::Several && !is_nested(written) && has_few_reads(written) {
            condition = self.with_reads_apart(condition);
            site = self.distributor.site(&condition);
        }
        if site == Site::Anywhere && !self.can_travel_anywhere(&condition) {
            site = Site::At(HomeId::LOCAL);
        }
        let mut needs = condition.needs();
        needs.extend(
            self.pattern
                .elements
                .iter()
                .map(|element| element.var)
                .filter(|_| is_random(written)),
        );
        let fanout = self.distributor.selectivity(written);
        self.share = fanout;
        self.check(
            Action::Test(condition.clone()),
            site,
            needs,
            fanout,
            if matches!(written.node, Node::Holds(_)) {
                PATTERN_WORK
            } else if is_nested(written) {
                NESTED_WORK
            } else {
                1.0
            },
        );
        for at in (0..2).filter(|_| matches!(written.node, Node::Compare(Comparison::Equal))) {
            self.equation(&written.args[at], &written.args[1 - at]);
        }
        match written.node {
            Node::Holds(_) => self.derivations(written, site),
            _ if is_random(written) || is_nested(written) => {}
            Node::Compare(comparison) if comparison != Comparison::Unequal => {
                for (at, comparison) in [comparison, comparison.mirrored()].into_iter().enumerate()
                {
                    self.bound(&written.args[at], Some(comparison), &condition.args[1 - at]);
                    if comparison == Comparison::Equal {
                        self.shortcut(&written.args[at], &condition.args[1 - at], false);
                        self.probe(&written.args[at], &condition.args[1 - at]);
                    } else if matches!(written.args[at].node, Node::Read(_)) {
                        self.note_range(&written.args[at], comparison);
                    }
                }
            }
            Node::Call(Function::StartsWith, _) => {
                self.bound(&written.args[0], None, &condition.args[1])
            }
            Node::Call(Function::In, _) => {
                self.shortcut(&written.args[0], &condition.args[1], true)
            }
            _ => {}
        }
    }

    /// `variable = value` covers the last condition by giving the variable that value.
    fn equation(&mut self, subject: &Expr, value: &Expr) {
        let Some(var) = subject
            .as_var()
            .filter(|&var| self.is_unknown(var) && !value.needs().contains(&var))
        else {
            return;
        };
        if self.pattern.values.contains(&var)
            || value.ty.elements().is_some() && value.as_var().is_some()
        {
            let (action, site, covers) = (
                Action::Bind(var, value.clone()),
                Site::At(HomeId::LOCAL),
                Some(self.goals),
            );
            self.all.push(Candidate {
                action,
                site,
                shape: Shape::ToOne,
                needs: value.needs(),
                binds: vec![var],
                covers,
                fanout: 1.0,
                work: 1.0,
            });
        }
    }

    fn can_travel_anywhere(&self, condition: &Expr) -> bool {
        let (op, catalog) = (
            Op::Filter(condition.clone()),
            &self.distributor.view.catalog,
        );
        let mut homes = (1..catalog.homes().len()).map(HomeId::from_index);
        !is_nested(condition) && homes.all(|home| self.distributor.can_travel(&op, home))
    }

    /// Gives each read a variable and an operation of its own, so that what remains can run
    /// anywhere.
    fn with_reads_apart(&mut self, mut expr: Expr) -> Expr {
        let is_simple = matches!(expr.node, Node::Read(_)) && expr.args[0].as_var().is_some();
        match self.distributor.site(&expr) {
            site @ Site::At(_) if is_simple => {
                let var = self.distributor.variables.add("", expr.ty.clone());
                self.check(
                    Action::Compute(var, expr.clone()),
                    site,
                    expr.needs(),
                    1.0,
                    0.5,
                );
                Expr::var(var, expr.ty)
            }
            _ => {
                expr.args = expr
                    .args
                    .into_iter()
                    .map(|arg| self.with_reads_apart(arg))
                    .collect();
                expr
            }
        }
    }

    /// If `subject = value` names an element, that is another way to cover the last condition.
    fn shortcut(&mut self, subject: &Expr, value: &Expr, is_list: bool) {
        let Some(var) = subject.args.first().unwrap_or(subject).as_var() else {
            return;
        };
        let found = self
            .pattern
            .elements
            .iter()
            .find(|element| element.var == var && element.prior.is_none());
        let Some(element) = found.filter(|_| !value.needs().contains(&var)) else {
            return;
        };
        let (view, site, ty) = (
            self.distributor.view,
            self.site_of(&element.types),
            Type::Element(element.types.clone()),
        );
        let is_key = |name: &str| {
            view.inhabited(&element.types)
                .iter()
                .all(|id| view.attribute(id, name).is_some_and(|it| it.key))
        };
        let is_local = site == Site::At(HomeId::LOCAL) && !is_list;
        let action = match &subject.node {
            Node::Read(Read::Attribute(key, _)) if is_key(key) => Action::Lookup {
                var,
                key: key.clone(),
                value: value.clone(),
                is_list,
            },
            Node::Id if is_local => {
                Action::Bind(var, Expr::new(Node::Identified, vec![value.clone()], ty))
            }
            Node::Var(_)
                if is_local && value.ty.elements().is_some() && value.as_var().is_none() =>
            {
                Action::Bind(var, value.clone())
            }
            _ => return,
        };
        let can_compute = self.can_compute(value, site);
        let (shape, fanout) = if is_list {
            (
                Shape::ToMany,
                (self.share * self.distributor.count(&element.types)).max(1.0),
            )
        } else {
            (Shape::ToOne, 1.0)
        };
        let (needs, covers) = (value.needs(), Some(self.goals));
        self.all.extend(can_compute.then_some(Candidate {
            action,
            site,
            shape,
            needs,
            binds: vec![var],
            covers,
            fanout,
            work: 4.0 * fanout,
        }));
    }
}
