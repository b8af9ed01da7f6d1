//! Locks the rows that a statement reads, so that no other writer changes them before the commit.
//!
//! `FOR SHARE` cannot stand beside a union, a grouping or an outer join, and on a table's own
//! subquery it would lock all rows. So each row is locked by a condition, which looks it up by its
//! place. That condition is only evaluated for rows that meet the others.
//!
//! A lock may have had to wait for a writer. It then holds the row's new version, while the
//! statement has seen the old one. The condition says so in the setting [`MOVED`], and whoever runs
//! the statement must run it again.
//!
//! The rows of a view have no places, and a role that may read only some columns cannot see them.
//! Such a row is looked up by its key, and always counts as moved.

use std::collections::BTreeMap;

use super::operators::Writer;
use super::scope::{Element, Scope};
use super::tables::{Class, Key, Mapped};

/// The setting that gets the place of a row which has changed under the statement.
pub(crate) const MOVED: &str = "pleach.moved";

impl Writer<'_> {
    /// Has the scope lock the row of an element, if the statement is to lock at all.
    pub(super) fn lock(&mut self, element: &Element, scope: &mut Scope) {
        let Some(changeable) = self.changeable else {
            return;
        };
        let Some(row) = &element.row else {
            return;
        };
        if !self.locked.insert(row.clone()) {
            return;
        }

        // A foreign key lies in the row of its node, whose types are those of the subquery.
        let types = self.types_in_row(row);
        for (id, mapped) in self.tables.of(&types) {
            if !mapped.relation.can_lock_rows {
                continue;
            }
            // Two calls that shared a row and then both wanted to write it would wait for each
            // other.
            let is_in_same_table =
                |(_, other): (_, &Mapped)| other.relation.is_same(&mapped.relation);
            let strength = if self.tables.of(changeable).any(is_in_same_table) {
                "NO KEY UPDATE"
            } else {
                "SHARE"
            };
            let table = mapped.relation.sql_name();
            if !mapped.relation.can_lock {
                let has_type = format!("{row}.t = {}", id.index());
                let key = format!("CASE WHEN {has_type} THEN {row}.k::text END");
                scope.locks.push(format!(
                    "CASE WHEN {has_type} THEN set_config('{MOVED}', 'keys ' || (SELECT count(*) FROM \
                     (SELECT FROM {table} l WHERE {} FOR {strength}) l), true) IS NOT NULL ELSE true END",
                    mapped.has_key("l", &key)
                ));
                continue;
            }
            let mut system_column = |name: &str, sql_type: &str| {
                let column = Key {
                    sql: name.to_owned(),
                    class: Class::Other(sql_type.to_owned()),
                };
                self.extra(element, BTreeMap::from([(id, column)])).sql
            };
            let place = system_column("ctid", "tid");
            let partition = system_column("tableoid", "oid");
            scope.locks.push(format!(
                "CASE WHEN {place} IS NULL OR {place} = (SELECT l.ctid FROM {table} l \
                 WHERE l.ctid = {place} AND l.tableoid = {partition} FOR {strength}) THEN true \
                 ELSE set_config('{MOVED}', {place}::text, true) IS NOT NULL END"
            ));
        }
    }
}

impl Scope {
    /// Its conditions, and one more that takes its locks.
    pub(super) fn conditions_with_locks(&self) -> Vec<String> {
        let mut conditions = self.conditions.clone();
        if self.locks.is_empty() {
            return conditions;
        }
        // PostgreSQL tests a condition as soon as it has joined the tables that it names, and in
        // any order. Repeating the others makes this one wait for them. Those with locks of their
        // own are left out, or the text would double with each level.
        let mut guards = vec!["true"];
        guards.extend(self.lock_guards.iter().map(String::as_str));
        guards.extend(
            self.conditions
                .iter()
                .map(String::as_str)
                .filter(|it| !it.contains(MOVED)),
        );
        conditions.push(format!(
            "CASE WHEN {} THEN {} ELSE false END",
            guards.join(" AND "),
            self.locks.join(" AND ")
        ));
        conditions
    }
}
