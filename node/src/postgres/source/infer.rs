//! A first specification for the tables of a database, and their mapping.
//!
//! | Table | Becomes |
//! |---|---|
//! | just two foreign keys, and no key of one column | an edge type |
//! | a key of one column | a node type, and an edge type for each of its foreign keys |
//! | a key of several | a node type with all its columns |
//! | any other | a comment |
//!
//! A foreign key only counts if it refers to the whole primary key of one of these tables.

use std::collections::BTreeSet;

use pleach_schema::ValueType;
use tokio::time::Instant;

use super::catalogue::relations;
use super::pool::Pool;
use crate::error::{Error, Result};
use crate::ir::quote_name;
use crate::limits;
use crate::postgres::connection::Database;
use crate::sql::{Column, Relation};

/// The tables in which pleach stores applications.
const OWN_TABLES: [&str; 2] = ["pleach_application", "pleach_piece"];

/// The declarations, and the lines of `tables`. A table with just two foreign keys and no key of
/// its own is an edge type.
pub async fn infer_tables(url: &str) -> Result<(String, String), Error> {
    let pool = Pool::new(Database::new(url)?);
    let mut loan = pool.lend(Instant::now() + limits::DEFAULT_TIMEOUT).await?;
    let mut tables = relations(&mut loan).await?;
    tables.retain(|it| it.is_visible && !it.is_view && !OWN_TABLES.contains(&&*it.name));

    let draft = Draft::of(&tables);
    Ok((draft.specification(), draft.mapping))
}

/// A table, with the name of its type.
struct Table<'a> {
    relation: &'a Relation,
    name: String,
}

struct ForeignKey<'a> {
    column: &'a Column,
    /// The name of the type to which it refers.
    target: &'a str,
}

impl<'a> Table<'a> {
    fn primary_key(&self) -> Vec<&'a Column> {
        let columns = &self.relation.columns;
        self.relation
            .primary_key
            .iter()
            .map(|&at| &columns[at])
            .collect()
    }

    fn is_primary(&self, column: &Column) -> bool {
        self.primary_key().iter().any(|it| it.name == column.name)
    }

    fn foreign_keys(&self, all: &'a [Table]) -> Vec<ForeignKey<'a>> {
        let mut keys = Vec::new();
        for key in &self.relation.foreign_keys {
            let is_target = |it: &&Table| {
                key.leads_to(it.relation) && key.target_columns == it.relation.primary_key
            };
            if let ([at], Some(target)) = (&key.columns[..], all.iter().find(is_target)) {
                keys.push(ForeignKey {
                    column: &self.relation.columns[*at],
                    target: &target.name,
                });
            }
        }
        keys
    }

    /// A line for each of some columns, as the attributes of its type.
    fn attributes(&self, is_kept: impl Fn(&Column) -> bool) -> String {
        let has_simple_key = self.primary_key().len() == 1;
        let mut lines = String::new();
        for column in self.relation.columns.iter().filter(|it| is_kept(it)) {
            let value_type = column.ty.value_type();
            let can_be_key = !matches!(value_type, ValueType::Float | ValueType::List(_));
            let key = if has_simple_key && self.is_primary(column) && can_be_key {
                "key "
            } else {
                ""
            };
            let optional = if column.is_required { "" } else { "?" };
            lines += &format!(
                "\n  {key}{}: {value_type}{optional}",
                quote_name(&column.name)
            );
        }
        lines
    }
}

/// The parts of the two texts, as they grow.
#[derive(Default)]
struct Draft {
    taken_names: BTreeSet<String>,
    nodes: String,
    edges: String,
    exports: String,
    mapping: String,
}

impl Draft {
    fn of(relations: &[Relation]) -> Self {
        let mut draft = Self::default();
        // Tables get their names before any foreign key can take one.
        let mut tables = Vec::new();
        for relation in relations {
            tables.push(Table {
                relation,
                name: draft.fresh_name(&relation.name),
            });
        }
        for table in &tables {
            draft.add_table(table, &table.foreign_keys(&tables));
        }
        draft
    }

    fn specification(&self) -> String {
        let Self {
            nodes,
            edges,
            exports,
            ..
        } = self;
        format!("{nodes}{edges}\n// Take out what peers should not see.\nexport {{{exports}\n}}\n")
    }

    /// A name for a type that no other has.
    fn fresh_name(&mut self, wanted: &str) -> String {
        let stem = wanted.replace(['.', '&'], "_");
        let mut name = stem.clone();
        let mut number = 1;
        while !self.taken_names.insert(name.clone()) {
            number += 1;
            name = format!("{stem}{number}");
        }
        name
    }

