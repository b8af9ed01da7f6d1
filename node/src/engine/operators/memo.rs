//! What is known so far of named patterns. A *goal* is a pattern with some arguments given, and its
//! *tuples* are the values of the other arguments for which it holds.
//!
//! A goal is evaluated with the tuples that the goals it asks for have so far, and again whenever
//! one of those gains more. Recursion is monotone, so this ends at the least fixpoint, even on a
//! graph with cycles. Goals are evaluated many at a time, in *turns*, so that a pattern which
//! crosses homes sends a block for each turn and not for each goal.

use std::mem;
use std::ops::Range;
use std::sync::Arc;

use foldhash::fast::RandomState;
use foldhash::{HashMap, HashSet};
use indexmap::IndexSet;

use crate::datum::{Datum, Identical};
use crate::engine::instruction::{Definition, Entrance, Procedure, Recall};
use crate::engine::machine::Registers;
use crate::engine::{Rows, Workspace};
use crate::error::{Error, Result};
use crate::limits;

/// The memory that the entry of a goal takes in its hash table, and that of anything else.
const KEY_BYTES: usize = 64;
const ENTRY_BYTES: usize = 48;

/// A position among the goals of a memo.
pub(crate) type GoalId = u32;

#[derive(Default)]
struct Goal {
    definition: usize,
    /// It has nothing to bind, and has been found to hold. Nothing more can be learnt of it.
    holds: bool,
    tuples: IndexSet<Identical, RandomState>,
    /// The goals to evaluate again when it gains a tuple.
    watchers: Vec<GoalId>,
    /// The goals that hold if it does.
    heirs: Vec<GoalId>,
    /// The goals whose tuples are its own too.
    tails: Vec<GoalId>,
    /// How often it has been evaluated.
    turns: u32,
    is_waiting: bool,
}

/// The goals of one definition that wait for a turn.
#[derive(Clone, Default)]
struct Waiting {
    new: Vec<GoalId>,
    woken: Vec<GoalId>,
}

/// That one goal asks for another.
#[derive(PartialEq, Eq, Hash)]
struct Dependency {
    asker: GoalId,
    asked: GoalId,
    /// As in [`Recall`].
    only_in: Option<usize>,
}

/// The tuples that were new to the asker in the latest turn in which it asked.
#[derive(Default)]
struct Given {
    turn: u32,
    tuples: Range<u32>,
}

/// Goals of one definition that are evaluated together.
pub(crate) struct Turn {
    definition: usize,
    /// None of them has been evaluated before.
    is_first: bool,
    /// The arguments of each, with the goal as their origin.
    goals: Rows,
    next_alternative: usize,
}

pub(crate) struct Memo {
    definitions: Arc<[Definition]>,
    /// The version of the workspace for which it holds.
    version: u64,
    /// Each goal's definition, followed by its arguments.
    keys: IndexSet<Identical, RandomState>,
    goals: Vec<Goal>,
    /// By definition.
    waiting: Vec<Waiting>,
    given: HashMap<Dependency, Given>,
    bytes: usize,
}

fn bytes_of(values: &[Datum]) -> usize {
    values.iter().map(Datum::bytes).sum()
}

impl Memo {
    pub(crate) fn new(definitions: Arc<[Definition]>, version: u64) -> Box<Self> {
        Box::new(Self {
            waiting: vec![Waiting::default(); definitions.len()],
            definitions,
            version,
            keys: IndexSet::default(),
            goals: Vec::new(),
            given: HashMap::default(),
            bytes: 0,
        })
    }

    pub(crate) fn holds_for(&self, version: u64) -> bool {
        self.version == version
    }

    pub(crate) fn bytes(&self) -> usize {
        self.bytes
    }

    pub(crate) fn each_value(&self, visit: &mut impl FnMut(&Datum)) {
        let tuples = self.goals.iter().flat_map(|goal| &goal.tuples);
        for Identical(row) in self.keys.iter().chain(tuples) {
            for value in row {
                visit(value);
            }
        }
    }

