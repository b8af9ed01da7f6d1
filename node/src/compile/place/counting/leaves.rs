//! Takes off a pattern all that can be counted.
//!
//! A *leaf* is an edge with a far end that touches nothing else, and that nobody uses. Leaves come
//! off one by one, the simplest first, and each may lay bare another. At last, an element that is
//! left all alone comes off too.

use pleach_schema::{HomeId, TypeSet};

use crate::compile::estimate::{Estimator, Incidence};
use crate::compile::plan::{Adjacency, Leaf, Spoke, StepKind};
use crate::datum::{Comparison, Function};
use crate::ir::{
    Element, Expr, Link, Node, Op, Pattern, Subquery, Type, Var, Variables, View, untested_types,
};

/// The most elements that a leaf's edge, and its far end, can be told from.
const MOST_OTHERS: usize = 2;
/// Where elements have fewer such edges on average, the search had better start from the edges.
const LEAST_DEGREE: f64 = 0.9;

pub(super) struct Trimmed {
    /// What must still be matched.
    pub(super) core: Pattern,
    pub(super) weights: Vec<Weight>,
}

pub(super) struct Weight {
    pub(super) var: Var,
    /// The step that binds the variable.
    pub(super) step: StepKind,
}

pub(super) struct Trimmer<'a, 'p> {
    view: &'a View,
    estimator: &'p mut Estimator<'a>,
    /// Whether anything after the match needs a variable.
    is_used: &'p dyn Fn(Var) -> bool,
    /// What is left so far.
    pattern: Pattern,
    /// What has come off so far.
    leaves: Vec<Leaf>,
}

impl<'a, 'p> Trimmer<'a, 'p> {
    pub(super) fn new(
        view: &'a View,
        estimator: &'p mut Estimator<'a>,
        pattern: Pattern,
        is_used: &'p dyn Fn(Var) -> bool,
    ) -> Self {
        Self {
            view,
            estimator,
            is_used,
            pattern,
            leaves: Vec::new(),
        }
    }

    pub(super) fn trim(mut self, variables: &mut Variables) -> Trimmed {
        while let Some(leaf) = self.simplest_leaf() {
            // The leaves at its far end have become its factors.
            let far = leaf.spoke.far();
            self.leaves.retain(|earlier| earlier.spoke.near() != far);
            self.remove(&[leaf.spoke.link.edge, far]);
            self.leaves.push(leaf);
        }

        let mut weights = Vec::new();
        for element in self.pattern.elements.clone() {
            if let Some(types) = self.counted_as_whole(&element) {
                self.leaves.retain(|leaf| leaf.spoke.near() != element.var);
                self.remove(&[element.var]);
                let var = variables.add("count", Type::Int);
                weights.push(Weight {
                    var,
                    step: StepKind::CountAll(var, types),
                });
            }
        }
        for leaf in self.leaves {
            let var = variables.add("count", Type::Int);
            weights.push(Weight {
                var,
                step: StepKind::CountLeaf(var, Box::new(leaf)),
            });
        }
        Trimmed {
            core: self.pattern,
            weights,
        }
    }

    fn remove(&mut self, gone: &[Var]) {
        let pattern = &mut self.pattern;
        pattern.elements.retain(|it| !gone.contains(&it.var));
        pattern.links.retain(|it| !gone.contains(&it.edge));
        pattern
            .conditions
            .retain(|it| !it.needs().iter().any(|var| gone.contains(var)));
        for group in &mut pattern.different {
            group.retain(|var| !gone.contains(var));
        }
    }

    /// The types whose number stands for an element that is left alone: its own, or those of the
    /// edge of its only leaf.
    fn counted_as_whole(&self, element: &Element) -> Option<TypeSet> {
        let pattern = &self.pattern;
        let var = element.var;
        if element.prior.is_some() || (self.is_used)(var) || pattern.is_linked(var) {
            return None;
        }
        let is_tested = pattern
            .conditions
            .iter()
            .any(|it| it.needs().contains(&var));
        if is_tested || !rivals(pattern, var).is_empty() {
            return None;
        }

        let leaves: Vec<&Leaf> = self
            .leaves
            .iter()
            .filter(|it| it.needs().contains(&var))
            .collect();
        match leaves[..] {
            [] => Some(element.types.clone()),
            [only] if only.is_plain() => {
                let Spoke { types, from, .. } = &only.spoke;
                self.always_ends_at(types, *from, &element.types)
                    .then(|| types.clone())
            }
            _ => None,
        }
    }

    /// Whether the schema allows only these types at that side of the edges.
    fn always_ends_at(&self, edges: &TypeSet, side: usize, types: &TypeSet) -> bool {
        edges.iter().all(|id| {
            let declared = &self.view.catalog.info(id).ends[side].types;
            self.view.inhabited(declared).is_subset(types)
        })
    }

    fn simplest_leaf(&mut self) -> Option<Leaf> {
        let mut leaves = Vec::new();
        for link in self.pattern.links.clone() {
            for from in 0..2 {
                let types = self.pattern.element(link.edge).types.clone();
                leaves.extend(self.leaf(Spoke { link, types, from }));
            }
        }
        leaves
            .into_iter()
            .min_by_key(|leaf| (leaf.needs().len(), leaf.factors.len()))
    }

