//! Steps for other homes. Most wait here, and ride on the next message that must go to their home
//! anyway.

use std::sync::Arc;

use pleach_schema::{HomeId, ValueType};

use crate::datum::Datum;
use crate::limits;
use crate::store::KindSet;

/// Rows of one width, each with the number of the row that it belongs to.
#[derive(Clone, Debug, Default)]
pub(crate) struct Rows {
    pub(crate) origins: Vec<u32>,
    pub(crate) cells: Vec<Datum>,
}

impl Rows {
    pub(crate) fn len(&self) -> usize {
        self.origins.len()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.origins.is_empty()
    }

    pub(crate) fn push(&mut self, origin: u32, row: impl IntoIterator<Item = Datum>) {
        self.origins.push(origin);
        self.cells.extend(row);
    }

    pub(crate) fn row(&self, at: usize) -> &[Datum] {
        let width = self.cells.len() / self.len();
        &self.cells[at * width..][..width]
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &[Datum]> {
        (0..self.len()).map(|at| self.row(at))
    }

    pub(crate) fn clear(&mut self) {
        self.origins.clear();
        self.cells.clear();
    }

    /// The memory of the values, in which one that row after row shares counts once.
    pub(crate) fn bytes(&self) -> usize {
        self.bytes_from(0)
    }

    /// What the rows from this one on add to that.
    pub(crate) fn bytes_from(&self, row: usize) -> usize {
        let width = self.cells.len().checked_div(self.len()).unwrap_or(0);
        added_bytes(&self.cells, row * width, width)
    }
}

/// The memory of the cells from `first` on, without what each shares with the cell above it.
#[inline]
pub(crate) fn added_bytes(cells: &[Datum], first: usize, width: usize) -> usize {
    let mut bytes = 0;
    for at in first..cells.len() {
        let is_shared = at >= width && cells[at].is_shared_with(&cells[at - width]);
        bytes += if is_shared {
            size_of::<Datum>()
        } else {
            cells[at].bytes()
        };
    }
    bytes
}

/// What a value from a peer must be.
#[derive(Clone, Debug)]
pub(crate) enum Shape {
    Any,
    Value(ValueType),
    List(Box<Shape>),
    Map(Vec<(Arc<str>, Shape)>),
    Element(KindSet),
}

#[derive(Clone, Debug)]
pub(crate) enum Task {
    Block {
        text: Arc<str>,
        results: Arc<[(String, Shape)]>,
        writes: bool,
        /// Its home may call others while it runs.
        nests: bool,
        /// Its home may refuse it for a repeated key. That error must come even if the write is
        /// taken back.
        may_clash: bool,
        /// If each row must have a result: what is missing otherwise.
        required: Option<Arc<str>>,
        gauge: Option<Arc<crate::engine::instruction::gauge::Gauge>>,
    },
    /// This application now has edges to the elements, which must have one of these types.
    Refer(Arc<[String]>),
    Release,
    Dangling,
    Delete {
        detach: bool,
    },
    Deleted,
    Retyped,
    Repair,
    Report {
        is_whole: bool,
    },
    Explain(Arc<str>),
    Referred,
    Undo {
        from: u64,
        to: u64,
    },
}

impl Task {
    pub(crate) fn writes(&self) -> bool {
        !matches!(
            self,
            Task::Block { writes: false, .. }
                | Task::Dangling
                | Task::Report { .. }
                | Task::Explain(_)
                | Task::Referred
        )
    }

    fn may_clash(&self) -> bool {
        matches!(
            self,
            Task::Block {
                may_clash: true,
                ..
            }
        )
    }

    pub(crate) fn gauge(&self) -> Option<&crate::engine::instruction::gauge::Gauge> {
        if let Task::Block { gauge, .. } = self {
            gauge.as_deref()
        } else {
            None
        }
    }

    /// Whether other homes must have had all earlier steps first.
    pub(crate) fn nests(&self) -> bool {
        matches!(
            self,
            Task::Block { nests: true, .. }
                | Task::Delete { .. }
                | Task::Deleted
                | Task::Retyped
                | Task::Repair
        )
    }

