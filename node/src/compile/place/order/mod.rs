//! Orders a pattern: lists the operations that could cover each of its parts, and has the planner
//! choose among them.
//!
//! | File | Lists |
//! |---|---|
//! | `links` | for an edge or a region: a search from either end, and checks |
//! | `elements` | for an element: the test of its type, and a scan |
//! | `conditions` | for a condition: a check |
//! | `searches` | for a condition that can also find an element: a lookup, a seek, a hash join or a named pattern |
//!
//! `problem` then puts these in the planner's terms. Nothing here adds a step to the line.
//!
//! The planner calls each part that must be covered a *constraint*. They are numbered from 1 as
//! they are listed. Among equals the planner takes the first, so they come in source order, and
//! scans last.

mod conditions;
mod elements;
mod links;
mod problem;
mod searches;

use std::collections::BTreeSet;
use std::sync::Arc;

use pleach_planner::Shape;
use pleach_schema::{HomeId, TypeSet};

use self::conditions::Range;
use self::searches::IndexedCondition;
use super::line::Line;
use super::{Placer, Scope};
use crate::compile::Compiler;
use crate::compile::estimate::Estimator;
use crate::compile::plan::Bound;
use crate::compile::sites::Sites;
use crate::error::{Code, Error, Result};
use crate::ir::{Element, Expr, Link, Node, Op, Pattern, Site, Type, Var, Variables};
use crate::limits;

/// What the planner was asked about a pattern, and what it chose.
pub(crate) struct Order {
    pub(crate) pattern: Pattern,
    /// In the order of their numbers in the plan.
    pub(crate) candidates: Vec<Candidate>,
    /// The variables that are bound before the pattern.
    pub(crate) bound: BTreeSet<Var>,
    pub(crate) plan: pleach_planner::Plan,
}

/// One way to cover a part of a pattern.
pub(crate) struct Candidate {
    pub(crate) action: Action,
    pub(crate) site: Site,
    pub(crate) shape: Shape,
    pub(crate) needs: Vec<Var>,
    pub(crate) binds: Vec<Var>,
    /// Exactly one candidate is chosen for each constraint. A scan covers none.
    pub(crate) covers: Option<usize>,
    /// The rows that come out for each that goes in.
    pub(crate) fanout: f64,
    /// The work for each row that goes in.
    pub(crate) work: f64,
}

#[derive(Clone, Debug)]
pub(crate) enum Action {
    Scan(Var),
    /// By the key of that name, for one value or for each in a list.
    Lookup {
        var: Var,
        key: Arc<str>,
        value: Expr,
        is_list: bool,
    },
    /// In the ordered index on the attribute. It then tests one of the conditions that give the
    /// bounds, and leaves the others to their own checks.
    Seek {
        var: Var,
        attribute: Arc<str>,
        bounds: Vec<Bound>,
        test: Expr,
    },
    /// One scan for all rows, which meets them where `subject` equals their `value`.
    Probe {
        var: Var,
        subject: Expr,
        value: Expr,
    },
    /// The variable is computed, and an element need only be tested for its type.
    Bind(Var, Expr),
    /// Operators that find each element at which a region can start, where its type cannot be
    /// listed.
    Starts {
        var: Var,
        ops: Vec<Op>,
    },
    /// From the end at that position.
    Expand {
        link: Link,
        from: usize,
    },
    /// From both ends to the edge.
    Between(Link),
    /// From the edge to some of its ends.
    Ends {
        link: Link,
        binds: Vec<Var>,
    },
    /// The region at that position, from its end at the other.
    Repeat {
        region: usize,
        from: usize,
        binds_end: bool,
    },
    /// A named pattern finds some of its arguments.
    Derive {
        call: Expr,
        binds: Vec<Var>,
    },
    /// With the types that the element may have before the test.
    TestType {
        var: Var,
        possible: TypeSet,
    },
    Test(Expr),
    /// One read of a condition that reads at several homes.
    Compute(Var, Expr),
}

/// Orders a pattern for the rows at the end of the placer's line.
pub(super) fn choose(placer: &mut Placer, mut pattern: Pattern) -> Result<Order> {
    if pattern.conditions.len() > limits::PLANNED_CONDITIONS {
        let rest = pattern.conditions.split_off(limits::PLANNED_CONDITIONS);
        pattern
            .conditions
            .push(Expr::new(Node::And, rest, Type::Bool));
    }
    let mut orderer = Orderer {
        compiler: placer.compiler,
        scope: &placer.scope,
        line: &placer.line,
        variables: &mut placer.variables,
        estimator: placer.estimator,
        pattern: &pattern,
        listing: Listing::default(),
    };
    orderer.list();
    let bound = orderer.bound_before()?;
    let plan = match orderer.problem(&bound).plan(orderer.compiler.strategy) {
        Ok(plan) => plan,
        Err(_) if let Some(&value) = pattern.values.first() => {
            return Err(orderer.cannot_find(value));
        }
        Err(error) => return Err(Error::internal(&error.to_string())),
    };
    let candidates = orderer.listing.candidates;
    Ok(Order {
        pattern,
        candidates,
        bound,
        plan,
    })
}

