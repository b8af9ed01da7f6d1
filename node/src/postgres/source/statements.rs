//! All the statements of one attempt. They run on one connection, in one transaction.
//!
//! A reader has one snapshot. A writer has none, and instead [locks](crate::sql) each row that it
//! reads. It also notes its searches, since a lock cannot hold a row that was not found.

use std::collections::HashSet;
use std::sync::{Arc, Weak};
use std::time::Duration;

use tokio::sync::OwnedMutexGuard;
use tokio::sync::mpsc::Sender;
use tokio_postgres::Row;

use super::Source;
use super::pool::{Isolation, Loan, Select};
use super::reading::{Bound, SearchText};
use super::refusals::explain_failure;
use super::searches::{Scopes, Searches, digest_of};
use crate::database::Terms;
use crate::error::{Error, Result, refuse_publicly};
use crate::limits;
use crate::memory::Reservation;
use crate::sql::Tables;

/// Parameters of a statement, each a list of texts.
pub(crate) type Lists = Vec<Vec<Option<String>>>;

/// How often a statement is run again for rows that have changed under it. Each run has more of
/// them locked.
const MOST_RUNS: usize = 8;
const MOST_HELD: usize = 1024;

pub(crate) struct Statements {
    pub(super) source: Arc<Source>,
    pub(super) terms: Terms,
    /// Nothing until the first statement.
    loan: Option<Arc<tokio::sync::Mutex<Loan>>>,
    pub(super) searches: Searches,
    /// Some of the nodes that a writer has found and so locked, by their numbers. Nobody need ask
    /// whether they exist.
    pub(super) held: HashSet<u64>,
    /// The name of each cursor that is open, and whether anybody still has it.
    cursors: Vec<(String, Weak<()>)>,
    cursor_count: usize,
    /// The memory of the rows of the current step, of what outlasts a step, and their share of the
    /// budget.
    fetched_bytes: usize,
    kept_bytes: usize,
    reservation: Reservation,
}

/// A statement whose rows are fetched in parts. It is closed some time after it is dropped.
pub(crate) struct Cursor {
    name: String,
    /// Nothing once it has been sent.
    declaration: Option<(String, Lists, Vec<String>)>,
    has_ended: bool,
    in_use: Arc<()>,
}

impl Cursor {
    pub(super) fn has_ended(&self) -> bool {
        self.has_ended
    }
}

fn reserve(bytes: usize, reservation: &mut Reservation, source: &Source) -> Result<()> {
    let call_bytes = source.host.limits.call_bytes;
    if bytes > call_bytes {
        let most = call_bytes >> 20;
        refuse_publicly!(
            Limit,
            "the rows from the tables need more than the call's {} MiB of memory",
            most
        );
    }
    reservation.resize(bytes)
}

impl Statements {
    pub(super) fn new(source: Arc<Source>, terms: Terms) -> Self {
        let budget = &source.host.limits.budget;
        Self {
            searches: Searches::new(Reservation::of(budget.clone())),
            reservation: Reservation::of(budget.clone()),
            source,
            terms,
            loan: None,
            held: HashSet::new(),
            cursors: Vec::new(),
            cursor_count: 0,
            fetched_bytes: 0,
            kept_bytes: 0,
        }
    }

    pub(super) fn locks_rows(&self) -> bool {
        !self.terms.is_reader && self.source.markers.is_some()
    }

    pub(super) fn has_begun(&self) -> bool {
        self.loan.is_some()
    }

    /// How long it waits for a lock. The database cannot see a deadlock that runs through other
    /// applications, so it gives up soon. An older call waits longer, and so outlasts a younger
    /// one.
    pub(super) fn lock_wait(&self) -> Duration {
        let wait = self
            .terms
            .age
            .clamp(limits::FIRST_LOCK_WAIT, limits::LONGEST_LOCK_WAIT);
        let jitter = (self.source.host.random() % 1024) as f64 / 2048.0;
        wait.mul_f64(1.0 - jitter)
    }

