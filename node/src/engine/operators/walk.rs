//! Repetition: the paths that grow from some start nodes, a batch of their ends at a time.
//!
//! The instructions of one repetition run between `Frontier` and `Extend`. They may hold the whole
//! batch back for a remote block, so a repetition that crosses homes costs its round trips once for
//! each level.

use std::collections::VecDeque;

use foldhash::{HashMap, HashSet};

use crate::datum::{Datum, NO_SLOT, Slot};
use crate::engine::instruction::{Register, Word};
use crate::engine::machine::frame::Registers;
use crate::error::Result;

/// A path of at most this many repetitions is searched for an element by going back along it.
const SHORT: u32 = 8;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Rules {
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
    pub(crate) batch: usize,
}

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

#[derive(Clone, Copy)]
struct Path {
    shorter: u32,
    /// Its beginning of at most `SHORT` repetitions.
    stem: u32,
    seed: u32,
    end: Slot,
    length: u32,
    first_edge: Slot,
}

struct Seed {
    start: Slot,
    target: Option<Slot>,
    /// The length beyond which no path is wanted.
    longest: u32,
}

/// The shortest paths to a node. The way back to the start may need a second, which leaves it by
/// another edge.
struct Reached {
    length: u32,
    first_edge: Slot,
    second_length: Option<u32>,
}

#[derive(Default)]
pub(in crate::engine) struct Walk {
    rules: Rules,
    seeds: Vec<Seed>,
    paths: Vec<Path>,
    elements: Vec<Slot>,
    waiting: VecDeque<u32>,
    batch: Vec<u32>,
    next: usize,
    /// For each seed, every element that some path has beyond its stem.
    used: HashSet<(u32, Slot)>,
    reached: HashMap<(u32, Slot), Reached>,
    arrived: HashMap<(u32, Slot), u32>,
}

impl Walk {
    pub(in crate::engine) fn bytes(&self) -> usize {
        let entries = self.used.len() + self.reached.len() + self.arrived.len();
        self.paths.len() * size_of::<Path>()
            + (self.elements.len() + self.waiting.len()) * 4
            + entries * 32
    }

