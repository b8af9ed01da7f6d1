//! How many rows an operation is expected to find.

use std::collections::BTreeMap;
use std::sync::Arc;

use pleach_schema::{HomeId, TypeId, TypeSet};

use super::distribute::Distributor;
use super::statistics::Profile;
use super::step::Step;
use crate::datum::{Comparison, Datum, Function};
use crate::engine::instruction::Guard;
use crate::ir::{Expr, Join, Node, Read, Var};
use crate::store::{Ends, Graph, Kind, Lane, Side, Values};

/// What is assumed of a remote type until its home has told. It is large, so that no plan fetches a
/// type on a guess.
const UNKNOWN_COUNT: f64 = 1e6;
const UNKNOWN_FANOUT: f64 = 10.0;
pub(super) const ITEMS_IN_LIST: f64 = 10.0;
const SAMPLED_VALUES: u32 = 256;
const SAMPLED_EDGES: u32 = 96;

type EndTypes = Arc<Ends<(HomeId, Option<TypeId>)>>;

/// What has been learnt while one routine is planned.
#[derive(Default)]
pub(super) struct Estimates {
    /// The counts of elements on which the plan rests.
    pub(super) basis: BTreeMap<Kind, u32>,
    /// The estimates that rest on arguments.
    pub(super) guards: Vec<Guard>,
    /// Each parameter's position and value.
    pub(super) arguments: BTreeMap<Var, (usize, Datum)>,
    /// The elements here that are known by the name and the value of a key.
    pub(super) keyed: BTreeMap<Var, (Arc<str>, Expr)>,
    /// For the step that finds a variable, the rows that come out for each that goes in.
    pub(super) fanouts: BTreeMap<Var, f64>,
    /// What the planner expects of the operators that are about to go into a block: their fanout
    /// and their work.
    pub(super) next_block: Option<[f64; 2]>,
    values: BTreeMap<(Vec<Kind>, Arc<str>), Arc<Values>>,
    ends: BTreeMap<(Kind, usize), EndTypes>,
}

