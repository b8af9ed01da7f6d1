//! What is known so far of named patterns: for each goal, a pattern with some arguments given, its
//! tuples.
//!
//! A goal is evaluated with the tuples that the goals it asks for have so far, and again whenever
//! one of those gains more. Recursion is monotone, so this ends at the least fixpoint.

use std::sync::Arc;

use foldhash::fast::RandomState;
use foldhash::{HashMap, HashSet};
use indexmap::IndexSet;

use crate::datum::{Datum, Identical};
use crate::engine::Rows;
use crate::engine::instruction::{Expr, Procedure, Register, Word};
use crate::engine::machine::frame::Registers;
use crate::engine::workspace::Workspace;
use crate::error::{Error, Result};
use crate::limits;

/// A named pattern, for one choice of the arguments that are given.
pub(crate) struct Definition {
    pub(crate) alternatives: Vec<Alternative>,
    /// The same for patterns that use each other.
    pub(crate) group: usize,
    /// It is only ever recalled by itself, as its last step. So a goal's tuples are those of all
    /// the goals that it leads to, and need not be copied from each to the one before.
    pub(crate) is_tail_recursive: bool,
}

/// Its input is goals, and it yields the number of a goal before each tuple.
pub(crate) struct Alternative {
    pub(crate) procedure: Arc<Procedure>,
    pub(crate) is_recursive: bool,
}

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

#[derive(Default)]
struct Goal {
    definition: usize,
    /// It holds, though it has nothing to bind.
    holds: bool,
    tuples: IndexSet<Identical, RandomState>,
    /// The goals to evaluate again when it gains a tuple, and those that hold if it does.
    watchers: Vec<u32>,
    heirs: Vec<u32>,
    /// The goals whose tuples are its own too.
    tails: Vec<u32>,
    /// How often it has been evaluated.
    turns: u32,
    is_waiting: bool,
}

/// The tuples of one goal that another was given in one of its turns.
#[derive(Default)]
struct Seen {
    turn: u32,
    tuples: std::ops::Range<u32>,
}

pub(in crate::engine) struct Memo {
    pub(in crate::engine) definitions: Arc<[Definition]>,
    /// The version of the workspace for which it holds.
    pub(in crate::engine) version: u64,
    /// Each goal's definition and arguments.
    keys: IndexSet<Identical, RandomState>,
    goals: Vec<Goal>,
    /// For each definition, the goals that wait for their first turn, and those that wait for
    /// another.
    waiting: Vec<[Vec<u32>; 2]>,
    seen: HashMap<(u32, u32, Option<usize>), Seen>,
    pub(in crate::engine) bytes: usize,
}

/// Goals of one definition that are evaluated together.
pub(in crate::engine) struct Turn {
    pub(in crate::engine) definition: usize,
    pub(in crate::engine) is_first: bool,
    pub(in crate::engine) input: Rows,
}

impl Memo {
    pub(in crate::engine) fn new(definitions: Arc<[Definition]>, version: u64) -> Box<Self> {
        let (keys, goals, seen, bytes) = Default::default();
        Box::new(Self {
            waiting: vec![Default::default(); definitions.len()],
            definitions,
            version,
            keys,
            goals,
            seen,
            bytes,
        })
    }

    pub(in crate::engine) fn each_value(&self, visit: &mut impl FnMut(&Datum)) {
        self.keys
            .iter()
            .chain(self.goals.iter().flat_map(|goal| &goal.tuples))
            .flat_map(|row| &row.0)
            .for_each(visit);
    }

    /// The number of a goal. One with a null argument has no tuples.
    pub(in crate::engine) fn goal(&mut self, definition: usize, args: &[Datum]) -> u32 {
        let key: Box<[Datum]> = [Datum::Int(definition as i64)]
            .into_iter()
            .chain(args.iter().cloned())
            .collect();
        let (number, is_new) = self.keys.insert_full(Identical(key));
        if is_new {
            self.bytes += size_of::<Goal>() + 64 + args.iter().map(Datum::bytes).sum::<usize>();
            self.goals.push(Goal {
                definition,
                is_waiting: true,
                ..Goal::default()
            });
            self.waiting[definition][0]
                .extend((!args.iter().any(Datum::is_null)).then_some(number as u32));
        }
        number as u32
    }

    /// New goals go first, so that a goal is evaluated again only when all that it needs has been
    /// explored.
    pub(in crate::engine) fn next_turn(&mut self, group: usize) -> Option<Turn> {
        let members =
            || (0..self.definitions.len()).filter(|&at| self.definitions[at].group == group);
        let (definition, queue) = (0..2).find_map(|queue| {
            Some((
                members().find(|&at| !self.waiting[at][queue].is_empty())?,
                queue,
            ))
        })?;
        let (waiting, mut input) = (&mut self.waiting[definition][queue], Rows::default());
        for number in waiting.drain(waiting.len().saturating_sub(limits::BATCH_ROWS as usize)..) {
            let goal = &mut self.goals[number as usize];
            (goal.is_waiting, goal.turns) = (false, goal.turns + 1);
            if !goal.holds {
                input.push(number, self.keys[number as usize].0[1..].iter().cloned());
            }
        }
        Some(Turn {
            definition,
            is_first: queue == 0,
            input,
        })
    }

