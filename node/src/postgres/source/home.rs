//! The home whose data is existing tables, which other programs change.
//!
//! It only reads. Tables have no place for who refers to their rows, so it cannot tell peers of a
//! deleted row. Instead it makes them sweep now and then.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use pleach_protocol::message::{Action, Cell, TypeCensus};
use pleach_schema::{HomeId, TypeId};

use super::Source;
use super::catalogue;
use super::evaluation::{Evaluation, Input};
use super::translator::{Translator, split_off_lookup};
use crate::compile::{Form, shape};
use crate::datum::Datum;
use crate::engine::{Rows, Shape, Workspace};
use crate::error::{Result, refuse};
use crate::home::{ClientCall, Home, ReceivedStep, Run, StepOutcome};
use crate::host::Host;
use crate::ir::{Body, Parameter, Routine, View, check_block, reachable};
use crate::model::{Outcome, Request};
use crate::plans::{Plans, subject_of};
use crate::remote::{Caller, Network, wire};
use crate::sql::Tables;
use crate::storage::SharedLedger;
use crate::store::Ident;
use crate::txn::Proposal;

/// How often the catalogue is read again, and after how many such rounds peers are made to sweep.
const REFRESH: Duration = Duration::from_secs(60);
const ROUNDS_PER_SWEEP: u64 = 10;

pub(crate) struct TablesHome {
    pub(crate) host: Arc<Host>,
    pub(crate) ledger: Arc<SharedLedger>,
    pub(crate) plans: Arc<Plans>,
    pub(crate) network: Arc<Network>,
    pub(crate) source: Source,
}

impl Home for TablesHome {
    fn check_writable(&self) -> Result<()> {
        refuse!(
            Permission,
            "{} is read-only, since its graph is existing tables",
            self.host.name()
        )
    }

    fn run_call<'a>(
        &'a self,
        run: &'a mut Run<'_>,
        call: &'a ClientCall<'_>,
    ) -> BoxFuture<'a, Result<Outcome>> {
        Box::pin(self.answer_client(run, call))
    }

    fn take_step<'a>(
        &'a self,
        run: &'a mut Run<'_>,
        step: ReceivedStep<'a>,
        caller: &'a mut Caller<'_>,
    ) -> BoxFuture<'a, Result<StepOutcome>> {
        Box::pin(async move {
            match &step.step.action {
                Action::Block(text) => self.answer_block(text, step, run, caller).await?,
                Action::Explain(text) => self.explain_block(text, step, caller).await?,
                Action::Delete { .. } | Action::Dangling => {
                    refuse!(Permission, "{} is read-only", self.host.name())
                }
                // There is no record of references to keep, and no write to undo, repair or report.
                _ => {}
            }
            Ok(StepOutcome::default())
        })
    }

    fn propose<'a>(&'a self, _: &'a mut Run<'_>) -> BoxFuture<'a, Result<Option<Proposal>>> {
        Box::pin(async { Ok(None) })
    }

    fn sql(&self, request: &Request) -> Result<Option<Vec<String>>> {
        let subject = subject_of(&self.host.module, request, Form::Key)?;
        let translator = self.own_translator();
        let Some(mut statement) = translator.as_statement(&subject)? else {
            return Ok(Some(vec![
                "a program fetches all tables, and runs in the engine".into(),
            ]));
        };
        split_off_lookup(&mut statement);
        Ok(Some(translator.explain(statement)))
    }

    fn check_analyzable(&self) -> Result<()> {
        refuse!(
            Argument,
            "{} runs in PostgreSQL: give its SQL to EXPLAIN ANALYZE there",
            self.host.name()
        )
    }

    fn counts(&self, types: &[TypeId]) -> Vec<u64> {
        let tables = self.source.tables();
        types
            .iter()
            .map(|&id| catalogue::count(&tables, id))
            .collect()
    }

    fn statistics(&self, view: &View) -> Vec<TypeCensus> {
        catalogue::statistics(&self.source.tables(), view)
    }

    fn keeps_referrers(&self) -> bool {
        false
    }

    fn sweepable<'a>(&'a self, view: &'a View) -> BoxFuture<'a, Result<Vec<String>>> {
        Box::pin(async move {
            // The answer must rest on the catalogue as it is now.
            let tables = self.source.refresh(&self.host.module).await?;
            let all: BTreeSet<&str> = view.named().iter().flat_map(|id| view.labels(id)).collect();
            Ok(all
                .difference(&hiding_types(&tables, view))
                .map(|&name| name.to_owned())
                .collect())
        })
    }

    fn trouble(&self) -> BoxFuture<'_, Option<String>> {
        Box::pin(self.source.trouble(self.host.name()))
    }

    fn keep_up(self: Arc<Self>) -> BoxFuture<'static, ()> {
        Box::pin(async move {
            for round in 1.. {
                tokio::time::sleep(REFRESH).await;
                if let Err(error) = self.source.refresh(&self.host.module).await {
                    let application = self.host.name();
                    tracing::warn!(application, %error, "the catalogue cannot be read");
                }
                // Nobody says when the tables have changed, so peers get new statistics each time.
                self.ledger.drifted.send();
                if round % ROUNDS_PER_SWEEP == 0 {
                    self.ask_for_sweeps();
                }
            }
        })
    }
}

