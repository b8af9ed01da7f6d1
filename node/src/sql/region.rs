//! A repeated pattern of one edge as a recursive query.
//!
//! Each row of the recursion is a path from the start:
//!
//! | Column | Holds |
//! |---|---|
//! | `c0`, `c1` | the type and the key of its last node |
//! | `c2` | its length |
//! | `c3` | the edges that it has passed, none of which it may pass again |
//!
//! If any one shortest path will do, only the ends matter. Then there is no `c3`, and equal rows
//! are merged, which is what ends the recursion.

use pleach_schema::TypeSet;

use super::operators::Writer;
use super::scope::{Element, Scope, Sql};
use super::tables::{Class, Key};
use crate::ir::{Link, Region, Selection, Var};

/// The nodes that the paths of a region can end at.
struct PathEnds {
    types: TypeSet,
    class: Class,
}

impl PathEnds {
    /// The last node of the path in this row.
    fn read(&self, row: &str) -> Element {
        Element {
            types: self.types.clone(),
            tag: format!("{row}.c0"),
            key: Key {
                sql: format!("{row}.c1"),
                class: self.class.clone(),
            },
            row: None,
        }
    }

    /// The first two columns of a path that ends at this node.
    fn columns(&self, node: &Element) -> Vec<String> {
        let key = format!("({})::{}", node.key.sql, self.class.sql_type());
        vec![node.tag.clone(), key]
    }
}

/// The one edge of a region that can be translated.
fn only_link(region: &Region) -> Option<&Link> {
    let body = region.pattern();
    let [link] = &body.links[..] else {
        return None;
    };
    let is_plain = body.regions.is_empty()
        && region.lists.is_empty()
        && !region.different_nodes
        && region.joint(0) != region.joint(1);
    let can_select = match region.selection {
        Selection::AllShortest => false,
        // Otherwise a node might only be reached by passing an edge twice, which ends do not show.
        Selection::AnyShortest => !link.either_way && region.count.min <= 1,
        _ => true,
    };
    if is_plain && can_select {
        Some(link)
    } else {
        None
    }
}

fn element_of(scope: &Scope, var: Var) -> Option<Element> {
    match &scope.values[&var] {
        Sql::Element(element) => Some(element.clone()),
        Sql::Scalar(_) => None,
    }
}

impl Writer<'_> {
    /// Walks from the end at `from`, and requires that a path arrives at the other.
    pub(super) fn region(
        &mut self,
        region: &Region,
        from: usize,
        ends: [&Element; 2],
        scope: &mut Scope,
    ) -> Option<()> {
        let link = only_link(region)?;
        let to = 1 - from;
        let walk = self.new_name('w');
        let found = self.new_name('e');
        let types = ends[from].types.union(region.joint_types(to));
        let path_ends = PathEnds {
            class: self.tables.class(&types),
            types,
        };

        // One more repetition after a path.
        let mut step = scope.nested();
        step.from.push(format!("CROSS JOIN {walk}"));
        self.pattern(region.pattern(), &mut step)?;
        let near = element_of(&step, region.joint(from))?;
        let far = element_of(&step, region.joint(to))?;
        let edge = element_of(&step, link.edge)?;
        step.conditions
            .push(self.same(&path_ends.read(&walk), &near));
        if let Some(max) = region.count.max {
            step.conditions.push(format!("{walk}.c2 < {max}"));
        }

        let only_ends_matter = region.selection == Selection::AnyShortest;
        let mut empty_path = path_ends.columns(ends[from]);
        let mut longer_path = path_ends.columns(&far);
        empty_path.push("0".into());
        if only_ends_matter && region.count.max.is_none() {
            // Without a bound, the rows of a cycle must repeat for the union to end.
            longer_path.push("1".into());
        } else {
            longer_path.push(format!("{walk}.c2 + 1"));
        }
        if !only_ends_matter {
            let passed = format!("({} || ' ' || {}::text)", edge.tag, edge.key.sql);
            step.conditions.push(format!("{passed} <> ALL ({walk}.c3)"));
            empty_path.push("'{}'::text[]".into());
            longer_path.push(format!("{walk}.c3 || {passed}"));
        }

        let first = Scope::default().select(&empty_path);
        let next = step.select(&longer_path);
        let union = if only_ends_matter {
            "UNION"
        } else {
            "UNION ALL"
        };
        let distinct = if only_ends_matter { "DISTINCT " } else { "" };
        let min = region.count.min;
        scope.from.push(format!(
            "CROSS JOIN LATERAL (WITH RECURSIVE {walk} AS ({first} {union} {next}) \
             SELECT {distinct}c0, c1 FROM {walk} WHERE c2 >= {min}) {found}"
        ));
        scope
            .conditions
            .push(self.same(&path_ends.read(&found), ends[to]));
        Some(())
    }
}
