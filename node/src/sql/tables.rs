//! Which table holds the elements of each type, and which row an element's number stands for.

use std::collections::BTreeMap;

use pleach_schema::{Catalog, Form, HomeId, TypeId, TypeInfo, TypeSet, ValueType};

use crate::datum::{Datum, mix};
use crate::diagnostic::suggest;
use crate::error::{Result, refuse};

/// A whole-number key below this size is part of its element's number. Of any other key, the number
/// is a hash.
const SMALL_KEYS: i64 = 1 << 38;
const SERIAL_BITS: u32 = 40;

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

/// A table or a view, as the catalogue describes it.
#[derive(Clone, Default)]
pub(crate) struct Relation {
    pub(crate) schema: String,
    pub(crate) name: String,
    pub(crate) is_visible: bool,
    pub(crate) is_view: bool,
    /// It is a table, and the role has the right to `LOCK` it.
    pub(crate) can_lock: bool,
    /// A row that it does not show may yet exist, and come back.
    pub(crate) may_hide_rows: bool,
    pub(crate) rows: f64,
    pub(crate) columns: Vec<Column>,
}

impl Relation {
    /// How every statement names it.
    pub(crate) fn sql_name(&self) -> String {
        format!("{}.{}", quoted(&self.schema), quoted(&self.name))
    }
}

#[derive(Clone, Default)]
pub(crate) struct Column {
    pub(crate) name: String,
    /// Its name in `pg_type`, or that of the base of a domain; and as SQL writes it.
    pub(crate) base: String,
    pub(crate) written: String,
    pub(crate) has_collation: bool,
    pub(crate) is_required: bool,
    pub(crate) is_primary: bool,
    /// The table and the column of a foreign key that has only this column.
    pub(crate) refers_to: Option<[String; 2]>,
    pub(crate) nulls: f64,
    /// Negative for a share of the rows, and zero if it is not known.
    pub(crate) distinct: f64,
    pub(crate) bounds: Vec<String>,
}

pub(super) fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

fn is_alike(a: &str, b: &str) -> bool {
    let plain = |name: &str| name.to_lowercase().replace(['_', ' '], "");
    plain(a) == plain(b)
}

/// How keys compare.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Class {
    Whole,
    /// As this SQL type.
    Other(String),
}

impl Class {
    pub(super) fn sql_type(&self) -> &str {
        if let Class::Other(name) = self {
            name
        } else {
            "int8"
        }
    }

    pub(super) fn text() -> Self {
        Class::Other("text".into())
    }

    pub(super) fn common<'a>(mut all: impl Iterator<Item = &'a Class>) -> Self {
        let first = all.next().cloned().unwrap_or(Class::Whole);
        if all.all(|it| *it == first) {
            first
        } else {
            Class::text()
        }
    }
}

#[derive(Clone)]
pub(super) struct Key {
    pub(super) sql: String,
    pub(super) class: Class,
}

impl Key {
    pub(super) fn as_class(&self, class: &Class) -> String {
        if self.class == *class {
            self.sql.clone()
        } else {
            format!("({})::text", self.sql)
        }
    }

    /// As a foreign key does, it compares as the key to which it refers.
    pub(super) fn refers_to(&self, key: &Key) -> String {
        match (&self.class, key.class.sql_type()) {
            (Class::Whole, wanted @ "numeric") => format!("{}::{wanted} = {}", self.sql, key.sql),
            (_, wanted)
                if self.class != key.class
                    && (wanted == "bpchar" || wanted.ends_with("citext")) =>
            {
                format!("({})::text::{wanted} = {}", self.sql, key.sql)
            }
            _ => self.equals(key),
        }
    }

    /// A text as a value of its class, or null if it is none; so that an index can find it.
    pub(super) fn lookup_value(&self, text: &str) -> Option<String> {
        match self.class.sql_type() {
            "uuid" => Some(format!(
                "substring({text} FROM '^[0-9a-f]{{8}}(?:-[0-9a-f]{{4}}){{3}}-[0-9a-f]{{12}}$')::uuid"
            )),
            name if name == "bpchar" || name.ends_with("citext") => Some(format!("{text}::{name}")),
            _ => None,
        }
    }