    pub(in crate::engine) fn slots(&self) -> impl Iterator<Item = Slot> + '_ {
        let (ends, targets) = (
            self.paths.iter().map(|path| path.end),
            self.seeds
                .iter()
                .flat_map(|seed| seed.target.into_iter().chain([seed.start])),
        );
        ends.chain(targets)
            .chain(self.elements.iter().copied())
            .chain(
                self.reached
                    .keys()
                    .chain(self.arrived.keys())
                    .map(|key| key.1),
            )
    }

    fn begin(&mut self, rules: Rules) {
        self.rules = rules;
        self.seeds.clear();
        self.paths.clear();
        self.elements.clear();
        self.waiting.clear();
        (self.used, self.reached, self.arrived) = Default::default();
    }

    fn seed(&mut self, start: Slot, target: Option<Slot>) {
        let (seed, path) = (self.seeds.len() as u32, self.paths.len() as u32);
        self.seeds.push(Seed {
            start,
            target,
            longest: self.rules.max,
        });
        if start != NO_SLOT && target != Some(NO_SLOT) {
            self.paths.push(Path {
                shorter: path,
                stem: path,
                seed,
                end: start,
                length: 0,
                first_edge: NO_SLOT,
            });
            self.elements
                .resize(self.paths.len() * self.rules.width, NO_SLOT);
            self.waiting.push_back(path);
        }
    }

    fn take(&mut self) -> bool {
        let count = self.waiting.len().min(self.rules.batch);
        self.batch.clear();
        if self.rules.is_breadth_first {
            self.batch.extend(self.waiting.drain(..count));
        } else {
            // The newest go first, so whatever was added after them has been dealt with.
            self.batch
                .extend(self.waiting.drain(self.waiting.len() - count..));
            self.paths
                .truncate(self.batch.last().map_or(0, |&last| last as usize + 1));
            self.elements.truncate(self.paths.len() * self.rules.width);
        }
        count > 0
    }

    /// The elements of each repetition of a path, the last first.
    fn repetitions(&self, path: u32) -> impl Iterator<Item = &[Slot]> {
        let all = std::iter::successors(Some(path as usize), |&at| {
            Some(self.paths[at].shorter as usize)
        });
        all.take(self.paths[path as usize].length as usize)
            .map(|at| &self.elements[at * self.rules.width..][..self.rules.width])
    }

    fn next_where(
        &mut self,
        again: bool,
        mut is_wanted: impl FnMut(&mut Self, Path) -> bool,
    ) -> Option<(u32, Path)> {
        self.next *= usize::from(again);
        loop {
            let at = *self.batch.get(self.next)?;
            let path = self.paths[at as usize];
            self.next += 1;
            if is_wanted(self, path) {
                return Some((at, path));
            }
        }
    }

    fn arrives(&mut self, path: Path) -> bool {
        let seed = &mut self.seeds[path.seed as usize];
        if path.length < self.rules.min || seed.target.is_some_and(|target| target != path.end) {
            return false;
        }
        if !self.rules.shortest {
            return true;
        }
        seed.longest = if seed.target.is_some() {
            seed.longest.min(path.length)
        } else {
            seed.longest
        };
        let known = self.arrived.len();
        let shortest = *self
            .arrived
            .entry((path.seed, path.end))
            .or_insert(path.length);
        self.arrived.len() > known || self.rules.keeps_ties && shortest == path.length
    }

    fn grows(&mut self, path: Path) -> bool {
        let seed = &self.seeds[path.seed as usize];
        let is_back = path.length > 0 && path.end == seed.start;
        path.length < seed.longest
            && !(is_back
                && (self.rules.prunes || self.rules.different_nodes && self.rules.nodes > 0))
    }

    /// Whether the new repetition has an edge, or a node that must differ, which the path has
    /// already.
    fn repeats(&self, at: u32, added: &[Slot], end: Slot) -> bool {
        let (Rules { edges, nodes, .. }, path) = (self.rules, self.paths[at as usize]);
        let is_taken = |columns: std::ops::Range<usize>| {
            added[columns.clone()].iter().any(|&slot| {
                let from = if path.length > SHORT && self.used.contains(&(path.seed, slot)) {
                    at
                } else {
                    path.stem
                };
                self.repetitions(from)
                    .any(|earlier| earlier[columns.clone()].contains(&slot))
            })
        };
        let start = self.seeds[path.seed as usize].start;
        is_taken(0..edges)
            || is_taken(edges..edges + nodes)
            || added[edges..edges + nodes]
                .iter()
                .any(|&it| it == start && it != end)
    }

    fn is_among_the_shortest(&mut self, path: Path, edge: Slot) -> bool {
        let Path {
            seed,
            end,
            length,
            first_edge,
            ..
        } = path;
        if end == self.seeds[seed as usize].start {
            return self.rules.min > 0
                && !(self.rules.either_way && length > 1 && edge == first_edge);
        }
        let Some(known) = self.reached.get_mut(&(seed, end)) else {
            self.reached.insert(
                (seed, end),
                Reached {
                    length,
                    first_edge,
                    second_length: None,
                },
            );
            return true;
        };
        let needs_second =
            self.rules.either_way && self.rules.min > 0 && known.first_edge != first_edge;
        let is_second = needs_second && known.second_length.is_none();
        known.second_length = known.second_length.or(is_second.then_some(length));
        is_second
            || self.rules.keeps_ties
                && (length == known.length || needs_second && known.second_length == Some(length))
    }

    /// The elements of the new repetition stand at the end of `elements`.
    fn extend(&mut self, at: u32, end: Slot) {
        let (rules, shorter, new) = (self.rules, self.paths[at as usize], self.paths.len());
        let (length, edge) = (
            shorter.length + 1,
            self.elements
                .get(new * rules.width)
                .copied()
                .unwrap_or(NO_SLOT),
        );
        let (stem, first_edge) = (
            if length <= SHORT {
                new as u32
            } else {
                shorter.stem
            },
            if length == 1 {
                edge
            } else {
                shorter.first_edge
            },
        );
        let path = Path {
            shorter: at,
            stem,
            seed: shorter.seed,
            end,
            length,
            first_edge,
        };
        let is_allowed = match rules.prunes {
            _ if rules.different_nodes
                && !rules.closes
                && end == self.seeds[path.seed as usize].start =>
            {
                false
            }
            true => self.is_among_the_shortest(path, edge),
            false => !self.repeats(at, &self.elements[new * rules.width..], end),
        };
        if !is_allowed {
            return self.elements.truncate(new * rules.width);
        }
        if length > SHORT && !rules.prunes {
            self.used.extend(
                self.elements[new * rules.width..][..rules.edges + rules.nodes]
                    .iter()
                    .map(|&slot| (path.seed, slot)),
            );
        }
        self.paths.push(path);
        self.waiting.push_back(new as u32);
    }

    fn list(&self, path: u32, column: usize) -> Result<Datum> {
        let mut items: Vec<Datum> = self
            .repetitions(path)
            .map(|elements| Datum::element(elements[column]))
            .collect();
        if !self.rules.is_reversed {
            items.reverse();
        }
        Datum::list(items)
    }
}

impl Registers {
    pub(in crate::engine) fn walk(
        &mut self,
        number: usize,
        op: &WalkOp,
        again: bool,
    ) -> Result<bool> {
        let (walk, words) = (&mut self.walks[number], &mut self.words);
        match op {
            WalkOp::Begin(rules) => walk.begin(*rules),
            WalkOp::Seed(start, target) => {
                walk.seed(words[*start], target.map(|target| words[target]))
            }
            WalkOp::Take => return Ok(walk.take()),
            WalkOp::Arrivals { seed, node, lists } => {
                let Some((at, path)) = walk.next_where(again, Walk::arrives) else {
                    return Ok(false);
                };
                (words[*seed], words[*node]) = (path.seed, path.end);
                for &(column, register) in lists {
                    self.put(register, self.walks[number].list(at, column)?);
                }
            }
            WalkOp::Frontier {
                seed,
                node,
                path: out,
            } => {
                let Some((at, path)) = walk.next_where(again, Walk::grows) else {
                    return Ok(false);
                };
                (words[*seed], words[*node], words[*out]) = (path.seed, path.end, at);
            }
            WalkOp::Extend {
                path,
                node,
                elements,
            } => {
                walk.elements
                    .extend(elements.iter().map(|&element| words[element]));
                walk.extend(words[*path], words[*node]);
                return Ok(false);
            }
        }
        Ok(true)
    }
}
