//! The operations on one element: the test of its type, and a scan for it.

use pleach_planner::Shape;
use pleach_schema::{HomeId, TypeSet};

use super::{Action, Candidate, Orderer};
use crate::compile::core_form::is_live;
use crate::compile::estimate::work;
use crate::ir::{Element, Expr, Link, Op, Pattern, Read, Region, Site, Type, untested_types};

const HERE: Site = Site::At(HomeId::LOCAL);

/// The share of rows that pass the type test of an edge's end. The fanout of the edge has counted
/// only the ends that fit.
const LINKED_SHARE: f64 = 0.99;
/// The most that pass any other type test.
const MOST_PASSING: f64 = 0.9;

impl Orderer<'_, '_> {
    pub(super) fn type_test(&mut self, element: &Element) {
        let view = self.compiler.view;
        let var = element.var;
        // An element that is bound already may have been deleted since. An edge at it would show
        // that it has not.
        if let Some(prior) = &element.prior
            && !self.pattern.is_linked(var)
        {
            let test = is_live(Expr::var(var, Type::Element(prior.clone())));
            self.check(Action::Test(test), HERE, vec![var], 1.0, work::TYPE_TEST);
        }

        let untested = untested_types(view, self.pattern, element);
        match untested.and_then(|types| self.scope.types_to_tell_apart(view, types, &element.types))
        {
            Some(possible) => self.test_among(element, possible),
            None => self.test_at_source(element),
        }
    }

    fn test_among(&mut self, element: &Element, possible: TypeSet) {
        let var = element.var;
        let value = Expr::var(var, Type::Element(possible.clone()));
        let test = value.read(Read::HasType(element.types.clone()), Type::Bool);
        // A home drops the rows whose elements are not its own.
        let site = if self.sites().of(&test) == HERE {
            HERE
        } else {
            self.site_of(&element.types)
        };

        let fitting =
            (self.estimator.count(&element.types) + 1.0) / (self.estimator.count(&possible) + 1.0);
        let share = if self.pattern.is_linked(var) {
            LINKED_SHARE
        } else {
            fitting.min(MOST_PASSING)
        };
        self.check(
            Action::TestType { var, possible },
            site,
            vec![var],
            share,
            work::TYPE_TEST,
        );
    }

    /// Other programs delete rows, so only a source can tell whether a reference still names one.
    fn test_at_source(&mut self, element: &Element) {
        let Site::At(home) = self.site_of(&element.types) else {
            return;
        };
        // The application's own tables have just shown whatever it has of them.
        let is_peer = home != HomeId::LOCAL && !self.sites().is_tables(home);
        let is_source = is_peer && self.compiler.module.is_source(home);
        let may_ask = !self.scope.is_constraint && self.compiler.view.asker().is_none();
        if is_source && may_ask && element.prior.is_none() {
            let var = element.var;
            let action = Action::TestType {
                var,
                possible: element.types.clone(),
            };
            self.check(action, Site::At(home), vec![var], 1.0, work::TYPE_TEST);
        }
    }

    /// A scan for each element that is not bound yet: first the nodes, then the edges.
    pub(super) fn scans(&mut self) {
        let pattern = self.pattern;
        let mut unbound: Vec<&Element> = pattern.new_elements().collect();
        unbound.sort_by_cached_key(|element| pattern.is_edge(element.var));
        for element in unbound {
            self.scan(element);
        }
    }

    fn scan(&mut self, element: &Element) {
        let var = element.var;
        let site = self.site_of(&element.types);
        let rows = work::scan(self.estimator.count(&element.types));
        let stays_here =
            self.scope.is_constraint && site != HERE && self.is_reached_locally(element);
        let (action, site) = if self.is_listed(element) && !stays_here {
            (Action::Scan(var), site)
        } else if let Some(ops) = self.starts(element) {
            (Action::Starts { var, ops }, Site::Several)
        } else {
            return;
        };
        self.add(Candidate {
            action,
            site,
            shape: Shape::Scan,
            needs: Vec::new(),
            binds: vec![var],
            covers: None,
            fanout: rows,
            work: rows,
        });
    }

    /// Only a home that exports a type lists its elements.
    pub(super) fn is_listed(&self, element: &Element) -> bool {
        let view = self.compiler.view;
        element.types.iter().all(|id| {
            let is_own = view.catalog.info(id).home == HomeId::LOCAL;
            view.appearance(id).is_some() && (is_own || view.is_exported(id))
        })
    }

    /// Whether edges of this application lead to the element, so that its home need not be asked.
    fn is_reached_locally(&self, element: &Element) -> bool {
        let is_local = |pattern: &Pattern, link: &Link| {
            self.site_of(&pattern.element(link.edge).types) == HERE
        };
        let by_link =
            |link: &Link| link.ends.contains(&element.var) && is_local(self.pattern, link);
        let by_region = |region: &Region| {
            let body = region.pattern();
            always_has_edge_at(region, element)
                && body.links.iter().all(|link| is_local(body, link))
        };
        self.pattern.links.iter().any(by_link) || self.pattern.regions.iter().any(by_region)
    }

    /// Operators that find the element as an end of the first edge of a region.
    fn starts(&mut self, element: &Element) -> Option<Vec<Op>> {
        let region = self
            .pattern
            .regions
            .iter()
            .find(|it| always_has_edge_at(it, element))?;
        let body = region.pattern();
        let joint = region.joint(usize::from(region.ends[0] != element.var));
        let first = body.links.iter().find(|link| link.ends.contains(&joint))?;
        let near = usize::from(first.ends[0] != joint);

        let [edge, far] = [first.edge, first.ends[1 - near]].map(|var| {
            let types = body.element(var).types.clone();
            let var = self.variables.add_unnamed(Type::Element(types.clone()));
            Element::unbound(var, types)
        });
        let link = Link {
            edge: edge.var,
            ends: if near == 0 {
                [element.var, far.var]
            } else {
                [far.var, element.var]
            },
            either_way: first.either_way,
        };
        // This pattern has no region, so planning it comes to an end.
        let pattern = Pattern {
            elements: vec![element.clone(), edge, far],
            links: vec![link],
            ..Pattern::default()
        };
        Some(vec![Op::Match(pattern), Op::Distinct(vec![element.var])])
    }
}

/// Whether the region ends at the element, and is repeated at least once.
fn always_has_edge_at(region: &Region, element: &Element) -> bool {
    region.count.min > 0 && region.ends.contains(&element.var)
}