    pub(super) fn equals(&self, other: &Key) -> String {
        let class = Class::common([&self.class, &other.class].into_iter());
        format!("{} = {}", self.as_class(&class), other.as_class(&class))
    }
}

impl Column {
    fn bits(&self) -> Option<u32> {
        [("int2", 16), ("int4", 32), ("int8", 64)]
            .iter()
            .find(|it| it.0 == self.base)
            .map(|it| it.1)
    }

    /// Whether equal values can read differently, as 7 and 7.0 do, or come to by a change of the
    /// column's type.
    fn may_be_respelled(&self) -> bool {
        ![
            "int2", "int4", "int8", "text", "varchar", "uuid", "date", "bool", "bytea",
        ]
        .contains(&&*self.base)
    }

    /// The type that suits it best.
    pub(crate) fn value_type(&self) -> ValueType {
        if let Some(item) = self.base.strip_prefix('_') {
            return ValueType::List(Box::new(
                Column {
                    base: item.into(),
                    ..Column::default()
                }
                .value_type(),
            ));
        }
        match &*self.base {
            "int2" | "int4" | "int8" => ValueType::Int,
            "float4" | "float8" => ValueType::Float,
            "numeric" => ValueType::Decimal,
            "bool" => ValueType::Bool,
            "date" => ValueType::Date,
            "timestamp" | "timestamptz" => ValueType::DateTime,
            _ => ValueType::String,
        }
    }

    fn read_as(&self, wanted: &ValueType) -> Option<String> {
        let (name, own) = (quoted(&self.name), self.value_type());
        Some(match (wanted, &own) {
            (ValueType::String | ValueType::Enum(_), _) => {
                let cast = if self.base == "text" { "" } else { "::text" };
                format!(
                    "{name}{cast}{}",
                    if self.has_collation {
                        " COLLATE \"default\""
                    } else {
                        ""
                    }
                )
            }
            (ValueType::List(_), ValueType::List(_)) => format!("to_json({name})::text"),
            (ValueType::Float, ValueType::Int | ValueType::Float | ValueType::Decimal) => {
                format!("{name}::float8")
            }
            (ValueType::Decimal, ValueType::Int) => format!("{name}::numeric"),
            (ValueType::DateTime, ValueType::Date | ValueType::DateTime) => {
                format!("{name}::timestamptz")
            }
            _ => Some(name).filter(|_| *wanted == own)?,
        })
    }

    fn as_key(&self) -> Key {
        match self.read_as(&ValueType::String) {
            _ if self.bits().is_some() => Key {
                sql: quoted(&self.name),
                class: Class::Whole,
            },
            Some(sql)
                if !["uuid", "date", "numeric", "citext", "bpchar"].contains(&&*self.base) =>
            {
                Key {
                    sql,
                    class: Class::text(),
                }
            }
            // SQL's name for it would mean one character.
            _ if self.base == "bpchar" => Key {
                sql: quoted(&self.name),
                class: Class::Other(self.base.clone()),
            },
            _ => Key {
                sql: quoted(&self.name),
                class: Class::Other(self.written.clone()),
            },
        }
    }
}

pub(crate) struct Mapped {
    pub(crate) relation: Relation,
    pub(crate) tag: u64,
    pub(super) key: Key,
    /// For each attribute: the position of its column, the SQL that reads it, and the size of a
    /// whole number.
    pub(crate) attributes: BTreeMap<String, (usize, String, u32)>,
    pub(crate) ends: Vec<usize>,
    /// Some of its keys may be too large, or no whole numbers.
    pub(crate) is_hashed: bool,
    /// A key may stay equal while its text changes, and with that its number.
    may_respell_keys: bool,
}

impl Mapped {
    pub(super) fn end(&self, side: usize) -> Key {
        self.relation.columns[self.ends[side]].as_key()
    }
}

pub(crate) struct Tables {
    pub(crate) by_type: BTreeMap<TypeId, Mapped>,
}

fn digest(text: &str) -> u64 {
    mix(0, Datum::text(text).digest())
}

/// What tells one row from all others.
#[derive(Clone)]
pub(crate) struct RowKey {
    pub(crate) type_id: TypeId,
    /// As PostgreSQL prints it.
    pub(crate) key: String,
}

