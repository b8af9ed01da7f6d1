//! Lists the operations that could cover each part of a pattern, each with its home and its estimates.

use std::sync::Arc;

use pleach_planner::Shape;
use pleach_schema::{HomeId, TypeSet};

use super::distribute::{Distributor, is_random};
use super::hoist::is_nested;
use super::sites::{Site, untested_types};
use crate::datum::{Comparison, Function};
use crate::ir::{Element, Expr, Link, Node, Op, Pattern, Read, Type, Var};

/// Added to the size of a scan, so that a nearly empty graph does not make cross products look cheap.
const SCAN_OVERHEAD: f64 = 8.0;
const NESTED_WORK: f64 = 10.0;
const ITEMS_IN_LIST: f64 = 10.0;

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

pub(super) struct Candidates<'d, 'a> {
    distributor: &'d mut Distributor<'a>,
    pattern: &'d Pattern,
    all: Vec<Candidate>,
    goals: usize,
}

impl<'d, 'a> Candidates<'d, 'a> {
    /// Among equals the planner takes the first, so they come in source order, and scans last.
    pub(super) fn list(distributor: &'d mut Distributor<'a>, pattern: &'d Pattern) -> Vec<Candidate> {
        let mut list = Self { distributor, pattern, all: Vec::new(), goals: 0 };
        pattern.links.iter().for_each(|link| list.link(*link));
        pattern.elements.iter().for_each(|element| list.type_test(element));
        pattern.conditions.iter().for_each(|condition| list.condition(condition));
        let is_edge = |element: &Element| pattern.links.iter().any(|link| link.edge == element.var);
        let (edges, nodes): (Vec<_>, Vec<_>) =
            pattern.elements.iter().filter(|it| it.prior.is_none()).partition(|it| is_edge(it));
        nodes.into_iter().chain(edges).for_each(|element| list.scan(element));
        list.all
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
        // Only a home that exports a type lists its elements.
        let view = self.distributor.view;
        let is_listed = |id| {
            view.appearance(id).is_some() && (view.catalog.info(id).home == HomeId::LOCAL || view.is_exported(id))
        };
        if element.types.iter().all(is_listed) {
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
        }
    }

    fn link(&mut self, link: Link) {
        let edge = self.pattern.element(link.edge);
        let (site, covers, [a, b]) = (self.site_of(&edge.types), self.goal(), link.ends);
        let mut fanouts = [0, 1].map(|side| self.distributor.fanout(&edge.types, side));
        if link.either_way {
            fanouts = [fanouts[0] + fanouts[1]; 2];
        }
        let density = self.distributor.density(&edge.types);
        let is_free = |var: Var| self.pattern.element(var).prior.is_none();
        if is_free(link.edge) {
            for from in (0..2).filter(|&from| a != b && is_free(link.ends[1 - from])) {
                let is_to_one = !link.either_way && self.distributor.is_to_one(&edge.types, from);
                let (action, shape) =
                    (Action::Expand(link, from), if is_to_one { Shape::ToOne } else { Shape::ToMany });
                let (needs, binds, fanout) =
                    (vec![link.ends[from]], vec![link.edge, link.ends[1 - from]], fanouts[from]);
                self.all.push(Candidate { action, site, shape, needs, binds, covers, fanout, work: 1.0 + fanout });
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
                if needs.len() > 1 { density } else { 1.0 },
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

    fn check(&mut self, action: Action, site: Site, needs: Vec<Var>, fanout: f64, work: f64) {
        let binds = if let Action::Compute(var, _) = action { vec![var] } else { Vec::new() };
        let covers = self.goal();
        self.all.push(Candidate { action, site, shape: Shape::Check, needs, binds, covers, fanout, work });
    }

    fn type_test(&mut self, element: &Element) {
        let var = element.var;
        let is_linked = self.pattern.links.iter().any(|link| link.edge == var || link.ends.contains(&var));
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
        let share = (self.distributor.count(&element.types) + 1.0) / (self.distributor.count(&possible) + 1.0);
        self.check(Action::TestType(var, possible), site, vec![var], share.min(0.9), 0.2);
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
        let fanout = match written.node {
            Node::Compare(Comparison::Equal) => 0.1,
            Node::Compare(Comparison::Unequal) => 0.95,
            _ => 0.5,
        };
        self.check(
            Action::Test(condition.clone()),
            site,
            needs,
            fanout,
            if is_nested(written) { NESTED_WORK } else { 1.0 },
        );
        match written.node {
            _ if is_random(written) || is_nested(written) => {}
            Node::Compare(Comparison::Equal) => {
                (0..2).for_each(|at| self.shortcut(&written.args[at], &condition.args[1 - at], false))
            }
            Node::Call(Function::In, _) => self.shortcut(&written.args[0], &condition.args[1], true),
            _ => {}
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
            Node::Var(_) if is_local && value.ty.elements().is_some() => Action::Bind(var, value.clone()),
            _ => return,
        };
        let can_compute = match (self.distributor.site(value), site) {
            (Site::Anywhere, Site::At(home)) => {
                home == HomeId::LOCAL || self.distributor.can_travel(&Op::Filter(value.clone()), home)
            }
            (Site::Anywhere, _) => true,
            (own, _) => own == site && own != Site::Several,
        };
        let (shape, fanout) = if is_list { (Shape::ToMany, ITEMS_IN_LIST) } else { (Shape::ToOne, 1.0) };
        let (needs, covers) = (value.needs(), Some(self.goals));
        self.all.extend(can_compute.then_some(Candidate {
            action,
            site,
            shape,
            needs,
            binds: vec![var],
            covers,
            fanout,
            work: 2.0 * fanout,
        }));
    }
}
