//! One attempt's transaction in PostgreSQL: its steps, its savepoints, and its end.

use std::sync::{Arc, Mutex};

use futures_util::future::{BoxFuture, join};
use pleach_schema::TypeId;
use tokio::sync::mpsc::channel;
use tokio::time::timeout;

use super::Source;
use super::reading::{Bound, Evaluation, Query};

use super::pool::{Isolation, Select};
use super::refusals::explain_failure;
use super::searches::{Scopes, Turn, digest_of};
use super::statements::{Cursor, Statements};
use super::writing::{Journal, Write};
use crate::compile::TableBlock;
use crate::database::{
    BlockCall, Deleted, Deletion, Found, Involvement, Marker, NewElements, Terms, Transaction,
};
use crate::engine::Rows;
use crate::error::{Code, Error, Result, refuse_publicly};
use crate::host::lock;
use crate::limits;
use crate::remote::wire;
use crate::store::Ident;

/// The rows of a cursor's first part. The later ones take about so much memory, for which even a
/// full budget has room.
const FIRST_PART_ROWS: usize = 1024;
const PART_BYTES: usize = 900 << 10;

pub(super) struct TableTransaction {
    state: tokio::sync::Mutex<State>,
    /// That of the journal, once it has locked anything. It is asked for while a step may have the
    /// state.
    changed_rows: Mutex<Option<u64>>,
}

struct State {
    statements: Statements,
    journal: Journal,
    savepoints: Vec<Savepoint>,
    /// Once it has voted without a marker.
    turn: Option<Turn>,
}

struct Savepoint {
    /// That of the write before which it was set.
    stamp: u64,
    journal: Journal,
    /// The number of searches before it.
    searches: usize,
}

/// What is kept with a block.
pub(super) enum Prepared {
    Read(Box<Query>),
    Write(Box<Write>),
}

impl Prepared {
    pub(super) fn of<'b>(block: &'b TableBlock, source: &Source) -> &'b Self {
        let prepare = || {
            let view = source.host.module.view_of(block.asker.as_deref());
            let prepared = if block.routine.writes {
                Prepared::Write(Box::new(Write::new(source, view, &block.routine)))
            } else {
                Prepared::Read(Box::new(Query::new(source, view, &block.routine)))
            };
            Box::new(prepared) as Box<_>
        };
        let prepared = block.prepared.get_or_init(prepare).downcast_ref();
        prepared.expect("only this database is given the application's blocks")
    }
}

/// The results of a block that come in parts.
struct Stream {
    bound: Bound,
    cursor: Cursor,
    part_rows: usize,
    step: usize,
    version: u16,
}

impl TableTransaction {
    pub(super) fn new(source: Arc<Source>, terms: Terms) -> Self {
        let state = State {
            statements: Statements::new(source, terms),
            journal: Journal::default(),
            savepoints: Vec::new(),
            turn: None,
        };
        Self {
            state: state.into(),
            changed_rows: Mutex::default(),
        }
    }

    fn note_involvement(&self, state: &State) {
        if state.statements.locks_rows() && state.statements.has_begun() {
            *lock(&self.changed_rows) = Some(state.journal.changed_rows);
        }
    }

    async fn run_block(self: Arc<Self>, call: BlockCall<'_>) -> Result<Found> {
        let mut state = self.state.lock().await;
        let source = state.statements.source.clone();
        // A writer must lock and note all that it reads.
        let may_stream = call.may_stream && !state.statements.locks_rows();
        let mut evaluation = state.evaluation();
        let declared = &call.block.routine.parameters;
        let parameters = evaluation.decode(declared, call.parameters).await?;

        let rows = match Prepared::of(call.block, &source) {
            Prepared::Write(write) => match evaluation.write(write, parameters).await {
                Ok(rows) => rows,
                Err(error) => return Err(state.explain_refusal(write, error).await),
            },
            Prepared::Read(query) if may_stream && query.needs_tables() => {
                let bound = evaluation.bind(query, parameters).await?;
                if bound.streams() {
                    let cursor = state.statements.cursor(
                        bound.variant.translation.sql.clone(),
                        bound.lists.clone(),
                        bound.constants.clone(),
                    );
                    drop(state);
                    let stream = Stream {
                        bound,
                        cursor,
                        part_rows: FIRST_PART_ROWS,
                        step: call.step,
                        version: call.version,
                    };
                    return self.next_part(stream).await;
                }
                if call.early_frames.is_some() && bound.needs_no_engine() {
                    evaluation.run_in_parts(&bound, &call).await?
                } else {
                    evaluation.run_bound(&bound).await?
                }
            }
            Prepared::Read(query) => evaluation.run(query, parameters).await?,
        };
        let found = evaluation.found(&rows, call.step, call.version);
        self.note_involvement(&state);
        Ok(found)
    }

