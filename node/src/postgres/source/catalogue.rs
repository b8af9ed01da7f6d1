//! What PostgreSQL's catalogue says about tables, and the planner's statistics from that.
//!
//! Nothing here opens a table, so no lock on one is waited for. A function gives null for a table
//! that is dropped meanwhile, and every such call has a default.

use pleach_protocol::message::{AttributeCensus, EndCensus, TypeCensus};
use pleach_schema::{Attribute, End, HomeId, TypeId};
use tokio_postgres::Row;
use tokio_postgres::types::FromSql;

use super::pool::{Loan, Select};
use crate::datum::parse_as;
use crate::error::{Result, refuse};
use crate::ir::View;
use crate::postgres::connection::failure;
use crate::remote::wire::plain_cell;
use crate::sql::{Column, Mapped, Relation, Tables};

/// A column of which nothing is known is taken to have each value in this many rows.
const ROWS_PER_VALUE: f64 = 10.0;
/// The most quantiles of an attribute that a peer is told, and the most characters of each.
const QUANTILES: usize = 64;
const QUANTILE_CHARACTERS: usize = 32;
/// The catalogue does not say how large the sample of `ANALYZE` was, so peers are told this.
const SAMPLED_ROWS: u32 = 1024;

/// Partitions are left out, since their parent has their rows. A parent hides what a foreign table
/// below it does.
const COLUMNS: &str = "WITH RECURSIVE has_foreign(oid) AS (
        SELECT oid FROM pg_class WHERE relkind = 'f'
        UNION SELECT inhparent FROM pg_inherits JOIN has_foreign ON inhrelid = oid
    )
    SELECT n.nspname::text AS schema, c.relname::text AS relation,
        coalesce(pg_table_is_visible(c.oid), false) AS is_visible, \
        c.relkind IN ('v', 'f') AS is_view,
        c.relkind IN ('r', 'p') \
            AND coalesce(has_table_privilege(c.oid, 'SELECT'), false) AS can_lock,
        c.relkind IN ('v', 'm') OR c.oid IN (SELECT oid FROM has_foreign)
            OR c.relrowsecurity AND coalesce(row_security_active(c.oid), true) AS may_hide_rows,
        (CASE WHEN c.reltuples >= 0 THEN c.reltuples \
            WHEN c.relkind = 'r' THEN pg_stat_get_live_tuples(c.oid) ELSE 1000 END)::float8 AS rows,
        a.attname::text AS name, b.typname::text AS base, \
        coalesce(format_type(b.oid, NULL), '') AS written,
        a.attcollation NOT IN (0, 100) AS has_collation, a.attnotnull AS is_required,
        EXISTS (SELECT FROM pg_constraint k WHERE k.conrelid = c.oid AND k.contype = 'p' \
            AND a.attnum = ANY (k.conkey)) AS is_primary,
        (SELECT ARRAY[t.relname::text, f.attname::text] FROM pg_constraint k \
         JOIN pg_class t ON t.oid = k.confrelid
         JOIN pg_attribute f ON f.attrelid = t.oid AND f.attnum = k.confkey[1]
         WHERE k.conrelid = c.oid AND k.contype = 'f' AND k.conkey = ARRAY[a.attnum] \
             AND pg_table_is_visible(t.oid) AND NOT t.relispartition LIMIT 1) AS refers_to,
        current_setting('server_encoding') AS encoding
    FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
    JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped
    JOIN pg_type y ON y.oid = a.atttypid \
    JOIN pg_type b ON b.oid = coalesce(nullif(y.typbasetype, 0), y.oid)
    WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND NOT c.relispartition \
        AND n.nspname !~ '^pg_|^information_schema$'
    ORDER BY 1, 2, a.attnum";

/// Only of the columns that are mapped: printing the values of another fails if its type is dropped
/// meanwhile. Of a parent's two rows, the one that counts its heirs comes last.
const STATISTICS: &str = "SELECT wanted.at, s.null_frac::float8 AS nulls, \
    s.n_distinct::float8 AS distinct,
        CASE WHEN wanted.base NOT LIKE '\\_%' \
            THEN coalesce(s.histogram_bounds::text, s.most_common_vals::text)::text[] END AS bounds
    FROM unnest($1, $2, $3, $4) WITH ORDINALITY wanted(schema, relation, name, base, at)
    JOIN pg_stats s ON s.schemaname = wanted.schema::name \
        AND s.tablename = wanted.relation::name AND s.attname = wanted.name::name
    ORDER BY s.inherited";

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
    let mut all: Vec<Relation> = Vec::new();
    // There is a row for each column, and those of one relation come together.
    for row in query(loan, COLUMNS, &[]).await? {
        check_encoding(get(&row, "encoding")?)?;
        let mut relation = relation_of(&row)?;
        let column = column_of(&row)?;
        match all.last_mut() {
            Some(last) if last.schema == relation.schema && last.name == relation.name => {
                last.columns.push(column);
            }
            _ => {
                relation.columns.push(column);
                all.push(relation);
            }
        }
    }
    Ok(all)
}

fn check_encoding(encoding: &str) -> Result<()> {
    if !matches!(encoding, "UTF8" | "SQL_ASCII") {
        refuse!(
            Configuration,
            "the database's encoding is {encoding}, and text sorts as in pleach only under UTF8"
        );
    }
    Ok(())
}

