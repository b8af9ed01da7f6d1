//! Repetition: the paths that grow from some start nodes, a batch of their ends at a time.
//!
//! The instructions of one repetition run between `Frontier` and `Extend`. They may hold the whole
//! batch back for a remote block, so a repetition that crosses homes costs its round trips once for
//! each level.
//!
//! Paths form a tree. Each is its last repetition, and the number of the path that is one shorter.
//! The length of a path is the number of its repetitions.

use std::collections::VecDeque;
use std::collections::hash_map::Entry;
use std::iter::successors;
use std::ops::Range;

use foldhash::{HashMap, HashSet};

use crate::datum::{Datum, NO_SLOT, Slot};
use crate::engine::instruction::{Entrance, Rules, WalkOp};
use crate::engine::machine::Registers;
use crate::error::Result;

/// A path of at most this many repetitions is searched for an element by going back along it.
const SHORT: u32 = 8;
/// Roughly the memory of an entry in a hash table.
const ENTRY_BYTES: usize = 32;

/// Positions among the paths, and among the seeds.
type PathId = u32;
type SeedId = u32;

#[derive(Clone, Copy)]
struct Path {
    /// The path without its last repetition.
    shorter: PathId,
    /// Its beginning of at most [`SHORT`] repetitions.
    stem: PathId,
    seed: SeedId,
    end: Slot,
    length: u32,
    first_edge: Slot,
}

struct Seed {
    start: Slot,
    /// The node at which its paths must end, if that is given.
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
pub(crate) struct Walk {
    rules: Rules,
    seeds: Vec<Seed>,
    paths: Vec<Path>,
    /// For each path, the `rules.width` elements of its last repetition.
    elements: Vec<Slot>,
    /// The paths that have not been taken yet.
    waiting: VecDeque<PathId>,
    batch: Vec<PathId>,
    /// How far `Arrivals` or `Frontier` has come in the batch.
    next: usize,
    /// For each seed, every element that some path has beyond its stem.
    used: HashSet<(SeedId, Slot)>,
    /// For pruning: the nodes that each seed's paths have reached.
    reached: HashMap<(SeedId, Slot), Reached>,
    /// If only the shortest are wanted: the length of the first result at each node.
    arrived: HashMap<(SeedId, Slot), u32>,
}

impl Walk {
    pub(crate) fn bytes(&self) -> usize {
        let entries = self.used.len() + self.reached.len() + self.arrived.len();
        self.paths.len() * size_of::<Path>()
            + self.elements.len() * size_of::<Slot>()
            + self.waiting.len() * size_of::<PathId>()
            + entries * ENTRY_BYTES
    }

    pub(crate) fn each_slot(&self, mut visit: impl FnMut(Slot)) {
        for path in &self.paths {
            visit(path.end);
        }
        for seed in &self.seeds {
            visit(seed.start);
            if let Some(target) = seed.target {
                visit(target);
            }
        }
        for &element in &self.elements {
            visit(element);
        }
        for &(_, node) in self.reached.keys().chain(self.arrived.keys()) {
            visit(node);
        }
    }

    fn begin(&mut self, rules: Rules) {
        self.rules = rules;
        self.seeds.clear();
        self.paths.clear();
        self.elements.clear();
        self.waiting.clear();
        self.used = HashSet::default();
        self.reached = HashMap::default();
        self.arrived = HashMap::default();
    }

    /// A seed with a null at either end has no paths. It still takes its number, which is that of
    /// its row.
    fn add_seed(&mut self, start: Slot, target: Option<Slot>) {
        let seed = self.seeds.len() as SeedId;
        self.seeds.push(Seed {
            start,
            target,
            longest: self.rules.max,
        });
        if start == NO_SLOT || target == Some(NO_SLOT) {
            return;
        }
        let id = self.paths.len() as PathId;
        self.paths.push(Path {
            shorter: id,
            stem: id,
            seed,
            end: start,
            length: 0,
            first_edge: NO_SLOT,
        });
        self.elements
            .resize(self.paths.len() * self.rules.width, NO_SLOT);
        self.waiting.push_back(id);
    }