    /// Each part gets a graph of its own, so that a scan takes no more memory than one part.
    fn next_part(self: Arc<Self>, mut stream: Stream) -> BoxFuture<'static, Result<Found>> {
        Box::pin(async move {
            let mut state = self.state.lock().await;
            let mut evaluation = state.evaluation();
            let selected = evaluation
                .statements
                .fetch(&mut stream.cursor, stream.part_rows, &evaluation.tables)
                .await?;
            let bytes = evaluation.statements.fetched_bytes().max(1);
            stream.part_rows = (PART_BYTES * selected.len() / bytes).max(1);

            let rows = evaluation.finish(&stream.bound, selected).await?;
            let mut found = evaluation.found(&rows, stream.step, stream.version);
            drop(state);
            if !stream.cursor.has_ended() {
                found.rest = Some(self.next_part(stream));
            }
            Ok(found)
        })
    }
}

impl Evaluation<'_> {
    /// Sends results off while the database works on the next, and returns the last ones.
    async fn run_in_parts(&mut self, bound: &Bound, call: &BlockCall<'_>) -> Result<Rows> {
        let tables = self.tables.clone();
        let (sender, mut parts) = channel(1);
        let selecting = self
            .statements
            .select_in_parts(bound, &tables, sender)
            .await?;
        let this = &mut *self;
        let finishing = async move {
            while let Some(part) = parts.recv().await
                && let Some(early_frames) = &call.early_frames
            {
                let rows = this.finish(bound, part).await?;
                let frames = wire::frames(
                    call.step,
                    rows.with_origins(),
                    call.version,
                    &mut this.space.graph,
                );
                let _ = early_frames.send(frames);
            }
            Result::Ok(())
        };
        let (last, finished) = join(selecting, finishing).await;
        finished?;
        self.finish(bound, last?).await
    }
    fn found(mut self, rows: &Rows, step: usize, version: u16) -> Found {
        let frames = wire::frames(step, rows.with_origins(), version, &mut self.space.graph);
        self.statements.forget_fetched();
        Found { frames, rest: None }
    }
}

impl State {
    fn evaluation(&mut self) -> Evaluation<'_> {
        Evaluation::new(&mut self.statements, &mut self.journal)
    }

    /// A mark needs the first savepoint from its stamp on. Each savepoint that has been written
    /// under takes one of the database's few locks, so no other is kept.
    async fn set_savepoint(&mut self, stamp: u64, marks: &[u64]) -> Result<()> {
        let serving = |mark: u64| self.savepoints.partition_point(|it| it.stamp < mark);
        let mut needed = 0;
        let mut lacks_one = false;
        for &mark in marks.iter().filter(|&&mark| mark <= stamp) {
            match serving(mark) {
                position if position < self.savepoints.len() => needed = position + 1,
                _ => lacks_one = true,
            }
        }

        // Without a cursor, no rollback can close one unnoticed.
        self.statements.close_unused_cursors().await?;
        let mut sql = String::new();
        if needed < self.savepoints.len() {
            sql += &format!("RELEASE SAVEPOINT s{needed};");
            self.savepoints.truncate(needed);
        }
        if lacks_one {
            if needed == limits::SAVEPOINTS {
                let most = limits::SAVEPOINTS;
                refuse_publicly!(
                    Limit,
                    "at most {} writes to tables can be waiting to be taken back",
                    most
                );
            }
            sql += &format!("SAVEPOINT s{needed}");
            self.savepoints.push(Savepoint {
                stamp,
                journal: self.journal.clone(),
                searches: self.statements.searches.len(),
            });
        }
        if sql.is_empty() {
            return Ok(());
        }
        self.statements.execute(&sql).await
    }

    async fn undo(&mut self, from: u64) -> Result<()> {
        let position = self.savepoints.partition_point(|it| it.stamp < from);
        let Some(savepoint) = self.savepoints.drain(position..).next() else {
            return Ok(());
        };
        self.statements.close_unused_cursors().await?;
        let sql = format!("ROLLBACK TO SAVEPOINT s{position}; RELEASE SAVEPOINT s{position}");
        self.statements.execute(&sql).await?;
        self.journal = savepoint.journal;
        self.statements.held.clear();
        let written: Scopes = self.statements.searches.written.clone();
        self.statements
            .lock_again(savepoint.searches, &written)
            .await
    }

    /// The database may refuse a row only because another transaction has just added the one that
    /// this has looked for. That is a conflict.
    async fn explain_refusal(&mut self, write: &Write, error: Error) -> Error {
        if error.cause() != Code::Constraint {
            return error;
        }
        // Another program's row is not noticed, but a second attempt finds it.
        if write.is_merge() && self.statements.terms.age.is_zero() {
            return Error::conflict("another transaction may have made what it merges");
        }
        self.statements.end();
        self.take_turn().await.err().unwrap_or(error)
    }

    /// Waits until no other call of the application can spoil its searches, and checks them.
    async fn take_turn(&mut self) -> Result<Turn> {
        let source = self.statements.source.clone();
        let waiting = source.commits.take_turn(&self.statements.searches);
        let Ok((turn, doubtful)) = timeout(self.statements.lock_wait(), waiting).await else {
            return Err(Error::conflict(
                "other calls are committing what it has searched",
            ));
        };
        if doubtful.is_empty() {
            return Ok(turn);
        }

        // Its own connection would see its writes.
        let deadline = self.statements.terms.deadline;
        let explain = |error| explain_failure(error, &source.host);
        let lent = source.spare.lend(deadline, Isolation::Snapshot).await;
        let mut other = lent.map_err(explain)?;
        let lost = || Error::conflict("another call has changed what it has searched");
        for search in doubtful {
            if search.follows_own_writes {
                return Err(lost());
            }
            let select = Select {
                sql: &search.text.plain_sql,
                lists: &search.lists,
                texts: &search.constants,
                ..Select::default()
            };
            let rows = other.query(select, |_| Ok(())).await.map_err(explain)?;
            if digest_of(&rows) != search.digest {
                return Err(lost());
            }
        }
        Ok(turn)
    }

    async fn prepare(&mut self, marker: Option<&Marker>) -> Result<()> {
        let turn = self.take_turn().await?;
        let source = self.statements.source.clone();
        let markers = source.marker_table()?;
        let Some(marker) = marker else {
            self.turn = Some(turn);
            return Ok(());
        };

        if !self.journal.has_written() {
            return markers.vote(marker, turn, None).await;
        }
        let voted = markers
            .vote(marker, turn, Some(&mut *self.statements.loan().await?))
            .await;
        self.statements.end();
        voted
    }

    async fn commit(&mut self, marker: Option<&Marker>) -> Result<()> {
        if marker.is_none() && !self.statements.has_begun() {
            return Ok(());
        }
        let _turn = self.take_turn().await?;
        let source = self.statements.source.clone();
        let markers = source.marker_table()?;
        let committed = markers
            .commit_with(marker, &mut *self.statements.loan().await?)
            .await;
        self.statements.end();
        committed
    }
}

