//! Matches one type with its table: the table itself, a column for each attribute, and a key.
//!
//! The text of a row's key makes its number, so which columns a mapping gives as the key, and in
//! which order they are written, must never change.

use std::collections::BTreeMap;

use pleach_schema::{TypeInfo, ValueType};

use super::column_type::ColumnType;
use super::ends::{Holder, MappedEnd};
use super::key::{Class, Key, parts_of_key};
use super::names::{find_column, find_columns, find_relation};
use super::relation::{DEFAULT_COLLATION, Relation};
use super::settings::{ColumnMapping, TableMapping};
use super::tag_of;
use crate::error::{Result, refuse};

/// A type with its table. Columns are known by their positions in that.
#[derive(Clone)]
pub(crate) struct Mapped {
    pub(crate) relation: Relation,
    /// Stands for the type in the numbers of its elements.
    pub(crate) tag: u64,
    /// As text, it is the `key` of a [`RowKey`](super::RowKey).
    pub(crate) key: Key,
    /// In the order that they have in the key's text. Empty if a row is known by its place.
    pub(crate) key_columns: Vec<usize>,
    /// The same in the order in which `key` or the primary key lists them.
    pub(super) listed_key: Vec<usize>,
    /// It holds the element's number, and is then the only one of `key_columns`.
    pub(crate) id_column: Option<usize>,
    /// The condition on the rows that are seen, in parentheses. It is the type's own `where`, and
    /// that of the [holder](Self::holder). It names columns bare, or by the table's own name.
    pub(crate) filter: Option<String>,
    pub(crate) attributes: BTreeMap<String, MappedAttribute>,
    /// For an edge type, its source and its target.
    pub(crate) ends: Vec<MappedEnd>,
    /// For an edge type that is a foreign key in the row of one of its ends, that end.
    pub(crate) holder: Option<Holder>,
    /// Some of its keys may be too large, or no integers.
    pub(crate) is_hashed: bool,
    /// It has stored ids and no rows, so its elements may not have been moved into it yet.
    pub(crate) awaits_rows: bool,
    /// A small key stands for itself in the element's number.
    pub(super) has_int_key: bool,
    /// A key may stay equal while its text changes, and with that its number.
    pub(crate) may_respell_keys: bool,
}

#[derive(Clone)]
pub(crate) struct MappedAttribute {
    /// Nothing if it is computed by `sql`.
    pub(crate) column: Option<usize>,
    /// Reads it in the attribute's type.
    pub(crate) sql: String,
    /// The size of its values, if they are integers.
    pub(crate) bits: u32,
}

/// Asked for the type of an attribute's `sql`.
pub(super) type TypeOfSql<'a> = &'a dyn Fn(&str) -> Option<ColumnType>;

impl Mapped {
    /// The ends of an edge type do not know yet what they refer to.
    pub(super) fn new(
        info: &TypeInfo,
        given: &TableMapping,
        relations: &[Relation],
        type_of_sql: TypeOfSql,
    ) -> Result<Self> {
        let relation = find_relation(&info.name, given, relations)?;
        let attributes = map_attributes(info, given, relation, type_of_sql)?;
        let ends = map_ends(info, given, relation)?;
        let id_column = find_id(given, relation)?;

        let key_attribute = info.key().and_then(|it| attributes.get(&it.name)?.column);
        let listed_key = match (id_column, &given.key, key_attribute) {
            (Some(at), ..) | (None, None, Some(at)) => vec![at],
            (None, Some(names), _) => find_columns(relation, "key", names)?,
            (None, None, None) => relation.primary_key.clone(),
        };
        let types = || listed_key.iter().map(|&at| &relation.columns[at].ty);
        // Without a key, an edge is named by its place, which any update moves.
        let may_respell_keys = listed_key.is_empty() || types().any(ColumnType::may_be_respelled);
        // Keys in a domain over a domain have always been hashed.
        let key_bits = match listed_key[..] {
            [_] => types()
                .filter(|it| it.domains <= 1)
                .find_map(ColumnType::int_bits),
            _ => None,
        };

        let key_columns = key_columns_of(relation, &listed_key, &ends)?;
        Ok(Self {
            relation: relation.clone(),
            tag: tag_of(&info.name),
            key: key_of(relation, &key_columns),
            key_columns,
            listed_key,
            id_column,
            filter: given.filter.as_deref().map(enclosed),
            attributes,
            ends,
            holder: None,
            is_hashed: id_column.is_none() && !matches!(key_bits, Some(..=32)),
            awaits_rows: false,
            has_int_key: id_column.is_none() && key_bits.is_some(),
            may_respell_keys,
        })
    }

