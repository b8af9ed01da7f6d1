//! Which table holds the elements of each type, and which row an element's number stands for.
//!
//! Most tables have no ids, so an element's number is made from its type and its key. Peers store
//! these numbers, so the way in which they are made must never change.
//!
//! | Key | Number |
//! |---|---|
//! | a small integer | the type's tag, and below it 40 bits that hold the key, with bit 39 clear |
//! | any other | a hash of the tag and the key's text, with bit 39 set |
//! | a stored id | that id |
//!
//! The first sort is turned back into a key by computing, and the last by an index. A hash needs a
//! scan.

mod column_type;
mod ends;
mod key;
mod mapping;
mod names;
mod probes;
mod relation;
mod settings;

use std::collections::BTreeMap;

use pleach_schema::{Catalog, Form, HomeId, TypeId, TypeInfo, TypeSet};

pub(crate) use self::column_type::{ColumnType, DatabaseEnum};
pub(super) use self::key::{Class, Key};
pub(crate) use self::mapping::Mapped;
pub(super) use self::mapping::are_parts_of;
pub(crate) use self::probes::{Setting, probes};
pub(super) use self::relation::quoted;
pub(crate) use self::relation::{Column, ForeignKey, Identity, Relation, Rights};
pub use self::settings::TableMapping;
pub(super) use self::settings::{ColumnMapping, ColumnNames};
use crate::datum::{Datum, mix};
use crate::diagnostic::suggest;
use crate::error::{Code, Error, Result, refuse};

/// The bits of a number below its tag.
const SERIAL_BITS: u32 = 40;
/// An integer key whose magnitude is below this is small.
const SMALL_KEYS: i64 = 1 << 38;
const HASH_BIT: u64 = 1 << (SERIAL_BITS - 1);

/// The tables of one application, as the catalogue has described them at one time.
pub(crate) struct Tables {
    pub(crate) by_type: BTreeMap<TypeId, Mapped>,
    /// The tables of no type through which a delete can cascade, as far as the role may read them.
    pub(super) unmapped: Vec<Relation>,
}

/// What tells one row from all others.
#[derive(Clone)]
pub(crate) struct RowKey {
    pub(crate) type_id: TypeId,
    /// As PostgreSQL prints it.
    pub(crate) key: String,
}

/// The number of a row's element.
pub(crate) struct RowNumber {
    pub(crate) number: u64,
    pub(crate) is_hash: bool,
}

/// The setting that lists the keys of a type's edges which have been deleted, although their
/// columns cannot be null.
pub(crate) fn unlinked_setting(id: TypeId) -> String {
    format!("pleach.unlinked_{}", id.index())
}

fn digest(text: &str) -> u64 {
    mix(0, Datum::text(text).digest())
}

/// It leaves the top bit of a number clear, which marks the elements that show the schema.
fn tag_of(type_name: &str) -> u64 {
    digest(type_name) >> (SERIAL_BITS + 1)
}

/// Positive keys stand for themselves. Zero and the negative ones follow above all of those.
fn serial_of(key: i64) -> u64 {
    let serial = if key > 0 { key } else { SMALL_KEYS - key };
    serial as u64
}

fn key_of(serial: i64) -> i64 {
    if serial < SMALL_KEYS {
        serial
    } else {
        SMALL_KEYS - serial
    }
}

/// The types that need a table.
pub(super) fn stored_types(catalog: &Catalog) -> impl Iterator<Item = (TypeId, &TypeInfo)> {
    catalog.types().filter(|(_, info)| {
        info.home == HomeId::LOCAL && info.form != Form::Meta && !info.is_abstract
    })
}

/// The types at both ends of an edge type.
fn end_types(info: &TypeInfo) -> impl Iterator<Item = TypeId> {
    info.ends.iter().flat_map(|end| end.types.iter())
}

fn check_names(catalog: &Catalog, given: &BTreeMap<String, TableMapping>) -> Result<()> {
    let known = || stored_types(catalog).map(|(_, info)| &info.name);
    for name in given.keys() {
        if !known().any(|it| it == name) {
            let help = suggest(name, known()).map_or(String::new(), |help| format!(": {help}"));
            refuse!(
                Configuration,
                "`tables` names `{name}`, which is no type that can have elements{help}"
            );
        }
    }
    Ok(())
}

