//! The elements of some types as the rows of a subquery, and what can be said about one of them.
//!
//! The subquery is a union of the types' tables, which PostgreSQL pulls up into the query around
//! it.
//!
//! | Column | Holds |
//! |---|---|
//! | `t`, `k` | the number of the element's type, and its key |
//! | `k0`, `k1` | the keys of an edge's source and target |
//! | `a0`, `a1`, … | the attributes, numbered in the order of their names |
//! | `e7`, … | for a node, the far end of an edge of type 7 that is a foreign key in its row |
//!
//! It has only the columns that are read, so that no other is shown or needs a privilege. Those are
//! not known until the statement is complete. Until then its name stands for it, between two zero
//! characters, which nothing else in the text can hold.

use std::collections::{BTreeMap, BTreeSet};

use pleach_schema::{TypeId, TypeSet, ValueType};

use super::operators::Writer;
use super::scope::{Element, Scope, sql_type};
use super::tables::{Class, Key, Mapped};

const PLACEHOLDER: char = '\0';
/// The rows of types that have no table.
const NO_ROWS: &str = "SELECT 0 AS t, 0 AS k, 0 AS k0, 0 AS k1 WHERE false";

/// The types of such a subquery, and what is read of it.
#[derive(Default)]
pub(super) struct RowSource {
    types: TypeSet,
    attributes: BTreeSet<String>,
    /// By the number of an edge type, the column with its far end.
    foreign_keys: BTreeMap<usize, String>,
}

/// The element in the row with this name.
fn element_in(row: String, types: &TypeSet, class: Class) -> Element {
    Element {
        types: types.clone(),
        tag: format!("{row}.t"),
        key: Key {
            sql: format!("{row}.k"),
            class,
        },
        row: Some(row),
    }
}

