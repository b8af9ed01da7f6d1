//! Takes a peer's steps on the tables, within what is exported and granted to that peer.
//!
//! A block that the tables can answer as it is goes straight there, and their rows straight back.
//! Any other is compiled as on a graph, and its machine sends the tables smaller blocks.

use std::sync::Arc;

use futures_util::future::join;
use pleach_protocol::message::Action;
use pleach_schema::TypeId;
use quick_cache::sync::Cache;
use tokio::sync::mpsc::unbounded_channel;

use super::TablesHome;
use crate::compile::TableBlock;
use crate::database::BlockCall;
use crate::datum::{Datum, Slot};
use crate::engine::{Rows, Shape, Task};
use crate::error::{Result, refuse};
use crate::home::steps::{check_may_delete, ends_nowhere, types_named};
use crate::home::{ReceivedStep, Run, StepOutcome};
use crate::ir::{Body, Op, check_block};
use crate::limits;
use crate::plans::Planning;
use crate::remote::Caller;
use crate::remote::wire::malformed;

/// A longer text is seldom sent twice.
const LONGEST_KEPT_TEXT: usize = 16 << 10;

/// What a peer is told of an edge that is in the way of a plain delete. It may not see that edge.
const DANGLING: &str = "an element still has an edge: delete that too, or use `DETACH DELETE`";

/// By peer and text: the block, if the tables can answer it as it is.
pub(super) struct WholeBlocks(Cache<(String, String), Option<Arc<TableBlock>>>);

impl WholeBlocks {
    pub(super) fn new() -> Self {
        Self(Cache::new(limits::CACHED_PLANS))
    }
}

/// One of a step's elements.
struct Row {
    slot: Slot,
    /// Nothing if the tables do not have it.
    type_id: Option<TypeId>,
}

impl TablesHome {
    pub(super) async fn take(
        &self,
        step: ReceivedStep<'_>,
        run: &mut Run<'_>,
        caller: &mut Caller<'_>,
    ) -> Result<StepOutcome> {
        let is_writable = self.database.markers().is_some();
        let mut outcome = StepOutcome::default();
        match &step.step.action {
            Action::Block(text) => match self.whole_block(text, caller)? {
                Some(block) => answer_whole(&block, step, run, caller).await?,
                None => step.run_block(text, run, caller).await?,
            },
            Action::Explain(text) => {
                let lines = self.explain(text, caller)?.into_iter().map(Datum::text);
                step.answer_question(Datum::list(lines.collect())?, run, caller)
                    .await?;
            }
            Action::Delete { .. } | Action::Dangling if !is_writable && !step.frames.is_empty() => {
                refuse!(Permission, "{} is read-only", self.host.name())
            }
            // There is no record of references to keep, and no write to undo, repair or report.
            _ if !is_writable => {}

            Action::Refer(type_names) => self.refer(type_names, step, run, caller).await?,
            &Action::Delete { detach } => {
                step.begin_writing(run)?;
                outcome.dangling = self
                    .delete(Task::Delete { detach }, step, run, caller)
                    .await?;
            }
            Action::Dangling => {
                outcome.dangling = self.delete(Task::Dangling, step, run, caller).await?;
            }
            Action::Undo { .. } | Action::Repair | Action::Report { .. } => {
                return step.take_on_graph(run, caller).await;
            }
            _ => {}
        }
        Ok(outcome)
    }

    /// The block is checked against the peer's view, and that is what enforces the exports.
    fn whole_block(&self, text: &str, caller: &Caller) -> Result<Option<Arc<TableBlock>>> {
        let check = || {
            let (mut routine, _) = check_block(&self.host.module, caller.view, text)?;
            routine.loosen(false);
            let Body::Statement(ops) = &routine.body else {
                return Ok(None);
            };
            let mut ops = ops.clone();
            let mut variables = routine.variables.clone();
            for (name, value) in &routine.columns {
                ops.push(Op::Let(
                    variables.add(name, value.ty.clone()),
                    value.clone(),
                ));
            }
            if routine.writes || !self.database.can_run(&ops, &variables) {
                return Ok(None);
            }
            Ok(Some(TableBlock::new(routine, Some(caller.name))))
        };
        if text.len() > LONGEST_KEPT_TEXT {
            return check();
        }
        let key = (caller.name.to_owned(), text.to_owned());
        self.whole_blocks.0.get_or_insert_with(&key, check)
    }

