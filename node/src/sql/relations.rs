//! The elements of some types as the rows of a subquery, and what can be read of one of them.
//!
//! The subquery is a union of the types' tables, which PostgreSQL pulls up into the query around
//! it.
//!
//! | Column | Holds |
//! |---|---|
//! | `t`, `k` | the number of the element's type, and its key |
//! | `a0`, `a1`, … | the attributes, numbered in the order of their names |
//! | `x0`, `x1`, … | what else a condition needs of the row, such as a foreign key |
//!
//! It has only the columns that are read, so that no other is shown or needs a privilege. Those are
//! not known until the statement is complete. Until then its name stands for it, between two zero
//! characters, which nothing else in the text can hold.

use std::collections::{BTreeMap, BTreeSet};

use pleach_schema::{TypeId, TypeSet, ValueType};

use super::operators::Writer;
use super::scope::{Element, Scope, sql_type};
use super::tables::{Class, Key, Mapped, are_parts_of};

const PLACEHOLDER: char = '\0';

/// The types of such a subquery, and what is read of it.
#[derive(Default)]
pub(super) struct RowSource {
    types: TypeSet,
    attributes: BTreeSet<String>,
    extras: Vec<Extra>,
    /// The edge types whose edges are read from the rows of its one node type.
    carried: BTreeSet<TypeId>,
    /// For each type, a condition that only its own part of the union is to meet.
    conditions: BTreeMap<TypeId, String>,
}

/// A column of the subquery that is no attribute.
#[derive(PartialEq)]
struct Extra {
    /// It is null for any other type.
    by_type: BTreeMap<TypeId, String>,
    class: Class,
}

/// The row of an element that is known.
pub(super) struct Lookup {
    /// How it stands in a `FROM`.
    pub(super) source: String,
    pub(super) condition: String,
    pub(super) found: Element,
}

