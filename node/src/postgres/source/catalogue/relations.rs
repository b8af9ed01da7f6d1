//! The tables and views of a database, with their columns and keys.

use std::collections::HashMap;

use tokio_postgres::Row;

use super::types::Types;
use super::{get, query};
use crate::error::Result;
use crate::postgres::source::pool::Loan;
use crate::sql::{Column, ForeignKey, Identity, Relation, Rights};

/// Partitions are left out, since their parent has their rows. A parent hides what a foreign table
/// below it does, and autovacuum only counts the rows of its partitions.
const RELATIONS: &str = "WITH RECURSIVE has_foreign(oid) AS (
        SELECT oid FROM pg_class WHERE relkind = 'f'
        UNION SELECT inhparent FROM pg_inherits JOIN has_foreign ON inhrelid = oid
    )
    SELECT c.oid, n.nspname::text AS schema, c.relname::text AS name,
        coalesce(pg_table_is_visible(c.oid), false) AS is_visible,
        c.relkind IN ('v', 'f') AS is_view, c.relkind IN ('r', 'p') AS is_table,
        ARRAY(SELECT privilege FROM unnest('{SELECT,INSERT,UPDATE,DELETE}'::text[]) privilege
            WHERE has_table_privilege(c.oid, privilege)
                AND has_schema_privilege(n.oid, 'USAGE')) AS rights,
        c.relkind IN ('r', 'p')
            AND coalesce(has_table_privilege(c.oid, 'SELECT'), false) AS can_lock,
        c.relkind IN ('r', 'p') AND c.oid NOT IN (SELECT oid FROM has_foreign)
            AND coalesce(has_any_column_privilege(c.oid, 'UPDATE'), false) AS can_lock_rows,
        c.relkind IN ('v', 'm') OR c.oid IN (SELECT oid FROM has_foreign)
            OR c.relrowsecurity AND coalesce(row_security_active(c.oid), true) AS may_hide_rows,
        (CASE WHEN c.reltuples >= 0 THEN c.reltuples
            WHEN c.relkind = 'r' THEN pg_stat_get_live_tuples(c.oid)
            ELSE coalesce((SELECT sum(p.reltuples) FROM pg_inherits i
                JOIN pg_class p ON p.oid = i.inhrelid
                WHERE i.inhparent = c.oid AND p.reltuples >= 0), 1000) END)::float8 AS rows
    FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
    WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND NOT c.relispartition
        AND n.nspname !~ '^pg_|^information_schema$'
    ORDER BY 2, 3";

/// The OID 100 is the default collation, and those below 16384 are the system's own tables.
/// The column `datlocprovider` came with PostgreSQL 15.
const COLUMNS: &str = "WITH bytewise AS (
        SELECT oid FROM pg_collation
        WHERE collprovider = 'b' OR collprovider = 'c' AND collcollate IN ('C', 'POSIX')
        UNION ALL SELECT 100 FROM pg_database d WHERE datname = current_database()
            AND CASE to_jsonb(d)->>'datlocprovider' WHEN 'b' THEN true WHEN 'i' THEN false
                ELSE datcollate IN ('C', 'POSIX') END
    )
    SELECT a.attrelid AS relation, a.attnum AS number, a.attname::text AS name,
        a.atttypid AS type, a.attnotnull AS is_required,
        a.atthasdef AND a.attgenerated = '' AS has_default, a.attidentity::text AS identity,
        a.attgenerated <> '' AS is_generated,
        (a.attrelid, a.attnum) IN (SELECT f.adrelid, f.adnum FROM pg_attrdef f
            JOIN pg_depend d ON d.classid = f.tableoid AND d.objid = f.oid
            JOIN pg_sequence s ON d.refclassid = 'pg_class'::regclass AND s.seqrelid = d.refobjid
        ) AS is_serial,
        (SELECT format('%I.%I', n.nspname, o.collname) FROM pg_collation o
         JOIN pg_namespace n ON n.oid = o.collnamespace
         WHERE o.oid = a.attcollation AND o.oid <> 100) AS collation,
        a.attcollation IN (SELECT oid FROM bytewise) AS sorts_by_bytes
    FROM pg_attribute a JOIN pg_class c ON c.oid = a.attrelid
    WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND NOT c.relispartition AND c.oid >= 16384
        AND a.attnum > 0 AND NOT a.attisdropped
    ORDER BY 1, 2";

/// A foreign key to a partitioned table has a further row for each partition, which has a parent.
const KEYS: &str = "SELECT conrelid AS relation, conkey AS columns,
        nullif(confrelid, 0) AS target, confkey AS target_columns, confdeltype = 'c' AS cascades
    FROM pg_constraint WHERE contype IN ('p', 'f') AND conparentid = 0
    ORDER BY conrelid, conkey, conname";

