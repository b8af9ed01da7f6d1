//! The table `pleach_commit`, in which an application of writable tables keeps its
//! [markers](crate::database::Marker). `docs/formats.md` describes its columns.
//!
//! A transaction is prepared only after its marker is stored, and the marker goes only after the
//! prepared transaction has. So a prepared transaction without a marker has never voted.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};

use futures_util::future::BoxFuture;
use pleach_protocol::message::Attempt;
use tokio::time::Instant;
use tokio_postgres::Row;

use super::pool::{Isolation, Loan, Pool, Select};
use super::reading::cells;
use super::refusals::explain_failure;
use super::searches::Turn;
use crate::database::{Marker, MarkerState, Markers};
use crate::datum::Datum;
use crate::error::{Code, Error, Result};
use crate::host::{Host, lock};
use crate::limits;
use crate::postgres::connection::Unconfirmed;
use crate::txn::{KeyedReceipt, Receipt, Timestamp};

pub(super) const MARKER_KEY: &str = "pleach_commit_pkey";
pub(super) const RECEIPT_INDEX: &str = "pleach_commit_receipt";

/// Old markers are deleted on every so many readings of the pending ones.
const READINGS_PER_CLEANING: u64 = 60;

/// The lock keeps two applications from making it at the same moment.
const CREATE: &str = "SELECT pg_advisory_xact_lock(hashtext('pleach_commit'));
    CREATE TABLE IF NOT EXISTS pleach_commit (
        application text NOT NULL,
        attempt text NOT NULL,
        state text NOT NULL CHECK (state IN ('prepared', 'committed', 'aborted')),
        is_pending boolean NOT NULL,
        parent text,
        children text[] NOT NULL DEFAULT '{}',
        committed_at numeric,
        receipt_key bytea,
        receipt_request numeric,
        receipt_outcome bytea,
        stored timestamptz NOT NULL DEFAULT clock_timestamp(),
        CONSTRAINT pleach_commit_pkey PRIMARY KEY (application, attempt)
    );
    CREATE INDEX IF NOT EXISTS pleach_commit_pending ON pleach_commit (application) WHERE is_pending;
    CREATE UNIQUE INDEX IF NOT EXISTS pleach_commit_receipt
        ON pleach_commit (application, receipt_key) WHERE receipt_key IS NOT NULL";

const FIND_TABLE: &str = "SELECT to_regclass('pleach_commit')::oid::text";

/// What [`marker_of`] reads. In each statement below, `$1` is the application.
const COLUMNS: &str = "attempt, state, parent, children, committed_at::text, receipt_key, \
    receipt_request::text, receipt_outcome";

/// Its parameters are lists, since those can hold nulls: the children, and the rest.
const INSERT: &str = "INSERT INTO pleach_commit (children, application, attempt, state, is_pending,
        parent, committed_at, receipt_key, receipt_request, receipt_outcome)
    VALUES ($1, $2[1], $2[2], $2[3], $2[4]::boolean, $2[5], $2[6]::numeric, decode($2[7], 'hex'),
        $2[8]::numeric, decode($2[9], 'hex'))";

pub(super) struct MarkerTable {
    host: Arc<Host>,
    /// Its connections are not those of the calls, which may all be waiting for a marker.
    pool: Arc<Pool>,
    /// The names of the application's prepared transactions begin with it.
    prefix: String,
    /// Those of the votes that are in doubt.
    turns: Mutex<BTreeMap<Attempt, Turn>>,
    readings: AtomicU64,
}

fn attempt_text(attempt: &Attempt) -> String {
    format!(
        "{:016x} {} {}",
        attempt.run, attempt.number, attempt.coordinator
    )
}

