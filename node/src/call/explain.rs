//! Explains a plan, measures it, and measures a link. None of these changes any data.

use std::sync::{Arc, LazyLock, Mutex};
use std::time::Duration;

use pleach_schema::HomeId;
use tokio::time::Instant;

use super::Calls;
use crate::commit::{Job, Options};
use crate::compile::{BlockText, Explained, ExplainedSql, Explanation, Form};
use crate::datum::Datum;
use crate::diagnostic::excerpt;
use crate::engine::{Rows, Shape, Task};
use crate::error::{Result, refuse};
use crate::home::{Run, Slots};
use crate::host::lock;
use crate::interrupt::heavy;
use crate::limits;
use crate::model::Request;
use crate::plans::{Planning, bind, subject_of};

/// How long a source is given to say what SQL it would run.
const SQL_TIMEOUT: Duration = Duration::from_secs(2);

impl Calls {
    pub(crate) async fn explain(&self, request: Request) -> Result<Explanation> {
        let options = self.options_for(&request)?;
        let explain = async {
            let routines = self.describe_plans(&request)?;
            self.explanation(&request, routines, false).await
        };
        self.bounded(&request, &options, explain).await
    }

    pub(crate) async fn analyze(&self, request: Request) -> Result<Explanation> {
        let options = self.options_for(&request)?;
        let analyze = async {
            let routines = self.measure_plans(&request, options).await?;
            self.explanation(&request, routines, true).await
        };
        self.bounded(&request, &options, analyze).await
    }

    /// The time of a round trip to a peer with this many short rows, there and back.
    pub(crate) async fn echo(&self, peer: &str, rows: usize) -> Result<Duration> {
        let echo = Echo {
            home: self.peer_home(peer)?,
            rows: rows.clamp(1, limits::BATCH_ROWS as usize),
        };
        Ok(self
            .transactions
            .transact(&echo, &Options::reading())
            .await?
            .output)
    }

    /// The plan of a request, and those of the routines that it calls.
    fn describe_plans(&self, request: &Request) -> Result<Vec<Explained>> {
        self.check_assumptions(request)?;
        let subject = subject_of(&self.host.module, request, Form::Key)?;
        let head = self.ledger.head();
        let explained = Mutex::default();
        let mut planning = Planning {
            request: Some(request),
            explained: Some(&explained),
            ..self.plans.planning(request.strategy, &head)
        };
        heavy(|| {
            self.plans.compile(planning, |compiler| {
                compiler.entry(&subject.routine, &subject.forms, subject.matches)
            })
        })?;

        // A callee's plan is made for any arguments.
        let without_arguments = Request {
            arguments: Vec::new(),
            ..request.clone()
        };
        planning.request = Some(&without_arguments);
        self.plans
            .compile(planning, |compiler| compiler.callees(&subject.routine))?;
        Ok(std::mem::take(&mut lock(&explained)))
    }

    /// The same, with the counts and the times of a dry run.
    async fn measure_plans(&self, request: &Request, options: Options) -> Result<Vec<Explained>> {
        self.check_assumptions(request)?;
        let writes = subject_of(&self.host.module, request, Form::Plain)?
            .routine
            .writes;
        if writes {
            self.check_may_write(request)?;
        }
        let options = Options {
            writes,
            dry_run: true,
            trace: None,
            ..options
        };
        let analysis = self
            .transactions
            .transact(&Analysis(request), &options)
            .await?
            .output;
        Ok(std::mem::take(&mut lock(&analysis.explained)))
    }

    /// Adds the SQL of all that runs on tables. A source that is down leaves only its own part
    /// unexplained.
    async fn explanation(
        &self,
        request: &Request,
        routines: Vec<Explained>,
        is_analyzed: bool,
    ) -> Result<Explanation> {
        let mut explanation = Explanation {
            strategy: request.strategy,
            routines,
            is_analyzed,
            sql: Vec::new(),
        };
        for (number, block) in (1..).zip(explanation.blocks()) {
            let BlockText {
                home: peer,
                text,
                for_tables,
            } = block;
            if let Some(block) = for_tables
                && let Some(database) = self.home.database()
            {
                explanation.sql.push(ExplainedSql {
                    home: peer,
                    block: Some(number),
                    lines: database.explain(&block),
                });
            } else if let Some(home) = self.host.layout.catalog.home(&peer)
                && self.host.module.is_source(home)
            {
                let options = Options::reading().within(SQL_TIMEOUT);
                let lines = match self
                    .transactions
                    .transact(&AskForSql { home, block: &text }, &options)
                    .await
                {
                    Ok(finished) => finished.output,
                    Err(error) => vec![format!("its SQL is not known: {error}")],
                };
                explanation.sql.push(ExplainedSql {
                    home: peer,
                    block: Some(number),
                    lines,
                });
            }
        }
        Ok(explanation)
    }

