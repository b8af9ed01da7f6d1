//! What PostgreSQL's catalogue says about tables, and the mapping of a specification to them.
//!
//! Only a table with `where`, `sql` or `id` is opened, so no lock on any other is waited for. A
//! function gives null for a table that is dropped meanwhile, and every such call has a default.

mod relations;
mod statistics;
mod types;

use std::collections::BTreeMap;

use pleach_schema::Catalog;
use tokio_postgres::Row;
use tokio_postgres::types::FromSql;

pub(super) use self::statistics::{count, statistics};
use self::types::Types;
use super::pool::{Loan, Select};
use crate::error::{Code, Result, refuse};
use crate::postgres::connection::failure;
use crate::sql::{Mapped, Relation, TableMapping, Tables, probes};

fn get<'a, T: FromSql<'a>>(row: &'a Row, name: &str) -> Result<T> {
    row.try_get(name).map_err(|error| failure(&error))
}

/// No call's budget counts these rows.
async fn query(loan: &mut Loan, sql: &str, lists: &[Vec<Option<String>>]) -> Result<Vec<Row>> {
    let select = Select {
        sql,
        lists,
        ..Select::default()
    };
    loan.query(select, |_| Ok(())).await
}

/// All tables and views, without the statistics of their columns.
pub(super) async fn relations(loan: &mut Loan) -> Result<Vec<Relation>> {
    let types = Types::read(loan).await?;
    relations::read(loan, &types).await
}

/// Finds the table of each type, and checks that it is as it is mapped.
pub(super) async fn tables(
    loan: &mut Loan,
    catalog: &Catalog,
    mappings: &BTreeMap<String, TableMapping>,
) -> Result<Tables> {
    let types = Types::read(loan).await?;
    let relations = relations::read(loan, &types).await?;

    let mut probed = BTreeMap::new();
    for probe in probes(catalog, mappings, &relations)? {
        let rows = query(loan, &probe.sql, &[]).await;
        let rows = rows.map_err(|error| match error.cause() {
            Code::Configuration | Code::Value => probe.setting.blame(error),
            _ => error,
        })?;
        for row in rows {
            probed.insert(probe.setting.clone(), types.describe(get(&row, "oid")?));
        }
    }

    let mut tables = Tables::new(catalog, mappings, &relations, &probed)?;
    for (&id, mapped) in &mut tables.by_type {
        check_stored_ids(loan, mapped, &catalog.info(id).name).await?;
    }
    statistics::add_to(loan, &mut tables).await?;
    Ok(tables)
}

/// The rows of a view can be locked if PostgreSQL updates it by itself. To ask that opens the view,
/// so it is only asked for a source that writes.
pub(super) async fn find_lockable_views(loan: &mut Loan, tables: &mut Tables) -> Result<()> {
    const LOCKABLE: &str =
        "SELECT FROM pg_class c WHERE c.oid = $1[1]::regclass AND c.relkind = 'v'
        AND pg_relation_is_updatable(c.oid, false) & 4 = 4
        AND has_any_column_privilege(c.oid, 'UPDATE')
        AND (SELECT count(*) FROM pg_rewrite WHERE ev_class = c.oid) = 1";
    for mapped in tables.by_type.values_mut() {
        let relation = &mut mapped.relation;
        if relation.is_view {
            let found = query(loan, LOCKABLE, &[vec![Some(relation.sql_name())]]).await?;
            relation.can_lock_rows = !found.is_empty();
        }
    }
    Ok(())
}

/// Also notes whether there are any.
async fn check_stored_ids(loan: &mut Loan, mapped: &mut Mapped, type_name: &str) -> Result<()> {
    let Some(at) = mapped.id_column else {
        return Ok(());
    };
    let column = &mapped.relation.columns[at];
    let sql = format!(
        "SELECT min({})::int8 AS least FROM {}",
        column.sql_name(),
        mapped.relation.sql_name()
    );
    for row in query(loan, &sql, &[]).await? {
        let least: Option<i64> = get(&row, "least")?;
        if let Some(least @ ..=0) = least {
            refuse!(
                Configuration,
                "the table of `{type_name}`: an `id` is above zero, and `{}` holds {least}",
                column.name
            );
        }
        mapped.awaits_rows = least.is_none();
    }
    Ok(())
}