    /// The SQL of a block or, if it is taken apart here, of each part.
    fn explain(&self, text: &str, caller: &Caller) -> Result<Vec<String>> {
        if let Some(block) = self.whole_block(text, caller)? {
            return Ok(self.database.explain(&block));
        }
        let (routine, routines) = check_block(&self.host.module, caller.view, text)?;
        let head = self.ledger.head();
        let planning = Planning {
            view: caller.view,
            routines: &routines,
            ..self.plans.planning(Default::default(), &head)
        };
        let compiled = self
            .plans
            .compile(planning, |compiler| compiler.block(routine, 1.0))?;

        // The SQL of a routine or a pattern of this home could show what the peer may not see.
        if compiled.calls {
            let line = "it asks the tables for what its routines and patterns visit, in batches";
            return Ok(vec![line.to_owned()]);
        }
        let parts = compiled.procedure.table_blocks();
        Ok(parts
            .iter()
            .flat_map(|part| self.database.explain(&TableBlock::carried(part)))
            .collect())
    }

    /// The rows stay locked until the commit, so no deletion can pass the new edges.
    async fn refer(
        &self,
        type_names: &[String],
        step: ReceivedStep<'_>,
        run: &mut Run<'_>,
        caller: &Caller<'_>,
    ) -> Result<()> {
        step.begin_writing(run)?;
        let wanted = types_named(caller.view, type_names);
        for row in self.rows_of(step, run).await? {
            if !row.type_id.is_some_and(|id| wanted.contains(id)) {
                return Err(ends_nowhere(caller.name, type_names));
            }
        }
        Ok(())
    }

    /// Returns why a plain delete was not taken, if it was not.
    async fn delete(
        &self,
        task: Task,
        step: ReceivedStep<'_>,
        run: &mut Run<'_>,
        caller: &Caller<'_>,
    ) -> Result<Option<String>> {
        let visible = caller.view.named();
        let mut elements = Vec::new();
        for row in self.rows_of(step, run).await? {
            if let Some(id) = row.type_id
                && visible.contains(id)
            {
                check_may_delete(caller, id)?;
                elements.push(Datum::Element(row.slot));
            }
        }
        if elements.is_empty() {
            return Ok(None);
        }

        let tables = self.host.tables().expect("its data is tables");
        let rows = Rows::column(elements);
        run.session
            .with(|space| space.outbox.push_awaited(tables, task, rows))?;
        let answer = run.remote.send_awaited().await?;
        Ok(answer.dangling.map(|_| DANGLING.to_owned()))
    }

    async fn rows_of(&self, step: ReceivedStep<'_>, run: &mut Run<'_>) -> Result<Vec<Row>> {
        run.remote.flush_tables().await?;
        let session = run.session;
        let column = ("element".to_owned(), Shape::Any);
        let mut slots = Vec::new();
        let mut numbers = Vec::new();
        session.with(|space| {
            for value in step.decode(&[column], space)?.cells {
                let Datum::Element(slot) = value else {
                    return Err(malformed("a value is no element"));
                };
                let ident = space.graph.ident(slot);
                slots.push(slot);
                // No row has the number zero.
                let is_own = Some(ident.home) == self.host.tables();
                numbers.push(if is_own { ident.number } else { 0 });
            }
            Ok(())
        })??;
        let types = session.transaction()?.find(&numbers).await?;
        let rows = slots.into_iter().zip(types);
        Ok(rows.map(|(slot, type_id)| Row { slot, type_id }).collect())
    }
}

async fn answer_whole(
    block: &Arc<TableBlock>,
    step: ReceivedStep<'_>,
    run: &mut Run<'_>,
    caller: &mut Caller<'_>,
) -> Result<()> {
    run.remote.flush_tables().await?;
    let (early_frames, mut early) = unbounded_channel();
    let call = BlockCall {
        early_frames: Some(early_frames),
        block,
        parameters: step.frames,
        step: step.number,
        version: caller.version(),
        may_stream: run.session.is_reader(),
    };
    let sending = async {
        while let Some(frames) = early.recv().await {
            caller.reply_rows(frames).await?;
        }
        Result::Ok(())
    };
    // A peer that has had enough rows does not cut the statement short, which would spoil the
    // snapshot.
    let (mut next, sent) = join(run.session.transaction()?.run(call), sending).await;
    sent?;
    loop {
        // It has read only what the caller may.
        let found = next.map_err(|error| error.showing_operands_to(caller.name))?;
        caller.reply_rows(found.frames).await?;
        match found.rest {
            Some(rest) => next = rest.await,
            None => return Ok(()),
        }
    }
}
