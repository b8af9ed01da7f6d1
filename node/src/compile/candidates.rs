//! Lists the operations that could cover each part of a pattern, each with its home and its estimates.

use std::sync::Arc;

use pleach_planner::Shape;
use pleach_schema::{HomeId, TypeInfo, TypeSet};

use super::distribute::{Distributor, is_random};
use super::hoist::is_nested;
use crate::datum::{Comparison, Function};
use crate::ir::{Element, Expr, Link, Node, Op, Pattern, Read, Type, Usage, Var};
use crate::ir::{Site, untested_types};

/// Added to the size of a scan, so that a nearly empty graph does not make cross products look cheap.
const SCAN_OVERHEAD: f64 = 8.0;
const NESTED_WORK: f64 = 10.0;
/// Holding a row back, hashing it, and handing it on.
const PROBE_WORK: f64 = 8.0;
/// The repetitions that a region is assumed to have, and the tuples that a named pattern finds for each argument.
const REPETITIONS: u32 = 3;
const TUPLES: f64 = 10.0;
const PATTERN_WORK: f64 = 100.0;

#[derive(Clone, Debug)]
pub(super) enum Action {
    Scan(Var),
    /// By the key of that name, for one value or for each in a list.
    Lookup {
        var: Var,
        key: Arc<str>,
        value: Expr,
        is_list: bool,
    },
    /// The element is computed, and need only be tested for its type.
    Bind(Var, Expr),
    Expand(Link, usize),
    Between(Link),
    Ends(Link, Vec<Var>),
    /// With the types that the element may have before the test.
    TestType(Var, TypeSet),
    Test(Expr),
    Compute(Var, Expr),
    /// In the index on that attribute. It then tests one of the conditions that give the bounds, and leaves the others.
    Seek(Var, Arc<str>, Vec<(Option<Comparison>, Expr)>, Expr),
    /// One scan for all rows, which meets them where the first expression equals their value of the second.
    Probe(Var, Expr, Expr),
    /// The region at that position, from its end at the other, and whether it binds its far end.
    Repeat(usize, usize, bool),
    /// A named pattern finds these of its arguments.
    Derive(Expr, Vec<Var>),
    /// Statements that find each element at which a region can start, where its type cannot be listed.
    Starts(Var, Vec<Op>),
}

pub(super) struct Candidate {
    pub(super) action: Action,
    pub(super) site: Site,
    pub(super) shape: Shape,
    pub(super) needs: Vec<Var>,
    pub(super) binds: Vec<Var>,
    /// Exactly one candidate with each number is chosen.
    pub(super) covers: Option<usize>,
    pub(super) fanout: f64,
    pub(super) work: f64,
}

/// The candidates, and pairs of their `covers` that together leave more or fewer rows, by a factor.
pub(super) type Listed = (Vec<Candidate>, Vec<(usize, usize, f64)>);

struct Bound {
    var: Var,
    name: Arc<str>,
    comparison: Option<Comparison>,
    test: Expr,
    goal: usize,
    share: f64,
}

pub(super) struct Candidates<'d, 'a> {
    distributor: &'d mut Distributor<'a>,
    pattern: &'d Pattern,
    all: Vec<Candidate>,
    goals: usize,
    /// For each indexed attribute of a variable, what its conditions say about it.
    bounds: Vec<Bound>,
    /// The attributes that a condition has bounded on one side, each with its goal and its share.
    ranges: Vec<(Expr, bool, usize, f64)>,
    correlations: Vec<(usize, usize, f64)>,
    /// The share of rows that pass the condition which is being listed.
    share: f64,
}

impl<'d, 'a> Candidates<'d, 'a> {
    /// Among equals the planner takes the first, so they come in source order, and scans last.
    pub(super) fn list(distributor: &'d mut Distributor<'a>, pattern: &'d Pattern) -> Listed {
        let mut list = Self {
            distributor,
            pattern,
            all: Vec::new(),
            goals: 0,
            bounds: Vec::new(),
            ranges: Vec::new(),
            correlations: Vec::new(),
            share: 1.0,
        };
        pattern.conditions.iter().for_each(|condition| list.note_key(condition));
        pattern.links.iter().for_each(|link| list.link(*link));
        list.correlate_links();
        (0..pattern.regions.len()).for_each(|at| list.region(at));
        pattern.elements.iter().for_each(|element| list.type_test(element));
        pattern.conditions.iter().for_each(|condition| list.condition(condition));
        list.seeks();
        let is_edge = |element: &Element| pattern.links.iter().any(|link| link.edge == element.var);
        let (edges, nodes): (Vec<_>, Vec<_>) =
            pattern.elements.iter().filter(|it| it.prior.is_none()).partition(|it| is_edge(it));
        nodes.into_iter().chain(edges).for_each(|element| list.scan(element));
        (list.all, list.correlations)
    }

