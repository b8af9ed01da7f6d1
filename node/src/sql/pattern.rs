//! A `MATCH` as SQL: a row for each of its elements, and conditions that join them.

use std::collections::BTreeMap;

use pleach_schema::Form;

use super::operators::Writer;
use super::scope::{Element, Scope, Sql};
use crate::ir::{self, Expr, Link, Pattern, Var};

/// The row that stands for each element of a pattern.
type PatternRows = BTreeMap<Var, Element>;

impl Writer<'_> {
    /// A pattern with all its conditions.
    pub(super) fn pattern(&mut self, pattern: &Pattern, scope: &mut Scope) -> Option<()> {
        self.structure(pattern, scope)?;
        for condition in &pattern.conditions {
            let sql = self.condition(condition, scope)?;
            scope.conditions.push(sql);
        }
        Some(())
    }

    /// A pattern with those of its conditions that can be translated. Returns the others.
    pub(super) fn pattern_in_part(
        &mut self,
        pattern: &Pattern,
        scope: &mut Scope,
    ) -> Option<Vec<Expr>> {
        self.structure(pattern, scope)?;
        let mut untranslated = Vec::new();
        for condition in &pattern.conditions {
            match self.condition(condition, scope) {
                Some(sql) => scope.conditions.push(sql),
                None => untranslated.push(condition.clone()),
            }
        }
        Some(untranslated)
    }

    /// All of a pattern but its conditions.
    fn structure(&mut self, pattern: &Pattern, scope: &mut Scope) -> Option<()> {
        // The elements that show the schema are in no table.
        let mut types = pattern
            .elements
            .iter()
            .flat_map(|element| element.types.iter());
        let has_meta = types.any(|id| self.catalog.info(id).form == Form::Meta);
        if has_meta || !pattern.values.is_empty() {
            return None;
        }

        let rows = self.rows_of(pattern, scope)?;
        for link in &pattern.links {
            scope.conditions.push(self.link(link, &rows));
        }
        for group in &pattern.different {
            self.all_different(group, &rows, scope);
        }
        for region in &pattern.regions {
            // The recursion starts from the right only if that end alone is narrowed down.
            let [left, right] = region.ends.map(|end| is_pinned(pattern, end));
            let from = usize::from(right && !left);
            self.region(region, from, region.ends.map(|end| &rows[&end]), scope)?;
        }
        for row in rows.values() {
            self.lock(row, scope);
        }
        Some(())
    }

    /// Nodes go first, since an edge may lie in the row of one of its ends.
    fn rows_of(&mut self, pattern: &Pattern, scope: &mut Scope) -> Option<PatternRows> {
        let link_of = |var: Var| pattern.links.iter().find(|link| link.edge == var);
        let (edges, nodes): (Vec<_>, Vec<_>) = pattern
            .elements
            .iter()
            .partition(|it| link_of(it.var).is_some());

        let mut rows = PatternRows::new();
        for element in nodes.into_iter().chain(edges) {
            let link = link_of(element.var);
            let row = if element.prior.is_some() {
                self.row_of_bound(element, link, scope)?
            } else {
                let row = self.row_of_new(element, link, &rows, scope);
                scope.values.insert(element.var, Sql::Element(row.clone()));
                row
            };
            rows.insert(element.var, row);
        }
        Some(rows)
    }

    fn row_of_new(
        &mut self,
        element: &ir::Element,
        link: Option<&Link>,
        rows: &PatternRows,
        scope: &mut Scope,
    ) -> Element {
        if let Some(link) = link
            && !link.either_way
        {
            for (side, end) in link.ends.iter().enumerate() {
                if let Some(node) = rows.get(end)
                    && let Some(row) = self.edge_in_row_of(node, side, &element.types)
                {
                    return row;
                }
            }
        }
        self.join(&element.types, scope)
    }

    /// For an element that the pattern finds bound already.
    fn row_of_bound(
        &mut self,
        element: &ir::Element,
        link: Option<&Link>,
        scope: &mut Scope,
    ) -> Option<Element> {
        let Sql::Element(bound) = scope.values.get(&element.var)?.clone() else {
            return None;
        };
        let has_right_type = self
            .tables
            .of(&bound.types)
            .all(|(id, _)| element.types.contains(id));
        let needs_row = self.doubts_elements || self.tables.is_joined_by_columns(&bound.types);
        let lacks_row = needs_row && bound.row.is_none();
        if has_right_type && link.is_none() && !lacks_row {
            scope
                .conditions
                .push(format!("{} IS NOT NULL", bound.key.sql));
            return Some(bound);
        }
        // Finding it again tests its type, and brings its columns into scope.
        Some(self.join_again(&bound, &element.types, scope))
    }

    fn link(&mut self, link: &Link, rows: &PatternRows) -> String {
        let edge = &rows[&link.edge];
        let [first, second] = link.ends.map(|end| &rows[&end]);
        let from_first = self.ends_at(edge, 0, first);
        let to_second = self.ends_at(edge, 1, second);
        let forwards = format!("{from_first} AND {to_second}");
        if !link.either_way {
            return forwards;
        }
        let to_first = self.ends_at(edge, 1, first);
        let from_second = self.ends_at(edge, 0, second);
        // The first condition says it all. The others join only two rows each, as an index needs.
        format!(
            "({forwards} OR {to_first} AND {from_second}) \
             AND ({from_first} OR {to_first}) AND ({from_second} OR {to_second})"
        )
    }

    fn all_different(&mut self, group: &[Var], rows: &PatternRows, scope: &mut Scope) {
        for (at, later) in group.iter().enumerate() {
            for earlier in &group[..at] {
                if rows[earlier].types.overlaps(&rows[later].types) {
                    let same = self.same(&rows[earlier], &rows[later]);
                    scope.conditions.push(format!("NOT ({same})"));
                }
            }
        }
    }
}

/// Whether an element is bound already, or some condition is about it.
fn is_pinned(pattern: &Pattern, var: Var) -> bool {
    pattern.element(var).prior.is_some()
        || pattern
            .conditions
            .iter()
            .any(|it| it.needs().contains(&var))
}
