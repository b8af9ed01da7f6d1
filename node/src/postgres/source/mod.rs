//! A database whose existing tables are an application's graph: its connections, and what its
//! catalogue last said of those tables.
//!
//! A source stores nothing but its markers. An element's id is its table's tag and its key, or a
//! hash of them.
//!
//! | File | Job |
//! |---|---|
//! | `transaction` | One attempt's steps, savepoints and end. Start here. |
//! | `reading` | Runs a block that reads, and turns rows into elements. |
//! | `writing` | Runs one that writes, and deletes. |
//! | `statements`, `searches` | Send SQL, and keep what a writer has read from changing. |
//! | `markers` | The table by which commits are decided. |
//! | `pool`, `loan`, `refusals` | Lend each call a connection, and say what its errors mean. |
//! | `catalogue`, `infer` | Read what tables there are, and draft a specification for them. |

mod catalogue;
mod infer;
mod loan;
mod markers;
mod pool;
mod reading;
mod refusals;
mod searches;
mod statements;
mod transaction;
mod writing;

pub use self::infer::infer_tables;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures_util::future::BoxFuture;
use pleach_protocol::message::TypeCensus;
use pleach_schema::{HomeId, TypeId};
use quick_cache::sync::Cache;
use tokio::time::{Instant, timeout};

use self::markers::MarkerTable;
use self::pool::{Isolation, Pool};
use self::reading::{Lookup, Query};
use self::searches::Commits;
use self::transaction::{Prepared, TableTransaction};
use super::connection::{self, Reconnecting, unreachable};
use crate::compile::{TableAbilities, TableBlock};
use crate::database::{Database, Markers, Terms, Transaction};
use crate::error::{Error, Result};
use crate::host::{Host, lock};
use crate::ir::{Op, Variables, View};
use crate::language::ast::Backing;
use crate::limits;
use crate::sql::{self, RowKey, TableMapping, Tables};
use crate::store::Layout;

/// How long the database may take to show that it answers, and how long that is remembered.
const PROBE_LIMIT: Duration = Duration::from_secs(1);
const PROBE_KEPT: Duration = Duration::from_secs(1);

pub(crate) struct SourceSettings {
    pub(crate) url: String,
    /// Where each type is, by its name.
    pub(crate) mappings: BTreeMap<String, TableMapping>,
}

pub(crate) struct Source {
    host: Arc<Host>,
    /// That of a graph in which rows are the application's own elements.
    layout: Arc<Layout>,
    pool: Arc<Pool>,
    /// For what a call needs beside its own connection. All those may be waiting for it.
    spare: Arc<Pool>,
    mappings: BTreeMap<String, TableMapping>,
    tables: Mutex<Described>,
    /// The rows of the ids that are hashes, as far as they have been seen lately.
    hashed: Cache<u64, RowKey>,
    lookups: Cache<(TypeId, Lookup), Arc<Query>>,
    commits: Arc<Commits>,
    /// Nothing if the tables are read-only.
    markers: Option<MarkerTable>,
    /// It is not one of the pool, so that busy calls do not look like a database that is away.
    prober: Reconnecting,
    latest_probe: tokio::sync::Mutex<Option<Probe>>,
}

/// The tables as the catalogue has last described them.
struct Described {
    plain: Arc<Tables>,
    without_unlinked: Arc<Tables>,
}

struct Probe {
    ended: Instant,
    trouble: Option<String>,
}

impl SourceSettings {
    /// Connects, and checks that the tables are as they are mapped.
    pub(crate) async fn open(self, host: &Arc<Host>) -> Result<Arc<Source>> {
        match Source::open(self, host).await {
            Ok(source) => Ok(Arc::new(source)),
            Err(error) => {
                Err(error.prefixed(format!("{} cannot start from its source: ", host.name())))
            }
        }
    }
}