impl Tables {
    pub(crate) fn new(
        catalog: &Catalog,
        given: &BTreeMap<String, TableMapping>,
        relations: &[Relation],
    ) -> Result<Self> {
        let own = || {
            catalog.types().filter(|(_, it)| {
                it.home == HomeId::LOCAL && it.form != Form::Meta && !it.is_abstract
            })
        };
        if let Some(name) = given
            .keys()
            .find(|name| !own().any(|it| it.1.name == **name))
        {
            let help = suggest(name, own().map(|it| &it.1.name))
                .map(|help| format!(": {help}"))
                .unwrap_or_default();
            refuse!(
                Configuration,
                "`tables` names `{name}`, which is no type that can have elements{help}"
            );
        }
        let mut by_type = BTreeMap::<TypeId, Mapped>::new();
        for (id, info) in own() {
            if info
                .ends
                .iter()
                .flat_map(|end| end.types.iter())
                .any(|end| !catalog.info(end).ends.is_empty())
            {
                refuse!(
                    Configuration,
                    "`{}` ends at edges, which tables cannot hold",
                    info.name
                );
            }
            let mapped = map(
                info,
                given.get(&info.name).unwrap_or(&TableMapping::default()),
                relations,
            );
            let mapped = mapped.map_err(|error| {
                error.reworded(crate::error::Code::Configuration, |it| {
                    format!("the table of `{}`: {it}", info.name)
                })
            })?;
            if let Some((&other, _)) = by_type.iter().find(|entry| entry.1.tag == mapped.tag) {
                refuse!(
                    Configuration,
                    "the ids of `{}` and `{}` would be alike: rename one",
                    info.name,
                    catalog.info(other).name
                );
            }
            by_type.insert(id, mapped);
        }
        Ok(Self { by_type })
    }

    /// The tables and views that a translated statement reads. Its constants are parameters, so
    /// only names can match.
    pub(crate) fn named_in(&self, sql: &str) -> Vec<&Relation> {
        self.by_type
            .values()
            .map(|mapped| &mapped.relation)
            .filter(|it| sql.contains(&it.sql_name()))
            .collect()
    }

    /// Whether an element of this type may exist without being seen. An edge is seen only with both
    /// its ends.
    pub(crate) fn may_hide(&self, catalog: &Catalog, id: TypeId) -> bool {
        let ends = catalog
            .info(id)
            .ends
            .iter()
            .flat_map(|end| end.types.iter());
        let hides = |mapped: &Mapped| mapped.relation.may_hide_rows || mapped.may_respell_keys;
        ends.chain([id])
            .any(|id| self.by_type.get(&id).is_some_and(hides))
    }

    /// It never changes, since peers store it.
    pub(crate) fn number(&self, id: TypeId, key: &str) -> (u64, bool) {
        let mapped = &self.by_type[&id];
        match key.parse::<i64>() {
            Ok(small)
                if mapped.key.class == Class::Whole && small.unsigned_abs() < SMALL_KEYS as u64 =>
            {
                (
                    mapped.tag << SERIAL_BITS
                        | if small > 0 { small } else { SMALL_KEYS - small } as u64,
                    false,
                )
            }
            _ => (
                mix(mapped.tag, digest(key)) >> 1 | 1 << (SERIAL_BITS - 1),
                true,
            ),
        }
    }

    /// The type and the key of a number that is no hash.
    pub(crate) fn row(&self, number: u64) -> Option<RowKey> {
        let serial = (number & ((1 << SERIAL_BITS) - 1)) as i64;
        if serial >= 2 * SMALL_KEYS {
            return None;
        }
        let tag = number >> SERIAL_BITS;
        let mut types = self.by_type.iter();
        let (&type_id, _) =
            types.find(|(_, mapped)| mapped.tag == tag && mapped.key.class == Class::Whole)?;
        let key = if serial < SMALL_KEYS {
            serial
        } else {
            SMALL_KEYS - serial
        };
        Some(RowKey {
            type_id,
            key: key.to_string(),
        })
    }

    pub(super) fn of<'a>(
        &'a self,
        types: &'a TypeSet,
    ) -> impl Iterator<Item = (TypeId, &'a Mapped)> + Clone {
        self.by_type
            .iter()
            .filter(|entry| types.contains(*entry.0))
            .map(|(&id, mapped)| (id, mapped))
    }

    pub(super) fn class(&self, types: &TypeSet) -> Class {
        Class::common(self.of(types).map(|it| &it.1.key.class))
    }
}

