//! Puts the generated elements of one home into tables that are as awkward as real ones can be.
//!
//! Names need quoting, and the columns for one attribute differ in type and collation. Rows are
//! told apart by a number or by a text. An edge's table has no primary key, unless other edges can
//! end at its rows.

use std::collections::BTreeMap;

use pleach_node::TableMapping;
use pleach_sim_tests::oracle::graph::ATTRIBUTES;
use pleach_sim_tests::oracle::schema::Schema;
use pleach_sim_tests::oracle::syntax::{Expr, New, Val, joined};

use super::{TABLES_HOME, id_of};

/// The types that the column `order`, which holds the attribute `s`, may have.
const TEXT_TYPES: [&str; 2] = ["text", "varchar(9) COLLATE \"de-x-icu\""];
/// Two ways to declare the columns for the later attributes, in the order of [`ATTRIBUTES`].
const VALUE_COLUMNS: [&str; 2] = [
    "b bool, f float8, m numeric(12, 2), t date, w timestamptz, c colour, l int8[]",
    "b bool, f float4, m numeric, t date, w timestamp, c text, l int4[]",
];

pub struct Tables {
    /// Creates and fills the tables.
    pub script: String,
    /// Tells pleach which table holds each type.
    pub mappings: BTreeMap<String, TableMapping>,
    seed: u64,
}

impl Tables {
    pub fn new(schema: &Schema, elements: &[New], seed: u64) -> Self {
        let mut tables = Self {
            script: String::new(),
            mappings: BTreeMap::new(),
            seed,
        };
        tables.script += &format!("CREATE SCHEMA {};", quoted(&tables.namespace()));
        for (number, ty) in schema.types.iter().enumerate() {
            if ty.home == TABLES_HOME && !ty.is_abstract {
                tables.add_table(schema, number, elements);
            }
        }
        tables
    }

    /// Each seed has an SQL schema of its own, since all share one database.
    fn namespace(&self) -> String {
        format!("seed {}; --", self.seed)
    }

    fn has_text_keys(&self) -> bool {
        self.seed % 3 == 1
    }

    fn add_table(&mut self, schema: &Schema, ty: usize, elements: &[New]) {
        let name = table_name(ty);
        let table = format!("{}.{}", quoted(&self.namespace()), quoted(&name));
        let is_edge = schema.types[ty].ends.is_some();
        let has_primary_key = !is_edge || can_be_an_end(schema, ty);

        let mut columns = self.columns(ty);
        if has_primary_key {
            columns += ", PRIMARY KEY (\"row\")";
        }
        self.script += &format!("CREATE TABLE {table} ({columns});");
        for element in elements.iter().filter(|it| it.ty == ty) {
            let cells = self.cells(element).join(", ");
            self.script += &format!("INSERT INTO {table} VALUES ({cells});");
        }
        self.script += &format!("ANALYZE {table};");

        let mapping = TableMapping {
            table: Some(name),
            schema: Some(self.namespace()),
            columns: [("s".into(), "order".into())].into(),
            key: has_primary_key.then(|| "row".into()),
            from: is_edge.then(|| "from".into()),
            to: is_edge.then(|| "to".into()),
            ..TableMapping::default()
        };
        self.mappings.insert(format!("T{ty}"), mapping);
    }

    fn columns(&self, ty: usize) -> String {
        let key = if self.has_text_keys() { "text" } else { "int8" };
        let text = TEXT_TYPES[ty / 2 % 2];
        let values = VALUE_COLUMNS[(self.seed as usize + ty) % 2];
        format!(
            "\"row\" {key}, id int2, \"N\" int4, \"order\" {text}, o int8, {values}, \
             \"from\" {key}, \"to\" {key}"
        )
    }

    /// An element's row, in the order of the columns. That of a node stops before `from` and `to`.
    fn cells(&self, element: &New) -> Vec<String> {
        let mut cells = vec![self.key_of(&element.var)];
        for attribute in ATTRIBUTES {
            match element
                .attributes
                .iter()
                .find(|(name, _)| *name == attribute)
            {
                Some((_, value)) => cells.push(literal(value)),
                None => cells.push("NULL".into()),
            }
        }
        for end in element.ends.iter().flatten() {
            cells.push(self.key_of(end));
        }
        cells
    }

    fn key_of(&self, variable: &str) -> String {
        if self.has_text_keys() {
            format!("'{variable}'")
        } else {
            id_of(variable).to_owned()
        }
    }
}

fn table_name(ty: usize) -> String {
    if ty.is_multiple_of(2) {
        format!("select \"{ty}\" $1")
    } else {
        format!("Ünï.{ty}'s")
    }
}

/// Whether some edge type allows elements of this type at one of its ends.
fn can_be_an_end(schema: &Schema, ty: usize) -> bool {
    let mut ends = schema.types.iter().flat_map(|it| it.ends.iter().flatten());
    ends.any(|allowed| schema.is_any(ty, allowed))
}

fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

fn literal(value: &Expr) -> String {
    match value {
        Expr::Bare(Val::List(items)) => format!("'{{{}}}'", joined(items, ",")),
        other => other.to_string(),
    }
}
