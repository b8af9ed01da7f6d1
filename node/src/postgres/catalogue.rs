//! What PostgreSQL's catalogue says about tables, and the planner's statistics from that.
//!
//! Nothing here opens a table, so no lock on one is waited for. A function gives null for a table
//! that is dropped meanwhile, and every such call has a default.

use pleach_protocol::message::{AttributeCensus, EndCensus, TypeCensus};
use pleach_schema::TypeId;
use tokio_postgres::Row;
use tokio_postgres::types::FromSql;

use super::connection::failure;
use super::pool::{Loan, Select};
use crate::datum::{Datum, parse_as};
use crate::error::{Result, refuse};
use crate::ir::View;
use crate::remote::wire::plain_cell;
use crate::sql::{Column, Relation, Tables};

/// Partitions are left out, since their parent has their rows. A parent hides what a foreign table
/// below it does.
const COLUMNS: &str = "WITH RECURSIVE has_foreign(oid) AS (
        SELECT oid FROM pg_class WHERE relkind = 'f'
        UNION SELECT inhparent FROM pg_inherits JOIN has_foreign ON inhrelid = oid
    )
    SELECT n.nspname::text AS schema, c.relname::text AS relation,
        coalesce(pg_table_is_visible(c.oid), false) AS is_visible, c.relkind IN ('v', 'f') AS is_view,
        c.relkind IN ('r', 'p') AND coalesce(has_table_privilege(c.oid, 'SELECT'), false) AS can_lock,
        c.relkind IN ('v', 'm') OR c.oid IN (SELECT oid FROM has_foreign)
            OR c.relrowsecurity AND coalesce(row_security_active(c.oid), true) AS may_hide_rows,
        (CASE WHEN c.reltuples >= 0 THEN c.reltuples WHEN c.relkind = 'r' THEN pg_stat_get_live_tuples(c.oid) ELSE 1000 END)::float8 AS rows,
        a.attname::text AS name, b.typname::text AS base, coalesce(format_type(b.oid, NULL), '') AS written,
        a.attcollation NOT IN (0, 100) AS has_collation, a.attnotnull AS is_required,
        EXISTS (SELECT FROM pg_constraint k WHERE k.conrelid = c.oid AND k.contype = 'p' AND a.attnum = ANY (k.conkey)) AS is_primary,
        (SELECT ARRAY[t.relname::text, f.attname::text] FROM pg_constraint k JOIN pg_class t ON t.oid = k.confrelid
         JOIN pg_attribute f ON f.attrelid = t.oid AND f.attnum = k.confkey[1]
         WHERE k.conrelid = c.oid AND k.contype = 'f' AND k.conkey = ARRAY[a.attnum] AND pg_table_is_visible(t.oid) AND NOT t.relispartition LIMIT 1) AS refers_to,
        current_setting('server_encoding') AS encoding
    FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
    JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped
    JOIN pg_type y ON y.oid = a.atttypid JOIN pg_type b ON b.oid = coalesce(nullif(y.typbasetype, 0), y.oid)
    WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND NOT c.relispartition AND n.nspname !~ '^pg_|^information_schema$'
    ORDER BY 1, 2, a.attnum";

/// Only of the columns that are mapped: printing the values of another fails if its type is dropped
/// meanwhile. Of a parent's two rows, the one that counts its heirs comes last.
const STATISTICS: &str = "SELECT wanted.at, s.null_frac::float8 AS nulls, s.n_distinct::float8 AS distinct,
        CASE WHEN wanted.base NOT LIKE '\\_%' THEN coalesce(s.histogram_bounds::text, s.most_common_vals::text)::text[] END AS bounds
    FROM unnest($1, $2, $3, $4) WITH ORDINALITY wanted(schema, relation, name, base, at)
    JOIN pg_stats s ON s.schemaname = wanted.schema::name AND s.tablename = wanted.relation::name AND s.attname = wanted.name::name
    ORDER BY s.inherited";

fn get<'a, T: FromSql<'a>>(row: &'a Row, name: &str) -> Result<T> {
    row.try_get(name).map_err(|error| failure(&error))
}

/// All tables and views, without the statistics of their columns.
pub(super) async fn relations(loan: &mut Loan) -> Result<Vec<Relation>> {
    let mut all: Vec<Relation> = Vec::new();
    for row in loan
        .query(
            Select {
                sql: COLUMNS,
                ..Select::default()
            },
            |_| Ok(()),
        )
        .await?
    {
        let encoding: &str = get(&row, "encoding")?;
        if !["UTF8", "SQL_ASCII"].contains(&encoding) {
            refuse!(
                Configuration,
                "the database's encoding is {encoding}, and text sorts as in pleach only under UTF8"
            );
        }
        let schema: String = get(&row, "schema")?;
        let name: String = get(&row, "relation")?;
        let mut relation = match all.pop_if(|last| last.schema == schema && last.name == name) {
            Some(known) => known,
            None => Relation {
                schema,
                name,
                is_visible: get(&row, "is_visible")?,
                is_view: get(&row, "is_view")?,
                can_lock: get(&row, "can_lock")?,
                may_hide_rows: get(&row, "may_hide_rows")?,
                rows: get(&row, "rows")?,
                columns: Vec::new(),
            },
        };
        relation.columns.push(Column {
            name: get(&row, "name")?,
            base: get(&row, "base")?,
            written: get(&row, "written")?,
            has_collation: get(&row, "has_collation")?,
            is_required: get(&row, "is_required")?,
            is_primary: get(&row, "is_primary")?,
            refers_to: get::<Option<Vec<String>>>(&row, "refers_to")?
                .and_then(|names| names.try_into().ok()),
            ..Column::default()
        });
        all.push(relation);
    }
    Ok(all)
}