    /// A misspelt peer would otherwise be explained as if nothing had been assumed.
    fn check_assumptions(&self, request: &Request) -> Result<()> {
        let assumed = &request.assumptions;
        for peer in assumed.offsets.keys().chain(assumed.row_costs.keys()) {
            self.peer_home(peer)?;
        }
        Ok(())
    }

    fn peer_home(&self, peer: &str) -> Result<HomeId> {
        match self.host.layout.catalog.home(peer) {
            Some(home) if peer != self.host.name() => Ok(home),
            _ => refuse!(
                UnknownName,
                "{} has no peer `{}`",
                self.host.name(),
                excerpt(peer)
            ),
        }
    }
}

/// Runs a request under a plan with gauges, and throws its rows away.
struct Analysis<'a>(&'a Request);

struct Analyzed {
    applied: bool,
    /// Repairs may still add to it, until the transaction ends.
    explained: Arc<Mutex<Vec<Explained>>>,
}

impl Job for Analysis<'_> {
    type Output = Analyzed;

    async fn attempt(&self, run: &mut Run<'_>) -> Result<Analyzed> {
        let request = self.0;
        let subject = subject_of(&run.host.module, request, Form::Plain)?;
        let explained = Arc::default();
        let entry = run.session.with(|space| {
            let planning = Planning {
                request: Some(request),
                explained: Some(&explained),
                ..run.plans.planning(request.strategy, &space.graph)
            };
            run.plans.compile(planning, |compiler| {
                compiler.entry(&subject.routine, &subject.forms, subject.matches)
            })
        })??;
        run.explained = Some(Arc::clone(&explained));

        let arguments = bind(&entry, request, &run.host.layout.catalog)?;
        let mut machine = run.machine(entry.procedure, &arguments);
        machine.measure(nanos_so_far);
        loop {
            if let Some(applied) = run
                .next_rows(&mut machine, Slots::OnlyInMachine)
                .await?
                .applied
            {
                return Ok(Analyzed { applied, explained });
            }
            run.yield_now().await?;
        }
    }

    fn has_applied(analyzed: &Analyzed) -> bool {
        analyzed.applied
    }
}

/// The machine's stopwatch. It only measures, so it may be real even in a simulation.
fn nanos_so_far() -> u64 {
    static START: LazyLock<std::time::Instant> = LazyLock::new(std::time::Instant::now);
    START.elapsed().as_nanos() as u64
}

/// Sends rows to a home, which sends them back.
struct Echo {
    home: HomeId,
    rows: usize,
}

impl Job for Echo {
    type Output = Duration;

    async fn attempt(&self, run: &mut Run<'_>) -> Result<Duration> {
        let task = Task::query("(x: String) {\nRETURN x\n}", [("x", Shape::Any)]);
        let texts = (0..self.rows).map(|row| Datum::text(format!("{row:10}")));
        let rows = Rows::column(texts.collect());
        let start = Instant::now();
        let _echoed = run.remote.query(self.home, task, rows).await?;
        Ok(start.elapsed())
    }
}

/// Asks a source for the lines of the SQL of a block.
struct AskForSql<'a> {
    home: HomeId,
    block: &'a str,
}

impl Job for AskForSql<'_> {
    type Output = Vec<String>;

    async fn attempt(&self, run: &mut Run<'_>) -> Result<Vec<String>> {
        match run
            .remote
            .ask(self.home, Task::Explain(self.block.into()))
            .await?
        {
            Some(Datum::List(lines)) => Ok(lines.iter().map(Datum::to_string).collect()),
            _ => Ok(Vec::new()),
        }
    }
}