impl Writer<'_> {
    /// A new subquery for some types: how it stands in a `FROM`, and the element in its row.
    pub(super) fn source(&mut self, types: &TypeSet) -> (String, Element) {
        let name = self.new_name('r');
        let source = RowSource {
            types: types.clone(),
            ..RowSource::default()
        };
        self.sources.insert(name.clone(), source);
        let sql = format!("({PLACEHOLDER}{name}{PLACEHOLDER}) {name}");
        (sql, element_in(name, types, self.tables.class(types)))
    }

    /// Joins each row of the scope with each element of some types.
    pub(super) fn join(&mut self, types: &TypeSet, scope: &mut Scope) -> Element {
        let (source, element) = self.source(types);
        scope.from.push(format!("CROSS JOIN {source}"));
        element
    }

    /// The edge that has the node at this side, if it is a foreign key in the node's own row. That
    /// needs no join to be found.
    pub(super) fn edge_in_row_of(
        &mut self,
        node: &Element,
        side: usize,
        types: &TypeSet,
        scope: &mut Scope,
    ) -> Option<Element> {
        let (id, edge) = self.tables.only(types)?;
        let (_, holder) = self.tables.only(&node.types)?;
        let row = node.row.as_ref()?;
        if !edge.lies_in_row_of(holder, side) || !edge.attributes.is_empty() {
            return None;
        }

        let tag = id.index();
        let far = 1 - side;
        let name = self.new_name('r');
        self.sources
            .get_mut(row)?
            .foreign_keys
            .insert(tag, edge.end(far).sql);
        scope.from.push(format!(
            "CROSS JOIN LATERAL \
             (SELECT {tag} AS t, {row}.k, {row}.k AS k{side}, {row}.e{tag} AS k{far}) {name}"
        ));
        Some(element_in(name, types, edge.key.class.clone()))
    }

    /// An attribute of an element, if the table of one of its types has it.
    pub(super) fn column(&mut self, element: &Element, name: &str) -> Option<String> {
        let at = self
            .attribute_names(&element.types)
            .iter()
            .position(|it| it == name)?;
        if let Some(row) = &element.row {
            let source = self.sources.entry(row.clone()).or_default();
            source.attributes.insert(name.to_owned());
            return Some(format!("{row}.a{at}"));
        }
        // Its row has stayed behind in a subquery, and is looked up again.
        let (source, found) = self.source(&element.types);
        let column = self.column(&found, name)?;
        let same = self.same(&found, element);
        Some(format!(
            "(SELECT {column} FROM {source} WHERE {same} LIMIT 1)"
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

    /// Whether two elements are one. Null if either is.
    pub(super) fn same(&self, a: &Element, b: &Element) -> String {
        let same_key = a.key.equals(&b.key);
        if self.tables.only(&a.types.union(&b.types)).is_some() {
            return same_key;
        }
        format!("({same_key} AND {} = {})", a.tag, b.tag)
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

    /// Whether an edge has the node at this side. The edge's row must be in scope.
    pub(super) fn ends_at(&self, edge: &Element, side: usize, node: &Element) -> String {
        let row = edge
            .row
            .as_ref()
            .expect("every caller has just joined the edge");
        let end = Key {
            sql: format!("{row}.k{side}"),
            class: self.end_class(&edge.types, side),
        };
        let mut conditions = vec![end.refers_to(&node.key)];

        // Rows of different types may have the same key, so each edge type must check its end's.
        let no_types = TypeSet::default();
        for (id, _) in self.tables.of(&edge.types) {
            let allowed = self
                .catalog
                .info(id)
                .ends
                .get(side)
                .map_or(&no_types, |end| &end.types);
            if self
                .tables
                .of(&node.types)
                .any(|(possible, _)| !allowed.contains(possible))
            {
                let has_type = self.has_type(node, allowed);
                conditions.push(format!("({} <> {} OR {has_type})", edge.tag, id.index()));
            }
        }
        conditions.join(" AND ")
    }

    fn end_class(&self, types: &TypeSet, side: usize) -> Class {
        let edges = self.tables.of(types).filter(|(_, mapped)| mapped.is_edge());
        Class::common(edges.map(|(_, mapped)| mapped.end(side).class))
    }

    /// Writes out the subqueries in a statement that is complete.
    pub(super) fn finish(&self, sql: &str) -> String {
        let mut finished = String::new();
        for (at, part) in sql.split(PLACEHOLDER).enumerate() {
            let is_name = at % 2 == 1;
            match self.sources.get(part) {
                Some(source) if is_name => finished += &self.write_source(source),
                _ => finished += part,
            }
        }
        finished
    }

    fn write_source(&self, source: &RowSource) -> String {
        let tables = self.tables.of(&source.types);
        let selects: Vec<String> = tables
            .map(|(id, mapped)| self.write_table(source, id, mapped))
            .collect();
        if selects.is_empty() {
            return NO_ROWS.into();
        }
        selects.join(" UNION ALL ")
    }

    /// One table's part of the union. It has all columns of the others, as nulls if need be.
    fn write_table(&self, source: &RowSource, id: TypeId, mapped: &Mapped) -> String {
        let types = &source.types;
        let key = mapped.key.as_class(&self.tables.class(types));
        let mut columns = vec![format!("{} AS t, {key} AS k", id.index())];

        if self.tables.of(types).any(|(_, other)| other.is_edge()) {
            for side in 0..2 {
                let class = self.end_class(types, side);
                let end = if mapped.is_edge() {
                    mapped.end(side).as_class(&class)
                } else {
                    format!("NULL::{}", class.sql_type())
                };
                columns.push(format!("{end} AS k{side}"));
            }
        }
        for (at, name) in self.attribute_names(types).iter().enumerate() {
            if source.attributes.contains(name) {
                columns.push(format!(
                    "{} AS a{at}",
                    self.write_attribute(types, mapped, name)
                ));
            }
        }
        for (edge, far_end) in &source.foreign_keys {
            columns.push(format!("{far_end} AS e{edge}"));
        }

        let mut sql = format!(
            "SELECT {} FROM {}",
            columns.join(", "),
            mapped.relation.sql_name()
        );
        // A row without a key is no node.
        if !mapped.is_edge() && !mapped.has_primary_column_as_key() {
            sql += &format!(" WHERE {} IS NOT NULL", mapped.key.sql);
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