    pub(super) async fn loan(&mut self) -> Result<OwnedMutexGuard<Loan>> {
        if let Some(loan) = &self.loan {
            return Ok(loan.clone().lock_owned().await);
        }
        let isolation = if self.locks_rows() {
            Isolation::Locking(self.lock_wait())
        } else {
            Isolation::Snapshot
        };
        let lent = self.source.pool.lend(self.terms.deadline, isolation).await;
        let loan = lent.map_err(|error| explain_failure(error, &self.source.host))?;
        Ok(self
            .loan
            .insert(Arc::new(loan.into()))
            .clone()
            .lock_owned()
            .await)
    }

    pub(super) fn note_held(&mut self, number: u64) {
        if self.locks_rows() && self.held.len() < MOST_HELD {
            self.held.insert(number);
        }
    }

    /// Gives the connection back, which rolls back what is still open.
    pub(super) fn end(&mut self) {
        self.loan = None;
    }

    /// Says that the rows so far are no longer kept.
    pub(super) fn forget_fetched(&mut self) {
        self.fetched_bytes = 0;
        // To shrink cannot fail.
        let _ = self.reservation.resize(self.kept_bytes);
    }

    /// The memory of the rows of the current step.
    pub(super) fn fetched_bytes(&self) -> usize {
        self.fetched_bytes
    }

    /// Counts memory that the attempt keeps until its end.
    pub(super) fn keep(&mut self, bytes: usize) -> Result<()> {
        self.kept_bytes += bytes;
        let all = self.kept_bytes + self.fetched_bytes;
        reserve(all, &mut self.reservation, &self.source)
    }

    /// Runs statements that have no parameters and give no rows.
    pub(super) async fn execute(&mut self, sql: &str) -> Result<()> {
        let done = self.loan().await?.execute(sql).await;
        done.map_err(|error| explain_failure(error, &self.source.host))
    }

    /// Returns the number of rows that were stored.
    pub(super) async fn copy_in(&mut self, sql: &str, data: String) -> Result<u64> {
        let done = self.loan().await?.copy_in(sql, data).await;
        done.map_err(|error| explain_failure(error, &self.source.host))
    }

    pub(super) async fn query(
        &mut self,
        sql: &str,
        lists: &[Vec<Option<String>>],
        tables: &Tables,
    ) -> Result<Vec<Row>> {
        let select = Select {
            sql,
            lists,
            reads: &tables.named_in(sql),
            ..Select::default()
        };
        self.send(select).await
    }

    async fn send(&mut self, select: Select<'_>) -> Result<Vec<Row>> {
        tracing::debug!(sql = select.sql, "a statement goes to the tables");
        let mut loan = self.loan().await?;
        let count = |bytes: usize| {
            self.fetched_bytes += bytes;
            let all = self.kept_bytes + self.fetched_bytes;
            reserve(all, &mut self.reservation, &self.source)
        };
        let rows = loan.query(select, count).await;
        rows.map_err(|error| explain_failure(error, &self.source.host))
    }

    pub(super) async fn select(&mut self, bound: &Bound, tables: &Tables) -> Result<Vec<Row>> {
        let Some(search) = &bound.variant.search else {
            let translation = &bound.variant.translation;
            let select = Select {
                sql: &translation.sql,
                lists: &bound.lists,
                texts: &bound.constants,
                reads: &tables.named_in(&translation.sql),
                ..Select::default()
            };
            return self.send(select).await;
        };
        let began = self.source.commits.now();
        let rows = self
            .select_and_lock(search, &bound.lists, &bound.constants)
            .await?;
        self.searches.note(search, bound, &rows, began)?;
        Ok(rows)
    }

