//! What PostgreSQL's catalogue says about tables, and the planner's statistics from that.

use pleach_protocol::message::{AttributeCensus, EndCensus, TypeCensus};
use pleach_schema::{Catalog, TypeId};

use super::pool::Loan;
use crate::datum::{Datum, parse_as};
use crate::error::{Result, refuse};
use crate::ir::View;
use crate::peers::wire::plain_cell;
use crate::sql::{Column, Relation, Tables};

/// Partitions are left out, since their parent has their rows. A table that was never analyzed is judged by its size.
const COLUMNS: &str = "SELECT n.nspname::text, c.relname::text, pg_table_is_visible(c.oid), c.relkind IN ('v', 'f'),
        (CASE WHEN c.reltuples >= 0 THEN c.reltuples WHEN c.relkind = 'r' THEN pg_relation_size(c.oid) / 100 ELSE 1000 END)::float8,
        a.attname::text, b.typname::text, format_type(b.oid, NULL), a.attcollation NOT IN (0, 100), a.attnotnull,
        EXISTS (SELECT FROM pg_constraint k WHERE k.conrelid = c.oid AND k.contype = 'p' AND a.attnum = ANY (k.conkey)),
        (SELECT ARRAY[t.relname::text, f.attname::text] FROM pg_constraint k JOIN pg_class t ON t.oid = k.confrelid
         JOIN pg_attribute f ON f.attrelid = t.oid AND f.attnum = k.confkey[1]
         WHERE k.conrelid = c.oid AND k.contype = 'f' AND k.conkey = ARRAY[a.attnum] AND pg_table_is_visible(t.oid) AND NOT t.relispartition LIMIT 1),
        coalesce(s.null_frac, 0)::float8, coalesce(s.n_distinct, 0)::float8,
        CASE WHEN b.typcategory <> 'A' THEN coalesce(s.histogram_bounds::text, s.most_common_vals::text)::text[] END,
        current_setting('server_encoding')
    FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
    JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped
    JOIN pg_type y ON y.oid = a.atttypid JOIN pg_type b ON b.oid = coalesce(nullif(y.typbasetype, 0), y.oid)
    LEFT JOIN pg_stats s ON s.schemaname = n.nspname AND s.tablename = c.relname AND s.attname = a.attname AND s.inherited = c.relhassubclass
    WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND NOT c.relispartition AND n.nspname !~ '^pg_|^information_schema$'
    ORDER BY 1, 2, a.attnum";

pub(super) async fn relations(loan: &mut Loan) -> Result<Vec<Relation>> {
    let mut all: Vec<Relation> = Vec::new();
    for row in loan.query(COLUMNS, &[], &[], usize::MAX).await? {
        if !["UTF8", "SQL_ASCII"].contains(&row.get(15)) {
            refuse!(
                Configuration,
                "the database's encoding is {}, and text sorts as in pleach only under UTF8",
                row.get::<_, &str>(15)
            );
        }
        let (schema, name): (String, String) = (row.get(0), row.get(1));
        let known = all.pop_if(|last| (&last.schema, &last.name) == (&schema, &name));
        let mut relation = known.unwrap_or(Relation {
            schema,
            name,
            is_visible: row.get(2),
            is_view: row.get(3),
            rows: row.get(4),
            columns: Vec::new(),
        });
        relation.columns.push(Column {
            name: row.get(5),
            base: row.get(6),
            written: row.get(7),
            has_collation: row.get(8),
            is_required: row.get(9),
            is_primary: row.get(10),
            refers_to: row.get::<_, Option<Vec<String>>>(11).and_then(|names| names.try_into().ok()),
            nulls: row.get(12),
            distinct: row.get(13),
            bounds: row.try_get::<_, Option<Vec<String>>>(14).ok().flatten().unwrap_or_default(),
        });
        all.push(relation);
    }
    Ok(all)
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
        it.ends.iter().fold(it.relation.rows, |rows, &at| rows * (1.0 - it.relation.columns[at].nulls))
    };
    tables.by_type.get(&id).map_or(0, |mapped| present(mapped).round() as u64)
}

pub(super) fn census(tables: &Tables, catalog: &Catalog, view: &View) -> Vec<TypeCensus> {
    let census = |(&id, mapped): (&TypeId, &crate::sql::Mapped)| {
        let (relation, count) = (&mapped.relation, count(tables, id));
        let attribute = |it: &pleach_schema::Attribute| {
            let column = &relation.columns[mapped.attributes.get(&it.name)?.0];
            let bounds = column.bounds.iter().step_by(column.bounds.len().div_ceil(64).max(1));
            let quantiles =
                bounds.filter_map(|text| parse_as(&text.chars().take(32).collect::<String>(), &it.value_type).ok());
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
                shares: types.iter().map(|&name| (home.into(), name.into(), 1.0 / types.len() as f64)).collect(),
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
