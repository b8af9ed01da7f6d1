//! Finds the tables and columns that a mapping names.
//!
//! A name is looked for exactly, and then without regard to case, underscores and spaces.

use super::relation::Relation;
use super::settings::{ColumnNames, TableMapping};
use crate::diagnostic::suggest;
use crate::error::{Result, refuse};

fn is_alike(a: &str, b: &str) -> bool {
    let plain = |name: &str| name.to_lowercase().replace(['_', ' '], "");
    plain(a) == plain(b)
}

pub(super) fn find_relation<'a>(
    type_name: &str,
    given: &TableMapping,
    relations: &'a [Relation],
) -> Result<&'a Relation> {
    let wanted = given.table.as_deref().unwrap_or(type_name);
    let in_reach = || {
        relations.iter().filter(|relation| match &given.schema {
            Some(schema) => relation.schema == *schema,
            None => relation.is_visible,
        })
    };
    let has_full_name = |it: &&Relation| format!("{}.{}", it.schema, it.name) == wanted;
    let found = in_reach()
        .find(|it| it.name == wanted)
        .or_else(|| relations.iter().find(has_full_name))
        .or_else(|| in_reach().find(|it| is_alike(&it.name, wanted)));
    if let Some(relation) = found {
        return Ok(relation);
    }
    let suggestion = suggest(wanted, in_reach().map(|it| &it.name));
    let help = suggestion.as_deref().unwrap_or("name one under `tables`");
    refuse!(
        Configuration,
        "the database has no table `{wanted}`: {help}"
    )
}

pub(super) fn find_column(relation: &Relation, wanted: &str) -> Result<usize> {
    let names = || relation.columns.iter().map(|column| &column.name);
    let exact = names().position(|name| name == wanted);
    if let Some(at) = exact.or_else(|| names().position(|name| is_alike(name, wanted))) {
        return Ok(at);
    }
    let suggestion = suggest(wanted, names());
    let help = suggestion.as_deref().unwrap_or("name one under `columns`");
    refuse!(
        Configuration,
        "`{}` has no column `{wanted}`: {help}",
        relation.name
    )
}

/// The columns of `key`, `from` or `to`, as `setting` says, in the order in which they are listed.
pub(super) fn find_columns(
    relation: &Relation,
    setting: &str,
    names: &ColumnNames,
) -> Result<Vec<usize>> {
    let mut columns = Vec::new();
    for name in names.as_slice() {
        let at = find_column(relation, name)?;
        if columns.contains(&at) {
            refuse!(Configuration, "`{setting}` names `{name}` twice");
        }
        columns.push(at);
    }
    if columns.is_empty() {
        refuse!(Configuration, "`{setting}` names no column");
    }
    Ok(columns)
}
