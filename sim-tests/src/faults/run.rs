//! A cluster with its clients, and the record of all that those were told.
//!
//! Every call has a number, which is also its idempotency key. A client that does not learn its
//! call's outcome asks again under that key. So in the end each call is known to have happened or
//! not, and the replay has nothing to guess.

use std::collections::BTreeMap;
use std::time::Duration;

use pleach_node::{Error, ErrorKind, Outcome};

use super::replay::{self, Event, Replay};
use super::workload::Workload;
use crate::cluster::{Cluster, Pending, PendingCall, Settings};
use crate::oracle::judge::{Call, borrowed, lines, specifications};
use crate::oracle::schema::Schema;
use crate::trace::Trace;

const SETUP_TIMEOUT: Duration = Duration::from_secs(30);
/// How long a healed cluster may take to answer, on top of the calls' own timeouts.
const LONGEST_RECOVERY: Duration = Duration::from_secs(90);
/// A probe gets a second, longer try, because a program that backtracks over several homes may need
/// thousands of round trips.
const PROBE_TIMEOUTS: [Duration; 2] = [Duration::from_secs(30), Duration::from_secs(600)];

/// A call whose outcome its client does not know yet.
struct OpenCall {
    number: usize,
    call: Call,
    timeout: Duration,
    /// The timestamp of the latest commit that its application had acknowledged when it began.
    must_see: u64,
    /// `None` if the call is to be sent, or sent again, in the next step.
    pending: Option<PendingCall>,
}

impl OpenCall {
    fn send(&mut self, cluster: &Cluster) {
        let request = self
            .call
            .request()
            .timeout(self.timeout)
            .idempotency_key(self.number.to_string());
        self.pending = Some(cluster.submit(&self.call.app(), request));
    }

    fn has_returned(&self) -> bool {
        self.pending.as_ref().is_some_and(Pending::is_over)
    }
}

pub struct Run {
    pub cluster: Cluster,
    schema: Schema,
    open: Vec<OpenCall>,
    events: Vec<Event>,
    /// For each application, the timestamp of the latest commit that it has acknowledged.
    acknowledged: BTreeMap<usize, u64>,
    pub(super) submitted: usize,
    /// The calls that ended without an effect because something was unavailable.
    pub(super) given_up: usize,
    /// Those of them that did not simply run out of time while an application worked on them.
    obstructed: usize,
    /// The attempts that failed, of the calls that succeeded.
    pub(super) retries: u64,
    pub(super) trace: Trace,
}

impl Run {
    /// Starts the workload's applications, and creates its first graph.
    pub fn start(workload: &Workload, settings: Settings) -> Result<Self, String> {
        let specifications = specifications(&workload.schema, &workload.rules);
        let cluster = Cluster::start(&borrowed(&specifications), settings);
        let texts = specifications.into_iter().map(|(_, text)| text).collect();
        let mut run = Self {
            cluster,
            schema: workload.schema.clone(),
            open: Vec::new(),
            events: Vec::new(),
            acknowledged: BTreeMap::new(),
            submitted: 0,
            given_up: 0,
            obstructed: 0,
            retries: 0,
            trace: Trace::with_preamble(texts),
        };
        run.submit(workload.setup.clone(), SETUP_TIMEOUT);
        run.drain()?;
        Ok(run)
    }

    /// How many calls are known to have written, the workload's setup included.
    pub fn commits(&self) -> usize {
        self.events.iter().filter(|event| event.wrote).count()
    }

    /// Everything that has happened, with its time.
    pub fn trace(&self) -> String {
        self.trace.text()
    }

    pub(super) fn open_calls(&self) -> usize {
        self.open.len()
    }

    pub(super) fn note(&mut self, what: &str) {
        self.trace.note(self.cluster.now(), what);
    }

    /// Opens a call, which the next step sends.
    pub fn submit(&mut self, call: Call, timeout: Duration) {
        self.submitted += 1;
        let number = self.submitted;
        self.note(&format!(
            "call {number} at {}: {} {:?}",
            call.app(),
            call.text(),
            call.arguments
        ));
        let must_see = self.acknowledged.get(&call.caller).copied().unwrap_or(0);
        self.open.push(OpenCall {
            number,
            call,
            timeout,
            must_see,
            pending: None,
        });
    }