fn relation_of(row: &Row) -> Result<Relation> {
    Ok(Relation {
        schema: get(row, "schema")?,
        name: get(row, "relation")?,
        is_visible: get(row, "is_visible")?,
        is_view: get(row, "is_view")?,
        can_lock: get(row, "can_lock")?,
        may_hide_rows: get(row, "may_hide_rows")?,
        rows: get(row, "rows")?,
        columns: Vec::new(),
    })
}

fn column_of(row: &Row) -> Result<Column> {
    let refers_to: Option<Vec<String>> = get(row, "refers_to")?;
    Ok(Column {
        name: get(row, "name")?,
        base: get(row, "base")?,
        written: get(row, "written")?,
        has_collation: get(row, "has_collation")?,
        is_required: get(row, "is_required")?,
        is_primary: get(row, "is_primary")?,
        refers_to: refers_to.and_then(|names| names.try_into().ok()),
        ..Column::default()
    })
}

/// Gives the columns that hold attributes or ends what `ANALYZE` has found.
pub(super) async fn add_statistics(loan: &mut Loan, tables: &mut Tables) -> Result<()> {
    // The parameters of the statement, which have an entry for each of `columns`.
    let mut lists = [const { Vec::new() }; 4];
    let mut columns = Vec::new();
    for Mapped {
        relation,
        attributes,
        ends,
        ..
    } in tables.by_type.values_mut()
    {
        for (at, column) in relation.columns.iter_mut().enumerate() {
            if !ends.contains(&at) && !attributes.values().any(|it| it.column == at) {
                continue;
            }
            let entries = [&relation.schema, &relation.name, &column.name, &column.base];
            for (list, entry) in lists.iter_mut().zip(entries) {
                list.push(Some(entry.clone()));
            }
            columns.push(column);
        }
    }

    for row in query(loan, STATISTICS, &lists).await? {
        let ordinal: i64 = get(&row, "at")?;
        let Some(column) = columns.get_mut((ordinal - 1) as usize) else {
            continue;
        };
        column.nulls = get(&row, "nulls")?;
        column.distinct = get(&row, "distinct")?;
        // The values of some types do not come as a plain list, and the planner does without them.
        column.bounds = match get(&row, "bounds") {
            Ok(Some(bounds)) => bounds,
            Ok(None) | Err(_) => Vec::new(),
        };
    }
    Ok(())
}

/// About how many different values a column has.
fn distinct(relation: &Relation, column: &Column) -> f64 {
    let estimate = match column.distinct {
        0.0 if column.is_primary => relation.rows,
        0.0 => relation.rows / ROWS_PER_VALUE,
        ..0.0 => -column.distinct * relation.rows,
        count => count,
    };
    estimate.max(1.0)
}

/// About how many elements a type has. A row with a null at either end is no edge.
pub(super) fn count(tables: &Tables, id: TypeId) -> u64 {
    let Some(mapped) = tables.by_type.get(&id) else {
        return 0;
    };
    let mut rows = mapped.relation.rows;
    for &at in &mapped.ends {
        rows *= 1.0 - mapped.relation.columns[at].nulls;
    }
    rows.round() as u64
}

/// What the planner of the peer with this view is told.
pub(super) fn statistics(tables: &Tables, view: &View) -> Vec<TypeCensus> {
    let mut all = Vec::new();
    for (&id, mapped) in &tables.by_type {
        let Some(name) = view.appearance(id) else {
            continue;
        };
        let count = count(tables, id);
        let mut attributes = Vec::new();
        for attribute in view.attributes(id).iter() {
            attributes.extend(attribute_statistics(mapped, attribute));
        }
        let mut ends = Vec::new();
        for (end, &at) in view.catalog.info(id).ends.iter().zip(&mapped.ends) {
            let keys = distinct(&mapped.relation, &mapped.relation.columns[at]);
            let distinct = keys.min(count.max(1) as f64);
            ends.push(EndCensus {
                distinct,
                crowding: count as f64 / distinct,
                shares: even_shares(end, tables, view),
            });
        }
        all.push(TypeCensus {
            name: name.to_owned(),
            count,
            attributes,
            ends,
        });
    }
    all
}

/// Nothing for an attribute without a column.
fn attribute_statistics(mapped: &Mapped, attribute: &Attribute) -> Option<AttributeCensus> {
    let relation = &mapped.relation;
    let column = &relation.columns[mapped.attributes.get(&attribute.name)?.column];
    let stride = column.bounds.len().div_ceil(QUANTILES).max(1);
    let mut quantiles = Vec::new();
    for bound in column.bounds.iter().step_by(stride) {
        let text: String = bound.chars().take(QUANTILE_CHARACTERS).collect();
        if let Ok(value) = parse_as(&text, &attribute.value_type) {
            quantiles.push(plain_cell(&value));
        }
    }
    Some(AttributeCensus {
        name: attribute.name.clone(),
        sampled: SAMPLED_ROWS,
        present: 1.0 - column.nulls,
        distinct: distinct(relation, column),
        quantiles,
    })
}

/// The home and the name of each type at an end of an edge, with its share. The catalogue cannot
/// tell how the edges divide among them.
fn even_shares(end: &End, tables: &Tables, view: &View) -> Vec<(String, String, f64)> {
    let with_tables = end
        .types
        .iter()
        .filter(|id| tables.by_type.contains_key(id));
    let names: Vec<&str> = with_tables.filter_map(|id| view.appearance(id)).collect();
    let home = view.catalog.home_name(HomeId::LOCAL);
    let share = 1.0 / names.len() as f64;
    names
        .into_iter()
        .map(|name| (home.into(), name.into(), share))
        .collect()
}
