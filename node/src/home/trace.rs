//! Records what a call does: its messages, its changes at each home, and each rule that it applies
//! or takes back.

use pleach_schema::{HomeId, Value};
use tokio::time::Instant;

use crate::datum::{Datum, Native, record, to_value};
use crate::engine::{Errand, Rows, Task};
use crate::error::{Error, Result};
use crate::home::run::Run;
use crate::ir::View;
use crate::limits;
use crate::model::{Stats, Trace};
use crate::session::state::{State, conflict};

pub(crate) struct Tracer {
    detail: Trace,
    start: Instant,
    /// Its own messages are left out.
    is_asking: bool,
    messages: Vec<Value>,
    steps: Vec<Value>,
    /// The rules that have begun to rewrite, each with its match.
    open: Vec<(String, Value)>,
    changes: Vec<Value>,
    omitted: i64,
    bytes: usize,
    is_cut: bool,
}

#[derive(Default)]
struct Report {
    changes: Vec<Value>,
    omitted: i64,
}

impl Report {
    fn add(&mut self, told: Value) {
        for entry in if let Value::Map(entries) = told {
            entries
        } else {
            Vec::new()
        } {
            match (&*entry.0, entry.1) {
                ("changes", Value::List(changes)) => self.changes.extend(changes),
                ("omitted", Value::Int(count)) => self.omitted = self.omitted.saturating_add(count),
                _ => {}
            }
        }
    }

    fn fields(self) -> [(&'static str, Value); 2] {
        [
            ("changes", self.changes.into()),
            ("omitted", self.omitted.into()),
        ]
    }
}

fn size(value: &Value) -> usize {
    Datum::from_value(value).map_or(limits::REPORT_BYTES, |it| it.bytes())
}

impl Tracer {
    pub(crate) fn new(detail: Trace) -> Box<Self> {
        let (is_asking, messages, steps, open, changes, omitted, bytes, is_cut) =
            Default::default();
        Box::new(Self {
            detail,
            start: Instant::now(),
            is_asking,
            messages,
            steps,
            open,
            changes,
            omitted,
            bytes,
            is_cut,
        })
    }

    pub(crate) fn wants_steps(&self) -> bool {
        self.detail == Trace::Steps
    }

    pub(crate) fn message(
        &mut self,
        peer: &str,
        times: [Instant; 2],
        errands: &[Errand],
        prepares: bool,
        received: usize,
        bytes: u64,
    ) {
        self.is_cut |= self.messages.len() == limits::TRACE_ENTRIES;
        if self.is_asking || self.messages.len() == limits::TRACE_ENTRIES {
            return;
        }
        let work = errands.iter().map(|errand| match &errand.task {
            Task::Block { text, .. } | Task::Explain(text) => &**text,
            Task::Refer(_) => "note new references",
            Task::Referred => "compare references",
            Task::Release => "release references",
            Task::Dangling | Task::Delete { .. } => "delete",
            Task::Deleted | Task::Retyped => "note deleted or retyped elements",
            Task::Undo { .. } => "take steps back",
            Task::Repair | Task::Report { .. } => "repair",
        });
        let [sent, answered] =
            times.map(|time| Value::Float((time - self.start).as_micros() as f64 / 1e3));
        self.messages.push(record([
            ("to", peer.into()),
            ("sent_ms", sent),
            ("answered_ms", answered),
            (
                "work",
                work.chain(prepares.then_some("prepare to commit"))
                    .collect::<Vec<_>>()
                    .into(),
            ),
            (
                "rows_sent",
                (errands
                    .iter()
                    .map(|errand| errand.rows.len())
                    .sum::<usize>() as i64)
                    .into(),
            ),
            ("rows_received", (received as i64).into()),
            ("bytes", (bytes as i64).into()),
        ]));
    }

    fn step(&mut self, kind: &str, rule: Option<(String, Value)>, report: Report) {
        let (rule, matched) = rule.unzip();
        let head = [
            ("kind", kind.into()),
            ("rule", rule.into()),
            ("match", matched.unwrap_or(Value::List(Vec::new()))),
        ];
        let step = record(
            head.into_iter()
                .chain([("depth", (self.open.len() as i64).into())])
                .chain(report.fields()),
        );
        self.bytes += size(&step);
        self.steps.push(step);
    }

    fn is_full(&self) -> bool {
        self.steps.len().max(self.open.len()) >= limits::TRACE_ENTRIES
            || self.bytes > limits::TRACE_BYTES
    }

    pub(crate) fn into_value(self) -> Value {
        let all = [
            ("messages", self.messages.into()),
            ("steps", self.steps.into()),
            ("cut", self.is_cut.into()),
        ];
        record(
            all.into_iter().chain(
                Report {
                    changes: self.changes,
                    omitted: self.omitted,
                }
                .fields(),
            ),
        )
    }
}

impl Run<'_> {
    /// What this home has changed, since the last report or in all, as far as a view shows it.
    pub(crate) fn report(&self, view: &View, is_whole: bool) -> Result<Value> {
        let State {
            space: Some(space),
            snapshot: Some(snapshot),
            reported,
            ..
        } = &mut *self.session.state()
        else {
            return Err(conflict("its workspace is gone"));
        };
        let base = reported
            .as_ref()
            .filter(|_| !is_whole)
            .unwrap_or(&snapshot.graph);
        let (difference, mut report, mut bytes, mut listed) =
            (space.difference(base), Report::default(), 0, Vec::new());
        for delta in space.graph.deltas(base, &difference) {
            let Some(change) = self.node.change(&delta, view) else {
                continue;
            };
            if listed.len() < limits::TRACE_ENTRIES && bytes + delta.bytes() < limits::REPORT_BYTES
            {
                bytes += delta.bytes();
                listed.push((delta.rank(), Value::from(change)));
            } else {
                report.omitted += 1;
            }
        }
        listed.sort_by_key(|entry| entry.0);
        report
            .changes
            .extend(listed.into_iter().map(|entry| entry.1));
        // An id that has been shown must not go to another element.
        difference
            .created
            .iter()
            .for_each(|&slot| space.graph.publish(slot));
        *reported = Some(space.graph.clone());
        Ok(record(report.fields()))
    }

