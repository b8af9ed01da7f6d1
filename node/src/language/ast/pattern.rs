//! Graph patterns and labels.

use pleach_schema::Cardinality;

use super::{Expr, Name, Qualified};
use crate::diagnostic::Span;

#[derive(Clone, Debug, Default)]
pub(crate) struct Pattern {
    pub(crate) different_nodes: bool,
    pub(crate) paths: Vec<Path>,
    /// Named patterns, which may bind their arguments.
    pub(crate) calls: Vec<Expr>,
    pub(crate) filter: Option<Expr>,
}

impl Pattern {
    pub(crate) fn of_path(path: Path) -> Self {
        Self {
            paths: vec![path],
            ..Self::default()
        }
    }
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

impl Path {
    /// Its nodes and edges, and the ends of its relations, without the insides of its regions.
    pub(crate) fn elements(&self) -> Vec<&ElementPattern> {
        let mut elements: Vec<&ElementPattern> = self.nodes.iter().collect();
        for hop in &self.hops {
            if let Hop::Edge(edge, _) = hop {
                elements.push(edge);
            }
        }
        // The target of an end may be a relation too.
        let mut next = 0;
        while let Some(&element) = elements.get(next) {
            for end in element.ends.iter().flatten() {
                elements.extend([&end.role, &end.target]);
            }
            next += 1;
        }
        elements
    }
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

/// A pattern that is repeated. A repeated edge is a region of one edge.
#[derive(Clone, Debug)]
pub(crate) struct Region {
    pub(crate) body: Pattern,
    pub(crate) count: Cardinality,
    pub(crate) is_maximal: bool,
    pub(crate) span: Span,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Direction {
    Right,
    Left,
    Either,
}

impl Direction {
    /// An edge without an arrow counts as going to the right.
    pub(crate) fn source_and_target<T>(self, left: T, right: T) -> [T; 2] {
        match self {
            Direction::Left => [right, left],
            Direction::Right | Direction::Either => [left, right],
        }
    }
}

/// The inside of `(…)` or `[…]`.
#[derive(Clone, Debug, Default)]
pub(crate) struct ElementPattern {
    pub(crate) variable: Option<Name>,
    pub(crate) label: Option<Label>,
    /// A map, or a parameter that holds one.
    pub(crate) attributes: Option<Expr>,
    pub(crate) filter: Option<Expr>,
    /// For a relation in one piece, all its ends.
    pub(crate) ends: Option<Vec<RelationEnd>>,
    pub(crate) span: Span,
}

impl ElementPattern {
    pub(crate) fn anonymous(span: Span) -> Self {
        Self {
            span,
            ..Self::default()
        }
    }
}

/// `:role -> (target)`.
#[derive(Clone, Debug)]
pub(crate) struct RelationEnd {
    pub(crate) role: ElementPattern,
    pub(crate) target: ElementPattern,
}

#[derive(Clone, Debug)]
pub(crate) enum Label {
    Type(Qualified),
    /// `A|B`.
    Any(Vec<Label>),
    /// `A&B`.
    All(Vec<Label>),
    /// `!A`.
    Not(Box<Label>),
}