    /// Lets one millisecond pass, in which the clients send their calls and take their answers.
    pub fn step(&mut self) -> Result<(), String> {
        for open in &mut self.open {
            if open.pending.is_none() {
                open.send(&self.cluster);
            }
        }
        self.cluster.step();
        let returned: Vec<OpenCall> = self.open.extract_if(.., |it| it.has_returned()).collect();
        for open in returned {
            self.take_answer(open)?;
        }
        Ok(())
    }

    fn take_answer(&mut self, mut open: OpenCall) -> Result<(), String> {
        let result = open.pending.take().and_then(|pending| pending.take());
        let summary = result.as_ref().map(|result| match result {
            Ok(outcome) => Ok((
                outcome.timestamp(),
                outcome.wrote(),
                outcome.stats().retries,
            )),
            Err(error) => Err(error.to_string()),
        });
        self.note(&format!("answer {}: {summary:?}", open.number));

        match result {
            // The application has crashed.
            None => self.open.push(open),
            Some(Err(error)) if error.kind() == ErrorKind::OutcomeUnknown => self.open.push(open),
            Some(Err(error)) if error.kind() == ErrorKind::Unavailable => {
                self.given_up += 1;
                // A random pattern may have more matches than any deadline allows.
                let was_too_hard = error.to_string().ends_with("was working on it");
                if !was_too_hard {
                    self.obstructed += 1;
                }
            }
            Some(result) => self.record(open, result)?,
        }
        Ok(())
    }

    /// Keeps a final answer for the replay.
    fn record(&mut self, open: OpenCall, result: Result<Outcome, Error>) -> Result<(), String> {
        let OpenCall {
            number,
            call,
            must_see,
            ..
        } = open;
        let Some(answer) = call.answer(&result) else {
            return Err(format!("call {number} ended with {result:?}"));
        };
        // Only an answer with a timestamp has a place in the serial order.
        let Ok(outcome) = result else {
            return Ok(());
        };
        self.retries += outcome.stats().retries;
        let Some(timestamp) = outcome.timestamp() else {
            return Ok(());
        };

        if timestamp < must_see {
            return Err(format!(
                "call {number} missed a commit that its application had acknowledged"
            ));
        }
        let wrote = outcome.wrote();
        if wrote {
            let latest = self.acknowledged.entry(call.caller).or_default();
            *latest = timestamp.max(*latest);
        }
        self.events.push(Event {
            timestamp,
            wrote,
            number,
            call,
            answer,
        });
        Ok(())
    }

    /// Steps until every call has its final answer.
    pub fn drain(&mut self) -> Result<(), String> {
        let Some(longest_timeout) = self.open.iter().map(|open| open.timeout).max() else {
            return Ok(());
        };
        let deadline = self.cluster.now() + LONGEST_RECOVERY + longest_timeout;
        while !self.open.is_empty() {
            self.step()?;
            if self.cluster.now() > deadline
                && let Some(call) = self.open.first()
            {
                return Err(format!("call {} never got its answer", call.number));
            }
        }
        Ok(())
    }

    /// Ends a run whose faults have all been healed. It demands that the `probes` get through, that
    /// nothing is left over, and that a serial replay explains the whole history.
    pub fn finish(&mut self, probes: Vec<Call>) -> Result<Replay, String> {
        self.step()?;
        for host in self.cluster.hosts.values() {
            if let Some(error) = host.start_error() {
                return Err(error.to_string());
            }
        }
        self.drain()?;
        self.settle()?;

        for probe in probes {
            self.demand_progress(&probe)?;
        }
        self.settle()?;

        let list_graph = || lines(&mut self.cluster, &self.schema);
        replay::judge(&self.schema, &mut self.events, list_graph)
    }

    fn demand_progress(&mut self, probe: &Call) -> Result<(), String> {
        for timeout in PROBE_TIMEOUTS {
            let obstructed_before = self.obstructed;
            self.submit(probe.clone(), timeout);
            self.drain()?;
            if self.obstructed == obstructed_before {
                return Ok(());
            }
        }
        Err("a call failed after all was healed".into())
    }

    fn settle(&mut self) -> Result<(), String> {
        self.cluster
            .settle()
            .map_err(|leftovers| format!("something is left over at {leftovers}"))
    }
}
