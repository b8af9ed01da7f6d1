//! A client's request, from its admission to its outcome.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;

use pleach_schema::Value;
use tokio::time::{Instant, timeout};

use crate::admin::import::Import;
use crate::commit::coordinating::{Job, Terms};
use crate::compile::Entry;
use crate::datum::Datum;
use crate::disclosure::sentence;
use crate::engine::{Machine, Rows};
use crate::error::{Code, Error, Result, refuse};
use crate::home::run::{Progress, Run};
use crate::host::environment::lock;
use crate::limits;
use crate::memory::Reservation;
use crate::model::{Outcome, Request, Table, Target};
use crate::runtime::node::Node;
use crate::txn::Receipt;

/// An import of more rows has the longest deadline by default.
const LARGE_IMPORT_ROWS: usize = 12_500;

fn rows_in(tables: &[Table]) -> usize {
    tables.iter().map(|table| table.row_count()).sum()
}

struct Call {
    entry: Arc<Entry>,
    arguments: Vec<Datum>,
    /// Takes a reader's rows while it still runs.
    parts: Option<Parts>,
    has_sent: AtomicBool,
}

pub(crate) type Parts = tokio::sync::mpsc::Sender<Result<Outcome>>;

impl Job for Call {
    fn can_start_again(&self) -> bool {
        !self.has_sent.load(SeqCst)
    }

    async fn attempt(&self, run: &mut Run<'_>) -> Result<Outcome> {
        let mut machine = Machine::new(
            self.entry.procedure.clone(),
            &self.arguments,
            Rows::default(),
            run.node.call_bytes,
        );
        let (mut all, mut bytes) = (Rows::default(), 0);
        let mut reservation = Reservation::default();
        loop {
            let (rows, applied) = match run.advance(&mut machine, all.cells.is_empty()).await? {
                Progress::Rows(rows) => (rows, None),
                Progress::Done(rows, applied) => (rows, Some(applied)),
                Progress::Stale => return Err(run.stale()),
            };
            // The rows are held twice: as they are, and as public values.
            bytes += 3 * rows.cells.iter().map(Datum::bytes).sum::<usize>();
            if bytes > run.node.call_bytes {
                refuse!(
                    Limit,
                    "the result needs more than the call's {} MiB of memory: add a `LIMIT`",
                    run.node.call_bytes >> 20
                );
            }
            reservation.resize(bytes)?;
            if !self.entry.columns.is_empty() {
                all.origins.extend(rows.origins);
                all.cells.extend(rows.cells);
            }
            let Some(applied) = applied else {
                let has_sent = self.has_sent.load(SeqCst);
                if let Some(parts) = self.parts.as_ref().filter(|_| {
                    has_sent || bytes > limits::FIRST_PART_BYTES.min(run.node.call_bytes / 2)
                }) {
                    let (columns, rows) = (
                        self.entry.columns.clone(),
                        run.publish(
                            self.entry.columns.len(),
                            &self.entry.described,
                            &std::mem::take(&mut all),
                        )
                        .await?,
                    );
                    self.has_sent.store(true, SeqCst);
                    run.session.state().waits_for = Some(sentence!("its client to take the rows"));
                    let _ = parts
                        .send(Ok(Outcome {
                            applied: true,
                            columns,
                            rows,
                            is_partial: true,
                            ..Outcome::default()
                        }))
                        .await;
                    (run.session.state().waits_for, bytes) = (None, 0);
                }
                run.breathe().await?;
                continue;
            };
            drop(machine);
            let rows = run
                .publish(self.entry.columns.len(), &self.entry.described, &all)
                .await?;
            return Ok(Outcome {
                applied,
                columns: self.entry.columns.clone(),
                rows,
                ..Outcome::default()
            });
        }
    }
}

/// A call's place among those that are under way, and its claim on an idempotency key.
struct Admitted<'a>(&'a Node, Option<&'a str>);

impl Drop for Admitted<'_> {
    fn drop(&mut self) {
        self.1
            .into_iter()
            .for_each(|key| _ = lock(&self.0.open_keys).remove(key));
        self.0.open_calls.fetch_sub(1, SeqCst);
        if self.1.is_some() || self.0.stopping.has_happened() {
            self.0.signal();
        }
    }
}

