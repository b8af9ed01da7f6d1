//! Reads the catalogue of a database for `pleach infer`.

use tokio::time::Instant;

use super::catalogue::relations;
use super::pool::{Isolation, Pool};
use crate::error::{Error, Result};
use crate::limits;
use crate::postgres::connection::Database;
use crate::sql::{Draft, specification_for};

/// A first specification for the tables of a database, which may also grant writes.
pub async fn infer_tables(url: &str, is_writable: bool) -> Result<Draft, Error> {
    let pool = Pool::new(Database::new(url)?, 1);
    let deadline = Instant::now() + limits::DEFAULT_TIMEOUT;
    let mut loan = pool.lend(deadline, Isolation::Snapshot).await?;
    let tables = relations(&mut loan).await?;
    Ok(specification_for(&tables, is_writable))
}