impl Writer<'_> {
    /// A new subquery for some types: how it stands in a `FROM`, and the element in its row.
    fn source(&mut self, types: &TypeSet) -> (String, Element) {
        let name = self.new_name('r');
        let source = RowSource {
            types: types.clone(),
            ..RowSource::default()
        };
        self.sources.insert(name.clone(), source);
        let sql = format!("({PLACEHOLDER}{name}{PLACEHOLDER}) {name}");
        let element = Element {
            types: types.clone(),
            tag: format!("{name}.t"),
            key: Key {
                sql: format!("{name}.k"),
                class: self.tables.class(types),
            },
            row: Some(name),
        };
        (sql, element)
    }

    /// The subquery in whose row an element is, which must be in scope.
    fn source_of(&mut self, element: &Element) -> (String, &mut RowSource) {
        let row = element.row.clone().expect("the caller has joined its row");
        (row.clone(), self.sources.entry(row).or_default())
    }

    pub(super) fn types_in_row(&self, row: &str) -> TypeSet {
        self.sources[row].types.clone()
    }

    /// Joins each row of the scope with each element of some types.
    pub(super) fn join(&mut self, types: &TypeSet, scope: &mut Scope) -> Element {
        let (source, element) = self.source(types);
        scope.from.push(format!("CROSS JOIN {source}"));
        element
    }

    /// Finds an element among some types, by the index of each table.
    pub(super) fn lookup(&mut self, known: &Element, types: &TypeSet) -> Lookup {
        let tables = self.tables;
        let (source, found) = self.source(types);
        let all = types.union(&known.types);
        let class = tables.class(&all);
        let is_alike = |(_, it): (_, &Mapped)| it.has_plain_key() && it.key.class == class;
        if tables.only(&all).is_some() || tables.of(&all).all(is_alike) {
            return Lookup {
                source,
                condition: self.same(&found, known),
                found,
            };
        }

        // The keys only compare as text, so each table turns that text into a key of its own.
        for (id, mapped) in tables.of(types) {
            let has_type = format!("{} = {}", known.tag, id.index());
            let key_text = format!("CASE WHEN {has_type} THEN ({})::text END", known.key.sql);
            let mut has_key = are_parts_of(&self.key_parts(&found, id, mapped), &key_text);
            // Spelled in another way, it is the key of another element.
            if mapped.may_respell_keys {
                has_key += &format!(" AND ({})::text = {key_text}", found.key.sql);
            }
            let (_, source) = self.source_of(&found);
            source
                .conditions
                .insert(id, format!("{has_type} AND {has_key}"));
        }
        Lookup {
            source: format!("LATERAL {source}"),
            condition: "true".into(),
            found,
        }
    }

    /// Joins each row of the scope with the row of an element, if that has one of these types.
    pub(super) fn join_again(
        &mut self,
        known: &Element,
        types: &TypeSet,
        scope: &mut Scope,
    ) -> Element {
        let lookup = self.lookup(known, types);
        scope.from.push(format!("CROSS JOIN {}", lookup.source));
        scope.conditions.push(lookup.condition);
        scope.lock_guards.push(lookup.found.key.equals(&known.key));
        lookup.found
    }

    /// The edge that has the node at this side, if it is a foreign key in the node's own row. That
    /// needs no join to be found.
    pub(super) fn edge_in_row_of(
        &mut self,
        node: &Element,
        side: usize,
        types: &TypeSet,
    ) -> Option<Element> {
        let (id, edge) = self.tables.only(types)?;
        let (node_id, node_table) = self.tables.only(&node.types)?;
        let holder = edge.holder.as_ref()?;
        let is_that_row = holder.side == side
            && holder.types.contains(&node_id)
            && edge.key_columns == node_table.key_columns
            && edge.filter == node_table.filter;
        if !is_that_row || node.row.is_none() || !edge.attributes.is_empty() {
            return None;
        }
        let (_, source) = self.source_of(node);
        source.carried.insert(id);
        Some(Element {
            types: types.clone(),
            tag: id.index().to_string(),
            ..node.clone()
        })
    }

    /// Reads something of an element's row, which must be in scope. Each table has its own SQL for
    /// that.
    pub(super) fn extra(&mut self, element: &Element, by_type: BTreeMap<TypeId, Key>) -> Key {
        let class = Class::common(by_type.values().map(|it| it.class.clone()));
        let in_class = by_type.iter().map(|(&id, it)| (id, it.as_class(&class)));
        let extra = Extra {
            by_type: in_class.collect(),
            class: class.clone(),
        };
        let (row, source) = self.source_of(element);
        let at = match source.extras.iter().position(|known| *known == extra) {
            Some(at) => at,
            None => {
                source.extras.push(extra);
                source.extras.len() - 1
            }
        };
        Key {
            sql: format!("{row}.x{at}"),
            class,
        }
    }

    /// The columns of the key of an element whose row is in scope, should it have this type.
    pub(super) fn key_parts(&mut self, element: &Element, id: TypeId, mapped: &Mapped) -> Vec<Key> {
        let parts = mapped.key_parts("").into_iter();
        parts
            .map(|part| self.extra(element, [(id, part)].into()))
            .collect()
    }

    /// An attribute of an element, if the table of one of its types has it.
    pub(super) fn column(&mut self, element: &Element, name: &str) -> Option<String> {
        let at = self
            .attribute_names(&element.types)
            .iter()
            .position(|it| it == name)?;
        if element.row.is_some() {
            let (row, source) = self.source_of(element);
            source.attributes.insert(name.to_owned());
            return Some(format!("{row}.a{at}"));
        }
        // Its row has stayed behind in a subquery, and is looked up again.
        let lookup = self.lookup(element, &element.types);
        let column = self.column(&lookup.found, name)?;
        Some(format!(
            "(SELECT {column} FROM {} WHERE {} LIMIT 1)",
            lookup.source, lookup.condition
        ))
    }

    /// The names of the attributes of some types, in the order of their columns.
    pub(super) fn attribute_names(&self, types: &TypeSet) -> BTreeSet<String> {
        let names = self
            .tables
            .of(types)
            .flat_map(|(_, mapped)| mapped.attributes.keys());
        names.cloned().collect()
    }

    /// The type of an attribute, if it is the same in all of these that have it.
    pub(super) fn attribute_type(&self, types: &TypeSet, name: &str) -> Option<ValueType> {
        let mut all = self
            .tables
            .of(types)
            .filter_map(|(id, _)| self.catalog.info(id).attribute(name));
        let first = &all.next()?.value_type;
        if all.all(|other| other.value_type == *first) {
            Some(first.clone())
        } else {
            None
        }
    }

    pub(super) fn has_type(&self, element: &Element, wanted: &TypeSet) -> String {
        let mut tags: Vec<String> = self
            .tables
            .of(wanted)
            .map(|(id, _)| id.index().to_string())
            .collect();
        // The list must not be empty.
        if tags.is_empty() {
            tags.push("-1".into());
        }
        format!("{} IN ({})", element.tag, tags.join(", "))
    }

    /// Writes out the subqueries in a statement that is complete.
    pub(super) fn finish(&self, sql: &str) -> String {
        let mut finished = String::new();
        for (at, part) in sql.split(PLACEHOLDER).enumerate() {
            let is_name = at % 2 == 1;
            match self.sources.get(part) {
                // Its conditions may name earlier ones.
                Some(source) if is_name => {
                    finished += &self.finish(&self.write_source(part, source))
                }
                _ => finished += part,
            }
        }
        finished
    }

    fn write_source(&self, name: &str, source: &RowSource) -> String {
        let mut selects = Vec::new();
        for (id, mapped) in self.tables.of(&source.types) {
            let select = self.write_table(source, id, mapped);
            selects.push(match source.conditions.get(&id) {
                // Beside the table, its name could hide one that the condition uses.
                Some(condition) => format!("SELECT * FROM ({select}) {name} WHERE {condition}"),
                None => select,
            });
        }
        if selects.is_empty() {
            let mut columns = vec!["0 AS t, 0 AS k".to_owned()];
            columns.extend(write_extras(source, None));
            return format!("SELECT {} WHERE false", columns.join(", "));
        }
        selects.join(" UNION ALL ")
    }

    /// One table's part of the union. It has all columns of the others, as nulls if need be.
    fn write_table(&self, source: &RowSource, id: TypeId, mapped: &Mapped) -> String {
        let types = &source.types;
        let key = mapped.key.as_class(&self.tables.class(types));
        let mut columns = vec![format!("{} AS t, {key} AS k", id.index())];
        for (at, name) in self.attribute_names(types).iter().enumerate() {
            if source.attributes.contains(name) {
                columns.push(format!(
                    "{} AS a{at}",
                    self.write_attribute(types, mapped, name)
                ));
            }
        }
        columns.extend(write_extras(source, Some(id)));

        let mut sql = format!(
            "SELECT {} FROM {}",
            columns.join(", "),
            mapped.relation.sql_name()
        );
        let conditions = mapped.conditions();
        if !conditions.is_empty() {
            sql += &format!(" WHERE {}", conditions.join(" AND "));
        }
        sql
    }

    /// An attribute whose type differs among the tables comes as text.
    fn write_attribute(&self, types: &TypeSet, mapped: &Mapped, name: &str) -> String {
        let common_type = self.attribute_type(types, name);
        match (mapped.attributes.get(name), &common_type) {
            (Some(attribute), Some(_)) => attribute.sql.clone(),
            (Some(attribute), None) => format!("({})::text", attribute.sql),
            (None, _) => {
                let sql_type = common_type.as_ref().and_then(sql_type);
                format!("NULL::{}", sql_type.unwrap_or("text"))
            }
        }
    }
}

fn write_extras(source: &RowSource, id: Option<TypeId>) -> Vec<String> {
    let mut columns = Vec::new();
    for (at, extra) in source.extras.iter().enumerate() {
        let mut types = id.iter().chain(&source.carried);
        columns.push(match types.find_map(|id| extra.by_type.get(id)) {
            Some(sql) => format!("{sql} AS x{at}"),
            None => format!("NULL::{} AS x{at}", extra.class.sql_type()),
        });
    }
    columns
}