    fn is_same(&self, other: &Task) -> bool {
        match (self, other) {
            (Task::Block { text: a, .. }, Task::Block { text: b, .. }) => Arc::ptr_eq(a, b),
            (Task::Refer(a), Task::Refer(b)) => a == b,
            (Task::Release, Task::Release) | (Task::Retyped, Task::Retyped) => true,
            _ => false,
        }
    }
}

#[derive(Debug)]
pub(crate) struct Errand {
    pub(crate) home: HomeId,
    pub(crate) stamp: u64,
    pub(crate) undoable: bool,
    pub(crate) task: Task,
    pub(crate) rows: Rows,
    /// Nothing goes on here until it has been answered.
    pub(crate) is_awaited: bool,
    /// Its results may be handed on in parts.
    pub(crate) streams: bool,
}

impl Errand {
    fn changes(&self) -> bool {
        self.task.writes() && !matches!(self.task, Task::Undo { .. })
    }
}

fn note_written(written: &mut Vec<(HomeId, u64)>, errand: &Errand) {
    written.retain(|entry| entry.0 != errand.home);
    written.push((errand.home, errand.stamp + 1));
}

#[derive(Default)]
pub(crate) struct Outbox {
    pub(crate) errands: Vec<Errand>,
    /// The stamp of the attempt's next step, at whichever home.
    pub(crate) stamp: u64,
    /// The stamp of the latest mark, if there is one. Steps on its two sides must stay apart.
    pub(in crate::engine) fence: Option<u64>,
    /// For each home that has been sent a write, the stamp after the latest.
    written: Vec<(HomeId, u64)>,
    /// Another home has called a third, or this one, within this attempt.
    pub(crate) has_nested: bool,
    /// Counts the writes that it has been given.
    pub(in crate::engine) writes: u64,
    rows: usize,
    /// The size of the values that wait in it, since it was last empty.
    pub(in crate::engine) bytes: usize,
    is_urgent: bool,
    /// Some [`Task::Retyped`] may not be awaited yet.
    has_retypes: bool,
}

/// How far back an errand is looked for that a row can join.
const LOOK_BACK: usize = 16;

impl Outbox {
    pub(crate) fn push(&mut self, home: HomeId, task: Task, rows: Rows, is_awaited: bool) {
        self.rows += rows.len().max(1);
        self.bytes += rows.bytes();
        self.is_urgent |= is_awaited;
        self.has_retypes |= matches!(task, Task::Retyped);
        self.writes += u64::from(task.writes());
        self.errands.push(Errand {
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

    /// Adds a row to a waiting errand of the same task, if that changes no order that matters.
    pub(crate) fn defer(
        &mut self,
        home: HomeId,
        task: &Task,
        row: impl IntoIterator<Item = Datum>,
    ) {
        let fence = self.fence;
        let recent = self
            .errands
            .iter_mut()
            .rev()
            .take(LOOK_BACK)
            .filter(|errand| errand.home == home);
        let mut open = recent.take_while(|errand| {
            errand.stamp >= fence.unwrap_or(0) && errand.undoable == fence.is_some()
        });
        let commutes = |other: &Task| {
            matches!(
                (task, other),
                (Task::Refer(_), Task::Block { .. }) | (_, Task::Refer(_))
            )
        };
        match open
            .find(|errand| errand.task.is_same(task) || !commutes(&errand.task))
            .filter(|it| it.task.is_same(task))
        {
            Some(errand) => {
                errand.rows.push(0, row);
                self.bytes += errand.rows.bytes_from(errand.rows.len() - 1);
                self.writes += 1;
                self.rows += 1;
            }
            None => self.push(
                home,
                task.clone(),
                Rows {
                    origins: vec![0],
                    cells: row.into_iter().collect(),
                },
                false,
            ),
        }
    }

    pub(crate) fn await_retypes(&mut self) {
        if std::mem::take(&mut self.has_retypes) {
            self.errands
                .iter_mut()
                .for_each(|errand| errand.is_awaited |= matches!(errand.task, Task::Retyped));
            self.recount();
        }
    }

    /// Whether something must be sent before the machine goes on.
    #[inline]
    pub(crate) fn is_due(&self) -> bool {
        self.is_urgent || self.is_full()
    }

    pub(crate) fn is_full(&self) -> bool {
        self.rows >= limits::BATCH_ROWS as usize || self.bytes >= limits::BATCH_BYTES
    }

    /// Takes the errands for the homes that pass the test.
    pub(crate) fn take(&mut self, wanted: impl Fn(&Errand) -> bool) -> Vec<Errand> {
        let taken: Vec<Errand> = self
            .errands
            .extract_if(.., |errand| wanted(errand))
            .collect();
        taken
            .iter()
            .filter(|it| it.changes())
            .for_each(|errand| note_written(&mut self.written, errand));
        self.recount();
        taken
    }

    /// For a call that has not applied.
    pub(crate) fn drop_writes(&mut self) {
        if !self.errands.iter().any(|errand| errand.task.may_clash()) {
            self.take(|errand| errand.task.writes());
        }
    }

    fn recount(&mut self) {
        if self.errands.is_empty() {
            self.bytes = 0;
        }
        self.rows = self
            .errands
            .iter()
            .map(|errand| errand.rows.len().max(1))
            .sum();
        self.is_urgent = self.errands.iter().any(|errand| errand.is_awaited);
    }

    /// Whether any other home has been, or will be, asked to write.
    pub(crate) fn has_writes(&self) -> bool {
        !self.written.is_empty() || self.errands.iter().any(|errand| errand.task.writes())
    }

    /// Takes back the steps from that stamp on, whether or not they have left.
    pub(in crate::engine) fn undo(&mut self, from: u64) {
        if from == self.stamp {
            return;
        }
        let first = self.errands.partition_point(|errand| errand.stamp < from);
        if self.errands[first..]
            .iter()
            .any(|errand| errand.task.may_clash())
        {
            // They go all the same, and are taken back there.
            for errand in self.errands[first..].iter().filter(|it| it.changes()) {
                note_written(&mut self.written, errand);
            }
        } else {
            let dropped = self
                .errands
                .extract_if(first.., |errand| !matches!(errand.task, Task::Undo { .. }));
            self.rows -= dropped
                .map(|errand| errand.rows.len().max(1))
                .sum::<usize>();
            if self.errands.is_empty() {
                self.bytes = 0;
            }
        }
        for at in 0..self.written.len() {
            let (home, after) = self.written[at];
            if after > from {
                self.written[at].1 = from;
                // What that home passed on to others must be taken back before anything reads it
                // there.
                self.push(
                    home,
                    Task::Undo {
                        from,
                        to: self.stamp,
                    },
                    Rows::default(),
                    self.has_nested,
                );
            }
        }
    }
}
