//! The record of all that the clients of any process were told.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use pleach_node::{Error, ErrorKind};

use super::process::Process;
use super::{APPLICATIONS, now};
use crate::trace::Trace;

/// What the clients of one application were told, by either of its processes.
#[derive(Default)]
pub(super) struct Told {
    /// The slips whose writes have succeeded.
    pub acknowledged: BTreeSet<i64>,
    /// The slips whose writes are sure to have had no effect.
    pub refused: BTreeSet<i64>,
    /// When the latest acknowledged write began.
    pub latest_write: Duration,
    /// When the latest acknowledged write began that a read has seen, with nothing in doubt.
    pub latest_progress: Duration,
    /// The process that was the last to begin serving.
    holder: Option<String>,
}

#[derive(Default)]
pub(super) struct History {
    told: BTreeMap<&'static str, Told>,
    last_slip: i64,
    pub takeovers: usize,
    /// Something wrong that a client was told. It ends the simulation.
    pub violation: Option<String>,
    pub trace: Trace,
}

impl History {
    pub fn commits(&self) -> usize {
        self.told.values().map(|told| told.acknowledged.len()).sum()
    }

    /// Whether each application has taken a write since then, and has shown it to a reader.
    pub fn has_progressed_since(&self, time: Duration) -> bool {
        APPLICATIONS.iter().all(|application| {
            let told = self.told.get(application);
            told.is_some_and(|told| told.latest_progress > time)
        })
    }

    /// The record of this process's application.
    pub fn told(&mut self, process: &Process) -> &mut Told {
        self.told.entry(process.application).or_default()
    }

    pub fn new_slip(&mut self) -> i64 {
        self.last_slip += 1;
        self.last_slip
    }

    pub fn note_start(&mut self, process: &Process) {
        self.trace.note(now(), &format!("{} serves", process.name));
        let former = self.told(process).holder.replace(process.name.clone());
        if former.is_some_and(|former| former != process.name) {
            self.takeovers += 1;
        }
    }

    /// Faults may make a call unavailable or its outcome unknown, and nothing else.
    pub fn note_failure(&mut self, process: &Process, error: &Error) {
        if !matches!(
            error.kind(),
            ErrorKind::Unavailable | ErrorKind::OutcomeUnknown
        ) {
            self.violation = Some(format!("a call at {} has failed: {error}", process.name));
        }
    }
}