fn attempt_of(text: &str) -> Option<Attempt> {
    let mut parts = text.splitn(3, ' ');
    Some(Attempt {
        run: u64::from_str_radix(parts.next()?, 16).ok()?,
        number: parts.next()?.parse().ok()?,
        coordinator: parts.next()?.to_owned(),
    })
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

fn marker_of(row: &Row) -> Result<Marker> {
    let read = || {
        let number = |column: &str| row.try_get::<_, &str>(column).ok()?.parse::<u64>().ok();
        let at = number("committed_at");
        let state = match row.try_get("state").ok()? {
            "prepared" => MarkerState::Prepared {
                parent: row.try_get("parent").ok()?,
            },
            "committed" => MarkerState::Committed(at?),
            _ => MarkerState::Aborted,
        };
        let mut receipt = None;
        if let Some(key) = row.try_get::<_, Option<Vec<u8>>>("receipt_key").ok()? {
            let outcome = row.try_get("receipt_outcome").ok()?;
            receipt = Some(KeyedReceipt {
                key: String::from_utf8(key).ok()?,
                receipt: Receipt::restore(number("receipt_request")?, at.unwrap_or(0), outcome),
            });
        }
        Some(Marker {
            attempt: attempt_of(row.try_get("attempt").ok()?)?,
            state,
            children: row.try_get("children").ok()?,
            receipt,
        })
    };
    read().ok_or_else(|| Error::new(Code::Storage, "a row of `pleach_commit` is damaged"))
}

impl MarkerTable {
    /// Makes the table, unless it is there. So a role that may not make tables can use one that has
    /// been made for it.
    pub(super) async fn open(host: Arc<Host>, pool: Arc<Pool>) -> Result<Self> {
        let mut loan = lend(&pool).await?;
        let mut table = find_table(&mut loan).await?;
        if table.is_none() {
            let created = loan.execute(CREATE).await;
            created.map_err(|error| {
                let help = "`writable` needs the right to make the table `pleach_commit`: ";
                error.recoded(Code::Configuration).prefixed(help)
            })?;
            table = find_table(&mut loan).await?;
        }
        loan.end_with(None, "COMMIT").await.map_err(|it| it.error)?;

        // Another deployment may have the same name, with a table in another schema.
        let table = table.ok_or_else(|| Error::internal("a table that was made is not there"))?;
        let name = Datum::text(host.name()).digest();
        Ok(Self {
            prefix: format!("pleach {table} {name:016x} "),
            host,
            pool,
            turns: Mutex::default(),
            readings: AtomicU64::new(0),
        })
    }

    /// It has only digits, letters and spaces.
    fn transaction_name(&self, attempt: &Attempt) -> String {
        format!("{}{:016x} {}", self.prefix, attempt.run, attempt.number)
    }

    fn parameters_of(&self, marker: &Marker) -> [Vec<Option<String>>; 2] {
        let mut parent = None;
        let mut committed_at = None;
        let state = match &marker.state {
            MarkerState::Prepared { parent: name } => {
                parent = Some(name.clone());
                "prepared"
            }
            MarkerState::Committed(at) => {
                committed_at = Some(at.to_string());
                "committed"
            }
            MarkerState::Aborted => "aborted",
        };
        let is_pending = parent.is_some() || !marker.children.is_empty();
        let keyed = marker.receipt.as_ref();
        let rest = vec![
            Some(self.host.name().to_owned()),
            Some(attempt_text(&marker.attempt)),
            Some(state.to_owned()),
            Some(is_pending.to_string()),
            parent,
            committed_at,
            keyed.map(|it| hex(it.key.as_bytes())),
            keyed.map(|it| it.receipt.request.to_string()),
            keyed.map(|it| hex(it.receipt.encoded_outcome())),
        ];
        [marker.children.iter().cloned().map(Some).collect(), rest]
    }

    /// Ends the transaction of a call, with its marker if it has one.
    pub(super) async fn commit_with(&self, marker: Option<&Marker>, loan: &mut Loan) -> Result<()> {
        let lists = marker.map(|marker| self.parameters_of(marker));
        let insert = lists.as_ref().map(|lists| Select {
            sql: INSERT,
            lists,
            ..Select::default()
        });
        match loan.end_with(insert, "COMMIT").await {
            Ok(_) => Ok(()),
            Err(Unconfirmed {
                error,
                may_have_committed: true,
            }) => {
                let name = self.host.name();
                let message =
                    format!("the database of {name} may or may not have committed: {error}");
                Err(Error::new(Code::OutcomeUnknown, message))
            }
            Err(Unconfirmed { error, .. }) => Err(explain_failure(error, &self.host)),
        }
    }

    /// Stores a vote, and prepares the transaction that has its writes, if there is one. The turn
    /// lasts until the vote is [resolved](Markers::resolve).
    pub(super) async fn vote(
        &self,
        marker: &Marker,
        turn: Turn,
        written: Option<&mut Loan>,
    ) -> Result<()> {
        lock(&self.turns).insert(marker.attempt.clone(), turn);
        let voting = async {
            self.transact(INSERT, &self.parameters_of(marker), &[])
                .await?;
            if let Some(loan) = written {
                let sql = format!(
                    "PREPARE TRANSACTION '{}'",
                    self.transaction_name(&marker.attempt)
                );
                let prepared = loan.end_with(None, &sql).await;
                prepared.map_err(|failure| explain_failure(failure.error, &self.host))?;
            }
            Ok(())
        };
        let voted = voting.await;
        // Whatever has reached the database, it has not voted, and will never commit.
        if voted.is_err() {
            lock(&self.turns).remove(&marker.attempt);
        }
        voted
    }

    /// Runs one statement in a transaction of its own.
    async fn transact(
        &self,
        sql: &str,
        lists: &[Vec<Option<String>>],
        texts: &[String],
    ) -> Result<Vec<Row>> {
        let select = Select {
            sql,
            lists,
            texts,
            ..Select::default()
        };
        let done = async {
            let ended = lend(&self.pool)
                .await?
                .end_with(Some(select), "COMMIT")
                .await;
            ended.map_err(|unconfirmed| unconfirmed.error)
        };
        done.await
            .map_err(|error| explain_failure(error, &self.host))
    }

    /// The same for a statement whose parameters are the application and then these texts.
    async fn about(&self, sql: &str, texts: &[String]) -> Result<Vec<Row>> {
        let texts = [&[self.host.name().to_owned()], texts].concat();
        self.transact(sql, &[], &texts).await
    }

    /// The names of the application's prepared transactions.
    async fn prepared(&self) -> Result<Vec<String>> {
        let sql = "SELECT gid FROM pg_prepared_xacts \
            WHERE database = current_database() AND starts_with(gid, $1)";
        let rows = self
            .transact(sql, &[], std::slice::from_ref(&self.prefix))
            .await?;
        let names = rows.iter().filter_map(|row| cells(row).next().flatten());
        let is_ours = |name: &&str| {
            name.chars()
                .all(|it| it == ' ' || it.is_ascii_alphanumeric())
        };
        Ok(names.filter(is_ours).map(str::to_owned).collect())
    }

    /// `verb` is `COMMIT` or `ROLLBACK`.
    async fn end_prepared(&self, verb: &str, name: &str) -> Result<()> {
        let sql = format!("{verb} PREPARED '{name}'");
        let ended = async { lend(&self.pool).await?.end_prepared(&sql).await };
        ended
            .await
            .map_err(|error| explain_failure(error, &self.host))
    }

    async fn end_vote(
        &self,
        attempt: &Attempt,
        commit: Option<Timestamp>,
    ) -> Result<Option<Timestamp>> {
        let key = attempt_text(attempt);
        let name = self.transaction_name(attempt);
        // Only a vote that is still open takes the outcome, and the statement says what then holds.
        let sql = format!(
            "UPDATE pleach_commit SET stored = clock_timestamp(),
                state = CASE WHEN state = 'prepared' AND $3 <> '' THEN 'committed' ELSE state END,
                committed_at = coalesce(committed_at, nullif($3, '')::numeric)
            WHERE application = $1 AND attempt = $2 AND parent IS NOT NULL RETURNING {COLUMNS}"
        );
        let at = commit.map_or(String::new(), |at| at.to_string());
        let rows = self.about(&sql, &[key.clone(), at]).await?;

        let mut committed = None;
        match rows.first().map(marker_of).transpose()?.map(|it| it.state) {
            Some(MarkerState::Committed(at)) => {
                self.end_prepared("COMMIT", &name).await?;
                committed = Some(at);
            }
            Some(_) => {
                self.end_prepared("ROLLBACK", &name).await?;
                let sql = "DELETE FROM pleach_commit WHERE application = $1 AND attempt = $2";
                self.about(sql, &[key]).await?;
            }
            None => {}
        }
        lock(&self.turns).remove(attempt);
        Ok(committed)
    }

    async fn read_pending(&self) -> Result<Vec<Marker>> {
        // These are read first, so that the markers are the later news.
        let prepared = self.prepared().await?;
        let sql =
            format!("SELECT {COLUMNS} FROM pleach_commit WHERE application = $1 AND is_pending");
        let rows = self.about(&sql, &[]).await?;
        let markers: Vec<Marker> = rows.iter().map(marker_of).collect::<Result<_>>()?;

        // Its `PREPARE` has reached the database only after its vote was given up.
        for name in prepared {
            if !markers
                .iter()
                .any(|it| self.transaction_name(&it.attempt) == name)
            {
                self.end_prepared("ROLLBACK", &name).await?;
            }
        }
        if self
            .readings
            .fetch_add(1, Relaxed)
            .is_multiple_of(READINGS_PER_CLEANING)
        {
            self.delete_old().await?;
        }
        Ok(markers)
    }

    /// A fence must outlast whatever could still commit: a request to decide that is under way, and
    /// then the transaction that it begins.
    async fn delete_old(&self) -> Result<()> {
        let sql = "DELETE FROM pleach_commit WHERE application = $1 AND NOT is_pending \
            AND stored < now() - make_interval(secs => \
                CASE state WHEN 'aborted' THEN $2::float8 ELSE $3::float8 END)";
        let ages = [limits::FENCE_AGE, limits::RECEIPT_AGE].map(|age| age.as_secs().to_string());
        self.about(sql, &ages).await?;
        Ok(())
    }
}

async fn lend(pool: &Arc<Pool>) -> Result<Loan> {
    let isolation = Isolation::Locking(limits::PATIENCE);
    pool.lend(Instant::now() + limits::PATIENCE, isolation)
        .await
}

/// The table's number, if it is there.
async fn find_table(loan: &mut Loan) -> Result<Option<String>> {
    let select = Select {
        sql: FIND_TABLE,
        ..Select::default()
    };
    let rows = loan.query(select, |_| Ok(())).await?;
    Ok(rows
        .first()
        .and_then(|row| cells(row).next().flatten())
        .map(str::to_owned))
}

impl Markers for MarkerTable {
    fn fence<'a>(&'a self, attempt: &'a Attempt) -> BoxFuture<'a, Result<Marker>> {
        // It waits for a commit that is under way. Updating a marker that is there returns it, and
        // makes the answer wait until a synchronous replica has it too.
        let sql = format!(
            "INSERT INTO pleach_commit AS old (application, attempt, state, is_pending) \
             VALUES ($1, $2, 'aborted', false) \
             ON CONFLICT (application, attempt) DO UPDATE SET state = old.state RETURNING {COLUMNS}"
        );
        Box::pin(async move {
            let rows = self.about(&sql, &[attempt_text(attempt)]).await?;
            marker_of(
                rows.first()
                    .ok_or_else(|| Error::internal("a fence has no marker"))?,
            )
        })
    }

    fn resolve<'a>(
        &'a self,
        attempt: &'a Attempt,
        commit: Option<Timestamp>,
    ) -> BoxFuture<'a, Result<Option<Timestamp>>> {
        Box::pin(self.end_vote(attempt, commit))
    }

    fn pending(&self) -> BoxFuture<'_, Result<Vec<Marker>>> {
        Box::pin(self.read_pending())
    }

    fn forget<'a>(&'a self, attempts: &'a [Attempt]) -> BoxFuture<'a, Result<()>> {
        const FORGET: &str = "WITH kept AS (
                UPDATE pleach_commit SET is_pending = false
                WHERE application = $2 AND attempt = ANY ($1) AND receipt_key IS NOT NULL
            )
            DELETE FROM pleach_commit
            WHERE application = $2 AND attempt = ANY ($1) AND receipt_key IS NULL";
        Box::pin(async move {
            let keys = attempts.iter().map(|it| Some(attempt_text(it))).collect();
            self.transact(FORGET, &[keys], &[self.host.name().to_owned()])
                .await?;
            Ok(())
        })
    }

    fn with_receipt<'a>(&'a self, key: &'a str) -> BoxFuture<'a, Result<Option<Marker>>> {
        let sql = format!(
            "SELECT {COLUMNS} FROM pleach_commit \
             WHERE application = $1 AND receipt_key = decode($2, 'hex')"
        );
        Box::pin(async move {
            let rows = self.about(&sql, &[hex(key.as_bytes())]).await?;
            rows.first().map(marker_of).transpose()
        })
    }
}
