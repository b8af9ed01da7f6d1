//! How many rows an operation is expected to find, and how much work it is.
//!
//! | File | Estimates |
//! |---|---|
//! | here | the number of elements of a type |
//! | `edges` | the edges at an element |
//! | `conditions` | the share of rows that pass a condition |
//! | `rows` | the rows that leave a step |
//! | `work` | the work of each kind of operation |
//!
//! Local figures are sampled from the graph, and remote ones are what the peer last said. The
//! [`Estimator`] notes the counts and the arguments on which its answers rest. Those are the
//! [`Grounds`] of the plan, which is kept until they have drifted. So asking a question has an
//! effect: it can make the plan depend on more.

mod conditions;
mod edges;
mod rows;
pub(super) mod work;

use std::collections::BTreeMap;
use std::sync::Arc;

use pleach_schema::{HomeId, TypeId, TypeSet};

pub(crate) use edges::Incidence;
pub(crate) use rows::guess_groups;

use super::Compiler;
use super::statistics::{PeerStatistics, Profile, Statistics, Whereabouts};
use crate::datum::Datum;
use crate::engine::instruction::Guard;
use crate::ir::{Expr, Node, Routine, Var, View};
use crate::store::{Ends, Graph, Kind, Values};

/// What is assumed of a remote type until its home has told. It is large, so that no plan fetches a
/// type on a guess.
const UNKNOWN_COUNT: f64 = 1e6;
/// What is assumed of a list whose length is not known.
pub(super) const ITEMS_IN_LIST: f64 = 10.0;
/// Below so many rows, the difference between two arguments is not worth another plan.
const FEW_ROWS: f64 = 50.0;

pub(super) struct Estimator<'a> {
    view: &'a View,
    graph: &'a Graph,
    statistics: &'a Statistics<'a>,
    /// For each parameter whose value is known.
    arguments: BTreeMap<Var, Argument>,
    /// The elements that are known by their key.
    keyed: BTreeMap<Var, KnownKey>,
    /// For the step that finds a variable, the rows that come out for each that goes in.
    fanouts: BTreeMap<Var, f64>,
    samples: Samples,
    grounds: Grounds,
}

struct Argument {
    position: usize,
    value: Datum,
}

#[derive(Clone)]
struct KnownKey {
    name: Arc<str>,
    value: Expr,
}

/// What has been sampled already.
#[derive(Default)]
struct Samples {
    /// By the kinds of the elements and the name of the attribute.
    values: BTreeMap<(Vec<Kind>, Arc<str>), Arc<Values>>,
    /// By the kind of the edges and the side.
    ends: BTreeMap<(Kind, usize), Arc<Ends<Whereabouts>>>,
}

/// What a plan rests on.
#[derive(Default)]
pub(super) struct Grounds {
    pub(super) counts: BTreeMap<Kind, u32>,
    /// The estimates that rest on arguments.
    pub(super) guards: Vec<Guard>,
}

impl<'a> Estimator<'a> {
    pub(super) fn new(compiler: Compiler<'a>, routine: &Routine) -> Self {
        let mut arguments = BTreeMap::new();
        for (position, parameter) in routine.parameters.iter().enumerate() {
            if let Some(value) = (compiler.statistics.argument)(parameter) {
                arguments.insert(parameter.var, Argument { position, value });
            }
        }
        Self {
            view: compiler.view,
            graph: compiler.statistics.graph,
            statistics: compiler.statistics,
            arguments,
            keyed: BTreeMap::new(),
            fanouts: BTreeMap::new(),
            samples: Samples::default(),
            grounds: Grounds::default(),
        }
    }

    pub(super) fn into_grounds(self) -> Grounds {
        let mut grounds = self.grounds;
        let identity = |guard: &Guard| (guard.parameter, guard.then.to_bits());
        grounds.guards.sort_by_key(identity);
        grounds.guards.dedup_by_key(|guard| identity(guard));
        grounds
    }

    /// Says that an element has this value for the key of that name, in all rows.
    pub(super) fn note_key(&mut self, var: Var, name: Arc<str>, value: Expr) {
        self.keyed.insert(var, KnownKey { name, value });
    }

    pub(super) fn is_keyed(&self, var: Var) -> bool {
        self.keyed.contains_key(&var)
    }

    /// Says what the planner expects of the step that finds a variable.
    pub(super) fn note_fanout(&mut self, var: Var, fanout: f64) {
        self.fanouts.insert(var, fanout);
    }

    /// The elements of these types, at all their homes.
    pub(super) fn count(&mut self, types: &TypeSet) -> f64 {
        let remote = || types.iter().filter(|&id| !self.is_own(id));
        let profiles = remote().filter_map(|id| self.profile(id));
        let told: f64 = profiles.map(|profile| profile.count).sum();
        let guessed = if remote().all(|id| self.is_known(id)) {
            0.0
        } else {
            UNKNOWN_COUNT
        };
        told + guessed + self.stored(&self.view.at_home(types, HomeId::LOCAL))
    }

    /// The elements of these types that this application stores: its own, and references for the
    /// others.
    fn stored(&mut self, types: &TypeSet) -> f64 {
        let mut total = 0.0;
        for kind in self.graph.layout.kinds_of(types) {
            let count = self.graph.count(kind);
            self.grounds.counts.insert(kind, count);
            total += f64::from(count);
        }
        total
    }

    fn is_own(&self, id: TypeId) -> bool {
        self.view.catalog.info(id).home == HomeId::LOCAL
    }

    /// Whether the type is this application's, or its home has sent statistics.
    fn is_known(&self, id: TypeId) -> bool {
        self.is_own(id) || self.told_by_home_of(id).is_some()
    }

    fn told_by_home_of(&self, id: TypeId) -> Option<&'a PeerStatistics> {
        let home = self.view.catalog.info(id).home;
        self.statistics.link(home).statistics.as_deref()
    }

    fn profile(&self, id: TypeId) -> Option<&'a Profile> {
        self.told_by_home_of(id)?.get(&id)
    }

    /// An estimate from a value, if that is known now.
    ///
    /// If the value is an argument, the plan holds only for those with a similar estimate. `floor`
    /// is added to both before they are compared, so that all small estimates are similar.
    fn by_value(
        &mut self,
        value: &Expr,
        floor: f64,
        estimate: impl Fn(&Datum, &Graph) -> f64 + Send + Sync + 'static,
    ) -> Option<f64> {
        let Some(argument) = value.as_var().and_then(|var| self.arguments.get(&var)) else {
            return Some(estimate(&literal(value)?, self.graph));
        };
        let expected = estimate(&argument.value, self.graph);
        self.grounds.guards.push(Guard {
            parameter: argument.position,
            then: expected + floor,
            estimate: Arc::new(move |value, graph| estimate(value, graph) + floor),
        });
        Some(expected)
    }
}

/// The value of a constant, or of a list of constants.
fn literal(expr: &Expr) -> Option<Datum> {
    if let Node::List = expr.node {
        let items = expr.args.iter().map(constant).collect::<Option<_>>()?;
        return Datum::list(items).ok();
    }
    constant(expr)
}

fn constant(expr: &Expr) -> Option<Datum> {
    match &expr.node {
        Node::Const(value) => Some(value.clone()),
        Node::Fraction(digits) => digits.parse().ok().map(Datum::Float),
        _ => None,
    }
}