struct Orderer<'a, 'p> {
    compiler: Compiler<'a>,
    scope: &'p Scope,
    line: &'p Line,
    variables: &'p mut Variables,
    estimator: &'p mut Estimator<'a>,
    pattern: &'p Pattern,
    listing: Listing,
}

/// What has been listed so far.
#[derive(Default)]
struct Listing {
    candidates: Vec<Candidate>,
    constraints: usize,
    correlations: Vec<Correlation>,
    /// The conditions that an ordered index could use.
    indexed: Vec<IndexedCondition>,
    /// The conditions that bound an attribute on one side.
    ranges: Vec<Range>,
}

/// Two constraints that together leave more or fewer rows than their estimates promise.
struct Correlation {
    constraints: [usize; 2],
    factor: f64,
}

impl<'p> Orderer<'_, 'p> {
    fn list(&mut self) {
        let pattern = self.pattern;
        for condition in &pattern.conditions {
            self.note_key(condition);
        }
        let link_constraints: Vec<usize> =
            pattern.links.iter().map(|&link| self.link(link)).collect();
        self.correlate_links(&link_constraints);
        for position in 0..pattern.regions.len() {
            self.region(position);
        }
        for element in &pattern.elements {
            self.type_test(element);
        }
        for condition in &pattern.conditions {
            self.condition(condition);
        }
        self.seeks();
        self.scans();
    }

    /// The variables that the pattern needs, and that none of its candidates binds.
    fn bound_before(&self) -> Result<BTreeSet<Var>> {
        let candidates = &self.listing.candidates;
        let bindable: BTreeSet<Var> = candidates
            .iter()
            .flat_map(|it| &it.binds)
            .copied()
            .collect();
        if let Some(&value) = self
            .pattern
            .values
            .iter()
            .find(|var| !bindable.contains(var))
        {
            return Err(self.cannot_find(value));
        }
        let mut needed: BTreeSet<Var> = candidates
            .iter()
            .flat_map(|it| &it.needs)
            .copied()
            .collect();
        needed.extend(self.pattern.elements.iter().map(|it| it.var));
        Ok(&needed - &bindable)
    }

    fn cannot_find(&self, value: Var) -> Error {
        let name = &self.variables[value].name;
        let message = format!(
            "a named pattern cannot find its value `{name}`: give it as an argument, \
             or say `WHERE {name} = …`"
        );
        Error::new(Code::Statement, message)
    }

    fn add(&mut self, candidate: Candidate) {
        self.listing.candidates.push(candidate);
    }

    fn new_constraint(&mut self) -> usize {
        self.listing.constraints += 1;
        self.listing.constraints
    }

    /// Adds a constraint that this check covers, and returns its number.
    fn check(
        &mut self,
        action: Action,
        site: Site,
        needs: Vec<Var>,
        share: f64,
        work: f64,
    ) -> usize {
        let constraint = self.new_constraint();
        let binds = match action {
            Action::Compute(var, _) => vec![var],
            _ => Vec::new(),
        };
        self.add(Candidate {
            action,
            site,
            shape: Shape::Check,
            needs,
            binds,
            covers: Some(constraint),
            fanout: share,
            work,
        });
        constraint
    }

    fn sites(&self) -> Sites<'_> {
        Sites {
            compiler: self.compiler,
            variables: self.variables,
        }
    }

    /// Where elements of these types live.
    fn site_of(&self, types: &TypeSet) -> Site {
        match self.compiler.view.catalog.homes_of(types)[..] {
            [] => Site::At(HomeId::LOCAL),
            [home] => Site::At(home),
            _ => Site::Several,
        }
    }

    fn types(&self, var: Var) -> &'p TypeSet {
        &self.pattern.element(var).types
    }

    /// The element, if the variable is one that the pattern must find.
    fn unbound_element(&self, var: Var) -> Option<&'p Element> {
        self.pattern
            .elements
            .iter()
            .find(|it| it.var == var && it.prior.is_none())
    }

    /// The elements that the variable can be, and at least one.
    fn size(&mut self, var: Var) -> f64 {
        self.estimator.count(self.types(var)).max(1.0)
    }
}
