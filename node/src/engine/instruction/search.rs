//! The operands of the larger instructions that search.

use super::{Expr, Register, Word};
use crate::datum::Comparison;
use crate::store::{IndexId, KindSet, Lane};

/// Finds at least the elements whose attribute lies within the bounds, in an ordered index.
#[derive(Debug)]
pub(crate) struct Seek {
    pub(crate) index: IndexId,
    pub(crate) kinds: KindSet,
    /// Each with its comparison, or without one for a prefix.
    pub(crate) bounds: Box<[(Option<Comparison>, Expr)]>,
    /// Value registers for the last value found, and then for each bound.
    pub(crate) held: usize,
    pub(crate) out: Word,
}

/// Finds each edge in some lanes of an element, with its far end.
#[derive(Debug)]
pub(crate) struct Expansion {
    pub(crate) from: Word,
    pub(crate) lanes: Box<[Lane]>,
    /// If set, a loop is found once, though it lies in two lanes.
    pub(crate) either_way: bool,
    pub(crate) edge: Word,
    pub(crate) to: Word,
    /// The first of five registers.
    pub(crate) cursor: Word,
    /// Whether it may start where it was last left, as a scan may.
    pub(crate) resumes: bool,
}

/// The edges at an element.
#[derive(Debug)]
pub(crate) struct Around {
    pub(crate) element: Word,
    pub(crate) lanes: Box<[Lane]>,
    pub(crate) either_way: bool,
}

/// Counts the ways to go on from an element: the sum of the weights of the far ends of its edges.
#[derive(Debug)]
pub(crate) struct CountEdges {
    pub(crate) around: Around,
    /// The kinds that a far end must have, if that is in doubt.
    pub(crate) kinds: Option<KindSet>,
    /// Up to two elements that the edge must not be.
    pub(crate) other_edges: Vec<Word>,
    /// Up to two that its far end must not be.
    pub(crate) other_ends: Vec<Word>,
    /// The far end must be among these neighbours or, with `false`, must not.
    pub(crate) beside: Option<(Around, bool)>,
    /// The weight of a far end is the product of its degrees in these groups of lanes.
    pub(crate) factors: Box<[Box<[Lane]>]>,
    /// The position of its cache in the frame.
    pub(crate) cache: usize,
    pub(crate) out: Register,
}

/// Which paths a repetition wants, and in which order it grows them.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Rules {
    /// The least and the most repetitions in a path.
    pub(crate) min: u32,
    pub(crate) max: u32,
    /// The elements that a repetition keeps. The edges come first, and then the nodes that must
    /// differ.
    pub(crate) width: usize,
    pub(crate) edges: usize,
    pub(crate) nodes: usize,
    /// No path passes its start again, and only one that `closes` a cycle may end there.
    pub(crate) different_nodes: bool,
    pub(crate) closes: bool,
    /// Only the shortest paths to each node are wanted: one, or with `keeps_ties` all.
    pub(crate) shortest: bool,
    pub(crate) keeps_ties: bool,
    /// No longer path to a node need be extended, since a shortest one repeats no edge.
    pub(crate) prunes: bool,
    /// A repetition is one edge in either direction, which is the first element kept.
    pub(crate) either_way: bool,
    pub(crate) is_breadth_first: bool,
    /// The paths grow from their right ends.
    pub(crate) is_reversed: bool,
    /// The most paths that are taken at a time.
    pub(crate) batch: usize,
}

/// The instructions of a repetition, in the order in which they stand in the code.
#[derive(Debug)]
pub(crate) enum WalkOp {
    Begin(Rules),
    /// Adds a start node, perhaps with the node at which its paths must end.
    Seed(Word, Option<Word>),
    /// Takes the next batch, or fails.
    Take,
    /// Each path of the batch that is a result: the number of its seed, its end, and some of its
    /// elements as lists.
    Arrivals {
        seed: Word,
        node: Word,
        lists: Box<[(usize, Register)]>,
    },
    /// Each path of the batch that may grow.
    Frontier {
        seed: Word,
        node: Word,
        path: Word,
    },
    /// Adds a repetition to a path, and fails.
    Extend {
        path: Word,
        node: Word,
        elements: Box<[Word]>,
    },
}

/// A use of a named pattern inside its own recursion.
#[derive(Debug)]
pub(crate) struct Recall {
    pub(crate) definition: usize,
    /// Holds the number of the goal that is being evaluated.
    pub(crate) goal: Register,
    pub(crate) args: Box<[Expr]>,
    pub(crate) results: Box<[Register]>,
    /// If nothing else in its alternative recurses, that alternative's number. Then only new tuples
    /// matter.
    pub(crate) only_in: Option<usize>,
    /// Its tuples are those of its alternative.
    pub(crate) is_last: bool,
    /// Three registers: the goal that is asked for, its next tuple, and the end of its tuples.
    pub(crate) cursor: Word,
}
