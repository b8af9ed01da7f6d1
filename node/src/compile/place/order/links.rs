//! The operations that could cover an edge, or a region.

use pleach_planner::Shape;
use pleach_schema::{HomeId, TypeSet};

use super::{Action, Candidate, Correlation, Orderer};
use crate::compile::estimate::{Incidence, work};
use crate::ir::{Element, Link, Op, Pattern, Region, Site, Usage, Var};

/// A pattern closes a cycle because such cycles are expected, more often than chance would have
/// them. So the chance that two elements are neighbours is raised to this power.
const CYCLE_BIAS: f64 = 0.8;
const LEAST_DENSITY: f64 = 1e-4;
/// A correlation within these bounds is not worth telling the planner.
const WEAK_CORRELATION: std::ops::Range<f64> = 0.7..1.4;

/// The repetitions that a region is assumed to have at most.
const REPETITIONS: u32 = 3;
/// The least factor by which its paths are assumed to grow in each.
const LEAST_GROWTH: f64 = 1.5;
/// The share of rows for which a region is assumed to join two bound ends.
const JOINED_SHARE: f64 = 0.5;

/// The edges at one end of a link.
#[derive(Clone, Copy)]
struct Degree {
    all: f64,
    /// Those that lead to the right type.
    fitting: f64,
}

/// Two links that share an element.
#[derive(Clone, Copy, PartialEq)]
struct Junction<'p> {
    last: Incidence<'p>,
    next: Incidence<'p>,
    types: &'p TypeSet,
}

