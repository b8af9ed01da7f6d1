//! The SQL that a configuration holds, as statements that try it out.
//!
//! Only the database can tell whether a `where` or an `sql` is right, and which type it has. A
//! probe asks it without reading any row.

use std::collections::BTreeMap;

use pleach_schema::Catalog;

use super::mapping::enclosed;
use super::names::find_relation;
use super::relation::Relation;
use super::settings::{ColumnMapping, TableMapping};
use super::{check_names, in_table_of};
use crate::error::{Code, Error, Result};

/// One `where` or `sql` of a configuration.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Setting {
    pub(super) type_name: String,
    /// Nothing for the `where`.
    pub(super) attribute: Option<String>,
}

impl Setting {
    /// Says where a mistake is.
    pub(crate) fn blame(&self, error: Error) -> Error {
        let place = match &self.attribute {
            Some(name) => format!("the `sql` of `{name}`: "),
            None => "its `where`: ".to_owned(),
        };
        in_table_of(&self.type_name, error.prefixed(place))
    }
}

pub(crate) struct Probe {
    pub(crate) setting: Setting,
    /// It gives one row, whose column `oid` is the type of the setting's value.
    pub(crate) sql: String,
}

pub(crate) fn probes(
    catalog: &Catalog,
    given: &BTreeMap<String, TableMapping>,
    relations: &[Relation],
) -> Result<Vec<Probe>> {
    check_names(catalog, given)?;
    let mut probes = Vec::new();
    for (type_name, mapping) in given {
        let relation = find_relation(type_name, mapping, relations)
            .map_err(|error| in_table_of(type_name, error))?;
        let setting = |attribute: Option<&String>| Setting {
            type_name: type_name.clone(),
            attribute: attribute.cloned(),
        };
        if let Some(filter) = &mapping.filter {
            probes.push(probe(setting(None), filter, relation)?);
        }
        for (name, column) in &mapping.columns {
            if let ColumnMapping::Computed { sql } = column {
                probes.push(probe(setting(Some(name)), sql, relation)?);
            }
        }
    }
    Ok(probes)
}

/// Those that the database would not explain well.
fn plain_mistake(sql: &str) -> Option<&'static str> {
    if sql.trim().is_empty() {
        return Some("it is empty");
    }
    if sql.contains('\0') {
        return Some("it has a zero character");
    }
    let outside_quotes = sql.split('\'').step_by(2);
    let mut words = outside_quotes
        .flat_map(|it| it.split(|it: char| !it.is_alphanumeric() && !"$_".contains(it)));
    if words.any(|word| {
        word.strip_prefix('$')
            .is_some_and(|it| it.parse::<u32>().is_ok())
    }) {
        return Some("it cannot have a parameter");
    }
    None
}

fn probe(setting: Setting, sql: &str, relation: &Relation) -> Result<Probe> {
    if let Some(mistake) = plain_mistake(sql) {
        return Err(setting.blame(Error::new(Code::Configuration, mistake)));
    }
    let value = enclosed(sql);
    // A `WHERE` refuses aggregates and sets of rows. `CASE` refuses a text such as `a) OR (b`,
    // which would not stay one operand.
    let mut condition = format!("CASE WHEN true THEN {sql}\nEND IS NULL");
    if setting.attribute.is_none() {
        condition += &format!(" AND {value}");
    }
    let table = relation.sql_name();
    let sql = format!(
        "SELECT pg_typeof((SELECT {value} FROM {table} WHERE false AND {condition}))::oid AS oid"
    );
    Ok(Probe { setting, sql })
}
