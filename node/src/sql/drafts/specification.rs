//! Writes a first specification for the tables of a database, and their mapping.
//!
//! It declares what holds for the rows that are read, and leaves to the database what that fills
//! in. So a column's default is only a comment: declared, it would be sent in the place of the
//! database's own. And a foreign key is `[0..1]` even if it is `NOT NULL`.

use std::collections::BTreeMap;

use pleach_schema::ValueType;

use super::names::Names;
use super::outline::{Link, Outline, Table, key_of, type_name};
use super::{Draft, comment};
use crate::ir::quote_name;
use crate::sql::tables::ColumnNames;
use crate::sql::{Column, ColumnType, DatabaseEnum, Identity, Relation, TableMapping};

/// The language's own types.
const RESERVED: [&str; 11] = [
    "Bool", "Int", "Float", "Decimal", "String", "Date", "DateTime", "List", "Map", "Any",
    "Element",
];

/// The parts of the texts, as they grow.
#[derive(Default)]
struct Parts {
    enums: String,
    nodes: String,
    edges: String,
    shown: String,
    writes: String,
    mapping: String,
}

struct Writer {
    names: Names,
    /// The name of each enum that is declared, by the one that SQL has for it.
    enums: BTreeMap<String, String>,
    omissions: Vec<String>,
    parts: Parts,
}

/// With `is_writable`, it also grants all writes that the role can make.
pub(crate) fn specification_for(relations: &[Relation], is_writable: bool) -> Draft {
    let mut names = Names::in_specification(&RESERVED);
    // Tables get their names before an enum or a foreign key can take one.
    let Outline { tables, omissions } = Outline::of(relations, &mut names);
    let mut writer = Writer {
        names,
        enums: BTreeMap::new(),
        omissions,
        parts: Parts::default(),
    };
    if tables.is_empty() {
        writer
            .omissions
            .push("The database has no table that can become a type.".into());
    }
    for table in &tables {
        writer.add_table(table);
    }

    let Writer {
        omissions, parts, ..
    } = writer;
    let mut text: String = omissions.iter().map(|it| comment("//", it)).collect();
    if !text.is_empty() {
        text.push('\n');
    }
    text += &format!("{}{}{}", parts.enums, parts.nodes, parts.edges);
    text += &format!(
        "\n// Take out what peers should not see.\nexport {{{}\n}}\n",
        parts.shown
    );
    if is_writable {
        text += "\n// Take out what they should not change, or name them with `export to`.\n";
        text += &format!("export {{{}\n}}\n", parts.writes);
    }
    Draft {
        text,
        mapping: parts.mapping,
        omissions,
    }
}

fn column_names(relation: &Relation, columns: &[usize]) -> ColumnNames {
    ColumnNames::Several(
        columns
            .iter()
            .map(|&at| relation.columns[at].name.clone())
            .collect(),
    )
}

/// What all types that lie in a table have in their mapping.
fn mapping_of(relation: &Relation) -> TableMapping {
    let key = key_of(relation);
    TableMapping {
        table: Some(relation.name.clone()),
        schema: (!relation.is_visible).then(|| relation.schema.clone()),
        key: (relation.primary_key != key).then(|| column_names(relation, key)),
        ..TableMapping::default()
    }
}

fn is_computed(column: &Column) -> bool {
    column.is_generated || column.identity == Some(Identity::Always)
}

/// An enum's value is read without the spaces around it.
fn can_be_declared(database_enum: &DatabaseEnum) -> bool {
    let labels = &database_enum.labels;
    !labels.is_empty() && labels.iter().all(|it| !it.is_empty() && it.trim() == it)
}

/// The column `customer_id` of `orders` gives the edge type `orders_customer`. Several columns are
/// named after what they refer to.
fn edge_name(table: &Table, link: &Link) -> String {
    let stem = match link.columns {
        &[only] => {
            let name = &table.relation.columns[only].name;
            let stem = ["_id", "Id", "ID"]
                .iter()
                .find_map(|end| name.strip_suffix(end));
            stem.unwrap_or(name)
        }
        _ => &link.target,
    };
    format!("{}_{stem}", table.type_name)
}