    fn site_of(&self, types: &TypeSet) -> Site {
        match self.distributor.view.catalog.homes_of(types)[..] {
            [] => Site::At(HomeId::LOCAL),
            [home] => Site::At(home),
            _ => Site::Several,
        }
    }

    fn goal(&mut self) -> Option<usize> {
        self.goals += 1;
        Some(self.goals)
    }

    fn scan(&mut self, element: &Element) {
        let (site, count) = (self.site_of(&element.types), self.distributor.count(&element.types) + SCAN_OVERHEAD);
        if self.is_listed(element) {
            let (action, binds) = (Action::Scan(element.var), vec![element.var]);
            self.all.push(Candidate {
                action,
                site,
                shape: Shape::Scan,
                needs: Vec::new(),
                binds,
                covers: None,
                fanout: count,
                work: count,
            });
        } else if let Some(ops) = self.starts(element) {
            let (action, binds) = (Action::Starts(element.var, ops), vec![element.var]);
            self.all.push(Candidate {
                action,
                site: Site::Several,
                shape: Shape::Scan,
                needs: Vec::new(),
                binds,
                covers: None,
                fanout: count,
                work: count,
            });
        }
    }

    /// Those that have the first edge of a region which is repeated at least once.
    fn starts(&mut self, element: &Element) -> Option<Vec<Op>> {
        let region = self.pattern.regions.iter().find(|it| it.count.min > 0 && it.ends.contains(&element.var))?;
        let (body, side) = (region.pattern(), usize::from(region.ends[0] != element.var));
        let link = body.links.iter().find(|link| link.ends.contains(&region.joint(side)))?;
        let near = usize::from(link.ends[0] != region.joint(side));
        let [edge, far] = [link.edge, link.ends[1 - near]].map(|var| {
            let types = body.element(var).types.clone();
            Element { var: self.distributor.variables.add("", Type::Element(types.clone())), types, prior: None }
        });
        let ends = if near == 0 { [element.var, far.var] } else { [far.var, element.var] };
        let links = vec![Link { edge: edge.var, ends, either_way: link.either_way }];
        let pattern = Pattern { elements: vec![element.clone(), edge, far], links, ..Pattern::default() };
        // Only the edge can be scanned for, so planning this comes to an end.
        Some(vec![Op::Match(pattern), Op::Distinct(vec![element.var])])
    }

    fn size(&mut self, var: Var) -> f64 {
        self.distributor.count(&self.pattern.element(var).types).max(1.0)
    }

