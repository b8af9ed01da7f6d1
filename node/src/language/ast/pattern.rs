use super::*;

#[derive(Clone, Debug, Default)]
pub(crate) struct Pattern {
    pub(crate) different_nodes: bool,
    pub(crate) paths: Vec<Path>,
    /// Named patterns, which may bind their arguments.
    pub(crate) calls: Vec<Expr>,
    pub(crate) filter: Option<Expr>,
}

/// Nodes joined by hops: there is one node more.
#[derive(Clone, Debug, Default)]
pub(crate) struct Path {
    pub(crate) name: Option<Name>,
    pub(crate) selection: Selection,
    /// Written as `shortestPath(…)`, which chooses among the paths that pass the `WHERE`.
    pub(crate) filters_first: bool,
    pub(crate) nodes: Vec<ElementPattern>,
    pub(crate) hops: Vec<Hop>,
}

/// Which of the paths between two nodes match.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Selection {
    #[default]
    All,
    AnyShortest,
    AllShortest,
}

#[derive(Clone, Debug)]
pub(crate) enum Hop {
    Edge(Box<ElementPattern>, Direction),
    Region(Box<Region>),
}

/// A repeated edge is a region of one edge.
#[derive(Clone, Debug)]
pub(crate) struct Region {
    pub(crate) body: Pattern,
    pub(crate) count: Cardinality,
    pub(crate) is_maximal: bool,
    pub(crate) span: Span,
}

impl Path {
    /// Its nodes and edges, and the ends of its relations, without the insides of its regions.
    pub(crate) fn elements(&self) -> Vec<&ElementPattern> {
        let edges = self.hops.iter().filter_map(|hop| {
            if let Hop::Edge(edge, _) = hop {
                Some(&**edge)
            } else {
                None
            }
        });
        let mut all: Vec<&ElementPattern> = self.nodes.iter().chain(edges).collect();
        for at in 0.. {
            let Some(&element) = all.get(at) else { break };
            all.extend(element.ends.iter().flatten().flatten());
        }
        all
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Direction {
    Right,
    Left,
    Either,
}

/// The inside of `(…)` or `[…]`.
#[derive(Clone, Debug, Default)]
pub(crate) struct ElementPattern {
    pub(crate) variable: Option<Name>,
    pub(crate) label: Option<Label>,
    /// A map, or a parameter that holds one.
    pub(crate) attributes: Option<Expr>,
    pub(crate) filter: Option<Expr>,
    /// For a relation in one piece, all its ends: each a role and a node.
    pub(crate) ends: Option<Vec<[ElementPattern; 2]>>,
    pub(crate) span: Span,
}
#[derive(Clone, Debug)]
pub(crate) enum Label {
    Type(Qualified),
    Any(Vec<Label>),
    All(Vec<Label>),
    Not(Box<Label>),
}