impl<'a> Distributor<'a> {
    fn graph(&self) -> &'a Graph {
        self.compiler.statistics.graph
    }

    fn profile(&self, id: TypeId) -> Option<&'a Profile> {
        self.compiler.statistics.links[self.view.catalog.info(id).home.index()]
            .statistics
            .as_ref()?
            .get(&id)
    }

    fn is_own(&self, id: TypeId) -> bool {
        self.view.catalog.info(id).home == HomeId::LOCAL
    }

    /// The elements of these types that this application stores: its own, and references for the
    /// others.
    fn stored(&mut self, types: &TypeSet) -> f64 {
        let graph = self.graph();
        let counts = graph
            .layout
            .kinds_of(types)
            .into_iter()
            .map(|kind| (kind, graph.count(kind)));
        self.estimates.basis.extend(counts.clone());
        counts.map(|it| f64::from(it.1)).sum()
    }

    pub(super) fn count(&mut self, types: &TypeSet) -> f64 {
        let remote = || types.iter().filter(|&id| !self.is_own(id));
        let told: f64 = remote()
            .filter_map(|id| self.profile(id))
            .map(|profile| profile.count)
            .sum();
        let is_untold = |id| {
            self.compiler.statistics.links[self.view.catalog.info(id).home.index()]
                .statistics
                .is_none()
        };
        let guessed = if remote().any(is_untold) {
            UNKNOWN_COUNT
        } else {
            0.0
        };
        told + guessed + self.stored(&self.view.at_home(types, HomeId::LOCAL))
    }

    /// Whether the schema allows at most one such edge at an element at this side.
    pub(super) fn is_to_one(&self, edges: &TypeSet, side: usize) -> bool {
        let catalog = &self.view.catalog;
        let limits = |id| {
            catalog.info(id).ends[1 - side]
                .cardinality
                .max
                .is_some_and(|max| max <= 1)
        };
        match catalog.roots(edges).iter().collect::<Vec<_>>()[..] {
            [root] => catalog.info(root).supertypes.iter().any(limits),
            _ => false,
        }
    }

    fn ends(&mut self, edge: TypeId, side: usize) -> Option<EndTypes> {
        if !self.is_own(edge) {
            return self.profile(edge)?.ends.get(side).cloned();
        }
        let (graph, kind) = (self.graph(), self.graph().layout.kind(edge));
        let sample = || {
            let Ends {
                distinct,
                crowding,
                shares,
            } = graph.ends(&[kind], Side::BOTH[side], SAMPLED_EDGES);
            let named = |(kind, share)| {
                (
                    (graph.layout.info(kind).home, graph.layout.type_of(kind)),
                    share,
                )
            };
            Arc::new(Ends {
                distinct,
                crowding,
                shares: shares.into_iter().map(named).collect(),
            })
        };
        Some(
            self.estimates
                .ends
                .entry((kind, side))
                .or_insert_with(sample)
                .clone(),
        )
    }

    /// The number of these edges whose end at this side has one of the types.
    pub(super) fn edges_at(&mut self, edges: &TypeSet, side: usize, types: &TypeSet) -> f64 {
        let view = self.view;
        let each = |id: TypeId| {
            let (count, declared) = (
                self.count(&[id].into_iter().collect()),
                &view.catalog.info(id).ends[side].types,
            );
            let Some(ends) = self
                .ends(id, side)
                .filter(|_| !declared.is_subset(types) && declared.overlaps(types))
            else {
                return count * f64::from(declared.overlaps(types));
            };
            let part = |&((home, found), share): &((HomeId, Option<TypeId>), f64)| match found {
                Some(found) => share * f64::from(types.contains(found)),
                None => {
                    let there = view.at_home(declared, home);
                    share * (self.count(&there.intersection(types)) + 1e-9)
                        / (self.count(&there) + 1e-9)
                }
            };
            count * ends.shares.iter().map(part).sum::<f64>().max(0.002)
        };
        edges.iter().map(each).sum()
    }

    /// The edges of these types at this side of one element of those types.
    pub(super) fn fanout(&mut self, edges: &TypeSet, side: usize, types: &TypeSet) -> f64 {
        let is_told = |id| {
            self.is_own(id)
                || self.compiler.statistics.links[self.view.catalog.info(id).home.index()]
                    .statistics
                    .is_some()
        };
        let fanout = match (edges.iter().all(is_told), types.iter().all(is_told)) {
            (false, _) => UNKNOWN_FANOUT,
            (true, true) => (self.edges_at(edges, side, types) + 1.0) / (self.count(types) + 1.0),
            (true, false) => (self.edges_at(edges, side, types) + 1.0) / (self.stored(types) + 1.0),
        };
        if self.is_to_one(edges, side) {
            fanout.min(1.0)
        } else {
            fanout
        }
    }

    /// The different elements at this side of the edges.
    pub(super) fn distinct_ends(&mut self, edges: &TypeSet, side: usize) -> f64 {
        edges
            .iter()
            .map(|id| {
                self.ends(id, side)
                    .map_or(UNKNOWN_COUNT, |ends| ends.distinct)
            })
            .sum()
    }

    fn lanes(&self, edges: &TypeSet, sides: &[usize]) -> Vec<Lane> {
        let kinds = self.graph().layout.kinds_of(edges).into_iter();
        kinds
            .flat_map(|kind| {
                sides.iter().map(move |&side| Lane {
                    kind,
                    side: Side::BOTH[side],
                })
            })
            .collect()
    }

    /// The `next` edges at an element of these types that was reached over one of the `last`, if
    /// that can be told.
    pub(super) fn fanout_after(
        &mut self,
        last: (&TypeSet, &[usize]),
        next: (&TypeSet, &[usize]),
        types: &TypeSet,
    ) -> Option<f64> {
        if !last.0.union(next.0).iter().all(|id| self.is_own(id)) {
            let crowding = |(id, side)| Some(self.ends(id, side)?.crowding);
            return last
                .0
                .iter()
                .flat_map(|id| last.1.iter().map(move |&side| (id, side)))
                .map(crowding)
                .sum::<Option<f64>>()
                .filter(|_| last == next);
        }
        let (graph, lanes, kinds) = (
            self.graph(),
            self.lanes(next.0, next.1),
            self.graph().layout.kind_set(types),
        );
        let edges = graph
            .sample(&graph.layout.kinds_of(last.0), SAMPLED_EDGES)
            .into_iter();
        let ends: Vec<_> = edges
            .flat_map(|edge| last.1.iter().map(move |&side| graph.edges.ends(edge)[side]))
            .filter(|&it| kinds.contains(graph.kind(it)))
            .collect();
        let degrees = ends.iter().flat_map(|&end| {
            lanes
                .iter()
                .map(move |&lane| f64::from(graph.edges.degree(end, lane)))
        });
        (ends.len() >= 8).then(|| (degrees.sum::<f64>() + 1.0) / ends.len() as f64)
    }

    /// An estimate from a value that is known now. If that is an argument, the plan holds while the
    /// estimate is similar.
    fn by_value(
        &mut self,
        value: &Expr,
        floor: f64,
        estimate: impl Fn(&Datum, &Graph) -> f64 + Send + Sync + 'static,
    ) -> Option<f64> {
        let constant = |it: &Expr| match &it.node {
            Node::Const(value) => Some(value.clone()),
            Node::Fraction(text) => text.parse().ok().map(Datum::Float),
            _ => None,
        };
        if let Some((parameter, argument)) = value
            .as_var()
            .and_then(|var| self.estimates.arguments.get(&var))
        {
            let (parameter, then) = (*parameter, estimate(argument, self.graph()));
            self.estimates.guards.push(Guard {
                parameter,
                then: then + floor,
                estimate: Arc::new(move |value, graph| estimate(value, graph) + floor),
            });
            return Some(then);
        }
        let list = || Datum::list(value.args.iter().map(constant).collect::<Option<_>>()?).ok();
        Some(estimate(
            &if let Node::List = value.node {
                list()
            } else {
                constant(value)
            }?,
            self.graph(),
        ))
    }

    /// The edges that an element here really has, if it is known by its key.
    pub(super) fn degree(
        &mut self,
        var: Var,
        types: &TypeSet,
        edges: &TypeSet,
        sides: &[usize],
    ) -> Option<f64> {
        let (name, value) = self
            .estimates
            .keyed
            .get(&var)
            .filter(|_| edges.union(types).iter().all(|id| self.is_own(id)))?
            .clone();
        let (layout, lanes) = (&self.graph().layout, self.lanes(edges, sides));
        let mut keys = layout
            .kinds_of(types)
            .into_iter()
            .flat_map(|kind| layout.info(kind).keys.clone());
        let key = keys
            .find(|&key| layout.columns[layout.keys[key as usize].column as usize].name == name)?;
        let degree = move |value: &Datum, graph: &Graph| {
            let found = graph.with_key(key, value).next();
            lanes
                .iter()
                .map(|&lane| found.map_or(0.0, |slot| f64::from(graph.edges.degree(slot, lane))))
                .sum::<f64>()
                .max(1.0)
        };
        self.by_value(&value, 50.0, degree)
    }

    /// The values of the attribute that an expression reads. Of several remote types, the largest
    /// stands for all.
    fn values(&mut self, read: &Expr) -> Option<Arc<Values>> {
        let Node::Read(Read::Attribute(name, owners)) = &read.node else {
            return None;
        };
        let (graph, types) = (
            self.graph(),
            read.args[0].ty.elements()?.intersection(owners),
        );
        let own = self.view.at_home(&types, HomeId::LOCAL);
        let largest = types
            .iter()
            .filter_map(|id| self.profile(id))
            .max_by(|a, b| a.count.total_cmp(&b.count));
        let values = match largest.filter(|profile| profile.count > self.stored(&own)) {
            Some(profile) => profile.attributes.get(&**name)?.clone(),
            None => {
                let known = self
                    .estimates
                    .values
                    .entry((graph.layout.kinds_of(&own), name.clone()));
                known
                    .or_insert_with_key(|key| Arc::new(graph.values(&key.0, name, SAMPLED_VALUES)))
                    .clone()
            }
        };
        (!values.quantiles.is_empty()).then_some(values)
    }

    /// The different values that an expression may have.
    pub(super) fn distinct(&mut self, value: &Expr) -> Option<f64> {
        match value.ty.elements() {
            Some(types) => Some(self.count(types).max(1.0)),
            None => self.values(value).map(|values| values.distinct),
        }
    }

    /// The share of rows that pass a condition.
    pub(super) fn selectivity(&mut self, condition: &Expr) -> f64 {
        let args = &condition.args;
        let share = match &condition.node {
            Node::And => args.iter().map(|part| self.selectivity(part)).product(),
            Node::Or => {
                1.0 - args
                    .iter()
                    .map(|part| 1.0 - self.selectivity(part))
                    .product::<f64>()
            }
            Node::Call(Function::Not, _) => (1.0 - self.selectivity(&args[0])).max(0.01),
            Node::IsLive => 1.0,
            Node::Read(Read::HasType(wanted)) if let Some(types) = args[0].ty.elements() => {
                (self.count(&types.intersection(wanted)) + 1.0) / (self.count(types) + 1.0)
            }
            Node::Read(_) => self
                .values(condition)
                .map_or(0.5, |it| it.compared(Comparison::Equal, &Datum::Bool(true))),
            &Node::Compare(comparison) => self.comparison(comparison, &args[0], &args[1]),
            Node::Call(Function::IsNull, _) => self
                .values(&args[0])
                .map_or(0.1, |it| (1.0 - it.present).max(0.002)),
            Node::Call(Function::IsNotNull, _) => {
                self.values(&args[0]).map_or(0.9, |it| it.present)
            }
            &Node::Call(function, _)
                if let (2, Some(values)) = (args.len(), self.values(&args[0])) =>
            {
                let (floor, unknown) = (
                    self.floor(&args[0]),
                    if function == Function::In {
                        ITEMS_IN_LIST / values.distinct
                    } else {
                        0.1
                    },
                );
                let share = move |value: &Datum, _: &Graph| match (function, value) {
                    (Function::In, Datum::List(items)) if items.len() > 8 => {
                        items.len() as f64 / values.distinct
                    }
                    (Function::In, Datum::List(items)) => items
                        .iter()
                        .map(|item| values.compared(Comparison::Equal, item))
                        .sum(),
                    (Function::Matches, _) => 0.1,
                    _ => values.share(|it| {
                        matches!(
                            function.apply(&[it.clone(), value.clone()]),
                            Ok(Datum::Bool(true))
                        )
                    }),
                };
                self.by_value(&args[1], floor, share).unwrap_or(unknown)
            }
            _ => 0.5,
        };
        if share.is_nan() {
            0.5
        } else {
            share.clamp(1e-9, 1.0)
        }
    }

    /// Below this share, so few elements pass that the difference does not matter.
    fn floor(&mut self, read: &Expr) -> f64 {
        50.0 / self.distinct(&read.args[0]).unwrap_or(1.0)
    }

    fn comparison(&mut self, comparison: Comparison, a: &Expr, b: &Expr) -> f64 {
        for (comparison, subject, value) in [(comparison, a, b), (comparison.mirrored(), b, a)] {
            let is_key = |name: &str, owners: &TypeSet| {
                owners
                    .iter()
                    .all(|id| self.view.attribute(id, name).is_some_and(|it| it.key))
            };
            if comparison == Comparison::Equal
                && matches!(&subject.node, Node::Read(Read::Attribute(name, owners)) if is_key(name, owners))
            {
                return 1.0 / self.distinct(&subject.args[0]).unwrap_or(1.0);
            }
            if let Some(values) = self.values(subject) {
                let floor = self.floor(subject);
                if let Some(share) = self.by_value(value, floor, move |value, _| {
                    values.compared(comparison, value)
                }) {
                    return share;
                }
            }
        }
        let equal = 1.0
            / [a, b]
                .into_iter()
                .filter_map(|side| self.distinct(side))
                .reduce(f64::max)
                .unwrap_or(10.0);
        match comparison {
            Comparison::Equal => equal,
            Comparison::Unequal => (1.0 - equal).max(0.5),
            _ => 0.35,
        }
    }

    /// The rows that leave a step, given those that reach it and those that entered its line.
    pub(super) fn rows_after(&mut self, step: &Step, rows: f64, entered: f64) -> f64 {
        let found = |var: Var| rows * self.estimates.fanouts.get(&var).copied().unwrap_or(1.0);
        let whole = |it: &Expr| {
            if let Node::Const(Datum::Int(number)) = it.node {
                Some(number as f64)
            } else {
                None
            }
        };
        match step {
            Step::Scan(var, _)
            | Step::Lookup(var, ..)
            | Step::Seek(var, ..)
            | Step::Probe(var, ..) => found(*var),
            Step::Expand(link, ..) | Step::Between(link, _) => found(link.edge),
            Step::Repeat(repeat) => found(repeat.end),
            Step::Solve(goal) => goal.results.first().map_or(rows / 2.0, |&var| found(var)),
            Step::Filter(condition) => rows * self.selectivity(condition),
            Step::Unwind(
                _,
                Expr {
                    node: Node::Call(Function::Range, _),
                    args,
                    ..
                },
            ) if let (Some(from), Some(to)) = (whole(&args[0]), whole(&args[1])) => {
                rows * ((to - from).abs() + 1.0)
            }
            Step::Unwind(_, list) => {
                let length = |list: &Datum, _: &Graph| {
                    if let Datum::List(items) = list {
                        items.len() as f64
                    } else {
                        1.0
                    }
                };
                rows * self.by_value(list, 50.0, length).unwrap_or(ITEMS_IN_LIST)
            }
            Step::Block(block) => rows * block.fanout,
            Step::Together(all, true) => rows * all.iter().map(|block| block.fanout).sum::<f64>(),
            Step::Together(all, false) => {
                rows * all.iter().map(|block| block.fanout).product::<f64>()
            }
            Step::Nested(nested) => {
                let mut branch = |steps: &Vec<Step>| {
                    steps
                        .iter()
                        .fold(1.0, |rows, step| self.rows_after(step, rows, 1.0))
                };
                let inner: f64 = nested.branches.iter().map(&mut branch).sum();
                rows * match nested.kind {
                    Join::Inner => inner,
                    Join::Optional | Join::Otherwise => inner.max(1.0),
                    Join::Unit => 1.0,
                    Join::Semi => inner.clamp(0.01, 0.9),
                    Join::Anti => 1.0 - inner.clamp(0.01, 0.9),
                }
            }
            Step::Aggregate(keys, _) if keys.is_empty() => entered,
            Step::Aggregate(keys, _) | Step::Distinct(keys) => {
                let values = keys.iter().map(|&key| {
                    self.distinct(&self.variables.read(key))
                        .unwrap_or(rows.sqrt().max(10.0))
                });
                rows.min(entered * values.product::<f64>())
            }
            Step::Slice(_, limit) => rows.min(entered * whole(limit).unwrap_or(ITEMS_IN_LIST)),
            Step::Cut | Step::Commit { .. } => rows.min(entered),
            _ => rows,
        }
        .min(1e30)
    }
}
