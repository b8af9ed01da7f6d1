//! Patterns: variables for nodes and edges, how those are joined, and conditions on them.
//!
//! Links, regions and groups name only the elements of their own pattern. Two variables may hold
//! the same element, unless a group or a condition says otherwise.

use pleach_schema::{Cardinality, TypeSet};

use super::{Expr, Op, Type, Var};
use crate::ir::Selection;

/// The position of the source among the two ends of an edge, a link or a region.
pub(crate) const SOURCE: usize = 0;
/// The position of the target.
pub(crate) const TARGET: usize = 1;

#[derive(Clone, Debug, Default)]
pub(crate) struct Pattern {
    pub(crate) elements: Vec<Element>,
    pub(crate) links: Vec<Link>,
    pub(crate) conditions: Vec<Expr>,
    /// Groups of variables that must hold different elements.
    pub(crate) different: Vec<Vec<Var>>,
    pub(crate) regions: Vec<Region>,
    /// Variables for values that its conditions must find.
    pub(crate) values: Vec<Var>,
}

/// A node or an edge of a pattern.
#[derive(Clone, Debug)]
pub(crate) struct Element {
    pub(crate) var: Var,
    pub(crate) types: TypeSet,
    /// If the variable is bound already, the types that it is known to have.
    pub(crate) prior: Option<TypeSet>,
}

/// Says that an edge goes from one element to another.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Link {
    pub(crate) edge: Var,
    pub(crate) ends: [Var; 2],
    pub(crate) either_way: bool,
}

/// A pattern that is repeated between two elements. No edge occurs twice in it.
#[derive(Clone, Debug)]
pub(crate) struct Region {
    pub(crate) ends: [Var; 2],
    /// Always a match.
    pub(crate) body: Op,
    /// The nodes and edges of the body's first path, whose links come first. Its two ends, the
    /// *joints*, join the repetitions.
    pub(crate) path: Vec<Var>,
    pub(crate) count: Cardinality,
    pub(crate) selection: Selection,
    pub(crate) different_nodes: bool,
    /// Variables of the body, each with the list of its values.
    pub(crate) lists: Vec<(Var, Var)>,
}

impl Pattern {
    /// A pattern that is to find these variables, and says nothing about them yet.
    pub(crate) fn of_unknowns<'a>(unknowns: impl IntoIterator<Item = (Var, &'a Type)>) -> Self {
        let mut pattern = Self::default();
        for (var, ty) in unknowns {
            match ty.elements() {
                Some(types) => pattern.elements.push(Element::unbound(var, types.clone())),
                None => pattern.values.push(var),
            }
        }
        pattern
    }

    pub(crate) fn element(&self, var: Var) -> &Element {
        let found = self.elements.iter().find(|element| element.var == var);
        found.expect("links and groups name only the elements of their pattern")
    }

    /// The elements that are not bound before.
    pub(crate) fn new_elements(&self) -> impl Iterator<Item = &Element> {
        self.elements.iter().filter(|it| it.prior.is_none())
    }

    /// The variables for the lists of all its regions.
    pub(crate) fn list_vars(&self) -> impl Iterator<Item = Var> {
        self.regions.iter().flat_map(Region::list_vars)
    }

    pub(crate) fn binds(&self) -> Vec<Var> {
        let mut vars: Vec<Var> = self.new_elements().map(|it| it.var).collect();
        vars.extend(self.list_vars());
        vars.extend(&self.values);
        vars
    }

    /// Whether the variable is the edge of a link.
    pub(crate) fn is_edge(&self, var: Var) -> bool {
        self.links.iter().any(|link| link.edge == var)
    }

    /// Whether the variable is the edge or an end of a link.
    pub(crate) fn is_in_link(&self, var: Var) -> bool {
        self.links.iter().any(|link| link.vars().contains(&var))
    }

    /// Whether it is that, or an end of a region.
    pub(crate) fn is_linked(&self, var: Var) -> bool {
        self.is_in_link(var) || self.regions.iter().any(|it| it.ends.contains(&var))
    }

    /// Whether the types of two of its variables allow them to hold the same element.
    pub(crate) fn can_coincide(&self, a: Var, b: Var) -> bool {
        self.element(a).types.overlaps(&self.element(b).types)
    }
}

impl Element {
    /// One that the match is to find.
    pub(crate) fn unbound(var: Var, types: TypeSet) -> Self {
        Self {
            var,
            types,
            prior: None,
        }
    }

    /// One that is bound already, and known to have these types.
    pub(crate) fn bound(var: Var, types: TypeSet) -> Self {
        Self {
            var,
            prior: Some(types.clone()),
            types,
        }
    }
}

impl Link {
    /// The edge, the source and the target.
    pub(crate) fn vars(&self) -> [Var; 3] {
        [self.edge, self.ends[SOURCE], self.ends[TARGET]]
    }
}

impl Region {
    pub(crate) fn pattern(&self) -> &Pattern {
        self.body
            .pattern()
            .expect("the body of a region is a match")
    }

    /// The variable of the body that touches the end at that position.
    pub(crate) fn joint(&self, side: usize) -> Var {
        if side == SOURCE {
            self.path[0]
        } else {
            self.path[self.path.len() - 1]
        }
    }

    pub(crate) fn joint_types(&self, side: usize) -> &TypeSet {
        &self.pattern().element(self.joint(side)).types
    }

    /// Whether a repetition can end elsewhere than it starts.
    pub(crate) fn advances(&self) -> bool {
        self.joint(SOURCE) != self.joint(TARGET)
    }

    /// The edges of its path.
    pub(crate) fn path_edges(&self) -> impl Iterator<Item = Var> {
        self.path.iter().copied().skip(1).step_by(2)
    }

    pub(crate) fn list_vars(&self) -> impl Iterator<Item = Var> {
        self.lists.iter().map(|&(_, list)| list)
    }

    /// Whether a shortest walk over it never repeats an edge: each edge type has one place, beside
    /// a joint.
    pub(crate) fn can_prune(&self) -> bool {
        if self.count.min > 1 || !self.advances() {
            return false;
        }
        let body = self.pattern();
        let is_one_edge = body.links.len() == 1 && body.elements.len() == 3;
        if is_one_edge {
            return true;
        }
        if self.different_nodes {
            return false;
        }

        let joints = [self.joint(SOURCE), self.joint(TARGET)];
        body.links.iter().enumerate().all(|(at, link)| {
            let is_beside_joint = link.ends.iter().any(|end| joints.contains(end));
            let mut earlier = body.links[..at].iter();
            let shares_type = earlier.any(|it| body.can_coincide(it.edge, link.edge));
            !link.either_way && is_beside_joint && !shares_type
        })
    }
}