    /// The spoke as a leaf, if it can be one.
    fn leaf(&mut self, spoke: Spoke) -> Option<Leaf> {
        let edge = spoke.link.edge;
        let far = spoke.far();
        let is_loop = spoke.near() == far || spoke.link.ends.contains(&edge);
        if is_loop || !self.is_free(edge) || !self.is_free(far) {
            return None;
        }
        let at_near = Incidence::new(spoke.link, &spoke.types, spoke.from);
        let near_types = &self.pattern.element(spoke.near()).types;
        if self.estimator.average_degree(at_near, near_types) < LEAST_DEGREE {
            return None;
        }

        let far_types = &self.pattern.element(far).types;
        let is_implied = |&side: &usize| self.always_ends_at(&spoke.types, 1 - side, far_types);
        let needs_type_test = !at_near.sides.iter().all(is_implied);
        let mut leaf = Leaf {
            spoke,
            far_types: needs_type_test.then(|| far_types.clone()),
            other_edges: rivals(&self.pattern, edge),
            other_ends: rivals(&self.pattern, far),
            adjacency: None,
            factors: Vec::new(),
        };

        // All that speaks of the edge or its far end must become part of the leaf.
        let is_about_leaf = |needs: &[Var]| needs.contains(&edge) || needs.contains(&far);
        for earlier in self.leaves.iter().filter(|it| is_about_leaf(&it.needs())) {
            if !earlier.is_plain() || earlier.spoke.near() != far {
                return None;
            }
            leaf.factors.push(earlier.spoke.clone());
        }
        for condition in &self.pattern.conditions {
            if is_about_leaf(&condition.needs()) {
                leaf = self.with_condition(leaf, condition)?;
            }
        }

        let others = leaf.other_edges.len().max(leaf.other_ends.len());
        if is_about_leaf(&leaf.needs()) || others > MOST_OTHERS {
            return None;
        }
        Some(leaf)
    }

    /// Whether the pattern finds the variable, nobody uses it, and only one link touches it.
    fn is_free(&self, var: Var) -> bool {
        let touches = |link: &&Link| link.edge == var || link.ends.contains(&var);
        !(self.is_used)(var)
            && self.pattern.element(var).prior.is_none()
            && self.pattern.links.iter().filter(touches).count() == 1
    }

    /// A leaf can test that its far end differs from another element, or is that one's neighbour.
    fn with_condition(&self, mut leaf: Leaf, condition: &Expr) -> Option<Leaf> {
        let far = leaf.spoke.far();
        let other = match condition.needs()[..] {
            [a, b] if b == far => a,
            [a, b] if a == far => b,
            _ => return None,
        };
        if !self.pattern.elements.iter().any(|it| it.var == other) {
            return None;
        }

        let compares_variables = condition.args.iter().all(|arg| arg.as_var().is_some());
        if matches!(condition.node, Node::Compare(Comparison::Unequal)) && compares_variables {
            leaf.other_ends.push(other);
        } else if leaf.adjacency.is_none() {
            leaf.adjacency = Some(self.adjacency(condition, other, far)?);
        } else {
            return None;
        }
        Some(leaf)
    }

    /// The condition as a question about one edge from `near` to `far`, if it asks no more.
    fn adjacency(&self, condition: &Expr, near: Var, far: Var) -> Option<Adjacency> {
        let is_negated = matches!(condition.node, Node::Call(Function::Not, _));
        let question = if is_negated {
            &condition.args[0]
        } else {
            condition
        };
        let Node::Subquery(Subquery::Exists, ops) = &question.node else {
            return None;
        };
        let [Op::Match(inner)] = &ops[..] else {
            return None;
        };
        let [link] = inner.links[..] else {
            return None;
        };
        let from = link.ends.iter().position(|&end| end == near)?;
        let edge = inner.element(link.edge);

        let needs_no_test = |it: &Element| {
            untested_types(self.view, inner, it).is_none() && rivals(inner, it.var).is_empty()
        };
        let is_one_local_edge = link.ends[1 - from] == far
            && inner.elements.len() == 3
            && inner.conditions.is_empty()
            && inner.regions.is_empty()
            && edge.prior.is_none()
            && self.view.catalog.homes_of(&edge.types) == [HomeId::LOCAL];
        if !is_one_local_edge || !inner.elements.iter().all(needs_no_test) {
            return None;
        }
        Some(Adjacency {
            spoke: Spoke {
                link,
                types: edge.types.clone(),
                from,
            },
            is_wanted: !is_negated,
        })
    }
}

/// The elements that may be the same as this one, and must not be.
fn rivals(pattern: &Pattern, var: Var) -> Vec<Var> {
    let types = &pattern.element(var).types;
    let groups = pattern
        .different
        .iter()
        .filter(|group| group.contains(&var));
    let others = groups.flatten().copied().filter(|&other| other != var);
    others
        .filter(|&other| pattern.element(other).types.overlaps(types))
        .collect()
}