impl Source {
    async fn open(settings: SourceSettings, host: &Arc<Host>) -> Result<Self> {
        let database = connection::Database::new(&settings.url)?;
        let pool = Pool::new(database.clone(), limits::SOURCE_CONNECTIONS);
        let spare = Pool::new(database.clone(), limits::SPARE_CONNECTIONS);
        let tables = describe(&pool, host, &settings.mappings).await?;
        let view = &host.module.view;
        let mut markers = None;
        if host.module.backing(HomeId::LOCAL) == Backing::WritableTables {
            markers = Some(MarkerTable::open(host.clone(), spare.clone()).await?);
        }
        Ok(Self {
            host: host.clone(),
            layout: Arc::new(Layout::new(view.catalog.clone(), view.reachable())),
            pool,
            spare,
            mappings: settings.mappings,
            tables: Mutex::new(tables),
            hashed: Cache::new(limits::HASHED_KEYS),
            lookups: Cache::new(limits::CACHED_PLANS),
            commits: Arc::default(),
            markers,
            prober: Reconnecting::new(database),
            latest_probe: None.into(),
        })
    }

    fn tables(&self) -> Arc<Tables> {
        lock(&self.tables).plain.clone()
    }

    fn tables_without_unlinked(&self) -> Arc<Tables> {
        lock(&self.tables).without_unlinked.clone()
    }

    fn marker_table(&self) -> Result<&MarkerTable> {
        let markers = self.markers.as_ref();
        markers.ok_or_else(|| Error::internal("read-only tables are to commit"))
    }

    /// However many ask, it is probed once a second.
    async fn probe(&self) -> Option<String> {
        let mut latest = self.latest_probe.lock().await;
        if let Some(probe) = &*latest
            && probe.ended.elapsed() < PROBE_KEPT
        {
            return probe.trouble.clone();
        }

        let probe = self.prober.transact("SELECT 1", &[], PROBE_LIMIT);
        let trouble = match timeout(2 * PROBE_LIMIT, probe).await {
            Ok(Ok(_)) => None,
            Ok(Err(failure)) => Some(failure.error.to_string()),
            Err(_) => Some(unreachable("it does not answer").to_string()),
        };
        let is_news = latest.as_ref().is_none_or(|probe| probe.trouble != trouble);
        if trouble.is_some() && is_news {
            let application = self.host.name();
            tracing::warn!(application, error = trouble, "its tables cannot be read");
        }
        *latest = Some(Probe {
            ended: Instant::now(),
            trouble: trouble.clone(),
        });
        trouble
    }
}

impl TableAbilities for Source {
    fn can_run(&self, ops: &[Op], variables: &Variables) -> bool {
        sql::can_run(&self.tables(), &self.layout.catalog, ops, variables)
    }
}

impl Database for Source {
    fn begin(self: Arc<Self>, terms: Terms) -> Arc<dyn Transaction> {
        Arc::new(TableTransaction::new(self, terms))
    }

    fn markers(&self) -> Option<&dyn Markers> {
        Some(self.markers.as_ref()?)
    }

    fn explain(&self, block: &TableBlock) -> Vec<String> {
        match Prepared::of(block, self) {
            Prepared::Read(query) => query.explain(&self.tables()),
            Prepared::Write(write) => write.explain(&self.tables()),
        }
    }

    fn count(&self, id: TypeId) -> u64 {
        catalogue::count(&self.tables(), id)
    }

    fn statistics(&self, view: &View) -> Vec<TypeCensus> {
        catalogue::statistics(&self.tables(), view)
    }

    fn may_hide(&self, id: TypeId) -> bool {
        self.tables().may_hide(&self.layout.catalog, id)
    }

    fn refresh(&self) -> BoxFuture<'_, Result<()>> {
        Box::pin(async {
            let tables = describe(&self.pool, &self.host, &self.mappings).await?;
            *lock(&self.tables) = tables;
            Ok(())
        })
    }

    fn trouble(&self) -> BoxFuture<'_, Option<String>> {
        Box::pin(self.probe())
    }
}

async fn describe(
    pool: &Arc<Pool>,
    host: &Host,
    mappings: &BTreeMap<String, TableMapping>,
) -> Result<Described> {
    let deadline = Instant::now() + limits::DEFAULT_TIMEOUT;
    let mut loan = pool.lend(deadline, Isolation::Snapshot).await?;
    let mut tables = catalogue::tables(&mut loan, host.module.catalog(), mappings).await?;
    if host.module.backing(HomeId::LOCAL) == Backing::WritableTables {
        catalogue::find_lockable_views(&mut loan, &mut tables).await?;
    }
    Ok(Described {
        without_unlinked: Arc::new(tables.without_unlinked()),
        plain: Arc::new(tables),
    })
}