    /// The rows of those goals that may still gain something.
    pub(in crate::engine) fn still_open(&self, input: &Rows) -> Rows {
        let mut open = Rows::default();
        let rows = input
            .origins
            .iter()
            .zip(input.iter())
            .filter(|row| !self.goals[*row.0 as usize].holds);
        rows.for_each(|(&number, args)| open.push(number, args.iter().cloned()));
        open
    }

    pub(in crate::engine) fn add(&mut self, number: u32, tuple: &[Datum]) {
        let goal = &mut self.goals[number as usize];
        if !tuple.is_empty() {
            if !goal.tuples.contains(&Identical(tuple)) {
                goal.tuples.insert(Identical(tuple.into()));
                self.bytes += 48 + tuple.iter().map(Datum::bytes).sum::<usize>();
                self.wake(number);
            }
            return;
        }
        let mut holding = vec![number];
        while let Some(number) = holding.pop() {
            if !std::mem::replace(&mut self.goals[number as usize].holds, true) {
                holding.append(&mut self.goals[number as usize].heirs);
                self.wake(number);
            }
        }
    }

    fn wake(&mut self, number: u32) {
        for at in 0..self.goals[number as usize].watchers.len() {
            let watcher = self.goals[number as usize].watchers[at];
            let goal = &mut self.goals[watcher as usize];
            if !std::mem::replace(&mut goal.is_waiting, true) {
                self.waiting[goal.definition][1].push(watcher);
            }
        }
    }

    /// The tuples of goals that are solved, each with its goal's position among them.
    pub(in crate::engine) fn tuples(&self, goals: &[u32], most_bytes: usize) -> Option<Rows> {
        let mut rows = Rows::default();
        for (origin, &first) in goals.iter().enumerate() {
            let goal = &self.goals[first as usize];
            let (mut passed, mut found, mut stack) =
                (HashSet::default(), HashSet::default(), vec![first]);
            rows.origins.extend(goal.holds.then_some(origin as u32));
            while let Some(next) = stack.pop().map(|number| &self.goals[number as usize]) {
                let new = next
                    .tuples
                    .iter()
                    .filter(|&tuple| goal.tails.is_empty() || found.insert(tuple));
                new.for_each(|tuple| rows.push(origin as u32, tuple.0.iter().cloned()));
                stack.extend(next.tails.iter().filter(|&&tail| passed.insert(tail)));
            }
            (rows.cells.len() * size_of::<Datum>() < most_bytes).then_some(())?;
        }
        Some(rows)
    }

    /// Notes that one goal needs another, and returns which of that one's tuples it is to be given
    /// now.
    fn depend(&mut self, asker: u32, number: u32, recall: &Recall) -> std::ops::Range<u32> {
        let turn = self.goals[asker as usize].turns;
        let goal = &mut self.goals[number as usize];
        let count = goal.tuples.len() as u32;
        self.bytes += 4;
        match (recall.is_last, recall.results.is_empty()) {
            _ if goal.holds => return 0..1,
            (true, true) => goal.heirs.push(asker),
            (true, false) if self.definitions[recall.definition].is_tail_recursive => {
                self.goals[asker as usize].tails.push(number)
            }
            _ => {
                let seen = self
                    .seen
                    .entry((asker, number, recall.only_in))
                    .or_default();
                if seen.turn == 0 {
                    goal.watchers.push(asker);
                    self.bytes += 48;
                }
                if std::mem::replace(&mut seen.turn, turn) != turn {
                    seen.tuples = seen.tuples.end..count;
                }
                return if recall.only_in.is_some() {
                    seen.tuples.clone()
                } else {
                    0..count
                };
            }
        }
        0..0
    }
}

impl Registers {
    pub(in crate::engine) fn recall(
        &mut self,
        recall: &Recall,
        again: bool,
        space: &mut Workspace,
    ) -> Result<bool> {
        if !again {
            self.gather(&recall.args, space)?;
        }
        let (asker, Some(mut memo)) = (self.get(recall.goal), self.memo.take()) else {
            return Err(Error::internal(
                "a pattern is recalled, and none is being solved",
            ));
        };
        if let (Datum::Int(asker), false) = (asker, again) {
            let number = memo.goal(recall.definition, &self.scratch);
            let tuples = memo.depend(asker as u32, number, recall);
            self.words[recall.cursor..][..3].copy_from_slice(&[number, tuples.start, tuples.end]);
            self.scratch.clear();
        }
        let [number, next, end] = [0, 1, 2].map(|at| self.words[recall.cursor + at]);
        if let Some(tuple) = memo.goals[number as usize].tuples.get_index(next as usize) {
            recall
                .results
                .iter()
                .zip(&tuple.0)
                .for_each(|(&register, value)| self.put(register, value.clone()));
        }
        (self.words[recall.cursor + 1], self.memo) = (next + 1, Some(memo));
        Ok(next < end)
    }
}