impl TablesHome {
    fn translator<'a>(&'a self, view: &'a View, routines: &'a [Routine]) -> Translator<'a> {
        Translator::new(
            &self.host,
            &self.plans,
            self.source.tables(),
            view,
            routines,
        )
    }

    fn own_translator(&self) -> Translator<'_> {
        self.translator(&self.host.module.view, &self.host.module.routines)
    }

    async fn answer_client(&self, run: &mut Run<'_>, call: &ClientCall<'_>) -> Result<Outcome> {
        let subject = subject_of(&self.host.module, call.request, Form::Plain)?;
        let arguments = &call.plan.arguments;
        let mut evaluation = Evaluation::new(self.own_translator(), &self.source, run.session);
        let (rows, applied) = match evaluation.translator.as_statement(&subject)? {
            Some(statement) => {
                let rows = evaluation
                    .run_for_client(statement, arguments.clone())
                    .await?;
                let is_rule_without_match =
                    rows.is_empty() && matches!(subject.routine.body, Body::Rule(..));
                (rows, !is_rule_without_match)
            }
            None => evaluation.run_program(&subject, arguments).await?,
        };

        // The elements of the rows are those that have been fetched.
        run.session.replace_workspace(evaluation.space);
        let columns = call.plan.entry.columns.clone();
        let rows = if columns.is_empty() {
            Vec::new()
        } else {
            run.publish(&rows, columns.len(), &[]).await?
        };
        Ok(Outcome {
            applied,
            columns,
            rows,
            ..Outcome::default()
        })
    }

    async fn answer_block(
        &self,
        text: &str,
        step: ReceivedStep<'_>,
        run: &Run<'_>,
        caller: &mut Caller<'_>,
    ) -> Result<()> {
        let (block, routines) = check_block(&self.host.module, caller.view, text)?;
        let mut evaluation = Evaluation::new(
            self.translator(caller.view, &routines),
            &self.source,
            run.session,
        );
        let input = self.decode(&block.parameters, step, evaluation.empty_workspace());
        let input = input.map_err(|error| error.showing_operands_to(caller.name))?;

        let calls = !reachable(&routines, |visit| block.each_op(visit)).is_empty();
        let rows = evaluation.run(block, input).await.map_err(|error| {
            // Only a routine or a pattern of this home can have read what the caller may not.
            if calls {
                error
            } else {
                error.showing_operands_to(caller.name)
            }
        })?;
        let frames = wire::frames(
            step.number,
            rows.with_origins(),
            caller.version(),
            &mut evaluation.space.graph,
        );
        caller.reply_rows(frames).await
    }

    async fn explain_block(
        &self,
        text: &str,
        step: ReceivedStep<'_>,
        caller: &mut Caller<'_>,
    ) -> Result<()> {
        let (block, routines) = check_block(&self.host.module, caller.view, text)?;
        let translator = self.translator(caller.view, &routines);
        let lines = translator
            .explain(block)
            .into_iter()
            .map(Datum::text)
            .collect();
        let row = Rows::single(vec![Datum::list(lines)?]);
        let frames = wire::frames(
            step.number,
            row.with_origins(),
            caller.version(),
            &mut translator.empty_graph(),
        );
        caller.reply_rows(frames).await
    }

    /// Each of our elements among the parameters gets a stand-in, which only carries its id. The
    /// query finds out what it is, and whether it exists.
    fn decode(
        &self,
        parameters: &[Parameter],
        step: ReceivedStep,
        mut space: Workspace,
    ) -> Result<Input> {
        let layout = &self.host.layout;
        let any_kind = layout.kind(TypeId::from_index(0));
        for frame in step.frames {
            for cell in &frame.cells {
                if let &Cell::Element(home, number) = cell
                    && frame
                        .homes
                        .get(usize::from(home))
                        .is_some_and(|name| name == self.host.name())
                    && space
                        .graph
                        .find(Ident {
                            home: HomeId::LOCAL,
                            number,
                        })
                        .is_none()
                {
                    let stand_in = space.graph.create(any_kind, number)?;
                    space.graph.publish(stand_in);
                }
            }
        }

        let mut columns = Vec::new();
        for Parameter { name, ty, .. } in parameters {
            let holds_elements = ty.parts().iter().any(|part| part.elements().is_some());
            columns.push((
                name.clone(),
                if holds_elements {
                    Shape::Any
                } else {
                    shape(ty, layout)
                },
            ));
        }
        let rows = step.decode(&columns, &mut space)?;
        Ok(Input {
            rows,
            graph: space.graph,
        })
    }

    /// A peer that is reset looks all its references up again.
    fn ask_for_sweeps(&self) {
        let tables = self.source.tables();
        for (peer, view) in &self.host.module.peer_views {
            // One of the first release would remove the edges to whatever it does not find.
            if self.network.knows_sweepable(peer) || hiding_types(&tables, view).is_empty() {
                self.ledger.update(|ledger| ledger.reset_peer(peer, None));
            }
        }
    }
}

/// The names that a peer has for the types whose rows may be hidden, and for their supertypes.
fn hiding_types<'a>(tables: &Tables, view: &'a View) -> BTreeSet<&'a str> {
    let mut names = BTreeSet::new();
    for &id in tables.by_type.keys() {
        if tables.may_hide(&view.catalog, id) {
            names.extend(view.labels(id));
        }
    }
    names
}