    pub(crate) fn is_edge(&self) -> bool {
        !self.ends.is_empty()
    }

    /// Whether its elements are the rows of that table, and no foreign keys in them.
    pub(crate) fn has_own_rows_in(&self, relation: &Relation) -> bool {
        self.holder.is_none() && self.relation.is_same(relation)
    }

    pub(super) fn may_hide_elements(&self) -> bool {
        self.relation.may_hide_rows
            || self.may_respell_keys
            || self.filter.is_some()
            || self.awaits_rows
    }

    /// Whether a condition on [`key`](Self::key) itself can use the index of its columns.
    pub(crate) fn has_plain_key(&self) -> bool {
        matches!(self.key_columns[..], [only] if self.relation.columns[only].collation.is_none())
    }

    /// The columns of its key, as their index has them. `prefix` is empty, or names the table and
    /// ends in a dot.
    pub(crate) fn key_parts(&self, prefix: &str) -> Vec<Key> {
        if self.key_columns.is_empty() {
            let system_column = |name: &str, sql_type: &str| Key {
                sql: format!("{prefix}{name}"),
                class: Class::Other(sql_type.into()),
            };
            return vec![
                system_column("tableoid", "oid"),
                system_column("ctid", "tid"),
            ];
        }
        let columns = self.key_columns.iter();
        columns
            .map(|&at| self.relation.columns[at].as_indexed(prefix))
            .collect()
    }

    /// The condition that the row of `alias` has the key whose text is the expression `key_text`.
    /// It can use the key's index.
    pub(crate) fn has_key(&self, alias: &str, key_text: &str) -> String {
        are_parts_of(&self.key_parts(&format!("{alias}.")), key_text)
    }

    /// What a row must meet to be an element. It names columns bare.
    pub(crate) fn conditions(&self) -> Vec<String> {
        let mut conditions = Vec::new();
        // A row without a key is no node.
        if !self.is_edge() || self.id_column.is_some() {
            for &at in &self.key_columns {
                let column = &self.relation.columns[at];
                if !column.is_required {
                    conditions.push(format!("{} IS NOT NULL", column.sql_name()));
                }
            }
        }
        conditions.extend(self.filter.clone());
        conditions
    }
}

/// The condition that some columns hold the key whose text is the expression `key_text`.
pub(crate) fn are_parts_of(columns: &[Key], key_text: &str) -> String {
    let mut conditions = Vec::new();
    for (column, part) in columns.iter().zip(parts_of_key(key_text, columns)) {
        conditions.push(format!("{} = {part}", column.sql));
    }
    conditions.join(" AND ")
}

/// SQL from the configuration as one operand. A comment at its end must not take the rest along.
pub(super) fn enclosed(sql: &str) -> String {
    let end_of_comment = if sql.contains("--") { "\n" } else { "" };
    format!("({sql}{end_of_comment})")
}

fn map_attributes(
    info: &TypeInfo,
    given: &TableMapping,
    relation: &Relation,
    type_of_sql: TypeOfSql,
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
    for attribute in stored() {
        let name = &attribute.name;
        let origin = match given.columns.get(name) {
            None => Origin::column(relation, name)?,
            Some(ColumnMapping::Named(column)) => Origin::column(relation, column)?,
            Some(ColumnMapping::Computed { sql }) => Origin {
                column: None,
                sql: enclosed(sql),
                ty: type_of_sql(name).unwrap_or_default(),
                may_have_collation: true,
            },
        };
        attributes.insert(name.clone(), origin.read_as(name, &attribute.value_type)?);
    }
    Ok(attributes)
}

