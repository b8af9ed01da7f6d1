//! Writes the SQL that makes the tables of a [`Layout`].
//!
//! Keys and indexes come after all tables. PostgreSQL names them itself, and so avoids every name
//! that is taken by then.

use std::collections::BTreeMap;

use pleach_schema::{Cardinality, EnumType, Form, HomeId, TypeInfo, ValueType};

use super::layout::{Layout, Table, TableColumn, item_type};
use super::names::NAME_BYTES;
use super::{Draft, comment};
use crate::datum::Datum;
use crate::error::{Result, refuse};
use crate::ir::Module;
use crate::sql::tables::quoted;
use crate::sql::{as_text, can_be_sent};

/// The ids of new rows, which no element that has come from a graph can have. A graph's numbers
/// have its epoch above their lowest 40 bits. Should that be zero, it counts from one until its
/// first restart, and from above 2^32 afterwards. Negative ids would be those of `Meta`.
const FIRST_ID: u64 = 1 << 30;
const LAST_ID: u64 = (1 << 32) - 1;

/// The SQL that makes tables for an application's types, and their mapping.
pub(crate) fn tables_for(module: &Module) -> Result<Draft> {
    let mut layout = Layout::of(module)?;
    let sequences = Sequences::name(&mut layout);
    let script = Script { layout, sequences };
    let omissions = script.omissions();

    let mut text: String = omissions.iter().map(|it| comment("--", it)).collect();
    text += "BEGIN;\n";
    text += &script.preamble();
    for table in script.layout.tables.values() {
        text += &script.create_table(table)?;
    }
    for table in script.layout.tables.values() {
        text += &script.keys_and_indexes(table);
    }
    text.push('\n');
    for table in script.layout.tables.values() {
        text += &script.foreign_keys(table);
    }
    text += "COMMIT;\n";
    Ok(Draft {
        text,
        mapping: script.layout.mapping(),
        omissions,
    })
}

/// By their qualified names.
struct Sequences {
    ids: String,
    /// For each type with an `auto` key and several tables, by its name. An identity would count
    /// in only one.
    shared_keys: BTreeMap<String, String>,
}

impl Sequences {
    fn name(layout: &mut Layout) -> Self {
        let mut shared_keys = BTreeMap::new();
        for info in own_types(layout) {
            let is_auto = info.declared_key.is_some() && info.key().is_some_and(|it| it.auto);
            if is_auto && layout.tables_below(info).len() > 1 {
                let name = layout.names.fresh(&format!("{}_keys", info.name));
                shared_keys.insert(info.name.clone(), layout.qualified(&name));
            }
        }
        let ids = layout.names.fresh("ids");
        Self {
            ids: layout.qualified(&ids),
            shared_keys,
        }
    }
}

fn own_types<'a>(layout: &Layout<'a>) -> Vec<&'a TypeInfo> {
    let all = layout.catalog.types().map(|(_, info)| info);
    all.filter(|info| info.home == HomeId::LOCAL && info.form != Form::Meta)
        .collect()
}

/// It means the same whatever `standard_conforming_strings` is.
fn literal(text: &str) -> String {
    let escape = if text.contains('\\') { "E" } else { "" };
    format!(
        "{escape}'{}'",
        text.replace('\\', "\\\\").replace('\'', "''")
    )
}

fn labels(choices: &EnumType) -> String {
    let labels: Vec<String> = choices.variants.iter().map(|it| literal(it)).collect();
    labels.join(", ")
}

/// Otherwise its values are kept as text.
fn fits_an_enum(choices: &EnumType) -> bool {
    choices.variants.iter().all(|it| it.len() <= NAME_BYTES)
}

/// Whether a unique index says all that a cardinality does, or it says nothing.
fn fits_an_index(cardinality: Cardinality) -> bool {
    cardinality.min == 0 && matches!(cardinality.max, None | Some(1))
}

struct Script<'a> {
    layout: Layout<'a>,
    sequences: Sequences,
}

