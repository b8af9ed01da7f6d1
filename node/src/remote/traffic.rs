//! What a call's messages have cost and, if it is traced, what each of them was.

use pleach_schema::Value;
use tokio::time::Instant;

use crate::datum::record;
use crate::engine::{RemoteStep, Task};
use crate::limits;
use crate::model::Stats;

#[derive(Default)]
pub(crate) struct Traffic {
    pub(crate) stats: Stats,
    /// Only for a call that is traced.
    pub(crate) log: Option<MessageLog>,
}

pub(crate) struct MessageLog {
    start: Instant,
    pub(crate) entries: Vec<Value>,
    /// There were more than it has room for.
    pub(crate) is_cut: bool,
    is_paused: bool,
}

/// One request and its answer.
pub(super) struct Logged<'a> {
    pub(super) peer: &'a str,
    pub(super) steps: &'a [RemoteStep],
    pub(super) prepares: bool,
    pub(super) sent: Instant,
    pub(super) answered: Instant,
    pub(super) rows_received: usize,
    pub(super) bytes: u64,
}

impl Traffic {
    pub(crate) fn start_log(&mut self) {
        self.log = Some(MessageLog {
            start: Instant::now(),
            entries: Vec::new(),
            is_cut: false,
            is_paused: false,
        });
    }

    /// Until [`resume`](Self::resume) is given what this returns, messages are neither counted nor
    /// logged. That is for those which only serve a trace.
    pub(crate) fn pause(&mut self) -> Stats {
        if let Some(log) = &mut self.log {
            log.is_paused = true;
        }
        self.stats.clone()
    }

    pub(crate) fn resume(&mut self, stats: Stats) {
        self.stats = stats;
        if let Some(log) = &mut self.log {
            log.is_paused = false;
        }
    }
}

impl MessageLog {
    pub(super) fn add(&mut self, message: &Logged) {
        if self.entries.len() == limits::TRACE_ENTRIES {
            self.is_cut = true;
            return;
        }
        if self.is_paused {
            return;
        }
        let mut work: Vec<&str> = message
            .steps
            .iter()
            .map(|step| in_words(&step.task))
            .collect();
        if message.prepares {
            work.push("prepare to commit");
        }
        let rows_sent: usize = message.steps.iter().map(|step| step.rows.len()).sum();
        let milliseconds =
            |time: Instant| Value::Float((time - self.start).as_micros() as f64 / 1e3);
        self.entries.push(record([
            ("to", message.peer.into()),
            ("sent_ms", milliseconds(message.sent)),
            ("answered_ms", milliseconds(message.answered)),
            ("work", work.into()),
            ("rows_sent", Value::Int(rows_sent as i64)),
            ("rows_received", Value::Int(message.rows_received as i64)),
            ("bytes", Value::Int(message.bytes as i64)),
        ]));
    }
}

fn in_words(task: &Task) -> &str {
    match task {
        Task::Block { text, .. } | Task::Explain(text) => text,
        Task::Refer(_) => "note new references",
        Task::Referred => "compare references",
        Task::Release => "release references",
        Task::Dangling | Task::Delete { .. } => "delete",
        Task::Deleted | Task::Retyped => "note deleted or retyped elements",
        Task::Undo { .. } => "take steps back",
        Task::Repair | Task::Report { .. } => "repair",
    }
}