/// The column or the `sql` of an attribute.
struct Origin {
    column: Option<usize>,
    sql: String,
    ty: ColumnType,
    may_have_collation: bool,
}

impl Origin {
    fn column(relation: &Relation, name: &str) -> Result<Self> {
        let at = find_column(relation, name)?;
        let column = &relation.columns[at];
        Ok(Self {
            column: Some(at),
            sql: column.sql_name(),
            ty: column.ty.clone(),
            may_have_collation: column.collation.is_some(),
        })
    }

    fn read_as(self, attribute: &str, wanted: &ValueType) -> Result<MappedAttribute> {
        let Some(mut sql) = self.ty.read_as(&self.sql, wanted) else {
            let origin = if self.column.is_some() {
                "column"
            } else {
                "`sql`"
            };
            refuse!(
                Configuration,
                "`{attribute}` is {wanted}, and its {origin} is {}",
                self.ty.cast
            )
        };
        if self.may_have_collation && matches!(wanted, ValueType::String | ValueType::Enum(_)) {
            sql += &format!(" COLLATE {DEFAULT_COLLATION}");
        }
        Ok(MappedAttribute {
            column: self.column,
            sql,
            bits: self.ty.int_bits().unwrap_or(i64::BITS),
        })
    }
}

fn map_ends(info: &TypeInfo, given: &TableMapping, relation: &Relation) -> Result<Vec<MappedEnd>> {
    let is_edge = !info.ends.is_empty();
    match (&given.from, &given.to) {
        (None, None) if !is_edge => Ok(Vec::new()),
        (Some(from), Some(to)) if is_edge => Ok(vec![
            MappedEnd::new(find_columns(relation, "from", from)?),
            MappedEnd::new(find_columns(relation, "to", to)?),
        ]),
        _ => refuse!(
            Configuration,
            "an edge type needs the columns `from` and `to`, and a node type has none"
        ),
    }
}

fn find_id(given: &TableMapping, relation: &Relation) -> Result<Option<usize>> {
    let Some(name) = &given.id else {
        return Ok(None);
    };
    if given.key.is_some() {
        refuse!(
            Configuration,
            "the column of `id` tells the rows apart: take out `key`"
        );
    }
    let at = find_column(relation, name)?;
    let ty = &relation.columns[at].ty;
    if ty.int_bits() != Some(i64::BITS) {
        refuse!(
            Configuration,
            "`id` needs a column of the type bigint, and `{name}` is {}",
            ty.cast
        );
    }
    Ok(Some(at))
}

fn key_columns_of(relation: &Relation, listed: &[usize], ends: &[MappedEnd]) -> Result<Vec<usize>> {
    if listed.is_empty() && ends.is_empty() {
        refuse!(
            Configuration,
            "`{}` has no primary key: declare a `key` attribute, or name a column as `key`",
            relation.name
        );
    }
    if listed.is_empty() && relation.is_view {
        return Ok(ends.iter().flat_map(|end| end.columns.clone()).collect());
    }
    let mut columns = listed.to_vec();
    columns.sort_unstable();
    Ok(columns)
}

fn key_of(relation: &Relation, columns: &[usize]) -> Key {
    match columns {
        // A row's place tells parallel edges apart for the length of a snapshot.
        [] => Key::text("ROW(tableoid, ctid)::text".into()),
        &[only] => relation.columns[only].as_key(),
        several => {
            let name_of = |&at: &usize| relation.columns[at].sql_name();
            let names: Vec<String> = several.iter().map(name_of).collect();
            Key::text(format!("ROW({})::text", names.join(", ")))
        }
    }
}