impl Script<'_> {
    fn preamble(&self) -> String {
        let mut sql = format!(
            "CREATE SCHEMA IF NOT EXISTS {};\n",
            quoted(&self.layout.schema)
        );
        sql += &format!(
            "CREATE SEQUENCE {} MINVALUE {FIRST_ID} MAXVALUE {LAST_ID};\n",
            self.sequences.ids
        );
        for sequence in self.sequences.shared_keys.values() {
            sql += &format!("CREATE SEQUENCE {sequence};\n");
        }
        for declared in self.layout.enums.values() {
            if fits_an_enum(declared.choices) {
                let name = self.layout.qualified(&declared.name);
                sql += &format!(
                    "CREATE TYPE {name} AS ENUM ({});\n",
                    labels(declared.choices)
                );
            }
        }
        sql
    }

    fn create_table(&self, table: &Table) -> Result<String> {
        let next_id = literal(&self.sequences.ids);
        let mut columns = vec![format!(
            "{} bigint DEFAULT nextval({next_id})",
            quoted(&table.id_column)
        )];
        for end in &table.ends {
            columns.push(format!("{} bigint NOT NULL", quoted(end)));
        }
        for column in &table.columns {
            columns.push(self.column(table, column)?);
        }
        let name = self.layout.qualified(&table.name);
        Ok(format!(
            "\nCREATE TABLE {name} (\n  {}\n);\n",
            columns.join(",\n  ")
        ))
    }

    fn column(&self, table: &Table, column: &TableColumn) -> Result<String> {
        let attribute = column.attribute;
        let name = quoted(&column.name);
        let is_list = matches!(attribute.value_type, ValueType::List(_));
        let item = item_type(&attribute.value_type);

        let mut sql = format!(
            "{name} {}{}",
            self.sql_type(item),
            if is_list { "[]" } else { "" }
        );
        // Only then can an index serve pleach's order of text.
        if attribute.value_type == ValueType::String {
            sql += " COLLATE \"C\"";
        }
        if !attribute.optional {
            sql += " NOT NULL";
        }
        if attribute.auto
            && let Some(sequence) = self.shared_sequence(table)
        {
            sql += &format!(" DEFAULT nextval({})", literal(sequence));
        }
        if let Some(default) = &attribute.default {
            let value = Datum::from_value(default)?;
            if !can_be_sent(&value) {
                refuse!(
                    Argument,
                    "tables cannot hold the default of `{}.{}`: PostgreSQL has no zero character \
                     and no year below one",
                    table.info.name,
                    attribute.name
                );
            }
            if let Some(text) = as_text(&value) {
                sql += &format!(" DEFAULT {}", literal(&text));
            }
        }
        if let ValueType::Enum(choices) = item
            && !fits_an_enum(choices)
        {
            let values = if is_list {
                format!("array_remove({name}, NULL)")
            } else {
                format!("array_remove(ARRAY[{name}], NULL)")
            };
            sql += &format!(" CHECK ({values} <@ ARRAY[{}])", labels(choices));
        }
        Ok(sql)
    }

    fn sql_type(&self, item: &ValueType) -> String {
        let name = match item {
            ValueType::Enum(choices) if fits_an_enum(choices) => {
                return self
                    .layout
                    .qualified(&self.layout.enums[&choices.name].name);
            }
            ValueType::Bool => "boolean",
            ValueType::Int => "bigint",
            ValueType::Float => "double precision",
            ValueType::Decimal => "numeric",
            ValueType::Date => "date",
            ValueType::DateTime => "timestamptz",
            _ => "text",
        };
        name.to_owned()
    }

    fn shared_sequence(&self, table: &Table) -> Option<&String> {
        let lineage = self.layout.lineage(table);
        lineage
            .iter()
            .find_map(|info| self.sequences.shared_keys.get(&info.name))
    }

    fn keys_and_indexes(&self, table: &Table) -> String {
        let name = self.layout.qualified(&table.name);
        let mut sql = format!(
            "\nALTER TABLE {name} ADD PRIMARY KEY ({});\n",
            quoted(&table.id_column)
        );

        // Whether each indexed column is unique.
        let mut indexed: BTreeMap<&str, bool> = BTreeMap::new();
        for column in table.columns.iter().filter(|it| it.attribute.key) {
            indexed.insert(&column.name, true);
            if column.attribute.auto && self.shared_sequence(table).is_none() {
                let column = quoted(&column.name);
                sql += &format!(
                    "ALTER TABLE {name} ALTER {column} ADD GENERATED BY DEFAULT AS IDENTITY;\n"
                );
            }
        }
        for index in self
            .layout
            .lineage(table)
            .iter()
            .flat_map(|info| &info.indexes)
        {
            if let Some(column) = table.column_of(&index.attribute) {
                *indexed.entry(column).or_default() |= index.is_unique;
            }
        }
        for (column, is_unique) in indexed {
            let unique = if is_unique { "UNIQUE " } else { "" };
            sql += &format!("CREATE {unique}INDEX ON {name} ({});\n", quoted(column));
        }

        for (side, column) in table.ends.iter().enumerate() {
            let column = quoted(column);
            // A transaction may break a cardinality on its way.
            sql += &if self.has_one_edge_at(table, side) {
                format!("ALTER TABLE {name} ADD UNIQUE ({column}) DEFERRABLE INITIALLY DEFERRED;\n")
            } else {
                format!("CREATE INDEX ON {name} ({column});\n")
            };
        }
        sql
    }

    /// Whether a node at this side has at most one such edge. A cardinality stands at the other.
    fn has_one_edge_at(&self, table: &Table, side: usize) -> bool {
        let is_child = table.info.form == Form::Containment && side == 1;
        let lineage = self.layout.lineage(table);
        let mut far_ends = lineage.iter().filter_map(|info| info.ends.get(1 - side));
        is_child || far_ends.any(|end| end.cardinality.max == Some(1))
    }

    /// The table at one side of an edge, if there is just one.
    fn table_at(&self, table: &Table, side: usize) -> Option<&Table<'_>> {
        let types = table.info.ends[side].types.iter();
        let mut tables = types.filter_map(|id| self.layout.tables.get(&id));
        let first = tables.next()?;
        tables.next().is_none().then_some(first)
    }

    fn foreign_keys(&self, table: &Table) -> String {
        let mut sql = String::new();
        for (side, column) in table.ends.iter().enumerate() {
            let Some(target) = self.table_at(table, side) else {
                continue;
            };
            let is_protected = table.info.restrict && side == 1;
            sql += &format!(
                "ALTER TABLE {} ADD FOREIGN KEY ({}) REFERENCES {}\n  {}DEFERRABLE INITIALLY DEFERRED;\n",
                self.layout.qualified(&table.name),
                quoted(column),
                self.layout.qualified(&target.name),
                if is_protected {
                    ""
                } else {
                    "ON DELETE CASCADE "
                }
            );
        }
        sql
    }

    /// What the specification promises, and no key or index can.
    fn omissions(&self) -> Vec<String> {
        let mut unchecked = Vec::new();
        for info in own_types(&self.layout) {
            let name = &info.name;
            let has_several_tables = self.layout.tables_below(info).len() > 1;
            if has_several_tables {
                let unique = info.indexes.iter().filter(|it| it.is_unique);
                for attribute in info
                    .declared_key
                    .iter()
                    .chain(unique.map(|it| &it.attribute))
                {
                    unchecked.push(format!(
                        "that `{name}.{attribute}` is unique across its subtypes"
                    ));
                }
            }
            for end in &info.ends {
                let spans_tables = has_several_tables && end.cardinality.max.is_some();
                if spans_tables || !fits_an_index(end.cardinality) {
                    unchecked.push(format!(
                        "all of the cardinality {} of `{name}`",
                        end.cardinality
                    ));
                }
            }
            for &(role, cardinality) in &info.roles {
                if cardinality != Cardinality::default() {
                    let role = &self.layout.catalog.info(role).name;
                    unchecked.push(format!(
                        "the cardinality {cardinality} of `{role}` in `{name}`"
                    ));
                }
            }
        }
        for table in self.layout.tables.values() {
            let name = &table.info.name;
            if (0..table.ends.len()).any(|side| self.table_at(table, side).is_none()) {
                unchecked.push(format!(
                    "that the ends of `{name}` exist, since one has several tables"
                ));
            }
            if table.info.form == Form::Containment {
                unchecked.push(format!(
                    "that `{name}` makes no cycle, and no child of two containments"
                ));
            }
        }
        unchecked.dedup();
        unchecked
            .iter()
            .map(|what| format!("The tables do not check {what}."))
            .collect()
    }
}
