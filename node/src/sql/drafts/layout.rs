//! Decides which table each type of a specification gets, and what its columns are called.
//!
//! Every element is a row with a stored id, and every edge names its ends by their ids. All lies in
//! one schema of the application's own, so no name can clash with one that the database has.

use std::collections::BTreeMap;
use std::sync::Arc;

use pleach_schema::{Attribute, Catalog, EnumType, HomeId, TypeId, TypeInfo, TypeName, ValueType};

use super::names::Names;
use crate::error::{Result, refuse};
use crate::ir::Module;
use crate::sql::TableMapping;
use crate::sql::tables::{ColumnMapping, quoted, stored_types};

/// Every table has these already.
const SYSTEM_COLUMNS: [&str; 6] = ["tableoid", "xmin", "cmin", "xmax", "cmax", "ctid"];
/// The most columns of a table, less those for the id and the ends.
const MOST_ATTRIBUTES: usize = 1597;
/// pleach may make it in any schema.
const COMMIT_TABLE: &str = "pleach_commit";

pub(super) struct Layout<'a> {
    pub(super) catalog: &'a Catalog,
    pub(super) schema: String,
    pub(super) tables: BTreeMap<TypeId, Table<'a>>,
    pub(super) enums: BTreeMap<&'a TypeName, Enum<'a>>,
    /// Those of the schema's tables, types and sequences.
    pub(super) names: Names,
}

pub(super) struct Table<'a> {
    pub(super) info: &'a TypeInfo,
    pub(super) name: String,
    pub(super) id_column: String,
    /// For an edge type, the columns of its source and its target.
    pub(super) ends: Vec<String>,
    pub(super) columns: Vec<TableColumn<'a>>,
}

pub(super) struct TableColumn<'a> {
    pub(super) attribute: &'a Attribute,
    pub(super) name: String,
}

pub(super) struct Enum<'a> {
    pub(super) choices: &'a Arc<EnumType>,
    pub(super) name: String,
}

impl<'a> Layout<'a> {
    pub(super) fn of(module: &'a Module) -> Result<Self> {
        let obstacles = obstacles(module);
        if !obstacles.is_empty() {
            refuse!(
                Argument,
                "tables cannot hold {}: {}",
                module.name(),
                obstacles.join("; ")
            );
        }

        let catalog = module.catalog();
        let mut names = Names::in_database(&[COMMIT_TABLE]);
        let mut tables = BTreeMap::new();
        for (id, info) in stored_types(catalog) {
            tables.insert(id, Table::of(info, names.fresh(&info.name)));
        }
        let mut enums = BTreeMap::new();
        for column in tables.values().flat_map(|table| &table.columns) {
            if let ValueType::Enum(choices) = item_type(&column.attribute.value_type) {
                enums.entry(&choices.name).or_insert_with(|| Enum {
                    choices,
                    name: names.fresh(&choices.name.name),
                });
            }
        }

        // PostgreSQL keeps this prefix for itself.
        let prefix = if module.name().starts_with("pg_") {
            "_"
        } else {
            ""
        };
        let schema = Names::in_database(&["information_schema"])
            .fresh(&format!("{prefix}{}", module.name()));
        Ok(Self {
            catalog,
            schema,
            tables,
            enums,
            names,
        })
    }

    /// Something in the schema, as SQL names it.
    pub(super) fn qualified(&self, name: &str) -> String {
        format!("{}.{}", quoted(&self.schema), quoted(name))
    }

    /// The tables of a type and of its subtypes.
    pub(super) fn tables_below(&self, info: &TypeInfo) -> Vec<&Table<'a>> {
        info.subtypes
            .iter()
            .filter_map(|id| self.tables.get(&id))
            .collect()
    }

    /// A table's type, and all that it extends.
    pub(super) fn lineage(&self, table: &Table) -> Vec<&'a TypeInfo> {
        table
            .info
            .supertypes
            .iter()
            .map(|id| self.catalog.info(id))
            .collect()
    }

    pub(super) fn mapping(&self) -> String {
        let mut lines = String::new();
        for table in self.tables.values() {
            let mut mapping = TableMapping {
                table: Some(table.name.clone()),
                schema: Some(self.schema.clone()),
                id: Some(table.id_column.clone()),
                from: table.ends.first().map(|it| it.as_str().into()),
                to: table.ends.last().map(|it| it.as_str().into()),
                ..TableMapping::default()
            };
            for TableColumn { attribute, name } in &table.columns {
                if attribute.name != *name {
                    mapping
                        .columns
                        .insert(attribute.name.clone(), ColumnMapping::Named(name.clone()));
                }
            }
            lines += &mapping.to_toml(&table.info.name);
        }
        lines
    }
}

impl<'a> Table<'a> {
    fn of(info: &'a TypeInfo, name: String) -> Self {
        // Attributes have the first choice.
        let mut names = Names::in_database(&SYSTEM_COLUMNS);
        let mut columns = Vec::new();
        for attribute in info.attributes.iter().filter(|it| !it.derived) {
            columns.push(TableColumn {
                attribute,
                name: names.fresh(&attribute.name),
            });
        }
        let ends = ["_from", "_to"].iter().take(info.ends.len());
        Self {
            info,
            name,
            id_column: names.fresh("_id"),
            ends: ends.map(|wanted| names.fresh(wanted)).collect(),
            columns,
        }
    }

    pub(super) fn column_of(&self, attribute: &str) -> Option<&str> {
        let column = self
            .columns
            .iter()
            .find(|it| it.attribute.name == attribute)?;
        Some(&column.name)
    }
}

/// The type itself, unless it is a list.
pub(super) fn item_type(ty: &ValueType) -> &ValueType {
    match ty {
        ValueType::List(item) => item,
        other => other,
    }
}

/// All that keeps a specification out of tables, each as a part of a sentence.
fn obstacles(module: &Module) -> Vec<String> {
    let catalog = module.catalog();
    let mut obstacles = Vec::new();
    for constraint in &module.constraints {
        obstacles.push(format!(
            "`{}` is a constraint, which other programs would not keep",
            constraint.name
        ));
    }
    for (_, info) in stored_types(catalog) {
        let name = &info.name;
        let ends = || {
            info.ends
                .iter()
                .flat_map(|end| end.types.iter())
                .map(|id| catalog.info(id))
        };
        if let Some(remote) = ends().find(|it| it.home != HomeId::LOCAL) {
            let home = catalog.home_name(remote.home);
            obstacles.push(format!("`{name}` is an edge to the application {home}"));
        } else if let Some(edge) = ends().find(|it| !it.ends.is_empty()) {
            obstacles.push(format!(
                "`{name}` is an edge to the edge type `{}`",
                edge.name
            ));
        }

        let stored = || info.attributes.iter().filter(|it| !it.derived);
        for attribute in stored() {
            if matches!(item_type(&attribute.value_type), ValueType::List(_)) {
                obstacles.push(format!(
                    "`{name}.{}` is a list of lists, and the rows of an array are all as long",
                    attribute.name
                ));
            }
        }
        if stored().count() > MOST_ATTRIBUTES {
            obstacles.push(format!(
                "`{name}` has more than {MOST_ATTRIBUTES} attributes"
            ));
        }
    }
    obstacles
}