    /// Returns whether any path was waiting.
    fn take_batch(&mut self) -> bool {
        let count = self.waiting.len().min(self.rules.batch);
        self.batch.clear();
        if self.rules.is_breadth_first {
            self.batch.extend(self.waiting.drain(..count));
        } else {
            // The newest go first, so whatever was added after them has been dealt with.
            self.batch
                .extend(self.waiting.drain(self.waiting.len() - count..));
            let still_needed = self.batch.last().map_or(0, |&last| last as usize + 1);
            self.paths.truncate(still_needed);
            self.elements.truncate(self.paths.len() * self.rules.width);
        }
        count > 0
    }

    fn next_in_batch(
        &mut self,
        entrance: Entrance,
        mut is_wanted: impl FnMut(&mut Self, Path) -> bool,
    ) -> Option<(PathId, Path)> {
        if entrance.is_first() {
            self.next = 0;
        }
        loop {
            let id = *self.batch.get(self.next)?;
            let path = self.paths[id as usize];
            self.next += 1;
            if is_wanted(self, path) {
                return Some((id, path));
            }
        }
    }

    /// Whether a path is a result. If only the shortest are wanted, it is remembered as one.
    fn arrives(&mut self, path: Path) -> bool {
        let seed = &mut self.seeds[path.seed as usize];
        if path.length < self.rules.min || seed.target.is_some_and(|target| target != path.end) {
            return false;
        }
        if !self.rules.shortest {
            return true;
        }
        if seed.target.is_some() {
            seed.longest = seed.longest.min(path.length);
        }
        match self.arrived.entry((path.seed, path.end)) {
            Entry::Occupied(shortest) => self.rules.keeps_ties && *shortest.get() == path.length,
            Entry::Vacant(first) => {
                first.insert(path.length);
                true
            }
        }
    }

    fn may_grow(&self, path: Path) -> bool {
        let seed = &self.seeds[path.seed as usize];
        let is_back = path.length > 0 && path.end == seed.start;
        let stops_at_start =
            self.rules.prunes || (self.rules.different_nodes && self.rules.nodes > 0);
        path.length < seed.longest && !(is_back && stops_at_start)
    }

    /// Adds a repetition to a path, unless the rules forbid it. Its elements have been put at the
    /// end of `elements`.
    fn extend(&mut self, shorter_id: PathId, end: Slot) {
        let rules = self.rules;
        let shorter = self.paths[shorter_id as usize];
        let id = self.paths.len() as PathId;
        let first_added = id as usize * rules.width;
        let edge = self.elements.get(first_added).copied().unwrap_or(NO_SLOT);
        let length = shorter.length + 1;
        let path = Path {
            shorter: shorter_id,
            stem: if length <= SHORT { id } else { shorter.stem },
            seed: shorter.seed,
            end,
            length,
            first_edge: if length == 1 {
                edge
            } else {
                shorter.first_edge
            },
        };

        let may_return = !rules.different_nodes || rules.closes;
        let is_allowed = if !may_return && end == self.seeds[path.seed as usize].start {
            false
        } else if rules.prunes {
            self.is_among_the_shortest(path, edge)
        } else {
            !self.repeats(shorter_id, &self.elements[first_added..], end)
        };
        if !is_allowed {
            self.elements.truncate(first_added);
            return;
        }

        if length > SHORT && !rules.prunes {
            let must_differ = &self.elements[first_added..][..rules.edges + rules.nodes];
            self.used
                .extend(must_differ.iter().map(|&slot| (path.seed, slot)));
        }
        self.paths.push(path);
        self.waiting.push_back(id);
    }