impl Node {
    pub(crate) async fn run(
        self: &Arc<Self>,
        request: Request,
        parts: Option<Parts>,
    ) -> Result<Outcome> {
        let (start, others) = (Instant::now(), self.open_calls.fetch_add(1, SeqCst));
        let admitted = Admitted(self, None);
        if self.stopping.has_happened() {
            return Err(self.stopping_error());
        }
        if others >= limits::OPEN_CALLS {
            refuse!(
                Overloaded,
                "{} already has {} calls under way: try again later",
                self.name(),
                limits::OPEN_CALLS
            );
        }
        let outcome = self
            .bounded(&request, async |terms| {
                self.dispatch(&request, terms, parts, admitted).await
            })
            .await;
        outcome
            .map_err(|error| self.blame_interface(&request, error))
            .map(|mut outcome| {
                outcome.stats.elapsed = start.elapsed();
                outcome
            })
    }

    /// Does all the work for a request, compiling included, within its deadline and its memory.
    pub(crate) async fn bounded<T>(
        &self,
        request: &Request,
        work: impl AsyncFnOnce(Terms) -> Result<T>,
    ) -> Result<T> {
        let start = Instant::now();
        let is_large = matches!(&request.target, Target::Import(tables) if rows_in(tables) > LARGE_IMPORT_ROWS);
        let asked = request
            .timeout
            .or(is_large.then_some(limits::LONGEST_TIMEOUT));
        let timeout = match asked {
            None => limits::DEFAULT_TIMEOUT.min(self.longest_timeout),
            // This is how a request asks for as long as it can get.
            Some(timeout) if timeout >= limits::LONGEST_TIMEOUT => self.longest_timeout,
            Some(timeout) if timeout > self.longest_timeout => refuse!(
                Argument,
                "the timeout of {} ms is over the limit of {} ms (`max_timeout_ms`)",
                timeout.as_millis(),
                self.longest_timeout.as_millis()
            ),
            Some(timeout) => timeout,
        };
        let terms = Terms {
            writes: true,
            dry_run: request.dry_run,
            strategy: request.strategy,
            start: Some(start),
            timeout: Some(timeout),
            patience: Some(
                asked
                    .filter(|&it| it < limits::LONGEST_TIMEOUT)
                    .unwrap_or(limits::PATIENCE),
            ),
            seed: request.seed,
            trace: request.trace,
            receipt: None,
        };
        let ended = self
            .within(start + timeout, request.is_abandoned.clone(), work(terms))
            .await;
        ended.unwrap_or_else(|interruption| Err(self.interruption_error(interruption, Some(start))))
    }

    async fn dispatch<'a>(
        self: &Arc<Self>,
        request: &'a Request,
        terms: Terms,
        parts: Option<Parts>,
        admitted: Admitted<'a>,
    ) -> Result<Outcome> {
        match &request.target {
            Target::Statement(_) | Target::Routine(_) if let Some(source) = &self.source => {
                if self.entry_of(request)?.0.writes {
                    refuse!(
                        Permission,
                        "{} is read-only, since its graph is existing tables",
                        self.name()
                    );
                }
                Box::pin(self.transact(
                    &crate::postgres::Query(source, request),
                    &Terms {
                        writes: false,
                        ..terms
                    },
                ))
                .await
            }
            Target::Import(_) if self.source.is_some() => {
                refuse!(
                    Permission,
                    "{} is read-only, since its graph is existing tables",
                    self.name()
                )
            }
            Target::Import(tables) => {
                request.permit(true)?;
                let import = Import::new(self, tables)?;
                self.once(&import, terms, request, admitted).await
            }
            Target::Statement(_) | Target::Routine(_) => {
                let (entry, arguments) = self.entry_of(request)?;
                request.permit(entry.writes)?;
                // A read with an idempotency key stores its outcome.
                let writes =
                    entry.writes || request.idempotency_key.is_some() && !request.read_only;
                let call = Call {
                    parts: parts.filter(|_| !writes),
                    entry,
                    arguments,
                    has_sent: AtomicBool::new(false),
                };
                self.once(&call, Terms { writes, ..terms }, request, admitted)
                    .await
            }
        }
    }

    /// Runs the job, unless its idempotency key says that it has run.
    async fn once<'a>(
        self: &Arc<Self>,
        job: &impl Job,
        terms: Terms,
        request: &'a Request,
        mut admitted: Admitted<'a>,
    ) -> Result<Outcome> {
        let Some(key) = request
            .idempotency_key
            .as_deref()
            .filter(|_| terms.writes && !terms.dry_run)
        else {
            return self.transact(job, &terms).await;
        };
        if !(1..=limits::IDEMPOTENCY_KEY_BYTES).contains(&key.len()) {
            refuse!(
                Argument,
                "an idempotency key has 1 to {} bytes",
                limits::IDEMPOTENCY_KEY_BYTES
            );
        }
        // The first call may also have been cancelled while its commit was being stored.
        let claim = self.until(|| {
            let mut open = lock(&self.open_keys);
            (!open.contains(key) && !self.ledger(|ledger| ledger.is_storing_receipt(key)))
                .then(|| open.insert(key.to_owned()))
        });
        if timeout(terms.timeout.unwrap_or(limits::DEFAULT_TIMEOUT), claim)
            .await
            .is_err()
        {
            refuse!(
                OutcomeUnknown,
                "an earlier call with this idempotency key is still under way"
            );
        }
        admitted.1 = Some(key);
        let digest = Receipt::digest(&request.identity());
        match self.ledger(|ledger| {
            (
                ledger.receipt(key).cloned(),
                ledger.receipt_count(),
                ledger.failure().cloned(),
            )
        }) {
            (Some(receipt), ..) if receipt.request == digest => {
                Outcome::from_stored(receipt.outcome()?, receipt.at)
            }
            (Some(_), ..) => refuse!(
                Argument,
                "this idempotency key has been used for another request"
            ),
            (None, _, Some(failure)) if failure.cause() != Code::Stopping => {
                Err(failure.reworded(Code::OutcomeUnknown, str::to_owned))
            }
            (None, limits::RECEIPTS.., _) => {
                refuse!(
                    Overloaded,
                    "{} already remembers {} idempotency keys",
                    self.name(),
                    limits::RECEIPTS
                )
            }
            _ => {
                self.transact(
                    job,
                    &Terms {
                        receipt: Some((key.to_owned(), digest)),
                        ..terms
                    },
                )
                .await
            }
        }
    }
}

