//! A database whose existing tables are an application's graph: its connections, and what its
//! catalogue last said of those tables.
//!
//! A source stores nothing. An element's id is its table's tag and its key, or a hash of them.
//!
//! | File | Job |
//! |---|---|
//! | `home` | Serves the tables to calls and to peers. |
//! | `translator`, `parameters` | Make a statement and its parameter rows ready for SQL. |
//! | `evaluation`, `fetching` | Run it, and turn rows into elements. |
//! | `pool` | Lends each call a connection, with one snapshot. |
//! | `catalogue`, `infer` | Read what tables there are, and draft a specification for them. |

mod catalogue;
mod evaluation;
mod fetching;
mod home;
mod infer;
mod parameters;
mod pool;
mod translator;

pub(crate) use self::home::TablesHome;
pub use self::infer::infer_tables;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use quick_cache::sync::Cache;
use tokio::time::{Instant, timeout};

use self::pool::Pool;
use super::connection::{Database, Reconnecting, unreachable};
use crate::error::Result;
use crate::host::lock;
use crate::ir::Module;
use crate::limits;
use crate::sql::{RowKey, TableMapping, Tables};

/// How long the database may take to show that it answers, and how long that is remembered.
const PROBE_LIMIT: Duration = Duration::from_secs(1);
const PROBE_KEPT: Duration = Duration::from_secs(1);

pub(crate) struct SourceSettings {
    pub(crate) url: String,
    /// Where each type is, by its name.
    pub(crate) mappings: BTreeMap<String, TableMapping>,
}

pub(crate) struct Source {
    pool: Arc<Pool>,
    mappings: BTreeMap<String, TableMapping>,
    tables: Mutex<Arc<Tables>>,
    /// The rows of the ids that are hashes, as far as they have been seen lately.
    hashed: Cache<u64, RowKey>,
    /// It is not one of the pool, so that busy calls do not look like a database that is away.
    prober: Reconnecting,
    latest_probe: tokio::sync::Mutex<Option<Probe>>,
}

struct Probe {
    ended: Instant,
    trouble: Option<String>,
}

impl SourceSettings {
    /// Connects, and checks that the tables are as they are mapped.
    pub(crate) async fn open(self, module: &Module) -> Result<Source> {
        let opened = Source::open(self, module).await;
        opened.map_err(|error| {
            error.prefixed(format!("{} cannot start from its source: ", module.name()))
        })
    }
}

impl Source {
    async fn open(settings: SourceSettings, module: &Module) -> Result<Self> {
        let database = Database::new(&settings.url)?;
        let pool = Pool::new(database.clone());
        let tables = read_tables(&pool, module, &settings.mappings).await?;
        Ok(Self {
            pool,
            mappings: settings.mappings,
            tables: Mutex::new(tables),
            hashed: Cache::new(limits::HASHED_KEYS),
            prober: Reconnecting::new(database),
            latest_probe: None.into(),
        })
    }

    fn tables(&self) -> Arc<Tables> {
        lock(&self.tables).clone()
    }

    /// Reads the catalogue again.
    async fn refresh(&self, module: &Module) -> Result<Arc<Tables>> {
        let tables = read_tables(&self.pool, module, &self.mappings).await?;
        *lock(&self.tables) = tables.clone();
        Ok(tables)
    }

    /// Why the database does not answer, if so. However many ask, it is probed once a second.
    async fn trouble(&self, application: &str) -> Option<String> {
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
            tracing::warn!(application, error = trouble, "its tables cannot be read");
        }
        *latest = Some(Probe {
            ended: Instant::now(),
            trouble: trouble.clone(),
        });
        trouble
    }
}

async fn read_tables(
    pool: &Arc<Pool>,
    module: &Module,
    mappings: &BTreeMap<String, TableMapping>,
) -> Result<Arc<Tables>> {
    let mut loan = pool.lend(Instant::now() + limits::DEFAULT_TIMEOUT).await?;
    let tables = catalogue::tables(&mut loan, module.catalog(), mappings).await?;
    Ok(Arc::new(tables))
}
