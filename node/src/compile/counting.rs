//! Counting by multiplication. Where only the number of matches is wanted, the ends of a pattern
//! that nothing else needs are taken off it. Each leaves a weight, and the count is the sum of the
//! products of those.

use pleach_planner::Strategy;
use pleach_schema::{HomeId, TypeSet};

use super::distribute::{Distributor, is_random};
use super::step::Step;
use crate::datum::{Aggregator, Comparison, Function};
use crate::ir::{
    Aggregation, Expr, Link, Node, Op, Pattern, Subquery, Type, Usage, Var, untested_types,
};

/// The most elements that a leaf's edge, and its far end, can be told from.
const MOST_OTHERS: usize = 2;

/// The edges of some types, as seen from the end at a position.
#[derive(Clone, Debug)]
pub(super) struct Spoke {
    pub(super) link: Link,
    pub(super) types: TypeSet,
    pub(super) from: usize,
}

impl Spoke {
    pub(super) fn near(&self) -> Var {
        self.link.ends[self.from]
    }
}

/// An edge and its far end, of which only the number is needed.
#[derive(Clone, Debug)]
pub(super) struct Leaf {
    pub(super) spoke: Spoke,
    /// The types that the far end must have, if that is in doubt.
    pub(super) far_types: Option<TypeSet>,
    pub(super) other_edges: Vec<Var>,
    pub(super) other_ends: Vec<Var>,
    /// The far end must be at the other end of one of these edges, or must not.
    pub(super) beside: Option<(Spoke, bool)>,
    /// Plain leaves at the far end.
    pub(super) factors: Vec<Spoke>,
}

impl Leaf {
    pub(super) fn needs(&self) -> Vec<Var> {
        let near = [&self.spoke]
            .into_iter()
            .chain(self.beside.iter().map(|it| &it.0))
            .map(Spoke::near);
        near.chain(self.other_edges.iter().chain(&self.other_ends).copied())
            .collect()
    }

    /// Its weight is a degree.
    fn is_plain(&self) -> bool {
        self.needs().len() == 1
            && self.far_types.is_none()
            && self.factors.is_empty()
            && !self.spoke.link.either_way
    }
}

fn remove(pattern: &mut Pattern, gone: &[Var]) {
    pattern.elements.retain(|it| !gone.contains(&it.var));
    pattern.links.retain(|it| !gone.contains(&it.edge));
    pattern
        .conditions
        .retain(|it| !it.needs().iter().any(|var| gone.contains(var)));
    pattern
        .different
        .iter_mut()
        .for_each(|group| group.retain(|var| !gone.contains(var)));
}

/// The elements that may be the same as this one, and must not be.
fn rivals(pattern: &Pattern, var: Var) -> Vec<Var> {
    let may_be = |other: &Var| {
        *other != var
            && pattern
                .element(*other)
                .types
                .overlaps(&pattern.element(var).types)
    };
    pattern
        .different
        .iter()
        .filter(|group| group.contains(&var))
        .flatten()
        .copied()
        .filter(may_be)
        .collect()
}