    /// Whether the new repetition has an edge, or a node that must differ, which the path has
    /// already.
    fn repeats(&self, id: PathId, added: &[Slot], end: Slot) -> bool {
        let edges = 0..self.rules.edges;
        let nodes = edges.end..edges.end + self.rules.nodes;
        let start = self.seeds[self.paths[id as usize].seed as usize].start;
        let passes_start = end != start && added[nodes.clone()].contains(&start);
        passes_start || self.has_any(id, added, edges) || self.has_any(id, added, nodes)
    }

    /// Whether one of the `added` elements in these columns stands in them in the path too.
    #[inline]
    fn has_any(&self, id: PathId, added: &[Slot], columns: Range<usize>) -> bool {
        let path = self.paths[id as usize];
        added[columns.clone()].iter().any(|&slot| {
            // An element that no path has beyond its stem need only be looked for in the stem.
            let may_be_beyond_stem = path.length > SHORT && self.used.contains(&(path.seed, slot));
            let searched = if may_be_beyond_stem { id } else { path.stem };
            self.repetitions(searched)
                .any(|earlier| earlier[columns.clone()].contains(&slot))
        })
    }

    /// Whether a path that has just gone over `edge` is worth keeping, and if so notes it.
    fn is_among_the_shortest(&mut self, path: Path, edge: Slot) -> bool {
        let Path {
            seed,
            end,
            length,
            first_edge,
            ..
        } = path;
        let rules = &self.rules;
        // The empty path is the shortest to the start, if it counts.
        let wants_cycles = rules.min > 0;
        if end == self.seeds[seed as usize].start {
            let returns_by_first_edge = rules.either_way && length > 1 && edge == first_edge;
            return wants_cycles && !returns_by_first_edge;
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
        let can_be_second = rules.either_way && wants_cycles && known.first_edge != first_edge;
        if can_be_second && known.second_length.is_none() {
            known.second_length = Some(length);
            return true;
        }
        let is_tie =
            length == known.length || (can_be_second && known.second_length == Some(length));
        rules.keeps_ties && is_tie
    }

    /// The elements of each repetition of a path, the last first.
    fn repetitions(&self, id: PathId) -> impl Iterator<Item = &[Slot]> {
        let width = self.rules.width;
        let length = self.paths[id as usize].length as usize;
        successors(Some(id), |&id| Some(self.paths[id as usize].shorter))
            .take(length)
            .map(move |id| &self.elements[id as usize * width..][..width])
    }

    /// One element of each repetition, from left to right as the pattern is written.
    fn list(&self, id: PathId, column: usize) -> Result<Datum> {
        let elements = self.repetitions(id).map(|elements| elements[column]);
        let mut items: Vec<Datum> = elements.map(Datum::element).collect();
        if !self.rules.is_reversed {
            items.reverse();
        }
        Datum::list(items)
    }
}

impl Registers {
    /// Returns whether the instruction succeeds.
    pub(crate) fn walk(&mut self, at: usize, op: &WalkOp, entrance: Entrance) -> Result<bool> {
        let walk = &mut self.walks[at];
        let words = &mut self.words;
        match op {
            WalkOp::Begin(rules) => walk.begin(*rules),
            WalkOp::Seed(start, target) => {
                walk.add_seed(words[*start], target.map(|target| words[target]));
            }
            WalkOp::Take => return Ok(walk.take_batch()),
            WalkOp::Arrivals { seed, node, lists } => {
                let Some((id, found)) = walk.next_in_batch(entrance, Walk::arrives) else {
                    return Ok(false);
                };
                words[*seed] = found.seed;
                words[*node] = found.end;
                for &(column, register) in lists {
                    self.put(register, self.walks[at].list(id, column)?);
                }
            }
            WalkOp::Frontier { seed, node, path } => {
                let next = walk.next_in_batch(entrance, |walk, path| walk.may_grow(path));
                let Some((id, found)) = next else {
                    return Ok(false);
                };
                words[*seed] = found.seed;
                words[*node] = found.end;
                words[*path] = id;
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
