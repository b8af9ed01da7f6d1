//! Spots, and what each hangs on.

use pleach_schema::TypeSet;

use crate::ir::{Link, Region, SOURCE, TARGET, Var};

/// The position of a spot among those of its constraint.
pub(super) type SpotId = usize;

pub(super) struct Spot {
    pub(super) types: TypeSet,
    pub(super) hold: Hold,
}

pub(super) enum Hold {
    Root(Var),
    /// A way joins it to another spot, which was held before it.
    On {
        parent: SpotId,
        way: Way,
        own_position: Position,
        parent_position: Position,
    },
    Nothing,
}

/// An edge, or any number of edges in a row.
#[derive(Clone)]
pub(super) struct Way {
    pub(super) edges: TypeSet,
    pub(super) either_way: bool,
    pub(super) is_repeated: bool,
}

impl Way {
    /// A way that goes wherever the region does, and perhaps further.
    pub(super) fn along(region: &Region) -> Self {
        let body = region.pattern();
        let mut edges = TypeSet::default();
        for edge in region.path_edges() {
            edges = edges.union(&body.element(edge).types);
        }
        let goes_against_path = |link: &Link| {
            region.path.array_windows().any(|&[from, edge, to]| {
                edge == link.edge && (link.either_way || link.ends != [from, to])
            })
        };
        Self {
            edges,
            either_way: body.links.iter().any(goes_against_path),
            is_repeated: true,
        }
    }
}

/// Where a spot stands in a way. As a number, it is the index into [`Link::vars`].
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Position {
    Edge,
    Source,
    Target,
}

impl Position {
    /// Which end it is, if it is one.
    pub(super) fn side(self) -> Option<usize> {
        match self {
            Position::Edge => None,
            Position::Source => Some(SOURCE),
            Position::Target => Some(TARGET),
        }
    }

    pub(super) fn opposite(self) -> Self {
        match self {
            Position::Edge => Position::Edge,
            Position::Source => Position::Target,
            Position::Target => Position::Source,
        }
    }
}
