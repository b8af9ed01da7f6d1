//! Explains a plan, measures it, and measures a link.

use std::sync::{Arc, LazyLock, Mutex};
use std::time::Duration;

use tokio::time::Instant;

use crate::commit::coordinating::{Job, Terms};
use crate::compile::{Explained, Explanation, Form};
use crate::datum::Datum;
use crate::engine::{Machine, Rows, Shape, Task};
use crate::error::{Result, refuse};
use crate::home::run::{Progress, Run};
use crate::host::environment::lock;
use crate::interrupt::heavy;
use crate::limits;
use crate::model::{Outcome, Request};
use crate::plans::cache::Planning;
use crate::runtime::node::Node;

fn nanos() -> u64 {
    static START: LazyLock<std::time::Instant> = LazyLock::new(std::time::Instant::now);
    START.elapsed().as_nanos() as u64
}

struct Analysis<'a> {
    request: &'a Request,
    explained: Arc<Mutex<Vec<Explained>>>,
}

impl Job for Analysis<'_> {
    async fn attempt(&self, run: &mut Run<'_>) -> Result<Outcome> {
        let (node, request) = (run.node, self.request);
        let (routine, forms, matches) = node.subject(request, Form::Plain)?;
        lock(&self.explained).clear();
        let entry = run.session.with(|space| {
            let planning = Planning {
                request: Some(request),
                explained: Some(&self.explained),
                ..node.planning(request.strategy, &space.graph)
            };
            node.compile(planning, |compiler| {
                compiler.entry(&routine, &forms, matches)
            })
        })?;
        let mut machine = Machine::new(
            entry.procedure.clone(),
            &node.bind(&entry, request)?,
            Rows::default(),
            node.call_bytes,
        );
        machine.measure(nanos);
        run.explained = Some(self.explained.clone());
        loop {
            match run.advance(&mut machine, true).await? {
                Progress::Rows(_) => run.breathe().await?,
                Progress::Done(_, applied) => {
                    return Ok(Outcome {
                        applied,
                        ..Outcome::default()
                    });
                }
                Progress::Stale => return Err(run.stale()),
            }
        }
    }
}

/// Sends rows to a home, which sends them back.
struct Echo(pleach_schema::HomeId, usize);

impl Job for Echo {
    async fn attempt(&self, run: &mut Run<'_>) -> Result<Outcome> {
        let (text, results) = (
            "(x: String) {\nRETURN x\n}".into(),
            [("x".to_owned(), Shape::Any)].into(),
        );
        let rows = Rows {
            origins: vec![0; self.1],
            cells: (0..self.1)
                .map(|row| Datum::text(format!("{row:10}")))
                .collect(),
        };
        let task = Task::Block {
            text,
            results,
            writes: false,
            nests: false,
            may_clash: false,
            required: None,
            gauge: None,
        };
        let start = run.session.with(|space| {
            space.outbox.push(self.0, task, rows, true);
            Ok(Instant::now())
        })?;
        run.exchange().await?;
        Ok(Outcome {
            rows: vec![vec![(start.elapsed().as_nanos() as i64).into()]],
            ..Outcome::default()
        })
    }
}

/// Asks a source for the SQL of a block.
struct Translate<'a>(pleach_schema::HomeId, &'a str);

impl Job for Translate<'_> {
    async fn attempt(&self, run: &mut Run<'_>) -> Result<Outcome> {
        run.session.with(|space| {
            space.outbox.push(
                self.0,
                Task::Explain(self.1.into()),
                Rows {
                    origins: vec![0],
                    cells: Vec::new(),
                },
                true,
            );
            Ok(())
        })?;
        let told = run
            .exchange()
            .await?
            .into_results()
            .pop()
            .and_then(|mut rows| rows.cells.pop());
        let columns = if let Some(Datum::List(lines)) = told {
            lines.iter().map(Datum::to_string).collect()
        } else {
            Vec::new()
        };
        Ok(Outcome {
            columns,
            ..Outcome::default()
        })
    }
}