    /// A reader's [`select`](Self::select), which hands rows on as they come. It does not borrow
    /// the statements, so those rows can be worked on meanwhile.
    pub(super) async fn select_in_parts<'b>(
        &mut self,
        bound: &'b Bound,
        tables: &'b Tables,
        parts: Sender<Vec<Row>>,
    ) -> Result<impl Future<Output = Result<Vec<Row>>> + use<'b>> {
        let sql = &bound.variant.translation.sql;
        tracing::debug!(sql, "a statement goes to the tables");
        let mut loan = self.loan().await?;
        let source = self.source.clone();
        Ok(async move {
            let select = Select {
                sql,
                lists: &bound.lists,
                texts: &bound.constants,
                reads: &tables.named_in(sql),
                parts: Some(parts),
                ..Select::default()
            };
            let mut reservation = Reservation::of(source.host.limits.budget.clone());
            let mut all = 0;
            let count = |bytes: usize| {
                all += bytes;
                reserve(all, &mut reservation, &source)
            };
            let rows = loan.query(select, count).await;
            rows.map_err(|error| explain_failure(error, &source.host))
        })
    }

    /// Returns rows that are locked, and as they are now.
    async fn select_and_lock(
        &mut self,
        search: &SearchText,
        lists: &Lists,
        texts: &[String],
    ) -> Result<Vec<Row>> {
        let fetched_before = self.fetched_bytes;
        let mut moved_before = None;
        for _ in 0..MOST_RUNS {
            self.fetched_bytes = fetched_before;
            let select = Select {
                sql: &search.locking_sql,
                lists,
                texts,
                locks_rows: true,
                ..Select::default()
            };
            let rows = self.send(select).await?;
            let moved = self.loan().await?.moved();
            // A row that has changed has a new place. If all is the same again, one was locked by
            // its key, or is kept from being locked by its row-level security.
            let Some(place) = moved else {
                return Ok(rows);
            };
            let outcome = Some((place, digest_of(&rows)));
            if outcome == moved_before {
                return Ok(rows);
            }
            moved_before = outcome;
        }
        Err(Error::conflict("the rows that it reads keep changing"))
    }

    /// A rollback to a savepoint has released the locks of the searches from that one on. What they
    /// have read has decided that their branch is taken back, so it must not change either.
    pub(super) async fn lock_again(&mut self, first: usize, undone: &Scopes) -> Result<()> {
        for search in self.searches.distinct_from(first) {
            self.forget_fetched();
            let rows = self
                .select_and_lock(&search.text, &search.lists, &search.constants)
                .await?;
            let may_have_seen_undone = search.text.tables.overlaps(undone);
            if !may_have_seen_undone && digest_of(&rows) != search.digest {
                return Err(Error::conflict("a row that it has read has changed"));
            }
        }
        Ok(())
    }

    pub(super) fn cursor(&mut self, sql: String, lists: Lists, texts: Vec<String>) -> Cursor {
        self.cursor_count += 1;
        let name = format!("pleach_{}", self.cursor_count);
        let declaration = format!("DECLARE {name} NO SCROLL CURSOR FOR {sql}");
        Cursor {
            name,
            declaration: Some((declaration, lists, texts)),
            has_ended: false,
            in_use: Arc::new(()),
        }
    }

    /// The next rows of a cursor.
    pub(super) async fn fetch(
        &mut self,
        cursor: &mut Cursor,
        count: usize,
        tables: &Tables,
    ) -> Result<Vec<Row>> {
        if let Some((sql, lists, texts)) = cursor.declaration.take() {
            self.close_unused_cursors().await?;
            let select = Select {
                sql: &sql,
                lists: &lists,
                texts: &texts,
                reads: &tables.named_in(&sql),
                is_one_off: true,
                ..Select::default()
            };
            self.send(select).await?;
            let user = Arc::downgrade(&cursor.in_use);
            self.cursors.push((cursor.name.clone(), user));
        }
        let select = Select {
            sql: &format!("FETCH {count} FROM {}", cursor.name),
            is_one_off: true,
            ..Select::default()
        };
        let rows = self.send(select).await?;
        cursor.has_ended = rows.len() < count;
        Ok(rows)
    }

    pub(super) async fn close_unused_cursors(&mut self) -> Result<()> {
        let unused = self
            .cursors
            .extract_if(.., |(_, user)| user.strong_count() == 0);
        let closing: String = unused.map(|(name, _)| format!("CLOSE {name};")).collect();
        if closing.is_empty() {
            return Ok(());
        }
        self.execute(&closing).await
    }
}