/// Gives the columns that hold attributes or ends what `ANALYZE` has found.
pub(super) async fn add_statistics(loan: &mut Loan, tables: &mut Tables) -> Result<()> {
    let mut lists: [Vec<Option<String>>; 4] = Default::default();
    let mut columns = Vec::new();
    for mapped in tables.by_type.values_mut() {
        let relation = &mut mapped.relation;
        for (at, column) in relation.columns.iter_mut().enumerate() {
            if mapped.ends.contains(&at)
                || mapped
                    .attributes
                    .values()
                    .any(|attribute| attribute.0 == at)
            {
                for (list, text) in lists.iter_mut().zip([
                    &relation.schema,
                    &relation.name,
                    &column.name,
                    &column.base,
                ]) {
                    list.push(Some(text.clone()));
                }
                columns.push(column);
            }
        }
    }
    for row in loan
        .query(
            Select {
                sql: STATISTICS,
                lists: &lists,
                ..Select::default()
            },
            |_| Ok(()),
        )
        .await?
    {
        let Some(column) = columns.get_mut((get::<i64>(&row, "at")? - 1) as usize) else {
            continue;
        };
        column.nulls = get(&row, "nulls")?;
        column.distinct = get(&row, "distinct")?;
        // The values of some types do not come as a plain list, and the planner does without them.
        column.bounds = get::<Option<Vec<String>>>(&row, "bounds")
            .ok()
            .flatten()
            .unwrap_or_default();
    }
    Ok(())
}

fn distinct(relation: &Relation, column: &Column) -> f64 {
    match column.distinct {
        0.0 if column.is_primary => relation.rows,
        0.0 => relation.rows / 10.0,
        ..0.0 => -column.distinct * relation.rows,
        count => count,
    }
    .max(1.0)
}

pub(super) fn count(tables: &Tables, id: TypeId) -> u64 {
    let present = |it: &crate::sql::Mapped| {
        it.ends.iter().fold(it.relation.rows, |rows, &at| {
            rows * (1.0 - it.relation.columns[at].nulls)
        })
    };
    tables
        .by_type
        .get(&id)
        .map_or(0, |mapped| present(mapped).round() as u64)
}

pub(super) fn statistics(tables: &Tables, view: &View) -> Vec<TypeCensus> {
    let catalog = &view.catalog;
    let census = |(&id, mapped): (&TypeId, &crate::sql::Mapped)| {
        let (relation, count) = (&mapped.relation, count(tables, id));
        let attribute = |it: &pleach_schema::Attribute| {
            let column = &relation.columns[mapped.attributes.get(&it.name)?.0];
            let bounds = column
                .bounds
                .iter()
                .step_by(column.bounds.len().div_ceil(64).max(1));
            let quantiles = bounds.filter_map(|text| {
                parse_as(&text.chars().take(32).collect::<String>(), &it.value_type).ok()
            });
            let quantiles = quantiles.map(|it: Datum| plain_cell(&it)).collect();
            Some(AttributeCensus {
                name: it.name.clone(),
                sampled: 1024,
                present: 1.0 - column.nulls,
                distinct: distinct(relation, column),
                quantiles,
            })
        };
        let end = |(end, &at): (&pleach_schema::End, &usize)| {
            let distinct = distinct(relation, &relation.columns[at]).min(count.max(1) as f64);
            let types: Vec<&str> = end
                .types
                .iter()
                .filter(|it| tables.by_type.contains_key(it))
                .filter_map(|it| view.appearance(it))
                .collect();
            let home = catalog.home_name(pleach_schema::HomeId::LOCAL);
            EndCensus {
                distinct,
                crowding: count as f64 / distinct,
                shares: types
                    .iter()
                    .map(|&name| (home.into(), name.into(), 1.0 / types.len() as f64))
                    .collect(),
            }
        };
        let (attributes, ends) = (
            view.attributes(id).iter().filter_map(attribute),
            catalog.info(id).ends.iter().zip(&mapped.ends).map(end),
        );
        Some(TypeCensus {
            name: view.appearance(id)?.to_owned(),
            count,
            attributes: attributes.collect(),
            ends: ends.collect(),
        })
    };
    tables.by_type.iter().filter_map(census).collect()
}