impl Node {
    /// Adds the SQL of all that runs on tables. A source that is down leaves only its own part
    /// unexplained.
    pub(crate) async fn with_sql(
        self: &Arc<Self>,
        request: &Request,
        mut explanation: Explanation,
    ) -> Result<Explanation> {
        if let Some(source) = &self.source {
            explanation.sql.push((
                self.name().to_owned(),
                None,
                self.explain_on_tables(source, request).await?,
            ));
        }
        for (number, (peer, text)) in (1..).zip(explanation.blocks()) {
            let Some(home) = self
                .layout
                .catalog
                .home(&peer)
                .filter(|&home| self.module.is_source(home))
            else {
                continue;
            };
            let lines = self
                .transact(
                    &Translate(home, &text),
                    &Terms {
                        timeout: Some(Duration::from_secs(2)),
                        ..Terms::default()
                    },
                )
                .await;
            explanation.sql.push((
                peer,
                Some(number),
                lines.map_or_else(
                    |error| vec![format!("its SQL is not known: {error}")],
                    |it| it.columns,
                ),
            ));
        }
        Ok(explanation)
    }

    fn check_assumptions(&self, request: &Request) -> Result<()> {
        let assumed = &request.assumptions;
        assumed
            .offsets
            .keys()
            .chain(assumed.row_costs.keys())
            .try_for_each(|peer| self.peer_home(peer).map(drop))
    }

    fn peer_home(&self, peer: &str) -> Result<pleach_schema::HomeId> {
        let Some(home) = self
            .layout
            .catalog
            .home(peer)
            .filter(|_| peer != self.name())
        else {
            refuse!(
                UnknownName,
                "{} has no peer `{}`",
                self.name(),
                crate::diagnostic::excerpt(peer)
            )
        };
        Ok(home)
    }

    pub(crate) fn explain(&self, request: &Request) -> Result<Explanation> {
        self.check_assumptions(request)?;
        let (head, explained) = (self.ledger(|ledger| ledger.head.clone()), Mutex::default());
        let (routine, forms, matches) = self.subject(request, Form::Key)?;
        let planning = Planning {
            request: Some(request),
            explained: Some(&explained),
            ..self.planning(request.strategy, &head)
        };
        heavy(|| {
            self.compile(planning, |compiler| {
                compiler.entry(&routine, &forms, matches)
            })
        })?;
        // A callee's plan is made for any arguments.
        let anonymous = Request {
            arguments: Vec::new(),
            ..request.clone()
        };
        self.compile(
            Planning {
                request: Some(&anonymous),
                ..planning
            },
            |compiler| compiler.callees(&routine),
        )?;
        Ok(Explanation {
            strategy: request.strategy,
            routines: std::mem::take(&mut lock(&explained)),
            sql: Vec::new(),
            is_analyzed: false,
        })
    }

    pub(crate) async fn analyze(
        self: &Arc<Self>,
        request: &Request,
        terms: Terms,
    ) -> Result<Explanation> {
        if self.source.is_some() {
            refuse!(
                Argument,
                "{} runs in PostgreSQL: give its SQL to EXPLAIN ANALYZE there",
                self.name()
            );
        }
        self.check_assumptions(request)?;
        let strategy = request.strategy;
        let writes = self.subject(request, Form::Plain)?.0.writes;
        request.permit(writes)?;
        let job = Analysis {
            request,
            explained: Arc::default(),
        };
        self.transact(
            &job,
            &Terms {
                writes,
                dry_run: true,
                trace: None,
                ..terms
            },
        )
        .await?;
        Ok(Explanation {
            strategy,
            routines: std::mem::take(&mut lock(&job.explained)),
            sql: Vec::new(),
            is_analyzed: true,
        })
    }

    pub(crate) async fn echo(self: &Arc<Self>, peer: &str, rows: usize) -> Result<Duration> {
        let outcome = self
            .transact(
                &Echo(
                    self.peer_home(peer)?,
                    rows.clamp(1, limits::BATCH_ROWS as usize),
                ),
                &Terms::default(),
            )
            .await?;
        let nanos = outcome.rows.iter().flatten().find_map(|it| {
            if let pleach_schema::Value::Int(nanos) = it {
                Some(*nanos)
            } else {
                None
            }
        });
        Ok(Duration::from_nanos(nanos.unwrap_or_default() as u64))
    }
}
