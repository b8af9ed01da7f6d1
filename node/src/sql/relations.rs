//! The elements of some types as the rows of a subquery, and what can be said about one of them.

use std::collections::{BTreeMap, BTreeSet};

use pleach_schema::{TypeSet, ValueType};

use super::operators::{Element, Scope, Writer};
use super::tables::{Class, Key, quoted};

/// The types of a relation, and what is read of it.
#[derive(Default)]
pub(super) struct Selection {
    types: TypeSet,
    attributes: BTreeSet<String>,
    /// By the number of an edge type, the column with its far end.
    foreign_keys: BTreeMap<usize, String>,
}

impl Writer<'_> {
    /// The names of the attributes of some types, in the order of their columns.
    fn attributes(&self, types: &TypeSet) -> Vec<String> {
        Vec::from_iter(
            self.tables
                .of(types)
                .flat_map(|it| it.1.attributes.keys().cloned())
                .collect::<BTreeSet<_>>(),
        )
    }

    /// The one type that an attribute has in all of these.
    pub(super) fn attribute_type(&self, types: &TypeSet, name: &str) -> Option<ValueType> {
        let mut all = self
            .tables
            .of(types)
            .filter_map(|it| Some(&self.catalog.info(it.0).attribute(name)?.value_type));
        all.next()
            .filter(|first| all.all(|it| it == *first))
            .cloned()
    }

    fn end_class(&self, edges: &TypeSet, side: usize) -> Class {
        Class::common(
            self.tables
                .of(edges)
                .filter(|it| !it.1.ends.is_empty())
                .map(|it| it.1.end(side).class)
                .collect::<Vec<_>>()
                .iter(),
        )
    }

    /// The rows of some types. A name between two zero characters stands for them until the text is
    /// finished.
    pub(super) fn relation(&mut self, types: &TypeSet) -> (String, Element) {
        let name = self.name('r');
        self.relations.insert(
            name.clone(),
            Selection {
                types: types.clone(),
                ..Selection::default()
            },
        );
        let key = Key {
            sql: format!("{name}.k"),
            class: self.tables.class(types),
        };
        (
            format!("(\0{name}\0) {name}"),
            Element {
                types: types.clone(),
                tag: format!("{name}.t"),
                key,
                row: Some(name),
            },
        )
    }

    /// Writes out the relations with just the columns that are read, so that no other is shown or
    /// needs a privilege.
    pub(super) fn finish(&self, sql: &str) -> String {
        let part =
            |(at, text): (usize, &str)| match self.relations.get(text).filter(|_| at % 2 == 1) {
                Some(selection) => self.rows(selection),
                None => text.to_owned(),
            };
        sql.split('\0').enumerate().map(part).collect()
    }

    /// They come as `t`, `k`, the ends `k0` and `k1`, and the attributes from `a0` on. PostgreSQL
    /// pulls such a subquery up.
    fn rows(
        &self,
        Selection {
            types,
            attributes: read,
            foreign_keys,
        }: &Selection,
    ) -> String {
        let (class, attributes) = (self.tables.class(types), self.attributes(types));
        let has_edges = self.tables.of(types).any(|it| !it.1.ends.is_empty());
        let select = |(id, mapped): (pleach_schema::TypeId, &super::tables::Mapped)| {
            let (mut columns, mut present) = (
                vec![format!(
                    "{} AS t, {} AS k",
                    id.index(),
                    mapped.key.as_class(&class)
                )],
                vec![mapped.key.sql.clone()],
            );
            for side in (0..2).filter(|_| has_edges) {
                let (end, class) = (
                    (!mapped.ends.is_empty()).then(|| mapped.end(side)),
                    self.end_class(types, side),
                );
                columns.push(format!(
                    "{} AS k{side}",
                    end.as_ref()
                        .map_or(format!("NULL::{}", class.sql_type()), |end| end
                            .as_class(&class))
                ));
            }
            present.retain(|_| {
                mapped.ends.is_empty()
                    && mapped
                        .relation
                        .columns
                        .iter()
                        .all(|it| !it.is_primary || quoted(&it.name) != mapped.key.sql)
            });
            for (at, attribute) in attributes
                .iter()
                .enumerate()
                .filter(|it| read.contains(it.1))
            {
                let common = self.attribute_type(types, attribute);
                let absent = || {
                    format!(
                        "NULL::{}",
                        common
                            .as_ref()
                            .and_then(super::statement::sql_type)
                            .unwrap_or("text")
                    )
                };
                let own = mapped.attributes.get(attribute).map(|it| {
                    if common.is_some() {
                        it.1.clone()
                    } else {
                        format!("({})::text", it.1)
                    }
                });
                columns.push(format!("{} AS a{at}", own.unwrap_or_else(absent)));
            }
            columns.extend(
                foreign_keys
                    .iter()
                    .map(|(edge, sql)| format!("{sql} AS e{edge}")),
            );
            let condition: String = present
                .iter()
                .map(|key| format!(" WHERE {key} IS NOT NULL"))
                .collect();
            format!(
                "SELECT {} FROM {}{condition}",
                columns.join(", "),
                mapped.relation.sql_name()
            )
        };
        let selects: Vec<String> = self.tables.of(types).map(select).collect();
        if selects.is_empty() {
            "SELECT 0 AS t, 0 AS k, 0 AS k0, 0 AS k1 WHERE false".into()
        } else {
            selects.join(" UNION ALL ")
        }
    }

    pub(super) fn add(&mut self, types: &TypeSet, scope: &mut Scope) -> Element {
        let (relation, row) = self.relation(types);
        scope.from.push(format!("CROSS JOIN {relation}"));
        row
    }

    /// An edge that is a foreign key in the row of its end at this side needs no join to be found.
    pub(super) fn in_row_of(
        &mut self,
        types: &TypeSet,
        side: usize,
        node: &Element,
        scope: &mut Scope,
    ) -> Option<Element> {
        let (edges, nodes): (Vec<_>, Vec<_>) = (
            self.tables.of(types).collect(),
            self.tables.of(&node.types).collect(),
        );
        let (&[(id, edge)], &[(_, holder)], Some(row)) = (&edges[..], &nodes[..], &node.row) else {
            return None;
        };
        let is_same_row = (&edge.relation.schema, &edge.relation.name)
            == (&holder.relation.schema, &holder.relation.name)
            && [&edge.key.sql, &edge.end(side).sql] == [&holder.key.sql; 2];
        if !is_same_row || !edge.attributes.is_empty() {
            return None;
        }
        let (tag, far, name) = (id.index(), 1 - side, self.name('r'));
        self.relations
            .get_mut(row)?
            .foreign_keys
            .insert(tag, edge.end(far).sql);
        scope.from.push(format!(
            "CROSS JOIN LATERAL (SELECT {tag} AS t, {row}.k, {row}.k AS k{side}, {row}.e{tag} AS k{far}) {name}"
        ));
        let key = Key {
            sql: format!("{name}.k"),
            class: edge.key.class.clone(),
        };
        Some(Element {
            types: types.clone(),
            tag: format!("{name}.t"),
            key,
            row: Some(name),
        })
    }

    /// An attribute that some type of the element has.
    pub(super) fn column(&mut self, element: &Element, name: &str) -> String {
        let at = self
            .attributes(&element.types)
            .iter()
            .position(|it| it == name)
            .unwrap_or_default();
        if let Some(row) = &element.row {
            self.relations
                .entry(row.clone())
                .or_default()
                .attributes
                .insert(name.to_owned());
            return format!("{row}.a{at}");
        }
        let (relation, row) = self.relation(&element.types);
        format!(
            "(SELECT {} FROM {relation} WHERE {} LIMIT 1)",
            self.column(&row, name),
            self.same(&row, element)
        )
    }

    /// Null if either is.
    pub(super) fn same(&self, a: &Element, b: &Element) -> String {
        let is_one_type = self.tables.of(&a.types.union(&b.types)).count() == 1;
        if is_one_type {
            a.key.equals(&b.key)
        } else {
            format!("({} AND {} = {})", a.key.equals(&b.key), a.tag, b.tag)
        }
    }

    pub(super) fn has_type(&self, element: &Element, wanted: &TypeSet) -> String {
        let tags: Vec<String> = self
            .tables
            .of(wanted)
            .map(|it| it.0.index().to_string())
            .collect();
        format!(
            "{} IN ({})",
            element.tag,
            if tags.is_empty() {
                "-1".into()
            } else {
                tags.join(", ")
            }
        )
    }

    /// The edge's row must be in scope.
    pub(super) fn ends_at(&self, edge: &Element, side: usize, node: &Element) -> String {
        let end = Key {
            sql: format!("{}.k{side}", edge.row.as_deref().unwrap_or_default()),
            class: self.end_class(&edge.types, side),
        };
        let mut conditions = vec![end.refers_to(&node.key)];
        // Rows of different types may have the same key.
        for (id, _) in self.tables.of(&edge.types) {
            let allowed = self
                .catalog
                .info(id)
                .ends
                .get(side)
                .map(|end| end.types.clone())
                .unwrap_or_default();
            if self
                .tables
                .of(&node.types)
                .any(|it| !allowed.contains(it.0))
            {
                conditions.push(format!(
                    "({} <> {} OR {})",
                    edge.tag,
                    id.index(),
                    self.has_type(node, &allowed)
                ));
            }
        }
        conditions.join(" AND ")
    }
}