    fn add_table(&mut self, table: &Table, foreign_keys: &[ForeignKey]) {
        match (&table.primary_key()[..], foreign_keys) {
            (&[key], _) => {
                let is_foreign =
                    |column: &Column| foreign_keys.iter().any(|it| it.column.name == column.name);
                self.add_node(
                    table,
                    &table.attributes(|it| table.is_primary(it) || !is_foreign(it)),
                );
                for foreign_key in foreign_keys {
                    self.add_foreign_key(table, key, foreign_key);
                }
            }
            (_, [from, to]) => self.add_edge_table(table, from, to),
            ([], _) => {
                let name = toml_text(&table.relation.name);
                self.nodes +=
                    &format!("// The table {name} has no primary key, and is left out.\n");
            }
            _ => self.add_node(table, &table.attributes(|_| true)),
        }
    }

    fn add_node(&mut self, table: &Table, attributes: &str) {
        self.nodes += &format!("node {} {{{attributes}\n}}\n", quote_name(&table.name));
        self.map_and_export(&table.name, table, None);
    }

    fn add_edge_table(&mut self, table: &Table, from: &ForeignKey, to: &ForeignKey) {
        self.edges += &edge_head(&table.name, from.target, to.target);
        let attributes =
            table.attributes(|it| it.name != from.column.name && it.name != to.column.name);
        if !attributes.is_empty() {
            self.edges += &format!(" {{{attributes}\n}}");
        }
        self.edges += "\n";
        self.map_and_export(&table.name, table, Some([from.column, to.column]));
    }

    /// The column `customer_id` of `orders` becomes the edge type `orders_customer`.
    fn add_foreign_key(&mut self, table: &Table, key: &Column, foreign_key: &ForeignKey) {
        let column = &foreign_key.column.name;
        let stem = ["_id", "Id", "ID"]
            .iter()
            .find_map(|end| column.strip_suffix(end));
        let name = self.fresh_name(&format!("{}_{}", table.name, stem.unwrap_or(column)));
        self.edges += &edge_head(&name, &table.name, foreign_key.target);
        self.edges += " [0..1]\n";
        self.map_and_export(&name, table, Some([key, foreign_key.column]));
    }

    fn map_and_export(&mut self, type_name: &str, table: &Table, ends: Option<[&Column; 2]>) {
        let mut settings = format!("table = {}", toml_text(&table.relation.name));
        if let Some([from, to]) = ends {
            settings += &format!(
                ", from = {}, to = {}",
                toml_text(&from.name),
                toml_text(&to.name)
            );
        }
        self.mapping += &format!("{} = {{ {settings} }}\n", toml_text(type_name));
        self.exports += &format!("\n  {} {{ * }}", quote_name(type_name));
    }
}

fn edge_head(name: &str, source: &str, target: &str) -> String {
    let [name, source, target] = [name, source, target].map(quote_name);
    format!("edge {name}: {source} -> {target}")
}

/// A key or a text of TOML.
fn toml_text(text: &str) -> String {
    let mut quoted = String::from('"');
    for character in text.chars() {
        if character.is_control() || matches!(character, '"' | '\\') {
            quoted += &format!("\\u{:04X}", character as u32);
        } else {
            quoted.push(character);
        }
    }
    quoted + "\""
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_foreign_key_becomes_an_edge_and_no_attribute() {
        let column = |name: &str| Column {
            name: name.into(),
            ty: crate::sql::ColumnType {
                base: "int4".into(),
                ..Default::default()
            },
            ..Column::default()
        };
        let id = Column {
            is_required: true,
            ..column("id")
        };
        let boss = crate::sql::ForeignKey {
            columns: vec![1],
            target_schema: String::new(),
            target_name: "staff".into(),
            target_columns: vec![0],
        };
        let staff = Relation {
            name: "staff".into(),
            columns: vec![id, column("boss_id")],
            primary_key: vec![0],
            foreign_keys: vec![boss],
            ..Relation::default()
        };

        let draft = Draft::of(&[staff]);
        assert_eq!(draft.nodes, "node staff {\n  key id: Int\n}\n");
        assert_eq!(draft.edges, "edge staff_boss: staff -> staff [0..1]\n");
        assert!(draft.mapping.contains(r#"from = "id", to = "boss_id""#));
    }
}
