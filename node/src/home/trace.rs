//! Records what a call does: its changes at each home, and each rule that it applies or takes back.
//!
//! A traced rule pauses before and after it rewrites. At each pause all homes are *surveyed*: asked
//! what has changed since they were last asked. The messages of a survey are no part of the call's
//! own cost. `remote::traffic` records the others.

use pleach_schema::Value;

use super::{Run, visible_change};
use crate::datum::{Datum, Native, Witness, record, to_value};
use crate::engine::{Rows, Task};
use crate::error::Result;
use crate::ir::View;
use crate::limits;
use crate::model::Trace;

pub(super) struct Tracer {
    detail: Trace,
    steps: Vec<Value>,
    step_bytes: usize,
    /// The rules that have begun to rewrite, from the outermost.
    open: Vec<OpenRule>,
    /// All changes of the call, once it has ended.
    whole: Report,
    /// There were more steps than it has room for.
    is_cut: bool,
}

struct OpenRule {
    name: String,
    matched: Vec<Value>,
}

/// Changes at one home or at several.
#[derive(Default)]
pub(super) struct Report {
    changes: Vec<Value>,
    /// The number of further changes, for which there was no room.
    omitted: i64,
}

impl Report {
    fn is_empty(&self) -> bool {
        self.changes.is_empty() && self.omitted == 0
    }

    fn into_fields(self) -> [(&'static str, Value); 2] {
        [
            ("changes", self.changes.into()),
            ("omitted", self.omitted.into()),
        ]
    }

    pub(super) fn into_value(self) -> Value {
        record(self.into_fields())
    }

    /// Adds the report of a peer, as far as it is one.
    fn add(&mut self, told: Value) {
        let Value::Map(entries) = told else { return };
        for (name, value) in entries {
            match (name.as_str(), value) {
                ("changes", Value::List(changes)) => self.changes.extend(changes),
                ("omitted", Value::Int(count)) => self.omitted = self.omitted.saturating_add(count),
                _ => {}
            }
        }
    }
}

impl Tracer {
    fn is_full(&self) -> bool {
        self.steps.len().max(self.open.len()) >= limits::TRACE_ENTRIES
            || self.step_bytes > limits::TRACE_BYTES
    }

    fn add_step(&mut self, kind: &str, rule: Option<OpenRule>, report: Report) {
        let (name, matched) = match rule {
            Some(rule) => (rule.name.into(), rule.matched),
            None => (Value::Null, Vec::new()),
        };
        let mut fields = vec![
            ("kind", kind.into()),
            ("rule", name),
            ("match", Value::List(matched)),
            ("depth", Value::Int(self.open.len() as i64)),
        ];
        fields.extend(report.into_fields());
        let step = record(fields);
        // Only a step that is too large for a value cannot be measured as one.
        self.step_bytes +=
            Datum::from_value(&step).map_or(limits::REPORT_BYTES, |step| step.bytes());
        self.steps.push(step);
    }

    /// Takes the innermost open rule of that name. Those inside it have failed.
    fn close_rule(&mut self, name: &str) -> Option<OpenRule> {
        let position = self.open.iter().rposition(|rule| rule.name == name)?;
        self.open.drain(position..).next()
    }
}

impl Run<'_> {
    pub(crate) fn start_trace(&mut self, detail: Trace) {
        self.remote.traffic.start_log();
        self.tracer = Some(Box::new(Tracer {
            detail,
            steps: Vec::new(),
            step_bytes: 0,
            open: Vec::new(),
            whole: Report::default(),
            is_cut: false,
        }));
    }

    pub(super) fn traces_steps(&self) -> bool {
        self.tracer
            .as_ref()
            .is_some_and(|tracer| tracer.detail == Trace::Steps)
    }

    pub(crate) fn traces_changes(&self) -> bool {
        self.tracer
            .as_ref()
            .is_some_and(|tracer| tracer.detail != Trace::Messages)
    }

    fn is_trace_cut(&self) -> bool {
        let has_lost_messages = self
            .remote
            .traffic
            .log
            .as_ref()
            .is_some_and(|log| log.is_cut);
        has_lost_messages || self.tracer.as_ref().is_some_and(|tracer| tracer.is_cut)
    }

    /// Lists all the changes of a call that has written. The repairs of every home run first, so
    /// that they are among them.
    pub(crate) async fn finish_trace(&mut self) -> Result<()> {
        let lists_steps = self.traces_steps() && !self.is_trace_cut();
        let stats = self.remote.traffic.pause();
        if lists_steps {
            self.list_changes_outside_rules().await?;
        }
        if self.repair_everywhere().await? {
            self.repair_to_the_end().await?;
            if lists_steps {
                self.list_changes_outside_rules().await?;
            }
        }
        let whole = self.survey(true).await?;
        self.remote.traffic.resume(stats);
        if let Some(tracer) = &mut self.tracer {
            tracer.whole = whole;
        }
        Ok(())
    }

    /// The trace as a user gets it, if there is one.
    pub(crate) fn take_trace(&mut self) -> Option<Value> {
        let is_cut = self.is_trace_cut();
        let tracer = self.tracer.take()?;
        let messages = self.remote.traffic.log.take()?.entries;
        let mut fields = vec![
            ("messages", messages.into()),
            ("steps", tracer.steps.into()),
            ("cut", is_cut.into()),
        ];
        fields.extend(tracer.whole.into_fields());
        Some(record(fields))
    }

