//! Lists the operations that could cover each part of a pattern, each with its home and its
//! estimates.

mod conditions;

use std::sync::Arc;

use pleach_planner::Shape;
use pleach_schema::{HomeId, TypeSet};

use super::distribute::Distributor;
use crate::datum::Comparison;
use crate::ir::{Element, Expr, Link, Op, Pattern, Site, Type, Usage, Var};

/// Added to the size of a scan, so that a nearly empty graph does not make cross products look
/// cheap.
const SCAN_OVERHEAD: f64 = 8.0;
const NESTED_WORK: f64 = 10.0;
/// Holding a row back, hashing it, and handing it on.
const PROBE_WORK: f64 = 8.0;
/// The repetitions that a region is assumed to have, and the tuples that a named pattern finds for
/// each argument.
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
    /// In the index on that attribute. It then tests one of the conditions that give the bounds,
    /// and leaves the others.
    Seek(Var, Arc<str>, Vec<(Option<Comparison>, Expr)>, Expr),
    /// One scan for all rows, which meets them where the first expression equals their value of the
    /// second.
    Probe(Var, Expr, Expr),
    /// The region at that position, from its end at the other, and whether it binds its far end.
    Repeat(usize, usize, bool),
    /// A named pattern finds these of its arguments.
    Derive(Expr, Vec<Var>),
    /// Statements that find each element at which a region can start, where its type cannot be
    /// listed.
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
        pattern
            .conditions
            .iter()
            .for_each(|condition| list.note_key(condition));
        pattern.links.iter().for_each(|link| list.link(*link));
        list.correlate_links();
        (0..pattern.regions.len()).for_each(|at| list.region(at));
        pattern
            .elements
            .iter()
            .for_each(|element| list.type_test(element));
        pattern
            .conditions
            .iter()
            .for_each(|condition| list.condition(condition));
        list.seeks();
        let is_edge = |element: &Element| pattern.links.iter().any(|link| link.edge == element.var);
        let (edges, nodes): (Vec<_>, Vec<_>) = pattern
            .elements
            .iter()
            .filter(|it| it.prior.is_none())
            .partition(|it| is_edge(it));
        nodes
            .into_iter()
            .chain(edges)
            .for_each(|element| list.scan(element));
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
        let (site, count) = (
            self.site_of(&element.types),
            self.distributor.count(&element.types) + SCAN_OVERHEAD,
        );
        let is_reached = || {
            let is_local = |link: &Link| {
                self.site_of(&self.pattern.element(link.edge).types) == Site::At(HomeId::LOCAL)
            };
            self.pattern
                .links
                .iter()
                .any(|link| link.ends.contains(&element.var) && is_local(link))
                || self.pattern.regions.iter().any(|it| {
                    it.count.min > 0
                        && it.ends.contains(&element.var)
                        && it.pattern().links.iter().all(|link| {
                            self.site_of(&it.pattern().element(link.edge).types)
                                == Site::At(HomeId::LOCAL)
                        })
                })
        };
        let stays_here =
            self.distributor.is_constraint && site != Site::At(HomeId::LOCAL) && is_reached();
        if self.is_listed(element) && !stays_here {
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
        let region = self
            .pattern
            .regions
            .iter()
            .find(|it| it.count.min > 0 && it.ends.contains(&element.var))?;
        let (body, side) = (region.pattern(), usize::from(region.ends[0] != element.var));
        let link = body
            .links
            .iter()
            .find(|link| link.ends.contains(&region.joint(side)))?;
        let near = usize::from(link.ends[0] != region.joint(side));
        let [edge, far] = [link.edge, link.ends[1 - near]].map(|var| {
            let types = body.element(var).types.clone();
            Element {
                var: self
                    .distributor
                    .variables
                    .add("", Type::Element(types.clone())),
                types,
                prior: None,
            }
        });
        let ends = if near == 0 {
            [element.var, far.var]
        } else {
            [far.var, element.var]
        };
        let links = vec![Link {
            edge: edge.var,
            ends,
            either_way: link.either_way,
        }];
        let pattern = Pattern {
            elements: vec![element.clone(), edge, far],
            links,
            ..Pattern::default()
        };
        // Only the edge can be scanned for, so planning this comes to an end.
        Some(vec![Op::Match(pattern), Op::Distinct(vec![element.var])])
    }

    fn size(&mut self, var: Var) -> f64 {
        self.distributor
            .count(&self.pattern.element(var).types)
            .max(1.0)
    }

    /// The sides of an edge at which the end at that position can be.
    fn sides(link: Link, end: usize) -> &'static [usize] {
        if link.either_way {
            &[0, 1]
        } else {
            [&[0], &[1]][end]
        }
    }

    /// The edges at the end at that position, and those of them that lead to the right type.
    fn fanout(&mut self, link: Link, from: usize) -> (f64, f64) {
        let [edges, near, far] = [link.edge, link.ends[from], link.ends[1 - from]]
            .map(|var| &self.pattern.element(var).types);
        let (distributor, sides) = (&mut *self.distributor, Self::sides(link, from));
        let average: f64 = sides
            .iter()
            .map(|&side| distributor.fanout(edges, side, near))
            .sum();
        let all = distributor
            .degree(link.ends[from], near, edges, sides)
            .unwrap_or(average);
        let fitting: f64 = sides
            .iter()
            .map(|&side| distributor.edges_at(edges, 1 - side, far))
            .sum();
        (
            all,
            all * ((fitting + 1.0) / (sides.len() as f64 * distributor.count(edges) + 1.0))
                .min(1.0),
        )
    }

    /// An element that one edge leads to tends to have more than its share of others, or fewer.
    fn correlate_links(&mut self) {
        let (pattern, mut known) = (self.pattern, Vec::new());
        let ends = || {
            pattern
                .links
                .iter()
                .enumerate()
                .flat_map(|(at, &link)| [0, 1].map(|end| (at, link, end)))
        };
        for ((a, last, here), (b, next, from)) in
            ends().flat_map(|one| ends().map(move |other| (one, other)))
        {
            let var = last.ends[here];
            if a >= b
                || var != next.ends[from]
                || self.distributor.estimates.keyed.contains_key(&var)
            {
                continue;
            }
            let [over, onward] = [(last, here), (next, from)]
                .map(|(link, end)| (&pattern.element(link.edge).types, Self::sides(link, end)));
            let case = (over, onward, &pattern.element(var).types);
            let factor = known.iter().find(|it: &&(_, _)| it.0 == case).map_or_else(
                || {
                    let average: f64 = onward
                        .1
                        .iter()
                        .map(|&side| self.distributor.fanout(onward.0, side, case.2))
                        .sum();
                    self.distributor
                        .fanout_after(over, onward, case.2)
                        .map(|fanout| fanout / average)
                },
                |it| it.1,
            );
            known.push((case, factor));
            self.correlations.extend(
                factor
                    .filter(|factor| !(0.7..1.4).contains(factor))
                    .map(|factor| (a + 1, b + 1, factor)),
            );
        }
    }

    /// Only a home that exports a type lists its elements.
    fn is_listed(&self, element: &Element) -> bool {
        let view = self.distributor.view;
        element.types.iter().all(|id| {
            view.appearance(id).is_some()
                && (view.catalog.info(id).home == HomeId::LOCAL || view.is_exported(id))
        })
    }

    fn link(&mut self, link: Link) {
        let edge = self.pattern.element(link.edge);
        let (site, covers, [a, b]) = (self.site_of(&edge.types), self.goal(), link.ends);
        let (fanouts, sizes) = (
            [0, 1].map(|side| self.fanout(link, side)),
            link.ends.map(|end| self.size(end)),
        );
        // A pattern closes a cycle because such cycles are expected, more often than chance would
        // have them.
        let density = (fanouts[0].1 / sizes[1])
            .max(fanouts[1].1 / sizes[0])
            .powf(0.8)
            .clamp(1e-4, 1.0);
        let (kept, fanouts) = (fanouts.map(|it| it.1), fanouts.map(|it| it.0));
        let is_free = |var: Var| self.pattern.element(var).prior.is_none();
        if is_free(link.edge) {
            for from in (0..2).filter(|&from| a != b && is_free(link.ends[1 - from])) {
                let is_to_one = !link.either_way && self.distributor.is_to_one(&edge.types, from);
                let (action, shape) = (
                    Action::Expand(link, from),
                    if is_to_one {
                        Shape::ToOne
                    } else {
                        Shape::ToMany
                    },
                );
                let (needs, binds, fanout) = (
                    vec![link.ends[from]],
                    vec![link.edge, link.ends[1 - from]],
                    kept[from],
                );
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
            let (action, work) = (
                Action::Between(link),
                1.0 + fanouts[0].min(fanouts[1]).min(64.0) / 2.0,
            );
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
        let choices = if a == b {
            vec![vec![a], vec![]]
        } else {
            vec![vec![a, b], vec![a], vec![b], vec![]]
        };
        for binds in choices
            .into_iter()
            .filter(|binds| binds.iter().all(|&var| is_free(var)))
        {
            let needs: Vec<Var> = link
                .ends
                .into_iter()
                .filter(|end| !binds.contains(end))
                .chain([link.edge])
                .collect();
            let (shape, fanout) = (
                if binds.is_empty() {
                    Shape::Check
                } else {
                    Shape::ToOne
                },
                needs
                    .iter()
                    .filter(|&&var| var != link.edge)
                    .map(|&end| 1.0 / self.size(end))
                    .product::<f64>(),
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
        let mut whole = Pattern {
            regions: vec![region.clone()],
            ..Pattern::default()
        };
        for end in self
            .pattern
            .elements
            .iter()
            .filter(|element| region.ends.contains(&element.var))
        {
            whole.elements.push(Element {
                prior: Some(end.types.clone()),
                ..end.clone()
            });
        }
        let (outside, body) = (Usage::of([&region.body]).free(), region.pattern());
        let home = self.distributor.remote_home(&Op::Match(whole));
        for from in 0..2 {
            let step = self
                .distributor
                .fanout(
                    &body.element(region.path[1]).types,
                    usize::from(body.links[0].ends[0] != region.path[0]) ^ from,
                    region.joint_types(from),
                )
                .max(1.5);
            let paths =
                step.powi(region.count.max.unwrap_or(REPETITIONS).min(REPETITIONS) as i32) + 1.0;
            let (far, lists) = (
                region.ends[1 - from],
                region.lists.iter().map(|list| list.1),
            );
            let can_bind = far != region.ends[from] && self.pattern.element(far).prior.is_none();
            for binds_end in [true, false]
                .into_iter()
                .filter(|&binds| can_bind || !binds)
            {
                let needs = outside
                    .keys()
                    .copied()
                    .chain([region.ends[from]])
                    .chain((!binds_end).then_some(far))
                    .collect();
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
}
