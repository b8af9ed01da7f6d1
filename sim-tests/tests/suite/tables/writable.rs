//! Empty tables that can hold whatever the generator writes.
//!
//! An edge type is a foreign key in the row of its source wherever it can be, and else a table. All
//! rows are numbered by one sequence, since an end may allow several types. Triggers keep keys and
//! unique attributes from repeating, also over the tables of several subtypes.

use std::collections::BTreeMap;

use pleach_node::TableMapping;
use pleach_sim_tests::oracle::graph::ATTRIBUTES;
use pleach_sim_tests::oracle::schema::Schema;

/// In the order of [`ATTRIBUTES`].
const COLUMN_TYPES: [&str; 11] = [
    "int8",
    "int8",
    "text",
    "int8",
    "bool",
    "float8",
    "numeric",
    "date",
    "timestamptz",
    "text",
    "int8[]",
];

pub struct WritableTables<'a> {
    pub script: String,
    pub mappings: BTreeMap<String, TableMapping>,
    schema: &'a Schema,
    seed: u64,
    namespace: String,
}

impl<'a> WritableTables<'a> {
    pub fn new(schema: &'a Schema, home: usize, seed: u64) -> Self {
        let namespace = format!("s{seed}_{home}");
        let mut tables = Self {
            script: format!("CREATE SCHEMA {namespace}; CREATE SEQUENCE {namespace}.rows;"),
            mappings: BTreeMap::new(),
            schema,
            seed,
            namespace,
        };
        let mut types: Vec<usize> = (0..schema.types.len()).collect();
        types.retain(|&ty| schema.types[ty].home == home && !schema.types[ty].is_abstract);
        for &ty in &types {
            tables.add_type(ty);
        }
        for &ty in &types {
            for owner in schema.key_owners(ty) {
                tables.forbid_repeats(ty, owner, "id");
            }
            for owner in schema.unique_owners(ty) {
                tables.forbid_repeats(ty, owner, "o");
            }
        }
        tables
    }

    /// The node type in whose rows the edges of a type lie, if they can.
    fn holder_of(&self, ty: usize) -> Option<usize> {
        let edge = &self.schema.types[ty];
        let [sources, _] = edge.ends.as_ref()?;
        match self.schema.concrete(sources)[..] {
            [only] if edge.at_most_one[1] => Some(only),
            _ => None,
        }
    }

    fn table_of(&self, ty: usize) -> String {
        format!("{}.t{}", self.namespace, self.holder_of(ty).unwrap_or(ty))
    }

    fn add_type(&mut self, ty: usize) {
        let table = self.table_of(ty);
        let next = format!("nextval('{}.rows')", self.namespace);
        let (key, new_key) = if self.seed % 3 == 1 {
            ("text", format!("'k' || {next}"))
        } else {
            ("int8", next)
        };
        let holder = self.holder_of(ty);
        if holder.is_none() {
            self.script +=
                &format!("CREATE TABLE {table} (k {key} PRIMARY KEY DEFAULT {new_key});");
        }

        let mut mapping = TableMapping {
            table: Some(format!("t{}", holder.unwrap_or(ty))),
            schema: Some(self.namespace.clone()),
            key: Some("k".into()),
            ..TableMapping::default()
        };
        for (name, column_type) in ATTRIBUTES.into_iter().zip(COLUMN_TYPES) {
            self.script += &format!("ALTER TABLE {table} ADD {name}{ty} {column_type};");
            let column = format!("{name}{ty}");
            mapping.columns.insert(name.into(), column.as_str().into());
        }
        if self.schema.types[ty].ends.is_some() {
            self.script += &format!("ALTER TABLE {table} ADD from{ty} {key}, ADD to{ty} {key};");
            let from = holder.map_or(format!("from{ty}"), |_| "k".into());
            mapping.from = Some(from.as_str().into());
            mapping.to = Some(format!("to{ty}").as_str().into());
        }
        self.mappings.insert(format!("T{ty}"), mapping);
    }

    fn forbid_repeats(&mut self, ty: usize, owner: usize, attribute: &str) {
        let mut selects = Vec::new();
        for other in self.schema.concrete(&[owner]) {
            selects.push(format!(
                "SELECT {attribute}{other} AS v FROM {}",
                self.table_of(other)
            ));
        }
        let name = format!("{attribute}_{ty}_{owner}");
        let function = format!("{}.{name}()", self.namespace);
        self.script += &format!(
            "CREATE FUNCTION {function} RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
                 IF (SELECT count(v) > count(DISTINCT v) FROM ({}) every) THEN
                     RAISE 'a value of {attribute} is taken';
                 END IF;
                 RETURN NULL;
             END $$;
             CREATE TRIGGER {name} AFTER INSERT OR UPDATE ON {} EXECUTE FUNCTION {function};",
            selects.join(" UNION ALL "),
            self.table_of(ty)
        );
    }
}