impl Request {
    pub(crate) fn permit(&self, writes: bool) -> Result<()> {
        if writes && self.read_only {
            refuse!(Permission, "this request may only read, and it writes");
        }
        Ok(())
    }

    /// What makes it the same request.
    fn identity(&self) -> Value {
        let target = match &self.target {
            Target::Statement(text) => format!("statement {text}"),
            Target::Routine(name) => format!("call {name}"),
            Target::Import(tables) => tables.iter().map(Table::digest).collect(),
        };
        Value::List(vec![
            target.into(),
            self.all.into(),
            sorted(Value::Map(self.arguments.clone())),
        ])
    }
}

/// With the entries of all its maps in the order of their names.
fn sorted(value: Value) -> Value {
    match value {
        Value::List(items) => Value::List(items.into_iter().map(sorted).collect()),
        Value::Map(mut entries) => {
            entries.sort_by(|a, b| a.0.cmp(&b.0));
            Value::Map(
                entries
                    .into_iter()
                    .map(|(name, value)| (name, sorted(value)))
                    .collect(),
            )
        }
        plain => plain,
    }
}

impl Outcome {
    pub(crate) fn to_stored(&self) -> Value {
        let read_at = self.timestamp.map(|at| at as i64).into();
        Value::List(vec![
            self.applied.into(),
            self.has_writes.into(),
            read_at,
            self.columns.clone().into(),
            self.rows.clone().into(),
        ])
    }

    /// A call that only stores its receipt keeps the timestamp at which it read.
    pub(crate) fn committed(&mut self, at: u64) {
        self.timestamp = if self.has_writes {
            Some(at)
        } else {
            self.timestamp
        };
    }

    fn from_stored(stored: Value, at: u64) -> Result<Self> {
        let items = |value: Value| {
            if let Value::List(items) = value {
                items
            } else {
                Vec::new()
            }
        };
        let Ok(
            [
                Value::Bool(applied),
                Value::Bool(has_writes),
                read_at,
                columns,
                rows,
            ],
        ) = <[Value; 5]>::try_from(items(stored))
        else {
            return Err(Error::internal("a stored outcome has the wrong shape"));
        };
        let (columns, rows) = (
            items(columns).iter().map(Value::to_string).collect(),
            items(rows).into_iter().map(items).collect(),
        );
        let timestamp = if let Value::Int(read_at) = read_at {
            Some(read_at as u64)
        } else {
            None
        };
        let mut outcome = Self {
            applied,
            has_writes,
            columns,
            rows,
            timestamp,
            ..Self::default()
        };
        outcome.committed(at);
        Ok(outcome)
    }
}