fn map(info: &TypeInfo, given: &TableMapping, relations: &[Relation]) -> Result<Mapped> {
    let wanted = given.table.as_deref().unwrap_or(&info.name);
    let near = || {
        relations.iter().filter(|it| {
            given
                .schema
                .as_ref()
                .map_or(it.is_visible, |schema| *schema == it.schema)
        })
    };
    let found = near().find(|it| it.name == wanted).or_else(|| {
        relations
            .iter()
            .find(|it| format!("{}.{}", it.schema, it.name) == wanted)
    });
    let Some(relation) = found.or_else(|| near().find(|it| is_alike(&it.name, wanted))) else {
        let help =
            suggest(wanted, near().map(|it| &it.name)).unwrap_or("name one under `tables`".into());
        refuse!(
            Configuration,
            "the database has no table `{wanted}`: {help}"
        )
    };
    let columns = &relation.columns;
    let find = |name: &str| match columns
        .iter()
        .position(|it| it.name == name)
        .or(columns.iter().position(|it| is_alike(&it.name, name)))
    {
        Some(at) => Ok(at),
        None => {
            let help = suggest(name, columns.iter().map(|it| &it.name))
                .unwrap_or("name one under `columns`".into());
            refuse!(
                Configuration,
                "`{}` has no column `{name}`: {help}",
                relation.name
            )
        }
    };
    let stored = || info.attributes.iter().filter(|it| !it.derived);
    if let Some(name) = given
        .columns
        .keys()
        .find(|name| !stored().any(|it| it.name == **name))
    {
        refuse!(
            Configuration,
            "`columns` names `{name}`, which is no attribute"
        );
    }
    let mut attributes = BTreeMap::new();
    for attribute in stored() {
        let at = find(
            given
                .columns
                .get(&attribute.name)
                .unwrap_or(&attribute.name),
        )?;
        let Some(sql) = columns[at].read_as(&attribute.value_type) else {
            refuse!(
                Configuration,
                "`{}` is {}, and its column is {}",
                attribute.name,
                attribute.value_type,
                columns[at].written
            )
        };
        attributes.insert(
            attribute.name.clone(),
            (at, sql, columns[at].bits().unwrap_or(64)),
        );
    }
    let ends = match (&given.from, &given.to, info.ends.is_empty()) {
        (None, None, true) => Vec::new(),
        (Some(from), Some(to), false) => vec![find(from)?, find(to)?],
        _ => refuse!(
            Configuration,
            "an edge type needs the columns `from` and `to`, and a node type has none"
        ),
    };
    let named = given
        .key
        .as_deref()
        .map(find)
        .transpose()?
        .or(info.key().map(|key| attributes[&key.name].0));
    let primary =
        (0..columns.len()).filter(|&at| named.map_or(columns[at].is_primary, |named| named == at));
    let row = |parts: &[usize]| {
        let names: Vec<String> = parts.iter().map(|&at| quoted(&columns[at].name)).collect();
        Key {
            sql: format!("ROW({})::text", names.join(", ")),
            class: Class::text(),
        }
    };
    let primary: Vec<usize> = primary.collect();
    // Without a key, an edge is named by its place, which any update moves.
    let may_respell_keys =
        primary.is_empty() || primary.iter().any(|&at| columns[at].may_be_respelled());
    let (key, is_hashed) = match &primary[..] {
        &[only] => (
            columns[only].as_key(),
            columns[only].bits().is_none_or(|bits| bits > 32),
        ),
        [] if ends.is_empty() => refuse!(
            Configuration,
            "`{}` has no primary key: declare a `key` attribute, or name a column as `key`",
            relation.name
        ),
        [] if relation.is_view => (row(&ends), true),
        // It tells parallel edges apart for the length of a snapshot.
        [] => (
            Key {
                sql: "ROW(tableoid, ctid)::text".into(),
                class: Class::text(),
            },
            true,
        ),
        several => (row(several), true),
    };
    Ok(Mapped {
        relation: relation.clone(),
        tag: digest(&info.name) >> (SERIAL_BITS + 1),
        key,
        attributes,
        ends,
        is_hashed,
        may_respell_keys,
    })
}