/// An expression has the number 0, and so is no column. `INCLUDE` columns come last.
const UNIQUE_KEYS: &str = "SELECT indrelid AS relation,
        (string_to_array(indkey::text, ' ')::int2[])[1:indnkeyatts] AS columns
    FROM pg_index WHERE indisunique AND indisvalid AND indpred IS NULL AND indrelid >= 16384
    ORDER BY indnkeyatts, 2";

/// The relations so far, and what the catalogue calls them and their columns.
#[derive(Default)]
struct Found {
    relations: Vec<Relation>,
    by_oid: HashMap<u32, usize>,
    /// The position of each column, by its relation and its number. Dropped ones leave gaps.
    positions: HashMap<(u32, i16), usize>,
}

pub(super) async fn read(loan: &mut Loan, types: &Types) -> Result<Vec<Relation>> {
    let mut found = Found::default();
    for row in query(loan, RELATIONS, &[]).await? {
        found
            .by_oid
            .insert(get(&row, "oid")?, found.relations.len());
        found.relations.push(relation_of(&row)?);
    }
    for row in query(loan, COLUMNS, &[]).await? {
        found.add_column(&row, types)?;
    }
    for row in query(loan, KEYS, &[]).await? {
        found.add_key(&row)?;
    }
    for row in query(loan, UNIQUE_KEYS, &[]).await? {
        if let Some((at, columns)) = found.resolve(get(&row, "relation")?, get(&row, "columns")?) {
            found.relations[at].unique_keys.push(columns);
        }
    }
    Ok(found.relations)
}

impl Found {
    fn add_column(&mut self, row: &Row, types: &Types) -> Result<()> {
        let oid = get(row, "relation")?;
        let Some(&at) = self.by_oid.get(&oid) else {
            return Ok(());
        };
        let columns = &mut self.relations[at].columns;
        self.positions
            .insert((oid, get(row, "number")?), columns.len());
        columns.push(column_of(row, types)?);
        Ok(())
    }

    /// A relation and some of its columns, by their positions. Nothing if it was left out.
    fn resolve(&self, oid: u32, numbers: Vec<i16>) -> Option<(usize, Vec<usize>)> {
        let position = |number| self.positions.get(&(oid, number)).copied();
        let columns = numbers.into_iter().map(position).collect::<Option<_>>()?;
        Some((*self.by_oid.get(&oid)?, columns))
    }

    fn add_key(&mut self, row: &Row) -> Result<()> {
        let Some((at, columns)) = self.resolve(get(row, "relation")?, get(row, "columns")?) else {
            return Ok(());
        };
        let Some(target) = get(row, "target")? else {
            self.relations[at].primary_key = columns;
            return Ok(());
        };
        if let Some((target, target_columns)) = self.resolve(target, get(row, "target_columns")?) {
            let key = ForeignKey {
                columns,
                target_schema: self.relations[target].schema.clone(),
                target_name: self.relations[target].name.clone(),
                target_columns,
                cascades: get(row, "cascades")?,
            };
            self.relations[at].foreign_keys.push(key);
        }
        Ok(())
    }
}

fn relation_of(row: &Row) -> Result<Relation> {
    let rights: Vec<&str> = get(row, "rights")?;
    Ok(Relation {
        is_table: get(row, "is_table")?,
        rights: Rights {
            can_select: rights.contains(&"SELECT"),
            can_insert: rights.contains(&"INSERT"),
            can_update: rights.contains(&"UPDATE"),
            can_delete: rights.contains(&"DELETE"),
        },
        schema: get(row, "schema")?,
        name: get(row, "name")?,
        is_visible: get(row, "is_visible")?,
        is_view: get(row, "is_view")?,
        can_lock: get(row, "can_lock")?,
        can_lock_rows: get(row, "can_lock_rows")?,
        may_hide_rows: get(row, "may_hide_rows")?,
        rows: get(row, "rows")?,
        ..Relation::default()
    })
}

fn column_of(row: &Row, types: &Types) -> Result<Column> {
    let oid = get(row, "type")?;
    Ok(Column {
        name: get(row, "name")?,
        ty: types.describe(oid),
        collation: get(row, "collation")?,
        sorts_by_bytes: get(row, "sorts_by_bytes")?,
        is_required: get(row, "is_required")? || types.is_required(oid),
        has_default: get(row, "has_default")? || types.has_default(oid),
        identity: match get(row, "identity")? {
            "a" => Some(Identity::Always),
            "d" => Some(Identity::ByDefault),
            _ => None,
        },
        is_generated: get(row, "is_generated")?,
        is_serial: get(row, "is_serial")?,
        ..Column::default()
    })
}