fn in_table_of(type_name: &str, error: Error) -> Error {
    error.reworded(Code::Configuration, |it| {
        format!("the table of `{type_name}`: {it}")
    })
}

/// Whether two types could give one number to different elements.
fn check_distinct(catalog: &Catalog, types: [(TypeId, &Mapped); 2]) -> Result<()> {
    let [name, other] = types.map(|(id, _)| &catalog.info(id).name);
    let [a, b] = types.map(|(_, mapped)| mapped);
    if a.tag == b.tag {
        refuse!(
            Configuration,
            "the ids of `{name}` and `{other}` would be alike: rename one"
        );
    }
    let share_ids =
        a.id_column.is_some() && a.id_column == b.id_column && a.relation.is_same(&b.relation);
    let divide_rows = a.filter.is_some() && b.filter.is_some() && a.is_edge() == b.is_edge();
    if share_ids && !divide_rows {
        refuse!(
            Configuration,
            "`{name}` and `{other}` have the same column as `id`, and no two elements may have \
             one id: take `id` from one of them"
        );
    }
    Ok(())
}

impl Tables {
    /// Finds a table among `relations` for each type, as `given` says or else by its name. `probed`
    /// has the answers to the [`probes`].
    pub(crate) fn new(
        catalog: &Catalog,
        given: &BTreeMap<String, TableMapping>,
        relations: &[Relation],
        probed: &BTreeMap<Setting, ColumnType>,
    ) -> Result<Self> {
        check_names(catalog, given)?;
        let by_name = TableMapping::default();
        let mut by_type = BTreeMap::<TypeId, Mapped>::new();
        // Edges refer to the tables of nodes, so those go first.
        let (edges, nodes): (Vec<_>, Vec<_>) =
            stored_types(catalog).partition(|(_, info)| !info.ends.is_empty());
        for (id, info) in nodes.into_iter().chain(edges) {
            let name = &info.name;
            if end_types(info).any(|end| !catalog.info(end).ends.is_empty()) {
                refuse!(
                    Configuration,
                    "`{name}` ends at edges, which tables cannot hold"
                );
            }
            let mapping = given.get(name).unwrap_or(&by_name);
            let type_of_sql = |attribute: &str| {
                let setting = Setting {
                    type_name: name.clone(),
                    attribute: Some(attribute.to_owned()),
                };
                probed.get(&setting).cloned()
            };
            let mut mapped = Mapped::new(info, mapping, relations, &type_of_sql)
                .map_err(|error| in_table_of(name, error))?;
            ends::connect(&mut mapped, id, &by_type, catalog)
                .map_err(|error| in_table_of(name, error))?;
            for (&other_id, other) in &by_type {
                check_distinct(catalog, [(id, &mapped), (other_id, other)])?;
            }
            by_type.insert(id, mapped);
        }
        let passes_deletes_on = |it: &&Relation| {
            it.rights.can_select
                && it.foreign_keys.iter().any(|key| key.cascades)
                && !by_type.values().any(|mapped| mapped.has_own_rows_in(it))
        };
        let unmapped = relations
            .iter()
            .filter(passes_deletes_on)
            .cloned()
            .collect();
        Ok(Self { by_type, unmapped })
    }

    /// The same tables, without the edges that an [`unlinked_setting`] lists.
    pub(crate) fn without_unlinked(&self) -> Self {
        let mut by_type = self.by_type.clone();
        for (&id, mapped) in &mut by_type {
            if mapped.holder.is_none() {
                continue;
            }
            let keys = format!(
                "nullif(current_setting('{}', true), '')",
                unlinked_setting(id)
            );
            let key = &mapped.key.sql;
            let mut conditions = vec![format!(
                "({key})::text NOT IN (SELECT unnest({keys}::text[]))"
            )];
            conditions.extend(mapped.filter.take());
            mapped.filter = Some(format!("({})", conditions.join(" AND ")));
        }
        let unmapped = self.unmapped.clone();
        Self { by_type, unmapped }
    }

    /// The tables and views that a translated statement reads. Its constants are parameters, so
    /// only names can match.
    pub(crate) fn named_in(&self, sql: &str) -> Vec<&Relation> {
        let relations = self.by_type.values().map(|mapped| &mapped.relation);
        relations
            .filter(|it| sql.contains(&it.sql_name()))
            .collect()
    }