    /// Finds a goal, or adds it to those that wait. One with a null argument has no tuples, and is
    /// never evaluated.
    pub(crate) fn goal(&mut self, definition: usize, args: &[Datum]) -> GoalId {
        let tag = Datum::Int(definition as i64);
        let key = std::iter::once(tag).chain(args.iter().cloned()).collect();
        let (position, is_new) = self.keys.insert_full(Identical(key));
        let id = position as GoalId;
        if is_new {
            self.bytes += size_of::<Goal>() + KEY_BYTES + bytes_of(args);
            self.goals.push(Goal {
                definition,
                is_waiting: true,
                ..Goal::default()
            });
            if !args.iter().any(Datum::is_null) {
                self.waiting[definition].new.push(id);
            }
        }
        id
    }

    /// The next procedure to run, with its input, until the goals of this definition are solved.
    /// `current` is the turn that is under way.
    pub(crate) fn next_alternative(
        &mut self,
        current: &mut Option<Turn>,
        definition: usize,
    ) -> Option<(Arc<Procedure>, Rows)> {
        let group = self.definitions[definition].group;
        loop {
            let turn = match current {
                Some(turn) => turn,
                None => current.insert(self.next_turn(group)?),
            };
            let alternatives = &self.definitions[turn.definition].alternatives;
            let Some(alternative) = alternatives.get(turn.next_alternative) else {
                *current = None;
                continue;
            };
            turn.next_alternative += 1;

            // One that does not recurse has given all its tuples in the first turn.
            if turn.is_first || alternative.is_recursive {
                let input = self.still_open(&turn.goals);
                if !input.is_empty() {
                    return Some((alternative.procedure.clone(), input));
                }
            }
        }
    }

    /// New goals go first, so that a goal is evaluated again only when all that it needs has been
    /// explored.
    fn next_turn(&mut self, group: usize) -> Option<Turn> {
        let with_new = self.find_definition(group, |waiting| !waiting.new.is_empty());
        let definition = match with_new {
            Some(definition) => definition,
            None => self.find_definition(group, |waiting| !waiting.woken.is_empty())?,
        };
        let is_first = with_new.is_some();
        let waiting = &mut self.waiting[definition];
        let queue = if is_first {
            &mut waiting.new
        } else {
            &mut waiting.woken
        };

        let mut goals = Rows::default();
        let first_taken = queue.len().saturating_sub(limits::BATCH_ROWS as usize);
        for id in queue.drain(first_taken..) {
            let goal = &mut self.goals[id as usize];
            goal.is_waiting = false;
            goal.turns += 1;
            if !goal.holds {
                let Identical(key) = &self.keys[id as usize];
                goals.push(id, key[1..].iter().cloned());
            }
        }
        Some(Turn {
            definition,
            is_first,
            goals,
            next_alternative: 0,
        })
    }

    fn find_definition(&self, group: usize, is_wanted: impl Fn(&Waiting) -> bool) -> Option<usize> {
        let mut all = self.definitions.iter().zip(&self.waiting);
        all.position(|(definition, waiting)| definition.group == group && is_wanted(waiting))
    }

    /// The rows of those goals that may still gain something.
    fn still_open(&self, goals: &Rows) -> Rows {
        let mut open = Rows::default();
        for (id, args) in goals.with_origins() {
            if !self.goals[id as usize].holds {
                open.push(id, args.iter().cloned());
            }
        }
        open
    }

    /// Gives a goal a tuple. An empty one says that the goal holds.
    pub(crate) fn add(&mut self, id: GoalId, tuple: &[Datum]) {
        if tuple.is_empty() {
            self.establish(id);
            return;
        }
        let goal = &mut self.goals[id as usize];
        if !goal.tuples.contains(&Identical(tuple)) {
            goal.tuples.insert(Identical(tuple.into()));
            self.bytes += ENTRY_BYTES + bytes_of(tuple);
            self.wake_watchers(id);
        }
    }

    /// Notes that a goal holds, and so do its heirs, and theirs.
    fn establish(&mut self, id: GoalId) {
        let mut holding = vec![id];
        while let Some(id) = holding.pop() {
            let goal = &mut self.goals[id as usize];
            if !goal.holds {
                goal.holds = true;
                holding.append(&mut goal.heirs);
                self.wake_watchers(id);
            }
        }
    }

    fn wake_watchers(&mut self, id: GoalId) {
        for at in 0..self.goals[id as usize].watchers.len() {
            let watcher = self.goals[id as usize].watchers[at];
            let goal = &mut self.goals[watcher as usize];
            if !goal.is_waiting {
                goal.is_waiting = true;
                self.waiting[goal.definition].woken.push(watcher);
            }
        }
    }

