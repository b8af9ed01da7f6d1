//! Matches one type with its table: the table itself, a column for each attribute and end, and a
//! key.
//!
//! A name that the configuration does not give is looked for exactly, and then without regard to
//! case, underscores and spaces.

use std::collections::BTreeMap;

use pleach_schema::{Attribute, TypeInfo};

use super::key::Key;
use super::relation::{Column, Relation, quoted};
use super::tag_of;
use crate::diagnostic::suggest;
use crate::error::{Result, refuse};

/// Where the elements of one type are. What is left out is matched by name.
#[derive(Clone, Debug, Default, serde::Deserialize)]
#[serde(deny_unknown_fields)]
#[allow(
    missing_docs,
    reason = "the manual describes these as keys of pleach.toml"
)]
pub struct TableMapping {
    pub table: Option<String>,
    pub schema: Option<String>,
    #[serde(default)]
    pub columns: BTreeMap<String, String>,
    pub key: Option<String>,
    pub from: Option<String>,
    pub to: Option<String>,
}

/// A type with its table. Columns are known by their positions in that.
pub(crate) struct Mapped {
    pub(crate) relation: Relation,
    /// Stands for the type in the numbers of its elements.
    pub(crate) tag: u64,
    pub(crate) key: Key,
    pub(crate) attributes: BTreeMap<String, MappedAttribute>,
    /// For an edge type, the columns of its source and its target.
    pub(crate) ends: Vec<usize>,
    /// Some of its keys may be too large, or no integers.
    pub(crate) is_hashed: bool,
    /// A key may stay equal while its text changes, and with that its number.
    may_respell_keys: bool,
}

pub(crate) struct MappedAttribute {
    pub(crate) column: usize,
    /// Reads it in the attribute's type.
    pub(crate) sql: String,
    /// The size of its values, if they are integers.
    pub(crate) bits: u32,
}

impl Mapped {
    pub(super) fn new(
        info: &TypeInfo,
        given: &TableMapping,
        relations: &[Relation],
    ) -> Result<Self> {
        let relation = find_relation(&info.name, given, relations)?;
        let attributes = map_attributes(info, given, relation)?;
        let ends = map_ends(info, given, relation)?;

        let named_key = match (&given.key, info.key()) {
            (Some(name), _) => Some(find_column(relation, name)?),
            (None, Some(attribute)) => Some(attributes[&attribute.name].column),
            (None, None) => None,
        };
        let key_columns: Vec<&Column> = match named_key {
            Some(at) => vec![&relation.columns[at]],
            None => relation
                .columns
                .iter()
                .filter(|column| column.is_primary)
                .collect(),
        };
        let has_small_keys =
            matches!(key_columns[..], [only] if matches!(only.int_bits(), Some(..=32)));
        // Without a key, an edge is named by its place, which any update moves.
        let may_respell_keys =
            key_columns.is_empty() || key_columns.iter().any(|it| it.may_be_respelled());

        Ok(Self {
            relation: relation.clone(),
            tag: tag_of(&info.name),
            key: key_of(relation, &key_columns, &ends)?,
            attributes,
            ends,
            is_hashed: !has_small_keys,
            may_respell_keys,
        })
    }

    pub(crate) fn is_edge(&self) -> bool {
        !self.ends.is_empty()
    }

    /// The foreign key at one side of an edge.
    pub(crate) fn end(&self, side: usize) -> Key {
        self.relation.columns[self.ends[side]].as_key()
    }

    pub(super) fn may_hide_elements(&self) -> bool {
        self.relation.may_hide_rows || self.may_respell_keys
    }

    fn is_key(&self, column: &Column) -> bool {
        quoted(&column.name) == self.key.sql
    }

    /// Whether its key is the column of this attribute, without any cast.
    pub(crate) fn has_key_in(&self, attribute: &str) -> bool {
        let attribute = self.attributes.get(attribute);
        attribute.is_some_and(|it| self.is_key(&self.relation.columns[it.column]))
    }

    /// Such a key is never null.
    pub(crate) fn has_primary_column_as_key(&self) -> bool {
        self.relation
            .columns
            .iter()
            .any(|column| column.is_primary && self.is_key(column))
    }

    /// Whether each edge of this type is the row of the node at that side.
    pub(crate) fn lies_in_row_of(&self, node: &Mapped, side: usize) -> bool {
        self.relation.schema == node.relation.schema
            && self.relation.name == node.relation.name
            && self.key.sql == node.key.sql
            && self.end(side).sql == node.key.sql
    }
}

fn is_alike(a: &str, b: &str) -> bool {
    let plain = |name: &str| name.to_lowercase().replace(['_', ' '], "");
    plain(a) == plain(b)
}

fn find_relation<'a>(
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

fn find_column(relation: &Relation, wanted: &str) -> Result<usize> {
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

fn map_attributes(
    info: &TypeInfo,
    given: &TableMapping,
    relation: &Relation,
) -> Result<BTreeMap<String, MappedAttribute>> {
    let stored = || info.attributes.iter().filter(|it| !it.derived);
    for name in given.columns.keys() {
        if !stored().any(|it| it.name == *name) {
            refuse!(
                Configuration,
                "`columns` names `{name}`, which is no attribute"
            );
        }
    }

    let mut attributes = BTreeMap::new();
    for Attribute {
        name, value_type, ..
    } in stored()
    {
        let at = find_column(relation, given.columns.get(name).unwrap_or(name))?;
        let column = &relation.columns[at];
        let Some(sql) = column.read_as(value_type) else {
            refuse!(
                Configuration,
                "`{name}` is {value_type}, and its column is {}",
                column.written
            )
        };
        let bits = column.int_bits().unwrap_or(i64::BITS);
        attributes.insert(
            name.clone(),
            MappedAttribute {
                column: at,
                sql,
                bits,
            },
        );
    }
    Ok(attributes)
}

fn map_ends(info: &TypeInfo, given: &TableMapping, relation: &Relation) -> Result<Vec<usize>> {
    let is_edge = !info.ends.is_empty();
    match (&given.from, &given.to) {
        (None, None) if !is_edge => Ok(Vec::new()),
        (Some(from), Some(to)) if is_edge => Ok(vec![
            find_column(relation, from)?,
            find_column(relation, to)?,
        ]),
        _ => refuse!(
            Configuration,
            "an edge type needs the columns `from` and `to`, and a node type has none"
        ),
    }
}

fn key_of(relation: &Relation, key_columns: &[&Column], ends: &[usize]) -> Result<Key> {
    match (key_columns, ends) {
        ([only], _) => Ok(only.as_key()),
        ([], &[from, to]) if relation.is_view => Ok(composite_key(&[
            &relation.columns[from],
            &relation.columns[to],
        ])),
        // A row's place tells parallel edges apart for the length of a snapshot.
        ([], [_, _]) => Ok(Key::text("ROW(tableoid, ctid)::text".into())),
        ([], _) => refuse!(
            Configuration,
            "`{}` has no primary key: declare a `key` attribute, or name a column as `key`",
            relation.name
        ),
        (several, _) => Ok(composite_key(several)),
    }
}

fn composite_key(columns: &[&Column]) -> Key {
    let names: Vec<String> = columns.iter().map(|column| quoted(&column.name)).collect();
    Key::text(format!("ROW({})::text", names.join(", ")))
}