    /// Whether an element of this type may exist without being seen. An edge is seen only with both
    /// its ends.
    pub(crate) fn may_hide(&self, catalog: &Catalog, id: TypeId) -> bool {
        let mut involved = end_types(catalog.info(id)).chain([id]);
        involved.any(|id| self.by_type.get(&id).is_some_and(Mapped::may_hide_elements))
    }

    /// The number of the element with this key, as PostgreSQL prints it.
    pub(crate) fn number(&self, id: TypeId, key: &str) -> RowNumber {
        let mapped = &self.by_type[&id];
        if mapped.id_column.is_some()
            && let Ok(number @ 1..) = key.parse::<u64>()
        {
            return RowNumber {
                number,
                is_hash: false,
            };
        }
        if mapped.has_int_key
            && let Ok(key) = key.parse::<i64>()
            && key.unsigned_abs() < SMALL_KEYS as u64
        {
            let number = mapped.tag << SERIAL_BITS | serial_of(key);
            return RowNumber {
                number,
                is_hash: false,
            };
        }
        let hash = mix(mapped.tag, digest(key)) >> 1;
        RowNumber {
            number: hash | HASH_BIT,
            is_hash: true,
        }
    }

    pub(crate) fn may_be_hash(number: u64) -> bool {
        number & HASH_BIT != 0
    }

    /// The type and the key of a number that is no hash, and not stored.
    pub(crate) fn row(&self, number: u64) -> Option<RowKey> {
        if number & HASH_BIT != 0 {
            return None;
        }
        let tag = number >> SERIAL_BITS;
        let serial = number % (1 << SERIAL_BITS);
        let mut types = self.by_type.iter();
        let (&type_id, _) = types.find(|(_, mapped)| mapped.tag == tag && mapped.has_int_key)?;
        Some(RowKey {
            type_id,
            key: key_of(serial as i64).to_string(),
        })
    }

    /// The row that a number must be, if these types have just one table and that stores its ids.
    /// Whether it exists is not known.
    pub(crate) fn only_stored_row(&self, number: u64, types: &TypeSet) -> Option<RowKey> {
        let (type_id, mapped) = self.only(types)?;
        let key = i64::try_from(number).ok()?.to_string();
        mapped.id_column.map(|_| RowKey { type_id, key })
    }

    /// A `SELECT` of the type and the key of each row whose stored id is in the list `$1`, hidden
    /// or not. Nothing if none of these types stores its ids, or if
    /// [`only_stored_row`](Self::only_stored_row) knows without asking.
    pub(crate) fn rows_with_ids(&self, types: &TypeSet) -> Option<String> {
        if self.only(types).is_some() {
            return None;
        }
        let mut selects = Vec::new();
        for (id, mapped) in self.of(types) {
            if mapped.id_column.is_some() {
                selects.push(format!(
                    "SELECT '{}'::text, {key}::text FROM {} WHERE {key} = ANY ($1::int8[])",
                    id.index(),
                    mapped.relation.sql_name(),
                    key = mapped.key.sql
                ));
            }
        }
        (!selects.is_empty()).then(|| selects.join(" UNION ALL "))
    }

    /// Those of the types that have tables.
    pub(super) fn of<'a>(&'a self, types: &TypeSet) -> impl Iterator<Item = (TypeId, &'a Mapped)> {
        let all = self.by_type.iter().map(|(&id, mapped)| (id, mapped));
        all.filter(move |&(id, _)| types.contains(id))
    }

    /// The same, if there is exactly one.
    pub(super) fn only(&self, types: &TypeSet) -> Option<(TypeId, &Mapped)> {
        let mut all = self.of(types);
        let first = all.next()?;
        if all.next().is_none() {
            Some(first)
        } else {
            None
        }
    }

    /// How the keys of all these types compare with each other.
    pub(super) fn class(&self, types: &TypeSet) -> Class {
        Class::common(self.of(types).map(|(_, mapped)| mapped.key.class.clone()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_small_key_has_a_serial_that_is_no_hash_and_not_zero() {
        for key in [1 - SMALL_KEYS, -1, 0, 1, SMALL_KEYS - 1] {
            let serial = serial_of(key);
            assert!((1..HASH_BIT).contains(&serial));
            assert_eq!(key_of(serial as i64), key);
        }
    }
}
