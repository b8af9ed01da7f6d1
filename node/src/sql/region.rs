//! A repeated pattern as a recursive query.

use super::operators::{Element, Scope, Sql, Writer};
use super::tables::Key;
use crate::ir::{Region, Selection};

impl Writer<'_> {
    /// Walks from the end at `from`. Paths are listed one by one, unless only their ends matter.
    pub(super) fn region(
        &mut self,
        region: &Region,
        from: usize,
        ends: [&Element; 2],
        scope: &mut Scope,
    ) -> Option<()> {
        let (body, count, joints) = (
            region.pattern(),
            region.count,
            [region.joint(from), region.joint(1 - from)],
        );
        let is_by_ends = region.selection == Selection::AnyShortest;
        let ([link], true) = (
            &body.links[..],
            body.regions.is_empty() && region.lists.is_empty() && !region.different_nodes,
        ) else {
            return None;
        };
        if region.selection == Selection::AllShortest
            || is_by_ends && (link.either_way || count.min > 1)
            || joints[0] == joints[1]
        {
            return None;
        }
        let (walk, name, mut step) = (self.name('w'), self.name('e'), scope.nested());
        let types = ends[from].types.union(region.joint_types(1 - from));
        let class = self.tables.class(&types);
        let at = |row: &str| Element {
            types: types.clone(),
            tag: format!("{row}.c0"),
            key: Key {
                sql: format!("{row}.c1"),
                class: class.clone(),
            },
            row: None,
        };
        step.from.push(format!("CROSS JOIN {walk}"));
        self.pattern(body, &mut step, None)?;
        let [Sql::Element(near), Sql::Element(far), Sql::Element(edge)] =
            [joints[0], joints[1], link.edge].map(|var| step.values[&var].clone())
        else {
            return None;
        };
        step.conditions.push(self.same(&at(&walk), &near));
        step.conditions
            .extend(count.max.map(|max| format!("{walk}.c2 < {max}")));
        let place = |it: &Element| {
            vec![
                it.tag.clone(),
                format!("({})::{}", it.key.sql, class.sql_type()),
            ]
        };
        let (mut first, mut next) = (place(ends[from]), place(&far));
        first.push("0".into());
        // Without a bound, the rows of a cycle must repeat for the union to end.
        next.push(if is_by_ends && count.max.is_none() {
            "1".into()
        } else {
            format!("{walk}.c2 + 1")
        });
        if !is_by_ends {
            let passed = format!("({} || ' ' || {}::text)", edge.tag, edge.key.sql);
            step.conditions.push(format!("{passed} <> ALL ({walk}.c3)"));
            first.push("'{}'::text[]".into());
            next.push(format!("{walk}.c3 || {passed}"));
        }
        let (union, distinct) = if is_by_ends {
            ("UNION", "DISTINCT ")
        } else {
            ("UNION ALL", "")
        };
        let (first, next) = (
            Scope::default().select(&first, " "),
            step.select(&next, " "),
        );
        let found = format!(
            "SELECT {distinct}c0, c1 FROM {walk} WHERE c2 >= {}",
            count.min
        );
        scope.from.push(format!(
            "CROSS JOIN LATERAL (WITH RECURSIVE {walk} AS ({first} {union} {next}) {found}) {name}"
        ));
        scope.conditions.push(self.same(&at(&name), ends[1 - from]));
        Some(())
    }
}