    /// Takes note of the rule that the machine has paused at, if it has.
    pub(super) async fn witness(&mut self) -> Result<()> {
        let Some((native, elements)) = self.session.with(|space| space.tracing.witnessed.take())?
        else {
            return Ok(());
        };
        let (Native::Witness(witness), Some(tracer)) = (&*native, &mut self.tracer) else {
            return Ok(());
        };
        if tracer.is_full() {
            tracer.is_cut = true;
            return Ok(());
        }

        let stats = self.remote.traffic.pause();
        if !witness.is_end {
            self.begin_rule(witness, elements).await?;
        } else if let Some(rule) = tracer.close_rule(&witness.rule) {
            let report = self.survey(false).await?;
            self.session
                .with(|space| space.tracing.has_undone = false)?;
            self.add_step("rule", Some(rule), report);
        }
        self.remote.traffic.resume(stats);
        Ok(())
    }

    async fn begin_rule(&mut self, witness: &Witness, elements: Vec<Datum>) -> Result<()> {
        self.list_changes_outside_rules().await?;
        let width = elements.len();
        let elements = self
            .publish(&Rows::single(elements), width, &[])
            .await?
            .concat();
        if let Some(tracer) = &mut self.tracer {
            tracer.open.push(OpenRule {
                name: witness.rule.clone(),
                matched: describe_match(witness, &elements),
            });
        }
        Ok(())
    }

    fn add_step(&mut self, kind: &str, rule: Option<OpenRule>, report: Report) {
        if let Some(tracer) = &mut self.tracer {
            tracer.add_step(kind, rule, report);
        }
    }

    /// Gives what has changed since the last rule a step of its own.
    async fn list_changes_outside_rules(&mut self) -> Result<()> {
        let report = self.survey(false).await?;
        let has_undone = self
            .session
            .with(|space| std::mem::take(&mut space.tracing.has_undone))?;
        if !report.is_empty() {
            self.add_step(if has_undone { "backtrack" } else { "write" }, None, report);
        }
        Ok(())
    }

    /// The reports of this home and of every home that has been called from here.
    async fn survey(&mut self, is_whole: bool) -> Result<Report> {
        self.remote.flush().await?;
        let homes = self.session.called_homes();
        self.session.with(|space| {
            for home in homes {
                space.outbox.push_awaited(
                    home,
                    Task::Report { is_whole },
                    Rows::single(Vec::new()),
                );
            }
        })?;
        let answers = self.remote.flush().await?.into_results();

        let mut report = self.report(&self.host.module.view, is_whole)?;
        for told in answers.iter().flat_map(|rows| &rows.cells) {
            report.add(to_value(told, &mut |_| Value::Null));
        }
        Ok(report)
    }

    /// What this home has changed, in all or since its last report, as far as a view shows it.
    pub(super) fn report(&self, view: &View, is_whole: bool) -> Result<Report> {
        let snapshot = self.session.base()?;
        let last_reported = self.session.swap_reported(None);
        let base = match &last_reported {
            Some(reported) if !is_whole => reported,
            _ => &snapshot,
        };

        let mut listed = Vec::new();
        let mut omitted = 0;
        let now = self.session.with(|space| {
            let difference = space.difference(base);
            let mut bytes = 0;
            for delta in space.graph.deltas(base, &difference) {
                let Some(change) = visible_change(&delta, &self.host.layout, view) else {
                    continue;
                };
                if listed.len() < limits::TRACE_ENTRIES
                    && bytes + delta.bytes() < limits::REPORT_BYTES
                {
                    bytes += delta.bytes();
                    listed.push((delta.rank(), change));
                } else {
                    omitted += 1;
                }
            }
            // An id that has been shown must not go to another element.
            for &slot in &difference.created {
                space.graph.publish(slot);
            }
            space.graph.clone()
        })?;
        self.session.swap_reported(Some(now));
        // What has changed in tables is counted, and not listed.
        if is_whole && self.host.tables().is_some() {
            omitted += self.session.transaction()?.changed_rows() as i64;
        }

        listed.sort_by_key(|&(rank, _)| rank);
        let changes = listed
            .into_iter()
            .map(|(_, change)| change.into())
            .collect();
        Ok(Report { changes, omitted })
    }
}

/// A record for each element that a rule has matched: its name in the rule and, for an edge, its
/// ends.
fn describe_match(witness: &Witness, elements: &[Value]) -> Vec<Value> {
    let id_at = |position: usize| match &elements[position] {
        Value::Element(element) => element.id().clone().into(),
        _ => Value::Null,
    };
    let mut matched = Vec::new();
    for (position, (name, element)) in witness.names.iter().zip(elements).enumerate() {
        if *element == Value::Null {
            continue;
        }
        let mut fields = vec![("name", name.as_str().into()), ("element", element.clone())];
        if let Some(&[_, source, target]) =
            witness.links.iter().find(|&&[edge, ..]| edge == position)
        {
            fields.push(("from", id_at(source)));
            fields.push(("to", id_at(target)));
        }
        matched.push(record(fields));
    }
    matched
}