impl Distributor<'_> {
    /// If the operators after a match only count it, plans both. Returns how many of those
    /// operators that covers.
    pub(super) fn count_matches(&mut self, pattern: &Pattern, rest: &[Op]) -> Option<usize> {
        let lets = rest
            .iter()
            .take_while(|op| matches!(op, Op::Let(_, value) if !is_random(value)))
            .count();
        let Some(Op::Aggregate(keys, aggregations)) = rest.get(lets) else {
            return None;
        };
        let is_element = |arg: &Expr| {
            pattern
                .elements
                .iter()
                .any(|it| Some(it.var) == arg.as_var())
        };
        let counts_rows = |it: &Aggregation| {
            it.aggregator == Aggregator::Count && !it.distinct && it.args.iter().all(is_element)
        };
        let ignores_repeats = |it: &Aggregation| {
            (it.distinct || matches!(it.aggregator, Aggregator::Min | Aggregator::Max))
                && !it.args.iter().any(is_random)
        };
        let is_own = |id| {
            self.view.catalog.info(id).home == HomeId::LOCAL && self.view.appearance(id).is_some()
        };
        let is_simple = pattern.regions.is_empty()
            && pattern.values.is_empty()
            && !pattern.conditions.iter().any(is_random);
        if !(self.compiler.strategy == Strategy::Auto
            && self.recursion.is_none()
            && is_simple
            && aggregations
                .iter()
                .all(|it| counts_rows(it) || ignores_repeats(it))
            && pattern
                .elements
                .iter()
                .all(|it| self.view.inhabited(&it.types).iter().all(is_own)))
        {
            return None;
        }
        let others = Op::Aggregate(
            keys.clone(),
            aggregations
                .iter()
                .filter(|it| !counts_rows(it))
                .cloned()
                .collect(),
        );
        let (usage, mut core) = (
            Usage::of(rest[..lets].iter().chain([&others])),
            pattern.clone(),
        );
        let weights = self.take_off(&mut core, &|var| usage.mentions(var) || keys.contains(&var));
        let product = weights
            .iter()
            .map(|it| self.variables.read(it.0))
            .reduce(|a, b| Expr::call(Function::Multiply, vec![a, b], Type::Int))?;
        self.matching(core);
        weights.into_iter().for_each(|(_, step)| self.push(step));
        rest[..lets].iter().for_each(|op| self.op(op));
        let weighted = |it: &Aggregation| match counts_rows(it) {
            true => Aggregation {
                aggregator: Aggregator::Sum,
                args: vec![product.clone()],
                ..it.clone()
            },
            false => it.clone(),
        };
        self.op(&Op::Aggregate(
            keys.clone(),
            aggregations.iter().map(weighted).collect(),
        ));
        Some(lets + 1)
    }

    /// Takes off the pattern all that can be counted, and returns the weights with the steps that
    /// find them.
    fn take_off(
        &mut self,
        pattern: &mut Pattern,
        is_used: &dyn Fn(Var) -> bool,
    ) -> Vec<(Var, Step)> {
        let mut leaves: Vec<Leaf> = Vec::new();
        loop {
            let ends: Vec<(Link, usize)> = pattern
                .links
                .iter()
                .flat_map(|&link| [(link, 0), (link, 1)])
                .collect();
            let found = ends
                .into_iter()
                .filter_map(|(link, from)| self.leaf(pattern, link, from, &leaves, is_used));
            let Some(leaf) = found.min_by_key(|leaf| (leaf.needs().len(), leaf.factors.len()))
            else {
                break;
            };
            let Spoke { link, from, .. } = leaf.spoke;
            leaves.retain(|earlier| earlier.spoke.near() != link.ends[1 - from]);
            remove(pattern, &[link.edge, link.ends[1 - from]]);
            leaves.push(leaf);
        }
        let mut steps = Vec::new();
        for element in pattern
            .elements
            .clone()
            .into_iter()
            .filter(|it| it.prior.is_none() && !is_used(it.var))
        {
            let is_tested = pattern
                .conditions
                .iter()
                .any(|it| it.needs().contains(&element.var))
                || !rivals(pattern, element.var).is_empty();
            if is_tested
                || pattern.is_linked(element.var)
                || pattern.links.iter().any(|it| it.edge == element.var)
            {
                continue;
            }
            let types = match &leaves
                .iter()
                .filter(|it| it.needs().contains(&element.var))
                .collect::<Vec<_>>()[..]
            {
                [] => element.types,
                [only]
                    if only.is_plain()
                        && self.always_ends_at(
                            &only.spoke.types,
                            only.spoke.from,
                            &element.types,
                        ) =>
                {
                    only.spoke.types.clone()
                }
                _ => continue,
            };
            leaves.retain(|it| it.spoke.near() != element.var);
            remove(pattern, &[element.var]);
            let weight = self.variables.add("count", Type::Int);
            steps.push((weight, Step::Count(weight, types)));
        }
        for leaf in leaves {
            let weight = self.variables.add("count", Type::Int);
            steps.push((weight, Step::Weigh(weight, Box::new(leaf))));
        }
        steps
    }

    fn always_ends_at(&self, edges: &TypeSet, side: usize, types: &TypeSet) -> bool {
        edges.iter().all(|id| {
            self.view
                .inhabited(&self.view.catalog.info(id).ends[side].types)
                .is_subset(types)
        })
    }

    fn leaf(
        &mut self,
        pattern: &Pattern,
        link: Link,
        from: usize,
        leaves: &[Leaf],
        is_used: &dyn Fn(Var) -> bool,
    ) -> Option<Leaf> {
        let [near, edge, far] =
            [link.ends[from], link.edge, link.ends[1 - from]].map(|var| pattern.element(var));
        let touches = |other: &Link, var: Var| other.ends.contains(&var) || other.edge == var;
        let is_free = |var: Var| {
            !is_used(var)
                && pattern.element(var).prior.is_none()
                && pattern.links.iter().filter(|it| touches(it, var)).count() == 1
        };
        if near.var == far.var
            || link.ends.contains(&edge.var)
            || !is_free(edge.var)
            || !is_free(far.var)
        {
            return None;
        }
        // Where most elements have no such edge, the search had better start from the edges.
        let sides = if link.either_way {
            0..2
        } else {
            from..from + 1
        };
        if sides
            .clone()
            .map(|side| self.fanout(&edge.types, side, &near.types))
            .sum::<f64>()
            < 0.9
        {
            return None;
        }
        let is_implied = sides
            .into_iter()
            .all(|side| self.always_ends_at(&edge.types, 1 - side, &far.types));
        let mut leaf = Leaf {
            spoke: Spoke {
                link,
                types: edge.types.clone(),
                from,
            },
            far_types: (!is_implied).then(|| far.types.clone()),
            other_edges: rivals(pattern, edge.var),
            other_ends: rivals(pattern, far.var),
            beside: None,
            factors: Vec::new(),
        };
        let is_about = |needs: &[Var]| needs.contains(&edge.var) || needs.contains(&far.var);
        for earlier in leaves.iter().filter(|it| is_about(&it.needs())) {
            leaf.factors.push(
                Some(earlier.spoke.clone())
                    .filter(|it| earlier.is_plain() && it.near() == far.var)?,
            );
        }
        for condition in pattern.conditions.iter().filter(|it| is_about(&it.needs())) {
            let &[a, b] = &condition.needs()[..] else {
                return None;
            };
            let other = pattern
                .elements
                .iter()
                .find(|it| [[it.var, far.var], [far.var, it.var]].contains(&[a, b]))?
                .var;
            match condition.node {
                Node::Compare(Comparison::Unequal)
                    if condition.args.iter().all(|it| it.as_var().is_some()) =>
                {
                    leaf.other_ends.push(other)
                }
                _ if leaf.beside.is_none() => {
                    leaf.beside = Some(self.adjacency(condition, other, far.var)?)
                }
                _ => return None,
            }
        }
        let needs = leaf.needs();
        (!is_about(&needs) && leaf.other_edges.len().max(leaf.other_ends.len()) <= MOST_OTHERS)
            .then_some(leaf)
    }

    /// The edges at `near`, if the condition only asks whether one of them leads to `far`, and the
    /// answer it wants.
    fn adjacency(&self, condition: &Expr, near: Var, far: Var) -> Option<(Spoke, bool)> {
        let is_negated = matches!(condition.node, Node::Call(Function::Not, _));
        let Node::Subquery(Subquery::Exists, ops) = &if is_negated {
            &condition.args[0]
        } else {
            condition
        }
        .node
        else {
            return None;
        };
        let [
            Op::Match(
                inner @ Pattern {
                    links,
                    conditions,
                    regions,
                    ..
                },
            ),
        ] = &ops[..]
        else {
            return None;
        };
        let (&[link], [], []) = (&links[..], &conditions[..], &regions[..]) else {
            return None;
        };
        let (from, edge) = (
            link.ends.iter().position(|&end| end == near)?,
            inner.element(link.edge),
        );
        let is_plain = link.ends[1 - from] == far
            && edge.prior.is_none()
            && inner.elements.len() == 3
            && self.view.catalog.homes_of(&edge.types) == [HomeId::LOCAL]
            && inner.elements.iter().all(|it| {
                untested_types(self.view, inner, it).is_none() && rivals(inner, it.var).is_empty()
            });
        is_plain.then(|| {
            (
                Spoke {
                    link,
                    types: edge.types.clone(),
                    from,
                },
                !is_negated,
            )
        })
    }
}
