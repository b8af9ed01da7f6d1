//! Steps for other homes. Most wait here, and ride on the next message that must go to their home
//! anyway. So a remote write costs no round trip of its own.
//!
//! Steps stay in the order of their stamps. One that is taken back while it still waits is simply
//! dropped, and for one that has left, an `Undo` follows it.

use pleach_schema::HomeId;

use crate::datum::Datum;
use crate::engine::{RemoteStep, Rows, Task};
use crate::limits;

/// How far back a step is looked for that a row can join.
const LOOK_BACK: usize = 16;

/// A home that has been sent a write.
struct Written {
    home: HomeId,
    /// The stamp after its latest write that has not been taken back.
    until: u64,
}

#[derive(Default)]
pub(crate) struct Outbox {
    pub(crate) steps: Vec<RemoteStep>,
    /// The stamp of the attempt's next step, at whichever home.
    pub(crate) stamp: u64,
    /// The stamp of the latest mark, if there is one. Steps on its two sides must stay apart.
    pub(super) fence: Option<u64>,
    written: Vec<Written>,
    /// Another home has called a third, or this one, within this attempt.
    pub(crate) has_nested: bool,
    /// Counts the writes that it has been given.
    pub(super) writes: u64,
    /// The rows that wait in it. A step without any counts as one.
    rows: usize,
    /// The size of the values that wait in it, since it was last empty.
    pub(super) bytes: usize,
    /// Some step is awaited.
    is_urgent: bool,
    /// Some [`Task::Retyped`] may not be awaited yet.
    has_retypes: bool,
}

impl Outbox {
    /// Adds a step that can wait.
    pub(crate) fn push(&mut self, home: HomeId, task: Task, rows: Rows) {
        self.add(home, task, rows, false);
    }

    /// Adds a step that must be answered before anything goes on here.
    pub(crate) fn push_awaited(&mut self, home: HomeId, task: Task, rows: Rows) {
        self.add(home, task, rows, true);
    }

    fn add(&mut self, home: HomeId, task: Task, rows: Rows, is_awaited: bool) {
        self.rows += rows.len().max(1);
        self.bytes += rows.bytes();
        self.is_urgent |= is_awaited;
        self.has_retypes |= matches!(task, Task::Retyped);
        self.writes += u64::from(task.writes());
        self.steps.push(RemoteStep {
            home,
            stamp: self.stamp,
            undoable: self.fence.is_some(),
            task,
            rows,
            is_awaited,
            streams: false,
        });
        self.stamp += 1;
    }

    /// Adds a row to a waiting step of the same task, if that changes no order that matters, or
    /// else as a new step.
    pub(crate) fn defer(
        &mut self,
        home: HomeId,
        task: &Task,
        row: impl IntoIterator<Item = Datum>,
    ) {
        let Some(position) = self.step_to_join(home, task) else {
            self.push(home, task.clone(), Rows::single(row.into_iter().collect()));
            return;
        };
        let rows = &mut self.steps[position].rows;
        rows.push(0, row);
        self.bytes += rows.bytes_from(rows.len() - 1);
        self.writes += 1;
        self.rows += 1;
    }

    fn step_to_join(&self, home: HomeId, task: &Task) -> Option<usize> {
        for (position, step) in self.steps.iter().enumerate().rev().take(LOOK_BACK) {
            if step.home != home {
                continue;
            }
            // An undo takes back whole steps, so the row must share the step's fate.
            let is_past_fence =
                step.stamp < self.fence.unwrap_or(0) || step.undoable != self.fence.is_some();
            if is_past_fence {
                return None;
            }
            if step.task.can_join(task) {
                return Some(position);
            }
            if !task.may_overtake(&step.task) {
                return None;
            }
        }
        None
    }

    /// A home must know that an element has another type before anything else is read.
    pub(crate) fn await_retypes(&mut self) {
        if !std::mem::take(&mut self.has_retypes) {
            return;
        }
        for step in &mut self.steps {
            step.is_awaited |= matches!(step.task, Task::Retyped);
        }
        self.recount();
    }

    /// Whether something must be sent before the machine goes on.
    #[inline]
    pub(crate) fn is_due(&self) -> bool {
        self.is_urgent || self.is_full()
    }

    pub(crate) fn is_full(&self) -> bool {
        self.rows >= limits::BATCH_ROWS as usize || self.bytes >= limits::BATCH_BYTES
    }

    /// Whether any other home has been, or will be, asked to write.
    pub(crate) fn has_writes(&self) -> bool {
        !self.written.is_empty() || self.steps.iter().any(|step| step.task.writes())
    }

    /// The same, without the application's own tables.
    pub(crate) fn has_writes_beyond(&self, tables: Option<HomeId>) -> bool {
        let is_peer = |home: HomeId| Some(home) != tables;
        let mut waiting = self.steps.iter().filter(|step| step.task.writes());
        self.written.iter().any(|it| is_peer(it.home)) || waiting.any(|step| is_peer(step.home))
    }

    /// Takes some steps out, to be sent.
    pub(crate) fn take(&mut self, is_wanted: impl Fn(&RemoteStep) -> bool) -> Vec<RemoteStep> {
        let taken: Vec<RemoteStep> = self.steps.extract_if(.., |step| is_wanted(step)).collect();
        note_writes(&mut self.written, &taken);
        self.recount();
        taken
    }

    /// Takes on the stamp that another home has reached. A huge one could overflow.
    pub(crate) fn catch_up(&mut self, stamp: u64) {
        self.stamp = self.stamp.max(stamp.min(u64::MAX / 2));
    }

    /// For a call that has not applied. Writes that may clash go all the same, for their error.
    pub(crate) fn drop_writes(&mut self) {
        if !self.steps.iter().any(|step| step.task.may_clash()) {
            self.take(|step| step.task.writes());
        }
    }

    fn recount(&mut self) {
        if self.steps.is_empty() {
            self.bytes = 0;
        }
        self.rows = self.steps.iter().map(|step| step.rows.len().max(1)).sum();
        self.is_urgent = self.steps.iter().any(|step| step.is_awaited);
    }

    /// Takes back the steps from that stamp on, whether or not they have left.
    pub(super) fn undo(&mut self, from: u64) {
        if from == self.stamp {
            return;
        }

        let first = self.steps.partition_point(|step| step.stamp < from);
        if self.steps[first..].iter().any(|step| step.task.may_clash()) {
            // They go all the same, and are taken back there.
            note_writes(&mut self.written, &self.steps[first..]);
        } else {
            for dropped in self.steps.extract_if(first.., |step| !step.task.is_undo()) {
                self.rows -= dropped.rows.len().max(1);
            }
            if self.steps.is_empty() {
                self.bytes = 0;
            }
        }

        for position in 0..self.written.len() {
            let Written { home, until } = self.written[position];
            if until > from {
                self.written[position].until = from;
                // What that home passed on to others must be taken back before anything reads it
                // there.
                let is_awaited = self.has_nested;
                self.add(
                    home,
                    Task::Undo {
                        from,
                        to: self.stamp,
                    },
                    Rows::default(),
                    is_awaited,
                );
            }
        }
    }
}

fn note_writes(written: &mut Vec<Written>, steps: &[RemoteStep]) {
    for step in steps {
        if step.task.writes() && !step.task.is_undo() {
            written.retain(|earlier| earlier.home != step.home);
            written.push(Written {
                home: step.home,
                until: step.stamp + 1,
            });
        }
    }
}