impl Writer {
    fn add_table(&mut self, table: &Table) {
        let relation = table.relation;
        let name = quote_name(&table.type_name);
        let key = key_of(relation);
        let mut mapping = mapping_of(relation);

        let mut attributes = String::new();
        let mut writes = Vec::new();
        for (at, column) in relation.columns.iter().enumerate() {
            // A node keeps all of its key, by which people know it.
            let is_in_edge = table.links.iter().any(|link| link.columns.contains(&at));
            if is_in_edge && (table.is_edge || !key.contains(&at)) {
                continue;
            }
            attributes += &self.attribute(column, key == [at]);
            // With another key, a row would be another element.
            if relation.rights.can_update && !key.contains(&at) && !is_computed(column) {
                writes.push(format!("set {name}.{}", quote_name(&column.name)));
            }
        }
        if relation.rights.can_insert {
            writes.push(format!("create {name}"));
        }
        if relation.rights.can_delete {
            writes.push(format!("delete {name}"));
        }

        if table.is_edge
            && let [from, to] = &table.links[..]
        {
            let [source, target] = [from, to].map(|link| quote_name(&link.target));
            self.parts.edges += &format!("edge {name}: {source} -> {target}");
            if !attributes.is_empty() {
                self.parts.edges += &format!(" {{{attributes}\n}}");
            }
            self.parts.edges.push('\n');
            mapping.from = Some(column_names(relation, from.columns));
            mapping.to = Some(column_names(relation, to.columns));
            self.map_and_export(&table.type_name, &mapping, &writes);
            return;
        }
        self.parts.nodes += &format!("node {name} {{{attributes}\n}}\n");
        self.map_and_export(&table.type_name, &mapping, &writes);
        for link in &table.links {
            self.add_foreign_key(table, link);
        }
    }

    /// Its line in the declaration of a type.
    fn attribute(&mut self, column: &Column, is_whole_key: bool) -> String {
        let value_type = column.ty.value_type();
        let is_key = is_whole_key && !matches!(value_type, ValueType::Float | ValueType::List(_));
        let is_numbered = column.identity.is_some() || column.is_serial;

        let mut line = String::from(if is_key { "\n  key " } else { "\n  " });
        line += &format!(
            "{}: {}",
            quote_name(&column.name),
            self.value_type(&column.ty)
        );
        if !column.is_required {
            line.push('?');
        }
        if is_key && is_numbered && value_type == ValueType::Int {
            line += " auto";
        } else if is_computed(column) {
            line += "   // computed by the database";
        } else if is_numbered || column.has_default {
            line += "   // has a default in the database";
        }
        line
    }

    /// Declares an enum when it is first needed.
    fn value_type(&mut self, ty: &ColumnType) -> String {
        if let Some(item) = &ty.item {
            return format!("List<{}>", self.value_type(item));
        }
        let Some(database_enum) = &ty.as_enum else {
            return ty.value_type().to_string();
        };
        if let Some(known) = self.enums.get(&ty.cast) {
            return known.clone();
        }

        let mut name = ValueType::String.to_string();
        if can_be_declared(database_enum) {
            name = quote_name(&type_name(&database_enum.name, &mut self.names));
            let values: Vec<String> = database_enum
                .labels
                .iter()
                .map(|it| quote_name(it))
                .collect();
            self.parts.enums += &format!("enum {name} {{ {} }}\n", values.join(", "));
        } else {
            self.omissions.push(format!(
                "The enum \"{}\" is read as a String, since it has no labels, an empty one, or one \
                 with a space at its end.",
                database_enum.name
            ));
        }
        self.enums.insert(ty.cast.clone(), name.clone());
        name
    }

    fn add_foreign_key(&mut self, table: &Table, link: &Link) {
        let relation = table.relation;
        let key = key_of(relation);
        let type_name = type_name(&edge_name(table, link), &mut self.names);
        let [name, source, target] =
            [&type_name, &table.type_name, &link.target].map(|it| quote_name(it));

        let lies_in_link = |unique: &Vec<usize>| unique.iter().all(|at| link.columns.contains(at));
        let sources = if relation.unique_keys.iter().any(lies_in_link) {
            " [0..1]"
        } else {
            ""
        };
        self.parts.edges += &format!("edge {name}: {source}{sources} -> {target} [0..1]\n");

        let mapping = TableMapping {
            from: Some(column_names(relation, key)),
            to: Some(column_names(relation, link.columns)),
            ..mapping_of(relation)
        };
        // Such an edge comes and goes with its row, or by a change to that.
        let rights = &relation.rights;
        let mut writes = Vec::new();
        if !link
            .columns
            .iter()
            .any(|&at| is_computed(&relation.columns[at]))
        {
            if rights.can_insert || rights.can_update {
                writes.push(format!("create {name}"));
            }
            if rights.can_delete || rights.can_update {
                writes.push(format!("delete {name}"));
            }
        }
        self.map_and_export(&type_name, &mapping, &writes);
    }

    fn map_and_export(&mut self, type_name: &str, mapping: &TableMapping, writes: &[String]) {
        self.parts.mapping += &mapping.to_toml(type_name);
        self.parts.shown += &format!("\n  {} {{ * }}", quote_name(type_name));
        for write in writes {
            self.parts.writes += &format!("\n  {write}");
        }
    }
}
