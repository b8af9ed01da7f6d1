//! The types of a database, with domains and arrays followed down to what they rest on.

use std::collections::HashMap;

use super::{get, query};
use crate::error::{Result, refuse};
use crate::postgres::source::pool::Loan;
use crate::sql::{ColumnType, DatabaseEnum};

/// With the modifier -1, `format_type` says `bpchar` and not `character`, which means one
/// character. An array is known by its item's `typarray`, since any name may begin with `_`.
const TYPES: &str = "SELECT t.oid, t.typname::text AS name,
        t.typnamespace = 'pg_catalog'::regnamespace AS is_built_in,
        coalesce(format_type(t.oid, -1), '') AS written,
        nullif(t.typbasetype, 0) AS base, item.oid AS item,
        t.typnotnull AS is_required, t.typdefaultbin IS NOT NULL AS has_default,
        CASE WHEN t.typtype = 'e' THEN ARRAY(SELECT enumlabel::text FROM pg_enum
            WHERE enumtypid = t.oid ORDER BY enumsortorder) END AS labels
    FROM pg_type t LEFT JOIN pg_type item ON item.oid = t.typelem AND item.typarray = t.oid";

const ENCODING: &str = "SELECT current_setting('server_encoding') AS encoding";

/// A row of `pg_type`.
struct Declared {
    name: String,
    is_built_in: bool,
    written: String,
    /// For a domain.
    base: Option<u32>,
    /// For an array.
    item: Option<u32>,
    /// For an enum.
    labels: Option<Vec<String>>,
    is_required: bool,
    has_default: bool,
}

/// By their OIDs.
pub(super) struct Types(HashMap<u32, Declared>);

impl Types {
    pub(super) async fn read(loan: &mut Loan) -> Result<Self> {
        // Under another encoding, even a name may not be readable.
        for row in query(loan, ENCODING, &[]).await? {
            check_encoding(get(&row, "encoding")?)?;
        }
        let mut all = HashMap::new();
        for row in query(loan, TYPES, &[]).await? {
            let declared = Declared {
                name: get(&row, "name")?,
                is_built_in: get(&row, "is_built_in")?,
                written: get(&row, "written")?,
                base: get(&row, "base")?,
                item: get(&row, "item")?,
                labels: get(&row, "labels")?,
                is_required: get(&row, "is_required")?,
                has_default: get(&row, "has_default")?,
            };
            all.insert(get(&row, "oid")?, declared);
        }
        Ok(Self(all))
    }

    /// A type, and then the base of each domain.
    fn chain(&self, oid: u32) -> impl Iterator<Item = &Declared> {
        std::iter::successors(self.0.get(&oid), |it| self.0.get(&it.base?))
    }

    pub(super) fn is_required(&self, oid: u32) -> bool {
        self.chain(oid).any(|it| it.is_required)
    }

    /// A domain takes over the default of its base when it is made.
    pub(super) fn has_default(&self, oid: u32) -> bool {
        self.0.get(&oid).is_some_and(|it| it.has_default)
    }

    pub(super) fn describe(&self, oid: u32) -> ColumnType {
        let Some((domains, declared)) = (0..).zip(self.chain(oid)).last() else {
            return ColumnType::default();
        };
        let item = declared.item.map(|item| Box::new(self.describe(item)));
        let cast = match &item {
            Some(item) if item.item.is_none() => format!("{}[]", item.cast),
            _ => declared.written.clone(),
        };
        let is_known = declared.is_built_in || declared.name == "citext";
        ColumnType {
            base: if is_known {
                declared.name.clone()
            } else {
                String::new()
            },
            cast,
            domains,
            as_enum: declared.labels.clone().map(|labels| DatabaseEnum {
                name: declared.name.clone(),
                labels,
            }),
            item,
        }
    }
}

fn check_encoding(encoding: &str) -> Result<()> {
    if encoding != "UTF8" {
        refuse!(
            Configuration,
            "the database's encoding is {encoding}, and text is measured and sorted as in pleach \
             only under UTF8"
        );
    }
    Ok(())
}