    /// The tuples of goals that are solved, each with its goal's position among them as its origin.
    /// Nothing if they would take too much memory.
    pub(crate) fn tuples(&self, goals: &[GoalId], most_bytes: usize) -> Option<Rows> {
        let mut rows = Rows::default();
        for (origin, &id) in goals.iter().enumerate() {
            self.append_tuples(id, origin as u32, &mut rows);
            if rows.cells.len() * size_of::<Datum>() >= most_bytes {
                return None;
            }
        }
        Some(rows)
    }

    /// Appends the tuples of a goal and of all that its tails lead to, each once.
    #[allow(
        clippy::mutable_key_type,
        reason = "a list's index is no part of its hash"
    )]
    fn append_tuples(&self, id: GoalId, origin: u32, rows: &mut Rows) {
        let root = &self.goals[id as usize];
        if root.holds {
            rows.push(origin, []);
        }
        let may_repeat = !root.tails.is_empty();
        let mut found = HashSet::default();
        let mut passed = HashSet::default();
        let mut stack = vec![id];
        while let Some(id) = stack.pop() {
            let goal = &self.goals[id as usize];
            for tuple @ Identical(values) in &goal.tuples {
                if !may_repeat || found.insert(tuple) {
                    rows.push(origin, values.iter().cloned());
                }
            }
            for &tail in &goal.tails {
                if passed.insert(tail) {
                    stack.push(tail);
                }
            }
        }
    }

    /// Notes that one goal needs another, and returns which of that one's tuples it is to be given
    /// now.
    fn depend(&mut self, asker: GoalId, asked: GoalId, recall: &Recall) -> Range<u32> {
        self.bytes += size_of::<GoalId>();
        let turn = self.goals[asker as usize].turns;
        let goal = &mut self.goals[asked as usize];
        if goal.holds {
            // That counts as one tuple without values.
            return 0..1;
        }

        // If nothing follows, the asker gets what the goal gets, without being evaluated again.
        if recall.is_last && recall.results.is_empty() {
            goal.heirs.push(asker);
            return 0..0;
        }
        if recall.is_last && self.definitions[recall.definition].is_tail_recursive {
            self.goals[asker as usize].tails.push(asked);
            return 0..0;
        }

        let count = goal.tuples.len() as u32;
        let dependency = Dependency {
            asker,
            asked,
            only_in: recall.only_in,
        };
        let given = self.given.entry(dependency).or_default();
        if given.turn == 0 {
            goal.watchers.push(asker);
            self.bytes += ENTRY_BYTES;
        }
        // Several rows of one turn may ask, and all must get the same tuples.
        if mem::replace(&mut given.turn, turn) != turn {
            given.tuples = given.tuples.end..count;
        }
        if recall.only_in.is_some() {
            given.tuples.clone()
        } else {
            0..count
        }
    }
}

impl Registers {
    pub(crate) fn recall(
        &mut self,
        recall: &Recall,
        entrance: Entrance,
        space: &mut Workspace,
    ) -> Result<bool> {
        if entrance.is_first() {
            self.gather(&recall.args, space)?;
        }
        // It is taken out for a moment, so that registers can be written from its tuples.
        let Some(mut memo) = self.memo.take() else {
            return Err(Error::internal(
                "a pattern is recalled, and none is being solved",
            ));
        };

        let cursor = recall.cursor;
        if entrance.is_first()
            && let Datum::Int(asker) = self.get(recall.goal)
        {
            let asked = memo.goal(recall.definition, &self.scratch);
            self.scratch.clear();
            let tuples = memo.depend(asker as GoalId, asked, recall);
            self.words[cursor..cursor + 3].copy_from_slice(&[asked, tuples.start, tuples.end]);
        }

        let asked = self.words[cursor];
        let next = self.words[cursor + 1];
        let end = self.words[cursor + 2];
        if let Some(Identical(tuple)) = memo.goals[asked as usize].tuples.get_index(next as usize) {
            self.put_all(&recall.results, tuple);
        }
        self.words[cursor + 1] = next + 1;
        self.memo = Some(memo);
        Ok(next < end)
    }
}
