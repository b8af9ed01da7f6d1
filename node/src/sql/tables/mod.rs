//! Which table holds the elements of each type, and which row an element's number stands for.
//!
//! Tables have no ids, so an element's number is made from its type and its key. Peers store these
//! numbers, so the way in which they are made must never change.
//!
//! | Key | Number |
//! |---|---|
//! | a small integer | the type's tag, and below it 40 bits that hold the key, with bit 39 clear |
//! | any other | a hash of the tag and the key's text, with bit 39 set |
//!
//! Only the first sort can be turned back into a key by computing.

mod key;
mod mapping;
mod relation;

use std::collections::BTreeMap;

use pleach_schema::{Catalog, Form, HomeId, TypeId, TypeInfo, TypeSet};

pub(super) use self::key::{Class, Key};
pub(crate) use self::mapping::Mapped;
pub use self::mapping::TableMapping;
pub(crate) use self::relation::{Column, Relation};
use crate::datum::{Datum, mix};
use crate::diagnostic::suggest;
use crate::error::{Code, Result, refuse};

/// The bits of a number below its tag.
const SERIAL_BITS: u32 = 40;
/// An integer key whose magnitude is below this is small.
const SMALL_KEYS: i64 = 1 << 38;
const HASH_BIT: u64 = 1 << (SERIAL_BITS - 1);

/// The tables of one application, as the catalogue has described them at one time.
pub(crate) struct Tables {
    pub(crate) by_type: BTreeMap<TypeId, Mapped>,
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
fn stored_types(catalog: &Catalog) -> impl Iterator<Item = (TypeId, &TypeInfo)> {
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

impl Tables {
    /// Finds a table among `relations` for each type, as `given` says or else by its name.
    pub(crate) fn new(
        catalog: &Catalog,
        given: &BTreeMap<String, TableMapping>,
        relations: &[Relation],
    ) -> Result<Self> {
        check_names(catalog, given)?;
        let by_name = TableMapping::default();
        let mut by_type = BTreeMap::<TypeId, Mapped>::new();
        for (id, info) in stored_types(catalog) {
            let name = &info.name;
            if end_types(info).any(|end| !catalog.info(end).ends.is_empty()) {
                refuse!(
                    Configuration,
                    "`{name}` ends at edges, which tables cannot hold"
                );
            }
            let mapping = given.get(name).unwrap_or(&by_name);
            let mapped = Mapped::new(info, mapping, relations).map_err(|error| {
                error.reworded(Code::Configuration, |it| {
                    format!("the table of `{name}`: {it}")
                })
            })?;
            if let Some((&other, _)) = by_type.iter().find(|(_, other)| other.tag == mapped.tag) {
                let other = &catalog.info(other).name;
                refuse!(
                    Configuration,
                    "the ids of `{name}` and `{other}` would be alike: rename one"
                );
            }
            by_type.insert(id, mapped);
        }
        Ok(Self { by_type })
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
        if mapped.key.class == Class::Int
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

    /// The type and the key of a number that is no hash.
    pub(crate) fn row(&self, number: u64) -> Option<RowKey> {
        if number & HASH_BIT != 0 {
            return None;
        }
        let tag = number >> SERIAL_BITS;
        let serial = number % (1 << SERIAL_BITS);
        let mut types = self.by_type.iter();
        let (&type_id, _) =
            types.find(|(_, mapped)| mapped.tag == tag && mapped.key.class == Class::Int)?;
        Some(RowKey {
            type_id,
            key: key_of(serial as i64).to_string(),
        })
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