impl Transaction for TableTransaction {
    fn run<'a>(self: Arc<Self>, call: BlockCall<'a>) -> BoxFuture<'a, Result<Found>> {
        Box::pin(self.run_block(call))
    }

    fn find<'a>(&'a self, numbers: &'a [u64]) -> BoxFuture<'a, Result<Vec<Option<TypeId>>>> {
        Box::pin(async move {
            let mut state = self.state.lock().await;
            let mut evaluation = state.evaluation();
            let existing = evaluation.find(numbers).await?;
            let graph = &evaluation.space.graph;
            let type_of = |&number: &u64| {
                let slot = graph.find(Ident::local(number))?;
                existing.binary_search(&slot).ok()?;
                graph.layout.type_of(graph.kind(slot))
            };
            let types = numbers.iter().map(type_of).collect();
            self.note_involvement(&state);
            Ok(types)
        })
    }

    fn delete<'a>(&'a self, numbers: &'a [u64], how: Deletion) -> BoxFuture<'a, Result<Deleted>> {
        Box::pin(async move {
            let mut state = self.state.lock().await;
            let deleted = state.evaluation().delete(numbers, how).await;
            self.note_involvement(&state);
            deleted
        })
    }

    fn import(&self, elements: NewElements) -> BoxFuture<'_, Result<Vec<u64>>> {
        Box::pin(async move {
            let mut state = self.state.lock().await;
            let numbers = state.evaluation().import(elements).await;
            self.note_involvement(&state);
            numbers
        })
    }

    fn before_write<'a>(&'a self, stamp: u64, marks: &'a [u64]) -> BoxFuture<'a, Result<()>> {
        Box::pin(async move { self.state.lock().await.set_savepoint(stamp, marks).await })
    }

    fn undo(&self, from: u64) -> BoxFuture<'_, Result<()>> {
        Box::pin(async move {
            let mut state = self.state.lock().await;
            state.undo(from).await?;
            self.note_involvement(&state);
            Ok(())
        })
    }

    fn changed_rows(&self) -> u64 {
        lock(&self.changed_rows).unwrap_or(0)
    }

    fn involvement(&self) -> Option<Involvement> {
        Some(match (*lock(&self.changed_rows))? {
            0 => Involvement::Locked,
            _ => Involvement::Written,
        })
    }

    fn check(&self, is_dry_run: bool) -> BoxFuture<'_, Result<()>> {
        Box::pin(async move {
            let mut state = self.state.lock().await;
            if !state.journal.has_written() {
                return Ok(());
            }
            state.evaluation().check_final_state().await?;
            if is_dry_run {
                state
                    .statements
                    .execute("SET CONSTRAINTS ALL IMMEDIATE")
                    .await?;
            }
            Ok(())
        })
    }

    fn prepare<'a>(&'a self, marker: Option<&'a Marker>) -> BoxFuture<'a, Result<()>> {
        Box::pin(async move { self.state.lock().await.prepare(marker).await })
    }

    fn commit<'a>(&'a self, marker: Option<&'a Marker>) -> BoxFuture<'a, Result<()>> {
        Box::pin(async move { self.state.lock().await.commit(marker).await })
    }
}