impl<'p> Orderer<'_, 'p> {
    /// Returns the number of its constraint.
    pub(super) fn link(&mut self, link: Link) -> usize {
        let constraint = self.new_constraint();
        let degrees = [0, 1].map(|from| self.degree(link, from));
        let sizes = link.ends.map(|end| self.size(end));
        if self.is_unbound(link.edge) {
            for (from, degree) in degrees.into_iter().enumerate() {
                self.expand(link, from, degree, constraint);
            }
            self.between(link, degrees, sizes, constraint);
        }

        let [source, target] = link.ends;
        let choices = if source == target {
            vec![vec![source], vec![]]
        } else {
            vec![vec![source, target], vec![source], vec![target], vec![]]
        };
        for binds in choices {
            if binds.iter().all(|&end| self.is_unbound(end)) {
                self.ends(link, binds, constraint);
            }
        }
        constraint
    }

    fn is_unbound(&self, element: Var) -> bool {
        self.pattern.element(element).prior.is_none()
    }

    fn incidence(&self, link: Link, end: usize) -> Incidence<'p> {
        Incidence::new(link, self.types(link.edge), end)
    }

    fn degree(&mut self, link: Link, from: usize) -> Degree {
        let at = self.incidence(link, from);
        let near = link.ends[from];
        let near_types = self.types(near);
        let far_types = self.types(link.ends[1 - from]);
        let estimator = &mut *self.estimator;
        let average = estimator.average_degree(at, near_types);
        let all = estimator
            .known_degree(near, at, near_types)
            .unwrap_or(average);

        let to_far_types = |&side: &usize| estimator.edges_at(at.edges, 1 - side, far_types);
        let fitting_edges: f64 = at.sides.iter().map(to_far_types).sum();
        let all_edges = at.sides.len() as f64 * estimator.count(at.edges);
        let share = (fitting_edges + 1.0) / (all_edges + 1.0);
        Degree {
            all,
            fitting: all * share.min(1.0),
        }
    }

    fn expand(&mut self, link: Link, from: usize, degree: Degree, constraint: usize) {
        let near = link.ends[from];
        let far = link.ends[1 - from];
        if near == far || !self.is_unbound(far) {
            return;
        }
        let edges = self.types(link.edge);
        let is_to_one = !link.either_way && self.estimator.is_to_one(edges, from);
        self.add(Candidate {
            action: Action::Expand { link, from },
            site: self.site_of(edges),
            shape: if is_to_one {
                Shape::ToOne
            } else {
                Shape::ToMany
            },
            needs: vec![near],
            binds: vec![link.edge, far],
            covers: Some(constraint),
            fanout: degree.fitting,
            work: work::expand(degree.all),
        });
    }

    fn between(&mut self, link: Link, degrees: [Degree; 2], sizes: [f64; 2], constraint: usize) {
        let [outgoing, incoming] = degrees;
        let [sources, targets] = sizes;
        let chance = (outgoing.fitting / targets).max(incoming.fitting / sources);
        self.add(Candidate {
            action: Action::Between(link),
            site: self.site_of(self.types(link.edge)),
            shape: Shape::Check,
            needs: link.ends.into(),
            binds: vec![link.edge],
            covers: Some(constraint),
            fanout: chance.powf(CYCLE_BIAS).clamp(LEAST_DENSITY, 1.0),
            work: work::between(outgoing.all.min(incoming.all)),
        });
    }

    /// From the edge, binds some of its ends and compares the rest.
    fn ends(&mut self, link: Link, binds: Vec<Var>, constraint: usize) {
        let mut needs = Vec::new();
        let mut fanout = 1.0;
        for end in link.ends {
            if !binds.contains(&end) {
                needs.push(end);
                if end != link.edge {
                    fanout *= 1.0 / self.size(end);
                }
            }
        }
        needs.push(link.edge);
        if link.either_way {
            fanout *= 2.0;
        }
        self.add(Candidate {
            action: Action::Ends {
                link,
                binds: binds.clone(),
            },
            site: self.site_of(self.types(link.edge)),
            shape: if binds.is_empty() {
                Shape::Check
            } else {
                Shape::ToOne
            },
            needs,
            binds,
            covers: Some(constraint),
            fanout,
            work: work::STEP,
        });
    }

    /// An element that one edge leads to tends to have more than its share of others, or fewer.
    /// `constraints` has the number of each link.
    pub(super) fn correlate_links(&mut self, constraints: &[usize]) {
        let links = &self.pattern.links;
        let mut ends = Vec::new();
        for (&link, &constraint) in links.iter().zip(constraints) {
            ends.extend([(constraint, link, 0), (constraint, link, 1)]);
        }

        let mut known: Vec<(Junction, Option<f64>)> = Vec::new();
        for &(first, last_link, last_end) in &ends {
            let shared = last_link.ends[last_end];
            for &(second, next_link, next_end) in &ends {
                // The degrees of an element with a known key are no averages.
                if first >= second
                    || next_link.ends[next_end] != shared
                    || self.estimator.is_keyed(shared)
                {
                    continue;
                }
                let junction = Junction {
                    last: self.incidence(last_link, last_end),
                    next: self.incidence(next_link, next_end),
                    types: self.types(shared),
                };
                if let Some(factor) = self.skew(junction, &mut known)
                    && !WEAK_CORRELATION.contains(&factor)
                {
                    self.listing.correlations.push(Correlation {
                        constraints: [first, second],
                        factor,
                    });
                }
            }
        }
    }

    /// How many times the average of the next edges an element has, if the last edge has led to it.
    /// `known` keeps the answers, since each takes a sample.
    fn skew(
        &mut self,
        junction: Junction<'p>,
        known: &mut Vec<(Junction<'p>, Option<f64>)>,
    ) -> Option<f64> {
        if let Some((_, factor)) = known.iter().find(|(other, _)| *other == junction) {
            return *factor;
        }
        let Junction { last, next, types } = junction;
        let average = self.estimator.average_degree(next, types);
        let factor = self
            .estimator
            .degree_after(last, next, types)
            .map(|degree| degree / average);
        known.push((junction, factor));
        factor
    }

    pub(super) fn region(&mut self, position: usize) {
        let region = &self.pattern.regions[position];
        let constraint = self.new_constraint();
        let home = self
            .sites()
            .remote_home(&Op::Match(self.region_alone(region)));
        let from_outside: Vec<Var> = Usage::of([&region.body]).free().into_keys().collect();

        for from in 0..2 {
            let paths = self.paths(region, from);
            let near = region.ends[from];
            let far = region.ends[1 - from];
            let can_bind_end = far != near && self.is_unbound(far);
            let choices: &[bool] = if can_bind_end {
                &[true, false]
            } else {
                &[false]
            };
            for &binds_end in choices {
                let mut needs = from_outside.clone();
                needs.push(near);
                let mut binds: Vec<Var> = region.list_vars().collect();
                if binds_end {
                    binds.push(far);
                } else {
                    needs.push(far);
                }
                self.add(Candidate {
                    action: Action::Repeat {
                        region: position,
                        from,
                        binds_end,
                    },
                    site: Site::At(home.unwrap_or(HomeId::LOCAL)),
                    shape: Shape::ToMany,
                    needs,
                    binds,
                    covers: Some(constraint),
                    fanout: if binds_end { paths } else { JOINED_SHARE },
                    work: work::NESTED * paths,
                });
            }
        }
    }

    /// The region between its two ends, as it would travel.
    fn region_alone(&self, region: &Region) -> Pattern {
        let mut alone = Pattern {
            regions: vec![region.clone()],
            ..Pattern::default()
        };
        for end in &self.pattern.elements {
            if region.ends.contains(&end.var) {
                alone
                    .elements
                    .push(Element::bound(end.var, end.types.clone()));
            }
        }
        alone
    }

    /// The paths from one element at that end. The body's first edge stands for the whole body.
    fn paths(&mut self, region: &Region, from: usize) -> f64 {
        let body = region.pattern();
        let first_edge = &body.element(region.path[1]).types;
        let points_back = body.links[0].ends[0] != region.path[0];
        let side = if points_back { 1 - from } else { from };
        let growth = self
            .estimator
            .fanout(first_edge, side, region.joint_types(from));
        let repetitions = region.count.max.unwrap_or(REPETITIONS).min(REPETITIONS);
        growth.max(LEAST_GROWTH).powi(repetitions as i32) + 1.0
    }
}
