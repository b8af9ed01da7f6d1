//! Tables and columns as PostgreSQL's catalogue describes them.
//!
//! Everywhere, a column is known by its position in [`Relation::columns`].

use super::column_type::ColumnType;
use super::key::{Class, Key};

/// Under a collation of its own, different texts might be equal.
pub(super) const DEFAULT_COLLATION: &str = "\"default\"";

/// A name as SQL writes it.
pub(crate) fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

/// A table or a view.
#[derive(Clone, Default)]
pub(crate) struct Relation {
    pub(crate) schema: String,
    pub(crate) name: String,
    /// Its name alone finds it on the search path.
    pub(crate) is_visible: bool,
    /// It is a plain or a partitioned table.
    pub(crate) is_table: bool,
    pub(crate) rights: Rights,
    /// It is a view or a foreign table, whose rows have no places.
    pub(crate) is_view: bool,
    /// It is a table, and the role has the right to `LOCK` it.
    pub(crate) can_lock: bool,
    /// The role can `SELECT … FOR SHARE` from it.
    pub(crate) can_lock_rows: bool,
    /// A row that it does not show may yet exist, and come back.
    pub(crate) may_hide_rows: bool,
    /// An estimate.
    pub(crate) rows: f64,
    pub(crate) columns: Vec<Column>,
    /// In the order in which it is declared. Empty if there is none.
    pub(crate) primary_key: Vec<usize>,
    /// The columns of each unique index on all rows, the primary key's included.
    pub(crate) unique_keys: Vec<Vec<usize>>,
    pub(crate) foreign_keys: Vec<ForeignKey>,
}

/// What the role may do with the whole of a table.
#[derive(Clone, Default)]
pub(crate) struct Rights {
    pub(crate) can_select: bool,
    pub(crate) can_insert: bool,
    pub(crate) can_update: bool,
    pub(crate) can_delete: bool,
}

#[derive(Clone)]
pub(crate) struct ForeignKey {
    pub(crate) columns: Vec<usize>,
    pub(crate) target_schema: String,
    pub(crate) target_name: String,
    /// For each of `columns`, the one of the target to which it refers.
    pub(crate) target_columns: Vec<usize>,
    /// It is `ON DELETE CASCADE`.
    pub(crate) cascades: bool,
}

impl ForeignKey {
    pub(crate) fn leads_to(&self, relation: &Relation) -> bool {
        self.target_schema == relation.schema && self.target_name == relation.name
    }

    /// The column of the target to which one of its own refers.
    pub(super) fn target_of(&self, column: usize) -> Option<usize> {
        let at = self.columns.iter().position(|&own| own == column)?;
        Some(self.target_columns[at])
    }
}

impl Relation {
    /// How every statement names it.
    pub(crate) fn sql_name(&self) -> String {
        format!("{}.{}", quoted(&self.schema), quoted(&self.name))
    }

    pub(crate) fn is_same(&self, other: &Relation) -> bool {
        self.schema == other.schema && self.name == other.name
    }

    /// Some of its columns, for a message.
    pub(crate) fn listed(&self, columns: &[usize]) -> String {
        let names: Vec<&str> = columns.iter().map(|&at| &*self.columns[at].name).collect();
        match names[..] {
            [only] => format!("`{only}`"),
            _ => format!("`({})`", names.join(", ")),
        }
    }
}

/// When the database numbers a column by itself.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Identity {
    /// It refuses any other value.
    Always,
    ByDefault,
}

#[derive(Clone, Default)]
pub(crate) struct Column {
    pub(crate) name: String,
    pub(crate) ty: ColumnType,
    /// As SQL writes it, if it is not the default.
    pub(crate) collation: Option<String>,
    /// Its collation, or else the database's, orders text as pleach does.
    pub(crate) sorts_by_bytes: bool,
    /// Its default comes from a sequence.
    pub(crate) is_serial: bool,
    /// It is `NOT NULL`, by itself or by its domain.
    pub(crate) is_required: bool,
    /// It has a `DEFAULT`, by itself or by its domain. An identity is none.
    pub(crate) has_default: bool,
    pub(crate) identity: Option<Identity>,
    /// It is computed from other columns.
    pub(crate) is_generated: bool,

    /// The share of rows in which it is null.
    pub(crate) nulls: f64,
    /// Negative for a share of the rows, and zero if it is not known.
    pub(crate) distinct: f64,
    /// The bounds of its histogram, or else its commonest values.
    pub(crate) bounds: Vec<String>,
}

impl Column {
    pub(crate) fn sql_name(&self) -> String {
        quoted(&self.name)
    }

    /// As its indexes have it, and so with its own collation. `prefix` is empty, or names its table
    /// and ends in a dot.
    pub(crate) fn as_indexed(&self, prefix: &str) -> Key {
        let name = format!("{prefix}{}", self.sql_name());
        let class = self.ty.class();
        let sql = if class == Class::text() {
            self.ty.as_text(&name)
        } else {
            self.ty.as_base(&name)
        };
        Key { sql, class }
    }

    /// As a key that can be compared with that of any other table.
    pub(crate) fn as_key(&self) -> Key {
        let mut key = self.as_indexed("");
        if self.collation.is_some() && key.class == Class::text() {
            key.sql += &format!(" COLLATE {DEFAULT_COLLATION}");
        }
        key
    }

    /// The condition of a foreign key from this column to `target`, whose collation decides. `own`
    /// and `referred` read the two [as they are indexed](Self::as_indexed).
    pub(crate) fn refers_to(&self, own: &Key, target: &Column, referred: &Key) -> String {
        let mut sql = own.refers_to(referred);
        if self.collation != target.collation && referred.class.has_collation() {
            let collation = target.collation.as_deref().unwrap_or(DEFAULT_COLLATION);
            sql += &format!(" COLLATE {collation}");
        }
        sql
    }
}