    /// The sides of an edge at which the end at that position can be.
    fn sides(link: Link, end: usize) -> &'static [usize] {
        if link.either_way { &[0, 1] } else { [&[0], &[1]][end] }
    }

    /// The edges at the end at that position, and those of them that lead to the right type.
    fn fanout(&mut self, link: Link, from: usize) -> (f64, f64) {
        let [edges, near, far] =
            [link.edge, link.ends[from], link.ends[1 - from]].map(|var| &self.pattern.element(var).types);
        let (distributor, sides) = (&mut *self.distributor, Self::sides(link, from));
        let average: f64 = sides.iter().map(|&side| distributor.fanout(edges, side, near)).sum();
        let all = distributor.degree(link.ends[from], near, edges, sides).unwrap_or(average);
        let fitting: f64 = sides.iter().map(|&side| distributor.edges_at(edges, 1 - side, far)).sum();
        (all, all * ((fitting + 1.0) / (sides.len() as f64 * distributor.count(edges) + 1.0)).min(1.0))
    }

    /// An element that one edge leads to tends to have more than its share of others, or fewer.
    fn correlate_links(&mut self) {
        let (pattern, mut known) = (self.pattern, Vec::new());
        let ends = || pattern.links.iter().enumerate().flat_map(|(at, &link)| [0, 1].map(|end| (at, link, end)));
        for ((a, last, here), (b, next, from)) in ends().flat_map(|one| ends().map(move |other| (one, other))) {
            let var = last.ends[here];
            if a >= b || var != next.ends[from] || self.distributor.estimates.keyed.contains_key(&var) {
                continue;
            }
            let [over, onward] = [(last, here), (next, from)]
                .map(|(link, end)| (&pattern.element(link.edge).types, Self::sides(link, end)));
            let case = (over, onward, &pattern.element(var).types);
            let factor = known.iter().find(|it: &&(_, _)| it.0 == case).map_or_else(
                || {
                    let average: f64 =
                        onward.1.iter().map(|&side| self.distributor.fanout(onward.0, side, case.2)).sum();
                    self.distributor.fanout_after(over, onward, case.2).map(|fanout| fanout / average)
                },
                |it| it.1,
            );
            known.push((case, factor));
            self.correlations
                .extend(factor.filter(|factor| !(0.7..1.4).contains(factor)).map(|factor| (a + 1, b + 1, factor)));
        }
    }

    fn note_key(&mut self, condition: &Expr) {
        for at in (0..2).filter(|_| matches!(condition.node, Node::Compare(Comparison::Equal))) {
            if let Node::Read(Read::Attribute(name, owners)) = &condition.args[at].node
                && let Some(var) = condition.args[at].args[0].as_var()
                && owners.iter().all(|id| self.distributor.view.attribute(id, name).is_some_and(|it| it.key))
                && condition.args[1 - at].needs().iter().all(|var| self.distributor.constants.contains(var))
            {
                self.distributor.estimates.keyed.insert(var, (name.clone(), condition.args[1 - at].clone()));
            }
        }
    }

    /// Two bounds on one attribute leave what lies between them.
    fn note_range(&mut self, subject: &Expr, comparison: Comparison) {
        let is_lower = matches!(comparison, Comparison::Greater | Comparison::GreaterOrEqual);
        if let Some(&(_, _, goal, share)) = self.ranges.iter().find(|it| it.1 != is_lower && it.0.is_same(subject))
        {
            let between = share + self.share - 1.0;
            self.correlations
                .extend((between > -0.01).then(|| (goal, self.goals, between.max(1e-3) / (share * self.share))));
        }
        self.ranges.push((subject.clone(), is_lower, self.goals, self.share));
    }

    /// `subject = value` without an index: a hash join of the rows with all elements of a type.
    fn probe(&mut self, subject: &Expr, value: &Expr) {
        let (Node::Read(Read::Attribute(..)), Some(var)) =
            (&subject.node, subject.args.first().and_then(Expr::as_var))
        else {
            return;
        };
        let Some(element) = self.pattern.elements.iter().find(|it| it.var == var && it.prior.is_none()) else {
            return;
        };
        let (site, needs) = (self.site_of(&element.types), value.needs());
        let varies = needs.iter().any(|var| !self.distributor.constants.contains(var)) && !needs.contains(&var);
        let is_auto = self.distributor.compiler.strategy == pleach_planner::Strategy::Auto
            && self.distributor.recursion.is_none();
        if is_auto
            && varies
            && site != Site::Several
            && self.is_listed(element)
            && self.can_compute(value, site)
            && !subject.reads_derived(&self.distributor.view.catalog)
        {
            let (action, fanout) =
                (Action::Probe(var, subject.clone(), value.clone()), self.size(var) * self.share);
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

    /// Only a home that exports a type lists its elements.
    fn is_listed(&self, element: &Element) -> bool {
        let view = self.distributor.view;
        element.types.iter().all(|id| {
            view.appearance(id).is_some() && (view.catalog.info(id).home == HomeId::LOCAL || view.is_exported(id))
        })
    }

    fn link(&mut self, link: Link) {
        let edge = self.pattern.element(link.edge);
        let (site, covers, [a, b]) = (self.site_of(&edge.types), self.goal(), link.ends);
        let (fanouts, sizes) = ([0, 1].map(|side| self.fanout(link, side)), link.ends.map(|end| self.size(end)));
        // A pattern closes a cycle because such cycles are expected, more often than chance would have them.
        let density = (fanouts[0].1 / sizes[1]).max(fanouts[1].1 / sizes[0]).powf(0.8).clamp(1e-4, 1.0);
        let (kept, fanouts) = (fanouts.map(|it| it.1), fanouts.map(|it| it.0));
        let is_free = |var: Var| self.pattern.element(var).prior.is_none();
        if is_free(link.edge) {
            for from in (0..2).filter(|&from| a != b && is_free(link.ends[1 - from])) {
                let is_to_one = !link.either_way && self.distributor.is_to_one(&edge.types, from);
                let (action, shape) =
                    (Action::Expand(link, from), if is_to_one { Shape::ToOne } else { Shape::ToMany });
                let (needs, binds, fanout) =
                    (vec![link.ends[from]], vec![link.edge, link.ends[1 - from]], kept[from]);
                self.all.push(Candidate {
                    action,
                    site,
                    shape,
                    needs,
                    binds,
                    covers,
                    fanout,
                    work: 1.0 + fanouts[from],
                });
            }
            let (action, work) = (Action::Between(link), 1.0 + fanouts[0].min(fanouts[1]).min(64.0) / 2.0);
            self.all.push(Candidate {
                action,
                site,
                shape: Shape::Check,
                needs: vec![a, b],
                binds: vec![link.edge],
                covers,
                fanout: density,
                work,
            });
        }
        let choices = if a == b { vec![vec![a], vec![]] } else { vec![vec![a, b], vec![a], vec![b], vec![]] };
        for binds in choices.into_iter().filter(|binds| binds.iter().all(|&var| is_free(var))) {
            let needs: Vec<Var> =
                link.ends.into_iter().filter(|end| !binds.contains(end)).chain([link.edge]).collect();
            let (shape, fanout) = (
                if binds.is_empty() { Shape::Check } else { Shape::ToOne },
                needs.iter().filter(|&&var| var != link.edge).map(|&end| 1.0 / self.size(end)).product::<f64>(),
            );
            let fanout = fanout * if link.either_way { 2.0 } else { 1.0 };
            self.all.push(Candidate {
                action: Action::Ends(link, binds.clone()),
                site,
                shape,
                needs,
                binds,
                covers,
                fanout,
                work: 1.0,
            });
        }
    }

    fn region(&mut self, at: usize) {
        let (region, covers) = (&self.pattern.regions[at], self.goal());
        let whole = Pattern { regions: vec![region.clone()], ..Pattern::default() };
        let (outside, body) = (Usage::of([&region.body]).free(), region.pattern());
        let ends = region
            .ends
            .map(|end| Op::Filter(Expr::var(end, Type::Element(self.pattern.element(end).types.clone()))));
        let home = self
            .distributor
            .remote_home(&Op::Match(whole))
            .filter(|&home| ends.iter().all(|end| self.distributor.can_travel(end, home)));
        for from in 0..2 {
            let step = self
                .distributor
                .fanout(
                    &body.element(region.path[1]).types,
                    usize::from(body.links[0].ends[0] != region.path[0]) ^ from,
                    region.joint_types(from),
                )
                .max(1.5);
            let paths = step.powi(region.count.max.unwrap_or(REPETITIONS).min(REPETITIONS) as i32) + 1.0;
            let (far, lists) = (region.ends[1 - from], region.lists.iter().map(|list| list.1));
            let can_bind = far != region.ends[from] && self.pattern.element(far).prior.is_none();
            for binds_end in [true, false].into_iter().filter(|&binds| can_bind || !binds) {
                let needs =
                    outside.keys().copied().chain([region.ends[from]]).chain((!binds_end).then_some(far)).collect();
                self.all.push(Candidate {
                    action: Action::Repeat(at, from, binds_end),
                    site: Site::At(home.unwrap_or(HomeId::LOCAL)),
                    shape: Shape::ToMany,
                    needs,
                    binds: lists.clone().chain(binds_end.then_some(far)).collect(),
                    covers,
                    fanout: if binds_end { paths } else { 0.5 },
                    work: NESTED_WORK * paths,
                });
            }
        }
    }

    fn is_unknown(&self, var: Var) -> bool {
        self.pattern.values.contains(&var)
            || self.pattern.elements.iter().any(|it| it.var == var && it.prior.is_none())
    }

    /// A named pattern can cover its condition by finding any of its arguments that are plain variables.
    fn derivations(&mut self, call: &Expr, site: Site) {
        let stands_once = |var: &Var| call.args.iter().filter(|arg| arg.needs().contains(var)).count() == 1;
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
            (0..unknown.len()).map(|at| all ^ 1 << at).chain([all]).collect()
        };
        for chosen in choices.into_iter().filter(|_| !unknown.is_empty()) {
            let binds: Vec<Var> =
                (0..unknown.len()).filter(|at| chosen >> at & 1 == 1).map(|at| unknown[at]).collect();
            let needs: Vec<Var> = call.needs().into_iter().filter(|var| !binds.contains(var)).collect();
            let sizes = call
                .args
                .iter()
                .filter_map(|arg| arg.ty.elements())
                .map(|types| self.distributor.count(types) + SCAN_OVERHEAD);
            let starts = if binds.len() == call.args.len() { sizes.fold(1.0, f64::max) } else { 1.0 };
            let (shape, fanout) =
                (if starts > 1.0 { Shape::Scan } else { Shape::ToMany }, starts * TUPLES.powi(binds.len() as i32));
            let (action, covers) = (Action::Derive(call.clone(), binds.clone()), Some(self.goals));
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
        let Some(element) = self.pattern.elements.iter().find(|it| it.var == var && it.prior.is_none()) else {
            return;
        };
        let (catalog, site) = (&self.distributor.view.catalog, self.site_of(&element.types));
        let covers = |info: &TypeInfo| {
            element.types.is_subset(&info.subtypes) && info.indexes.iter().any(|it| it.attribute == **name)
        };
        let is_usable = comparison.is_some() || subject.ty == Type::String;
        if is_usable
            && !value.needs().contains(&var)
            && self.can_compute(value, site)
            && catalog.types().any(|(_, info)| covers(info))
        {
            let node = comparison.map_or(Node::Call(Function::StartsWith, "".into()), Node::Compare);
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

    fn seeks(&mut self) {
        let all = std::mem::take(&mut self.bounds);
        for Bound { var, name, test, goal, share, .. } in &all {
            let (needs, types) = (test.args[1].needs(), &self.pattern.element(*var).types);
            let along = all.iter().filter(|it| {
                (&it.var, &it.name) == (var, name) && it.test.args[1].needs().iter().all(|it| needs.contains(it))
            });
            let (bounds, shares): (Vec<_>, Vec<f64>) =
                along.map(|it| ((it.comparison, it.test.args[1].clone()), it.share)).unzip();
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
                home == HomeId::LOCAL || self.distributor.can_travel(&Op::Filter(value.clone()), home)
            }
            (Site::Anywhere, _) => true,
            (own, _) => own == site && own != Site::Several,
        }
    }

    fn check(&mut self, action: Action, site: Site, needs: Vec<Var>, fanout: f64, work: f64) {
        let binds = if let Action::Compute(var, _) = action { vec![var] } else { Vec::new() };
        let covers = self.goal();
        self.all.push(Candidate { action, site, shape: Shape::Check, needs, binds, covers, fanout, work });
    }

    fn type_test(&mut self, element: &Element) {
        let var = element.var;
        let is_linked = self.pattern.is_linked(var);
        if let Some(prior) = element.prior.clone().filter(|_| !is_linked) {
            let is_live = Expr::new(Node::IsLive, vec![Expr::var(var, Type::Element(prior))], Type::Bool);
            self.check(Action::Test(is_live), Site::At(HomeId::LOCAL), vec![var], 1.0, 0.2);
        }
        let Some(possible) = untested_types(self.distributor.view, self.pattern, element) else { return };
        let test =
            Expr::var(var, Type::Element(possible.clone())).read(Read::HasType(element.types.clone()), Type::Bool);
        // A home drops the rows whose elements are not its own.
        let site = match self.distributor.site(&test) {
            Site::At(HomeId::LOCAL) => Site::At(HomeId::LOCAL),
            _ => self.site_of(&element.types),
        };
        // The fanout of an edge has counted only the ends that fit.
        let share = (self.distributor.count(&element.types) + 1.0) / (self.distributor.count(&possible) + 1.0);
        self.check(
            Action::TestType(var, possible),
            site,
            vec![var],
            if is_linked { 0.99 } else { share.min(0.9) },
            0.2,
        );
    }

    fn condition(&mut self, written: &Expr) {
        let mut site = self.distributor.site(written);
        let mut condition = written.clone();
        if site == Site::Several && !is_nested(written) {
            condition = self.with_reads_apart(condition);
            site = self.distributor.site(&condition);
        }
        if site == Site::Anywhere && !self.can_travel_anywhere(&condition) {
            site = Site::At(HomeId::LOCAL);
        }
        let mut needs = condition.needs();
        needs.extend(self.pattern.elements.iter().map(|element| element.var).filter(|_| is_random(written)));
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
                for (at, comparison) in [comparison, comparison.mirrored()].into_iter().enumerate() {
                    self.bound(&written.args[at], Some(comparison), &condition.args[1 - at]);
                    if comparison == Comparison::Equal {
                        self.shortcut(&written.args[at], &condition.args[1 - at], false);
                        self.probe(&written.args[at], &condition.args[1 - at]);
                    } else if matches!(written.args[at].node, Node::Read(_)) {
                        self.note_range(&written.args[at], comparison);
                    }
                }
            }
            Node::Call(Function::StartsWith, _) => self.bound(&written.args[0], None, &condition.args[1]),
            Node::Call(Function::In, _) => self.shortcut(&written.args[0], &condition.args[1], true),
            _ => {}
        }
    }

    /// `variable = value` covers the last condition by giving the variable that value.
    fn equation(&mut self, subject: &Expr, value: &Expr) {
        let Some(var) = subject.as_var().filter(|&var| self.is_unknown(var) && !value.needs().contains(&var))
        else {
            return;
        };
        if self.pattern.values.contains(&var) || value.ty.elements().is_some() && value.as_var().is_some() {
            let (action, site, covers) =
                (Action::Bind(var, value.clone()), Site::At(HomeId::LOCAL), Some(self.goals));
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
        let (op, catalog) = (Op::Filter(condition.clone()), &self.distributor.view.catalog);
        let mut homes = (1..catalog.homes().len()).map(HomeId::from_index);
        !is_nested(condition) && homes.all(|home| self.distributor.can_travel(&op, home))
    }

    /// Gives each read a variable and an operation of its own, so that what remains can run anywhere.
    fn with_reads_apart(&mut self, mut expr: Expr) -> Expr {
        let is_simple = matches!(expr.node, Node::Read(_)) && expr.args[0].as_var().is_some();
        match self.distributor.site(&expr) {
            site @ Site::At(_) if is_simple => {
                let var = self.distributor.variables.add("", expr.ty.clone());
                self.check(Action::Compute(var, expr.clone()), site, expr.needs(), 1.0, 0.5);
                Expr::var(var, expr.ty)
            }
            _ => {
                expr.args = expr.args.into_iter().map(|arg| self.with_reads_apart(arg)).collect();
                expr
            }
        }
    }

    /// If `subject = value` names an element, that is another way to cover the last condition.
    fn shortcut(&mut self, subject: &Expr, value: &Expr, is_list: bool) {
        let Some(var) = subject.args.first().unwrap_or(subject).as_var() else { return };
        let found = self.pattern.elements.iter().find(|element| element.var == var && element.prior.is_none());
        let Some(element) = found.filter(|_| !value.needs().contains(&var)) else { return };
        let (view, site, ty) =
            (self.distributor.view, self.site_of(&element.types), Type::Element(element.types.clone()));
        let is_key = |name: &str| {
            view.inhabited(&element.types).iter().all(|id| view.attribute(id, name).is_some_and(|it| it.key))
        };
        let is_local = site == Site::At(HomeId::LOCAL) && !is_list;
        let action = match &subject.node {
            Node::Read(Read::Attribute(key, _)) if is_key(key) => {
                Action::Lookup { var, key: key.clone(), value: value.clone(), is_list }
            }
            Node::Id if is_local => Action::Bind(var, Expr::new(Node::Identified, vec![value.clone()], ty)),
            Node::Var(_) if is_local && value.ty.elements().is_some() && value.as_var().is_none() => {
                Action::Bind(var, value.clone())
            }
            _ => return,
        };
        let can_compute = self.can_compute(value, site);
        let (shape, fanout) = if is_list {
            (Shape::ToMany, (self.share * self.distributor.count(&element.types)).max(1.0))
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