    /// The same for every home that has been called from here.
    async fn survey(&mut self, is_whole: bool) -> Result<Report> {
        self.flush().await?;
        let homes: Vec<HomeId> = self.session.state().sent.keys().copied().collect();
        self.session.with(|space| {
            let row = || Rows {
                origins: vec![0],
                cells: Vec::new(),
            };
            homes.into_iter().for_each(|home| {
                space
                    .outbox
                    .push(home, Task::Report { is_whole }, row(), true)
            });
            Ok(())
        })?;
        let (answers, mut all) = (self.flush().await?.into_results(), Report::default());
        all.add(self.report(&self.node.module.view, is_whole)?);
        answers
            .iter()
            .flat_map(|rows| &rows.cells)
            .for_each(|told| all.add(to_value(told, &mut |_| Value::Null)));
        Ok(all)
    }

    /// Until [`resume`](Self::resume), messages serve the trace and do not count towards what the
    /// call has cost.
    fn step_aside(&mut self) -> Stats {
        self.tracer
            .iter_mut()
            .for_each(|tracer| tracer.is_asking = true);
        self.stats.clone()
    }

    fn resume(&mut self, stats: Stats) -> Result<&mut Tracer> {
        *self.stats = stats;
        let tracer = self
            .tracer
            .as_deref_mut()
            .ok_or_else(|| Error::internal("a trace is gone"))?;
        tracer.is_asking = false;
        Ok(tracer)
    }

    /// Gives what has changed outside any rule a step of its own.
    async fn catch_up(&mut self) -> Result<()> {
        let report = self.survey(false).await?;
        let has_undone = self
            .session
            .with(|space| Ok(std::mem::take(&mut space.has_undone)))?;
        if let Some(tracer) = self
            .tracer
            .as_mut()
            .filter(|_| !report.changes.is_empty() || report.omitted > 0)
        {
            tracer.step(if has_undone { "backtrack" } else { "write" }, None, report);
        }
        Ok(())
    }

    /// Takes note of the rule that the machine has paused at, if it has.
    pub(crate) async fn witness(&mut self) -> Result<()> {
        let witnessed = self.session.with(|space| Ok(space.witnessed.take()))?;
        let (Some((native, cells)), Some(tracer)) = (witnessed, &mut self.tracer) else {
            return Ok(());
        };
        let Native::Witness(witness) = &*native else {
            return Ok(());
        };
        tracer.is_cut |= tracer.is_full();
        if tracer.is_full() {
            return Ok(());
        }
        if witness.is_end {
            let Some(at) = tracer.open.iter().rposition(|open| open.0 == witness.rule) else {
                return Ok(());
            };
            let (rule, stats) = ({ tracer.open.drain(at..).next() }, self.step_aside());
            let report = self.survey(false).await?;
            self.session
                .state()
                .space
                .iter_mut()
                .for_each(|space| space.has_undone = false);
            return self
                .resume(stats)
                .map(|tracer| tracer.step("rule", rule, report));
        }
        let stats = self.step_aside();
        self.catch_up().await?;
        let elements = self
            .publish(
                cells.len(),
                &[],
                &Rows {
                    origins: vec![0],
                    cells,
                },
            )
            .await?
            .concat();
        let id = |at: usize| {
            if let Value::Element(it) = &elements[at] {
                it.id().clone().into()
            } else {
                Value::Null
            }
        };
        let matched = witness
            .names
            .iter()
            .enumerate()
            .filter(|it| elements[it.0] != Value::Null)
            .map(|(at, name)| {
                let ends = witness.links.iter().filter(|link| link[0] == at).take(1);
                let ends = ends.flat_map(|link| [("from", id(link[1])), ("to", id(link[2]))]);
                record(
                    [
                        ("name", name.as_str().into()),
                        ("element", elements[at].clone()),
                    ]
                    .into_iter()
                    .chain(ends),
                )
            });
        let open = (witness.rule.clone(), Value::List(matched.collect()));
        self.resume(stats).map(|tracer| tracer.open.push(open))
    }

    /// The repairs of every home run first, so that they are among the changes.
    pub(crate) async fn finish_trace(&mut self, has_writes: bool) -> Result<()> {
        let Some(tracer) = self
            .tracer
            .as_ref()
            .filter(|it| has_writes && it.detail != Trace::Messages)
        else {
            return Ok(());
        };
        let (lists_steps, stats) = (tracer.wants_steps() && !tracer.is_cut, self.step_aside());
        if lists_steps {
            self.catch_up().await?;
        }
        if self.repair_everywhere().await? {
            self.repair_to_the_end().await?;
            if lists_steps {
                self.catch_up().await?;
            }
        }
        let Report { changes, omitted } = self.survey(true).await?;
        self.resume(stats)
            .map(|tracer| (tracer.changes, tracer.omitted) = (changes, omitted))
    }
}
