//! Puts the generated elements of one home into tables that are as awkward as real ones can be.
//!
//! Names need quoting, and the columns for one attribute differ in type and collation. Rows are
//! told apart by a number, a text, both, or a stored id. An edge's table has no primary key, unless
//! other edges can end at its rows. Some seeds give each row a twin, which `where` hides.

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

/// It is added to the key of a row to make that of its hidden twin.
const TWIN: u32 = 100_000;

/// What tells the rows apart.
#[derive(Clone, Copy, PartialEq)]
enum Keys {
    Number,
    Text,
    NumberAndText,
    StoredId,
}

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

    fn keys(&self) -> Keys {
        let all = [
            Keys::Number,
            Keys::Text,
            Keys::NumberAndText,
            Keys::StoredId,
        ];
        all[self.seed as usize % all.len()]
    }

    fn has_twins(&self) -> bool {
        self.seed % 3 == 1
    }

    /// The names and the types of the columns that hold a key.
    fn key_columns(&self, name: &str) -> Vec<(String, &'static str)> {
        match self.keys() {
            Keys::Number | Keys::StoredId => vec![(name.into(), "int8")],
            Keys::Text => vec![(name.into(), "text")],
            Keys::NumberAndText => vec![(name.into(), "int8"), (format!("{name} too"), "text")],
        }
    }

    fn key_names(&self, name: &str) -> Vec<String> {
        self.key_columns(name)
            .into_iter()
            .map(|(name, _)| name)
            .collect()
    }

    fn key_declarations(&self, name: &str) -> String {
        let columns = self.key_columns(name).into_iter();
        let declared: Vec<String> = columns
            .map(|(name, ty)| format!("{} {ty}", quoted(&name)))
            .collect();
        declared.join(", ")
    }

    fn add_table(&mut self, schema: &Schema, ty: usize, elements: &[New]) {
        let name = table_name(ty);
        let table = format!("{}.{}", quoted(&self.namespace()), quoted(&name));
        let is_edge = schema.types[ty].ends.is_some();
        let has_primary_key = !is_edge || can_be_an_end(schema, ty);

        let mut columns = self.columns(ty);
        if has_primary_key {
            let key: Vec<String> = self.key_names("row").iter().map(|it| quoted(it)).collect();
            columns += &format!(", PRIMARY KEY ({})", key.join(", "));
        }
        self.script += &format!("CREATE TABLE {table} ({columns});");
        for element in elements.iter().filter(|it| it.ty == ty) {
            let id: u32 = id_of(&element.var).parse().unwrap();
            let cells = self.cells(element).join(", ");
            let key = self.key_of(id);
            self.script += &format!("INSERT INTO {table} VALUES (false, {key}, {cells});");
            if self.has_twins() {
                let key = self.key_of(id + TWIN);
                self.script += &format!("INSERT INTO {table} VALUES (true, {key}, {cells});");
            }
        }
        self.script += &format!("ANALYZE {table};");

        let stores_ids = self.keys() == Keys::StoredId;
        let mapping = TableMapping {
            table: Some(name),
            schema: Some(self.namespace()),
            columns: [("s".into(), "order".into())].into(),
            filter: self.has_twins().then(|| "NOT is_twin".into()),
            id: stores_ids.then(|| "row".into()),
            key: (has_primary_key && !stores_ids).then(|| self.key_names("row").into()),
            from: is_edge.then(|| self.key_names("from").into()),
            to: is_edge.then(|| self.key_names("to").into()),
        };
        self.mappings.insert(format!("T{ty}"), mapping);
    }

    fn columns(&self, ty: usize) -> String {
        let [row, from, to] = ["row", "from", "to"].map(|name| self.key_declarations(name));
        let text = TEXT_TYPES[ty / 2 % 2];
        let values = VALUE_COLUMNS[(self.seed as usize + ty) % 2];
        format!(
            "is_twin bool, {row}, id int2, \"N\" int4, \"order\" {text}, o int8, {values}, \
             {from}, {to}"
        )
    }

    /// An element's row, from after its key. That of a node stops before `from` and `to`.
    fn cells(&self, element: &New) -> Vec<String> {
        let mut cells = Vec::new();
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
            cells.push(self.key_of(id_of(end).parse().unwrap()));
        }
        cells
    }

    fn key_of(&self, id: u32) -> String {
        match self.keys() {
            Keys::Number => id.to_string(),
            Keys::Text => format!("'e{id}'"),
            // Neither part is a key by itself.
            Keys::NumberAndText => format!("{}, '\\\", ({}'", id / 2, id % 2),
            Keys::StoredId => (u64::from(id) + (1 << 62)).to_string(),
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
